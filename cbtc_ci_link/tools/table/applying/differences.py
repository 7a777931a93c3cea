"""Where a station file differs from the agreed sheet, row by row."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.service.config.devices import DeviceEntry, Opaque
from cbtc_ci_link.service.config.raw import DIRECTIONS
from cbtc_ci_link.service.config.user_file import Problem
from cbtc_ci_link.service.config.validation import Keys
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import kind_term, term
from cbtc_ci_link.tools.station_files.compare import CheckedFile, by_position
from cbtc_ci_link.tools.station_files.writing import file_data
from cbtc_ci_link.tools.table.applying.match_links import AgreedLink
from cbtc_ci_link.tools.table.cells import Cell
from cbtc_ci_link.tools.table.content import reason_in_one_line
from cbtc_ci_link.tools.table.parameters import PARAMETERS, Scope, value_at, value_text
from cbtc_ci_link.tools.table.parsing.directions import OPPOSITE
from cbtc_ci_link.tools.table.parsing.messages import SheetDevice, SheetMessage
from cbtc_ci_link.tools.table.parsing.station_data import name_in_file
from cbtc_ci_link.tools.table.vocabulary import Column, normalise


def _differs(cell: Cell | None, sheet: str, file: str) -> Problem:
    return Problem(None, cell.place if cell else "", tr("{this}, but {that}", this=sheet, that=file))


def _is(value: str) -> str:
    return tr("is {value}", value=value) if value else tr("is absent")


def parameter_differences(end: CheckedFile, agreed: AgreedLink) -> Iterator[Problem]:
    """Where the parameters that both ends must agree on differ. Only our own workbook has parameters."""
    workbook_link = agreed.workbook_link
    if not workbook_link:
        return
    file_values = file_data(end.file)
    sheet_values = file_data(workbook_link.file)
    for parameter in PARAMETERS:
        if parameter.scope is Scope.OWN or parameter.key == "rssp.sinit":
            continue
        file_keys = parameter.keys(agreed.neighbour)
        if agreed.from_the_other_end:
            file_keys.reverse()
        cells = workbook_link.parameters.get(parameter.key, (None, None))
        for keys, sheet_keys, cell in zip(file_keys, parameter.keys(workbook_link.neighbour), cells, strict=False):
            in_sheet = _comparable(value_at(sheet_values, sheet_keys))
            in_file = _comparable(value_at(file_values, keys))
            if in_sheet != in_file:
                yield _differs(cell, f"{parameter.key} {_is(in_sheet)}", end.describe(keys, _is(in_file)))


def _comparable(value: Any) -> str:
    """A value as text, which is the same for an address that is given once and for each system."""
    if not isinstance(value, dict):
        return value_text(value)
    if len(set(value.values())) > 1:
        return value_text(dict(sorted(value.items())))
    return value_text(next(iter(value.values())))


def device_differences(end: CheckedFile, agreed: AgreedLink) -> Iterator[Problem]:
    """Where the devices of the sheet and of the file differ, in either direction."""
    neighbour = end.file.neighbours[agreed.neighbour]
    for direction in DIRECTIONS:
        messages = agreed.table.get(direction, {})
        types = {kind: message.type for kind, message in messages.items()} | PROFILES[neighbour.profile].kinds
        for kind, message_type in types.items():
            given = getattr(getattr(neighbour, direction), kind)
            message = messages.get(kind)
            # Opaque data is no device, so a plain list need not have it.
            may_be_left_out = given is None or (isinstance(given, Opaque) and not agreed.workbook_link)
            if message or not may_be_left_out:
                keys = "neighbours", agreed.neighbour, direction, kind
                label = f"{term('direction', direction)} {kind_term(message_type)}"
                yield from _KindComparison(end, keys, message_type, label).compare(message, given)


def agrees_in_reverse(end: CheckedFile, agreed: AgreedLink) -> bool:
    """Whether a plain list would agree with the file if its directions were exchanged."""
    table = {OPPOSITE[direction]: messages for direction, messages in agreed.table.items()}
    return not agreed.workbook_link and not any(device_differences(end, agreed._replace(table=table)))


class _KindComparison(NamedTuple):
    """Compares one kind of one direction. `keys` lead to it in the station file."""

    end: CheckedFile
    keys: Keys
    type: MessageType
    label: str

    def compare(self, message: SheetMessage | None, given: Opaque | Sequence[DeviceEntry] | None) -> Iterator[Problem]:
        entries = message.entries if message else ()
        devices = given if isinstance(given, Sequence) else ()
        if entries or devices:
            yield from self._devices(entries, devices)
        elif (message is None) != (given is None):
            this, that = (tr("is absent") if each is None else tr("is present") for each in (message, given))
            yield _differs(
                message.cell if message else None, f"{self.label} {this}", self.end.describe(self.keys, that)
            )
        elif message and isinstance(given, Opaque) and message.max_bytes not in (None, given.max_bytes):
            in_file = self.end.describe((*self.keys, "max_bytes"), _is(str(given.max_bytes)))
            yield _differs(message.cell, f"{self.label} max_bytes {_is(str(message.max_bytes))}", in_file)

    def _devices(self, entries: Sequence[SheetDevice], devices: Sequence[DeviceEntry]) -> Iterator[Problem]:
        names = [device.name for device in devices]
        for pair in by_position(entries, devices, lambda entry, device: name_in_file(entry.name, names) == device.name):
            entry, device = pair.first, pair.second
            keys = (*self.keys, pair.index)
            label = tr("{kind} no. {index}", kind=self.label, index=pair.index + 1)
            if entry and device and pair.matches:
                yield from self._details(entry, device, keys)
            else:
                this, that = (_is(quoted(each.name) if each else "") for each in (entry, device))
                yield _differs(
                    entry.cells[Column.NAME] if entry else None, f"{label} {this}", self.end.describe(keys, that)
                )

    def _details(self, entry: SheetDevice, device: DeviceEntry, keys: Keys) -> Iterator[Problem]:
        in_file = _as_in_our_csv(self.type, device) if Column.CODES in entry.cells else device
        for key, (value, cell) in entry.details.items():
            this = _detail_text(value)
            that = _detail_text(getattr(in_file, key))
            if normalise(this) != normalise(that):
                yield _differs(
                    cell, f"{quoted(entry.name)} {key} {_is(this)}", self.end.describe((*keys, key), _is(that))
                )


def _as_in_our_csv(message: MessageType, device: DeviceEntry) -> DeviceEntry:
    """A device as our CSV table shows it.

    That shows a reason only beside an override, and an override without a reason only as a safe side that differs.
    """
    built_in = {field.name: field.safe for field in message.fields}
    safe = {name: value for name, value in device.safe.items() if device.reason or value != built_in[name]}
    reason = reason_in_one_line(device.reason) if safe and device.reason else None
    return device.model_copy(update={"safe": safe, "reason": reason})


def _detail_text(value: Any) -> str:
    if isinstance(value, dict):
        return value_text(dict(sorted(value.items())) or None)
    if isinstance(value, list):
        return listed(sorted(set(value)))
    return (value or "").strip()
