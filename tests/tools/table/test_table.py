"""The interface table."""

import csv

from tests.support.processes import cli
from tests.support.stations import changed, pair, write

NAMES = ["=1+1", "+a", "-a", "@a", "01", "1E2", "1/3", "1:30", "TRUE", "12", "1DG", "同意动岔", "a|b<i>*c*"]


def table(tmp_path, send, *flags):
    return cli("table", write(tmp_path / "x.yaml", changed(pair()[0], "neighbours.Y.send", send)), *flags).stdout


def test_each_field_has_its_byte_bits_codes_and_safe_side(tmp_path):
    send = {"signals": ["S0", {"name": "S1", "unused": ["lamp"], "safe": {"aspect": "red"}}], "misc": list("abcdef")}
    rows = [row[2:] for row in csv.reader(table(tmp_path, send, "--csv").splitlines()) if row[0].startswith("send")]
    assert rows[5][:5] + rows[5][6:] == ["2", "S1", "aspect 显示", "10", "B7-B0", "red"]
    assert rows[6] == ["2", "S1", "overlap 保护区段有效", "11", "B7-B6", "01b invalid; 10b valid", "invalid"]
    assert rows[9][4:] == ["B1-B0", "all ones: unused", ""]
    assert rows[-1] == ["6", "f", "value 逻辑值", "9", "B3-B2", "01b low; 10b high", "low"]


def test_excel_reads_the_csv_as_utf_8_and_alters_no_name(tmp_path):
    text = table(tmp_path, {"misc": NAMES}, "--format", "csv")
    devices = [row[3] for row in csv.reader(text.splitlines()) if row[0].startswith("send")]
    assert text[0] == "\ufeff"
    assert devices == [f"'{name}" for name in NAMES[:9]] + NAMES[9:]


def test_a_name_is_no_markup_in_markdown(tmp_path):
    assert "| 13 | a\\|b&lt;i&gt;\\*c\\* | value 逻辑值 |" in table(tmp_path, {"misc": NAMES})
