"""Workbooks that are fit to print and sign. Needs the extra `sheets`."""

import io
import re
from collections.abc import Iterable, Sequence
from itertools import accumulate
from math import ceil
from pathlib import Path
from typing import cast

from openpyxl import Workbook
from openpyxl.cell.cell import Cell
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.worksheet.page import PageMargins
from openpyxl.worksheet.pagebreak import Break
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.worksheet.worksheet import Worksheet
from wcwidth import wcswidth

from cbtc_ci_link import __version__
from cbtc_ci_link.service.host.saving import replace_file
from cbtc_ci_link.text.formats import printable, quoted
from cbtc_ci_link.text.language import tr

Value = str | int | None

_MAX_CELL_CHARACTERS = 32767
_NEEDS_ESCAPE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
"""What XML cannot hold, and text that looks like the escape for it: _x0041_ would stand for A."""
_LINE_POINTS = 14
_MAX_ROW_POINTS = 409
_PAPER_A4 = 9
_THIN = Side(style="thin", color="808080")
_BOX = Border(left=_THIN, right=_THIN, top=_THIN, bottom=_THIN)
_GREY = PatternFill("solid", fgColor="E7E6E6")
_WRAPPED = Alignment(horizontal="left", vertical="center", wrap_text=True)
_PLAIN = Font(name="Arial", size=10)
_BOLD = Font(name="Arial", size=10, bold=True)
_TITLE = Font(name="Arial", size=16, bold=True)


def new_workbook() -> Workbook:
    """A workbook with no sheet yet."""
    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator = f"cbtc-ci-link {__version__}"
    return book


def save(book: Workbook, path: Path) -> None:
    """Write the file whole or not at all. Raises `OSError`, and then leaves what was at `path` as it was."""
    data = io.BytesIO()
    book.save(data)
    replace_file(path, data.getvalue())


def put(cell: Cell, value: Value) -> None:
    """Set a cell. Text stays text: it is no formula, and becomes no date or number when someone edits the cell.

    Raises `ValueError` for a text that no cell can hold.
    """
    if isinstance(value, str):
        text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
        if len(text) > _MAX_CELL_CHARACTERS:
            raise ValueError(tr("{text} is too long for a spreadsheet's cell", text=quoted(value)))
        cell.value = text
        cell.data_type = "s"
        cell.number_format = "@"
    else:
        cell.value = value


def _wrapped_lines(text: str, width: float) -> int:
    """How many lines a text takes in a cell that is so many characters wide."""
    return sum(ceil(max(wcswidth(line), 1) / width) for line in text.split("\n"))


class Sheet:
    """An A4 sheet, one page wide, that is written from top to bottom. `widths` are its columns', in characters."""

    def __init__(
        self, book: Workbook, name: str, widths: Sequence[float], *, landscape: bool = False, footer: str = ""
    ) -> None:
        self.cells: Worksheet = book.create_sheet(re.sub(r"[\[\]:*?/\\']", "_", printable(name))[:28])
        self.last_row = 0
        self._widths = widths
        for column, width in enumerate(widths):
            self.cells.column_dimensions[chr(ord("A") + column)].width = width
        self._set_up_page(landscape, footer)

    def title(self, text: str) -> None:
        self._line(text, _TITLE)

    def heading(self, text: str) -> None:
        """Write a heading, after an empty row."""
        self.last_row += 1
        self._line(text, _BOLD)

    def note(self, text: str) -> None:
        self._line(text, _PLAIN)

    def new_page(self) -> None:
        self.cells.row_breaks.append(Break(self.last_row))

    def row(self, values: Sequence[Value], *, spans: Sequence[int] = (), head: bool = False, lines: int = 1) -> None:
        """Write boxed cells, each over as many columns as `spans` says, and at least `lines` high."""
        for cell in self._write(values, spans or [1] * len(values), _BOLD if head else _PLAIN, lines):
            cell.border = _BOX
            if head:
                cell.fill = _GREY

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Value]], *, long: bool = False) -> None:
        """Write a table. The header of a `long` one, of which a sheet has at most one, is repeated on each page."""
        self.row(header, head=True)
        if long:
            self.cells.print_title_rows = f"{self.last_row}:{self.last_row}"
        for values in rows:
            self.row(values)

    def signatures(self, parties: Sequence[str], *, spans: Sequence[int] = ()) -> None:
        """Write the boxes to sign in: a column for each party, after one for the labels."""
        self.heading(tr("Signatures"))
        self.row(["", *parties], spans=spans, head=True)
        for label in (tr("Organisation"), tr("Signed by"), tr("Date signed")):
            self.row([label, *[None] * len(parties)], spans=spans, lines=2)

    def _line(self, text: str, font: Font) -> None:
        self._write([text], [len(self._widths)], font, 1)

    def _write(self, values: Sequence[Value], spans: Sequence[int], font: Font, lines: int) -> list[Cell]:
        """Write a row and return its cells. Set its height too, since no spreadsheet fits that to a merged cell."""
        self.last_row += 1
        row = self.last_row
        scale = (font.size or 10) / 10
        for value, span, last_column in zip(values, spans, accumulate(spans), strict=True):
            first_column = last_column - span + 1
            cell = cast(Cell, self.cells.cell(row, first_column))
            put(cell, value)
            if span > 1:
                self.cells.merge_cells(start_row=row, end_row=row, start_column=first_column, end_column=last_column)
            cell.font = font
            cell.alignment = _WRAPPED
            width = (sum(self._widths[first_column - 1 : last_column]) - 1) / scale
            lines = max(lines, _wrapped_lines(str(cell.value), width))
        self.cells.row_dimensions[row].height = min(_MAX_ROW_POINTS, lines * _LINE_POINTS * scale + 3)
        return [cast(Cell, self.cells.cell(row, column + 1)) for column in range(sum(spans))]

    def _set_up_page(self, landscape: bool, footer: str) -> None:
        sheet = self.cells
        sheet.sheet_view.showGridLines = False
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        sheet.page_setup.paperSize = _PAPER_A4
        sheet.page_setup.fitToHeight = 0  # As many pages as it takes.
        sheet.page_setup.orientation = "landscape" if landscape else "portrait"
        sheet.page_margins = PageMargins(left=0.6, right=0.6, top=0.6, bottom=0.8, footer=0.4)
        assert sheet.oddFooter is not None
        # A footer holds 255 characters, and in it & starts a command.
        sheet.oddFooter.left.text = printable(footer)[:100].replace("&", "&&")
        sheet.oddFooter.right.text = tr("Page {page} of {pages}", page="&P", pages="&N")
