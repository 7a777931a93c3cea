"""Sorts the changes that arrive into the one that was asked for, those that it explains, and strays."""

from collections.abc import Iterable

from cbtc_ci_link.tools.points.plan import Place, Point, Values


class Arrivals:
    def __init__(self, safe_side: Values) -> None:
        self.strays: dict[Place, str] = {}
        """All that has moved unasked since the question, even if it has moved back."""
        self._safe_side = safe_side
        self._state: Values | None = None
        self._on_loan: dict[Place, str] = {}
        """Fields that earlier points have moved, with the values that they had. They may go back at any time."""
        self._found_there = False

    def expect(self, point: Point, state: Values | None) -> None:
        self.strays, self._point, self._state = {}, point, None
        self.take(state)

    def take(self, state: Values | None) -> bool:
        """Returns whether the point has just arrived. What differs after a gap in the link was not seen to change."""
        before, self._state, point = self._state, state, self._point
        if state is None or state is before:
            return False
        if before is None:
            self._found_there = state[point.place] == point.value
            self._lend(point.setting, state)
            return False
        moves = {place: value for place, value in state.items() if value != before[place]}
        arrived = moves.get(point.place) == point.value
        self.strays |= {place: value for place, value in moves.items() if not self._explained(place, value)}
        return arrived

    def lone_stray(self, points: Iterable[Point]) -> Point | None:
        """The one point that accounts for every stray, where the other party has gone its own way."""
        for point in points:
            value = self.strays.get(point.place)
            fits = value == point.value or bool(value and point.value and not point.place.field)
            if fits and self.strays.items() <= {**point.needs, point.place: value}.items():
                self._lend(point.setting, self._safe_side)
                return point
        return None

    def _lend(self, places: Iterable[Place], state: Values) -> None:
        self._on_loan = {place: state[place] for place in places} | self._on_loan

    def _explained(self, place: Place, value: str) -> bool:
        point = self._point
        if place == point.place:  # A value that is there already can only be seen by going away and coming back.
            return value == point.value or self._found_there
        if point.needs.get(place) == value:
            return True
        if place in self._on_loan and value in (self._on_loan[place], self._safe_side[place]):
            del self._on_loan[place]
            return True
        return False
