"""The stations under measurement, and states for them."""

import json
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

Data = dict[str, Any]


def _names(prefix: str, number: int) -> list[str]:
    return [f"{prefix}{index}" for index in range(number)]


FULL: Data = {"switches": _names("P", 100), "sections": _names("G", 224), "signals": _names("S", 150)}
"""474 devices, which make a packet of exactly 1000 bytes."""
TYPICAL: Data = {"switches": _names("P", 25), "sections": _names("G", 45), "signals": _names("S", 30)}
"""100 devices."""
SMALL: Data = {"switches": _names("P", 8), "sections": _names("G", 12), "signals": _names("S", 10)}
"""30 devices."""

_FIELDS = {
    "switches": {"blocking": "unblocked", "individual_lock": "unlocked", "call_on_lock": "unlocked"},
    "sections": {"fault_lock": "unlocked", "route_lock": "unlocked", "direction": "up", "blocking": "unblocked"},
    "signals": {"overlap": "invalid", "approach_lock": "unlocked", "blocking": "unblocked", "lamp": "lit"},
}
_CHANGING = {
    "switches": ("position", ("normal", "reverse")),
    "sections": ("occupancy", ("clear", "occupied")),
    "signals": ("aspect", ("green", "red")),
}


def state(devices: Data, phase: int, changing: int | None = None) -> Data:
    """The first `changing` devices of each kind, or all, differ between an even and an odd phase."""
    result: Data = {}
    for kind, names in devices.items():
        field, values = _CHANGING[kind]
        phases = (phase % 2 if changing is None or index < changing else 0 for index in count())
        result[kind] = {name: _FIELDS[kind] | {field: values[at]} for name, at in zip(names, phases, strict=False)}
    return result


def _identity(index: int) -> Data:
    return {"address": 1 + index, "sid": [0x1357_0001 + index, 0x2468_0001 + index], "dataver": [1 + index, 7 + index]}


def star(neighbours: int, devices: Data, ports: Iterator[int]) -> tuple[Data, list[Data]]:
    """A station HUB with one system, and its neighbours with two. Every address has a socket of its own."""

    def side(*systems: str) -> Data:
        return {system: {network: f"127.0.0.1:{next(ports)}" for network in "AB"} for system in systems}

    def link(index: int, local: Data, remote: Data) -> Data:
        identity = {"id": 1 + index, "profile": "ctcs2-cbtc", "data_version": 1, "rssp": _identity(index)}
        return identity | {"local": local, "remote": remote, "send": devices, "receive": devices}

    def station(name: str, index: int, links: Data, **more: Data) -> Data:
        return {
            "version": 1,
            "station": {"name": name, "id": 1 + index, "rssp": _identity(index), **more},
            "neighbours": links,
        }

    sides = {index: (side("I"), side("I", "II")) for index in range(1, neighbours + 1)}
    hub = station("HUB", 0, {f"N{index}": link(index, ours, theirs) for index, (ours, theirs) in sides.items()})
    return hub, [
        station(f"N{index}", index, {"HUB": link(0, theirs, ours)}, twin=side("I", "II"))
        for index, (ours, theirs) in sides.items()
    ]


def write(directory: Path, station: Data) -> Path:
    path = directory / f"{station['station']['name']}.yaml"
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps(station), encoding="utf-8")
    return draft.replace(path)
