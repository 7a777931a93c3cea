"""The cells of a spreadsheet, whatever its format, and what is found out about them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.service.config.user_file import FileError, Problem
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import listed, mark, tr

MAX_CELLS = 1_000_000
"""The limit on cells that hold something. The CSV table of eight full links has less than half as many."""

_MAX_RANGES_SHOWN = 8


class UnreadableError(Exception):
    """The file cannot be read at all. The argument says why."""


def check_cell_count(count: int) -> None:
    """Raises `UnreadableError` if a file has more cells than the limit."""
    if count > MAX_CELLS:
        raise UnreadableError(tr("has more than the limit of {count:,} cells", count=MAX_CELLS))


class StoredAs(Enum):
    """How a spreadsheet stores a cell's value."""

    TEXT = auto()
    WHOLE_NUMBER = auto()
    DATE = auto()
    OTHER = auto()
    """A fraction, a truth value, or a number that is shown as something other than its digits."""


class Discrepancy(Enum):
    """How the printed page differs from what a cell holds. Each value is what people are told."""

    STRUCK = mark("{text} is struck out: delete it, or take the stroke away")
    PARTLY_STRUCK = mark("{text} is struck out in part: delete that part, or take the stroke away")
    CROSSED = mark("{text} is struck through by a diagonal border: delete it, or take the line away")
    STRUCK_LINE = mark("{text} is in a row or column whose style is struck out: take that style away")
    CONDITIONAL = mark("{text} may be struck out or hidden by a conditional format: take that rule away")
    HIDDEN_ROW = mark("{text} is in a row that is hidden, filtered out or too low to see: show the row, or delete it")
    HIDDEN_COLUMN = mark("{text} is in a column that is hidden or too narrow to see: show the column, or delete it")
    COVERED = mark("{text} is hidden under a merged cell: unmerge the cells, and keep what is right")
    INVISIBLE = mark("{text} is hidden by its colour or its size: make it readable, or delete it")
    REFORMATTED = mark("{text} is hidden or shown otherwise by its number format: format the cell as text")
    NOT_PRINTED = mark("{text} is read, but lies outside the print area, so it is not on the signed page")
    NO_VALUE = mark("the formula {text} has no stored value: open the file in a spreadsheet, and save it again")
    ERROR_VALUE = mark("this is no text but the error value {text}: mend the formula, or type the value")


STROKES = {Discrepancy.STRUCK, Discrepancy.PARTLY_STRUCK, Discrepancy.CROSSED, Discrepancy.CONDITIONAL}
VALUELESS = {Discrepancy.NO_VALUE, Discrepancy.ERROR_VALUE}
_ON_THE_SCREEN = {Discrepancy.NOT_PRINTED, Discrepancy.STRUCK_LINE}
"""Such a cell looks right in the spreadsheet, so it is read, with a warning."""


class Cell(NamedTuple):
    """One cell, with its place and its value as text."""

    sheet: str
    """Empty in a CSV file."""
    row: int
    column: int
    """Both count from 1. With 0 for both, this stands for the sheet's name."""
    text: str = ""
    stored: StoredAs = StoredAs.TEXT
    discrepancy: Discrepancy | None = None

    @property
    def place(self) -> str:
        return _in_sheet(self.sheet, _address(self.row, self.column)) if self.row else self.sheet


def _address(row: int, column: int) -> str:
    letters = ""
    while column:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{row}"


def _in_sheet(sheet: str, address: str) -> str:
    return f"{sheet}!{address}" if sheet else address


def span(cells: Sequence[Cell]) -> str:
    """The smallest range that holds these cells, for each sheet that they are on: `发送!D2:D9`."""
    by_sheet: dict[str, list[Cell]] = {}
    for cell in cells:
        by_sheet.setdefault(cell.sheet, []).append(cell)
    ranges = []
    for sheet, own in by_sheet.items():
        rows = [cell.row for cell in own]
        columns = [cell.column for cell in own]
        first = _address(min(rows), min(columns))
        last = _address(max(rows), max(columns))
        if max(rows) == 0:
            ranges.append(sheet)
        elif first == last:
            ranges.append(_in_sheet(sheet, first))
        else:
            ranges.append(_in_sheet(sheet, f"{first}:{last}"))
    return listed(ranges)


def spans(cells: Iterable[Cell]) -> str:
    """A range for each run of adjacent rows: `A1:A2, B13:D13`."""
    runs: list[list[Cell]] = []
    for cell in sorted(cells, key=lambda cell: (cell.sheet, cell.row)):
        if runs and runs[-1][-1].sheet == cell.sheet and cell.row <= runs[-1][-1].row + 1:
            runs[-1].append(cell)
        else:
            runs.append([cell])
    shown = [span(run) for run in runs[:_MAX_RANGES_SHOWN]]
    if len(runs) > _MAX_RANGES_SHOWN:
        shown.append(tr("… and {count} more", count=len(runs) - _MAX_RANGES_SHOWN))
    return listed(shown)


class Row(NamedTuple):
    """One row of a sheet."""

    sheet: str
    number: int
    cells: dict[int, Cell]
    """The cells that hold something, by column. A cell that is merged downwards stands in each of its rows."""

    def at(self, column: int) -> Cell:
        return self.cells.get(column) or Cell(self.sheet, self.number, column)

    @property
    def first(self) -> Cell:
        return self.cells[min(self.cells)]


class Grid(NamedTuple):
    """The cells of one sheet. A CSV file's sheet has no name, and has lost its merges."""

    name: str
    rows: list[Row]
    hidden: bool = False
    extras: Sequence[tuple[Cell, str]] = ()
    """What it holds beside its cells' values, such as comments and drawings, each with its warning."""


@dataclass
class Findings:
    """The errors, the warnings and the account that reading a spreadsheet gives.

    Each cell that holds something ends up in one of them, so that none is ignored in silence.
    """

    path: Path
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    unread_warnings: set[Problem] = field(default_factory=set)
    """The warnings that something which may matter was not read. With any, `check` does not say that all rows agree."""
    taken: list[str] = field(default_factory=list)
    """What was taken from where."""
    skipped: list[str] = field(default_factory=list)
    """What was passed over as harmless, and what was taken for granted."""
    refused_indices: set[int | None] = field(default_factory=set)
    """The index of each row with an error, or None if it has none. The gap that such a row leaves is no new error."""
    _discrepant: dict[Cell, None] = field(default_factory=dict)

    def error(self, where: Cell | str, text: str) -> None:
        self.errors.append(_problem(where, text))

    def warn(self, where: Cell | str, text: str) -> None:
        self.warnings.append(_problem(where, text))

    def warn_unread(self, where: Cell | str, text: str) -> None:
        """Warns that something which may matter was not read."""
        self.warn(where, text)
        self.unread_warnings.add(self.warnings[-1])

    def mark_as_read(self, cells: Iterable[Cell]) -> None:
        """Call this for every cell that is read, so that `report_discrepancies` can hold it against the page."""
        for cell in cells:
            if cell.discrepancy:
                self._discrepant[cell] = None

    def report_discrepancies(self) -> None:
        """Reports the cells that were read but are printed otherwise: once for each row, or each sheet."""
        groups: dict[tuple[Discrepancy | None, str, int], list[Cell]] = {}
        for cell in self._discrepant:
            is_sheet_wide = cell.discrepancy in (Discrepancy.HIDDEN_COLUMN, Discrepancy.CONDITIONAL, *_ON_THE_SCREEN)
            groups.setdefault((cell.discrepancy, cell.sheet, 0 if is_sheet_wide else cell.row), []).append(cell)
        for (discrepancy, _, _), cells in groups.items():
            assert discrepancy
            report = self.warn_unread if discrepancy in _ON_THE_SCREEN else self.error
            report(cells[0], and_others(tr(discrepancy.value, text=quoted(cells[0].text)), cells))
        self._discrepant.clear()

    def stop_at_errors(self) -> None:
        """Raises `FileError` if there are any."""
        if self.errors:
            raise FileError(self.path, self.errors)


def and_others(text: str, cells: Sequence[Cell]) -> str:
    """A message about the first of these cells, with the places of the rest."""
    return tr("{text} (likewise in {cells})", text=text, cells=spans(cells[1:])) if cells[1:] else text


def _problem(where: Cell | str, text: str) -> Problem:
    return Problem(None, where if isinstance(where, str) else where.place, text)
