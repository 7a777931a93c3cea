"""Where a test with a person at each end stands. It holds no sentence, so it can be shown in either language."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.tools.points.agenda import Extra
from cbtc_ci_link.tools.points.plan import Place, Point
from cbtc_ci_link.tools.points.results import PointOutcome

IDLE_TIMEOUT_S = 60.0
"""So long after the last sign that somebody attends the test, the safe side is on the wire."""


class Step(StrEnum):
    """What the test is doing, or waiting for."""

    WAITING = "waiting"
    """For the link, or for the neighbour to have what we send."""
    LEAD_IN = "lead_in"
    """Another value is sent for a moment, so that the point is seen as a change."""
    PAUSED = "paused"
    """Nobody attends, so the safe side is sent."""
    SEE = "see"
    """What does the other party see?"""
    SET = "set"
    """The other party is to set the point."""
    NAME = "name"
    """The other party goes in their own order. What do they say that they set?"""
    ARRIVING = "arriving"
    """The point has come, and more of the same action may follow."""
    CONFIRM = "confirm"
    """Is what has come what the other party did?"""
    DONE = "done"

    @property
    def takes_verdict(self) -> bool:
        return self in (Step.SEE, Step.SET, Step.NAME, Step.CONFIRM)


@dataclass(frozen=True, slots=True)
class Question:
    """All that the operator is shown. A verdict counts only for the very question that they saw."""

    step: Step
    point: Point | None = None
    """At `NAME`, it is only the next on the list."""
    turn: int = 0
    """Rises each time that a point is taken up, even the same one again."""
    value: str | None = None
    """What the point's field has in place of the point's value, where that is worth saying."""
    is_there: bool = False
    """The received field had the value before the question."""
    moved: tuple[tuple[Place, str], ...] = ()
    """Changes that nothing explains."""
    extra: Extra | None = None
    suspects: tuple[str, ...] = ()
    """For an extra point: the devices from which it is to tell its own."""
    follows: bool = False
    """The other party goes in their own order."""
    named: Place | None = None
    """The device that they have just named."""


class Settled(NamedTuple):
    """A point that has got its result."""

    point: Point
    outcome: PointOutcome


Report = Settled | str
"""Something that has happened. A notice is a template of the catalogue, with no facts."""
