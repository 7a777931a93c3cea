"""Makes capture files for tests, with no code of the product's."""

import socket
import struct

from tests.support.stage import Stage, is_heartbeat

START = 1_800_000_000


def ip_packet(source, target, data):
    udp = struct.pack(">4H", source[1], target[1], 8 + len(data), 0) + data
    hosts = socket.inet_aton(source[0]) + socket.inet_aton(target[0])
    start = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(udp), 0, 0, 64, 17)
    total = sum(struct.unpack(">9H", start + hosts))
    return start + struct.pack(">H", ~(total + (total >> 16)) & 0xFFFF) + hosts + udp


LINK_LAYERS = {
    "ethernet": (1, bytes(12) + b"\x08\x00"),
    "vlan": (1, bytes(12) + b"\x81\x00\x00\x05\x08\x00"),
    "two vlans": (1, bytes(12) + b"\x88\xa8\x00\x05\x81\x00\x00\x06\x08\x00"),
    "cooked": (113, bytes(14) + b"\x08\x00"),
    "cooked vlan": (113, bytes(14) + b"\x81\x00\x00\x05\x08\x00"),
    "cooked 2": (276, b"\x08\x00" + bytes(18)),
    "raw": (101, b""),
    "loopback": (0, b"\x02\0\0\0"),
}


def pcap(datagrams, layer="ethernet", order="<"):
    """`datagrams` are (time, source, target, data)."""
    link_type, prefix = LINK_LAYERS[layer]
    parts = [struct.pack(f"{order}IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type)]
    for time, *datagram in datagrams:
        packet = prefix + ip_packet(*datagram)
        parts.append(
            struct.pack(f"{order}4I", *divmod(round((START + time) * 1e6), 10**6), len(packet), len(packet)) + packet
        )
    return b"".join(parts)


class TappedStage(Stage):
    """Keeps all that arrives between the stations."""

    def __init__(self, *arguments, **more):
        super().__init__(*arguments, **more)
        self.tapped = []

    def arrive(self, datagram):
        if not is_heartbeat(datagram):
            self.tapped.append((self.time, datagram.route.local, datagram.route.remote, datagram.data))
        super().arrive(datagram)
