"""What the core hands to whatever drives it."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.link.paths import Path
from cbtc_ci_link.messages.layout import State


class LinkState(StrEnum):
    UP = "up"
    SAFE = "safe"


class Update(NamedTuple):
    """One neighbour's state, for the interlocking."""

    neighbour: str
    state: LinkState
    cycle: int
    valid_until: float | None
    """In seconds of the monotonic clock; None when `state` is safe."""
    receive: State
    """Always complete."""


class EventName(StrEnum):
    ROLE_CHANGED = "role_changed"
    PROVIDER_UP = "provider_up"
    LINK_UP = "link_up"
    LINK_SAFE = "link_safe"
    CHANNEL_UP = "channel_up"
    CHANNEL_DOWN = "channel_down"
    ALIGNED = "aligned"
    FAR_MAIN_CHANGED = "far_main_changed"
    REJECTED = "rejected"
    TWIN_UP = "twin_up"
    COUNTER_ADOPTED = "counter_adopted"
    ALARM_RAISED = "alarm_raised"
    ALARM_CLEARED = "alarm_cleared"


class Event(NamedTuple):
    name: EventName
    fields: dict[str, object]


class Sent(NamedTuple):
    """A link's packets carry a new state from this cycle on."""

    neighbour: str
    state: State


@dataclass(slots=True)
class Outputs:
    """The driver empties these lists after each call."""

    datagrams: list[tuple[Path, bytes]] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)
    sent: list[Sent] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def tell(self, name: EventName, **fields: object) -> None:
        self.events.append(Event(name, fields))

    def clear(self) -> None:
        self.datagrams.clear()
        self.updates.clear()
        self.sent.clear()
        self.events.clear()
