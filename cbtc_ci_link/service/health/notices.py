"""What is worth a line in the log."""

from enum import StrEnum
from typing import NamedTuple


class EventName(StrEnum):
    ROLE_CHANGED = "role_changed"
    PROVIDER_UP = "provider_up"
    LINK_UP = "link_up"
    LINK_SAFE = "link_safe"
    CHANNEL_UP = "channel_up"
    CHANNEL_DOWN = "channel_down"
    ALIGNED = "aligned"
    FAR_MAIN_CHANGED = "far_main_changed"
    REJECTED = "rejected"
    TWIN_UP = "twin_up"
    COUNTER_ADOPTED = "counter_adopted"
    COUNTER_DRAWN = "counter_drawn"
    ALARM_RAISED = "alarm_raised"
    ALARM_CLEARED = "alarm_cleared"


class DaemonEvent(StrEnum):
    """The events of the log that are not the core's `EventName`."""

    STARTED = "started"
    STOPPED = "stopped"
    FILE_WARNING = "file_warning"
    RELOADED = "reloaded"
    RELOAD_REFUSED = "reload_refused"
    RUN_DIR_RESTORED = "run_dir_restored"
    DEVICE_CHANGED = "device_changed"
    SEND_FAILED = "send_failed"
    STALLED = "stalled"
    OVERLOADED = "overloaded"
    LOG_DROPPED = "log_dropped"
    INTERNAL_ERROR = "internal_error"


class Notice(NamedTuple):
    name: EventName
    fields: dict[str, object]


class Notices(list[Notice]):
    def tell(self, name: EventName, **fields: object) -> None:
        self.append(Notice(name, fields))
