"""Writes datagrams as pcapng blocks. It runs on the daemon's loop for each datagram, so it is kept bare."""

from socket import inet_aton
from struct import Struct, pack

_RAW_IP = 101
FILE_HEADER = pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + pack("<IIHHII", 1, 20, _RAW_IP, 0, 0, 20)

_START = Struct("<7I")
_END = Struct("<HHIII")
_IP_START = Struct(">BBHHHBB")
_UDP = Struct(">4H")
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


def _headers(source: tuple[str, int], target: tuple[str, int], size: int) -> bytes:
    start, hosts = _IP_START.pack(0x45, 0, 28 + size, 0, 0x4000, 64, 17), inet_aton(source[0]) + inet_aton(target[0])
    # The ones' complement sum of 16-bit words is the whole number modulo 0xFFFF.
    checksum = -int.from_bytes(start + hosts) % 0xFFFF
    return start + checksum.to_bytes(2) + hosts + _UDP.pack(source[1], target[1], 8 + size, 0)
