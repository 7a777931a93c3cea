"""The parameters at the head of our own workbook: where each stands in a station file, to write it and to read it."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from itertools import takewhile
from typing import Any, NamedTuple

from cbtc_ci_link.commissioning.table.cells import Cell, Findings, Grid, Row
from cbtc_ci_link.commissioning.table.vocabulary import Column, column_named, is_word, tidy
from cbtc_ci_link.config.document import parse_document
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.config.writing import in_one_line
from cbtc_ci_link.language import mark, tr
from cbtc_ci_link.text import choices, quoted

HEADER = (mark("Key in the station file"), mark("This station"), mark("The neighbour"))
FINGERPRINT = "fingerprint"
LINK = "link"
"""In a path, the neighbour's own section."""


class Scope(Enum):
    EACH = mark("Each party's parameters")
    BOTH = mark("The same at both ends")
    OWN = mark("This station's own settings, which need no agreement")


class Parameter(NamedTuple):
    key: str
    label: str
    scope: Scope
    paths: Sequence[str]
    """Dotted: of this station's value, and for `Scope.EACH` of the neighbour's."""

    def keys(self, neighbour: str) -> list[tuple[str, ...]]:
        paths = (path.split(".") for path in self.paths)
        return [("neighbours", neighbour, *rest) if first == LINK else (first, *rest) for first, *rest in paths]


def _each(key: str, label: str) -> Parameter:
    return Parameter(key, label, Scope.EACH, (f"station.{key}", f"{LINK}.{key}"))


def _address(key: str, label: str) -> Parameter:
    return Parameter(key, label, Scope.EACH, (f"{LINK}.local.{key}", f"{LINK}.remote.{key}"))


def _one(path: str, label: str, scope: Scope) -> Parameter:
    return Parameter(path.removeprefix(f"{LINK}."), label, scope, (path,))


NAME = _each("name", mark("Station name"))
PARAMETERS = (
    _each("id", mark("Interlocking id")),
    _each("period_ms", mark("Cycle (ms)")),
    _each("rssp.address", mark("RSSP-I address")),
    _each("rssp.sid", mark("SID of each lane")),
    _each("rssp.dataver", mark("DATAVER of each lane")),
    _each("rssp.sinit", mark("SINIT of each lane")),
    _address("I.A", mark("IP address of system I, network A")),
    _address("I.B", mark("IP address of system I, network B")),
    _address("II.A", mark("IP address of system II, network A")),
    _address("II.B", mark("IP address of system II, network B")),
    _one("link.profile", mark("Interface standard"), Scope.BOTH),
    _one("link.data_version", mark("Interface data version"), Scope.BOTH),
    _one("link.protocol_version", mark("Protocol version"), Scope.BOTH),
    _one("link.timeout_ms", mark("TTimeOut (ms)"), Scope.BOTH),
    _one("link.on_illegal", mark("On an illegal value"), Scope.OWN),
    _one("link.standby", mark("The neighbour's standby"), Scope.OWN),
    _one("link.source", mark("Source of the neighbour's frames"), Scope.OWN),
    _one("station.twin", mark("Heartbeat between the systems"), Scope.OWN),
    _one("station.interfaces", mark("Network cards"), Scope.OWN),
    _one("station.dscp", mark("DSCP of datagrams"), Scope.OWN),
    _one("provider", mark("Provider of the interlocking's state"), Scope.OWN),
    _one("recorder", mark("Recorder of datagrams"), Scope.OWN),
)

Block = Mapping[str, Sequence[Cell]]
"""By key: the cells of this station's value and of the neighbour's."""


def value_at(data: Any, keys: Sequence[str]) -> Any:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def shown(value: Any) -> str:
    return "" if value is None else in_one_line(value)


def block_of(grid: Grid, findings: Findings) -> Block | None:
    """None if the sheet is not one of ours."""
    for at, row in enumerate(grid.rows[:50]):
        columns = [column for word in HEADER for column, cell in row.cells.items() if is_word(cell.text, word)]
        if len(columns) == len(HEADER):
            return dict(_rows(list(takewhile(_is_above_the_devices, grid.rows[at + 1 :])), columns, findings))
    return None


def _is_above_the_devices(row: Row) -> bool:
    return not {Column.INDEX, Column.KIND} <= {column_named(cell.text) for cell in row.cells.values()}


def _rows(rows: Sequence[Row], columns: Sequence[int], findings: Findings) -> Iterator[tuple[str, list[Cell]]]:
    left = [FINGERPRINT, NAME.key, *(parameter.key for parameter in PARAMETERS)]
    for cell, *values in ([row.at(column) for column in columns] for row in rows):
        if (key := tidy(cell.text)) in left:
            left.remove(key)
            yield key, values
        elif key:
            text = tr("{key} is unknown or repeated: {advice}", key=quoted(key), advice=choices(key, left))
            findings.error(cell, text)


def stated(block: Block, neighbour: str, findings: Findings) -> Iterator[tuple[tuple[str, ...], Cell, Any]]:
    """Each value's keys in a station file, its cell, and the value: None if the cell is empty."""
    for parameter in (parameter for parameter in PARAMETERS if parameter.key in block):
        for keys, cell in zip(parameter.keys(neighbour), block[parameter.key], strict=False):
            try:
                document = parse_document(findings.path, cell.text if parameter.scope is Scope.OWN else tidy(cell.text))
                problems = document.problems
                yield keys, cell, document.data
            except FileError as error:
                problems = error.problems
            for problem in problems:
                findings.error(cell, problem.message)
