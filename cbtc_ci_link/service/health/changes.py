"""How two states differ, for logs and timelines."""

from collections.abc import Iterator
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.layout import State, Values


class Change(NamedTuple):
    """The fields of one device that differ. An opaque kind has no device name and the one field `data`."""

    kind: str
    device: str | None
    old: Values
    new: Values


def changes(old: State, new: State) -> Iterator[Change]:
    """How two states of one layout differ."""
    for kind, devices in new.items():
        before = old[kind]
        if devices == before:
            continue
        if isinstance(devices, str):
            yield Change(kind, None, {"data": before}, {"data": devices})
            continue
        for name, values in devices.items():
            if values != before[name]:
                changed = {key: value for key, value in values.items() if value != before[name][key]}
                yield Change(kind, name, {key: before[name][key] for key in changed}, changed)
