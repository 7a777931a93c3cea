"""The commands for station files and interface tables."""

from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command, one_neighbour, station_file


def add(command: Command) -> None:
    sub = command("check", "validate a station file; with two, also that they agree as neighbours")
    station_file(sub)
    sub.add_argument("other", type=Path, metavar="FILE", nargs="?")
    sub.add_argument("--json", action="store_true", help="print the resolved settings, a line for each file")

    sub = command("mirror", "print a station file for the other end")
    station_file(sub)
    one_neighbour(sub)

    sub = command("table", "print the interface table (码位表)")
    station_file(sub)
    sub.add_argument("--neighbour", metavar="NAME", help="default: all")
    sub.add_argument("--format", choices=("markdown", "csv"), default="markdown")
    sub.add_argument("--csv", dest="format", action="store_const", const="csv", help="the same as --format csv")

    command("schema", "print the station file's JSON Schema, for editors")
