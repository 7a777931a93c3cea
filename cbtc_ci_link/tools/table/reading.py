"""What a spreadsheet says about a station's links: our own workbook, or a plain list of devices."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.profiles import CTCS2, PROFILES
from cbtc_ci_link.service.config.document import key_path
from cbtc_ci_link.service.config.raw import DIRECTIONS, profile_of
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.station_files.writing import as_yaml
from cbtc_ci_link.tools.table.cells import STROKES, VALUELESS, Cell, Findings, Grid
from cbtc_ci_link.tools.table.directions import Viewpoint, our_ends
from cbtc_ci_link.tools.table.fingerprint import table_fingerprint
from cbtc_ci_link.tools.table.listing import Line, lines_of, no_table_text
from cbtc_ci_link.tools.table.making import Places, direction_from, places_in, validated
from cbtc_ci_link.tools.table.ordering import Table, arranged, directions_of
from cbtc_ci_link.tools.table.parameters import FINGERPRINT, NAME, Block, block_of, stated
from cbtc_ci_link.tools.table.text import CODES_SHEET, codes_sheet
from cbtc_ci_link.tools.table.vocabulary import Column, in_every_language, is_word, squeezed, tidy


class Signed(NamedTuple):
    """One link of our own workbook."""

    file: StationFile
    """The station file that the sheet describes, with that one neighbour."""
    table: Table
    block: Block

    @property
    def neighbour(self) -> str:
        return next(iter(self.file.neighbours))


@dataclass
class Contents:
    """A parsed file: the links of our own workbook, or else the rows of a plain list."""

    signed: list[Signed] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    """The rows of a plain list."""


def contents_of(grids: Sequence[Grid], findings: Findings) -> Contents:
    """Parses all the sheets of a file.

    Raises `FileError`, but may leave the errors of a plain list in `findings`, for more to be found.
    """
    plain: list[Line] = []
    ours: list[tuple[Block, list[Line]]] = []
    unread = []
    for grid in grids:
        if not grid.rows and not grid.extras:
            continue
        if grid.hidden:
            findings.doubt(grid.name, tr("this sheet is hidden, and is left out"))
            continue
        block, remaining = block_of(grid, findings)
        lines = lines_of(grid.name, remaining, findings)
        if lines is None and block is not None:
            findings.error(grid.name, no_table_text())
        elif lines is None and is_word(grid.name.rstrip("0123456789"), CODES_SHEET):
            _check_codes(grid, findings)
        elif lines is None:
            unread.append(grid)
            continue
        elif block is None:
            plain += lines
        else:
            ours.append((block, lines))
        for cell, text in grid.extras:
            findings.doubt(cell, text)
    if not (ours or plain):
        _explain_nothing_read(unread, findings)
    findings.report_discrepancies()
    for grid in unread:
        findings.doubt(grid.name, tr("this sheet is left out: {reason}", reason=no_table_text()))
    if not ours:
        return Contents(lines=plain)
    if plain and len(ours) > 1:
        findings.error(plain[0].cells[Column.KIND], tr("which link are these devices of? Move them to its sheet"))
    links = []
    for block, lines in ours:
        link = _signed(block, lines if len(ours) > 1 else lines + plain, findings)
        if link:
            links.append(link)
    findings.stop_at_errors()
    return Contents(links)


def _explain_nothing_read(unread: Sequence[Grid], findings: Findings) -> None:
    """Raises `FileError` for a file with no table. A header may have gone unseen because it is made of formulas."""
    for grid in unread:
        for row in grid.rows:
            findings.rely_on(cell for cell in row.cells.values() if cell.discrepancy in VALUELESS)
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
        known |= {squeezed("".join(texts)) for texts in sheet}
    for row in grid.rows:
        cells = row.cells.values()
        is_struck = any(cell.discrepancy in STROKES for cell in cells)
        if is_struck or squeezed("".join(cell.text for cell in cells)) not in known:
            text = tr("this row was changed or struck out, but the built-in codes and safe sides apply all the same")
            findings.doubt(row.first, text)


def _signed(block: Block, lines: Sequence[Line], findings: Findings) -> Signed | None:
    """One link of our own workbook, or None if its sheet gives no valid station file."""
    name_cells = block.get(NAME.key, ())
    station, neighbour = [cell.text for cell in name_cells] or ("", "")
    data: dict[str, Any] = {"version": 1, "station": {"name": station}, "neighbours": {neighbour: {}}}
    places: Places = dict(zip(("station.name", "neighbours"), name_cells, strict=False))
    for keys, cell, value in stated(block, neighbour, findings):
        places[key_path(keys)] = cell
        if value is not None:
            holder = data
            for key in keys[:-1]:
                holder = holder.setdefault(key, {})
            holder[keys[-1]] = value
    link = data["neighbours"][neighbour]

    lines = [_without_names_in_context(line, (station, neighbour)) for line in lines]
    directions = directions_of(lines, Viewpoint(station, neighbour, one_name_will_do=True))
    for line in lines:
        cell = line.direction
        if our_ends(cell.text) and directions.of(cell.text) and not directions.was_written_here(cell.text):
            text = tr("the word and the arrow in {text} give different directions", text=quoted(cell.text))
            findings.error(cell, text)
    table = arranged(lines, profile_of(link) or CTCS2, directions, findings)
    for direction in DIRECTIONS:
        link[direction] = direction_from(table.get(direction, {}), {}, findings)

    file = validated(as_yaml(data), places | places_in(neighbour, table), findings)
    if not file:
        return None
    if FINGERPRINT in block and not findings.errors:
        _check_fingerprint(file, block[FINGERPRINT][0], findings)
    return Signed(file, table, block)


def _without_names_in_context(line: Line, names: Sequence[str]) -> Line:
    """The sheet's name and the places to sign have the stations' names, which may read like a direction."""
    return line._replace(context=[cell for cell in line.context if cell.row and cell.text not in names])


def _check_fingerprint(file: StationFile, cell: Cell, findings: Findings) -> None:
    """Warns if the table fingerprint in the sheet is not that of what the sheet says."""
    settings = system_settings(file, file.systems[0])
    fingerprint = table_fingerprint(settings, settings.links[0])
    if fingerprint != tidy(cell.text):
        text = tr(
            "the sheet was changed after it was made, and its fingerprint is now {fingerprint}: make and sign it again",
            fingerprint=fingerprint,
        )
        findings.warn(cell, text)
