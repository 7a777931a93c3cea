"""What the kernel returns: what to send, what to hand to the interlocking, and what it saw and decided."""

from collections.abc import Sequence
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from cbtc_ci_link.link.agreement import Agreement
from cbtc_ci_link.link.heartbeat import Heartbeat
from cbtc_ci_link.link.settings import Address, Route
from cbtc_ci_link.messages.block import Illegal
from cbtc_ci_link.messages.layout import State
from cbtc_ci_link.messages.packet import Header
from cbtc_ci_link.rejection import Rejection
from cbtc_ci_link.rssp.frames import Role, Rsd, Sse, Ssr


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
    echo: Echo | None = None
    """Of the packet that brought `receive`; None when safe, and if the neighbour could not use what it echoes."""


class Transmit(NamedTuple):
    routes: Sequence[Route]
    datagram: bytes


class Sent(NamedTuple):
    """A link's packets carry a new state from this cycle on."""

    neighbour: str
    state: State


class Accepted(NamedTuple):
    route: Route
    counter: int
    header: Header
    illegal: Sequence[Illegal]
    delay_s: float | None
    """None if the data was not used."""


class Copied(NamedTuple):
    route: Route
    counter: int


class StandbyHeard(NamedTuple):
    route: Route


class Rejected(NamedTuple):
    route: Route
    rejection: Rejection
    frame: Rsd | None


class Stray(NamedTuple):
    """From an unknown sender."""

    local: Address
    source: Address
    datagram: bytes


class Asked(NamedTuple):
    """We sent an SSE, because of a frame on this route."""

    route: Route


class WasAsked(NamedTuple):
    route: Route
    answered: bool


class WasAnswered(NamedTuple):
    route: Route
    sse: Sse
    ssr: Ssr


class Aligned(NamedTuple):
    route: Route
    counter: int


class FarMainChanged(NamedTuple):
    route: Route


class FarMainsOverlap(NamedTuple):
    """Both of the neighbour's systems have claimed main since then; None when one has stood by."""

    route: Route
    since: float | None


class LinkChanged(NamedTuple):
    neighbour: str
    state: LinkState


class AgreementChanged(NamedTuple):
    neighbour: str
    agreement: Agreement


class CycleBegan(NamedTuple):
    sent: bool
    missed: int


class RoleCause(Enum):
    PROVIDER = auto()
    TWIN_IS_MAIN = auto()


class RoleTaken(NamedTuple):
    role: Role
    cause: RoleCause


class SnapshotChanged(NamedTuple):
    valid: bool


class TwinHeard(NamedTuple):
    route: Route
    heartbeat: Heartbeat | None
    """None for a copy, or one that a later one has overtaken."""


class CounterSet(NamedTuple):
    cycle: int
    shift_s: float | None
    """How much earlier that cycle now begins, if the counter is the twin's; None if it was drawn."""


ChannelEvent = Accepted | Copied | StandbyHeard | Rejected | Asked | WasAsked | WasAnswered | Aligned
LinkEvent = ChannelEvent | FarMainChanged | FarMainsOverlap | LinkChanged | AgreementChanged
Observation = LinkEvent | Stray | CycleBegan | RoleTaken | SnapshotChanged | TwinHeard | CounterSet
"""Nothing that is sent or handed on is made from these."""
Event = Transmit | Update | Sent | Observation
