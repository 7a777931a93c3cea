"""Cuts what a Unix stream brings into lines, and dates each.

Bytes may have waited in the socket while this process was held, and nothing tells for how long. All that is certain is
that they were not there when the socket was last found empty. So a line's age counts from the last such moment before
its first byte.
"""

import fcntl
import sys
import termios
from collections.abc import Callable
from typing import NamedTuple, Protocol

MAX_LINE = 8 * 2**20

_READ_SIZE = 2**16


class Connection(Protocol):
    """A socket that never waits."""

    def recv(self, size: int, /) -> bytes: ...

    def fileno(self) -> int: ...


class Line(NamedTuple):
    """One line, without its end."""

    text: bytes | None
    """None for one over `MAX_LINE`."""
    written_at: float
    """The earliest moment at which its first byte can have been written."""
    read_at: float
    """A moment by which its last byte had been."""


class LineStream:
    """The lines of one connection."""

    def __init__(self, connection: Connection, clock: Callable[[], float], empty_at: float) -> None:
        self.ended = False
        self._connection = connection
        self._clock = clock
        self._empty_at = empty_at
        self._partial: list[bytes] | None = []
        """None while the rest of too long a line is passed over."""
        self._partial_size = 0
        self._begun_at = empty_at

    def read(self, limit: int) -> list[Line]:
        """The last `limit` of the lines that are complete by now."""
        lines: list[Line] = []
        for _ in range(2):  # The second round shows whether the stream has ended. A writer without end gets no more.
            data, empty_at = self._drain()
            if data:
                lines += self._cut(data, limit)
            self._empty_at = empty_at
            if not data:
                break
        return lines[-limit:]

    def _drain(self) -> tuple[bytes, float]:
        """All that was written before the time returned. Following a fast writer any further would hold the cycle."""
        asked_at = self._clock()
        data = self._receive(_READ_SIZE)
        if len(data) == _READ_SIZE:
            waiting = int.from_bytes(fcntl.ioctl(self._connection, termios.FIONREAD, bytes(4)), sys.byteorder)
            data += self._receive(waiting) if waiting else b""
        return data, asked_at

    def _receive(self, size: int) -> bytes:
        try:
            data = self._connection.recv(size)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        self.ended = not data
        return data

    def _cut(self, chunk: bytes, limit: int) -> list[Line]:
        read_at = self._clock()
        first, newline, rest = chunk.partition(b"\n")
        lines = self._extend(first, read_at)
        if newline:
            if self._partial is not None:
                lines.append(Line(b"".join(self._partial), self._begun_at, read_at))
            *whole, last = rest.rsplit(b"\n", limit + 1)
            lines += [Line(text, self._empty_at, read_at) for text in whole[-limit:]]
            self._partial, self._partial_size = [], 0
            lines += self._extend(last, read_at)
        return lines

    def _extend(self, part: bytes, read_at: float) -> list[Line]:
        if not self._partial_size:
            self._begun_at = self._empty_at
        self._partial_size += len(part)
        if self._partial is None:
            return []
        if self._partial_size > MAX_LINE:
            self._partial = None
            return [Line(None, self._begun_at, read_at)]
        self._partial.append(part)
        return []
