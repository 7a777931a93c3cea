"""Watches the station's other system for people."""

from collections.abc import Iterable

from cbtc_ci_link.kernel.link.clock import NEVER, OVERDUE_PERIODS
from cbtc_ci_link.kernel.link.events import Agreement, LinkState, TwinHeard
from cbtc_ci_link.kernel.link.heartbeat import Heartbeat, fingerprint
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.link_health import Channel, LinkHealth, Situation
from cbtc_ci_link.service.health.notices import EventName, Notices

_SETTLING_PERIODS = 3.5
"""For so long the twins may differ about a link, as they do while it comes up."""


class TwinHealth:
    def __init__(self, now: float, settings: SystemSettings, situation: Situation, notices: Notices) -> None:
        self.channels = [Channel(route) for route in settings.twin]
        self.beat: Heartbeat | None = None
        self.reflected_at = NEVER
        self._situation = situation
        self._notices = notices
        self._started_at = self._up_since = now
        self._heard_at = NEVER
        self._both_main_since: float | None = None
        self._lacking_since: dict[str, float] = {}
        self.configure(settings)

    def configure(self, settings: SystemSettings) -> None:
        self.timeout_s = min(link.timeout_ms for link in settings.links) / 1000
        self._system = settings.system
        self._fingerprints = {link.name: fingerprint(settings, link) for link in settings.links}

    def is_up(self, now: float) -> bool:
        return now - self._heard_at < self.timeout_s

    def on_heard(self, now: float, channel: Channel, event: TwinHeard) -> None:
        channel.heard_at = now
        if event.heartbeat is None:
            return
        if not self.is_up(now):
            self._up_since = now
            self._notices.tell(EventName.TWIN_UP, twin_role=event.heartbeat.role)
        self._heard_at, self.beat = now, event.heartbeat
        if not (self.beat.role is self._situation.role is Role.MAIN):
            self._both_main_since = None
        elif self._both_main_since is None:
            self._both_main_since = now

    def review(self, now: float, links: Iterable[LinkHealth]) -> dict[Alarm, Finding]:
        """The alarms that hold."""
        up, period_s = self.is_up(now), self._situation.period_s
        holding = self._review_paths(now)
        for link in links:
            if link.agreement is Agreement.SUSPECT:
                holding[Alarm(AlarmName.TWIN_DIFFERS, link.settings.name)] = found(Cause.TWIN_DIFFERS_SUSPECT)
            elif link.agreement is Agreement.CARRIES_ON and up:
                holding[Alarm(AlarmName.TWIN_DIFFERS, link.settings.name)] = found(Cause.TWIN_DIFFERS_CARRIES_ON)
        if up and self.beat:
            holding |= self._review_standby(now, self.beat, links)
            if (theirs := len(self.beat.fingerprints)) > (ours := len(self._fingerprints)):
                holding[Alarm(AlarmName.TWIN_DIFFERS)] = found(Cause.TWIN_HAS_MORE, ours=ours, theirs=theirs)
        if self._situation.role is not Role.MAIN or now - self._heard_at >= _SETTLING_PERIODS * period_s:
            self._both_main_since = None
        if self._both_main_since is not None and self._heard_at - self._both_main_since >= OVERDUE_PERIODS * period_s:
            holding[Alarm(AlarmName.LOCAL_DUAL_MAIN)] = found(Cause.LOCAL_DUAL_MAIN)
        return holding

    def _review_paths(self, now: float) -> dict[Alarm, Finding]:
        for channel in self.channels:
            channel.up = now - channel.heard_at < self.timeout_s
        if not self.is_up(now):
            down = found(Cause.TWIN_DOWN, remotes=[channel.address.remote for channel in self.channels]).adding(
                found(Cause.TWIN_REFLECTED, system=self._system) if now - self.reflected_at < self.timeout_s else None,
                *(channel.obstacle for channel in self.channels),
            )
            return {Alarm(AlarmName.TWIN_DOWN): down} if now - self._started_at >= self.timeout_s else {}
        # Judged at the last heartbeat, so that a twin that stops is not first taken to have lost one network.
        return {
            Alarm(AlarmName.TWIN_PATH_DOWN, channel=str(c.address)): found(
                Cause.TWIN_PATH_DOWN, network=c.address.network, remote=c.address.remote
            ).adding(c.obstacle)
            for c in self.channels
            if self._heard_at - max(c.heard_at, self._up_since) >= self.timeout_s
        }

    def link_states(self, now: float) -> dict[str, LinkState]:
        """Of the links that the twin has too, by its last heartbeat."""
        if self.beat is None or not self.is_up(now):
            return {}
        up = {known: self.beat.links_up >> at & 1 for at, known in enumerate(self.beat.fingerprints)}
        return {
            name: LinkState.UP if up[known] else LinkState.SAFE
            for name, known in self._fingerprints.items()
            if known in up
        }

    def _review_standby(self, now: float, beat: Heartbeat, links: Iterable[LinkHealth]) -> dict[Alarm, Finding]:
        """8.8: the links that the main has and the standby has not."""
        role, lacking = self._situation.role, {}
        if beat.role is not role:
            theirs = self.link_states(now)
            for link in links:
                name, ours = link.settings.name, link.state
                if theirs.get(name, ours) is not ours and (ours is LinkState.UP) == (role is Role.MAIN):
                    lacking[name] = self._lacking_since.get(name, self._heard_at)
        self._lacking_since = lacking
        return {
            Alarm(AlarmName.STANDBY_LINK_DOWN, name): found(Cause.STANDBY_LINK_DOWN)
            for name, since in lacking.items()
            if self._heard_at - since >= _SETTLING_PERIODS * self._situation.period_s
        }
