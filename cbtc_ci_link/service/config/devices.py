"""The `send` and `receive` sections of a station file."""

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


class DeviceEntry(Model):
    name: Name = Field(description=mark("the device's name"))
    unused: list[str] = Field(default_factory=list, description="fields sent as the default code, and not received")
    safe: dict[str, str] = Field(default_factory=dict, description="another safe side for some fields")
    reason: str | None = Field(default=None, description="why a safe side that permits something is right here")
    overlap_sections: list[Name] = Field(default_factory=list, description="for a signal: the sections of its overlap")

    def device(self) -> Device:
        unused = frozenset(self.unused) or _NONE_UNUSED
        return Device(self.name, unused, self.safe, tuple(self.overlap_sections), self.reason)


class Opaque(Model):
    max_bytes: Annotated[int, *OPAQUE_BYTES.annotations()] = Field(
        description=mark("the most bytes that the message carries")
    )


def _by_name(entry: object) -> object:
    return entry if isinstance(entry, dict) else {"name": entry}


Devices = list[Annotated[DeviceEntry, BeforeValidator(_by_name, json_schema_input_type=DeviceEntry | Name)]] | None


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
        blocks = []
        for message in profile.types:
            given = getattr(self, message.kind)
            if isinstance(given, Opaque):
                blocks.append(MessageLayout(message, max_bytes=given.max_bytes))
            elif given is not None:
                blocks.append(MessageLayout(message, tuple(entry.device() for entry in given)))
        return Layout(profile, tuple(blocks))
