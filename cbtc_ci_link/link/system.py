"""One system of a station: the whole kernel behind one object.

Whatever drives it calls `begin`, then `advance` at `deadline`, and passes on datagrams and snapshots.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import Protocol

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.clock import CycleClock
from cbtc_ci_link.link.events import CounterSet, CycleBegan, Event, RoleCause, RoleTaken, SnapshotChanged, Stray, Update
from cbtc_ci_link.link.link import Link
from cbtc_ci_link.link.reception import Reception
from cbtc_ci_link.link.settings import Address, Route, SystemSettings, by_source
from cbtc_ci_link.link.twin import Twin
from cbtc_ci_link.messages.codec import Encoded
from cbtc_ci_link.rssp.frames import Role
from cbtc_ci_link.rssp.sender import Sender

_APART_S = 60.0
"""A standby that has been out of step for so long gives up a counter that it may share with its twin."""


class Snapshot(Protocol):
    """The interlocking's word: this system's role, and what to send. A neighbour left out gets the safe side."""

    @property
    def role(self) -> Role: ...

    @property
    def send(self) -> Mapping[str, Encoded]: ...


class System:
    def __init__(self, settings: SystemSettings, draw_cycle: Callable[[], int]) -> None:
        """`draw_cycle` gives one of `FIRST_CYCLES` at random."""
        self.role = Role.STANDBY if settings.twin else Role.MAIN
        self._draw_cycle = draw_cycle
        self._sender = Sender(settings.rssp, settings.system)
        self._connect(settings, [Link(link, settings, self._sender) for link in settings.links])
        self._send: Mapping[str, Encoded] | None = None
        self._written_at = NEVER
        self._counter_is_shared = False

    def begin(self, now: float) -> list[Event]:
        """Call this first. It is apart from the constructor, which takes a while for a large station."""
        has_twin = bool(self.settings.twin)
        self.clock = CycleClock(self.settings.period_ms / 1000, self._draw_cycle(), now, now if has_twin else None)
        self.deadline, self._next_cycle = now, self.clock.base_cycle
        self._twin = Twin(self.settings, self.links, now, self.clock) if has_twin else None
        return self._twin.check_anew(now, self.clock, self.links) if self._twin else []

    def reconfigure(self, now: float, settings: SystemSettings) -> list[Event]:
        """Take other links and another provider's timeout. A link whose settings are the same runs on untouched."""
        old = {link.settings.name: link for link in self.links}
        kept = {g.name: old[g.name] for g in settings.links if g.name in old and old[g.name].settings == g}
        cycle = self.clock.cycle(now)
        self._connect(settings, [kept.get(g.name) or Link(g, settings, self._sender) for g in settings.links])
        every = old | {link.settings.name: link for link in self.links}
        events: list[Event] = [link.reception.give_up(cycle) for name, link in every.items() if name not in kept]
        if self._send is not None:  # What was encoded for a link that has changed means something else now.
            self._send = {name: content for name, content in self._send.items() if name in kept}
        if self._twin:
            self._twin.serve(settings, self.links)
            # A working main carries on with its new file. Otherwise a reload is a start, as far as trust goes.
            suspect = {name for name, link in old.items() if link.reception.withheld}
            trusted = kept.keys() if self.role is Role.STANDBY else {given.name for given in settings.links}
            doubted = [link for link in self.links if link.settings.name not in trusted - suspect]
            events += self._twin.check_anew(now, self.clock, doubted)
        return events

    def end(self, now: float) -> list[Update]:
        """Nothing will watch the links any more."""
        return [link.reception.give_up(self.clock.cycle(now)) for link in self.links]

    def provide(self, now: float, snapshot: Snapshot, written_at: float) -> list[Event]:
        """`written_at` is the earliest moment at which the interlocking can have written it."""
        if self._is_stale(now, written_at):
            return self.withdraw()
        events = self._leave_shared_counter(now)
        if self._send is None:
            events.append(SnapshotChanged(valid=True))
        self._send, self._written_at = snapshot.send, written_at
        if snapshot.role is not self.role:
            self.role, self._counter_is_shared = snapshot.role, True
            events.append(RoleTaken(self.role, RoleCause.PROVIDER))
        return events

    def withdraw(self) -> list[Event]:
        """There is no valid snapshot any more: send the safe side."""
        had_one, self._send = self._send is not None, None
        return [SnapshotChanged(valid=False)] if had_one else []

    def receive(self, now: float, local: Address, source: tuple[str, int], datagram: bytes) -> list[Event]:
        if self._twin and (events := self._leave_shared_counter(now)):
            return events + self.receive(now, local, source, datagram)
        found = by_source(self._routes, local, source)
        if found is None:
            return [Stray(local, Address(*source), datagram)]
        route, reception = found
        if reception is None:
            return self._hear_twin(now, route, datagram)
        events = reception.receive(now, self.clock, self.role, route, datagram)
        if reception.deadline < self.deadline:
            self.deadline = reception.deadline
        return events

    def advance(self, now: float) -> list[Event]:
        """Do all that is due. An early call does no harm."""
        events: list[Event] = []
        deadline = inf
        if self._twin:
            events += self._leave_shared_counter(now) + self._twin.advance(now, self.clock, self.role)
            deadline = self._twin.beats_at
        for link in self.links:
            if now >= link.reception.deadline:
                events += link.reception.advance(now, self.clock)
            if link.reception.deadline < deadline:
                deadline = link.reception.deadline
        if (cycle := self.clock.cycle(now)) >= self._next_cycle:
            events += self._cycle(now, cycle)
        self.deadline = min(deadline, self.clock.began(self._next_cycle))
        return events

    def _connect(self, settings: SystemSettings, links: list[Link]) -> None:
        self.settings, self.links = settings, links
        self._routes: dict[tuple[Address, tuple[str, int]], tuple[Route, Reception | None]] = {
            (route.local, route.source): (route, link.reception) for link in links for route in link.settings.routes
        }
        self._routes |= {(route.local, route.source): (route, None) for route in settings.twin}

    def _is_stale(self, now: float, written_at: float) -> bool:
        return now - written_at >= self.settings.provider_timeout_ms / 1000

    def _cycle(self, now: float, cycle: int) -> list[Event]:
        clock = self.clock
        # 7.2.2: a sequence stands for a time, so a cycle that is half gone is skipped like those before it.
        in_time = now - clock.began(cycle) <= clock.period_s / 2
        began = CycleBegan(in_time, cycle - self._next_cycle + (not in_time))
        self._next_cycle = cycle + 1
        events = self.withdraw() if self._is_stale(now, self._written_at) else []
        if self._send is None and self.role is Role.MAIN and self._twin and now < self._twin.main_until:
            self.role = Role.STANDBY
            events.append(RoleTaken(self.role, RoleCause.TWIN_IS_MAIN))
        if in_time:
            send = self._send or {}
            for link in self.links:
                events += link.send(now, clock, cycle, self.role, send.get(link.settings.name))
        events.append(began)
        return events

    def _hear_twin(self, now: float, route: Route, datagram: bytes) -> list[Event]:
        assert self._twin is not None
        clock, events = self._twin.receive(now, self.clock, self.role, route, datagram)
        if clock.base_time == self.clock.base_time:
            self.clock = clock
            return events
        adopted = CounterSet(clock.base_cycle, self.clock.began(clock.base_cycle) - clock.base_time)
        self._set_counter(clock, shared=True)
        return [*events, adopted]

    def _leave_shared_counter(self, now: float) -> list[Event]:
        """Twins that cannot hear each other drift apart, and would use one counter value at two different times."""
        clock = self.clock
        if clock.in_step_at is None or now - clock.in_step_at < _APART_S:
            return []
        if self.role is Role.MAIN or not self._counter_is_shared:
            return []
        drawn = CycleClock(clock.period_s, self._draw_cycle(), clock.began(clock.cycle(now)), in_step_at=now)
        self._set_counter(drawn, shared=False)
        return [CounterSet(drawn.base_cycle, None)]

    def _set_counter(self, clock: CycleClock, shared: bool) -> None:
        """Carry on with the new clock's first cycle that begins no more than a quarter period before ours was due."""
        self._next_cycle = clock.cycle(self.clock.began(self._next_cycle) + 0.75 * clock.period_s)
        self.clock, self._counter_is_shared = clock, shared
        self.deadline = min(self.deadline, clock.began(self._next_cycle))
