"""`import`: a station file from a spreadsheet."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from cbtc_ci_link.cli.common import WrongCall, add_sheet_flags
from cbtc_ci_link.cli.output import deliver, refuse_to_overwrite
from cbtc_ci_link.cli.sheets import account_of, agreed_links, open_sheet
from cbtc_ci_link.service.config.document import parse_document
from cbtc_ci_link.service.config.station import station_from
from cbtc_ci_link.service.config.user_file import read_text
from cbtc_ci_link.text.formats import choices, printable, quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.station_files.compare import CheckedFile
from cbtc_ci_link.tools.table.applying.importing import from_list, from_workbook, onto_base
from cbtc_ci_link.tools.table.parsing.directions import Viewpoint
from cbtc_ci_link.tools.table.parsing.spreadsheet import WorkbookLink


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("sheet", type=Path, metavar="SHEET", help=tr("an xlsx, xls or CSV file"))
    text = tr("print this station file, with the neighbour's devices taken from the sheet")
    parser.add_argument("--base", type=Path, metavar="FILE", help=text)
    add_sheet_flags(parser)
    parser.add_argument("--output", type=Path, metavar="OUT", help=tr("write to this file, which may be the base file"))


def main(arguments: Namespace) -> int:
    refuse_to_overwrite(arguments.sheet, arguments.output)
    with open_sheet(arguments.sheet) as (spreadsheet, findings):
        if arguments.base:
            base_text = read_text(arguments.base)
            document = parse_document(arguments.base, base_text)
            base = CheckedFile(document, station_from(document))
            text = onto_base(base, base_text, agreed_links(spreadsheet, base.file, arguments, findings), findings)
        elif spreadsheet.workbook_links:
            text = from_workbook(_chosen(spreadsheet.workbook_links, arguments), findings)
        else:
            names = arguments.station or "", arguments.neighbour or ""
            text = from_list(
                spreadsheet.rows, Viewpoint(*names, (), arguments.reverse, one_name_is_enough=True), findings
            )
    deliver(text, arguments.output)
    for line in account_of(findings):
        print(printable(line), file=sys.stderr)
    return 0


def _chosen(links: Sequence[WorkbookLink], arguments: Namespace) -> Sequence[WorkbookLink]:
    """The links of our own workbook that the flags ask for."""
    maker = links[0].file.station.name
    name = arguments.neighbour
    if arguments.reverse or arguments.station not in (None, maker):
        raise WrongCall(
            tr(
                "this workbook gives the file of {station}: for the other end's, use `mirror` on that, or give --base",
                station=quoted(maker),
            )
        )
    chosen = [link for link in links if name in (None, link.neighbour)]
    if not chosen:
        advice = choices(name, (link.neighbour for link in links))
        raise WrongCall(tr("--neighbour: the file has no neighbour {name}: {advice}", name=quoted(name), advice=advice))
    return chosen
