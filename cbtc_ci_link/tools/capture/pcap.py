"""Streams the packets of a pcap or pcapng file.

It does without dpkt, which takes every packet for the first interface's and gives up at a comment that is not UTF-8.
"""

import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from io import BufferedReader
from typing import NamedTuple

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.window import ALL_TIME, LEAD_OUT_S, Window

RawPacket = tuple[float | None, int, bytes]
"""Unix time if the packet has one, its link type, and its bytes."""

_MAX_READ_BYTES = 2**24
_MAX_INTERFACES = 2**16
_MAX_TIME = 2**34
_SKIP_BYTES = 2**16
_MIN_PACKET_CHUNK = 32
_PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
_PCAPNG_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_PCAP_FORMATS = {
    b"\xd4\xc3\xb2\xa1": ("<", 10**6, 0),
    b"\xa1\xb2\xc3\xd4": (">", 10**6, 0),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9, 0),
    b"\xa1\xb2\x3c\x4d": (">", 10**9, 0),
    b"\x34\xcd\xb2\xa1": ("<", 10**6, 8),
    b"\xa1\xb2\xcd\x34": (">", 10**6, 8),
}
"""By a file's first bytes: its byte order, its ticks per second, and the extra bytes in each packet's header."""
_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"Rar!": "rar",
    b"7z\xbc\xaf": "7z",
    b"\xfd7zX": "xz",
    b"BZh9": "bzip2",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
}

# The types of pcapng's blocks.
_INTERFACE = 1
_OBSOLETE_PACKET = 2
_SIMPLE_PACKET = 3
_STATISTICS = 5
_PACKET = 6

# The codes of their options.
_RESOLUTION = 9
_TIME_OFFSET = 14
_DROP_COUNTS = (5, 7)
"""The options of a statistics block for what the card and the operating system dropped."""
_PARSE_ERRORS = (ValueError, LookupError, struct.error, zlib.error, gzip.BadGzipFile)


class NotACapture(Exception):
    """A file is neither pcap nor pcapng."""


class _Interface(NamedTuple):
    """A network card of a pcapng file, and how its times are written."""

    link_type: int
    ticks_per_second: int
    offset_s: int


class PcapReader:
    """Reads one file, which may be packed with gzip. Damage ends the reading with a warning."""

    def __init__(self, file: BufferedReader, window: Window = ALL_TIME) -> None:
        """Raises `NotACapture`. Packets outside the window are counted, and not given."""
        self.count = 0
        self.first_time: float | None = None
        self.last_time: float | None = None
        self.warnings: list[str] = []
        self._dropped: dict[tuple[int, int], int] = {}
        """By interface and option."""
        self._window = window
        self._skip: Callable[[], None]
        """Passes quickly over the next packets, as long as they are outside the window."""
        is_gzip = file.peek(2)[:2] == b"\x1f\x8b"
        self._file = gzip.GzipFile(fileobj=file) if is_gzip else file
        try:
            magic = self._read(4)
            if magic in _ARCHIVES:
                raise NotACapture(tr("is packed with {packer}: unpack it first", packer=_ARCHIVES[magic]))
            if magic == _PCAPNG_MAGIC:
                head = magic + self._read(8)
                self._packets = self._pcapng(head, _PCAPNG_BYTE_ORDERS[head[8:]])
            else:
                self._packets = self._pcap(*_PCAP_FORMATS[magic], self._read(20))
        except (EOFError, *_PARSE_ERRORS):
            raise NotACapture(tr("is not a pcap or pcapng file: save it as one of them from Wireshark")) from None

    def __iter__(self) -> Iterator[RawPacket]:
        try:
            yield from self._within_window()
        except EOFError:
            self.warnings.append(
                tr("the file is cut short after {count} packets; it was read as far as that", count=self.count)
            )
        except _PARSE_ERRORS:
            self.warnings.append(
                tr("the file is damaged after {count} packets; it was read as far as that", count=self.count)
            )
        dropped = sum(self._dropped.values())
        if dropped:
            self.warnings.append(
                tr(
                    "the capturing host dropped {count} packets, so a frame that counts as lost may have arrived",
                    count=dropped,
                )
            )

    def _within_window(self) -> Iterator[RawPacket]:
        """The packets in the window, and the first few after it, which tell a silence from a step of the clock."""
        start, end = self._window
        was_inside = False
        left_at = None
        for packet in self._packets:
            self.count += 1
            time = packet[0]
            if time is None:
                yield packet
                continue
            if self.first_time is None:
                self.first_time = time
            self.last_time = time
            if start <= time <= end:
                was_inside = True
                yield packet
                continue
            if was_inside:
                was_inside, left_at = False, time
            if left_at is not None and abs(time - left_at) <= LEAD_OUT_S:
                yield packet
            else:
                left_at = None
                self._skip()

    def _skip_pcap(self, header: struct.Struct) -> None:
        """Skip within what is buffered. The last packet there, and any that seems damaged, is left to `_pcap`."""
        start, end = self._window
        data = self._file.peek(_SKIP_BYTES)
        limit = len(data) - header.size
        offset = 0
        while offset <= limit:
            seconds, _, size, _ = header.unpack_from(data, offset)
            following = offset + header.size + size
            if start - 1 <= seconds <= end or not size or following > limit:
                break
            offset = following
            self.count += 1
        self._file.read(offset)

    def _skip_pcapng(self, order: str, interfaces: list[_Interface]) -> None:
        """The same for the chunks of pcapng."""
        start, end = self._window
        unpack = struct.Struct(order + "5I").unpack_from
        data = self._file.peek(_SKIP_BYTES)
        limit = len(data) - _MIN_PACKET_CHUNK
        offset = 0
        while offset <= limit:
            kind, size, index, ticks_high, ticks_low = unpack(data, offset)
            if kind != _PACKET or index >= len(interfaces) or size < _MIN_PACKET_CHUNK or offset + size > limit:
                break
            _, ticks_per_second, offset_s = interfaces[index]
            if start <= offset_s + (ticks_high << 32 | ticks_low) / ticks_per_second <= end:
                break
            offset += size
            self.count += 1
        self._file.read(offset)

    def _read(self, size: int, may_end: bool = False) -> bytes:
        """Read exactly so many bytes, or none if the file `may_end` here."""
        if not 0 <= size <= _MAX_READ_BYTES:
            raise ValueError
        data = self._file.read(size)
        if may_end and not data:
            return data
        if len(data) < size:
            raise EOFError
        return data

    def _pcap(self, order: str, ticks_per_second: int, extra_bytes: int, file_header: bytes) -> Iterator[RawPacket]:
        link_type = struct.unpack_from(f"{order}I", file_header, 16)[0] & 0xFFFF
        packet_header = struct.Struct(f"{order}4I{extra_bytes}x")
        self._skip = partial(self._skip_pcap, packet_header)
        while head := self._read(packet_header.size, may_end=True):
            seconds, ticks, size, size_on_wire = packet_header.unpack(head)
            if not (size or size_on_wire):  # A power cut leaves zeros.
                raise ValueError
            yield seconds + ticks / ticks_per_second, link_type, self._read(size)

    def _pcapng(self, head: bytes, order: str) -> Iterator[RawPacket]:
        """`head` is the first 12 bytes of a chunk, which is what pcapng calls a block."""
        interfaces: list[_Interface] = []
        while head:
            if head[:4] == _PCAPNG_MAGIC:
                interfaces = []
                order = _PCAPNG_BYTE_ORDERS[head[8:]]
                self._skip = partial(self._skip_pcapng, order, interfaces)
            kind, size = struct.unpack_from(order + "II", head)
            chunk = head + self._read(size - 12)
            if chunk[-4:] != head[4:8]:  # It ends with its size again.
                raise ValueError
            if kind == _PACKET:
                yield _parse_packet(chunk, order + "4I", interfaces)
            elif kind == _OBSOLETE_PACKET:
                yield _parse_packet(chunk, order + "H2x3I", interfaces)
            elif kind == _SIMPLE_PACKET:
                yield None, 0, b""
            elif kind == _INTERFACE and len(interfaces) < _MAX_INTERFACES:
                interfaces.append(_parse_interface(chunk, order))
            elif kind == _STATISTICS:
                self._note_drops(chunk, order, len(interfaces))
            head = self._read(12, may_end=True)

    def _note_drops(self, chunk: bytes, order: str, interface_count: int) -> None:
        (index,) = struct.unpack_from(order + "I", chunk, 8)
        if index >= interface_count:
            return
        for code, value in _parse_options(chunk, 20, order).items():
            if code in _DROP_COUNTS and len(value) == 8:
                self._dropped[index, code] = struct.unpack(order + "Q", value)[0]


def _parse_packet(chunk: bytes, header_format: str, interfaces: list[_Interface]) -> RawPacket:
    index, ticks_high, ticks_low, length = struct.unpack_from(header_format, chunk, 8)
    link_type, ticks_per_second, offset_s = interfaces[index]
    time = offset_s + (ticks_high << 32 | ticks_low) / ticks_per_second
    if length > len(chunk) - _MIN_PACKET_CHUNK or not 0 <= time < _MAX_TIME:
        raise ValueError
    return time, link_type, chunk[28 : 28 + length]


def _parse_interface(chunk: bytes, order: str) -> _Interface:
    options = _parse_options(chunk, 16, order)
    (link_type,) = struct.unpack_from(order + "H", chunk, 8)
    resolution = options.get(_RESOLUTION, b"\x06")[0]
    base = 2 if resolution & 0x80 else 10
    (offset_s,) = struct.unpack(order + "q", options.get(_TIME_OFFSET, bytes(8)))
    return _Interface(link_type, base ** (resolution & 0x7F), offset_s)


def _parse_options(chunk: bytes, offset: int, order: str) -> dict[int, bytes]:
    options = {}
    while offset + 8 <= len(chunk):
        code, size = struct.unpack_from(order + "HH", chunk, offset)
        if not code:
            break
        options[code] = chunk[offset + 4 : offset + 4 + size]
        padding = -size % 4
        offset += 4 + size + padding
    return options
