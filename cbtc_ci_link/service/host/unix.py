"""The daemon's listening Unix sockets."""

import asyncio
import os
import select
import socket
from collections.abc import Callable
from pathlib import Path

from cbtc_ci_link.service.host.clocks import boottime

_RETRY_S = 0.1
_BACKLOG = 64


class Listener:
    """Only the daemon's user and group can connect. The caller holds the lock that makes an old file there stale."""

    def __init__(self, path: Path, accept: Callable[[socket.socket, float], None]) -> None:
        """`accept` gets each connection, with the earliest moment at which it can have been made."""
        self._path = path
        self._accept = accept
        self._loop = asyncio.get_running_loop()
        self._poll = select.poll()
        self._socket: socket.socket | None = None
        self._file: os.stat_result | None = None

    def open(self) -> None:
        """Raises `OSError`."""
        self.close()
        self._path.unlink(missing_ok=True)
        self._empty_at = boottime()
        sock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        sock.bind(os.fspath(self._path))
        self._path.chmod(0o660)  # Before listen(), so that nobody can connect in between.
        sock.listen(_BACKLOG)
        self._socket, self._file = sock, self._path.stat()
        self._poll.register(sock, select.POLLIN)
        self._watch()

    def is_reachable(self) -> bool:
        try:
            return self._file is not None and os.path.samestat(self._file, self._path.stat())
        except OSError:
            return False

    def close(self) -> None:
        if self._socket:
            if self.is_reachable():
                self._path.unlink()
            self._loop.remove_reader(self._socket.fileno())
            self._poll.unregister(self._socket)
            self._socket.close()
            self._socket = self._file = None

    def accept_waiting(self) -> None:
        for _ in range(_BACKLOG + 2):
            asked_at = boottime()
            if self._socket is None or not self._poll.poll(0):
                self._empty_at = asked_at
                return
            try:
                connection, _ = self._socket.accept()
            except (BlockingIOError, ConnectionError):
                continue
            except OSError:  # Out of descriptors: pause, or the loop would spin.
                self._loop.remove_reader(self._socket.fileno())
                self._loop.call_later(_RETRY_S, self._watch)
                return
            connection.setblocking(False)
            self._accept(connection, self._empty_at)

    def _watch(self) -> None:
        if self._socket:
            self._loop.add_reader(self._socket.fileno(), self.accept_waiting)
