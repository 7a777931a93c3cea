"""The files of a history. Each volume is an SQLite database that holds at most one day, and needs no other.

So the oldest go by removing a file, which works on a full disk too. Damage costs one volume at most. And a question
about one day opens one or two, however long the history is, since a volume's name says when its day began.
"""

import os
import re
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple, Self

from cbtc_ci_link.service.history.journal import DAY_S

FORMAT = 1
SCHEMA = f"""
BEGIN;
PRAGMA user_version = {FORMAT};
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID;
CREATE TABLE devices (id INTEGER PRIMARY KEY, neighbour TEXT, direction TEXT, kind TEXT, name TEXT);
CREATE TABLE fields (id INTEGER PRIMARY KEY, device INTEGER, name TEXT);
CREATE INDEX fields_of_device ON fields (device);
CREATE TABLE causes (id INTEGER PRIMARY KEY, code TEXT, detail TEXT);
CREATE TABLE changes (
    moment INTEGER, field INTEGER, old TEXT, new TEXT, cause INTEGER, PRIMARY KEY (moment, field)
) WITHOUT ROWID;
CREATE INDEX changes_of_field ON changes (field, moment);
CREATE TABLE events (
    moment INTEGER, kind TEXT, system TEXT, neighbour TEXT, channel TEXT, old TEXT, new TEXT, subject TEXT,
    detail TEXT, since REAL
);
CREATE INDEX events_in_order ON events (moment);
CREATE TABLE states (moment INTEGER PRIMARY KEY, is_first INTEGER, state BLOB);
CREATE TABLE watched (began INTEGER PRIMARY KEY, ended INTEGER);
CREATE TABLE alarms (number INTEGER PRIMARY KEY, began REAL, ended REAL, began_here INTEGER, entry TEXT);
COMMIT;
"""
SIDE_FILES = ("-wal", "-shm", "-journal")
"""What SQLite may keep beside a database."""

_MOMENT_BITS = 37
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STAMP = "%Y%m%dT%H%M%SZ"
_NAME = re.compile(r"(history|capture|alarms)-([0-9]{6,})-([0-9]{8}T[0-9]{6}Z)\.sqlite")


class VolumeKind(StrEnum):
    """Where a volume's content came from. It is the first word of the file's name."""

    WATCHED = "history"
    CAPTURE = "capture"
    OLD_ALARMS = "alarms"
    """Only alarms, of any time: those that release 0.2.0 kept."""


class Volume(NamedTuple):
    """One file. Their numbers give the order."""

    number: int
    day: int
    """When its day began, in seconds since 1970."""
    kind: VolumeKind
    path: Path

    @classmethod
    def named(cls, directory: Path, number: int, day: int, kind: VolumeKind) -> Self:
        began = _EPOCH + timedelta(seconds=day)
        return cls(number, day, kind, directory / f"{kind}-{number:06}-{began:{_STAMP}}.sqlite")

    def overlaps(self, start: float, end: float) -> bool:
        return self.day <= end and start <= self.day + DAY_S

    def moment_of(self, time: float) -> int:
        """The moment of a time, or one just outside the day."""
        return round(min(max(time - self.day, -1e-6), DAY_S + 1) * 1e6)

    def time_of(self, moment: int) -> float:
        return round(self.day + max(0, moment) / 1e6, 6)

    def position_of(self, moment: int) -> int:
        return (self.number << _MOMENT_BITS) + max(0, moment)

    def files(self) -> list[Path]:
        return [self.path, *(Path(f"{self.path}{ending}") for ending in SIDE_FILES)]

    def size_bytes(self) -> int:
        size = 0
        for path in self.files():
            try:
                size += path.stat().st_size
            except FileNotFoundError:
                continue
        return size


def split_position(position: int) -> tuple[int, int]:
    """The number of a position's volume, and its moment."""
    return divmod(position, 1 << _MOMENT_BITS)


def list_volumes(directory: Path) -> list[Volume]:
    """The volumes in a folder, the oldest first. Raises `OSError`."""
    volumes = []
    for name in os.listdir(directory):
        found = _NAME.fullmatch(name)
        if not found:
            continue
        try:
            day = (datetime.fromisoformat(found[3]) - _EPOCH) // timedelta(seconds=1)
        except ValueError:
            continue
        volumes.append(Volume(int(found[2]), day, VolumeKind(found[1]), directory / name))
    return sorted(volumes)
