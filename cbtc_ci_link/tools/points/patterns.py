"""Tests many devices at once: the patterns to send, and what the far end's view of them proves."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, count, zip_longest
from math import ceil, comb
from typing import NamedTuple

from cbtc_ci_link.tools.points.plan import Place, Point, Values
from cbtc_ci_link.tools.points.results import Outcome, Result, Witness, timestamp


class Pattern(NamedTuple):
    points: Sequence[Point]
    """At most one of each device."""
    spells_names: bool = False

    @property
    def setting(self) -> Values:
        return {place: value for point in self.points for place, value in point.setting.items()}


def patterns_for(points: Sequence[Point]) -> list[Pattern]:
    """The safe side, the patterns that tell the devices apart, and then each value of each device.

    A far end whose file differs may reject a whole packet for a valid overlap or for opaque bytes. Those have patterns
    of their own, so that they cannot keep the other points from being seen.
    """
    groups: tuple[dict[Place, list[Point]], ...] = ({}, {}, {})
    for point in points:
        groups[_group(point)].setdefault(point.place.owner, []).append(point)
    patterns, markers = [Pattern(())], _markers(points).values()
    for group, devices in enumerate(groups):
        patterns += _spelling([point for point in markers if _group(point) == group])
        patterns += (Pattern([p for p in each if p]) for each in zip_longest(*devices.values()))
    return patterns


def _group(point: Point) -> int:
    return {"overlap": 1, "": 2}.get(point.place.field, 0)


def _markers(points: Sequence[Point]) -> dict[Place, Point]:
    """The point by which each device spells its name: its first to be sent, which is off its safe side."""
    markers: dict[Place, Point] = {}
    for point in sorted(points, key=_group):
        markers.setdefault(point.place.owner, point)
    return markers


def _spelling(markers: Sequence[Point]) -> Iterator[Pattern]:
    """Each device leaves its safe side in a different half of the patterns, so any two of a kind differ in one."""
    kinds = defaultdict(list)
    for point in markers:
        kinds[point.place.kind].append(point)
    if not kinds:
        return
    length = next(n for n in count(1) if comb(n, ceil(n / 2)) >= max(map(len, kinds.values())))
    halves = list(combinations(range(length), ceil(length / 2)))
    for index in range(length):
        chosen = [point for each in kinds.values() for point, half in zip(each, halves, strict=False) if index in half]
        yield Pattern(chosen, spells_names=True)


class Evidence:
    """What the far end showed for each pattern. The first one given must be the safe side."""

    def __init__(self, points: Sequence[Point], safe_side: Values) -> None:
        self.at_rest: Values = {}
        """The far end's view of our safe side."""
        self._points = points
        self.safe_side = safe_side
        self._seen_at: dict[Point, str] = {}
        self._wrong: dict[Place, Outcome] = {}
        self._rejected: dict[Place, Outcome] = {}
        self._spelt: dict[Place, list[int]] = defaultdict(list)
        self._shown: dict[Place, list[int]] = defaultdict(list)
        self._spellings = count()

    def saw(self, pattern: Pattern, view: Values) -> None:
        self.at_rest = self.at_rest or view
        time = timestamp()
        for place, sent in {**self.safe_side, **pattern.setting}.items():
            if (seen := view.get(place)) != sent and place not in self._wrong:
                pair = None if seen is None else (sent, seen)
                self._wrong[place] = Outcome(Result.DIFFERED, Witness.FAR, time, pair, absent=seen is None)
        if not pattern.spells_names:
            self._seen_at |= dict.fromkeys(pattern.points, time)
            return
        index = next(self._spellings)
        for point in pattern.points:
            self._spelt[point.place.owner].append(index)
        for owner in {place.owner for place, seen in view.items() if seen != self.at_rest[place]}:
            self._shown[owner].append(index)

    def rejected(self, pattern: Pattern) -> None:
        outcome = Outcome(Result.DIFFERED, Witness.FAR, rejected=True)
        self._rejected |= {point.place: outcome for point in pattern.points}

    def outcomes(self, complete: bool) -> dict[Point, Outcome]:
        """No point agrees before every pattern is in, since any of them may show that its device is another's."""
        wrong = self._rejected | self._wrong
        misnamed = self._misnamed(wrong, complete)
        found = {}
        for point in self._points:
            if outcome := misnamed.get(point.place.owner) or wrong.get(point.place):
                found[point] = outcome
            elif complete:
                found[point] = Outcome(Result.AGREED, Witness.FAR, self._seen_at[point])
        return found

    def _misnamed(self, wrong: dict[Place, Outcome], complete: bool) -> dict[Place, Outcome]:
        """If the field that spells a device's name is wrong, its other fields may have agreed by chance."""
        spellers = {(owner.kind, *indexes): owner.device for owner, indexes in self._shown.items()}
        misnamed = {}
        for owner, marker in _markers(self._points).items():
            if marker.place in wrong:
                name = spellers.get((owner.kind, *self._spelt[owner])) if complete else None
                misnamed[owner] = replace(wrong[marker.place], arrives_as=None if name == owner.device else name)
        return misnamed
