"""Text for people that several commands print."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from wcwidth import wcswidth

from cbtc_ci_link.language import listed, tr
from cbtc_ci_link.terms import term
from cbtc_ci_link.text import printable

_OWN_PLACE = ("time", "timestamp", "level", "event", "station", "system", "neighbour", "detail")


def columns(rows: Sequence[Sequence[object]], indent: str = "  ") -> Iterator[str]:
    cells = [["-" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(wcswidth, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (cell + " " * (width - wcswidth(cell)) for cell, width in zip(row, widths, strict=True))
        yield (indent + "  ".join(padded)).rstrip()


def counts(counted: Mapping[str, int]) -> str:
    return listed(f"{term('reason', name)} {count}" for name, count in counted.items()) or tr("none")


def event_text(entry: Mapping[str, Any]) -> str:
    """An event of the log, without its time and place."""
    if entry["event"] == "device_changed":
        fields = ", ".join(
            f"{key} {entry['old'][key] or '(empty)'} -> {new or '(empty)'}" for key, new in entry["new"].items()
        )
        return " ".join(filter(None, (entry["direction"], entry["kind"], entry["device"]))) + f": {fields}"
    words = [
        entry["event"],
        *(str(value) for key, value in entry.items() if key not in _OWN_PLACE and value is not None),
    ]
    return " ".join(words) + (f": {entry['detail']}" if "detail" in entry else "")
