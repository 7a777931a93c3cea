"""What one system tells of itself: the lines of a daemon's stream of changes, and what a history is made from.

Codes are plain strings, since a later release may know more of them. They compare equal to the members of the enums.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto
from typing import Any, Literal

from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.service.health.status import Wording

SEND, RECEIVE = "send", "receive"
OPAQUE_FIELD = "data"
"""An opaque kind counts as one device with no name, and this one field."""


class ValueCause(StrEnum):
    """Why a value is not one that an interlocking gave. The history stores these codes, so none may be renamed."""

    # Of all the values of one direction.
    LINK_SAFE = auto()
    SAFE_SIDE_RECEIVED = auto()
    PROVIDER_LOST = auto()
    WITHHELD = auto()
    RELOAD = auto()
    DAEMON_STOPPED = auto()
    UNDER_TEST = auto()
    # Of single fields.
    ILLEGAL_VALUE = auto()
    SUBSTITUTED = auto()
    LEFT_OUT = auto()
    INCONSISTENT = auto()


OF_SINGLE_FIELDS = (ValueCause.ILLEGAL_VALUE, ValueCause.SUBSTITUTED, ValueCause.LEFT_OUT, ValueCause.INCONSISTENT)


class Topic(StrEnum):
    """What has a state that is no device's value."""

    LINK = auto()
    """`up` or `safe`."""
    CHANNEL = auto()
    """`up` or `down`. One with no neighbour leads to the twin."""
    ROLE = auto()
    FAR_MAIN = auto()
    """The neighbour's system that is followed."""
    TWIN = auto()
    """The twin's role, or `down`."""


class Happening(StrEnum):
    """What happens to a system as a whole."""

    SENDS_AS_MAIN = auto()
    """It has sent its first packets since it became main."""
    RELOADED = auto()
    PAUSED = auto()
    """Nothing is known of it from here on: it stood still, or a capture has a hole. The detail is a `GapCause`."""
    RESUMED = auto()
    STOPPED = auto()


@dataclass(frozen=True, slots=True)
class Why:
    """The cause of a value: a code, and the daemon's finding if it has one."""

    code: str
    detail: Wording = None


Marks = Mapping[str, Mapping[str, Mapping[str, Why]]]
"""Kind to device to each field that has a cause of its own."""


@dataclass(frozen=True, slots=True)
class Values:
    """All the values of one direction of a link. Its mappings are shared, so never changed in place."""

    neighbour: str
    direction: str
    profile: str
    state: State
    why: Why | None = None
    """Of all that `marks` does not name."""
    marks: Marks = field(default_factory=dict)
    overrides: State = field(default_factory=dict)
    """The safe sides that the station file changes."""
    type: Literal["values"] = "values"

    def why_of(self, kind: str, device: str | None, name: str) -> Why | None:
        """The cause of one field's value."""
        return self.marks.get(kind, {}).get(device or "", {}).get(name) or self.why

    def patched(self, patch: "Patch") -> "Values":
        state = dict(self.state)
        for kind, devices in patch.state.items():
            if isinstance(devices, str):
                state[kind] = devices
                continue
            state[kind] = dict(state[kind])
            for name, values in devices.items():
                state[kind][name] = {**state[kind][name], **values}
        marks = dict(self.marks)
        for kind, marked in patch.marks.items():
            marks[kind] = {name: whys for name, whys in {**marks.get(kind, {}), **marked}.items() if whys}
        marks = {kind: marked for kind, marked in marks.items() if marked}
        return replace(self, state=state, why=patch.why, marks=marks)


@dataclass(frozen=True, slots=True)
class Patch:
    """How `Values` differ from those before them. A device in `marks` has just those marks from now on."""

    neighbour: str
    direction: str
    state: State
    why: Why | None = None
    marks: Marks = field(default_factory=dict)
    type: Literal["patch"] = "patch"


@dataclass(frozen=True, slots=True)
class Condition:
    """The state of a link, of a channel or of a role from now on."""

    topic: str
    state: str | None
    """None if it is no longer known. A link with None is gone, with its channels and values."""
    neighbour: str | None = None
    channel: str | None = None
    detail: Wording = None
    type: Literal["condition"] = "condition"


@dataclass(frozen=True, slots=True)
class AlarmChange:
    """An alarm is raised or cleared."""

    alarm: str
    stands: bool
    neighbour: str | None = None
    channel: str | None = None
    setting: str | None = None
    detail: Wording = None
    for_s: float = 0.0
    """How long before its report it was raised."""
    type: Literal["alarm"] = "alarm"


@dataclass(frozen=True, slots=True)
class Marker:
    """A `Happening`."""

    what: str
    detail: Wording = None
    type: Literal["marker"] = "marker"


Item = Values | Patch | Condition | AlarmChange | Marker


@dataclass(frozen=True, slots=True)
class Report:
    """All that happened to one system at one moment. With no items it says that nothing has happened until then."""

    clock: float
    """On a clock that nobody sets. It alone gives the order."""
    time: float
    """Seconds since 1970, as the host had it."""
    items: Sequence[Item] = ()
    number: int = 0
    """Each report with items has the next one. The others repeat the last."""
    is_whole: bool = False
    """Whether the items give the whole state as of `number`, and no changes. A stream begins so."""


def as_json(thing: object) -> dict[str, Any]:
    """The `default` of `json.dumps` for these classes. It leaves out what is None or has no marks or overrides."""
    data = {name: getattr(thing, name) for name in thing.__slots__}  # type: ignore[attr-defined]
    return {name: value for name, value in data.items() if name == "state" or value not in (None, {})}


def patch_between(old: Values, new: Values) -> Patch | None:
    """Compare two `Values` of one layout. None if they are the same."""
    state: dict[str, Any] = {}
    for kind, devices in new.state.items():
        before = old.state[kind]
        if devices == before:
            continue
        if isinstance(devices, str):
            state[kind] = devices
            continue
        state[kind] = {}
        for name, values in devices.items():
            if values != before[name]:
                state[kind][name] = dict(values.items() - before[name].items())
    marks = {}
    for kind in {**old.marks, **new.marks}:
        was, now = old.marks.get(kind, {}), new.marks.get(kind, {})
        if was != now:
            marks[kind] = {name: now.get(name, {}) for name in {**was, **now} if was.get(name) != now.get(name)}
    if not state and not marks and old.why == new.why:
        return None
    return Patch(new.neighbour, new.direction, state, new.why, marks)


def has_same_layout(one: Values, other: Values) -> bool:
    """Whether both have the same kinds, devices and fields, in the same order."""
    if one.profile != other.profile or list(one.state) != list(other.state):
        return False
    for kind, devices in one.state.items():
        others = other.state[kind]
        if isinstance(devices, str) or devices is others:
            continue
        if list(devices) != list(others):
            return False
        if any(values is not others[name] and values.keys() != others[name].keys() for name, values in devices.items()):
            return False
    return True
