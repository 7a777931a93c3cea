"""Alarms: each is logged once when raised and once when cleared."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.service.health.notices import EventName, Notices
from cbtc_ci_link.service.health.sentences import sentence


class AlarmName(StrEnum):
    """The kinds of alarm. The log, the status and the metrics carry these names."""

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
    """One alarm: its kind, and what it is about. The sentence that goes with it may change while it stands."""

    alarm: AlarmName
    neighbour: str | None = None
    channel: str | None = None
    setting: str | None = None

    def describe(self, finding: Finding) -> dict[str, object]:
        """The fields of a line of the log about this alarm."""
        fields = {key: value for key, value in self._asdict().items() if value is not None}
        return {**fields, "detail": sentence(finding)}


class Alarms:
    """The alarms that stand for one link, or for the system."""

    def __init__(self, notices: Notices) -> None:
        self.active: Mapping[Alarm, Finding] = {}
        self.raised_at: dict[Alarm, float] = {}
        self._notices = notices

    def hold(self, now: float, holding: Mapping[Alarm, Finding]) -> None:
        """Take all the alarms that hold now: raise those that are new, and clear those that are gone."""
        for alarm, finding in self.active.items():
            if alarm not in holding:
                del self.raised_at[alarm]
                self._notices.add(EventName.ALARM_CLEARED, **alarm.describe(finding))
        for alarm, finding in holding.items():
            if alarm not in self.active:
                self.raised_at[alarm] = now
                self._notices.add(EventName.ALARM_RAISED, **alarm.describe(finding))
        self.active = holding
