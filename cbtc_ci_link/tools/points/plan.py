"""The points of a link, in the order in which they are tested."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from cbtc_ci_link.kernel.link.settings import LinkSettings
from cbtc_ci_link.kernel.messages.codec import Codec, is_broken, overlap_lacks_sections
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout, State
from cbtc_ci_link.kernel.messages.profiles import Field
from cbtc_ci_link.tools.rest import rest_state

Direction = Literal["send", "receive"]


class Place(NamedTuple):
    """One field of one device. Opaque data has a kind alone."""

    kind: str
    device: str = ""
    field: str = ""

    @property
    def whole_device(self) -> "Place":
        """The device as a whole."""
        return Place(self.kind, self.device)


Values = Mapping[Place, str]

SUBSTITUTED = "illegal_or_default"
"""In place of a value that a daemon gives for a code that it cannot use. No point has it, so it passes none."""


@dataclass(frozen=True, slots=True)
class Point:
    """One value of one field of one device, in one direction."""

    direction: Direction
    place: Place
    value: str
    needs: Values = field(default_factory=dict, compare=False)
    """What a rule across fields demands before the field can take each of its values."""

    @property
    def setting(self) -> Values:
        """All that is sent for this point."""
        return {**self.needs, self.place: self.value}


def flatten(state: State) -> dict[Place, str]:
    """Return a state's values by their place, in wire order."""
    values = {}
    for kind, devices in state.items():
        if isinstance(devices, str):
            values[Place(kind)] = devices
            continue
        for name, fields in devices.items():
            for key, value in fields.items():
                values[Place(kind, name, key)] = value
    return values


def on_the_wire(state: State, substituted: Mapping[str, Mapping[str, Iterable[str]]]) -> Values:
    """Return what a daemon has received, with `SUBSTITUTED` for each value that it has put in itself."""
    values = flatten(state)
    for kind, devices in substituted.items():
        for name, fields in devices.items():
            for key in fields:
                values[Place(kind, name, key)] = SUBSTITUTED
    return values


def may_be_substituted(point: Point, safe: Values) -> bool:
    """Whether a daemon with this safe side also gives the point's value when another code arrives."""
    fixed = (point.place.field, point.value) in (("aspect", "failed"), ("route_lock", "locked"))
    return bool(point.place.field) and (fixed or point.value == safe[point.place])


def nested(values: Values) -> State:
    """Return the values as a state: the reverse of `flatten`."""
    state: dict[str, Any] = {}
    for (kind, device, key), value in values.items():
        if key:
            state.setdefault(kind, {}).setdefault(device, {})[key] = value
        else:
            state[kind] = value
    return state


def safe_side(layout: Layout) -> Values:
    return flatten(Codec(layout).safe.state)


def at_rest(layout: Layout) -> Values:
    return flatten(rest_state(layout))


def by_device(points: Iterable[Point]) -> dict[tuple[Direction, Place], list[Point]]:
    devices: dict[tuple[Direction, Place], list[Point]] = {}
    for point in points:
        devices.setdefault((point.direction, point.place.whole_device), []).append(point)
    return devices


def layouts(link: LinkSettings) -> dict[Direction, Layout]:
    return {"send": link.send, "receive": link.receive}


def points_of(link: LinkSettings) -> list[Point]:
    """List a link's points. A field's safe side comes last, so that it is seen as a change and not just found there."""
    points: list[Point] = []
    for direction, layout in layouts(link).items():
        for message in layout.messages:
            points += _points(direction, message, layout.profile.overlap_kind)
    return points


def unused_places(layout: Layout) -> list[Place]:
    """List the fields that the station file marks as unused, which have no points."""
    places = []
    for message in layout.messages:
        for device in message.devices:
            for spec in message.type.fields:
                if spec.name in device.unused:
                    places.append(Place(message.type.kind, device.name, spec.name))
    return places


def _points(direction: Direction, message: MessageLayout, overlap_kind: str) -> Iterator[Point]:
    kind = message.type.kind
    if message.max_bytes:  # Counted from the type, so that the two opaque kinds differ in every byte.
        counted = bytes((message.type.code + index) % 256 for index in range(message.max_bytes))
        yield Point(direction, Place(kind), counted.hex())
        yield Point(direction, Place(kind), "")
    for device in message.devices:
        safe = message.safe_side(device)
        for spec in message.type.fields:
            if spec.name not in safe:
                continue
            place = Place(kind, device.name, spec.name)
            needs = _needs(message, device, spec, overlap_kind)
            for value in spec.codes:
                if value != safe[spec.name]:
                    yield Point(direction, place, value, needs)
            yield Point(direction, place, safe[spec.name], needs)


def _needs(message: MessageLayout, device: Device, tested: Field, overlap_kind: str) -> Values:
    """Return what must be sent with a field, so that no rule across fields forbids any of its values."""
    if any(overlap_lacks_sections({tested.name: value}, [{}]) for value in tested.codes):
        return {Place(overlap_kind, name, "overlap_lock"): "locked" for name in device.overlap_sections}
    safe = message.safe_side(device)

    def allows_every_value(change: Mapping[str, str]) -> bool:
        return not any(is_broken(message.type.rule, {**safe, **change, tested.name: value}) for value in tested.codes)

    if allows_every_value({}):
        return {}
    for spec in message.type.fields:
        for value in spec.codes:
            if spec.name in safe and allows_every_value({spec.name: value}):
                return {Place(message.type.kind, device.name, spec.name): value}
    raise AssertionError(f"no one field allows every value of {tested.name}")
