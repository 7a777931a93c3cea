"""Finds what stands in a channel's way, from the host's set-up and from what its socket has seen.

A cable is blamed last: only when the cards, addresses, routes and filters of this host explain nothing.
"""

import errno
import os
from functools import cache, cached_property
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.host.cards import CHOOSES_CARDS, Card, Cards, lower_cards, ports_under
from cbtc_ci_link.service.host.routing import Routing, filters_strictly, is_local
from cbtc_ci_link.service.host.udp_socket import PORT_UNREACHABLE, IcmpError
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import mark, tr

_PROHIBITED = (9, 10, 13)
_SEND_ERRORS = {
    errno.EAGAIN: mark("the send buffer is full"),
    errno.EBUSY: mark("earlier frames have not left yet"),
    errno.ETIME: mark("its cycle is over"),
}
_WAITING = (errno.EAGAIN, errno.EBUSY, errno.ENOBUFS)
_NO_ROUTE = (errno.ENETUNREACH, errno.EHOSTUNREACH, errno.EINVAL, errno.EACCES, errno.EADDRNOTAVAIL)


def send_error_text(number: int) -> str:
    return tr(_SEND_ERRORS[number]) if number in _SEND_ERRORS else os_reason(OSError(number, os.strerror(number)))


def missing_address(host: str) -> Finding:
    return found(Cause.NO_ADDRESS if CHOOSES_CARDS else Cause.ADDRESS_WITHDRAWN, host=host)


class Symptoms(NamedTuple):
    """What has lately been seen of one channel."""

    is_silent: bool
    send_error: int | None
    icmp_error: IcmpError | None


class HostSetUp:
    """The host's cards and routes at one moment. Each fact is looked up once, when it is first needed."""

    def __init__(self, cards: Cards, filtered_before: int | None = None) -> None:
        """`filtered_before` is `filtered_count` of a look a moment ago."""
        self.routing = Routing()
        self.filtered_count: int | None = None
        """How many packets the reverse-path filter had dropped, if that was of interest."""
        self._cards = cards
        self._filtered_before = filtered_before
        self._named: dict[str, Card | None] = {}
        self._holders: dict[str, list[Card]] = {}
        self._filters_strictly = cache(filters_strictly)

    @cached_property
    def addresses(self) -> dict[str, list[str]]:
        return self._cards.holders()

    def card(self, name: str) -> Card | None:
        if name not in self._named:
            self._named[name] = self._cards.named(name)
        return self._named[name]

    def has_address(self, host: str) -> bool:
        return host in self.addresses or is_local(host)

    def holders(self, host: str) -> list[Card]:
        if host not in self._holders:
            self._holders[host] = self._cards.holding(host, self.addresses.get(host, ()))
        return self._holders[host]

    def best_holder(self, host: str, remotes: set[str]) -> Card | None:
        """The card to use for an address. A spare card, or a port of a bridge, may have the same address."""
        holders = self.holders(host)
        if len(holders) < 2:
            return next(iter(holders), None)

        def merit(card: Card) -> tuple[bool, ...]:
            is_no_port = self._cards.master_of(card) is None
            leads_there = not card.has_cable or any(self.routing.route(remote, card.name) for remote in remotes)
            return is_no_port, card.has_carrier, card.is_up, leads_there, card.has_cable

        return max(holders, key=merit)

    def card_fault(self, address: ChannelAddress, card: Card, is_silent: bool) -> Finding | None:
        """Why the card that a channel is held to cannot carry it."""
        if is_silent or not card.has_carrier:
            host = address.local.host
            for holder in self.holders(host):
                if card.name in ports_under(holder.name) and holder != card:
                    return wrong_card_named(address, card, holder)
            master = self._cards.master_of(card)
            if master:
                return found(Cause.CARD_IS_PORT, card=card.name, master=master.name, host=host)
        return None if card.has_carrier else self._why_no_carrier(card)

    def path_fault(self, address: ChannelAddress, card: Card | None, seen: Symptoms) -> Finding | None:
        """What else stands in a channel's way. `card` is the one that it is held to, if any."""
        local, remote = address.local.host, address.remote.host
        if seen.send_error == errno.EPERM:
            return found(Cause.OWN_FIREWALL, remote=address.remote)
        if seen.send_error in _NO_ROUTE:
            return found(Cause.NO_ROUTE, host=remote) if self.has_address(local) else missing_address(local)
        finding = None
        if seen.is_silent:
            finding = self._taken_for_local(local, remote) or (None if card else self._routed_astray(remote))
        if not finding and seen.icmp_error:
            finding = self._refused(address, seen.icmp_error)
        if not finding and seen.is_silent and card:
            finding = self._filtered(address.source.host, card)
        if not finding and (seen.icmp_error or seen.send_error in _WAITING):
            finding = self.unreachable(remote, card)
        if not finding and seen.send_error:
            finding = found(Cause.SEND_FAILS, local=address.local, error=send_error_text(seen.send_error))
        return finding

    def unreachable(self, host: str, card: Card | None) -> Finding | None:
        """Why datagrams to a host wait for ARP, if they do."""
        route = self.routing.route(host, card.name if card else None)
        next_hop = route.next_hop if route else host  # Held to a card without a route, Linux tries its network.
        if next_hop not in self.routing.unanswered_arp:
            return None
        if route is None:
            return found(Cause.NO_ROUTE_BY_CARD, host=host, card=card.name) if card else None
        if next_hop != host:
            return found(Cause.GATEWAY_SILENT, host=next_hop)
        for other in self.routing.routes(host):
            other_card = self.card(other.card)
            is_in_one_subnet = other.card != route.card and other.next_hop == host
            if card and is_in_one_subnet and other_card and other_card.has_carrier:
                return found(Cause.FAR_RP_FILTER, host=host, card=card.name, other=other.card)
        return found(Cause.HOST_SILENT, host=host)

    def _why_no_carrier(self, card: Card) -> Finding:
        """Follow a VLAN, bond or bridge down to the card at which something can be done."""
        lower = [each for each in map(self.card, lower_cards(card.name)) if each]
        lower_are_dead = bool(lower) and not any(each.has_carrier for each in lower)
        if not card.is_up:
            went_down_with_it = not card.takes_ports and any(not each.is_up for each in lower)
            return self._why_no_carrier(lower[0]) if went_down_with_it else found(Cause.CARD_DOWN, card=card.name)
        if lower_are_dead:
            return self._why_no_carrier(max(lower, key=lambda each: each.is_up))  # A spare may be down on purpose.
        return found(Cause.NO_WORKING_PORT if card.takes_ports else Cause.NO_CARRIER, card=card.name)

    def _taken_for_local(self, local: str, remote: str) -> Finding | None:
        """A far address is this host's own if a spare card has it, or if loopback has its whole subnet."""
        if remote.startswith("127."):
            return None
        if remote in self.addresses:  # On a card that works, it is a neighbour that runs on this host.
            holders = self.holders(remote)
            cards = [] if any(card.has_carrier for card in holders) or local == remote else holders
        else:
            cards = [card for card in self.holders(local) if card.is_loopback and is_local(remote)]
        return found(Cause.HOST_IS_LOCAL, host=remote, card=cards[0].name) if cards else None

    def _routed_astray(self, remote: str) -> Finding | None:
        """What is wrong with the card that the routing table chooses."""
        if remote.startswith("127.") or remote in self.addresses or self.routing.has_policy_tables:
            return None
        route = self.routing.route(remote)
        card = self.card(route.card) if route else None
        if card is None:
            return None
        if card.has_cable:
            return None if card.has_carrier else self._why_no_carrier(card)
        if card.takes_ports:
            return found(Cause.NO_WORKING_PORT, card=card.name)
        return found(Cause.DEAD_END, host=remote, card=card.name)

    def _refused(self, address: ChannelAddress, icmp_error: IcmpError) -> Finding | None:
        """None where it only says that ARP got no answer."""
        if icmp_error.code == PORT_UNREACHABLE:
            return found(Cause.PORT_CLOSED, remote=address.remote)
        if icmp_error.code in _PROHIBITED:
            return found(Cause.FAR_FIREWALL, by=icmp_error.by, remote=address.remote)
        if icmp_error.by in self.addresses:
            return None
        return found(Cause.ROUTER_REFUSES, by=icmp_error.by, host=address.remote.host)

    def _filtered(self, source: str, card: Card) -> Finding | None:
        """Whether the reverse-path filter drops what comes from a host to a card.

        The setting and the routing table tell that. Where either cannot be seen, the filter must be seen to drop.
        """
        route_back = self.routing.route(source)
        if route_back is None or route_back.card == card.name:
            return None
        is_strict = self._filters_strictly(card.name)
        if is_strict is False:
            return None
        self.filtered_count = self.routing.filtered_count
        is_dropping = self._filtered_before is not None and self.filtered_count > self._filtered_before
        has_own_route = self.routing.route(source, card.name) is not None
        is_certain = is_strict and has_own_route and not self.routing.has_policy_tables
        if is_certain or is_dropping:
            return found(Cause.RP_FILTER, host=source, card=card.name, other=route_back.card)
        return None


def wrong_card_named(address: ChannelAddress, named: Card, holder: Card) -> Finding:
    facts = {"network": address.network, "host": address.local.host}
    return found(Cause.WRONG_CARD_NAMED, card=named.name, holder=holder.name, **facts)
