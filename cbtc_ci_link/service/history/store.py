"""A monitor's history on disk: where it is, how the monitor carries on from it, and how it is added to."""

import os
import time
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any

from cbtc_ci_link.service.history.alarms import HistoryEntry
from cbtc_ci_link.service.history.journal import Batch
from cbtc_ci_link.service.history.old_alarms import OLD_ALARM_FILE, read_old_alarms
from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.records import StationState
from cbtc_ci_link.service.history.volume_reader import VolumeReader
from cbtc_ci_link.service.history.volumes import VolumeKind
from cbtc_ci_link.service.history.writer import FolderInUse, HistoryWriter, Limits
from cbtc_ci_link.service.host.saving import unused_name

SERVICE_DIRECTORY = Path("/var/lib/cbtc-ci-link-monitor")
"""Where the shipped systemd unit puts it."""
_CHECK_INTERVAL_S = 3.0
_CHECK_SHARE = 0.005
"""Of the time, at most."""


def default_directory(run_dir: Path, system: str | None) -> Path:
    """Return systemd's state directory, else one of the user's for each run directory, so that no histories mix."""
    given = os.environ.get("STATE_DIRECTORY")
    if given:
        return Path(given.split(":")[0])
    watched = sha256(os.fsencode(run_dir.absolute() / (system or ""))).hexdigest()[:12]
    return user_directories() / f"monitor-{watched}"


def user_directories() -> Path:
    """Where the histories of a user's own monitors are."""
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "cbtc-ci-link")


@dataclass
class Ending:
    """How a stored history ends."""

    state: StationState = field(default_factory=StationState)
    day: int | None = None
    """None if there is no volume to carry on in."""
    moment: int = -1
    watched_until: float | None = None
    notes: dict[str, Any] = field(default_factory=dict)
    alarms: list[HistoryEntry] = field(default_factory=list)
    """The last of them."""
    taken_over: list[HistoryEntry] = field(default_factory=list)
    """Those of them that come from release 0.2.0."""
    is_from_capture: bool = False


class Store:
    """One monitor's folder. Each method may wait for the disk, and only one may run at a time.

    They raise `OSError`, `sqlite3.Error`, `FolderInUse` and `HistoryError`.
    """

    def __init__(self, directory: Path, limits: Limits) -> None:
        self._directory = directory
        self._writer = HistoryWriter(directory, VolumeKind.WATCHED, limits)
        self.damaged = self._writer.damaged
        self._check_at = time.monotonic() + _CHECK_INTERVAL_S
        self._old_alarms: Batch | None = None
        """Those that have been read from `alarms.jsonl`, and are in no volume yet."""

    def open(self, alarm_count: int) -> Ending:
        """Take the folder, and read how its history ends, with about so many alarms."""
        if HistoryReader(self._directory).is_from_capture:
            return Ending(is_from_capture=True)
        try:
            self._writer.lock()
        except FolderInUse:
            raise
        except OSError:  # A full disk can still be read. Each write tries again.
            if not self._directory.is_dir():
                raise
        reader = HistoryReader(self._directory)
        ending = self._read_ending(reader)
        ending.alarms = list(reader.last_alarms(alarm_count))
        self.damaged += reader.damaged
        self._read_old_alarms(ending)
        return ending

    def write(self, batches: list[Batch]) -> None:
        """Write the batches, and take each off the list once it is on the disk."""
        self._writer.lock()
        self._writer.mend_index()
        if self._old_alarms:
            self._take_over(self._old_alarms)
        if time.monotonic() >= self._check_at:
            self._check()
        while batches:
            self._writer.write(batches[0])
            del batches[0]

    def close(self) -> None:
        self._writer.close()

    def _check(self) -> None:
        """Read the volume that is being written. SQLite writes from its cache, and would not notice damage all day."""
        began = time.monotonic()
        reader = HistoryReader(self._directory)
        reader.first_answer(reader.timeline[-1:], VolumeReader.check)
        self._writer.leave(reader.damaged)
        self._check_at = time.monotonic() + max(_CHECK_INTERVAL_S, (time.monotonic() - began) / _CHECK_SHARE)

    def _read_ending(self, reader: HistoryReader) -> Ending:
        def of_volume(volume: VolumeReader) -> Ending:
            volume.check()
            moment = volume.last_moment()
            return Ending(volume.state_at(moment), volume.volume.day, moment, notes=volume.notes())

        ending = reader.first_answer(reader.timeline[-1:], of_volume)
        if ending:
            self._writer.continue_in(reader.timeline[-1])
        else:  # The daemons still remember some of what cannot be read, and must not tell again what can.
            notes = reader.first_answer(reader.timeline[::-1], VolumeReader.notes) or {}
            ending = Ending(StationState(notes.get("system")), notes=notes)
        reach = reader.reach()
        ending.watched_until = reach.newest if reach else None
        return ending

    def _read_old_alarms(self, ending: Ending) -> None:
        old = read_old_alarms(self._directory)
        if old is None:
            return
        if old.is_damaged:
            self.damaged.append(self._directory / OLD_ALARM_FILE)
        known = {(entry.symptom, entry.began) for entry in ending.alarms}  # A kill may have come before its renaming.
        number = max((entry.number for entry in ending.alarms), default=0)
        for entry in old.entries:
            if (entry.symptom, entry.began) not in known:
                number += 1
                ending.taken_over.append(entry._replace(number=number))
        ending.alarms += ending.taken_over
        ending.notes["polled_until"] = old.watched_until
        alarms = {entry.number: entry for entry in ending.taken_over}
        self._old_alarms = Batch(max(0, int(time.time())), True, StationState(), -1, alarms=alarms)

    def _take_over(self, batch: Batch) -> None:
        """Put the old alarms into a volume. Their file is kept under another name, for a return to that release."""
        if batch.alarms:
            self._writer.write_old_alarms(batch)
            batch.alarms = {}
        path = self._directory / OLD_ALARM_FILE
        if path.exists():
            path.rename(unused_name(lambda number: path.with_name(f"alarms-taken-over-{number}.jsonl")))
        self._old_alarms = None
