"""Which point is asked next."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum, auto

from cbtc_ci_link.tools.points.plan import Place, Point, Values, by_device
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.results import Observer, PointOutcome, PointResult
from cbtc_ci_link.tools.points.scope import field_rank

_PRIORITY = {PointResult.UNTESTED: 0, PointResult.SKIPPED: 1, PointResult.DIFFERED: 1, PointResult.AGREED: 2}


class Extra(Enum):
    """Why a received point is asked for that the scope does not need, or that has agreed already."""

    PUT_BACK = auto()
    """A point proves its device's place only when its value has gone again."""
    ALONE = auto()
    """Nothing has told the device from another yet."""


class Agenda:
    """The points that are left: first the untested, then those skipped or differed, then those that do not count."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.in_scope = progress.in_scope()
        open_points = [point for point in self.in_scope if not progress.has_passed(point)]
        self.todo = deque(sorted(open_points, key=lambda point: _PRIORITY[progress.result(point)]))
        self.extras: dict[Point, Extra] = {}
        """The points of `todo` that are only there to prove a place."""
        tested = [point for point in self.in_scope if progress.result(point) is not PointResult.UNTESTED]
        self._done = sorted(tested, key=lambda point: progress.outcomes[point].time)
        self._devices = by_device(progress.points)
        self._tried_alone: set[Place] = set()

    def of_device(self, point: Point) -> list[Point]:
        """Return all the points of this one's device, in the scope or not."""
        return self._devices[point.direction, point.place.whole_device]

    def of_field(self, point: Point) -> list[Point]:
        return [each for each in self.of_device(point) if each.place == point.place]

    def settle(self, point: Point, outcome: PointOutcome) -> None:
        """Save a point's outcome, and take it off the list, with any point for which it serves."""
        is_extra = point in self.extras and point not in self.in_scope
        self._progress.keep({point: replace(outcome, extra=is_extra)})
        self._remove([point])
        self._done.append(point)
        before = self.in_scope
        self.in_scope = self._progress.in_scope()
        self._remove(list(set(before).difference(self.in_scope)))

    def skip(self, point: Point, whole_device: bool) -> None:
        """Skip a point, or all that is left of its device.

        A difference, or a result of release 0.2.0, stays in the record until the point has been tested again.
        """
        points = [point]
        if whole_device:
            points = [each for each in self.todo if _same_device(each, point)]
            self._tried_alone |= {each.place for each in self.of_device(point) if each.direction == "receive"}
        asked = [each for each in points if each in self.todo and each not in self.extras]
        skipped = []
        for each in asked:
            if each not in self._progress.inherited and self._progress.result(each) is not PointResult.DIFFERED:
                skipped.append(each)
        self._progress.keep(dict.fromkeys(skipped, PointOutcome(PointResult.SKIPPED, Observer.OPERATOR)))
        self._remove(points)
        self._done += asked

    def back(self) -> bool:
        """Take the last answer back. Return whether there was one."""
        if not self._done:
            return False
        point = self._done.pop()
        if self._progress.result(point) is not PointResult.DIFFERED:
            self._progress.keep({point: PointOutcome(PointResult.UNTESTED, Observer.OPERATOR)})
        self._remove([each for each in self.extras if _same_device(each, point)])
        self._put_first([point])
        self.in_scope = self._progress.in_scope()
        return True

    def go_to(self, named: Sequence[Point]) -> None:
        """Put these points first, tested or not. Where some are in the scope, the others are left out.

        A name that both directions have means the present direction.
        """
        this_direction = [point for point in named if point.direction == self.todo[0].direction]
        points = this_direction or list(named)
        in_scope = set(self.in_scope)
        self._put_first([point for point in points if point in in_scope] or points)

    def switch_direction(self) -> bool:
        """Go to the other direction. Return whether anything is left of it."""
        direction = self.todo[0].direction
        return self.prefer(lambda point: point.direction != direction)

    def stay_with(self, other: Point) -> None:
        """Put the rest of this point's field first, and then the rest of its device."""
        self.prefer(lambda point: _same_device(point, other))
        self.prefer(lambda point: (point.direction, point.place) == (other.direction, other.place))

    def prefer(self, wanted: Callable[[Point], bool]) -> bool:
        """Put the wanted points first. Return whether any is left."""
        points = [point for point in self.todo if wanted(point)]
        self._put_first(points)
        return bool(points)

    def put_back(self, point: Point) -> None:
        """Ask next for this point, to undo the last one."""
        self.extras[point] = Extra.PUT_BACK
        self._put_first([point])

    def drop_needless_extras(self) -> None:
        unproved = self._progress.unproved_places()
        self._remove([point for point in self.extras if point.place.whole_device not in unproved])

    def ask_for_a_place(self, state: Values) -> None:
        """Put first a point that would prove a received device's place, if one is needed. Each field is tried once.

        The device with the most suspects is taken first, since its proof also clears it as a suspect of the others.
        """
        unproved = self._progress.doubtful_places()
        for device in sorted(unproved, key=lambda device: -len(unproved[device])):
            points = [point for point in self._devices["receive", device] if point.place not in self._tried_alone]
            if points:
                point = _most_telling(points, unproved[device], state)
                self._tried_alone.add(point.place)
                self.extras[point] = Extra.ALONE
                self._put_first([point])
                return

    def _put_first(self, points: list[Point]) -> None:
        self.todo = deque(dict.fromkeys([*points, *self.todo]))

    def _remove(self, points: list[Point]) -> None:
        gone = set(points)
        self.todo = deque(point for point in self.todo if point not in gone)
        self.extras = {point: why for point, why in self.extras.items() if point not in gone}


def _most_telling(points: Sequence[Point], suspects: Sequence[str], state: Values) -> Point:
    """Choose the value that fewest of the suspects show now, and if possible one that is a change."""

    def rank(point: Point) -> tuple[int, bool, int]:
        showing = [state.get(point.place._replace(device=name), point.value) == point.value for name in suspects]
        return sum(showing), state[point.place] == point.value, field_rank(point)

    return min(points, key=rank)


def _same_device(one: Point, other: Point) -> bool:
    return (one.direction, one.place.whole_device) == (other.direction, other.place.whole_device)
