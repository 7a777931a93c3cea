"""The commands for station files and interface tables."""

from argparse import ArgumentParser
from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command, one_neighbour, station_file
from cbtc_ci_link.text.language import tr


def add(command: Command) -> None:
    sub = command("check", tr("validate a station file, and hold it against the neighbour's file or the agreed sheet"))
    station_file(sub)
    sub.add_argument("other", type=Path, metavar="FILE", nargs="?", help=tr("the neighbour's station file"))
    sub.add_argument("--json", action="store_true", help=tr("print the resolved settings, a line for each file"))
    sub.add_argument(
        "--table", type=Path, metavar="SHEET", help=tr("name each row where this sheet and the file differ")
    )
    _point_of_view(sub)

    sub = command("mirror", tr("print a station file for the other end"))
    station_file(sub)
    one_neighbour(sub)

    sub = command("table", tr("print the interface table (码位表), or write it as a workbook to sign"))
    station_file(sub)
    sub.add_argument("--neighbour", metavar="NAME", help=tr("default: all"))
    text = tr("default: by the ending of OUT, else markdown")
    sub.add_argument("--format", choices=("markdown", "csv", "xlsx"), help=text)
    sub.add_argument("--csv", dest="format", action="store_const", const="csv", help=tr("the same as --format csv"))
    sub.add_argument("--output", type=Path, metavar="OUT", help=tr("write to this file; xlsx needs it"))

    sub = command("import", tr("print a station file made from an interface table (码位表)"))
    sub.add_argument("sheet", type=Path, metavar="SHEET", help=tr("an xlsx, xls or CSV file"))
    text = tr("print this station file, with the neighbour's devices taken from the sheet")
    sub.add_argument("--base", type=Path, metavar="FILE", help=text)
    _point_of_view(sub)
    sub.add_argument("--output", type=Path, metavar="OUT", help=tr("write to this file, which may be the base file"))

    command("schema", tr("print the station file's JSON Schema, for editors"))


def _point_of_view(sub: ArgumentParser) -> None:
    one_neighbour(sub)
    text = tr("what the sheet calls this station, in a direction such as CBI→CBTC")
    sub.add_argument("--station", metavar="NAME", help=text)
    text = tr("the list was written at the other end: what it sends, this station receives")
    sub.add_argument("--reverse", action="store_true", help=text)
