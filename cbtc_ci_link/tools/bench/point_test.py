"""The point test (对点) on the bench: the engine and the record of `points`, with the bench in the daemon's place.

While it runs it alone sets the values. The safe side ends it, whether a person or the watchdog has asked for that. Its
record is written however it ends, and the same name goes on with the points that are left.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from math import inf
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link import __version__
from cbtc_ci_link.kernel.messages.layout import State, Substituted
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.text.formats import os_reason, printable
from cbtc_ci_link.text.language import Language, cause_of, current_language, labelled, speaking, tr
from cbtc_ci_link.tools.bench import NotNow, Refused
from cbtc_ci_link.tools.bench.changes import Change, one_of, with_keys
from cbtc_ci_link.tools.bench.records import SittingRecords, Words
from cbtc_ci_link.tools.bench.sets import file_name
from cbtc_ci_link.tools.bench.station import BenchStation
from cbtc_ci_link.tools.bench.watchdog import Lapse
from cbtc_ci_link.tools.points import PointTestError, RefusedAnswer
from cbtc_ci_link.tools.points.answers import AnswerKind
from cbtc_ci_link.tools.points.engine import PointTest
from cbtc_ci_link.tools.points.plan import Values, nested, on_the_wire
from cbtc_ci_link.tools.points.prompt import accepted_text, report_text
from cbtc_ci_link.tools.points.question import Step
from cbtc_ci_link.tools.points.record import SUFFIXES
from cbtc_ci_link.tools.points.results import PointTestRun
from cbtc_ci_link.tools.points.scope import Scope
from cbtc_ci_link.tools.points.sitting import Sitting as PointSitting

_MAX_TEXT = 1000


class Ending(NamedTuple):
    """How the last test ended, in the language of its record."""

    passed: bool
    lines: list[str]
    record: Path | None
    """None if it could not be written."""


def record_suffixes() -> list[str]:
    """The kinds of record that can be written here."""
    return [suffix for suffix in SUFFIXES if suffix != ".xlsx" or find_spec("openpyxl")]


class _Run:
    """A test that is running, joined to the station."""

    def __init__(self, sitting: PointSitting, station: BenchStation) -> None:
        self.sitting = sitting
        self.test = PointTest(sitting.progress, boottime())
        self.language = current_language()
        self.introduction = sitting.introduction()
        self.logged_reports = 0
        self._station = station
        self._sending: Values | None = None
        self._sent_since = inf
        """From this time on, without a break, each packet has carried `_sending` over a link that was up."""
        self._decoded: tuple[State, Substituted] | None = None
        self._received: Values = {}

    def step(self, now: float) -> None:
        """Tell the test what the link shows, and send what it wants sent. Raises `OSError` and `NotNow`."""
        station = self._station
        update = station.listener.update
        is_up = update.valid_until is not None and now < update.valid_until
        self._sent_since = min(self._sent_since, now) if is_up else inf
        if (update.receive, update.substituted) != self._decoded:
            self._decoded = update.receive, update.substituted
            self._received = on_the_wire(update.receive, update.substituted)
        earliest_proof = max(self._sent_since, now - station.link.timeout_ms / 1000)
        is_heard = update.echo is not None and update.echo.began >= earliest_proof
        self.test.observe(now, self._received if is_up else None, self._sending if is_heard else None)
        if self.test.sending != self._sending:
            self._sending = self.test.sending
            self._sent_since = inf
            values = station.encoder.change(station.encoder.safe.state, nested(self._sending))
            station.apply(now, Change(values=values))


class BenchPointTest:
    """Runs one test at a time. Call its methods on the loop, and `step` after each step of the station."""

    def __init__(
        self, station: BenchStation, records: SittingRecords, folder: Path, revise: Callable[[], None]
    ) -> None:
        """Records go into `folder`. `revise` is called when there is something new to show."""
        self.folder = folder
        self.run: _Run | None = None
        self.ending: Ending | None = None
        self.writing: asyncio.Task[None] | None = None
        """While the record is being written."""
        self._station = station
        self._records = records
        self._revise = revise
        self._shown_number = -1

    async def open(self, request: object) -> PointSitting:
        """Check a request to start, and open the test's progress for `begin`. Raises `Refused`."""
        given = with_keys(request, ("name", "suffix", "scope", "only"))
        suffix = one_of(given.get("suffix"), record_suffixes(), "suffix")
        path = self.folder / (file_name(given.get("name")).removesuffix(suffix) + suffix)
        only = _text(given.get("only", ""), "only").strip()
        is_short = one_of(given.get("scope"), ("full", "short"), "scope") == "short"
        scope = Scope("short" if is_short else "full", (only,) if only else ())
        self.refuse_unless_free()
        run = PointTestRun(self._station.player.main, __version__, by_bench=True)

        def open_progress() -> PointSitting:
            self.folder.mkdir(parents=True, exist_ok=True)
            return PointSitting(self._station.systems, self._station.link.name, path, run, scope)

        try:
            return await asyncio.to_thread(open_progress)
        except PointTestError as error:
            raise Refused(cause_of(error)) from None
        except OSError as error:
            raise NotNow(_cannot_write(path, error)) from None

    def refuse_unless_free(self) -> None:
        if self.run or self.writing:
            raise NotNow(tr("a point test is running: end it first"))
        if self._station.faults.on:
            raise NotNow(tr("turn all faults off first"))

    def begin(self, sitting: PointSitting) -> None:
        self.run = _Run(sitting, self._station)
        self.ending = None
        self._shown_number = -1
        self._records.note(lambda: tr("The point test begins. Its record is {path}", path=sitting.path))
        self.step()

    def answer(self, request: object) -> None:
        """Take what the operator has clicked or typed, with the number of the question. Raises `Refused`."""
        given = with_keys(request, ("answer", "number"))
        text = _text(given.get("answer"), "answer")
        self.step()
        if self.run is None:
            raise NotNow(tr("no point test is running"))
        if text.strip() and self.run.test.parse(text.strip()).kind is AnswerKind.HELP:
            raise Refused(accepted_text(self.run.test))
        try:
            self.run.test.answer(text, given.get("number", -1))
        except RefusedAnswer as error:
            raise Refused(tr("Not counted: {why}.", why=error)) from None
        except OSError as error:
            self.end(partial(_cannot_write, self.run.sitting.path, error))
        self.step()
        self._revise()

    def keep_alive(self) -> None:
        """Somebody has used the page. Only the answer to go on ends a pause, since that sends a value again."""
        if self.run and self.run.test.question.step is not Step.PAUSED:
            self.run.test.keep_alive()

    def step(self) -> None:
        run = self.run
        if run is None:
            return
        try:
            run.step(boottime())
        except OSError as error:
            self.end(partial(_cannot_write, run.sitting.path, error))
        except NotNow:
            self.end(lambda: Lapse.STALLED.text)
        for report in run.test.reports[run.logged_reports :]:
            self._records.log(partial(report_text, run.test, report))
        run.logged_reports = len(run.test.reports)
        if run.test.is_over:
            self.end(None)
        if run.test.number != self._shown_number:
            self._shown_number = run.test.number
            self._revise()

    def end(self, cause: Words | None) -> None:
        """Send the safe side, and begin to write the record. There is a `cause` if the test is cut off."""
        run, self.run = self.run, None
        if run is None:
            return
        self._station.release()
        self.writing = asyncio.create_task(self._write_record(run.sitting, run.language, cause))
        self._revise()

    async def _write_record(self, sitting: PointSitting, language: Language, cause: Words | None) -> None:
        with speaking(language):
            lines = [labelled(tr("The test was cut off"), cause())] if cause else []
            try:
                record = await asyncio.to_thread(sitting.finish, cut_off=cause is not None)
            except OSError as error:
                ending = Ending(False, [*lines, _cannot_write(sitting.path, error)], None)
            else:
                ending = Ending(record.passed, [*lines, *record.summary], sitting.path)
            finally:
                self.writing = None
        self.ending = ending
        self._records.note(lambda: tr("The point test has ended"), "good" if ending.passed else "plain")
        for line in ending.lines:
            self._records.log(partial(str, line))
        self._revise()


def _text(given: object, key: str) -> str:
    if not isinstance(given, str) or len(given) > _MAX_TEXT or printable(given) != given:
        raise Refused(labelled(key, tr("expected one line of at most {most} characters", most=_MAX_TEXT)))
    return given


def _cannot_write(path: Path, error: OSError) -> str:
    return tr("{file} cannot be written: {reason}", file=path, reason=os_reason(error))
