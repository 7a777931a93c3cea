"""The three RSSP-I frames, to and from bytes.

An RSD carries data. An SSE asks the other end for its timestamp, and an SSR answers that. Each starts with a role, a
type, both addresses and the sender's cycle counter, and ends with a CRC-16 of all before it. All fields are
little-endian. Parsing checks the shape and the CRC-16 alone: the safety code is for `connection` to judge.
"""

from dataclasses import dataclass
from enum import StrEnum
from struct import Struct
from typing import NamedTuple

from cbtc_ci_link.kernel.rejection import Reason, Rejection, Span, Subject
from cbtc_ci_link.kernel.rssp.codes import CHECK_WORD, Lanes, crc16, crc32


class Role(StrEnum):
    """Whether a system is in charge (主系), or ready to take over (备系)."""

    MAIN = "main"
    STANDBY = "standby"


class SystemId(StrEnum):
    """Which of a station's two systems (系) this is."""

    I = "I"  # noqa: E741
    II = "II"


@dataclass(frozen=True, slots=True)
class Identity:
    """One station's RSSP-I constants, shared by both its systems."""

    address: int
    sid: Lanes
    dataver: Lanes


class Rsd(NamedTuple):
    """The frame that carries a packet (实时安全数据)."""

    source: int
    target: int
    counter: int
    role: Role
    system: SystemId
    code: Lanes
    data: bytes

    def signature(self) -> Lanes:
        """What is left of the code without the data's part: SID ^ T(n), if the frame is sound."""
        return self.code ^ crc32(self.data) ^ CHECK_WORD


class Sse(NamedTuple):
    """The frame that asks for an alignment (时序校正请求)."""

    source: int
    target: int
    counter: int
    enquiry: Lanes


class Ssr(NamedTuple):
    """The frame that answers the SSE whose counter was `asked` (时序校正应答)."""

    source: int
    target: int
    counter: int
    asked: int
    answer: Lanes


Frame = Rsd | Sse | Ssr

ROLE_CODES = {Role.MAIN: 0x01, Role.STANDBY: 0x02}
RSD_TYPES = {SystemId.I: 0x80, SystemId.II: 0x81}
SSE_TYPE = 0x90
SSR_TYPE = 0x91
MAX_FRAMES = 8
"""Some stacks put an RSD, an SSE and an SSR in one datagram; none needs more."""

_ROLES = {code: role for role, code in ROLE_CODES.items()}
_SYSTEMS = {code: system for system, code in RSD_TYPES.items()}
_MAIN_CODE = ROLE_CODES[Role.MAIN]
_RSD = Struct("<BBHHIHQ")
_SSE = Struct("<BBHHIQ")
_SSR = Struct("<BBHHIIQB")
_CRC_SIZE = 2
_SMALLEST = _SSE.size + _CRC_SIZE
_CODES_SIZE = 8


def build(frame: Frame) -> bytes:
    """Encode a frame."""
    if isinstance(frame, Rsd):
        source, target, counter, role, system, code, data = frame
        length = len(data) + _CODES_SIZE
        body = _RSD.pack(ROLE_CODES[role], RSD_TYPES[system], source, target, counter, length, code) + data
    elif isinstance(frame, Sse):
        body = _SSE.pack(_MAIN_CODE, SSE_TYPE, *frame)
    else:
        body = _SSR.pack(_MAIN_CODE, SSR_TYPE, *frame, 0x01)
    return body + crc16(body).to_bytes(_CRC_SIZE, "little")


def parse(datagram: bytes) -> list[Frame]:
    """The frames of a datagram. Raises `Rejection` (malformed or crc16), and nothing else, unless all are whole."""
    frames: list[Frame] = []
    rest = datagram
    while rest or not frames:
        if len(frames) == MAX_FRAMES:
            raise Rejection(Reason.MALFORMED, Subject.FRAME_COUNT, Span(None, MAX_FRAMES), MAX_FRAMES + 1)
        frame, size = _first_frame(rest)
        frames.append(frame)
        rest = rest[size:]
    return frames


def _first_frame(data: bytes) -> tuple[Frame, int]:
    """The frame at the start of `data`, and its size."""
    if len(data) < _SMALLEST:
        raise Rejection(Reason.MALFORMED, Subject.FRAME_SIZE, Span(_SMALLEST, None), len(data))
    role, kind, source, target, counter, length, code = _RSD.unpack_from(data)
    if kind in _SYSTEMS and role in _ROLES:
        if length < _CODES_SIZE:
            raise Rejection(Reason.MALFORMED, Subject.RSD_LENGTH, Span(_CODES_SIZE, None), length)
        end = _RSD.size + length - _CODES_SIZE
        size = _checked_size(data, end)
        return Rsd(source, target, counter, _ROLES[role], _SYSTEMS[kind], code, data[_RSD.size : end]), size
    if kind == SSE_TYPE and role in _ROLES:
        size = _checked_size(data, _SSE.size)
        return Sse(*_SSE.unpack_from(data)[2:]), size
    if kind == SSR_TYPE and role == _MAIN_CODE:
        size = _checked_size(data, _SSR.size)
        return Ssr(*_SSR.unpack_from(data)[2:-1]), size
    raise Rejection(Reason.MALFORMED, Subject.FRAME_TYPE, None, role << 8 | kind)


def _checked_size(data: bytes, end: int) -> int:
    """The size of the frame whose CRC-16 stands at `end`."""
    size = end + _CRC_SIZE
    if len(data) < size:
        raise Rejection(Reason.MALFORMED, Subject.FRAME_SIZE, size, len(data))
    computed = crc16(data[:end])
    sent = int.from_bytes(data[end:size], "little")
    if computed != sent:
        raise Rejection(Reason.CRC16, Subject.CRC16, computed, sent)
    return size


def check_addresses(frame: Frame, source: int, target: int) -> None:
    """Raise `Rejection` unless the frame is from `source` to `target`."""
    if frame.source != source:
        raise Rejection(Reason.ADDRESS, Subject.SOURCE_ADDRESS, source, frame.source)
    if frame.target != target:
        raise Rejection(Reason.ADDRESS, Subject.TARGET_ADDRESS, target, frame.target)
