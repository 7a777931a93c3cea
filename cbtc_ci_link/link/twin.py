"""The station's other system: which of its heartbeats are believed, and what follows for the counter and the links."""

from collections.abc import Sequence
from dataclasses import replace
from zlib import crc32

from cbtc_ci_link.link import NEVER, OVERDUE_PERIODS
from cbtc_ci_link.link.agreement import TRANSITIONS, Agreement, Comparison
from cbtc_ci_link.link.clock import IN_STEP_S, CycleClock
from cbtc_ci_link.link.events import Event, Rejected, Transmit, TwinHeard
from cbtc_ci_link.link.heartbeat import Heartbeat, build_heartbeat, parse_heartbeat
from cbtc_ci_link.link.link import Link
from cbtc_ci_link.link.settings import Route, SystemSettings
from cbtc_ci_link.rejection import Reason, Rejection, Subject
from cbtc_ci_link.rssp.frames import Role

_PROMPT_S = 0.05
"""Only a heartbeat with a shorter round trip says where the twin's cycles begin."""
_OFF_S = IN_STEP_S - _PROMPT_S
"""A standby adopts the main's counter once it is certainly off by this much."""
_MISSED_AFTER_BEATS = 4
"""A twin that is unheard so long after a start or reload is gone. Counted in beats: a stall is no listening."""


class Twin:
    """A heartbeat is believed only if its echo shows a round trip within one period, so a late or replayed one cannot
    move the counter or change a role."""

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

    def serve(self, settings: SystemSettings, links: Sequence[Link]) -> None:
        self._settings, self._links = settings, links
        self._outline = crc32(repr((settings.period_ms, [link.settings.name for link in links])).encode())
        self._fingerprints = tuple(link.fingerprint for link in links)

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
        return [*events, Transmit(self._settings.twin, build_heartbeat(self._beat(now, clock, role)))]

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
        if beat.held_s < 0 or not -_OFF_S < now - sent_at < clock.period_s:
            # It shows that there is a twin, even one that cannot hear us, and that is reason enough for suspicion.
            unheard = self._believed_sent_at == NEVER or self._beats_since_check < _MISSED_AFTER_BEATS
            return clock, self._compare(now, clock, role, beat, believed=False) if unheard else []
        if sent_at <= self._believed_sent_at:
            return clock, [TwinHeard(route, None)]
        self._believed_sent_at = sent_at
        self.main_until = now + OVERDUE_PERIODS * clock.period_s if beat.role is Role.MAIN else NEVER
        events = [TwinHeard(route, beat), *self._compare(now, clock, role, beat, believed=True)]
        if now - sent_at < _PROMPT_S and beat.period_ms == self._settings.period_ms:
            clock = _in_step(now, clock, role, beat, round_trip_s=max(now - sent_at, 0.0))
        return clock, events

    def _beat(self, now: float, clock: CycleClock, role: Role) -> Heartbeat:
        cycle = clock.cycle(now)
        return Heartbeat(
            station=self._settings.id,
            outline=self._outline,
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
        )

    def _read(self, datagram: bytes) -> Heartbeat:
        beat = parse_heartbeat(datagram)
        if beat.system is self._settings.system:
            raise Rejection(Reason.ADDRESS, Subject.HEARTBEAT_SYSTEM, None, beat.system)
        if beat.system is None and (beat.station, beat.outline) == (self._settings.id, self._outline):
            return beat._replace(period_ms=self._settings.period_ms, fingerprints=self._fingerprints)
        return beat

    def _compare(self, now: float, clock: CycleClock, role: Role, beat: Heartbeat, believed: bool) -> list[Event]:
        if role is Role.MAIN:
            differs = Comparison.DIFFERS_AS_MAIN
        elif beat.role is Role.MAIN and not beat.withholding:
            differs = Comparison.DIFFERS_FROM_WORKING_MAIN
        else:
            differs = Comparison.DIFFERS_AS_STANDBY
        theirs, events = set(beat.fingerprints), []
        for link in self._links:
            if link.fingerprint not in theirs:
                events += _compared(now, clock, link, differs)
            elif believed:
                events += _compared(now, clock, link, Comparison.SAME)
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
