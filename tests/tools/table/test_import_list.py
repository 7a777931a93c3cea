"""`import` and `check --table` on plain lists, as people keep them."""

import subprocess
import sys
import zipfile
from datetime import date, time
from random import Random

import openpyxl
import pytest
from openpyxl.styles import Font

from tests.support.stations import changed, pair
from tests.tools.table.sheets import DEVICES, HEADER, ROWS, list_desk, names

FORMS = ["xlsx", "xls", "utf-8-sig", "gb18030"]
X = pair(**DEVICES)[0]


@pytest.fixture
def desk(tmp_path, capsys, monkeypatch):
    return list_desk(tmp_path, capsys, monkeypatch)


def with_cell(row, column, value):
    """The list, with another value in that cell. Both count from 1, and the header is row 1."""
    rows = [list(each) for each in (HEADER, *ROWS)]
    rows[row - 1][column - 1] = value
    return rows


@pytest.mark.parametrize("form", FORMS)
def test_an_untidy_list_gives_the_same_devices(desk, form):
    rows = [
        ["甲站与乙站联锁接口码位表"],
        [],
        ["备注", "方　向", " 信息类型", "设备名称\n(Name)", "序号"],
        ["进站", "发送 ", "列车信号机状态信息", "Ｘ１", "３"],
        ["", "", "", " S4\u3000", 1],
        ["", "", "", "S5\u200b", "2"],
        [],
        ["", "", "0x0201", "１／３", 1],
        ["", "Receive", "sections", "01", 2.0],
        ["", "", "", "ⅡG", 1],
        ["", "", "0x0307 零散状态", "同意动岔", 1],
        [],
        ["", "编制：张", "", "审核：李"],
    ]
    sheet = desk.sheet(form, rows, merges=[(2, 4, 8), (3, 4, 6), (2, 9, 11), (3, 9, 10)])
    assert names(desk.imported(sheet, "--base", "base.yaml")) == DEVICES
    assert desk.ok("check", "x.yaml", "--table", sheet).err == ""


SEND, RECEIVE = [row[1:] for row in ROWS[:4]], [row[1:] for row in ROWS[4:]]


def said_as(send, receive):
    return [HEADER, *([send, *row] for row in SEND), *([receive, *row] for row in RECEIVE)]


@pytest.mark.parametrize(
    ("sheets", "flags"),
    [
        (said_as("X→Y", "Y -> X"), []),
        (said_as("Ｙ←Ｘ", "Y至X"), []),
        (said_as("X站→Y站", "Y站→X站"), []),
        (said_as("本站→邻站", "邻站→本站"), []),
        (said_as("CBI→CBTC", "CBTC→CBI"), ["--station", "cbi"]),
        (said_as("接收", "发送"), ["--reverse"]),
        (said_as("接收: Y←X", "发送: Y→X"), []),
        ({"封面": [["某某工程"]], "发送": [HEADER[1:], *SEND], "2. 接收码位表": [HEADER[1:], *RECEIVE]}, []),
        ({"X→Y": [HEADER[1:], *SEND], "Y发送": [HEADER[1:], *RECEIVE]}, []),
        ([["X→Y 码位表"], HEADER[1:], *SEND, [], ["接口码位表（接收）"], HEADER[1:], *RECEIVE], []),
        ([["Direction", "Kind", "Index", "Name"], *ROWS[:2], ["direction", "type", "No.", "device"], *ROWS[2:]], []),
        ([[*HEADER, "字段"], *([*row, field] for row in ROWS for field in ("状态", "封锁"))], []),
        ([HEADER, *([*row[:2], n, row[3]] for n, row in enumerate(ROWS, 1))], []),
        ([HEADER, *([*row[:2], row[2] - 1, row[3]] for row in ROWS)], []),
    ],
    ids=lambda value: " ".join(map(str, value))[:40],
)
def test_each_way_to_lay_out_a_list(desk, sheets, flags):
    assert names(desk.imported(desk.sheet("xlsx", sheets), "--base", "base.yaml", *flags)) == DEVICES


@pytest.mark.parametrize("kind", ["列车信号机", "信号机状态信息包", "Signal", "0X204", "0204", "0204H", 516, 204])
def test_each_way_to_write_a_kind(desk, kind):
    assert names(desk.imported(desk.sheet("utf-8", with_cell(3, 2, kind)))) == DEVICES


def test_a_list_alone_gives_a_file_for_a_bench_and_says_what_is_made_up(desk):
    sheet = desk.sheet("utf-8", [*said_as("甲→乙", "乙→甲")[:-1], ["乙→甲", "防淹门", 1, "F"]])
    assert "--station" in desk.refused("import", sheet)
    result = desk.ok("import", sheet, "--neighbour", "乙")
    assert "are made up" in result.err
    assert "are made up" in result.out
    settings = desk.settings(desk.write("new.yaml", result.out))
    assert settings["station"]["name"] == "甲"
    assert settings["neighbours"]["乙"]["profile"] == "camet-04011.5"


@pytest.mark.parametrize(
    ("form", "row", "column", "value", "says"),
    [
        ("xlsx", 5, 4, date(2026, 1, 3), "码位表!D5: the spreadsheet has turned this name into a date (2026-01-03)"),
        ("xls", 5, 4, date(2026, 1, 3), "码位表!D5: the spreadsheet has turned this name into a date"),
        ("xlsx", 5, 4, time(1, 30), "D5: the spreadsheet has turned"),
        ("xlsx", 5, 4, 46025, "D5: the spreadsheet has turned"),
        *(("gb18030", 5, 4, shown, "D5: the spreadsheet has turned") for shown in ("1月3日", "3-Jan", "2026/1/3")),
        ("xlsx", 5, 4, 1 / 3, "D5: this is no text"),
        ("xls", 5, 4, True, "D5: this is no text"),
        ("xlsx", 5, 4, "#REF!", "D5: this is no text"),
        ("utf-8", 5, 4, "1.00E+02", "D5: this is no text"),
        ("xlsx", 4, 4, None, "D4: the device has no name"),
        ("xlsx", 4, 4, "S4", "D4: the name 'S4' is repeated"),
        ("xlsx", 4, 3, 4, "C4: the index jumps from 2 to 4"),
        ("xlsx", 4, 3, 2, "C4: index 2 is repeated, first in 码位表!C3"),
        ("xlsx", 5, 3, 2, "C5: the index of this kind starts at 2"),
        ("xlsx", 3, 2, "信号", "B3: unknown kind"),
        ("xlsx", 2, 3, "一", "C2: expected an index"),
        ("xlsx", 4, 3, None, "C4: expected an index"),
        ("xlsx", 4, 3, 2.5, "C4: expected an index"),
        ("xlsx", 5, 2, "道叉", "B5: unknown kind '道叉'"),
        ("xlsx", 5, 2, "0x0202 道岔", "B5: unknown kind"),
        ("xlsx", 5, 2, "防淹门", "B5: ctcs2-cbtc has no such message"),
        ("xlsx", 4, 2, None, "B4: is empty"),
        ("utf-8", 4, 2, None, "B4: is empty"),
        ("xlsx", 5, 1, "双向", "A5: '双向' is no direction"),
        ("xlsx", 5, 1, "X→Z", "A5: the sheet has 'X', 'Z', but the link joins 'X' and 'Y'"),
        ("xlsx", 1, 3, "编号", "A1: this header has no column Index / 序号"),
        ("xlsx", 1, 1, "设备", "D1: this column and 码位表!A1 could both be"),
        ("xlsx", 1, 1, "去向", "码位表: nothing tells the direction"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_sheet_and_cell(desk, form, row, column, value, says):
    text = desk.refused("import", desk.sheet(form, with_cell(row, column, value)), "--base", "base.yaml")
    assert says in text, text
    assert text.count("\n") == 1, text


def test_all_faults_come_at_once_and_in_chinese(desk):
    rows = with_cell(5, 4, date(2026, 1, 3))
    rows[3][2], rows[7][1] = 5, "零碎"
    text = desk.refused("import", desk.sheet("xlsx", rows), "--lang", "zh")
    assert sorted(line.split(": ")[1] for line in text.splitlines()) == ["码位表!B8", "码位表!C4", "码位表!D5"]
    assert "变成了日期" in text


def test_what_only_a_cells_style_shows(desk):
    sheet = desk.sheet("xlsx", with_cell(7, 4, 1))
    book = openpyxl.load_workbook(sheet)
    assert "D7: names stored as numbers: 1" in desk.ok("import", sheet).err
    book.active["D7"].number_format, book.active["D4"].font = "00", Font(strike=True)
    book.copy_worksheet(book.active).sheet_state = "hidden"
    book.save(sheet)
    text = desk.refused("import", sheet)
    assert "D7: this is no text" in text
    assert "D4: 'X1' is struck out" in text
    assert "is hidden" in text


def test_a_title_at_odds_with_its_sheets_name_is_refused(desk):
    sheet = desk.sheet("xlsx", {"接收": [["发送"], HEADER[1:], *SEND]})
    assert "接收!A1: this title and the sheet's name give different directions" in desk.refused("import", sheet)


def test_rows_about_another_neighbour_are_left_to_it(desk):
    other = X["neighbours"]["Y"] | {"id": 9, "remote": {"I": {"A": "127.0.0.1:5001", "B": "127.0.0.1:5002"}}}
    desk.write("two.yaml", changed(X, "neighbours.Z", other))
    sheet = desk.sheet("utf-8", [*said_as("X→Y", "Y→X"), ["X→Z", "道岔", 1, "9"]])
    assert "choose one with --neighbour" in desk.refused("check", "two.yaml", "--table", sheet)
    desk.ok("check", "two.yaml", "--table", sheet, "--neighbour", "Y")
    assert "is '9'" in desk.refused("check", "two.yaml", "--table", sheet, "--neighbour", "Z")


def test_check_names_both_of_two_exchanged_signals(desk):
    desk.write("x.yaml", changed(X, "neighbours.Y.send.signals", ["X1", "S5", "S4"]))
    first, second = desk.refused("check", "x.yaml", "--table", desk.sheet("xlsx", [HEADER, *ROWS])).splitlines()
    assert first.startswith("t.xlsx: 码位表!D2: send signals no. 1 is 'S4', but x.yaml:")
    assert first.endswith("neighbours.Y.send.signals[0] is 'X1'")
    assert "D4: send signals no. 3 is 'X1'" in second
    assert second.endswith("is 'S4'")


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ([HEADER, *ROWS, ["发送", "道岔", 2, "5"]], "D9: send switches no. 2 is '5', but"),
        ([HEADER, *ROWS[:-1]], "receive misc no. 1 is absent, but"),
        ([HEADER, *ROWS[:4]], "receive sections no. 2 is absent, but"),
        ([HEADER, *ROWS, ["发送", "厂商自定义"]], "B9: send vendor_data is present, but"),
        (said_as("接收", "发送"), "add --reverse"),
    ],
)
def test_check_names_what_only_one_of_the_two_has(desk, rows, says):
    assert says in desk.refused("check", "x.yaml", "--table", desk.sheet("utf-8", rows))


def test_input_past_a_limit_is_refused(desk):
    with zipfile.ZipFile("packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        packed.writestr("xl/sharedStrings.xml", bytes(32 * 2**20 + 1))
    assert "unpacks to more than the limit of 32 MiB" in desk.refused("import", "packed.xlsx")
    assert "limit of 48 MiB" in desk.refused("import", desk.write("big.csv", "a" * (48 * 2**20 + 1)))
    assert "limit of 1,000,000 cells" in desk.refused("import", desk.write("wide.csv", "a," * 1_000_001))
    assert "limit of 2,097,152 lines" in desk.refused("import", desk.write("long.csv", "\n" * (2**21 + 1)))
    rows = [HEADER, *(["发送", "零散状态", n + 1, f"M{n}"] for n in range(256))]
    assert "C257: 256 devices, but a message holds at most 255" in desk.refused("import", desk.sheet("utf-8", rows))


def test_a_merge_of_the_whole_sheet_costs_nothing(desk):
    sheet = desk.sheet("xlsx", [HEADER, *ROWS])
    book = openpyxl.load_workbook(sheet)
    book.active.merged_cells.add("F1:XFD1048576")
    book.save(sheet)
    assert names(desk.imported(sheet)) == DEVICES


@pytest.mark.parametrize("form", ["xlsx", "xls", "gb18030"])
def test_a_damaged_file_ends_with_a_status(desk, form):
    path, random, statuses = desk.folder / desk.sheet(form, [HEADER, *ROWS]), Random(1), set()
    whole = path.read_bytes()
    for _ in range(12):
        data = bytearray(whole[: random.choice((len(whole), random.randrange(9, len(whole))))])
        data[random.randrange(len(data))] = random.randrange(256)
        path.write_bytes(data)
        statuses.add(desk.run("import", path).status)
    assert {2} <= statuses <= {0, 2}


def test_without_the_extra_a_command_says_how_to_get_it(desk, monkeypatch):
    workbook, plain = desk.sheet("xlsx", [HEADER, *ROWS]), desk.sheet("utf-8", [HEADER, *ROWS])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    for call in (
        ["import", workbook],
        ["check", "x.yaml", "--table", workbook],
        ["table", "x.yaml", "--output", "o.xlsx"],
    ):
        result = desk.run(*call)
        assert result.status == 1
        assert "pip install '.[sheets]'" in result.err
    blocked = "import sys; sys.modules.update(openpyxl=None, xlrd=None); from cbtc_ci_link.cli import main"
    calls = f"sys.exit(main(['import', '{plain}']) + main(['table', 'x.yaml']) + main(['check', 'x.yaml']))"
    subprocess.run([sys.executable, "-c", f"{blocked}; {calls}"], check=True, capture_output=True)
