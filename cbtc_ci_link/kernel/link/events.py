"""What the kernel returns.

Three events carry values: `Transmit` is a datagram to send, `Update` is a neighbour's state for the interlocking, and
`Sent` is what a link now sends. All the others are observations, from which `service.health` makes alarms and counters.
Nothing that is sent or handed to the interlocking is made from an observation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from cbtc_ci_link.kernel.link.heartbeat import Heartbeat
from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress
from cbtc_ci_link.kernel.messages.errors import Illegal
from cbtc_ci_link.kernel.messages.layout import State, Substituted
from cbtc_ci_link.kernel.messages.packet import Header
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Sse, Ssr


class LinkState(StrEnum):
    """Whether a link has valid data, or gives the safe side."""

    UP = "up"
    SAFE = "safe"


class Agreement(Enum):
    """What is known of the twin's station file, for one link. `twin.TRANSITIONS` has the changes between these."""

    UNCHECKED = auto()
    """Just started: the twin has been neither heard nor missed."""
    AGREED = auto()
    """The files agree, or there is no twin to differ from."""
    CARRIES_ON = auto()
    """They differ, and this system was main when that appeared."""
    SUSPECT = auto()
    """They differ, and it was not."""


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
    """A datagram to send now, on each of these channels."""

    channels: Sequence[ChannelAddress]
    datagram: bytes


class Sent(NamedTuple):
    """A link's packets carry a new state from this cycle on."""

    neighbour: str
    state: State


@dataclass(slots=True)
class Accepted:
    """A main's packet has passed every check."""

    channel: ChannelAddress
    counter: int
    header: Header
    illegal: Sequence[Illegal]
    delay_s: float | None
    """None if the data was not used."""


@dataclass(slots=True)
class Copied:
    """A good frame has come again, usually on the other network."""

    channel: ChannelAddress
    counter: int


@dataclass(slots=True)
class StandbyHeard:
    """A standby's RSD has come."""

    channel: ChannelAddress


@dataclass(slots=True)
class Rejected:
    """A datagram has failed a check."""

    channel: ChannelAddress
    rejection: Rejection
    frame: Rsd | None


@dataclass(slots=True)
class Stray:
    """A datagram has come from an unknown sender."""

    local: Address
    source: Address
    datagram: bytes


@dataclass(slots=True)
class Asked:
    """We have sent an SSE, because of a frame on this channel."""

    channel: ChannelAddress


@dataclass(slots=True)
class WasAsked:
    """The neighbour has sent an SSE."""

    channel: ChannelAddress
    answered: bool


@dataclass(slots=True)
class WasAnswered:
    """An SSR has answered an SSE of ours."""

    channel: ChannelAddress
    sse: Sse
    ssr: Ssr


@dataclass(slots=True)
class Aligned:
    """A frame has confirmed a new alignment."""

    channel: ChannelAddress
    counter: int


@dataclass(slots=True)
class FarMainChanged:
    """We now follow the system of this channel."""

    channel: ChannelAddress


@dataclass(slots=True)
class FarDualMain:
    """Both of the neighbour's systems have claimed main since then; None when one has stood by."""

    channel: ChannelAddress
    since: float | None


@dataclass(slots=True)
class LinkChanged:
    """A link has come up, or gone safe."""

    neighbour: str
    state: LinkState


@dataclass(slots=True)
class AgreementChanged:
    """Something new is known of the twin's station file."""

    neighbour: str
    agreement: Agreement


@dataclass(slots=True)
class CycleBegan:
    """A cycle was due. It was `sent` unless it was too late, and so many were `missed` since the last one."""

    sent: bool
    missed: int


class RoleCause(Enum):
    """Why this system has taken a role."""

    PROVIDER = auto()
    TWIN_IS_MAIN = auto()


@dataclass(slots=True)
class RoleTaken:
    """This system has become main or standby."""

    role: Role
    cause: RoleCause


@dataclass(slots=True)
class SnapshotChanged:
    """There is a valid snapshot again, or none any more."""

    valid: bool


@dataclass(slots=True)
class TwinHeard:
    """A heartbeat has come that is fresh."""

    channel: ChannelAddress
    heartbeat: Heartbeat | None
    """None for a copy, or one that a later one has overtaken."""


@dataclass(slots=True)
class CounterSet:
    """This system has another cycle counter."""

    cycle: int
    shift_s: float | None
    """How much earlier that cycle now begins, if the counter is the twin's; None if it was drawn."""


ChannelEvent = Accepted | Copied | StandbyHeard | Rejected | Asked | WasAsked | WasAnswered | Aligned
LinkEvent = ChannelEvent | FarMainChanged | FarDualMain | LinkChanged | AgreementChanged
Observation = LinkEvent | Stray | CycleBegan | RoleTaken | SnapshotChanged | TwinHeard | CounterSet
Event = Transmit | Update | Sent | Observation
