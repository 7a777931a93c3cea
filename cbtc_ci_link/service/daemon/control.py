"""The two sockets by which commands talk to a daemon.

Whoever connects to the status socket is sent one line of JSON. Nothing is ever read from it.

Whoever connects to the control socket asks for a reload, as SIGHUP does. Reloads are done one at a time. The client may
write one line of JSON with its options, and is sent one line with the outcome. One of release 0.2.0 writes nothing.
"""

import asyncio
import contextlib
import json
import socket
from collections import deque
from collections.abc import Callable
from typing import Any

from cbtc_ci_link.service.daemon.reloads import Answer, Reloader, ReloadRefused
from cbtc_ci_link.service.daemon.rereading import TIMEOUT_S, Rereader, reading_failed
from cbtc_ci_link.service.host.finished_file import FinishedFile

_MAX_CLIENTS = 16
_WRITE_TIMEOUT_S = 30.0
"""An overloaded daemon is slow to answer, and that is when it is asked."""
_MAX_WAITING = 16
_CLIENT_TIMEOUT_S = 1.0
_REQUEST_SIZE = 1024


class StatusServer:
    """Answers the clients of the status socket."""

    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        self._status = status
        self._clients: dict[asyncio.Task[None], None] = {}

    def accept(self, connection: socket.socket, _not_before: float) -> None:
        if len(self._clients) >= _MAX_CLIENTS:  # Clients that never read must not lock out one that does.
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


class Control:
    """Takes the requests for a reload."""

    def __init__(self, file: FinishedFile, system: str, reloader: Reloader) -> None:
        self._file = file
        self._reader = Rereader(file, system)
        self._reloader = reloader
        self._requests: deque[socket.socket | None] = deque()
        """None is a SIGHUP."""
        self._task: asyncio.Task[None] | None = None

    def accept(self, connection: socket.socket, _not_before: float) -> None:
        if len(self._requests) >= _MAX_WAITING:
            connection.close()
        else:
            self._enqueue(connection)

    def on_sighup(self) -> None:
        if None not in self._requests:
            self._enqueue(None)

    def follow_writers(self) -> None:
        """Call each second, so that the kernel's queue of changes to the file's folder never overflows."""
        if self._task is None or self._task.done():
            self._file.note_changes()

    def _enqueue(self, request: socket.socket | None) -> None:
        self._requests.append(request)
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._work())
            self._task.add_done_callback(lambda task: task.cancelled() or task.result())  # A bug ends the daemon.

    async def _work(self) -> None:
        while self._requests:
            connection = self._requests.popleft()
            if connection is None:
                await self._reload(same_version=False)
                continue
            with connection:
                answer = await self._reload(await _asks_for_same_version(connection))
                with contextlib.suppress(OSError):
                    async with asyncio.timeout(_CLIENT_TIMEOUT_S):
                        await asyncio.get_running_loop().sock_sendall(connection, json.dumps(answer).encode() + b"\n")

    async def _reload(self, same_version: bool) -> Answer:
        try:
            config = await asyncio.wait_for(asyncio.to_thread(self._reader.read), TIMEOUT_S)
            return self._reloader.put_in_force(config, same_version)
        except TimeoutError:  # The disk hangs.
            return self._reloader.refuse(reading_failed(self._file.path))
        except ReloadRefused as refusal:
            return self._reloader.refuse(refusal)


async def _asks_for_same_version(connection: socket.socket) -> bool:
    try:
        async with asyncio.timeout(_CLIENT_TIMEOUT_S):
            request = json.loads(await asyncio.get_running_loop().sock_recv(connection, _REQUEST_SIZE))
    except (OSError, ValueError, RecursionError):
        return False
    return isinstance(request, dict) and request.get("same_version") is True
