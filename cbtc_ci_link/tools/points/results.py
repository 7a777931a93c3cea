"""What a test finds. It holds no sentence, so a record can be made of it in either language."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from cbtc_ci_link.tools.points.plan import Place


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
    """Why a point that agreed under release 0.2.0 does not count."""

    FAR_END_UNKNOWN = "far_end_unknown"
    """That release did not save which far end it tested."""
    CODE_UNKNOWN = "code_unknown"
    """It also ticked off a received value that stood in for an illegal or default code."""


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
