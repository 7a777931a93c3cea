"""Reads an xls file. Needs the extra `sheets`.

xlrd passes over conditional formats, drawings and the fact that a cell is a formula, so those are taken from the
sheet's own records, as [MS-XLS] lays them out.
"""

import io
import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import xlrd

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.table.cells import Cell, Discrepancy, Grid, StoredAs, UnreadableError, check_cell_count
from cbtc_ci_link.tools.table.formats.printed_page import (
    MIN_CHARACTERS,
    MIN_POINTS,
    Area,
    ConditionalFormat,
    PrintedPage,
    Style,
)

# The types of record.
_FORMULA = 0x0006
_EOF = 0x000A
_OBJECT = 0x005D
_RULE_AREAS = 0x01B0
_RULE = 0x01B1
_BOF = 0x0809

_NO_DRAWINGS = (0x14, 0x19)
"""Among the types of object: a filter's button, and a comment's box."""
_RULE_HAS_NUMBER_FORMAT = 1 << 25
_RULE_HAS_FONT = 1 << 26
_RULE_HAS_FILL = 1 << 29
_STRUCK = 0x80
_WHITE, _BLACK = (255, 255, 255), (0, 0, 0)
_TWIPS_TO_A_POINT = 20
_UNITS_TO_A_CHARACTER = 256


def encrypted_text() -> str:
    return tr("is encrypted with a password: open it, take the password off, and save it again")


def xls_grids(data: bytes) -> Iterator[Grid]:
    """The sheets of an xls file. Raises `UnreadableError`, or any other error for a damaged file."""
    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
        )
    except xlrd.XLRDError as error:
        if "encrypted" in str(error):
            raise UnreadableError(encrypted_text()) from None
        raise
    styles = [_style(book, each) for each in book.xf_list]
    cell_count = 0
    for position in range(book.nsheets):
        sheet = book.sheet_by_index(position)
        page = PrintedPage(sheet.name, hidden=bool(sheet.visibility), print_areas=list(_print_areas(book, position)))
        _read_layout(page, sheet, styles)
        for row in range(sheet.nrows):
            for column, value in enumerate(sheet.row_values(row)):
                if value != "":
                    _read_cell(page, sheet, row, column, styles[sheet.cell_xf_index(row, column)])
            check_cell_count(cell_count + page.cell_count)
        cell_count += page.cell_count
        _read_records(page, book, position)
        yield page.grid()


def _style(book: Any, style: Any) -> Style:
    font, fill, border = book.font_list[style.font_index], style.background, style.border
    colour = book.colour_map.get(font.colour_index) or _BLACK
    background = book.colour_map.get(fill.pattern_colour_index) if fill.fill_pattern == 1 else _WHITE
    number_format = book.format_map.get(style.format_key)
    return Style(
        (number_format and number_format.format_str) or "General",
        struck=bool(font.struck_out),
        crossed=bool(border.diag_line_style and (border.diag_up or border.diag_down)),
        invisible=colour == background or font.height < MIN_POINTS * _TWIPS_TO_A_POINT,
    )


def _print_areas(book: Any, position: int) -> Iterator[Area]:
    for name in book.name_obj_list:
        if (name.name, name.scope) == ("Print_Area", position) and name.result and name.result.kind == xlrd.oREF:
            for reference in name.result.value or ():
                top, bottom, left, right = reference.coords[2:]
                yield Area(left + 1, top + 1, right, bottom)


def _read_layout(page: PrintedPage, sheet: Any, styles: list[Style]) -> None:
    struck = {number for number, style in enumerate(styles) if style.struck}
    for row, info in sheet.rowinfo_map.items():
        if info.hidden or info.height < MIN_POINTS * _TWIPS_TO_A_POINT:
            page.hidden_rows.add(row + 1)
        if info.has_default_xf_index and info.xf_index in struck:
            page.struck_rows.add(row + 1)
    for column, info in sheet.colinfo_map.items():
        if info.hidden or info.width < MIN_CHARACTERS * _UNITS_TO_A_CHARACTER:
            page.hidden_columns.add(column + 1)
        if info.xf_index in struck:
            page.struck_columns.add(column + 1)
    page.merges += [Area(left + 1, top + 1, right, bottom) for top, bottom, left, right in sheet.merged_cells]
    for (row, column), note in sheet.cell_note_map.items():
        page.add_comment(row + 1, column + 1, note.text)


def _read_cell(page: PrintedPage, sheet: Any, row: int, column: int, style: Style) -> None:
    kind, value = sheet.cell_type(row, column), sheet.cell_value(row, column)
    cell = Cell(page.name, row + 1, column + 1, str(value))
    if kind == xlrd.XL_CELL_NUMBER:
        page.add_number(cell, float(value), style)
    elif kind == xlrd.XL_CELL_DATE:
        page.add(cell._replace(stored=StoredAs.DATE), style)
    elif kind == xlrd.XL_CELL_BOOLEAN:
        page.add(cell._replace(text=str(bool(value)), stored=StoredAs.OTHER), style)
    elif kind == xlrd.XL_CELL_ERROR:
        text = xlrd.error_text_from_code.get(value, "#N/A")
        page.add(cell._replace(text=text, discrepancy=Discrepancy.ERROR_VALUE), style)
    else:
        changes = [(0, style.struck)]
        for at, font in sheet.rich_text_runlist_map.get((row, column), ()):
            changes.append((at, bool(sheet.book.font_list[font].struck_out)))
        runs = pairwise([*changes, (len(value), False)])
        page.add_text(cell, style, [struck for (start, struck), (end, _) in runs if value[start:end].strip()])


def _records(book: Any, position: int) -> Iterator[tuple[int, bytes]]:
    """The type and the body of each of a sheet's records, without those of a chart in it."""
    at = book._sh_abs_posn[position]
    depth = 0
    while True:
        code, size = struct.unpack_from("<HH", book.mem, at)
        if code == _BOF:
            depth += 1
        elif code == _EOF:
            depth -= 1
        if depth <= 0:
            return
        if depth == 1:
            yield code, book.mem[at + 4 : at + 4 + size]
        at += 4 + size


def _read_records(page: PrintedPage, book: Any, position: int) -> None:
    """Adds what xlrd leaves out: empty formulas, drawings and conditional formats."""
    areas: list[Area] = []
    for code, body in _records(book, position):
        if code == _FORMULA:
            row, column = (number + 1 for number in struct.unpack_from("<HH", body))
            if not page.text_at(row, column):
                page.add_empty_formula(row, column)
        elif code == _OBJECT and body[4] not in _NO_DRAWINGS:
            page.add_drawing()
        elif code == _RULE_AREAS:
            corners = struct.iter_unpack("<4H", body[14:])
            areas = [Area(left + 1, top + 1, right + 1, bottom + 1) for top, bottom, left, right in corners]
        elif code == _RULE and _strikes_or_hides(book, body):
            page.rules.append(ConditionalFormat(areas))


def _strikes_or_hides(book: Any, rule: bytes) -> bool:
    """Whether a conditional format's record strikes its cells out, or may hide them."""
    (parts,) = struct.unpack_from("<I", rule, 6)
    if parts & _RULE_HAS_NUMBER_FORMAT:
        return True
    if not parts & _RULE_HAS_FONT:
        return False
    effects, colour, effects_left_alone = struct.unpack_from("<I8xI4xI", rule, 80)
    is_invisible = book.colour_map.get(colour) == _WHITE and not parts & _RULE_HAS_FILL
    return bool(effects & ~effects_left_alone & _STRUCK) or is_invisible
