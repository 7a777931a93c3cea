"""The equipment outside the interlocking, and what staff have put on it. A restart changes none of it."""

from enum import IntEnum, auto

from cbtc_ci_link.tools.simulator.plan import Layout
from cbtc_ci_link.tools.simulator.train import Train


class Mark(IntEnum):
    """What can be true of one named device."""

    OCCUPIED = auto()
    ARB = auto()
    SECTION_BLOCKED = auto()
    SWITCH_BLOCKED = auto()
    SWITCH_LOCKED = auto()
    UNDETECTED = auto()
    SIGNAL_BLOCKED = auto()
    LAMP_FAILED = auto()
    DOOR_OPEN = auto()
    DOOR_BYPASSED = auto()
    STOP_PRESSED = auto()
    OBSTRUCTED = auto()
    GATE_CLOSED = auto()
    GATE_REQUESTED = auto()
    RESTRICTED = auto()
    UNCODED = auto()
    HIGH = auto()


class Track:
    def __init__(self, layout: Layout) -> None:
        self.marked: dict[Mark, set[str]] = {mark: set() for mark in Mark}
        self.trains = {name: Train() for name in layout.trains}
        self.positions = dict.fromkeys(layout.switches, "normal")
        self.picked: dict[str, set[str]] = {name: set() for name in layout.circuits}
        """The relays that each circuit reads, and the scenario has picked."""
        self.call_on_lock = False
