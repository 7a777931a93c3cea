"""The twin (另一系), the station's other system: what follows from its heartbeats.

Each system sends a heartbeat in the middle of each cycle. The twin returns the stamp of our last one, and says how long
it kept it. That gives the round trip on our own clock, so a late or replayed heartbeat cannot pass for a new one. One
whose round trip is under a period is fresh. One that is not fresh can raise a suspicion, but never end one.

The counter. A standby takes the main's, so that a switch-over needs no new alignment. Twins that cannot hear each other
drift apart, and would use one value at two different times. So after a minute of that the standby draws a new one.

The station files. Each heartbeat has fingerprints of each link. If they differ, one file is wrong and nobody knows
which. The system that was working as main carries on, and the other withholds that link. `TRANSITIONS` has all cases.

The role. The interlocking gives it, and the twins elect nobody. But a main without a snapshot stands by if its twin is
main. And while the twin may be sending as main, the neighbour's echo may be of its packet, and proves nothing of ours.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from math import inf
from zlib import crc32

from cbtc_ci_link.kernel.link.clock import IN_STEP_S, NEVER, OVERDUE_PERIODS, CycleClock
from cbtc_ci_link.kernel.link.events import Agreement, Event, Rejected, Transmit, TwinHeard
from cbtc_ci_link.kernel.link.heartbeat import (
    COMPARES_LIFETIMES,
    Heartbeat,
    Release,
    build_heartbeat,
    lifetime_fingerprint,
    parse_heartbeat,
)
from cbtc_ci_link.kernel.link.link import Link
from cbtc_ci_link.kernel.link.settings import ChannelAddress, LinkSettings, SystemSettings
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Subject
from cbtc_ci_link.kernel.rssp.frames import Role

_MAX_SYNC_ROUND_TRIP_S = 0.05
"""Only a heartbeat with a shorter round trip says where the twin's cycles begin."""
_MAX_PHASE_ERROR_S = IN_STEP_S - _MAX_SYNC_ROUND_TRIP_S
"""A standby adopts the main's counter once it is certainly off by this much."""
_MISSED_AFTER_BEATS = 4
"""A twin that is unheard so long after a start or reload is gone. Counted in beats: a stall is no listening."""
_DUAL_MAIN_NOTICED_PERIODS = 3
"""Our first packet as main, the twin's next one, and the neighbour's answer each take up to a period."""
_MAX_APART_S = 60.0
"""A standby that has been out of step for so long gives up a counter that it may share with its twin."""


class Comparison(Enum):
    """What a heartbeat, or the lack of any, says of the twin's station file for one link."""

    SAME = auto()
    NO_TWIN = auto()
    DIFFERS_AS_MAIN = auto()
    DIFFERS_AS_STANDBY = auto()
    DIFFERS_FROM_WORKING_MAIN = auto()
    """As standby, beside a main that withholds nothing."""
    LIFETIMES_DIFFER_AND_TWIN_YIELDS = auto()
    """As main, beside a standby that withholds. Either file reads every device rightly, so one may be used."""


TRANSITIONS = {
    (Agreement.UNCHECKED, Comparison.SAME): Agreement.AGREED,
    (Agreement.UNCHECKED, Comparison.NO_TWIN): Agreement.AGREED,
    (Agreement.UNCHECKED, Comparison.DIFFERS_AS_MAIN): Agreement.SUSPECT,
    (Agreement.UNCHECKED, Comparison.DIFFERS_AS_STANDBY): Agreement.SUSPECT,
    (Agreement.UNCHECKED, Comparison.DIFFERS_FROM_WORKING_MAIN): Agreement.SUSPECT,
    (Agreement.UNCHECKED, Comparison.LIFETIMES_DIFFER_AND_TWIN_YIELDS): Agreement.CARRIES_ON,
    (Agreement.AGREED, Comparison.DIFFERS_AS_MAIN): Agreement.CARRIES_ON,
    (Agreement.AGREED, Comparison.DIFFERS_AS_STANDBY): Agreement.SUSPECT,
    (Agreement.AGREED, Comparison.DIFFERS_FROM_WORKING_MAIN): Agreement.SUSPECT,
    (Agreement.AGREED, Comparison.LIFETIMES_DIFFER_AND_TWIN_YIELDS): Agreement.CARRIES_ON,
    (Agreement.CARRIES_ON, Comparison.SAME): Agreement.AGREED,
    (Agreement.CARRIES_ON, Comparison.DIFFERS_FROM_WORKING_MAIN): Agreement.SUSPECT,
    (Agreement.SUSPECT, Comparison.SAME): Agreement.AGREED,
    (Agreement.SUSPECT, Comparison.LIFETIMES_DIFFER_AND_TWIN_YIELDS): Agreement.CARRIES_ON,
}
"""Any other pair leaves the state as it is."""


class Twin:
    """Sends our heartbeats, and takes the twin's."""

    def __init__(self, settings: SystemSettings, links: Sequence[Link], now: float, clock: CycleClock) -> None:
        self.configure(settings, links)
        self.beats_at = now
        self.main_until = NEVER
        """Until when it is known to be main."""
        # A host's clock starts again when the host does. The counter is random, and so makes the stamps of no two runs
        # alike: an echo of an earlier run's cannot pass for a prompt one.
        self._stamp_offset = clock.base_cycle * clock.period_s - now
        self._their_stamp, self._their_stamp_at = 0.0, NEVER
        self._fresh_sent_at = NEVER
        """When the newest fresh heartbeat can have been sent at the earliest."""
        self._release = Release.V0_2
        """Of the twin. Until it is heard, we send what 0.2.0 and all later releases can compare."""
        self.may_be_main(now)

    def configure(self, settings: SystemSettings, links: Sequence[Link]) -> None:
        """Take the settings and links that a start or a reload has brought."""
        self._settings, self._links = settings, links
        self._outline = crc32(repr((settings.period_ms, [link.settings.name for link in links])).encode())
        self._fingerprints = tuple(link.fingerprint for link in links)
        self._lifetimes = tuple(lifetime_fingerprint(settings, link.settings) for link in links)

    def may_be_main(self, now: float) -> None:
        """Note that the twin is main, or may have taken over unnoticed."""
        self._may_be_main_at = now
        self._stood_by_at = inf

    def is_not_main_in(self, clock: CycleClock, cycle: int, link: LinkSettings) -> bool:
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
        """Send a heartbeat if one is due."""
        if now < self.beats_at:
            return []
        # In mid-cycle, so that neither system's own sending is part of the round trip.
        self.beats_at = clock.began(clock.cycle(now + clock.period_s / 2)) + clock.period_s / 2
        self._beats_since_check += 1
        events = []
        if self._beats_since_check == _MISSED_AFTER_BEATS:
            for link in self._links:
                events += _transition(now, clock, link, Comparison.NO_TWIN)
        return [*events, self.heartbeat(now, clock, role)]

    def heartbeat(self, now: float, clock: CycleClock, role: Role) -> Transmit:
        """A heartbeat to send now."""
        return Transmit(self._settings.twin, build_heartbeat(self._beat(now, clock, role)))

    def receive(
        self, now: float, clock: CycleClock, role: Role, channel: ChannelAddress, datagram: bytes
    ) -> tuple[CycleClock, list[Event]]:
        """Take a datagram from the twin. Returns the clock to go on with, which may have the twin's counter."""
        try:
            beat = self._read(datagram)
        except Rejection as rejection:
            return clock, [Rejected(channel, rejection, None)]
        # A restarted twin's stamps may be lower, so an earlier one is echoed once the later ones have stopped.
        if beat.stamp > self._their_stamp or now - self._their_stamp_at >= OVERDUE_PERIODS * clock.period_s:
            self._their_stamp, self._their_stamp_at = beat.stamp, now
        sent_at = beat.echo - self._stamp_offset + beat.held_s
        round_trip_s = now - sent_at
        twin_hears_us = beat.held_s >= 0
        is_fresh = twin_hears_us and -_MAX_PHASE_ERROR_S < round_trip_s < clock.period_s
        if beat.role is Role.MAIN:
            self.may_be_main(now)
            for link in self._links:
                link.reception.echo_proof.reset()
        # A replayed heartbeat from before an upgrade must not stop the comparison of lifetimes.
        is_missed = now - self._fresh_sent_at >= _MISSED_AFTER_BEATS * clock.period_s
        if is_fresh or is_missed or beat.release is Release.CURRENT:
            self._release = beat.release
        if not is_fresh:
            # It shows that there is a twin, even one that cannot hear us, and that is reason enough for suspicion.
            unheard = self._fresh_sent_at == NEVER or self._beats_since_check < _MISSED_AFTER_BEATS
            events = self._compare(now, clock, role, beat, is_fresh=False) if unheard else []
            return clock, events
        if sent_at <= self._fresh_sent_at:  # The other network's copy, or one that was overtaken.
            return clock, [TwinHeard(channel, None)]
        self._fresh_sent_at = sent_at
        self.main_until = now + OVERDUE_PERIODS * clock.period_s if beat.role is Role.MAIN else NEVER
        if beat.role is Role.STANDBY and sent_at > self._may_be_main_at:
            self._stood_by_at = min(self._stood_by_at, now)
        events = [TwinHeard(channel, beat), *self._compare(now, clock, role, beat, is_fresh=True)]
        if round_trip_s < _MAX_SYNC_ROUND_TRIP_S and beat.period_ms == self._settings.period_ms:
            clock = _synchronised(now, clock, role, beat, max(round_trip_s, 0.0))
        return clock, events

    def _beat(self, now: float, clock: CycleClock, role: Role) -> Heartbeat:
        cycle = clock.cycle(now)
        held_s = now - self._their_stamp_at
        hears_twin = held_s < _MISSED_AFTER_BEATS * clock.period_s
        return Heartbeat(
            station=self._settings.id,
            outline=self._outline if self._release is Release.V0_1 else COMPARES_LIFETIMES,
            role=role,
            cycle=cycle,
            phase_s=now - clock.began(cycle),
            stamp=now + self._stamp_offset,
            echo=self._their_stamp,
            held_s=held_s if hears_twin else -1.0,
            links_up=sum(1 << at for at, link in enumerate(self._links) if link.reception.valid_until is not None),
            system=self._settings.system,
            period_ms=self._settings.period_ms,
            withholding=any(link.reception.withheld for link in self._links),
            fingerprints=self._fingerprints,
            lifetimes=self._lifetimes if self._release is Release.CURRENT else (),
        )

    def _read(self, datagram: bytes) -> Heartbeat:
        """Parse a heartbeat. One of release 0.1.0 with our outline is taken to have our fingerprints."""
        beat = parse_heartbeat(datagram)
        if beat.system is self._settings.system:
            raise Rejection(Reason.ADDRESS, Subject.HEARTBEAT_SYSTEM, None, beat.system)
        if beat.release is Release.V0_1 and (beat.station, beat.outline) == (self._settings.id, self._outline):
            return beat._replace(period_ms=self._settings.period_ms, fingerprints=self._fingerprints)
        return beat

    def _compare(self, now: float, clock: CycleClock, role: Role, beat: Heartbeat, is_fresh: bool) -> list[Event]:
        """Hold each link's fingerprints against the twin's."""
        if role is Role.MAIN:
            differs = Comparison.DIFFERS_AS_MAIN
        elif beat.role is Role.MAIN and not beat.withholding:
            differs = Comparison.DIFFERS_FROM_WORKING_MAIN
        else:
            differs = Comparison.DIFFERS_AS_STANDBY
        twin_yields = is_fresh and role is Role.MAIN and beat.role is Role.STANDBY and beat.withholding
        their_fingerprints, their_lifetimes = set(beat.fingerprints), set(beat.lifetimes)
        events = []
        for link, lifetime in zip(self._links, self._lifetimes, strict=True):
            if link.fingerprint not in their_fingerprints:
                comparison = differs
            elif their_lifetimes and lifetime not in their_lifetimes:
                comparison = Comparison.LIFETIMES_DIFFER_AND_TWIN_YIELDS if twin_yields else differs
            elif is_fresh and (their_lifetimes or beat.release is not Release.CURRENT):
                comparison = Comparison.SAME
            else:
                continue
            events += _transition(now, clock, link, comparison)
        return events


def has_drifted_apart(now: float, clock: CycleClock) -> bool:
    """Whether the twins have not been known to be in step for so long that they must not share a counter."""
    return clock.in_step_at is not None and now - clock.in_step_at >= _MAX_APART_S


def _transition(now: float, clock: CycleClock, link: Link, comparison: Comparison) -> list[Event]:
    return link.agree(now, clock, TRANSITIONS.get((link.agreement, comparison), link.agreement))


def _synchronised(now: float, clock: CycleClock, role: Role, beat: Heartbeat, round_trip_s: float) -> CycleClock:
    """Our clock if it is in step with the twin's. If not, a standby takes the main's."""
    # The twin's cycles begin at least `lead_s` before ours, and at most `lead_s + round_trip_s`.
    lead_s = clock.began(beat.cycle) - (now - beat.phase_s)
    if -_MAX_PHASE_ERROR_S - round_trip_s < lead_s < _MAX_PHASE_ERROR_S:
        return replace(clock, in_step_at=now)
    if role is Role.STANDBY and beat.role is Role.MAIN:
        return CycleClock(clock.period_s, beat.cycle, now - beat.phase_s - round_trip_s / 2, in_step_at=now)
    return clock
