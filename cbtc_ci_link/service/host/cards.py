"""What Linux tells any process about the host's network cards and routes. It needs no privilege and no netlink."""

import ctypes
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from struct import Struct
from typing import NamedTuple

CHOOSES_CARDS = sys.platform == "linux"
"""Windows keeps each address to its own card by itself, so there no card is looked at, and their names are ignored."""

if CHOOSES_CARDS:
    import fcntl

_SIOCGIFCONF, _SIOCGIFFLAGS, _SIOCGIFINDEX, _SIOCETHTOOL = 0x8912, 0x8913, 0x8933, 0x8946
_UP, _LOOPBACK, _RUNNING = 0x1, 0x8, 0x40
_ETHTOOL_GDRVINFO = 3
_IFCONF = Struct("iP")
_IFREQ_SIZE = Struct("16sLLHBBB0P").size


class Card(NamedTuple):
    """A network card (网卡), as it is now."""

    name: str
    number: int
    is_up: bool
    has_carrier: bool
    has_cable: bool
    """False for loopback and dummy interfaces, which hold an address that is reached through other cards."""


class Cards:
    """Asks the kernel about the host's cards."""

    def __init__(self) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)

    def holders(self) -> dict[str, str]:
        """The name of the card that holds each of the host's addresses."""
        if not CHOOSES_CARDS:
            return {}
        size = _IFCONF.unpack(fcntl.ioctl(self._socket, _SIOCGIFCONF, _IFCONF.pack(0, 0)))[0] + 16 * _IFREQ_SIZE
        buffer = ctypes.create_string_buffer(size)
        size = _IFCONF.unpack(fcntl.ioctl(self._socket, _SIOCGIFCONF, _IFCONF.pack(size, ctypes.addressof(buffer))))[0]
        entries = (buffer.raw[at : at + _IFREQ_SIZE] for at in range(0, size, _IFREQ_SIZE))
        return {socket.inet_ntoa(entry[20:24]): _text(entry[:16]).partition(":")[0] for entry in entries}

    def named(self, name: str) -> Card | None:
        try:
            number = int.from_bytes(self._ask(_SIOCGIFINDEX, name)[:4], sys.byteorder)
            flags = int.from_bytes(self._ask(_SIOCGIFFLAGS, name)[:2], sys.byteorder)
        except OSError:
            return None
        driver = self._driver(name)
        is_empty_bridge = driver == "bridge" and Path("/sys/class/net", name).exists() and ports_under(name) == {name}
        has_cable = not (flags & _LOOPBACK or driver in ("dummy", "ifb") or is_empty_bridge)
        return Card(name, number, bool(flags & _UP), bool(flags & _RUNNING), has_cable)

    def _ask(self, request: int, name: str, argument: bytes = b"") -> bytes:
        given = name.encode(errors="surrogateescape").ljust(16, b"\0") + argument
        return fcntl.ioctl(self._socket, request, given.ljust(_IFREQ_SIZE, b"\0"))[16:]

    def _driver(self, name: str) -> str:
        info = ctypes.create_string_buffer(_ETHTOOL_GDRVINFO.to_bytes(4, sys.byteorder), 256)
        with suppress(OSError):
            self._ask(_SIOCETHTOOL, name, Struct("P").pack(ctypes.addressof(info)))
        return _text(info.raw[4:36])


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="surrogateescape")


def ports_under(name: str) -> frozenset[str]:
    """The physical ports that a VLAN, bond or bridge rests on; any other card is its own."""
    lower = [path.name.removeprefix("lower_") for path in Path("/sys/class/net", name).glob("lower_*")]
    ports = frozenset(port for each in lower for port in ports_under(each))
    return ports or frozenset([name])


def _table(name: str) -> Iterator[list[str]]:
    """The rows of one of the kernel's tables, without its heading."""
    with suppress(OSError):
        for line in Path("/proc/self/net", name).read_text(errors="replace").splitlines()[1:]:
            yield line.split()


def next_hop(card: str | None, host: str) -> str | None:
    """By the main routing table: the gateway, the host itself if it is on the cable, or None if there is no route."""
    wanted = int.from_bytes(socket.inet_aton(host), sys.byteorder)
    fitting = []
    for row in _table("route"):
        destination, gateway, mask = int(row[1], 16), int(row[2], 16), int(row[7], 16)
        if card in (None, row[0]) and wanted & mask == destination:
            fitting.append((mask.bit_count(), gateway))
    if not fitting:
        return None
    _, gateway = max(fitting)  # The longest prefix wins.
    return socket.inet_ntoa(gateway.to_bytes(4, sys.byteorder)) if gateway else host


def unanswered_arp() -> set[str]:
    """The addresses that this host is asking for in vain."""
    return {row[0] for row in _table("arp") if not int(row[2], 16)}
