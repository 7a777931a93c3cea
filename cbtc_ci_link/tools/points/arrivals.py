"""Sorts the changes that arrive into the point itself, those that need no question, and its other companions."""

from typing import NamedTuple

from cbtc_ci_link.kernel.messages.codec import is_broken
from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Place, Point, Values, at_rest, safe_side


class Companions(NamedTuple):
    """What has moved besides a point, even if it has moved back. What only undoes an earlier change is left out."""

    implied: dict[Place, str]
    """By a rule across fields."""
    unexpected: dict[Place, str]


class Arrivals:
    """The changes in what we receive since the last question began."""

    def __init__(self, layout: Layout) -> None:
        self.first: Values = {}
        """The state in which the neighbour was found."""
        self.start: Values = {}
        """The state when the question began."""
        self.state: Values = {}
        self.changes: dict[Place, list[str]] = {}
        """Each value that a field has taken since."""
        self._layout = layout
        self._rest = at_rest(layout)
        self._safe_side = safe_side(layout)
        self._homes: dict[Place, str] = {}
        """Fields that have moved during earlier questions, with the values that they had. They may go back."""
        self._overlap_sections: dict[Place, tuple[str, ...]] = {}
        for message in layout.messages:
            for device in message.devices:
                self._overlap_sections[Place(message.type.kind, device.name, "overlap")] = device.overlap_sections

    def restart(self, state: Values) -> None:
        """Begin a question from this state. What differs from the last state was not seen to change."""
        for place in self.changes:
            if place not in self._homes:
                self._homes[place] = self.start[place]
            if state[place] == self._homes[place]:
                del self._homes[place]
        self.first = self.first or state
        self.start = state
        self.state = state
        self.changes = {}

    def take(self, state: Values) -> Values:
        """Take the newest state, and return what has changed."""
        if state is self.state:
            return {}
        changed = {place: value for place, value in state.items() if value != self.state[place]}
        for place, value in changed.items():
            taken = self.changes.setdefault(place, [])
            if value not in taken:
                taken.append(value)
        self.state = state
        return changed

    @property
    def news(self) -> int:
        """Rises with each new value. Opaque data counts once, since a counter in it would never keep still."""
        return sum(len(values) if place.field else 1 for place, values in self.changes.items())

    def arrived_as(self, point: Point) -> str | None:
        """Return the value by which a point has arrived, if it has. Opaque data may have other bytes than ours."""
        taken = self.changes.get(point.place, [])
        if point.value in taken:
            return point.value
        if point.value and not point.place.field:
            return next((value for value in reversed(taken) if value), None)
        return None

    def companions(self, point: Point | None, value: str | None = None) -> Companions:
        """Sort what has moved, if the other party has set this point, or this `value` in its place."""
        found = Companions({}, {})
        for place, values in self.changes.items():
            for taken in values:
                if not place.field and place in found.unexpected:  # Opaque data may hold a counter.
                    break
                if point and place == point.place:
                    if taken != value and not self._is_on_the_way(point, taken):
                        found.unexpected[place] = taken
                elif self.is_going_back(place, taken):
                    continue
                elif point and self._is_implied(point, place, taken):
                    found.implied[place] = taken
                else:
                    found.unexpected[place] = taken
        return found

    def is_going_back(self, place: Place, value: str) -> bool:
        """Whether a value undoes a change of an earlier question."""
        return place in self._homes and value in (self._homes[place], self._rest[place])

    def _is_on_the_way(self, point: Point, value: str) -> bool:
        """A switch is undetected while it moves, and a signal returns to stop between two routes."""
        place = point.place
        if self.start[place] == point.value:  # It can only be seen by going away and coming back.
            return True
        usual = (point.value, self.start[place], self._rest[place], self._safe_side[place])
        return value != SUBSTITUTED and value in usual

    def _is_implied(self, point: Point, place: Place, value: str) -> bool:
        """Whether a rule across fields would be broken if the point came without this change."""
        if point.needs.get(place) == value:
            return True
        kind, device, field = point.place
        if (kind, field, point.value) == (self._layout.profile.overlap_kind, "overlap_lock", "unlocked"):
            return value == "invalid" and device in self._overlap_sections.get(place, ())
        if place.whole_device != point.place.whole_device or value == SUBSTITUTED:
            return False
        rule = self._layout.profile.kinds[kind].rule
        alone = {field: point.value, place.field: self.start[place]}
        return is_broken(rule, alone) and not is_broken(rule, alone | {place.field: value})
