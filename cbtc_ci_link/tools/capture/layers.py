"""Takes the headers off a captured packet, down to its UDP datagram, or says what it is instead.

Each protocol has a function. It takes the bytes from its own header on, and raises `IndexError` or `struct.error` if
they are too few. The tables at the end say which function comes next.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from socket import AF_INET6, inet_ntoa, inet_ntop
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rssp.frames import ROLE_CODES, RSD_TYPES, SSE_TYPE, SSR_TYPE
from cbtc_ci_link.text.formats import hex16
from cbtc_ci_link.tools.capture.unread import Unread, UnreadCause, UnreadCounts
from cbtc_ci_link.tools.capture.window import ALL_TIME, Window

FRAME_STARTS = frozenset(
    bytes([role, kind]) for role in ROLE_CODES.values() for kind in (*RSD_TYPES.values(), SSE_TYPE, SSR_TYPE)
)
"""The first two bytes of every RSSP-I frame."""
HEARTBEAT_START = b"CIT1"
"""The first bytes of a twin's heartbeat, of any release."""


class UdpDatagram(NamedTuple):
    """A captured datagram."""

    source: Address
    target: Address
    data: bytes
    is_cut: bool
    """Whether the capture holds only its beginning."""


class _Fragment(NamedTuple):
    """An IP fragment."""

    hosts: bytes
    """The source address and the destination address."""
    protocol: int
    id: bytes
    offset: int
    data: bytes
    is_last: bool


_Payload = UdpDatagram | _Fragment | Unread

_BAD_HEADERS = Unread(UnreadCause.HEADERS)
_IPV4 = struct.Struct(">BxH2sHxB2x8s")
_UDP = struct.Struct(">HHH2x")
_UINT16 = struct.Struct(">H")
_FRAME_INSIDE = re.compile(rb"\x45.{8}\x11.{18}(?:%s)" % b"|".join(map(re.escape, sorted(FRAME_STARTS))), re.DOTALL)
"""An IPv4 header, a UDP header and the start of a frame."""

# The bytes between a tag's EtherType and the next: VLANs, HSR, 802.1CB, VN-Tag and 802.1BR.
_TAGS = {0x8100: 2, 0x88A8: 2, 0x9100: 2, 0x9200: 2, 0x9300: 2, 0x892F: 4, 0xF1C1: 4, 0x8926: 4, 0x893F: 6}
_MAX_802_3_LENGTH = 1500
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
_UDP_PROTOCOL = 17
_IPV6_OPTIONS = (0, 43, 60)
_IPV6_FRAGMENT = 44
_AUTHENTICATION = 51
_PPP_IP_PROTOCOLS = (0x21, 0x57)

_MAX_OPEN_DATAGRAMS = 256
_MAX_FRAGMENTS = 128
_MAX_FRAGMENT_BYTES = 2**17
_REASSEMBLY_TIMEOUT_S = 30.0


@dataclass(slots=True)
class _PartialDatagram:
    """The fragments that have come with one IP id."""

    since: float
    previous: dict[int, bytes]
    """The fragments of the last whole datagram of this id. A mirror port may yet bring their copies."""
    by_offset: dict[int, bytes] = field(default_factory=dict)
    packets: int = 0
    size: int | None = None

    def join(self) -> bytes | None:
        """The whole datagram, or None while a fragment is missing."""
        joined = b""
        for offset, data in sorted(self.by_offset.items()):
            if offset > len(joined):
                return None
            joined += data[len(joined) - offset :]
        return joined if len(joined) == self.size else None

    def can_take(self, time: float, fragment: _Fragment) -> bool:
        """Whether a fragment can belong to this datagram, and is within the limits."""
        return (
            abs(time - self.since) < _REASSEMBLY_TIMEOUT_S
            and self.by_offset.get(fragment.offset, fragment.data) == fragment.data
            and len(self.by_offset) < _MAX_FRAGMENTS
            and sum(len(data) for data in self.by_offset.values()) < _MAX_FRAGMENT_BYTES
        )


class Reassembler:
    """Joins IP fragments. A mirror's own headers can make a full frame too long for one packet.

    Every fragment but the one that completes a datagram is counted as unread, if it is within the window.
    """

    def __init__(self, unread: UnreadCounts, window: Window = ALL_TIME) -> None:
        self._unread = unread
        self._window = window
        self._open: dict[bytes, _PartialDatagram] = {}

    def add(self, time: float, fragment: _Fragment) -> bytes | None:
        """Returns the whole datagram if this fragment completes it."""
        key = fragment.hosts + fragment.id + bytes([fragment.protocol])
        if key in self._open and not self._open[key].can_take(time, fragment):
            self._give_up(key)
        if key not in self._open:
            if len(self._open) == _MAX_OPEN_DATAGRAMS:
                oldest = next(iter(self._open))
                self._give_up(oldest)
            self._open[key] = _PartialDatagram(time, {})
        partial = self._open[key]
        partial.by_offset[fragment.offset] = fragment.data
        if fragment.is_last:
            partial.size = fragment.offset + len(fragment.data)
        whole = partial.join()
        if whole is None:
            partial.packets += self._window.holds(time)
        else:
            self._unread[Unread(UnreadCause.FRAGMENT)] += partial.packets
            self._open[key] = _PartialDatagram(time, partial.by_offset)
        return whole

    def close(self) -> None:
        """Count the fragments that still wait."""
        for key in list(self._open):
            self._give_up(key)

    def _give_up(self, key: bytes) -> None:
        partial = self._open.pop(key)
        only_copies = partial.by_offset.items() <= partial.previous.items()
        cause = UnreadCause.FRAGMENT if only_copies else UnreadCause.INCOMPLETE
        self._unread[Unread(cause)] += partial.packets


def unwrap(time: float, link_type: int, data: bytes, reassembler: Reassembler) -> UdpDatagram | Unread | None:
    """Find a packet's datagram, or say why it has none. None for a fragment that waits for the rest."""
    if link_type not in _LINK_LAYERS:
        name = _UNREAD_LINK_TYPES.get(link_type)
        return Unread(UnreadCause.LINK_TYPE, f"{link_type} ({name})" if name else str(link_type))
    try:
        found = _LINK_LAYERS[link_type](data)
        while isinstance(found, _Fragment):
            whole = reassembler.add(time, found)
            if whole is None:
                return None
            found = _transport(found.hosts, found.protocol, whole, len(whole))
    except (IndexError, struct.error, RecursionError):
        return _BAD_HEADERS
    return found


def _ethernet(data: bytes) -> _Payload:
    return _by_ethertype(data, 12, 14)


def _by_ethertype(data: bytes, type_at: int, offset: int) -> _Payload:
    """Go on by the EtherType at `type_at`, whose payload begins at `offset`."""
    (kind,) = _UINT16.unpack_from(data, type_at)
    while kind in _TAGS:
        offset += _TAGS[kind] + 2
        (kind,) = _UINT16.unpack_from(data, offset - 2)
    if kind in _ETHERTYPES:
        return _ETHERTYPES[kind](data[offset:])
    if kind <= _MAX_802_3_LENGTH:
        if data.startswith(b"\xaa\xaa\x03\0\0\0", offset):  # SNAP.
            return _by_ethertype(data, offset + 6, offset + 8)
        return _unread_protocol("LLC (STP, CDP)", data)
    if kind in _OTHER_ETHERTYPES:
        return Unread(UnreadCause.OTHER_PROTOCOL, _OTHER_ETHERTYPES[kind])
    return Unread(UnreadCause.ENCAPSULATION, _UNREAD_ETHERTYPES.get(kind, f"EtherType {hex16(kind)}"))


def _unread_protocol(name: str, data: bytes) -> Unread:
    """A protocol that is not read. It is harmless unless it seems to carry a frame."""
    cause = UnreadCause.ENCAPSULATION if _FRAME_INSIDE.search(data) else UnreadCause.OTHER_PROTOCOL
    return Unread(cause, name)


def _mpls(data: bytes) -> _Payload:
    offset = 4
    while not data[offset - 2] & 1:  # The bit that marks the last label.
        offset += 4
    # Nothing says what follows the labels: IP, or Ethernet after a control word or without one.
    for skipped, layer in ((0, _ip), (4, _ethernet), (0, _ethernet)):
        try:
            found = layer(data[offset + skipped :])
        except (IndexError, struct.error):
            continue
        if not isinstance(found, Unread):
            return found
    return _unread_protocol("MPLS", data)


def _ppp(data: bytes) -> _Payload:
    data = data.removeprefix(b"\xff\x03")
    protocol_size = 1 if data[0] & 1 else 2
    if data[protocol_size - 1] in _PPP_IP_PROTOCOLS and not any(data[: protocol_size - 1]):
        return _ip(data[protocol_size:])
    return _unread_protocol("PPP", data)


def _ip(data: bytes) -> _Payload:
    if data[0] >> 4 == 6:
        return _ipv6(data)
    first_byte, size, identification, fragment, protocol, hosts = _IPV4.unpack_from(data)
    header_size = (first_byte & 15) * 4
    size = size or len(data)  # A card that segments for its host leaves the length 0.
    if first_byte >> 4 != 4 or not _IPV4.size <= header_size <= size:
        return _BAD_HEADERS
    # The length ends the packet before any padding, check sequence or PRP trailer.
    payload = data[header_size:size]
    offset = (fragment & 0x1FFF) * 8
    more_follow = fragment & 0x2000
    if (offset or more_follow) and protocol not in _OTHER_IP_PROTOCOLS:
        if len(data) < size:
            return Unread(UnreadCause.CUT)
        return _Fragment(hosts, protocol, identification, offset, payload, is_last=not more_follow)
    return _transport(hosts, protocol, payload, size - header_size)


def _ipv6(data: bytes) -> _Payload:
    size, protocol, hosts = struct.unpack_from(">4xHBx32s", data)
    payload = data[40 : 40 + size]
    while protocol in _IPV6_OPTIONS:
        skipped = 8 + 8 * payload[1]
        protocol = payload[0]
        payload = payload[skipped:]
        size -= skipped
    if protocol == _IPV6_FRAGMENT:
        if len(payload) < size:
            return Unread(UnreadCause.CUT)
        protocol, fragment, identification = struct.unpack_from(">BxH4s", payload)
        return _Fragment(hosts, protocol, identification, fragment & 0xFFF8, payload[8:], is_last=not fragment & 1)
    return _transport(hosts, protocol, payload, size)


def _transport(hosts: bytes, protocol: int, data: bytes, size: int) -> _Payload:
    """Go on by the IP protocol. `size` is what IP says that `data` had before any cut."""
    if protocol == _UDP_PROTOCOL:
        return _udp(hosts, data, size)
    if protocol == _AUTHENTICATION:
        skipped = 8 + 4 * data[1]
        return _transport(hosts, data[0], data[skipped:], size - skipped)
    if protocol in _IP_TUNNELS:
        return _IP_TUNNELS[protocol](data)
    if protocol in _OTHER_IP_PROTOCOLS:  # An ICMP error quotes a frame, and is not one.
        return Unread(UnreadCause.OTHER_PROTOCOL, _OTHER_IP_PROTOCOLS[protocol])
    return Unread(UnreadCause.ENCAPSULATION, _UNREAD_IP_PROTOCOLS.get(protocol, f"IP protocol {protocol}"))


def _udp(hosts: bytes, data: bytes, size: int) -> _Payload:
    source_port, target_port, length = _UDP.unpack_from(data)
    if not _UDP.size <= length <= size:
        return _BAD_HEADERS
    payload = data[_UDP.size : length]
    if payload[:2] not in FRAME_STARTS and not payload.startswith(HEARTBEAT_START):  # They may be on a tunnel's port.
        tunnel = _UDP_TUNNELS.get(target_port)
        found = tunnel(payload) if tunnel else None
        if found:
            return found
        if _FRAME_INSIDE.search(payload):
            return Unread(UnreadCause.ENCAPSULATION, f"UDP port {target_port}")
    source, target = _addresses(hosts, source_port, target_port)
    return UdpDatagram(source, target, payload, len(data) < length)


@lru_cache(maxsize=4096)
def _addresses(hosts: bytes, source_port: int, target_port: int) -> tuple[Address, Address]:
    half = len(hosts) // 2
    return Address(_host_text(hosts[:half]), source_port), Address(_host_text(hosts[half:]), target_port)


def _host_text(host: bytes) -> str:
    return inet_ntoa(host) if len(host) == 4 else f"[{inet_ntop(AF_INET6, host)}]"


def _gre(data: bytes) -> _Payload:
    flags, kind = struct.unpack_from(">HH", data)
    offset = 4 + 4 * (flags & 0xB000).bit_count()  # A checksum, a key and a sequence number.
    if flags & 0x4007:
        return Unread(UnreadCause.ENCAPSULATION, "GRE (PPTP, source routes)")
    if kind == 0x88BE:  # ERSPAN type I has neither a sequence number nor a header.
        header_size = 8 if flags & 0x1000 else 0
        return _ethernet(data[offset + header_size :])
    if kind == 0x22EB:  # ERSPAN type III.
        (bits,) = _UINT16.unpack_from(data, offset + 10)
        header_size = 20 if bits & 1 else 12
        inner = data[offset + header_size :]
        carries_ip = (bits >> 10) & 31 == 2
        return _ip(inner) if carries_ip else _ethernet(inner)
    if kind in _ETHERTYPES or kind in _TAGS:
        return _by_ethertype(data, 2, offset)
    return Unread(UnreadCause.ENCAPSULATION, f"GRE {hex16(kind)}")


def _vxlan(data: bytes) -> _Payload | None:
    return _ethernet(data[8:]) if len(data) > 8 and data[0] & 0x08 else None


def _geneve(data: bytes) -> _Payload | None:
    return _by_ethertype(data, 2, 8 + 4 * data[0]) if len(data) > 8 and data[0] < 64 else None


def _tzsp(data: bytes) -> _Payload | None:
    if data[:1] != b"\x01" or data[2:4] != b"\0\x01":
        return None
    offset = 4
    while data[offset] != 1:  # Tag 1 is the last.
        is_padding = data[offset] == 0
        offset += 1 if is_padding else 2 + data[offset + 1]
    return _ethernet(data[offset + 1 :])


_Layer = Callable[[bytes], _Payload]
_LINK_LAYERS: dict[int, _Layer] = {
    **dict.fromkeys((0, 108), lambda data: _ip(data[4:])),  # Loopback.
    **dict.fromkeys((12, 14, 101, 228, 229), _ip),
    **dict.fromkeys((9, 50), _ppp),
    1: _ethernet,
    104: lambda data: _by_ethertype(data, 2, 4),  # Cisco HDLC.
    113: lambda data: _by_ethertype(data, 14, 16),  # Linux cooked, and its second version.
    276: lambda data: _by_ethertype(data, 0, 20),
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
_UDP_TUNNELS: dict[int, Callable[[bytes], _Payload | None]] = {4789: _vxlan, 8472: _vxlan, 6081: _geneve, 37008: _tzsp}
