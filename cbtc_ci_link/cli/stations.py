"""What several commands ask of a station file."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from cbtc_ci_link.cli.common import Failure, WrongCall
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.service.config.document import Document, read_document
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import StationFile, station_from
from cbtc_ci_link.service.config.user_file import Problem
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import listed, tr


def named_neighbours(file: StationFile, name: str | None) -> list[str]:
    """The neighbour that `--neighbour` names, or all of them."""
    if name is not None and name not in file.neighbours:
        raise WrongCall(
            tr(
                "--neighbour: the file has no neighbour {name}: {advice}",
                name=quoted(name),
                advice=choices(name, file.neighbours),
            )
        )
    return list(file.neighbours) if name is None else [name]


def one_of(names: Sequence[str]) -> str:
    """The only name, for a command that takes one neighbour."""
    if len(names) > 1:
        raise WrongCall(
            tr("the file has several neighbours: choose one with --neighbour ({names})", names=listed(names[:20]))
        )
    return names[0]


def systems_towards(file: StationFile, name: str | None) -> list[SystemSettings]:
    """Our systems, each with only the link under test, so that no other neighbour is sent anything."""
    name = one_of(named_neighbours(file, name))
    systems = []
    for system in file.systems:
        settings = system_settings(file, system)
        links = tuple(link for link in settings.links if link.name == name)
        systems.append(replace(settings, links=links))
    return systems


def open_station(path: Path) -> tuple[Document, StationFile]:
    """Reads and validates a station file, and prints its warnings. Raises `FileError`."""
    document = read_document(path)
    return document, validated(document)


def validated(document: Document) -> StationFile:
    """Validates a station file, and prints its warnings, beside any errors too. Raises `FileError`."""
    try:
        return station_from(document)
    finally:
        warn(document.path, document.warnings)


def warn(path: Path, warnings: Iterable[Problem]) -> None:
    """Prints each warning once."""
    for warning in dict.fromkeys(warnings):
        print(tr("warning: {text}", text=warning.text(path)), file=sys.stderr)


def require_sheets() -> None:
    """Call this before importing a module that reads or writes a workbook."""
    if not all(find_spec(name) for name in ("openpyxl", "xlrd", "defusedxml")):
        raise Failure(tr("spreadsheets need the extra `sheets`: in the source folder, run pip install '.[sheets]'"))
