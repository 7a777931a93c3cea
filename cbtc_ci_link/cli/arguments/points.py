"""The arguments of `points`."""

from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command, locate, one_neighbour, station_file
from cbtc_ci_link.text.language import tr


def add(command: Command) -> None:
    sub = command("points", tr("test a link point by point in the interlocking's place, and write the record"))
    station_file(sub)
    text = tr("required: you confirm that neither end controls trains, since the test sends permissive values")
    sub.add_argument("--out-of-service", action="store_true", help=text)
    text = tr("the record: .xlsx, .html or .json; the same name resumes a test")
    sub.add_argument("--record", type=Path, required=True, metavar="OUT", help=text)
    one_neighbour(sub)
    locate(sub, tr("default: the one that is running, or the main of two"))
    text = tr("the other end's run directory or monitor: test the sending direction alone, unattended")
    sub.add_argument("--far", metavar="RUN_DIR|URL", help=text)
    text = tr("you confirm that progress saved by release 0.2.0 was made against this very neighbour")
    sub.add_argument("--same-neighbour", action="store_true", help=text)
