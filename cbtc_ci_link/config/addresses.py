"""The addresses in a station file."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from ipaddress import IPv4Address
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, WithJsonSchema

from cbtc_ci_link.config.context import Context
from cbtc_ci_link.config.validation import Keys, Model, described
from cbtc_ci_link.link.settings import ANY_PORT, Address, Network, Route
from cbtc_ci_link.rssp.frames import SystemId
from cbtc_ci_link.text import quoted

ANY_CARD = "any"

_HOST = r"([0-9]{1,3}(?:\.[0-9]{1,3}){3})"
_FORM = re.compile(_HOST + ":([0-9]{1,5})")


def _address(text: object, lowest_port: int = 1024) -> Address:
    if not isinstance(text, str) or not (found := _FORM.fullmatch(text)):
        raise ValueError(f"expected an IPv4 address and port such as 127.0.0.1:24001, not {described(text)}")
    if re.search(r"(?<![0-9])0[0-9]", text):
        raise ValueError(f"{quoted(text)} has a leading zero, which is ambiguous: leave it out")
    try:
        host = IPv4Address(found[1])
    except ValueError:
        raise ValueError(f"{quoted(found[1])} is no IPv4 address: each part is 0 to 255") from None
    if host.is_unspecified or host.is_multicast or host.is_reserved:
        raise ValueError(f"{host} is not the address of one host: give the system's own")
    if not lowest_port <= int(found[2]) <= 65535:
        raise ValueError(f"port {found[2]} is out of range: use {lowest_port} to 65535 (6.3.4)")
    return Address(found[1], int(found[2]))


_SCHEMA = {"type": "string", "pattern": f"^{_FORM.pattern}$"}
OneAddress = Annotated[Address, PlainValidator(_address), PlainSerializer(str), WithJsonSchema(_SCHEMA)]


@cache
def _by_system() -> TypeAdapter[dict[SystemId, Address]]:
    return TypeAdapter(dict[SystemId, OneAddress])


def _endpoint(given: object) -> Address | dict[SystemId, Address]:
    return _by_system().validate_python(given) if isinstance(given, dict) else _address(given)


def _plain(endpoint: Any) -> Any:
    return {key: str(value) for key, value in endpoint.items()} if isinstance(endpoint, dict) else str(endpoint)


_EACH = {"type": "object", "properties": dict.fromkeys(SystemId, _SCHEMA), "additionalProperties": False}
Endpoint = Annotated[
    Address | dict[SystemId, Address],
    PlainValidator(_endpoint),
    PlainSerializer(_plain),
    WithJsonSchema({"anyOf": [_SCHEMA, _EACH]}),
]


class Endpoints(Model):
    """One system's addresses: each either host:port, or a host:port for each system at the other end."""

    A: Endpoint = Field(description="the address on network A")
    B: Endpoint | None = Field(default=None, description="the address on network B; leave it out only on a test bench")

    def networks(self) -> dict[Network, Address | dict[SystemId, Address]]:
        return {Network.A: self.A} if self.B is None else {Network.A: self.A, Network.B: self.B}

    def towards(self, network: Network, system: SystemId) -> Address:
        endpoint = self.networks()[network]
        return endpoint[system] if isinstance(endpoint, dict) else endpoint


Side = dict[SystemId, Endpoints]


def _source(text: object) -> Address:
    if isinstance(text, str) and re.fullmatch(_HOST, text):
        return Address(_address(f"{text}:1024").host, ANY_PORT)
    return _address(text, lowest_port=1)


def _sources(given: object) -> Address | dict[SystemId, Address]:
    if isinstance(given, dict):
        return TypeAdapter(dict[SystemId, Annotated[Address, PlainValidator(_source)]]).validate_python(given)
    return _source(given)


_SOURCE_SCHEMA = {"type": "string", "pattern": f"^{_HOST}(:[0-9]{{1,5}})?$"}
Source = Annotated[
    Address | dict[SystemId, Address],
    PlainValidator(_sources),
    PlainSerializer(_plain),
    WithJsonSchema({"anyOf": [_SOURCE_SCHEMA, _EACH | {"properties": dict.fromkeys(SystemId, _SOURCE_SCHEMA)}]}),
]


class Sources(Model):
    """Where one system's frames come from: host:port, or host for any port. What is left out is as in `remote`."""

    A: Source | None = Field(default=None, description="its source on network A")
    B: Source | None = Field(default=None, description="its source on network B")

    def towards(self, network: Network, system: SystemId) -> Address | None:
        source: Address | dict[SystemId, Address] | None = getattr(self, network)
        return source.get(system) if isinstance(source, dict) else source


def routes(
    system: SystemId, local: Side, remote: Side, source: Mapping[SystemId, Sources] | None = None
) -> tuple[Route, ...]:
    found = []
    for far in sorted(remote):
        for network in local[system].networks():
            there = remote[far].towards(network, system)
            given = source[far].towards(network, system) if source and far in source else None
            found.append(Route(far, network, local[system].towards(network, far), there, given or there))
    return tuple(found)


def source_errors(
    context: Context, local: Side, remote: Side, source: Mapping[SystemId, Sources]
) -> Iterator[tuple[Keys, str]]:
    for far, sources in source.items():
        if far not in remote:
            yield (far,), f"remote has no system {far}"
        elif sources.B and not remote[far].B:
            yield (far, "B"), "remote has no network B"
    for route in (route for system in local for route in routes(system, local, remote, source)):
        if route.source != route.remote:
            if (route.local, route.source) in context.pairs:
                message = f"another channel to {route.local} already comes from {route.source}, so neither could be"
                yield (route.system, route.network), f"{message} told apart: give ports, or each its own local address"
            context.pairs.add((route.local, route.source))


def shape_errors(side: Side, other: Side) -> Iterator[tuple[Keys, str]]:
    """Whether `side` has an address for every channel with `other`."""
    for system, endpoints in side.items():
        if endpoints.B is None and any(far.B is not None for far in other.values()):
            yield (system,), "network B is missing here, but the other end has it: add B"
        for network, endpoint in endpoints.networks().items():
            if isinstance(endpoint, dict) and endpoint.keys() != other.keys():
                yield (system, network), f"needs an address for each system at the other end: {' and '.join(other)}"


def clash_errors(context: Context, system: SystemId, found: tuple[Route, ...]) -> Iterator[tuple[Keys, str]]:
    for route in found:
        keys = (route.system, route.network)
        if context.owners.setdefault(route.local, system) is not system:
            yield keys, f"systems I and II would both listen on {route.local}: give each its own address"
        elif route.local == route.remote:
            yield keys, f"{route.remote} is our own address: give the other end's"
        elif (route.local, route.remote) in context.pairs:
            yield keys, f"another channel already joins {route.local} and {route.remote}: change one of the two"
        context.pairs.add((route.local, route.remote))
