"""The packets of one capture file, each with what can be told of it by itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedReader
from math import inf
from struct import Struct

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rejection import Reason, Rejection
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.kernel.rssp.frames import ROLE_CODES, RSD_TYPES, Frame, Rsd, Sse, parse
from cbtc_ci_link.tools.capture.counters import CounterRate
from cbtc_ci_link.tools.capture.layers import FRAME_STARTS, Reassembler, UdpDatagram, unwrap
from cbtc_ci_link.tools.capture.pcap import PcapReader
from cbtc_ci_link.tools.capture.unread import Unread, UnreadCause, UnreadCounts
from cbtc_ci_link.tools.capture.window import ALL_TIME, Window

MAX_HELD_BYTES = 48 * 2**20
"""The memory of the packets that any stage of the decoder may hold back."""

ChannelKey = tuple[int, int, Address, Address]
"""A channel of a capture: the RSSP-I source and target, and the UDP source and target."""

_FRAME_HEAD = Struct("<BBHHI")
_RSD_DATA_OFFSET = 20
_ROLES = {code: role for role, code in ROLE_CODES.items()}
_SYSTEMS = {code: system for system, code in RSD_TYPES.items()}
_OTHER_TRAFFIC_EVERY_S = 0.02


@dataclass(slots=True)
class CapturedPacket:
    """One packet of a capture, with its frames or the reason that it has none."""

    file: str
    number: int
    time: float
    """By the capture's clock, as Wireshark shows it."""
    steady: float
    """The same with the clock's steps taken out."""
    udp: UdpDatagram | None
    """None for other traffic, which only shows that the capture went on."""
    frames: list[Frame]
    rejection: Rejection | None = None
    rate: CounterRate | None = None
    """Of its sender's counter."""
    file_ends_at: float = inf
    """The time of its file's last packet, if there are several files."""
    follows_a_gap: bool = False
    """Whether the time just before it is known not to have been captured."""

    @property
    def memory_bytes(self) -> int:
        """About how much memory it keeps."""
        return 1000 + (2 * len(self.udp.data) if self.udp else 0)

    @property
    def claimed_frame(self) -> Frame | None:
        """The first frame, or what the first bytes say of it. That has no code, and an SSR reads as an SSE."""
        if self.frames:
            return self.frames[0]
        data = self.udp.data if self.udp else b""
        if len(data) < _FRAME_HEAD.size or data[:2] not in FRAME_STARTS:
            return None
        role, kind, source, target, counter = _FRAME_HEAD.unpack_from(data)
        if kind in _SYSTEMS:
            return Rsd(source, target, counter, _ROLES[role], _SYSTEMS[kind], 0, data[_RSD_DATA_OFFSET:])
        return Sse(source, target, counter, 0)

    @property
    def rsds(self) -> list[Rsd]:
        """The RSDs whose counter can be believed. A cut is the capture's doing, not the sender's."""
        frames = [self.claimed_frame] if self.udp and self.udp.is_cut else self.frames
        return [frame for frame in frames if isinstance(frame, Rsd)]


def channel_key(udp: UdpDatagram, frame: Frame) -> ChannelKey:
    return frame.source, frame.target, udp.source, udp.target


def parse_packet(file: str, number: int, time: float, udp: UdpDatagram | None) -> CapturedPacket:
    """Parse the frames of a datagram that was captured whole."""
    packet = CapturedPacket(file, number, time, time, udp, [])
    if udp and not udp.is_cut:
        try:
            packet.frames = parse(udp.data)
        except Rejection as rejection:
            packet.rejection = rejection.with_traceback(None)
    return packet


def parse_ignoring_crc(data: bytes, rejection: Rejection) -> Frame | None:
    """The frame that a datagram would be with a right CRC-16. Other traffic all but never has the shape and size."""
    if rejection.reason is not Reason.CRC16:
        return None
    body = data[:-2]
    try:
        return parse(body + crc16(body).to_bytes(2, "little"))[-1]
    except Rejection:
        return None


class CaptureReader:
    """Streams the UDP datagrams of one file, and counts all else by what it is.

    It gives those in the margins of the window too, and counts none of them.
    """

    def __init__(self, file: BufferedReader, name: str = "", window: Window = ALL_TIME, ends_at: float = inf) -> None:
        """Raises `NotACapture`. `name` and `ends_at` are given only to one of several files."""
        self._ends_at = ends_at
        self.name = name
        self.unread = UnreadCounts()
        self.packets = 0
        """How many have been read within the window."""
        self.pcap = PcapReader(file, window.with_margins)
        self._window = window

    def read(self, reassembler: Reassembler) -> Iterator[CapturedPacket]:
        """Yield every datagram, and enough of the other packets to follow the clock."""
        yielded_at = -inf
        for time, link_type, data in self.pcap:
            is_counted = time is None or self._window.holds(time)
            self.packets += is_counted
            if time is None:
                self.unread[Unread(UnreadCause.UNTIMED)] += 1
                continue
            found = unwrap(time, link_type, data, reassembler)
            if isinstance(found, Unread) and is_counted:
                self.unread[found] += 1
            udp = found if isinstance(found, UdpDatagram) else None
            if udp or abs(time - yielded_at) > _OTHER_TRAFFIC_EVERY_S:
                yielded_at = time
                packet = parse_packet(self.name, self.pcap.count, time, udp)
                packet.file_ends_at = self._ends_at
                yield packet
