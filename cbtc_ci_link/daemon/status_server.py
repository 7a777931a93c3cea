"""The status socket: whoever connects is sent one line of JSON. Nothing is ever read from it."""

import asyncio
import contextlib
import json
import socket
from collections.abc import Callable
from typing import Any

_MOST_CLIENTS = 16
_PATIENCE = 5.0

_dumps = json.JSONEncoder().encode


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
        loop = asyncio.get_running_loop()
        status = self._status()
        neighbours = status.pop("neighbours")
        with contextlib.suppress(OSError):
            async with asyncio.timeout(_PATIENCE):
                text = _dumps(status)[:-1] + ', "neighbours": {'
                for index, (name, link) in enumerate(neighbours.items()):
                    text += f"{', ' if index else ''}{_dumps(name)}: {_dumps(link)}"
                    await loop.sock_sendall(connection, text.encode())
                    await asyncio.sleep(0)  # One neighbour at a time, so that a large station's cycle is not held up.
                    text = ""
                await loop.sock_sendall(connection, b"}}\n")
