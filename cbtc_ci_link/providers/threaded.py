"""Runs a `Provider` on a thread of its own, where it can raise, block or spin without stopping the cycle."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cbtc_ci_link.link.outputs import Update
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.link.snapshot import SnapshotEncoder
from cbtc_ci_link.link.system import Snapshot
from cbtc_ci_link.messages.device import StateError
from cbtc_ci_link.providers.base import Provider
from cbtc_ci_link.providers.host import Sink

_RESTART_AFTER = 1.0
_STOP_WAIT = 0.5


def _copied(value: Any) -> Any:
    """Neither thread may see the other change a state."""
    return {key: _copied(item) for key, item in value.items()} if isinstance(value, Mapping) else value


class ThreadedHost:
    """Also the provider's `Port`. In each direction only the newest word waits, so neither side builds a backlog."""

    def __init__(
        self, kind: type[Provider], settings: SystemSettings, sink: Sink, path: Path | None, options: Mapping[str, Any]
    ) -> None:
        self.station = settings.name
        self.system = str(settings.system)
        self.timeout = settings.provider_timeout_ms / 1000
        self.path = path
        self.options = options
        self._kind = kind
        self._sink = sink
        self._encoder = SnapshotEncoder(settings)
        self._lock = threading.Lock()
        self._word: tuple[Snapshot | str, float] | None = None
        self._updates: dict[str, Update] = {}
        self._daemon_loop = asyncio.get_running_loop()
        self._loop = asyncio.new_event_loop()
        self._updated = asyncio.Event()
        self._task = self._loop.create_task(self._supervise())
        self._thread = threading.Thread(target=self._work, name="provider", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def deliver(self, updates: Sequence[Update]) -> None:
        with self._lock:
            idle = not self._updates
            self._updates.update((update.neighbour, update) for update in updates)
        if idle:
            self._loop.call_soon_threadsafe(self._updated.set)

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(_STOP_WAIT)

    def publish(self, role: str, send: Mapping[str, Any]) -> None:
        try:
            snapshot = self._encoder.encode(role, _copied(send))
        except StateError as error:
            self.withdraw(f"bad snapshot: {error}")
            raise
        self._tell(snapshot)

    def withdraw(self, reason: str) -> None:
        self._tell(str(reason)[:500])

    def _tell(self, word: Snapshot | str) -> None:
        with self._lock:
            idle, self._word = self._word is None, (word, time.monotonic())
        if idle:
            with contextlib.suppress(RuntimeError):  # The daemon has stopped.
                self._daemon_loop.call_soon_threadsafe(self._hand_over)

    def _hand_over(self) -> None:
        with self._lock:
            told, self._word = self._word, None
        assert told is not None
        word, at = told
        if isinstance(word, str):
            self._sink.withdraw(word)
        else:
            self._sink.provide(word, at)

    def _work(self) -> None:
        while not self._task.done():
            try:
                self._loop.run_until_complete(self._task)
            except (SystemExit, KeyboardInterrupt, asyncio.CancelledError):
                continue  # A task's sys.exit() leaves the loop; `_supervise` then sees it like any other failure.

    async def _supervise(self) -> None:
        while True:
            try:
                self.withdraw(await self._one_life())
            except (Exception, SystemExit) as error:
                self.withdraw(_failure(error))
            await asyncio.sleep(_RESTART_AFTER)

    async def _one_life(self) -> str:
        provider = self._kind(self)
        tasks = [asyncio.ensure_future(provider.run()), asyncio.create_task(self._feed(provider))]
        try:
            done = (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0].pop()
            error = None if done.cancelled() else done.exception()
            why = _failure(error) if error else "the provider's run() ended"
            self.withdraw(why)
            return why
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _feed(self, provider: Provider) -> None:
        while True:
            self._updated.clear()
            while update := self._next_update():
                provider.on_update(update._replace(receive=_copied(update.receive)))
                await asyncio.sleep(0)
            await self._updated.wait()

    def _next_update(self) -> Update | None:
        with self._lock:
            return self._updates.pop(next(iter(self._updates))) if self._updates else None


def _failure(error: BaseException) -> str:
    return f"the provider raised {type(error).__name__}: {error}"
