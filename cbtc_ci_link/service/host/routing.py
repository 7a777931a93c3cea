"""What Linux tells any process about its IP routes, ARP and reverse-path filter. Elsewhere the tables are empty."""

import socket
import sys
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

_STRICT = 1


class IpRoute(NamedTuple):
    """How a host is reached."""

    card: str
    next_hop: str
    """The gateway, or the host itself if it is on the card's network."""


class _Row(NamedTuple):
    """A line of the main routing table. Addresses are numbers in the host's byte order."""

    card: str
    destination: int
    mask: int
    gateway: int


def kernel_table(name: str) -> list[list[str]]:
    """The lines of a file in /proc/net, as words. Empty if it cannot be read."""
    if sys.platform != "linux":  # Wine would show those of the Linux beneath it.
        return []
    try:
        text = Path("/proc/self/net", name).read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return []
    return [line.split() for line in text.splitlines()]


class Routing:
    """The kernel's tables at one moment. Each is read when it is first needed."""

    def routes(self, host: str) -> list[IpRoute]:
        """The routes of the main table that fit a host. Linux takes the first, unless it is told a card."""
        wanted = int.from_bytes(socket.inet_aton(host), sys.byteorder)
        routes = []
        for row in self._main_table:
            if wanted & row.mask == row.destination:
                next_hop = socket.inet_ntoa(row.gateway.to_bytes(4, sys.byteorder)) if row.gateway else host
                routes.append(IpRoute(row.card, next_hop))
        return routes

    def route(self, host: str, card: str | None = None) -> IpRoute | None:
        """The route that is taken, by one card or by any."""
        return next((route for route in self.routes(host) if card in (None, route.card)), None)

    @cached_property
    def _main_table(self) -> list[_Row]:
        """Longest prefix first. The kernel lists those of one prefix in its order of preference."""
        rows = [_Row(row[0], int(row[1], 16), int(row[7], 16), int(row[2], 16)) for row in kernel_table("route")[1:]]
        return sorted(rows, key=lambda row: -row.mask.bit_count())

    @cached_property
    def has_policy_tables(self) -> bool:
        """Whether rules may choose another table than the main one, so that `route` may be wrong."""
        return any(row[:1] == ["Id"] for row in kernel_table("fib_triestat"))

    @cached_property
    def unanswered_arp(self) -> set[str]:
        """The addresses that this host is asking for in vain."""
        return {row[0] for row in kernel_table("arp")[1:] if not int(row[2], 16)}

    @cached_property
    def filtered_count(self) -> int:
        """How many packets the reverse-path filter has dropped so far."""
        rows = [row for row in kernel_table("netstat") if row[:1] == ["TcpExt:"]]
        counters = dict(zip(*rows, strict=False)) if len(rows) == 2 else {}
        return int(counters.get("IPReversePathFilter", 0))


def filters_strictly(card: str) -> bool | None:
    """Whether a card drops what comes from a host to which the route is by another. None if /proc/sys is hidden."""
    try:
        settings = [int(Path("/proc/sys/net/ipv4/conf", name, "rp_filter").read_bytes()) for name in ("all", card)]
    except OSError:
        return None
    return max(settings) == _STRICT


def is_local(host: str) -> bool:
    """Whether an address is this host's. It can be by a local route, without a card that holds it."""
    return has_route(host, host)


def has_route(local: str, remote: str) -> bool:
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((local, 0))
            probe.connect((remote, 9))  # Only looks the route up.
    except OSError:
        return False
    return True
