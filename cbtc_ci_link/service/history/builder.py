"""Makes a history from reports that are all at hand, such as those of a capture. It uses no thread and no clock."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cbtc_ci_link.service.history.alarms import AlarmBook
from cbtc_ci_link.service.history.journal import Journal
from cbtc_ci_link.service.history.old_alarms import OLD_ALARM_FILE
from cbtc_ci_link.service.history.reader import HistoryError, HistoryReader
from cbtc_ci_link.service.history.reports import Report
from cbtc_ci_link.service.history.station import StationAccount
from cbtc_ci_link.service.history.volumes import VolumeKind
from cbtc_ci_link.service.history.words import write_failure
from cbtc_ci_link.service.history.writer import FolderInUse, HistoryWriter
from cbtc_ci_link.text.language import tr


class HistoryBuilder:
    """Fills a folder that has no history yet. Each method raises `HistoryError`."""

    def __init__(self, directory: Path, station: str, kind: VolumeKind = VolumeKind.CAPTURE) -> None:
        if HistoryReader(directory).volumes or (directory / OLD_ALARM_FILE).exists():
            raise HistoryError(tr("{path} already holds a history: choose another folder", path=directory))
        self._writer = HistoryWriter(directory, kind, limits=None)
        self._journal = Journal(lambda: {"station": station})
        self._alarms = AlarmBook()
        self._alarms.station = station
        self._account = StationAccount(self._journal, self._alarms)
        with self._writing():
            self._writer.lock()

    def take(self, system: str, report: Report) -> None:
        """Take the reports of all systems in the order of their clocks. Each system's first must be whole."""
        self._account.take(system, report)
        if self._alarms.unsaved:
            self._journal.alarms(list(self._alarms.unsaved.values()))
            self._alarms.unsaved = {}
        if self._journal.is_half_full:
            self._write()

    def close(self) -> None:
        """Write the rest. The history reaches up to the last report."""
        try:
            self._write()
        finally:
            self._writer.close()

    def _write(self) -> None:
        with self._writing():
            for batch in self._journal.take():
                self._writer.write(batch)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, FolderInUse) as error:
            path = self._writer.directory
            text = tr("cannot write the history in {path}: {why}", path=path, why=write_failure(error))
            raise HistoryError(text) from None
