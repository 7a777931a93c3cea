"""Symptoms are all that is wrong at one moment: the daemons' alarms, and what no daemon raises an alarm for."""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.status import DeviceValues, LinkStatus, Status, Wording
from cbtc_ci_link.service.history.alarms import MonitorAlarm as MonitorAlarm
from cbtc_ci_link.service.history.alarms import Symptom as Symptom
from cbtc_ci_link.service.history.alarms import alarm_title as alarm_title
from cbtc_ci_link.service.history.causes import is_all_safe_side
from cbtc_ci_link.service.monitor.polling import StatusPoll

TOGETHER_S = 7.0
"""The alarms of one fault are raised within this time of each other: the longest TTimeOut, and a poll."""


class SymptomDetail(NamedTuple):
    """What a poll tells about a symptom."""

    wording: Wording = ""
    began: float | None = None
    """None unless the daemon tells."""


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
    return is_all_safe_side(link.profile, link.overrides.get(direction, {}), state)
