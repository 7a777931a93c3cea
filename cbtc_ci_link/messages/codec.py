"""A state, to and from the messages of one packet."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from cbtc_ci_link.messages.device import DeviceCodec, StateError, device_codec
from cbtc_ci_link.messages.layout import Block, Layout, State, Values
from cbtc_ci_link.messages.packet import Message, build_message, read_messages
from cbtc_ci_link.messages.rules import overlap_unfounded
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.text import choices, hex16, quoted

_HEX = re.compile("[0-9a-fA-F]*")


class Encoded(NamedTuple):
    body: bytes
    state: State
    """What the body carries: complete, with the safe side for all that was left out."""


class Illegal(NamedTuple):
    kind: str
    device: str
    fault: str
    only_aspect: bool = False

    def __str__(self) -> str:
        return f"{self.kind}.{self.device} has {self.fault}"


class Decoded(NamedTuple):
    state: State
    """Complete. An illegal device is on its safe side."""
    illegal: Sequence[Illegal]


class Codec:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._blocks = {block.type.kind: block for block in layout.blocks}
        self._kinds = {block.type.code: block.type.kind for block in layout.blocks}
        self._devices = {kind: self._device_codecs(block) for kind, block in self._blocks.items()}
        self._overlaps = {d.name: d.overlap_sections for b in layout.blocks for d in b.devices if d.overlap_sections}
        self.safe = self.encode({})

    def _device_codecs(self, block: Block) -> dict[str, DeviceCodec]:
        ones = self.layout.profile.reserved_ones
        return {d.name: device_codec(block.type, ones, tuple(block.safe_side(d).items())) for d in block.devices}

    def encode(self, given: object) -> Encoded:
        """Raises `StateError`, and nothing else, if `given` is not a state of this layout or a part of one."""
        wanted = _known(given, self._blocks, "kind", "")
        state: dict[str, Any] = {}
        parts = []
        for kind, block in self._blocks.items():
            if block.type.opaque:
                content = _opaque(block, wanted.get(kind, ""))
                state[kind] = content.hex()
            else:
                content = self._write(block, wanted.get(kind, {}), state)
            parts.append(build_message(block.type.code, content))
        return Encoded(b"".join(parts), state)

    def _write(self, block: Block, given: object, state: dict[str, Any]) -> bytes:
        kind, width = block.type.kind, block.type.bits
        codecs = self._devices[kind]
        wanted = _known(given, codecs, "device", f"{kind}: ")
        sent: dict[str, Values] = {}
        state[kind] = sent
        packed = -1
        for index, (name, codec) in enumerate(codecs.items()):
            try:
                bits, values = codec.write(wanted.get(name, {}))
            except StateError as error:
                raise StateError(f"{kind}.{name}: {error}") from None
            if name in self._overlaps and self._unfounded(name, values, state):
                bits, values = codec.write({**values, "overlap": "invalid"})
            sent[name] = values
            packed ^= (bits ^ (1 << width) - 1) << index * width
        size = block.type.content_size(len(codecs)) - 1
        return bytes([len(codecs)]) + (packed & (1 << 8 * size) - 1).to_bytes(size, "little")

    def _unfounded(self, name: str, values: Values, state: State) -> bool:
        # Sections have a lower type than signals, so they are in the state by the time that a signal needs them.
        sections = self.layout.profile.overlap_kind
        return "overlap" in values and overlap_unfounded(values, [state[sections][s] for s in self._overlaps[name]])

    def decode(self, body: bytes) -> Decoded:
        """Raises `Rejection` (length or layout), and nothing else, if the body does not fit this layout."""
        contents = self._contents(read_messages(body))
        state: dict[str, Any] = {}
        illegal: list[Illegal] = []
        for kind, block in self._blocks.items():
            if block.type.opaque:
                state[kind] = contents[kind].hex()
            else:
                state[kind] = dict(self._read(block, contents[kind], state, illegal))
        return Decoded(state, illegal)

    def _read(self, block: Block, content: bytes, state: State, illegal: list[Illegal]) -> Iterator[tuple[str, Values]]:
        kind, width = block.type.kind, block.type.bits
        packed, mask = int.from_bytes(content[1:], "little"), (1 << width) - 1
        for name, codec in self._devices[kind].items():
            values, fault, only_aspect = codec.read(packed & mask)
            packed >>= width
            if name in self._overlaps and self._unfounded(name, values, state):
                values, fault = codec.safe_side, "overlap valid with a section of it not locked"
            if fault:
                illegal.append(Illegal(kind, name, fault, only_aspect))
            yield name, values

    def _contents(self, messages: list[Message]) -> dict[str, bytes]:
        """The content of each configured message, once lengths, types and counts are seen to be right."""
        for code, _, content in messages:
            if code in self._kinds and not (message := self._blocks[self._kinds[code]].type).opaque:
                size = message.content_size(content[0] if content else 0)
                if len(content) != size:
                    raise Rejection(Reason.LENGTH, f"{message.kind} content size", size, len(content))
        contents: dict[str, bytes] = {}
        for code, reserved, content in messages:
            if code not in self._kinds:
                kind = next((t.kind for t in self.layout.profile.types if t.code == code), f"type {hex16(code)}")
                raise Rejection(Reason.LAYOUT, kind, "no such message", "this message")
            kind = self._kinds[code]
            if kind in contents:
                raise Rejection(Reason.LAYOUT, kind, "one message", "the message twice")
            if reserved:
                raise Rejection(Reason.LAYOUT, kind, "reserved bytes 0x0000", f"reserved bytes {hex16(reserved)}")
            _check_count(self._blocks[kind], content)
            contents[kind] = content
        for kind in self._blocks:
            if kind not in contents:
                raise Rejection(Reason.LAYOUT, kind, "this message", "no such message")
        return contents


def _check_count(block: Block, content: bytes) -> None:
    kind = block.type.kind
    if block.type.opaque:
        if len(content) > block.max_bytes:
            raise Rejection(Reason.LAYOUT, kind, f"at most {block.max_bytes} bytes", f"{len(content)} bytes")
    elif content[0] != len(block.devices):
        raise Rejection(Reason.LAYOUT, kind, f"a count of {len(block.devices)}", f"a count of {content[0]}")


def _known(given: object, known: Mapping[str, object], noun: str, where: str) -> Mapping[str, object]:
    if not isinstance(given, dict):
        raise StateError(f"{where}expected an object with a key for each {noun}, not {quoted(given)}")
    if not given.keys() <= known.keys():
        name = next(name for name in given if name not in known)
        raise StateError(f"{where}unknown {noun} {quoted(name)}: {choices(name, known)}")
    return given


def _opaque(block: Block, given: object) -> bytes:
    if not isinstance(given, str) or len(given) % 2 or not _HEX.fullmatch(given):
        raise StateError(f"{block.type.kind}: expected pairs of hex digits such as 'a1b2', not {quoted(given)}")
    if len(given) // 2 > block.max_bytes:
        raise StateError(f"{block.type.kind}: {len(given) // 2} bytes, but max_bytes is {block.max_bytes}")
    return bytes.fromhex(given)
