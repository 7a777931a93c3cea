"""The `send` and `receive` parts of a station file, and the layouts that they give.

A packet carries no names: a device is known only by its kind and its position. `Direction` has a key for each kind of
message of either profile. Under it stands a list of devices, each a bare name or a `DeviceEntry`; an opaque kind has
its size limit instead. `Direction.layout` puts the kinds in the profile's order, whatever their order in the file, and
keeps the devices in the file's order. A kind that is left out is neither sent nor accepted.

The models check each value by itself. Whether the devices fit the profile is for `device_checks`.
"""

from typing import Annotated

from pydantic import BeforeValidator, Field

from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout
from cbtc_ci_link.kernel.messages.packet import MAX_PACKET
from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.service.config.scalars import Name, Range
from cbtc_ci_link.service.config.validation import Model
from cbtc_ci_link.text.language import mark

OPAQUE_BYTES = Range(0, MAX_PACKET)
_NONE_UNUSED = frozenset[str]()
"""Shared, since each empty set takes 216 bytes."""


# One device in a list. The models' docstrings would show in the JSON schema, so these have comments.
class DeviceEntry(Model):
    name: Name = Field(description=mark("the device's name"))
    unused: list[str] = Field(default_factory=list, description="fields sent as the default code, and not received")
    safe: dict[str, str] = Field(default_factory=dict, description="another safe side for some fields")
    reason: str | None = Field(default=None, description="why a safe side that permits something is right here")
    overlap_sections: list[Name] = Field(default_factory=list, description="for a signal: the sections of its overlap")

    def device(self) -> Device:
        """The device as the kernel takes it."""
        unused = frozenset(self.unused) or _NONE_UNUSED
        return Device(self.name, unused, self.safe, tuple(self.overlap_sections), self.reason)


# A message whose bytes are passed on as they are.
class Opaque(Model):
    max_bytes: Annotated[int, *OPAQUE_BYTES.annotations()] = Field(
        description=mark("the most bytes that the message carries")
    )


def _as_entry(entry: object) -> object:
    """A bare name is short for an entry with only that name."""
    return entry if isinstance(entry, dict) else {"name": entry}


Devices = list[Annotated[DeviceEntry, BeforeValidator(_as_entry, json_schema_input_type=DeviceEntry | Name)]] | None


class Direction(Model):
    """A kind that is named is sent every cycle, even with no device in it. Devices stand in wire order."""

    switches: Devices = None
    sections: Devices = None
    logical_sections: Devices = None
    signals: Devices = None
    platform_doors: Devices = None
    emergency_stops: Devices = None
    cross_checks: Devices = None
    flood_gates: Devices = None
    power_on_locks: Devices = None
    speed_restrictions: Devices = None
    city_data: Opaque | None = None
    vendor_data: Opaque | None = None
    routes: Devices = None
    overlap_commands: Devices = None
    shunt_signals: Devices = None
    yard_links: Devices = None
    obstacles: Devices = None
    light_requests: Devices = None
    misc: Devices = None

    def layout(self, profile: Profile) -> Layout:
        """The messages of this direction, in the order in which they are sent."""
        messages = []
        for message in profile.types:
            given = getattr(self, message.kind)
            if isinstance(given, Opaque):
                messages.append(MessageLayout(message, max_bytes=given.max_bytes))
            elif given is not None:
                messages.append(MessageLayout(message, tuple(entry.device() for entry in given)))
        return Layout(profile, tuple(messages))
