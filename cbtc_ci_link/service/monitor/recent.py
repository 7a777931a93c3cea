"""The last changes of one link's values, as marks on its device tables and as a list with their times."""

from collections import deque
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import groupby, islice
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.service.health.status import DeviceValues
from cbtc_ci_link.service.history.records import Change
from cbtc_ci_link.service.history.reports import ValueCause, Values, Why
from cbtc_ci_link.service.history.words import cause_title
from cbtc_ci_link.service.monitor.tables import FAILED_LAMP, DeviceFilter, Mark, Marks, value_text
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import field_term, kind_term, spaced, term
from cbtc_ci_link.text.times import in_zone

MARKED_S = 15.0
"""Long enough to look up from the telephone and find the cell."""
_EVERYDAY_CAUSES = (ValueCause.LEFT_OUT, ValueCause.SUBSTITUTED, ValueCause.UNDER_TEST)
"""A field that one end does not use, or a whole test, has these for long, so they are not drawn as a fault."""
MAX_KEPT = 5000
_MAX_ROWS = 40
_MAX_DEVICES_LISTED_APART = 4
_MAX_DEVICES_NAMED = 6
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
    """In words, if the new value is not one that an interlocking gave."""
    old_cause: str = ""


class RecentChanges:
    """Finds the changes of one link from one state after another, and keeps the last of them."""

    def __init__(self) -> None:
        self.changes: deque[ValueChange] = deque(maxlen=MAX_KEPT)
        """The oldest first."""
        self._last: dict[str, tuple[DeviceValues, str]] = {}

    def observe(self, at: float, direction: str, state: DeviceValues, cause: str = "") -> None:
        """Note how this state differs from the last. The first is no change, and neither is a new device."""
        before, old_cause = self._last.get(direction, ({}, ""))
        self._last[direction] = state, cause
        for kind, device, field, old, new in _differences(before, state):
            self.changes.append(ValueChange(at, direction, kind, device, field, old, new, cause, old_cause))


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


def value_change(change: Change) -> ValueChange:
    """Put the causes of a change of the history into words."""
    _, direction, kind, name = change.device
    field = None if name is None else change.field
    causes = cause_title(change.why), cause_title(change.old_why)
    return ValueChange(change.time, direction, kind, name, field, change.old, change.new, *causes)


def change_marks(changes: Iterable[ValueChange], direction: str, now: float, zone: tzinfo | None) -> Marks:
    """Mark each cell of a direction that has changed lately. `changes` has the oldest first."""
    return marks_of((each for each in changes if each.direction == direction and _is_fresh(each.time, now)), zone)


def marks_of(changes: Iterable[ValueChange], zone: tzinfo | None) -> Marks:
    """Mark the cell of each of these changes."""
    marks: dict[tuple[str, str | None], dict[str | None, Mark]] = {}
    for change in changes:
        title = f"{clock_text(change.time, zone)} {_old_to_new(change)}"
        marks.setdefault((change.kind, change.device), {})[change.field] = Mark("changed", title)
    return marks


def cause_marks(values: Values) -> Marks:
    """Mark each cell whose value no interlocking gave."""
    marks: dict[tuple[str, str | None], dict[str | None, Mark]] = {}
    for kind, devices in values.state.items():
        if isinstance(devices, str):
            continue
        for name in devices if values.why else values.marks.get(kind, {}):
            for field, value in devices[name].items():
                why = values.why_of(kind, name, field)
                if why and why.code != ValueCause.UNDER_TEST:  # A note above the tables says that.
                    note = tr("safe side") if value == FAILED_LAMP else ""
                    marks.setdefault((kind, name), {})[field] = Mark(cause_style(why), cause_title(why), note)
    return marks


def cause_style(why: Why) -> str:
    """The CSS class of a value that no interlocking gave, in the tables and in the chart."""
    return "unstated" if why.code in _EVERYDAY_CAUSES else "caused"


def change_rows(
    changes: Iterable[ValueChange], profile: str, wanted: DeviceFilter, now: float, zone: tzinfo | None
) -> list[dict[str, Any]]:
    """The last changes that pass the filter, the newest first, for the macro `changes`. Give the oldest first."""
    kinds = PROFILES[profile].kinds
    known = [change for change in changes if change.kind in kinds]  # A reload may have changed the profile.
    # A vendor's data may change in every packet, and would soon push all else out of the list.
    last_opaque = {(change.direction, change.kind): change for change in known if change.device is None}
    known = [each for each in known if each.device is not None or each is last_opaque[each.direction, each.kind]]
    shown = (change for change in reversed(known) if wanted.passes(kinds[change.kind], change.device))
    rows: list[dict[str, Any]] = []
    for (at, _), together in groupby(shown, lambda change: (change.time, change.direction)):
        for row in packet_rows(reversed(list(together)), kinds, zone):
            rows.append(row | {"is_marked": _is_fresh(at, now)})
        if len(rows) >= _MAX_ROWS:
            break
    return rows


def packet_rows(
    together: Iterable[ValueChange], kinds: dict[str, MessageType], zone: tzinfo | None
) -> Iterator[dict[str, Any]]:
    """A row for each device that one packet has changed. Those with one cause, or very many, share a row."""
    by_cause: dict[str, dict[tuple[str, str | None], list[ValueChange]]] = {}
    for change in together:
        by_cause.setdefault(change.cause, {}).setdefault((change.kind, change.device), []).append(change)
    for number, (cause, by_device) in enumerate(by_cause.items()):
        first = next(iter(by_device.values()))[0]
        devices = [_device_line(kinds, changes) for changes in islice(by_device.values(), _MAX_DEVICES_IN_A_ROW)]
        old_causes = {changes[0].old_cause for changes in by_device.values()}
        ended_cause = first.old_cause if len(old_causes) == 1 else ""
        row = {
            "id": f"changes-{first.direction}-{round(first.time * 1000)}-{number}",
            "date": f"{in_zone(first.time, zone):%Y-%m-%d}",
            "time": clock_text(first.time, zone),
            "direction": first.direction,
            "direction_text": term("direction", first.direction),
            "cause": cause,
            "ended_cause": ended_cause,
        }
        if cause or ended_cause or len(by_device) > _MAX_DEVICES_LISTED_APART:
            names = [device["name"] or device["kind_text"] for device in devices[:_MAX_DEVICES_NAMED]]
            names += ["…"] if len(by_device) > len(names) else []
            yield row | {"count": len(by_device), "devices": devices, "names": listed(names)}
        else:
            for device, changes in zip(devices, by_device.values(), strict=True):
                yield row | {"count": 1, "devices": [device], "ended_cause": changes[0].old_cause}


def changes_text(message: MessageType, changes: Iterable[ValueChange]) -> str:
    """What became of the fields of one device."""
    return listed(of_field(message, change.field, _old_to_new(change)) for change in changes)


def of_field(message: MessageType, field: str | None, text: str) -> str:
    """Put a field's name before what is said of it. Chinese needs a colon, since a field and a value share a word."""
    return tr("{field} {text}", field=field_text(message, field), text=text) if field else text


def _device_line(kinds: dict[str, MessageType], changes: list[ValueChange]) -> dict[str, Any]:
    first = changes[0]
    message = kinds[first.kind]
    return {
        "kind": first.kind,
        "kind_text": spaced(kind_term(message)),
        "name": first.device,
        "text": changes_text(message, changes),
    }


def _old_to_new(change: ValueChange) -> str:
    old = caused_value_text(change.field, change.old, change.old_cause)
    new = caused_value_text(change.field, change.new, change.cause)
    return f"{old} → {new}"


def caused_value_text(field: str | None, value: str, cause: str) -> str:
    """The safe side of an aspect has the code of a failed lamp, and must not be taken for one."""
    text = value_text(field, value)
    return tr("safe side ({value})", value=text) if cause and value == FAILED_LAMP else text


def _is_fresh(at: float, now: float) -> bool:
    return abs(now - at) <= MARKED_S


def field_text(message: MessageType, name: str | None) -> str:
    """A field's name as plain words. An opaque kind has none."""
    for field in message.fields:
        if field.name == name:
            return spaced(field_term(field))
    return name or ""


def clock_text(at: float, zone: tzinfo | None) -> str:
    """Format seconds since 1970 as `16:00:00.250`."""
    return in_zone(at, zone).time().isoformat("milliseconds")
