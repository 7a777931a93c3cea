"""Symptoms are all that is wrong at one moment: the daemons' alarms, and what no daemon raises an alarm for."""

from collections.abc import Container, Iterable, Iterator
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.event_text import page_name
from cbtc_ci_link.service.health.status import DeviceValues, LinkStatus, Status, Wording
from cbtc_ci_link.service.monitor.polling import StatusPoll
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.text.phrases import place_name

TOGETHER_S = 7.0
"""The alarms of one fault are raised within this time of each other: the longest TTimeOut, and a poll."""


class MonitorAlarm(StrEnum):
    """The symptoms that the monitor finds by itself. The history stores these codes."""

    NO_ANSWER = "no_answer"
    NO_MAIN = "no_main"
    LINK_STARTING = "link_starting"
    MAIN_LINK_DOWN = "main_link_down"
    SAFE_SIDE_RECEIVED = "safe_side_received"
    SAFE_SIDE_SENT = "safe_side_sent"
    NOT_WATCHED = "not_watched"


_TITLES: dict[str, str] = {
    MonitorAlarm.NO_ANSWER: mark("daemon does not answer"),
    MonitorAlarm.NO_MAIN: mark("no system is main"),
    MonitorAlarm.LINK_STARTING: mark("link not up yet"),
    MonitorAlarm.MAIN_LINK_DOWN: mark("main's link down"),
    MonitorAlarm.SAFE_SIDE_RECEIVED: mark("only the safe side arrives"),
    MonitorAlarm.SAFE_SIDE_SENT: mark("only the safe side is sent"),
    MonitorAlarm.NOT_WATCHED: mark("monitor was not running"),
}
_BY_RANK = (
    MonitorAlarm.NO_ANSWER,
    AlarmName.UNDER_TEST,
    AlarmName.PROVIDER_LOST,
    AlarmName.TWIN_DIFFERS,
    AlarmName.LOCAL_DUAL_MAIN,
    AlarmName.MISMATCH,
    AlarmName.FAR_DUAL_MAIN,
    AlarmName.TWIN_DOWN,
    AlarmName.NOT_HEARD,
    MonitorAlarm.NO_MAIN,
    AlarmName.LINK_SAFE,
    MonitorAlarm.LINK_STARTING,
    AlarmName.STANDBY_LINK_DOWN,
    AlarmName.CHANNEL_DOWN,
)


class Symptom(NamedTuple):
    """An alarm and where it stands. The history stores it as a list, so the order of the fields must stay."""

    name: str
    """An `AlarmName` or a `MonitorAlarm`."""
    system: str | None = None
    neighbour: str | None = None
    channel: str | None = None
    setting: str | None = None

    @property
    def rank(self) -> int:
        """The lower, the more it says about a root cause."""
        return _BY_RANK.index(self.name) if self.name in _BY_RANK else len(_BY_RANK)

    def place(self, station: str | None = None) -> str:
        return place_name(station, self.system, self.neighbour, self.channel)


class SymptomDetail(NamedTuple):
    """What a poll tells about a symptom."""

    wording: Wording = ""
    began: float | None = None
    """None unless the daemon tells."""


def alarm_title(code: str) -> str:
    """Name an alarm of a daemon or of the monitor, as the page does."""
    return tr(_TITLES[code]) if code in _TITLES else page_name("alarm", code)


def neighbours_of(symptoms: Iterable[Symptom]) -> list[str]:
    """Each neighbour that the symptoms name, once, in their order."""
    return list(dict.fromkeys(symptom.neighbour for symptom in symptoms if symptom.neighbour is not None))


def find_symptoms(poll: StatusPoll) -> dict[Symptom, SymptomDetail]:
    found: dict[Symptom, SymptomDetail] = {}
    for silent_system, why in poll.errors.items():
        found[Symptom(MonitorAlarm.NO_ANSWER, silent_system)] = SymptomDetail(why)
    for system, status in poll.statuses.items():
        for alarm in status.alarms:
            symptom = Symptom(alarm.alarm, system, alarm.neighbour, alarm.channel, alarm.setting)
            began = None if alarm.for_s is None else poll.at - alarm.for_s
            found[symptom] = SymptomDetail(alarm.detail_wording, began)
        for name, link in status.neighbours.items():
            # A daemon raises `link_safe` only when a new link has had TTimeOut to come up.
            if not link.is_up and Symptom(AlarmName.LINK_SAFE, system, name) not in found:
                found[Symptom(MonitorAlarm.LINK_STARTING, system, name)] = SymptomDetail(link.diagnosis_wording or "")
    if poll.primary:
        found |= dict.fromkeys(_station_symptoms(poll, poll.primary, found), SymptomDetail())
    return found


def _station_symptoms(poll: StatusPoll, primary: Status, found: Container[Symptom]) -> Iterator[Symptom]:
    """The symptoms that name no system, so that they stand through a switch-over."""
    if not poll.has_main:
        yield Symptom(MonitorAlarm.NO_MAIN)
    for name, link in primary.neighbours.items():
        if not link.is_up:
            continue
        if poll.main_is_elsewhere and link.twin_state == LinkState.SAFE:
            yield Symptom(MonitorAlarm.MAIN_LINK_DOWN, neighbour=name)
        if receives_only_safe_side(link):
            yield Symptom(MonitorAlarm.SAFE_SIDE_RECEIVED, neighbour=name)
        explanations = (
            Symptom(AlarmName.PROVIDER_LOST, primary.system),
            Symptom(AlarmName.PROVIDER_LOST, primary.system, name),
            Symptom(AlarmName.UNDER_TEST, primary.system),
        )
        is_explained = any(explanation in found for explanation in explanations)
        if primary.is_main and not is_explained and _is_all_safe_side(link, "send", link.send):
            yield Symptom(MonitorAlarm.SAFE_SIDE_SENT, neighbour=name)


def receives_only_safe_side(link: LinkStatus) -> bool:
    """Whether nothing but the safe side arrives, as when the neighbour's daemon has no snapshot."""
    return _is_all_safe_side(link, "receive", link.receive)


def _is_all_safe_side(link: LinkStatus, direction: str, state: DeviceValues) -> bool:
    """Whether a direction has at least one value, and each is its safe side.

    The profile's value counts as well as an override, since the two ends' files need not have the same overrides.
    """
    kinds = PROFILES[link.profile].kinds
    overrides = link.overrides.get(direction, {})
    has_values = False
    for kind, devices in state.items():
        if isinstance(devices, str):  # An opaque kind, whose safe side is to be empty.
            if devices:
                return False
            continue
        built_in = {field.name: field.safe for field in kinds[kind].fields}
        for name, values in devices.items():
            override = overrides.get(kind, {}).get(name, {})
            for field, value in values.items():
                if value not in (built_in[field], override.get(field)):
                    return False
                has_values = True
    return has_values
