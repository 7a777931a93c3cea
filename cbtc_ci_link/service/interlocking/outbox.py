"""The lines on their way to the provider socket's client.

Nothing is written until the client has read all that came before. Until then a newer line for a neighbour replaces the
one that waits, so a slow client gets no backlog. A client that keeps the rule of `written_at` depends on more: a new
`written_at` tells it that its previous read came before that time.
"""

import asyncio
import contextlib
import fcntl
import socket
import termios
from collections import deque
from collections.abc import Container, Iterable

from cbtc_ci_link.kernel.link.events import Update
from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.service.host.clocks import boottime, monotonic_lag
from cbtc_ci_link.service.interlocking.lines import Clocks, LineWriter, error_line

_FIRST_RETRY_S = 0.002
_LONGEST_RETRY_S = 0.02
_MAX_ERRORS = 100


class Outbox:
    """The lines on their way to one client."""

    def __init__(self, connection: socket.socket, settings: SystemSettings) -> None:
        self.taken_for: Container[str] = ()
        """The neighbours for which the client's last snapshot was taken."""
        self._connection = connection
        self._loop = asyncio.get_running_loop()
        self._writer = LineWriter()
        self._newest: dict[str, Update] = {}
        self._waiting: dict[str, Update] = {}
        self._errors: deque[str] = deque(maxlen=_MAX_ERRORS)
        self._unwritten = memoryview(b"")
        self._written_at = boottime()
        self._client_lead: float | None = None
        self._told: dict[str, LinkSettings] = {}
        """The settings by which the client was last told each neighbour's safe sides."""
        self._retry: asyncio.TimerHandle | None = None
        self._retry_s = _FIRST_RETRY_S
        self.reconfigure(settings)

    def reconfigure(self, settings: SystemSettings) -> None:
        self._links = {link.name: link for link in settings.links}
        self._told = {name: link for name, link in self._told.items() if self._links.get(name) == link}

    def send(self, updates: Iterable[Update]) -> None:
        for update in updates:
            self._newest[update.neighbour] = self._waiting[update.neighbour] = update
        self._flush()

    def set_client_lead(self, lead: float) -> None:
        """Take how far the client's clock is ahead of ours. The lines before its first clock were of no use to it."""
        is_first = self._client_lead is None
        self._client_lead = lead
        if is_first:
            self.send([update for update in self._newest.values() if update.valid_until is not None])

    def error(self, message: str) -> None:
        self._errors.append(message)
        self._flush()

    def dismiss(self, message: str) -> None:
        """End with this error. The client's links may be up, but nobody will tell it when that is over."""
        self._waiting.clear()
        self._errors.append(message)
        self.finish(0)

    def finish(self, timeout_s: float) -> None:
        """Write all that waits, whatever is unread. So `written_at` stays as it was."""
        self.close()
        self._connection.settimeout(timeout_s)
        with contextlib.suppress(OSError):
            self._connection.sendall(bytes(self._unwritten) + self._take_lines())

    def close(self) -> None:
        if self._retry:
            self._retry.cancel()
            self._retry = None

    def _take_lines(self) -> bytes:
        clocks = Clocks(self._written_at, monotonic_lag(), self._client_lead)
        lines = []
        for name, update in self._waiting.items():
            untold = None if name in self._told else self._links.get(name)
            lines.append(self._writer.line(update, clocks, name in self.taken_for, untold))
            if untold:
                self._told[name] = untold
        # Errors come last. Otherwise the line before a new `written_at` could be one that was read after that time.
        lines += [error_line(message) for message in self._errors]
        self._errors.clear()
        self._waiting.clear()
        return b"".join(lines)

    def _client_has_read_all(self) -> bool:
        unread = fcntl.ioctl(self._connection, termios.TIOCOUTQ, bytes(4))
        return not self._unwritten and not any(unread)

    def _flush(self) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionError):  # Reading finds out that the client has left.
            if self._client_has_read_all():
                self._written_at = boottime()
                self._unwritten = memoryview(self._take_lines())
            if self._unwritten:
                sent = self._connection.send(self._unwritten)
                self._unwritten = self._unwritten[sent:]
                self._retry_s = _FIRST_RETRY_S
        # Linux wakes nobody when a Unix stream has drained, so that is asked again from a timer.
        if not self._retry and (self._unwritten or self._errors or self._waiting):
            self._retry = self._loop.call_later(self._retry_s, self._try_again)
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def _try_again(self) -> None:
        self._retry = None
        self._flush()
