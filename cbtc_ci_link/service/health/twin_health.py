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
    """The health of the twin, as its heartbeats show it."""

    def __init__(self, now: float, settings: SystemSettings, situation: Situation, notices: Notices) -> None:
        self.channels = [Channel(address) for address in settings.twin]
        self.beat: Heartbeat | None = None
        """The twin's last heartbeat."""
        self.reflected_at = NEVER
        """When one of our own heartbeats last came back."""
        self._situation = situation
        self._notices = notices
        self._started_at = now
        self._up_since = now
        self._heard_at = NEVER
        self._both_main_since: float | None = None
        self._lacking_since: dict[str, float] = {}
        """The links that the main has and the standby has not."""
        self.configure(settings)

    def configure(self, settings: SystemSettings) -> None:
        self.timeout_s = min(link.timeout_ms for link in settings.links) / 1000
        self._system = settings.system
        self._fingerprints = {link.name: fingerprint(settings, link) for link in settings.links}

    def is_up(self, now: float) -> bool:
        return now - self._heard_at < self.timeout_s

    def on_heard(self, now: float, channel: Channel, event: TwinHeard) -> None:
        """Take a heartbeat. A copy, or one that was overtaken, shows only that its channel works."""
        channel.heard_at = now
        if event.heartbeat is None:
            return
        if not self.is_up(now):
            self._up_since = now
            self._notices.add(EventName.TWIN_UP, twin_role=event.heartbeat.role)
        self._heard_at = now
        self.beat = event.heartbeat
        both_are_main = self.beat.role is Role.MAIN and self._situation.role is Role.MAIN
        if not both_are_main:
            self._both_main_since = None
        elif self._both_main_since is None:
            self._both_main_since = now

    def review(self, now: float, links: Iterable[LinkHealth]) -> dict[Alarm, Finding]:
        """The alarms about the twin that hold."""
        is_up = self.is_up(now)
        for channel in self.channels:
            channel.up = now - channel.heard_at < self.timeout_s
        holding = self._channel_alarms() if is_up else self._down_alarm(now)
        for link in links:
            if link.agreement is Agreement.SUSPECT:
                holding[Alarm(AlarmName.TWIN_DIFFERS, link.settings.name)] = found(Cause.TWIN_DIFFERS_SUSPECT)
            elif link.agreement is Agreement.CARRIES_ON and is_up:
                holding[Alarm(AlarmName.TWIN_DIFFERS, link.settings.name)] = found(Cause.TWIN_DIFFERS_CARRIES_ON)
        if is_up and self.beat:
            holding |= self._review_standby(now, self.beat, links)
            theirs = len(self.beat.fingerprints)
            ours = len(self._fingerprints)
            if theirs > ours:
                holding[Alarm(AlarmName.TWIN_DIFFERS)] = found(Cause.TWIN_HAS_MORE, ours=ours, theirs=theirs)
        period_s = self._situation.period_s
        if self._situation.role is not Role.MAIN or now - self._heard_at >= _SETTLING_PERIODS * period_s:
            self._both_main_since = None
        if self._both_main_since is not None and self._heard_at - self._both_main_since >= OVERDUE_PERIODS * period_s:
            holding[Alarm(AlarmName.LOCAL_DUAL_MAIN)] = found(Cause.LOCAL_DUAL_MAIN)
        return holding

    def link_states(self, now: float) -> dict[str, LinkState]:
        """The twin's state of each link that it has too, by its last heartbeat."""
        if self.beat is None or not self.is_up(now):
            return {}
        states = {}
        for position, theirs in enumerate(self.beat.fingerprints):
            is_up = (self.beat.links_up >> position) & 1
            states[theirs] = LinkState.UP if is_up else LinkState.SAFE
        return {name: states[ours] for name, ours in self._fingerprints.items() if ours in states}

    def _down_alarm(self, now: float) -> dict[Alarm, Finding]:
        """The alarm for a twin that is not heard, once it has had the time to be."""
        if now - self._started_at < self.timeout_s:
            return {}
        finding = found(Cause.TWIN_DOWN, remotes=[channel.address.remote for channel in self.channels])
        if now - self.reflected_at < self.timeout_s:
            finding = finding.adding(found(Cause.TWIN_REFLECTED, system=self._system))
        obstacles = [channel.obstacle for channel in self.channels]
        return {Alarm(AlarmName.TWIN_DOWN): finding.adding(*obstacles)}

    def _channel_alarms(self) -> dict[Alarm, Finding]:
        """The alarms for each network on which a twin that is up is not heard."""
        holding = {}
        for channel in self.channels:
            # Judged at the last heartbeat, so that a twin that stops is not first taken to have lost one network.
            silent_s = self._heard_at - max(channel.heard_at, self._up_since)
            if silent_s >= self.timeout_s:
                address = channel.address
                finding = found(Cause.TWIN_PATH_DOWN, network=address.network, remote=address.remote)
                holding[Alarm(AlarmName.TWIN_PATH_DOWN, channel=str(address))] = finding.adding(channel.obstacle)
        return holding

    def _review_standby(self, now: float, beat: Heartbeat, links: Iterable[LinkHealth]) -> dict[Alarm, Finding]:
        """The alarms for the links that the main has and the standby has not (8.8)."""
        lacking = self._lacking_links(now, links) if beat.role is not self._situation.role else []
        self._lacking_since = {name: self._lacking_since.get(name, self._heard_at) for name in lacking}
        holding = {}
        for name, since in self._lacking_since.items():
            if self._heard_at - since >= _SETTLING_PERIODS * self._situation.period_s:
                holding[Alarm(AlarmName.STANDBY_LINK_DOWN, name)] = found(Cause.STANDBY_LINK_DOWN)
        return holding

    def _lacking_links(self, now: float, links: Iterable[LinkHealth]) -> list[str]:
        twin_states = self.link_states(now)
        we_are_main = self._situation.role is Role.MAIN
        lacking = []
        for link in links:
            twin_state = twin_states.get(link.settings.name)
            on_main = link.state if we_are_main else twin_state
            on_standby = twin_state if we_are_main else link.state
            if on_main is LinkState.UP and on_standby is LinkState.SAFE:
                lacking.append(link.settings.name)
        return lacking
