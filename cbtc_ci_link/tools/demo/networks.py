"""The demo's two networks, and its station files, which use free loopback ports."""

import asyncio
import contextlib
import json
import socket
from pathlib import Path
from typing import Any

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.station import beside
from cbtc_ci_link.tools.simulator.loading import SHIPPED, Scenario, load_scenario

NEAR, FAR = "CBI", "CBTC"
"""The two stations of annex A.2."""
_LOOPBACK = "127.0.0.1"


def _free_socket() -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setblocking(False)
    sock.bind((_LOOPBACK, 0))
    return sock


class RelayedNetworks:
    """Two loopback networks that can be cut without any rights, because every datagram passes a relay.

    Each address of the station files becomes two free ports: one for its owner, and a relay for the other station.
    """

    def __init__(self) -> None:
        self.cut: set[str] = set()
        """The networks that drop every datagram."""
        self._reserved: dict[str, socket.socket] = {}
        self._relays: dict[tuple[str, int], socket.socket] = {}
        """By the owner's address."""

    def own_address(self, address: str) -> str:
        """Reserve the port that the owner of an address is to bind."""
        if address not in self._reserved:
            self._reserved[address] = _free_socket()
        return str(Address(*self._reserved[address].getsockname()))

    def relay_address(self, address: str, network: str) -> str:
        """Open the relay that the other station is to use for an address."""
        self.own_address(address)
        owner = self._reserved[address].getsockname()
        sock = self._relays[owner] = _free_socket()
        asyncio.get_running_loop().add_reader(sock, self._relay, sock, owner, network)
        return str(Address(*sock.getsockname()))

    def release_own_ports(self) -> None:
        """Free the owners' ports, so that the daemons can take them."""
        for sock in self._reserved.values():
            sock.close()

    def close(self) -> None:
        for sock in self._relays.values():
            asyncio.get_running_loop().remove_reader(sock)
            sock.close()

    def _relay(self, sock: socket.socket, target: tuple[str, int], network: str) -> None:
        """Pass a datagram on from its sender's relay, which is the address that the receiver expects."""
        with contextlib.suppress(OSError):
            datagram, source = sock.recvfrom(4096)
            if network not in self.cut and source in self._relays:
                self._relays[source].sendto(datagram, target)


class DemoSite:
    """The layout of annex A.2, with a file for each station in `directory`. Make it on the running loop."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.scenario: Scenario = load_scenario(SHIPPED / "link-lost.yaml")
        self.networks = RelayedNetworks()
        for name in (NEAR, FAR):
            data = read_document(beside(self.scenario.document, self.scenario.file.stations[name].file)).data
            self.file_of(name).write_text(json.dumps(_on_free_ports(data, self.networks)), encoding="utf-8")

    def file_of(self, station: str) -> Path:
        return self.directory / f"{station}.yaml"

    def close(self) -> None:
        self.networks.release_own_ports()
        self.networks.close()


def _on_free_ports(data: dict[str, Any], networks: RelayedNetworks) -> dict[str, Any]:
    """Change a station file's addresses to those of the demo's networks."""
    (link,) = data["neighbours"].values()
    for addresses in (*data["station"]["twin"].values(), *link["local"].values()):
        for network, address in addresses.items():
            addresses[network] = networks.own_address(address)
    for addresses in link["remote"].values():
        for network, address in addresses.items():
            addresses[network] = networks.relay_address(address, network)
    return data
