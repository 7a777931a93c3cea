"""`mirror`: a station file for the other end."""

from argparse import Namespace

from cbtc_ci_link.cli.errors import WrongCall
from cbtc_ci_link.cli.stations import named_neighbours, one_of, open_station
from cbtc_ci_link.tools.station_files.mirror import mirror


def main(arguments: Namespace) -> int:
    _, file = open_station(arguments.file)
    name = one_of(named_neighbours(file, arguments.neighbour))
    try:
        print(mirror(file, name), end="")
    except ValueError as error:
        raise WrongCall(error) from None
    return 0
