"""What the commands share: the ways in which one fails, and the flags that several have."""

from argparse import ArgumentParser, ArgumentTypeError
from contextlib import suppress
from pathlib import Path

from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr


class Failure(Exception):
    """A command has failed. Its words are printed, with no traceback."""

    status = 1


class WrongCall(Failure):
    """A command was given flags that cannot work."""

    status = 2


def seconds(text: str) -> float:
    """The type of a flag that takes a length of time."""
    with suppress(ValueError):
        number = float(text)
        if 0 < number < 1e7:
            return number
    raise ArgumentTypeError(tr("expected a number of seconds above 0, not {text}", text=quoted(text)))


def add_daemon_flags(parser: ArgumentParser, system_help: str) -> None:
    parser.add_argument("--system", choices=("I", "II"), help=system_help)
    text = tr("where the sockets are; default: systemd's RUNTIME_DIRECTORY, else one private to the user")
    parser.add_argument("--run-dir", type=Path, metavar="DIR", help=text)


def add_station_file(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help=tr("the station file"))


def add_output_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--output", type=Path, metavar="OUT", help=tr("write to this file"))


def add_neighbour_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--neighbour", metavar="NAME", help=tr("may be left out where there is one"))


def add_sheet_flags(parser: ArgumentParser) -> None:
    add_neighbour_flag(parser)
    text = tr("what the sheet calls this station, in a direction such as CBI→CBTC")
    parser.add_argument("--station", metavar="NAME", help=text)
    text = tr("the list was written at the other end: what it sends, this station receives")
    parser.add_argument("--reverse", action="store_true", help=text)
