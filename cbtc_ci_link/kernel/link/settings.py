"""The settings of one system, as the kernel takes them. `service.config.resolve` makes them from a station file.

They never change: a reload brings new ones, and a link whose settings are equal runs on.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TypeVar

from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.kernel.rssp.frames import Identity, SystemId

ANY_PORT = 0
_Found = TypeVar("_Found")


class Network(StrEnum):
    """One of the two networks (A网, B网)."""

    A = "A"
    B = "B"


class OnIllegal(StrEnum):
    """What an illegal device costs: its own values, or the whole packet."""

    SAFE = "safe"
    DISCARD = "discard"


class Address(NamedTuple):
    """A host and a UDP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return self.host if self.port == ANY_PORT else f"{self.host}:{self.port}"


class ChannelAddress(NamedTuple):
    """The addresses of one channel (通道): one way to one system at the other end."""

    system: SystemId
    network: Network
    local: Address
    remote: Address
    source: Address
    """Where its datagrams come from; the port may be `ANY_PORT`."""

    def __str__(self) -> str:
        return f"{self.system}/{self.network}"


BySource = Mapping[tuple[Address, tuple[str, int]], _Found]
"""Something for each channel, by its `local` and its `source`."""


def by_source(known: BySource[_Found], local: Address, source: tuple[str, int]) -> _Found | None:
    """Look a datagram's channel up. One that names the port comes before one that takes any."""
    return known.get((local, source)) or known.get((local, (source[0], ANY_PORT)))


@dataclass(frozen=True, slots=True)
class LinkSettings:
    """One neighbour. `id`, `rssp` and `period_ms` are the neighbour's own."""

    name: str
    id: int
    rssp: Identity
    period_ms: int
    timeout_ms: int
    data_version: int
    protocol_version: int
    on_illegal: OnIllegal
    send: Layout
    receive: Layout
    channels: tuple[ChannelAddress, ...]
    standby_is_silent: bool = False


@dataclass(frozen=True, slots=True)
class SystemSettings:
    """One system of a station, with all its links."""

    name: str
    id: int
    system: SystemId
    rssp: Identity
    period_ms: int
    provider_timeout_ms: int
    links: tuple[LinkSettings, ...]
    twin: tuple[ChannelAddress, ...] = ()
    """Empty where the station has one system."""
