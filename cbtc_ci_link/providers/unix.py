"""The daemon's listening Unix sockets."""

import asyncio
import os
import select
import socket
from collections.abc import Callable
from pathlib import Path

from cbtc_ci_link.clocks import boottime

_RETRY_S = 0.1
_BACKLOG = 64


class Listener:
    """Only the daemon's user and group can connect. The caller holds the lock that makes an old file there stale."""

    def __init__(self, path: Path, accept: Callable[[socket.socket, float], None]) -> None:
        """`accept` gets each connection, with the earliest moment at which it can have been made."""
        self._path = path
        self._accept = accept
        self._loop = asyncio.get_running_loop()
        self._empty_at = boottime()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        path.unlink(missing_ok=True)
        self._socket.bind(os.fspath(path))
        path.chmod(0o660)  # Before listen(), so that nobody can connect in between.
        self._socket.listen(_BACKLOG)
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)
        self._watch()

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()
        self._path.unlink(missing_ok=True)

    def accept_waiting(self) -> None:
        for _ in range(_BACKLOG + 2):
            asked_at = boottime()
            if not self._poll.poll(0):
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
        if self._socket.fileno() >= 0:
            self._loop.add_reader(self._socket.fileno(), self.accept_waiting)
