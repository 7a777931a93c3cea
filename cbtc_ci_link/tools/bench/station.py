"""Our station on the bench: all that decides what is sent. No I/O and no clock.

The conformance tester's player makes the frames of both systems. Beside it the daemon's own core listens for each
system, so what is shown as received, what we echo and the diagnosis are exactly the daemon's. Between them and the
sockets lie the faults of the paths: a cut path passes nothing either way, and a delay holds back what we send.

The values start as the safe side, and go back to it when the watchdog says so and at the end. They are forgotten then,
so nothing permissive is ever sent again without a new request.

Whatever drives it calls `advance` at `deadline`, passes on datagrams, and empties `out` after each call.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, SystemSettings, by_source
from cbtc_ci_link.kernel.messages.packet import Header
from cbtc_ci_link.kernel.rssp.frames import Role, SystemId
from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.service.health.notices import Notice
from cbtc_ci_link.service.interlocking.snapshot import Snapshot
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.bench import NotNow
from cbtc_ci_link.tools.bench.changes import Change, Preset, read_change
from cbtc_ci_link.tools.bench.faults import Fault, Faults
from cbtc_ci_link.tools.bench.reaction import ReactionWatch
from cbtc_ci_link.tools.bench.values import NewValues, ValueEncoder
from cbtc_ci_link.tools.bench.watchdog import Lapse, Watchdog
from cbtc_ci_link.tools.conform.faults import FaultInjection
from cbtc_ci_link.tools.conform.listener import ListeningCore
from cbtc_ci_link.tools.conform.player import Player, RecordedDatagram, Traffic

_CLOSING_CYCLES = 3
"""So many sound packets with the safe side are sent at the end."""
_NO_CYCLE = -1

Event = RecordedDatagram | Notice | Lapse
"""A datagram that really left or came, what the main's daemon would log, or a return to the safe side."""


class _Delayed(NamedTuple):
    """A datagram that waits to be sent."""

    due_at: float
    channel: ChannelAddress
    data: bytes


class BenchStation:
    """Both systems of our station, on one link."""

    def __init__(self, systems: Sequence[SystemSettings], now: float, counter: int) -> None:
        """Each of `systems` has just that link."""
        self.systems = systems
        self.player = Player(systems, now, counter)
        self.link = self.player.link
        self.encoder = ValueEncoder(self.link.send)
        self.values = NewValues(self.encoder.safe)
        self.faults = Faults()
        self.watchdog = Watchdog(now, (self.link.timeout_ms - self.player.station.period_ms) / 1000)
        self.lapse: Lapse | None = None
        """Why the values were taken back, until the next are set."""
        self.neighbour = ReactionWatch(self.player.station)
        self.out: list[tuple[ChannelAddress, bytes]] = []
        self.events: list[Event] = []
        """Whoever reads these empties the list."""
        self.obstacles: dict[ChannelAddress, Finding] = {}
        """What only the driver can know of why datagrams do not get there."""
        self._listeners = {system.system: ListeningCore(self.player, system.system) for system in systems}
        self._channels: dict[tuple[Address, tuple[str, int]], ChannelAddress] = {}
        self._owners: dict[Address, SystemId] = {}
        for system in systems:
            for channel in system.links[0].channels:
                self._channels[channel.local, channel.source] = channel
                self._owners[channel.local] = system.system
        self._delayed: deque[_Delayed] = deque()
        self._frozen_counter = counter
        self._last_cycle = inf
        """How many cycles will have been played at the end."""

    @property
    def listener(self) -> ListeningCore:
        """The main's."""
        return self._listeners[self.player.main]

    @property
    def holds_values(self) -> bool:
        """Whether anything but the safe side is set."""
        return self.values.encoded.body != self.encoder.safe.body

    @property
    def withholds_values(self) -> bool:
        """Whether a fault is on under which the packets carry the safe side, whatever is set."""
        return self.faults.spoil_packets(self.player.station)

    @property
    def is_closing(self) -> bool:
        return self._last_cycle < inf

    @property
    def done(self) -> bool:
        return self.player.cycles >= self._last_cycle

    @property
    def deadline(self) -> float:
        deadlines = [self.player.deadline, *(listener.core.deadline for listener in self._listeners.values())]
        if self._delayed:
            deadlines.append(self._delayed[0].due_at)
        return min(deadlines)

    def note_request(self, now: float, is_use: bool) -> None:
        """Note a request that had the token. See `Watchdog.note_request`."""
        self._watch(now)
        self.watchdog.note_request(now, is_use)

    def read_change(self, now: float, request: object) -> Change:
        """Check a request, for `apply`. Raises `Refused`."""
        self._watch(now)
        return read_change(request, self.systems, self.encoder, self.values, self.faults)

    def apply(self, now: float, change: Change) -> None:
        """Put a change in force for the next packet. Raises `NotNow`."""
        self._watch(now)
        if self.is_closing:
            raise NotNow(tr("the bench is closing"))
        if self.watchdog.has_just_stalled(now) and not change.gives_safe_side:
            raise NotNow(tr("this computer was held up, so the request may be old: make it again"))
        if change.preset is Preset.SAFE:
            self.release()
        elif change.preset is Preset.REST:
            self.values = NewValues(self.encoder.rest)
        if change.values:
            self.values = change.values
        if change.preset or change.values:
            self.lapse = None
        if change.main:
            self.player.main = change.main
        if change.faults:
            self._set_faults(change.faults)

    def release(self) -> None:
        """Go back to the safe side: forget the values, and the frames that still wait with them."""
        self.values = NewValues(self.encoder.safe)
        self._delayed.clear()

    def close(self) -> None:
        """Send the safe side in a few sound packets, and then be `done`."""
        if self.is_closing:
            return
        self.release()
        self._set_faults(Faults())
        self._last_cycle = self.player.cycles + _CLOSING_CYCLES

    def advance(self, now: float) -> None:
        """Do all that is due. An early call does no harm."""
        self._watch(now)
        if now >= self.player.deadline:
            self.player.injection = self._injection(now)
            # The core believes an echo only for cycles in which it had a snapshot.
            self.listener.core.provide(now, Snapshot(Role.MAIN, {self.link.name: self.values.encoded}, {}, {}))
        self.player.advance(now)
        for listener in self._listeners.values():
            listener.note_obstacles(self.obstacles)
            self._take_notices(listener, listener.advance(now))
        self._pass_on(now)

    def receive(self, now: float, local: Address, source: tuple[str, int], data: bytes) -> None:
        system = self._owners[local]
        channel = by_source(self._channels, local, source)
        if self.faults.is_off(system) or (channel and self._is_cut(channel)):
            return
        self._watch(now)
        self.player.receive(now, local, source, data)
        listener = self._listeners[system]
        self._take_notices(listener, listener.receive(now, local, source, data))
        self._pass_on(now)

    def stalled(self) -> None:
        """The driver's notice of a short stall. The watchdog finds those that matter."""

    def abandon(self, why: str) -> None:
        """The driver's notice that a cable is out. That is part of a bench's work, and `obstacles` shows it."""

    def _is_cut(self, channel: ChannelAddress) -> bool:
        return self.faults.cuts(self._owners[channel.local], channel.network)

    def _watch(self, now: float) -> None:
        lapse = self.watchdog.check(now)
        if lapse is Lapse.STALLED:
            self._delayed.clear()
        if lapse and self.holds_values:
            self.release()
            self.lapse = lapse
            self.events.append(lapse)

    def _set_faults(self, faults: Faults) -> None:
        if Fault.FROZEN_COUNTER not in self.faults.on:
            self._frozen_counter = self.player.cycle
        if faults.delay_s != self.faults.delay_s:  # They would leave after newer ones, with older values.
            self._delayed.clear()
        self.faults = faults

    def _injection(self, now: float) -> FaultInjection:
        """What the player is to make of the cycle that begins now."""
        faults = self.faults
        echo, at_receipt = self.listener.reception.echo(now, self.player.clock)

        # The player would echo even a packet that the daemon rejects, and the neighbour would think all was well.
        def header(sound: Header) -> Header:
            return faults.alter_header(sound._replace(peer_sequence=echo, sequence_at_receipt=at_receipt))

        injection = FaultInjection(
            header=header,
            body=self.player.bodies.safe if self.withholds_values else self.values.encoded.body,
            frame=faults.alter_frame,
            datagram=faults.alter_datagram,
            standby_role=Role.MAIN if Fault.TWO_MAINS in faults.on else Role.STANDBY,
            frame_of=lambda cycle, _: _NO_CYCLE if faults.loses(cycle) else cycle,
        )
        if Fault.FROZEN_COUNTER in faults.on:
            return replace(injection, counter=_always(self._frozen_counter))
        return injection

    def _take_notices(self, listener: ListeningCore, notices: Sequence[Notice]) -> None:
        if listener is self.listener:
            self.events += notices

    def _pass_on(self, now: float) -> None:
        """Empty the player's records, and send what it has made once that is due."""
        traffic = self.player.traffic
        self.player.traffic = Traffic()
        self.neighbour.observe(traffic)
        self.events += [datagram for datagram in traffic.datagrams if not datagram.outbound]
        self._delayed += [_Delayed(now + self.faults.delay_s, channel, data) for channel, data in self.player.out]
        self.player.out.clear()
        while self._delayed and self._delayed[0].due_at <= now:
            _, channel, data = self._delayed.popleft()
            if Fault.SILENCE not in self.faults.on and not self._is_cut(channel):
                self.out.append((channel, data))
                self.events.append(RecordedDatagram(now, True, channel.local, channel.remote, data, channel))


def _always(counter: int) -> Callable[[int], int]:
    return lambda _: counter
