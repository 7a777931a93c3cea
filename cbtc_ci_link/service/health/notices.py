"""What is worth a line in the log: the names of the events, and the changes of devices' values."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.layout import State, Values


class EventName(StrEnum):
    """The events of the log that come from the core."""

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
    """The events of the log that come from the process around the core."""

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
    """An event that waits to be logged."""

    name: EventName
    fields: dict[str, object]


class Notices(list[Notice]):
    """The events since the driver last emptied this list."""

    def add(self, name: EventName, **fields: object) -> None:
        self.append(Notice(name, fields))


class Change(NamedTuple):
    """The fields of one device that differ. An opaque kind has no device name and the one field `data`."""

    kind: str
    device: str | None
    old: Values
    new: Values


def changes(old: State, new: State) -> Iterator[Change]:
    """Compare two states of one layout, device by device."""
    for kind, devices in new.items():
        before = old[kind]
        if devices == before:
            continue
        if isinstance(devices, str):
            yield Change(kind, None, {"data": before}, {"data": devices})
            continue
        for name, values in devices.items():
            if values != before[name]:
                changed = {key: value for key, value in values.items() if value != before[name][key]}
                yield Change(kind, name, {key: before[name][key] for key in changed}, changed)
