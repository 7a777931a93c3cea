"""What one direction of a link carries, and the state that it stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cbtc_ci_link.kernel.messages.packet import HEADER, MESSAGE_HEADER
from cbtc_ci_link.kernel.messages.tables import MessageType, Profile

Values = Mapping[str, str]
"""One device: field name to value name."""

State = Mapping[str, Any]
"""Kind to device name to `Values`; for the opaque kinds, kind to lower-case hex. Shared, so never changed in place."""

Substituted = Mapping[str, Mapping[str, Sequence[str]]]
"""Kind to device to the fields whose value is ours, and not the code on the wire. It lists no others."""


@dataclass(frozen=True, slots=True)
class Device:
    name: str
    unused: frozenset[str] = frozenset()
    safe: Values = field(default_factory=dict)
    """Where the station file overrides the profile's safe side."""
    overlap_sections: tuple[str, ...] = ()
    reason: str | None = field(default=None, compare=False)
    """For the override. It decides nothing here."""


@dataclass(frozen=True, slots=True)
class Block:
    """One message of a layout."""

    type: MessageType
    devices: tuple[Device, ...] = ()
    max_bytes: int = 0

    @property
    def max_size(self) -> int:
        content = self.max_bytes if self.type.opaque else self.type.content_size(len(self.devices))
        return MESSAGE_HEADER.size + content

    def safe_side(self, device: Device) -> dict[str, str]:
        return {f.name: device.safe.get(f.name, f.safe) for f in self.type.fields if f.name not in device.unused}


@dataclass(frozen=True, slots=True)
class Layout:
    profile: Profile
    blocks: tuple[Block, ...]
    """In rising order of type."""

    @property
    def max_packet_size(self) -> int:
        return HEADER.size + sum(block.max_size for block in self.blocks)
