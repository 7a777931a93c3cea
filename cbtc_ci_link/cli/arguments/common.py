"""What several commands' arguments share."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr

Command = Callable[[str, str], ArgumentParser]
"""Adds a command by its name and help. It is run by `main` in the module of `cli` that has its name."""


def seconds(text: str) -> float:
    try:
        if 0 < (number := float(text)) < 1e7:
            return number
    except ValueError:
        pass
    raise ArgumentTypeError(tr("expected a number of seconds above 0, not {text}", text=quoted(text)))


def locate(sub: ArgumentParser, system_help: str) -> None:
    sub.add_argument("--system", choices=("I", "II"), help=system_help)
    text = tr("where the sockets are; default: systemd's RUNTIME_DIRECTORY, else one private to the user")
    sub.add_argument("--run-dir", type=Path, metavar="DIR", help=text)


def station_file(sub: ArgumentParser) -> None:
    sub.add_argument("file", type=Path, metavar="FILE", help=tr("the station file"))


def one_neighbour(sub: ArgumentParser) -> None:
    sub.add_argument("--neighbour", metavar="NAME", help=tr("may be left out where there is one"))
