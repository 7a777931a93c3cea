"""The station's other system: its role, its links, and keeping one counter between the two."""

from collections.abc import Sequence
from zlib import crc32

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.alarms import Alarm, AlarmName
from cbtc_ci_link.link.heartbeat import Heartbeat, build_heartbeat, parse_heartbeat
from cbtc_ci_link.link.link import Link
from cbtc_ci_link.link.local import IN_STEP, RECENT, Local
from cbtc_ci_link.link.outputs import EventName, LinkState
from cbtc_ci_link.link.paths import Path
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.frames import Role

_OFF = 0.01
"""A standby adopts the main's counter once it is certainly off by this many seconds."""
_SETTLING = 4
"""Periods for which the twins may differ about a link, as they do while it comes up."""


class Twin:
    """A heartbeat is believed only if its echo shows a round trip within one period, so a late or replayed one cannot
    move the counter or change a role."""

    def __init__(self, local: Local, links: Sequence[Link]) -> None:
        settings = local.settings
        self.paths = [Path(route) for route in settings.twin]
        self.timeout = min(link.settings.timeout_ms for link in links) / 1000
        self.role: Role | None = None
        self.heard = NEVER
        self._local = local
        self._links = links
        self._fingerprint = crc32(repr((settings.period_ms, [link.name for link in links])).encode())
        self._links_up = 0
        self._echo, self._echo_at = 0.0, NEVER
        self._believed = NEVER
        self._differs_at = NEVER
        self._both_main_since: float | None = None
        self._lacking_since: dict[str, float] = {}

    def is_up(self, now: float) -> bool:
        return now - self.heard < self.timeout

    def is_main(self, now: float) -> bool:
        return self.role is Role.MAIN and now - self.heard < RECENT * self._local.clock.period

    def beat(self, now: float, cycle: int) -> None:
        local = self._local
        links_up = sum(1 << index for index, link in enumerate(self._links) if link.state is LinkState.UP)
        held = now - self._echo_at if now - self._echo_at < self.timeout else -1.0
        phase = now - local.clock.began(cycle)
        beat = Heartbeat(
            local.settings.id, self._fingerprint, local.role, cycle, phase, now, self._echo, held, links_up
        )
        datagram = build_heartbeat(beat)
        local.out.datagrams += [(path, datagram) for path in self.paths]

    def receive(self, now: float, path: Path, datagram: bytes) -> None:
        """Raises `Rejection` for what is not a heartbeat of this station."""
        local = self._local
        path.received += 1
        beat = parse_heartbeat(datagram)
        if (beat.station, beat.fingerprint) != (local.settings.id, self._fingerprint):
            self._differs_at = now
            raise Rejection(Reason.STATION_ID, "twin's station file", "the same id, period and neighbours", "others")
        # The twin's clock starts again when its host does, so an earlier time is taken once the later ones stop.
        if beat.time > self._echo or now - self._echo_at >= RECENT * local.clock.period:
            self._echo, self._echo_at = beat.time, now
        round_trip = now - beat.echo - beat.held
        if beat.held < 0 or beat.echo < local.started or not -_OFF < round_trip < local.clock.period:
            return
        path.heard = now
        sent = now - round_trip
        if sent > self._believed:
            self._believed = sent
            self._believe(now, beat, max(round_trip, 0.0))

    def _believe(self, now: float, beat: Heartbeat, round_trip: float) -> None:
        local = self._local
        if not self.is_up(now):
            local.out.tell(EventName.TWIN_UP, twin_role=beat.role)
        self.heard, self.role, self._links_up = now, beat.role, beat.links_up
        if not (beat.role is local.role is Role.MAIN):
            self._both_main_since = None
        elif self._both_main_since is None:
            self._both_main_since = now

        # The twin's cycles begin at least `lead` before ours, and at most `lead + round_trip`.
        lead = local.clock.began(beat.cycle) - (now - beat.phase)
        if beat.role is Role.MAIN and local.role is Role.STANDBY and not -_OFF - round_trip < lead < _OFF:
            local.clock.set(beat.cycle, now - beat.phase - round_trip / 2)
            if abs(lead) > IN_STEP / 2:
                local.unsettled = now
                local.out.tell(EventName.COUNTER_ADOPTED, cycle=beat.cycle, shift_ms=round(lead * 1000))
            lead = -round_trip / 2
        if -IN_STEP <= lead <= IN_STEP - round_trip:
            local.in_step = now
        elif beat.role is Role.MAIN:
            local.unsettled = now

    def alarms(self, now: float) -> dict[Alarm, str]:
        local = self._local
        holding = self._lacking(now) if self.is_up(now) else {}
        if not self.is_up(now) and now - local.started >= self.timeout:
            remotes = ", ".join(str(path.route.remote) for path in self.paths)
            differs = now - self._differs_at < self.timeout
            step = "give both systems the same station file" if differs else "check that it runs, and both networks"
            holding[Alarm(AlarmName.TWIN_DOWN)] = f"no valid heartbeat from the other system ({remotes}): {step}"
        if local.role is not Role.MAIN or now - self.heard >= _SETTLING * local.clock.period:
            self._both_main_since = None
        if self._both_main_since is not None and self.heard - self._both_main_since >= RECENT * local.clock.period:
            detail = "the interlocking tells both systems that they are main: have it make one of them standby"
            holding[Alarm(AlarmName.LOCAL_DUAL_MAIN)] = detail
        return holding

    def _lacking(self, now: float) -> dict[Alarm, str]:
        """8.8: the links that the main has and the standby has not."""
        local = self._local
        we_are_main = local.role is Role.MAIN
        lacking = {}
        if self.role is not local.role:
            for index, link in enumerate(self._links):
                ours, theirs = link.state is LinkState.UP, bool(self._links_up >> index & 1)
                if ours != theirs and ours == we_are_main:
                    lacking[link.name] = self._lacking_since.get(link.name, self.heard)
        self._lacking_since = lacking
        detail = (
            "the main has this link and the standby has not, so a switch-over would lose it: see the standby's status"
        )
        return {
            Alarm(AlarmName.STANDBY_LINK_DOWN, name): detail
            for name, since in lacking.items()
            if self.heard - since >= (_SETTLING - 0.5) * local.clock.period
        }
