"""The model's rules. A scenario names those that it shows, and must fail when any of them is switched off."""

from enum import StrEnum


class Rule(StrEnum):
    SAFE_SIDE = "safe_side"
    APPROACH_LOCK = "approach_lock"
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
    POWER_ON_LOCK = "power_on_lock"
    CONSENT_TO_MOVE = "consent_to_move"
    CONSENT_TO_BLOCK = "consent_to_block"
    RADIO_LOSS = "radio_loss"


class Refused(Exception):
    """The interlocking does not carry out a command. That is its job, and no error."""
