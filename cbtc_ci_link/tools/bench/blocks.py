"""The device tables of one direction, cut into blocks of a few rows, each of which is a part of the page.

A full packet has thousands of cells. When one changes, only its block is made again here, and laid out again there.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.layout import Layout, State
from cbtc_ci_link.service.monitor.recent import MARKED_S, ValueChange, clock_text, marks_of
from cbtc_ci_link.service.monitor.tables import DeviceFilter, Mark, Marks, device_tables, table_macros
from cbtc_ci_link.text.language import current_language

_ROWS = 24
_MASS_CHANGE = 13
"""More fields than two devices have."""


class Block(NamedTuple):
    """Some devices of one kind, in wire order."""

    id: str
    kind: str
    first: int
    """How many of the kind come before it."""
    names: tuple[str | None, ...]
    """An opaque kind has the one name None."""


class _Content(NamedTuple):
    """All that a block's markup is made from."""

    values: Any
    changes: list[ValueChange]
    """Those that are recent enough to be marked, and came with few others."""
    mass_changes: list[ValueChange]
    """Those that came with many. Their marks are paler, so that one cell stands out just after all have changed."""
    marks: Marks
    filter: str
    zone: tzinfo | None


class DeviceBlocks:
    """Makes the blocks of one direction."""

    def __init__(self, layout: Layout, direction: str) -> None:
        self.blocks = list(_blocks(layout, direction))
        self._profile = layout.profile.name
        self._direction = direction
        self._block_of = {(block.kind, name): block.id for block in self.blocks for name in block.names}
        self._made: dict[tuple[str, str], tuple[_Content, str]] = {}
        """By block and language."""

    def parts(
        self,
        state: State,
        changes: Sequence[ValueChange],
        marks: Marks,
        filter_text: str,
        zone: tzinfo | None,
        fill: Callable[..., str] | None = None,
    ) -> dict[str, str]:
        """Each block's markup by its id. `marks` go over those of the `changes`, and `fill` makes a cell's content."""
        now = time.time()
        recent = [each for each in changes if each.direction == self._direction and abs(now - each.time) <= MARKED_S]
        together = Counter(change.time for change in recent)
        changes_by_block: dict[str, list[ValueChange]] = {block.id: [] for block in self.blocks}
        for change in recent:
            changes_by_block[self._block_of[change.kind, change.device]].append(change)
        marks_by_block: dict[str, dict[Any, Mapping[str | None, Mark]]] = {block.id: {} for block in self.blocks}
        for device, fields in marks.items():
            marks_by_block[self._block_of[device]][device] = fields
        parts = {}
        for block in self.blocks:
            own = changes_by_block[block.id]
            few = [change for change in own if together[change.time] < _MASS_CHANGE]
            many = [change for change in own if together[change.time] >= _MASS_CHANGE]
            content = _Content(_values(block, state), few, many, marks_by_block[block.id], filter_text, zone)
            key = block.id, current_language().code
            if key not in self._made or self._made[key][0] != content:
                self._made[key] = content, self._markup(block, content, fill)
            parts[block.id] = self._made[key][1]
        return parts

    def _markup(self, block: Block, content: _Content, fill: Callable[..., str] | None) -> str:
        marks = _marks(content)
        tables = device_tables(self._profile, {block.kind: content.values}, DeviceFilter(content.filter), marks)
        if not tables:
            return ""
        (table,) = tables
        if "rows" in table:
            table["rows"] = [row._replace(place=block.first + row.place) for row in table["rows"]]
        markup: str = table_macros().device_table(table, fill)
        return markup


def _blocks(layout: Layout, direction: str) -> Iterator[Block]:
    for message in layout.messages:
        kind = message.type.kind
        names = (None,) if message.type.opaque else tuple(device.name for device in message.devices)
        for first in range(0, len(names), _ROWS):
            yield Block(f"{direction}-{kind}-{first}", kind, first, names[first : first + _ROWS])


def _marks(content: _Content) -> Marks:
    times = {change.time for change in content.mass_changes}
    pale = {at: Mark("changed with-many", clock_text(at, content.zone)) for at in times}
    marks: dict[tuple[str, str | None], dict[str | None, Mark]] = {}
    for change in content.mass_changes:
        marks.setdefault((change.kind, change.device), {})[change.field] = pale[change.time]
    for more in (marks_of(content.changes, content.zone), content.marks):
        for device, fields in more.items():
            marks.setdefault(device, {}).update(fields)
    return marks


def _values(block: Block, state: State) -> Any:
    devices = state[block.kind]
    return devices if isinstance(devices, str) else {name: devices[name] for name in block.names}
