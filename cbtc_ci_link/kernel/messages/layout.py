"""What one direction of a link carries, and the shape of the state that it stands for.

A profile says which kinds of device can be sent. A layout says which of them this link sends, and names the devices in
their order on the wire. The names never travel, so both ends must have the same layout.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cbtc_ci_link.kernel.messages.packet import HEADER, MESSAGE_HEADER
from cbtc_ci_link.kernel.messages.profiles import MessageType, Profile

Values = Mapping[str, str]
"""One device: field name to value name."""

State = Mapping[str, Any]
"""Kind to device name to `Values`; for the opaque kinds, kind to lower-case hex. Shared, so never changed in place."""

Substituted = Mapping[str, Mapping[str, Sequence[str]]]
"""Kind to device to the fields whose value is ours, and not the code on the wire. It lists no others."""


@dataclass(frozen=True, slots=True)
class Device:
    """One device of a station file."""

    name: str
    unused: frozenset[str] = frozenset()
    safe: Values = field(default_factory=dict)
    """Where the station file overrides the profile's safe side."""
    overlap_sections: tuple[str, ...] = ()
    reason: str | None = field(default=None, compare=False)
    """For the override. It decides nothing here."""


@dataclass(frozen=True, slots=True)
class MessageLayout:
    """One message of a layout: its devices in wire order, or the most opaque bytes that it holds."""

    type: MessageType
    devices: tuple[Device, ...] = ()
    max_bytes: int = 0

    @property
    def max_size(self) -> int:
        content = self.max_bytes if self.type.opaque else self.type.content_size(len(self.devices))
        return MESSAGE_HEADER.size + content

    def safe_side(self, device: Device) -> dict[str, str]:
        """The safe value of each field that the device uses."""
        used = [field for field in self.type.fields if field.name not in device.unused]
        return {field.name: device.safe.get(field.name, field.safe) for field in used}


@dataclass(frozen=True, slots=True)
class Layout:
    """One direction of a link."""

    profile: Profile
    messages: tuple[MessageLayout, ...]
    """In rising order of type."""

    @property
    def max_packet_size(self) -> int:
        return HEADER.size + sum(message.max_size for message in self.messages)
