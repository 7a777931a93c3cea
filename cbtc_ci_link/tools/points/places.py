"""Proves that each received device is in its own place, even where devices move together.

If A and B are exchanged, what the other party sets on A shows here as B. So a point of A agrees all the same if the
same action also sets B, as a route locks both of its sections. But B then shows that value too, sooner or later.

So each point that agrees is watched, from its question until its field has left the value again. The other devices of
its kind that showed the value in that time are `alike`: any of them may be the one that the other party calls A. A
device's place is proved once none is left that was alike every time, other than those whose own place is proved.
Nothing that the operator confirms has any part in this.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Place, Point, Values


class Sighting(NamedTuple):
    """A received point that was watched to its end, and the names of the devices that were alike."""

    point: Point
    alike: frozenset[str]


def unproved_places(devices: Sequence[Place], sightings: Iterable[Sighting]) -> dict[Place, tuple[str, ...]]:
    """Return each device whose place is not proved, with the names of those in whose place it may be."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for device in devices:
        kinds[device.kind].append(device.device)
    suspects = {device: set(kinds[device.kind]) - {device.device} for device in devices}
    for point, alike in sightings:
        suspects[point.place.whole_device] &= alike
    while proved := [device for device, names in suspects.items() if not names]:
        for device in proved:
            del suspects[device]
        for other, names in suspects.items():
            names.difference_update(device.device for device in proved if device.kind == other.kind)
    unproved = {}
    for device, names in suspects.items():
        unproved[device] = tuple(name for name in kinds[device.kind] if name in names)
    return unproved


class PlaceWatch:
    """Watches the points that have agreed, for as long as their fields keep the value."""

    def __init__(self) -> None:
        self._alike: dict[Point, set[str]] = {}

    def begin(self, point: Point, start: Values, changes: Mapping[Place, list[str]]) -> None:
        """Watch a point that has agreed. `start` is the state at its question, and `changes` are those since."""
        kind, name, field = point.place
        fields: dict[str, set[str]] = defaultdict(set)
        for place in start:
            if place.kind == kind:
                fields[place.device].add(place.field)
        alike = set()
        for other in fields.keys() - {name}:
            if field in fields[other]:
                may_hold_it = start[Place(kind, other, field)] == point.value
            else:  # It would not show here. With no field in common, neither could stand in for the other.
                may_hold_it = not fields[other].isdisjoint(fields[name])
            if may_hold_it:
                alike.add(other)
        self._alike[point] = alike
        for place, values in changes.items():
            for value in values:
                self._note(point, place, value)

    def take(self, changes: Values) -> None:
        for point in self._alike:
            for place, value in changes.items():
                self._note(point, place, value)

    def alike(self, point: Point) -> set[str] | None:
        """Return the devices that have been alike so far, or None if the point is not being watched."""
        return self._alike.get(point)

    def end(self, state: Values) -> list[Sighting]:
        """End the watch on each point whose value has gone. Call it only when the other party's action is over."""
        gone = [point for point in self._alike if state[point.place] != point.value]
        return [Sighting(point, frozenset(self._alike.pop(point))) for point in gone]

    def _note(self, point: Point, place: Place, value: str) -> None:
        is_same_field = (place.kind, place.field) == (point.place.kind, point.place.field)
        # An illegal device hides the value that it carries.
        if is_same_field and place != point.place and value in (point.value, SUBSTITUTED):
            self._alike[point].add(place.device)
