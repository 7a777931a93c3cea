"""Makes the parts of a station file from a sheet's table, and takes the file's errors back to their cells."""

from collections.abc import Mapping, Sequence
from typing import Any

from cbtc_ci_link.service.config.document import Document, key_path, parse_document
from cbtc_ci_link.service.config.station import StationFile, station_from
from cbtc_ci_link.service.config.user_file import FileError, Problem
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.station_files.writing import entry_data
from cbtc_ci_link.tools.table.cells import Cell, Findings
from cbtc_ci_link.tools.table.ordering import Entry, Message, Table
from cbtc_ci_link.tools.table.text import reason_in_one_line
from cbtc_ci_link.tools.table.vocabulary import Column, tidy_name

OWN_DETAILS = ("safe", "reason")
"""Each end chooses its own safe sides."""

Places = dict[str, Cell]
"""By the key path in a station file, the cell that a value came from."""


def spelling(name: str, names: Sequence[str]) -> str:
    """A sheet's name as the station file writes it, which may be with the full-width forms that reading takes out."""
    return name if name in names else next((each for each in names if tidy_name(each) == tidy_name(name)), name)


def direction_from(messages: Mapping[str, Message], old: dict[str, Any], findings: Findings) -> dict[str, Any]:
    """A direction of a station file. What the sheet does not say of a device is kept from the `old` one."""
    new: dict[str, Any] = {}
    for kind, message in messages.items():
        if not message.type.opaque:
            known = {entry["name"]: entry for entry in map(as_keys, old.get(kind) or ())}
            new[kind] = [_entry(entry, known) for entry in message.entries]
        elif message.max_bytes is not None:
            new[kind] = {"max_bytes": message.max_bytes}
        elif kind in old:
            new[kind] = old[kind]
        else:
            findings.error(message.cell, tr("this message needs its size in its row, such as 16 bytes or 16 字节"))
    return new


def as_keys(entry: Any) -> dict[str, Any]:
    return entry if isinstance(entry, dict) else {"name": entry}


def _entry(entry: Entry, known: Mapping[str, dict[str, Any]]) -> Any:
    name = spelling(entry.name, list(known))
    details = {key: value for key, (value, _) in entry.details.items() if value or key not in OWN_DETAILS}
    old = known.get(name, {})
    if details.get("reason") == reason_in_one_line(old.get("reason") or ""):
        del details["reason"]
    return entry_data({"name": name} | old | details)


def places_in(neighbour: str, table: Table) -> Places:
    places = {}
    for direction, messages in table.items():
        for kind, message in messages.items():
            places[key_path(keys := ("neighbours", neighbour, direction, kind))] = message.cell
            for index, entry in enumerate(message.entries):
                places[key_path((*keys, index))] = entry.cells[Column.NAME]
                places |= {key_path((*keys, index, key)): cell for key, (value, cell) in entry.details.items() if value}
    return places


def validated(text: str, places: Places, findings: Findings) -> StationFile | None:
    """The station file that was made from a sheet. Its errors and warnings go to the cells that they come from."""
    document, file = Document(findings.path), None
    try:
        file = station_from(document := parse_document(findings.path, text))
    except FileError as error:
        findings.errors += (_placed(problem, places) for problem in error.problems)
    findings.warnings += (_placed(problem, places) for problem in document.warnings)
    return file


def _placed(problem: Problem, places: Places) -> Problem:
    key = problem.key
    while key and key not in places:
        key = key[: max(key.rfind("."), key.rfind("["), 0)]
    known = key and (key != "neighbours" or problem.key.count(".") < 2)
    return Problem(None, places[key].place if known else problem.key, problem.message)
