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


class Meanings:
    def __init__(self, settings: SystemSettings) -> None:
        self._known: dict[_OnTheWire, tuple[str, Layout]] = {}
        self._ids: dict[str, int] = {}
        self.remember(settings)

    def remember(self, settings: SystemSettings) -> None:
        """Note that these settings are in force."""
        for link in settings.links:
            self._ids[link.name] = link.id
            for wire, layout in _directions(link):
                self._known[wire] = link.name, layout

    def unnoticed_changes(self, settings: SystemSettings) -> list[Change]:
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
    for direction, layout in (("send", link.send), ("receive", link.receive)):
        counts = tuple((block.type.code, len(block.devices)) for block in layout.messages)
        interface_type = layout.profile.interface_type
        yield _OnTheWire(link.id, direction, interface_type, link.data_version, link.protocol_version, counts), layout


def _moved_devices(neighbour: str, direction: str, old: Layout, new: Layout) -> Iterator[DeviceMoved]:
    for old_block, new_block in zip(old.messages, new.messages, strict=True):
        pairs = zip(old_block.devices, new_block.devices, strict=True)
        for position, (was, now) in enumerate(pairs, 1):
            if was.name != now.name:
                yield DeviceMoved(neighbour, direction, new_block.type.kind, position, was.name, now.name)
