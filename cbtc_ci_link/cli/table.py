"""`table`: the interface table."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from cbtc_ci_link.cli.common import WrongCall, add_station_file
from cbtc_ci_link.cli.output import deliver, refuse_to_overwrite, writing
from cbtc_ci_link.cli.stations import named_neighbours, open_station, require_sheets, warn
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.service.config.user_file import Problem
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.table.formats.detect import fits_the_limits
from cbtc_ci_link.tools.table.writing.text import as_csv, as_markdown

_BY_SUFFIX = {".xlsx": "xlsx", ".csv": "csv"}


def add_arguments(parser: ArgumentParser) -> None:
    add_station_file(parser)
    parser.add_argument("--neighbour", metavar="NAME", help=tr("default: all"))
    text = tr("default: by the ending of OUT, else markdown")
    parser.add_argument("--format", choices=("markdown", "csv", "xlsx"), help=text)
    parser.add_argument("--csv", dest="format", action="store_const", const="csv", help=tr("the same as --format csv"))
    parser.add_argument("--output", type=Path, metavar="OUT", help=tr("write to this file; xlsx needs it"))


def main(arguments: Namespace) -> int:
    output = arguments.output
    form = arguments.format or _BY_SUFFIX.get(output.suffix.lower() if output else "", "markdown")
    refuse_to_overwrite(arguments.file, output)
    _, file = open_station(arguments.file)
    names = named_neighbours(file, arguments.neighbour)
    if form == "xlsx":
        _write_workbook(file, names, output)
    else:
        station = system_settings(file, file.systems[0])
        render = as_csv if form == "csv" else as_markdown
        text = render(station, [link for link in station.links if link.name in names])
        deliver(text, output)
        if form == "csv" and not fits_the_limits(text):
            advice = tr("this table is too large for `import` to read back: write one for each --neighbour")
            warn(output or arguments.file, [Problem(None, "", advice)])
    return 0


def _write_workbook(file: StationFile, names: Sequence[str], output: Path | None) -> None:
    if not output:
        raise WrongCall(tr("a workbook needs a file to go to: add --output table.xlsx"))
    require_sheets()
    from cbtc_ci_link.tools.output.workbook import save
    from cbtc_ci_link.tools.table.writing.workbook import table_workbook

    try:
        book = table_workbook(file, names)
    except ValueError as error:
        raise WrongCall(error) from None
    with writing(output):
        save(book, output)
