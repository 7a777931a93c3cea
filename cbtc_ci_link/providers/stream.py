"""Cuts what a Unix stream brings into lines, each with the earliest moment at which it can have been written."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

MAX_LINE = 8 * 2**20

_READ_SIZE = 2**16
_MOST_READS = MAX_LINE // _READ_SIZE


class Connection(Protocol):
    def recv(self, size: int, /) -> bytes: ...


class Line(NamedTuple):
    text: bytes | None
    """None for one over `MAX_LINE`."""
    written_at: float


class LineStream:
    """Bytes may have waited in the socket while this process was held, and nothing tells for how long. All that is
    certain is that they were not there when it was last found empty."""

    def __init__(self, connection: Connection, clock: Callable[[], float], empty_at: float) -> None:
        self.ended = False
        self._connection = connection
        self._clock = clock
        self._empty_at = empty_at
        self._partial: list[bytes] | None = []
        """None while the rest of too long a line is passed over."""
        self._partial_size = 0
        self._begun_at = empty_at

    def read(self, most: int) -> list[Line]:
        """The last `most` of the lines that are complete by now."""
        lines: list[Line] = []
        for _ in range(2):  # The second round shows whether the stream has ended. A writer without end gets no more.
            data, empty_at = self._drain()
            if data:
                lines += self._cut(data, most)
            self._empty_at = empty_at
            if not data:
                break
        return lines[-most:]

    def _drain(self) -> tuple[bytes, float]:
        chunks = []
        for _ in range(_MOST_READS):
            asked_at = self._clock()
            try:
                chunks.append(self._connection.recv(_READ_SIZE))
            except BlockingIOError:
                return b"".join(chunks), asked_at
            except OSError:
                chunks.append(b"")
            if len(chunks[-1]) < _READ_SIZE:
                self.ended = not chunks[-1]
                return b"".join(chunks), asked_at
        return b"".join(chunks), self._empty_at

    def _cut(self, chunk: bytes, most: int) -> list[Line]:
        first, newline, rest = chunk.partition(b"\n")
        lines = self._extend(first)
        if newline:
            if self._partial is not None:
                lines.append(Line(b"".join(self._partial), self._begun_at))
            *whole, last = rest.rsplit(b"\n", most + 1)
            lines += [Line(text, self._empty_at) for text in whole[-most:]]
            self._partial, self._partial_size = [], 0
            self._extend(last)
        return lines

    def _extend(self, part: bytes) -> list[Line]:
        if not self._partial_size:
            self._begun_at = self._empty_at
        self._partial_size += len(part)
        if self._partial is None:
            return []
        if self._partial_size > MAX_LINE:
            self._partial = None
            return [Line(None, self._begun_at)]
        self._partial.append(part)
        return []
