"""The commands for captured traffic."""

from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command


def add(command: Command) -> None:
    sub = command("decode", "verify and sum up the RSSP-I frames in a pcap or pcapng file")
    sub.add_argument("capture", type=Path, metavar="CAPTURE")
    sub.add_argument("--config", type=Path, metavar="FILE", help="a station file: adds device names and a timeline")
    sub.add_argument("--json", action="store_true", help="print a line for each frame, and last the summary")

    sub = command("dissector", "print a Wireshark dissector in Lua")
    sub.add_argument("file", type=Path, metavar="FILE", nargs="?", help="a station file: adds device names")
