"""Plays a capture into the daemon's own link, to see what it would have made of it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.alarms import AlarmName
from cbtc_ci_link.link.alignment import Aligner
from cbtc_ci_link.link.delay import is_blind
from cbtc_ci_link.link.link import Link
from cbtc_ci_link.link.local import RECENT, Local
from cbtc_ci_link.link.outputs import EventName
from cbtc_ci_link.link.paths import Channel
from cbtc_ci_link.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.messages.packet import cycles_between, read_header
from cbtc_ci_link.rejection import Rejection
from cbtc_ci_link.rssp.codes import MASK, advance
from cbtc_ci_link.rssp.frames import Frame, Identity, Role, Rsd, Sse, Ssr
from cbtc_ci_link.rssp.receiver import TOLERANCE_MS, Receiver

Entry = dict[str, Any]

_TOLD_AS_EVENTS = (AlarmName.CHANNEL_DOWN,)


def assume_alignment(receiver: Receiver, sender: Identity, now: float, frame: Rsd) -> None:
    """Give `receiver` the SSR that would have come just before `frame`. That proves nothing: for captures only."""
    before = advance(frame.signature() ^ sender.sid, -1)
    receiver.asked(now, Sse(frame.target, frame.source, frame.counter, 0))
    answer = sender.sid ^ before ^ sender.dataver
    receiver.answered(now, Ssr(frame.source, frame.target, (frame.counter - 1) & MASK, frame.counter, answer))


class _Mute(Aligner):
    """The SSEs that count are the captured ones."""

    wants = True

    def ask(self, now: float) -> None:
        self.wants = True

    def answer(self, now: float, sse: Sse) -> None:
        pass


class Replay:
    """One link of one of our systems. Its counter and role are taken from the frames that it sent."""

    def __init__(self, system: SystemSettings, settings: LinkSettings) -> None:
        self.system = system.system
        self.local = Local(replace(system, twin=()))
        self.link = Link(settings, self.local)
        self.asked_at = NEVER
        """The system's newest SSE, as far ahead as the capture has been read."""
        self.started = False
        self._aligner = self.link.aligner = _Mute(self.local, settings.rssp.address, self.link.receiver, ())
        self._sent: tuple[int, float] | None = None
        self._accepted_at = NEVER
        self._entries: list[Entry] = []

    def outbound(self, now: float, frame: Frame) -> None:
        self._start(now)
        if isinstance(frame, Sse):
            self.link.receiver.asked(now, frame)
        elif isinstance(frame, Rsd) and (self._sent is None or self._sent[0] != frame.counter):
            self.local.role = frame.role
            with suppress(Rejection):
                self.local.clock.set(read_header(frame.data).sequence, now)
                self._sent = frame.counter, now

    def inbound(self, now: float, channel: Channel, datagram: bytes, sound: Rsd | None) -> str | None:
        """`sound` is the datagram's RSD if its code is right. Returns why the datagram was rejected, if it was."""
        self._start(now)
        link = self.link
        if sound and sound.role is Role.MAIN:
            self._fill_in(now, sound)
        accepted = link.accepted
        link.receive(now, channel, datagram)
        if link.accepted != accepted:
            self._accepted_at = now
        rejected = [fields for name, fields in self.local.out.events if name is EventName.REJECTED]
        self._collect(now)
        return (
            "{reason}: {subject}: expected {expected}, received {received}".format(**rejected[0]) if rejected else None
        )

    def run_until(self, now: float) -> Iterator[Entry]:
        """What happened up to then."""
        while self.started and (due := self.link.deadline) <= now:
            self.link.review(due)
            self._collect(due)
            if self.link.valid_until is None and now - due > 60 and due - self._accepted_at > 60:
                self.link.deadline = now  # Nothing more can happen in a long silence.
        entries, self._entries = self._entries, []
        yield from entries

    def _start(self, now: float) -> None:
        if not self.started:
            self.started = True
            self.local.started = self.link.deadline = now

    def _fill_in(self, now: float, frame: Rsd) -> None:
        """Stand in for what the capture lacks: an alignment from before it began, or our own direction."""
        link = self.link
        if self._aligner.wants and now - self.asked_at > TOLERANCE_MS / 1000:
            self._aligner.wants = False
            # While packets get through, what asked for an SSR was a stray frame, which must not turn the alignment.
            if link.valid_until is None or now - self._accepted_at > RECENT * link.far_main.period:
                assume_alignment(link.receiver, link.settings.rssp, now, frame)
        if self._sent is None:
            with suppress(Rejection):
                if not is_blind(header := read_header(frame.data)):
                    held = cycles_between(header.sequence_at_receipt, header.sequence) * header.period_ms / 1000
                    self.local.clock.set(header.peer_sequence, now - held)

    def _collect(self, now: float) -> None:
        out = self.local.out
        where = {"time": now, "system": self.system}
        for name, fields in out.events:
            if name is not EventName.REJECTED and fields.get("alarm") not in _TOLD_AS_EVENTS:
                self._entries.append({**where, "event": name, **fields})
        self._entries += [{**where, "state": update.receive} for update in out.updates]
        out.clear()
