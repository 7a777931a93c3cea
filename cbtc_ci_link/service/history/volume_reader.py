"""Reads one volume. `reader` puts the answers of several together."""

import json
import shutil
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from heapq import merge
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cbtc_ci_link.service.history.alarms import HistoryEntry, parse_entry
from cbtc_ci_link.service.history.journal import SOURCE, ChangeRow, EventRow
from cbtc_ci_link.service.history.records import ConditionKey, Device, EventKind, Only, StationState
from cbtc_ci_link.service.history.reports import OF_SINGLE_FIELDS, Topic, Values, Why
from cbtc_ci_link.service.history.volumes import FORMAT, Volume

DAMAGE = (sqlite3.Error, zlib.error, ValueError, LookupError, TypeError)
"""What reading a damaged volume raises. SQLite has no checksums, so it may hand over a row that makes no sense."""
LAST_MOMENT = 2**37 - 1
TOPICS = frozenset(Topic)

_ROWS_AT_ONCE = 2000


class LaterFormat(Exception):
    """A later release has written this volume."""


class VolumeReader:
    """One volume, open for reading only. Each method raises one of `DAMAGE`. Ranges of moments include both ends."""

    def __init__(self, volume: Volume) -> None:
        """Also raises `OSError` and `LaterFormat`."""
        self.volume = volume
        self._causes: dict[int, Why] = {}
        self._fields: dict[int, tuple[Device, str]] = {}
        with ExitStack() as stack:
            try:
                version = self._connect(stack, f"{_uri(volume.path)}?mode=ro")
            except sqlite3.OperationalError:
                version = self._connect(stack, _uri(self._copy(stack)))
            if version > FORMAT:
                raise LaterFormat
            self.has_tables = version > 0
            self.is_empty = not version or not self._one("SELECT count(*) FROM (SELECT 1 FROM states LIMIT 1)")
            """Whether it was only just made, or its first write failed."""
            self.close = stack.pop_all().close

    def _connect(self, stack: ExitStack, uri: str) -> int:
        self._db = stack.enter_context(closing(sqlite3.connect(uri, uri=True, check_same_thread=False)))
        version: int = self._one("PRAGMA user_version")
        return version

    def _copy(self, stack: ExitStack) -> Path:
        """A volume that a kill left open must be recovered, and SQLite may have to write beside it for that."""
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="cbtc-history-")))
        shutil.copyfile(self.volume.path, folder / self.volume.path.name)
        for path in self.volume.files()[1:]:
            if path.exists() and not path.name.endswith("-shm"):
                shutil.copyfile(path, folder / path.name)
        return folder / self.volume.path.name

    def check(self) -> None:
        """Read the whole file."""
        if self._one("PRAGMA quick_check(1)") != "ok":
            raise sqlite3.DatabaseError

    def notes(self) -> dict[str, Any]:
        return {name: json.loads(value) for name, value in self._db.execute("SELECT * FROM notes").fetchall()}

    @cached_property
    def watched(self) -> list[tuple[int, int]]:
        """The first and the last moment of each stretch with no gap."""
        stretches: list[tuple[int, int]] = []
        for began, ended in self._db.execute("SELECT * FROM watched ORDER BY began").fetchall():
            if stretches and began <= stretches[-1][1]:
                began = stretches.pop()[0]
            stretches.append((began, ended))
        return stretches

    @cached_property
    def first_moment(self) -> int:
        return int(self._one("SELECT min(moment) FROM states"))

    def last_moment(self) -> int:
        tables = {"changes": "moment", "events": "moment", "states": "moment", "watched": "ended"}
        moments = [self._one(f"SELECT max({column}) FROM {table}") for table, column in tables.items()]
        return int(max(moment for moment in moments if moment is not None))

    def changes(
        self, first: int, last: int, wanted: Callable[[Device], bool] | None = None, backwards: bool = False
    ) -> Iterator[ChangeRow]:
        """The rows of the wanted devices, or of all. No transaction stays open while the caller has one."""
        if wanted is None:
            rows = self._all_changes(first, last, backwards)
        else:
            numbers = self._numbers_of(wanted)
            if len(numbers) * 20 > (self._one("SELECT max(id) FROM fields") or 0) > 200:
                rows = (row for row in self._all_changes(first, last, backwards) if row[1] in numbers)
            else:
                rows = merge(*(self._changes_of(each, first, last, backwards) for each in numbers), reverse=backwards)
        for moment, number, old, new, cause in rows:
            yield ChangeRow(moment, *self._field(number), old, new, self._why(cause))

    def events(self, first: int, last: int, backwards: bool = False) -> Iterator[EventRow]:
        order = "DESC" if backwards else "ASC"
        query = (
            f"SELECT moment, rowid, * FROM events WHERE (moment, rowid) {'<' if backwards else '>'} (?, ?) "
            f"AND moment {'>=' if backwards else '<='} ? ORDER BY moment {order}, rowid {order}"
        )
        for row in self._in_parts(query, first, last, backwards):
            event = EventRow(*row[2:])
            yield event._replace(detail=json.loads(event.detail)) if event.detail else event

    def gaps(self) -> list[EventRow]:
        """Each gap ends where a watched stretch begins."""
        rows = [row for began, _ in self.watched for row in self.events(began, began)]
        return [row for row in rows if row.kind == EventKind.GAP]

    def alarms(self, start: float, end: float) -> Iterator[tuple[HistoryEntry, bool]]:
        """The entries that overlap a window by their number, each with whether it began in this volume."""
        query = (
            "SELECT number, entry, began_here FROM alarms WHERE number > ? AND began <= ? "
            f"AND coalesce(ended, ?) >= ? ORDER BY number LIMIT {_ROWS_AT_ONCE}"
        )
        number = 0
        while rows := self._db.execute(query, (number, end, start, start)).fetchall():
            for _, entry, began_here in rows:
                yield parse_entry(entry), bool(began_here)
            number = rows[-1][0]

    def alarm(self, number: int) -> HistoryEntry | None:
        row = self._db.execute("SELECT entry FROM alarms WHERE number = ?", (number,)).fetchone()
        return parse_entry(row[0]) if row else None

    def alarm_count(self) -> int:
        return int(self._one("SELECT count(*) FROM alarms"))

    def first_states(self, first: int, last: int) -> Iterator[tuple[int, StationState]]:
        """The whole states that hold what no row does: those after a gap, and after a reload."""
        query = "SELECT moment FROM states WHERE moment BETWEEN ? AND ? AND is_first ORDER BY moment"
        for (moment,) in self._db.execute(query, (first, last)).fetchall():
            yield self.stored_state(moment)

    def stored_state(self, moment: int) -> tuple[int, StationState]:
        """The last whole state up to a moment, and the moment that it is of."""
        query = "SELECT moment, state FROM states WHERE moment <= ? ORDER BY moment DESC LIMIT 1"
        stored_at, packed = self._db.execute(query, (max(moment, self.first_moment),)).fetchone()
        data = json.loads(zlib.decompress(packed))
        state = StationState(data["system"], conditions={ConditionKey(*key): new for key, new in data["conditions"]})
        for values in map(_values_of, data["values"]):
            state.values[values.neighbour, values.direction] = values
        return stored_at, state

    def state_at(self, moment: int) -> StationState:
        """The state once all rows of this moment count."""
        stored_at, state = self.stored_state(moment)
        for event in self.events(stored_at + 1, moment):
            _apply_event(state, event)
        for row in self.changes(stored_at + 1, moment):
            _apply_change(state, row)
        return state

    def _one(self, query: str) -> Any:
        return self._db.execute(query).fetchall()[0][0]

    def _all_changes(self, first: int, last: int, backwards: bool) -> Iterator[Any]:
        order = "DESC" if backwards else "ASC"
        query = (
            f"SELECT * FROM changes WHERE (moment, field) {'<' if backwards else '>'} (?, ?) "
            f"AND moment {'>=' if backwards else '<='} ? ORDER BY moment {order}, field {order}"
        )
        return self._in_parts(query, first, last, backwards)

    def _in_parts(self, query: str, first: int, last: int, backwards: bool) -> Iterator[Any]:
        """Run a query that takes the key of the last row so far, and the moment at which to stop."""
        key, limit = ((last + 1, 0), first) if backwards else ((first, 0), last)
        count = 50  # Many callers want only the first row.
        while rows := self._db.execute(f"{query} LIMIT {count}", (*key, limit)).fetchall():
            yield from rows
            key = rows[-1][:2]
            count = _ROWS_AT_ONCE

    def _changes_of(self, number: int, first: int, last: int, backwards: bool) -> Iterator[Any]:
        beyond, within, order = ("<", ">=", "DESC") if backwards else (">", "<=", "ASC")
        query = (
            f"SELECT * FROM changes INDEXED BY changes_of_field WHERE field = {number:d} AND moment {beyond}= ?1 "
            f"AND (moment, field) {beyond} (?1, ?2) AND moment {within} ?3 ORDER BY moment {order}"
        )
        return self._in_parts(query, first, last, backwards)

    def _numbers_of(self, wanted: Callable[[Device], bool]) -> set[int]:
        """The numbers of the wanted devices' fields."""
        if isinstance(wanted, Only):
            query = "SELECT id FROM devices WHERE neighbour = ? AND direction = ? AND kind = ? AND name IS ?"
            devices = [row[0] for device in wanted.devices for row in self._db.execute(query, device).fetchall()]
        else:
            rows = self._db.execute("SELECT * FROM devices").fetchall()
            devices = [row[0] for row in rows if wanted(Device._make(row[1:]))]
        query = "SELECT id FROM fields WHERE device = ?"
        return {row[0] for device in devices for row in self._db.execute(query, (device,)).fetchall()}

    def _field(self, number: int) -> tuple[Device, str]:
        """Each is read when it is first needed: a large station has 40,000, and most questions touch few."""
        if number not in self._fields:
            query = (
                "SELECT neighbour, direction, kind, devices.name, fields.name "
                "FROM fields JOIN devices ON devices.id = device WHERE fields.id = ?"
            )
            row = self._db.execute(query, (number,)).fetchall()[0]
            self._fields[number] = Device._make(row[:4]), row[4]
        return self._fields[number]

    def _why(self, number: int | None) -> Why | None:
        if number is None:
            return None
        if number not in self._causes:
            code, detail = self._db.execute("SELECT code, detail FROM causes WHERE id = ?", (number,)).fetchall()[0]
            self._causes[number] = Why(code, detail and json.loads(detail))
        return self._causes[number]


def _uri(path: Path) -> str:
    """SQLite takes no host in a URI, so that of a Windows share has to be part of the path."""
    uri = path.absolute().as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _values_of(data: dict[str, Any]) -> Values:
    marks = data.get("marks", {})
    for devices in marks.values():
        for name, whys in devices.items():
            devices[name] = {field: Why(**why) for field, why in whys.items()}
    why = Why(**data["why"]) if "why" in data else None
    overrides = data.get("overrides", {})
    return Values(data["neighbour"], data["direction"], data["profile"], data["state"], why, marks, overrides)


def why_of_source(event: EventRow) -> Why | None:
    return Why(event.new, event.detail) if event.new else None


def mark_of(row: ChangeRow) -> Why | None:
    """A row's cause, if it is that field's own and not that of the whole direction."""
    return row.why if row.why and row.why.code in OF_SINGLE_FIELDS else None


def _apply_event(state: StationState, event: EventRow) -> None:
    if event.kind == EventKind.FOLLOWING:
        state.system = event.system
    elif event.kind == SOURCE:
        key = event.neighbour or "", event.subject or ""
        state.values[key] = replace(state.values[key], why=why_of_source(event))
    elif event.kind in TOPICS:
        condition = ConditionKey(event.kind, event.system or "", event.neighbour, event.channel)
        if event.new is None:
            state.conditions.pop(condition, None)
        else:
            state.conditions[condition] = event.new


def _apply_change(state: StationState, row: ChangeRow) -> None:
    """Change a state in place, which is right only for one that has just been read."""
    neighbour, direction, kind, name = row.device
    values: Any = state.values[neighbour, direction]
    if name is None:
        values.state[kind] = row.new
        return
    values.state[kind][name][row.field] = row.new
    mark = mark_of(row)
    if mark:
        values.marks.setdefault(kind, {}).setdefault(name, {})[row.field] = mark
    elif row.field in values.marks.get(kind, {}).get(name, {}):
        del values.marks[kind][name][row.field]
        if not values.marks[kind][name]:
            del values.marks[kind][name]
        if not values.marks[kind]:
            del values.marks[kind]
