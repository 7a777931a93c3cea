"""The UDP sockets.

They are plain and unconnected. A datagram transport would queue frames and send them stale, and a connected socket
loses the send that follows an ICMP error.
"""

import errno
import sys
from collections.abc import Callable, Iterable, Iterator
from math import inf

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.service.host import StartError, doing
from cbtc_ci_link.service.host.udp_socket import Endpoint, UdpSocket
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import labelled, tr

if sys.platform == "win32":
    from cbtc_ci_link.service.host.udp_windows import HostSocket, Poller
else:
    from cbtc_ci_link.service.host.udp_linux import HostSocket, Poller

_MAX_AT_ONCE = 64
_MAX_DISCARDED = 5000
_MAX_BEHIND_S = TOLERANCE_S / 2


def _open(address: Address) -> UdpSocket:
    """Raises `StartError`."""
    try:
        return HostSocket(address)
    except OSError as error:
        text: str = tr("cannot listen on {address}: {reason}", address=address, reason=os_reason(error))
        if error.errno == errno.EADDRINUSE:
            text = labelled(text, tr("is this system running already?"))
    raise StartError(text)


class Udp:
    """All the UDP sockets of one system."""

    def __init__(self) -> None:
        self.sockets: dict[Address, UdpSocket] = {}
        with doing(tr("cannot watch the UDP sockets")):
            self._poller = Poller()
        self._behind_since = inf

    def configure(self, channels: Iterable[ChannelAddress], dscp: int) -> None:
        """Have just the sockets that these channels need. Raises `StartError`, and then nothing has changed."""
        remotes: dict[Address, set[Endpoint]] = {}
        for channel in channels:
            remotes.setdefault(channel.local, set()).add(channel.remote)
        opened: list[UdpSocket] = []
        try:
            for address in remotes:
                if address not in self.sockets:
                    opened.append(_open(address))
        except StartError:
            for port in opened:
                port.socket.close()
            raise
        for address in self.sockets.keys() - remotes.keys():
            port = self.sockets.pop(address)
            self._poller.remove(port)
            port.socket.close()
        for port in opened:
            self.sockets[port.address] = port
            with doing(tr("cannot watch the UDP sockets")):
                self._poller.add(port)
        for address, port in self.sockets.items():
            port.configure(remotes[address], dscp)

    def close(self) -> None:
        """Give up every port."""
        self.configure((), 0)

    def watch(self, on_readable: Callable[[], object]) -> None:
        self._poller.watch(on_readable)

    def unwatch(self) -> None:
        self._poller.unwatch()

    def read(self) -> Iterator[tuple[Address, Endpoint, bytes, int]]:
        """One datagram from each socket, so that no flood starves the rest: its local address, source and bytes, and
        the number of the card that it came by if that is the wrong one, or else 0."""
        for port in self._poller.ready(_MAX_AT_ONCE):
            received = port.receive()
            if received:
                datagram, source, card = received
                yield port.address, source, datagram, 0 if card == port.card else card

    def send(self, channel: ChannelAddress, datagram: bytes) -> int:
        """Send now or never. Returns 0, or the number of the error."""
        return self.sockets[channel.local].send(datagram, channel.remote)

    def shed_backlog(self, now: float) -> int:
        """Discard what waits, if the sockets have not been empty for a second. Returns how many datagrams that was.

        Call it after each `read`. In a queue that never empties each frame is older than the last, until no SSR comes
        in time. A link that cannot align makes more traffic than one that is up, so the queue would outlast its cause.
        """
        self._behind_since = min(self._behind_since, now) if self._poller.any_ready() else inf
        return self.discard_waiting() if now - self._behind_since >= _MAX_BEHIND_S else 0

    def discard_waiting(self) -> int:
        """Empty every socket. Returns how many datagrams were in them."""
        discarded, self._behind_since = 0, inf
        for _ in range(_MAX_DISCARDED):  # A read that only reports an ICMP error does not show that a socket is empty.
            ready = self._poller.ready(len(self.sockets))
            if not ready:
                break
            for port in ready:
                if port.receive():
                    discarded += 1
        return discarded
