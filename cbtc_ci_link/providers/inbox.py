"""The snapshots of one client of the provider socket."""

from collections import deque
from collections.abc import Callable

from cbtc_ci_link.language import cause_of, tr
from cbtc_ci_link.providers.host import Sink
from cbtc_ci_link.providers.lines import SnapshotReader
from cbtc_ci_link.providers.snapshot import Snapshot, StateError
from cbtc_ci_link.providers.stream import MAX_LINE, Line, LineStream

_MOST_UNANSWERED = 1000


class Inbox:
    """Only the newest line is a snapshot. Those before it are read when there is time, for their errors."""

    def __init__(
        self, stream: LineStream, reader: SnapshotReader, sink: Sink, answer: Callable[[str | None], object]
    ) -> None:
        """`answer` is told what is wrong with a line, or None if the newest was taken."""
        self.stream = stream
        self.reader = reader
        self.superseded: deque[Line] = deque(maxlen=_MOST_UNANSWERED)
        self._sink = sink
        self._answer = answer

    def collect(self) -> bool:
        """Hand on the newest word. Returns whether there was a line."""
        lines = self.stream.read(_MOST_UNANSWERED)
        if self.stream.ended:
            self._sink.withdraw(tr("the provider disconnected"))
        elif lines:
            self.superseded += lines[:-1]
            if isinstance(word := self._read(lines[-1]), str):
                self._sink.withdraw(tr("bad snapshot: {why}", why=word))
                self._answer(word)
            else:
                self._sink.provide(word, lines[-1].written_at)
                self._answer(None)
        return bool(lines)

    def answer_one(self) -> None:
        if isinstance(word := self._read(self.superseded.popleft()), str):
            self._answer(word)

    def _read(self, line: Line) -> Snapshot | str:
        if line.text is None:
            return tr("the line exceeds the limit of {limit} MiB", limit=MAX_LINE // 2**20)
        try:
            return self.reader.read(line.text)
        except StateError as error:
            return cause_of(error)
