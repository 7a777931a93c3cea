"""The model's rules, its refusal of a command, and how it gives its reasons.

The code of each rule asks whether it is switched on, mostly through `Plant.obeys`. A scenario names the rules that it
shows, and must fail when any of them is switched off.
"""

from collections import deque
from enum import StrEnum

from cbtc_ci_link.text.language import tr

TBT3027 = "TB/T 3027"
CTCS2 = "CTCS-2"
CAMET = "T/CAMET 04011.5"
OPENING = "6.1.4.1 a)"
"""The clause of TB/T 3027 that lists what a signal checks."""


class Rule(StrEnum):
    """A rule that `--without` can switch off."""

    SAFE_SIDE = "safe_side"
    """When a link goes safe, the model drops what it last heard over it."""
    ECHO = "echo"
    """A neighbour's value counts only once the echo shows that it was decided with knowledge of our change."""
    APPROACH_LOCK = "approach_lock"
    """A route that a train is approaching is released only after a delay."""
    THREE_POINT_CHECK = "three_point_check"
    """A section is released behind a train only once the train is seen on the next."""
    ROUTE_MESSAGE = "route_message"
    """A route is reported for as long as it is locked, and not only while its signal is open."""
    LINK_DIRECTION = "link_direction"
    """A yard link's section keeps its direction until it is clear."""
    CROSS_CHECK = "cross_check"
    """A route towards the neighbour needs the neighbour's ZCJ picked."""
    FAR_ROUTE_FIRST = "far_route_first"
    """Of a route across the boundary, the far part opens first."""
    NEAR_ROUTE_RELEASED_FIRST = "near_route_released_first"
    """Of a route across the boundary, the near part is released first."""
    OVERLAP = "overlap"
    """A signal clears only when the overlap beyond the route's end is valid."""
    LIGHT_REQUEST = "light_request"
    """A dark signal is lit when the neighbour asks for it."""
    PLATFORM_DOORS = "platform_doors"
    """A platform door that is open, and not bypassed, holds the signal at stop."""
    EMERGENCY_STOPS = "emergency_stops"
    """A pressed emergency stop holds the signal at stop."""
    OBSTACLES = "obstacles"
    """An obstacle holds the signal at stop."""
    FLOOD_GATES = "flood_gates"
    """A flood gate that is closed, or asked to close, bars the route and holds the signal at stop."""
    POWER_ON_LOCK = "power_on_lock"
    """After a restart everything is locked until an operator unlocks it."""
    CONSENT_TO_MOVE = "consent_to_move"
    """A crossover is moved only with the other yard's consent."""
    CONSENT_TO_BLOCK = "consent_to_block"
    """A crossover is blocked only with the other yard's consent."""
    RADIO_LOSS = "radio_loss"
    """A train that loses its radio brakes, and in the end becomes an obstruction."""
    RELAY_CHECKS = "relay_checks"
    """Routes and signals obey the relays of the circuits of annex A."""
    AUXILIARY_CHECKS = "auxiliary_checks"
    """A hump's auxiliary signal goes through the checks of any signal, for as long as it is open."""
    FOULING = "fouling"
    """A signal checks the sections that foul its route."""
    CONTINUATION = "continuation"
    """A home signal holds and checks the continuation of its route."""


class Refused(Exception):
    """The interlocking does not carry out a command. That is its job, and no error."""


def cited(why: str, clause: str, standard: str = TBT3027) -> str:
    """Return a reason with its clause."""
    if clause.startswith("table "):
        clause = tr("table {number}", number=clause.removeprefix("table "))
    return tr("{why} [{standard} {clause}]", why=why, standard=standard, clause=clause)


class SignalLog:
    """Says why one signal closes or stays at stop, once for each new reason."""

    def __init__(self, notes: deque[str], signal: str) -> None:
        self.is_open = False
        self._notes = notes
        self._signal = signal
        self._why: str | None = None

    def note(self, why: str | None) -> None:
        """Take the signal's present state: why it is at stop, or None if it is open."""
        if why and self.is_open:
            self._notes.append(tr("{signal} closes: {why}", signal=self._signal, why=why))
        elif why and why != self._why:
            self._notes.append(tr("{signal} stays at stop: {why}", signal=self._signal, why=why))
        self.is_open = why is None
        self._why = why

    def forget(self) -> None:
        """Give the next reason even if it is the last one again."""
        self._why = None


def is_due(now: float, moment: float) -> bool:
    """Return whether the moment has come. Sums of steps are not exact."""
    return now >= moment - 1e-6
