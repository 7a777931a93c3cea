"""The commands that run a daemon, or talk to one."""

from cbtc_ci_link.cli.arguments.common import Command, locate, seconds, station_file
from cbtc_ci_link.text.language import tr


def add(command: Command) -> None:
    sub = command("run", tr("run the daemon for one system of a station"))
    station_file(sub)
    locate(sub, tr("may be left out where the station has one system"))

    sub = command("status", tr("show a running daemon's links, channels, alarms and counters"))
    locate(sub, tr("default: each that is running"))
    sub.add_argument(
        "--json", action="store_true", help=tr("print everything, device values too, a line for each system")
    )
    sub.add_argument(
        "--check", action="store_true", help=tr("exit with 0 only if every link is up and no alarm stands")
    )

    sub = command("reload", tr("have a running daemon read its station file again, and wait until it is in force"))
    locate(sub, tr("default: each that is running"))
    sub.add_argument(
        "--same-version",
        action="store_true",
        help=tr("also accept devices in another order under the same data_version, to mend a wrong one"),
    )

    sub = command("demo", tr("run two stations on loopback, and put their link through its faults"))
    sub.add_argument(
        "--seconds", type=seconds, metavar="N", help=tr("stop after this long; default: at the story's end")
    )
    sub.add_argument("--monitor", action="store_true", help=tr("also serve the live page, and repeat until Ctrl-C"))
