"""Plays a capture into the kernel's own receiving side, to see what a daemon would have made of it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cbtc_ci_link.kernel.link.clock import NEVER, OVERDUE_PERIODS, CycleClock
from cbtc_ci_link.kernel.link.events import Accepted, Asked, Event, LinkState, Sent, Stray, Transmit, Update
from cbtc_ci_link.kernel.link.reception import Reception
from cbtc_ci_link.kernel.link.settings import ChannelAddress, LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.packet import cycles_between, read_header
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import MASK, advance
from cbtc_ci_link.kernel.rssp.connection import Receiver, Sender
from cbtc_ci_link.kernel.rssp.frames import Frame, Identity, Role, Rsd, Sse, Ssr
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.notices import EventName, Notices
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.health.system_health import SystemHealth
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.layers import Udp

Entry = dict[str, Any]

_TOLD_AS_EVENTS = (AlarmName.CHANNEL_DOWN,)
_LONG_SILENCE_S = 60


def assume_alignment(receiver: Receiver, sender: Identity, now: float, frame: Rsd) -> None:
    """Give `receiver` the SSR that would have come just before `frame`. That proves nothing: for captures only."""
    before = advance(frame.signature() ^ sender.sid, -1)
    receiver.asked(now, Sse(frame.target, frame.source, frame.counter, 0), now)
    answer = sender.sid ^ before ^ sender.dataver
    receiver.answered(now, Ssr(frame.source, frame.target, (frame.counter - 1) & MASK, frame.counter, answer))


def _why_unknown() -> str:
    return tr("the neighbour's datagrams arrive, but the capture cut them short, so the link may well have been up")


class Replay:
    """One link of one of our systems. Its counter and role are taken from the frames that it sent."""

    def __init__(self, system: SystemSettings, settings: LinkSettings) -> None:
        self.system = system.system
        self.settings = settings
        self.reception = Reception(settings, system, Sender(system.rssp, system.system))
        self.asked_at = NEVER
        """The system's newest SSE, as far ahead as the capture has been read."""
        self.started = False
        self._alone = replace(system, twin=(), links=(settings,))
        self._clock = CycleClock(system.period_ms / 1000, 0, 0.0, None)
        self._notices = Notices()
        self._wants_alignment = True
        self._sent_counter: int | None = None
        self._accepted_at = self._cut_at = NEVER
        self._state = self.reception.update(0).receive
        self._entries: list[Entry] = []

    @property
    def deadline(self) -> float:
        return min(self.reception.deadline, self._health.deadline)

    def outbound(self, now: float, frame: Frame) -> None:
        self._start(now)
        if isinstance(frame, Sse):
            self.reception.receiver.asked(now, frame, now)
        elif isinstance(frame, Rsd) and self._sent_counter != frame.counter:
            self._health.situation.role = frame.role
            with suppress(Rejection):
                self._clock = replace(self._clock, base_cycle=read_header(frame.data).sequence, base_time=now)
                self._sent_counter = frame.counter

    def inbound(self, now: float, route: ChannelAddress, datagram: bytes, sound: Rsd | None) -> str | None:
        """`sound` is the datagram's RSD if its code is right. Returns why the datagram was rejected, if it was."""
        self._start(now)
        if sound and sound.role is Role.MAIN:
            self._fill_in(now, sound)
        # As a standby, so that it answers no SSE: the answers that count are the captured ones.
        rejected = self._take(now, self.reception.receive(now, self._clock, Role.STANDBY, route, datagram))
        return "{reason}: {subject}: expected {expected}, received {received}".format(**rejected) if rejected else None

    def stray(self, now: float, udp: Udp) -> None:
        self._start(now)
        self._take(now, [Stray(udp.target, udp.source, udp.data)])

    def cut(self, now: float) -> None:
        """A datagram arrived that the capture does not hold whole."""
        self._start(now)
        self._cut_at = now

    def ending(self, now: float) -> dict[str, Any]:
        health = self.health
        ending = {
            "state": health.state,
            "diagnosis": sentence(health.why_safe(now)) if health.state is LinkState.SAFE else None,
            "accepted": health.accepted,
            "rejected": dict(health.rejected),
        }
        if self._cannot_tell(now):
            return ending | {"state": "unknown", "diagnosis": _why_unknown(), "channels_down": []}
        down = (alarm.channel for alarm in self.health.alarms.active if alarm.alarm is AlarmName.CHANNEL_DOWN)
        return ending | {"channels_down": list(down)}

    def _cannot_tell(self, now: float) -> bool:
        return self._cut_at > self._accepted_at and now - self._cut_at < self.settings.timeout_ms / 1000

    def run_until(self, now: float) -> Iterator[Entry]:
        """What happened up to then."""
        while self.started and (due := self.deadline) <= now:
            self._take(due, self.reception.advance(due, self._clock))
            if self.reception.valid_until is None and min(now - due, due - self._accepted_at) > _LONG_SILENCE_S:
                self._health.deadline = self.health.deadline = now  # Nothing more can happen in a long silence.
        entries, self._entries = self._entries, []
        yield from entries

    def _start(self, now: float) -> None:
        if not self.started:
            self.started = True
            self._health = SystemHealth(now, self._alone, Role.MAIN, self._notices)
            self.health = self._health.links[self.settings.name]

    def _fill_in(self, now: float, frame: Rsd) -> None:
        """Stand in for what the capture lacks: an alignment from before it began, or our own direction."""
        if self._wants_alignment and now - self.asked_at > TOLERANCE_S:
            self._wants_alignment = False
            # While packets get through, what asked for an SSR was a stray frame, which must not turn the alignment.
            overdue = now - self._accepted_at > OVERDUE_PERIODS * self.settings.period_ms / 1000
            if self.reception.valid_until is None or overdue:
                assume_alignment(self.reception.receiver, self.settings.rssp, now, frame)
        if self._sent_counter is None:
            with suppress(Rejection):
                if not (header := read_header(frame.data)).has_no_echo:
                    period_ms = min(header.period_ms, self.settings.period_ms)
                    held_s = cycles_between(header.sequence_at_receipt, header.sequence) * period_ms / 1000
                    self._clock = replace(self._clock, base_cycle=header.peer_sequence, base_time=now - held_s)

    def _take(self, now: float, events: list[Event]) -> dict[str, object] | None:
        """Returns the first rejection's fields."""
        where, states = {"time": now, "system": self.system}, []
        for event in events:
            if isinstance(event, Update):
                if event.receive is not self._state:
                    self._state = event.receive
                    states.append({**where, "state": event.receive})
            elif not isinstance(event, Transmit | Sent):
                self._health.observe(now, event)
                self._wants_alignment |= isinstance(event, Asked)
                self._accepted_at = now if isinstance(event, Accepted) else self._accepted_at
        if now >= self._health.deadline:
            self._health.review(now, now)
        rejected = next((fields for name, fields in self._notices if name is EventName.REJECTED), None)
        for name, fields in self._notices:
            if name is not EventName.REJECTED and fields.get("alarm") not in _TOLD_AS_EVENTS:
                doubt = {"detail": _why_unknown()} if "detail" in fields and self._cannot_tell(now) else {}
                self._entries.append({**where, "event": name, **fields, **doubt})
        self._entries += states
        self._notices.clear()
        return rejected
