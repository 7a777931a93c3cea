"""What a sheet says of a device beyond its name: unused fields, overlap sections and overrides of the safe side.

Our workbook has a column for each. Our CSV table has a row for each field instead, with its place, codes and safe side.
"""

import re
from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.profiles import Field, MessageType
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import field_term
from cbtc_ci_link.tools.table.cells import Cell, Findings
from cbtc_ci_link.tools.table.content import COUNT_BYTE, UNUSED, codes_text, place_of
from cbtc_ci_link.tools.table.parsing.device_rows import DeviceRow
from cbtc_ci_link.tools.table.vocabulary import (
    DETAIL_COLUMNS,
    Column,
    field_named,
    in_every_language,
    is_our_text,
    match_key,
    normalise,
    value_named,
)


class Detail(NamedTuple):
    """The value of one of a device's keys, and the cell that gave it."""

    value: Any
    """As in a station file."""
    cell: Cell


def are_the_fields_of(message: MessageType, names: Collection[str]) -> bool:
    return len(names) == len(message.fields) and all(field_named(message, name) for name in names)


def details_of(message: MessageType, position: int, rows: Sequence[DeviceRow], findings: Findings) -> dict[str, Detail]:
    """Each key for which the sheet has a place, empty or not, from all the rows of the device at that position."""
    if Column.CODES in rows[0].cells:
        return _from_rows(message, position, rows, findings)
    details = {}
    for column in DETAIL_COLUMNS:
        if column not in rows[0].cells:
            continue
        cells = [row.cells[column] for row in rows if column in row.cells and row.cells[column].text]
        cell = cells[0] if cells else rows[0].cells[column]
        for other in cells:
            if other.text != cell.text:
                findings.error(other, tr("{cell} says otherwise of the same device: keep one", cell=cell.place))
        details[column.name.lower()] = Detail(_from_cell(message, column, cell, findings), cell)
    return details


def _from_cell(message: MessageType, column: Column, cell: Cell, findings: Findings) -> Any:
    """The value in a detail's cell. A name that is not known is kept, for the station file's checks to report."""
    if column is Column.REASON:
        return cell.text
    if column is Column.OVERLAP_SECTIONS:
        return [name for name in cell.text.split("\n") if name.strip()]
    items = [normalise(part) for part in re.split("[\n,，、;；]", cell.text) if normalise(part)]
    if column is Column.UNUSED:
        return [_field_name(message, item) for item in items]
    overrides = [_override(message, item) for item in items]
    if len(dict(overrides)) < len(set(overrides)):
        findings.error(cell, tr("a field is given two safe sides: keep one"))
    return dict(overrides)


def _field_name(message: MessageType, text: str) -> str:
    field = field_named(message, text)
    return field.name if field else text


def _override(message: MessageType, text: str) -> tuple[str, str]:
    """The field and the value in `position = normal`."""
    name, _, value = text.replace(":", "=").partition("=")
    field = field_named(message, name)
    if not field:
        return name.strip(), value.strip()
    return field.name, value_named(field, value) or value.strip()


def _from_rows(message: MessageType, position: int, rows: Sequence[DeviceRow], findings: Findings) -> dict[str, Detail]:
    """A device's details from our CSV table. Its places and codes must be the profile's."""
    first = rows[0].cells
    unused = Detail([], first[Column.CODES])
    safe = Detail({}, first[Column.SAFE_SIDE])
    reason = Detail("", first[Column.SAFE_SIDE])
    missing = list(message.fields)
    for row in rows:
        cells = row.cells
        if Column.CODES not in cells:
            continue
        field = field_named(message, cells[Column.FIELD].text)
        if field not in missing:
            advice = tr("use one of {names}", names=listed(field_term(each) for each in message.fields))
            text = tr("{key} is unknown or repeated: {advice}", key=quoted(cells[Column.FIELD].text), advice=advice)
            findings.error(cells[Column.FIELD], text)
            continue
        missing.remove(field)
        byte, bits = place_of(position * message.bits + field.shift, field.width, COUNT_BYTE + 1)
        _expect(cells[Column.BYTE], [str(byte)], findings)
        _expect(cells[Column.BITS], [bits], findings)
        if is_our_text(cells[Column.CODES].text, UNUSED):
            unused = Detail([*unused.value, field.name], cells[Column.CODES])
            _expect(cells[Column.SAFE_SIDE], [""], findings)
            continue
        _expect(cells[Column.CODES], _codes_texts(message)[field.name], findings)
        value, why = _safe_side(field, cells[Column.SAFE_SIDE].text)
        if value != field.safe or why:
            safe = Detail(safe.value | {field.name: value}, cells[Column.SAFE_SIDE])
        if why:
            reason = Detail(why, cells[Column.SAFE_SIDE])
    if missing:
        facts = {"name": quoted(rows[0].name), "fields": listed(field_term(each) for each in missing)}
        findings.error(first[Column.NAME], tr("{name} has no row for {fields}", **facts))
    return {"unused": unused, "safe": safe, "reason": reason}


@cache
def _codes_texts(message: MessageType) -> dict[str, list[str]]:
    return {field.name: in_every_language(partial(codes_text, field)) for field in message.fields}


def _safe_side(field: Field, text: str) -> tuple[str, str]:
    """The value and the reason in `normal (clamped)`."""
    value, _, why = text.strip().partition(" (")
    return value_named(field, value) or value, why.removesuffix(")")


def _expect(cell: Cell, texts: Sequence[str], findings: Findings) -> None:
    """Refuses a cell that has none of these texts."""
    if cell.text in texts:
        return
    if match_key(cell.text.removesuffix(".0")) not in [match_key(text) for text in texts]:
        text = tr(
            "the sheet has {given}, but the message has {right} here", given=quoted(cell.text), right=quoted(texts[0])
        )
        findings.error(cell, text)
