"""Streams the UDP datagrams of a capture file, and counts all else by what it is."""

from collections.abc import Iterator
from io import BufferedReader
from math import inf
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.tools.capture.fragments import Fragments
from cbtc_ci_link.tools.capture.layers import Udp, unwrap
from cbtc_ci_link.tools.capture.packets import Packet, packet_of
from cbtc_ci_link.tools.capture.records import NotACapture, Records
from cbtc_ci_link.tools.capture.unread import Cause, Tally, Unread

__all__ = ["CaptureReader", "Captured", "NotACapture"]

_OTHER_TRAFFIC_EVERY_S = 0.02


class Captured(NamedTuple):
    time: float
    source: Address
    target: Address
    data: bytes


class CaptureReader:
    def __init__(self, file: BufferedReader, name: str = "") -> None:
        """Raises `NotACapture`."""
        self.name = name
        self.unread = Tally()
        self._records = Records(file)
        self.warnings = self._records.warnings

    @property
    def packets(self) -> int:
        return self._records.count

    def __iter__(self) -> Iterator[Captured]:
        """The whole datagrams, in the file's order."""
        fragments = Fragments(self.unread)
        for packet in self.read(fragments):
            if packet.udp and not packet.udp.is_cut:
                yield Captured(packet.time, *packet.udp[:3])
        fragments.close()

    def read(self, fragments: Fragments) -> Iterator[Packet]:
        """Every datagram, and enough of the other packets to follow the clock."""
        told = -inf
        for time, link_type, data in self._records:
            if time is None:
                self.unread[Unread(Cause.UNTIMED)] += 1
                continue
            found = unwrap(time, link_type, data, fragments)
            if isinstance(found, Unread):
                self.unread[found] += 1
            udp = found if isinstance(found, Udp) else None
            if udp or abs(time - told) > _OTHER_TRAFFIC_EVERY_S:
                told = time
                yield packet_of(self.name, self._records.count, time, udp)
