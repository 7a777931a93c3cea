"""What a history answers with.

Times are seconds since 1970 as the host had them, so they go back where its clock was set back. A `position` never
does. It is a whole number below 2**53, and all that came of one packet or one cause has the same.
"""

from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import NamedTuple

from cbtc_ci_link.service.health.status import Wording
from cbtc_ci_link.service.history.reports import Topic, Values, Why


class EventKind(StrEnum):
    """The events that are no change of a `Topic`. The history stores these codes, so none may be renamed."""

    ALARM_RAISED = auto()
    ALARM_CLEARED = auto()
    SAFE_SIDE_RECEIVED = auto()
    """The neighbour has put everything on the safe side at once. The changes have the same position."""
    RELOADED = auto()
    STOPPED = auto()
    FOLLOWING = auto()
    """From here on the values are those of `system`."""
    SAMPLED = auto()
    """From here on they are read from the status of an old daemon, so a short change may be missing."""
    CLOCK_SET = auto()
    """The host's clock was set. `since` is the same moment by the old clock."""
    GAP = auto()
    """Nothing is known from `since` until the event's time. `subject` is a `GapCause`."""


class GapCause(StrEnum):
    """Why nothing is known of a stretch of time."""

    DAEMON_DOWN = auto()
    DAEMON_STALLED = auto()
    MONITOR_AWAY = auto()
    NOT_SAVED = auto()
    NOT_CAPTURED = auto()


class Device(NamedTuple):
    """One device of one direction of a link."""

    neighbour: str
    direction: str
    kind: str
    name: str | None
    """None for an opaque kind."""


class Only:
    """Is true of just these devices. A history finds them much sooner than those of any other test."""

    def __init__(self, *devices: Device) -> None:
        self.devices = devices

    def __call__(self, device: Device) -> bool:
        return device in self.devices


class Change(NamedTuple):
    """One field of a device has taken another value."""

    position: int
    time: float
    device: Device
    field: str
    old: str
    new: str
    why: Why | None
    """None if an interlocking really gave the new value."""
    old_why: Why | None = None
    """The same for the old value. It is not stored, so only a journal's recent changes have it."""


class Event(NamedTuple):
    """Anything else that has happened."""

    position: int
    time: float
    kind: str
    """A `Topic` or an `EventKind`."""
    system: str | None = None
    neighbour: str | None = None
    channel: str | None = None
    old: str | None = None
    new: str | None = None
    subject: str | None = None
    """The code of an alarm, or of a gap's cause."""
    detail: Wording = None
    since: float | None = None


Record = Change | Event


class ConditionKey(NamedTuple):
    """A link, a channel or a role, as one of this station's systems has it."""

    topic: str
    system: str
    neighbour: str | None = None
    channel: str | None = None


@dataclass
class StationState:
    """All that is known of a station at one moment."""

    system: str | None = None
    """The system whose values these are: the main, if that was watched."""
    values: dict[tuple[str, str], Values] = field(default_factory=dict)
    """By neighbour and direction. Devices are in the order in which they are sent."""
    conditions: dict[ConditionKey, str] = field(default_factory=dict)

    def copy(self) -> "StationState":
        return StationState(self.system, dict(self.values), dict(self.conditions))

    @property
    def neighbours(self) -> list[str]:
        return list(dict.fromkeys(neighbour for neighbour, _ in self.values))

    def link_state(self, neighbour: str) -> str | None:
        return self.conditions.get(ConditionKey(Topic.LINK, self.system or "", neighbour))


class Moment(NamedTuple):
    """The station at one moment."""

    position: int
    time: float
    state: StationState
    in_gap: bool
    """If so, `state` is only the last that was known before, and must not be shown as that of `time`."""


class Stretch(NamedTuple):
    """A time through which something kept one value. Where no stretch lies, nothing is known."""

    began: float
    ended: float
    value: str
    why: Why | None
    position: int | None
    """Of the change that began it. None if it began otherwise: with the chart, after a gap, or by another cause."""


class Chart(NamedTuple):
    """One device through a window of time, beside its link. Stretches are in the order in which they happened."""

    fields: dict[str, list[Stretch]]
    conditions: dict[ConditionKey, list[Stretch]]
    """Those of the device's neighbour, and those of the whole station."""
    watched: list[tuple[float, float]]
    """All else is a gap, or outside the history."""


class Reach(NamedTuple):
    """How far a history reaches."""

    station: str | None
    oldest: float
    newest: float
    """Earlier than `oldest` if the host's clock has been set back that far."""
    size_bytes: int
