"""What the kernel returns: what to send, what to hand to the interlocking, and what it saw and decided."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from cbtc_ci_link.kernel.link.agreement import Agreement
from cbtc_ci_link.kernel.link.heartbeat import Heartbeat
from cbtc_ci_link.kernel.link.settings import Address, Route
from cbtc_ci_link.kernel.messages.block import Illegal
from cbtc_ci_link.kernel.messages.layout import State, Substituted
from cbtc_ci_link.kernel.messages.packet import Header
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Sse, Ssr


class LinkState(StrEnum):
    UP = "up"
    SAFE = "safe"


class Echo(NamedTuple):
    """The last of our cycles that the neighbour had heard when it sent (7.2.3)."""

    cycle: int
    began: float
    """The earliest that it can have begun on either twin, so its packet had every snapshot written before then."""


class Update(NamedTuple):
    """One neighbour's state, for the interlocking."""

    neighbour: str
    state: LinkState
    cycle: int
    valid_until: float | None
    """None when `state` is safe."""
    receive: State
    """Always complete."""
    echo: Echo | None
    """Of the packet that brought `receive`. None unless that proves that the neighbour has had our snapshot."""
    substituted: Substituted


class Transmit(NamedTuple):
    routes: Sequence[Route]
    datagram: bytes


class Sent(NamedTuple):
    """A link's packets carry a new state from this cycle on."""

    neighbour: str
    state: State


@dataclass(slots=True)
class Accepted:
    route: Route
    counter: int
    header: Header
    illegal: Sequence[Illegal]
    delay_s: float | None
    """None if the data was not used."""


@dataclass(slots=True)
class Copied:
    route: Route
    counter: int


@dataclass(slots=True)
class StandbyHeard:
    route: Route


@dataclass(slots=True)
class Rejected:
    route: Route
    rejection: Rejection
    frame: Rsd | None


@dataclass(slots=True)
class Stray:
    """From an unknown sender."""

    local: Address
    source: Address
    datagram: bytes


@dataclass(slots=True)
class Asked:
    """We sent an SSE, because of a frame on this route."""

    route: Route


@dataclass(slots=True)
class WasAsked:
    route: Route
    answered: bool


@dataclass(slots=True)
class WasAnswered:
    route: Route
    sse: Sse
    ssr: Ssr


@dataclass(slots=True)
class Aligned:
    route: Route
    counter: int


@dataclass(slots=True)
class FarMainChanged:
    route: Route


@dataclass(slots=True)
class FarMainsOverlap:
    """Both of the neighbour's systems have claimed main since then; None when one has stood by."""

    route: Route
    since: float | None


@dataclass(slots=True)
class LinkChanged:
    neighbour: str
    state: LinkState


@dataclass(slots=True)
class AgreementChanged:
    neighbour: str
    agreement: Agreement


@dataclass(slots=True)
class CycleBegan:
    sent: bool
    missed: int


class RoleCause(Enum):
    PROVIDER = auto()
    TWIN_IS_MAIN = auto()


@dataclass(slots=True)
class RoleTaken:
    role: Role
    cause: RoleCause


@dataclass(slots=True)
class SnapshotChanged:
    valid: bool


@dataclass(slots=True)
class TwinHeard:
    route: Route
    heartbeat: Heartbeat | None
    """None for a copy, or one that a later one has overtaken."""


@dataclass(slots=True)
class CounterSet:
    cycle: int
    shift_s: float | None
    """How much earlier that cycle now begins, if the counter is the twin's; None if it was drawn."""


ChannelEvent = Accepted | Copied | StandbyHeard | Rejected | Asked | WasAsked | WasAnswered | Aligned
LinkEvent = ChannelEvent | FarMainChanged | FarMainsOverlap | LinkChanged | AgreementChanged
Observation = LinkEvent | Stray | CycleBegan | RoleTaken | SnapshotChanged | TwinHeard | CounterSet
"""Nothing that is sent or handed on is made from these."""
Event = Transmit | Update | Sent | Observation
