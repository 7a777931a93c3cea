"""Groups the symptoms by root cause, so that one fault is told once however many alarms it raises.

Why one link is safe is the daemon's diagnosis, which comes as alarms and codes. This module adds only what no single
link or daemon can tell: what both systems, both networks and several neighbours have in common.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.findings import Cause
from cbtc_ci_link.service.health.status import LinkChannelStatus, LinkStatus
from cbtc_ci_link.service.monitor.advice import RootCauseKind
from cbtc_ci_link.service.monitor.history import HistoryEntry
from cbtc_ci_link.service.monitor.polling import StatusPoll
from cbtc_ci_link.service.monitor.symptoms import TOGETHER_S, MonitorAlarm, Symptom, neighbours_of

_LINK_IS_DOWN = (AlarmName.LINK_SAFE, MonitorAlarm.LINK_STARTING, MonitorAlarm.MAIN_LINK_DOWN)
_WHY_A_LINK_IS_DOWN = (AlarmName.MISMATCH, AlarmName.FAR_DUAL_MAIN, AlarmName.NOT_HEARD, AlarmName.ILLEGAL_VALUE)
_OF_A_LINK = (*_LINK_IS_DOWN, *_WHY_A_LINK_IS_DOWN, AlarmName.CHANNEL_DOWN, AlarmName.STANDBY_LINK_DOWN)
_ALWAYS_CRITICAL = (MonitorAlarm.NO_MAIN, AlarmName.LOCAL_DUAL_MAIN, AlarmName.FAR_DUAL_MAIN)
_KIND_OF_DIAGNOSIS: dict[str, RootCauseKind] = {
    Cause.SILENCE: RootCauseKind.SILENCE,
    Cause.SILENCE_EXPLAINED: RootCauseKind.SILENCE,
    Cause.ONLY_STANDBY: RootCauseKind.ONLY_STANDBY,
}
_OF_A_HOSTS_SET_UP = {
    Cause.NO_CARD,
    Cause.CARD_DOWN,
    Cause.NO_ROUTE,
    Cause.NO_ROUTE_BY_CARD,
    Cause.OWN_FIREWALL,
    Cause.NO_WORKING_PORT,
    Cause.CARD_IS_PORT,
    Cause.WRONG_CARD_NAMED,
    Cause.HOST_IS_LOCAL,
    Cause.DEAD_END,
    Cause.RP_FILTER,
    Cause.OTHER_CARD,
    Cause.OTHER_NETWORKS_CARD,
}
_NEVER_SHARED = (
    RootCauseKind.MISMATCH,
    RootCauseKind.ILLEGAL_VALUE,
    RootCauseKind.PERIOD_DIFFERS,
    RootCauseKind.LINK_DOWN,
)
"""The daemon's sentence is the point of these, and each neighbour has its own."""
_PAGE_ORDER = list(RootCauseKind)


class Attribution(NamedTuple):
    """What a symptom is put down to: a kind of root cause, with the system and network that its headline names."""

    kind: RootCauseKind
    system: str | None = None
    network: str | None = None


@dataclass
class RootCause:
    """One fault, with all the symptoms that it explains."""

    attribution: Attribution
    symptoms: list[Symptom]
    """By rank."""
    critical: list[Symptom]
    """Those that stop real data now. The others only take redundancy away."""
    since: HistoryEntry | None

    @property
    def kind(self) -> RootCauseKind:
        return self.attribution.kind

    @property
    def began(self) -> float:
        return self.since.began if self.since else 0

    @property
    def neighbours(self) -> list[str]:
        return neighbours_of(self.symptoms)

    @property
    def lost_neighbours(self) -> list[str]:
        """Those whose data the interlocking does not get."""
        return neighbours_of(symptom for symptom in self.critical if symptom.name in _LINK_IS_DOWN)


def find_root_causes(
    poll: StatusPoll, symptoms: Iterable[Symptom], standing: Mapping[Symptom, HistoryEntry]
) -> list[RootCause]:
    """Group the symptoms, and put the critical root causes first.

    Neighbours share a root cause only if it struck them together, so an old fault hides no new one.
    """
    analysis = _StationAnalysis(poll, list(symptoms), standing)
    groups: dict[tuple[Attribution, str | None], list[Symptom]] = defaultdict(list)
    for symptom in analysis.symptoms:
        attribution = analysis.attribute(symptom)
        is_per_neighbour = attribution.kind.names_neighbours or attribution.network is not None
        groups[attribution, symptom.neighbour if is_per_neighbour else None].append(symptom)

    causes: list[RootCause] = []
    for (attribution, _), group in groups.items():
        cause = analysis.root_cause(attribution, group)
        for index, other in enumerate(causes):
            if _is_same_fault(cause, other):
                causes[index] = analysis.root_cause(attribution, other.symptoms + cause.symptoms)
                break
        else:
            causes.append(cause)

    for cause in causes:
        if cause.kind is RootCauseKind.SILENCE and len(cause.neighbours) > 1:
            cause.attribution = Attribution(RootCauseKind.SILENT_TOGETHER)
    return sorted(causes, key=lambda cause: (not cause.critical, _PAGE_ORDER.index(cause.kind), -cause.began))


def _is_same_fault(one: RootCause, other: RootCause) -> bool:
    if one.attribution != other.attribution or one.kind in _NEVER_SHARED:
        return False
    return abs(one.began - other.began) <= TOGETHER_S


def _to_itself(alarm: str) -> Attribution:
    """A symptom that nothing else explains is its own root cause."""
    return Attribution(RootCauseKind.__members__.get(alarm.upper(), RootCauseKind.OTHER))


class _StationAnalysis:
    """One poll's symptoms, seen together."""

    def __init__(self, poll: StatusPoll, symptoms: list[Symptom], standing: Mapping[Symptom, HistoryEntry]) -> None:
        self.symptoms = symptoms
        self._poll = poll
        self._standing = standing
        self._primary = poll.primary.system if poll.primary else None
        self._raised = {(symptom.name, symptom.neighbour) for symptom in symptoms}
        self._cut_off_system = next((system for system in poll.statuses if self._is_cut_off(system)), None)
        self._lost_networks: dict[str | None, Attribution] = {}
        for symptom in symptoms:
            if symptom.name == AlarmName.CHANNEL_DOWN:
                attribution = self.attribute(symptom)
                if attribution.kind in (RootCauseKind.NETWORK_DOWN, RootCauseKind.OFF_NETWORK):
                    self._lost_networks[attribution.network] = attribution

    def root_cause(self, attribution: Attribution, symptoms: list[Symptom]) -> RootCause:
        symptoms = sorted(symptoms, key=lambda symptom: (symptom.rank, symptom.system != self._primary))
        critical = [symptom for symptom in symptoms if self._is_critical(symptom)]
        # A channel that failed last week is not when the link was lost.
        timed = critical or [symptom for symptom in symptoms if symptom.name == symptoms[0].name]
        entries = [self._standing[symptom] for symptom in timed if symptom in self._standing]
        since = min(entries, key=lambda entry: entry.began, default=None)
        return RootCause(attribution, symptoms, critical, since)

    def attribute(self, symptom: Symptom) -> Attribution:
        if self._is_of_the_hosts_set_up(symptom):
            return Attribution(RootCauseKind.HOST_SET_UP, symptom.system)
        if symptom.name == MonitorAlarm.NO_ANSWER:
            if self._primary is None:
                return Attribution(RootCauseKind.NO_DATA)
            return Attribution(RootCauseKind.NO_ANSWER, symptom.system)
        if symptom.name == AlarmName.TWIN_DOWN:
            return self._why_no_twin()
        if symptom.name == MonitorAlarm.NO_MAIN:
            return self._why_no_main()
        if symptom.name == AlarmName.TWIN_PATH_DOWN:
            network = str(symptom.channel)[-1]
            return self._lost_networks.get(network, Attribution(RootCauseKind.TWIN_PATH_DOWN, network=network))
        if symptom.name in _OF_A_LINK and symptom.neighbour is not None:
            return self._attribute_link_symptom(symptom, symptom.neighbour)
        return _to_itself(symptom.name)

    def _is_of_the_hosts_set_up(self, symptom: Symptom) -> bool:
        """Whether the daemon has found the cause in a host's settings."""
        status = self._poll.statuses.get(str(symptom.system))
        for alarm in status.alarms if status else ():
            if Symptom(alarm.alarm, symptom.system, alarm.neighbour, alarm.channel, alarm.setting) == symptom:
                return not _OF_A_HOSTS_SET_UP.isdisjoint(alarm.causes)
        return False

    def _is_raised(self, alarm: str, neighbour: str | None = None) -> bool:
        """Whether any system has this alarm."""
        return (alarm, neighbour) in self._raised

    def _is_critical(self, symptom: Symptom) -> bool:
        if symptom.name in _LINK_IS_DOWN:
            return symptom.system is None or self._station_depends_on(symptom.system, symptom.neighbour)
        if symptom.name in (AlarmName.PROVIDER_LOST, AlarmName.UNDER_TEST):
            return self._poll.statuses[str(symptom.system)].is_main
        return symptom.name in _ALWAYS_CRITICAL or self._primary is None

    def _station_depends_on(self, system: str, neighbour: str | None) -> bool:
        """Whether the station lacks a link that this system lacks. It does, unless a main is known to have the link."""
        if self._poll.statuses[system].is_main:
            return True
        if system != self._primary or self._is_raised(AlarmName.STANDBY_LINK_DOWN, neighbour):
            return False
        link = self._link(system, neighbour)
        return link is None or link.twin_state != LinkState.UP

    def _link(self, system: str, neighbour: str | None) -> LinkStatus | None:
        """None if only the other system's station file has this neighbour."""
        return None if neighbour is None else self._poll.statuses[system].neighbours.get(neighbour)

    def _channels_up(self, system: str, neighbour: str) -> list[LinkChannelStatus]:
        link = self._link(system, neighbour)
        return [channel for channel in link.channels if channel.is_up] if link else []

    def _is_cut_off(self, system: str) -> bool:
        """Whether a system hears nobody. The twin and a neighbour must have fallen silent together."""
        twin_down = self._standing.get(Symptom(AlarmName.TWIN_DOWN, system))
        if twin_down is None or self._poll.errors:
            return False
        together = False
        for name in self._poll.statuses[system].neighbours:
            if self._channels_up(system, name) or self._is_raised(AlarmName.MISMATCH, name):
                return False
            link_safe = self._standing.get(Symptom(AlarmName.LINK_SAFE, system, name))
            if link_safe and abs(link_safe.began - twin_down.began) <= TOGETHER_S:
                together = True
        return together

    def _why_no_twin(self) -> Attribution:
        if self._poll.errors:
            return Attribution(RootCauseKind.NO_ANSWER, next(iter(self._poll.errors)))
        if self._cut_off_system:
            return Attribution(RootCauseKind.CUT_OFF, self._cut_off_system)
        if not self._poll.has_main and len(self._poll.statuses) == 1:  # The main may run on, unheard.
            return Attribution(RootCauseKind.MAIN_UNHEARD)
        return Attribution(RootCauseKind.TWIN_DOWN)

    def _why_no_main(self) -> Attribution:
        twin_is_unknown = self._is_raised(AlarmName.TWIN_DOWN) and len(self._poll.statuses) == 1
        if self._poll.errors or twin_is_unknown:
            return self._why_no_twin()
        if self._is_raised(AlarmName.PROVIDER_LOST):
            return Attribution(RootCauseKind.PROVIDER_LOST)
        return Attribution(RootCauseKind.NO_MAIN)

    def _attribute_link_symptom(self, symptom: Symptom, neighbour: str) -> Attribution:
        system = symptom.system
        twins_differ = self._is_raised(AlarmName.TWIN_DIFFERS, neighbour)
        if symptom.name == AlarmName.STANDBY_LINK_DOWN or system is None:
            return Attribution(RootCauseKind.TWIN_DIFFERS) if twins_differ else _to_itself(symptom.name)
        link = self._link(system, neighbour)
        if link and link.is_up:
            if symptom.name == AlarmName.CHANNEL_DOWN:
                return self._why_channel_down(system, neighbour, str(symptom.channel))
            return _to_itself(symptom.name)
        if system == self._cut_off_system:
            return Attribution(RootCauseKind.CUT_OFF, system)
        if self._station_depends_on(system, neighbour):
            return self._why_link_down(system, neighbour)

        # This is a standby. If the main lacks the link too, it is the same fault.
        if self._primary and self._primary != system:
            primary_link = self._link(self._primary, neighbour)
            if primary_link and not primary_link.is_up:
                return self._why_link_down(self._primary, neighbour)
        if twins_differ:
            return Attribution(RootCauseKind.TWIN_DIFFERS)
        if self._is_raised(AlarmName.TWIN_DOWN):
            return self._why_no_twin()
        if symptom.name == MonitorAlarm.LINK_STARTING:
            return Attribution(RootCauseKind.LINK_STARTING)
        return Attribution(RootCauseKind.STANDBY_LINK_DOWN)

    def _why_link_down(self, system: str, neighbour: str) -> Attribution:
        """A fault of this station comes first, then an alarm that explains the link, then the link's diagnosis."""
        is_heard = bool(self._channels_up(system, neighbour))
        alarm = next((name for name in _WHY_A_LINK_IS_DOWN if self._is_raised(name, neighbour)), None)
        if (is_heard or alarm) and self._is_raised(AlarmName.TWIN_DIFFERS, neighbour):
            return Attribution(RootCauseKind.TWIN_DIFFERS)
        if is_heard and alarm in (None, AlarmName.NOT_HEARD):  # A neighbour listens only to one main.
            if not self._poll.has_main:
                return self._why_no_main()
            if self._is_raised(AlarmName.LOCAL_DUAL_MAIN):
                return Attribution(RootCauseKind.LOCAL_DUAL_MAIN)
        if alarm:
            return _to_itself(alarm)
        if Symptom(AlarmName.LINK_SAFE, system, neighbour) not in self._standing:
            return Attribution(RootCauseKind.LINK_STARTING)
        link = self._link(system, neighbour)
        diagnosis = link.causes[0] if link and link.causes else ""
        # Any other diagnosis has no headline of its own. The page gives the daemon's sentence under one of these.
        general = RootCauseKind.LINK_DOWN if is_heard else RootCauseKind.SILENCE
        return Attribution(_KIND_OF_DIAGNOSIS.get(diagnosis, general))

    def _why_channel_down(self, system: str, neighbour: str, channel: str) -> Attribution:
        """Find the faulty part by what the channels that still work have in common."""
        if self._is_raised(AlarmName.FAR_DUAL_MAIN, neighbour):
            return Attribution(RootCauseKind.FAR_DUAL_MAIN)
        far_system, network = channel.split("/")
        ours_on_the_network = set()
        far_systems_heard = set()
        for our_system in self._poll.statuses:
            for working in self._channels_up(our_system, neighbour):
                far_systems_heard.add(working.system)
                if working.network == network:
                    ours_on_the_network.add(our_system)
        if not ours_on_the_network:
            return Attribution(RootCauseKind.NETWORK_DOWN, network=network)
        if system not in ours_on_the_network:
            return Attribution(RootCauseKind.OFF_NETWORK, system, network)
        if far_system not in far_systems_heard:
            return Attribution(RootCauseKind.FAR_SYSTEM_DOWN, far_system)
        return Attribution(RootCauseKind.CHANNEL_DOWN, far_system, network)
