"""Watches one system for people, and hands each of the kernel's observations to whatever it concerns."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from cbtc_ci_link.kernel.link import events
from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.kernel.link.events import Observation, RoleCause
from cbtc_ci_link.kernel.link.settings import Address, BySource, ChannelAddress, SystemSettings
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Subject
from cbtc_ci_link.kernel.rssp.frames import Role, parse
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName, Alarms
from cbtc_ci_link.service.health.diagnosis import explain_stray
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.link_health import Channel, LinkHealth, Situation
from cbtc_ci_link.service.health.notices import EventName, Notices
from cbtc_ci_link.service.health.sentences import rejection_fields, sentence
from cbtc_ci_link.service.health.twin_health import TwinHealth

_OVERRUN_ALARM_S = 5.0
_MIN_LOGGED_SHIFT_S = 0.04
_ROLE_CAUSES = {RoleCause.PROVIDER: Cause.TOLD_BY_PROVIDER, RoleCause.TWIN_IS_MAIN: Cause.TWIN_IS_MAIN}
_CHANNEL_HANDLERS: dict[type, Callable[[LinkHealth, float, Channel, Any], None]] = {
    events.Accepted: LinkHealth.on_accepted,
    events.Copied: LinkHealth.on_copied,
    events.StandbyHeard: LinkHealth.on_standby_heard,
    events.Rejected: LinkHealth.on_rejected,
    events.Asked: LinkHealth.on_asked,
    events.WasAsked: LinkHealth.on_was_asked,
    events.WasAnswered: LinkHealth.on_was_answered,
    events.Aligned: LinkHealth.on_aligned,
    events.FarMainChanged: LinkHealth.on_far_main_changed,
    events.FarDualMain: LinkHealth.on_far_dual_main,
}


class SystemHealth:
    """The health of one system: its links, its twin, its provider and its cycle."""

    def __init__(self, now: float, settings: SystemSettings, role: Role, notices: Notices) -> None:
        self.situation = Situation(settings.period_ms / 1000, role, needs_twins_counter=bool(settings.twin))
        self.alarms = Alarms(notices)
        self.twin = TwinHealth(now, settings, self.situation, notices) if settings.twin else None
        self.links: dict[str, LinkHealth] = {}
        self.started_at = now
        self.cycles = 0
        self.missed_cycles = 0
        self.has_snapshot = False
        self.rejected: Counter[Reason] = Counter()
        """Of datagrams that belong to no link."""
        self._driver_alarms: dict[AlarmName, Mapping[Alarm, Finding]] = {}
        """Those that only the driver can know of, by their name."""
        self._notices = notices
        self._missed_at = NEVER
        self._provider_fault: Finding | None = None
        self.configure(now, settings)

    def configure(self, now: float, settings: SystemSettings) -> None:
        """Follow other settings. A link whose settings are the same keeps its counters and alarms."""
        old_links = self.links
        self.settings = settings
        self.links = {}
        for link_settings in settings.links:
            name = link_settings.name
            if name in old_links and old_links[name].settings == link_settings:
                self.links[name] = old_links.pop(name)
            else:
                self.links[name] = LinkHealth(now, link_settings, self.situation, self._notices)
        self.situation.link_count = len(self.links)
        for link in old_links.values():
            link.alarms.hold(now, {})
        if self.twin:
            self.twin.configure(settings)
        self._index_channels()
        self.deadline = now
        """Nothing needs `review` before this time."""

    def _index_channels(self) -> None:
        self.paths: dict[ChannelAddress, tuple[LinkHealth | None, Channel]] = {}
        """Each channel, with its link. One to the twin has none."""
        self._links_on_socket: dict[Address, list[LinkHealth]] = {}
        for link in self.links.values():
            for channel in link.channels:
                self.paths[channel.address] = link, channel
            for local in {address.local for address in link.settings.channels}:
                self._links_on_socket.setdefault(local, []).append(link)
        if self.twin:
            for channel in self.twin.channels:
                self.paths[channel.address] = None, channel
        self._link_by_rssp_address = {link.settings.rssp.address: link for link in self.links.values()}
        self.channels = [channel for _, channel in self.paths.values()]
        self.sources: BySource[Channel] = {
            (channel.address.local, channel.address.source): channel for channel in self.channels
        }

    def observe(self, now: float, event: Observation) -> None:
        """Take one of the kernel's observations."""
        handle = _CHANNEL_HANDLERS.get(type(event))
        if handle:
            link, channel = self.paths[event.channel]  # type: ignore[union-attr]  # each of these has a channel
            if link:
                handle(link, now, channel, event)
                self.deadline = min(self.deadline, link.deadline)
                return
        _SYSTEM_HANDLERS[type(event)](self, now, event)

    def _on_stray(self, now: float, event: events.Stray) -> None:
        """A datagram came by no channel. Noise is only counted; a neighbour's frame is worth a sentence."""
        rejection = Rejection(Reason.UNKNOWN_SENDER, Subject.SENDER, event.local, event.source)
        candidates = self._links_on_socket.get(event.local, [])
        link = candidates[0] if len(candidates) == 1 else None
        with suppress(Rejection):
            frame = parse(event.datagram)[0]
            link = self._link_by_rssp_address.get(frame.source, link)
            if link:
                finding = explain_stray(link.settings, self.settings.system, event.local, event.source)
                link.diagnosis.strayed(now, finding)
        if link:
            link.reject(now, rejection, None)
            self.deadline = min(self.deadline, link.deadline)
        else:
            self._reject(rejection)

    def provider_withdrew(self, now: float, why: str) -> None:
        """Note why the provider's snapshot no longer counts."""
        self.has_snapshot = False
        self._provider_fault = found(Cause.PROVIDER_WITHDREW, why=why)
        self._review_system(now)

    def hold(self, now: float, name: AlarmName, alarms: Mapping[Alarm, Finding]) -> None:
        """Take all the alarms of that name that only the driver can know of, in place of those given before."""
        if alarms != self._driver_alarms.get(name, {}):
            self._driver_alarms[name] = alarms
            self._review_system(now)

    def review(self, now: float, horizon: float) -> None:
        """Review the links that need it by `horizon`."""
        deadline = float("inf")
        for link in self.links.values():
            if link.deadline <= horizon:
                link.review(now)
            deadline = min(deadline, link.deadline)
        self.deadline = deadline

    def _on_twin_heard(self, now: float, event: events.TwinHeard) -> None:
        assert self.twin is not None
        _, channel = self.paths[event.channel]
        self.twin.on_heard(now, channel, event)

    def _on_heartbeat_rejected(self, now: float, event: events.Rejected) -> None:
        if self.twin and event.rejection.subject is Subject.HEARTBEAT_SYSTEM:
            self.twin.reflected_at = now
        self._reject(event.rejection)

    def _on_link_changed(self, now: float, event: events.LinkChanged) -> None:
        self.links[event.neighbour].change_state(now, event.state)
        self.deadline = now

    def _on_agreement_changed(self, _now: float, event: events.AgreementChanged) -> None:
        self.links[event.neighbour].agreement = event.agreement

    def _on_role_taken(self, _now: float, event: events.RoleTaken) -> None:
        self.situation.role = event.role
        if event.role is Role.MAIN:
            self.situation.needs_twins_counter = False
        self._notices.add(EventName.ROLE_CHANGED, role=event.role, detail=sentence(found(_ROLE_CAUSES[event.cause])))

    def _on_counter_set(self, _now: float, event: events.CounterSet) -> None:
        self.situation.needs_twins_counter = event.shift_s is None
        if event.shift_s is None:
            self._notices.add(EventName.COUNTER_DRAWN, cycle=event.cycle)
        elif abs(event.shift_s) > _MIN_LOGGED_SHIFT_S:
            self._notices.add(EventName.COUNTER_ADOPTED, cycle=event.cycle, shift_ms=round(event.shift_s * 1000))

    def _on_cycle(self, now: float, event: events.CycleBegan) -> None:
        self.cycles += event.sent
        if event.missed:
            self.missed_cycles += event.missed
            self._missed_at = now
        # A link that will need a review before long gets it with the cycle, which saves waking up for it.
        horizon = now + 2 * self.situation.period_s
        if horizon >= self.deadline:
            self.review(now, horizon)
        self._review_system(now)

    def _on_snapshot(self, now: float, event: events.SnapshotChanged) -> None:
        if event.valid:
            self._provider_fault = None
            self._notices.add(EventName.PROVIDER_UP)
        self.has_snapshot = event.valid
        self._review_system(now)

    def _review_system(self, now: float) -> None:
        """Bring the alarms that belong to no one link's health up to date."""
        holding = self.twin.review(now, self.links.values()) if self.twin else {}
        if not self.has_snapshot:
            timeout_ms = self.settings.provider_timeout_ms
            if self._provider_fault or now - self.started_at >= timeout_ms / 1000:
                silent = found(Cause.PROVIDER_SILENT, timeout_ms=timeout_ms)
                holding[Alarm(AlarmName.PROVIDER_LOST)] = self._provider_fault or silent
        if now - self._missed_at < _OVERRUN_ALARM_S:
            holding[Alarm(AlarmName.CYCLE_OVERRUN)] = found(Cause.CYCLE_OVERRUN, missed=self.missed_cycles)
        for alarms in self._driver_alarms.values():
            holding |= alarms
        self.alarms.hold(now, holding)

    def _reject(self, rejection: Rejection) -> None:
        self.rejected[rejection.reason] += 1
        self._notices.add(EventName.REJECTED, **rejection_fields(rejection))


_SYSTEM_HANDLERS: dict[type, Callable[[SystemHealth, float, Any], None]] = {
    events.CycleBegan: SystemHealth._on_cycle,
    events.Stray: SystemHealth._on_stray,
    events.TwinHeard: SystemHealth._on_twin_heard,
    events.Rejected: SystemHealth._on_heartbeat_rejected,
    events.LinkChanged: SystemHealth._on_link_changed,
    events.AgreementChanged: SystemHealth._on_agreement_changed,
    events.SnapshotChanged: SystemHealth._on_snapshot,
    events.RoleTaken: SystemHealth._on_role_taken,
    events.CounterSet: SystemHealth._on_counter_set,
}
