"""Which of a link's points a test covers: all or the short choice, of the whole link or of a part."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

from cbtc_ci_link.kernel.link.settings import LinkSettings
from cbtc_ci_link.text.chinese_names import chinese_term
from cbtc_ci_link.text.formats import choices, folded, quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.points import WrongInput
from cbtc_ci_link.tools.points.answers import Names, device_name
from cbtc_ci_link.tools.points.plan import Direction, Place, Point, at_rest, by_device, points_of

ScopeName = Literal["full", "short"]

_BETWEEN_PATTERNS = re.compile("[,，、]")
_WITHIN_PATTERN = re.compile(r"[.\s]+")
_TELLING_FIELDS: dict[Direction, tuple[str, ...]] = {
    "send": ("occupancy", "position", "aspect", "door", "gate"),
    "receive": ("occupancy", "individual_lock", "blocking", "door", "gate"),
}
"""The fields that best show which device is which. Those that we send stand out on the other party's screen. Those that
we receive are what an interlocking can change on one device alone, with no route."""


@dataclass(frozen=True, slots=True)
class Scope:
    """How deep a test goes, and the patterns that name its part of the link. With none it is of the whole link."""

    name: ScopeName = "full"
    only: tuple[str, ...] = ()

    def check(self, link: LinkSettings) -> None:
        """Raise `WrongInput` if a pattern names nothing."""
        self.part_of(link)

    def part_of(self, link: LinkSettings) -> list[Point]:
        """Return every point that `only` names. Raises `WrongInput`."""
        points = points_of(link)
        if not self.only:
            return points
        names = Names(link.send.profile)
        names_of: dict[tuple[Direction, Place], list[str]] = {}
        for point in points:
            directions = [point.direction, chinese_term("direction", point.direction)]
            names_of[point.direction, point.place] = [*names.of_place(point.place), *directions]
        every_name = list(dict.fromkeys(name for of_place in names_of.values() for name in of_place))
        devices = {device_name(point.place) for point in points}
        chosen = set()
        for pattern in _patterns(self.only, every_name):
            meanings = _meanings(pattern, every_name, devices)
            named = [key for key, of_place in names_of.items() if all(each.intersection(of_place) for each in meanings)]
            if not named:
                text = tr(
                    "--only: {pattern} names no kind, device or field of this link; {choices}",
                    pattern=quoted(pattern),
                    choices=choices(pattern, every_name),
                )
                raise WrongInput(text)
            chosen.update(named)
        return [point for point in points if (point.direction, point.place) in chosen]


def _patterns(given: Iterable[str], every_name: Collection[str]) -> list[str]:
    """Split the lists among what was given. A device may have a comma in its name."""
    patterns: list[str] = []
    for text in given:
        parts = [part.strip() for part in _BETWEEN_PATTERNS.split(text) if part.strip()]
        patterns += [text] if text in every_name or not parts else parts
    return patterns


def _meanings(pattern: str, every_name: Collection[str], devices: Collection[str]) -> list[set[str]]:
    """Return the names that the pattern stands for, or else those for each of its words, as in `signals.S*.aspect`."""
    whole = _names_meant(pattern, every_name, devices)
    if whole:
        return [whole]
    return [_names_meant(word, every_name, devices) for word in _WITHIN_PATTERN.split(pattern)]


def _names_meant(word: str, every_name: Collection[str], devices: Collection[str]) -> set[str]:
    """`S*` means the devices that it matches, and not also `sections` and `send`."""
    if word in every_name:
        return {word}
    matching = {name for name in every_name if fnmatchcase(folded(name), folded(word))}
    if folded(word) not in ("send", "receive"):
        matching -= {"send", "receive"}
    return matching.intersection(devices) or matching


def field_rank(point: Point) -> int:
    """Rank a point's field by how well it shows which device is which. The best is 0."""
    fields = _TELLING_FIELDS[point.direction]
    return fields.index(point.place.field) if point.place.field in fields else len(fields)


def short_choice(link: LinkSettings, points: Sequence[Point], passed: Collection[Point]) -> set[Point]:
    """Choose a point for each code of each kind, and one for each device, where none that has passed serves.

    Any device may show a code, since a real signal cannot show every aspect. The first that has the field is asked.
    """
    chosen = set(passed)
    codes = {_code(point) for point in passed}
    for point in points:
        if _code(point) not in codes:
            codes.add(_code(point))
            chosen.add(point)
    rest = at_rest(link.receive)
    for of_device in by_device(points).values():
        if any(point in passed for point in of_device):
            continue
        # A field's safe side is listed last, so the first point to send is a change too.
        changes = [point for point in of_device if point.direction == "send" or point.value != rest[point.place]]
        chosen.add(min(changes, key=field_rank))
    return chosen


def _code(point: Point) -> tuple[str, str, str, str]:
    return point.direction, point.place.kind, point.place.field, point.value
