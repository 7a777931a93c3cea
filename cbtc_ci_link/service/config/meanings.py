"""Whether another station file gives bytes a meaning that the neighbour cannot tell from the old one.

A packet carries no names. All that the neighbour can check is the ids, the profile, the two versions, and how many
devices of each kind there are. If those stay the same while a position gets another device, one end takes one device
for another, and nothing on the wire shows it. Each direction is judged by itself.

Every meaning that has been in force is remembered. Otherwise two reloads could do what one may not: change the version
together with the order, and then put the version back.
"""

from collections.abc import Iterator
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout


class DeviceMoved(NamedTuple):
    """A position, counted from 1, has another device."""

    neighbour: str
    direction: str
    kind: str
    position: int
    old: str
    new: str


class NeighbourMoved(NamedTuple):
    """The station that was `old` has the name under which the interlocking knows another."""

    old: str
    new: str


Change = DeviceMoved | NeighbourMoved


class _OnTheWire(NamedTuple):
    """All that the neighbour can notice of one direction."""

    neighbour_id: int
    direction: str
    interface_type: int
    data_version: int
    protocol_version: int
    counts: tuple[tuple[int, int], ...]
    """Each message's type code, and its number of devices."""


class Meanings:
    """Every meaning that a daemon has had in force."""

    def __init__(self, settings: SystemSettings) -> None:
        self._known: dict[_OnTheWire, tuple[str, Layout]] = {}
        """The neighbour's name and the layout that last went with these bytes."""
        self._ids: dict[str, int] = {}
        """The id of the station that each name last meant."""
        self.remember(settings)

    def remember(self, settings: SystemSettings) -> None:
        """Note that these settings are in force."""
        for link in settings.links:
            self._ids[link.name] = link.id
            for wire, layout in _directions(link):
                self._known[wire] = link.name, layout

    def unnoticed_changes(self, settings: SystemSettings) -> list[Change]:
        """What these settings would change without the neighbour noticing, each change once."""
        changes: list[Change] = []
        for link in settings.links:
            name_meant_another = self._ids.get(link.name, link.id) != link.id
            for wire, layout in _directions(link):
                if wire not in self._known:
                    continue
                old_name, old_layout = self._known[wire]
                if name_meant_another and old_name != link.name:
                    changes.append(NeighbourMoved(old_name, link.name))
                changes += _moved_devices(link.name, wire.direction, old_layout, layout)
        return list(dict.fromkeys(changes))


def _directions(link: LinkSettings) -> Iterator[tuple[_OnTheWire, Layout]]:
    """For each direction of a link: what the neighbour can notice of it, and what it means here."""
    for direction, layout in (("send", link.send), ("receive", link.receive)):
        counts = tuple((message.type.code, len(message.devices)) for message in layout.messages)
        wire = _OnTheWire(
            link.id, direction, layout.profile.interface_type, link.data_version, link.protocol_version, counts
        )
        yield wire, layout


def _moved_devices(neighbour: str, direction: str, old: Layout, new: Layout) -> Iterator[DeviceMoved]:
    """Compare two layouts that have the same messages and counts."""
    for old_message, new_message in zip(old.messages, new.messages, strict=True):
        pairs = zip(old_message.devices, new_message.devices, strict=True)
        for position, (old_device, new_device) in enumerate(pairs, 1):
            if old_device.name != new_device.name:
                yield DeviceMoved(
                    neighbour, direction, new_message.type.kind, position, old_device.name, new_device.name
                )
