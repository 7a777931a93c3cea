"""Tells malformed RSSP-I from other UDP traffic, among the datagrams that hold no frame."""

from collections.abc import Callable
from dataclasses import dataclass

from cbtc_ci_link.kernel.link.heartbeat import parse_heartbeat
from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.kernel.rssp.frames import Rsd
from cbtc_ci_link.service.health.sentences import rejection_fields
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.layers import FRAME_STARTS, UdpDatagram
from cbtc_ci_link.tools.capture.packets import CapturedPacket
from cbtc_ci_link.tools.capture.summary import MalformedFlow
from cbtc_ci_link.tools.capture.unread import BEYOND_THE_LIMIT, MAX_CHANNELS, Unread, UnreadCause, UnreadCounts

SocketPair = tuple[Address, Address]
"""A datagram's source and target."""

_UNCOUNTED_BYTES = 14
"""The bytes of an RSD that its length field does not count."""


@dataclass(slots=True)
class _Flow:
    """The datagrams without a frame from one socket to another."""

    first: float
    last: float
    fault: str
    is_certain: bool = False
    datagrams: int = 0
    resembling: int = 0
    """Those that start or end as a frame does."""


class MalformedTracker:
    """Collects the datagrams that may be malformed frames, and decides at the end which are.

    Two bytes of any protocol can look like a frame's start, so one such datagram proves nothing.
    """

    def __init__(self, unread: UnreadCounts) -> None:
        self._unread = unread
        self._flows: dict[SocketPair, _Flow] = {}

    def add(self, packet: CapturedPacket, udp: UdpDatagram, rejection: Rejection, on_a_channel: bool) -> bool:
        """Take a datagram that holds no frame. Returns whether it may be a malformed frame."""
        data = udp.data
        # Before all else: one heartbeat in 65,536 ends as a frame does, which would make its whole flow suspect.
        if not on_a_channel and _is_heartbeat(data):
            self._unread[Unread(UnreadCause.HEARTBEAT)] += 1
            return False
        pair = udp.source, udp.target
        starts_right = data[:2] in FRAME_STARTS
        ends_right = len(data) > 2 and any(data) and crc16(data) == 0
        is_suspect = on_a_channel or starts_right or ends_right
        if pair not in self._flows:
            if not is_suspect:
                self._unread[Unread(UnreadCause.OTHER_UDP)] += 1
                return False
            if len(self._flows) >= MAX_CHANNELS:
                self._unread[BEYOND_THE_LIMIT] += 1
                return True
            self._flows[pair] = _Flow(packet.time, packet.time, _describe_fault(packet, data, rejection))
        flow = self._flows[pair]
        flow.last = packet.time
        flow.datagrams += 1
        flow.resembling += starts_right or ends_right
        flow.is_certain |= on_a_channel or (starts_right and ends_right)
        return is_suspect

    def close(self, is_channel: Callable[[SocketPair], bool]) -> list[MalformedFlow]:
        """Count all the datagrams as unread, and return the flows that are malformed RSSP-I."""
        malformed = []
        for source, target in sorted(self._flows):
            flow = self._flows[source, target]
            resembles_frames = flow.resembling > max(1, flow.datagrams / 2)
            if flow.is_certain or is_channel((source, target)) or resembles_frames:
                self._unread[Unread(UnreadCause.MALFORMED)] += flow.datagrams
                first, last = round(flow.first, 6), round(flow.last, 6)
                malformed.append(MalformedFlow(str(source), str(target), flow.datagrams, first, last, flow.fault))
            else:
                self._unread[Unread(UnreadCause.OTHER_UDP)] += flow.datagrams
        return malformed


def _is_heartbeat(data: bytes) -> bool:
    try:
        parse_heartbeat(data)
    except Rejection:
        return False
    return True


def _describe_fault(packet: CapturedPacket, data: bytes, rejection: Rejection) -> str:
    if isinstance(packet.claimed_frame, Rsd) and len(data) >= _UNCOUNTED_BYTES:
        size = int.from_bytes(data[10:12], "little") + _UNCOUNTED_BYTES
        # Where the first frame is whole, the fault lies after it.
        if size > len(data) or (size < len(data) and crc16(data[:size])):
            return tr(
                "the length field makes the frame {size} bytes, and the datagram has {has}", size=size, has=len(data)
            )
    return tr("{subject}: expected {expected}, received {received}", **rejection_fields(rejection))
