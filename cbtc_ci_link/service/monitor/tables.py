"""The device tables of one direction of a link, in wire order. The live page, playback and the bench all show them."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.layout import Values
from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.service.health.status import DeviceValues, LinkStatus
from cbtc_ci_link.text.formats import folded
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.pages import load_macros
from cbtc_ci_link.text.terms import field_term, kind_term, spaced, term

FAILED_LAMP = "failed"
_LAMPS = {
    FAILED_LAMP: ["off"],
    "stop": ["blue"],
    "proceed": ["white"],
    "double_yellow": ["yellow", "yellow"],
    "flashing_yellow_yellow": ["flashing", "yellow"],
}
"""Any other aspect is named after its lamps."""


class Mark(NamedTuple):
    """What sets a cell apart from the others."""

    style: str
    """A CSS class, such as `changed`."""
    title: str
    """Shown under the pointer."""
    note: str = ""
    """Shown beside the value."""


Marks = Mapping[tuple[str, str | None], Mapping[str | None, Mark]]
"""By kind and device, and then by field. An opaque kind has None for both its device and its field."""

NO_MARKS: Marks = MappingProxyType({})


class Cell(NamedTuple):
    """One field of one device."""

    field: str
    value: str | None
    """None if the device does not use the field."""
    text: str
    lamps: list[str]
    """The CSS class of each lamp of an aspect."""
    mark: Mark | None = None


class Row(NamedTuple):
    """One device."""

    place: int
    """On the wire, counted from 1."""
    name: str
    cells: list[Cell]


class DeviceFilter:
    """What the reader has typed. A device passes if any keyword is part of its name, or names its kind."""

    def __init__(self, text: str = "") -> None:
        self.keywords = folded(text).replace(",", " ").replace("、", " ").split()

    def passes_kind(self, message: MessageType) -> bool:
        """Whether all of a kind is shown."""
        return not self.keywords or any(_names_kind(keyword, message) for keyword in self.keywords)

    def passes_name(self, device: str) -> bool:
        name = folded(device)
        return any(keyword in name for keyword in self.keywords)

    def passes(self, message: MessageType, device: str | None) -> bool:
        return self.passes_kind(message) or self.passes_name(device or "")

    def finds_any(self, link: LinkStatus) -> bool:
        kinds = PROFILES[link.profile].kinds
        for kind, devices in (*link.receive.items(), *link.send.items()):
            is_opaque = isinstance(devices, str)
            if (is_opaque or devices) and self.passes_kind(kinds[kind]):
                return True
            if not is_opaque and any(self.passes_name(name) for name in devices):
                return True
        return False


def _names_kind(keyword: str, message: MessageType) -> bool:
    if keyword in (message.kind, *message.kind.split("_")):
        return True
    # Not by a mere letter, since S is how most signals' names begin.
    return len(keyword) > 1 and keyword in message.chinese


def merged_marks(first: Marks, second: Marks) -> Marks:
    """The marks of both. A cell that each has marked gets both styles."""
    marks = {device: dict(fields) for device, fields in first.items()}
    for device, fields in second.items():
        for field, mark in fields.items():
            other = marks.setdefault(device, {}).get(field)
            if other:
                mark = Mark(f"{other.style} {mark.style}", f"{other.title}\n{mark.title}", other.note or mark.note)
            marks[device][field] = mark
    return marks


def table_macros() -> Any:
    """The macros of `page/tables.html`, in the current language."""
    return load_macros(__package__, "page/tables.html")


def device_tables(
    profile: str, state: DeviceValues, wanted: DeviceFilter, marks: Marks = NO_MARKS
) -> list[dict[str, Any]]:
    """A table for each kind of which something passes the filter, for the macro `devices`."""
    tables = []
    for kind, devices in state.items():
        message = PROFILES[profile].kinds[kind]
        table: dict[str, Any] = {"kind": kind, "caption": spaced(kind_term(message))}
        is_whole = wanted.passes_kind(message)
        if isinstance(devices, str):
            if is_whole:
                mark = marks.get((kind, None), {}).get(None)
                tables.append(table | {"data": Cell("", devices, value_text(None, devices), [], mark)})
            continue
        shown = [(place, name) for place, name in enumerate(devices, 1) if is_whole or wanted.passes_name(name)]
        if shown:
            fields = [field for field in message.fields if any(field.name in values for values in devices.values())]
            table["fields"] = {field.name: spaced(field_term(field)) for field in fields}
            table["rows"] = list(_rows(kind, list(table["fields"]), devices, shown, marks))
            tables.append(table)
    return tables


def value_text(field: str | None, value: str) -> str:
    """A value as plain words. With no field, it is the hex of an opaque kind."""
    if not field:
        return value or tr("(empty)")
    return spaced(term("value", value))


def lamps_of(aspect: str) -> list[str]:
    """The CSS class of each lamp of an aspect."""
    return _LAMPS.get(aspect, aspect.split("_"))


def _rows(
    kind: str, fields: list[str], devices: Mapping[str, Values], shown: list[tuple[int, str]], marks: Marks
) -> Iterator[Row]:
    cells_by_state = {}  # Hundreds of devices share a few states.
    for place, name in shown:
        state = tuple(devices[name].items())
        if state not in cells_by_state:
            cells_by_state[state] = [_cell(field, devices[name]) for field in fields]
        cells = cells_by_state[state]
        marked = marks.get((kind, name))
        if marked:
            cells = [cell._replace(mark=marked.get(cell.field)) for cell in cells]
        yield Row(place, name, cells)


def _cell(field: str, values: Values) -> Cell:
    if field not in values:
        return Cell(field, None, "–", [])
    value = values[field]
    lamps = lamps_of(value) if field == "aspect" else []
    if values.get("lamp") == "dark":
        lamps = [f"{lamp} dark" for lamp in lamps]
    return Cell(field, value, value_text(field, value), lamps)
