"""What several commands ask of a station file."""

import sys
from importlib.util import find_spec
from pathlib import Path

from cbtc_ci_link.cli.errors import Failure, WrongCall
from cbtc_ci_link.config.document import Document, read_document
from cbtc_ci_link.config.station import StationFile, station_from
from cbtc_ci_link.language import tr
from cbtc_ci_link.text import choices, quoted


def named_neighbours(file: StationFile, name: str | None) -> list[str]:
    """The one that `--neighbour` names, or all."""
    if name is not None and name not in file.neighbours:
        raise WrongCall(f"--neighbour: the file has no neighbour {quoted(name)}: {choices(name, file.neighbours)}")
    return list(file.neighbours) if name is None else [name]


def open_station(path: Path) -> tuple[Document, StationFile]:
    """Prints the file's warnings. Raises `FileError`."""
    document = read_document(path)
    file = station_from(document)
    for warning in document.warnings:
        print(f"warning: {warning.text(path)}", file=sys.stderr)
    return document, file


def require_sheets() -> None:
    """Call this before importing a module that reads or writes a workbook."""
    if not all(map(find_spec, ("openpyxl", "xlrd", "defusedxml", "ruamel"))):
        raise Failure(tr("spreadsheets need the extra `sheets`: in the source folder, run pip install '.[sheets]'"))
