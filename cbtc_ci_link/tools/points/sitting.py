"""One sitting of a test, from opening its progress to writing its record. The command and the bench both use it."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.service.host.saving import has_contents
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import labelled, listed, tr
from cbtc_ci_link.tools.points import WrongInput
from cbtc_ci_link.tools.points.descriptions import scope_text, tally_text
from cbtc_ci_link.tools.points.progress import Progress, identity_of, set_record_aside
from cbtc_ci_link.tools.points.record import SUFFIXES, Record
from cbtc_ci_link.tools.points.results import Doubt, PointTestRun
from cbtc_ci_link.tools.points.scope import Scope


def check_record_path(path: Path) -> None:
    """Raise `WrongInput` if no record can be written there."""
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        raise WrongInput(tr("--record: give a file whose name ends in {endings}", endings=listed(SUFFIXES)))
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise WrongInput(tr("--record: {folder} is no folder that you can write in", folder=path.parent))


def check_has_points(link: LinkSettings, scope: Scope, is_sending_only: bool) -> None:
    """Raise `WrongInput` if there is nothing to test."""
    if not any(point.direction == "send" or not is_sending_only for point in scope.part_of(link)):
        raise WrongInput(tr("there is no point to test towards {name}", name=quoted(link.name)))


class Sitting:
    """Holds a test's progress, and the lock on it, until `finish` or `close`. Raises `PointTestError` and `OSError`."""

    def __init__(
        self,
        systems: Sequence[SystemSettings],
        neighbour: str,
        path: Path,
        run: PointTestRun,
        scope: Scope,
        earlier_record: Path | None = None,
    ) -> None:
        """`systems` are all of our station's. A record at `path` is set aside, unless `earlier_record` was that."""
        self.path = path
        self._station = next(system for system in systems if system.system == run.system)
        self._link = next(link for link in self._station.links if link.name == neighbour)
        self._run = replace(run, scope=scope.name, only=scope.only)
        check_record_path(path)
        check_has_points(self._link, scope, is_sending_only=run.far is not None)
        self.earlier_record = earlier_record or set_record_aside(path)
        self.progress = Progress(path, identity_of(systems, neighbour), self._link, self._run, self.earlier_record)

    def introduction(self) -> list[str]:
        """Return what the operator must know before the first question."""
        progress = self.progress
        lines: list[str] = [
            tr(
                "Testing {ours} (system {system}) against {theirs}. The table's fingerprint is {fingerprint}.",
                ours=self._station.name,
                system=self._station.system,
                theirs=self._link.name,
                fingerprint=progress.identity.fingerprint,
            ),
            labelled(tr("Scope"), scope_text(progress.scope)),
        ]
        if progress.identity.is_rehearsal:
            lines.append(tr("The far end is on this same computer, so the record is marked as a rehearsal."))
        if len(self._station.links) > 1 and not self._run.by_bench:
            lines.append(tr("The station's other neighbours get the safe side meanwhile."))
        if progress.set_aside:
            text = tr(
                "The saved progress is of another table or another far end, so the test starts afresh. "
                "To go on with that one, give --record {path}.",
                path=progress.set_aside,
            )
            lines.append(text)
        if progress.outcomes and not self._run.far:
            tally = tally_text(progress.tally(progress.in_scope()))
            lines.append(tr("Resuming; to start afresh, choose another --record. {tally}", tally=tally))
        if any(progress.doubt(point) is Doubt.FAR_END_UNKNOWN for point in progress.inherited):
            text = tr(
                "Release 0.2.0 did not save which far end it tested, so what agreed then is kept but does not count. "
                "If it was this very neighbour and no rehearsal, add --same-neighbour. Otherwise test it again."
            )
            lines.append(text)
        return lines

    def record(self, cut_off: bool = False) -> Record:
        """Make the record of what has been found so far."""
        return Record(self._station, self._link, self.progress, cut_off)

    def finish(self, cut_off: bool) -> Record:
        """Write the record, and close. The safe side should be on the wire by now."""
        try:
            record = self.record(cut_off)
            record.write(self.path)
            if self.earlier_record and not self._run.far and self.progress.is_draft(self.earlier_record):
                self.earlier_record.unlink()  # The new record carries it on.
                self.earlier_record = None
            if not record.passed and has_contents(self.path):
                self.progress.note_draft(self.path)
        finally:
            self.close()
        return record

    def close(self) -> None:
        self.progress.close()
