"""Alarms: each is told once when raised and once when cleared."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.link.outputs import EventName, Outputs


class AlarmName(StrEnum):
    CHANNEL_DOWN = "channel_down"
    LINK_SAFE = "link_safe"
    STANDBY_LINK_DOWN = "standby_link_down"
    NOT_HEARD = "not_heard"
    MISMATCH = "mismatch"
    ILLEGAL_VALUE = "illegal_value"
    FAR_DUAL_MAIN = "far_dual_main"
    LOCAL_DUAL_MAIN = "local_dual_main"
    PROVIDER_LOST = "provider_lost"
    TWIN_DOWN = "twin_down"
    CYCLE_OVERRUN = "cycle_overrun"
    RECORDER_FAILED = "recorder_failed"


class Alarm(NamedTuple):
    alarm: AlarmName
    neighbour: str | None = None
    channel: str | None = None
    setting: str | None = None

    def describe(self, detail: str) -> dict[str, object]:
        return {**{key: value for key, value in self._asdict().items() if value is not None}, "detail": detail}


class Alarms:
    """The alarms of one owner, which says again and again which of them hold."""

    def __init__(self, out: Outputs) -> None:
        self.active: Mapping[Alarm, str] = {}
        self._out = out

    def hold(self, holding: Mapping[Alarm, str]) -> None:
        for alarm, detail in self.active.items():
            if alarm not in holding:
                self._out.tell(EventName.ALARM_CLEARED, **alarm.describe(detail))
        for alarm, detail in holding.items():
            if alarm not in self.active:
                self._out.tell(EventName.ALARM_RAISED, **alarm.describe(detail))
        self.active = holding
