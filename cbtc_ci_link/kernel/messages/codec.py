"""A state, to and from the messages of one packet."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.block import BlockCodec, Illegal
from cbtc_ci_link.kernel.messages.layout import Block, Layout, State, Substituted
from cbtc_ci_link.kernel.messages.misfit import Flaw, Misfit, with_known_keys
from cbtc_ci_link.kernel.messages.packet import Message, build_message, read_messages
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Span, Subject

_HEX = re.compile("[0-9a-fA-F]*")


class Encoded(NamedTuple):
    body: bytes
    state: State
    """What the body carries: complete, with the safe side for all that was left out."""


class Decoded(NamedTuple):
    state: State
    """Complete. An illegal device is on its safe side."""
    illegal: Sequence[Illegal]
    substituted: Substituted


class Codec:
    def __init__(self, layout: Layout) -> None:
        self._by_kind = {block.type.kind: block for block in layout.blocks}
        self._by_code = {block.type.code: block for block in layout.blocks}
        self._codecs = {b.type.kind: BlockCodec(b, layout.profile) for b in layout.blocks if not b.type.opaque}
        self.safe = self.encode({})

    def encode(self, given: object) -> Encoded:
        """Raises `Misfit`, and nothing else, if `given` is not a state of this layout or a part of one."""
        wanted = with_known_keys(given, self._by_kind, ())
        state: dict[str, Any] = {}
        parts = []
        for kind, block in self._by_kind.items():
            if block.type.opaque:
                content = _opaque(block, wanted.get(kind, ""))
                state[kind] = content.hex()
            else:
                content, state[kind] = self._codecs[kind].write(wanted.get(kind, {}), state)
            parts.append(build_message(block.type.code, content))
        return Encoded(b"".join(parts), state)

    def decode(self, body: bytes) -> Decoded:
        """Raises `Rejection` (length or layout), and nothing else, if the body does not fit this layout."""
        messages = read_messages(body)
        self._check_sizes(messages)
        self._check_types(messages)
        contents = {message.code: _content(self._by_code[message.code], message) for message in messages}
        state: dict[str, Any] = {}
        illegal: list[Illegal] = []
        substituted: dict[str, dict[str, Sequence[str]]] = {}
        for kind, block in self._by_kind.items():
            content = contents[block.type.code]
            if block.type.opaque:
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
            block = self._by_code.get(code)
            if block and not block.type.opaque:
                size = block.type.content_size(content[0] if content else 0)
                if len(content) != size:
                    raise Rejection(Reason.LENGTH, Subject.CONTENT_SIZE, size, len(content), code)

    def _check_types(self, messages: list[Message]) -> None:
        codes = [message.code for message in messages]
        for code in (*codes, *self._by_code):
            count = codes.count(code)
            expected = 1 if code in self._by_code else 0
            if count != expected:
                raise Rejection(Reason.LAYOUT, Subject.MESSAGE_COUNT, expected, count, code)


def _content(block: Block, message: Message) -> bytes:
    code, reserved, content = message
    if reserved:
        raise Rejection(Reason.LAYOUT, Subject.RESERVED_BYTES, 0, reserved, code)
    if block.type.opaque:
        if len(content) > block.max_bytes:
            raise Rejection(Reason.LAYOUT, Subject.OPAQUE_SIZE, Span(None, block.max_bytes), len(content), code)
    elif content[0] != len(block.devices):
        raise Rejection(Reason.LAYOUT, Subject.DEVICE_COUNT, len(block.devices), content[0], code)
    return content


def _opaque(block: Block, given: object) -> bytes:
    if not isinstance(given, str) or len(given) % 2 or not _HEX.fullmatch(given):
        raise Misfit(Flaw.NO_HEX, (block.type.kind,), given)
    content = bytes.fromhex(given)
    if len(content) > block.max_bytes:
        raise Misfit(Flaw.TOO_LONG, (block.type.kind,), len(content), block.max_bytes)
    return content
