"""The messages that the tester sends: the safe side, and the safe side wrongly framed.

A neighbour that lacks a check will read these. It may find a device by the lengths, by the counts or at a fixed offset,
so no byte of a device is ever changed, moved or cut off from its message, and no message is put in another's place.
That is why no illegal code is sent, and no other order of messages.
"""

from dataclasses import replace

from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout
from cbtc_ci_link.kernel.messages.packet import (
    HEADER,
    MAX_DEVICES,
    MAX_PACKET,
    MESSAGE_HEADER,
    build_message,
    read_messages,
)
from cbtc_ci_link.service.config.overrides import permits

_NO_TYPE = 0x7F7F
"""Neither byte is that of a type of either profile."""


class Bodies:
    """A method gives None where the layout has nothing to get wrong in that way."""

    def __init__(self, layout: Layout) -> None:
        self._layout = replace(layout, messages=tuple(map(_permitting_nothing, layout.messages)))
        self.safe = Codec(self._layout).safe.body
        self._messages = [build_message(code, content) for code, _, content in read_messages(self.safe)]
        # Only the last message with devices is misframed, so a reader that loses its place has no device left to read.
        self._last = max((at for at, block in enumerate(layout.messages) if block.devices), default=None)

    def type_missing(self) -> bytes | None:
        return b"".join(self._messages[:-1]) if self._messages else None

    def type_repeated(self) -> bytes | None:
        return self.safe + self._messages[-1] if self._messages else None

    def type_unknown(self) -> bytes:
        return self.safe + build_message(_NO_TYPE, b"\0")

    def too_long(self) -> bytes:
        room = MAX_PACKET - HEADER.size - len(self.safe) - MESSAGE_HEADER.size
        return self.safe + build_message(_NO_TYPE, bytes(max(room + 1, 0)))

    def length_high(self) -> bytes | None:
        return self._added(0, 2, 1)

    def length_low(self) -> bytes | None:
        return self._added(0, 2, -1)

    def reserved_set(self) -> bytes | None:
        return self._added(4, 2, 1)

    def count_low(self) -> bytes | None:
        return self._added(MESSAGE_HEADER.size, 1, -1)

    def device_more(self) -> bytes | None:
        if self._last is None or len((block := self._layout.messages[self._last]).devices) == MAX_DEVICES:
            return None
        blocks = list(self._layout.messages)
        blocks[self._last] = replace(block, devices=(*block.devices, Device("")))
        return Codec(replace(self._layout, messages=tuple(blocks))).safe.body

    def _added(self, offset: int, size: int, amount: int) -> bytes | None:
        if self._last is None:
            return None
        at = sum(map(len, self._messages[: self._last])) + offset
        number = int.from_bytes(self.safe[at : at + size]) + amount
        return self.safe[:at] + number.to_bytes(size) + self.safe[at + size :]


def _permitting_nothing(block: MessageLayout) -> MessageLayout:
    """A station file may have a reason for a safe side that permits something. The tester has none."""
    fields = {field.name: field for field in block.type.fields}
    devices = (
        replace(device, safe={name: value for name, value in device.safe.items() if not permits(fields[name], value)})
        for device in block.devices
    )
    return replace(block, devices=tuple(devices))
