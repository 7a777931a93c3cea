"""From the bytes of an xlsx, xls or CSV file to its cells. The content tells the format, whatever the file's name."""

import csv
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cbtc_ci_link.commissioning.table.cells import Cell, Grid, Row, Stored
from cbtc_ci_link.config.encoding import decode_text
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.language import tr

MAX_BYTES = 4 * 2**20
MAX_UNPACKED_BYTES = 32 * 2**20
MAX_CELLS = 200_000
"""In xlsx and CSV, the empty ones before the last of a row count too."""

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LAST_ROW = 2**20
_MERGE = re.compile(rb"""<(?:\w{1,20}:)?mergeCell\s[^>]{0,200}?ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})""")
_ESCAPE = re.compile("_x(005F|00[01][0-9A-F])_")
_PLAIN_DIGITS = re.compile(r"(general|g/通用格式|@|0|#)(_.| |;.*)*", re.IGNORECASE)

Merge = tuple[int, int, int]
"""Its first column, its first row and its last row."""


class _TooLarge(Exception):
    """Its argument names the limit."""


class _Budget:
    def __init__(self) -> None:
        self._cells = self._bytes = 0

    def spend(self, *, cells: int = 0, size: int = 0) -> None:
        self._cells += cells
        self._bytes += size
        if self._cells > MAX_CELLS:
            raise _TooLarge(tr("has more than the limit of {count:,} cells", count=MAX_CELLS))
        if self._bytes > MAX_UNPACKED_BYTES:
            raise _TooLarge(tr("unpacks to more than the limit of {size} MiB", size=MAX_UNPACKED_BYTES // 2**20))


def is_workbook(data: bytes) -> bool:
    """Whether reading it needs the extra `sheets`."""
    return data.startswith((_ZIP, _OLE))


def grids_of(path: Path, data: bytes) -> list[Grid]:
    """Raises `FileError`."""
    if len(data) > MAX_BYTES:
        raise FileError.single(path, tr("is larger than the limit of {size} MiB", size=MAX_BYTES // 2**20))
    text = None if is_workbook(data) else decode_text(path, data)
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions that do not matter here.
            return [_csv(text)] if text is not None else list(_xlsx(data) if data.startswith(_ZIP) else _xls(data))
    except _TooLarge as error:
        raise FileError.single(path, str(error)) from None
    except Exception:  # The libraries meet a damaged file with any kind of error.
        text = tr("is damaged, has a password, or is no xlsx, xls or CSV file: open it and save it again as xlsx")
        raise FileError.single(path, text) from None


def _csv(text: str) -> Grid:
    def read(delimiter: str) -> Iterator[list[str]]:
        return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=f'{delimiter} "' in text)

    def fit(delimiter: str) -> int:
        try:
            return sum(len(values) >= 3 for values, _ in zip(read(delimiter), range(1000), strict=False))
        except csv.Error:
            return -1

    budget, rows = _Budget(), []
    for number, values in enumerate(read(max(",;\t|，", key=fit)), 1):
        budget.spend(cells=len(values) or 1)
        rows.append(_row("", number, (Cell("", number, column, value) for column, value in enumerate(values, 1))))
    return Grid("", [row for row in rows if row.cells])


def _xlsx(data: bytes) -> Iterator[Grid]:
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    # zipfile unpacks no more than the size that each entry declares.
    _Budget().spend(size=sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()))
    budget = _Budget()
    # Only in this mode does openpyxl not make an object for each cell of a merge, however large. It tells of none.
    book: Any = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        with sheet._get_source() as source:
            budget.spend(size=len(xml := source.read()))
        _Budget().spend(cells=xml.count(b"<c "))  # Refuses at once what would take seconds to read up to the limit.
        ranges: Any = (range_boundaries(found.decode()) for found in _MERGE.findall(xml))
        sheet.reset_dimensions()  # Some programs state them wrongly.
        rows = []
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if number > _LAST_ROW:
                raise ValueError(number)
            if cells:
                budget.spend(cells=len(cells))
                filled = (_xlsx_cell(sheet.title, cell) for cell in cells if cell.value is not None)
                rows.append(_row(sheet.title, number, filled))
        merges = ((left, top, bottom) for left, top, _, bottom in ranges)
        yield Grid(sheet.title, _merged(rows, merges, budget), sheet.sheet_state != "visible")


def _xlsx_cell(sheet: str, cell: Any) -> Cell:
    if cell.data_type == "n":
        text, stored = _number(cell.value, cell.number_format)
    else:
        text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), str(cell.value))
        stored = Stored.DATE if cell.data_type == "d" else Stored.OTHER if cell.data_type in "be" else Stored.TEXT
    return Cell(sheet, cell.row, cell.column, text, stored, bool(cell.font.strike))


def _xls(data: bytes) -> Iterator[Grid]:
    import xlrd

    budget = _Budget()
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )

    def read(sheet: str, row: int, column: int, cell: Any) -> Cell:
        text, stored, style = str(cell.value), Stored.TEXT, book.xf_list[cell.xf_index]
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            text, stored = _number(cell.value, book.format_map[style.format_key].format_str or "General")
        elif cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_BOOLEAN, xlrd.XL_CELL_ERROR):
            stored = Stored.DATE if cell.ctype == xlrd.XL_CELL_DATE else Stored.OTHER
        return Cell(sheet, row, column, text, stored, bool(book.font_list[style.font_index].struck_out))

    for sheet in map(book.sheet_by_index, range(book.nsheets)):
        rows = []
        for row in range(sheet.nrows):
            filled = [column for column, value in enumerate(sheet.row_values(row)) if value != ""]
            budget.spend(cells=len(filled))
            rows.append(
                _row(sheet.name, row + 1, (read(sheet.name, row + 1, c + 1, sheet.cell(row, c)) for c in filled))
            )
        merges = ((left + 1, top + 1, bottom) for top, bottom, left, _ in sheet.merged_cells)
        yield Grid(sheet.name, _merged(rows, merges, budget), bool(sheet.visibility))


def _number(value: float, number_format: str) -> tuple[str, Stored]:
    if not float(value).is_integer():
        return str(value), Stored.OTHER
    return str(int(value)), Stored.WHOLE_NUMBER if _PLAIN_DIGITS.fullmatch(number_format) else Stored.OTHER


def _row(sheet: str, number: int, cells: Iterable[Cell]) -> Row:
    return Row(sheet, number, {cell.column: cell for cell in cells if cell.text.strip()})


def _merged(rows: list[Row], merges: Iterable[Merge], budget: _Budget) -> list[Row]:
    """The rows that hold something, with each merged cell in all of them that it covers."""
    rows = [row for row in rows if row.cells]
    numbers = [row.number for row in rows]
    for column, top, bottom in merges:
        covered = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        budget.spend(cells=len(covered) or 1)
        if covered and covered[0].number == top and (cell := covered[0].cells.get(column)):
            for row in covered:
                row.cells[column] = cell
    return rows
