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
from math import inf
from struct import Struct
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import labelled, tr

NO_CARD = -1
"""As a socket's card: the one that it must use is not there."""

_MAX_DATAGRAM = 2**15
"""Enough for the heartbeat of the largest station. Longer ones are cut, and then fail their checks."""
_MAX_AT_ONCE = 64
_IP_PKTINFO, _IP_RECVERR, _IP_FREEBIND, _IP_UNICAST_IF = 8, 11, 15, 50
_EXTENDED_ERROR = Struct("=IBBB9x4x4s")
_ROOM_PER_PATH = 8192
"""The kernel doubles this, and charges about 2,300 bytes for a full frame."""
_LEAST_RECEIVE_BUFFER = 2**19
_MAX_BEHIND_S = TOLERANCE_S / 2
_TRIES = 4


class IcmpError(NamedTuple):
    """An ICMP error for a datagram that had been sent. This host makes one itself when ARP gets no answer."""

    at: float
    code: int
    by: str


class UdpSocket:
    """The socket of one local address, which any number of channels may share."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.card = 0
        """The number of the card that its datagrams must leave and arrive by; 0 for any."""
        self._half_buffer = 0
        try:
            self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            self.socket.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)  # The address may not be up yet.
            self.socket.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)
            self.socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
            self.socket.bind(address)
        except OSError as error:
            text: str = tr("cannot listen on {address}: {reason}", address=address, reason=os_reason(error))
            if error.errno == errno.EADDRINUSE:
                text = labelled(text, tr("is this system running already?"))
            raise StartError(text) from None

    def use_card(self, number: int) -> None:
        """Unlike SO_BINDTODEVICE this can be changed without privilege, and lets us see what comes by another card."""
        try:
            self.socket.setsockopt(socket.IPPROTO_IP, _IP_UNICAST_IF, max(number, 0).to_bytes(4))
        except OSError:  # It has gone this very moment.
            number = NO_CARD
        self.card = number

    def fit(self, users: int, dscp: int) -> None:
        # Room for a few cycles and no more: what the kernel holds back leaves late.
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, users * _ROOM_PER_PATH)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, max(users * _ROOM_PER_PATH, _LEAST_RECEIVE_BUFFER))
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        self._half_buffer = self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) // 2

    def is_half_full(self) -> bool:
        """Of datagrams that have not left yet."""
        return int.from_bytes(fcntl.ioctl(self.socket, termios.TIOCOUTQ, bytes(4)), sys.byteorder) > self._half_buffer


class Udp:
    """All the UDP sockets of one system."""

    def __init__(self) -> None:
        self.sockets: dict[Address, UdpSocket] = {}
        self.icmp_errors: dict[tuple[Address, tuple[str, int]], IcmpError] = {}
        """The newest for each local and remote address."""
        self._ready = select.epoll()
        self._any_ready = select.poll()  # Asking `_ready` itself would send a socket to the back of its queue.
        self._any_ready.register(self._ready, select.POLLIN)
        self._by_descriptor: dict[int, UdpSocket] = {}
        self._remotes: set[tuple[Address, tuple[str, int]]] = set()
        self._behind_since = inf

    def configure(self, channels: Iterable[ChannelAddress], dscp: int) -> None:
        """Have just the sockets that these routes need. Raises `StartError`, and then nothing has changed."""
        remotes = {(channel.local, channel.remote) for channel in channels}
        users = Counter(local for local, _ in remotes)
        opened: list[UdpSocket] = []
        try:
            opened += (UdpSocket(address) for address in users if address not in self.sockets)
        except StartError:
            for port in opened:
                port.socket.close()
            raise
        for address in self.sockets.keys() - users.keys():
            sock = self.sockets.pop(address).socket
            del self._by_descriptor[sock.fileno()]
            self._ready.unregister(sock)
            sock.close()
        for port in opened:
            self.sockets[port.address] = self._by_descriptor[port.socket.fileno()] = port
            self._ready.register(port.socket, select.EPOLLIN)
        for address, count in users.items():
            self.sockets[address].fit(count, dscp)
        self._remotes = set(remotes)

    def watch(self, on_readable: Callable[[], object]) -> None:
        asyncio.get_running_loop().add_reader(self._ready.fileno(), on_readable)

    def unwatch(self) -> None:
        asyncio.get_running_loop().remove_reader(self._ready.fileno())

    def read(self) -> Iterator[tuple[Address, tuple[str, int], bytes, int]]:
        """One datagram from each socket, so that no flood starves the rest: its local address, source and bytes, and
        the number of the card that it came by if that is the wrong one, or else 0."""
        for descriptor, ready in self._ready.poll(0, _MAX_AT_ONCE):
            port = self._by_descriptor[descriptor]
            if ready & select.EPOLLERR:
                self._read_icmp_errors(port)
            try:
                if port.card:
                    datagram, notes, _, source = port.socket.recvmsg(_MAX_DATAGRAM, 64)
                    card = int.from_bytes(notes[0][2][:4], sys.byteorder)
                else:
                    (datagram, source), card = port.socket.recvfrom(_MAX_DATAGRAM), 0
            except OSError:
                continue
            yield port.address, source, datagram, 0 if card == port.card else card

    def send(self, channel: ChannelAddress, datagram: bytes) -> int:
        """Send now or never. Returns 0, or the number of the error."""
        port = self.sockets[channel.local]
        if port.card == NO_CARD:
            return errno.ENODEV
        for _ in range(_TRIES):  # The error may be an earlier datagram's, which the kernel reports to whoever is next.
            try:
                port.socket.sendto(datagram, channel.remote)
            except OSError as error:
                number = error.errno or errno.EIO
                if not self._read_icmp_errors(port) and number != errno.ECONNREFUSED:
                    break
            else:
                return 0
        return number

    def shed_backlog(self, now: float) -> int:
        """Discard what waits, if the sockets have not been empty for a second. Returns how many datagrams that was.

        Call it after each `read`. In a queue that never empties each frame is older than the last, until no SSR comes
        in time. A link that cannot align makes more traffic than one that is up, so the queue would outlast its cause.
        """
        self._behind_since = min(self._behind_since, now) if self._any_ready.poll(0) else inf
        return self.discard_waiting() if now - self._behind_since >= _MAX_BEHIND_S else 0

    def discard_waiting(self) -> int:
        """Empty every socket. Returns how many datagrams were in them."""
        discarded, self._behind_since = 0, inf
        for descriptor, _ in self._ready.poll(0, len(self.sockets)):
            port = self._by_descriptor[descriptor]
            self._read_icmp_errors(port)
            try:
                for _ in range(5000):
                    port.socket.recv(1)
                    discarded += 1
            except OSError:
                continue
        return discarded

    def _read_icmp_errors(self, port: UdpSocket) -> bool:
        """Returns whether there were any."""
        for count in range(_MAX_AT_ONCE):
            try:
                _, notes, _, remote = port.socket.recvmsg(0, 256, socket.MSG_ERRQUEUE)
            except OSError:
                return count > 0
            for _, kind, note in notes:
                if kind == _IP_RECVERR and (port.address, remote) in self._remotes:
                    _, _, icmp_type, code, by = _EXTENDED_ERROR.unpack_from(note)
                    if icmp_type == 3:  # Destination unreachable
                        self.icmp_errors[port.address, remote] = IcmpError(boottime(), code, socket.inet_ntoa(by))
        return True
