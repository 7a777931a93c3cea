"""What the printed page shows otherwise than a cell holds is named with that cell."""

import re
import struct

import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.comments import Comment
from openpyxl.formatting.rule import FormulaRule
from openpyxl.styles import Border, Font, PatternFill, Side

from tests.tools.table.sheets import HEADER, ROWS, edited, list_desk, patched

STRUCK = Font(strike=True)


@pytest.fixture
def desk(tmp_path, capsys, monkeypatch):
    return list_desk(tmp_path, capsys, monkeypatch)


def marked(desk, change):
    return edited(desk.sheet("xlsx", [[*HEADER, "备注"], *([*row, "图3"] for row in ROWS)]), change)


def setting(target, **values):
    """Sets these on a cell such as `D3`, on a row by its number, or on a column by its letter."""

    def change(sheet):
        lines = sheet.row_dimensions if isinstance(target, int) else sheet.column_dimensions
        holder = lines[target] if isinstance(target, int) or target.isalpha() else sheet[target]
        for key, value in values.items():
            setattr(holder, key, value)

    return change


def rule(formula, **style):
    return lambda sheet: sheet.conditional_formatting.add("A2:D8", FormulaRule([formula], **style))


def rich(*parts):
    """Each part that starts with a dash is struck out."""
    return CellRichText(*(TextBlock(InlineFont(strike=True), part[1:]) if part[0] == "-" else part for part in parts))


@pytest.mark.parametrize(
    ("change", "says"),
    [
        *((setting(place, font=STRUCK), f"{place}: .* is struck out:") for place in ("A3", "B3", "C3", "D3", "D1")),
        (setting("D3", value=rich("-S5")), "D3: 'S5' is struck out:"),
        (setting("D3", value=rich("-S9", "S5")), "D3: 'S9S5' is struck out in part"),
        (setting(3, font=STRUCK), "A3: '发送' is struck out:"),
        (setting("D", font=STRUCK), "D3: 'S5' is struck out:"),
        (setting("D3", border=Border(diagonal=Side("thin"), diagonalUp=True)), "D3: 'S5' is struck through"),
        (rule('$D2="S5"', font=STRUCK), "A3: '发送' may be struck out or hidden by a conditional format"),
        (rule("LEN($E2)>9", font=STRUCK), "A2: .* conditional format"),
        (rule("TRUE", font=Font(color="FFFFFF")), "A2: .* conditional format"),
        (setting(3, hidden=True), "A3: '发送' is in a row that is hidden"),
        (setting(3, height=0.1), "A3: '发送' is in a row that is hidden"),
        (setting("C", hidden=True), "C2: '1' is in a column that is hidden"),
        (setting("C", width=0.1), "C2: '1' is in a column that is hidden"),
        (setting("D3", font=Font(color="FFFFFFFF")), "D3: 'S5' is hidden by its colour"),
        (setting("D3", fill=PatternFill("solid", fgColor="000000")), "D3: 'S5' is hidden by its colour"),
        (setting("D3", font=Font(size=1)), "D3: 'S5' is hidden by its colour or its size"),
        *((setting("D3", number_format=code), "D3: .* number format") for code in (";;;", '"X"@', '0;0;0;"S9"')),
        *((setting("C3", number_format=code), "C3: .* number format") for code in (";;;", '"1"0', "0%", '[=2]"3";0')),
        (setting("C3", value="=C2+1"), r"C3: the formula '=C2\+1' has no stored value"),
        (setting("D9", value='="5"&"DG"'), "D9: the formula .* has no stored value"),
        (setting("A9", value="#REF!"), "A9: this is no text but the error value '#REF!'"),
        (lambda sheet: sheet.merged_cells.add("C3:D3"), "D3: 'S5' is hidden under a merged cell"),
        (lambda sheet: sheet.merged_cells.add("A5:A6"), "A6: '接收' is hidden under a merged cell"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_cell_that_the_page_shows_otherwise_is_refused(desk, change, says):
    sheet = marked(desk, change)
    assert re.search(f"码位表!{says}", desk.refused("import", sheet))
    assert re.search(f"码位表!{says}", desk.refused("check", "x.yaml", "--table", sheet))


def print_area(sheet):
    sheet.print_area = "A1:E7"


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (setting("D3", comment=Comment("改用 S9", "")), "D3: the comment '改用 S9' is not read"),
        (setting("E3", font=STRUCK), "E3: '图3' is struck out, but the rest of its row is read"),
        (print_area, "A8: '接收' is read, but lies outside the print area"),
        (lambda sheet: setattr(sheet.parent.copy_worksheet(sheet), "sheet_state", "veryHidden"), "sheet is hidden"),
    ],
    ids=range(4),
)
def test_what_may_change_the_reading_is_a_doubt(desk, change, says):
    assert says in desk.doubted(marked(desk, change))


@pytest.mark.parametrize(
    "change",
    [
        setting("D3", value=rich("S", "5")),
        setting("A1", font=Font(color="FFFFFF", bold=True), fill=PatternFill("solid", fgColor="1F4E78")),
        *(setting("C3", number_format=code) for code in ("00", "0_ ", "0.0", '0"号"', "[Red]General", "@")),
        *(setting("D3", number_format=code) for code in ("0.00", "_ * #,##0_ ;_ * -#,##0_ ;_ * -_ ;_ @_ ")),
        rule('$E2="删除"', font=STRUCK),
        rule("MOD(ROW(),2)=0", fill=PatternFill(bgColor="DDDDDD")),
        setting("E", hidden=True),
        setting(20, hidden=True, font=STRUCK),
        setting("E3", value="=1+1"),
        lambda sheet: setattr(sheet.auto_filter, "ref", "A1:E8"),
        lambda sheet: sheet.merged_cells.add("A2:A5"),
    ],
)
def test_a_style_that_leaves_the_devices_readable_is_harmless(desk, change):
    desk.agrees(marked(desk, change))


def test_a_formula_is_read_by_its_stored_value(desk):
    sheet = marked(desk, setting("C3", value="=C2+1"))
    desk.agrees(patched(sheet, ("<v />", "<v>2</v>")))
    # What a program leaves that cannot calculate, beside its request for a calculation on opening.
    assert "has no stored value" in desk.refused("import", patched(sheet, ("</f><v>2</v>", "</f><v>0</v>")))


def xls(desk, change):
    book = xlwt.Workbook()
    sheet = book.add_sheet("码位表", cell_overwrite_ok=True)
    for row, values in enumerate((HEADER, *ROWS)):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    change(sheet)
    book.save(desk.folder / "t.xls")
    return "t.xls"


def with_a_rule_that_strikes(sheet):
    """xlwt writes no conditional format, so these are the records CONDFMT and CF, for D2:D8."""
    areas = struct.pack("<2H4HH4H", 1, 0, 1, 7, 3, 3, 1, 1, 7, 3, 3)
    font = bytes(64) + struct.pack("<iI8xi4xI", -1, 0x80, -1, 0x1A) + bytes(26)
    condition = struct.pack("<BBHHIH", 2, 0, 2, 0, 1 << 26, 0) + font + b"\x1d\x01"
    records = b"".join(
        struct.pack("<HH", code, len(body)) + body for code, body in ((0x1B0, areas), (0x1B1, condition))
    )
    plain = sheet.get_biff_data
    sheet.get_biff_data = lambda: plain()[:-4] + records + plain()[-4:]


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda sheet: sheet.write(2, 2, 2, xlwt.easyxf("font: struck_out on")), "C3: '2' is struck out:"),
        (
            lambda sheet: sheet.write_rich_text(2, 3, ["S5", ("S9", xlwt.easyfont("struck_out on"))]),
            "D3: 'S5S9' is struck out in part",
        ),
        (lambda sheet: setattr(sheet.row(2), "hidden", True), "A3: '发送' is in a row that is hidden"),
        (lambda sheet: setattr(sheet.row(2), "height", 0), "A3: '发送' is in a row that is hidden"),
        (lambda sheet: setattr(sheet.col(3), "hidden", True), "D2: 'S4' is in a column that is hidden"),
        (lambda sheet: sheet.write(2, 3, "S5", xlwt.easyxf("font: colour white")), "D3: 'S5' is hidden by its colour"),
        (lambda sheet: sheet.write(2, 3, "S5", xlwt.easyxf(num_format_str=";;;")), "D3: 'S5' is hidden or shown"),
        (lambda sheet: sheet.row(2).set_cell_error(3, "#REF!"), "D3: this is no text but the error value '#REF!'"),
        (lambda sheet: sheet.write(2, 2, xlwt.Formula("C2+1")), "C3: a formula gives no text"),
        (with_a_rule_that_strikes, "D2: 'S4' may be struck out"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_xls_file_is_held_against_its_page_too(desk, change, says):
    assert f"码位表!{says}" in desk.refused("import", xls(desk, change))
