"""What can be wrong with a device's values: an illegal device in a packet, or a state that cannot be sent."""

from collections.abc import Collection
from enum import Enum, auto
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.profiles import Field, Rule


class BadCode(NamedTuple):
    """A code that the standard does not have for this field."""

    field: Field
    code: int


Faults = tuple[BadCode | Rule, ...]
"""What makes a device illegal."""


class Illegal(NamedTuple):
    """A received device that has a bad code, or breaks a rule across fields."""

    kind: str
    device: str
    faults: Faults


class EncodeErrorKind(Enum):
    NO_OBJECT = auto()
    UNKNOWN_KEY = auto()
    UNKNOWN_VALUE = auto()
    NO_HEX = auto()
    TOO_LONG = auto()


class EncodeError(Exception):
    """A state cannot be sent. `path` is as much of kind, device and field as leads to what was `given`."""

    def __init__(
        self, kind: EncodeErrorKind, path: tuple[str, ...], given: object, allowed: Collection[str] | int = ()
    ) -> None:
        self.kind = kind
        self.path = path
        self.given = given
        self.allowed = allowed
