"""The arguments of `conform`."""

from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command, one_neighbour
from cbtc_ci_link.text.language import tr


def add(command: Command) -> None:
    sub = command("conform", tr("test a neighbour against the standard, playing the file's own station"))
    sub.add_argument("file", type=Path, nargs="?", metavar="FILE", help=tr("the station file"))
    text = tr("confirm that the neighbour controls no traffic; without it nothing is sent")
    sub.add_argument("--out-of-service", action="store_true", help=text)
    one_neighbour(sub)
    text = tr("only these cases: part of a name, a name with *, or a clause; may be repeated")
    sub.add_argument("--only", action="append", metavar="PATTERN", help=text)
    text = tr("write the report into this folder: index.html, and each case's frames")
    sub.add_argument("--report", type=Path, metavar="DIR", help=text)
    sub.add_argument("--junit", type=Path, metavar="FILE", help=tr("write the verdicts as JUnit XML"))
    sub.add_argument("--json", action="store_true", help=tr("print a line of JSON for each case"))
    sub.add_argument("--list", action="store_true", help=tr("list the cases and send nothing; needs no file"))
