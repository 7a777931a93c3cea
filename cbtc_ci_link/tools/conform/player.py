"""Plays both systems of a station on one link, soundly or as a `Conduct` says.

It echoes whatever the neighbour's main sends, right or wrong, so that a fault in one direction does not hide the other.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from cbtc_ci_link.kernel.link.clock import NEVER, CycleClock
from cbtc_ci_link.kernel.link.events import Transmit
from cbtc_ci_link.kernel.link.reception import Aligner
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
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Sse, SystemId, build, check_addresses, parse
from cbtc_ci_link.tools.conform.bodies import Bodies
from cbtc_ci_link.tools.conform.conduct import SOUND
from cbtc_ci_link.tools.conform.traffic import MOST_DATAGRAMS, MOST_STRAYS, Datagram, Packet, Sent, Traffic

_REMEMBERED_CYCLES = 128
_LAG_CYCLES = 8
"""A packet that is so far behind the newest came by the slower network. One further behind follows a restart."""


class Player:
    def __init__(self, systems: Sequence[SystemSettings], now: float, counter: int) -> None:
        """Each of `systems` has just the link to the neighbour under test."""
        self.station, self.link = systems[0], systems[0].links[0]
        self.systems = {settings.system: settings for settings in systems}
        self.bodies = Bodies(self.link.send)
        self.now = now
        self.main = self.station.system
        self.conduct = SOUND
        self.traffic = Traffic()
        self.out: list[tuple[ChannelAddress, bytes]] = []
        self.cycles = 0
        """How many have been played."""
        self._senders = {system: Sender(self.station.rssp, system) for system in self.systems}
        self._aligner = Aligner(self.link, self._senders[self.main], Receiver(self.link.rssp, self.link.period_ms))
        self._routes = {
            (route.local, route.source[:]): (system, route) for system in self.systems for route in self._of(system)
        }
        self._heard: deque[Rsd] = deque(maxlen=4 * _LAG_CYCLES)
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
        self._next_cycle, self._sequence_lead = counter, 0 if sequence is None else sequence - counter
        self._echo, self._echo_at = NO_ECHO, NEVER
        self._sent_at: dict[int, float] = {}
        self._made: dict[int, tuple[dict[SystemId, bytes], tuple[int, int]]] = {}

    def way_back(self) -> Callable[[], None]:
        """Call the result to restart with the counter and sequence that the present ones will have run on to."""
        clock, lead = self.clock, self._sequence_lead
        return lambda: self.restart(cycle := clock.cycle(self.deadline), cycle + lead)

    def advance(self, now: float) -> None:
        self.now = now
        if (cycle := self.clock.cycle(now)) < self._next_cycle:
            return
        self._next_cycle, conduct = cycle + 1, self.conduct
        self.cycles += 1
        self._made[cycle] = self._make(cycle)
        self._made.pop(cycle - _REMEMBERED_CYCLES, None)
        for network in conduct.networks:
            carried = conduct.frame_of(cycle, network)
            if carried not in self._made:
                continue
            datagrams, sequences = self._made[carried]
            for system, datagram in datagrams.items():
                self._transmit(self._of(system, (network,)) * conduct.copies, datagram, conduct is not SOUND)
            self.traffic.sent.append(Sent(now, sequences))
            self._sent_at.setdefault(sequences[0], now)

    def receive(self, now: float, local: Address, source: tuple[str, int], data: bytes) -> bool:
        """Returns whether it brought a new packet of the neighbour's main."""
        self.now, traffic = now, self.traffic
        system, route = by_source(self._routes, local, source) or (None, None)
        if len(traffic.datagrams) >= (MOST_DATAGRAMS if route else MOST_STRAYS):
            return False
        traffic.datagrams.append(Datagram(now, False, source, local, data, route))
        number, packets = len(traffic.datagrams), len(traffic.packets)
        with suppress(Rejection):
            for frame in parse(data) if route else ():
                check_addresses(frame, self.link.rssp.address, self.station.rssp.address)
                if isinstance(frame, Rsd):
                    self._take(number, frame)
                elif not isinstance(frame, Sse):
                    traffic.answers.append((number, frame))
                elif route and system is self.main:
                    self._answer(route, frame)
        return len(traffic.packets) > packets

    def send(self, datagram: bytes, system: SystemId | None = None, altered: bool = True) -> None:
        """One frame more, from the main unless another system is named."""
        self._transmit(self._of(system or self.main), datagram, altered)

    def sender(self) -> Sender:
        return self._senders[self.main]

    def _of(self, system: SystemId, networks: Iterable[Network] = Network) -> list[ChannelAddress]:
        return [route for route in self.systems[system].links[0].channels if route.network in networks]

    def _sequence(self, cycle: int) -> int:
        return sequence_of_cycle(cycle + self._sequence_lead)

    def _make(self, cycle: int) -> tuple[dict[SystemId, bytes], tuple[int, int]]:
        """Each system's datagram, the main's first."""
        link, conduct, sequence = self.link, self.conduct, self._sequence(cycle)
        echo = NO_ECHO, NO_ECHO
        if self.now - self._echo_at < link.timeout_ms / 1000:
            echo = self._echo, self._sequence(self.clock.cycle(self._echo_at))
        addressing = link.send.profile.interface_type, self.station.id, link.id, link.data_version
        header = conduct.header(Header(*addressing, sequence, self.station.period_ms, *echo, link.protocol_version))
        packet = conduct.packet(build_packet(header, self.bodies.safe if conduct.body is None else conduct.body))
        roles = {self.main: Role.MAIN}
        roles |= {system: Role.STANDBY for system in self.systems if system is not self.main and conduct.standby_sends}
        datagrams = {}
        for system, role in roles.items():
            frame = self._senders[system].rsd(link.rssp.address, conduct.counter(cycle), role, packet)
            datagrams[system] = conduct.datagram(build(conduct.frame(frame)))
        return datagrams, (header.sequence, sequence)

    def _transmit(self, routes: Iterable[ChannelAddress], datagram: bytes, altered: bool) -> None:
        for route in routes:
            self.out.append((route, datagram))
            self.traffic.datagrams.append(Datagram(self.now, True, route.local, route.remote, datagram, route, altered))

    def _take(self, number: int, frame: Rsd) -> None:
        """Raises `Rejection` if there is no header."""
        if frame.role is not Role.MAIN or frame in self._heard:
            return
        self._heard.append(frame)
        header = read_header(frame.data)
        is_recent = self.now - self._echo_at < _LAG_CYCLES * self.link.period_ms / 1000
        if is_recent and 0 < cycles_between(header.sequence, self._echo) <= _LAG_CYCLES:
            return
        self.traffic.packets.append(Packet(self.now, number, frame, header, self._sent_at.get(header.peer_sequence)))
        if 0 < header.sequence <= MAX_SEQUENCE and not (is_recent and header.sequence == self._echo):
            self._echo, self._echo_at = header.sequence, self.now

    def _answer(self, route: ChannelAddress, sse: Sse) -> None:
        conduct = self.conduct
        self.traffic.requests.append((self.now, sse))
        if conduct.answer is None or route.network not in conduct.networks:
            return
        for event in self._aligner.answer(self.now, self.clock, Role.MAIN, route, sse):
            if isinstance(event, Transmit):
                ssr = conduct.answer(event.datagram)
                self._transmit(self._of(self.main, conduct.networks), ssr, ssr != event.datagram)
                self.traffic.answered_at.append(self.now)
