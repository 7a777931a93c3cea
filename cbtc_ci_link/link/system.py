"""One system of a station: the whole core behind one object.

Whatever drives it calls `begin`, then `advance` at `deadline`. It passes on datagrams and snapshots,
and empties `out` after each call.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.alarms import Alarm, AlarmName, Alarms
from cbtc_ci_link.link.findings import explain_stray
from cbtc_ci_link.link.link import Link
from cbtc_ci_link.link.local import Local
from cbtc_ci_link.link.outputs import EventName, LinkState, Update
from cbtc_ci_link.link.settings import Address, SystemSettings
from cbtc_ci_link.link.twin import Twin
from cbtc_ci_link.messages.codec import Encoded
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.frames import Role, parse

_OVERRUN_SHOWN = 5.0


class Snapshot(NamedTuple):
    """The interlocking's word: this system's role, and what to send. A neighbour left out gets the safe side."""

    role: Role
    send: Mapping[str, Encoded]


class System:
    def __init__(self, settings: SystemSettings) -> None:
        self.settings = settings
        self.local = Local(settings)
        self.out = self.local.out
        self.links = [Link(link, self.local) for link in settings.links]
        self.twin = Twin(self.local, self.links) if settings.twin else None
        self.alarms = Alarms(self.out)
        self.faults: dict[AlarmName, str] = {}
        """Alarms that only the driver can know of."""
        self.rejected: Counter[Reason] = Counter()
        """Of datagrams that belong to no link."""
        self.cycles = 0
        self.missed_cycles = 0
        self.snapshot: Snapshot | None = None
        self.deadline = NEVER

        self._next_cycle = 0
        self._missed_at = NEVER
        self._snapshot_until = NEVER
        self._provider_fault: str | None = None
        self._channels = {(c.route.local, c.route.remote): (link, c) for link in self.links for c in link.channels}
        self._twin_paths = {(p.route.local, p.route.remote): p for p in self.twin.paths} if self.twin else {}
        self._by_address = {link.settings.rssp.address: link for link in self.links}
        self._sole_user: dict[Address, Link | None] = {}
        for (address, _), (link, _) in self._channels.items():
            self._sole_user[address] = link if self._sole_user.get(address, link) is link else None

    def begin(self, cycle: int, now: float) -> None:
        """Call this first. It is apart from the constructor, which takes a while for a large station."""
        self.local.clock.set(cycle, now)
        self.local.started = self.local.role_since = self.local.unsettled = self.deadline = now
        self._next_cycle = cycle
        self._snapshot_until = now + self.settings.provider_timeout_ms / 1000

    def last_updates(self, now: float) -> list[Update]:
        """What the interlocking must take once this system has stopped."""
        cycle = self.local.clock.cycle(now)
        return [Update(link.name, LinkState.SAFE, cycle, None, link.safe_received) for link in self.links]

    def provide(self, now: float, snapshot: Snapshot, age: float = 0.0) -> None:
        returned = self.snapshot is None
        self.snapshot, self._provider_fault = snapshot, None
        self._snapshot_until = now - age + self.settings.provider_timeout_ms / 1000
        if returned:
            self.out.tell(EventName.PROVIDER_UP)
        if snapshot.role is not self.local.role:
            self._take_role(now, snapshot.role, "the provider said so")
        if returned:
            self._review_alarms(now)

    def withdraw(self, now: float, why: str) -> None:
        """There is no valid snapshot any more: send the safe side."""
        self.snapshot, self._provider_fault = None, why
        self._review_alarms(now)

    def receive(self, now: float, local: Address, source: tuple[str, int], datagram: bytes) -> None:
        if found := self._channels.get((local, source)):  # type: ignore[arg-type]  # an Address is such a tuple
            link, channel = found
            link.receive(now, channel, datagram)
            if link.deadline < self.deadline:
                self.deadline = link.deadline
        else:
            self._receive_other(now, local, Address(*source), datagram)

    def advance(self, now: float) -> None:
        """Do all that is due. An early call does no harm."""
        clock = self.local.clock
        cycle = clock.cycle(now)
        due = cycle >= self._next_cycle
        # A link that will need a review before long gets it with the cycle, which saves waking up for it.
        horizon = now + 2 * clock.period if due else now
        for link in self.links:
            if link.deadline <= horizon:
                link.review(now)
        if due:
            self._cycle(now, cycle)
        deadline = clock.began(self._next_cycle)
        for link in self.links:
            if link.deadline < deadline:
                deadline = link.deadline
        self.deadline = deadline

    def _cycle(self, now: float, cycle: int) -> None:
        clock = self.local.clock
        # 7.2.2: a sequence stands for a time, so a cycle that is half gone is skipped like those before it.
        too_late = now - clock.began(cycle) > clock.period / 2
        missed = cycle - self._next_cycle + too_late
        self._next_cycle = cycle + 1
        if missed:
            self.missed_cycles += missed
            self._missed_at = now
        if now >= self._snapshot_until and self._provider_fault is None:
            self.snapshot, self._provider_fault = None, f"no snapshot for {self.settings.provider_timeout_ms} ms"
        if self.snapshot is None and self.local.role is Role.MAIN and self.twin and self.twin.is_main(now):
            self._take_role(now, Role.STANDBY, "there is no snapshot and the twin is main")
        if not too_late:
            self.cycles += 1
            for link in self.links:
                link.cycle(now, cycle, self.snapshot.send.get(link.name) if self.snapshot else None)
            if self.twin:
                self.twin.beat(now, cycle)
        self._review_alarms(now)

    def _take_role(self, now: float, role: Role, why: str) -> None:
        self.local.role, self.local.role_since = role, now
        self.out.tell(EventName.ROLE_CHANGED, role=role, detail=why)

    def _review_alarms(self, now: float) -> None:
        holding = self.twin.alarms(now) if self.twin else {}
        if self._provider_fault is not None:
            holding[Alarm(AlarmName.PROVIDER_LOST)] = f"{self._provider_fault}; the safe side is sent"
        if now - self._missed_at < _OVERRUN_SHOWN:
            detail = f"{self.missed_cycles} cycles skipped since start: the host is overloaded, or the daemon was held"
            holding[Alarm(AlarmName.CYCLE_OVERRUN)] = detail
        for name, detail in self.faults.items():
            holding[Alarm(name)] = detail
        if holding or self.alarms.active:
            self.alarms.hold(holding)

    def _receive_other(self, now: float, local: Address, source: Address, datagram: bytes) -> None:
        if not self.twin or (path := self._twin_paths.get((local, source))) is None:
            self._stray(now, local, source, datagram)
            return
        clock = self.local.clock
        due = clock.began(self._next_cycle)
        try:
            self.twin.receive(now, path, datagram)
        except Rejection as rejection:
            self._reject(rejection)
        if clock.began(self._next_cycle) != due:
            # The counter was adopted. Carry on with whichever of its cycles is nearest to the one that was due.
            self._next_cycle = max(clock.cycle(due + clock.period / 2), clock.cycle(now - clock.period / 4) + 1)
            self.deadline = min(self.deadline, clock.began(self._next_cycle))

    def _stray(self, now: float, local: Address, source: Address, datagram: bytes) -> None:
        rejection = Rejection(Reason.UNKNOWN_SENDER, f"sender to {local}", "a channel of this socket", source)
        link = self._sole_user.get(local)
        with suppress(
            Rejection
        ):  # Noise is only counted. An RSSP-I frame may be a neighbour's, and is worth a sentence.
            if link := self._by_address.get(parse(datagram)[0].source, link):
                link.supervision.diagnosis.strayed(
                    now, explain_stray(link.settings, self.settings.system, local, source)
                )
        if link:
            link.reject(now, None, rejection)
            self.deadline = min(self.deadline, link.deadline)
        else:
            self._reject(rejection)

    def _reject(self, rejection: Rejection) -> None:
        self.rejected[rejection.reason] += 1
        self.out.tell(EventName.REJECTED, **rejection.fields())
