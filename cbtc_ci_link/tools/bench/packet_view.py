"""A datagram byte by byte, with the name and the meaning of each part.

It shows what is on the wire and judges nothing, so it reads a damaged or misframed packet as far as that goes.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.kernel.messages.packet import HEADER, MESSAGE_HEADER, NO_ECHO
from cbtc_ci_link.kernel.messages.profiles import Field, MessageType
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.kernel.rssp.frames import ROLE_CODES, RSD_TYPES, SSE_TYPE, SSR_TYPE, Role, SystemId
from cbtc_ci_link.text.formats import hex16, hex32
from cbtc_ci_link.text.language import current_language, labelled, mark, tr
from cbtc_ci_link.text.terms import field_term, kind_term, spaced, term

_SIZES_WITHOUT_DATA = {SSE_TYPE: 20, SSR_TYPE: 25}
_CODES_SIZE = 8
_CRC_SIZE = 2
_FRAME_TYPES = {RSD_TYPES[SystemId.I]: mark("RSD, system I"), RSD_TYPES[SystemId.II]: mark("RSD, system II")}


class Part(NamedTuple):
    """Some bytes of a datagram. A part with no bytes is a heading."""

    offset: int
    data: bytes
    name: str
    meaning: str = ""
    is_wrong: bool = False
    message: MessageType | None = None
    """Only for a device."""


def rsd_offset(datagram: bytes) -> int:
    """Where an RSD would begin, since some stacks put an SSE or an SSR before it."""
    offset = 0
    while offset + 1 < len(datagram) and datagram[offset + 1] in _SIZES_WITHOUT_DATA:
        offset += _SIZES_WITHOUT_DATA[datagram[offset + 1]]
    return min(offset, len(datagram))


def packet_parts(datagram: bytes, layout: Layout) -> list[Part]:
    """Every byte of a datagram, in order."""
    reader = _Reader(datagram, layout)
    try:
        reader.read_frame()
    except _CutShort:
        reader.add(len(datagram) - reader.offset, tr("Cut short"), is_wrong=True)
    return reader.parts


class _CutShort(Exception):
    """The datagram ends within a field."""


class _Reader:
    """Goes through one datagram."""

    def __init__(self, datagram: bytes, layout: Layout) -> None:
        self.parts: list[Part] = []
        self.offset = 0
        self._datagram = datagram
        self._types = {message.code: message for message in layout.profile.types}
        self._devices = {message.type.code: message.devices for message in layout.messages}

    def add(self, size: int, name: str, meaning: str = "", is_wrong: bool = False) -> None:
        self.parts.append(Part(self.offset, self._peek(size), name, meaning, is_wrong=is_wrong))
        self.offset += size

    def read_frame(self) -> None:
        start = rsd_offset(self._datagram)
        self._add_rest(start, tr("Other frames"))
        self.add(0, tr("RSSP-I frame, low byte first"))
        self._little(1, tr("Role"), _role)
        self._little(1, tr("Type"), lambda code: tr(_FRAME_TYPES[code]) if code in _FRAME_TYPES else "?")
        self._little(2, tr("Source address"), hex16)
        self._little(2, tr("Destination address"), hex16)
        self._little(4, tr("Counter"), str)
        length = self._little(2, tr("Length of codes and data"), str)
        for lane in (1, 2):
            self._little(4, tr("{name}, lane {lane}", name=tr("Safety code"), lane=lane), hex32)
        self._read_packet(min(self.offset + length - _CODES_SIZE, len(self._datagram) - _CRC_SIZE))
        self.add(0, tr("End of the frame"))
        right = crc16(self._datagram[start : self.offset])
        sent = int.from_bytes(self._peek(_CRC_SIZE), "little")
        meaning = tr("{sent}, but should be {right}", sent=hex16(sent), right=hex16(right))
        self.add(_CRC_SIZE, "CRC-16", hex16(sent) if sent == right else meaning, is_wrong=sent != right)
        self._add_rest(len(self._datagram), tr("Other frames"))

    def _read_packet(self, end: int) -> None:
        if end - self.offset >= HEADER.size:
            self._read_header()
            while end - self.offset >= MESSAGE_HEADER.size:
                self._read_message(end)
        self._add_rest(end, tr("Data"), is_wrong=True)

    def _read_header(self) -> None:
        self.add(0, tr("Packet header, high byte first"))
        self._big(2, tr("Interface type"), hex16)
        self._big(4, tr("Source id"), hex32)
        self._big(4, tr("Destination id"), hex32)
        self._big(4, tr("Data version"), hex32)
        self._big(4, tr("Sequence"), str)
        self._big(2, tr("Period, ms"), str)
        self._big(4, tr("Echoed sequence"), _echo)
        self._big(4, tr("Sequence at its receipt"), _echo)
        self._big(1, tr("Protocol version"), str)
        self._big(2, tr("Length of the messages"), str)

    def _read_message(self, packet_end: int) -> None:
        length, code, _ = MESSAGE_HEADER.unpack_from(self._datagram, self.offset)
        end = min(self.offset + 2 + length, packet_end)
        message = self._types.get(code)
        self.add(0, f"{spaced(kind_term(message))} ({message.clause})" if message else tr("Message"))
        self._big(2, tr("Length of the message"), str)
        self._big(2, tr("Type"), hex16)
        self._big(2, tr("Reserved"), hex16)
        has_devices = message is not None and not message.opaque
        if message and has_devices and self.offset < end:
            self._read_devices(message, end)
        self._add_rest(end, tr("Data"), is_wrong=has_devices or message is None)

    def _read_devices(self, message: MessageType, end: int) -> None:
        """Devices are named only if their count is the station file's. Otherwise the names would be guesses."""
        count = self._peek(1)[0]
        names = [device.name for device in self._devices.get(message.code, ())]
        if count == len(names):
            self.add(1, tr("Devices"), str(count))
        else:
            advice = tr("The station file has {count} of these", count=len(names))
            self.add(1, tr("Devices"), f"{count} · {advice}", is_wrong=True)
            names = [f"#{place}" for place in range(1, count + 1)]
        start = self.offset
        size = (message.bits + 7) // 8
        for index, name in enumerate(names):
            byte, low_bit = divmod(index * message.bits, 8)
            offset = start + byte
            if offset + size > end:
                return
            data = self._datagram[offset : offset + size]
            meaning, is_illegal = _device_meaning(message, data, low_bit, current_language().code)
            self.parts.append(Part(offset, data, name, meaning, is_illegal, message))
            self.offset = offset + size

    def _add_rest(self, end: int, name: str, is_wrong: bool = False) -> None:
        if end > self.offset:
            self.add(end - self.offset, name, is_wrong=is_wrong)

    def _little(self, size: int, name: str, meaning: Callable[[int], str]) -> int:
        number = int.from_bytes(self._peek(size), "little")
        self.add(size, name, meaning(number))
        return number

    def _big(self, size: int, name: str, meaning: Callable[[int], str]) -> None:
        self.add(size, name, meaning(int.from_bytes(self._peek(size))))

    def _peek(self, size: int) -> bytes:
        if self.offset + size > len(self._datagram):
            raise _CutShort
        return self._datagram[self.offset : self.offset + size]


@lru_cache(1024)
def _device_meaning(message: MessageType, data: bytes, low_bit: int, _language: str) -> tuple[str, bool]:
    """A line for each field of the device that begins at this bit of `data`, and whether any code is illegal."""
    bits = int.from_bytes(data, "little") >> low_bit
    lines = []
    is_illegal = False
    for field in message.fields:
        code = bits >> field.shift & field.default_code
        meanings = {known: spaced(term("value", value)) for value, known in field.codes.items()}
        meanings[field.default_code] = tr("default code")
        is_illegal |= code not in meanings
        meaning = meanings.get(code, tr("Illegal code"))
        lines.append(f"{_bits_text(field, code, low_bit)}  {labelled(spaced(field_term(field)), meaning)}")
    return "\n".join(lines), is_illegal


def _bits_text(field: Field, code: int, low_bit: int) -> str:
    """The field's byte and bits as the standards' tables count them, and its code: `1.7-6 = 01b`."""
    lowest = low_bit + field.low_bit
    written = f"0x{code:02X}" if field.width == 8 else f"{code:0{field.width}b}b"
    return f"{field.byte}.{lowest + field.width - 1}-{lowest} = {written}"


def _role(code: int) -> str:
    return next((term("role", role) for role in Role if ROLE_CODES[role] == code), "?")


def _echo(sequence: int) -> str:
    return tr("no echo") if sequence == NO_ECHO else str(sequence)
