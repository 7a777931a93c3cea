"""JSON for one snapshot after another, where most of the text is the same as before."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from json.decoder import JSONObject  # type: ignore[attr-defined]  # the standard parser's own step for an object
from typing import Any

from cbtc_ci_link.language import tr
from cbtc_ci_link.providers.part import Part
from cbtc_ci_link.providers.snapshot import StateError
from cbtc_ci_link.text import quoted

_Scan = Callable[[str, int], tuple[Any, int]]
"""Gives the value that starts at an index of a text, and where it ends."""


class SnapshotParser:
    """Gives what `json.loads` gives, but refuses a repeated key. Its results share parts, so never change one."""

    def __init__(self) -> None:
        self._plain, self._decoder = json.JSONDecoder(object_pairs_hook=_unique), json.JSONDecoder()
        self._scan: _Scan = self._plain.scan_once  # type: ignore[attr-defined]
        self._decoder.scan_once = partial(self._opened, partial(self._opened, self._neighbour))  # type: ignore[attr-defined]
        self._parts: list[Part] = []
        self._earlier: Iterator[Part] = iter(())

    def parse(self, text: str) -> Any:
        self._earlier, self._parts = iter(self._parts), []
        return self._decoder.decode(text)

    def _opened(self, scan_member: _Scan, text: str, at: int) -> tuple[Any, int]:
        if not text.startswith("{", at):
            return self._scan(text, at)
        return JSONObject((text, at + 1), True, scan_member, None, _unique)  # type: ignore[no-any-return]

    def _neighbour(self, text: str, at: int) -> tuple[Any, int]:
        earlier = next(self._earlier, None)
        if not (part := earlier and earlier.followed_by(text, at, self._plain.decode)):
            value, end = self._scan(text, at)
            part = Part(text[at:end], value)
        self._parts.append(part)
        return part.value, at + len(part.text)


def _unique(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Of a repeated key JSON parsers keep the last, which may be the permissive one."""
    result = dict(pairs)
    if len(result) != len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise StateError(tr("the key {key} is repeated", key=quoted(key)))
            seen.add(key)
    return result
