"""Drives the core with real time and real sockets.

The timer, a datagram and the provider call into the core. After each, `_flush` sends what came out, tells the provider,
and sets the timer again. Two rules keep old data out. A cycle is never sent unless the provider has been asked for its
newest snapshot since that cycle began. And after a stall, what waited in the sockets is discarded.
"""

import errno
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Protocol

from cbtc_ci_link.kernel.link.events import LinkState, Transmit
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.service.daemon.change_watcher import ChangeWatcher
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.daemon.log import EventLogger, Log
from cbtc_ci_link.service.daemon.status import build_status
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.notices import DaemonEvent
from cbtc_ci_link.service.health.status import RecorderStatus, Status
from cbtc_ci_link.service.host.clocks import Timer, boottime, monotonic_lag
from cbtc_ci_link.service.host.networks import Networks
from cbtc_ci_link.service.host.process import Notifier
from cbtc_ci_link.service.host.udp import Udp
from cbtc_ci_link.service.interlocking.snapshot import Snapshot, SnapshotEncoder, SnapshotSource, StateError
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import cause_of, tr

_STALL_PERIODS = 2


class Recorder(Protocol):
    """What keeps a copy of each datagram. No method waits for the disk."""

    def record(self, source: tuple[str, int], target: tuple[str, int], datagram: bytes, outbound: bool) -> None: ...

    def flush(self) -> str | None:
        """Called once a cycle. Returns what is wrong, if anything."""

    def close(self) -> None: ...

    def status(self) -> RecorderStatus: ...


class Engine:
    """Runs the cycle. It is also the provider's `SnapshotSink`."""

    def __init__(
        self,
        core: Core,
        udp: Udp,
        networks: Networks,
        log: Log,
        notifier: Notifier,
        recorder: Recorder | None,
        changes: ChangeWatcher | None = None,
    ) -> None:
        self.encoder = SnapshotEncoder(core.kernel.settings)
        self._core = core
        self._udp = udp
        self._networks = networks
        self._log = log
        self._notifier = notifier
        self._recorder = recorder
        self._changes = changes
        self._events = EventLogger(log, core.kernel)
        self._period_s = core.kernel.settings.period_ms / 1000
        self._armed_for = inf
        self._surveyed_at = -inf
        self._newest: tuple[Snapshot, float] | None = None
        """The last snapshot, and when it was written."""
        self._running = False

    def start(self, source: SnapshotSource, each_second: Callable[[], object]) -> None:
        self._source = source
        self._each_second = each_second
        self._timer = Timer(self._on_timer)
        self._running = True
        self._udp.watch(self._on_readable)
        self._on_timer()

    def stop(self) -> None:
        """Tell the provider that every link is safe, since nothing will watch them any more."""
        self._running = False
        self._timer.close()
        self._udp.unwatch()
        self._core.out.clear()
        now = boottime()
        self._core.end(now)
        self._source.deliver(self._core.out.updates)
        if self._changes:
            self._changes.stop(now, self._core.out.updates)
        self._events.write_counts(inf)

    def reconfigure(self, settings: SystemSettings) -> None:
        """Put other links in force. The snapshot in hand is encoded for them, and keeps its age."""
        self.encoder = SnapshotEncoder(settings, self.encoder)
        self._source.reconfigure(self.encoder)
        now = boottime()
        self._core.reconfigure(now, settings)
        self._events.follow(self._core.kernel)
        self._flush(now)
        if self._newest and self._core.kernel.has_snapshot:
            snapshot, written_at = self._newest
            try:
                self.provide(self.encoder.encode(snapshot.role, snapshot.given), written_at)
            except StateError as error:
                self.withdraw(tr("bad snapshot: {why}", why=cause_of(error)))

    def is_up(self, neighbour: str) -> bool:
        link = self._core.health.links.get(neighbour)
        return link is not None and link.state is LinkState.UP

    def provide(self, snapshot: Snapshot, written_at: float) -> None:
        if not self._running:
            return
        now = boottime()
        self._newest = snapshot, written_at
        self._core.provide(now, snapshot, written_at)
        set_aside = {
            Alarm(AlarmName.PROVIDER_LOST, name): found(Cause.SNAPSHOT_OUTDATED, why=printable(why))
            for name, why in snapshot.set_aside.items()
        }
        self._core.health.hold(now, AlarmName.PROVIDER_LOST, set_aside)
        self._flush(now)

    def withdraw(self, why: str) -> None:
        if self._running:
            now = boottime()
            self._core.withdraw(now, printable(why))
            self._flush(now)

    def test_tool_connected(self, connected: bool) -> None:
        self.set_alarm(AlarmName.UNDER_TEST, found(Cause.TEST_TOOL) if connected else None)

    def set_alarm(self, name: AlarmName, why: Finding | None) -> None:
        """Raise an alarm of the whole system that the core cannot know of, or clear it."""
        if self._running:
            now = boottime()
            self._core.health.hold(now, name, {Alarm(name): why} if why else {})
            self._flush(now)

    def status(self, provider_connected: bool) -> Status:
        """Do what is due first, so that the status shows no data that has run out."""
        if self._running and boottime() >= self._core.deadline:
            self._on_timer()
        return build_status(
            self._core,
            boottime(),
            monotonic_lag_s=monotonic_lag(),
            log_lines_dropped=self._log.dropped,
            events=self._log.recent,
            recorder=self._recorder.status() if self._recorder else None,
            provider_connected=provider_connected,
            has_stream=self._changes is not None,
        )

    def _on_timer(self) -> None:
        core = self._core
        woke_at = boottime()
        late_s = woke_at - core.kernel.deadline
        stalled = late_s > _STALL_PERIODS * self._period_s
        if stalled:  # All that waited in the sockets is outdated.
            self._log.write(DaemonEvent.STALLED, ms=round(late_s * 1000), discarded=self._udp.discard_waiting())
        cycles = core.health.cycles
        kernel_is_due = late_s >= 0
        if kernel_is_due:
            self._source.collect(stalled)
        now = boottime()
        same_cycle = core.kernel.clock.cycle(now) == core.kernel.clock.cycle(woke_at)
        has_this_cycles_snapshot = kernel_is_due and same_cycle
        # A cycle that has begun since the timer fired must collect anew. The timer is then due again at once.
        if has_this_cycles_snapshot or now < core.kernel.deadline:
            core.advance(now)
        self._armed_for = inf
        self._flush(now)
        if core.health.cycles != cycles:
            self._after_cycle(now)

    def _after_cycle(self, now: float) -> None:
        self._notifier.send(b"WATCHDOG=1")
        self._events.write_counts(now)
        if self._recorder:
            why = self._recorder.flush()
            self.set_alarm(AlarmName.RECORDER_FAILED, found(Cause.RECORDER_FAILED, why=why) if why else None)
        a_second_on = now - self._surveyed_at >= 1 - self._period_s / 2
        if a_second_on or self._networks.unsettled or self._networks.send_errors:
            self.set_alarm(AlarmName.NETWORKS_NOT_SEPARATE, self._networks.survey(now, self._core.health.channels))
        if a_second_on:
            self._surveyed_at = now
            self._each_second()

    def _on_readable(self) -> None:
        core, recorder = self._core, self._recorder
        now = boottime()
        if now >= core.kernel.deadline:
            self._on_timer()
        record = partial(recorder.record, outbound=False) if recorder else None
        for local, source, datagram, _ in self._networks.read(core.health.sources, record):
            now = boottime()  # Taken after the read: a time from before it would make a late packet look early.
            core.receive(now, local, source, datagram)
        self._flush(now)
        if discarded := self._udp.shed_backlog(now):
            self._events.write_limited(now, DaemonEvent.OVERLOADED, {"discarded": discarded})

    def _flush(self, now: float) -> None:
        """Send what came out of the core, tell the provider, the log and the stream of changes, and set the timer."""
        core, out = self._core, self._core.out
        for transmit in out.datagrams:
            self._send(now, transmit)
        if out.updates:
            self._source.deliver(out.updates)
        if out.events or out.updates:
            self._events.record(now, out)
        if self._changes:
            self._changes.observe(now, out, self._newest[0] if self._newest else None)
        out.clear()
        if core.deadline < self._armed_for:
            self._armed_for = core.deadline
            self._timer.set(core.deadline - boottime())

    def _send(self, now: float, transmit: Transmit) -> None:
        datagram = transmit.datagram
        outdated = boottime() - now > self._period_s  # The process was held between making the frame and here.
        for address in transmit.channels:
            channel = self._core.health.paths[address][1]
            if outdated:
                self._networks.count_dropped(channel, errno.ETIME)
            elif self._networks.send(now, channel, datagram):
                if self._recorder:
                    self._recorder.record(address.local, address.remote, datagram, True)
                continue
            fields = {"reason": channel.send_error, "local": str(address.local), "remote": str(address.remote)}
            self._events.write_limited(now, DaemonEvent.SEND_FAILED, fields)
