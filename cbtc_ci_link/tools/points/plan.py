"""The points of a link, in the order in which they are tested."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from cbtc_ci_link.kernel.link.settings import LinkSettings
from cbtc_ci_link.kernel.messages.codec import Codec, is_broken, overlap_lacks_sections
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout, State
from cbtc_ci_link.kernel.messages.profiles import Field

Direction = Literal["send", "receive"]


class Place(NamedTuple):
    """One field of one device. Opaque data has a kind alone."""

    kind: str
    device: str = ""
    field: str = ""

    @property
    def owner(self) -> "Place":
        """The device as a whole."""
        return Place(self.kind, self.device)


Values = Mapping[Place, str]

SUBSTITUTED = "illegal_or_default"
"""In place of a value that a daemon gives for a code that it cannot use. No point has it, so it passes none."""


@dataclass(frozen=True, slots=True)
class Point:
    direction: Direction
    place: Place
    value: str
    needs: Values = field(default_factory=dict, compare=False)
    """What a rule across fields demands before the field can take each of its values."""

    @property
    def setting(self) -> Values:
        return {**self.needs, self.place: self.value}


def flat(state: State) -> dict[Place, str]:
    """In wire order."""
    values = {}
    for kind, devices in state.items():
        if isinstance(devices, str):
            values[Place(kind)] = devices
        else:
            values |= {Place(kind, name, key): value for name, each in devices.items() for key, value in each.items()}
    return values


def on_the_wire(state: State, substituted: Mapping[str, Mapping[str, Iterable[str]]]) -> Values:
    """What a daemon has received, without the values that it has put in itself."""
    values = flat(state)
    for kind, devices in substituted.items():
        for name, fields in devices.items():
            values |= {Place(kind, name, key): SUBSTITUTED for key in fields}
    return values


def may_be_substituted(point: Point, safe: Values) -> bool:
    """Whether a daemon with this safe side also gives the point's value when another code arrives."""
    fixed = (point.place.field, point.value) in (("aspect", "failed"), ("route_lock", "locked"))
    return bool(point.place.field) and (fixed or point.value == safe[point.place])


def nested(values: Values) -> State:
    state: dict[str, Any] = {}
    for (kind, device, key), value in values.items():
        if key:
            state.setdefault(kind, {}).setdefault(device, {})[key] = value
        else:
            state[kind] = value
    return state


def safe_side(layout: Layout) -> Values:
    return flat(Codec(layout).safe.state)


def layouts(link: LinkSettings) -> dict[Direction, Layout]:
    return {"send": link.send, "receive": link.receive}


def points_of(link: LinkSettings) -> list[Point]:
    """A field's safe side comes last, so that it is seen as a change and not merely found there."""
    return [
        point
        for direction, layout in layouts(link).items()
        for block in layout.messages
        for point in _points(direction, block, layout.profile.overlap_kind)
    ]


def unused_places(layout: Layout) -> list[Place]:
    return [
        Place(block.type.kind, device.name, each.name)
        for block in layout.messages
        for device in block.devices
        for each in block.type.fields
        if each.name in device.unused
    ]


def _points(direction: Direction, block: MessageLayout, overlap_kind: str) -> Iterator[Point]:
    if block.max_bytes:  # Counted from the type, so that the two opaque kinds differ in every byte.
        counted = bytes((block.type.code + index) % 256 for index in range(block.max_bytes))
        yield from (Point(direction, Place(block.type.kind), value) for value in (counted.hex(), ""))
    for device in block.devices:
        safe = block.safe_side(device)
        for each in block.type.fields:
            if each.name in safe:
                place, needs = Place(block.type.kind, device.name, each.name), _needs(block, device, each, overlap_kind)
                for value in sorted(each.codes, key=safe[each.name].__eq__):
                    yield Point(direction, place, value, needs)


def _needs(block: MessageLayout, device: Device, tested: Field, overlap_kind: str) -> Values:
    if any(overlap_lacks_sections({tested.name: value}, [{}]) for value in tested.codes):
        return {Place(overlap_kind, name, "overlap_lock"): "locked" for name in device.overlap_sections}
    safe = block.safe_side(device)

    def frees(change: Mapping[str, str]) -> bool:
        return not any(is_broken(block.type.rule, {**safe, **change, tested.name: value}) for value in tested.codes)

    if frees({}):
        return {}
    changes = ((each.name, value) for each in block.type.fields if each.name in safe for value in each.codes)
    name, value = next((name, value) for name, value in changes if frees({name: value}))
    return {Place(block.type.kind, device.name, name): value}
