"""`dissector`: a Wireshark dissector in Lua."""

from argparse import Namespace

from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.tools.capture.dissector import dissector


def main(arguments: Namespace) -> int:
    systems = []
    if arguments.file:
        file = load_station(arguments.file)
        systems = [system_settings(file, system) for system in file.systems]
    print(dissector(systems), end="")
    return 0
