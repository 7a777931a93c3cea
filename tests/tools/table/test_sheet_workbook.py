"""Our own workbook: what it shows, that it reads back whole, and its fingerprint."""

import os
import re
import subprocess

import openpyxl
import pytest
from openpyxl.styles import Font

from cbtc_ci_link.tools.table.content import table_fingerprint
from cbtc_ci_link.tools.table.formats import detect
from tests.support.shared import ROOT
from tests.support.stations import changed, pair, settings_of
from tests.support.tools import tool
from tests.tools.table.sheets import Desk, edited, names

NAMES = [
    "=1+1",
    "+a",
    "@a",
    "'a",
    "01",
    "1E2",
    "1/3",
    "TRUE",
    "1月3日",
    "Ｓ４",
    " a  b",
    "甲，乙",
    "_x0041_",
    "无设备",
    "序号",
]
X, Y = pair(systems=(2, 2), send={"signals": ["S1", "S2"]}, receive={"switches": ["P1"]})
Y["neighbours"]["X"] |= {"send": {"switches": ["P1"]}, "receive": {"signals": ["S1", "S2"]}}
OVERRIDE = {"name": "P1", "safe": {"position": "normal"}, "reason": "=钉固，\n双方签认"}


def every_key():
    data = changed(X, "neighbours.Y.local.II.A", {"I": "127.0.0.1:5003", "II": "127.0.0.1:5004"})
    data["station"] |= {"dscp": 46, "interfaces": {"A": "eth1", "B": "any"}}
    data["station"]["rssp"]["sinit"] = [1, 2]
    data["provider"] = {"kind": "a:B", "timeout_ms": 700, "options": {"x": ["01", {"y": "甲：乙"}]}}
    data["recorder"] = {"directory": "my recordings", "max_mb": 7}
    link = data["neighbours"]["Y"]
    link |= {"on_illegal": "discard", "standby": "silent", "source": {"II": {"A": "127.0.0.2"}}, "period_ms": 100}
    signal = {"name": "S1", "unused": ["lamp", "blocking"], "overlap_sections": NAMES[9:12]}
    link["send"] = {"sections": NAMES, "signals": [signal], "routes": [], "vendor_data": {"max_bytes": 16}}
    link["receive"] = {"switches": [OVERRIDE]}
    return data


@pytest.fixture
def desk(tmp_path, capsys, monkeypatch):
    return Desk(tmp_path, capsys, monkeypatch)


def workbook(desk, data, *flags):
    desk.ok("table", desk.write("x.yaml", data), "--format", "xlsx", "--output", "t.xlsx", *flags)
    return "t.xlsx"


def cells():
    return [cell for sheet in openpyxl.load_workbook("t.xlsx") for row in sheet for cell in row if cell.value]


def edit(changes):
    """Gives each cell with one of these texts another."""
    found = [cell for cell in cells() if cell.value in changes]
    for cell in found:
        cell.value = changes[cell.value]
    found[0].parent.parent.save("t.xlsx")


def fingerprint(data, system=0):
    station = settings_of(data)[system]
    return table_fingerprint(station, station.links[0])


@pytest.mark.parametrize("language", ["en", "zh"])
def test_every_key_of_every_neighbour_comes_back(desk, language):
    data = every_key()
    second = {"id": 9, "profile": "camet-04011.5", "remote": {"I": {"A": "127.0.0.1:5001", "B": "127.0.0.1:5002"}}}
    data["neighbours"]["a/b→[c]"] = X["neighbours"]["Y"] | second | {"receive": {}}
    assert desk.imported(workbook(desk, data, "--lang", language)) == desk.settings("x.yaml")
    assert desk.ok("check", "x.yaml", "--table", "t.xlsx").out.count("in the parameters and in every row") == 2
    assert list(desk.imported("t.xlsx", "--neighbour", "Y")["neighbours"]) == ["Y"]


def test_it_shows_parameters_bits_overrides_and_places_to_sign_and_has_no_formula(desk):
    workbook(desk, every_key(), "--lang", "zh")
    texts = {cell.value for cell in cells()}
    assert {"0x00010001", "0x0202", "127.0.0.1:21007", "位置 = 定位", OVERRIDE["reason"], "签字", *NAMES[:12]} <= texts
    assert fingerprint(every_key()) in texts
    # A stored workbook is read by its headings, so these must stay readable.
    assert {
        "车站文件中的键",
        "本站",
        "邻站",
        "不使用的字段",
        "所含保护区段",
        "安全侧改写",
        "改写理由",
        "名称照录",
    } <= texts
    rows = [[cell.value for cell in row] for sheet in openpyxl.load_workbook("t.xlsx") for row in sheet]
    # Table 5: a section has two bytes, after the message's six of header and its count.
    assert ["0x0202 区段", 2, "+a", "第 10 至 11 字节"] in [row[1:5] for row in rows]
    assert ["0x0202 区段", "占用", "第 1 字节 B1-B0", "01b 占用；10b 空闲", "占用"] in [row[1:] for row in rows]
    assert {(cell.data_type, cell.number_format) for cell in cells() if isinstance(cell.value, str)} == {("s", "@")}


def test_the_other_end_checks_and_imports_the_same_workbook_but_keeps_its_own_safe_sides(desk):
    sheet = workbook(desk, changed(X, "neighbours.Y.receive.switches", [OVERRIDE]))
    assert desk.ok("check", desk.write("y.yaml", Y), "--table", sheet).err == ""
    desk.write("swapped.yaml", changed(Y, "neighbours.X.receive.signals", ["S2", "S1"]))
    assert re.findall(r"receive signals no. (\d)", desk.refused("check", "swapped.yaml", "--table", sheet)) == [
        "1",
        "2",
    ]
    assert desk.imported(sheet, "--base", "swapped.yaml") == desk.settings("y.yaml")


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("station.rssp.sid", [1, 2], "rssp.sid is [0x2B9C44D1, 0x71E3085A], but"),
        ("neighbours.Y.data_version", 1, "data_version is 0x20260101, but"),
        ("neighbours.Y.remote.II.B", "127.0.0.1:5000", "II.B is 127.0.0.1:21007, but"),
        ("neighbours.Y.receive.switches", [OVERRIDE], "'P1' safe is absent, but"),
        ("neighbours.Y.receive.switches", [{"name": "P1", "unused": ["blocking"]}], "'P1' unused is absent, but"),
        ("neighbours.Y.send.city_data", {"max_bytes": 1}, "send city_data is absent, but"),
    ],
)
def test_check_names_each_difference_from_the_workbook(desk, key, value, says):
    sheet = workbook(desk, X)
    assert says in desk.refused("check", desk.write("other.yaml", changed(X, key, value)), "--table", sheet)


def test_a_workbook_of_two_other_stations_is_not_guessed_at(desk):
    sheet, stranger = workbook(desk, X), Y | {"station": Y["station"] | {"name": "Z", "id": 7}}
    desk.write("z.yaml", changed(changed(stranger, "station.rssp.address", 7), "neighbours.X.send", {}))
    assert "which of 'X', 'Y' is this station?" in desk.refused("import", sheet, "--base", "z.yaml")
    assert names(desk.imported(sheet, "--base", "z.yaml", "--station", "Y"))["send"] == {"switches": ["P1"]}


def test_what_is_read_back_is_what_the_cells_show(desk):
    sheet = workbook(desk, X)
    edit({"S1": "S2", "S2": " Ｓ１"})
    assert "was changed after it was made" in desk.ok("import", sheet).err
    assert names(desk.imported(sheet))["send"] == {"signals": ["S2", "S1"]}
    edit({"0x0101": "0101", "127.0.0.1:21007": "127.0.0.1:80"})
    assert re.findall(r"Y!(\w+): ('0101' has|port 80)", desk.refused("import", sheet)) == [
        ("E7", "'0101' has"),
        ("F13", "port 80"),
    ]


def test_the_csv_table_reads_back_as_a_list(desk):
    desk.write(
        "x.yaml", changed(X, "neighbours.Y.send", {"misc": NAMES[:8], "city_data": {"max_bytes": 3}, "routes": []})
    )
    for language in ("en", "zh"):
        desk.ok("table", "x.yaml", "--output", "t.csv", "--lang", language)
        assert desk.imported("t.csv", "--base", desk.write("base.yaml", X)) == desk.settings("x.yaml")


def cell_with(sheet, text):
    return next(cell for row in sheet for cell in row if cell.value == text)


@pytest.mark.parametrize(
    "text", ["position = normal", OVERRIDE["reason"], "lamp, blocking", "up to 16 bytes", "no devices", "0x20260101"]
)
def test_nothing_counts_that_is_struck_out_in_the_signed_workbook(desk, text):
    edited(workbook(desk, every_key()), lambda sheet: setattr(cell_with(sheet, text), "font", Font(strike=True)))
    assert "is struck out: delete it" in desk.refused("import", "t.xlsx")
    assert "is struck out: delete it" in desk.refused("check", "x.yaml", "--table", "t.xlsx")


def test_a_hidden_override_does_not_count(desk):
    def hide(sheet):
        sheet.column_dimensions["H"].hidden = True

    assert "'position = normal' is in a column that is hidden" in desk.refused(
        "import", edited(workbook(desk, every_key()), hide)
    )
    desk.agrees(edited(workbook(desk, X), hide))


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"timeout_ms": None}, "this row has a value but no key"),
        ({"receive: Y → X": "send: Y → X"}, "the word and the arrow in 'send: Y → X' give different directions"),
        ({1: 2, 2: 1}, "the column 'Place in the message'"),
    ],
)
def test_an_edit_that_leaves_the_workbook_at_odds_with_itself_is_refused(desk, changes, says):
    workbook(desk, X)
    edit(changes)
    assert says in desk.refused("import", "t.xlsx")


def test_a_change_to_the_sheet_of_codes_is_not_passed_over(desk):
    workbook(desk, X)
    edit({"failed": "green"})
    assert "the built-in codes and safe sides apply all the same" in desk.doubted("t.xlsx")


def test_signatures_in_the_workbook_are_harmless(desk):
    def sign(sheet):
        for label, text in (("单位", "某某电务段"), ("签字", "某某"), ("日期", "2026-12-01")):
            sheet.cell(cell_with(sheet, label).row, 5).value = text

    desk.agrees(edited(workbook(desk, X, "--lang", "zh"), sign))


def with_neighbours(link, *names):
    neighbours = {
        name: link | {"id": 9 + at, "remote": {"I": {"A": f"127.0.0.1:{5001 + at}", "B": f"127.0.0.1:{6001 + at}"}}}
        for at, name in enumerate(names)
    }
    return X | {"neighbours": neighbours}


def without_devices(data):
    return data | {"neighbours": {name: n | {"send": {}, "receive": {}} for name, n in data["neighbours"].items()}}


@pytest.mark.parametrize("form", ["xlsx", "csv"])
def test_a_link_that_the_station_file_lacks_is_not_passed_over(desk, form):
    link = X["neighbours"]["Y"]
    both = with_neighbours(link, "Y", "Z")
    both["neighbours"]["Z"]["rssp"] = link["rssp"] | {"address": 9}
    desk.ok("table", desk.write("both.yaml", both), "--output", f"t.{form}")
    assert "has no such neighbour" in desk.doubted(f"t.{form}", desk.write("x.yaml", with_neighbours(link, "Y")))


@pytest.mark.parametrize("language", ["en", "zh"])
@pytest.mark.parametrize("form", ["xlsx", "csv"])
def test_odd_names_of_devices_and_stations_come_back(desk, form, language):
    odd = [*NAMES, "无", "—", "1、3", "3-Jan", "1/3/26", "#REF!", '="x"', 'a, "b', "合计", "注：", "46025", "第 1 页"]
    devices = {"send": {"misc": odd}, "receive": {"switches": [OVERRIDE, {"name": "P2", "unused": ["blocking"]}]}}
    data = with_neighbours(X["neighbours"]["Y"] | devices, "接收", "A → B", "到达场(上行): 1", "X站", " Ｙ")
    desk.ok("table", desk.write("x.yaml", data), "--output", f"t.{form}", "--lang", language)
    assert desk.agrees(f"t.{form}").count("in every row") == 5
    assert desk.imported(f"t.{form}", "--base", "x.yaml") == desk.settings("x.yaml")
    alone = desk.imported(f"t.{form}")
    assert list(alone["neighbours"]) == list(data["neighbours"])
    assert names(alone) == names(desk.settings("x.yaml"))


@pytest.mark.parametrize(
    ("form", "language"),
    [("csv", "zh"), *(pytest.param(*each, marks=pytest.mark.long) for each in (("csv", "en"), ("xlsx", "zh")))],
)
def test_eight_full_links_come_back(desk, form, language):
    counts = {"sections": 255, "switches": 124, "misc": 255, "shunt_signals": 255, "obstacles": 152}
    full = {kind: [f"设备{number}" for number in range(count)] for kind, count in counts.items()}
    data = with_neighbours(X["neighbours"]["Y"] | {"send": full, "receive": full}, *"ABCDEFGH")
    desk.ok("table", desk.write("x.yaml", data), "--output", f"t.{form}", "--lang", language)
    assert desk.ok("check", "x.yaml", "--table", f"t.{form}").out.count("in every row") == 8


def test_table_warns_of_a_csv_table_that_is_too_large_to_read_back(desk, monkeypatch):
    monkeypatch.setattr(detect, "MAX_BYTES", 1000)
    assert "too large for `import`" in desk.ok("table", desk.write("x.yaml", X), "--output", "t.csv").err


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("normal (=钉固， 双方签认)", "reverse (=钉固， 双方签认)", "'P1' safe is {position: reverse}, but"),
        (",8,B7-B0,", ",10,B7-B0,", "F2: the sheet has '10', but the message has '8' here"),
        ("0x11 red", "0x11 green", "H2: the sheet has"),
        ("lamp 点灭灯", "lamps", "E6: 'lamps' is unknown or repeated"),
    ],
)
def test_each_column_of_the_csv_table_is_checked(desk, old, new, says):
    desk.write("x.yaml", changed(X, "neighbours.Y.receive.switches", [OVERRIDE]))
    desk.write("t.csv", desk.ok("table", "x.yaml", "--csv").out.replace(old, new))
    assert says in desk.refused("check", "x.yaml", "--table", "t.csv")


@pytest.mark.parametrize("form", ["xlsx", "csv"])
def test_an_override_that_only_the_base_file_has_is_named(desk, form):
    desk.ok("table", desk.write("x.yaml", X), "--output", f"t.{form}")
    desk.write("base.yaml", changed(X, "neighbours.Y.receive.switches", [OVERRIDE]))
    assert "keeps the base file's {position: normal}" in desk.ok("import", f"t.{form}", "--base", "base.yaml").err
    assert "'P1' safe is absent, but" in desk.refused("check", "base.yaml", "--table", f"t.{form}")


def test_the_other_end_takes_no_override_from_the_csv_table(desk):
    desk.ok("table", desk.write("x.yaml", changed(X, "neighbours.Y.receive.switches", [OVERRIDE])), "--output", "t.csv")
    assert "not used: what each end chooses for itself, I15" in desk.agrees("t.csv", desk.write("y.yaml", Y))
    assert desk.imported("t.csv", "--base", desk.write("base.yaml", without_devices(Y))) == desk.settings("y.yaml")


@pytest.mark.parametrize("name", ["table-en.xlsx", "table-zh.xlsx", "table-en.csv", "table-zh.csv"])
def test_a_table_of_release_0_2_0_opens_with_its_fingerprints(desk, name):
    folder = ROOT / "tests/released/0.2.0/sheets"
    assert desk.ok("check", folder / "station.yaml", "--table", folder / name).out.count("in every row") == 2
    base = ["--base", folder / "station.yaml"] if name.endswith("csv") else []
    desk.ok("import", folder / name, *base, "--output", "again.yaml")
    assert re.findall(r"fingerprint is (\S+)", desk.ok("check", "again.yaml").out) == [
        "3337-0882-6637",
        "2167-6413-2810",
    ]
    assert names(desk.imported(folder / name)) == names(desk.settings(folder / "station.yaml"))


def test_an_override_is_read_under_the_chinese_headings_of_release_0_2_0(desk):
    settings = desk.imported(ROOT / "tests/released/0.2.0/sheets/table-zh.xlsx")
    switch = settings["neighbours"]["CBTC"]["receive"]["switches"][0]
    assert switch["safe"] == {"position": "normal"}
    assert switch["reason"] == "钉固 (双方签认)"


def test_the_markdown_table_reads_back_but_for_its_constants(desk):
    desk.write("x.yaml", changed(X, "neighbours.Y.send", {"misc": ["a|b<i>*c*", "1/3", "\\"]}))
    assert "'SID, " in desk.doubted(desk.write("t.md", desk.ok("table", "x.yaml").out))


def test_a_failed_save_leaves_the_old_workbook(desk, monkeypatch):
    old = (desk.folder / workbook(desk, X)).read_bytes()

    def full(_):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(os, "fsync", full)
    assert "t.xlsx cannot be written: No space" in desk.refused("table", "x.yaml", "--output", "t.xlsx")
    assert (desk.folder / "t.xlsx").read_bytes() == old
    assert sorted(os.listdir()) == ["t.xlsx", "x.yaml"]
    assert "add --output" in desk.refused("table", "x.yaml", "--format", "xlsx")
    assert "would overwrite x.yaml" in desk.refused("table", "x.yaml", "--output", "x.yaml")


def test_the_fingerprint_is_the_same_at_both_ends_and_on_both_systems():
    own = changed(changed(X, "neighbours.Y.receive.switches", [OVERRIDE]), "station.name", "甲")
    (only,) = {fingerprint(data, system) for data in (X, Y, own) for system in (0, 1)}
    assert re.fullmatch(r"\d{4}-\d{4}-\d{4}", only)


def test_the_fingerprint_changes_with_all_that_must_agree():
    changes = {
        "send.signals": ["S2", "S1"],
        "receive.switches": [{"name": "P1", "unused": ["blocking"]}],
        "send.misc": [],
        "data_version": 1,
        "timeout_ms": 4000,
        "rssp.dataver": [1, 2],
    }
    files = [changed(X, f"neighbours.Y.{key}", value) for key, value in changes.items()]
    exchanged = changed(
        changed(X, "neighbours.Y.send", {"switches": ["P1"]}), "neighbours.Y.receive", {"signals": ["S1", "S2"]}
    )
    assert len({fingerprint(data) for data in (X, exchanged, *files)}) == len(changes) + 2


def test_a_fingerprint_on_signed_paper_stays_valid(desk):
    assert "5522-0281-0038" in desk.ok("check", ROOT / "tests/released/0.1.0/a2-cbi.yaml").out


@pytest.mark.long
@pytest.mark.parametrize("form", ["xlsx", "xls", "csv:Text - txt - csv (StarCalc):44,34,76"])
def test_it_comes_back_after_libreoffice_has_saved_it(desk, form):
    office = [tool("soffice"), f"-env:UserInstallation={(desk.folder / 'profile').as_uri()}", "--headless"]
    sheet = workbook(desk, every_key(), "--lang", "zh")
    subprocess.run([*office, "--convert-to", form, "--outdir", "saved", sheet], check=True, capture_output=True)
    assert desk.imported(f"saved/t.{form.split(':')[0]}") == desk.settings("x.yaml")
