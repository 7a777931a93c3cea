"""Sorts the changes that arrive into the one that was asked for, those that it explains, and unexpected ones."""

from collections.abc import Iterable

from cbtc_ci_link.tools.points.plan import Place, Point, Values


class Arrivals:
    """The changes in what we receive, since the other party was asked for a point."""

    def __init__(self, safe_side: Values) -> None:
        self.unexpected: dict[Place, str] = {}
        """All that has moved unasked since the question, even if it has moved back."""
        self._safe_side = safe_side
        self._state: Values | None = None
        self._may_revert: dict[Place, str] = {}
        """Fields that earlier points have moved, with the values that they had. They may go back at any time."""
        self._found_there = False

    def expect(self, point: Point, state: Values | None) -> None:
        """Begin to wait for a point, from this state."""
        self.unexpected = {}
        self._point = point
        self._state = None
        self.take(state)

    def take(self, state: Values | None) -> bool:
        """Take the newest state, or None while the link is down. Return whether the point has just arrived."""
        point = self._point
        before = self._state
        self._state = state
        if state is None or state is before:
            return False
        if before is None:  # What differs after a gap in the link was not seen to change.
            self._found_there = state[point.place] == point.value
            self._allow_revert(point.setting, state)
            return False
        changes = {place: value for place, value in state.items() if value != before[place]}
        for place, value in changes.items():
            if not self._explained(place, value):
                self.unexpected[place] = value
        return changes.get(point.place) == point.value

    def only_unexpected_point(self, points: Iterable[Point]) -> Point | None:
        """Return the one point that accounts for every unexpected change, if the other party has set another."""
        for point in points:
            value = self.unexpected.get(point.place)
            if value is None:
                continue
            is_other_opaque_data = not point.place.field and bool(value) and bool(point.value)
            if value != point.value and not is_other_opaque_data:
                continue
            explained = {**point.needs, point.place: value}
            if self.unexpected.items() <= explained.items():
                self._allow_revert(point.setting, self._safe_side)
                return point
        return None

    def _allow_revert(self, places: Iterable[Place], state: Values) -> None:
        self._may_revert = {place: state[place] for place in places} | self._may_revert

    def _explained(self, place: Place, value: str) -> bool:
        """Whether a change is part of the point that was asked for, or undoes an earlier one."""
        point = self._point
        if place == point.place:  # A value that is there already can only be seen by going away and coming back.
            return value == point.value or self._found_there
        if point.needs.get(place) == value:
            return True
        if place in self._may_revert and value in (self._may_revert[place], self._safe_side[place]):
            del self._may_revert[place]
            return True
        return False
