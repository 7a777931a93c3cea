"""The receiving direction of a link: which of a neighbour's packets are used, and for how long.

A datagram goes through these steps, and the first that fails rejects the whole packet (8.3).

1. `rssp.frames` parses its frames, and their addresses are checked.
2. An SSE or an SSR goes to the `Aligner`. A standby's RSD only shows that its channel lives.
3. `FarMain` says whether the RSD is from the system that we follow.
4. `rssp.connection` says whether it is sound, new and in order. If not, the `Aligner` asks for a new alignment.
5. The `PacketChecker` holds its header and its messages against the station file, and decodes them.
6. `echo` works out its delay.

Its values are then valid for TTimeOut, less the delay beyond one period. When the newest values run out, the link is
safe: every value is its safe side (7.2.5, 8.7).
"""

from collections import deque
from math import inf
from struct import pack

from cbtc_ci_link.kernel.link.clock import NEVER, CycleClock
from cbtc_ci_link.kernel.link.echo import EchoProof, check_sequence, delay_s, read_echo
from cbtc_ci_link.kernel.link.events import (
    Accepted,
    Aligned,
    Asked,
    Copied,
    Event,
    FarMainChanged,
    LinkChanged,
    LinkState,
    Rejected,
    StandbyHeard,
    Transmit,
    Update,
    WasAnswered,
    WasAsked,
)
from cbtc_ci_link.kernel.link.far_main import FarMain
from cbtc_ci_link.kernel.link.rsd_pause import RsdPause
from cbtc_ci_link.kernel.link.settings import ChannelAddress, LinkSettings, OnIllegal, SystemSettings
from cbtc_ci_link.kernel.messages.codec import Codec, Decoded
from cbtc_ci_link.kernel.messages.errors import BadCode, Illegal
from cbtc_ci_link.kernel.messages.packet import (
    NO_ECHO,
    Header,
    cycles_between,
    peek_sequence,
    read_body,
    read_header,
    sequence_of_cycle,
)
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Subject
from cbtc_ci_link.kernel.rssp import MAX_TICKS
from cbtc_ci_link.kernel.rssp.connection import Receiver, Sender, Verdict
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Sse, Ssr, build, check_addresses, parse

_SLOWEST_PERIOD_MS = 1000
_COPY_PERIODS = 0.8
"""The same SSE a cycle later is a new request, from a neighbour that restarted. This leaves room for jitter."""


class Aligner:
    """Sends our SSEs, takes their answers, and answers the neighbour's."""

    def __init__(self, settings: LinkSettings, sender: Sender, receiver: Receiver) -> None:
        self._settings = settings
        self._sender = sender
        self._receiver = receiver
        self._asked_in_cycle: int | None = None
        self._answered: deque[tuple[Sse, float]] = deque(maxlen=16)

    def ask(self, now: float, clock: CycleClock, channel: ChannelAddress) -> list[Event]:
        """Send an SSE, unless this cycle has had one."""
        cycle = clock.cycle(now)
        if cycle == self._asked_in_cycle:
            return []
        self._asked_in_cycle = cycle
        sse = self._sender.sse(self._settings.rssp.address, cycle)
        # A twin with the same counter may have sent the same bytes at the start of its cycle.
        has_twin = clock.in_step_at is not None
        not_before = clock.began(cycle) - clock.twin_lead_s(now) if has_twin else now
        self._receiver.asked(now, sse, not_before)
        return [Transmit(self._settings.channels, build(sse)), Asked(channel)]

    def take_answer(self, now: float, channel: ChannelAddress, ssr: Ssr) -> list[Event]:
        sse = self._receiver.answered(now, ssr)
        return [WasAnswered(channel, sse, ssr)] if sse else []

    def answer(self, now: float, clock: CycleClock, role: Role, channel: ChannelAddress, sse: Sse) -> list[Event]:
        """Answer an SSE at once if we are main, but only one of its copies."""
        since = now - _COPY_PERIODS * min(clock.period_s, self._settings.period_ms / 1000)
        is_copy = any(seen == sse and seen_at > since for seen, seen_at in self._answered)
        if role is not Role.MAIN or is_copy:
            return [WasAsked(channel, answered=False)]
        self._answered.append((sse, now))
        ssr = self._sender.ssr(sse, clock.cycle(now))
        return [Transmit(self._settings.channels, build(ssr)), WasAsked(channel, answered=True)]


class PacketChecker:
    """Checks and decodes packets by the station file. A body that is the same as the last is not decoded again."""

    def __init__(self, settings: LinkSettings, station_id: int) -> None:
        self._settings = settings
        self._station_id = station_id
        self._profile = settings.receive.profile
        self._codec = Codec(settings.receive)
        self._body: bytes | None = None
        self.safe_side = Decoded(self._codec.safe.state, (), {})
        self._content: Decoded | Rejection = self.safe_side
        self.addressing = pack(">HII", self._profile.interface_type, settings.id, station_id)
        """How every packet of this link starts. Other links may have the same RSSP-I constants, but never this."""

    def header(self, packet: bytes) -> Header:
        """Parse a packet's header. Raises `Rejection` unless the packet is of this link."""
        header = read_header(packet)
        interface_type = self._profile.interface_type
        if header.interface_type != interface_type:
            raise Rejection(Reason.INTERFACE_TYPE, Subject.INTERFACE_TYPE, interface_type, header.interface_type)
        if header.source != self._settings.id:
            raise Rejection(Reason.STATION_ID, Subject.SOURCE_ID, self._settings.id, header.source)
        if header.target != self._station_id:
            raise Rejection(Reason.STATION_ID, Subject.TARGET_ID, self._station_id, header.target)
        return header

    def content(self, header: Header, packet: bytes) -> Decoded | Rejection:
        """Decode a packet's body.

        Raises `Rejection` for a wrong version or length. One for a wrong layout or value is returned instead, because
        the packet's age is checked before those.
        """
        ours = self._settings
        if header.data_version != ours.data_version:
            raise Rejection(Reason.DATA_VERSION, Subject.DATA_VERSION, ours.data_version, header.data_version)
        if header.protocol_version != ours.protocol_version:
            raise Rejection(
                Reason.PROTOCOL_VERSION, Subject.PROTOCOL_VERSION, ours.protocol_version, header.protocol_version
            )
        body = read_body(packet)
        if body != self._body:
            self._body, self._content = body, self._decode(body)
        return self._content

    def _decode(self, body: bytes) -> Decoded | Rejection:
        try:
            decoded = self._codec.decode(body)
        except Rejection as rejection:
            if rejection.reason is Reason.LENGTH:
                raise
            return rejection
        if self._settings.on_illegal is OnIllegal.DISCARD:
            for illegal in decoded.illegal:
                if not (self._profile.tolerates_illegal and _only_its_aspect(illegal)):
                    return Rejection(Reason.ILLEGAL_VALUE, Subject.DEVICE_VALUE, None, illegal)
        return decoded


def _only_its_aspect(illegal: Illegal) -> bool:
    """Whether only the aspect is illegal. In CTCS-2 that reads as a failed lamp, and costs no packet (7.4.3.3)."""
    return all(isinstance(fault, BadCode) and fault.field.name == "aspect" for fault in illegal.faults)


class Reception:
    """What one link receives."""

    def __init__(self, settings: LinkSettings, station: SystemSettings, sender: Sender) -> None:
        self.receiver = Receiver(settings.rssp, settings.period_ms)
        self.valid_until: float | None = None
        self.deadline = inf
        """Nothing needs `advance` before this time."""
        self.withheld = False
        """Whether no data may be used, however good."""
        self.echo_proof = EchoProof()
        self.rsd_pause = RsdPause(settings, station.period_ms)
        self._settings = settings
        self._own_address = station.rssp.address
        self._timeout_s = settings.timeout_ms / 1000
        self._aligner = Aligner(settings, sender, self.receiver)
        self._far_main = FarMain(settings.period_ms / 1000, self._timeout_s)
        self._checker = PacketChecker(settings, station.id)
        self._content = self._checker.safe_side
        self._sequence, self._accepted_at = 0, NEVER
        """Of the last accepted packet."""
        self._last: tuple[bytes | None, int | None] = None, None
        """A standby's RSD, or a good one and its counter: the other network is about to bring the same bytes."""

    def update(self, cycle: int) -> Update:
        """The neighbour's state as it is now, for the interlocking."""
        return Update(
            neighbour=self._settings.name,
            state=LinkState.SAFE if self.valid_until is None else LinkState.UP,
            cycle=cycle,
            valid_until=self.valid_until,
            receive=self._content.state,
            echo=self.echo_proof.echo,
            substituted=self._content.substituted,
        )

    def echo(self, now: float, clock: CycleClock) -> tuple[int, int]:
        """What our next packet echoes: the last accepted packet's sequence, and ours when it came (7.2.3)."""
        timed_out = now - self._accepted_at >= self._timeout_s
        # Two mains share one counter. The one that we do not follow would take our echo for a sign that it is heard.
        if timed_out or self._far_main.has_lasting_dual_main(now):
            return NO_ECHO, NO_ECHO
        return self._sequence, sequence_of_cycle(clock.cycle(self._accepted_at))

    def receive(
        self, now: float, clock: CycleClock, role: Role, channel: ChannelAddress, datagram: bytes
    ) -> list[Event]:
        """Take a datagram from one of the link's channels."""
        last, counter = self._last
        if datagram == last:
            return [StandbyHeard(channel) if counter is None else Copied(channel, counter)]
        try:
            frames = parse(datagram)
            for frame in frames:
                check_addresses(frame, self._settings.rssp.address, self._own_address)
        except Rejection as rejection:
            return [Rejected(channel, rejection, None)]
        events: list[Event] = []
        for frame in frames:
            if isinstance(frame, Rsd):
                events += self._take_data(now, clock, channel, frame)
            elif isinstance(frame, Sse):
                self.rsd_pause.note_attempt(now, channel.system)
                events += self._aligner.answer(now, clock, role, channel, frame)
            else:
                events += self._aligner.take_answer(now, channel, frame)
        if len(frames) == 1 and isinstance(frame, Rsd):
            if frame.role is Role.STANDBY:
                self._last = datagram, None
            elif self.receiver.is_duplicate(frame):
                self._last = datagram, frame.counter
        return events

    def advance(self, now: float, clock: CycleClock) -> list[Event]:
        """Follow another far main, or go safe, if the time has come."""
        events: list[Event] = []
        if now >= self._far_main.takes_over_at:
            waiting = self._far_main.take_over(now)
            events.append(FarMainChanged(next(iter(waiting))))
            for channel, frame in waiting.items():
                events += self._from_main(now, clock, channel, frame)
        self.deadline = self._far_main.takes_over_at
        if self.valid_until is None:
            return events
        if now >= self.valid_until or self._may_not_be_used(now):  # 7.2.5, 8.7
            events += [self.go_safe(clock.cycle(now)), LinkChanged(self._settings.name, LinkState.SAFE)]
        else:
            self.deadline = min(self.deadline, self.valid_until)
        return events

    def go_safe(self, cycle: int) -> Update:
        """Put every value on its safe side."""
        self.valid_until = None
        self._content = self._checker.safe_side
        self.echo_proof.echo = None
        return self.update(cycle)

    def _may_not_be_used(self, now: float) -> bool:
        return self.withheld or self._far_main.has_lasting_dual_main(now)

    def _take_data(self, now: float, clock: CycleClock, channel: ChannelAddress, frame: Rsd) -> list[Event]:
        far_main = self._far_main
        # A frame of another link says nothing of this neighbour's roles. It goes on only to be rejected.
        of_this_link = frame.data.startswith(self._checker.addressing)
        if frame.role is Role.STANDBY:  # 6.3.2
            events = far_main.note_standby(now, channel, frame) if of_this_link else []
            events.append(StandbyHeard(channel))
        else:
            events = far_main.note_main(now, channel, frame) if of_this_link else []
            if frame.system is far_main.followed or not of_this_link:
                events += self._from_main(now, clock, channel, frame)
        if far_main.waiting:
            events += self.advance(now, clock)
        return events

    def _from_main(self, now: float, clock: CycleClock, channel: ChannelAddress, frame: Rsd) -> list[Event]:
        """Judge an RSD of the main that we follow."""
        if self.receiver.is_duplicate(frame):
            return [Copied(channel, frame.counter)]
        # The counter may tick faster than the sequence, so it is the sequence that says how many cycles have passed.
        cycles = self.receiver.tolerance_cycles
        sequence_follows = 0 <= cycles_between(self._sequence, peek_sequence(frame.data)) <= cycles
        max_ticks = MAX_TICKS if sequence_follows else cycles
        try:
            verdict, timestamp = self.receiver.judge(now, frame, max_ticks)
        except Rejection as rejection:
            self.rsd_pause.note_attempt(now, channel.system)
            return [Rejected(channel, rejection, frame), *self._aligner.ask(now, clock, channel)]
        if verdict is Verdict.UNUSED:
            return []
        events: list[Event] = []
        try:
            header = self._checker.header(frame.data)
            self.receiver.follow(now, frame, verdict, timestamp)
            if verdict is Verdict.ALIGNED:
                events.append(Aligned(channel, frame.counter))
            events += self._accept(now, clock, channel, frame, header)
        except Rejection as rejection:
            events.append(Rejected(channel, rejection, frame))
        return events

    def _accept(
        self, now: float, clock: CycleClock, channel: ChannelAddress, frame: Rsd, header: Header
    ) -> list[Event]:
        """Use a packet that RSSP-I has passed. Raises `Rejection` if a check fails, and then no part is used (8.3)."""
        content = self._checker.content(header, frame.data)
        check_sequence(header)
        period_s = min(header.period_ms, self._settings.period_ms) / 1000  # A wrong one can only shorten validity.
        try:
            echo = None if header.has_no_echo else read_echo(now, clock, header)
            delay = None if echo is None else delay_s(now, echo, header, period_s, self._timeout_s)
        except Rejection:
            # Two ends that each echo a stale packet reject each other until TTimeOut. Starting afresh ends that.
            self._accepted_at = NEVER
            raise
        if isinstance(content, Rejection):
            raise content.with_traceback(None)
        self._sequence, self._accepted_at = header.sequence, now
        if echo is not None:
            self.rsd_pause.note_success(channel.system)
        if self._settings.period_ms <= header.period_ms <= _SLOWEST_PERIOD_MS:
            self._far_main.period_s = header.period_ms / 1000
        if delay is None or self._may_not_be_used(now):  # 7.2.4
            return [Accepted(channel, frame.counter, header, content.illegal, None), *self.advance(now, clock)]
        was_safe = self.valid_until is None
        excess_delay_s = max(0.0, delay - period_s)
        self.valid_until = now + self._timeout_s - excess_delay_s
        self.deadline = self.valid_until
        self._content = content
        self.echo_proof.received(echo)
        accepted = Accepted(channel, frame.counter, header, content.illegal, delay - clock.twin_lead_s(now))
        events: list[Event] = [self.update(clock.cycle(now)), accepted]
        if was_safe:
            events.append(LinkChanged(self._settings.name, LinkState.UP))
        return events
