"""One link: what is sent to a neighbour, and which of its packets are believed and for how long."""

from collections import Counter, deque

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.alignment import Aligner
from cbtc_ci_link.link.delay import DelayMeter, Echo, check_sequence, is_blind
from cbtc_ci_link.link.far_main import FarMain
from cbtc_ci_link.link.inspection import Inspector
from cbtc_ci_link.link.local import Local
from cbtc_ci_link.link.outputs import EventName, LinkState, Sent, Update
from cbtc_ci_link.link.paths import Channel
from cbtc_ci_link.link.settings import LinkSettings
from cbtc_ci_link.link.supervision import Supervision
from cbtc_ci_link.messages.codec import Codec, Decoded, Encoded
from cbtc_ci_link.messages.packet import Header, build_packet, fold
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.codes import ahead
from cbtc_ci_link.rssp.frames import Frame, Role, Rsd, Sse, Ssr, SystemId, build, check_addresses, parse
from cbtc_ci_link.rssp.receiver import Receiver, Verdict
from cbtc_ci_link.rssp.running_crc import RunningCrc

_SLOWEST_PERIOD = 1.0


class Link:
    def __init__(self, settings: LinkSettings, local: Local) -> None:
        self.settings = settings
        self.name = settings.name
        self.channels = [Channel(route) for route in settings.routes]
        self.receiver = Receiver(settings.rssp, settings.period_ms)
        self.aligner = Aligner(local, settings.rssp.address, self.receiver, self.channels)
        self.far_main = FarMain(settings.period_ms / 1000)
        self.supervision = Supervision(settings, local, self.channels, self.far_main)
        self.rejected: Counter[Reason] = Counter()
        self.accepted = 0
        self.delay: float | None = None
        self.deadline = NEVER
        """Nothing needs `review` before this time."""

        self._local = local
        self._timeout = settings.timeout_ms / 1000
        self._inspector = Inspector(settings, local.settings.id)
        self._echo = Echo(local, self._timeout)
        self._meter = DelayMeter(local, self._timeout)
        self._diagnosis = self.supervision.diagnosis
        self._good: deque[int] = deque(maxlen=self.receiver.tolerance + 1)
        self._crc = RunningCrc()
        self._parsed: dict[SystemId, tuple[bytes | None, list[Frame]]] = dict.fromkeys(SystemId, (None, []))
        """The last datagram from each of the neighbour's systems: the other network brings the same bytes."""

        self.safe_sent = self.sent = Codec(settings.send).safe
        self.safe_received = self.received = self._inspector.codec.safe.state
        self.valid_until: float | None = None

    @property
    def state(self) -> LinkState:
        return LinkState.SAFE if self.valid_until is None else LinkState.UP

    def cycle(self, now: float, cycle: int, content: Encoded | None) -> None:
        """Send this cycle's packet, the same bytes on every channel (6.3.1, 7.2.1). No content means the safe side."""
        local, settings = self._local, self.settings
        content = content or self.safe_sent
        if content.body != self.sent.body:
            self.sent = content
            local.out.sent.append(Sent(self.name, content.state))
        peer_sequence, at_receipt = self._echo.fields(now)
        header = Header(
            settings.send.profile.interface_type,
            local.settings.id,
            settings.id,
            settings.data_version,
            fold(cycle),
            local.settings.period_ms,
            peer_sequence,
            at_receipt,
            settings.protocol_version,
        )
        packet = build_packet(header, content.body)
        datagram = build(local.sender.rsd(settings.rssp.address, cycle, local.role, packet, self._crc))
        for channel in self.channels:
            local.out.datagrams.append((channel, datagram))
        if self.aligner.postponed:
            self.aligner.ask(now)
        self._publish(cycle)

    def receive(self, now: float, channel: Channel, datagram: bytes) -> None:
        channel.received += 1
        system = channel.route.system
        last, frames = self._parsed[system]
        copy = datagram == last
        if not copy:
            frames = self._parse(now, channel, datagram)
        for frame in frames:
            if not isinstance(frame, Rsd):
                self._align(now, channel, frame)
                continue
            channel.role = frame.role
            if frame.role is Role.STANDBY:  # 6.3.2
                if not copy:
                    self.far_main.stands_by(now, system, frame.counter)
                self._alive(now, channel)
            elif self.far_main.claims_main(now, channel, frame):
                self._from_main(now, channel, frame)
        if now >= self.deadline or self.far_main.waiting:
            self.review(now)

    def review(self, now: float) -> None:
        """Act on whatever time has decided, and work out when it next can."""
        if now >= self.far_main.deadline:
            waiting = self.far_main.take_over(now)
            self._local.out.tell(EventName.FAR_MAIN_CHANGED, neighbour=self.name, far_system=self.far_main.system)
            for channel, frame in waiting.items():
                self._from_main(now, channel, frame)
        if self.valid_until is not None and (now >= self.valid_until or self._two_mains(now)):  # 7.2.5, 8.7
            self.valid_until, self.delay, self.received = None, None, self.safe_received
            self._publish(self._local.clock.cycle(now))
            self._local.out.tell(EventName.LINK_SAFE, neighbour=self.name, detail=self.supervision.why_safe(now))
        self.deadline = min(self.supervision.review(now, self.state), self.far_main.deadline)
        if self.valid_until is not None:
            self.deadline = min(self.deadline, self.valid_until)

    def reject(self, now: float, channel: Channel | None, rejection: Rejection) -> None:
        self.rejected[rejection.reason] += 1
        self.supervision.rejected(now, channel, rejection)
        self.deadline = min(self.deadline, now + self._local.clock.period)

    def _parse(self, now: float, channel: Channel, datagram: bytes) -> list[Frame]:
        try:
            frames = parse(datagram)
            for frame in frames:
                check_addresses(frame, self.settings.rssp.address, self._local.settings.rssp.address)
        except Rejection as rejection:
            self.reject(now, channel, rejection)
            return []
        self._parsed[channel.route.system] = datagram, frames
        return frames

    def _align(self, now: float, channel: Channel, frame: Sse | Ssr) -> None:
        if isinstance(frame, Sse):
            self._diagnosis.was_asked(now)
            self.aligner.answer(now, frame)
        elif channel.route.system is self.far_main.system and (sse := self.receiver.answered(now, frame)):
            self._diagnosis.exchanged(sse, frame)

    def _from_main(self, now: float, channel: Channel, frame: Rsd) -> None:
        try:
            verdict = self.receiver.check(frame)
        except Rejection as rejection:
            self._diagnosis.unverified(frame)
            self.reject(now, channel, rejection)
            self.aligner.ask(now)
            return
        if verdict is Verdict.COPY:
            newer = channel.counter is None or ahead(frame.counter, channel.counter) > 0
            if not (newer and frame.counter in self._good):
                return
        else:
            if verdict is Verdict.ALIGNED:
                self._realigned(now, frame)
            try:
                self._accept(now, frame)
            except Rejection as rejection:
                self.reject(now, channel, rejection)
                return
            self._good.appendleft(frame.counter)
        channel.counter = frame.counter
        self._alive(now, channel)

    def _realigned(self, now: float, frame: Rsd) -> None:
        self._meter.doubt(now)
        self._good.clear()
        for channel in self.channels:
            channel.counter = None
        self._local.out.tell(EventName.ALIGNED, neighbour=self.name, counter=frame.counter)

    def _accept(self, now: float, frame: Rsd) -> None:
        """Raises `Rejection` if any check fails, and then no part of the packet is used (8.3)."""
        header = self._inspector.open(frame.data)
        check_sequence(header)
        blind = is_blind(header)
        delay = None if blind else self._measure(now, header, frame.counter)
        content = self._inspector.content()
        period = header.period_ms / 1000
        self.accepted += 1
        self._echo.sequence, self._echo.time = header.sequence, now
        if period <= _SLOWEST_PERIOD:
            self.far_main.period = period
        if self.supervision.accepted(now, blind, content.illegal):
            self.deadline = now
        if delay is not None and not self._two_mains(now):  # 7.2.4
            self.delay = delay
            self._use(now, content, now + self._timeout - (delay - period if delay > period else 0.0))

    def _measure(self, now: float, header: Header, counter: int) -> float | None:
        try:
            return self._meter.measure(now, header, counter, self.receiver.proof)
        except Rejection:
            # Two ends that each echo a stale packet reject each other until TTimeOut. Starting afresh ends that.
            self._echo.time = NEVER
            raise
        finally:
            if self._meter.wants_proof:
                self.aligner.ask(now)

    def _use(self, now: float, content: Decoded, valid_until: float) -> None:
        was_safe = self.valid_until is None
        self.valid_until = valid_until
        if valid_until < self.deadline:
            self.deadline = valid_until
        if was_safe or content.state is not self.received:
            self.received = content.state
            self._publish(self._local.clock.cycle(now))
        if was_safe:
            self._local.out.tell(EventName.LINK_UP, neighbour=self.name)
            self.deadline = now

    def _two_mains(self, now: float) -> bool:
        return self.far_main.dual_since is not None and self.far_main.dual_for(now) >= self._timeout

    def _alive(self, now: float, channel: Channel) -> None:
        channel.heard = now
        if not channel.up:
            self.deadline = now

    def _publish(self, cycle: int) -> None:
        self._local.out.updates.append(Update(self.name, self.state, cycle, self.valid_until, self.received))
