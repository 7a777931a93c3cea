"""Makes capture files for tests, the pcap ones with no code of the product's, and runs `decode` on them."""

import json
import socket
import struct
from datetime import UTC, datetime

from cbtc_ci_link.cli import main
from cbtc_ci_link.service.host.recording import FILE_HEADER, packet_block
from tests.support import reference
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import CONSTANTS, write

START = 1_800_000_000
HERE, THERE = ("127.0.0.1", 21000), ("127.0.0.1", 21002)


def ip(protocol, payload, hosts=("127.0.0.8", "127.0.0.9"), fragment=0, identification=0):
    """An IPv4 packet."""
    addresses = b"".join(map(socket.inet_aton, hosts))
    start = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(payload), identification, fragment, 64, protocol)
    total = sum(struct.unpack(">9H", start + addresses))
    return start + struct.pack(">H", ~(total + (total >> 16)) & 0xFFFF) + addresses + payload


def ip_packet(source, target, data):
    """An IPv4 packet with a UDP datagram."""
    return ip(17, struct.pack(">4H", source[1], target[1], 8 + len(data), 0) + data, (source[0], target[0]))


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
    """A pcap file. `datagrams` are (time, source, target, data)."""
    link_type, prefix = LINK_LAYERS[layer]
    return pcap_of(((time, prefix + ip_packet(*datagram)) for time, *datagram in datagrams), link_type, order)


def pcap_of(packets, link_type=1, order="<", snap=65535):
    """A pcap file. `packets` are (time, bytes)."""
    parts = [struct.pack(f"{order}IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, link_type)]
    for time, packet in packets:
        stamp = divmod(round((START + time) * 1e6), 10**6)
        parts.append(struct.pack(f"{order}4I", *stamp, len(packet[:snap]), len(packet)) + packet[:snap])
    return b"".join(parts)


def pcapng(datagrams):
    """A recording. `datagrams` are (time, source, target, data)."""
    return FILE_HEADER + b"".join(packet_block(START + time, *rest, outbound=False) for time, *rest in datagrams)


def between(start, end):
    """The flags for a window, in seconds from `START`."""
    times = [datetime.fromtimestamp(START + seconds, UTC).isoformat() for seconds in (start, end)]
    return "--from", times[0], "--to", times[1]


def stream(counters, times=None, source=THERE, **kind):
    """Y's RSDs on one channel."""
    times = times or [counter * 0.25 for counter in counters]
    frames = (reference.rsd(CONSTANTS["Y"], 0x0101, n, reference.step((5, 6), n), b"data", **kind) for n in counters)
    return [(time, source, HERE, frame) for time, frame in zip(times, frames, strict=True)]


class Decode:
    """Runs `decode` for people and for programs. A capture is a path, a file's bytes, or a list of those."""

    def __init__(self, capsys, directory):
        self._capsys = capsys
        self._directory = directory

    def __call__(self, captures, config=None, *flags):
        """Returns the frames' lines and the summary, and checks that they account for every packet."""
        arguments = ["decode", "--utc", *flags]
        if not isinstance(captures, list):
            captures = [captures]
        for index, capture in enumerate(captures):
            if isinstance(capture, bytes):
                path = self._directory / f"capture-{index}"
                path.write_bytes(capture)
                capture = path
            arguments.append(str(capture))
        if isinstance(config, dict):
            config = write(self._directory / "x.yaml", config)
        if config:
            arguments += ["--config", str(config)]
        assert main(arguments) == 0
        self.text, self.warnings = self._capsys.readouterr()
        assert main([*arguments, "--json"]) == 0
        *frames, last = map(json.loads, self._capsys.readouterr().out.splitlines())
        summary = last["summary"]
        self.timeline = [entry for line in (*frames, summary) for entry in line.get("timeline", ())]
        read = {(frame.get("file"), frame["packet"]) for frame in frames}
        assert len(read) + sum(unread["packets"] for unread in summary["passed_over"]) == summary["packets"]
        return frames, summary

    def times(self, event):
        """When an event is in the last timeline, in seconds from `START`."""
        return [round(entry["time"] - START, 3) for entry in self.timeline if entry["event"] == event]


class TappedStage(Stage):
    """Keeps all that arrives between the stations."""

    def __init__(self, *arguments, **more):
        super().__init__(*arguments, **more)
        self.tapped = []

    def arrive(self, datagram):
        if not is_heartbeat(datagram):
            self.tapped.append((self.time, datagram.channel.local, datagram.channel.remote, datagram.data))
        super().arrive(datagram)
