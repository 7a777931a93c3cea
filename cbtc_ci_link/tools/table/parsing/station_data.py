"""Makes the parts of a station file from a sheet's table, and takes the file's errors back to their cells."""

from collections.abc import Mapping, Sequence
from typing import Any

from cbtc_ci_link.service.config.document import Document, key_path, parse_document
from cbtc_ci_link.service.config.station import StationFile, station_from
from cbtc_ci_link.service.config.user_file import FileError, Problem
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.station_files.writing import entry_data
from cbtc_ci_link.tools.table.cells import Cell, Findings
from cbtc_ci_link.tools.table.content import reason_in_one_line
from cbtc_ci_link.tools.table.parsing.messages import SheetDevice, SheetMessage, Table
from cbtc_ci_link.tools.table.vocabulary import Column, normalise_name

OWN_DETAIL_KEYS = ("safe", "reason")
"""Each end chooses its own safe sides."""

CellsByKey = dict[str, Cell]
"""By the key path in a station file, the cell that a value came from."""


def name_in_file(name: str, names: Sequence[str]) -> str:
    """A sheet's name as the station file writes it, which may be with the full-width forms that reading takes out."""
    if name in names:
        return name
    for each in names:
        if normalise_name(each) == normalise_name(name):
            return each
    return name


def direction_data_from(
    messages: Mapping[str, SheetMessage], old: dict[str, Any], findings: Findings
) -> dict[str, Any]:
    """A direction of a station file. What the sheet does not say of a device is kept from the `old` one."""
    new: dict[str, Any] = {}
    for kind, message in messages.items():
        if not message.type.opaque:
            known = {entry_as_dict(entry)["name"]: entry_as_dict(entry) for entry in old.get(kind) or ()}
            new[kind] = [_entry(entry, known) for entry in message.entries]
        elif message.max_bytes is not None:
            new[kind] = {"max_bytes": message.max_bytes}
        elif kind in old:
            new[kind] = old[kind]
        else:
            findings.error(message.cell, tr("this message needs its size in its row, such as 16 bytes or 16 字节"))
    return new


def entry_as_dict(entry: Any) -> dict[str, Any]:
    """A device of a station file as a mapping, even if it is written as only its name."""
    return entry if isinstance(entry, dict) else {"name": entry}


def _entry(entry: SheetDevice, known: Mapping[str, dict[str, Any]]) -> Any:
    """A device for a station file: what the sheet says, over what the `known` one of that name has."""
    name = name_in_file(entry.name, list(known))
    details = {key: value for key, (value, _) in entry.details.items() if value or key not in OWN_DETAIL_KEYS}
    old = known.get(name, {})
    if details.get("reason") == reason_in_one_line(old.get("reason") or ""):
        del details["reason"]
    return entry_data({"name": name} | old | details)


def cells_by_key(neighbour: str, table: Table) -> CellsByKey:
    """The cell that each of a link's messages, devices and details came from."""
    places = {}
    for direction, messages in table.items():
        for kind, message in messages.items():
            keys = ("neighbours", neighbour, direction, kind)
            places[key_path(keys)] = message.cell
            for index, entry in enumerate(message.entries):
                places[key_path((*keys, index))] = entry.cells[Column.NAME]
                for key, detail in entry.details.items():
                    if detail.value:
                        places[key_path((*keys, index, key))] = detail.cell
    return places


def validate_station_text(text: str, places: CellsByKey, findings: Findings) -> StationFile | None:
    """The station file that was made from a sheet. Its errors and warnings go to the cells that they come from."""
    document = Document(findings.path)
    file = None
    try:
        document = parse_document(findings.path, text)
        file = station_from(document)
    except FileError as error:
        findings.errors += (_placed(problem, places) for problem in error.problems)
    findings.warnings += (_placed(problem, places) for problem in document.warnings)
    return file


def _placed(problem: Problem, places: CellsByKey) -> Problem:
    """The problem at the cell of its key, or of the nearest key above it."""
    key = problem.key
    while key and key not in places:
        key = key[: max(key.rfind("."), key.rfind("["), 0)]
    # The cell of `neighbours` has the neighbour's name, so it stands for no key further down.
    known = key and (key != "neighbours" or problem.key.count(".") < 2)
    return Problem(None, places[key].place if known else problem.key, problem.message)
