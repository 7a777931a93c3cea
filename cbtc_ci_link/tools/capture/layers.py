"""Takes the headers off a captured packet, down to its UDP datagram, or says what it is instead.

Each function takes the bytes from its own header on, and raises `IndexError` or `struct.error` if they are too few.
"""

import re
import struct
from collections.abc import Callable
from functools import lru_cache
from socket import AF_INET6, inet_ntoa, inet_ntop
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rssp.frames import ROLE_CODES, RSD_TYPES, SSE_TYPE, SSR_TYPE
from cbtc_ci_link.text.formats import hex16
from cbtc_ci_link.tools.capture.fragments import Fragments
from cbtc_ci_link.tools.capture.unread import Cause, Unread

FRAME_STARTS = frozenset(
    bytes([role, kind]) for role in ROLE_CODES.values() for kind in (*RSD_TYPES.values(), SSE_TYPE, SSR_TYPE)
)


class Udp(NamedTuple):
    source: Address
    target: Address
    data: bytes
    is_cut: bool


class Piece(NamedTuple):
    """An IP fragment."""

    hosts: bytes
    protocol: int
    id: bytes
    offset: int
    data: bytes
    is_last: bool


Found = Udp | Piece | Unread

_BROKEN = Unread(Cause.HEADERS)
_IPV4 = struct.Struct(">BxH2sHxB2x8s")
_UDP = struct.Struct(">HHH2x")
_WORD = struct.Struct(">H")
_FRAME_INSIDE = re.compile(rb"\x45.{8}\x11.{18}(?:%s)" % b"|".join(map(re.escape, sorted(FRAME_STARTS))), re.DOTALL)
"""An IPv4 header, a UDP header and the start of a frame."""

# The bytes between a tag's EtherType and the next: VLANs, HSR, 802.1CB, VN-Tag and 802.1BR.
_TAGS = {0x8100: 2, 0x88A8: 2, 0x9100: 2, 0x9200: 2, 0x9300: 2, 0x892F: 4, 0xF1C1: 4, 0x8926: 4, 0x893F: 6}
_LONGEST_802_3 = 1500
_OTHER_ETHERTYPES = {
    0x0806: "ARP",
    0x8035: "RARP",
    0x8808: "Ethernet PAUSE",
    0x8809: "LACP",
    0x8863: "PPPoE discovery",
    0x888E: "802.1X",
    0x8892: "PROFINET",
    0x88CC: "LLDP",
    0x88E3: "MRP",
    0x88F7: "PTP",
    0x88FB: "HSR/PRP supervision",
    0x8902: "CFM",
    0x9000: "Ethernet loop test",
}
_OTHER_IP_PROTOCOLS = {1: "ICMP", 2: "IGMP", 6: "TCP", 58: "ICMPv6", 89: "OSPF", 103: "PIM", 112: "VRRP", 132: "SCTP"}
_UNREAD_ETHERTYPES = {0x22F3: "TRILL", 0x88E5: "MACsec", 0x8903: "FabricPath", 0x894F: "NSH"}
_UNREAD_IP_PROTOCOLS = {50: "IPsec ESP", 115: "L2TP"}
_UNREAD_LINK_TYPES = {105: "Wi-Fi", 127: "Wi-Fi radiotap", 192: "PPI", 197: "ERF", 239: "NFLOG", 252: "exported PDU"}
_IPV6_OPTIONS, _IPV6_FRAGMENT, _AUTHENTICATION = (0, 43, 60), 44, 51


def unwrap(time: float, link_type: int, data: bytes, fragments: Fragments) -> Udp | Unread | None:
    """None for a fragment that waits for the rest."""
    if link_type not in _LINK_LAYERS:
        name = _UNREAD_LINK_TYPES.get(link_type)
        return Unread(Cause.LINK_TYPE, f"{link_type} ({name})" if name else str(link_type))
    try:
        found = _LINK_LAYERS[link_type](data)
        while isinstance(found, Piece):
            key = found.hosts + found.id + bytes([found.protocol])
            if (whole := fragments.add(time, key, found.offset, found.data, found.is_last)) is None:
                return None
            found = _transport(found.hosts, found.protocol, whole, len(whole))
    except (IndexError, struct.error, RecursionError):
        return _BROKEN
    return found


def _ethernet(data: bytes) -> Found:
    return _typed(data, 12, 14)


def _typed(data: bytes, type_at: int, offset: int) -> Found:
    (kind,) = _WORD.unpack_from(data, type_at)
    while kind in _TAGS:
        offset += _TAGS[kind] + 2
        (kind,) = _WORD.unpack_from(data, offset - 2)
    if kind in _ETHERTYPES:
        return _ETHERTYPES[kind](data[offset:])
    if kind <= _LONGEST_802_3:
        is_snap = data.startswith(b"\xaa\xaa\x03\0\0\0", offset)
        return _typed(data, offset + 6, offset + 8) if is_snap else _other("LLC (STP, CDP)", data)
    if kind in _OTHER_ETHERTYPES:
        return Unread(Cause.OTHER_PROTOCOL, _OTHER_ETHERTYPES[kind])
    return Unread(Cause.ENCAPSULATION, _UNREAD_ETHERTYPES.get(kind, f"EtherType {hex16(kind)}"))


def _other(name: str, data: bytes) -> Unread:
    return Unread(Cause.ENCAPSULATION if _FRAME_INSIDE.search(data) else Cause.OTHER_PROTOCOL, name)


def _mpls(data: bytes) -> Found:
    offset = 4
    while not data[offset - 2] & 1:
        offset += 4
    # Nothing says what follows the labels: IP, or Ethernet after a control word or without one.
    for skipped, layer in ((0, _ip), (4, _ethernet), (0, _ethernet)):
        try:
            found = layer(data[offset + skipped :])
        except (IndexError, struct.error):
            continue
        if not isinstance(found, Unread):
            return found
    return _other("MPLS", data)


def _ppp(data: bytes) -> Found:
    data = data.removeprefix(b"\xff\x03")
    size = 1 if data[0] & 1 else 2
    return _ip(data[size:]) if data[size - 1] in (0x21, 0x57) and not any(data[: size - 1]) else _other("PPP", data)


def _ip(data: bytes) -> Found:
    if data[0] >> 4 == 6:
        return _ipv6(data)
    version, size, identification, fragment, protocol, hosts = _IPV4.unpack_from(data)
    start, size = (version & 15) * 4, size or len(data)  # A card that segments for its host leaves the length 0.
    if version >> 4 != 4 or not _IPV4.size <= start <= size:
        return _BROKEN
    # The length ends the packet before any padding, check sequence or PRP trailer.
    payload = data[start:size]
    if fragment & 0x3FFF and protocol not in _OTHER_IP_PROTOCOLS:
        if len(data) < size:
            return Unread(Cause.CUT)
        return Piece(hosts, protocol, identification, (fragment & 0x1FFF) * 8, payload, not fragment & 0x2000)
    return _transport(hosts, protocol, payload, size - start)


def _ipv6(data: bytes) -> Found:
    size, protocol, hosts = struct.unpack_from(">4xHBx32s", data)
    payload = data[40 : 40 + size]
    while protocol in _IPV6_OPTIONS:
        skipped = 8 + 8 * payload[1]
        protocol, payload, size = payload[0], payload[skipped:], size - skipped
    if protocol == _IPV6_FRAGMENT:
        if len(payload) < size:
            return Unread(Cause.CUT)
        protocol, fragment, identification = struct.unpack_from(">BxH4s", payload)
        return Piece(hosts, protocol, identification, fragment & 0xFFF8, payload[8:], not fragment & 1)
    return _transport(hosts, protocol, payload, size)


def _transport(hosts: bytes, protocol: int, data: bytes, size: int) -> Found:
    """`size` is what IP says that `data` had before any cut."""
    if protocol == 17:
        return _udp(hosts, data, size)
    if protocol == _AUTHENTICATION:
        skipped = 8 + 4 * data[1]
        return _transport(hosts, data[0], data[skipped:], size - skipped)
    if protocol in _IP_TUNNELS:
        return _IP_TUNNELS[protocol](data)
    if protocol in _OTHER_IP_PROTOCOLS:  # An ICMP error quotes a frame, and is not one.
        return Unread(Cause.OTHER_PROTOCOL, _OTHER_IP_PROTOCOLS[protocol])
    return Unread(Cause.ENCAPSULATION, _UNREAD_IP_PROTOCOLS.get(protocol, f"IP protocol {protocol}"))


def _udp(hosts: bytes, data: bytes, size: int) -> Found:
    source_port, target_port, length = _UDP.unpack_from(data)
    if not _UDP.size <= length <= size:
        return _BROKEN
    payload = data[_UDP.size : length]
    if payload[:2] not in FRAME_STARTS:  # A link may be on a tunnel's port.
        if target_port in _UDP_TUNNELS and (found := _UDP_TUNNELS[target_port](payload)):
            return found
        if _FRAME_INSIDE.search(payload):
            return Unread(Cause.ENCAPSULATION, f"UDP port {target_port}")
    return Udp(*_sockets(hosts, source_port, target_port), payload, len(data) < length)


@lru_cache(maxsize=4096)
def _sockets(hosts: bytes, source_port: int, target_port: int) -> tuple[Address, Address]:
    half = len(hosts) // 2
    source, target = (
        inet_ntoa(h) if half == 4 else f"[{inet_ntop(AF_INET6, h)}]" for h in (hosts[:half], hosts[half:])
    )
    return Address(source, source_port), Address(target, target_port)


def _gre(data: bytes) -> Found:
    flags, kind = struct.unpack_from(">HH", data)
    offset = 4 + 4 * (flags & 0xB000).bit_count()  # A checksum, a key and a sequence number.
    if flags & 0x4007:
        return Unread(Cause.ENCAPSULATION, "GRE (PPTP, source routes)")
    if kind == 0x88BE:  # ERSPAN type I has neither a sequence number nor a header.
        return _ethernet(data[offset + (8 if flags & 0x1000 else 0) :])
    if kind == 0x22EB:  # ERSPAN type III.
        (bits,) = _WORD.unpack_from(data, offset + 10)
        inner = data[offset + (20 if bits & 1 else 12) :]
        return _ip(inner) if bits >> 10 & 31 == 2 else _ethernet(inner)
    if kind in _ETHERTYPES or kind in _TAGS:
        return _typed(data, 2, offset)
    return Unread(Cause.ENCAPSULATION, f"GRE {hex16(kind)}")


def _vxlan(data: bytes) -> Found | None:
    return _ethernet(data[8:]) if len(data) > 8 and data[0] & 0x08 else None


def _geneve(data: bytes) -> Found | None:
    return _typed(data, 2, 8 + 4 * data[0]) if len(data) > 8 and data[0] < 64 else None


def _tzsp(data: bytes) -> Found | None:
    if data[:1] != b"\x01" or data[2:4] != b"\0\x01":
        return None
    offset = 4
    while data[offset] != 1:  # Tag 1 is the last, and tag 0 is padding.
        offset += 2 + data[offset + 1] if data[offset] else 1
    return _ethernet(data[offset + 1 :])


_Layer = Callable[[bytes], Found]
_LINK_LAYERS: dict[int, _Layer] = {
    **dict.fromkeys((0, 108), lambda data: _ip(data[4:])),  # Loopback.
    **dict.fromkeys((12, 14, 101, 228, 229), _ip),
    **dict.fromkeys((9, 50), _ppp),
    1: _ethernet,
    104: lambda data: _typed(data, 2, 4),  # Cisco HDLC.
    113: lambda data: _typed(data, 14, 16),  # Linux cooked, and its second version.
    276: lambda data: _typed(data, 0, 20),
    240: lambda data: _ethernet(data[4:]),  # netANALYZER.
}
_ETHERTYPES: dict[int, _Layer] = {
    0x0800: _ip,
    0x86DD: _ip,
    0x6558: _ethernet,
    0x8847: _mpls,
    0x8848: _mpls,
    0x8864: lambda data: _ppp(data[6:]),
    0x88E7: lambda data: _ethernet(data[4:]),  # 802.1ah.
}
_IP_TUNNELS: dict[int, _Layer] = {4: _ip, 41: _ip, 47: _gre}
_UDP_TUNNELS: dict[int, Callable[[bytes], Found | None]] = {4789: _vxlan, 8472: _vxlan, 6081: _geneve, 37008: _tzsp}
