"""One system of a station: the whole kernel behind one object.

Whatever drives it calls `begin`, and then `advance` whenever `deadline` has come. It passes on each datagram to
`receive`, and each of the interlocking's snapshots to `provide`. Every call returns events: datagrams to send, updates
for the interlocking, and observations.

In each cycle every `Link` sends its part of the newest snapshot. A snapshot lasts for the provider's timeout, and
without one the safe side is sent. A datagram goes by its source to a link's `Reception`, or to the `Twin`.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import Protocol

from cbtc_ci_link.kernel.link.clock import NEVER, CycleClock
from cbtc_ci_link.kernel.link.events import (
    CounterSet,
    CycleBegan,
    Event,
    RoleCause,
    RoleTaken,
    SnapshotChanged,
    Stray,
    Update,
)
from cbtc_ci_link.kernel.link.link import Link
from cbtc_ci_link.kernel.link.reception import Reception
from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, SystemSettings, by_source
from cbtc_ci_link.kernel.link.twin import Twin, has_drifted_apart
from cbtc_ci_link.kernel.messages.codec import Encoded
from cbtc_ci_link.kernel.rssp.connection import Sender
from cbtc_ci_link.kernel.rssp.frames import Role


class Snapshot(Protocol):
    """What the interlocking gives: this system's role, and what to send.

    A neighbour that is missing from `send` gets the safe side in the snapshot's place, and so gives no echo.
    """

    @property
    def role(self) -> Role: ...

    @property
    def send(self) -> Mapping[str, Encoded]: ...


class System:
    """One system's links, role, counter and twin."""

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
        """Start the first cycle. It is apart from the constructor, which takes a while for a large station."""
        has_twin = bool(self.settings.twin)
        in_step_at = now if has_twin else None
        self.clock = CycleClock(self.settings.period_ms / 1000, self._draw_cycle(), now, in_step_at)
        self.deadline = now
        """Nothing needs `advance` before this time."""
        self._next_cycle = self.clock.base_cycle
        self._twin = Twin(self.settings, self.links, now, self.clock) if has_twin else None
        return self._twin.check_anew(now, self.clock, self.links) if self._twin else []

    def reconfigure(self, now: float, settings: SystemSettings) -> list[Event]:
        """Take other links and another provider's timeout. A link whose settings are the same runs on untouched."""
        before = self.settings
        old = {link.settings.name: link for link in self.links}
        kept = {}
        for given in settings.links:
            if given.name in old and old[given.name].settings == given:
                kept[given.name] = old[given.name]
        links = [kept.get(given.name) or Link(given, settings, self._sender) for given in settings.links]
        self._connect(settings, links)
        old_and_new = old | {link.settings.name: link for link in links}
        cycle = self.clock.cycle(now)
        events: list[Event] = [link.reception.go_safe(cycle) for name, link in old_and_new.items() if name not in kept]
        if self._send is not None:  # What was encoded for a link that has changed means something else now.
            self._send = {name: content for name, content in self._send.items() if name in kept}
        if self._twin is None:
            return events
        # A working main carries on with its new file. Otherwise a change is a start, as far as trust goes.
        same_timeout = settings.provider_timeout_ms == before.provider_timeout_ms
        doubted = []
        for link in links:
            name = link.settings.name
            was_withheld = name in old and old[name].reception.withheld
            is_unchanged = name in kept and same_timeout
            if was_withheld or (self.role is Role.STANDBY and not is_unchanged):
                doubted.append(link)
        self._twin.configure(settings, links)
        return events + self._twin.check_anew(now, self.clock, doubted)

    def end(self, now: float) -> list[Update]:
        """Put every link on the safe side, since nothing will watch them any more."""
        return [link.reception.go_safe(self.clock.cycle(now)) for link in self.links]

    def provide(self, now: float, snapshot: Snapshot, written_at: float) -> list[Event]:
        """Take a snapshot. `written_at` is the earliest moment at which the interlocking can have written it."""
        if self._is_stale(now, written_at):
            return self.withdraw(now)
        events = self._leave_shared_counter(now)
        if self._send is None:
            events.append(SnapshotChanged(valid=True))
        self._send, self._written_at = snapshot.send, written_at
        if snapshot.role is not self.role:
            self.role, self._counter_is_shared = snapshot.role, True
            events.append(RoleTaken(self.role, RoleCause.PROVIDER))
            if self.role is Role.STANDBY:
                self._distrust_echoes(now)
            elif self._twin:  # It must hear of this before the neighbour can echo a packet of ours.
                events.append(self._twin.heartbeat(now, self.clock, self.role))
        return events

    @property
    def has_snapshot(self) -> bool:
        return self._send is not None

    def withdraw(self, now: float) -> list[Event]:
        """End the snapshot, so that the safe side is sent."""
        self._distrust_echoes(now)
        had_one, self._send = self._send is not None, None
        return [SnapshotChanged(valid=False)] if had_one else []

    def receive(self, now: float, local: Address, source: tuple[str, int], datagram: bytes) -> list[Event]:
        """Take a datagram that came to `local`."""
        events = self._leave_shared_counter(now)
        found = by_source(self._by_source, local, source)
        if found is None:
            return [*events, Stray(local, Address(*source), datagram)]
        channel, reception = found
        if reception is None:
            return events + self._hear_twin(now, channel, datagram)
        events += reception.receive(now, self.clock, self.role, channel, datagram)
        self.deadline = min(self.deadline, reception.deadline)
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
            deadline = min(deadline, link.reception.deadline)
        cycle = self.clock.cycle(now)
        if cycle >= self._next_cycle:
            events += self._cycle(now, cycle)
        self.deadline = min(deadline, self.clock.began(self._next_cycle))
        return events

    def _connect(self, settings: SystemSettings, links: list[Link]) -> None:
        self.settings, self.links = settings, links
        self._by_source: dict[tuple[Address, tuple[str, int]], tuple[ChannelAddress, Reception | None]] = {}
        """Each channel with the reception that it belongs to; None for the twin's."""
        for link in links:
            for channel in link.settings.channels:
                self._by_source[channel.local, channel.source] = channel, link.reception
        for channel in settings.twin:
            self._by_source[channel.local, channel.source] = channel, None

    def _is_stale(self, now: float, written_at: float) -> bool:
        return now - written_at >= self.settings.provider_timeout_ms / 1000

    def _cycle(self, now: float, cycle: int) -> list[Event]:
        """Send this cycle's packets."""
        # 7.2.2: a sequence stands for a time, so a cycle that is half gone is skipped like those before it.
        in_time = now - self.clock.began(cycle) <= self.clock.period_s / 2
        missed = cycle - self._next_cycle + (0 if in_time else 1)
        self._next_cycle = cycle + 1
        events = self.withdraw(now) if self._is_stale(now, self._written_at) else []
        twin_is_main = self._twin is not None and now < self._twin.main_until
        if self._send is None and self.role is Role.MAIN and twin_is_main:
            self.role = Role.STANDBY
            events.append(RoleTaken(self.role, RoleCause.TWIN_IS_MAIN))
        if missed or self._send is None or self.role is Role.STANDBY:
            self._distrust_echoes(now)
        if in_time:
            for link in self.links:
                content = self._send.get(link.settings.name) if self._send else None
                events += link.send(now, self.clock, cycle, self.role, content, self._is_only_main(cycle, link))
        events.append(CycleBegan(in_time, missed))
        return events

    def _is_only_main(self, cycle: int, link: Link) -> bool:
        if self.role is Role.STANDBY:
            return False
        return self._twin is None or self._twin.is_not_main_in(self.clock, cycle, link.settings)

    def _distrust_echoes(self, now: float) -> None:
        """End every echo, because this system is not at work as the main: the neighbour may have other data."""
        if self._twin:
            self._twin.may_be_main(now)
        for link in self.links:
            link.reception.echo_proof.reset()

    def _hear_twin(self, now: float, channel: ChannelAddress, datagram: bytes) -> list[Event]:
        assert self._twin is not None
        clock, events = self._twin.receive(now, self.clock, self.role, channel, datagram)
        if clock.base_time == self.clock.base_time:
            self.clock = clock
            return events
        adopted = CounterSet(clock.base_cycle, self.clock.began(clock.base_cycle) - clock.base_time)
        self._set_counter(clock, shared=True)
        return [*events, adopted]

    def _leave_shared_counter(self, now: float) -> list[Event]:
        """As a standby, draw a new counter if the twin may have the same one at other times."""
        clock = self.clock
        if self.role is Role.MAIN or not self._counter_is_shared or not has_drifted_apart(now, clock):
            return []
        drawn = CycleClock(clock.period_s, self._draw_cycle(), clock.began(clock.cycle(now)), in_step_at=now)
        self._set_counter(drawn, shared=False)
        return [CounterSet(drawn.base_cycle, None)]

    def _set_counter(self, clock: CycleClock, shared: bool) -> None:
        """Carry on with the new clock's first cycle that begins no more than a quarter period before ours was due."""
        self._next_cycle = clock.cycle(self.clock.began(self._next_cycle) + 0.75 * clock.period_s)
        self.clock, self._counter_is_shared = clock, shared
        self.deadline = min(self.deadline, clock.began(self._next_cycle))
