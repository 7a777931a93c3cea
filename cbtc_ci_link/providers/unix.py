"""The daemon's listening Unix sockets."""

import asyncio
import os
import socket
from collections.abc import Callable
from pathlib import Path

_RETRY = 0.1


class Listener:
    """Only the daemon's user and group can connect. The caller holds the lock that makes an old file there stale."""

    def __init__(self, path: Path, accept: Callable[[socket.socket], None]) -> None:
        self._path = path
        self._accept = accept
        self._loop = asyncio.get_running_loop()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        path.unlink(missing_ok=True)
        self._socket.bind(os.fspath(path))
        path.chmod(0o660)  # Before listen(), so that nobody can connect in between.
        self._socket.listen(64)
        self._watch()

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()
        self._path.unlink(missing_ok=True)

    def _watch(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.add_reader(self._socket.fileno(), self._on_connection)

    def _on_connection(self) -> None:
        try:
            connection, _ = self._socket.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:  # Out of descriptors: pause, or the loop would spin.
            self._loop.remove_reader(self._socket.fileno())
            self._loop.call_later(_RETRY, self._watch)
            return
        connection.setblocking(False)
        self._accept(connection)
