"""`dissector`: a Wireshark dissector in Lua."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from cbtc_ci_link.cli.common import add_output_flag
from cbtc_ci_link.cli.output import deliver, refuse_to_overwrite
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.dissector import dissector


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", nargs="?", help=tr("a station file: adds device names"))
    add_output_flag(parser)


def main(arguments: Namespace) -> int:
    systems = []
    if arguments.file:
        refuse_to_overwrite(arguments.file, arguments.output)
        file = load_station(arguments.file)
        systems = [system_settings(file, system) for system in file.systems]
    deliver(dissector(systems), arguments.output)
    return 0
