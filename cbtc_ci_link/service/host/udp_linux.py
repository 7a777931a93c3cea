"""A UDP socket on Linux, which keeps to a card and reads ICMP errors, and the wait for any of several."""

import asyncio
import errno
import fcntl
import select
import socket
import sys
import termios
from collections.abc import Callable
from contextlib import suppress
from struct import Struct

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.service.host.udp_socket import MAX_DATAGRAM, NO_CARD, Endpoint, IcmpError, UdpSocket

_IP_PKTINFO, _IP_RECVERR, _IP_FREEBIND = 8, 11, 15
_PACKET_INFO = Struct("=i4s4x")
_EXTENDED_ERROR = Struct("=IBBB9x4x4s")
_DESTINATION_UNREACHABLE = 3
_MAX_ERRORS_AT_ONCE = 64
_TRIES = 4


class HostSocket(UdpSocket):
    """Names its card with each datagram.

    Unlike SO_BINDTODEVICE that needs no privilege and lets us see what comes by another card, and unlike IP_UNICAST_IF
    it works in an emulator.
    """

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        # The address may not be up yet. An emulator may lack an option: then there is less to tell, or `bind` fails.
        for option in (_IP_FREEBIND, _IP_RECVERR, _IP_PKTINFO):
            with suppress(OSError):
                self.socket.setsockopt(socket.IPPROTO_IP, option, 1)
        self.socket.bind(address)

    def receive(self) -> tuple[bytes, Endpoint, int] | None:
        try:
            if not self.card:
                datagram, source = self.socket.recvfrom(MAX_DATAGRAM)
                return datagram, source, 0
            datagram, notes, _, source = self.socket.recvmsg(MAX_DATAGRAM, 64)
        except OSError:
            self._read_icmp_errors()
            return None
        card = _PACKET_INFO.unpack(notes[0][2])[0] if notes else 0
        return datagram, source, card

    def send(self, datagram: bytes, remote: Address) -> int:
        if self.card == NO_CARD:
            return errno.ENODEV
        for _ in range(_TRIES):  # The error may be an earlier datagram's, which the kernel reports to whoever is next.
            try:
                self._send(datagram, remote)
            except OSError as error:
                number = error.errno or errno.EIO
                if not self._read_icmp_errors() and number != errno.ECONNREFUSED:
                    break
            else:
                return 0
        return number

    def is_half_full(self) -> bool:
        try:
            waiting = int.from_bytes(fcntl.ioctl(self.socket, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
            return waiting > self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) // 2
        except OSError:
            return False

    def _send(self, datagram: bytes, remote: Address) -> None:
        if self.card:
            info = _PACKET_INFO.pack(self.card, socket.inet_aton(self.address.host))
            self.socket.sendmsg([datagram], [(socket.IPPROTO_IP, _IP_PKTINFO, info)], 0, remote)
        else:
            self.socket.sendto(datagram, remote)

    def _read_icmp_errors(self) -> bool:
        """Returns whether there were any."""
        for count in range(_MAX_ERRORS_AT_ONCE):
            try:
                _, notes, _, remote = self.socket.recvmsg(0, 256, socket.MSG_ERRQUEUE)
            except OSError:
                return count > 0
            for _, kind, note in notes:
                if kind == _IP_RECVERR and remote in self.remotes:
                    _, _, icmp_type, code, by = _EXTENDED_ERROR.unpack_from(note)
                    if icmp_type == _DESTINATION_UNREACHABLE:
                        self.icmp_errors[remote] = IcmpError.now(code, socket.inet_ntoa(by))
        return True


class Poller:
    """Tells which sockets have something to read. The loop watches one descriptor for them all."""

    def __init__(self) -> None:
        self._ready = select.epoll()
        self._any_ready = select.poll()  # Asking `_ready` itself would send a socket to the back of its queue.
        self._any_ready.register(self._ready, select.POLLIN)
        self._by_descriptor: dict[int, UdpSocket] = {}

    def add(self, port: UdpSocket) -> None:
        self._by_descriptor[port.socket.fileno()] = port
        self._ready.register(port.socket, select.EPOLLIN)

    def remove(self, port: UdpSocket) -> None:
        del self._by_descriptor[port.socket.fileno()]
        self._ready.unregister(port.socket)

    def watch(self, on_readable: Callable[[], object]) -> None:
        asyncio.get_running_loop().add_reader(self._ready.fileno(), on_readable)

    def unwatch(self) -> None:
        asyncio.get_running_loop().remove_reader(self._ready.fileno())

    def ready(self, at_most: int) -> list[UdpSocket]:
        return [self._by_descriptor[descriptor] for descriptor, _ in self._ready.poll(0, at_most)]

    def any_ready(self) -> bool:
        return bool(self._any_ready.poll(0))
