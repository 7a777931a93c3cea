"""`dissector`: a Wireshark dissector in Lua."""

from argparse import Namespace

from cbtc_ci_link.capture.dissector import dissector
from cbtc_ci_link.config.resolve import load_station, system_settings


def main(arguments: Namespace) -> int:
    systems = []
    if arguments.file:
        file = load_station(arguments.file)
        systems = [system_settings(file, system) for system in file.systems]
    print(dissector(systems), end="")
    return 0
