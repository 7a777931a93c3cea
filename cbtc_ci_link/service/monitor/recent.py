"""The last changes of one link's values, as marks on its device tables and as a list with their times."""

from collections import deque
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import groupby, islice
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.service.health.status import DeviceValues
from cbtc_ci_link.service.monitor.tables import DeviceFilter, Mark, Marks, value_text
from cbtc_ci_link.text.language import listed
from cbtc_ci_link.text.terms import field_term, kind_term, spaced, term
from cbtc_ci_link.text.times import in_zone

MARKED_S = 15.0
"""Long enough to look up from the telephone and find the cell."""
_MAX_KEPT = 5000
_MAX_ROWS = 40
_MAX_DEVICES_LISTED_APART = 4
_MAX_DEVICES_IN_A_ROW = 50


class ValueChange(NamedTuple):
    """One field of one device took another value. An opaque kind has no device and no field."""

    time: float
    """Seconds since 1970. Changes that came together have the same."""
    direction: str
    """`send` or `receive`."""
    kind: str
    device: str | None
    field: str | None
    old: str
    new: str
    cause: str = ""
    """In words, if the value is not one that an interlocking gave."""


class RecentChanges:
    """Finds the changes of one link from one state after another, and keeps the last of them."""

    def __init__(self) -> None:
        self.changes: deque[ValueChange] = deque(maxlen=_MAX_KEPT)
        """The oldest first."""
        self._states: dict[str, DeviceValues] = {}

    def observe(self, at: float, direction: str, state: DeviceValues, cause: str = "") -> None:
        """Note how this state differs from the last. The first is no change, and neither is a new device."""
        before = self._states.get(direction, {})
        self._states[direction] = state
        for kind, device, field, old, new in _differences(before, state):
            self.changes.append(ValueChange(at, direction, kind, device, field, old, new, cause))


def _differences(before: DeviceValues, after: DeviceValues) -> Iterator[tuple[str, str | None, str | None, str, str]]:
    for kind, devices in after.items():
        earlier = before.get(kind)
        if earlier is None or earlier == devices:
            continue
        if isinstance(devices, str) or isinstance(earlier, str):
            yield kind, None, None, str(earlier), str(devices)
            continue
        for device, values in devices.items():
            for field, new in values.items():
                old = earlier.get(device, {}).get(field, new)
                if old != new:
                    yield kind, device, field, old, new


def change_marks(changes: Iterable[ValueChange], direction: str, now: float, zone: tzinfo | None) -> Marks:
    """Mark each cell of a direction that has changed lately. `changes` has the oldest first."""
    marks: dict[tuple[str, str | None], dict[str | None, Mark]] = {}
    for change in changes:
        if change.direction == direction and abs(now - change.time) <= MARKED_S:
            title = f"{clock_text(change.time, zone)} {_old_to_new(change)}"
            marks.setdefault((change.kind, change.device), {})[change.field] = Mark("changed", title)
    return marks


def change_rows(
    changes: Iterable[ValueChange], profile: str, wanted: DeviceFilter, now: float, zone: tzinfo | None
) -> list[dict[str, Any]]:
    """The last changes that pass the filter, the newest first, for the macro `changes`. `changes` has the oldest first.

    A row is one device, or all the devices of one packet if they are many.
    """
    kinds = PROFILES[profile].kinds
    known = [change for change in changes if change.kind in kinds]  # A reload may have changed the profile.
    shown = (change for change in reversed(known) if wanted.passes(kinds[change.kind], change.device))
    return list(islice(_rows(shown, kinds, now, zone), _MAX_ROWS))


def _rows(
    newest_first: Iterable[ValueChange], kinds: dict[str, MessageType], now: float, zone: tzinfo | None
) -> Iterator[dict[str, Any]]:
    for (at, direction, cause), together in groupby(newest_first, lambda each: (each.time, each.direction, each.cause)):
        by_device: dict[tuple[str, str | None], list[ValueChange]] = {}
        for change in reversed(list(together)):
            by_device.setdefault((change.kind, change.device), []).append(change)
        devices = [_device_line(kinds, changes) for changes in islice(by_device.values(), _MAX_DEVICES_IN_A_ROW)]
        row = {
            "id": f"changes-{direction}-{round(at * 1000)}",
            "date": f"{in_zone(at, zone):%Y-%m-%d}",
            "time": clock_text(at, zone),
            "is_marked": abs(now - at) <= MARKED_S,
            "direction": direction,
            "direction_text": term("direction", direction),
            "cause": cause,
        }
        if len(by_device) > _MAX_DEVICES_LISTED_APART:
            yield row | {"count": len(by_device), "devices": devices}
        else:
            yield from (row | {"count": 1, "devices": [device]} for device in devices)


def _device_line(kinds: dict[str, MessageType], changes: list[ValueChange]) -> dict[str, Any]:
    first = changes[0]
    message = kinds[first.kind]
    return {
        "kind": first.kind,
        "kind_text": spaced(kind_term(message)),
        "name": first.device,
        "text": listed(f"{field_text(message, change.field)} {_old_to_new(change)}".lstrip() for change in changes),
    }


def _old_to_new(change: ValueChange) -> str:
    return f"{value_text(change.field, change.old)} → {value_text(change.field, change.new)}"


def field_text(message: MessageType, name: str | None) -> str:
    """A field's name as plain words. An opaque kind has none."""
    for field in message.fields:
        if field.name == name:
            return spaced(field_term(field))
    return name or ""


def clock_text(at: float, zone: tzinfo | None) -> str:
    """Format seconds since 1970 as `16:00:00.250`."""
    return in_zone(at, zone).time().isoformat("milliseconds")
