"""The model's rules. A scenario names those that it shows, and must fail when any of them is switched off."""

from enum import StrEnum


class Rule(StrEnum):
    SAFE_SIDE = "safe_side"
    ECHO = "echo"
    APPROACH_LOCK = "approach_lock"
    THREE_POINT_CHECK = "three_point_check"
    ROUTE_MESSAGE = "route_message"
    LINK_DIRECTION = "link_direction"
    CROSS_CHECK = "cross_check"
    FAR_ROUTE_FIRST = "far_route_first"
    NEAR_ROUTE_RELEASED_FIRST = "near_route_released_first"
    OVERLAP = "overlap"
    LIGHT_REQUEST = "light_request"
    PLATFORM_DOORS = "platform_doors"
    EMERGENCY_STOPS = "emergency_stops"
    OBSTACLES = "obstacles"
    FLOOD_GATES = "flood_gates"
    POWER_ON_LOCK = "power_on_lock"
    CONSENT_TO_MOVE = "consent_to_move"
    CONSENT_TO_BLOCK = "consent_to_block"
    RADIO_LOSS = "radio_loss"
    RELAY_CHECKS = "relay_checks"


class Refused(Exception):
    """The interlocking does not carry out a command. That is its job, and no error."""


def is_due(now: float, moment: float) -> bool:
    """Sums of steps are not exact."""
    return now >= moment - 1e-6
