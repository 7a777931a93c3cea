"""`table`: the interface table."""

from argparse import Namespace

from cbtc_ci_link.capture.table import as_csv, as_markdown
from cbtc_ci_link.cli.stations import named_neighbours, open_station
from cbtc_ci_link.config.resolve import system_settings


def main(arguments: Namespace) -> int:
    _, file = open_station(arguments.file)
    station, names = system_settings(file, file.systems[0]), named_neighbours(file, arguments.neighbour)
    render = as_csv if arguments.format == "csv" else as_markdown
    print(render(station, [link for link in station.links if link.name in names]), end="")
    return 0
