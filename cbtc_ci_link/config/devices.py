"""The `send` and `receive` sections of a station file."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cbtc_ci_link.config.context import known
from cbtc_ci_link.config.validation import Keys, Model, Name, number, refuse
from cbtc_ci_link.health.words import rule_text
from cbtc_ci_link.messages import rules
from cbtc_ci_link.messages.layout import Block, Device, Layout
from cbtc_ci_link.messages.packet import MAX_DEVICES, MAX_PACKET
from cbtc_ci_link.messages.tables import MessageType, Profile
from cbtc_ci_link.text import choices, quoted


class DeviceEntry(Model):
    name: Name = Field(description="the device's name")
    unused: list[str] = Field(default_factory=list, description="fields sent as the default code, and not received")
    safe: dict[str, str] = Field(default_factory=dict, description="another safe side for some fields")
    reason: str | None = Field(default=None, description="why a safe side that permits something is right here")
    overlap_sections: list[Name] = Field(default_factory=list, description="for a signal: the sections of its overlap")

    def device(self) -> Device:
        return Device(self.name, frozenset(self.unused), self.safe, tuple(self.overlap_sections), self.reason)


class Opaque(Model):
    max_bytes: Annotated[int, *number(0, MAX_PACKET)] = Field(description="the most bytes that the message carries")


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
                blocks.append(Block(message, max_bytes=given.max_bytes))
            elif given is not None:
                blocks.append(Block(message, tuple(entry.device() for entry in given)))
        return Layout(profile, tuple(blocks))

    @field_validator("*", mode="before")
    @classmethod
    def _fits_the_profile(cls, given: Any, info: ValidationInfo) -> Any:
        profile = known(info).profile
        if profile and info.field_name not in profile.kinds:
            raise ValueError(f"{profile.name} has no such message: use one of {', '.join(profile.kinds)}")
        if given is None:
            raise ValueError("is empty: list its devices, write [] to send it without any, or leave the key out")
        if isinstance(given, list) and len(given) > MAX_DEVICES:
            raise ValueError(f"{len(given)} devices, but a message holds at most {MAX_DEVICES}")
        return given

    @field_validator("*")
    @classmethod
    def _devices_are_right(cls, given: Any, info: ValidationInfo) -> Any:
        profile = known(info).profile
        if profile and isinstance(given, list):
            refuse(_list_errors(profile, profile.kinds[str(info.field_name)], given, info.data))
        return given

    @model_validator(mode="after")
    def _fits_a_packet(self, info: ValidationInfo) -> Self:
        profile = known(info).profile
        if profile and (size := self.layout(profile).max_packet_size) > MAX_PACKET:
            raise ValueError(f"the packet would be {size} bytes, but the limit is {MAX_PACKET}: send fewer devices")
        return self


def _list_errors(
    profile: Profile, message: MessageType, entries: list[DeviceEntry], earlier: dict[str, Any]
) -> Iterator[tuple[Keys, str]]:
    if message.exact_count not in (None, len(entries)):
        yield (), f"{profile.name} carries exactly {message.exact_count} of these, not {len(entries)}"
    seen = set()
    for index, entry in enumerate(entries):
        if entry.name in seen:
            yield (index,), f"the name {quoted(entry.name)} is repeated: each device of a kind needs its own"
        seen.add(entry.name)
        if entry.unused or entry.safe:
            yield from (((index, *keys), text) for keys, text in _field_errors(message, entry))
        if entry.overlap_sections:
            yield from (((index, "overlap_sections"), t) for t in _overlap_errors(profile, message, entry, earlier))


def _field_errors(message: MessageType, entry: DeviceEntry) -> Iterator[tuple[Keys, str]]:
    fields = {field.name: field for field in message.fields}
    for name in entry.unused:
        if name not in fields:
            yield ("unused",), f"unknown field {quoted(name)}: {choices(name, fields)}"
    for name, value in entry.safe.items():
        if name not in fields:
            yield ("safe", name), f"unknown field: {choices(name, fields)}"
        elif name in entry.unused:
            yield ("safe", name), "the field is unused, so it has no safe side: remove one of the two"
        elif value not in fields[name].codes:
            yield ("safe", name), f"{quoted(value)} is no value of this field: {choices(value, fields[name].codes)}"
        elif (allowed := fields[name].restrictive) and value not in allowed:
            yield ("safe", name), f"a fault would give the permissive {quoted(value)}: use {' or '.join(allowed)}"
    if message.rule and rules.is_broken(message.rule, Block(message).safe_side(entry.device())):
        yield ("safe",), f"the safe side would be illegal: {rule_text(message.rule)}"


def _overlap_errors(
    profile: Profile, message: MessageType, entry: DeviceEntry, earlier: dict[str, Any]
) -> Iterator[str]:
    kind = profile.overlap_kind
    if message.kind != "signals":
        yield "only a signal has an overlap"
    elif kind in earlier:
        sections = {section.name: section for section in earlier[kind] or ()}
        for name in entry.overlap_sections:
            if name not in sections:
                yield f"{quoted(name)} is not among this direction's {kind}: {choices(name, sections)}"
            elif "overlap_lock" in sections[name].unused:
                yield f"{quoted(name)} has overlap_lock unused, so the overlap could never be valid"
