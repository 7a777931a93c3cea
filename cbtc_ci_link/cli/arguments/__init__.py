"""Every command and flag, a module for each group of commands."""

import argparse
from collections.abc import Sequence

from cbtc_ci_link import __version__
from cbtc_ci_link.cli.arguments import captures, conform, daemon, files, monitor, points, simulate
from cbtc_ci_link.text.catalogues import LANGUAGES
from cbtc_ci_link.text.language import current_language, mark, tr

_OF_ARGPARSE = (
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


def asked_language(argv: Sequence[str]) -> str | None:
    """Read before the rest, so that help and errors are in that language."""
    words = [part for word in argv for part in (word.split("=", 1) if word.startswith("--lang=") else [word])]
    asked = [value for flag, value in zip(words, words[1:], strict=False) if flag == "--lang"]  # noqa: RUF007
    return asked[-1] if asked and asked[-1] in LANGUAGES else None


def parser() -> argparse.ArgumentParser:
    # argparse looks its own words up in gettext's default domain, which only compiled files on disk can serve.
    vars(argparse)["_"] = lambda text: current_language().translations.get(text, text)
    top = argparse.ArgumentParser(
        prog="cbtc-ci-link",
        description=tr("Exchanges boundary state between interlockings over RSSP-I. Not certified for safety use."),
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}", help=tr("print the version"))
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    for group in (daemon, files, points, conform, captures, monitor, simulate):
        group.add(command)
    for each in (top, *commands.choices.values()):
        each.add_argument("--lang", choices=LANGUAGES, help=tr("the language for people; default: the locale's"))
    return top
