"""The results so far, in a file beside the record. Each is on the disk before the next question is asked."""

import fcntl
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from cbtc_ci_link.commissioning.points import Stopped, WrongInput
from cbtc_ci_link.commissioning.points.plan import Direction, Place, Point
from cbtc_ci_link.commissioning.points.results import FarEnd, Outcome, Result, Run
from cbtc_ci_link.language import tr


@dataclass(frozen=True, slots=True)
class Subject:
    """What is tested. It is the file's first line."""

    station_id: int
    fingerprint: str
    version: Literal[1] = 1


@dataclass(frozen=True, slots=True)
class _Entry:
    point: tuple[Direction, Place, str]
    outcome: Outcome


_Line = _Entry | Run | FarEnd | Subject
_LINE: TypeAdapter[_Line] = TypeAdapter(_Line)


def progress_file(record: Path) -> Path:
    return record.with_name(f"{record.name}.progress")


class Progress:
    """Holds the file, and a lock on it, until `close`. Raises `Stopped` and `OSError`."""

    def __init__(self, record: Path, subject: Subject, points: Sequence[Point]) -> None:
        self.points = points
        self.outcomes: dict[Point, Outcome] = {}
        self.differed_at: dict[Point, str] = {}
        """When each point last differed, whatever came after."""
        self.runs: list[Run] = []
        self.far_ends: dict[FarEnd, None] = {}
        self.set_aside: Path | None = None
        """Where the record of another test has been moved, to make room for this one."""
        self._path = progress_file(record)
        lines = self._open()
        if lines[:1] != [subject]:
            self._set_aside(record, with_progress=bool(lines))
            lines = []
            self._add([subject])
        for line in lines:
            self._take(line)

    def close(self) -> None:
        self._file.close()

    def result(self, point: Point) -> Result:
        return self.outcomes[point].result if point in self.outcomes else Result.UNTESTED

    def tally(self, points: Iterable[Point]) -> dict[Result, int]:
        counted = Counter(map(self.result, points))
        return {result: counted[result] for result in Result}

    def note(self, fact: Run | FarEnd) -> None:
        if fact not in self.far_ends:
            self._add([fact])

    def keep(self, outcomes: Mapping[Point, Outcome]) -> None:
        self._add([_Entry((p.direction, p.place, p.value), outcome) for p, outcome in outcomes.items()])

    def _add(self, lines: Sequence[_Line]) -> None:
        self._file.write(b"".join(_LINE.dump_json(line) + b"\n" for line in lines))
        self._file.flush()
        os.fsync(self._file.fileno())
        for line in lines:
            self._take(line)

    def _take(self, line: _Line) -> None:
        match line:
            case Run():
                self.runs.append(line)
            case FarEnd():
                self.far_ends[line] = None
            case _Entry(point, outcome):
                self.outcomes[Point(*point)] = outcome
                if outcome.result is Result.DIFFERED:
                    self.differed_at[Point(*point)] = outcome.time

    def _open(self) -> list[_Line]:
        self._file = self._path.open("a+b")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._file.seek(0)
            *whole, torn = self._file.read().split(b"\n")
            lines = [self._parsed(number, text) for number, text in enumerate(whole, 1)]
        except BlockingIOError:
            self.close()
            raise Stopped(tr("another test is writing {path}: choose another --record", path=self._path)) from None
        except WrongInput:
            self.close()
            raise
        self._file.truncate(self._file.tell() - len(torn))  # A line that a power cut left unfinished.
        return lines

    def _parsed(self, number: int, text: bytes) -> _Line:
        try:
            return _LINE.validate_json(text)
        except ValidationError:
            raise WrongInput(
                tr(
                    "{path}:{line}: the saved progress is damaged: remove this line, or choose another --record",
                    path=self._path,
                    line=number,
                )
            ) from None

    def _set_aside(self, record: Path, with_progress: bool) -> None:
        if not (with_progress or record.exists()):
            return
        names = (record.with_stem(f"{record.stem}.{number}") for number in count(1))
        self.set_aside = next(name for name in names if not (name.exists() or progress_file(name).exists()))
        if record.exists():
            record.rename(self.set_aside)
        if with_progress:
            self._path.rename(progress_file(self.set_aside))
            self.close()
            self._open()
