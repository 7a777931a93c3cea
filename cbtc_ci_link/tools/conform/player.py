"""Plays both systems of a station on one link, and records the traffic for the cases to judge.

The player sends sound frames, unless a `FaultInjection` is in force. It echoes whatever the neighbour's main sends,
right or wrong, so that a fault in one direction does not hide the other.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from cbtc_ci_link.kernel.link.clock import NEVER, CycleClock
from cbtc_ci_link.kernel.link.events import Transmit
from cbtc_ci_link.kernel.link.reception import Aligner
from cbtc_ci_link.kernel.link.rsd_pause import RsdPause
from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, Network, SystemSettings, by_source
from cbtc_ci_link.kernel.messages.packet import (
    MAX_SEQUENCE,
    NO_ECHO,
    Header,
    build_packet,
    cycles_between,
    read_header,
    sequence_of_cycle,
)
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.connection import Receiver, Sender
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Sse, Ssr, SystemId, build, check_addresses, parse
from cbtc_ci_link.tools.conform.faults import NO_FAULT, Bodies

MAX_DATAGRAMS = 20_000
"""Received in one case. A sound neighbour sends a few hundred, so what comes beyond this is a flood, and is ignored."""
MAX_STRAY_DATAGRAMS = 2000
"""What comes from other addresses is kept only up to here, so that it cannot crowd the neighbour out."""


class RecordedDatagram(NamedTuple):
    """A datagram that we sent or received."""

    time: float
    outbound: bool
    source: tuple[str, int]
    target: tuple[str, int]
    data: bytes
    channel: ChannelAddress | None
    """None if it came from an address that is none of the neighbour's."""
    altered: bool = False
    """Whether it is what the case is about, and not the link's ordinary traffic."""


class ReceivedPacket(NamedTuple):
    """The first copy of a packet from the neighbour's main."""

    time: float
    number: int
    """Of its datagram in the case's capture, from 1."""
    frame: Rsd
    header: Header
    echo_sent_at: float | None
    """When the packet that it echoes left us; None if we sent no such packet."""


class SentPacket(NamedTuple):
    """A packet that we sent on one network."""

    time: float
    sequences: tuple[int, int]
    """The one in the packet, and the one that it would have if the case had not altered it."""


@dataclass(slots=True)
class Traffic:
    """What passed between the tester and the neighbour during one case."""

    datagrams: list[RecordedDatagram] = field(default_factory=list)
    packets: list[ReceivedPacket] = field(default_factory=list)
    sent: list[SentPacket] = field(default_factory=list)
    requests: list[tuple[float, Sse]] = field(default_factory=list)
    """The neighbour's SSEs, each with its time."""
    answers: list[tuple[int, Ssr]] = field(default_factory=list)
    """The neighbour's SSRs, each with the number of its datagram."""
    answered_at: list[float] = field(default_factory=list)
    """When we answered an SSE."""
    was_stalled: bool = False
    """Whether the tester itself was held up."""

    def since(self, time: float) -> list[ReceivedPacket]:
        return [packet for packet in self.packets if packet.time > time]


_REMEMBERED_CYCLES = 128
_REMEMBERED_SEQUENCES = 10_000
"""More than a conformance run sends. The bench plays for days."""
_LAG_CYCLES = 8
"""A packet that is so far behind the newest came by the slower network. One further behind follows a restart."""


class Player:
    """Our station as the neighbour sees it. What it sends is put in `out`."""

    def __init__(self, systems: Sequence[SystemSettings], now: float, counter: int) -> None:
        """Each of `systems` has just the link to the neighbour under test."""
        self.station = systems[0]
        self.link = self.station.links[0]
        self.systems = {settings.system: settings for settings in systems}
        self.bodies = Bodies(self.link.send)
        self.now = now
        self.main = self.station.system
        self.injection = NO_FAULT
        self.traffic = Traffic()
        self.out: list[tuple[ChannelAddress, bytes]] = []
        self.cycles = 0
        """How many have been played."""
        self._senders = {system: Sender(self.station.rssp, system) for system in self.systems}
        self._aligner = Aligner(self.link, self._senders[self.main], Receiver(self.link.rssp, self.link.period_ms))
        self._channels_by_source: dict[tuple[Address, tuple[str, int]], tuple[SystemId, ChannelAddress]] = {}
        for system in self.systems:
            for channel in self._channels_of(system):
                self._channels_by_source[channel.local, channel.source] = system, channel
        self._recent_frames: deque[Rsd] = deque(maxlen=4 * _LAG_CYCLES)
        self.clock = CycleClock(self.station.period_ms / 1000, counter, now, None)
        self._next_cycle = counter
        self.restart(counter)

    @property
    def deadline(self) -> float:
        return self.clock.began(self._next_cycle)

    @property
    def cycle(self) -> int:
        """The last that was played."""
        return self._next_cycle - 1

    def restart(self, counter: int, sequence: int | None = None) -> None:
        """Forget all, and go on from this counter in the next cycle. The sequence follows it, unless it is given."""
        self.clock = CycleClock(self.clock.period_s, counter, self.deadline, None)
        self._next_cycle = counter
        self._sequence_offset = 0 if sequence is None else sequence - counter
        self._echo = NO_ECHO
        self._echo_at = NEVER
        self._rsd_pause = RsdPause(self.link, self.station.period_ms)
        self._awaits_ssr = False
        self._sent_at: dict[int, float] = {}
        """When each of our sequences first left."""
        self._built: dict[int, tuple[dict[SystemId, bytes], tuple[int, int]]] = {}

    def checkpoint(self) -> Callable[[], None]:
        """Return a function that restarts with the counter and sequence that the present ones will have run on to."""
        clock = self.clock
        offset = self._sequence_offset

        def restart() -> None:
            cycle = clock.cycle(self.deadline)
            self.restart(cycle, cycle + offset)

        return restart

    def advance(self, now: float) -> None:
        """Send the cycle's frames, if a new cycle has begun."""
        self.now = now
        cycle = self.clock.cycle(now)
        if cycle < self._next_cycle:
            return
        self._next_cycle = cycle + 1
        self.cycles += 1
        self._built[cycle] = self._build_frames(cycle)
        self._built.pop(cycle - _REMEMBERED_CYCLES, None)
        injection = self.injection
        for network in injection.networks:
            carried = injection.frame_of(cycle, network)
            if carried not in self._built:
                continue
            datagrams, sequences = self._built[carried]
            for system, datagram in datagrams.items():
                channels = self._channels_of(system, (network,))
                if system is self.main:
                    channels = self._rsd_pause.open_channels(now, channels)
                self._transmit(channels * injection.copies, datagram, altered=injection is not NO_FAULT)
            self.traffic.sent.append(SentPacket(now, sequences))
            self._sent_at.setdefault(sequences[0], now)
        while len(self._sent_at) > _REMEMBERED_SEQUENCES:
            del self._sent_at[next(iter(self._sent_at))]

    def receive(self, now: float, local: Address, source: tuple[str, int], data: bytes) -> bool:
        """Record a datagram, and answer any SSE. Returns whether it brought a new packet of the neighbour's main."""
        self.now = now
        traffic = self.traffic
        system, channel = by_source(self._channels_by_source, local, source) or (None, None)
        limit = MAX_DATAGRAMS if channel else MAX_STRAY_DATAGRAMS
        if len(traffic.datagrams) >= limit:
            return False
        traffic.datagrams.append(RecordedDatagram(now, False, source, local, data, channel))
        if channel is None:
            return False
        number = len(traffic.datagrams)
        packets_before = len(traffic.packets)
        with suppress(Rejection):
            for frame in parse(data):
                check_addresses(frame, self.link.rssp.address, self.station.rssp.address)
                if isinstance(frame, Rsd):
                    self._take_rsd(number, channel, frame)
                elif isinstance(frame, Ssr):
                    traffic.answers.append((number, frame))
                    self._awaits_ssr = False
                elif system is self.main:
                    self._answer(channel, frame)
        return len(traffic.packets) > packets_before

    def send(self, datagram: bytes, system: SystemId | None = None, altered: bool = True) -> None:
        """Send one frame more, from the main unless another system is named."""
        self._transmit(self._channels_of(system or self.main), datagram, altered)

    def ask(self, request: Transmit) -> None:
        """Send the SSE of a core that listens beside the player. While none is answered, RSDs pause now and then."""
        self.send(request.datagram, altered=False)
        self._awaits_ssr = True
        for channel in request.channels:
            self._rsd_pause.note_attempt(self.now, channel.system)

    def sender(self) -> Sender:
        return self._senders[self.main]

    def _channels_of(self, system: SystemId, networks: Iterable[Network] = Network) -> list[ChannelAddress]:
        return [channel for channel in self.systems[system].links[0].channels if channel.network in networks]

    def _sequence(self, cycle: int) -> int:
        return sequence_of_cycle(cycle + self._sequence_offset)

    def _build_frames(self, cycle: int) -> tuple[dict[SystemId, bytes], tuple[int, int]]:
        """Build each system's datagram, the main's first. The sequences are those of `SentPacket`."""
        link = self.link
        injection = self.injection
        sequence = self._sequence(cycle)
        echo = sequence_at_receipt = NO_ECHO
        if self.now - self._echo_at < link.timeout_ms / 1000:
            echo = self._echo
            sequence_at_receipt = self._sequence(self.clock.cycle(self._echo_at))
        sound_header = Header(
            interface_type=link.send.profile.interface_type,
            source=self.station.id,
            target=link.id,
            data_version=link.data_version,
            sequence=sequence,
            period_ms=self.station.period_ms,
            peer_sequence=echo,
            sequence_at_receipt=sequence_at_receipt,
            protocol_version=link.protocol_version,
        )
        header = injection.header(sound_header)
        body = self.bodies.safe if injection.body is None else injection.body
        packet = injection.packet(build_packet(header, body))
        roles = {self.main: Role.MAIN}
        if injection.standby_sends:
            roles |= {system: injection.standby_role for system in self.systems if system is not self.main}
        datagrams = {}
        for system, role in roles.items():
            frame = self._senders[system].rsd(link.rssp.address, injection.counter(cycle), role, packet)
            datagrams[system] = injection.datagram(build(injection.frame(frame)))
        return datagrams, (header.sequence, sequence)

    def _transmit(self, channels: Iterable[ChannelAddress], datagram: bytes, altered: bool) -> None:
        for channel in channels:
            self.out.append((channel, datagram))
            self.traffic.datagrams.append(
                RecordedDatagram(self.now, True, channel.local, channel.remote, datagram, channel, altered)
            )

    def _take_rsd(self, number: int, channel: ChannelAddress, frame: Rsd) -> None:
        """Note a new packet of the main, and echo it from now on. Raises `Rejection` if it has no header."""
        if frame.role is not Role.MAIN or frame in self._recent_frames:
            return
        self._recent_frames.append(frame)
        header = read_header(frame.data)
        is_recent = self.now - self._echo_at < _LAG_CYCLES * self.link.period_ms / 1000
        if is_recent and 0 < cycles_between(header.sequence, self._echo) <= _LAG_CYCLES:
            return
        echo_sent_at = self._sent_at.get(header.peer_sequence)
        self.traffic.packets.append(ReceivedPacket(self.now, number, frame, header, echo_sent_at))
        if echo_sent_at is not None and not self._awaits_ssr:
            self._rsd_pause.note_success(channel.system)
        is_repeated = is_recent and header.sequence == self._echo
        if 0 < header.sequence <= MAX_SEQUENCE and not is_repeated:
            self._echo = header.sequence
            self._echo_at = self.now

    def _answer(self, channel: ChannelAddress, sse: Sse) -> None:
        injection = self.injection
        self.traffic.requests.append((self.now, sse))
        if injection.answer is None or channel.network not in injection.networks:
            return
        for event in self._aligner.answer(self.now, self.clock, Role.MAIN, channel, sse):
            if isinstance(event, Transmit):
                ssr = injection.answer(event.datagram)
                self._transmit(self._channels_of(self.main, injection.networks), ssr, altered=ssr != event.datagram)
                self.traffic.answered_at.append(self.now)
                self._rsd_pause.note_attempt(self.now, channel.system)
