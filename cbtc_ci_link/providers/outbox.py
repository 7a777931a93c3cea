"""The lines on their way to the provider socket's client."""

import asyncio
import contextlib
import fcntl
import socket
import termios
from collections import deque
from collections.abc import Iterable
from math import inf

from cbtc_ci_link.clocks import boottime, monotonic_lag
from cbtc_ci_link.link.events import Update
from cbtc_ci_link.providers.lines import UpdateWriter, error_line

_UNREAD_RETRY_S = 0.002
_UNREAD_RETRY_MOST_S = 0.02
_SLICE_S = 0.02
"""A large station's first lines, which list every safe side, take longer to make than the cycle can wait."""
_NOTHING = bytes(4)


class Outbox:
    """Writes only when the client has read all that came before. Until then a newer line replaces a waiting one."""

    def __init__(self, connection: socket.socket, writer: UpdateWriter) -> None:
        self.writer = writer
        self.snapshot_taken = False
        self._connection = connection
        self._loop = asyncio.get_running_loop()
        self._updates: dict[str, Update] = {}
        self._errors: deque[str] = deque(maxlen=100)
        self._rest = memoryview(b"")
        self._retry: asyncio.TimerHandle | None = None
        self._wait_s = _UNREAD_RETRY_S

    def send(self, updates: Iterable[Update]) -> None:
        for update in updates:
            self._updates[update.neighbour] = update
        self._flush()

    def answer(self, error: str | None) -> None:
        """To a snapshot."""
        self.snapshot_taken = error is None
        if error is not None:
            self.error(error)

    def error(self, message: str) -> None:
        self._errors.append(message)
        self._flush()

    def finish(self, patience_s: float) -> None:
        """Write all that waits, whatever is unread."""
        self.close()
        self._connection.settimeout(patience_s)
        with contextlib.suppress(OSError):
            self._connection.sendall(bytes(self._rest) + self._lines(inf))

    def close(self) -> None:
        if self._retry:
            self._retry.cancel()
            self._retry = None

    def _lines(self, most_s: float) -> bytes:
        now, lag, lines = boottime(), monotonic_lag(), []
        for name in list(self._updates):
            lines.append(self.writer.line(self._updates.pop(name), now, lag, self.snapshot_taken))
            if self._updates and boottime() - now > most_s:
                break
        if self._errors:
            lines[:0] = map(error_line, self._errors)
            self._errors.clear()
        return b"".join(lines)

    def _flush(self) -> None:
        try:
            # The kernel wakes nobody when a Unix stream has drained, so this is asked again from a timer.
            if not self._rest and fcntl.ioctl(self._connection, termios.TIOCOUTQ, _NOTHING) == _NOTHING:
                self._rest = memoryview(self._lines(_SLICE_S))
            if self._rest:
                self._rest = self._rest[self._connection.send(self._rest) :]
                self._wait_s = _UNREAD_RETRY_S
        except (BlockingIOError, ConnectionError):  # Reading finds out that the client has left.
            pass
        if not self._retry and (self._rest or self._errors or self._updates):
            self._retry = self._loop.call_later(self._wait_s, self._try_again)
            self._wait_s = min(2 * self._wait_s, _UNREAD_RETRY_MOST_S)

    def _try_again(self) -> None:
        self._retry = None
        self._flush()
