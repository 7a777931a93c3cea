"""What a test finds. It holds no sentence, so a record can be made of it in either language."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from cbtc_ci_link.tools.points.plan import Place
from cbtc_ci_link.tools.points.scope import ScopeName


def timestamp() -> str:
    """Return the local time, with its offset, to the second."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


class PointResult(StrEnum):
    """How one point has fared."""

    AGREED = "agreed"
    DIFFERED = "differed"
    SKIPPED = "skipped"
    UNTESTED = "untested"


class Doubt(StrEnum):
    """Why a point that agreed does not count."""

    FAR_END_UNKNOWN = "far_end_unknown"
    """Release 0.2.0 did not save which far end it tested."""
    CODE_UNKNOWN = "code_unknown"
    """It also ticked off a received value that stood in for an illegal or default code."""
    PLACE_UNPROVED = "place_unproved"
    """Nothing has told its device from another, so the two may be exchanged."""


class Observer(StrEnum):
    """Who or what saw a point's value."""

    OPERATOR = "operator"
    """Typed in, from what the other party said."""
    LINK = "link"
    """Seen arriving here."""
    FAR = "far"
    """Read from the far end's daemon."""


@dataclass(frozen=True, slots=True)
class PointOutcome:
    """A point's result, with who saw it, when, and what was wrong. The fields' names are stored in files."""

    result: PointResult
    by: Observer
    time: str = field(default_factory=timestamp)
    seen: tuple[str, str] | None = None
    """A value that was sent in this field, and the other one that was seen for it."""
    moved: tuple[tuple[Place, str], ...] = ()
    """What changed with it, or in its place."""
    arrives_as: str | None = None
    """The device that shows this one's values at the far end."""
    absent: bool = False
    """The far end does not have the device, or does not use the field."""
    rejected: bool = False
    """The far end rejected the packet that carried it."""
    note: str = ""
    implied: tuple[tuple[Place, str], ...] = ()
    """What changed with it because a rule across fields demands that."""
    confirmed: tuple[tuple[Place, str], ...] = ()
    """What else changed with it. The operator has confirmed that this belongs to what the other party did."""
    own_order: bool = False
    """The other party chose the point, and named it to the operator."""
    extra: bool = False
    """It is outside the scope, and was asked for only to prove its device's place."""


@dataclass(frozen=True, slots=True)
class FarEnd:
    """The daemon at the far end that `--far` has read."""

    station: str
    system: str
    role: str
    version: str
    names_substitutes: bool = False
    """Whether its status says which values stand in for an illegal or default code. That of release 0.2.0 does not."""


@dataclass(frozen=True, slots=True)
class PointTestRun:
    """One run of the command. A test may take several."""

    system: str
    version: str
    time: str = field(default_factory=timestamp)
    far: str | None = None
    """The run directory or the monitor that `--far` read."""
    scope: ScopeName | None = None
    """None in a run of release 0.2.0, which had every point, and let none agree that came with a companion."""
    only: tuple[str, ...] = ()
    by_bench: bool = False
    """Whether the bench played our end, with no daemon."""
