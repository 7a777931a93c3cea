"""The devices of one direction of a link, as tables in wire order."""

from collections.abc import Iterator
from typing import Any

from cbtc_ci_link.kernel.messages.layout import Values
from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.text.formats import folded
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.terms import field_term, kind_term, spaced, term

_LAMPS = {
    "failed": ["off"],
    "stop": ["blue"],
    "proceed": ["white"],
    "double_yellow": ["yellow", "yellow"],
    "flashing_yellow_yellow": ["flashing", "yellow"],
}
"""Any other aspect is named after its lamps."""


class Filter:
    """Lets a device pass if any of the words is part of its name, or names its kind."""

    def __init__(self, text: str) -> None:
        self.words = folded(text).replace(",", " ").replace("、", " ").split()

    def passing(self, link: dict[str, Any], direction: str) -> Iterator[tuple[MessageType, list[tuple[int, str]]]]:
        """Each kind that has something to show, with those devices and their places on the wire."""
        kinds = PROFILES[link["profile"]].kinds
        for kind, devices in link[direction].items():
            message = kinds[kind]
            whole = not self.words or any(_is_name_of(message, word) for word in self.words)
            names = [] if message.opaque else list(enumerate(devices, 1))
            found = names if whole else [(at, name) for at, name in names if self._holds(folded(name))]
            if found or (whole and message.opaque):
                yield message, found

    def finds(self, link: dict[str, Any]) -> bool:
        return any(any(self.passing(link, direction)) for direction in ("receive", "send"))

    def _holds(self, name: str) -> bool:
        return any(word in name for word in self.words)


def _is_name_of(message: MessageType, word: str) -> bool:
    """Not by a mere letter, since S is how most signals' names begin."""
    return word in (message.kind, *message.kind.split("_")) or (len(word) > 1 and word in message.chinese)


def value_name(value: str) -> str:
    return spaced(term("value", value))


def tables(link: dict[str, Any], direction: str, wanted: Filter) -> Iterator[dict[str, Any]]:
    for message, found in wanted.passing(link, direction):
        devices, caption = link[direction][message.kind], spaced(kind_term(message))
        if message.opaque:
            yield {"caption": caption, "data": devices or tr("(empty)")}
            continue
        fields = [field for field in message.fields if any(field.name in values for values in devices.values())]
        states = {name: tuple(devices[name].items()) for _, name in found}  # Hundreds of devices share a few.
        cells = {state: [_cell(field.name, dict(state)) for field in fields] for state in set(states.values())}
        yield {
            "caption": caption,
            "fields": [spaced(field_term(field)) for field in fields],
            "rows": [(at, name, cells[states[name]]) for at, name in found],
        }


def _cell(field: str, values: Values) -> tuple[str, list[str]]:
    """Its text, and the classes of its lamps."""
    if field not in values:
        return "–", []
    value, dark = values[field], " dark" if values.get("lamp") == "dark" else ""
    lamps = _LAMPS.get(value, value.split("_")) if field == "aspect" else []
    return value_name(value), [lamp + dark for lamp in lamps]
