"""What one system needs to know, as the kernel wants it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TypeVar

from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.kernel.rssp.frames import Identity, SystemId

ANY_PORT = 0
_Found = TypeVar("_Found")


class Network(StrEnum):
    A = "A"
    B = "B"


class OnIllegal(StrEnum):
    SAFE = "safe"
    DISCARD = "discard"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return self.host if self.port == ANY_PORT else f"{self.host}:{self.port}"


class Route(NamedTuple):
    """One way to one system at the other end."""

    system: SystemId
    network: Network
    local: Address
    remote: Address
    source: Address
    """Where its datagrams come from; the port may be `ANY_PORT`."""

    def __str__(self) -> str:
        return f"{self.system}/{self.network}"


BySource = Mapping[tuple[Address, tuple[str, int]], _Found]
"""Something for each route, by its `local` and its `source`."""


def by_source(known: BySource[_Found], local: Address, source: tuple[str, int]) -> _Found | None:
    return known.get((local, source)) or known.get((local, (source[0], ANY_PORT)))


@dataclass(frozen=True, slots=True)
class LinkSettings:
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
    routes: tuple[Route, ...]
    standby_is_silent: bool = False


@dataclass(frozen=True, slots=True)
class SystemSettings:
    name: str
    id: int
    system: SystemId
    rssp: Identity
    period_ms: int
    provider_timeout_ms: int
    links: tuple[LinkSettings, ...]
    twin: tuple[Route, ...] = ()
    """Empty where the station has one system."""
