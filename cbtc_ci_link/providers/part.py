"""One neighbour's part of a snapshot's JSON, from which the next is made by parsing only the devices that differ."""

from collections.abc import Callable
from itertools import compress, count, repeat
from operator import ne
from typing import Any, NamedTuple

_MOST_CHANGED = 0.25
"""Of the devices. Beyond that it is faster to parse all."""


class _Outline(NamedTuple):
    pieces: list[str]
    """What stands before each closing brace."""
    devices: list[tuple[str, str] | None]
    """The kind and name of the device that each of those braces closes, if it closes a device."""


class Part(NamedTuple):
    text: str
    value: Any
    outline: _Outline | None = None

    def followed_by(self, text: str, at: int, parse: Callable[[str], Any]) -> "Part | None":
        """The part that starts at `at`, if it is this one but for what stands within some devices' braces."""
        if not isinstance(self.value, dict):  # An object ends at its own brace; a number could be the start of another.
            return None
        if text.startswith(self.text, at):
            return self
        if (outline := self.outline or self._outlined()) is None:
            return None
        before, devices = outline
        pieces = text[at : at + 2 * len(self.text)].split("}", len(before))[:-1]
        changed = list(compress(count(), map(ne, pieces, before)))
        if len(pieces) != len(before) or len(changed) > _MOST_CHANGED * len(before):
            return None
        value = {kind: dict(each) if isinstance(each, dict) else each for kind, each in self.value.items()}
        for index in changed:
            start, brace, fields = pieces[index].rpartition("{")
            if not (device := devices[index]) or (start, brace) != before[index].rpartition("{")[:2]:
                return None
            try:
                value[device[0]][device[1]] = parse(f"{{{fields}}}")
            except ValueError:  # Parsing all will say where.
                return None
        return Part("}".join([*pieces, ""]), value, _Outline(pieces, devices))

    def _outlined(self) -> _Outline | None:
        """None unless each brace is the part's own, a kind's or a device's: a name may hold one too."""
        devices: list[tuple[str, str] | None] = []
        for kind, each in self.value.items():
            if isinstance(each, dict):
                if not all(map(isinstance, each.values(), repeat(dict))):
                    return None
                devices += [*zip(repeat(kind), each), None]
        devices.append(None)
        pieces = self.text.split("}")[:-1]
        return _Outline(pieces, devices) if len(devices) == len(pieces) == self.text.count("{") else None
