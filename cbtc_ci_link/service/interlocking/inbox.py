"""What one client of the provider socket has written.

Only the newest snapshot counts, and it is handed on at once. The lines before it are read when there is time, for their
errors. Any line may also give the client's clock, or say that the client is a test tool.
"""

from collections import deque
from math import inf

from cbtc_ci_link.service.interlocking.lines import ClientLine, LineParser
from cbtc_ci_link.service.interlocking.outbox import Outbox
from cbtc_ci_link.service.interlocking.snapshot import Snapshot, SnapshotEncoder, SnapshotSink, StateError
from cbtc_ci_link.service.interlocking.stream import MAX_LINE, Line, LineStream
from cbtc_ci_link.text.language import cause_of, tr

_MAX_LINES = 1000


class Inbox:
    """The lines that one client has written."""

    def __init__(self, stream: LineStream, encoder: SnapshotEncoder, sink: SnapshotSink, outbox: Outbox) -> None:
        self.stream = stream
        self.superseded: deque[Line] = deque(maxlen=_MAX_LINES)
        self.under_test = False
        self._sink = sink
        self._outbox = outbox
        self._clock_read_at = -inf
        self.reconfigure(encoder)

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        self._encoder = encoder
        self._parser = LineParser(encoder.settings)

    def collect(self) -> bool:
        """Hand on the newest snapshot, or end the last one if that is bad. Returns whether there was one."""
        lines = self.stream.read(_MAX_LINES)
        if self.stream.ended:
            self._sink.withdraw(tr("the provider disconnected"))
            return False
        some_were_dropped = len(lines) == _MAX_LINES
        while lines:
            if self._take(lines.pop()):
                self.superseded += lines
                return True
        if some_were_dropped:  # The newest snapshot may have been among them.
            self._refuse(tr("{count} lines in a row hold nothing but the clock", count=_MAX_LINES))
        return False

    def answer_superseded(self) -> None:
        """Tell the client what is wrong with the oldest line that a newer one has replaced, if anything is."""
        try:
            self._read(self.superseded.popleft())
        except StateError as error:
            self._outbox.error(cause_of(error))

    def _take(self, line: Line) -> bool:
        """Returns whether the line was a snapshot, good or bad."""
        try:
            snapshot = self._read(line)
        except StateError as error:
            self._refuse(cause_of(error))
            return True
        if snapshot is None:
            return False
        self._outbox.taken_for = snapshot.send.keys()
        self._sink.provide(snapshot, line.written_at)
        return True

    def _refuse(self, why: str) -> None:
        self._outbox.taken_for = ()
        self._sink.withdraw(tr("bad snapshot: {why}", why=why))
        self._outbox.error(why)

    def _read(self, line: Line) -> Snapshot | None:
        """None for a line that only gives the clock. Raises `StateError`."""
        if line.text is None:
            raise StateError(tr("the line exceeds the limit of {limit} MiB", limit=MAX_LINE // 2**20))
        parsed = self._parser.parse(line.text)
        self._note(parsed, line.read_at)
        return self._encoder.encode(parsed.role, parsed.send) if parsed.is_snapshot else None

    def _note(self, line: ClientLine, read_at: float) -> None:
        if line.clock is not None and read_at > self._clock_read_at:
            self._clock_read_at = read_at
            # The client read its clock before it wrote, and we read ours after that. So this errs on the early side.
            self._outbox.set_client_lead(line.clock - read_at)
        if line.under_test and not self.under_test:
            self.under_test = True
            self._sink.test_tool_connected(True)
