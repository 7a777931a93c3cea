"""The record as a workbook: a sheet to sign, and a sheet with every point.

It needs the extra `sheets`, so `record` imports it only when a workbook is asked for.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from openpyxl import Workbook
from openpyxl.styles import PatternFill

from cbtc_ci_link import __version__
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.output.workbook import Sheet, new_workbook, save
from cbtc_ci_link.tools.points.results import PointResult

if TYPE_CHECKING:
    from cbtc_ci_link.tools.points.record import Record

_RED = PatternFill("solid", fgColor="FBDADA")
_YELLOW = PatternFill("solid", fgColor="FFF3CD")
_FILLS = {PointResult.DIFFERED: _RED, PointResult.SKIPPED: _YELLOW, PointResult.UNTESTED: _YELLOW}


def write_workbook(record: "Record", path: Path) -> None:
    book = new_workbook()
    footer = f"{record.fingerprint}  {record.title}"
    _add_front_sheet(book, record, footer)
    _add_points_sheet(book, record, footer)
    save(book, path)


def _add_front_sheet(book: Workbook, record: "Record", footer: str) -> None:
    """Add the sheet that is signed: the verdict, the facts, and what was found."""
    front = Sheet(book, tr("Record"), (10, 20, 14, 20, 34), footer=footer)
    front.title(record.title)
    for line in (record.verdict, *record.cautions):
        front.heading(line)
    for fact in record.facts:
        front.row(fact, spans=(2, 3))
    front.signatures([record.station.name, record.link.name], spans=(2, 2, 1))
    for title, header, rows in record.findings:
        front.heading(title)
        for row in (header, *rows):
            front.row(row, spans=(1, 1, 1, 2), head=row is header)
    front.last_row += 1
    front.note(tr("Made by cbtc-ci-link {version}, which is not certified for safety use.", version=__version__))


def _add_points_sheet(book: Workbook, record: "Record", footer: str) -> None:
    """Add the sheet with a row for each point, coloured where it has not passed."""
    title, header, rows = record.every_point
    points = Sheet(book, title, (6, 10, 18, 14, 17, 23, 18, 20, 15, 44), landscape=True, footer=footer)
    points.table(header, [[int(number), *rest] for number, *rest in rows], long=True)
    for cells, result in zip(points.cells.iter_rows(min_row=2), record.row_colours, strict=True):
        if result in _FILLS:
            for cell in cells:
                cell.fill = _FILLS[result]
    points.cells.freeze_panes = "A2"
    points.cells.auto_filter.ref = points.cells.dimensions
