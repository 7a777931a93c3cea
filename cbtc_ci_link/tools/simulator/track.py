"""The trains and the equipment outside the interlocking, and what staff have put on it. A restart changes none."""

from enum import IntEnum, auto

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.plan import TrackLayout
from cbtc_ci_link.tools.simulator.rules import Refused

SERVICE_BRAKE_AFTER_S = 3.0
NON_COMMUNICATING_AFTER_S = 12.0
OBSTRUCTION_AFTER_S = 63.0


class Train:
    """A CBTC train and its radio. The times are those that a published study gives for one supplier's system."""

    def __init__(self) -> None:
        self.place: str | None = None
        """Its logical section."""
        self.brake = "none"
        self.status = "communicating"
        self.is_lost = False
        """Its place within its axle-counter section is no longer known."""
        self._lost_at: float | None = None
        self._authorised = False

    def lose_radio(self, now: float) -> None:
        if self._lost_at is None:
            self._lost_at = now

    def regain_radio(self) -> None:
        self._lost_at = None

    def authorise(self) -> None:
        """Let the train go on, by hand while it has no radio. An obstruction does not go by itself."""
        if self._lost_at is not None and not self.is_lost:
            raise Refused(tr("it is not yet an obstruction (the model's own rule)"))
        self._authorised = self.is_lost

    def step(self, now: float) -> None:
        if self._authorised and self._lost_at is None:
            self.is_lost = False
            self._authorised = False
        silent_s = 0.0 if self._lost_at is None else round(now - self._lost_at, 6)
        if silent_s >= OBSTRUCTION_AFTER_S:
            self.is_lost = True
        self.status, self.brake = self._status_and_brake(silent_s)

    def _status_and_brake(self, silent_s: float) -> tuple[str, str]:
        if self.is_lost and self._authorised:
            return "non_communicating", "none"
        if self.is_lost:
            return "obstruction", "emergency"
        if silent_s >= NON_COMMUNICATING_AFTER_S:
            return "non_communicating", "emergency"
        if silent_s >= SERVICE_BRAKE_AFTER_S:
            return "communicating", "service"
        return "communicating", "none"


class DeviceFlag(IntEnum):
    """What can be true of one named device."""

    OCCUPIED = auto()
    ARB = auto()
    SECTION_BLOCKED = auto()
    SWITCH_BLOCKED = auto()
    SWITCH_LOCKED = auto()
    UNDETECTED = auto()
    JAMMED = auto()
    STALLED = auto()
    """A switch has left one position, and not reached the other."""
    SIGNAL_BLOCKED = auto()
    LAMP_FAILED = auto()
    LAMP_RELAY_FAILED = auto()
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
    """The state of one station's equipment and trains."""

    def __init__(self, layout: TrackLayout) -> None:
        self.flagged: dict[DeviceFlag, set[str]] = {flag: set() for flag in DeviceFlag}
        self.trains = {name: Train() for name in layout.trains}
        self.positions = dict.fromkeys(layout.switches, "normal")
        self.picked: dict[str, set[str]] = {name: set() for name in layout.circuits}
        """The relays that each circuit reads, and the scenario has picked."""
        self.call_on_lock = False
