"""Spreadsheets as people keep them, and a way to run commands on them."""

import csv
import io
import json
import zipfile
from typing import NamedTuple

import openpyxl
import xlwt

from cbtc_ci_link.cli import main
from cbtc_ci_link.text.language import ENGLISH, speak
from tests.support.stations import pair

HEADER = ["方向", "类型", "序号", "名称"]
ROWS = [
    ["发送", "列车信号机", 1, "S4"],
    ["发送", "列车信号机", 2, "S5"],
    ["发送", "列车信号机", 3, "X1"],
    ["发送", "道岔", 1, "1/3"],
    ["接收", "区段", 1, "ⅡG"],
    ["接收", "区段", 2, "01"],
    ["接收", "零散状态", 1, "同意动岔"],
]
DEVICES = {
    "send": {"signals": ["S4", "S5", "X1"], "switches": ["1/3"]},
    "receive": {"sections": ["ⅡG", "01"], "misc": ["同意动岔"]},
}


class Result(NamedTuple):
    status: int
    out: str
    err: str


class Desk:
    """Runs commands in a folder."""

    def __init__(self, folder, capsys, monkeypatch):
        self.folder, self._capsys = folder, capsys
        monkeypatch.chdir(folder)

    def run(self, *arguments):
        try:
            return Result(main([*map(str, arguments)]), *self._capsys.readouterr())
        finally:
            speak(ENGLISH)

    def ok(self, *arguments):
        result = self.run(*arguments)
        assert result.status == 0, result.err
        return result

    def refused(self, *arguments):
        result = self.run(*arguments)
        assert result.status == 2, result.err
        assert result.out == "", result.err
        return result.err

    def doubted(self, sheet, file="x.yaml"):
        """The warnings of a check that finds no difference, and yet must not say that every row agrees."""
        result = self.ok("check", file, "--table", sheet)
        assert "every row" not in result.out, result.out
        assert "was not read whole" in result.out
        return result.err

    def agrees(self, sheet, file="x.yaml"):
        """What a check prints that has nothing to warn of."""
        result = self.ok("check", file, "--table", sheet)
        assert result.err == "", result.err
        assert "in every row" in result.out
        return result.out

    def settings(self, file):
        return json.loads(self.ok("check", file, "--json").out)

    def imported(self, sheet, *flags):
        """The resolved settings of the file that `import` prints."""
        self.write("imported.yaml", self.ok("import", sheet, *flags).out)
        return self.settings("imported.yaml")

    def write(self, name, content):
        text = content if isinstance(content, str) else json.dumps(content, indent=1, ensure_ascii=False)
        (self.folder / name).write_text(text, encoding="utf-8")
        return name

    def sheet(self, form, sheets, merges=()):
        """`sheets` is rows, or rows by sheet. A merge is a column, a first row and a last row, each counted from 1."""
        sheets = sheets if isinstance(sheets, dict) else {"码位表": sheets}
        path = self.folder / f"t.{form if form in ('xlsx', 'xls') else 'csv'}"
        {"xlsx": _xlsx, "xls": _xls}.get(form, lambda *given: _csv(*given, form))(path, sheets, merges)
        return path.name


def edited(path, change):
    """Lets `change` do to the first sheet of an xlsx file what a person might."""
    book = openpyxl.load_workbook(path, rich_text=True)
    change(book.worksheets[0])
    book.save(path)
    return path


def patched(path, *replacements):
    """Replaces each pair of texts in the XML of an xlsx file, as another program might have written it."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacements:
        assert any(old in xml for xml in parts.values()), old
        parts = {name: xml.replace(old, new) for name, xml in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml)
    return path


def list_desk(folder, capsys, monkeypatch):
    """With `x.yaml`, in which X has `DEVICES` with its neighbour Y, and `base.yaml`, in which it has none."""
    desk = Desk(folder, capsys, monkeypatch)
    desk.write("x.yaml", pair(**DEVICES)[0])
    desk.write("base.yaml", pair(send={}, receive={})[0])
    return desk


def names(settings):
    """The names of the first neighbour's devices."""
    link = next(iter(settings["neighbours"].values()))
    return {
        key: {
            kind: [device["name"] for device in given] for kind, given in link[key].items() if isinstance(given, list)
        }
        for key in ("send", "receive")
    }


def _xlsx(path, sheets, merges):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for column, first, last in merges:
            sheet.merge_cells(start_column=column, end_column=column, start_row=first, end_row=last)
    book.save(path)


def _xls(path, sheets, merges):
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="M/D")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for row, values in enumerate(rows):
            for column, value in enumerate(values):
                sheet.write(row, column, value, *[as_date] * hasattr(value, "year"))
        for column, first, last in merges:
            sheet.merge(first - 1, last - 1, column - 1, column - 1)
    book.save(path)


def _csv(path, sheets, _merges, encoding):
    text = io.StringIO()
    csv.writer(text).writerows(*sheets.values())
    path.write_bytes(text.getvalue().encode(encoding))
