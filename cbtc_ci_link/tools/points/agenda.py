"""Which point is asked next."""

from collections import deque
from collections.abc import Callable

from cbtc_ci_link.text.formats import folded
from cbtc_ci_link.tools.points.plan import Point
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.results import Observer, PointOutcome, PointResult

_PRIORITY = {PointResult.UNTESTED: 0, PointResult.SKIPPED: 1, PointResult.DIFFERED: 1, PointResult.AGREED: 2}


class Agenda:
    """The points that are left: first the untested, then those skipped or differed, then those that do not count."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        open_points = [point for point in progress.points if not progress.has_passed(point)]
        self.todo = deque(sorted(open_points, key=lambda point: _PRIORITY[progress.result(point)]))
        tested = [point for point in progress.points if progress.result(point) is not PointResult.UNTESTED]
        self._done = sorted(tested, key=lambda point: progress.outcomes[point].time)

    def settle(self, point: Point, outcome: PointOutcome) -> None:
        """Save a point's outcome, and take it off the list."""
        self._progress.keep({point: outcome})
        self._remove([point])

    def skip(self, whole_device: bool) -> None:
        """Skip the next point, or all that is left of its device.

        A difference, or a result of release 0.2.0, stays in the record until the point has been tested again.
        """
        first = self.todo[0]
        points = [point for point in self.todo if _same_device(point, first)] if whole_device else [first]
        skipped = []
        for point in points:
            if point not in self._progress.inherited and self._progress.result(point) is not PointResult.DIFFERED:
                skipped.append(point)
        self._progress.keep(dict.fromkeys(skipped, PointOutcome(PointResult.SKIPPED, Observer.OPERATOR)))
        self._remove(points)

    def back(self) -> bool:
        """Take the last answer back. Return whether there was one."""
        if not self._done:
            return False
        point = self._done.pop()
        if self._progress.result(point) is not PointResult.DIFFERED:
            self._progress.keep({point: PointOutcome(PointResult.UNTESTED, Observer.OPERATOR)})
        self._put_first([point])
        return True

    def go_to(self, name: str) -> bool:
        """Put all of a device's points first, tested or not. Return whether there is such a device.

        A name that both directions have means the present direction.
        """
        points = self._progress.points
        named = [point for point in points if _device_name(point) == name]
        if not named:
            named = [point for point in points if folded(_device_name(point)) == folded(name)]
        if not named:
            return False
        this_direction = [point for point in named if point.direction == self.todo[0].direction]
        self._put_first(this_direction or named)
        return True

    def switch_direction(self) -> bool:
        """Go to the other direction. Return whether anything is left of it."""
        direction = self.todo[0].direction
        return self.prefer(lambda point: point.direction != direction)

    def stay_with(self, other: Point) -> None:
        """Put the rest of this point's device first."""
        self.prefer(lambda point: _same_device(point, other))

    def prefer(self, wanted: Callable[[Point], bool]) -> bool:
        """Put the wanted points first. Return whether any is left."""
        points = [point for point in self.todo if wanted(point)]
        self._put_first(points)
        return bool(points)

    def _put_first(self, points: list[Point]) -> None:
        self.todo = deque(dict.fromkeys([*points, *self.todo]))

    def _remove(self, points: list[Point]) -> None:
        gone = set(points)
        self.todo = deque(point for point in self.todo if point not in gone)
        self._done += points


def _device_name(point: Point) -> str:
    """Return what the operator calls the point's device. Opaque data goes by its kind."""
    return point.place.device or point.place.kind


def _same_device(one: Point, other: Point) -> bool:
    return (one.direction, one.place.whole_device) == (other.direction, other.place.whole_device)
