"""Sends and receives on the channels, keeps each network on its own card, and finds what stands in a channel's way.

The daemon and the conformance tester both call `send` and `read`, which keep each channel's counters and note its
errors. `survey` turns those notes into each channel's obstacle.

A datagram that comes by the other network's card is dropped, since it would hide that its own network has failed. One
that comes by a third card, such as one for maintenance that answers ARP too, is used. Both raise an alarm.
"""

import errno
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address, BySource, ChannelAddress, Network, by_source
from cbtc_ci_link.service.config import ANY_CARD
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.link_health import Channel
from cbtc_ci_link.service.host.cards import CHOOSES_CARDS, Card, Cards, ports_under
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.obstacles import HostSetUp, Symptoms, missing_address, send_error_text, wrong_card_named
from cbtc_ci_link.service.host.routing import has_route
from cbtc_ci_link.service.host.udp import Udp
from cbtc_ci_link.service.host.udp_socket import NO_CARD

_REFUSAL_LASTS_S = 5.0
"""ARP gives up every 3 s, and other hosts limit their ICMP errors to about one a second."""
_DETOUR_LASTS_S = 2.0
_SILENT_S = 2.0
_SUSPECT_AFTER_S = 0.75
"""The set-up is searched for a cause of silence before a channel can be reported down."""


class _Detour(NamedTuple):
    """A channel's last datagram that came by another card than its own."""

    at: float
    card: int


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
        self._set_up = HostSetUp(self._host)
        self._detours: dict[Channel, _Detour] = {}
        self._obstructed: set[Channel] = set()

    def configure(self, channels: Iterable[ChannelAddress], interfaces: Mapping[Network, str]) -> None:
        """`interfaces` has a card's name or `ANY_CARD`; a network that it leaves out uses its addresses' cards."""
        self._interfaces = interfaces if CHOOSES_CARDS else {}
        self._remotes: dict[tuple[Network, str], set[str]] = {}
        self._locals: dict[tuple[Network, str], set[Address]] = {}
        for address in channels:
            self._remotes.setdefault((address.network, address.local.host), set()).add(address.remote.host)
            self._locals.setdefault((address.network, address.local.host), set()).add(address.local)
        self._all_loopback = all(host.startswith("127.") for _, host in self._locals)
        self._cards: dict[tuple[Network, str], Card | Finding] = {}
        """For each network and local address that is held to a card: the card, or why it cannot be."""
        self._shared: Finding | None = None
        self._set_up = HostSetUp(self._host)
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
        channel.send_error = send_error_text(error)
        self.send_errors[channel] = error

    def read(
        self, channels: BySource[Channel], record: Callable[[tuple[str, int], Address, bytes], object] | None = None
    ) -> Iterator[Arrival]:
        """Read one datagram from each socket, and count it. One that came by the other network's card is dropped.

        `record` is given the source, the local address and the bytes of every datagram, also of a dropped one.
        """
        for local, source, datagram, wrong_card in self._udp.read():
            if record:
                record(source, local, datagram)
            channel = by_source(channels, local, source)
            if channel and wrong_card:
                self._detours[channel] = _Detour(boottime(), wrong_card)
                if not self._may_arrive_by(channel.address, wrong_card):
                    continue
            if channel:
                channel.received += 1
            yield Arrival(local, source, datagram, channel)

    def survey(self, now: float, channels: Sequence[Channel]) -> Finding | None:
        """Follow the cards, and tell each channel its obstacle. Returns why the networks are not separate, if so."""
        self._set_up = HostSetUp(self._host, self._set_up.filtered_count)
        if not self._all_loopback:
            self._follow_cards()
        has_icmp_errors = self._keep_recent_icmp_errors(now)
        self._detours = {channel: each for channel, each in self._detours.items() if now - each.at < _DETOUR_LASTS_S}
        has_errors = has_icmp_errors or self.send_errors or self._detours or self._obstructed or self.unsettled
        for channel in channels:
            is_silent = now - channel.heard_at > _SUSPECT_AFTER_S
            if has_errors or (is_silent and not self._all_loopback):
                channel.obstacle = self._obstacle(channel, is_silent)
        self._obstructed = {channel for channel in channels if channel.obstacle}
        self.send_errors = {}
        return self._shared or self._first_detour(channels)

    def foresee(
        self, channels: Iterable[ChannelAddress], interfaces: Mapping[Network, str]
    ) -> dict[ChannelAddress, Finding]:
        """What this host lacks for channels not in use yet: a card, an address or a route. It sends nothing."""
        set_up = HostSetUp(self._host)

        @cache
        def lacking(network: Network, local: str, remote: str) -> Finding | None:
            card = interfaces.get(network, ANY_CARD)
            if card != ANY_CARD and set_up.card(card) is None:
                return found(Cause.NO_CARD, card=card)
            if not set_up.has_address(local):
                return missing_address(local)
            return None if has_route(local, remote) else found(Cause.NO_ROUTE, host=remote)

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
        if not (is_silent and self._udp.sockets[address.local].is_half_full()):
            return False
        return self._set_up.unreachable(address.remote.host, self._card_of(address)) is not None

    def _follow_cards(self) -> None:
        before, self._cards = self._cards, {}
        for key, addresses in self._locals.items():
            card = self._choose_card(*key)
            number = 0
            if card:
                self._cards[key] = card
                number = card.number if isinstance(card, Card) else NO_CARD
            for address in addresses:
                self._udp.sockets[address].card = number
        self.unsettled = any(not (isinstance(card, Card) and card.has_carrier) for card in self._cards.values())
        if self._cards != before:
            self._shared = self._shared_card()
            self._detours.clear()  # A card that was made again is a stranger until it has been followed.

    def _choose_card(self, network: Network, host: str) -> Card | Finding | None:
        """None leaves it to the routing table."""
        name = self._interfaces.get(network)
        if name not in (None, ANY_CARD):
            return self._set_up.card(str(name)) or found(Cause.NO_CARD, card=name)
        if host.startswith("127."):
            return None
        if not self._set_up.has_address(host):
            return missing_address(host)
        if name == ANY_CARD or self._has_remote_on_this_host(network, host):
            return None
        card = self._set_up.best_holder(host, self._remotes[network, host])
        return card if card and card.has_cable else None

    def _has_remote_on_this_host(self, network: Network, host: str) -> bool:
        """What goes to another address of this host never meets a cable, and would be lost if it were sent to one."""
        return not self._remotes[network, host].isdisjoint(self._set_up.addresses)

    def _card_of(self, address: ChannelAddress) -> Card | None:
        card = self._cards.get((address.network, address.local.host))
        return card if isinstance(card, Card) else None

    def _network_cards(self, network: Network) -> list[Card]:
        return [card for (each, _), card in self._cards.items() if each is network and isinstance(card, Card)]

    def _is_other_networks(self, network: Network, number: int) -> bool:
        others = [card for other in Network if other is not network for card in self._network_cards(other)]
        return any(card.number == number for card in others)

    def _may_arrive_by(self, address: ChannelAddress, number: int) -> bool:
        """A third card may stand in only beside a card that works, or the channel would look sound and send nothing."""
        own = self._card_of(address)
        return own is not None and own.has_carrier and not self._is_other_networks(address.network, number)

    def _shared_card(self) -> Finding | None:
        names: dict[Network, set[str]] = {network: set() for network in Network}
        for (network, host), card in self._cards.items():
            if isinstance(card, Card) and card.has_cable and not self._has_remote_on_this_host(network, host):
                names[network].add(card.name)
        for one, other in sorted(product(*names.values())):
            if one == other:
                return found(Cause.CARD_SHARED, card=one)
            ports = ports_under(one) | ports_under(other)
            if len(ports) == 1:
                return found(Cause.CARD_SHARED, card=min(ports))
        return None

    def _first_detour(self, channels: Sequence[Channel]) -> Finding | None:
        for channel in channels:
            finding = self._explain_detour(channel)
            if finding and finding.cause is Cause.OTHER_CARD:  # The channel is up, so nothing else shows its obstacle.
                return finding.adding(channel.obstacle)
            if finding:
                return finding
        return None

    def _explain_detour(self, channel: Channel) -> Finding | None:
        """Why a channel's datagrams come by another card, if they do."""
        address, detour = channel.address, self._detours.get(channel)
        own = self._card_of(address) if detour else None
        seen = self._host.numbered(detour.card) if detour else None
        if own is None or seen is None:
            return None
        holders = self._set_up.holders(address.local.host)
        if seen in holders and own not in holders:
            return wrong_card_named(address, own, seen)
        facts = {"network": address.network, "seen": seen.name, "own": own.name, "host": address.local.host}
        if not self._is_other_networks(address.network, seen.number):
            return found(Cause.OTHER_CARD, **facts) if own.has_carrier else None
        # ARP draws both networks to one card. Only cables are likely to exchange them, or to leave a card unplugged.
        is_exchanged = any(other.card == own.number for other in self._detours.values())
        if is_exchanged or (own.is_up and not own.has_carrier):
            return found(Cause.CROSSED_CARDS, **facts).adding(found(Cause.ARP_FLUX))
        return found(Cause.OTHER_NETWORKS_CARD, **facts)

    def _obstacle(self, channel: Channel, is_silent: bool) -> Finding | None:
        address = channel.address
        card = self._cards.get((address.network, address.local.host))
        if isinstance(card, Finding):
            return card
        fault = self._set_up.card_fault(address, card, is_silent) if card else None
        if fault:
            return fault
        detour = self._explain_detour(channel)
        if detour and detour.cause is not Cause.OTHER_CARD:
            return detour
        icmp_error = self._udp.sockets[address.local].icmp_errors.get(address.remote)
        return self._set_up.path_fault(address, card, Symptoms(is_silent, self.send_errors.get(channel), icmp_error))
