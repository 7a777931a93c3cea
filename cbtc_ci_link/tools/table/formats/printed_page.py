"""What the printed page shows of a workbook's cells. The readers of xlsx and xls each fill a `PrintedPage`."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.table.cells import (
    MAX_CELLS,
    Cell,
    Discrepancy,
    Grid,
    Row,
    StoredAs,
    UnreadableError,
)

LAST_ROW = 2**20
LAST_COLUMN = 2**14
MIN_POINTS = 4
"""Nobody can read a row that is lower, or letters that are smaller."""
MIN_CHARACTERS = 0.8
"""The same for a column's width."""

_FORMAT_PART = re.compile(r'(?:"[^"]*"|\\.|[_*].|\[[^]]*\]|[^;])*')
_PADDING = re.compile(r"[_*].|\\? |\[(?!white|color ?2\]|白色|[<>=])[^]]*\]", re.IGNORECASE)
_LITERAL = re.compile(r'"[^"]*"|\\.')
_GENERAL = re.compile("general|g/通用格式|@", re.IGNORECASE)
_SAME_NUMBER = re.compile(r"[(第]?[0#?,]*[0#?](\.[0#?]*)?[).、号]?")


class Style(NamedTuple):
    """The parts of a cell's style that decide whether it can be read."""

    number_format: str = "General"
    struck: bool = False
    crossed: bool = False
    invisible: bool = False


class Area(NamedTuple):
    """A rectangle of cells. Rows and columns count from 1, and both ends are included."""

    left: int
    top: int
    right: int
    bottom: int

    def holds(self, cell: Cell) -> bool:
        return self.left <= cell.column <= self.right and self.top <= cell.row <= self.bottom


class ConditionalFormat(NamedTuple):
    """A conditional format that strikes out or hides."""

    areas: Sequence[Area]
    may_apply: Callable[[Cell], bool] = lambda _: True


@lru_cache
def _format_parts(number_format: str) -> list[str]:
    """A format's parts for positive numbers, negative ones, zero and text, without what only pads or colours."""
    parts = []
    start = 0
    while start <= len(number_format):
        found = _FORMAT_PART.match(number_format, start)
        if not found:
            break
        parts.append(_PADDING.sub("", found[0]))
        start = found.end() + 1
    return parts


def alters_text(number_format: str) -> bool:
    """Whether a number format hides a text, or shows something else in its place."""
    parts = _format_parts(number_format)
    if len(parts) < 4 and "@" not in _LITERAL.sub("", parts[-1]):
        return False
    return not _GENERAL.fullmatch(parts[-1])


def _shown_number(value: float, number_format: str) -> tuple[StoredAs, bool]:
    """How a number is stored, and whether the page shows it: it does with 00 or 0"号", but not with ;;; or 0%."""
    parts = _format_parts(number_format or "General")
    part = _GENERAL.sub("0", parts[2] if value == 0 and len(parts) > 2 else parts[0])
    if not value.is_integer():
        return StoredAs.OTHER, True
    if part in ("0", "#"):
        return StoredAs.WHOLE_NUMBER, True
    digits = _LITERAL.sub(lambda found: "!" if re.search(r"\d", found[0]) else "", part)
    return StoredAs.OTHER, bool(_SAME_NUMBER.fullmatch(digits))


@dataclass
class PrintedPage:
    """One sheet, as its file describes it."""

    name: str
    hidden: bool = False
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    struck_rows: set[int] = field(default_factory=set)
    struck_columns: set[int] = field(default_factory=set)
    merges: list[Area] = field(default_factory=list)
    print_areas: list[Area] = field(default_factory=list)
    rules: list[ConditionalFormat] = field(default_factory=list)
    cell_count: int = 0
    _extras: list[tuple[Cell, str]] = field(default_factory=list)
    _rows: dict[int, Row] = field(default_factory=dict)
    _cells_visited: int = 0

    def add_text(self, cell: Cell, style: Style, struck_runs: Sequence[bool] = ()) -> None:
        """Adds a text. For one in several fonts, `struck_runs` says if each part that is not blank is struck."""
        if any(struck_runs):
            cell = _flagged(cell, Discrepancy.STRUCK if all(struck_runs) else Discrepancy.PARTLY_STRUCK)
        if alters_text(style.number_format):
            cell = _flagged(cell, Discrepancy.REFORMATTED)
        self.add(cell, style)

    def add_number(self, cell: Cell, value: float, style: Style) -> None:
        stored, is_shown = _shown_number(value, style.number_format)
        cell = cell._replace(text=str(int(value) if value.is_integer() else value), stored=stored)
        self.add(cell if is_shown else _flagged(cell, Discrepancy.REFORMATTED), style)

    def add(self, cell: Cell, style: Style) -> None:
        if not cell.text.strip():
            return
        if style.struck:
            cell = _flagged(cell, Discrepancy.STRUCK)
        elif style.invisible:
            cell = _flagged(cell, Discrepancy.INVISIBLE)
        elif style.crossed:
            cell = _flagged(cell, Discrepancy.CROSSED)
        self._rows.setdefault(cell.row, Row(self.name, cell.row, {})).cells[cell.column] = cell
        self.cell_count += 1

    def add_comment(self, row: int, column: int, text: str) -> None:
        warning = tr("the comment {text} is not read", text=quoted(" ".join(text.split())))
        self._extras.append((Cell(self.name, row, column), warning))

    def add_drawing(self, row: int = 0, column: int = 0) -> None:
        warning = tr("a drawn line, shape, text box or picture is not read: check that it strikes out and adds nothing")
        self._extras.append((Cell(self.name, row, column), warning))

    def add_empty_formula(self, row: int, column: int) -> None:
        warning = tr("a formula gives no text: if it was never calculated, open the file and save it again")
        self._extras.append((Cell(self.name, row, column), warning))

    def text_at(self, row: int, column: int) -> str:
        return self._rows[row].at(column).text if row in self._rows else ""

    def grid(self) -> Grid:
        """The cells, each marked with how the page differs from it. Raises `UnreadableError`."""
        rows = [self._rows[number] for number in sorted(self._rows)]
        for rule in self.rules:
            self._apply(rule, rows)
        for row in rows:
            row.cells.update({column: self._in_its_place(cell) for column, cell in row.cells.items()})
        for area in self.merges:
            self._merge(area, list(self._rows_in(area, rows)))
        return Grid(self.name, [row for row in rows if row.cells], self.hidden, self._extras)

    def _apply(self, rule: ConditionalFormat, rows: Sequence[Row]) -> None:
        for area in rule.areas:
            for row in self._rows_in(area, rows):
                for column, cell in row.cells.items():
                    if area.holds(cell) and rule.may_apply(cell):
                        row.cells[column] = _flagged(cell, Discrepancy.CONDITIONAL)

    def _in_its_place(self, cell: Cell) -> Cell:
        """The cell, marked if its row, its column or the print area keeps it from being seen."""
        if cell.row in self.hidden_rows:
            return _flagged(cell, Discrepancy.HIDDEN_ROW)
        if cell.column in self.hidden_columns:
            return _flagged(cell, Discrepancy.HIDDEN_COLUMN)
        if cell.row in self.struck_rows or cell.column in self.struck_columns:
            return _flagged(cell, Discrepancy.STRUCK_LINE)
        if self.print_areas and not any(area.holds(cell) for area in self.print_areas):
            return _flagged(cell, Discrepancy.NOT_PRINTED)
        return cell

    def _merge(self, area: Area, rows: Sequence[Row]) -> None:
        """The page shows a merge's first cell alone, though the file may keep values under it."""
        first = self._rows[area.top].cells.get(area.left) if area.top in self._rows else None
        for row in rows:
            for column, cell in list(row.cells.items()):
                if cell is first or not area.holds(cell):
                    continue
                if first and cell.text == first.text:
                    del row.cells[column]
                else:
                    row.cells[column] = cell._replace(discrepancy=Discrepancy.COVERED)
            if first and row.cells:
                row.cells.setdefault(area.left, first)

    def _rows_in(self, area: Area, rows: Sequence[Row]) -> Iterator[Row]:
        start = bisect_left(rows, area.top, key=lambda row: row.number)
        end = bisect_right(rows, area.bottom, key=lambda row: row.number)
        for row in rows[start:end]:
            self._cells_visited += len(row.cells) + 1
            if self._cells_visited > 5 * MAX_CELLS:
                raise UnreadableError(tr("has too many merged cells or conditional formats that overlap"))
            yield row


def _flagged(cell: Cell, discrepancy: Discrepancy) -> Cell:
    """The cell with this discrepancy, unless it has one already."""
    return cell if cell.discrepancy else cell._replace(discrepancy=discrepancy)
