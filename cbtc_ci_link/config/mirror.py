"""A station file for the other end of a link."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import yaml

from cbtc_ci_link.config.addresses import Side, routes
from cbtc_ci_link.config.devices import Direction
from cbtc_ci_link.config.station import Rssp, StationFile, other_system
from cbtc_ci_link.text import hex16, hex32


class _Hex(str):
    """Written without quotes."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)


def _text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    plain = all(character.isascii() or character.isalnum() for character in text)
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=None if plain else '"')


_Dumper.add_representer(str, _text)
_Dumper.add_representer(_Hex, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:int", str(text)))


def mirror(file: StationFile, name: str) -> str:
    """Raises `ValueError` if this daemon could not be that neighbour."""
    neighbour, station = file.neighbours[name], file.station
    if not 250 <= neighbour.period_ms <= 500:
        raise ValueError(f"{name} has period_ms {neighbour.period_ms}, but a station file takes 250 to 500 (6.3.3)")
    far: dict[str, Any] = {
        "name": name,
        "id": _Hex(hex32(neighbour.id)),
        "period_ms": neighbour.period_ms,
        "rssp": _rssp(neighbour.rssp),
    }
    heading = "# The other end of the link, as `cbtc-ci-link mirror` derives it.\n"
    if len(neighbour.remote) == 2:
        ports = _free_ports(file, neighbour.remote)
        far["twin"] = {str(s): {n: f"127.0.0.1:{next(ports)}" for n in "AB"} for s in sorted(neighbour.remote)}
        heading += "# station.twin is made up, since only that station knows it: on two hosts, put in real addresses.\n"
    link = {
        "id": _Hex(hex32(station.id)),
        "profile": neighbour.profile,
        "period_ms": station.period_ms,
        "timeout_ms": neighbour.timeout_ms,
        "data_version": _Hex(hex32(neighbour.data_version)),
        "protocol_version": neighbour.protocol_version,
        "on_illegal": str(neighbour.on_illegal),
        "rssp": _rssp(station.rssp),
        "local": _side(neighbour.remote),
        "remote": _side(neighbour.local),
        "send": _direction(neighbour.receive),
        "receive": _direction(neighbour.send),
    }
    data = {"version": 1, "station": far, "neighbours": {station.name: link}}
    return heading + yaml.dump(
        data, Dumper=_Dumper, allow_unicode=True, sort_keys=False, default_flow_style=None, width=10**6
    )


def _rssp(rssp: Rssp) -> dict[str, Any]:
    pairs = {key: [_Hex(hex32(v)) for v in pair] for key in ("sid", "dataver", "sinit") if (pair := getattr(rssp, key))}
    return {"address": _Hex(hex16(rssp.address)), **pairs}


def _side(side: Side) -> dict[str, Any]:
    return {str(system): endpoints.model_dump(mode="json", exclude_none=True) for system, endpoints in side.items()}


def _direction(direction: Direction) -> dict[str, Any]:
    kinds = direction.model_dump(mode="json", exclude_defaults=True)
    return {
        kind: [entry if len(entry) > 1 else entry["name"] for entry in given] if isinstance(given, list) else given
        for kind, given in kinds.items()
    }


def _free_ports(file: StationFile, remote: Side) -> Iterator[int]:
    """Ports that the file does not use, and that the mirror of another of its neighbours is unlikely to."""
    found = [r for n in file.neighbours.values() for system in n.local for r in routes(system, n.local, n.remote)]
    if twin := file.station.twin:
        found += [route for system in twin for route in routes(system, twin, other_system(twin, system))]
    used = {address.port for route in found for address in (route.local, route.remote)}
    place = [neighbour.remote for neighbour in file.neighbours.values()].index(remote)
    start = max(used) + 1 + 4 * place
    return (port for port in count(start if start < 65000 else 1024 + 4 * place) if port not in used)
