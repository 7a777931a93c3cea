"""Which point is asked next."""

from collections import deque
from collections.abc import Callable

from cbtc_ci_link.text.formats import folded
from cbtc_ci_link.tools.points.plan import Point
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.results import Outcome, Result, Witness

_TURNS = {Result.UNTESTED: 0, Result.SKIPPED: 1, Result.DIFFERED: 1, Result.AGREED: 2}


class Agenda:
    """First what has not been tested, then what was skipped or differed, then what agreed but does not count."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        open_points = [point for point in progress.points if not progress.has_passed(point)]
        self.todo = deque(sorted(open_points, key=lambda point: _TURNS[progress.result(point)]))
        tested = [point for point in progress.points if progress.result(point) is not Result.UNTESTED]
        self._done = sorted(tested, key=lambda point: progress.outcomes[point].time)

    def settle(self, point: Point, outcome: Outcome) -> None:
        self._progress.keep({point: outcome})
        self._leave([point])

    def skip(self, whole_device: bool) -> None:
        """A difference, or a result of release 0.2.0, stays in the record until the point has been tested again."""
        first = self.todo[0]
        points = [point for point in self.todo if _same_device(point, first)] if whole_device else [first]
        stays = self._progress.inherited | {p for p in points if self._progress.result(p) is Result.DIFFERED}
        skipped = [point for point in points if point not in stays]
        self._progress.keep(dict.fromkeys(skipped, Outcome(Result.SKIPPED, Witness.OPERATOR)))
        self._leave(points)

    def back(self) -> bool:
        """Takes the last answer back, if there is one."""
        if not self._done:
            return False
        point = self._done.pop()
        if self._progress.result(point) is not Result.DIFFERED:
            self._progress.keep({point: Outcome(Result.UNTESTED, Witness.OPERATOR)})
        self._put_first([point])
        return True

    def go_to(self, name: str) -> bool:
        """All of a device's points, tested or not. A name that both directions have means the present one."""
        for same in (str.__eq__, lambda one, other: folded(one) == folded(other)):
            if named := [
                point for point in self._progress.points if same(point.place.device or point.place.kind, name)
            ]:
                self._put_first([point for point in named if point.direction == self.todo[0].direction] or named)
                return True
        return False

    def turn(self) -> bool:
        """To the other direction, if anything is left of it."""
        direction = self.todo[0].direction
        return self.prefer(lambda point: point.direction != direction)

    def stay_with(self, other: Point) -> None:
        self.prefer(lambda point: _same_device(point, other))

    def prefer(self, wanted: Callable[[Point], bool]) -> bool:
        self._put_first(points := list(filter(wanted, self.todo)))
        return bool(points)

    def _put_first(self, points: list[Point]) -> None:
        self.todo = deque(dict.fromkeys([*points, *self.todo]))

    def _leave(self, points: list[Point]) -> None:
        gone = set(points)
        self.todo = deque(point for point in self.todo if point not in gone)
        self._done += points


def _same_device(one: Point, other: Point) -> bool:
    return (one.direction, one.place.owner) == (other.direction, other.place.owner)
