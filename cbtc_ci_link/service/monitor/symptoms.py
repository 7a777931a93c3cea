"""All that is wrong at one moment: the daemons' alarms, and what no daemon raises an alarm for."""

from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.monitor.safe_side import is_all_safe_side
from cbtc_ci_link.service.monitor.source import Look

TOGETHER_S = 7.0
"""The alarms of one fault are raised within this time of each other: the longest TTimeOut, and a look."""


class Noticed(StrEnum):
    """What the monitor notices by itself."""

    NO_ANSWER = "no_answer"
    NO_MAIN = "no_main"
    LINK_STARTING = "link_starting"
    MAIN_LINK_DOWN = "main_link_down"
    SAFE_SIDE_RECEIVED = "safe_side_received"
    SAFE_SIDE_SENT = "safe_side_sent"
    NOT_WATCHED = "not_watched"


_TELLING_FIRST = (
    Noticed.NO_ANSWER,
    AlarmName.UNDER_TEST,
    AlarmName.PROVIDER_LOST,
    AlarmName.TWIN_DIFFERS,
    AlarmName.LOCAL_DUAL_MAIN,
    AlarmName.MISMATCH,
    AlarmName.FAR_DUAL_MAIN,
    AlarmName.TWIN_DOWN,
    AlarmName.NOT_HEARD,
    Noticed.NO_MAIN,
    AlarmName.LINK_SAFE,
    Noticed.LINK_STARTING,
    AlarmName.STANDBY_LINK_DOWN,
    AlarmName.CHANNEL_DOWN,
)


class Symptom(NamedTuple):
    name: str
    system: str | None = None
    neighbour: str | None = None
    channel: str | None = None
    setting: str | None = None

    @property
    def rank(self) -> int:
        """The lower, the more it says about a cause."""
        return _TELLING_FIRST.index(self.name) if self.name in _TELLING_FIRST else len(_TELLING_FIRST)


class Sighting(NamedTuple):
    detail: Any = ""
    """For `language.say`."""
    began: float | None = None
    """Where the daemon tells."""


def symptom_of(system: str, alarm: Mapping[str, Any]) -> Symptom:
    """Of an alarm in the status, or of a line of the log about one."""
    return Symptom(alarm["alarm"], system, alarm.get("neighbour"), alarm.get("channel"), alarm.get("setting"))


def neighbours_of(symptoms: Iterable[Symptom]) -> list[str]:
    return list(dict.fromkeys(symptom.neighbour for symptom in symptoms if symptom.neighbour is not None))


def wording_of(entry: Mapping[str, Any], key: str = "detail") -> Any:
    """A daemon that has run since before an upgrade gives the sentence alone."""
    return entry.get(f"{key}_wording") or entry.get(key) or ""


def sightings(look: Look) -> dict[Symptom, Sighting]:
    found = {Symptom(Noticed.NO_ANSWER, system): Sighting(why) for system, why in look.silent.items()}
    for system, status in look.statuses.items():
        for alarm in status["alarms"]:
            began = look.at - alarm["for_s"] if "for_s" in alarm else None
            found[symptom_of(system, alarm)] = Sighting(wording_of(alarm), began)
        for name, link in status["neighbours"].items():
            if link["state"] != "up" and Symptom(AlarmName.LINK_SAFE, system, name) not in found:
                found[Symptom(Noticed.LINK_STARTING, system, name)] = Sighting(wording_of(link, "diagnosis"))
    if look.lead:
        found |= dict.fromkeys(_of_the_station(look, look.lead, found), Sighting())
    return found


def _of_the_station(look: Look, lead: dict[str, Any], found: Mapping[Symptom, Sighting]) -> Iterator[Symptom]:
    """These name no system, so that they stand through a switch-over."""
    if not look.has_main:
        yield Symptom(Noticed.NO_MAIN)
    for name, link in lead["neighbours"].items():
        if link["state"] != "up":
            continue
        if look.main_is_elsewhere and link.get("twin_state") == "safe":
            yield Symptom(Noticed.MAIN_LINK_DOWN, neighbour=name)
        if is_all_safe_side(link, "receive"):
            yield Symptom(Noticed.SAFE_SIDE_RECEIVED, neighbour=name)
        explained = any(Symptom(AlarmName.PROVIDER_LOST, lead["system"], each) in found for each in (None, name))
        explained |= Symptom(AlarmName.UNDER_TEST, lead["system"]) in found
        if lead["role"] == "main" and not explained and is_all_safe_side(link, "send"):
            yield Symptom(Noticed.SAFE_SIDE_SENT, neighbour=name)
