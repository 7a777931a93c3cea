"""From the bytes of a file to its cells. The content tells the format, whatever the file's name."""

import csv
import html
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from cbtc_ci_link.service.config.user_file import FileError, decode_text
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.table.cells import MAX_CELLS, Cell, Grid, Row, UnreadableError, check_cell_count
from cbtc_ci_link.tools.table.vocabulary import OUR_CSV_HEADINGS

MAX_BYTES = 48 * 2**20
"""The CSV table of eight full links has about a quarter of that."""
MAX_LINES = 2**21
"""Twice as many as a spreadsheet has rows."""

_ZIP = b"PK\x03\x04"
_OLE = b"\xd0\xcf\x11\xe0"
_OPEN_DOCUMENT = mark("an OpenDocument file (ods)")
_WORD = mark("a Word document")
_BY_FIRST_BYTES = {
    b"%PDF": mark("a PDF file"),
    b"\x89PNG": mark("a picture"),
    b"\xff\xd8\xff": mark("a picture"),
    b"Rar!": mark("an archive of files"),
    b"7z\xbc\xaf": mark("an archive of files"),
    b"\x1f\x8b": mark("an archive of files"),
    b"{\\rtf": _WORD,
}
_BY_ENTRY = {
    "content.xml": _OPEN_DOCUMENT,
    "xl/workbook.bin": mark("a binary workbook (xlsb)"),
    "word/document.xml": _WORD,
    "index/document.iwa": mark("a Numbers document"),
}
_BY_MARKUP = {
    r"<(\w+:)?Workbook\b[^>]*urn:schemas-microsoft-com:office:spreadsheet": mark(
        "an XML Spreadsheet 2003 (SpreadsheetML)"
    ),
    r"<office:document\b": _OPEN_DOCUMENT,
    r"<(!doctype html|html|table|meta|body)\b|\AMIME-Version": mark("a web page (HTML)"),
    r"\A<\?xml": mark("an XML file"),
}
_MARKDOWN_CELL = re.compile(r"((?:\\.?|[^|\\])*+)(?:\||$)")
_MARKDOWN_RULE = re.compile(r"^\|( ?:?-{3,}:? ?\|)+$", re.MULTILINE)


def is_workbook(data: bytes) -> bool:
    """Whether a file is an xlsx or xls file, or starts as one does. Reading those needs the extra `sheets`."""
    return data.startswith((_ZIP, _OLE))


def fits_the_limits(table: str) -> bool:
    """Whether our own CSV table can be read back. It has a cell in nearly every column."""
    return len(table.encode()) <= MAX_BYTES and table.count("\n") * len(OUR_CSV_HEADINGS) <= MAX_CELLS


def read_grids(path: Path, data: bytes) -> list[Grid]:
    """The sheets of a file in any format that is read. Raises `FileError`."""
    try:
        if len(data) > MAX_BYTES:
            raise UnreadableError(tr("is larger than the limit of {size} MiB", size=MAX_BYTES // 2**20))
        if is_workbook(data):
            return _workbook(data)
        for start, what in _BY_FIRST_BYTES.items():
            if data.startswith(start):
                raise _another_format(what)
        return [_text_table(path, data)]
    except UnreadableError as error:
        raise FileError.single(path, error.args[0]) from None


def _another_format(what: str) -> UnreadableError:
    return UnreadableError(
        tr("is {what}, whatever its name says: save the table from a spreadsheet as xlsx", what=tr(what))
    )


def _workbook(data: bytes) -> list[Grid]:
    try:
        return list(_from_zip(data) if data.startswith(_ZIP) else _from_ole(data))
    except UnreadableError:
        raise
    except Exception:  # A damaged file causes any kind of error, in the libraries too.
        raise UnreadableError(
            tr("is a damaged workbook: open it in a spreadsheet, and save it again as xlsx")
        ) from None


def _from_zip(data: bytes) -> Iterator[Grid]:
    from cbtc_ci_link.tools.table.formats.xls import encrypted_text
    from cbtc_ci_link.tools.table.formats.xlsx import check_unpacked_size, xlsx_grids

    try:
        archive = ZipFile(io.BytesIO(data))
    except BadZipFile:
        raise UnreadableError(tr("is cut short or damaged: copy it again from where it came")) from None
    names = {name.replace("\\", "/").lower() for name in archive.namelist()}
    for name, what in _BY_ENTRY.items():
        if name in names:
            raise _another_format(what)
    if any(entry.flag_bits & 1 for entry in archive.infolist()):
        raise UnreadableError(encrypted_text())
    check_unpacked_size(sum(entry.file_size for entry in archive.infolist() if entry.filename.endswith(".xml")))
    if "_rels/.rels" not in names:
        raise _another_format(mark("an archive of files"))
    return xlsx_grids(archive)


def _from_ole(data: bytes) -> Iterator[Grid]:
    from cbtc_ci_link.tools.table.formats.xls import encrypted_text, xls_grids

    def has_stream(name: str) -> bool:
        return f"{name}\0".encode("utf-16-le") in data

    if has_stream("EncryptedPackage"):
        raise UnreadableError(encrypted_text())
    if has_stream("WordDocument") and not has_stream("Workbook"):
        raise _another_format(_WORD)
    return xls_grids(data)


def _text_table(path: Path, data: bytes) -> Grid:
    """The one sheet of a CSV or Markdown file."""
    # Without its zeros and its byte-order mark, markup in UTF-16 reads as it does in UTF-8.
    start = data[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    _refuse_markup(start.decode("latin-1").lstrip())
    try:
        text = decode_text(path, data, MAX_BYTES)
    except FileError:
        if re.search(rb"[\x01-\x08]", data[:4096]) and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
            cause = tr("is neither a workbook nor text: if a program encrypts this computer's files, have it released")
            raise UnreadableError(cause) from None
        raise
    if text.count("\n") > MAX_LINES:
        raise UnreadableError(tr("has more than the limit of {count:,} lines, with the empty ones", count=MAX_LINES))
    return _grid(_markdown_records(text) if _MARKDOWN_RULE.search(text) else _csv_records(text))


def _refuse_markup(start: str) -> None:
    if start.startswith(("<", "MIME-Version")):
        for pattern, what in _BY_MARKUP.items():
            if re.search(pattern, start, re.IGNORECASE):
                raise _another_format(what)


def _grid(records: Iterable[list[str]]) -> Grid:
    # The cells are counted before any is made, so that a file past the limit is refused quickly.
    filled = []
    cell_count = 0
    for number, values in enumerate(records, 1):
        if any(values):
            filled.append((number, values))
            cell_count += len(values) - values.count("")
            check_cell_count(cell_count)
    rows = []
    for number, values in filled:
        cells = {at: Cell("", number, at, value) for at, value in enumerate(values, 1) if value.strip()}
        if cells:
            rows.append(Row("", number, cells))
    return Grid("", rows)


def _csv_records(text: str) -> Iterator[list[str]]:
    """The rows of a CSV file. Its delimiter is the one that gives most rows at least three cells."""

    def read(part: str, delimiter: str) -> Iterator[list[str]]:
        return csv.reader(io.StringIO(part), delimiter=delimiter, skipinitialspace=f'{delimiter} "' in part)

    def table_rows(delimiter: str) -> int:
        return sum(len(values) >= 3 for values in islice(read(text[:100_000], delimiter), 1000))

    count = 0
    try:
        delimiter = max(",;\t|，", key=table_rows)
        for values in read(text, delimiter):
            count += 1
            yield values
    except csv.Error:
        raise UnreadableError(
            tr("row {row} has a quote that is never closed, or a cell too long", row=count + 1)
        ) from None


def _markdown_records(text: str) -> Iterator[list[str]]:
    for line in text.split("\n"):
        if _MARKDOWN_RULE.match(line):
            yield []
        elif line.startswith("|"):
            yield [_from_markdown(cell) for cell in _MARKDOWN_CELL.findall(line[1:])]
        else:
            yield [_from_markdown(line)]


def _from_markdown(cell: str) -> str:
    """A cell's text without its escapes, and without the one space that pads each side."""
    text = html.unescape(re.sub(r"\\(.)", r"\1", cell))
    return text.removeprefix(" ").removesuffix(" ")
