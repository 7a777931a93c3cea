"""Streams the packets of a pcap or pcapng file.

It does without dpkt, which takes every packet for the first interface's and gives up at a comment that is not UTF-8.
"""

import gzip
import struct
import zlib
from collections.abc import Iterator
from io import BufferedReader
from typing import NamedTuple

from cbtc_ci_link.text.language import tr

Record = tuple[float | None, int, bytes]
"""Unix time if the packet has one, its link type, and its bytes."""

_LARGEST_RECORD = 2**24
_MOST_INTERFACES = 2**16
_LATEST = 2**34
_SECTION = b"\x0a\x0d\x0d\x0a"
_SECTION_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
# Byte order, ticks a second, and what a record's header has beyond the usual.
_PCAP_KINDS = {
    struct.pack(f"{order}I", magic): (order, ticks, more)
    for magic, ticks, more in ((0xA1B2C3D4, 10**6, 0), (0xA1B23C4D, 10**9, 0), (0xA1B2CD34, 10**6, 8))
    for order in "<>"
}
_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"Rar!": "rar",
    b"7z\xbc\xaf": "7z",
    b"\xfd7zX": "xz",
    b"BZh9": "bzip2",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
}
_INTERFACE, _OBSOLETE_PACKET, _SIMPLE_PACKET, _STATISTICS, _PACKET = 1, 2, 3, 5, 6
_RESOLUTION, _TIME_OFFSET = 9, 14
_DROP_COUNTS = (5, 7)
"""The options of a statistics block for what the card and the operating system dropped."""
_DAMAGE = (ValueError, LookupError, struct.error, zlib.error, gzip.BadGzipFile)


class NotACapture(Exception):
    pass


class _Interface(NamedTuple):
    link_type: int
    ticks_a_second: int
    offset_s: int


class Records:
    def __init__(self, file: BufferedReader) -> None:
        """Raises `NotACapture`."""
        self.count = 0
        self.warnings: list[str] = []
        self._dropped: dict[tuple[int, int], int] = {}
        self._file = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            magic = self._read(4)
            if magic in _ARCHIVES:
                raise NotACapture(tr("is packed with {packer}: unpack it first", packer=_ARCHIVES[magic]))
            if magic == _SECTION:
                head = magic + self._read(8)
                self._records = self._pcapng(head, _SECTION_ORDERS[head[8:]])
            else:
                self._records = self._pcap(*_PCAP_KINDS[magic], self._read(20))
        except (EOFError, *_DAMAGE):
            raise NotACapture(tr("is not a pcap or pcapng file: save it as one of them from Wireshark")) from None

    def __iter__(self) -> Iterator[Record]:
        try:
            for record in self._records:
                self.count += 1
                yield record
        except EOFError:
            self.warnings.append(
                tr("the file is cut short after {count} packets; it was read as far as that", count=self.count)
            )
        except _DAMAGE:
            self.warnings.append(
                tr("the file is damaged after {count} packets; it was read as far as that", count=self.count)
            )
        if dropped := sum(self._dropped.values()):
            self.warnings.append(
                tr(
                    "the capturing host dropped {count} packets, so a frame that counts as lost may have arrived",
                    count=dropped,
                )
            )

    def _read(self, size: int, or_nothing: bool = False) -> bytes:
        if not 0 <= size <= _LARGEST_RECORD:
            raise ValueError
        data = self._file.read(size)
        if len(data) < size and (data or not or_nothing):
            raise EOFError
        return data

    def _pcap(self, order: str, ticks_a_second: int, more: int, header: bytes) -> Iterator[Record]:
        link_type = struct.unpack_from(f"{order}I", header, 16)[0] & 0xFFFF
        record = struct.Struct(f"{order}4I{more}x")
        while head := self._read(record.size, or_nothing=True):
            seconds, ticks, size, size_on_wire = record.unpack(head)
            if not (size or size_on_wire):  # A power cut leaves zeros.
                raise ValueError
            yield seconds + ticks / ticks_a_second, link_type, self._read(size)

    def _pcapng(self, head: bytes, order: str) -> Iterator[Record]:
        interfaces: list[_Interface] = []
        while head:
            if head[:4] == _SECTION:
                interfaces, order = [], _SECTION_ORDERS[head[8:]]
            kind, size = struct.unpack_from(order + "II", head)
            block = head + self._read(size - 12)
            if block[-4:] != head[4:8]:
                raise ValueError
            if kind in (_PACKET, _OBSOLETE_PACKET):
                index, high, low, length = struct.unpack_from(order + ("4I" if kind == _PACKET else "H2x3I"), block, 8)
                link_type, ticks_a_second, offset_s = interfaces[index]
                time = offset_s + (high << 32 | low) / ticks_a_second
                if length > size - 32 or not 0 <= time < _LATEST:
                    raise ValueError
                yield time, link_type, block[28 : 28 + length]
            elif kind == _SIMPLE_PACKET:
                yield None, 0, b""
            elif kind == _INTERFACE and len(interfaces) < _MOST_INTERFACES:
                interfaces.append(_interface(block, order))
            elif kind == _STATISTICS and (index := struct.unpack_from(order + "I", block, 8)[0]) < len(interfaces):
                for code, value in _options(block, 20, order).items():
                    if code in _DROP_COUNTS and len(value) == 8:
                        (self._dropped[index, code],) = struct.unpack(order + "Q", value)
            head = self._read(12, or_nothing=True)


def _interface(block: bytes, order: str) -> _Interface:
    options = _options(block, 16, order)
    resolution = options.get(_RESOLUTION, b"\x06")[0]
    return _Interface(
        struct.unpack_from(order + "H", block, 8)[0],
        2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution,
        struct.unpack(order + "q", options.get(_TIME_OFFSET, bytes(8)))[0],
    )


def _options(block: bytes, offset: int, order: str) -> dict[int, bytes]:
    options = {}
    while offset + 8 <= len(block):
        code, size = struct.unpack_from(order + "HH", block, offset)
        if not code:
            break
        options[code] = block[offset + 4 : offset + 4 + size]
        offset += 4 + size + -size % 4
    return options
