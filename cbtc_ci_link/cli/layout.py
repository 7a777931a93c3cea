"""Text for people that several commands print."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from wcwidth import wcswidth

from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import labelled, listed, mark, tr
from cbtc_ci_link.text.terms import field_term, kind_term, term

_OWN_PLACE = ("time", "timestamp", "level", "event", "station", "system", "neighbour", "detail")
_GROUPS = {"alarm": "alarm", "reason": "reason", "role": "role", "far_role": "role"}
_DIRECTIONS = {"sent": mark("sent"), "received": mark("received")}
_MESSAGES = (*CTCS2.types, *CAMET.types)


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
        kind = entry["kind"]
        names = {
            field.name: field_term(field) for message in _MESSAGES if message.kind == kind for field in message.fields
        }
        fields = listed(
            f"{names.get(key, key)} {_value(entry['old'][key])} -> {_value(new)}" for key, new in entry["new"].items()
        )
        subject = (
            tr(_DIRECTIONS[entry["direction"]]),
            next(kind_term(m) for m in _MESSAGES if m.kind == kind),
            entry["device"],
        )
        return labelled(" ".join(filter(None, subject)), fields)
    words = [
        term(_GROUPS[key], value) if key in _GROUPS else str(value)
        for key, value in entry.items()
        if key not in _OWN_PLACE and value is not None
    ]
    text = " ".join([term("event", entry["event"]), *words])
    return labelled(text, entry["detail"]) if "detail" in entry else text


def _value(word: str) -> str:
    return term("value", word) if word else tr("(empty)")
