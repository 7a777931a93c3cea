"""The command line. Each command is a module of its name, with `add_arguments` for its flags and `main` for its action.

Only the command that is called is imported, so the daemon carries no tool, and a tool needs only its own extras.
"""

import argparse
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from pathlib import Path

from cbtc_ci_link import __version__
from cbtc_ci_link.cli.common import Failure
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.service.host import HAS_SERVICE, HostError
from cbtc_ci_link.service.host.console import expand_wildcards, prepare_streams, user_language
from cbtc_ci_link.text.catalogues import LANGUAGES, load_language
from cbtc_ci_link.text.formats import os_reason, printable
from cbtc_ci_link.text.language import current_language, mark, speak, tr

COMMANDS = {
    "run": mark("run the daemon for one system of a station"),
    "status": mark("show a running daemon's links, channels, alarms and counters"),
    "reload": mark("have a running daemon read its station file again, and wait until it is in force"),
    "demo": mark("run two stations on loopback, and put their link through its faults"),
    "check": mark("validate a station file, and hold it against the neighbour's file or the agreed sheet"),
    "mirror": mark("print a station file for the other end"),
    "table": mark("print the interface table (码位表), or write it as a workbook to sign"),
    "import": mark("print a station file made from an interface table (码位表)"),
    "schema": mark("print the station file's JSON Schema, for editors"),
    "bench": mark("play the file's own station by hand, from a page: values, faults and the point test"),
    "points": mark("test a link point by point in the interlocking's place, and write the record"),
    "conform": mark("test a neighbour against the standard, playing the file's own station"),
    "decode": mark("verify and sum up the RSSP-I frames in pcap or pcapng files"),
    "dissector": mark("print a Wireshark dissector in Lua"),
    "monitor": mark("serve a live page, a history and Prometheus metrics, read-only"),
    "history": mark("list the changes that the monitor has kept, or give the state at a moment"),
    "simulate": mark("run a scenario through the link core in simulated time"),
}

_SERVICE_COMMANDS = ("run", "status", "reload", "points")
"""They are the daemon or speak to its sockets. Every other command starts on Windows too."""

_WORDS_OF_ARGPARSE = (
    mark("usage: "),
    mark("positional arguments"),
    mark("options"),
    mark("show this help message and exit"),
    mark("%(prog)s: error: %(message)s\n"),
    mark("argument %(argument_name)s: %(message)s"),
    mark("the following arguments are required: %s"),
    mark("unrecognized arguments: %s"),
    mark("expected one argument"),
    mark("expected at least one argument"),
    mark("ignored explicit argument %r"),
    mark("not allowed with argument %s"),
    mark("invalid %(type)s value: %(value)r"),
    mark("invalid choice: %(value)r (choose from %(choices)s)"),
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns the exit status: 0 on success, 2 for a wrong call or file, 1 for other failures."""
    prepare_streams()
    argv = sys.argv[1:] if argv is None else argv
    speak(load_language(asked_language(argv) or user_language()))
    command = next((word for word in argv if word in COMMANDS), None)
    try:
        return _run(command, argv)
    except FileError as error:
        print(error, file=sys.stderr)
        return 2
    except Failure as failure:
        print(f"cbtc-ci-link: {printable(str(failure))}", file=sys.stderr)
        return failure.status
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        return 1
    except OSError as error:
        print(f"cbtc-ci-link: {printable(_system_error(command, error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1


def _run(command: str | None, argv: Sequence[str]) -> int:
    if command in _SERVICE_COMMANDS and not HAS_SERVICE:
        raise Failure(tr("`{command}` belongs to the service, which runs only on Linux", command=command))
    try:
        arguments = _parse(build_parser(command), argv)
        status: int = import_module(f"{__name__}.{command}").main(arguments)
    finally:
        if sys.stdout:
            sys.stdout.flush()
    return status


def _parse(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """Parse the arguments. Wildcards that the shell has left are expanded in paths, and not in patterns of names."""
    arguments = parser.parse_args(argv)
    paths = set()
    for value in vars(arguments).values():
        values = value if isinstance(value, list) else [value]
        paths |= {each for each in values if isinstance(each, Path)}
    expanded = []
    for word in argv:
        expanded += expand_wildcards(word) if Path(word) in paths else [word]
    return arguments if expanded == list(argv) else parser.parse_args(expanded)


def _system_error(command: str | None, error: OSError) -> str:
    """The words for an error of the system that no command has caught."""
    if isinstance(error, HostError):
        return os_reason(error)
    reason = os_reason(error)
    if error.filename:
        return tr("`{command}` cannot use {path}: {reason}", command=command, path=error.filename, reason=reason)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    call = f"{Path(frame.filename).stem}.{frame.name}"
    return tr(
        "`{command}` cannot go on, since a call in {call} failed: {reason}", command=command, call=call, reason=reason
    )


def asked_language(argv: Sequence[str]) -> str | None:
    """The last `--lang`. It is read before the rest, so that help and errors are in that language."""
    asked = None
    for previous, word in pairwise(["", *argv]):
        if previous == "--lang":
            asked = word
        elif word.startswith("--lang="):
            asked = word.removeprefix("--lang=")
    return asked if asked in LANGUAGES else None


def build_parser(command: str | None) -> argparse.ArgumentParser:
    """A parser that lists every command, and knows the flags of this one."""
    # argparse looks its own words up in gettext's default domain, which only compiled files on disk can serve.
    vars(argparse)["_"] = lambda text: current_language().translations.get(text, text)
    top = argparse.ArgumentParser(
        prog="cbtc-ci-link",
        description=tr("Exchanges boundary state between interlockings over RSSP-I. Not certified for safety use."),
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}", help=tr("print the version"))
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        parser = commands.add_parser(name, help=tr(summary), description=tr(summary), allow_abbrev=False)
        if name == command:
            import_module(f"{__name__}.{name}").add_arguments(parser)
    for parser in (top, *commands.choices.values()):
        parser.add_argument("--lang", choices=LANGUAGES, help=tr("the language for people; default: the locale's"))
    return top
