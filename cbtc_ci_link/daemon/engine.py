"""Drives the core with real time and real sockets."""

import asyncio
import socket
from time import monotonic
from typing import Any, Protocol

from cbtc_ci_link import __version__
from cbtc_ci_link.daemon.journal import Journal
from cbtc_ci_link.daemon.log import DaemonEvent, Log
from cbtc_ci_link.daemon.notify import Notifier
from cbtc_ci_link.daemon.udp import MAX_DATAGRAM, Udp
from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.alarms import AlarmName
from cbtc_ci_link.link.paths import Path
from cbtc_ci_link.link.settings import Address
from cbtc_ci_link.link.status import link_status, system_status
from cbtc_ci_link.link.system import Snapshot, System
from cbtc_ci_link.providers.host import Host
from cbtc_ci_link.text import printable

_BATCH = 16
"""Datagrams read from one socket before the others and the timer get their turn."""
_BACKLOG_READ = 0.05
"""After a stall, what the provider wrote during it is read within this many seconds."""


class Recorder(Protocol):
    """No method waits for the disk."""

    def record(self, source: tuple[str, int], target: tuple[str, int], datagram: bytes, outbound: bool) -> None: ...

    def flush(self) -> str | None:
        """Called once a cycle. Returns what is wrong, if anything."""

    def close(self) -> None: ...

    def status(self) -> dict[str, Any]: ...


class Engine:
    """Also the provider's `Sink`."""

    def __init__(self, system: System, udp: Udp, log: Log, notifier: Notifier, recorder: Recorder | None) -> None:
        self._system = system
        self._udp = udp
        self._log = log
        self._notifier = notifier
        self._recorder = recorder
        self._journal = Journal(log, system)
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._armed_for = NEVER
        self._stall = 2 * system.local.clock.period
        self._stalled = (NEVER, NEVER)
        self._running = False

    def start(self, host: Host) -> None:
        self._host = host
        self._running = True
        for address, sock in self._udp.sockets.items():
            self._loop.add_reader(sock.fileno(), self._on_readable, sock, address)
        self._on_timer()

    def stop(self) -> None:
        """Tell the provider that every link is safe, since nothing will watch them any more."""
        self._running = False
        if self._timer:
            self._timer.cancel()
        for sock in self._udp.sockets.values():
            self._loop.remove_reader(sock.fileno())
        self._host.deliver(self._system.last_updates(monotonic()))
        self._journal.sum_up(float("inf"))

    def provide(self, snapshot: Snapshot, at: float) -> None:
        if self._running:
            now = self._now()
            began, ended = self._stalled
            # A line that waited in the socket while we were held may be as old as the stall.
            self._system.provide(now, snapshot, now - (min(at, began) if at < ended + _BACKLOG_READ else at))
            self._flush(now)

    def withdraw(self, why: str) -> None:
        if self._running:
            now = self._now()
            self._system.withdraw(now, printable(why))
            self._flush(now)

    def status(self) -> dict[str, Any]:
        now = self._now()
        return {
            **system_status(self._system, now),
            "version": __version__,
            "log_lines_dropped": self._log.dropped,
            "recorder": self._recorder.status() if self._recorder else None,
            "events": list(self._log.recent),
            "neighbours": {link.name: link_status(link, now) for link in self._system.links},
        }

    def _now(self) -> float:
        """The time, once any stall has been dealt with: no datagram that waited through one is believed."""
        now = monotonic()
        due = self._system.deadline
        if now - due > self._stall:
            self._stalled = (due - self._system.local.clock.period, now)
            self._log.tell(DaemonEvent.STALLED, ms=round((now - due) * 1000), discarded=self._udp.discard_waiting())
            now = monotonic()
            self._system.advance(now)
            self._flush(now)
        return now

    def _on_timer(self) -> None:
        self._timer = None
        now = self._now()
        cycles = self._system.cycles
        if now >= self._system.deadline:  # Timers can fire early.
            self._system.advance(now)
        self._flush(now)
        if self._system.cycles != cycles:
            self._after_cycle(now)

    def _after_cycle(self, now: float) -> None:
        self._notifier.send(b"WATCHDOG=1")
        self._journal.sum_up(now)
        if self._recorder:
            fault = self._recorder.flush()
            self._system.faults = {AlarmName.RECORDER_FAILED: fault} if fault else {}

    def _on_readable(self, sock: socket.socket, address: Address) -> None:
        now = self._now()
        for _ in range(_BATCH):
            try:
                datagram, source = sock.recvfrom(MAX_DATAGRAM)
            except OSError:
                break
            if self._recorder:
                self._recorder.record(source, address, datagram, False)
            # Taken after the read: a time from before it would make a late packet look early.
            now = monotonic()
            self._system.receive(now, address, source, datagram)
        self._flush(now)

    def _flush(self, now: float) -> None:
        system, out = self._system, self._system.out
        for path, datagram in out.datagrams:
            self._send(now, path, datagram)
        if out.updates:
            self._host.deliver(out.updates)
        if out.events or out.updates:
            self._journal.record(now, out)
        out.clear()
        if self._timer is None or system.deadline < self._armed_for:
            if self._timer:
                self._timer.cancel()
            self._armed_for = system.deadline
            self._timer = self._loop.call_later(system.deadline - monotonic(), self._on_timer)

    def _send(self, now: float, path: Path, datagram: bytes) -> None:
        error = self._udp.send(now, path, datagram)
        if error is None:
            path.sent += 1
            if self._recorder:
                self._recorder.record(path.route.local, path.route.remote, datagram, True)
        else:
            path.dropped += 1
            fields = {"reason": error, "local": str(path.route.local), "remote": str(path.route.remote)}
            self._journal.limited(now, DaemonEvent.SEND_FAILED, fields)
        path.send_error = error
