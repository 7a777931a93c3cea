"""A captured packet, and what can be told of it by itself."""

from dataclasses import dataclass
from struct import Struct

from cbtc_ci_link.kernel.rejection import Reason, Rejection
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.kernel.rssp.frames import ROLE_CODES, RSD_TYPES, Frame, Rsd, Sse, parse
from cbtc_ci_link.tools.capture.layers import FRAME_STARTS, Udp
from cbtc_ci_link.tools.capture.pace import Pace

MOST_HELD = 48 * 2**20
"""The weight of packets that any step may hold back."""

_HEAD = Struct("<BBHHI")
_DATA_AT = 20
_ROLES = {code: role for role, code in ROLE_CODES.items()}
_SYSTEMS = {code: system for system, code in RSD_TYPES.items()}


@dataclass(slots=True)
class Packet:
    file: str
    number: int
    time: float
    """By the capture's clock, as Wireshark shows it."""
    steady: float
    """The same with the clock's steps taken out."""
    udp: Udp | None
    """None for other traffic, which only shows that the capture went on."""
    frames: list[Frame]
    rejection: Rejection | None = None
    pace: Pace | None = None

    @property
    def weight(self) -> int:
        """About the bytes that it keeps in memory."""
        return 1000 + (2 * len(self.udp.data) if self.udp else 0)

    @property
    def claim(self) -> Frame | None:
        """The first frame, or what the first bytes say of it. That has no code, and an SSR reads as an SSE."""
        if self.frames:
            return self.frames[0]
        if self.udp is None or len(data := self.udp.data) < _HEAD.size or data[:2] not in FRAME_STARTS:
            return None
        role, kind, source, target, counter = _HEAD.unpack_from(data)
        if kind in _SYSTEMS:
            return Rsd(source, target, counter, _ROLES[role], _SYSTEMS[kind], 0, data[_DATA_AT:])
        return Sse(source, target, counter, 0)

    @property
    def rsds(self) -> list[Rsd]:
        """Those whose counter can be believed: a cut is the capture's doing, not the sender's."""
        frames = [self.claim] if self.udp and self.udp.is_cut else self.frames
        return [frame for frame in frames if isinstance(frame, Rsd)]


def packet_of(file: str, number: int, time: float, udp: Udp | None) -> Packet:
    if udp is None or udp.is_cut:
        return Packet(file, number, time, time, udp, [])
    try:
        return Packet(file, number, time, time, udp, parse(udp.data))
    except Rejection as rejection:
        rejection.__traceback__ = None
        return Packet(file, number, time, time, udp, [], rejection)


def but_for_its_crc(data: bytes, rejection: Rejection) -> Frame | None:
    """The frame that a datagram would be with a right CRC-16. Other traffic all but never has the shape and size."""
    if rejection.reason is not Reason.CRC16:
        return None
    try:
        return parse(data[:-2] + crc16(data[:-2]).to_bytes(2, "little"))[-1]
    except Rejection:
        return None
