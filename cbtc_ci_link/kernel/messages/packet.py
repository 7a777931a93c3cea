"""The general packet (通用信息包): its header, and the framing of the messages in it.

Each cycle sends one packet. Its header says who sends it to whom, by which versions, and in which cycle (the sequence).
It also has the echo: the last sequence that the sender received, and its own at that moment. The body is the messages,
each with its length and type. All fields are big-endian.
"""

from struct import Struct
from typing import NamedTuple

from cbtc_ci_link.kernel.rejection import Reason, Rejection, Span, Subject

MAX_PACKET = 1000
MAX_DEVICES = 255
MAX_SEQUENCE = 2**31 - 1
_HALF = MAX_SEQUENCE // 2
NO_ECHO = 0xFFFF_FFFF

HEADER = Struct(">HIIIIHIIBH")
MESSAGE_HEADER = Struct(">HHH")


class Header(NamedTuple):
    """Table 1 of both standards, in wire order, without the length that ends it."""

    interface_type: int
    source: int
    target: int
    data_version: int
    sequence: int
    period_ms: int
    peer_sequence: int
    sequence_at_receipt: int
    protocol_version: int

    @property
    def has_no_echo(self) -> bool:
        """Whether the packet says that its sender does not hear us (7.2.3)."""
        return self.peer_sequence == NO_ECHO or self.sequence_at_receipt == NO_ECHO


class Message(NamedTuple):
    """One message of a body, whose content has not been checked."""

    code: int
    reserved: int
    content: bytes


def build_packet(header: Header, body: bytes) -> bytes:
    """Put a header and its length before a body."""
    return HEADER.pack(*header, len(body)) + body


def read_header(packet: bytes) -> Header:
    """Parse a packet's header. Raises `Rejection` if the packet is too short for one."""
    if len(packet) < HEADER.size:
        raise Rejection(Reason.LENGTH, Subject.PACKET_SIZE, Span(HEADER.size, None), len(packet))
    *fields, _length = HEADER.unpack_from(packet)
    return Header(*fields)


def peek_sequence(packet: bytes) -> int:
    """The sequence of a packet that has passed no check yet."""
    return int.from_bytes(packet[14:18])


def read_body(packet: bytes) -> bytes:
    """What follows the header of a packet that `read_header` has passed. Raises `Rejection` for a wrong length."""
    if len(packet) > MAX_PACKET:
        raise Rejection(Reason.LENGTH, Subject.PACKET_SIZE, Span(None, MAX_PACKET), len(packet))
    body = packet[HEADER.size :]
    declared = HEADER.unpack_from(packet)[-1]
    if declared != len(body):
        raise Rejection(Reason.LENGTH, Subject.PACKET_LENGTH, len(body), declared)
    return body


def build_message(code: int, content: bytes) -> bytes:
    """Frame a message's content. Its length counts from its type to its end."""
    return MESSAGE_HEADER.pack(len(content) + 4, code, 0) + content


def read_messages(body: bytes) -> list[Message]:
    """Cut a body into its messages. Raises `Rejection` unless their lengths add up."""
    messages = []
    offset = 0
    while offset < len(body):
        left = len(body) - offset
        if left < MESSAGE_HEADER.size:
            raise Rejection(Reason.LENGTH, Subject.TRAILING_BYTES, 0, left)
        length, code, reserved = MESSAGE_HEADER.unpack_from(body, offset)
        if not 4 <= length <= left - 2:
            raise Rejection(Reason.LENGTH, Subject.MESSAGE_LENGTH, Span(4, left - 2), length)
        messages.append(Message(code, reserved, body[offset + MESSAGE_HEADER.size : offset + 2 + length]))
        offset += 2 + length
    return messages


def sequence_of_cycle(cycle: int) -> int:
    """The sequence of a cycle: 1 to 2^31 - 1 (7.2.2)."""
    return (cycle - 1) % MAX_SEQUENCE + 1


def cycles_between(earlier: int, later: int) -> int:
    """How many cycles lie between two sequences or cycles, across the wrap; negative if `later` is earlier."""
    return (later - earlier + _HALF) % MAX_SEQUENCE - _HALF
