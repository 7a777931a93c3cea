"""Provider kind `socket`: JSON lines on a Unix stream, with one client at a time.

It runs on the daemon's own loop, so each callback does a bounded amount of work and never waits.
"""

import asyncio
import contextlib
import fcntl
import socket
import termios
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from cbtc_ci_link.link.outputs import Update
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.messages.device import StateError
from cbtc_ci_link.providers.host import Sink
from cbtc_ci_link.providers.lines import MAX_LINE, SnapshotReader, UpdateWriter, error_line
from cbtc_ci_link.providers.unix import Listener

_READ_SIZE = 2**18
_SLICE = 0.001
_UNREAD_RETRY = 0.002
_UNREAD_RETRY_MOST = 0.02


class SocketHost:
    def __init__(self, path: Path, settings: SystemSettings, sink: Sink) -> None:
        self._path = path
        self._sink = sink
        self._reader = SnapshotReader(settings)
        self._writer = UpdateWriter()
        self._latest: dict[str, Update] = {}
        self._client: _Client | None = None
        self._listener: Listener | None = None

    def start(self) -> None:
        self._listener = Listener(self._path, self._accept)

    def deliver(self, updates: Sequence[Update]) -> None:
        fresh = {update.neighbour: update for update in updates}
        self._latest |= fresh
        if self._client and self._client.open:
            self._client.output.send(fresh)

    def stop(self) -> None:
        if self._client and self._client.open:
            self._client.output.flush(whatever_is_unread=True)
            self._client.close()
        if self._listener:
            self._listener.close()

    def _accept(self, connection: socket.socket) -> None:
        if self._client and self._client.open:
            self._client.read()  # It may have left a moment ago.
        if self._client and self._client.open:
            with connection, contextlib.suppress(OSError):
                connection.send(error_line("another client is connected: the provider socket takes one at a time"))
            return
        self._client = _Client(connection, self._reader, _Output(connection, self._writer), self._sink)
        self._client.output.send(self._latest)


class _Output:
    """Writes only when the client has read all that came before. Until then a newer line replaces a waiting one."""

    def __init__(self, connection: socket.socket, writer: UpdateWriter) -> None:
        self._connection = connection
        self._writer = writer
        self._loop = asyncio.get_running_loop()
        self._updates: dict[str, Update] = {}
        self._errors: deque[str] = deque(maxlen=100)
        self._rest = memoryview(b"")
        self._retry: asyncio.TimerHandle | None = None
        self._wait = _UNREAD_RETRY

    def send(self, updates: dict[str, Update]) -> None:
        self._updates |= updates
        self.flush()

    def error(self, message: str) -> None:
        self._errors.append(message)
        self.flush()

    def flush(self, whatever_is_unread: bool = False) -> None:
        self.close()
        with contextlib.suppress(BlockingIOError, ConnectionError):  # Reading finds out that the client has left.
            if not self._rest and (self._errors or self._updates) and (whatever_is_unread or self._all_read()):
                lines = [*map(error_line, self._errors), *map(self._writer.line, self._updates.values())]
                self._rest = memoryview(b"".join(lines))
                self._errors.clear()
                self._updates = {}
            if self._rest:
                self._rest = self._rest[self._connection.send(self._rest) :]
                self._wait = _UNREAD_RETRY
        if self._rest or self._errors or self._updates:
            self._retry = self._loop.call_later(self._wait, self.flush)
            self._wait = min(2 * self._wait, _UNREAD_RETRY_MOST)

    def close(self) -> None:
        if self._retry:
            self._retry.cancel()
            self._retry = None

    def _all_read(self) -> bool:
        # The kernel wakes nobody when a Unix stream has drained, so this is asked again from a timer.
        return not any(fcntl.ioctl(self._connection, termios.TIOCOUTQ, bytes(4)))


class _Client:
    def __init__(self, connection: socket.socket, reader: SnapshotReader, output: _Output, sink: Sink) -> None:
        self.open = True
        self.output = output
        self._connection = connection
        self._reader = reader
        self._sink = sink
        self._loop = asyncio.get_running_loop()
        self._partial = bytearray()
        self._skipping = False
        self._lines: deque[bytes] = deque()
        self._read_at = 0.0
        self._loop.add_reader(connection.fileno(), self.read)

    def read(self) -> None:
        if self._lines:
            return  # `_work` is not through the last chunk yet.
        try:
            chunk = self._connection.recv(_READ_SIZE)
        except BlockingIOError:
            return
        except OSError:
            chunk = b""
        if not chunk:
            self.close()
            self._sink.withdraw("the provider disconnected")
            return
        self._read_at = time.monotonic()
        *ended, rest = chunk.split(b"\n")
        for part in ended:
            self._collect(part)
            if not self._skipping:
                self._lines.append(bytes(self._partial))
            self._partial.clear()
            self._skipping = False
        self._collect(rest)
        self._work()

    def close(self) -> None:
        self.open = False
        self.output.close()
        self._loop.remove_reader(self._connection.fileno())
        self._connection.close()

    def _collect(self, part: bytes) -> None:
        if self._skipping:
            return
        self._partial += part
        if len(self._partial) > MAX_LINE:
            self._partial.clear()
            self._skipping = True
            self._refuse(f"the line exceeds the limit of {MAX_LINE // 2**20} MiB")

    def _work(self) -> None:
        """Every line gets its answer, but only the newest may be sent: a cycle can come between two slices."""
        until = time.monotonic() + _SLICE
        while self.open and self._lines:
            line = self._lines.popleft()
            try:
                snapshot = self._reader.read(line)
            except StateError as error:
                self._refuse(str(error))
            else:
                if not self._lines:
                    self._sink.provide(snapshot, self._read_at)
            if self._lines and time.monotonic() > until:
                self._loop.call_soon(self._work)
                return

    def _refuse(self, message: str) -> None:
        self._sink.withdraw(f"bad snapshot: {message}")
        self.output.error(message)
