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

_MOST_CHARACTERS = 32767
_NEEDS_ESCAPE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
"""What XML cannot hold, and text that looks like the escape for it: _x0041_ would stand for A."""
_LINE_POINTS = 14
_THIN = Side(style="thin", color="808080")
_BOX = Border(left=_THIN, right=_THIN, top=_THIN, bottom=_THIN)
_GREY = PatternFill("solid", fgColor="E7E6E6")
_WRAPPED = Alignment(horizontal="left", vertical="center", wrap_text=True)
_PLAIN, _BOLD, _TITLE = Font(name="Arial", size=10), Font(name="Arial", size=10, bold=True), Font("Arial", 16, b=True)


def new_workbook() -> Workbook:
    """With no sheet yet."""
    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator = f"cbtc-ci-link {__version__}"
    return book


def save(book: Workbook, path: Path) -> None:
    """Raises `OSError`, and then leaves what was at `path` as it was."""
    data = io.BytesIO()
    book.save(data)
    replace_file(path, data.getvalue())


def put(cell: Cell, value: Value) -> None:
    """Text stays text: it is no formula now, and becomes no date or number when someone edits the cell.

    Raises `ValueError` for a text that no cell can hold.
    """
    if isinstance(value, str):
        text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
        if len(text) > _MOST_CHARACTERS:
            raise ValueError(tr("{text} is too long for a spreadsheet's cell", text=quoted(value)))
        cell.value = text
        cell.data_type, cell.number_format = "s", "@"
    else:
        cell.value = value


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
        """After an empty row."""
        self.last_row += 1
        self._line(text, _BOLD)

    def note(self, text: str) -> None:
        self._line(text, _PLAIN)

    def new_page(self) -> None:
        self.cells.row_breaks.append(Break(self.last_row))

    def row(self, values: Sequence[Value], *, spans: Sequence[int] = (), head: bool = False, lines: int = 1) -> None:
        """Boxed cells, each over as many columns as `spans` says, and at least `lines` high."""
        for cell in self._write(values, spans or [1] * len(values), _BOLD if head else _PLAIN, lines):
            cell.border = _BOX
            if head:
                cell.fill = _GREY

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Value]], *, long: bool = False) -> None:
        """The header of a `long` table, of which a sheet has one, is repeated on each page."""
        self.row(header, head=True)
        if long:
            self.cells.print_title_rows = f"{self.last_row}:{self.last_row}"
        for values in rows:
            self.row(values)

    def signatures(self, parties: Sequence[str], *, spans: Sequence[int] = ()) -> None:
        """A column for each party, after one for the labels."""
        self.heading(tr("Signatures"))
        self.row(["", *parties], spans=spans, head=True)
        for label in (tr("Organisation"), tr("Signed by"), tr("Date signed")):
            self.row([label, *[None] * len(parties)], spans=spans, lines=2)

    def _line(self, text: str, font: Font) -> None:
        self._write([text], [len(self._widths)], font, 1)

    def _write(self, values: Sequence[Value], spans: Sequence[int], font: Font, lines: int) -> list[Cell]:
        """Sets the row's height too, since no spreadsheet fits it to a merged cell."""
        self.last_row += 1
        row, scale = self.last_row, (font.size or 10) / 10
        for value, span, end in zip(values, spans, accumulate(spans), strict=True):
            cell = cast(Cell, self.cells.cell(row, end - span + 1))
            put(cell, value)
            if span > 1:
                self.cells.merge_cells(start_row=row, end_row=row, start_column=end - span + 1, end_column=end)
            cell.font, cell.alignment = font, _WRAPPED
            room = (sum(self._widths[end - span : end]) - 1) / scale
            lines = max(lines, sum(ceil(max(wcswidth(part), 1) / room) for part in str(cell.value).split("\n")))
        self.cells.row_dimensions[row].height = min(409, lines * _LINE_POINTS * scale + 3)
        return [cast(Cell, self.cells.cell(row, column + 1)) for column in range(sum(spans))]

    def _set_up_page(self, landscape: bool, footer: str) -> None:
        sheet = self.cells
        sheet.sheet_view.showGridLines = False
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        sheet.page_setup.paperSize, sheet.page_setup.fitToHeight = 9, 0  # A4, as many pages as it takes.
        sheet.page_setup.orientation = "landscape" if landscape else "portrait"
        sheet.page_margins = PageMargins(left=0.6, right=0.6, top=0.6, bottom=0.8, footer=0.4)
        assert sheet.oddFooter is not None
        # A footer holds 255 characters, and in it & starts a command.
        sheet.oddFooter.left.text = printable(footer)[:100].replace("&", "&&")
        sheet.oddFooter.right.text = tr("Page {page} of {pages}", page="&P", pages="&N")
