"""Every command and flag."""

import argparse
from pathlib import Path

from cbtc_ci_link import __version__


def _seconds(text: str) -> float:
    try:
        if 0 < (seconds := float(text)) < 1e7:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number of seconds above 0, not {text!r}")


def _listen(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65535):
        raise argparse.ArgumentTypeError(f"expected HOST:PORT or PORT, such as 127.0.0.1:9626, not {text!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="cbtc-ci-link",
        description="Exchanges boundary state between interlockings over RSSP-I. Not certified for safety use.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    def locate(sub: argparse.ArgumentParser, system_help: str) -> None:
        sub.add_argument("--system", choices=("I", "II"), help=system_help)
        text = "where the sockets are; default: systemd's RUNTIME_DIRECTORY, else one private to the user"
        sub.add_argument("--run-dir", type=Path, metavar="DIR", help=text)

    sub = command("run", "run the daemon for one system of a station")
    sub.add_argument("file", type=Path, metavar="FILE", help="the station file")
    locate(sub, "may be left out where the station has one system")

    sub = command("check", "validate a station file; with two, also that they agree as neighbours")
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("other", type=Path, metavar="FILE", nargs="?")
    sub.add_argument("--json", action="store_true", help="print the resolved settings, a line for each file")

    sub = command("mirror", "print a station file for the other end")
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("--neighbour", metavar="NAME", help="may be left out where there is one")

    sub = command("status", "show a running daemon's links, channels, alarms and counters")
    locate(sub, "default: each that is running")
    sub.add_argument("--json", action="store_true", help="print everything, device values too, a line for each system")
    sub.add_argument("--check", action="store_true", help="exit with 0 only if every link is up and no alarm stands")

    sub = command("reload", "have a running daemon read its station file again, and wait until it is in force")
    locate(sub, "default: each that is running")

    sub = command("demo", "run two stations on loopback, and put their link through its faults")
    sub.add_argument("--seconds", type=_seconds, metavar="N", help="stop after this long; default: at the story's end")
    sub.add_argument("--monitor", action="store_true", help="also serve the live page, and repeat until Ctrl-C")

    sub = command("decode", "verify and sum up the RSSP-I frames in a pcap or pcapng file")
    sub.add_argument("capture", type=Path, metavar="CAPTURE")
    sub.add_argument("--config", type=Path, metavar="FILE", help="a station file: adds device names and a timeline")
    sub.add_argument("--json", action="store_true", help="print a line for each frame, and last the summary")

    sub = command("dissector", "print a Wireshark dissector in Lua")
    sub.add_argument("file", type=Path, metavar="FILE", nargs="?", help="a station file: adds device names")

    sub = command("table", "print the interface table (码位表)")
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("--neighbour", metavar="NAME", help="default: all")
    sub.add_argument("--format", choices=("markdown", "csv"), default="markdown")
    sub.add_argument("--csv", dest="format", action="store_const", const="csv", help="the same as --format csv")

    sub = command("monitor", "serve a live page and Prometheus metrics, read-only")
    locate(sub, "default: both")
    sub.add_argument(
        "--listen", type=_listen, default="127.0.0.1:9626", metavar="HOST:PORT", help="default: %(default)s"
    )
    sub.add_argument("--allow-host", action="append", default=[], metavar="NAME", help="another name in Host headers")

    sub = command("simulate", "run a scenario through the link core in simulated time")
    sub.add_argument("scenario", metavar="SCENARIO", help="a YAML file, or the name of a shipped scenario")
    sub.add_argument("--junit", type=Path, metavar="FILE", help="write a JUnit report")
    sub.add_argument("--capture", type=Path, metavar="FILE", help="write the traffic as pcapng")
    sub.add_argument("--without", action="append", default=[], metavar="RULE", help="switch off a rule of the model")

    command("schema", "print the station file's JSON Schema, for editors")
    return top
