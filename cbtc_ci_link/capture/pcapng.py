"""Writes datagrams as pcapng blocks. It runs on the daemon's loop for each datagram, so it is kept bare."""

from functools import lru_cache
from socket import inet_aton
from struct import Struct, pack

_RAW_IP = 101
FILE_HEADER = pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + pack("<IIHHII", 1, 20, _RAW_IP, 0, 0, 20)

_START = Struct("<7I")
_END = Struct("<HHIII")
_IP = Struct(">BBHHHBBH4s4s")
_FLAGS_OPTION = 2


def packet_block(
    time: float, source: tuple[str, int], target: tuple[str, int], datagram: bytes, outbound: bool
) -> bytes:
    """`time` is Unix time. The IP and UDP headers are made up from the addresses."""
    packet = _headers(source, target, len(datagram)) + datagram
    padding = bytes(-len(packet) % 4)
    size = _START.size + len(packet) + len(padding) + _END.size
    start = _START.pack(6, size, 0, *divmod(max(0, round(time * 1e6)), 2**32), len(packet), len(packet))
    return start + packet + padding + _END.pack(_FLAGS_OPTION, 4, 2 if outbound else 1, 0, size)


@lru_cache(maxsize=8192)
def _headers(source: tuple[str, int], target: tuple[str, int], size: int) -> bytes:
    def ip(checksum: int) -> bytes:
        return _IP.pack(0x45, 0, 28 + size, 0, 0x4000, 64, 17, checksum, inet_aton(source[0]), inet_aton(target[0]))

    # The ones' complement sum of 16-bit words is the whole number modulo 0xFFFF.
    return ip(-int.from_bytes(ip(0)) % 0xFFFF) + pack(">4H", source[1], target[1], 8 + size, 0)
