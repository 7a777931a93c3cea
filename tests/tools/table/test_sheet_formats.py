"""Workbooks as other programs save them open, or the true cause is named."""

import io
import zipfile

import pytest
from openpyxl.styles import Font

from tests.tools.table.sheets import HEADER, ROWS, edited, list_desk, patched

TRANSITIONAL, STRICT = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504)


@pytest.fixture
def desk(tmp_path, capsys, monkeypatch):
    return list_desk(tmp_path, capsys, monkeypatch)


@pytest.mark.parametrize(
    "replacements",
    [
        [
            (f"{TRANSITIONAL}/spreadsheetml/2006/main", f"{STRICT}/spreadsheetml/main"),
            (f"{TRANSITIONAL}/officeDocument/2006/relationships", f"{STRICT}/officeDocument/relationships"),
        ],
        [("<fill><patternFill /></fill>", "<fill />")],
        [('<family val="2" />', '<family val="34" /><charset val="x" /><unknown />'), ('theme="1"', 'rgb="0"')],
        [('<c r="D3"', '<c s="99" r="D3"'), ('<dimension ref="A1:D8" />', '<dimension ref="A1" />')],
        [(' r="B3"', ""), (' r="C3"', ""), ('<row r="4"', "<row")],
        [("<sheetData>", '<cols><col min="1" max="16384" width="9" style="0" /></cols><sheetData>')],
        [("<t>S5</t>", '<t>S5</t><rPh sb="0" eb="1"><t>es</t></rPh>')],
        [("<t>S5</t>", '<r><rPr><strike val="0" /></rPr><t>S_x0035_</t></r>')],
    ],
    ids=["strict", "empty fill", "odd font", "no such style", "no addresses", "all columns", "phonetic", "escape"],
)
def test_another_programs_xlsx_gives_the_same_devices(desk, replacements):
    desk.agrees(patched(desk.sheet("xlsx", [HEADER, *ROWS]), *replacements))


def test_formatted_blanks_do_not_count(desk):
    def format_far_cells(sheet):
        for row in (*range(1, 99), 2**20):
            sheet.cell(row, 2**14).font = Font(bold=True)

    desk.agrees(edited(desk.sheet("xlsx", [HEADER, *ROWS]), format_far_cells))
    desk.agrees(desk.sheet("utf-8", [HEADER, *ROWS, *[[None] * 20] * 65_528]))


def test_a_date_in_a_format_that_chinese_excel_has_built_in_is_no_name(desk):
    sheet = desk.sheet("xlsx", [HEADER, ["发送", "道岔", 1, 3]])
    patched(sheet, ('<cellXfs count="1">', '<cellXfs><xf /><xf numFmtId="58" />'), ('<c r="D2"', '<c r="D2" s="1"'))
    assert "D2: the spreadsheet has turned this name into a date" in desk.refused("import", sheet)


def test_a_line_that_is_drawn_over_a_row_is_a_doubt(desk):
    sheet = desk.sheet("xlsx", [HEADER, *ROWS])
    link = f'<Relationship Id="1" Type="{TRANSITIONAL}/drawing" Target="../d.xml" />'
    line = "<twoCellAnchor><from><col>0</col><row>2</row></from><cxnSp /></twoCellAnchor>"
    with zipfile.ZipFile(sheet, "a") as archive:
        archive.writestr("xl/worksheets/_rels/sheet1.xml.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr("xl/d.xml", f"<wsDr>{line}</wsDr>")
    assert "码位表!A3: a drawn line" in desk.doubted(sheet)


def test_an_xls_file_with_a_password_is_called_that(desk):
    path = desk.folder / desk.sheet("xls", [HEADER, *ROWS])
    interface_header, file_pass = b"\xe1\x00\x02\x00", b"\x2f\x00\x02\x00"
    path.write_bytes(path.read_bytes().replace(interface_header, file_pass, 1))
    assert "is encrypted with a password" in desk.refused("import", path)


def zipped(*entries):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for entry in entries:
            archive.writestr(entry, "")
    return data.getvalue()


@pytest.mark.parametrize(
    ("data", "says"),
    [
        (b"\r\n<html xmlns:x='urn:schemas-microsoft-com:office:excel'><table>", "is a web page"),
        ("<table><tr><td>方向".encode("utf-16"), "is a web page"),
        (b"MIME-Version: 1.0\r\n", "is a web page"),
        (b'<?xml version="1.0"?>\n<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">', "SpreadsheetML"),
        (zipped("mimetype", "content.xml"), "is an OpenDocument file"),
        (zipped("_rels/.rels", "xl/workbook.bin"), "is a binary workbook"),
        (zipped("_rels/.rels", "word/document.xml"), "is a Word document"),
        (zipped("t.xlsx"), "is an archive"),
        (zipped("_rels/.rels")[:-30], "is cut short"),
        (zipped("_rels/.rels"), "is a damaged workbook"),
        (OLE + "EncryptedPackage\0".encode("utf-16-le"), "is encrypted with a password"),
        (b"%PDF-1.7", "is a PDF file"),
        (b"\x01\x02\xff\xfe\x80" * 50, "is neither a workbook nor text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_workbook_is_called_what_it_is(desk, data, says):
    (desk.folder / "t.xls").write_bytes(data)
    assert says in desk.refused("import", "t.xls")
