"""The status socket: whoever connects is sent one line of JSON. Nothing is ever read from it."""

import asyncio
import contextlib
import json
import socket
from collections.abc import Callable, Iterator
from typing import Any

_MOST_CLIENTS = 16
_PATIENCE = 5.0
"""For each piece, not for the whole: an overloaded daemon is slow to answer, and that is when it is asked."""
_PIECE_SIZE = 2**15

_dumps = json.JSONEncoder().encode


class StatusServer:
    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        """`status` has the shape of `Core.status`."""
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
        with contextlib.suppress(OSError):
            for piece in _pieces(status):
                async with asyncio.timeout(_PATIENCE):
                    await loop.sock_sendall(connection, piece)
                await asyncio.sleep(0)


def _pieces(status: dict[str, Any]) -> Iterator[bytes]:
    """A few alarms or neighbours at a time, so that a large station's cycle is not held up."""
    piece = ""
    for text in _texts(status):
        if len(piece) >= _PIECE_SIZE:
            yield piece.encode()
            piece = ""
        piece += text
    yield piece.encode()


def _texts(status: dict[str, Any]) -> Iterator[str]:
    alarms, neighbours = status.pop("alarms"), status.pop("neighbours")
    yield _dumps(status)[:-1] + ', "alarms": ['
    for index, alarm in enumerate(alarms):
        yield f"{', ' if index else ''}{_dumps(alarm)}"
    yield '], "neighbours": {'
    for index, (name, link) in enumerate(neighbours):
        yield f"{', ' if index else ''}{_dumps(name)}: {_dumps(link)}"
    yield "}}\n"
