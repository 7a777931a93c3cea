"""Writes batches into volumes, and removes the oldest. Each method may wait for the disk."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.service.history.alarms import HistoryEntry
from cbtc_ci_link.service.history.journal import DAY_S, Batch, pack_state
from cbtc_ci_link.service.history.records import Device
from cbtc_ci_link.service.history.reports import Why
from cbtc_ci_link.service.history.volumes import SCHEMA, Volume, VolumeKind, list_volumes
from cbtc_ci_link.service.host.saving import lock

_MAX_VOLUME_BYTES = 64 << 20
_VOLUMES_IN_THE_SIZE = 16
_PAGE_BYTES = 4096
_LOG_PAGES = 250
"""SQLite's write-ahead log is emptied into the database at about this many pages."""
_LOG_INDEX_BYTES = 32 << 10
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT)


class Limits(NamedTuple):
    """How much a history keeps. The oldest goes when either is passed."""

    days: int = 90
    size_bytes: int = 3072 << 20


class FolderInUse(Exception):
    """Another process writes into this folder."""


def _error_code(error: sqlite3.Error) -> int:
    code: int = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
    return sqlite3.SQLITE_FULL if code == sqlite3.SQLITE_IOERR_SHMSIZE else code & 0xFF


class VolumeWriter:
    """One volume, open for writing. Each method raises `sqlite3.Error` or `OSError`."""

    def __init__(self, volume: Volume, is_new: bool) -> None:
        self.volume = volume
        self._db = sqlite3.connect(volume.path, isolation_level=None, check_same_thread=False)
        try:
            self._db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            self._db.execute("PRAGMA journal_mode = WAL")  # So that no reader holds up the writer.
            self._db.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
            self._db.execute(f"PRAGMA journal_size_limit = {_LOG_PAGES * _PAGE_BYTES}")
            if is_new:
                self._db.executescript(SCHEMA)
            self._file = volume.path.stat()
            self._read_names()
        except (sqlite3.Error, OSError):
            self._db.close()
            raise

    @property
    def is_empty(self) -> bool:
        return self._first_moment is None

    def size_bytes(self) -> int:
        """As it will be once its log is emptied into it."""
        return int(self._db.execute("PRAGMA page_count").fetchone()[0]) * _PAGE_BYTES

    def is_in_place(self) -> bool:
        """False if someone has removed the file, as people do to free a disk."""
        try:
            return os.path.samestat(self._file, self.volume.path.stat())
        except FileNotFoundError:
            return False

    def write(self, batch: Batch) -> None:
        """Write all of a batch or nothing. News is on the disk when this returns; the mere time need not be."""
        self._db.execute(f"PRAGMA synchronous = {'FULL' if batch.has_news else 'NORMAL'}")
        self._db.execute("BEGIN IMMEDIATE")
        try:
            self._insert(batch)
            self._db.execute("COMMIT")
        except sqlite3.Error:
            self._db.rollback()
            self._read_names()
            raise

    def close(self) -> None:
        """Leave one plain file, which can be read where nothing may be written."""
        with contextlib.suppress(sqlite3.Error, OSError):
            if self.is_in_place():
                self._db.execute("PRAGMA busy_timeout = 200")
                self._db.execute("PRAGMA synchronous = FULL")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    def _read_names(self) -> None:
        self._first_moment: int | None = self._db.execute("SELECT min(moment) FROM states").fetchone()[0]
        self._devices = {Device(*row[1:]): row[0] for row in self._db.execute("SELECT * FROM devices")}
        self._causes: dict[tuple[str, str | None], int] = {}

    def _insert(self, batch: Batch) -> None:
        db = self._db
        if self._first_moment is None:
            self._first_moment = batch.before_moment
            db.execute("INSERT INTO states VALUES (?, 0, ?)", (batch.before_moment, pack_state(batch.before)))
            self._insert_alarms(batch.standing, batch.standing)
        changes = []
        why, cause = None, None
        for row in batch.changes:
            if row.why is not why:
                why, cause = row.why, self._cause_id(row.why)
            changes.append((row.moment, self._field_id(row.device, row.field), row.old, row.new, cause))
        db.executemany("INSERT INTO changes VALUES (?, ?, ?, ?, ?)", changes)
        events = [row._replace(detail=_json_or_null(row.detail)) for row in batch.events]
        db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", events)
        db.executemany("INSERT OR REPLACE INTO states VALUES (?, ?, ?)", batch.states)
        watched = [(max(began, self._first_moment), ended) for began, ended in batch.watched.items()]
        db.executemany("INSERT OR REPLACE INTO watched VALUES (?, ?)", watched)
        self._insert_alarms(batch.alarms.values(), batch.standing)
        notes = [(name, json.dumps(value)) for name, value in batch.notes.items()]
        db.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", notes)

    def _insert_alarms(self, entries: Iterable[HistoryEntry], standing: Iterable[HistoryEntry]) -> None:
        earlier = {entry.number for entry in standing}
        self._db.executemany(
            "INSERT INTO alarms VALUES (?, ?, ?, ?, ?) ON CONFLICT (number) "
            "DO UPDATE SET began = excluded.began, ended = excluded.ended, entry = excluded.entry",
            [
                (entry.number, entry.began, entry.ended, entry.number not in earlier, entry.as_json())
                for entry in entries
            ],
        )

    def _field_id(self, device: Device, field: str) -> int | None:
        db = self._db
        if device not in self._devices:
            self._devices[device] = db.execute("INSERT INTO devices VALUES (NULL, ?, ?, ?, ?)", device).lastrowid
        key = self._devices[device], field
        known = db.execute("SELECT id FROM fields WHERE device = ? AND name = ?", key).fetchall()
        return int(known[0][0]) if known else db.execute("INSERT INTO fields VALUES (NULL, ?, ?)", key).lastrowid

    def _cause_id(self, why: Why | None) -> int | None:
        if why is None:
            return None
        key = why.code, _json_or_null(why.detail)
        if key not in self._causes:
            self._causes[key] = self._db.execute("INSERT INTO causes VALUES (NULL, ?, ?)", key).lastrowid or 0
        return self._causes[key]


def _json_or_null(data: object) -> str | None:
    return None if data is None else json.dumps(data, separators=(",", ":"))


class HistoryWriter:
    """A folder of volumes, which one process at a time may write.

    Each method raises `sqlite3.Error`, `OSError` or `FolderInUse`. A batch that failed may be given again.
    """

    def __init__(self, directory: Path, kind: VolumeKind, limits: Limits | None) -> None:
        """With no `limits`, nothing is ever removed."""
        self.directory = directory
        self.damaged: list[Path] = []
        """The volumes that had to be left."""
        self._kind = kind
        self._limits = limits
        self._lock: contextlib.ExitStack | None = None
        self._current: VolumeWriter | None = None
        self._to_continue: Volume | None = None
        self._begun_for: Batch | None = None
        self._last_number = 0

    def lock(self) -> None:
        """Make the folder if need be, and take it. Someone who frees the disk may have removed it since last time."""
        path = self.directory / "writer.lock"
        if self._lock and path.exists():
            return
        self._unlock()
        self.directory.mkdir(0o750, parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(path.open("ab"))
            try:
                lock(file)
            except BlockingIOError:
                raise FolderInUse from None
            self._lock = stack.pop_all()

    def continue_in(self, volume: Volume) -> None:
        """Add the next batches to this volume, if they are of its day."""
        self._to_continue = volume

    def write(self, batch: Batch) -> None:
        try:
            self._volume_for(batch).write(batch)
        except sqlite3.Error as error:
            if not self._is_at_fault(error):
                raise
            self._leave_volume()
            self._volume_for(batch).write(batch)

    def leave(self, damaged: list[Path]) -> None:
        """Begin another volume, if the one in use is among these."""
        if self._current and self._current.volume.path in damaged:
            self._leave_volume()

    def mend_index(self) -> None:
        """SQLite maps the index of its log into memory, so the process would die of using one that was cut short."""
        if self._current is None:
            return
        index = Path(f"{self._current.volume.path}-shm")
        if index.exists() and index.stat().st_size < _LOG_INDEX_BYTES:
            os.truncate(index, _LOG_INDEX_BYTES)
            self._leave_volume()

    def write_old_alarms(self, batch: Batch) -> None:
        """Write a batch into a volume of its own."""
        volume = self._create(batch.day, VolumeKind.OLD_ALARMS)
        with contextlib.closing(volume):
            volume.write(batch)

    def close(self) -> None:
        self._close_volume()
        self._unlock()

    def _is_at_fault(self, error: sqlite3.Error) -> bool:
        """Whether the volume is, so that another may fare better. A bad sector cannot be written either."""
        if self._current is None:
            return self._to_continue is not None and _error_code(error) in _DAMAGE
        return not self._current.is_empty and _error_code(error) in (*_DAMAGE, sqlite3.SQLITE_IOERR)

    def _leave_volume(self) -> None:
        left = self._current.volume if self._current else self._to_continue
        if left:
            self.damaged.append(left.path)
        self._to_continue = None
        self._close_volume()

    def _volume_for(self, batch: Batch) -> VolumeWriter:
        begins_day = batch.begins_day and batch is not self._begun_for
        if self._to_continue and not begins_day and self._to_continue.path.exists():
            self._current = VolumeWriter(self._to_continue, is_new=False)
            self._remove_oldest(list_volumes(self.directory))
        self._to_continue = None
        current = self._current
        if current and not begins_day and current.is_in_place() and current.size_bytes() < self._volume_bytes:
            return current
        self._close_volume()
        self._current = self._create(batch.day, self._kind)
        self._begun_for = batch
        return self._current

    @property
    def _volume_bytes(self) -> int:
        if self._limits is None:
            return _MAX_VOLUME_BYTES
        return min(_MAX_VOLUME_BYTES, self._limits.size_bytes // _VOLUMES_IN_THE_SIZE)

    def _create(self, day: int, kind: VolumeKind) -> VolumeWriter:
        self.lock()
        volumes = list_volumes(self.directory)
        self._last_number = max([self._last_number, *(volume.number for volume in volumes)])
        volume = Volume.named(self.directory, self._last_number + 1, day, kind)
        self._remove_oldest([*volumes, volume])
        try:
            volume.path.touch()  # Python's error says why it cannot be made, and SQLite's does not.
            created = VolumeWriter(volume, is_new=True)
        except (sqlite3.Error, OSError):
            _remove(volume)
            raise
        self._last_number = volume.number
        return created

    def _remove_oldest(self, volumes: list[Volume]) -> None:
        """Keep the newest that fit, with room for the last to grow.

        A volume adds one day at most to the age of those before it. So a clock that jumps ahead removes nothing.
        """
        limits = self._limits
        if limits is None:
            return
        age_s = 0
        size = 2 * self._volume_bytes + 2 * _LOG_PAGES * _PAGE_BYTES
        for volume, following in reversed(list(pairwise(volumes))):
            size += volume.size_bytes()
            if age_s >= limits.days * DAY_S or size > limits.size_bytes:
                _remove(volume)
            age_s += min(DAY_S, max(0, following.day - volume.day))

    def _close_volume(self) -> None:
        current, self._current = self._current, None
        if current:
            current.close()

    def _unlock(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None


def _remove(volume: Volume) -> None:
    for path in volume.files():
        with contextlib.suppress(OSError):  # It is tried again with the next volume.
            path.unlink(missing_ok=True)
