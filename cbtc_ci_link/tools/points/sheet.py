"""The record as a workbook. Needs the extra `sheets`."""

from pathlib import Path
from typing import TYPE_CHECKING

from openpyxl.styles import PatternFill

from cbtc_ci_link import __version__
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.output.workbook import Sheet, new_workbook, save
from cbtc_ci_link.tools.points.results import Result

if TYPE_CHECKING:
    from cbtc_ci_link.tools.points.record import Record

_RED, _YELLOW = PatternFill("solid", fgColor="FBDADA"), PatternFill("solid", fgColor="FFF3CD")
_FILLS = {Result.DIFFERED: _RED, Result.SKIPPED: _YELLOW, Result.UNTESTED: _YELLOW}


def write_workbook(record: "Record", path: Path) -> None:
    book, footer = new_workbook(), f"{record.fingerprint}  {record.title}"
    front = Sheet(book, tr("Record"), (10, 20, 14, 20, 34), footer=footer)
    front.title(record.title)
    for line in (record.verdict, *record.cautions):
        front.heading(line)
    for fact in record.facts:
        front.row(fact, spans=(2, 3))
    front.signatures([record.station.name, record.link.name], spans=(2, 2, 1))
    for title, header, rows in (record.differences, record.unused):
        if rows:
            front.heading(title)
            for row in (header, *rows):
                front.row(row, spans=(1, 1, 1, 2), head=row is header)
    front.last_row += 1
    front.note(tr("Made by cbtc-ci-link {version}, which is not certified for safety use.", version=__version__))

    title, header, rows = record.every_point
    points = Sheet(book, title, (6, 10, 18, 14, 17, 23, 18, 20, 15, 44), landscape=True, footer=footer)
    points.table(header, [[int(number), *rest] for number, *rest in rows], long=True)
    for cells, result in zip(points.cells.iter_rows(min_row=2), record.shades, strict=True):
        for cell in cells if result in _FILLS else ():
            cell.fill = _FILLS[result]
    points.cells.freeze_panes, points.cells.auto_filter.ref = "A2", points.cells.dimensions
    save(book, path)
