"""The receiving direction of a link: which of a neighbour's packets are believed, and for how long."""

from math import inf

from cbtc_ci_link.kernel.link import NEVER
from cbtc_ci_link.kernel.link.alignment import Aligner
from cbtc_ci_link.kernel.link.clock import CycleClock
from cbtc_ci_link.kernel.link.delay import check_sequence, delay_s, read_echo
from cbtc_ci_link.kernel.link.echo import EchoProof
from cbtc_ci_link.kernel.link.events import (
    Accepted,
    Aligned,
    Copied,
    Event,
    FarMainChanged,
    LinkChanged,
    LinkState,
    Rejected,
    StandbyHeard,
    Update,
)
from cbtc_ci_link.kernel.link.far_main import FarMain
from cbtc_ci_link.kernel.link.inspection import Inspector
from cbtc_ci_link.kernel.link.settings import LinkSettings, Route, SystemSettings
from cbtc_ci_link.kernel.messages.packet import NO_ECHO, Header, cycles_between, fold, peek_sequence
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Sse, check_addresses, parse
from cbtc_ci_link.kernel.rssp.receiver import MOST_TICKS, Receiver, Verdict
from cbtc_ci_link.kernel.rssp.sender import Sender

_SLOWEST_PERIOD_MS = 1000


class Reception:
    def __init__(self, settings: LinkSettings, station: SystemSettings, sender: Sender) -> None:
        self.receiver = Receiver(settings.rssp, settings.period_ms)
        self.valid_until: float | None = None
        self.deadline = inf
        """Nothing needs `advance` before this time."""
        self.withheld = False
        """Whether no data may be used, however good."""
        self.echo_proof = EchoProof()
        self._settings = settings
        self._own_address = station.rssp.address
        self._timeout_s = settings.timeout_ms / 1000
        self._aligner = Aligner(settings, sender, self.receiver)
        self._far_main = FarMain(settings.period_ms / 1000, self._timeout_s)
        self._inspector = Inspector(settings, station.id)
        self._content = self._inspector.safe_side
        self._sequence, self._accepted_at = 0, NEVER
        self._last: tuple[bytes | None, int | None] = None, None
        """A standby's RSD, or a good one and its counter: the other network is about to bring the same bytes."""

    def update(self, cycle: int) -> Update:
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
        """The last accepted packet's sequence, and ours when it came (7.2.3)."""
        timed_out = now - self._accepted_at >= self._timeout_s
        # Two mains share one counter. The one that we do not follow would take our echo for a sign that it is heard.
        if timed_out or self._far_main.has_lasting_rival(now):
            return NO_ECHO, NO_ECHO
        return self._sequence, fold(clock.cycle(self._accepted_at))

    def receive(self, now: float, clock: CycleClock, role: Role, route: Route, datagram: bytes) -> list[Event]:
        last, counter = self._last
        if datagram == last:
            return [StandbyHeard(route) if counter is None else Copied(route, counter)]
        try:
            frames = parse(datagram)
            for frame in frames:
                check_addresses(frame, self._settings.rssp.address, self._own_address)
        except Rejection as rejection:
            return [Rejected(route, rejection, None)]
        events: list[Event] = []
        for frame in frames:
            if isinstance(frame, Rsd):
                events += self._take_data(now, clock, route, frame)
            elif isinstance(frame, Sse):
                events += self._aligner.answer(now, clock, role, route, frame)
            else:
                events += self._aligner.take_answer(now, route, frame)
        if len(frames) == 1 and isinstance(frame, Rsd):
            if frame.role is Role.STANDBY:
                self._last = datagram, None
            elif self.receiver.has_had(frame):
                self._last = datagram, frame.counter
        return events

    def advance(self, now: float, clock: CycleClock) -> list[Event]:
        """Act on whatever time has decided."""
        events: list[Event] = []
        if now >= self._far_main.takes_over_at:
            waiting = self._far_main.take_over(now)
            events.append(FarMainChanged(next(iter(waiting))))
            for route, frame in waiting.items():
                events += self._from_main(now, clock, route, frame)
        if self.valid_until is not None and (now >= self.valid_until or self._barred(now)):  # 7.2.5, 8.7
            events += [self.give_up(clock.cycle(now)), LinkChanged(self._settings.name, LinkState.SAFE)]
        self.deadline = min(self._far_main.takes_over_at, inf if self.valid_until is None else self.valid_until)
        return events

    def give_up(self, cycle: int) -> Update:
        self.valid_until = None
        self._content = self._inspector.safe_side
        self.echo_proof.echo = None
        return self.update(cycle)

    def _barred(self, now: float) -> bool:
        return self.withheld or self._far_main.has_lasting_rival(now)

    def _take_data(self, now: float, clock: CycleClock, route: Route, frame: Rsd) -> list[Event]:
        far_main, of_this_link = self._far_main, frame.data.startswith(self._inspector.addressing)
        if frame.role is Role.STANDBY:  # 6.3.2
            events = far_main.stands_by(now, route, frame) if of_this_link else []
            events.append(StandbyHeard(route))
        else:
            events = far_main.claims_main(now, route, frame) if of_this_link else []
            if frame.system is far_main.followed or not of_this_link:
                events += self._from_main(now, clock, route, frame)
        return events + self.advance(now, clock) if far_main.waiting else events

    def _from_main(self, now: float, clock: CycleClock, route: Route, frame: Rsd) -> list[Event]:
        if self.receiver.has_had(frame):
            return [Copied(route, frame.counter)]
        # The counter may tick faster than the sequence, so it is the sequence that says how many cycles have passed.
        cycles = self.receiver.tolerance_cycles
        in_time = 0 <= cycles_between(self._sequence, peek_sequence(frame.data)) <= cycles
        try:
            verdict, timestamp = self.receiver.judge(now, frame, MOST_TICKS if in_time else cycles)
        except Rejection as rejection:
            return [Rejected(route, rejection, frame), *self._aligner.ask(now, clock, route)]
        if verdict is Verdict.UNUSED:
            return []
        events: list[Event] = []
        try:
            header = self._inspector.header(frame.data)
            self.receiver.follow(now, frame, verdict, timestamp)
            if verdict is Verdict.ALIGNED:
                events.append(Aligned(route, frame.counter))
            events += self._accept(now, clock, route, frame, header)
        except Rejection as rejection:
            events.append(Rejected(route, rejection, frame))
        return events

    def _accept(self, now: float, clock: CycleClock, route: Route, frame: Rsd, header: Header) -> list[Event]:
        """Raises `Rejection` if any check fails, and then no part of the packet is used (8.3)."""
        content = self._inspector.content(header, frame.data)
        check_sequence(header)
        period_s = min(header.period_ms, self._settings.period_ms) / 1000  # A wrong one can only shorten validity.
        try:
            echo = None if header.is_blind else read_echo(now, clock, header)
            delay = None if echo is None else delay_s(now, echo, header, period_s, self._timeout_s)
        except Rejection:
            # Two ends that each echo a stale packet reject each other until TTimeOut. Starting afresh ends that.
            self._accepted_at = NEVER
            raise
        if isinstance(content, Rejection):
            raise content.with_traceback(None)
        self._sequence, self._accepted_at = header.sequence, now
        if self._settings.period_ms <= header.period_ms <= _SLOWEST_PERIOD_MS:
            self._far_main.period_s = header.period_ms / 1000
        if delay is None or self._barred(now):  # 7.2.4
            return [Accepted(route, frame.counter, header, content.illegal, None), *self.advance(now, clock)]
        was_safe = self.valid_until is None
        self.valid_until = now + self._timeout_s - max(0.0, delay - period_s)
        self.deadline = self.valid_until
        self._content = content
        self.echo_proof.received(echo)
        accepted = Accepted(route, frame.counter, header, content.illegal, delay - clock.twin_lead_s(now))
        events: list[Event] = [self.update(clock.cycle(now)), accepted]
        if was_safe:
            events.append(LinkChanged(self._settings.name, LinkState.UP))
        return events
