"""Plays a capture into the daemon's own core, to see what a daemon would have made of it.

The core is driven as the daemon drives it: `begin`, `receive` for each datagram, `advance` at each deadline, and `out`
after each call. It differs in one way: what our system sent is in the capture, so the core runs no cycles of its own,
and its datagrams are dropped. Its counter, its role and its SSEs are set from the captured frames instead.

A core begins with its link safe, but a capture may begin with the link up. So what the core says of the link counts
only once the capture has shown how that stands, and the core's coming up is then no event.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from cbtc_ci_link.kernel.link.clock import NEVER, OVERDUE_PERIODS
from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.link.settings import Address, LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.messages.packet import Header, cycles_between, read_header
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import MASK, advance
from cbtc_ci_link.kernel.rssp.connection import Receiver
from cbtc_ci_link.kernel.rssp.frames import Frame, Identity, Role, Rsd, Sse, Ssr, SystemId
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.notices import EventName
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.history import CaptureHistory, LinkReporter
from cbtc_ci_link.tools.capture.summary import LinkEnding, TimelineEntry

_UNREACHABLE_CYCLE = 2**62
"""A core sends from its first cycle on. No captured counter gets as far as this one."""
_LONG_SILENCE_S = 60
_REJECTION = "{reason}: {subject}: expected {expected}, received {received}"


class ReceivedState(NamedTuple):
    """The neighbour's state that the interlocking would have had from this time on."""

    time: float
    state: State


def assume_alignment(receiver: Receiver, sender: Identity, now: float, frame: Rsd) -> None:
    """Give `receiver` the SSR that would have come just before `frame`. That proves nothing: for captures only."""
    timestamp_before = advance(frame.signature() ^ sender.sid, -1)
    receiver.asked(now, Sse(frame.target, frame.source, frame.counter, 0), now)
    answer = sender.sid ^ timestamp_before ^ sender.dataver
    receiver.answered(now, Ssr(frame.source, frame.target, (frame.counter - 1) & MASK, frame.counter, answer))


def header_of(frame: Rsd) -> Header | None:
    """The header of the packet that a frame carries, if it is long enough for one."""
    try:
        return read_header(frame.data)
    except Rejection:
        return None


class LinkReplay:
    """One link of one of our systems, in a core of its own. That begins with the link's first datagram."""

    def __init__(self, system: SystemSettings, settings: LinkSettings, history: CaptureHistory | None = None) -> None:
        self.system = system.system
        self.settings = settings
        self.asked_at = NEVER
        """When the system sent its newest SSE, as far ahead as the capture has been read."""
        self._system_settings = replace(system, twin=(), links=(settings,))
        self.is_counting = True
        """Whether the datagrams that come now count for `ending`."""
        self._accepted_in_all = 0
        self._rejected: Counter[str] = Counter()
        self._history = history
        self.forget()

    def forget(self) -> None:
        """Start afresh, as at the beginning of a capture."""
        self.has_begun = False
        self.reporter: LinkReporter | None = None
        """If there is a history to fill, once the link has begun."""
        self.received: State | None = None
        """The neighbour's state as the interlocking would have it now. None until the capture has shown that."""
        self._core = Core(self._system_settings, lambda: _UNREACHABLE_CYCLE)
        self._reception = self._core.kernel.links[0].reception
        self._safe_side = self._reception.update(0).receive
        self._unsure_until = NEVER
        """Until then a channel that is heard for the first time may have been up before the capture began."""
        self._sent_counter: int | None = None
        self._needs_alignment = True
        self._accepted_at = NEVER
        self._cut_at = NEVER
        self._accepted = self._sse_sent = 0
        """The counts of the core when its outputs were last emptied."""
        self._happened: list[TimelineEntry | ReceivedState] = []

    @property
    def deadline(self) -> float:
        """Nothing needs `run_until` before this time."""
        return self._core.deadline

    @property
    def far_main(self) -> SystemId | None:
        """The neighbour's system that is followed."""
        return self._health.far_main if self.has_begun else None

    def note_sent(self, now: float, frame: Frame) -> None:
        """Take a frame that our system sent."""
        self._begin(now)
        if isinstance(frame, Sse):
            self._reception.receiver.asked(now, frame, now)
        elif isinstance(frame, Rsd) and frame.counter != self._sent_counter:
            self._core.health.situation.role = frame.role
            header = header_of(frame)
            if header:
                self._set_cycle(header.sequence, began=now)
                self._sent_counter = frame.counter
            self._learn_if_safe(now, frame)

    def report_sent(self, now: float, frame: Rsd) -> None:
        """Tell the history of a frame that our system sent, which the decoder has found sound."""
        if self.reporter:
            self.reporter.note_sent(now, frame)
            self._empty_outputs(now)

    def note_cut(self, now: float) -> None:
        """Note that a datagram arrived which the capture does not hold whole."""
        self._begin(now)
        self._cut_at = now

    def receive(
        self, now: float, local: Address, source: Address, datagram: bytes, verified: Rsd | None = None
    ) -> str | None:
        """Take a datagram that came to our system. Returns why it was rejected, if it was.

        `verified` is the datagram's RSD, if the decoder has found its safety code right.
        """
        self._begin(now)
        if verified and verified.role is Role.MAIN:
            self._learn_if_safe(now, verified)
            self._align_if_needed(now, verified)
            if self._sent_counter is None:
                self._take_cycle_from_echo(now, verified)
        self._core.receive(now, local, source, datagram)
        return self._empty_outputs(now)

    def run_until(self, now: float) -> list[TimelineEntry | ReceivedState]:
        """Do all that is due, and return what has happened since the last call."""
        while self.has_begun and self.deadline <= now:
            due = self.deadline
            self._core.advance(due)
            self._empty_outputs(due)
            is_long_silence = min(now - due, due - self._accepted_at) > _LONG_SILENCE_S
            if is_long_silence and self._reception.valid_until is None:
                # Nothing more can happen, and reviewing every cycle of a silence of days would take minutes.
                self._core.health.deadline = self._health.deadline = now
        happened, self._happened = self._happened, []
        return happened

    def ending(self, now: float) -> LinkEnding:
        """How the link stands. Its `valid_until` is a steady time."""
        health = self._health
        ending = LinkEnding(
            state=health.state,
            diagnosis=None,
            accepted=self._accepted_in_all,
            rejected=dict(self._rejected),
            channels_down=[],
            valid_until=self._reception.valid_until,
        )
        if self._is_hidden_by_cuts(now):
            ending.state = "unknown"
            ending.diagnosis = _why_unknown()
            return ending
        if health.state is LinkState.SAFE:
            ending.diagnosis = sentence(health.why_safe(now))
        for alarm in health.alarms.active:
            if alarm.alarm is AlarmName.CHANNEL_DOWN and alarm.channel:
                ending.channels_down.append(alarm.channel)
        return ending

    def _begin(self, now: float) -> None:
        if self.has_begun:
            return
        self.has_begun = True
        self._core.begin(now)
        self._health = self._core.health.links[self.settings.name]
        self._set_cycle(0, began=0.0)
        self._unsure_until = self._settled_at = now + self.settings.timeout_ms / 1000
        if self._history:
            self.reporter = LinkReporter(self._history, self.system, self.settings, self._health)

    def _learn_if_safe(self, now: float, frame: Rsd) -> None:
        """A packet without an echo shows that the link is not up (7.2.3, 7.2.4)."""
        header = header_of(frame) if self.received is None else None
        if header and header.has_no_echo:
            self._unsure_until = NEVER
            self._take_state(now, self._safe_side)

    def _take_state(self, now: float, state: State) -> None:
        if state is not self.received:
            self.received = state
            self._happened.append(ReceivedState(now, state))

    def _is_only_catching_up(self, now: float, event: EventName) -> bool:
        """Whether an event may only be the core finding out how the link already stood."""
        if event is EventName.CHANNEL_UP:
            return now < self._unsure_until
        if event is EventName.ALIGNED:
            return self.received is None and now - self.asked_at > TOLERANCE_S
        return self.received is None and event in (EventName.LINK_UP, EventName.FAR_MAIN_CHANGED)

    def _set_cycle(self, cycle: int, began: float) -> None:
        kernel = self._core.kernel
        kernel.clock = replace(kernel.clock, base_cycle=cycle, base_time=began)

    def _align_if_needed(self, now: float, frame: Rsd) -> None:
        """Stand in for an alignment that the capture lacks, such as one from before it began."""
        is_in_the_capture = now - self.asked_at <= TOLERANCE_S
        if not self._needs_alignment or is_in_the_capture:
            return
        self._needs_alignment = False
        # While packets get through, what asked for an SSR was a stray frame, which must not turn the alignment.
        is_overdue = now - self._accepted_at > OVERDUE_PERIODS * self.settings.period_ms / 1000
        if self._reception.valid_until is None or is_overdue:
            assume_alignment(self._reception.receiver, self.settings.rssp, now, frame)

    def _take_cycle_from_echo(self, now: float, frame: Rsd) -> None:
        """Stand in for our own direction, where the capture lacks it. The neighbour's echo is taken to be on time."""
        header = header_of(frame)
        if header is None or header.has_no_echo:
            return
        period_ms = min(header.period_ms, self.settings.period_ms)
        held_s = cycles_between(header.sequence_at_receipt, header.sequence) * period_ms / 1000
        self._set_cycle(header.peer_sequence, began=now - held_s)

    def _empty_outputs(self, now: float) -> str | None:
        """Keep what the core has put out for the timeline. Returns the first rejection, which is no part of that."""
        if self._health.accepted > self._accepted:
            if self.is_counting:
                self._accepted_in_all += self._health.accepted - self._accepted
            self._accepted = self._health.accepted
            self._accepted_at = now
        if self._health.sse_sent > self._sse_sent:
            self._sse_sent = self._health.sse_sent
            self._needs_alignment = True
        out = self._core.out
        rejection = None
        if self.received is None and now >= self._unsure_until:  # Nothing from before the capture is valid any more.
            self._take_state(now, self._safe_side)
        for name, fields in out.events:
            if name is EventName.REJECTED:
                if self.is_counting:
                    self._rejected[str(fields["reason"])] += 1
                rejection = rejection or _REJECTION.format(**fields)
            elif self._is_only_catching_up(now, name):
                continue
            elif fields.get("alarm") != AlarmName.CHANNEL_DOWN:  # It has an event of its own.
                entry = {"time": now, "system": self.system, "event": name, **fields}
                if "detail" in fields and self._is_hidden_by_cuts(now):
                    entry["detail"] = _why_unknown()
                self._happened.append(entry)
        for update in out.updates:
            self._take_state(now, update.receive)
        if self.reporter:
            is_hidden = self._health.state is LinkState.SAFE and self._is_hidden_by_cuts(now)
            is_known = self.received is not None and not is_hidden
            self.reporter.note_outputs(now, out, is_known, is_settled=now >= self._settled_at)
        out.clear()
        return rejection

    def _is_hidden_by_cuts(self, now: float) -> bool:
        """Whether the link's state cannot be told, because the capture cut its newest datagrams short."""
        return self._cut_at > self._accepted_at and now - self._cut_at < self.settings.timeout_ms / 1000


def _why_unknown() -> str:
    return tr("the neighbour's datagrams arrive, but the capture cut them short, so the link may well have been up")
