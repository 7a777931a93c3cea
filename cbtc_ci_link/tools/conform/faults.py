"""The faults that the tester puts into its traffic.

A `FaultInjection` says how our frames are altered, repeated or left out for a while. `Bodies` has the messages for
them: the safe side, and the safe side wrongly framed.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TypeVar

from cbtc_ci_link.kernel.link.settings import Network
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout
from cbtc_ci_link.kernel.messages.packet import (
    HEADER,
    MAX_DEVICES,
    MAX_PACKET,
    MESSAGE_HEADER,
    Header,
    build_message,
    read_messages,
)
from cbtc_ci_link.kernel.rssp.codes import MASK, crc16
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd
from cbtc_ci_link.service.config.overrides import permits

_Part = TypeVar("_Part")


def _unchanged(part: _Part) -> _Part:
    return part


@dataclass(frozen=True)
class FaultInjection:
    """How our traffic departs from that of a sound station.

    Both systems follow it. Otherwise a neighbour that wrongly reads a standby's data would fail every case.
    """

    # Each alters one stage of an RSD. The later stages are made to fit, so a frame has only the one fault.
    header: Callable[[Header], Header] = _unchanged
    body: bytes | None = None
    packet: Callable[[bytes], bytes] = _unchanged
    counter: Callable[[int], int] = _unchanged
    frame: Callable[[Rsd], Rsd] = _unchanged
    datagram: Callable[[bytes], bytes] = _unchanged

    networks: Collection[Network] = tuple(Network)
    standby_sends: bool = True
    standby_role: Role = Role.STANDBY
    copies: int = 1
    frame_of: Callable[[int, Network], int] = lambda cycle, _: cycle
    """Which cycle's frame a network carries in this cycle."""
    answer: Callable[[bytes], bytes] | None = _unchanged
    """Alters our SSRs. With None, no SSE is answered."""


NO_FAULT = FaultInjection()
SILENT = FaultInjection(networks=())


WRONG_BITS = 0x5A5A_5A5A
"""A near id or address may be that of another link, whose layout would give our bytes other values."""


def wrong_crc16(datagram: bytes) -> bytes:
    return datagram[:-1] + bytes([datagram[-1] ^ 1])


def wrong_source_id(header: Header) -> int:
    return header.source ^ WRONG_BITS


def wrong_data_version(header: Header) -> int:
    return (header.data_version + 1) & MASK


def wrong_protocol_version(header: Header) -> int:
    return header.protocol_version % 255 + 1


def patch_frame(datagram: bytes, at: int, new: bytes) -> bytes:
    """A frame with other bytes in one place, and a CRC-16 that fits them."""
    body = datagram[:at] + new + datagram[at + len(new) : -2]
    return body + crc16(body).to_bytes(2, "little")


_UNKNOWN_TYPE = 0x7F7F
"""Neither byte is that of a type of either profile."""
_LENGTH_AT = 0
_RESERVED_AT = 4
"""Offsets in a message's header."""


class Bodies:
    """The bodies of our packets. A method gives None where the layout has nothing to get wrong in that way.

    A neighbour that lacks a check will read these. It may find a device by the lengths, by the counts or at a fixed
    offset, so no byte of a device is ever changed, moved or cut off from its message, and no message is put in
    another's place. That is why no illegal code is sent, and no other order of messages.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = replace(layout, messages=tuple(_permitting_nothing(message) for message in layout.messages))
        self.safe = Codec(self._layout).safe.body
        self._messages = [build_message(code, content) for code, _, content in read_messages(self.safe)]
        # Only the last message with devices is misframed, so a reader that loses its place has no device left to read.
        with_devices = [index for index, message in enumerate(layout.messages) if message.devices]
        self._last = max(with_devices, default=None)

    def type_missing(self) -> bytes | None:
        return b"".join(self._messages[:-1]) if self._messages else None

    def type_repeated(self) -> bytes | None:
        return self.safe + self._messages[-1] if self._messages else None

    def type_unknown(self) -> bytes:
        return self.safe + build_message(_UNKNOWN_TYPE, b"\0")

    def too_long(self) -> bytes:
        room = MAX_PACKET - HEADER.size - len(self.safe) - MESSAGE_HEADER.size
        return self.safe + build_message(_UNKNOWN_TYPE, bytes(max(room + 1, 0)))

    def length_high(self) -> bytes | None:
        return self._with_number_changed(_LENGTH_AT, 2, 1)

    def length_low(self) -> bytes | None:
        return self._with_number_changed(_LENGTH_AT, 2, -1)

    def reserved_set(self) -> bytes | None:
        return self._with_number_changed(_RESERVED_AT, 2, 1)

    def count_low(self) -> bytes | None:
        return self._with_number_changed(MESSAGE_HEADER.size, 1, -1)

    def device_more(self) -> bytes | None:
        if self._last is None:
            return None
        messages = list(self._layout.messages)
        last = messages[self._last]
        if len(last.devices) == MAX_DEVICES:
            return None
        messages[self._last] = replace(last, devices=(*last.devices, Device("")))
        return Codec(replace(self._layout, messages=tuple(messages))).safe.body

    def _with_number_changed(self, offset: int, size: int, amount: int) -> bytes | None:
        """The safe body, with `amount` added to the number at this offset of the last message that has devices."""
        if self._last is None:
            return None
        at = sum(len(message) for message in self._messages[: self._last]) + offset
        number = int.from_bytes(self.safe[at : at + size]) + amount
        return self.safe[:at] + number.to_bytes(size) + self.safe[at + size :]


def _permitting_nothing(message_layout: MessageLayout) -> MessageLayout:
    """Drop each safe side that permits something. A station file may have a reason for one; the tester has none."""
    fields = {field.name: field for field in message_layout.type.fields}
    devices = []
    for device in message_layout.devices:
        safe = {name: value for name, value in device.safe.items() if not permits(fields[name], value)}
        devices.append(replace(device, safe=safe))
    return replace(message_layout, devices=tuple(devices))
