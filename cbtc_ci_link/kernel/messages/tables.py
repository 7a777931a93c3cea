"""The shape of a profile's tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    chinese: str
    byte: int
    """Within the device, counted from 1 as the standards do."""
    low_bit: int
    width: int
    codes: Mapping[str, int]
    safe: str
    restrictive: tuple[str, ...] = ()
    """Where the standards fix the safe side: the only values that a station file may choose for it."""

    @property
    def default_code(self) -> int:
        """All ones: the field is not in use."""
        return (1 << self.width) - 1

    @property
    def shift(self) -> int:
        """The field's place when a device's bytes are read as one little-endian number."""
        return 8 * (self.byte - 1) + self.low_bit


class Rule(Enum):
    """A rule across fields."""

    FAULT_LOCK_NEEDS_ROUTE_LOCK = auto()
    """CTCS-2 7.4.2.5: without it the section is illegal."""
    FAULT_LOCK_IMPLIES_ROUTE_LOCK = auto()
    """CAMET table 5 does not demand it of a sender, so a receiver reads the route lock as set."""
    DARK_IS_RED_YELLOW_OR_GREEN = auto()
    """CAMET table 7."""
    OVERLAP_NEEDS_ITS_SECTIONS = auto()
    """CTCS-2 7.4.3.4 and CAMET table 7."""


@dataclass(frozen=True, eq=False)
class MessageType:
    code: int
    kind: str
    chinese: str
    clause: str
    bits: int = 0
    """Of each device; 0 where the content is opaque bytes."""
    fields: tuple[Field, ...] = ()
    rule: Rule | None = None
    exact_count: int | None = None

    @property
    def opaque(self) -> bool:
        return not self.fields

    def content_size(self, count: int) -> int:
        """The count byte and that many devices."""
        return 1 + (count * self.bits + 7) // 8


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    interface_type: int
    types: tuple[MessageType, ...]
    reserved_ones: bool
    overlap_kind: str
    """The kind of device that a signal's overlap is made of."""
    default_timeout_ms: int
    tolerates_illegal: bool
    """Whether an illegal device may be put on its safe side, where otherwise the packet is rejected."""

    @property
    def kinds(self) -> dict[str, MessageType]:
        return {message.kind: message for message in self.types}
