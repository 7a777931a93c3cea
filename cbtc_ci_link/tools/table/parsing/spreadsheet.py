"""What a spreadsheet says about a station's links: our own workbook, or a plain list of devices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.profiles import CTCS2, PROFILES
from cbtc_ci_link.service.config.document import key_path, parse_document
from cbtc_ci_link.service.config.raw import DIRECTIONS, profile_of
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.station_files.writing import as_yaml
from cbtc_ci_link.tools.table.cells import STROKES, VALUELESS, Cell, Findings, Grid, Row
from cbtc_ci_link.tools.table.content import CODES_SHEET, codes_sheet, table_fingerprint
from cbtc_ci_link.tools.table.parameters import FINGERPRINT, HEADER, NAME, PARAMETERS, ParameterCells, Scope
from cbtc_ci_link.tools.table.parsing.device_rows import DeviceRow, no_table_text, parse_rows
from cbtc_ci_link.tools.table.parsing.directions import Viewpoint, our_ends
from cbtc_ci_link.tools.table.parsing.messages import Table, build_table, directions_of
from cbtc_ci_link.tools.table.parsing.other_rows import row_text, warn_of_changes
from cbtc_ci_link.tools.table.parsing.station_data import (
    CellsByKey,
    cells_by_key,
    direction_data_from,
    validate_station_text,
)
from cbtc_ci_link.tools.table.vocabulary import (
    Column,
    column_named,
    in_every_language,
    is_our_text,
    match_key,
    normalise,
)


class WorkbookLink(NamedTuple):
    """One link of our own workbook."""

    file: StationFile
    """The station file that the sheet describes, with that one neighbour."""
    table: Table
    parameters: ParameterCells

    @property
    def neighbour(self) -> str:
        return next(iter(self.file.neighbours))


@dataclass
class Spreadsheet:
    """A parsed file: the links of our own workbook, or else the rows of a plain list."""

    workbook_links: list[WorkbookLink] = field(default_factory=list)
    rows: list[DeviceRow] = field(default_factory=list)
    """The rows of a plain list."""


def parse_spreadsheet(grids: Sequence[Grid], findings: Findings) -> Spreadsheet:
    """Parses all the sheets of a file.

    Raises `FileError`, but may leave the errors of a plain list in `findings`, for more to be found.
    """
    plain: list[DeviceRow] = []
    ours: list[tuple[ParameterCells, list[DeviceRow]]] = []
    unread = []
    for grid in grids:
        if not grid.rows and not grid.extras:
            continue
        if grid.hidden:
            findings.warn_unread(grid.name, tr("this sheet is hidden, and is left out"))
            continue
        parameters, remaining = _split_parameters(grid, findings)
        rows = parse_rows(grid.name, remaining, findings)
        if rows is None and parameters is not None:
            findings.error(grid.name, no_table_text())
        elif rows is None and is_our_text(grid.name.rstrip("0123456789"), CODES_SHEET):
            _check_codes(grid, findings)
        elif rows is None:
            unread.append(grid)
            continue
        elif parameters is None:
            plain += rows
        else:
            ours.append((parameters, rows))
        for cell, text in grid.extras:
            findings.warn_unread(cell, text)
    if not (ours or plain):
        _explain_nothing_read(unread, findings)
    findings.report_discrepancies()
    for grid in unread:
        findings.warn_unread(grid.name, tr("this sheet is left out: {reason}", reason=no_table_text()))
    if not ours:
        return Spreadsheet(rows=plain)
    if plain and len(ours) > 1:
        findings.error(plain[0].cells[Column.KIND], tr("which link are these devices of? Move them to its sheet"))
    links = []
    for parameters, rows in ours:
        link = _workbook_link(parameters, rows if len(ours) > 1 else rows + plain, findings)
        if link:
            links.append(link)
    findings.stop_at_errors()
    return Spreadsheet(links)


def _explain_nothing_read(unread: Sequence[Grid], findings: Findings) -> None:
    """Raises `FileError` for a file with no table. A header may have gone unseen because it is made of formulas."""
    for grid in unread:
        for row in grid.rows:
            findings.mark_as_read(cell for cell in row.cells.values() if cell.discrepancy in VALUELESS)
    findings.report_discrepancies()
    if not findings.errors:
        findings.error("", no_table_text() if unread else tr("lists no device"))
    findings.stop_at_errors()


def _check_codes(grid: Grid, findings: Findings) -> None:
    """Warns of a change to the sheet of codes. They are the standard's, so it has no effect."""

    def as_written() -> list[list[str]]:
        note, header, rows = codes_sheet([message for profile in PROFILES.values() for message in profile.types])
        return [[tr(CODES_SHEET)], [note], header, *rows]

    known = set()
    for sheet in in_every_language(as_written):
        known |= {match_key("".join(texts)) for texts in sheet}
    for row in grid.rows:
        cells = row.cells.values()
        is_struck = any(cell.discrepancy in STROKES for cell in cells)
        if is_struck or match_key("".join(cell.text for cell in cells)) not in known:
            text = tr("this row was changed or struck out, but the built-in codes and safe sides apply all the same")
            findings.warn_unread(row.first, text)


def _workbook_link(parameters: ParameterCells, rows: Sequence[DeviceRow], findings: Findings) -> WorkbookLink | None:
    """One link of our own workbook, or None if its sheet gives no valid station file."""
    name_cells = parameters.get(NAME.key, ())
    station, neighbour = [cell.text for cell in name_cells] or ("", "")
    data: dict[str, Any] = {"version": 1, "station": {"name": station}, "neighbours": {neighbour: {}}}
    places: CellsByKey = dict(zip(("station.name", "neighbours"), name_cells, strict=False))
    for keys, cell, value in _parameter_values(parameters, neighbour, findings):
        places[key_path(keys)] = cell
        if value is not None:
            holder = data
            for key in keys[:-1]:
                holder = holder.setdefault(key, {})
            holder[keys[-1]] = value
    link = data["neighbours"][neighbour]

    rows = [_without_names_in_context(row, (station, neighbour)) for row in rows]
    directions = directions_of(rows, Viewpoint(station, neighbour, one_name_is_enough=True))
    for row in rows:
        cell = row.direction
        if our_ends(cell.text) and directions.of(cell.text) and not directions.was_written_here(cell.text):
            text = tr("the word and the arrow in {text} give different directions", text=quoted(cell.text))
            findings.error(cell, text)
    table = build_table(rows, profile_of(link) or CTCS2, directions, findings)
    for direction in DIRECTIONS:
        link[direction] = direction_data_from(table.get(direction, {}), {}, findings)

    file = validate_station_text(as_yaml(data), places | cells_by_key(neighbour, table), findings)
    if not file:
        return None
    if FINGERPRINT in parameters and not findings.errors:
        _check_fingerprint(file, parameters[FINGERPRINT][0], findings)
    return WorkbookLink(file, table, parameters)


def _without_names_in_context(row: DeviceRow, names: Sequence[str]) -> DeviceRow:
    """The sheet's name and the places to sign have the stations' names, which may read like a direction."""
    return row._replace(context=[cell for cell in row.context if cell.row and cell.text not in names])


def _check_fingerprint(file: StationFile, cell: Cell, findings: Findings) -> None:
    """Warns if the table fingerprint in the sheet is not that of what the sheet says."""
    settings = system_settings(file, file.systems[0])
    fingerprint = table_fingerprint(settings, settings.links[0])
    if fingerprint != normalise(cell.text):
        text = tr(
            "the sheet was changed after it was made, and its fingerprint is now {fingerprint}: make and sign it again",
            fingerprint=fingerprint,
        )
        findings.warn(cell, text)


def _split_parameters(grid: Grid, findings: Findings) -> tuple[ParameterCells | None, list[Row]]:
    """The parameters, or None if the sheet is not one of ours, and the rows that are left."""
    for at, row in enumerate(grid.rows[:50]):
        columns = []
        for heading in HEADER:
            columns += [column for column, cell in row.cells.items() if is_our_text(cell.text, heading)]
        if len(columns) == len(HEADER):
            below = grid.rows[at + 1 :]
            rows = list(takewhile(_is_a_parameters_row, below))
            findings.mark_as_read(row.cells[column] for column in columns)
            return dict(_parameter_rows(rows, columns, findings)), grid.rows[:at] + below[len(rows) :]
    return None, grid.rows


def _is_a_parameters_row(row: Row) -> bool:
    """Whether a row still belongs to the parameters. They end at the places to sign, or else at the devices."""
    is_header = {Column.INDEX, Column.KIND} <= {column_named(cell.text) for cell in row.cells.values()}
    return not (is_header or is_our_text(row.first.text, mark("Signatures")))


def _parameter_rows(
    rows: Sequence[Row], columns: Sequence[int], findings: Findings
) -> Iterator[tuple[str, list[Cell]]]:
    """The key and the values' cells of each parameter's row. `columns` are those of `HEADER`."""
    # The keys that have not been seen yet, each with the number of its values.
    left = {FINGERPRINT: 1, **{parameter.key: len(parameter.paths) for parameter in (NAME, *PARAMETERS)}}
    for row in rows:
        cell, *values = (row.at(column) for column in columns)
        key = normalise(cell.text)
        if key in left:
            read = [cell, *values[: left.pop(key)]]
            labels = [label for label in row.cells.values() if label.column < cell.column]
            findings.mark_as_read([*read, *labels])
            warn_of_changes(labels, findings)
            for other in row.cells.values():
                if other not in read and other not in labels:
                    text = tr("{text} is no parameter's value, and is not read", text=quoted(other.text))
                    findings.warn_unread(other, text)
            yield key, values
        elif key:
            text = tr("{key} is unknown or repeated: {advice}", key=quoted(key), advice=choices(key, left))
            findings.error(cell, text)
        elif any(value.text for value in values):
            findings.error(cell, tr("this row has a value but no key: put the key back, or delete the row"))
        elif not any(is_our_text(row.first.text, scope.value) for scope in Scope):
            findings.warn_unread(row.first, tr("{text} is no parameter's value, and is not read", text=row_text(row)))


def _parameter_values(
    parameters: ParameterCells, neighbour: str, findings: Findings
) -> Iterator[tuple[tuple[str, ...], Cell, Any]]:
    """Each value's keys in a station file, its cell, and the value: None if the cell is empty."""
    for parameter in PARAMETERS:
        for keys, cell in zip(parameter.keys(neighbour), parameters.get(parameter.key, ()), strict=False):
            text = cell.text if parameter.scope is Scope.OWN else normalise(cell.text)
            try:
                document = parse_document(findings.path, text)
                problems = document.problems
                yield keys, cell, document.data
            except FileError as error:
                problems = error.problems
            for problem in problems:
                findings.error(cell, problem.message)
