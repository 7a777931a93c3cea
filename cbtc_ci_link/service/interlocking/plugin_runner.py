"""Finds a plug-in and runs it on a thread, where it can raise, block or spin without stopping the cycle.

What it publishes is encoded on that thread, and waits in a mailbox for the daemon's loop. Updates go the other way. In
each direction only the newest waits, so neither side builds a backlog.

Each instance of the plug-in gets a port of its own, which ends with it. So a task or a thread that a failed instance
has left behind can publish nothing more.
"""

import asyncio
import contextlib
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cbtc_ci_link.kernel.link.events import Update
from cbtc_ci_link.service.host.clocks import boottime, monotonic_lag
from cbtc_ci_link.service.interlocking.plugin import Provider, public_update
from cbtc_ci_link.service.interlocking.snapshot import (
    SHUTDOWN_TIMEOUT_S,
    Snapshot,
    SnapshotEncoder,
    SnapshotSink,
    StateError,
)
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import Text, cause_of, tr

ENTRY_POINT_GROUP = "cbtc_ci_link.providers"
BUILT_IN_KINDS = ("socket", "file")
"""The kinds that the daemon serves by itself, with no `Provider`."""
_SHIPPED_PLUGINS = {"simulator": "cbtc_ci_link.tools.simulator.live:SimulatorProvider"}
_RESTART_AFTER_S = 1.0
_LAST_TURN_S = 0.05
"""A provider may only queue an update in `on_update`, and needs a moment to pass the last ones on."""


def locate(kind: str) -> str:
    """The `module:Class` of a kind that is not `BUILT_IN_KINDS`, without importing it. Raises `ValueError`."""
    if ":" in kind or kind in _SHIPPED_PLUGINS:
        return _SHIPPED_PLUGINS.get(kind, kind)
    from importlib.metadata import entry_points

    installed = {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if kind not in installed:
        raise ValueError(
            tr(
                "no provider {kind} is installed: {choices}",
                kind=quoted(kind),
                choices=choices(kind, [*BUILT_IN_KINDS, *_SHIPPED_PLUGINS, *installed]),
            )
        )
    return installed[kind]


def load(kind: str) -> type[Provider]:
    """Import the class of a kind. Raises `ValueError`."""
    target = locate(kind)
    try:
        found = resolve_name(target)
    except (Exception, SystemExit) as error:
        raise ValueError(
            tr("cannot load {target}: {kind}: {error}", target=quoted(target), kind=type(error).__name__, error=error)
        ) from None
    if not (isinstance(found, type) and issubclass(found, Provider)):
        raise ValueError(tr("{target} is not a subclass of cbtc_ci_link.providers.Provider", target=quoted(target)))
    return found


def _deep_copy(value: Any) -> Any:
    """A state of one thread's own: neither may see the other change one."""
    return {key: _deep_copy(item) for key, item in value.items()} if isinstance(value, Mapping) else value


class _Mailbox:
    """The plug-in's newest snapshot, or why it has none, on its way to the daemon's loop."""

    def __init__(self, encoder: SnapshotEncoder, sink: SnapshotSink) -> None:
        self.encoder = encoder
        self.lock = threading.RLock()
        self._sink = sink
        self._loop = asyncio.get_running_loop()
        self._newest: Snapshot | str | None = None
        self._written_at = 0.0

    def put(self, newest: Snapshot | str, written_at: float) -> None:
        with self.lock:
            # Of two threads the one that began later has the newer snapshot, whichever finishes first.
            if written_at < self._written_at:
                return
            idle = self._newest is None
            self._newest, self._written_at = newest, written_at
        if idle:
            with contextlib.suppress(RuntimeError):  # The daemon has stopped.
                self._loop.call_soon_threadsafe(self.hand_over)

    def hand_over(self) -> None:
        with self.lock:
            newest, written_at = self._newest, self._written_at
            self._newest = None
        if isinstance(newest, str):
            self._sink.withdraw(newest)
        elif newest:
            self._sink.provide(newest, written_at)

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        with self.lock:
            self.hand_over()
            self.encoder = encoder


class _Port:
    """What one instance of a plug-in is given."""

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
        given = _deep_copy(send)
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


class PluginRunner:
    """The thread that makes a plug-in, runs it, and makes it again when it has ended."""

    def __init__(
        self,
        kind: type[Provider],
        encoder: SnapshotEncoder,
        sink: SnapshotSink,
        path: Path | None,
        options: Mapping[str, Any],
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
        self._thread.join(SHUTDOWN_TIMEOUT_S)

    def _work(self) -> None:
        while not self._task.done():
            try:
                self._loop.run_until_complete(self._task)
            except (SystemExit, KeyboardInterrupt, asyncio.CancelledError):
                continue  # A task's sys.exit() leaves the loop, and ends no more than that task.

    async def _supervise(self) -> None:
        while not self._stopping.is_set():
            await self._run_instance(_Port(self._mailbox, self._path, self._options))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), _RESTART_AFTER_S)

    async def _run_instance(self, port: _Port) -> None:
        async def guarded(work: Any) -> None:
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
            parts = [asyncio.create_task(guarded(work)) for work in (provider.run, lambda: self._feed(provider))]
            await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
        left = asyncio.all_tasks() - {self._task}
        if left:
            for task in left:
                task.cancel()
            await asyncio.wait(left, timeout=_RESTART_AFTER_S)

    async def _feed(self, provider: Provider) -> None:
        while True:
            self._updated.clear()
            while update := self._next_update():
                provider.on_update(public_update(update._replace(receive=_deep_copy(update.receive)), monotonic_lag()))
                await asyncio.sleep(0)
            if self._stopping.is_set():
                return await asyncio.sleep(_LAST_TURN_S)
            await self._updated.wait()

    def _next_update(self) -> Update | None:
        with self._lock:
            return self._updates.pop(next(iter(self._updates))) if self._updates else None


def _failure(error: BaseException) -> str:
    return tr("the provider raised {kind}: {error}", kind=type(error).__name__, error=str(error)[:500])
