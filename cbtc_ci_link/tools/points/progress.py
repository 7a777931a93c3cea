"""The results so far, in a file beside the record. Each is on the disk before the next question is asked.

The file has a line of JSON for each fact, and is only ever added to. It belongs to one table and one far end, which
its last `Identity` names. Release 0.2.0 named the table alone, so what agreed then is kept but does not count as it is.
"""

import os
import socket
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from ipaddress import ip_address
from itertools import count
from pathlib import Path
from typing import BinaryIO, Literal

from pydantic import TypeAdapter, ValidationError

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.service.host.cards import CHOOSES_CARDS, Cards
from cbtc_ci_link.service.host.saving import has_contents, lock, move_file
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.points import PointTestError, WrongInput
from cbtc_ci_link.tools.points.places import Sighting, unproved_places
from cbtc_ci_link.tools.points.plan import Direction, Place, Point, may_be_substituted, points_of, safe_side
from cbtc_ci_link.tools.points.results import Doubt, FarEnd, PointOutcome, PointResult, PointTestRun, timestamp
from cbtc_ci_link.tools.points.scope import Scope, short_choice
from cbtc_ci_link.tools.table.content import table_fingerprint


@dataclass(frozen=True, slots=True)
class Identity:
    """What is tested, and against which far end."""

    station_id: int
    fingerprint: str
    """The table's, which also covers both ends' ids and constants."""
    addresses: tuple[str, ...] = ()
    """The far end's. Ours are left out, so that either of our systems can go on with a test."""
    is_rehearsal: bool = False
    """Whether the far end is on this very computer."""
    version: Literal[1, 2] = 2
    """Version 1, of release 0.2.0, has neither of the last two."""


def identity_of(systems: Sequence[SystemSettings], neighbour: str) -> Identity:
    """Make a test's identity from all of our systems, since the neighbour may have another port for each."""
    links = []
    for system in systems:
        links += [link for link in system.links if link.name == neighbour]
    addresses = set()
    is_rehearsal = False
    for link in links:
        for channel in link.channels:
            source = "" if channel.source == channel.remote else f" ({channel.source})"
            addresses.add(f"{channel} {channel.remote}{source}")
            if _is_this_computer(channel.remote.host):
                is_rehearsal = True
    return Identity(systems[0].id, table_fingerprint(systems[0], links[0]), tuple(sorted(addresses)), is_rehearsal)


def _is_this_computer(host: str) -> bool:
    if ip_address(host).is_loopback:
        return True
    if CHOOSES_CARDS:
        return host in Cards().holders()
    with socket.socket(type=socket.SOCK_DGRAM) as probe:  # It sends nothing.
        try:
            probe.bind((host, 0))
        except OSError:
            return False
    return True


@dataclass(frozen=True, slots=True)
class _Entry:
    """The outcome of one point, which replaces any earlier one."""

    point: tuple[Direction, Place, str]
    outcome: PointOutcome


@dataclass(frozen=True, slots=True)
class _Sighted:
    """What a received point says of its device's place. It holds for as long as the point has agreed."""

    sighted: tuple[Place, str]
    alike: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class _Confirmation:
    """The operator's confirmation that the results of release 0.2.0 were made against this far end."""

    confirmed_at: str


@dataclass(frozen=True, slots=True)
class _Draft:
    """A record that did not pass, as it was written. The progress holds all that it says."""

    sha256: str


_StoredLine = _Entry | _Sighted | PointTestRun | FarEnd | Identity | _Confirmation | _Draft
_STORED_LINE: TypeAdapter[_StoredLine] = TypeAdapter(_StoredLine)


def progress_file(record: Path) -> Path:
    return record.with_name(f"{record.name}.progress")


def set_record_aside(record: Path) -> Path | None:
    """Move an earlier record to a numbered name, and return that. Raises `PointTestError` and `OSError`."""
    if not has_contents(record):
        return None
    if progress_file(record).exists():
        _open_locked(progress_file(record)).close()
    kept = _unused_name(record)
    move_file(record, kept)
    return kept


def _unused_name(record: Path) -> Path:
    """Return the first numbered name that neither a record nor its progress has."""
    names = (record.with_stem(f"{record.stem}.{number}") for number in count(1))
    return next(name for name in names if not (os.path.lexists(name) or progress_file(name).exists()))


def _open_locked(path: Path) -> BinaryIO:
    file = path.open("a+b")
    try:
        lock(file)
    except BlockingIOError:
        file.close()
        raise PointTestError(tr("another test is writing {path}: choose another --record", path=path)) from None
    return file


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()


class Progress:
    """The results of one test. It holds the file, and a lock on it, until `close`.

    Raises `PointTestError` and `OSError`.
    """

    def __init__(
        self,
        record: Path,
        identity: Identity,
        link: LinkSettings,
        run: PointTestRun,
        earlier_record: Path | None = None,
    ) -> None:
        """Begin `run`. The progress of another test is moved, to lie beside `earlier_record`."""
        self.identity = identity
        self.link = link
        self.points = points_of(link)
        """All of the link's, in the scope or not."""
        self.scope = Scope(run.scope or "full", run.only)
        self.part = self.scope.part_of(link)
        """Those that `--only` names."""
        self.outcomes: dict[Point, PointOutcome] = {}
        self.differed_at: dict[Point, str] = {}
        """When each point last differed, whatever came after."""
        self.inherited: set[Point] = set()
        """The points that agreed under release 0.2.0, and have not been tested since."""
        self.confirmed_at: str | None = None
        """When the operator said that those were tested against this far end."""
        self.runs: list[PointTestRun] = []
        self.far_ends: dict[FarEnd, None] = {}
        """Those that the last run with `--far` read."""
        self.set_aside: Path | None = None
        """The record's name under which the progress of another test has been kept."""
        self._safe_side = safe_side(link.receive)
        self._drafts: set[str] = set()
        self._alike: dict[Point, frozenset[str]] = {}
        self._version = identity.version
        self._path = progress_file(record)
        lines = self._open()
        if lines and not _is_same_test(lines, identity, run):
            self.set_aside = earlier_record or _unused_name(record)
            self.close()  # Windows renames no file that is open.
            self._path.rename(progress_file(self.set_aside))
            lines = self._open()
        for line in lines:
            self._apply(line)
        run = replace(run, scope=self.scope.name)
        self._append([run] if identity in lines else [identity, run])

    def close(self) -> None:
        self._file.close()

    def result(self, point: Point) -> PointResult:
        return self.outcomes[point].result if point in self.outcomes else PointResult.UNTESTED

    def doubt(self, point: Point) -> Doubt | None:
        """Why a point that agreed under release 0.2.0 does not count, if it does not."""
        if point not in self.inherited:
            return None
        if point.direction == "receive" and may_be_substituted(point, self._safe_side):
            return Doubt.CODE_UNKNOWN
        return None if self.confirmed_at else Doubt.FAR_END_UNKNOWN

    def has_passed(self, point: Point) -> bool:
        return self.result(point) is PointResult.AGREED and not self.doubt(point)

    def in_scope(self) -> list[Point]:
        """List the points that this run's scope needs, and those of its devices that a signer must know of."""
        chosen = set(self.part)
        if self.scope.name == "short":
            passed = {point for point in self.part if self.has_passed(point) and not self.outcomes[point].extra}
            chosen = short_choice(self.link, self.part, passed)
        devices = {(point.direction, point.place.whole_device) for point in self.part}
        for point, outcome in self.outcomes.items():
            has_finding = outcome.result is PointResult.DIFFERED or (outcome.extra and outcome.confirmed)
            if has_finding and (point.direction, point.place.whole_device) in devices:
                chosen.add(point)
        return [point for point in self.points if point in chosen]

    def unproved_places(self) -> dict[Place, tuple[str, ...]]:
        """Return each received device whose place is not proved, with those in whose place it may be."""
        devices = dict.fromkeys(point.place.whole_device for point in self.points if point.direction == "receive")
        sightings = [Sighting(point, alike) for point, alike in self._alike.items() if self.has_passed(point)]
        return unproved_places(list(devices), sightings)

    def doubtful_places(self) -> dict[Place, tuple[str, ...]]:
        """Return those unproved places of the scope that look right: a point has passed, and none has differed."""
        passed = set()
        differed = set()
        for point in self.in_scope():
            if point.direction == "receive" and self.has_passed(point):
                passed.add(point.place.whole_device)
            elif point.direction == "receive" and self.result(point) is PointResult.DIFFERED:
                differed.add(point.place.whole_device)
        doubtful = passed - differed
        return {device: others for device, others in self.unproved_places().items() if device in doubtful}

    def tally(self, points: Iterable[Point]) -> dict[PointResult, int]:
        counted = Counter(self.result(point) for point in points)
        return {result: counted[result] for result in PointResult}

    def add_far_end(self, far_end: FarEnd) -> None:
        if far_end not in self.far_ends:
            self._append([far_end])

    def keep(self, outcomes: Mapping[Point, PointOutcome]) -> None:
        """Save these outcomes."""
        entries = []
        for point, outcome in outcomes.items():
            entries.append(_Entry((point.direction, point.place, point.value), outcome))
        self._append(entries)

    def add_sightings(self, sightings: Sequence[Sighting]) -> None:
        if sightings:
            self._append([_Sighted((point.place, point.value), tuple(sorted(alike))) for point, alike in sightings])

    def confirm_far_end(self) -> None:
        """Save that the results of release 0.2.0 were made against this far end."""
        if self.inherited and not self.confirmed_at:
            self._append([_Confirmation(timestamp())])

    def note_draft(self, record: Path) -> None:
        """Save the digest of a record that did not pass, for `is_draft`."""
        self._append([_Draft(_digest(record))])

    def is_draft(self, record: Path) -> bool:
        """Whether this is an unfinished record of this test, in which nobody has written since."""
        return record.is_file() and _digest(record) in self._drafts

    def _append(self, lines: Sequence[_StoredLine]) -> None:
        self._file.write(b"".join(_STORED_LINE.dump_json(line) + b"\n" for line in lines))
        self._file.flush()
        os.fsync(self._file.fileno())
        for line in lines:
            self._apply(line)

    def _apply(self, line: _StoredLine) -> None:
        match line:
            case Identity():
                self._version = line.version
            case PointTestRun():
                self.runs.append(line)
                if line.far:
                    self.far_ends.clear()
            case FarEnd():
                self.far_ends[line] = None
            case _Confirmation():
                self.confirmed_at = line.confirmed_at
            case _Draft():
                self._drafts.add(line.sha256)
            case _Sighted():
                point = Point("receive", *line.sighted)
                self._alike[point] = self._alike.get(point, frozenset(line.alike)).intersection(line.alike)
            case _Entry():
                self._apply_outcome(Point(*line.point), line.outcome)

    def _apply_outcome(self, point: Point, outcome: PointOutcome) -> None:
        self.outcomes[point] = outcome
        if outcome.result is PointResult.DIFFERED:
            self.differed_at[point] = outcome.time
        if outcome.result is not PointResult.AGREED:
            self._alike.pop(point, None)
        elif point.direction == "receive" and self.runs and self.runs[-1].scope is None:
            self._alike[point] = frozenset()
        elif point in self.inherited:
            self._alike.pop(point, None)
        if outcome.result is PointResult.AGREED and self._version == 1:
            self.inherited.add(point)
        else:
            self.inherited.discard(point)

    def _open(self) -> list[_StoredLine]:
        """Open and lock the file, and return its lines."""
        self._file = _open_locked(self._path)
        self._file.seek(0)
        *whole, torn = self._file.read().split(b"\n")
        try:
            lines = [self._parse_line(number, text) for number, text in enumerate(whole, 1)]
        except WrongInput:
            self.close()
            raise
        self._file.truncate(self._file.tell() - len(torn))  # A line that a power cut left unfinished.
        return lines

    def _parse_line(self, number: int, text: bytes) -> _StoredLine:
        try:
            return _STORED_LINE.validate_json(text)
        except ValidationError:
            raise WrongInput(
                tr(
                    "{path}:{line}: the saved progress is damaged: remove this line, or choose another --record",
                    path=self._path,
                    line=number,
                )
            ) from None


def _is_same_test(lines: Sequence[_StoredLine], identity: Identity, run: PointTestRun) -> bool:
    """Whether the saved lines belong to the test of which this run is part."""
    if not isinstance(lines[0], Identity):
        return False
    saved = [line for line in lines if isinstance(line, Identity)][-1]
    if saved.version == 1:
        return (saved.station_id, saved.fingerprint) == (identity.station_id, identity.fingerprint)
    # A stand-in on a bench may have the site's addresses. Then only the place that `--far` reads tells them apart.
    locations = {line.far for line in (*lines, run) if isinstance(line, PointTestRun) and line.far}
    return saved == identity and len(locations) <= 1
