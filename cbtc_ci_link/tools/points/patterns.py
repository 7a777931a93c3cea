"""Tests many devices at once: the patterns to send, and what the far end's view of them proves."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import combinations, count, zip_longest
from math import ceil, comb
from typing import NamedTuple

from cbtc_ci_link.tools.points.plan import Place, Point, Values, by_device
from cbtc_ci_link.tools.points.results import Observer, PointOutcome, PointResult, timestamp


class Pattern(NamedTuple):
    """Points that are sent together, in one packet."""

    points: Sequence[Point]
    """At most one of each device."""
    identifies_devices: bool = False

    @property
    def setting(self) -> Values:
        return {place: value for point in self.points for place, value in point.setting.items()}


def patterns_for(points: Sequence[Point]) -> list[Pattern]:
    """Return the safe side, the patterns that tell the devices apart, and then each value of each device.

    A far end whose file differs may reject a whole packet for a valid overlap or for opaque bytes. Those have patterns
    of their own, so that they cannot keep the other points from being seen.
    """
    markers = _markers(points).values()
    patterns = [Pattern(())]
    for group in _Group:
        patterns += _identifying_patterns([point for point in markers if _group(point) is group])
        patterns += _value_patterns([point for point in points if _group(point) is group])
    return patterns


class _Group(IntEnum):
    """Points that may share a pattern, in the order in which they are sent."""

    ORDINARY = 0
    OVERLAP = 1
    OPAQUE = 2


def _group(point: Point) -> _Group:
    if not point.place.field:
        return _Group.OPAQUE
    return _Group.OVERLAP if point.place.field == "overlap" else _Group.ORDINARY


def _value_patterns(points: Sequence[Point]) -> Iterator[Pattern]:
    """Yield a pattern with the first point of every device, then one with the second, and so on."""
    for row in zip_longest(*by_device(points).values()):
        yield Pattern([point for point in row if point])


def _markers(points: Sequence[Point]) -> dict[Place, Point]:
    """Return the point by which each device is identified: its first to be sent, which is off its safe side."""
    markers: dict[Place, Point] = {}
    for point in sorted(points, key=_group):
        markers.setdefault(point.place.whole_device, point)
    return markers


def _identifying_patterns(markers: Sequence[Point]) -> Iterator[Pattern]:
    """Yield patterns in which each device is switched on and off in its own sequence.

    Each leaves its safe side in a different half of the patterns, so any two of a kind differ in at least one.
    """
    kinds = defaultdict(list)
    for point in markers:
        kinds[point.place.kind].append(point)
    if not kinds:
        return
    devices = max(len(of_kind) for of_kind in kinds.values())
    length = 1
    while comb(length, ceil(length / 2)) < devices:
        length += 1
    halves = list(combinations(range(length), ceil(length / 2)))
    for index in range(length):
        chosen = []
        for of_kind in kinds.values():
            chosen += [point for point, half in zip(of_kind, halves, strict=False) if index in half]
        yield Pattern(chosen, identifies_devices=True)


class Evidence:
    """What the far end showed for each pattern. The first one given must be the safe side."""

    def __init__(self, points: Sequence[Point], safe_side: Values) -> None:
        self.safe_view: Values = {}
        """The far end's view of our safe side."""
        self._points = points
        self.safe_side = safe_side
        self._seen_at: dict[Point, str] = {}
        self._wrong: dict[Place, PointOutcome] = {}
        self._rejected: dict[Place, PointOutcome] = {}
        self._switched_in: dict[Place, list[int]] = defaultdict(list)
        """For each device, the identifying patterns in which it was off its safe side."""
        self._seen_switched_in: dict[Place, list[int]] = defaultdict(list)
        """The same for each device of the far end's, as that showed it."""
        self._identifying_count = count()

    def add_view(self, pattern: Pattern, view: Values) -> None:
        """Take the far end's view of a pattern."""
        self.safe_view = self.safe_view or view
        time = timestamp()
        for place, sent in {**self.safe_side, **pattern.setting}.items():
            seen = view.get(place)
            if seen == sent or place in self._wrong:
                continue
            if seen is None:
                self._wrong[place] = PointOutcome(PointResult.DIFFERED, Observer.FAR, time, absent=True)
            else:
                self._wrong[place] = PointOutcome(PointResult.DIFFERED, Observer.FAR, time, seen=(sent, seen))
        if not pattern.identifies_devices:
            self._seen_at |= dict.fromkeys(pattern.points, time)
            return
        index = next(self._identifying_count)
        for point in pattern.points:
            self._switched_in[point.place.whole_device].append(index)
        for whole_device in {place.whole_device for place, seen in view.items() if seen != self.safe_view[place]}:
            self._seen_switched_in[whole_device].append(index)

    def rejected(self, pattern: Pattern) -> None:
        """Take note that the far end rejects the packets that carry a pattern."""
        outcome = PointOutcome(PointResult.DIFFERED, Observer.FAR, rejected=True)
        self._rejected |= {point.place: outcome for point in pattern.points}

    def outcomes(self, complete: bool) -> dict[Point, PointOutcome]:
        """Return what is proved. No point agrees before the patterns are `complete`.

        Any pattern that is still to come may show that a point's device is another's.
        """
        wrong = self._rejected | self._wrong
        misnamed = self._misnamed(wrong, complete)
        found = {}
        for point in self._points:
            outcome = misnamed.get(point.place.whole_device) or wrong.get(point.place)
            if outcome:
                found[point] = outcome
            elif complete:
                found[point] = PointOutcome(PointResult.AGREED, Observer.FAR, self._seen_at[point])
        return found

    def _misnamed(self, wrong: dict[Place, PointOutcome], complete: bool) -> dict[Place, PointOutcome]:
        """Return an outcome for each device whose identifying field is wrong: its others may have agreed by chance."""
        far_names = {(device.kind, *indexes): device.device for device, indexes in self._seen_switched_in.items()}
        misnamed = {}
        for device, marker in _markers(self._points).items():
            if marker.place not in wrong:
                continue
            far_name = far_names.get((device.kind, *self._switched_in[device]))
            arrives_as = far_name if complete and far_name != device.device else None
            misnamed[device] = replace(wrong[marker.place], arrives_as=arrives_as)
        return misnamed
