"""The commands for captured traffic."""

from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command
from cbtc_ci_link.text.language import tr


def add(command: Command) -> None:
    sub = command("decode", tr("verify and sum up the RSSP-I frames in pcap or pcapng files"))
    text = tr("a capture file; several are read as one capture, in order of time")
    sub.add_argument("captures", type=Path, metavar="CAPTURE", nargs="+", help=text)
    sub.add_argument("--config", type=Path, metavar="FILE", help=tr("a station file: adds device names and a timeline"))
    sub.add_argument("--json", action="store_true", help=tr("print a line for each frame, and last the summary"))

    sub = command("dissector", tr("print a Wireshark dissector in Lua"))
    sub.add_argument("file", type=Path, metavar="FILE", nargs="?", help=tr("a station file: adds device names"))
