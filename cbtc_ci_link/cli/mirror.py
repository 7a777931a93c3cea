"""`mirror`: a station file for the other end."""

from argparse import ArgumentParser, Namespace

from cbtc_ci_link.cli.common import (
    WrongCall,
    add_neighbour_flag,
    add_output_flag,
    add_station_file,
)
from cbtc_ci_link.cli.output import deliver, refuse_to_overwrite
from cbtc_ci_link.cli.stations import named_neighbours, one_of, open_station
from cbtc_ci_link.tools.station_files.mirror import mirror


def add_arguments(parser: ArgumentParser) -> None:
    add_station_file(parser)
    add_neighbour_flag(parser)
    add_output_flag(parser)


def main(arguments: Namespace) -> int:
    refuse_to_overwrite(arguments.file, arguments.output)
    _, file = open_station(arguments.file)
    name = one_of(named_neighbours(file, arguments.neighbour))
    try:
        text = mirror(file, name)
    except ValueError as error:
        raise WrongCall(error) from None
    deliver(text, arguments.output)
    return 0
