"""A UDP socket on Windows, and the wait for any of several.

Windows itself keeps an address to the card that holds it, in both directions (the strong host model).
"""

import asyncio
import errno
import select
import socket
from collections.abc import Callable
from contextlib import suppress

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.service.host.udp_socket import MAX_DATAGRAM, NO_CARD, PORT_UNREACHABLE, Endpoint, IcmpError, UdpSocket

_SO_EXCLUSIVEADDRUSE = -5
_LARGEST_DATAGRAM = 2**16
"""Windows does not cut a datagram that is longer than the buffer, but fails (WSAEMSGSIZE)."""
_TRIES = 4
_PORT_CLOSED = (ConnectionResetError, ConnectionRefusedError)


class HostSocket(UdpSocket):
    """Is bound once its address is there, since Windows withdraws the address of a card whose cable is out."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._is_bound = False
        with suppress(OSError):  # Without it another program could bind the same port, and take our datagrams.
            self.socket.setsockopt(socket.SOL_SOCKET, _SO_EXCLUSIVEADDRUSE, 1)
        self._bind_if_there()

    def receive(self) -> tuple[bytes, Endpoint, int] | None:
        try:
            datagram, source = self.socket.recvfrom(_LARGEST_DATAGRAM)
        except _PORT_CLOSED:
            self._note_closed_port()
            return None
        except OSError:
            return None
        return datagram[:MAX_DATAGRAM], source, 0

    def send(self, datagram: bytes, remote: Address) -> int:
        if self.card == NO_CARD:
            return errno.ENODEV
        for _ in range(_TRIES):
            try:
                self._bind_if_there()
                if not self._is_bound:  # Sending would bind it to any address and port.
                    return errno.EADDRNOTAVAIL
                self.socket.sendto(datagram, remote)
            except _PORT_CLOSED:
                self._note_closed_port()
            except BlockingIOError:
                return errno.EAGAIN
            except OSError as error:
                return error.errno or errno.EIO
            else:
                return 0
        return errno.ECONNREFUSED

    def is_half_full(self) -> bool:
        return False  # Windows keeps only the last datagram that waits for ARP.

    def _bind_if_there(self) -> None:
        if self._is_bound:
            return
        try:
            self.socket.bind(self.address)
        except OSError as error:
            if error.errno != errno.EADDRNOTAVAIL:
                raise
        else:
            self._is_bound = True

    def _note_closed_port(self) -> None:
        """An earlier datagram met a closed port (WSAECONNRESET). Python does not say whose, unless there is one."""
        if len(self.remotes) == 1:
            (remote,) = self.remotes
            self.icmp_errors[remote] = IcmpError.now(PORT_UNREACHABLE, remote[0])


class Poller:
    """Tells which sockets have something to read. The loop watches those that it has at `watch`."""

    def __init__(self) -> None:
        self._ports: dict[socket.socket, UdpSocket] = {}

    def add(self, port: UdpSocket) -> None:
        self._ports[port.socket] = port

    def remove(self, port: UdpSocket) -> None:
        del self._ports[port.socket]

    def watch(self, on_readable: Callable[[], object]) -> None:
        for sock in self._ports:
            asyncio.get_running_loop().add_reader(sock, on_readable)

    def unwatch(self) -> None:
        for sock in self._ports:
            asyncio.get_running_loop().remove_reader(sock)

    def ready(self, at_most: int) -> list[UdpSocket]:
        if not self._ports:  # Windows refuses to select from nothing.
            return []
        readable, _, _ = select.select(list(self._ports), [], [], 0)
        return [self._ports[sock] for sock in readable[:at_most]]

    def any_ready(self) -> bool:
        return bool(self.ready(1))
