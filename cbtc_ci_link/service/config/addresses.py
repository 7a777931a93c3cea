"""The addresses in a station file."""

import re
from collections.abc import Mapping
from functools import cache
from ipaddress import IPv4Address
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, WithJsonSchema

from cbtc_ci_link.kernel.link.settings import ANY_PORT, Address, ChannelAddress, Network
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.config.scalars import described
from cbtc_ci_link.service.config.typos import half_width
from cbtc_ci_link.service.config.validation import Model
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import mark, tr

_HOST = r"([0-9]{1,3}(?:\.[0-9]{1,3}){3})"
_FORM = re.compile(_HOST + ":([0-9]{1,5})")


def parse_address(text: object, lowest_port: int = 1024) -> Address:
    """Raises `ValueError`."""
    if not isinstance(text, str) or not (found := _FORM.fullmatch(text)):
        raise ValueError(_advice(text))
    if re.search(r"(?<![0-9])0[0-9]", text):
        raise ValueError(tr("{text} has a leading zero, which is ambiguous: leave it out", text=quoted(text)))
    try:
        host = IPv4Address(found[1])
    except ValueError:
        raise ValueError(tr("{host} is no IPv4 address: each part is 0 to 255", host=quoted(found[1]))) from None
    if host.is_unspecified or host.is_multicast or host.is_reserved:
        raise ValueError(tr("{host} is not the address of one host: give the system's own", host=host))
    if not lowest_port <= int(found[2]) <= 65535:
        raise ValueError(tr("port {port} is out of range: use {low} to 65535 (6.3.4)", port=found[2], low=lowest_port))
    return Address(found[1], int(found[2]))


def _advice(given: object) -> str:
    meant = "".join(half_width(str(given)[:60]).split()).replace("。", ".").replace(";", ":")
    if meant != given and (_FORM.fullmatch(meant) or re.fullmatch(_HOST, meant)):
        return tr("{text} has a wrong or full-width character: write {meant}", text=quoted(given), meant=meant)
    return tr("expected an IPv4 address and port such as 127.0.0.1:24001, not {given}", given=described(given))


_SCHEMA = {"type": "string", "pattern": f"^{_FORM.pattern}$"}
OneAddress = Annotated[Address, PlainValidator(parse_address), PlainSerializer(str), WithJsonSchema(_SCHEMA)]


@cache
def _by_system() -> TypeAdapter[dict[SystemId, Address]]:
    return TypeAdapter(dict[SystemId, OneAddress])


def _endpoint(given: object) -> Address | dict[SystemId, Address]:
    return _by_system().validate_python(given) if isinstance(given, dict) else parse_address(given)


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

    A: Endpoint = Field(description=mark("the address on network A"))
    B: Endpoint | None = Field(default=None, description="the address on network B; leave it out only on a test bench")

    def networks(self) -> dict[Network, Address | dict[SystemId, Address]]:
        return {Network.A: self.A} if self.B is None else {Network.A: self.A, Network.B: self.B}

    def towards(self, network: Network, system: SystemId) -> Address:
        endpoint = self.networks()[network]
        return endpoint[system] if isinstance(endpoint, dict) else endpoint


SystemAddresses = dict[SystemId, Endpoints]


def parse_source(text: object) -> Address:
    """Raises `ValueError`."""
    if isinstance(text, str) and re.fullmatch(_HOST, text):
        return Address(parse_address(f"{text}:1024").host, ANY_PORT)
    return parse_address(text, lowest_port=1)


def _sources(given: object) -> Address | dict[SystemId, Address]:
    if isinstance(given, dict):
        return TypeAdapter(dict[SystemId, Annotated[Address, PlainValidator(parse_source)]]).validate_python(given)
    return parse_source(given)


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


def other_system(twin: SystemAddresses, system: SystemId) -> SystemAddresses:
    return {other: endpoints for other, endpoints in twin.items() if other is not system}


def channel_addresses(
    system: SystemId, local: SystemAddresses, remote: SystemAddresses, source: Mapping[SystemId, Sources] | None = None
) -> tuple[ChannelAddress, ...]:
    found = []
    for far in sorted(remote):
        for network in local[system].networks():
            there = remote[far].towards(network, system)
            given = source[far].towards(network, system) if source and far in source else None
            found.append(ChannelAddress(far, network, local[system].towards(network, far), there, given or there))
    return tuple(found)
