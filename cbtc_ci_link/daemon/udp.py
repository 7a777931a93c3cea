"""The UDP sockets.

They are plain and unconnected. A datagram transport would queue frames and send them stale, and a connected socket
loses the send that follows an ICMP error.
"""

import asyncio
import errno
import fcntl
import select
import socket
import sys
import termios
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from cbtc_ci_link.daemon import StartError
from cbtc_ci_link.health.channel import Channel
from cbtc_ci_link.link.settings import Address, Route

_MAX_DATAGRAM = 2**14
"""Enough for the heartbeat of the largest station. Longer ones are cut, and then fail their checks."""
_MOST_AT_ONCE = 64

_IP_FREEBIND = 15
_ROOM_PER_PATH = 8192
"""The kernel doubles this, and charges about 2,300 bytes for a full frame."""
_LEAST_RECEIVE_BUFFER = 2**19
_SILENT = 2.0


class Udp:
    def __init__(self, routes: Iterable[Route]) -> None:
        self.sockets: dict[Address, socket.socket] = {}
        self._shares: dict[Address, int] = {}
        self._ready = select.epoll()
        self._by_descriptor: dict[int, tuple[socket.socket, Address]] = {}
        for address, users in Counter(route.local for route in routes).items():
            sock = self.sockets[address] = _bound(address)
            self._by_descriptor[sock.fileno()] = sock, address
            self._ready.register(sock, select.EPOLLIN)
            # Room for a few cycles and no more: what the kernel holds back leaves late.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, users * _ROOM_PER_PATH)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, max(users * _ROOM_PER_PATH, _LEAST_RECEIVE_BUFFER))
            self._shares[address] = sock.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) // 2

    def watch(self, on_readable: Callable[[], object]) -> None:
        asyncio.get_running_loop().add_reader(self._ready.fileno(), on_readable)

    def unwatch(self) -> None:
        asyncio.get_running_loop().remove_reader(self._ready.fileno())

    def read(self) -> Iterator[tuple[Address, tuple[str, int], bytes]]:
        """The local address, source and bytes of one datagram from each socket, so that no flood starves the rest."""
        for descriptor, _ in self._ready.poll(0, _MOST_AT_ONCE):
            sock, address = self._by_descriptor[descriptor]
            try:
                datagram, source = sock.recvfrom(_MAX_DATAGRAM)
            except OSError:
                continue
            yield address, source, datagram

    def send(self, now: float, channel: Channel, datagram: bytes) -> str | None:
        """Send now or never. Returns why not."""
        route = channel.route
        sock = self.sockets[route.local]
        # Frames to a dead host wait for ARP in the socket's buffer. Keep half of it for the hosts that answer.
        if now - channel.heard_at > _SILENT and _queued(sock) > self._shares[route.local]:
            return "earlier frames have not left yet"
        try:
            sock.sendto(datagram, route.remote)
        except BlockingIOError:
            return "the send buffer is full"
        except OSError as error:
            return error.strerror
        return None

    def discard_waiting(self) -> int:
        discarded = 0
        for sock in self.sockets.values():
            try:
                for _ in range(5000):
                    sock.recv(1)
                    discarded += 1
            except OSError:
                continue
        return discarded


def _queued(sock: socket.socket) -> int:
    return int.from_bytes(fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4)), sys.byteorder)


def _bound(address: Address) -> socket.socket:
    try:
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        sock.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)  # The address may not be up yet.
        sock.bind(address)
    except OSError as error:
        hint = ": is this system running already?" if error.errno == errno.EADDRINUSE else ""
        raise StartError(f"cannot listen on {address}: {error.strerror}{hint}") from None
    return sock
