"""The command line: argument parsing and printing. Each command's module is loaded only when it is called."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from cbtc_ci_link.cli.arguments import asked_language, parser
from cbtc_ci_link.cli.errors import Failure
from cbtc_ci_link.service.config.problems import FileError
from cbtc_ci_link.text.catalogues import language_of_locale, load_language
from cbtc_ci_link.text.formats import os_reason, printable
from cbtc_ci_link.text.language import labelled, speak


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 on success, 2 for a wrong call or file, 1 for other failures."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    argv = sys.argv[1:] if argv is None else argv
    speak(load_language(asked_language(argv) or language_of_locale(os.environ)))
    arguments = parser().parse_args(argv)
    try:
        status: int = import_module(f"cbtc_ci_link.cli.{arguments.command}").main(arguments)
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
