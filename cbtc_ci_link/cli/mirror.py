"""`mirror`: a station file for the other end."""

from argparse import Namespace

from cbtc_ci_link.cli.errors import WrongCall
from cbtc_ci_link.cli.stations import named_neighbours, open_station
from cbtc_ci_link.config.mirror import mirror


def main(arguments: Namespace) -> int:
    _, file = open_station(arguments.file)
    names = named_neighbours(file, arguments.neighbour)
    if len(names) > 1:
        raise WrongCall(f"the file has several neighbours: choose one with --neighbour ({', '.join(names[:20])})")
    try:
        print(mirror(file, names[0]), end="")
    except ValueError as error:
        raise WrongCall(error) from None
    return 0
