"""Every cell that holds something is read, named in an error or a warning, or listed in the account."""

import re

import pytest

from tests.tools.table.sheets import HEADER, ROWS, list_desk

TOP = "方向,类型,序号,名称,备注\n发送,区段,1,CLG,\n接收,区段,1,L1G,"


@pytest.fixture
def desk(tmp_path, capsys, monkeypatch):
    return list_desk(tmp_path, capsys, monkeypatch)


def with_column(heading, *values):
    """The list with one more column, which has these values in its first rows. Those are the three signals."""
    padded = [*values, *[None] * len(ROWS)]
    return [[*HEADER, heading], *([*row, value] for row, value in zip(ROWS, padded, strict=False))]


def test_import_ends_with_what_it_took_from_where(desk):
    sheet = desk.sheet("xlsx", [["接口码位表"], *with_column("备注", "出站"), ["编制：", None, "审核："]])
    assert desk.ok("import", sheet, "--base", "base.yaml").err.splitlines() == [
        "t.xlsx was read as follows:",
        "  Y, send (from '发送' in 码位表!A3:A6): signals (3) in 码位表!D3:D5; switches (1) in 码位表!D6",
        "  Y, receive (from '接收' in 码位表!A7:A9): sections (2) in 码位表!D7:D8; misc (1) in 码位表!D9",
        "  not read: the column '备注', 码位表!E3",
        "  not read: titles, notes and signatures, 码位表!A1, 码位表!A10:C10",
    ]
    assert "列车信号机 3 个（码位表!D3:D5）" in desk.ok("import", sheet, "--lang", "zh").err


@pytest.mark.parametrize("form", ["xlsx", "xls", "gb18030"])
def test_the_furniture_of_a_real_sheet_is_harmless(desk, form):
    top = [["甲至乙铁路信号工程"], ["联锁接口码位表"], ["图号：XH-12", None, "版本：V1.0", "2026-12-01"]]
    header = [*HEADER, "里程", "继电器", "备注"]
    rows = [[*row, f"K{9 - at}+100", f"{9 - at}XJ", "见图3，预留"] for at, row in enumerate(ROWS)]
    bottom = [
        ["合计", None, 7],
        ["说明："],
        [1, "本表按发送周期 250 ms 编制。"],
        ["2、未尽事宜见接口规范。"],
        ["编制", "复核", None, "审核"],
        ["某甲", "某乙", None, "某丙"],
        ["日期：", None, None, "年  月  日"],
        [None, None, None, "第 2 页 共 2 页"],
    ]
    sheet = desk.sheet(
        form, [*top, header, *rows[:2], [None, None, None, "第 1 页 共 2 页"], *top, header, *rows[2:], *bottom]
    )
    desk.agrees(sheet)


@pytest.mark.parametrize(
    ("rest", "says"),
    [
        ("\n接收,区段,2，L2G\n", "A4: .* looks like a device's row"),
        ("\n接收，区段，2，L2G，\n", "A4: .* looks like a device's row"),
        ("\n接收\t区段\t2\tL2G\n", "A4: .* looks like a device's row"),
        ("\n接收;区段;2;L2G\n", "A4: .* looks like a device's row"),
        ("\n接收 区段 2 L2G\n", "A4: .* looks like a device's row"),
        ('\n"接收,区段,2,L2G"\n', "A4: .* looks like a device's row"),
        ("\n,接收,区段,2,L2G\n", "B4: .* looks like a device's row"),
        ("\n区段,2,L2G\n", "A4: .* looks like a device's row"),
        ("\n接收,区段,L2G\n", "A4: .* looks like a device's row"),
        ("\n,,2，L2G\n", "C4: .* looks like a device's row"),
        ("\n注：见图\n接收，区段，2，L2G\n", "A5: .* looks like a device's row"),
        ("\n接收,区段,2，L2G,,确认\n", "A4: .* looks like a device's row"),
        ("\n,,,L2G\n", "C4: 'L2G' has no index"),
        ("\n,,,L2G\n方向,类型,序号,名称\n", "C4: 'L2G' has no index"),
        ('"见图3\n接收,区段,2,L2G,\n', "E3: a quote opens here"),
        ('"见图3\n,,2,L2G,\n接收,区段,3,L3G,见图4"\n', "E3: a quote opens here"),
    ],
    ids=range(16),
)
def test_a_csv_row_that_is_out_of_shape_does_not_vanish(desk, rest, says):
    assert re.search(says, desk.refused("import", desk.write("t.csv", TOP + rest)))


@pytest.mark.parametrize(
    ("sheets", "says"),
    [
        ([HEADER, *ROWS, ["另有两架信号机见附页"]], "A9: '另有两架信号机见附页' is no device's row"),
        ([HEADER, *ROWS, [None, None, 2]], "C9: '2' is no device's row"),
        ([HEADER, *ROWS, ["注：S5 已取消"]], "A9: '注：S5 已取消' is not acted on"),
        ([["注：发送是指 CBTC 发送"], HEADER, *ROWS], "A1: .* is not acted on"),
        ([["发送", "道岔", 2, "5"], HEADER, *ROWS], "A1: .* looks like a device's row"),
        ({"表": [HEADER, *ROWS], "续": [["发送", "道岔", 2, "5"]]}, "续: this sheet is left out"),
        (with_column("备注", None, "删除"), "E3: '删除' is not acted on"),
        (with_column("Remarks", "swapped with X1"), "E2: 'swapped with X1' is not acted on"),
        (with_column("备注", "以下为接收"), "E2: '以下为接收' is not acted on"),
        (with_column("安全侧", "绿"), "E1: '安全侧' is not acted on"),
        (with_column(None, None, "S9"), "E3: 'S9' is not read, since its column has no heading"),
        (with_column("编号", 10, 30, 20), "E4: the column '编号' .* gives another order"),
        (with_column("对方", 2, 1, 3), "E3: the column '对方' .* gives another order"),
        (with_column("码位", 1, 2, 4), "E4: the column '码位' .* leaves a gap"),
    ],
    ids=range(14),
)
def test_check_does_not_say_that_every_row_agrees_when_something_was_not_read(desk, sheets, says):
    assert re.search(says, desk.doubted(desk.sheet("xlsx", sheets)))


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        (with_column("码位序号", 1, 3, 2), "E4: the column '码位序号' (码位表!E1) gives another order"),
        (with_column("Order", 3, 2, 1), "E3: the column 'Order'"),
        (with_column("字节", "第10字节", "第8字节", "第12字节"), "E3: the column '字节'"),
        (
            [[*HEADER, "字节", "位"], [*ROWS[4], 8, "B3-B2"], [*ROWS[5], 8, "B1-B0"]],
            "F3: the column '位' (码位表!F1) gives another order",
        ),
        (with_column("名称（变更后）", "S4", "S9"), "E3: the column '名称（变更后）' (码位表!E1) gives 'S9' for 'S5'"),
    ],
    ids=range(5),
)
def test_a_second_column_that_gives_another_order_or_name_is_refused(desk, rows, says):
    assert says in desk.refused("import", desk.sheet("xlsx", rows))


@pytest.mark.parametrize(
    "rows",
    [
        with_column("码位序号", 0, 1, 2),
        with_column("字节", 8, 10, 12),
        with_column("字节数", 2, 1, 2),
        with_column("码位说明", "9DG 占用", "3DG 占用"),
        with_column("原名称", "S9"),
    ],
    ids=range(5),
)
def test_a_second_column_that_agrees_is_harmless(desk, rows):
    desk.agrees(desk.sheet("xlsx", rows))


@pytest.mark.parametrize("name", ["1、3", "1~7", "D1至D5", "/", "—", "无", "N/A", "同上", "1/3/26", "=A1&2"])
def test_a_name_that_may_be_no_device_gets_a_warning(desk, name):
    sheet = desk.sheet("utf-8", [HEADER, ["发送", "道岔", 1, name]])
    assert f"warning: t.csv: D2: '{name}' is read as" in desk.ok("import", sheet).err


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ([["发送", "城市自定义", n, f"扣车{n}", "1 字节"] for n in (1, 2, 3)], "B3: city_data has a size in 3 rows"),
        ([["发送", "城市自定义", None, "2 字节", "共 16 字节"]], "E2: this message is given two sizes"),
        ([ROWS[3], ["发送", "道岔", None, None, "无设备"]], "B3: this row says that there is no device"),
    ],
    ids=range(3),
)
def test_rows_about_a_whole_message_must_agree(desk, rows, says):
    assert says in desk.refused("import", desk.sheet("utf-8", [[*HEADER, "长度"], *rows]))


def test_an_override_is_read_from_any_row_of_its_device(desk):
    header, rows = [*HEADER, "字段", "不使用的字段"], [[*ROWS[0], "显示"], [*ROWS[0], "点灭灯", "点灭灯"]]
    settings = desk.imported(desk.sheet("xlsx", [header, *rows]), "--base", "base.yaml")
    assert settings["neighbours"]["Y"]["send"]["signals"][0]["unused"] == ["lamp"]
    rows[0].append("封锁")
    assert "F3: 码位表!F2 says otherwise" in desk.refused("import", desk.sheet("xlsx", [header, *rows]))


def test_an_override_in_a_list_from_the_other_end_is_not_taken(desk):
    sheet = desk.sheet("xlsx", [[*HEADER, "改用的安全侧"], ["发送", "道岔", 1, "P1", "位置 = 定位"]])
    result = desk.ok("import", sheet, "--base", "base.yaml", "--reverse")
    assert "normal" not in result.out
    assert "not used: what each end chooses for itself, 码位表!E2" in result.err


def test_a_stray_cell_anywhere_is_named(desk):
    for row, column in ((row, column) for row in (0, 2, 8, 10) for column in range(7)):
        rows = [[*values, *[None] * 7][:7] for values in ([], *with_column("备注"), [], [])]
        if rows[row][column] is None:
            rows[row][column] = "某某"
            result = desk.run("import", desk.sheet("utf-8", rows), "--base", "base.yaml")
            assert re.search(rf"\b{'ABCDEFG'[column]}{row + 1}\b|'某某'", result.err)
