"""The sending direction, tested against a far end that can be read."""

from collections.abc import Callable, Iterable, Sequence
from math import inf

from cbtc_ci_link.text.language import clauses, tr
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.tools.points import Stopped
from cbtc_ci_link.tools.points.far import Far, Reading, Unreadable
from cbtc_ci_link.tools.points.patterns import Evidence, Pattern, patterns_for
from cbtc_ci_link.tools.points.plan import Values, safe_side, unused_places
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.results import Outcome, Result, Witness
from cbtc_ci_link.tools.points.seat import PATIENCE_S, QUIET_S, Seat
from cbtc_ci_link.tools.points.words import Words

_LOOKS_S = 0.05
_LOOKS_AT_REST = 3


class Unattended:
    def __init__(self, seat: Seat, far: Far, progress: Progress, tell: Callable[[str], object]) -> None:
        self._seat, self._far, self._progress, self._tell = seat, far, progress, tell
        self._points = [point for point in progress.points if point.direction == "send"]
        self._evidence = Evidence(self._points, safe_side(seat.link.send))
        self._last: Reading | None = None
        """The last that was an observation."""

    def run(self, counting: Callable[[Sequence[Pattern]], Iterable[Pattern]]) -> None:
        """Always from the start, since the far end's file may have changed. Raises `Stopped`."""
        earlier = [point for point, outcome in self._progress.outcomes.items() if outcome.by is Witness.FAR]
        self._progress.keep(dict.fromkeys(earlier, Outcome(Result.UNTESTED, Witness.FAR)))
        complete = False
        try:
            for pattern in counting(patterns_for(self._points)):
                self._test(pattern)
            complete = True
        finally:
            self._seat.close()
            self._progress.keep(self._evidence.outcomes(complete))
        self._warn()

    def _test(self, pattern: Pattern) -> None:
        moves = not pattern.setting.items() <= self._evidence.safe_side.items()
        for _ in range(_LOOKS_AT_REST):
            view = self._observe(pattern.setting)
            # A daemon that was held for a moment sends the safe side, whatever it has been given.
            if not moves or view != self._evidence.at_rest:
                break
        if view is None:
            self._evidence.rejected(pattern)
            self._observe({}, may_be_refused=False)
        else:
            self._evidence.saw(pattern, view)

    def _observe(self, setting: Values, may_be_refused: bool = True) -> Values | None:
        """The far end's view of a packet that carried this setting, or None if it rejects such packets."""
        seat, last = self._seat, self._last
        seat.attend()  # Each pattern has a time limit of its own, below.
        seat.send(setting)
        began, explained = seat.now, False
        self._wait(seat.station.period_ms / 1000)
        while True:
            self._wait(_LOOKS_S)
            try:
                reading = seat.during(self._far.read)
            except Unreadable as error:
                why: str | None = str(error)
            else:
                if reading.sent_after >= seat.since:
                    return self._accept(reading)
                if may_be_refused and last and reading.end == last.end and reading.refusals > last.refusals:
                    return None
                why = reading.diagnosis and tr("the far end's link is down: {why}", why=reading.diagnosis)
            if seat.now - began >= PATIENCE_S:
                raise Stopped(tr("gave up after {seconds:.0f} s: {why}", seconds=PATIENCE_S, why=self._why(why)))
            if seat.now - began >= QUIET_S and not explained:
                explained = True
                self._tell(tr("Waiting: {why}", why=self._why(why)))

    def _why(self, of_the_far_end: str | None) -> str:
        if self._seat.since == inf or not (of_the_far_end or self._seat.heard):
            ours = self._seat.why_unheard()
            return clauses([ours, of_the_far_end]) if of_the_far_end else ours
        return of_the_far_end or tr("the far end shows only old data")

    def _accept(self, reading: Reading) -> Values:
        if self._last and (list(reading.view), reading.settings) != (list(self._last.view), self._last.settings):
            raise Stopped(tr("the far end's station file changed during the test: run it again"))
        if reading.hides_illegal:
            raise Stopped(
                tr(
                    "the far end reads an illegal code, and its release {version} does not tell the test where: "
                    "see its alarm illegal_value",
                    version=reading.end.version,
                )
            )
        self._last = reading
        self._progress.note(reading.end)
        return reading.view

    def _wait(self, seconds: float) -> None:
        until = self._seat.now + seconds
        while self._seat.now < until:
            self._seat.tick()

    def _warn(self) -> None:
        """Of what is wrong at the far end, but is no point of this test."""
        if self._last and self._last.twins_differ:
            text = tr(
                "The far end's two systems have different files. Only system {system} was read.",
                system=self._last.end.system,
            )
            self._tell(text)
        if places := [place for place in unused_places(self._seat.link.send) if place in self._evidence.at_rest]:
            named = some(map(Words(self._seat.link.send.profile).place, places))
            self._tell(tr("Unused here but used at the far end, which reads their safe side: {fields}", fields=named))
