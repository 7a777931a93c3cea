"""From a Chinese spreadsheet to the signed record, on real processes."""

import json
import re

import openpyxl

from cbtc_ci_link.service.config.document import read_document
from tests.support.processes import eventually, free_ports
from tests.support.stations import pair, write
from tests.tools.points.rig import arguments

ROWS = [
    ["CBI 与 CBTC 接口码位表"],
    [],
    ["序号", "方向", "信息类型", "设备名称", "备注"],
    [1, "发送", "列车信号机", "X1", "进站"],
    [2, "发送", "列车信号机", "S4"],
    [3, "发送", "列车信号机", "S6"],
    [1, "发送", "道岔", "1/3"],
    [1, "接收", "区段", "ⅡAG"],
    [1, "接收", "零散状态", "同意动岔"],
]


def test_from_a_chinese_sheet_to_the_record_and_two_exchanged_signals_are_named(directory, start, spawn, here):
    """CBTC has S4 and S6 in the wrong order, so what it sends agrees and what CBI sends does not."""
    sheet, book = directory / "码位表.xlsx", openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(sheet)
    files = []
    for data, side in zip(pair(ports=free_ports(), send={}, receive={}), ([], ["--reverse"]), strict=True):
        base, file = write(directory / "base.yaml", data), directory / f"{data['station']['name']}.yaml"
        assert here(["import", sheet, "--base", base, "--output", file, *side])[0] == 0
        assert here(["check", file, "--table", sheet, *side])[0] == 0
        files.append(file)
    assert here(["check", *files])[0] == 0

    ours, theirs = (read_document(file).data for file in files)
    assert theirs["neighbours"]["X"]["receive"]["signals"] == ["X1", "S4", "S6"]
    theirs["neighbours"]["X"]["receive"]["signals"] = ["X1", "S6", "S4"]
    x, y = start(ours), start(theirs)
    status, text = here(["check", y.file, "--table", sheet, "--reverse", "--lang", "zh"])
    assert status == 2
    assert set(re.findall("X1|S4|S6", text.replace(str(directory), ""))) == {"S4", "S6"}

    eventually(lambda: x.link()["state"] == y.link()["state"] == "up", 40)
    wrong = spawn(arguments(x, directory / "x.json", "--far", y.run_dir, "--lang", "zh"))
    right = spawn(arguments(y, directory / "对点记录.xlsx", "--far", x.run_dir, "--lang", "zh"))
    assert wrong.wait(120) == 1
    assert right.wait(120) == 0
    assert re.findall(r"本站的 (\w+) 在对端显示为 (\w+)", wrong.stdout.read()) == [("S4", "S6"), ("S6", "S4")]
    points = json.loads((directory / "x.json").read_text(encoding="utf-8"))["points"]
    assert {(point["device"], point["result"]) for point in points} == {
        ("1/3", "agreed"),
        ("X1", "agreed"),
        ("S4", "differed"),
        ("S6", "differed"),
    }
    front, every = openpyxl.load_workbook(directory / "对点记录.xlsx")
    assert [(row[3], row[6]) for row in every.values][1:] == [("ⅡAG", "一致")] * 13 + [("同意动岔", "一致")] * 2
    assert re.search(r"\d{4}-\d{4}-\d{4}", here(["check", y.file])[1])[0] in str(list(front.values))
    assert {x.status()["provider"], y.status()["provider"]} == {"lost"}
