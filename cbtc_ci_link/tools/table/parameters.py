"""The parameters at the head of our own workbook: where each stands in a station file, to write it and to read it."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from cbtc_ci_link.text.language import mark
from cbtc_ci_link.tools.station_files.writing import in_one_line
from cbtc_ci_link.tools.table.cells import Cell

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

ParameterCells = Mapping[str, Sequence[Cell]]
"""By key: the cells of this station's value and of the neighbour's."""


def value_at(data: Any, keys: Sequence[str]) -> Any:
    """The value under these keys, or None."""
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def value_text(value: Any) -> str:
    """A value as its cell shows it."""
    return "" if value is None else in_one_line(value)
