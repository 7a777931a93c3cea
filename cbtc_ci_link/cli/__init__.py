"""The command line. Each command is a module of its name, with `add_arguments` for its flags and `main` for its action.

Only the command that is called is imported, so the daemon carries no tool, and a tool needs only its own extras.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise

from cbtc_ci_link import __version__
from cbtc_ci_link.cli.common import Failure
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.text.catalogues import LANGUAGES, language_of_locale, load_language
from cbtc_ci_link.text.formats import os_reason, printable
from cbtc_ci_link.text.language import current_language, labelled, mark, speak, tr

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
    "points": mark("test a link point by point in the interlocking's place, and write the record"),
    "conform": mark("test a neighbour against the standard, playing the file's own station"),
    "decode": mark("verify and sum up the RSSP-I frames in pcap or pcapng files"),
    "dissector": mark("print a Wireshark dissector in Lua"),
    "monitor": mark("serve a live page, an alarm history and Prometheus metrics, read-only"),
    "simulate": mark("run a scenario through the link core in simulated time"),
}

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
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    argv = sys.argv[1:] if argv is None else argv
    speak(load_language(asked_language(argv) or language_of_locale(os.environ)))
    command = next((word for word in argv if word in COMMANDS), None)
    arguments = build_parser(command).parse_args(argv)
    try:
        status: int = import_module(f"{__name__}.{command}").main(arguments)
        if sys.stdout:
            sys.stdout.flush()
    except FileError as error:
        print(error, file=sys.stderr)
        return 2
    except Failure as failure:
        print(f"cbtc-ci-link: {printable(str(failure))}", file=sys.stderr)
        return failure.status
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        text = labelled(error.filename, os_reason(error)) if error.filename else os_reason(error)
        print(f"cbtc-ci-link: {printable(text)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
    return status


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
