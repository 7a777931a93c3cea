"""Reads an xlsx file, transitional or strict. Needs the extra `sheets`.

It reads the XML itself. openpyxl gives a formula or its value but never both, refuses a whole file for one style that
it does not know, and either hides rows' and columns' properties or makes an object for each cell of a merge.
"""

import posixpath
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring
from openpyxl.styles.colors import COLOR_INDEX
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils import column_index_from_string, coordinate_to_tuple, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.table.cells import Cell, Discrepancy, Grid, StoredAs, UnreadableError, check_cell_count
from cbtc_ci_link.tools.table.formats.printed_page import (
    LAST_COLUMN,
    LAST_ROW,
    MIN_CHARACTERS,
    MIN_POINTS,
    Area,
    ConditionalFormat,
    PrintedPage,
    Style,
    alters_text,
)

MAX_UNPACKED_BYTES = 32 * 2**20

_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_EMPTY_CELL = re.compile(rb'<c r="[A-Z]+[0-9]+"(?: [st]="\w+")* ?(?:/>|></c>)')
_EMPTY_ROW = re.compile(rb'<row r="[0-9]+"[^<>]*(?:/>|></row>)')
_UNNUMBERED = re.compile(rb"<(?:c|row)(?:/?>| (?!r=))")
_AREA = re.compile(r"!(\$?[A-Z]*\$?[0-9]*(?::\$?[A-Z]*\$?[0-9]*)?)(?:,|$)")
_COMPARISON = re.compile(r'(\$?)([A-Z]{1,3})(\$?)([0-9]+) ?(=|<>) ?"([^"]*)"')
_EAST_ASIAN_DATES = dict.fromkeys((*range(27, 37), *range(50, 59)), "m/d")
"""Formats that Chinese editions of Excel have built in, such as 1月3日, and so do not write out."""
_WHITE, _BLACK = "FFFFFF", "000000"


class _Text(NamedTuple):
    """A string, with what the fonts of its parts do to it."""

    text: str
    struck_runs: list[bool]
    has_invisible_run: bool = False


def xlsx_grids(archive: ZipFile) -> Iterator[Grid]:
    """The sheets of an xlsx file. Raises `UnreadableError`, or any other error for a damaged file."""
    return _Workbook(archive).grids()


def check_unpacked_size(size: int) -> None:
    """Raises `UnreadableError` past the limit. zipfile unpacks no more than the size that each entry declares."""
    if size > MAX_UNPACKED_BYTES:
        text = tr(
            "unpacks to more than the limit of {size} MiB. Empty cells that are formatted count too: "
            "delete the rows below the table and the columns beside it",
            size=MAX_UNPACKED_BYTES // 2**20,
        )
        raise UnreadableError(text)


class _Workbook:
    """The parts of an xlsx archive that all its sheets share."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._entries = {entry.filename.replace("\\", "/").lower(): entry for entry in archive.infolist()}
        self._unpacked_bytes = self._cell_count = 0
        self._path = self._related("", "officeDocument")[0]
        self._root = self._part(self._path)
        self._strings = [_text(item) for part in self._parts(self._path, "sharedStrings") for item in part]
        stylesheet = next(self._parts(self._path, "styles"), Element("styleSheet"))
        self._styles = dict(enumerate(_styles(stylesheet)))
        self._rule_styles = stylesheet.findall("dxfs/dxf")
        self._epoch = MAC_EPOCH if _is_set(self._root.find("workbookPr"), "date1904") else WINDOWS_EPOCH
        self._was_calculated = not _is_set(self._root.find("calcPr"), "fullCalcOnLoad")

    def grids(self) -> Iterator[Grid]:
        paths = {key: path for key, _, path in self._relationships(self._path)}
        for position, sheet in enumerate(self._root.iterfind("sheets/sheet")):
            page = PrintedPage(_unescaped(sheet.attrib["name"]), hidden=sheet.get("state", "visible") != "visible")
            path = paths[next(value for key, value in sheet.items() if key.endswith("}id"))]
            for name in self._root.iterfind("definedNames/definedName"):
                if (name.get("name"), name.get("localSheetId")) == ("_xlnm.Print_Area", str(position)):
                    page.print_areas += [_area(found) for found in _AREA.findall(name.text or "") if found]
            self._read_sheet(page, self._part(path))
            self._read_extras(page, path)
            self._cell_count += page.cell_count
            check_cell_count(self._cell_count)
            yield page.grid()

    def _part(self, path: str) -> Element:
        """One XML file of the archive. Its tags lose their namespaces, in which alone strict files differ."""
        entry = self._entries[path.lower()]
        self._unpacked_bytes += entry.file_size
        check_unpacked_size(self._unpacked_bytes)
        xml = self._archive.read(entry)
        if not _UNNUMBERED.search(xml):  # Formatted blanks may be millions, and each other cell says where it is.
            xml = _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", xml))
        check_cell_count(xml.count(b"</c>"))
        root: Element = fromstring(xml)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return root

    def _relationships(self, path: str) -> Iterator[tuple[str, str, str]]:
        """The id, the type and the path of each part that this one refers to."""
        folder, name = posixpath.split(path)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        if listing.lower() not in self._entries:
            return
        for each in self._part(listing):
            target = posixpath.normpath(posixpath.join("/", folder, each.attrib["Target"].replace("\\", "/")))
            yield each.attrib["Id"], each.attrib["Type"].rpartition("/")[2], target.lstrip("/")

    def _related(self, path: str, kind: str) -> list[str]:
        found = (target for _, its_kind, target in self._relationships(path) if its_kind == kind)
        return [target for target in found if target.lower() in self._entries]

    def _parts(self, path: str, kind: str) -> Iterator[Element]:
        return (self._part(target) for target in self._related(path, kind))

    def _style(self, number: str | None) -> Style:
        return self._styles.get(int(number or 0), Style())

    def _read_sheet(self, page: PrintedPage, sheet: Element) -> None:
        for columns in sheet.findall("cols/col")[:LAST_COLUMN]:
            numbers = range(int(columns.attrib["min"]), min(int(columns.attrib["max"]), LAST_COLUMN) + 1)
            if _is_set(columns, "hidden") or float(columns.get("width") or MIN_CHARACTERS) < MIN_CHARACTERS:
                page.hidden_columns.update(numbers)
            if self._style(columns.get("style")).struck:
                page.struck_columns.update(numbers)
        number = 0
        for row in sheet.iterfind("sheetData/row"):
            number = int(float(row.get("r", number + 1)))
            self._read_row(page, row, number)
        page.merges += [_area(merge.attrib["ref"]) for merge in sheet.iterfind("mergeCells/mergeCell")]
        for formatting in sheet.iter("conditionalFormatting"):
            page.rules += self._rules(page, formatting)

    def _read_row(self, page: PrintedPage, row: Element, number: int) -> None:
        if _is_set(row, "hidden") or float(row.get("ht") or MIN_POINTS) < MIN_POINTS:
            page.hidden_rows.add(number)
        row_is_struck = self._style(row.get("s")).struck
        if row_is_struck:
            page.struck_rows.add(number)
        column = 0
        for element in row.iterfind("c"):
            address = element.get("r")
            column = coordinate_to_tuple(address)[1] if address else column + 1
            style = self._style(element.get("s"))
            has_own_style = element.get("s", "0") != "0"
            if not has_own_style and (row_is_struck or column in page.struck_columns):
                style = style._replace(struck=True)
            self._read_cell(page, element, Cell(page.name, number, column), style)

    def _read_cell(self, page: PrintedPage, element: Element, cell: Cell, style: Style) -> None:
        kind = element.get("t", "n")
        value = element.findtext("v")
        formula = element.findtext("f")
        inline = element.find("is")
        if formula is not None and inline is None and not self._is_result(kind, value):
            page.add(cell._replace(text=f"={formula}", discrepancy=Discrepancy.NO_VALUE), style)
        elif inline is not None:
            _add_text(page, cell, _text(inline), style)
        elif not value:
            return
        elif kind == "s":
            _add_text(page, cell, self._strings[int(value)], style)
        elif kind == "e":
            page.add(cell._replace(text=value, discrepancy=Discrepancy.ERROR_VALUE), style)
        elif kind == "b":
            page.add(cell._replace(text=str(value in ("1", "true")), stored=StoredAs.OTHER), style)
        elif kind == "d":
            page.add(cell._replace(text=value, stored=StoredAs.DATE), style)
        elif kind != "n":
            page.add_text(cell._replace(text=_unescaped(value)), style)
        elif is_date_format(style.number_format):
            page.add(cell._replace(text=self._date(value), stored=StoredAs.DATE), style)
        else:
            page.add_number(cell, float(value), style)

    def _is_result(self, kind: str, value: str | None) -> bool:
        """A program that cannot calculate leaves no value, or leaves 0 and asks for a calculation on opening."""
        if not self._was_calculated and value in ("", "0"):
            return False
        return bool(value) or (kind == "str" and value is not None)

    def _date(self, days: str) -> str:
        try:
            return str(from_excel(float(days), self._epoch))
        except (OverflowError, ValueError):
            return days

    def _rules(self, page: PrintedPage, formatting: Element) -> Iterator[ConditionalFormat]:
        areas = [_area(each) for each in (formatting.get("sqref") or formatting.findtext("sqref") or "").split()]
        if not areas:
            return
        for rule in formatting.iterfind("cfRule"):
            number = int(rule.get("dxfId", len(self._rule_styles)))
            style = self._rule_styles[number] if number < len(self._rule_styles) else rule.find("dxf")
            if style is not None and _strikes_or_hides(style):
                yield ConditionalFormat(areas, _condition(page, rule, areas[0]))

    def _read_extras(self, page: PrintedPage, path: str) -> None:
        for part in self._parts(path, "comments"):
            for comment in part.iter("comment"):
                area = _area(comment.attrib["ref"])
                page.add_comment(area.top, area.left, "".join(comment.itertext()))
        for part in self._parts(path, "drawing"):
            for anchor in part:
                row, column = (int(anchor.findtext(f".//from/{key}", "0")) + 1 for key in ("row", "col"))
                page.add_drawing(row, column)


def _is_set(element: Element | None, key: str, default: str = "0") -> bool:
    return element is not None and element.get(key, default).lower() not in ("0", "false", "off")


def _is_struck(font: Element | None) -> bool:
    return font is not None and _is_set(font.find("strike"), "val", default="1")


def _unescaped(text: str) -> str:
    """XML cannot hold every character, so _x000D_ stands for a carriage return."""
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)


def _text(item: Element) -> _Text:
    """A shared or inline string, without its phonetic guide."""
    runs: list[tuple[str, Element | None]] = [(item.findtext("t", ""), None)]
    for run in item.iterfind("r"):
        runs.append((run.findtext("t", ""), run.find("rPr")))
    fonts = [font for text, font in runs if text.strip()]
    colours = {_colour(font.find("color")) if font is not None else None for font in fonts}
    is_partly_white = _WHITE in colours and len(colours) > 1
    return _Text(
        text=_unescaped("".join(text for text, _ in runs)),
        struck_runs=[_is_struck(font) for font in fonts],
        has_invisible_run=is_partly_white or any(_is_tiny(font) for font in fonts),
    )


def _add_text(page: PrintedPage, cell: Cell, text: _Text, style: Style) -> None:
    if text.has_invisible_run:
        style = style._replace(invisible=True)
    page.add_text(cell._replace(text=text.text), style, text.struck_runs)


def _area(reference: str) -> Area:
    left, top, right, bottom = range_boundaries(reference)
    return Area(left or 1, top or 1, right or LAST_COLUMN, bottom or LAST_ROW)


def _colour(element: Element | None) -> str | None:
    """A text that is equal for equal colours. None for the automatic one."""
    if element is None:
        return None
    theme = element.get("theme")
    index = element.get("indexed", "")
    tint = element.get("tint", "0")
    if theme:
        colour = {"0": _WHITE, "1": _BLACK}.get(theme, f"theme {theme}")
    elif index.isdecimal() and int(index) < len(COLOR_INDEX):
        colour = COLOR_INDEX[int(index)][-6:]
    else:
        colour = element.get("rgb", "")[-6:].upper()
    if tint.strip("0."):
        colour += tint
    return colour or None


def _is_tiny(font: Element | None) -> bool:
    size = None if font is None else font.find("sz")
    return size is not None and bool(re.fullmatch(rf"[0-{MIN_POINTS - 1}](\.[0-9]*)?", size.get("val", "")))


def _background(fill: Element) -> str | None:
    if fill.find("gradientFill") is not None:
        return None
    if fill.find("patternFill[@patternType='solid']") is None:
        return _WHITE
    colour = fill.find("patternFill/fgColor")
    return _BLACK if colour is None else _colour(colour)


def _by_number(stylesheet: Element, group: str) -> dict[str, Element]:
    return {str(number): each for number, each in enumerate(stylesheet.iterfind(f"{group}/*"))}


def _styles(stylesheet: Element) -> Iterator[Style]:
    """The styles of cells. Whatever does not bear on what can be read is ignored, however odd it is."""
    formats = {str(number): code for number, code in (BUILTIN_FORMATS | _EAST_ASIAN_DATES).items()}
    formats |= {each.get("numFmtId", ""): each.get("formatCode", "") for each in stylesheet.iterfind("numFmts/numFmt")}
    fonts = _by_number(stylesheet, "fonts")
    fills = _by_number(stylesheet, "fills")
    borders = _by_number(stylesheet, "borders")
    nothing = Element("nothing")
    for style in stylesheet.findall("cellXfs/*"):
        style = next(style.iter("xf"), nothing)  # Some programs wrap it in a choice of alternatives.
        font = fonts.get(style.get("fontId", "0"), nothing)
        border = borders.get(style.get("borderId", "0"), nothing)
        background = _background(fills.get(style.get("fillId", "0"), nothing))
        has_diagonal = _is_set(border, "diagonalUp") or _is_set(border, "diagonalDown")
        yield Style(
            formats.get(style.get("numFmtId", "0"), "General"),
            struck=_is_struck(font) or any(_is_struck(inner) for inner in font.iterfind(".//font")),
            crossed=has_diagonal and any(line.get("style", "none") != "none" for line in border.iterfind("diagonal")),
            invisible=_is_tiny(font) or (_colour(font.find("color")) or _BLACK) == background,
        )


def _strikes_or_hides(style: Element) -> bool:
    """Whether a conditional format's style strikes out or hides. Its fill is in `bgColor`."""
    colour = _colour(style.find("font/color"))
    background = _colour(style.find("fill/patternFill/bgColor"))
    is_invisible = (colour or _BLACK) == (background or _WHITE)
    is_reformatted = any(alters_text(each.get("formatCode", "")) for each in style.iterfind("numFmt"))
    return _is_struck(style.find("font")) or is_invisible or is_reformatted


def _condition(page: PrintedPage, rule: Element, origin: Area) -> Callable[[Cell], bool]:
    """Whether a rule may apply to a cell. Only a comparison with a text is worked out: any other rule may apply."""
    kind = rule.get("type")
    formula = (rule.findtext("formula") or rule.findtext("f") or "").strip()
    part = rule.get("text", "")
    has_wildcard = re.search("[*?~]", part)
    if kind == "containsText" and not has_wildcard:
        return lambda cell: part.casefold() in cell.text.casefold()
    if kind == "cellIs" and rule.get("operator") == "equal" and re.fullmatch('"[^"]*"', formula):
        return lambda cell: cell.text.casefold() == formula[1:-1].casefold()
    comparison = _COMPARISON.fullmatch(formula)
    if kind != "expression" or not comparison:
        return lambda _: True
    fixed_column, letters, fixed_row, digits, operator, text = comparison.groups()

    def applies(cell: Cell) -> bool:
        row = int(digits) + (0 if fixed_row else cell.row - origin.top)
        column = column_index_from_string(letters) + (0 if fixed_column else cell.column - origin.left)
        return (page.text_at(row, column).casefold() == text.casefold()) == (operator == "=")

    return applies
