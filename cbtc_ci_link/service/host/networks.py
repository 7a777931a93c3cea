"""Sends and receives on the channels, keeps each network on its own card, and finds what stands in a channel's way.

The daemon and the conformance tester both call `send` and `read`, which keep each channel's counters and note its
errors. `survey` turns those notes into each channel's obstacle.
"""

import errno
import os
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address, BySource, ChannelAddress, Network, by_source
from cbtc_ci_link.service.config import ANY_CARD
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.link_health import Channel
from cbtc_ci_link.service.host.cards import CHOOSES_CARDS, Card, Cards, next_hop, ports_under, unanswered_arp
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.udp import Udp
from cbtc_ci_link.service.host.udp_socket import NO_CARD, PORT_UNREACHABLE, IcmpError
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import mark, tr

_REFUSAL_LASTS_S = 5.0
"""ARP gives up every 3 s, and other hosts limit their ICMP errors to about one a second."""
_CROSSING_LASTS_S = 2.0
_SILENT_S = 2.0
_PROHIBITED = (9, 10, 13)
_SEND_ERRORS = {
    errno.EAGAIN: mark("the send buffer is full"),
    errno.EBUSY: mark("earlier frames have not left yet"),
    errno.ETIME: mark("its cycle is over"),
}
_WAITING = (errno.EAGAIN, errno.EBUSY, errno.ENOBUFS)
_NO_ROUTE = (errno.ENETUNREACH, errno.EHOSTUNREACH, errno.EINVAL, errno.EACCES)


def _send_error_text(number: int) -> str:
    return tr(_SEND_ERRORS[number]) if number in _SEND_ERRORS else os_reason(OSError(number, os.strerror(number)))


class Arrival(NamedTuple):
    """A datagram that has been read."""

    local: Address
    source: tuple[str, int]
    datagram: bytes
    channel: Channel | None
    """None if its source is not known."""


class Networks:
    """Networks A and B as this host has them: their cards, and what stands in each channel's way."""

    def __init__(self, udp: Udp) -> None:
        self.send_errors: dict[Channel, int] = {}
        """Since the last survey."""
        self.unsettled = False
        """Whether a card or an address is missing, so that it is worth looking again soon."""
        self._udp = udp
        self._host = Cards()
        self._crossings: dict[Channel, tuple[float, int]] = {}
        self._obstructed: set[Channel] = set()
        self._hops: dict[tuple[str | None, str], Finding | None] = {}
        self._unanswered = cache(unanswered_arp)

    def configure(self, channels: Iterable[ChannelAddress], interfaces: Mapping[Network, str]) -> None:
        """`interfaces` has a card's name or `ANY_CARD`; a network that it leaves out uses its addresses' cards."""
        self._interfaces = interfaces if CHOOSES_CARDS else {}
        self._remotes: dict[tuple[Network, str], set[str]] = {}
        self._locals: dict[tuple[Network, str], set[Address]] = {}
        for address in channels:
            self._remotes.setdefault((address.network, address.local.host), set()).add(address.remote.host)
            self._locals.setdefault((address.network, address.local.host), set()).add(address.local)
        self._all_loopback = all(host.startswith("127.") for _, host in self._locals)
        self._holders: dict[str, str] = {}
        self._cards: dict[tuple[Network, str], Card | Finding] = {}
        """For each network and local address that is held to a card: the card, or why it cannot be."""
        self._shared: Finding | None = None
        self._follow_cards()

    def send(self, now: float, channel: Channel, datagram: bytes) -> bool:
        """Send now or never, and count it. Returns whether it was sent; if not, `channel.send_error` says why."""
        error = errno.EBUSY if self._would_wait_for_arp(now, channel) else self._udp.send(channel.address, datagram)
        if error:
            self.count_dropped(channel, error)
            return False
        channel.sent += 1
        channel.send_error = None
        return True

    def count_dropped(self, channel: Channel, error: int) -> None:
        """Count a datagram that was not sent. `error` is a number of `errno`."""
        channel.dropped += 1
        channel.send_error = _send_error_text(error)
        self.send_errors[channel] = error

    def read(
        self, channels: BySource[Channel], record: Callable[[tuple[str, int], Address, bytes], object] | None = None
    ) -> Iterator[Arrival]:
        """Read one datagram from each socket, and count it. A channel's datagram that came by another card is dropped.

        `record` is given the source, the local address and the bytes of every datagram, also of a dropped one.
        """
        for local, source, datagram, wrong_card in self._udp.read():
            if record:
                record(source, local, datagram)
            channel = by_source(channels, local, source)
            if channel and wrong_card:
                self._crossings[channel] = boottime(), wrong_card
                continue
            if channel:
                channel.received += 1
            yield Arrival(local, source, datagram, channel)

    def survey(self, now: float, channels: Sequence[Channel]) -> Finding | None:
        """Follow the cards, and tell each channel its obstacle. Returns why the networks are not separate, if so."""
        if not self._all_loopback:
            self._follow_cards()
        icmp_errors = self._keep_recent_icmp_errors(now)
        self._crossings = {c: seen for c, seen in self._crossings.items() if now - seen[0] < _CROSSING_LASTS_S}
        self._hops.clear()
        self._unanswered.cache_clear()
        if icmp_errors or self.send_errors or self._crossings or self._obstructed or self.unsettled:
            for channel in channels:
                channel.obstacle = self._obstacle(channel)
            self._obstructed = {channel for channel in channels if channel.obstacle}
        self.send_errors = {}
        crossings = (self._crossing(channel) for channel in self._crossings)
        return self._shared or next(crossings, None)

    def foresee(
        self, channels: Iterable[ChannelAddress], interfaces: Mapping[Network, str]
    ) -> dict[ChannelAddress, Finding]:
        """What this host lacks for routes that are not in use yet: a card, an address or a route. It sends nothing."""
        holders = self._host.holders()

        @cache
        def lacking(network: Network, local: str, remote: str) -> Finding | None:
            card = interfaces.get(network, ANY_CARD)
            if card != ANY_CARD and self._host.named(card) is None:
                return found(Cause.NO_CARD, card=card)
            if local not in holders and not _is_local(local):
                return found(Cause.NO_ADDRESS, host=local)
            return None if _has_route(local, remote) else found(Cause.NO_ROUTE, host=remote)

        findings = {address: lacking(address.network, address.local.host, address.remote.host) for address in channels}
        return {address: finding for address, finding in findings.items() if finding}

    def _keep_recent_icmp_errors(self, now: float) -> bool:
        """Returns whether any are left."""
        ports = [port for port in self._udp.sockets.values() if port.icmp_errors]
        for port in ports:
            port.icmp_errors = {to: each for to, each in port.icmp_errors.items() if now - each.at < _REFUSAL_LASTS_S}
        return any(port.icmp_errors for port in ports)

    def _would_wait_for_arp(self, now: float, channel: Channel) -> bool:
        """Whether a frame must be held back, since it would only take up room in the socket's buffer.

        Frames to a dead host wait for ARP in that buffer, so half of it is kept for the hosts that answer ARP.
        Silence alone must not hold a frame back: a neighbour that returns is heard only after an exchange.
        """
        address = channel.address
        is_silent = now - channel.heard_at > _SILENT_S
        return is_silent and self._udp.sockets[address.local].is_half_full() and self._unreachable(address) is not None

    def _follow_cards(self) -> None:
        self._holders = self._host.holders()
        before, self._cards = self._cards, {key: card for key in self._locals if (card := self._card_for(*key))}
        for key, addresses in self._locals.items():
            card = self._cards.get(key)
            number = 0 if card is None else card.number if isinstance(card, Card) else NO_CARD
            for address in addresses:
                self._udp.sockets[address].card = number
        self.unsettled = any(not (isinstance(card, Card) and card.has_carrier) for card in self._cards.values())
        if self._cards != before:
            self._shared = self._shared_card()

    def _card_for(self, network: Network, host: str) -> Card | Finding | None:
        name = self._interfaces.get(network)
        if host.startswith("127.") and name in (None, ANY_CARD):
            return None
        if name in (None, ANY_CARD) and host not in self._holders:
            return None if _is_local(host) else found(Cause.NO_ADDRESS, host=host)
        # What goes to another address of this host never meets a cable, and would be lost if it were sent to one.
        if name == ANY_CARD or (name is None and not self._remotes[network, host].isdisjoint(self._holders)):
            return None
        if (card := self._host.named(name or self._holders[host])) is None:
            return found(Cause.NO_CARD, card=name or self._holders[host])
        return card if name or card.has_cable else None

    def _shared_card(self) -> Finding | None:
        names: dict[Network, set[str]] = {network: set() for network in Network}
        for (network, host), remotes in self._remotes.items():
            if isinstance(card := self._cards.get((network, host)), Card):
                names[network] |= {card.name} if card.has_cable and remotes.isdisjoint(self._holders) else set()
        for one, other in sorted(product(*names.values())):
            if len(ports := ports_under(one) | ports_under(other)) == 1 or one == other:
                return found(Cause.CARD_SHARED, card=one if one == other else min(ports))
        return None

    def _crossing(self, channel: Channel) -> Finding:
        address, number = channel.address, self._crossings[channel][1]
        own = self._cards.get((address.network, address.local.host))
        try:
            seen = socket.if_indextoname(number)
        except OSError:
            seen = str(number)
        return found(
            Cause.CROSSED_CARDS, network=address.network, seen=seen, own=own.name if isinstance(own, Card) else "?"
        )

    def _obstacle(self, channel: Channel) -> Finding | None:
        address, error = channel.address, self.send_errors.get(channel)
        card = self._cards.get((address.network, address.local.host))
        if isinstance(card, Finding):
            return card
        if card and not card.has_carrier:
            return found(Cause.NO_CARRIER if card.is_up else Cause.CARD_DOWN, card=card.name)
        if channel in self._crossings:
            return self._crossing(channel)
        if error == errno.EPERM:
            return found(Cause.OWN_FIREWALL, remote=address.remote)
        if error in _NO_ROUTE:
            is_held = address.local.host in self._holders or _is_local(address.local.host)
            return (
                found(Cause.NO_ROUTE, host=address.remote.host)
                if is_held
                else found(Cause.NO_ADDRESS, host=address.local.host)
            )
        icmp_error = self._udp.sockets[address.local].icmp_errors.get(address.remote)
        if icmp_error and (finding := self._refused(address, icmp_error)):
            return finding
        if (icmp_error or error in _WAITING) and (finding := self._unreachable(address)):
            return finding
        return found(Cause.SEND_FAILS, local=address.local, error=_send_error_text(error)) if error else None

    def _refused(self, address: ChannelAddress, icmp_error: IcmpError) -> Finding | None:
        """None where it only says that ARP got no answer."""
        if icmp_error.code == PORT_UNREACHABLE:
            return found(Cause.PORT_CLOSED, remote=address.remote)
        if icmp_error.code in _PROHIBITED:
            return found(Cause.FAR_FIREWALL, by=icmp_error.by, remote=address.remote)
        return (
            None
            if icmp_error.by in self._holders
            else found(Cause.ROUTER_REFUSES, by=icmp_error.by, host=address.remote.host)
        )

    def _unreachable(self, address: ChannelAddress) -> Finding | None:
        """Why its datagrams wait for ARP, if they do. Looked up once from one survey to the next."""
        held_to = self._cards.get((address.network, address.local.host))
        card, host = held_to.name if isinstance(held_to, Card) else None, address.remote.host
        if (card, host) not in self._hops:
            hop = next_hop(card, host)
            if hop is None:  # Held to a card without a route, Linux tries the cable.
                finding = found(Cause.NO_ROUTE_BY_CARD, host=host, card=card) if host in self._unanswered() else None
            else:
                cause = Cause.HOST_SILENT if hop == host else Cause.GATEWAY_SILENT
                finding = found(cause, host=hop) if hop in self._unanswered() else None
            self._hops[card, host] = finding
        return self._hops[card, host]


def _is_local(host: str) -> bool:
    """Whether an address is this host's. It can be by a local route, without a card that holds it."""
    return _has_route(host, host)


def _has_route(local: str, remote: str) -> bool:
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((local, 0))
            probe.connect((remote, 9))  # Only looks the route up.
    except OSError:
        return False
    return True
