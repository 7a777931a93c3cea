"""Puts each symptom down to a cause, so that one fault is told once however many alarms it raises."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.monitor.advice import Kind
from cbtc_ci_link.service.monitor.history_file import Entry
from cbtc_ci_link.service.monitor.source import Look
from cbtc_ci_link.service.monitor.symptoms import TOGETHER_S, Noticed, Symptom, neighbours_of

_LINK_IS_DOWN = (AlarmName.LINK_SAFE, Noticed.LINK_STARTING, Noticed.MAIN_LINK_DOWN)
_WHY_A_LINK_IS_DOWN = (AlarmName.MISMATCH, AlarmName.FAR_DUAL_MAIN, AlarmName.NOT_HEARD, AlarmName.ILLEGAL_VALUE)
_OF_A_LINK = (*_LINK_IS_DOWN, *_WHY_A_LINK_IS_DOWN, AlarmName.CHANNEL_DOWN, AlarmName.STANDBY_LINK_DOWN)
_ALWAYS_GRAVE = (Noticed.NO_MAIN, AlarmName.LOCAL_DUAL_MAIN, AlarmName.FAR_DUAL_MAIN)
_NEVER_SHARED = (Kind.MISMATCH, Kind.ILLEGAL_VALUE, Kind.PERIOD_DIFFERS, Kind.LINK_DOWN)
"""The daemon's sentence is the point of these, and each neighbour has its own."""
_ORDER = list(Kind)


class Blame(NamedTuple):
    kind: Kind
    system: str | None = None
    network: str | None = None


@dataclass
class Cause:
    blame: Blame
    symptoms: list[Symptom]
    """The most telling first."""
    grave: list[Symptom]
    """Those that stop real data now. The others only take a spare away."""
    since: Entry | None

    @property
    def neighbours(self) -> list[str]:
        return neighbours_of(self.symptoms)

    @property
    def lost(self) -> list[str]:
        """The neighbours whose data the interlocking does not get."""
        return neighbours_of(symptom for symptom in self.grave if symptom.name in _LINK_IS_DOWN)


def find_causes(look: Look, symptoms: Iterable[Symptom], standing: Mapping[Symptom, Entry]) -> list[Cause]:
    """The gravest first. Neighbours share a cause only if it struck them together, so an old fault hides no new one."""
    site = _Site(look, list(symptoms), standing)
    groups: dict[tuple[Blame, str | None], list[Symptom]] = defaultdict(list)
    for symptom in site.symptoms:
        blame = site.blame(symptom)
        by_neighbour = "{neighbours}" in blame.kind.headline or blame.network
        groups[blame, symptom.neighbour if by_neighbour else None].append(symptom)
    causes: list[Cause] = []
    for cause in (site.cause(blame, group) for (blame, _), group in groups.items()):
        if (at := next((at for at, other in enumerate(causes) if _are_one(cause, other)), None)) is None:
            causes.append(cause)
        else:
            causes[at] = site.cause(cause.blame, causes[at].symptoms + cause.symptoms)
    for cause in causes:
        if cause.blame.kind is Kind.SILENCE and len(cause.neighbours) > 1:
            cause.blame = Blame(Kind.SILENT_TOGETHER)
    return sorted(causes, key=lambda cause: (not cause.grave, _ORDER.index(cause.blame.kind), -_began(cause.since)))


def _are_one(one: Cause, other: Cause) -> bool:
    alike = one.blame == other.blame and one.blame.kind not in _NEVER_SHARED
    return alike and abs(_began(one.since) - _began(other.since)) <= TOGETHER_S


def _began(entry: Entry | None) -> float:
    return entry.began if entry else 0


def _own_kind(name: str) -> Blame:
    """A symptom that nothing else explains is its own cause."""
    return Blame(Kind.__members__.get(name.upper(), Kind.OTHER))


class _Site:
    def __init__(self, look: Look, symptoms: list[Symptom], standing: Mapping[Symptom, Entry]) -> None:
        self.symptoms = symptoms
        self._look = look
        self._standing = standing
        self._lead = look.lead["system"] if look.lead else None
        self._named = {(symptom.name, symptom.neighbour) for symptom in symptoms}
        self._cut_off = next((Blame(Kind.CUT_OFF, s) for s in look.statuses if self._is_cut_off(s)), None)
        self._lost_networks = {
            blame.network: blame
            for symptom in symptoms
            if symptom.name == AlarmName.CHANNEL_DOWN
            and (blame := self.blame(symptom)).kind in (Kind.NETWORK_DOWN, Kind.OFF_NETWORK)
        }

    def cause(self, blame: Blame, symptoms: list[Symptom]) -> Cause:
        symptoms = sorted(symptoms, key=lambda symptom: (symptom.rank, symptom.system != self._lead))
        grave = list(filter(self._is_grave, symptoms))
        # A channel that failed last week is not when the link was lost.
        timed = grave or [symptom for symptom in symptoms if symptom.name == symptoms[0].name]
        since = min(filter(None, map(self._standing.get, timed)), key=_began, default=None)
        return Cause(blame, symptoms, grave, since)

    def blame(self, symptom: Symptom) -> Blame:
        if symptom.name == Noticed.NO_ANSWER:
            return Blame(Kind.NO_ANSWER, symptom.system) if self._lead else Blame(Kind.NO_DATA)
        if symptom.name == AlarmName.TWIN_DOWN:
            return self._why_no_twin()
        if symptom.name == Noticed.NO_MAIN:
            return self._why_no_main()
        if symptom.name == AlarmName.TWIN_PATH_DOWN:
            network = str(symptom.channel)[-1]
            return self._lost_networks.get(network) or Blame(Kind.TWIN_PATH_DOWN, network=network)
        if symptom.name in _OF_A_LINK and symptom.neighbour is not None:
            return self._of_a_link(symptom, symptom.neighbour)
        return _own_kind(symptom.name)

    def _is_grave(self, symptom: Symptom) -> bool:
        if symptom.name in _LINK_IS_DOWN:
            return symptom.system is None or self._serves(symptom.system, symptom.neighbour)
        if symptom.name in (AlarmName.PROVIDER_LOST, AlarmName.UNDER_TEST):
            return self._is_main(str(symptom.system))
        return symptom.name in _ALWAYS_GRAVE or self._lead is None

    def _is_main(self, system: str) -> bool:
        return bool(self._look.statuses[system]["role"] == "main")

    def _serves(self, system: str, neighbour: str | None) -> bool:
        """Whether the station lacks a link that this system lacks: unless a main is known to have it, it does."""
        if self._is_main(system):
            return True
        main_has_it = (AlarmName.STANDBY_LINK_DOWN, neighbour) in self._named
        return system == self._lead and not (main_has_it or self._link(system, neighbour).get("twin_state") == "up")

    def _link(self, system: str, neighbour: str | None) -> dict[str, Any]:
        """Empty if the twins' files differ in having this neighbour."""
        link: dict[str, Any] = self._look.statuses[system]["neighbours"].get(neighbour, {})
        return link

    def _heard(self, system: str, neighbour: str | None) -> list[dict[str, Any]]:
        return [channel for channel in self._link(system, neighbour).get("channels", ()) if channel["state"] == "up"]

    def _is_cut_off(self, system: str) -> bool:
        """Only if the twin and a neighbour fell silent together: otherwise they are two faults."""
        twin_down = self._standing.get(Symptom(AlarmName.TWIN_DOWN, system))
        names = self._look.statuses[system]["neighbours"]
        if not twin_down or self._look.silent or any(self._heard(system, name) for name in names):
            return False
        lost = (self._standing.get(Symptom(AlarmName.LINK_SAFE, system, name)) for name in names)
        together = min((abs(entry.began - twin_down.began) for entry in lost if entry), default=inf) <= TOGETHER_S
        return together and not any((AlarmName.MISMATCH, name) in self._named for name in names)

    def _why_no_twin(self) -> Blame:
        if self._look.silent:
            return Blame(Kind.NO_ANSWER, next(iter(self._look.silent)))
        main_may_be_elsewhere = not self._look.has_main and len(self._look.statuses) == 1
        return self._cut_off or Blame(Kind.MAIN_UNHEARD if main_may_be_elsewhere else Kind.TWIN_DOWN)

    def _why_no_main(self) -> Blame:
        if self._look.silent or ((AlarmName.TWIN_DOWN, None) in self._named and len(self._look.statuses) == 1):
            return self._why_no_twin()
        return Blame(Kind.PROVIDER_LOST if (AlarmName.PROVIDER_LOST, None) in self._named else Kind.NO_MAIN)

    def _of_a_link(self, symptom: Symptom, neighbour: str) -> Blame:
        if symptom.name == AlarmName.STANDBY_LINK_DOWN or symptom.system is None:
            differs = (AlarmName.TWIN_DIFFERS, neighbour) in self._named
            return Blame(Kind.TWIN_DIFFERS) if differs else _own_kind(symptom.name)
        system = symptom.system
        if self._link(system, neighbour).get("state") == "up":
            is_channel = symptom.name == AlarmName.CHANNEL_DOWN
            return (
                self._of_a_channel(system, neighbour, str(symptom.channel)) if is_channel else _own_kind(symptom.name)
            )
        if self._cut_off and self._cut_off.system == system:
            return self._cut_off
        if self._serves(system, neighbour):
            return self._why_down(system, neighbour)
        if self._lead and self._lead != system and self._link(self._lead, neighbour).get("state") == "safe":
            return self._why_down(self._lead, neighbour)
        if (AlarmName.TWIN_DIFFERS, neighbour) in self._named:
            return Blame(Kind.TWIN_DIFFERS)
        if (AlarmName.TWIN_DOWN, None) in self._named:
            return self._why_no_twin()
        return _own_kind(symptom.name) if symptom.name == Noticed.LINK_STARTING else Blame(Kind.STANDBY_LINK_DOWN)

    def _why_down(self, system: str, neighbour: str) -> Blame:
        heard = self._heard(system, neighbour)
        why = next((name for name in _WHY_A_LINK_IS_DOWN if (name, neighbour) in self._named), None)
        if (heard or why) and (AlarmName.TWIN_DIFFERS, neighbour) in self._named:
            return Blame(Kind.TWIN_DIFFERS)
        if heard and why in (None, AlarmName.NOT_HEARD):  # A neighbour listens only to one main.
            if not self._look.has_main:
                return self._why_no_main()
            if (AlarmName.LOCAL_DUAL_MAIN, None) in self._named:
                return Blame(Kind.LOCAL_DUAL_MAIN)
        if why:
            return _own_kind(why)
        if Symptom(AlarmName.LINK_SAFE, system, neighbour) not in self._standing:
            return Blame(Kind.LINK_STARTING)
        if not heard:
            return Blame(Kind.SILENCE)
        return Blame(Kind.LINK_DOWN if any(channel["role"] == "main" for channel in heard) else Kind.ONLY_STANDBY)

    def _of_a_channel(self, system: str, neighbour: str, channel: str) -> Blame:
        """By what the channels that still work have in common."""
        if (AlarmName.FAR_DUAL_MAIN, neighbour) in self._named:
            return Blame(Kind.FAR_DUAL_MAIN)
        far_system, network = channel.split("/")
        working = [(ours, each) for ours in self._look.statuses for each in self._heard(ours, neighbour)]
        on_the_network = {ours for ours, each in working if each["network"] == network}
        if not on_the_network:
            return Blame(Kind.NETWORK_DOWN, network=network)
        if system not in on_the_network:
            return Blame(Kind.OFF_NETWORK, system, network)
        if all(each["system"] != far_system for _, each in working):
            return Blame(Kind.FAR_SYSTEM_DOWN, far_system)
        return Blame(Kind.CHANNEL_DOWN, far_system, network)
