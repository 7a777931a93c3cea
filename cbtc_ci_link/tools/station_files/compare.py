"""Compares two lists of devices, and two station files as neighbours.

A packet carries no names, so two lists agree only if each position has the same device in both. `check` with two files,
`check --table` and the point test all compare through `by_position`, and each words the result in its own way.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from operator import eq
from typing import Any, Generic, NamedTuple, TypeVar

from cbtc_ci_link.service.config.devices import Direction, Opaque
from cbtc_ci_link.service.config.document import Document, key_path
from cbtc_ci_link.service.config.station import Neighbour, StationFile
from cbtc_ci_link.service.config.validation import Keys
from cbtc_ci_link.text.formats import hex16, hex32, printable, quoted
from cbtc_ci_link.text.language import listed, mark, tr

First = TypeVar("First")
Second = TypeVar("Second")


@dataclass(frozen=True)
class Pair(Generic[First, Second]):
    """What two lists have at one position, counted from 0. A list that has ended has None."""

    index: int
    first: First | None
    second: Second | None
    matches: bool


def by_position(
    first: Iterable[First], second: Iterable[Second], match: Callable[[First, Second], bool] = eq
) -> Iterator[Pair[First, Second]]:
    """Pairs two lists in wire order, to the end of the longer. A position that only one list has never matches."""
    for index, (one, other) in enumerate(zip_longest(first, second)):
        both_have_it = one is not None and other is not None
        yield Pair(index, one, other, matches=both_have_it and match(one, other))


class End(NamedTuple):
    document: Document
    file: StationFile

    def says(self, keys: Keys, value: str) -> str:
        return f"{self.document.path}:{self.document.at(keys)[1]}: {key_path(keys)} {value}"


class _Place(NamedTuple):
    """Some value of one end, and where in its file it stands."""

    end: End
    keys: Keys
    value: Any

    def at(self, *keys: str) -> "_Place":
        value = self.value
        for key in keys:
            value = value[key] if isinstance(value, dict) else getattr(value, key)
        return _Place(self.end, (*self.keys, *keys), value)


def disagreements(first: End, second: End) -> list[str]:
    ends = (first, second)
    entries = [_entry_for(end, other) for end, other in (ends, ends[::-1])]
    if entries[0] is None or entries[1] is None:
        stranger = mark("has no neighbour with the id, address or name of {file}")
        return [
            printable(end.says(("neighbours",), tr(stranger, file=other.document.path)))
            for (end, other), entry in zip((ends, ends[::-1]), entries, strict=True)
            if entry is None
        ]
    ours, theirs = entries[0], entries[1]
    found = [d for key in _AGREED for d in _equal(ours.at(key), theirs.at(key))]
    for entry, other in ((ours, theirs), (theirs, ours)):
        station = _Place(other.end, ("station",), other.end.file.station)
        for keys in _DESCRIBED:
            found += _equal(entry.at(*keys), station.at(*keys))
        found += _addresses(entry.at("local"), other.at("remote"), list(entry.value.remote))
        found += _devices(entry.at("send"), other.at("receive"))
    return [printable(line) for line in found]


_AGREED = ("profile", "timeout_ms", "data_version", "protocol_version")
_DESCRIBED = (("id",), ("period_ms",), ("rssp", "address"), ("rssp", "sid"), ("rssp", "dataver"))


def neighbour_for(file: StationFile, id: int, address: int, name: str, *, sole: bool = True) -> str | None:
    """The neighbour that stands for another station, even if some of what identifies it is wrong.

    If that station is the `sole` candidate, a file's only neighbour stands for it even if all is wrong.
    """

    def likeness(key: str) -> tuple[bool, ...]:
        neighbour: Neighbour = file.neighbours[key]
        return neighbour.id == id, neighbour.rssp.address == address, key == name

    best = max(file.neighbours, key=likeness)
    return best if any(likeness(best)) or (sole and len(file.neighbours) == 1) else None


def _entry_for(end: End, other: End) -> _Place | None:
    station = other.file.station
    name = neighbour_for(end.file, station.id, station.rssp.address, station.name)
    return None if name is None else _Place(end, ("neighbours", name), end.file.neighbours[name])


def _shown(key: str | int, value: Any) -> str:
    if key in ("sid", "dataver"):
        return f"[{', '.join(map(hex32, value))}]"
    return hex32(value) if key in ("id", "data_version") else hex16(value) if key == "address" else str(value)


def _differ(one: _Place, this: str, other: _Place, that: str) -> str:
    return tr("{this}, but {that}", this=one.end.says(one.keys, this), that=other.end.says(other.keys, that))


def _is(value: object) -> str:
    return tr("is {value}", value=value)


def _equal(one: _Place, other: _Place) -> Iterator[str]:
    if one.value != other.value:
        key = one.keys[-1]
        text = _differ(one, _is(_shown(key, one.value)), other, _is(_shown(key, other.value)))
        if isinstance(one.value, int) and f"{max(one.value, other.value):x}" == str(min(one.value, other.value)):
            yield tr("{difference}: one of them lacks its 0x", difference=text)
        else:
            yield text


def _addresses(local: _Place, remote: _Place, far_systems: list[Any]) -> Iterator[str]:
    if local.value.keys() != remote.value.keys():
        ours, theirs = (tr("has systems {systems}", systems=", ".join(side.value)) for side in (local, remote))
        yield _differ(local, ours, remote, theirs)
    for system in sorted(local.value.keys() & remote.value.keys()):
        for network in ("A", "B"):
            one, other = local.at(system, network), remote.at(system, network)
            this, that = (_each(place.value, far_systems) for place in (one, other))
            if this != that:
                yield _differ(one, _is(this), other, _is(that))


def _each(endpoint: Any, systems: list[Any]) -> str:
    """The same text for an address given once as for the same address given for each system."""
    addresses = {s: endpoint.get(s) if isinstance(endpoint, dict) else endpoint for s in sorted(systems)}
    if len(set(addresses.values())) == 1:
        return str(addresses[systems[0]] or tr("absent"))
    return ", ".join(
        tr("{address} for {system}", address=address, system=system) for system, address in addresses.items()
    )


def _devices(send: _Place, receive: _Place) -> Iterator[str]:
    for kind in Direction.model_fields:
        one, other = send.at(kind), receive.at(kind)
        if (one.value is None) != (other.value is None):
            this, that = (tr("is absent") if place.value is None else tr("is present") for place in (one, other))
            yield _differ(one, this, other, that)
        elif isinstance(one.value, Opaque):
            yield from _equal(one.at("max_bytes"), other.at("max_bytes"))
        elif one.value is not None:
            yield from _device_lists(one, other)


def _device_lists(one: _Place, other: _Place) -> Iterator[str]:
    if len(one.value) != len(other.value):
        this, that = (
            tr("has {count} ({names})", count=len(p.value), names=listed(d.name for d in p.value[:12]))
            for p in (one, other)
        )
        yield _differ(one, this, other, that)
    reordered = sorted(d.name for d in one.value) == sorted(d.name for d in other.value)
    for pair in by_position(one.value, other.value, lambda sent, received: sent.name == received.name):
        index, sent, received = pair.index, pair.first, pair.second
        if sent is None or received is None:
            break  # The counts have been reported.
        here, there = _Place(one.end, (*one.keys, index), sent), _Place(other.end, (*other.keys, index), received)
        if not pair.matches:
            text = _differ(here, _is(quoted(sent.name)), there, _is(quoted(received.name)))
            yield tr("{difference}: the device order differs", difference=text) if reordered else text
            continue
        for key in ("unused", "overlap_sections"):
            lists = [sorted(set(getattr(device, key))) for device in (sent, received)]
            if lists[0] != lists[1]:
                yield _differ(
                    here.at(key), _is(f"[{', '.join(lists[0])}]"), there.at(key), _is(f"[{', '.join(lists[1])}]")
                )
