"""The cells of a spreadsheet, whatever its format, and what is found wrong with them."""

from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.config.problems import FileError, Problem


class Stored(Enum):
    TEXT = auto()
    WHOLE_NUMBER = auto()
    DATE = auto()
    OTHER = auto()
    """A fraction, a truth value, an error, or a number that is shown as something other than its digits."""


class Cell(NamedTuple):
    sheet: str
    """Empty in a CSV file."""
    row: int
    column: int
    """Both count from 1."""
    text: str = ""
    stored: Stored = Stored.TEXT
    struck_out: bool = False

    @property
    def place(self) -> str:
        letters, number = "", self.column
        while number:
            number, last = divmod(number - 1, 26)
            letters = chr(ord("A") + last) + letters
        return f"{self.sheet}!{letters}{self.row}" if self.sheet else f"{letters}{self.row}"


class Row(NamedTuple):
    sheet: str
    number: int
    cells: dict[int, Cell]
    """Those that hold something, by column. A cell that is merged downwards stands in each of its rows."""

    def at(self, column: int) -> Cell:
        return self.cells.get(column) or Cell(self.sheet, self.number, column)


class Grid(NamedTuple):
    """One sheet. A CSV file's has no name, and has lost its merges."""

    name: str
    rows: list[Row]
    hidden: bool = False


@dataclass
class Findings:
    path: Path
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    refused_indices: set[int | None] = field(default_factory=set)
    """Of the rows that have an error, None for one without an index. The gap that such a row leaves is no new fault."""

    def error(self, where: Cell | str, text: str) -> None:
        self.errors.append(_problem(where, text))

    def warn(self, where: Cell | str, text: str) -> None:
        self.warnings.append(_problem(where, text))

    def stop_at_errors(self) -> None:
        """Raises `FileError` if there are any."""
        if self.errors:
            raise FileError(self.path, self.errors)


def _problem(where: Cell | str, text: str) -> Problem:
    return Problem(None, where if isinstance(where, str) else where.place, text)
