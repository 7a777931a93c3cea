"""Two loopback networks that can be cut without any rights: every datagram between the stations passes a relay."""

import asyncio
import contextlib
import socket

from cbtc_ci_link.kernel.link.settings import Address

_LOOPBACK = "127.0.0.1"


def _free_socket() -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    sock.bind((_LOOPBACK, 0))
    return sock


class Networks:
    """For each address in the station files: a free port for its owner, and a stand-in that the other station uses."""

    def __init__(self) -> None:
        self.cut: set[str] = set()
        self._reserved: dict[str, socket.socket] = {}
        self._stand_ins: dict[tuple[str, int], socket.socket] = {}

    def own(self, address: str) -> str:
        if address not in self._reserved:
            self._reserved[address] = _free_socket()
        return str(Address(*self._reserved[address].getsockname()))

    def stand_in(self, address: str, network: str) -> str:
        self.own(address)
        real = self._reserved[address].getsockname()
        sock = self._stand_ins[real] = _free_socket()
        asyncio.get_running_loop().add_reader(sock, self._relay, sock, real, network)
        return str(Address(*sock.getsockname()))

    def hand_over(self) -> None:
        """Free the owners' ports, so that the daemons can take them."""
        for sock in self._reserved.values():
            sock.close()

    def close(self) -> None:
        for sock in self._stand_ins.values():
            asyncio.get_running_loop().remove_reader(sock)
            sock.close()

    def _relay(self, sock: socket.socket, target: tuple[str, int], network: str) -> None:
        with contextlib.suppress(OSError):
            datagram, source = sock.recvfrom(4096)
            if network not in self.cut and source in self._stand_ins:
                self._stand_ins[source].sendto(datagram, target)
