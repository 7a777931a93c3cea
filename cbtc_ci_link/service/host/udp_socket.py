"""What a UDP socket is on every system. `udp_linux` and `udp_windows` each complete it."""

import socket
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.service.host.clocks import boottime

NO_CARD = -1
"""As a socket's card: the one that it must use is not there."""
MAX_DATAGRAM = 2**15
"""Enough for the heartbeat of the largest station. Longer ones are cut, and then fail their checks."""
PORT_UNREACHABLE = 3

_ROOM_PER_PATH = 8192
"""Linux doubles this, and charges about 2,300 bytes for a full frame."""
_LEAST_RECEIVE_BUFFER = 2**19

Endpoint = tuple[str, int]


class IcmpError(NamedTuple):
    """An ICMP error for a datagram that had been sent. This host makes one itself when ARP gets no answer."""

    at: float
    code: int
    by: str

    @classmethod
    def now(cls, code: int, by: str) -> "IcmpError":
        return cls(boottime(), code, by)


class UdpSocket(ABC):
    """The socket of one local address, which any number of channels may share."""

    def __init__(self, address: Address) -> None:
        """Raises `OSError`."""
        self.address = address
        self.card = 0
        """The number of the card that its datagrams must leave and arrive by; 0 for any."""
        self.remotes: set[Endpoint] = set()
        self.icmp_errors: dict[Endpoint, IcmpError] = {}
        """The newest for each of `remotes`."""
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setblocking(False)

    def configure(self, remotes: set[Endpoint], dscp: int) -> None:
        self.remotes = remotes
        room = len(remotes) * _ROOM_PER_PATH  # For a few cycles and no more: what the kernel holds back leaves late.
        options = (
            (socket.SOL_SOCKET, socket.SO_SNDBUF, room),
            (socket.SOL_SOCKET, socket.SO_RCVBUF, max(room, _LEAST_RECEIVE_BUFFER)),
            (socket.IPPROTO_IP, socket.IP_TOS, dscp << 2),
        )
        for level, option, value in options:
            with suppress(OSError):  # Windows or an emulator may refuse one, and the link works without it.
                self.socket.setsockopt(level, option, value)

    @abstractmethod
    def receive(self) -> tuple[bytes, Endpoint, int] | None:
        """One datagram, its source, and the number of the card that it came by, or 0 if that is not known."""

    @abstractmethod
    def send(self, datagram: bytes, remote: Address) -> int:
        """Send now or never. Returns 0, or the number of the error."""

    @abstractmethod
    def is_half_full(self) -> bool:
        """Of datagrams that have not left yet."""
