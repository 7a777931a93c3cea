"""Streams the UDP datagrams of a pcap or pcapng file. dpkt parses the records and the headers."""

import gzip
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from io import BufferedReader
from socket import inet_ntoa
from typing import IO, Any, NamedTuple

import dpkt
from dpkt import pcapng

from cbtc_ci_link.link.settings import Address

_LARGEST_RECORD = 2**24
_SECTION = b"\x0a\x0d\x0d\x0a"
_LATEST = 2**34
_LINK_LAYERS: dict[int, Callable[[bytes], Any]] = {
    **dict.fromkeys((0, 108), lambda data: dpkt.ip.IP(data[4:])),
    **dict.fromkeys((12, 14, 101, 228), dpkt.ip.IP),
    1: lambda data: dpkt.ethernet.Ethernet(data).data,
    113: lambda data: _untagged(dpkt.sll.SLL(data)),
    276: lambda data: _untagged(dpkt.sll2.SLL2(data)),
}


def _untagged(cooked: Any) -> Any:
    return dpkt.ip.IP(bytes(cooked.data)[4:]) if cooked.ethtype == dpkt.ethernet.ETH_TYPE_8021Q else cooked.data


class NotACapture(Exception):
    pass


class _Damaged(Exception):
    pass


class Captured(NamedTuple):
    time: float
    source: Address
    target: Address
    data: bytes


class _Exact:
    """A file whose reads are whole or nothing, since dpkt takes a short record for a small packet."""

    name = "capture"

    def __init__(self, file: IO[bytes] | gzip.GzipFile) -> None:
        self._file = file
        self.offset = 0

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LARGEST_RECORD:
            raise _Damaged("damaged")
        data = self._file.read(size)
        if 0 < len(data) < size:
            raise _Damaged("cut short")
        self.offset += len(data)
        return data


class CaptureReader:
    def __init__(self, file: BufferedReader) -> None:
        self.packets = 0
        self.last_time = 0.0
        self.warnings: list[str] = []
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        self._file = _Exact(stream)
        self._passed_over: Counter[str] = Counter()
        try:
            self._records = (
                self._pcapng() if stream.peek(4)[:4] == _SECTION else self._pcap(dpkt.pcap.Reader(self._file))
            )
        except (ValueError, dpkt.Error, _Damaged, EOFError, zlib.error, gzip.BadGzipFile):
            raise NotACapture("is not a pcap or pcapng file: save it as one of them from Wireshark") from None

    def __iter__(self) -> Iterator[Captured]:
        try:
            for time, link_type, data in self._records:
                if not 0 <= time < _LATEST:
                    raise _Damaged("damaged")
                self.packets += 1
                self.last_time = time
                if datagram := self._datagram(time, link_type, data):
                    yield datagram
        except (_Damaged, EOFError, dpkt.Error, ValueError, IndexError, zlib.error, gzip.BadGzipFile) as error:
            how = (
                str(error) if isinstance(error, _Damaged) else "cut short" if isinstance(error, EOFError) else "damaged"
            )
            self.warnings.append(f"the file is {how} after {self.packets} packets; it was read as far as that")
        self.warnings += [f"{count} packets {why}" for why, count in self._passed_over.items()]

    def _pcap(self, reader: Any) -> Iterator[tuple[float, int, bytes]]:
        for time, data in reader:
            if not data:
                raise _Damaged("cut short")
            yield float(time), reader.datalink() & 0xFFFF, data

    def _pcapng(self) -> Iterator[tuple[float, int, bytes]]:
        """dpkt's own reader takes every packet for one of the first interface, and two networks are two."""
        interfaces: list[tuple[int, float, int]] = []
        order: Any = "little"
        while head := self._file.read(12):
            if head[:4] == _SECTION:
                interfaces, order = [], "little" if head[8:] == b"\x4d\x3c\x2b\x1a" else "big"
            kind, size = int.from_bytes(head[:4], order), int.from_bytes(head[4:8], order)
            block = head + self._file.read(size - 12)
            if len(block) < size:
                raise _Damaged("cut short")
            suffix = "LE" if order == "little" else ""
            if kind == pcapng.PCAPNG_BT_IDB:
                interfaces.append(_interface(getattr(pcapng, f"InterfaceDescriptionBlock{suffix}")(block), order))
            elif kind == pcapng.PCAPNG_BT_EPB:
                packet = getattr(pcapng, f"EnhancedPacketBlock{suffix}")(block)
                link_type, ticks, offset = interfaces[packet.iface_id]
                yield offset + (packet.ts_high << 32 | packet.ts_low) / ticks, link_type, packet.pkt_data
            elif kind in (pcapng.PCAPNG_BT_SPB, pcapng.PCAPNG_BT_PB):
                self._passed_over["are in simple or obsolete blocks, and were passed over: convert with editcap"] += 1

    def _datagram(self, time: float, link_type: int, data: bytes) -> Captured | None:
        if link_type not in _LINK_LAYERS:
            self._passed_over[f"have link type {link_type}, which is not read"] += 1
            return None
        try:
            ip = _LINK_LAYERS[link_type](data)
        except Exception:  # dpkt also parses the protocols that are none of ours, and fails on them in many ways.
            return None
        if not (isinstance(ip, dpkt.ip.IP) and ip.v == 4 and isinstance(udp := ip.data, dpkt.udp.UDP)):
            return None
        if len(udp.data) < udp.ulen - 8:
            self._passed_over["of UDP were cut by the snapshot length or are fragments, and were passed over"] += 1
            return None
        source, target = Address(inet_ntoa(ip.src), udp.sport), Address(inet_ntoa(ip.dst), udp.dport)
        return Captured(time, source, target, bytes(udp.data))


def _interface(block: Any, order: Any) -> tuple[int, float, int]:
    """Link type, ticks a second, and seconds to add."""
    options = {option.code: option.data for option in block.opts}
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0]
    ticks = 2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution
    return block.linktype, ticks, int.from_bytes(options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, b""), order, signed=True)
