"""`dissector`: a Wireshark dissector in Lua."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.dissector import dissector


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", nargs="?", help=tr("a station file: adds device names"))


def main(arguments: Namespace) -> int:
    systems = []
    if arguments.file:
        file = load_station(arguments.file)
        systems = [system_settings(file, system) for system in file.systems]
    print(dissector(systems), end="")
    return 0
