"""Compares two lists of devices, and two station files as neighbours.

A packet carries no names, so two lists agree only if each position has the same device in both. `check` with two files,
`check --table` and the point test all compare through `by_position`, and each words the result in its own way.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from operator import eq
from typing import Any, Generic, NamedTuple, TypeVar

from cbtc_ci_link.service.config.devices import DeviceEntry, Direction, Opaque
from cbtc_ci_link.service.config.document import Document, key_path
from cbtc_ci_link.service.config.station import Neighbour, StationFile
from cbtc_ci_link.service.config.validation import Keys
from cbtc_ci_link.text.formats import hex16, hex32, printable, quoted
from cbtc_ci_link.text.language import listed, tr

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


class CheckedFile(NamedTuple):
    """A valid station file, with the document that knows the line of each value."""

    document: Document
    file: StationFile

    def describe(self, keys: Keys, value: str) -> str:
        """A text about the value under these keys, after its file, line and keys."""
        return f"{self.document.path}:{self.document.at(keys)[1]}: {key_path(keys)} {value}"


class _Setting(NamedTuple):
    """Some value of one end, and where in its file it stands."""

    end: CheckedFile
    keys: Keys
    value: Any

    def at(self, *keys: str) -> "_Setting":
        value = self.value
        for key in keys:
            value = value[key] if isinstance(value, dict) else getattr(value, key)
        return _Setting(self.end, (*self.keys, *keys), value)


def disagreements(first: CheckedFile, second: CheckedFile) -> list[str]:
    """A line for each thing in which two station files do not agree as neighbours."""
    ours = _entry_for(first, second)
    theirs = _entry_for(second, first)
    found = []
    if ours is None:
        found.append(_no_neighbour_text(first, second))
    if theirs is None:
        found.append(_no_neighbour_text(second, first))
    if ours is not None and theirs is not None:
        for key in _AGREED:
            found += _equal(ours.at(key), theirs.at(key))
        found += _one_way(ours, theirs)
        found += _one_way(theirs, ours)
    return [printable(line) for line in found]


def _no_neighbour_text(end: CheckedFile, other: CheckedFile) -> str:
    text = tr("has no neighbour with the id, address or name of {file}", file=other.document.path)
    return end.describe(("neighbours",), text)


def _one_way(entry: _Setting, other: _Setting) -> Iterator[str]:
    """Where one file's neighbour is not the other file's station, or does not receive what is sent to it."""
    station = _Setting(other.end, ("station",), other.end.file.station)
    for keys in _DESCRIBED:
        yield from _equal(entry.at(*keys), station.at(*keys))
    yield from _addresses(entry.at("local"), other.at("remote"), list(entry.value.remote))
    yield from _devices(entry.at("send"), other.at("receive"))


_AGREED = ("profile", "timeout_ms", "data_version", "protocol_version")
"""The keys of a neighbour that both files must give the same value."""
_DESCRIBED = (("id",), ("period_ms",), ("rssp", "address"), ("rssp", "sid"), ("rssp", "dataver"))
"""The keys of a neighbour that repeat what its own file has under `station`."""


def neighbour_for(file: StationFile, id: int, address: int, name: str, *, sole: bool = True) -> str | None:
    """The neighbour that stands for another station, even if some of what identifies it is wrong.

    If that station is the `sole` candidate, a file's only neighbour stands for it even if all is wrong.
    """

    def likeness(key: str) -> tuple[bool, ...]:
        neighbour: Neighbour = file.neighbours[key]
        return neighbour.id == id, neighbour.rssp.address == address, key == name

    best = max(file.neighbours, key=likeness)
    return best if any(likeness(best)) or (sole and len(file.neighbours) == 1) else None


def _entry_for(end: CheckedFile, other: CheckedFile) -> _Setting | None:
    """The neighbour in one file that stands for the other file's station."""
    station = other.file.station
    name = neighbour_for(end.file, station.id, station.rssp.address, station.name)
    return None if name is None else _Setting(end, ("neighbours", name), end.file.neighbours[name])


def _shown(key: str | int, value: Any) -> str:
    """A value as station files write it."""
    if key in ("sid", "dataver"):
        return f"[{', '.join(hex32(lane) for lane in value)}]"
    if key in ("id", "data_version"):
        return hex32(value)
    if key == "address":
        return hex16(value)
    return str(value)


def _differ(one: _Setting, this: str, other: _Setting, that: str) -> str:
    return tr("{this}, but {that}", this=one.end.describe(one.keys, this), that=other.end.describe(other.keys, that))


def _is(value: object) -> str:
    return tr("is {value}", value=value)


def _equal(one: _Setting, other: _Setting) -> Iterator[str]:
    """The line for two values, if they differ."""
    if one.value == other.value:
        return
    key = one.keys[-1]
    text = _differ(one, _is(_shown(key, one.value)), other, _is(_shown(key, other.value)))
    if isinstance(one.value, int):
        smaller, larger = sorted((one.value, other.value))
        if f"{larger:x}" == str(smaller):
            text = tr("{difference}: one of them lacks its 0x", difference=text)
    yield text


def _addresses(local: _Setting, remote: _Setting, far_systems: list[Any]) -> Iterator[str]:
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
    """An address as text, which is the same whether it is given once or for each system."""
    addresses = {s: endpoint.get(s) if isinstance(endpoint, dict) else endpoint for s in sorted(systems)}
    if len(set(addresses.values())) == 1:
        return str(addresses[systems[0]] or tr("absent"))
    return ", ".join(
        tr("{address} for {system}", address=address, system=system) for system, address in addresses.items()
    )


def _devices(send: _Setting, receive: _Setting) -> Iterator[str]:
    for kind in Direction.model_fields:
        one, other = send.at(kind), receive.at(kind)
        if (one.value is None) != (other.value is None):
            this, that = (tr("is absent") if place.value is None else tr("is present") for place in (one, other))
            yield _differ(one, this, other, that)
        elif isinstance(one.value, Opaque):
            yield from _equal(one.at("max_bytes"), other.at("max_bytes"))
        elif one.value is not None:
            yield from _device_lists(one, other)


def _device_lists(one: _Setting, other: _Setting) -> Iterator[str]:
    if len(one.value) != len(other.value):
        yield _differ(one, _count_text(one.value), other, _count_text(other.value))
    reordered = sorted(device.name for device in one.value) == sorted(device.name for device in other.value)
    for pair in by_position(one.value, other.value, lambda sent, received: sent.name == received.name):
        if pair.first is None or pair.second is None:
            break  # The counts have been reported.
        sent = _Setting(one.end, (*one.keys, pair.index), pair.first)
        received = _Setting(other.end, (*other.keys, pair.index), pair.second)
        if pair.matches:
            yield from _device_details(sent, received)
        else:
            text = _differ(sent, _is(quoted(pair.first.name)), received, _is(quoted(pair.second.name)))
            yield tr("{difference}: the device order differs", difference=text) if reordered else text


def _count_text(devices: Sequence[DeviceEntry]) -> str:
    return tr("has {count} ({names})", count=len(devices), names=listed(device.name for device in devices[:12]))


def _device_details(sent: _Setting, received: _Setting) -> Iterator[str]:
    for key in ("unused", "overlap_sections"):
        one, other = sent.at(key), received.at(key)
        this = sorted(set(one.value))
        that = sorted(set(other.value))
        if this != that:
            yield _differ(one, _is(f"[{', '.join(this)}]"), other, _is(f"[{', '.join(that)}]"))
