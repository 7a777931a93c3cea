"""The addresses in a station file, and the channels that they make.

Each end gives an address for each of its systems and networks. Where a system uses another address towards each system
of the far end, a mapping by that far system stands in place of the address. `channel_addresses` pairs the two ends.
"""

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
    """Parse `host:port`. Raises `ValueError`."""
    match = _FORM.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise ValueError(_advice(text))
    host_text, port_text = match.groups()
    if re.search(r"(?<![0-9])0[0-9]", match[0]):
        raise ValueError(tr("{text} has a leading zero, which is ambiguous: leave it out", text=quoted(text)))
    try:
        host = IPv4Address(host_text)
    except ValueError:
        raise ValueError(tr("{host} is no IPv4 address: each part is 0 to 255", host=quoted(host_text))) from None
    if host.is_unspecified or host.is_multicast or host.is_reserved:
        raise ValueError(tr("{host} is not the address of one host: give the system's own", host=host))
    if not lowest_port <= int(port_text) <= 65535:
        raise ValueError(tr("port {port} is out of range: use {low} to 65535 (6.3.4)", port=port_text, low=lowest_port))
    return Address(host_text, int(port_text))


def _advice(given: object) -> str:
    """What to write instead of something that is no address."""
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
    """An endpoint as the file writes it."""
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
"""The addresses of one end: `local`, `remote` or `twin`."""


def parse_source(text: object) -> Address:
    """Parse `host:port`, or a host alone for any port. Raises `ValueError`."""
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
    """The twin's part of `station.twin`."""
    return {other: endpoints for other, endpoints in twin.items() if other is not system}


def channel_addresses(
    system: SystemId, local: SystemAddresses, remote: SystemAddresses, source: Mapping[SystemId, Sources] | None = None
) -> tuple[ChannelAddress, ...]:
    """The channels of one of our systems: one to each far system on each network."""
    channels = []
    for far_system in sorted(remote):
        for network in local[system].networks():
            ours = local[system].towards(network, far_system)
            theirs = remote[far_system].towards(network, system)
            sent_from = None
            if source and far_system in source:
                sent_from = source[far_system].towards(network, system)
            channels.append(ChannelAddress(far_system, network, ours, theirs, sent_from or theirs))
    return tuple(channels)
