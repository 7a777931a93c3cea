"""The status socket: whoever connects is sent one line of JSON. Nothing is ever read from it."""

import asyncio
import contextlib
import json
import socket
from collections.abc import Callable
from typing import Any

_MOST_CLIENTS = 16
_WRITE_TIMEOUT_S = 30.0
"""An overloaded daemon is slow to answer, and that is when it is asked."""


class StatusServer:
    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        self._status = status
        self._clients: dict[asyncio.Task[None], None] = {}

    def accept(self, connection: socket.socket, _not_before: float) -> None:
        if len(self._clients) >= _MOST_CLIENTS:  # Clients that never read must not lock out one that does.
            oldest = next(iter(self._clients))
            del self._clients[oldest]
            oldest.cancel()
        task = asyncio.create_task(self._serve(connection))
        self._clients[task] = None
        task.add_done_callback(lambda done: self._clients.pop(done, None))
        task.add_done_callback(lambda _: connection.close())

    async def _serve(self, connection: socket.socket) -> None:
        line = json.dumps(self._status()).encode() + b"\n"
        with contextlib.suppress(OSError):
            async with asyncio.timeout(_WRITE_TIMEOUT_S):
                await asyncio.get_running_loop().sock_sendall(connection, line)
