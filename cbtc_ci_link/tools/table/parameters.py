"""The parameters at the head of our own workbook: where each stands in a station file, to write it and to read it."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from itertools import takewhile
from typing import Any, NamedTuple

from cbtc_ci_link.service.config.document import parse_document
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.station_files.writing import in_one_line
from cbtc_ci_link.tools.table.cells import Cell, Findings, Grid, Row
from cbtc_ci_link.tools.table.gaps import doubt_changes, row_text
from cbtc_ci_link.tools.table.vocabulary import Column, column_named, is_word, tidy

HEADER = (mark("Key in the station file"), mark("This station"), mark("The neighbour"))
FINGERPRINT = "fingerprint"
LINK = "link"
"""In a path, the keys of the neighbour in question."""


class Scope(Enum):
    """Whose a parameter is. Its value is the heading above such parameters."""

    EACH = mark("Each party's parameters")
    BOTH = mark("The same at both ends")
    OWN = mark("This station's own settings, which need no agreement")


class Parameter(NamedTuple):
    """One row among the workbook's parameters."""

    key: str
    label: str
    scope: Scope
    paths: Sequence[str]
    """Dotted: of this station's value, and for `Scope.EACH` of the neighbour's."""

    def keys(self, neighbour: str) -> list[tuple[str, ...]]:
        """The keys in a station file of each of `paths`."""
        keys = []
        for path in self.paths:
            first, *rest = path.split(".")
            keys.append(("neighbours", neighbour, *rest) if first == LINK else (first, *rest))
        return keys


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
    """The value under these keys, or None."""
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def shown(value: Any) -> str:
    """A value as its cell shows it."""
    return "" if value is None else in_one_line(value)


def block_of(grid: Grid, findings: Findings) -> tuple[Block | None, list[Row]]:
    """The parameters, or None if the sheet is not one of ours, and the rows that are left."""
    for at, row in enumerate(grid.rows[:50]):
        columns = []
        for heading in HEADER:
            columns += [column for column, cell in row.cells.items() if is_word(cell.text, heading)]
        if len(columns) == len(HEADER):
            below = grid.rows[at + 1 :]
            rows = list(takewhile(_is_a_parameters_row, below))
            findings.rely_on(row.cells[column] for column in columns)
            return dict(_rows(rows, columns, findings)), grid.rows[:at] + below[len(rows) :]
    return None, grid.rows


def _is_a_parameters_row(row: Row) -> bool:
    """Whether a row still belongs to the parameters. They end at the places to sign, or else at the devices."""
    is_header = {Column.INDEX, Column.KIND} <= {column_named(cell.text) for cell in row.cells.values()}
    return not (is_header or is_word(row.first.text, mark("Signatures")))


def _rows(rows: Sequence[Row], columns: Sequence[int], findings: Findings) -> Iterator[tuple[str, list[Cell]]]:
    """The key and the values' cells of each parameter's row. `columns` are those of `HEADER`."""
    # The keys that have not been seen yet, each with the number of its values.
    left = {FINGERPRINT: 1, **{parameter.key: len(parameter.paths) for parameter in (NAME, *PARAMETERS)}}
    for row in rows:
        cell, *values = (row.at(column) for column in columns)
        key = tidy(cell.text)
        if key in left:
            read = [cell, *values[: left.pop(key)]]
            labels = [label for label in row.cells.values() if label.column < cell.column]
            findings.rely_on([*read, *labels])
            doubt_changes(labels, findings)
            for other in row.cells.values():
                if other not in read and other not in labels:
                    text = tr("{text} is no parameter's value, and is not read", text=quoted(other.text))
                    findings.doubt(other, text)
            yield key, values
        elif key:
            text = tr("{key} is unknown or repeated: {advice}", key=quoted(key), advice=choices(key, left))
            findings.error(cell, text)
        elif any(value.text for value in values):
            findings.error(cell, tr("this row has a value but no key: put the key back, or delete the row"))
        elif not any(is_word(row.first.text, scope.value) for scope in Scope):
            findings.doubt(row.first, tr("{text} is no parameter's value, and is not read", text=row_text(row)))


def stated(block: Block, neighbour: str, findings: Findings) -> Iterator[tuple[tuple[str, ...], Cell, Any]]:
    """Each value's keys in a station file, its cell, and the value: None if the cell is empty."""
    for parameter in PARAMETERS:
        for keys, cell in zip(parameter.keys(neighbour), block.get(parameter.key, ()), strict=False):
            text = cell.text if parameter.scope is Scope.OWN else tidy(cell.text)
            try:
                document = parse_document(findings.path, text)
                problems = document.problems
                yield keys, cell, document.data
            except FileError as error:
                problems = error.problems
            for problem in problems:
                findings.error(cell, problem.message)
