"""Keeps each network on its own card, and finds out what stands in a channel's way."""

import errno
import os
import socket
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import product

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, Network
from cbtc_ci_link.service.config import ANY_CARD
from cbtc_ci_link.service.health.channel import Channel
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.host.cards import Card, Cards, next_hop, ports_under, unanswered_arp
from cbtc_ci_link.service.host.udp import NO_CARD, IcmpError, Udp
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import mark, tr

_REFUSAL_LASTS_S = 5.0
"""ARP gives up every 3 s, and other hosts limit their ICMP errors to about one a second."""
_CROSSING_LASTS_S = 2.0
_SILENT_S = 2.0
_PORT_UNREACHABLE, _PROHIBITED = 3, (9, 10, 13)
_SEND_ERRORS = {
    errno.EAGAIN: mark("the send buffer is full"),
    errno.EBUSY: mark("earlier frames have not left yet"),
    errno.ETIME: mark("its cycle is over"),
}
_WAITING = (errno.EAGAIN, errno.EBUSY, errno.ENOBUFS)
_NO_ROUTE = (errno.ENETUNREACH, errno.EHOSTUNREACH, errno.EINVAL, errno.EACCES)


def send_error_text(number: int) -> str:
    return tr(_SEND_ERRORS[number]) if number in _SEND_ERRORS else os_reason(OSError(number, os.strerror(number)))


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
        self._interfaces = interfaces
        self._remotes: dict[tuple[Network, str], set[str]] = {}
        self._locals: dict[tuple[Network, str], set[Address]] = {}
        for address in channels:
            self._remotes.setdefault((address.network, address.local.host), set()).add(address.remote.host)
            self._locals.setdefault((address.network, address.local.host), set()).add(address.local)
        self._all_loopback = all(host.startswith("127.") for _, host in self._locals)
        self._holders: dict[str, str] = {}
        self._cards: dict[tuple[Network, str], Card | Finding] = {}
        """For each network and local address that is held to a card: the card, or why it cannot be."""
        self._numbers: dict[tuple[Network, str], int] = {}
        self._shared: Finding | None = None
        self._follow_cards()

    def send(self, now: float, channel: Channel, datagram: bytes) -> int:
        """Send now or never. Returns 0, or the number of the error.

        Frames to a dead host wait for ARP in the socket's buffer, so half of it is kept for the hosts that answer ARP.
        Silence alone must not hold a frame back: a neighbour that returns is heard only after an exchange.
        """
        address = channel.address
        silent = now - channel.heard_at > _SILENT_S
        if silent and self._udp.sockets[address.local].is_half_full() and self._unreachable(address):
            return errno.EBUSY
        return self._udp.send(address, datagram)

    def crossed(self, now: float, channel: Channel, card: int) -> None:
        """A datagram of this channel came by another card."""
        self._crossings[channel] = now, card

    def survey(self, now: float, channels: Sequence[Channel]) -> Finding | None:
        """Follow the cards, and tell each channel its obstacle. Returns why the networks are not separate, if so."""
        if not self._all_loopback:
            self._follow_cards()
        icmp_errors = self._udp.icmp_errors
        for key in [key for key, icmp_error in icmp_errors.items() if now - icmp_error.at >= _REFUSAL_LASTS_S]:
            del icmp_errors[key]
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

    def _follow_cards(self) -> None:
        self._holders = self._host.holders()
        before, self._cards = self._cards, {key: card for key in self._locals if (card := self._card_for(*key))}
        for key, addresses in self._locals.items():
            card = self._cards.get(key)
            number = 0 if card is None else card.number if isinstance(card, Card) else NO_CARD
            if number != self._numbers.get(key) or self.unsettled:
                self._numbers[key] = number
                for address in addresses:
                    self._udp.sockets[address].use_card(number)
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
        icmp_error = self._udp.icmp_errors.get((address.local, address.remote))
        if icmp_error and (finding := self._refused(address, icmp_error)):
            return finding
        if (icmp_error or error in _WAITING) and (finding := self._unreachable(address)):
            return finding
        return found(Cause.SEND_FAILS, local=address.local, error=send_error_text(error)) if error else None

    def _refused(self, address: ChannelAddress, icmp_error: IcmpError) -> Finding | None:
        """None where it only says that ARP got no answer."""
        if icmp_error.code == _PORT_UNREACHABLE:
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
