"""What Linux tells any process about the host's network cards. It needs no privilege and no netlink."""

import ctypes
import socket
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from struct import Struct
from typing import NamedTuple

from cbtc_ci_link.service.host import doing
from cbtc_ci_link.service.host.routing import kernel_table
from cbtc_ci_link.text.language import tr

CHOOSES_CARDS = sys.platform == "linux"
"""Windows keeps each address to its own card by itself, so there no card is looked at, and their names are ignored."""

if CHOOSES_CARDS:
    import fcntl

_SIOCGIFNAME, _SIOCGIFCONF, _SIOCGIFFLAGS, _SIOCGIFADDR = 0x8910, 0x8912, 0x8913, 0x8915
_SIOCGIFINDEX, _SIOCETHTOOL = 0x8933, 0x8946
_UP, _LOOPBACK, _RUNNING = 0x1, 0x8, 0x40
_ETHTOOL_GDRVINFO = 3
_IFCONF = Struct("iP")
_IFREQ_SIZE = Struct("16sLLHBBB0P").size
_SOCKET_ADDRESS = Struct("=H2x4s")
_MEMBERSHIP = Struct("=4s4si")
_ALL_HOSTS = socket.inet_aton("224.0.0.1")
_NO_SUCH_CARD = 2**31 - 1
_SYSFS = Path("/sys/class/net")
_DRIVERS_WITH_PORTS = ("bridge", "bonding", "team")


class Card(NamedTuple):
    """A network card (网卡), as it is now."""

    name: str
    number: int
    is_up: bool
    has_carrier: bool
    has_cable: bool
    """False for loopback and dummy interfaces, which hold an address that is reached through other cards."""
    is_loopback: bool
    takes_ports: bool
    """Whether it is a bond or a bridge."""


class Cards:
    """Asks the kernel about the host's cards."""

    def __init__(self) -> None:
        with doing(tr("cannot ask about the network cards")):
            self._socket = socket.socket(type=socket.SOCK_DGRAM)

    def holders(self) -> dict[str, list[str]]:
        """Each of the host's addresses, with its label on each card that has it. Empty if the system does not tell."""
        labels: dict[str, list[str]] = {}
        with suppress(OSError):
            entries = self._address_list() if CHOOSES_CARDS else b""
            for at in range(0, len(entries), _IFREQ_SIZE):
                entry = entries[at : at + _IFREQ_SIZE]
                labels.setdefault(socket.inet_ntoa(entry[20:24]), []).append(_text(entry[:16]))
        return labels

    def holding(self, host: str, labels: Iterable[str]) -> list[Card]:
        """The cards that have an address. A label is usually `CARD` or `CARD:TEXT`, but may be any text."""
        cards = []
        for label in labels:
            card = self.named(label) if self._label_names_card(host, label) else self._search_holder(host, label)
            if card and card not in cards:
                cards.append(card)
        return cards

    def named(self, name: str) -> Card | None:
        """The card of that name. A label such as `eth0:1` stands for its card."""
        try:
            number = int.from_bytes(self._ask(_SIOCGIFINDEX, name)[:4], sys.byteorder)
        except OSError:
            return None
        return self.numbered(number)

    def numbered(self, number: int) -> Card | None:
        try:
            name = _text(fcntl.ioctl(self._socket, _SIOCGIFNAME, _request("", number.to_bytes(4, sys.byteorder)))[:16])
            flags = int.from_bytes(self._ask(_SIOCGIFFLAGS, name)[:2], sys.byteorder)
        except OSError:
            return None
        driver = self._driver(name)
        is_loopback = bool(flags & _LOOPBACK)
        is_empty_bridge = driver == "bridge" and (_SYSFS / name).exists() and not lower_cards(name)
        return Card(
            name,
            number,
            is_up=bool(flags & _UP),
            has_carrier=bool(flags & _RUNNING),
            has_cable=not (is_loopback or driver in ("dummy", "ifb") or is_empty_bridge),
            is_loopback=is_loopback,
            takes_ports=driver in _DRIVERS_WITH_PORTS,
        )

    def master_of(self, card: Card) -> Card | None:
        """The bond or bridge of which a card is a port."""
        link = _SYSFS / card.name / "master"
        master = self.named(link.resolve().name) if link.exists() else None
        return master if master and master.takes_ports else None

    def _address_list(self) -> bytes:
        room = 64 * _IFREQ_SIZE
        while True:
            buffer = ctypes.create_string_buffer(room)
            answer = fcntl.ioctl(self._socket, _SIOCGIFCONF, _IFCONF.pack(room, ctypes.addressof(buffer)))
            size, _ = _IFCONF.unpack(answer)
            if size < room:
                return buffer.raw[:size]
            room *= 4

    def _label_names_card(self, host: str, label: str) -> bool:
        """The kernel answers with this address only if it is on the card that the label begins with."""
        address = _SOCKET_ADDRESS.pack(socket.AF_INET, socket.inet_aton(host))
        try:
            return self._ask(_SIOCGIFADDR, label, address).startswith(address)
        except OSError:
            return False

    def _search_holder(self, host: str, label: str) -> Card | None:
        """Find the card of an address whose label is free text."""
        names = [row[0].partition(":")[0] for row in kernel_table("dev")[2:]]
        if _is_on_card(host, _NO_SUCH_CARD):  # An emulator that drops the number. Most labels begin with their card.
            beginnings = [name for name in names if label.startswith(name)]
            return self.named(max(beginnings, key=len)) if beginnings else None
        for name in sorted(names, key=lambda name: not label.startswith(name)):
            card = self.named(name)
            if card and _is_on_card(host, card.number):
                return card
        return None

    def _ask(self, request: int, name: str, argument: bytes = b"") -> bytes:
        return fcntl.ioctl(self._socket, request, _request(name, argument))[16:]

    def _driver(self, name: str) -> str:
        info = ctypes.create_string_buffer(_ETHTOOL_GDRVINFO.to_bytes(4, sys.byteorder), 256)
        with suppress(OSError):
            self._ask(_SIOCETHTOOL, name, Struct("P").pack(ctypes.addressof(info)))
        return _text(info.raw[4:36])


def _is_on_card(host: str, number: int) -> bool:
    """Whether a card has an address, whatever its label.

    A socket may join a multicast group on a card by one of its addresses, and leave by the card's number, which
    succeeds only for that card. Every card is in the all-hosts group anyway, so nothing is changed or sent.
    """
    by_address = _MEMBERSHIP.pack(_ALL_HOSTS, socket.inet_aton(host), 0)
    by_number = _MEMBERSHIP.pack(_ALL_HOSTS, bytes(4), number)
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, by_address)
            probe.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, by_number)
    except OSError:
        return False
    return True


def _request(name: str, argument: bytes) -> bytes:
    """A `struct ifreq`."""
    return (name.encode(errors="surrogateescape").ljust(16, b"\0") + argument).ljust(_IFREQ_SIZE, b"\0")


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="surrogateescape")


def lower_cards(name: str) -> list[str]:
    """The cards that a VLAN, bond or bridge rests on directly. Before 3.13 Linux lists only those of the last two."""
    names = set()
    with suppress(OSError):  # It may go while we look.
        for pattern, prefix in (("lower_*", "lower_"), ("slave_*", "slave_"), ("brif/*", "")):
            names |= {path.name.removeprefix(prefix) for path in (_SYSFS / name).glob(pattern)}
    return sorted(names)


def ports_under(name: str) -> frozenset[str]:
    """The physical ports that a VLAN, bond or bridge rests on; any other card is its own."""
    ports = frozenset(port for each in lower_cards(name) for port in ports_under(each))
    return ports or frozenset([name])
