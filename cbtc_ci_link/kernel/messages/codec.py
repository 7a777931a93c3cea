"""A state, to and from the messages of one packet.

There are three levels. `Codec` does a whole body, `MessageCodec` the devices of one message, and `DeviceCodec` one
device. A message's content is a count byte and then the devices, in the station file's order. Taken as one
little-endian number, the first device has the lowest bits, and what is left of the last byte is ones.

Both directions start from the safe side. Writing puts in the fields that are given. Reading takes a field only if its
code is one of the standard's. One illegal code, or a broken rule across fields, puts the whole device on its safe side.
A field that is not in use is absent from the values, and breaks no rule.

One rule reaches across devices: a signal's overlap is valid only while its sections are locked for it. Sections have a
lower message type than signals, so they are in the `earlier` state by the time that a signal needs them.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.errors import BadCode, EncodeError, EncodeErrorKind, Faults, Illegal
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout, State, Substituted, Values
from cbtc_ci_link.kernel.messages.packet import Message, build_message, read_messages
from cbtc_ci_link.kernel.messages.profiles import MessageType, Profile, Rule
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Span, Subject

_CACHE_SIZE = 1024
_HEX = re.compile("[0-9a-fA-F]*")


def is_broken(rule: Rule | None, values: Values) -> bool:
    """Whether a device's values break its kind's rule across fields."""
    if rule is Rule.DARK_IS_RED_YELLOW_OR_GREEN:
        return values.get("lamp") == "dark" and values.get("aspect") in ("failed", "red_yellow")
    if rule is None:
        return False
    return values.get("fault_lock") == "locked" and values.get("route_lock") == "unlocked"


def made_consistent(rule: Rule | None, values: Values, safe_side: Values) -> Values:
    """The values that keep the rule and permit no more than these."""
    if not is_broken(rule, values):
        return values
    if rule is Rule.DARK_IS_RED_YELLOW_OR_GREEN:
        return safe_side
    return {**values, "route_lock": "locked"}


def overlap_lacks_sections(signal: Values, sections: Iterable[Values]) -> bool:
    """Whether a signal's overlap is valid while one of its sections is not locked for it."""
    return signal.get("overlap") == "valid" and any(s.get("overlap_lock") != "locked" for s in sections)


class Written(NamedTuple):
    """One device, encoded."""

    bits: int
    values: Values
    """What the bits really carry, which a rule across fields may have made more restrictive than what was given."""


class Reading(NamedTuple):
    """One device, decoded."""

    values: Values
    faults: Faults
    substituted: tuple[str, ...]
    """The fields whose value is ours, and not the code on the wire."""


class DeviceCodec:
    """Encodes and decodes each device of one type, unused fields and safe side. Its results are shared."""

    def __init__(self, message: MessageType, reserved_ones: bool, safe_side: Values) -> None:
        self._safe_side = safe_side
        self._rule = message.rule
        self._fields = {field.name: field for field in message.fields}
        self._used = [field for field in message.fields if field.name in safe_side]
        all_bits = (1 << message.bits) - 1
        field_bits = sum(field.default_code << field.shift for field in message.fields)
        used_bits = sum(field.default_code << field.shift for field in self._used)
        # An unused field is sent as its default code, which is all ones.
        self._blank = (all_bits if reserved_ones else field_bits) & ~used_bits
        # A packet has hundreds of devices, but they take few different values.
        self.read = lru_cache(_CACHE_SIZE)(self._read)
        self._cached_write = lru_cache(_CACHE_SIZE)(self._write)

    def write(self, given: object) -> Written:
        """Encode some fields' values, with the safe side for the rest. Raises `EncodeError`."""
        wanted = with_known_keys(given, self._fields, ())
        for name, value in wanted.items():
            codes = self._fields[name].codes
            if not isinstance(value, str) or value not in codes:
                raise EncodeError(EncodeErrorKind.UNKNOWN_VALUE, (name,), value, codes)
        return self._cached_write(tuple(wanted.items()))

    def illegal(self, faults: Faults) -> Reading:
        """What a device with these faults reads as."""
        values = dict(self._safe_side)
        for fault in faults:
            if isinstance(fault, BadCode) and fault.field.name == "aspect":
                values["aspect"] = "failed"  # 7.4.3.3, whatever safe side the station file chose
        return Reading(values, faults, tuple(values))

    def _write(self, items: tuple[tuple[str, str], ...]) -> Written:
        wanted = dict(items)
        chosen = {name: wanted.get(name, safe) for name, safe in self._safe_side.items()}
        values = made_consistent(self._rule, chosen, self._safe_side)
        bits = self._blank
        for field in self._used:
            bits |= field.codes[values[field.name]] << field.shift
        return Written(bits, values)

    def _read(self, bits: int) -> Reading:
        on_wire: dict[str, str] = {}
        faults: list[BadCode | Rule] = []
        for field in self._used:
            code = bits >> field.shift & field.default_code
            values_by_code = {known: value for value, known in field.codes.items()}
            if code in values_by_code:
                on_wire[field.name] = values_by_code[code]
            elif code != field.default_code:
                faults.append(BadCode(field, code))
        values = {**self._safe_side, **on_wire}
        if self._rule and is_broken(self._rule, on_wire):
            if self._rule is Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK:
                values["route_lock"] = "locked"
            else:
                faults.append(self._rule)
        if faults:
            return self.illegal(tuple(faults))
        substituted = tuple(name for name, value in values.items() if on_wire.get(name) != value)
        return Reading(values, (), substituted)


@lru_cache(_CACHE_SIZE)
def device_codec(message: MessageType, reserved_ones: bool, safe_side: tuple[tuple[str, str], ...]) -> DeviceCodec:
    """The codec that all such devices share."""
    return DeviceCodec(message, reserved_ones, dict(safe_side))


def with_known_keys(given: object, known: Mapping[str, object], path: tuple[str, ...]) -> Mapping[str, Any]:
    """`given`, if it is an object with no key outside `known`. Raises `EncodeError`."""
    if not isinstance(given, dict):
        raise EncodeError(EncodeErrorKind.NO_OBJECT, path, given)
    if not given.keys() <= known.keys():
        raise EncodeError(EncodeErrorKind.UNKNOWN_KEY, path, next(key for key in given if key not in known), known)
    return given


class MessageCodec:
    """Encodes and decodes the devices of one message."""

    def __init__(self, layout: MessageLayout, profile: Profile) -> None:
        self._type = layout.type
        self._devices = layout.devices
        self._section_kind = profile.overlap_kind
        self._codecs = {
            device.name: device_codec(layout.type, profile.reserved_ones, tuple(layout.safe_side(device).items()))
            for device in layout.devices
        }

    def write(self, given: object, earlier: State) -> tuple[bytes, Mapping[str, Values]]:
        """The content, and the values that it really carries. Raises `EncodeError`."""
        wanted = with_known_keys(given, self._codecs, (self._type.kind,))
        state = {}
        number = shift = 0
        for device in self._devices:
            codec = self._codecs[device.name]
            try:
                written = codec.write(wanted.get(device.name, {}))
            except EncodeError as error:
                path = (self._type.kind, device.name, *error.path)
                raise EncodeError(error.kind, path, error.given, error.allowed) from None
            if device.overlap_sections and self._lacks_its_sections(device, written.values, earlier):
                written = codec.write({**written.values, "overlap": "invalid"})
            state[device.name] = written.values
            number |= written.bits << shift
            shift += self._type.bits
        size = self._type.content_size(len(self._devices)) - 1
        padding = (1 << 8 * size) - (1 << shift)
        return bytes([len(self._devices)]) + (number | padding).to_bytes(size, "little"), state

    def read(self, content: bytes, earlier: State) -> dict[str, Reading]:
        """Each device of a content whose count and size are right."""
        readings = {}
        number = int.from_bytes(content[1:], "little")
        mask = (1 << self._type.bits) - 1
        for device in self._devices:
            codec = self._codecs[device.name]
            reading = codec.read(number & mask)
            if device.overlap_sections and self._lacks_its_sections(device, reading.values, earlier):
                reading = codec.illegal((Rule.OVERLAP_NEEDS_ITS_SECTIONS,))
            readings[device.name] = reading
            number >>= self._type.bits
        return readings

    def _lacks_its_sections(self, signal: Device, values: Values, earlier: State) -> bool:
        sections = [earlier[self._section_kind][name] for name in signal.overlap_sections]
        return overlap_lacks_sections(values, sections)


class Encoded(NamedTuple):
    """The body of a packet to send."""

    body: bytes
    state: State
    """What the body carries: complete, with the safe side for all that was left out."""


class Decoded(NamedTuple):
    """What the body of a received packet says."""

    state: State
    """Complete. An illegal device is on its safe side."""
    illegal: Sequence[Illegal]
    substituted: Substituted


class Codec:
    """Encodes and decodes the bodies of one direction of a link."""

    def __init__(self, direction: Layout) -> None:
        self._by_kind = {layout.type.kind: layout for layout in direction.messages}
        self._by_code = {layout.type.code: layout for layout in direction.messages}
        self._codecs = {
            kind: MessageCodec(layout, direction.profile)
            for kind, layout in self._by_kind.items()
            if not layout.type.opaque
        }
        self.safe = self.encode({})

    def encode(self, given: object) -> Encoded:
        """Encode a state, with the safe side for all that it leaves out. Raises `EncodeError`, and nothing else."""
        wanted = with_known_keys(given, self._by_kind, ())
        state: dict[str, Any] = {}
        parts = []
        for kind, layout in self._by_kind.items():
            if layout.type.opaque:
                content = _opaque(layout, wanted.get(kind, ""))
                state[kind] = content.hex()
            else:
                content, state[kind] = self._codecs[kind].write(wanted.get(kind, {}), state)
            parts.append(build_message(layout.type.code, content))
        return Encoded(b"".join(parts), state)

    def decode(self, body: bytes) -> Decoded:
        """Decode a body. Raises `Rejection` (length or layout), and nothing else, if it does not fit the layout."""
        messages = read_messages(body)
        self._check_sizes(messages)
        self._check_types(messages)
        contents = {message.code: _content(self._by_code[message.code], message) for message in messages}
        state: dict[str, Any] = {}
        illegal: list[Illegal] = []
        substituted: dict[str, dict[str, Sequence[str]]] = {}
        for kind, layout in self._by_kind.items():
            content = contents[layout.type.code]
            if layout.type.opaque:
                state[kind] = content.hex()
                continue
            state[kind] = {}
            for name, reading in self._codecs[kind].read(content, state).items():
                state[kind][name] = reading.values
                if reading.faults:
                    illegal.append(Illegal(kind, name, reading.faults))
                if reading.substituted:
                    substituted.setdefault(kind, {})[name] = reading.substituted
        return Decoded(state, illegal, substituted)

    def _check_sizes(self, messages: list[Message]) -> None:
        for code, _, content in messages:
            layout = self._by_code.get(code)
            if layout and not layout.type.opaque:
                size = layout.type.content_size(content[0] if content else 0)
                if len(content) != size:
                    raise Rejection(Reason.LENGTH, Subject.CONTENT_SIZE, size, len(content), code)

    def _check_types(self, messages: list[Message]) -> None:
        codes = [message.code for message in messages]
        for code in (*codes, *self._by_code):
            count = codes.count(code)
            expected = 1 if code in self._by_code else 0
            if count != expected:
                raise Rejection(Reason.LAYOUT, Subject.MESSAGE_COUNT, expected, count, code)


def _content(layout: MessageLayout, message: Message) -> bytes:
    """A received message's content, if its count or size is the layout's. Raises `Rejection`."""
    code, reserved, content = message
    if reserved:
        raise Rejection(Reason.LAYOUT, Subject.RESERVED_BYTES, 0, reserved, code)
    if layout.type.opaque:
        if len(content) > layout.max_bytes:
            raise Rejection(Reason.LAYOUT, Subject.OPAQUE_SIZE, Span(None, layout.max_bytes), len(content), code)
    elif content[0] != len(layout.devices):
        raise Rejection(Reason.LAYOUT, Subject.DEVICE_COUNT, len(layout.devices), content[0], code)
    return content


def _opaque(layout: MessageLayout, given: object) -> bytes:
    """The bytes that a snapshot gives as hex digits. Raises `EncodeError`."""
    if not isinstance(given, str) or len(given) % 2 or not _HEX.fullmatch(given):
        raise EncodeError(EncodeErrorKind.NO_HEX, (layout.type.kind,), given)
    content = bytes.fromhex(given)
    if len(content) > layout.max_bytes:
        raise EncodeError(EncodeErrorKind.TOO_LONG, (layout.type.kind,), len(content), layout.max_bytes)
    return content
