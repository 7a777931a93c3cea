"""The station's other system: which of its heartbeats are believed, and what follows from them.

Each system sends a heartbeat in the middle of each cycle. The twin returns the stamp of our last one and says how long
it kept it. That gives the round trip on our own clock, so a late or replayed heartbeat cannot pass for a new one. Only
one whose round trip is under a period is believed. Three things follow from the heartbeats:

- the counter, which a standby takes from the main;
- the agreement of the two station files, link by link;
- whether the twin may be sending as main, in which case the neighbour's echo may be of its packet and not of ours.

A heartbeat that is not believed can only make us more careful: it can raise a suspicion, but never end one.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from zlib import crc32

from cbtc_ci_link.kernel.link import NEVER, OVERDUE_PERIODS
from cbtc_ci_link.kernel.link.agreement import TRANSITIONS, Agreement, Comparison, lifetime_fingerprint
from cbtc_ci_link.kernel.link.clock import IN_STEP_S, CycleClock
from cbtc_ci_link.kernel.link.events import Event, Rejected, Transmit, TwinHeard
from cbtc_ci_link.kernel.link.heartbeat import COMPARES_LIFETIMES, Heartbeat, Release, build_heartbeat, parse_heartbeat
from cbtc_ci_link.kernel.link.link import Link
from cbtc_ci_link.kernel.link.settings import LinkSettings, Route, SystemSettings
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Subject
from cbtc_ci_link.kernel.rssp.frames import Role

_PROMPT_S = 0.05
"""Only a heartbeat with a shorter round trip says where the twin's cycles begin."""
_OFF_S = IN_STEP_S - _PROMPT_S
"""A standby adopts the main's counter once it is certainly off by this much."""
_MISSED_AFTER_BEATS = 4
"""A twin that is unheard so long after a start or reload is gone. Counted in beats: a stall is no listening."""
_DUAL_MAIN_NOTICED_PERIODS = 3
"""Our first packet as main, the twin's next one, and the neighbour's answer each take up to a period."""


class Twin:
    def __init__(self, settings: SystemSettings, links: Sequence[Link], now: float, clock: CycleClock) -> None:
        self.serve(settings, links)
        self.beats_at = now
        self.main_until = NEVER
        """Until when it is known to be main."""
        # A host's clock starts again when the host does. The counter is random, and so makes the stamps of no two runs
        # alike: an echo of an earlier run's cannot pass for a prompt one.
        self._stamp_offset = clock.base_cycle * clock.period_s - now
        self._echo, self._echo_at = 0.0, NEVER
        self._believed_sent_at = NEVER
        self._release = Release.V0_2
        """Of the twin. Until it is heard, we send what 0.2.0 and all later releases can compare."""
        self.may_be_main(now)

    def serve(self, settings: SystemSettings, links: Sequence[Link]) -> None:
        self._settings, self._links = settings, links
        self._outline = crc32(repr((settings.period_ms, [link.settings.name for link in links])).encode())
        self._fingerprints = tuple(link.fingerprint for link in links)
        self._lifetimes = tuple(lifetime_fingerprint(settings, link.settings) for link in links)

    def may_be_main(self, now: float) -> None:
        """Note that the twin is main, or may have taken over unnoticed."""
        self._may_be_main_at = now
        self._stood_by_at = inf

    def sends_no_data(self, clock: CycleClock, cycle: int, link: LinkSettings) -> bool:
        """Whether the neighbour's echo of this cycle can only be of our packet."""
        began = clock.began(cycle)
        if self._stood_by_at < began - clock.twin_lead_s(began):
            return True
        # A silent twin has stopped or is cut off. If it is still main, the neighbour stops echoing after TTimeOut.
        period_s = max(clock.period_s, link.period_ms / 1000)
        return began - self._may_be_main_at >= link.timeout_ms / 1000 + _DUAL_MAIN_NOTICED_PERIODS * period_s

    def check_anew(self, now: float, clock: CycleClock, links: Sequence[Link]) -> list[Event]:
        """Withhold these links until the twin is heard to agree, or is missed."""
        self._beats_since_check = 0
        return [event for link in links for event in link.agree(now, clock, Agreement.UNCHECKED)]

    def advance(self, now: float, clock: CycleClock, role: Role) -> list[Event]:
        if now < self.beats_at:
            return []
        # In mid-cycle, so that neither system's own sending is part of the round trip.
        self.beats_at = clock.began(clock.cycle(now + clock.period_s / 2)) + clock.period_s / 2
        self._beats_since_check += 1
        missed = self._links if self._beats_since_check == _MISSED_AFTER_BEATS else ()
        events = [event for link in missed for event in _compared(now, clock, link, Comparison.NO_TWIN)]
        return [*events, self.heartbeat(now, clock, role)]

    def heartbeat(self, now: float, clock: CycleClock, role: Role) -> Transmit:
        return Transmit(self._settings.twin, build_heartbeat(self._beat(now, clock, role)))

    def receive(
        self, now: float, clock: CycleClock, role: Role, route: Route, datagram: bytes
    ) -> tuple[CycleClock, list[Event]]:
        """Returns the clock to go on with."""
        try:
            beat = self._read(datagram)
        except Rejection as rejection:
            return clock, [Rejected(route, rejection, None)]
        # A restarted twin's stamps may be lower, so an earlier one is echoed once the later ones have stopped.
        if beat.stamp > self._echo or now - self._echo_at >= OVERDUE_PERIODS * clock.period_s:
            self._echo, self._echo_at = beat.stamp, now
        sent_at = beat.echo - self._stamp_offset + beat.held_s
        round_trip_s = now - sent_at
        twin_hears_us = beat.held_s >= 0
        is_fresh = twin_hears_us and -_OFF_S < round_trip_s < clock.period_s
        if beat.role is Role.MAIN:
            self.may_be_main(now)
            for link in self._links:
                link.reception.echo_proof.reset()
        # A replayed heartbeat from before an upgrade must not stop the comparison of lifetimes.
        is_missed = now - self._believed_sent_at >= _MISSED_AFTER_BEATS * clock.period_s
        if is_fresh or is_missed or beat.release is Release.CURRENT:
            self._release = beat.release
        if not is_fresh:
            # It shows that there is a twin, even one that cannot hear us, and that is reason enough for suspicion.
            unheard = self._believed_sent_at == NEVER or self._beats_since_check < _MISSED_AFTER_BEATS
            return clock, self._compare(now, clock, role, beat, believed=False) if unheard else []
        if sent_at <= self._believed_sent_at:
            return clock, [TwinHeard(route, None)]
        self._believed_sent_at = sent_at
        self.main_until = now + OVERDUE_PERIODS * clock.period_s if beat.role is Role.MAIN else NEVER
        if beat.role is Role.STANDBY and sent_at > self._may_be_main_at:
            self._stood_by_at = min(self._stood_by_at, now)
        events = [TwinHeard(route, beat), *self._compare(now, clock, role, beat, believed=True)]
        if round_trip_s < _PROMPT_S and beat.period_ms == self._settings.period_ms:
            clock = _in_step(now, clock, role, beat, max(round_trip_s, 0.0))
        return clock, events

    def _beat(self, now: float, clock: CycleClock, role: Role) -> Heartbeat:
        cycle = clock.cycle(now)
        return Heartbeat(
            station=self._settings.id,
            outline=self._outline if self._release is Release.V0_1 else COMPARES_LIFETIMES,
            role=role,
            cycle=cycle,
            phase_s=now - clock.began(cycle),
            stamp=now + self._stamp_offset,
            echo=self._echo,
            held_s=now - self._echo_at if now - self._echo_at < _MISSED_AFTER_BEATS * clock.period_s else -1.0,
            links_up=sum(1 << at for at, link in enumerate(self._links) if link.reception.valid_until is not None),
            system=self._settings.system,
            period_ms=self._settings.period_ms,
            withholding=any(link.reception.withheld for link in self._links),
            fingerprints=self._fingerprints,
            lifetimes=self._lifetimes if self._release is Release.CURRENT else (),
        )

    def _read(self, datagram: bytes) -> Heartbeat:
        beat = parse_heartbeat(datagram)
        if beat.system is self._settings.system:
            raise Rejection(Reason.ADDRESS, Subject.HEARTBEAT_SYSTEM, None, beat.system)
        if beat.release is Release.V0_1 and (beat.station, beat.outline) == (self._settings.id, self._outline):
            return beat._replace(period_ms=self._settings.period_ms, fingerprints=self._fingerprints)
        return beat

    def _compare(self, now: float, clock: CycleClock, role: Role, beat: Heartbeat, believed: bool) -> list[Event]:
        if role is Role.MAIN:
            differs = Comparison.DIFFERS_AS_MAIN
        elif beat.role is Role.MAIN and not beat.withholding:
            differs = Comparison.DIFFERS_FROM_WORKING_MAIN
        else:
            differs = Comparison.DIFFERS_AS_STANDBY
        twin_yields = believed and role is Role.MAIN and beat.role is Role.STANDBY and beat.withholding
        their_fingerprints, their_lifetimes = set(beat.fingerprints), set(beat.lifetimes)
        events = []
        for link, lifetime in zip(self._links, self._lifetimes, strict=True):
            if link.fingerprint not in their_fingerprints:
                comparison = differs
            elif their_lifetimes and lifetime not in their_lifetimes:
                comparison = Comparison.LIFETIMES_DIFFER_AND_TWIN_YIELDS if twin_yields else differs
            elif believed and (their_lifetimes or beat.release is not Release.CURRENT):
                comparison = Comparison.SAME
            else:
                continue
            events += _compared(now, clock, link, comparison)
        return events


def _compared(now: float, clock: CycleClock, link: Link, comparison: Comparison) -> list[Event]:
    return link.agree(now, clock, TRANSITIONS.get((link.agreement, comparison), link.agreement))


def _in_step(now: float, clock: CycleClock, role: Role, beat: Heartbeat, round_trip_s: float) -> CycleClock:
    # The twin's cycles begin at least `lead_s` before ours, and at most `lead_s + round_trip_s`.
    lead_s = clock.began(beat.cycle) - (now - beat.phase_s)
    if -_OFF_S - round_trip_s < lead_s < _OFF_S:
        return replace(clock, in_step_at=now)
    if role is Role.STANDBY and beat.role is Role.MAIN:
        return CycleClock(clock.period_s, beat.cycle, now - beat.phase_s - round_trip_s / 2, in_step_at=now)
    return clock
