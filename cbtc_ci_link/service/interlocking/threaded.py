"""Runs a `Provider` on a thread of its own, where it can raise, block or spin without stopping the cycle."""

import asyncio
import contextlib
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cbtc_ci_link.kernel.link.events import Update
from cbtc_ci_link.service.host.clocks import boottime, monotonic_lag
from cbtc_ci_link.service.interlocking.base import Provider
from cbtc_ci_link.service.interlocking.host import FAREWELL_S, Sink
from cbtc_ci_link.service.interlocking.snapshot import Snapshot, SnapshotEncoder, StateError
from cbtc_ci_link.service.interlocking.update import handed_on
from cbtc_ci_link.text.language import Text, cause_of, tr

_RESTART_AFTER_S = 1.0
_LAST_TURN_S = 0.05
"""A provider may only queue an update in `on_update`, and needs a moment to pass the last ones on."""


def _copied(value: Any) -> Any:
    """Neither thread may see the other change a state."""
    return {key: _copied(item) for key, item in value.items()} if isinstance(value, Mapping) else value


class _Mailbox:
    """The provider's newest word, on its way to the daemon's loop."""

    def __init__(self, encoder: SnapshotEncoder, sink: Sink) -> None:
        self.encoder = encoder
        self.lock = threading.RLock()
        self._sink = sink
        self._loop = asyncio.get_running_loop()
        self._word: Snapshot | str | None = None
        self._written_at = 0.0

    def put(self, word: Snapshot | str, written_at: float) -> None:
        with self.lock:
            # Of two threads the one that began later has the newer word, whichever finishes first.
            if written_at < self._written_at:
                return
            idle, self._word, self._written_at = self._word is None, word, written_at
        if idle:
            with contextlib.suppress(RuntimeError):  # The daemon has stopped.
                self._loop.call_soon_threadsafe(self.hand_over)

    def hand_over(self) -> None:
        with self.lock:
            word, written_at, self._word = self._word, self._written_at, None
        if isinstance(word, str):
            self._sink.withdraw(word)
        elif word:
            self._sink.provide(word, written_at)

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        with self.lock:
            self.hand_over()
            self.encoder = encoder


class _Port:
    """Each instance of a provider gets its own, which ends with it: a task or thread that it left behind is mute."""

    def __init__(self, mailbox: _Mailbox, path: Path | None, options: Mapping[str, Any]) -> None:
        self.station = mailbox.encoder.settings.name
        self.system = str(mailbox.encoder.settings.system)
        self.path = path
        self.options = options
        self._mailbox = mailbox
        self._ended = False

    @property
    def timeout(self) -> float:
        return self._mailbox.encoder.settings.provider_timeout_ms / 1000

    def publish(self, role: str, send: Mapping[str, Any]) -> None:
        written_at = boottime()
        given = _copied(send)
        while True:  # A reload may come while the snapshot is being encoded. It is then encoded by the new file.
            encoder = self._mailbox.encoder
            try:
                snapshot = encoder.encode(role, given)
            except StateError as error:
                self.withdraw(tr("bad snapshot: {why}", why=cause_of(error)))
                raise
            with self._mailbox.lock:
                if self._ended:
                    raise StateError(tr("this provider has ended, and can publish nothing more"))
                if encoder is self._mailbox.encoder:
                    self._mailbox.put(snapshot, written_at)
                    return

    def withdraw(self, reason: str) -> None:
        text = reason if isinstance(reason, Text) else str(reason)[:500]
        with self._mailbox.lock:
            if not self._ended:
                self._mailbox.put(text, boottime())

    def end(self, why: str) -> None:
        with self._mailbox.lock:
            self.withdraw(why)
            self._ended = True


class ThreadedHost:
    """In each direction only the newest word waits, so neither side builds a backlog."""

    def __init__(
        self, kind: type[Provider], encoder: SnapshotEncoder, sink: Sink, path: Path | None, options: Mapping[str, Any]
    ) -> None:
        self._kind = kind
        self._path = path
        self._options = options
        self._mailbox = _Mailbox(encoder, sink)
        self._lock = threading.Lock()
        self._updates: dict[str, Update] = {}
        self._loop = asyncio.new_event_loop()
        self._updated = asyncio.Event()
        self._stopping = asyncio.Event()
        self._task = self._loop.create_task(self._supervise())
        self._thread = threading.Thread(target=self._work, name="provider", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def collect(self, stalled: bool) -> None:
        if stalled:  # The provider was held too, so it could not say that its interlocking has changed.
            self._mailbox.put(tr("the daemon was held, and the provider has not published since"), boottime())
        self._mailbox.hand_over()

    def deliver(self, updates: Sequence[Update]) -> None:
        with self._lock:
            idle = not self._updates
            self._updates.update((update.neighbour, update) for update in updates)
        if idle:
            self._loop.call_soon_threadsafe(self._updated.set)

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        self._mailbox.reconfigure(encoder)

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._loop.call_soon_threadsafe(self._updated.set)
        self._thread.join(FAREWELL_S)

    def _work(self) -> None:
        while not self._task.done():
            try:
                self._loop.run_until_complete(self._task)
            except (SystemExit, KeyboardInterrupt, asyncio.CancelledError):
                continue  # A task's sys.exit() leaves the loop, and ends no more than that task.

    async def _supervise(self) -> None:
        while not self._stopping.is_set():
            await self._one_life(_Port(self._mailbox, self._path, self._options))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), _RESTART_AFTER_S)

    async def _one_life(self, port: _Port) -> None:
        async def live(work: Any) -> None:
            try:
                await work()
            except (Exception, SystemExit, KeyboardInterrupt) as error:
                port.end(_failure(error))
            finally:
                port.end(tr("the provider's run() ended"))

        try:
            provider = self._kind(port)
        except (Exception, SystemExit) as error:
            port.end(_failure(error))
        else:
            parts = [asyncio.create_task(live(work)) for work in (provider.run, lambda: self._feed(provider))]
            await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
        if left := asyncio.all_tasks() - {self._task}:
            for task in left:
                task.cancel()
            await asyncio.wait(left, timeout=_RESTART_AFTER_S)

    async def _feed(self, provider: Provider) -> None:
        while True:
            self._updated.clear()
            while update := self._next_update():
                provider.on_update(handed_on(update._replace(receive=_copied(update.receive)), monotonic_lag()))
                await asyncio.sleep(0)
            if self._stopping.is_set():
                return await asyncio.sleep(_LAST_TURN_S)
            await self._updated.wait()

    def _next_update(self) -> Update | None:
        with self._lock:
            return self._updates.pop(next(iter(self._updates))) if self._updates else None


def _failure(error: BaseException) -> str:
    return tr("the provider raised {kind}: {error}", kind=type(error).__name__, error=str(error)[:500])
