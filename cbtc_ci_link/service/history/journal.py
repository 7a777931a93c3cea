"""Turns the states of a station into rows, and collects them until they are written. It has no I/O and no clock.

Rows have a moment: microseconds since their day began. A day here is at most 24 hours through which the host's clock
was not set back, and has volumes of its own. So moments only rise, whatever that clock does.
"""

import json
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from cbtc_ci_link.service.health.status import Wording
from cbtc_ci_link.service.history.alarms import HistoryEntry
from cbtc_ci_link.service.history.records import Change, ConditionKey, Device, EventKind, GapCause, StationState
from cbtc_ci_link.service.history.reports import (
    OPAQUE_FIELD,
    Patch,
    Values,
    Why,
    as_json,
    has_same_layout,
    patch_between,
)

DAY_S = 86_400
ALARM_MARGIN_S = 60
"""The monitor's own alarms come apart from the reports, so a day may hold some from just outside it."""
SOURCE = "source"
"""The kind of event that gives all the values of a direction another cause. No reader is shown it."""
_MAX_STEP_BACK_S = 0.5
"""If the clock goes back by less, its time is held until it has caught up."""
_ROWS_BETWEEN_STATES = 4000
"""The state at a moment is worked out from the last whole one, and at most about so many rows."""
_MAX_UNSAVED_ROWS = 100_000
_MAX_UNSAVED_BYTES = 8 << 20
_MAX_UNSAVED_ALARMS = 10_000
_RECENT_CHANGES = 20_000
"""Enough for eight full links that fall at once."""


class ChangeRow(NamedTuple):
    """A field's new value. With `old` the same as `new`, only its cause has changed."""

    moment: int
    device: Device
    field: str
    old: str
    new: str
    why: Why | None


class EventRow(NamedTuple):
    """An `Event` as it is stored. A `Topic` with no `old` or no `new` is no change: it became known, or unknown."""

    moment: int
    kind: str
    system: str | None = None
    neighbour: str | None = None
    channel: str | None = None
    old: str | None = None
    new: str | None = None
    subject: str | None = None
    detail: Wording = None
    since: float | None = None


@dataclass
class Batch:
    """The rows of one transaction, all of one day."""

    day: int
    """When that day began, in seconds since 1970."""
    begins_day: bool
    before: StationState
    """With `before_moment`, so that any batch can begin a volume."""
    before_moment: int
    changes: list[ChangeRow] = field(default_factory=list)
    events: list[EventRow] = field(default_factory=list)
    states: list[tuple[int, bool, bytes]] = field(default_factory=list)
    """Each with its moment, and whether it holds what no row does."""
    watched: dict[int, int] = field(default_factory=dict)
    """The first and the last moment of each stretch with no gap."""
    alarms: dict[int, HistoryEntry] = field(default_factory=dict)
    standing: list[HistoryEntry] = field(default_factory=list)
    """The alarms that stood before it."""
    notes: dict[str, object] = field(default_factory=dict)
    """What the next run needs to carry on from here."""

    @property
    def has_news(self) -> bool:
        return bool(self.changes or self.events or self.states or self.alarms)


def pack_state(state: StationState) -> bytes:
    data = {"system": state.system, "values": list(state.values.values()), "conditions": list(state.conditions.items())}
    return zlib.compress(json.dumps(data, default=as_json, separators=(",", ":")).encode(), 3)


class Journal:
    """Knows the station's state as the history has it, and notes each difference from that."""

    def __init__(self, notes: Callable[[], dict[str, object]]) -> None:
        """`notes` is asked as each batch ends."""
        self._notes = notes
        self.state = StationState()
        self.watched_until: float | None = None
        self.recent: deque[Change] = deque(maxlen=_RECENT_CHANGES)
        """The last changes, whether or not they could be saved. They have no position."""
        self._batches: list[Batch] = []
        self.has_day = False
        self._day = 0
        self._moment = -1
        self._watched_from: int | None = None
        self._is_open = False
        """Whether more rows may get this moment."""
        self._changed_now: set[tuple[str, str]] = set()
        self._rows_since_state = 0
        self._needs_state = False
        self._unsaved_rows = 0
        self._unsaved_bytes = 0
        self._standing: dict[int, HistoryEntry] = {}
        self._passed_to = 0.0

    @property
    def is_half_full(self) -> bool:
        """Whether it is time to write, for a caller that has no clock to go by."""
        return self._unsaved_rows > _MAX_UNSAVED_ROWS // 2 or self._unsaved_bytes > _MAX_UNSAVED_BYTES // 2

    @property
    def has_news(self) -> bool:
        return self._unsaved_rows > 0 or self._needs_state

    def restore(
        self, state: StationState, day: int | None, moment: int, watched_until: float | None, alarms: list[HistoryEntry]
    ) -> None:
        """Carry on where a stored history ends. With no `day`, the next row begins one."""
        self.state = state
        self.watched_until = watched_until
        self._standing = {entry.number: entry for entry in alarms if entry.ended is None}
        if day is None:
            return
        self.has_day = True
        self._day = day
        self._moment = moment
        self._rows_since_state = _ROWS_BETWEEN_STATES // 2
        if watched_until is not None and watched_until >= day:
            self._watched_from = round((watched_until - day) * 1e6)

    def advance(self, time: float, is_watched: bool) -> None:
        """Begin the moment to which the next rows belong. `is_watched` if nothing was missed since the last one."""
        self._close_moment()
        if not is_watched:
            self._watched_from = None
        if self._unsaved_rows > _MAX_UNSAVED_ROWS or self._unsaved_bytes > _MAX_UNSAVED_BYTES:
            self._drop_unsaved(time)
        while self._watched_from is not None and time >= self._day + DAY_S:
            self._batch.watched[self._watched_from] = DAY_S * 10**6
            self._begin_day(self._day + DAY_S)
            self._watched_from = 0
        if not self.has_day or not self._time - _MAX_STEP_BACK_S <= time < self._day + DAY_S:
            self._begin_day(time)
        if not self._batches:  # Now, since it keeps the state as it is before its first row.
            self._begin_batch(begins_day=False)
        self._moment = max(self._moment + 1, round((time - self._day) * 1e6))
        self._is_open = True
        if is_watched:
            self.watch()

    def watch(self) -> None:
        """Note that nothing has been missed up to this moment."""
        if self._watched_from is None:
            self._watched_from = self._moment
        self._batch.watched[self._watched_from] = self._moment
        self.watched_until = self._time

    def gap(self, cause: str) -> None:
        """Note that nothing is known between the last `watch` and this moment."""
        if self.watched_until is not None:
            self.event(EventKind.GAP, subject=cause, since=self.watched_until)

    def event(self, kind: str, **facts: Wording) -> None:
        self._batch.events.append(EventRow(self._moment, kind, **facts))
        self._count(1)

    def follow(self, system: str) -> None:
        """Note whose values come from now on."""
        if system != self.state.system:
            self.event(EventKind.FOLLOWING, system=system, old=self.state.system, new=system)
            self.state.system = system

    def condition(self, key: ConditionKey, new: str | None, detail: Wording = None, is_first: bool = False) -> None:
        """Take the state of a link, a channel or a role. If it `is_first`, it is no change."""
        old = self.state.conditions.get(key)
        if new == old:
            return
        if new is None:
            del self.state.conditions[key]
        else:
            self.state.conditions[key] = new
        place = {"system": key.system, "neighbour": key.neighbour, "channel": key.channel}
        self.event(key.topic, **place, old=None if is_first else old, new=new, detail=detail)

    def values(self, new: Values, is_first: bool = False) -> None:
        """Take all the values of one direction. If they are the first after a gap, they are no changes."""
        key = new.neighbour, new.direction
        old = self.state.values.get(key)
        if old is not None and not is_first:
            if not has_same_layout(old, new):
                old = _in_layout_of(new, old)
                self._needs_state = True
            patch = patch_between(old, new)
            if patch:
                self.patch(old, new, patch)
        elif old != new:
            self._needs_state = True
        self.state.values[key] = new

    def patch(self, old: Values, new: Values, patch: Patch) -> None:
        """Take values whose difference from the last is already known."""
        key = new.neighbour, new.direction
        if key in self._changed_now:  # Two packets that were read together.
            self.advance(self._time, is_watched=True)
        self._changed_now.add(key)
        self.state.values[key] = new
        if new.why != old.why:
            code, detail = (new.why.code, new.why.detail) if new.why else (None, None)
            self.event(SOURCE, neighbour=new.neighbour, subject=new.direction, new=code, detail=detail)
        for kind in new.state:
            if kind in patch.state or kind in patch.marks:
                self._note_kind(old, new, kind, patch)

    def remove(self, neighbour: str) -> None:
        """Forget the values of a neighbour that the station no longer has."""
        self.state.values = {key: values for key, values in self.state.values.items() if key[0] != neighbour}
        self._needs_state = True

    def pass_time(self, time: float) -> None:
        """Begin a day if one is due, for the sake of alarms, while no reports come to do so."""
        is_today = max(self._time, self._passed_to) - ALARM_MARGIN_S <= time < self._day + DAY_S + ALARM_MARGIN_S
        self._passed_to = time
        if not self.has_day or not is_today:
            self._close_moment()
            self._begin_day(time)

    def alarms(self, entries: list[HistoryEntry]) -> None:
        """Take entries that are new or have changed."""
        for entry in entries:
            self._batch.alarms[entry.number] = entry
            self._standing.pop(entry.number, None)
            if entry.ended is None:
                self._standing[entry.number] = entry
        self._unsaved_rows += 10 * len(entries)

    def take(self) -> list[Batch]:
        """Hand over all that waits to be written."""
        self._close_moment()
        if self.has_day:
            self._batch.notes = self._notes()
        batches, self._batches = self._batches, []
        self._unsaved_rows = self._unsaved_bytes = 0
        return batches

    @property
    def _batch(self) -> Batch:
        if not self._batches:
            self._begin_batch(begins_day=False)
        return self._batches[-1]

    @property
    def _time(self) -> float:
        return self._day + max(0, self._moment) / 1e6

    def _note_kind(self, old: Values, new: Values, kind: str, patch: Patch) -> None:
        devices = new.state[kind]
        if isinstance(devices, str):
            self._unsaved_bytes += 2 * len(devices)
            device = Device(new.neighbour, new.direction, kind, None)
            self._change(device, OPAQUE_FIELD, old.state[kind], devices, new.why, old.why)
            return
        for name in {**patch.state.get(kind, {}), **patch.marks.get(kind, {})}:
            device = Device(new.neighbour, new.direction, kind, name)
            old_marks = old.marks.get(kind, {}).get(name, {})
            new_marks = new.marks.get(kind, {}).get(name, {})
            for field_name, value in devices[name].items():
                was = old.state[kind][name][field_name]
                mark = new_marks.get(field_name)
                if value != was or mark != old_marks.get(field_name):
                    self._change(device, field_name, was, value, mark or new.why, old_marks.get(field_name) or old.why)

    def _change(
        self, device: Device, field_name: str, old: str, new: str, why: Why | None, old_why: Why | None
    ) -> None:
        self._batch.changes.append(ChangeRow(self._moment, device, field_name, old, new, why))
        if old != new:
            self.recent.append(Change(0, self._time, device, field_name, old, new, why, old_why))
        self._count(1)

    def _count(self, rows: int) -> None:
        self._rows_since_state += rows
        self._unsaved_rows += rows

    def _close_moment(self) -> None:
        """Store the whole state, if that is due."""
        if self._is_open and (self._needs_state or self._rows_since_state >= _ROWS_BETWEEN_STATES):
            packed = pack_state(self.state)
            self._batch.states.append((self._moment, self._needs_state, packed))
            self._unsaved_bytes += len(packed)
            self._needs_state = False
            self._rows_since_state = 0
        self._is_open = False
        self._changed_now.clear()

    def _begin_batch(self, begins_day: bool) -> None:
        batch = Batch(self._day, begins_day, self.state.copy(), self._moment, standing=list(self._standing.values()))
        self._batches.append(batch)

    def _begin_day(self, time: float) -> None:
        if self._batches:
            self._batch.notes = self._notes()
        self.has_day = True
        self._day = max(0, int(time))
        self._moment = -1
        self._passed_to = 0.0
        self._watched_from = None
        self._rows_since_state = 0
        self._begin_batch(begins_day=True)

    def _drop_unsaved(self, time: float) -> None:
        """Give up the changes that the disk has not taken for so long, and leave a gap in their place."""
        first = self._batches[0]
        gaps = [event.since for event in first.events if event.subject == GapCause.NOT_SAVED]
        since = gaps[0] if gaps else first.day + max(0, first.before_moment) / 1e6
        alarms = [entry for batch in self._batches for entry in batch.alarms.values()]
        self._batches = []
        self._unsaved_rows = self._unsaved_bytes = 0
        self._begin_day(time)
        self._batch.standing = first.standing
        self._batch.alarms = {entry.number: entry for entry in alarms[-_MAX_UNSAVED_ALARMS:]}
        moment = round((time - self._day) * 1e6)
        self._batch.events.append(EventRow(moment, EventKind.GAP, subject=GapCause.NOT_SAVED, since=since))


def _in_layout_of(new: Values, old: Values) -> Values:
    """The old values of the fields that are still there, and the new values of the rest, which have not changed."""
    state = {}
    for kind, devices in new.state.items():
        before = old.state.get(kind, devices)
        if isinstance(devices, str):
            state[kind] = before
            continue
        state[kind] = {}
        for name, values in devices.items():
            state[kind][name] = {field: before.get(name, {}).get(field, value) for field, value in values.items()}
    return Values(new.neighbour, new.direction, new.profile, state, old.why, new.marks, new.overrides)
