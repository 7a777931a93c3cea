"""Alarms: each is told once when raised and once when cleared."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.service.health.notices import EventName, Notices
from cbtc_ci_link.service.health.sentences import sentence


class AlarmName(StrEnum):
    CHANNEL_DOWN = "channel_down"
    LINK_SAFE = "link_safe"
    STANDBY_LINK_DOWN = "standby_link_down"
    NOT_HEARD = "not_heard"
    MISMATCH = "mismatch"
    ILLEGAL_VALUE = "illegal_value"
    PERIOD_DIFFERS = "period_differs"
    FAR_DUAL_MAIN = "far_dual_main"
    LOCAL_DUAL_MAIN = "local_dual_main"
    PROVIDER_LOST = "provider_lost"
    TWIN_DOWN = "twin_down"
    TWIN_PATH_DOWN = "twin_path_down"
    TWIN_DIFFERS = "twin_differs"
    NETWORKS_NOT_SEPARATE = "networks_not_separate"
    CYCLE_OVERRUN = "cycle_overrun"
    RECORDER_FAILED = "recorder_failed"
    UNDER_TEST = "under_test"
    RELOAD_REFUSED = "reload_refused"


class Alarm(NamedTuple):
    alarm: AlarmName
    neighbour: str | None = None
    channel: str | None = None
    setting: str | None = None

    def describe(self, finding: Finding) -> dict[str, object]:
        fields = {key: value for key, value in self._asdict().items() if value is not None}
        return {**fields, "detail": sentence(finding)}


class Alarms:
    """The alarms of one owner, which says again and again which of them hold."""

    def __init__(self, notices: Notices) -> None:
        self.active: Mapping[Alarm, Finding] = {}
        self.raised_at: dict[Alarm, float] = {}
        self._notices = notices

    def hold(self, now: float, holding: Mapping[Alarm, Finding]) -> None:
        for alarm, finding in self.active.items():
            if alarm not in holding:
                del self.raised_at[alarm]
                self._notices.tell(EventName.ALARM_CLEARED, **alarm.describe(finding))
        for alarm, finding in holding.items():
            if alarm not in self.active:
                self.raised_at[alarm] = now
                self._notices.tell(EventName.ALARM_RAISED, **alarm.describe(finding))
        self.active = holding
