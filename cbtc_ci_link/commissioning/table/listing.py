"""Finds the tables of devices in a sheet, and reads each row. What it cannot be sure of, it reports."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cbtc_ci_link.commissioning.table.cells import Cell, Findings, Grid, Row, Stored
from cbtc_ci_link.commissioning.table.directions import Way, way_of
from cbtc_ci_link.commissioning.table.vocabulary import (
    NEEDED,
    Column,
    column_named,
    in_any_language,
    kind_named,
    squeezed,
    tidy,
    tidy_name,
    was_a_date,
    was_converted,
)
from cbtc_ci_link.config.typos import looks_like_several
from cbtc_ci_link.language import listed, mark, tr
from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.terms import kind_term
from cbtc_ci_link.text import choices, quoted

NO_DEVICES = mark("no devices")

_MESSAGES = [message for profile in PROFILES.values() for message in profile.types]
_OPAQUE = {message.kind for message in _MESSAGES if message.opaque}
_INDEX = re.compile(r"([0-9]{1,6})(?:\.0*)?")
_SIZE = re.compile(r"(?<![0-9.第~-])(?<!第 )([0-9]{1,6}) ?(?:bytes?|字节)", re.IGNORECASE)
_DAYS_OF_OUR_TIME = range(36526, 54789)
"""How a spreadsheet counts the days from 2000 to 2049."""


class Line(NamedTuple):
    """A row that says something. Without an index it is about a whole message: opaque data, or one with no device."""

    ways: Sequence[tuple[Way, Cell | str]]
    """All that tells its direction: its own cell, or else the title above it and the sheet's name."""
    kind: str
    cells: Mapping[Column, Cell]
    number: int | None = None
    """Its index, as written."""
    name: str = ""
    max_bytes: int | None = None


def lines_of(grid: Grid, findings: Findings) -> list[Line] | None:
    """None if the sheet has no table of devices."""
    headers = [(at, found) for at, row in enumerate(grid.rows) if len((found := _headings(row)).keys() & NEEDED) >= 3]
    starts = [at for at, _ in headers]
    lines: list[Line] = []
    table = None
    for (at, headings), end in zip(headers, [*starts[1:], len(grid.rows)], strict=False):
        if end == at + 1 and end in starts:  # The upper row of a header that has two.
            continue
        columns = _columns(grid.rows[at], headings, findings)
        # A header that is repeated for a new page starts no new table.
        table = table if table and table.columns == columns else _Table(grid, columns, findings)
        table.take_title(grid.rows[max(0, at - 3) : at])
        body = grid.rows[at + 1 : end]
        if body and end in starts and len(body[-1].cells) == 1:  # The next table's title.
            body.pop()
        lines += filter(None, map(table.line, body if columns else ()))
    return lines if headers else None


def _headings(row: Row) -> dict[Column, list[Cell]]:
    found: dict[Column, list[Cell]] = {}
    for column_number, cell in row.cells.items() if len(row.cells) >= 3 else ():
        if cell.stored is Stored.TEXT and (column := column_named(cell.text)):
            found.setdefault(column, []).append(cell._replace(column=column_number))
    return found


def _columns(row: Row, headings: Mapping[Column, list[Cell]], findings: Findings) -> dict[Column, int]:
    """Empty if they are not clear."""
    before = len(findings.errors)
    for column in NEEDED[1:]:
        if column not in headings:
            findings.error(row.at(min(row.cells)), tr("this header has no column {heading}", heading=_heading(column)))
    for column, (first, *others) in headings.items():
        for other in others if column is not Column.FIELD else ():
            text = tr(
                "this column and {other} could both be {heading}: rename the one that is not, "
                "or give each table a sheet of its own",
                other=first.place,
                heading=_heading(column),
            )
            findings.error(other, text)
    return {} if len(findings.errors) > before else {column: cells[0].column for column, cells in headings.items()}


def _heading(column: Column) -> str:
    return " / ".join(in_any_language(column.value))


def no_table_text() -> str:
    return tr("no row has the headings {headings}", headings=listed(map(_heading, NEEDED)))


class _Table:
    def __init__(self, grid: Grid, columns: dict[Column, int], findings: Findings) -> None:
        self.columns = columns
        self._findings = findings
        self._is_csv = not grid.name
        self._of_the_sheet = [(way, grid.name)] if (way := way_of(grid.name)) else []
        self._of_the_title: list[tuple[Way, Cell]] = []
        self._above: dict[Column, Cell] = {}
        self._is_merged: dict[Column, bool] = {}

    def take_title(self, rows: Sequence[Row]) -> None:
        """The last of these that stands alone in its row and names a direction."""
        for cell in (cell for row in rows if len(row.cells) == 1 for cell in row.cells.values()):
            if way := way_of(cell.text):
                self._of_the_title = [(way, cell)]

    def line(self, row: Row) -> Line | None:
        cells = {column: row.at(number) for column, number in self.columns.items()}
        name = cells[Column.NAME]
        index = _INDEX.fullmatch(tidy(cells[Column.INDEX].text))
        kind = kind_named(cells[Column.KIND].text)
        if not index and not (kind and (name.text or self._is_whole_message(kind, row))):
            self._pass_over(row, cells)
            return None
        if not any(cells[column].text for column in (Column.KIND, Column.NAME)):
            self._findings.warn(name, tr("this row has an index but no name, and is left out"))
            return None
        if self._is_csv:
            self._fill_down(cells, starts_again=bool(index and int(index[1]) <= 1))
        ways, kind = self._ways(cells), self._kind(cells[Column.KIND])
        if not (ways and kind):
            self._findings.refused_indices.add(int(index[1]) if index else None)
            return None
        if self._is_whole_message(kind, row):
            sizes = (_SIZE.search(tidy(cell.text)) for cell in row.cells.values())
            size = next((int(found[1]) for found in sizes if found), None)
            return Line(ways, kind, cells, max_bytes=size if kind in _OPAQUE else None)
        if not index or cells[Column.INDEX].stored is Stored.DATE:
            given = quoted(cells[Column.INDEX].text)
            self._findings.error(cells[Column.INDEX], tr("expected an index such as 1, not {given}", given=given))
            self._findings.refused_indices.add(None)
            return None
        return Line(ways, kind, cells, int(index[1]), self._name(cells))

    def _is_whole_message(self, kind: str, row: Row) -> bool:
        if kind in _OPAQUE or self.columns[Column.NAME] in row.cells:
            return kind in _OPAQUE
        marks = tuple(map(squeezed, in_any_language(NO_DEVICES)))
        return any(squeezed(cell.text).endswith(marks) for cell in row.cells.values())

    def _pass_over(self, row: Row, cells: Mapping[Column, Cell]) -> None:
        """A row with neither an index nor a kind and a name: a title, a remark, a place to sign, or a mistake."""
        name, alone = cells[Column.NAME], len(row.cells) == 1
        if alone and any(way_of(cell.text) or kind_named(cell.text) for cell in row.cells.values()):
            self.take_title([row])
            self._above.clear()
        elif name.text and ":" not in tidy(name.text):
            if not cells[Column.INDEX].text or (Column.DIRECTION in cells and way_of(cells[Column.DIRECTION].text)):
                text = tr("{name} has no index: give it one, or take it out of this column", name=quoted(name.text))
                self._findings.error(cells[Column.INDEX], text)
                self._findings.refused_indices.add(None)
            else:
                self._findings.warn(name, tr("this row has neither an index nor a kind, and is left out"))

    def _fill_down(self, cells: dict[Column, Cell], starts_again: bool) -> None:
        """A merged cell is saved in CSV as a value and blanks. Under a value that rows repeat, a blank is a gap."""
        for column in (column for column in (Column.DIRECTION, Column.KIND) if column in cells):
            cell, above = cells[column], self._above.get(column)
            if cell.text:
                repeats = above and (above.text, above.row) == (cell.text, cell.row - 1)
                self._above[column], self._is_merged[column] = cell, not repeats or starts_again
            elif above and self._is_merged[column]:
                cells[column] = above

    def _ways(self, cells: Mapping[Column, Cell]) -> Sequence[tuple[Way, Cell | str]]:
        cell = cells.get(Column.DIRECTION)
        if cell and (way := way_of(cell.text)):
            return [(way, cell)]
        if cell and cell.text:
            text = tr(
                "{given} is no direction: write 发送 or 接收, send or receive, or CBI→CBTC", given=quoted(cell.text)
            )
            self._findings.error(cell, text)
        elif self._of_the_title or self._of_the_sheet:
            return [*self._of_the_title, *self._of_the_sheet]
        elif cell:
            self._findings.error(cell, _blank_text())
        else:
            text = tr("nothing tells the direction: add a column for it, or name the sheet 发送 or 接收")
            self._findings.error(cells[Column.NAME].sheet, text)
        return []

    def _kind(self, cell: Cell) -> str | None:
        if not cell.text:
            self._findings.error(cell, _blank_text())
        elif not (kind := kind_named(cell.text)):
            known = dict.fromkeys(kind_term(m) if cell.text.isascii() else m.chinese for m in _MESSAGES)
            text = tr("unknown kind {given}: {advice}", given=quoted(cell.text), advice=choices(tidy(cell.text), known))
            self._findings.error(cell, text)
        else:
            return kind
        return None

    def _name(self, cells: Mapping[Column, Cell]) -> str:
        cell = cells[Column.NAME]
        exact = cell.stored is Stored.TEXT and Column.EXACT in cells and bool(cells[Column.EXACT].text)
        name = cell.text if exact else tidy_name(cell.text)
        if fault := _name_fault(cell, name, exact):
            self._findings.error(cell, fault)
        elif not exact and looks_like_several(name):
            self._findings.warn(
                cell, tr("{name} is read as one device: if it is several, give each a row", name=quoted(name))
            )
        return name


def _blank_text() -> str:
    return tr("is empty: fill it in, or merge it with the cell above")


def _name_fault(cell: Cell, name: str, exact: bool) -> str | None:
    if not name:
        return tr("the device has no name: a spare place needs one too")
    if cell.struck_out:
        return tr("{name} is struck out: delete the row, or take the stroke away", name=quoted(name))
    a_day = cell.stored is Stored.WHOLE_NUMBER and int(name) in _DAYS_OF_OUR_TIME
    if cell.stored is Stored.DATE or a_day or (was_a_date(name) and not exact):
        return tr(
            "the spreadsheet has turned this name into a date ({given}), as it does with 1/3: "
            "format the column as text and type the name again",
            given=name.removesuffix(" 00:00:00"),
        )
    if cell.stored is Stored.OTHER or (was_converted(name) and not exact):
        return tr(
            "this is no text but a number, a truth value or an error ({given}): "
            "format the column as text and type the name again",
            given=name[:40],
        )
    return None


def needs_exact(name: str) -> bool:
    """Whether a name would be altered or doubted when it is read, unless its row says that it is meant."""
    return tidy_name(name) != name or was_a_date(name) or was_converted(name) or looks_like_several(name)
