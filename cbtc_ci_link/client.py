"""A client of the provider socket, for an interlocking written in Python. These names are public."""

import asyncio
import contextlib
import json
import os
import time
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any, Self

from cbtc_ci_link.config.resolve import load_station, system_settings
from cbtc_ci_link.link.outputs import LinkState, Update
from cbtc_ci_link.messages.codec import Codec
from cbtc_ci_link.providers.lines import MAX_LINE

__all__ = ["Client"]

_RECONNECT_AFTER = 0.1


class Client:
    """Connects, and connects again when the daemon returns. Use it as `async with Client(...) as client`.

    It reads the station file to know every safe side, so that it has a safe answer while the daemon is absent or hangs.
    """

    def __init__(self, socket_path: str | os.PathLike[str], station_file: str | os.PathLike[str]) -> None:
        self.error: str | None = None
        """The last thing that the daemon refused, or why it cannot be reached."""
        file = load_station(Path(station_file))
        links = system_settings(file, file.systems[0]).links
        self._safe = {link.name: Codec(link.receive).safe.state for link in links}
        self._path = os.fspath(socket_path)
        self._latest: dict[str, Update] = {}
        self._writer: asyncio.StreamWriter | None = None
        self._news = asyncio.Event()

    async def __aenter__(self) -> Self:
        reader = await self._connect()
        self._task = asyncio.create_task(self._keep_reading(reader))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        self._disconnect()

    @property
    def connected(self) -> bool:
        return self._writer is not None

    def publish(self, role: str, send: Mapping[str, Any]) -> bool:
        """Write a whole snapshot; call it at least once in the provider's `timeout_ms`.

        Never waits, queues or repeats: an interlocking that hangs must fall silent. Returns whether it was written.
        """
        if self._writer is None or self._writer.is_closing() or self._writer.transport.get_write_buffer_size():
            return False
        self._writer.write(json.dumps({"role": role, "send": send}).encode() + b"\n")
        return True

    def latest(self, neighbour: str) -> Update:
        """The neighbour's state at this moment: the safe side past `valid_until`, and without a daemon."""
        update = self._latest.get(neighbour)
        if update and update.valid_until is not None and time.monotonic() < update.valid_until:
            return update
        safe = json.loads(json.dumps(self._safe[neighbour]))
        return Update(neighbour, LinkState.SAFE, update.cycle if update else 0, None, safe)

    async def changes(self) -> AsyncIterator[Update]:
        """Each neighbour's state now, and again whenever its state or data changes, by running out too."""
        shown: dict[str, Update] = {}
        while True:
            news = self._news
            for name in self._safe:
                update = self.latest(name)
                if name not in shown or (update.state, update.receive) != (shown[name].state, shown[name].receive):
                    yield update
                shown[name] = update
            ends = [update.valid_until for update in shown.values() if update.valid_until is not None]
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), min(ends) - time.monotonic() if ends else None)

    async def _connect(self) -> asyncio.StreamReader | None:
        try:
            reader, self._writer = await asyncio.open_unix_connection(self._path, limit=MAX_LINE)
        except OSError as error:
            self.error = f"cannot connect to {self._path}: {error.strerror}"
            return None
        self.error = None
        return reader

    async def _keep_reading(self, reader: asyncio.StreamReader | None) -> None:
        while True:
            with contextlib.suppress(OSError, ValueError):
                while reader and (line := await reader.readline()):
                    self._take(json.loads(line))
            self._disconnect()
            await asyncio.sleep(_RECONNECT_AFTER)
            reader = await self._connect()

    def _take(self, line: dict[str, Any]) -> None:
        if "error" in line:
            self.error = line["error"]
        else:
            name = line["neighbour"]
            self._latest[name] = Update(
                name, LinkState(line["state"]), line["cycle"], line["valid_until"], line["receive"]
            )
            self._announce()

    def _disconnect(self) -> None:
        if self._writer:
            self._writer.transport.abort()
            self._writer = None
        self._latest.clear()
        self._announce()

    def _announce(self) -> None:
        news, self._news = self._news, asyncio.Event()
        news.set()
