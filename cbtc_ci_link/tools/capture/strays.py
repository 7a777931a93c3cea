"""Tells malformed RSSP-I from other UDP traffic, among the datagrams that hold no frame."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cbtc_ci_link.kernel.link.heartbeat import parse_heartbeat
from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.kernel.rssp.frames import Rsd
from cbtc_ci_link.service.health.sentences import rejection_fields
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.layers import FRAME_STARTS, Udp
from cbtc_ci_link.tools.capture.packets import Packet
from cbtc_ci_link.tools.capture.unread import BEYOND_THE_LIMIT, MOST_CHANNELS, Cause, Tally, Unread

Pair = tuple[Address, Address]

_AROUND_LENGTH = 14
"""The bytes of an RSD that its length field does not count."""


@dataclass(slots=True)
class _Flow:
    first: float
    last: float
    fault: str
    is_certain: bool = False
    datagrams: int = 0
    alike: int = 0


class Strays:
    """Two bytes of any protocol can look like a frame's start, so one such datagram proves nothing."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._flows: dict[Pair, _Flow] = {}

    def add(self, packet: Packet, udp: Udp, rejection: Rejection, on_a_channel: bool) -> bool:
        """Returns whether it may be a malformed frame."""
        data, pair = udp.data, (udp.source, udp.target)
        starts_right = data[:2] in FRAME_STARTS
        ends_right = len(data) > 2 and any(data) and crc16(data) == 0
        suspect = on_a_channel or starts_right or ends_right
        if pair not in self._flows:
            if not suspect:
                self._tally[Unread(Cause.HEARTBEAT if _is_heartbeat(data) else Cause.OTHER_UDP)] += 1
                return False
            if len(self._flows) >= MOST_CHANNELS:
                self._tally[BEYOND_THE_LIMIT] += 1
                return True
            self._flows[pair] = _Flow(packet.time, packet.time, _fault(packet, data, rejection))
        flow = self._flows[pair]
        flow.last = packet.time
        flow.datagrams += 1
        flow.alike += starts_right or ends_right
        flow.is_certain |= on_a_channel or (starts_right and ends_right)
        return suspect

    def close(self, is_channel: Callable[[Pair], bool]) -> Iterator[dict[str, Any]]:
        """Counts them all, and gives the malformed ones for each pair of sockets."""
        for pair, flow in sorted(self._flows.items(), key=lambda item: item[0]):
            malformed = flow.is_certain or is_channel(pair) or flow.alike > max(1, flow.datagrams / 2)
            self._tally[Unread(Cause.MALFORMED if malformed else Cause.OTHER_UDP)] += flow.datagrams
            if malformed:
                yield {
                    "from": str(pair[0]),
                    "to": str(pair[1]),
                    "datagrams": flow.datagrams,
                    "first": round(flow.first, 6),
                    "last": round(flow.last, 6),
                    "fault": flow.fault,
                }


def _is_heartbeat(data: bytes) -> bool:
    with suppress(Rejection):
        parse_heartbeat(data)
        return True
    return False


def _fault(packet: Packet, data: bytes, rejection: Rejection) -> str:
    if isinstance(packet.claim, Rsd) and len(data) >= _AROUND_LENGTH:
        size = int.from_bytes(data[10:12], "little") + _AROUND_LENGTH
        # Where the first frame is whole, the fault lies after it.
        if size > len(data) or (size < len(data) and crc16(data[:size])):
            return tr(
                "the length field makes the frame {size} bytes, and the datagram has {has}", size=size, has=len(data)
            )
    return tr("{subject}: expected {expected}, received {received}", **rejection_fields(rejection))
