"""The model's rules, and its refusal of a command.

The code of each rule asks whether it is switched on, mostly through `Plant.obeys`. A scenario names the rules that it
shows, and must fail when any of them is switched off.
"""

from enum import StrEnum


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


class Refused(Exception):
    """The interlocking does not carry out a command. That is its job, and no error."""


def is_due(now: float, moment: float) -> bool:
    """Return whether the moment has come. Sums of steps are not exact."""
    return now >= moment - 1e-6
