"""The sending direction, tested against a far end that can be read."""

from collections.abc import Callable, Iterable, Sequence
from math import inf

from cbtc_ci_link.text.language import clauses, tr
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.tools.points import PointTestError
from cbtc_ci_link.tools.points.connection import EXPLAIN_WAIT_AFTER_S, LINK_TIMEOUT_S, ProviderConnection
from cbtc_ci_link.tools.points.descriptions import Describer
from cbtc_ci_link.tools.points.far import FarEndReader, FarEndUnreadable, FarReading
from cbtc_ci_link.tools.points.patterns import Evidence, Pattern, patterns_for
from cbtc_ci_link.tools.points.plan import Point, Values, safe_side, unused_places
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.results import Observer, PointOutcome, PointResult
from cbtc_ci_link.tools.points.scope import short_choice

_READ_INTERVAL_S = 0.05
_MAX_READS_OF_SAFE_SIDE = 3


def _points_to_send(progress: Progress) -> list[Point]:
    """List the scope's points afresh, and those of its devices that have differed."""
    chosen = set(progress.part)
    if progress.scope.name == "short":
        chosen = short_choice(progress.link, progress.part, passed=())
    chosen.update(point for point in progress.in_scope() if progress.result(point) is PointResult.DIFFERED)
    return [point for point in progress.points if point.direction == "send" and point in chosen]


class UnattendedTest:
    """Sends each pattern, reads it at the far end, and saves what that proves."""

    def __init__(
        self, connection: ProviderConnection, far: FarEndReader, progress: Progress, tell: Callable[[str], object]
    ) -> None:
        self._connection = connection
        self._far = far
        self._progress = progress
        self._tell = tell
        self._points = _points_to_send(progress)
        self._evidence = Evidence(self._points, safe_side(connection.link.send))
        self._last: FarReading | None = None
        """The last reading that showed one of our patterns."""

    def run(self, show_progress: Callable[[Sequence[Pattern]], Iterable[Pattern]]) -> None:
        """Test from the start, since the far end's file may have changed. Raises `PointTestError`."""
        earlier = [point for point, outcome in self._progress.outcomes.items() if outcome.by is Observer.FAR]
        self._progress.keep(dict.fromkeys(earlier, PointOutcome(PointResult.UNTESTED, Observer.FAR)))
        complete = False
        try:
            for pattern in show_progress(patterns_for(self._points)):
                self._test(pattern)
            complete = True
        finally:
            self._connection.close()
            self._progress.keep(self._evidence.outcomes(complete))
        self._warn()

    def _test(self, pattern: Pattern) -> None:
        leaves_safe_side = not pattern.setting.items() <= self._evidence.safe_side.items()
        for _ in range(_MAX_READS_OF_SAFE_SIDE):
            view = self._observe(pattern.setting)
            # A daemon that was held for a moment sends the safe side, whatever it has been given.
            if not leaves_safe_side or view != self._evidence.safe_view:
                break
        if view is None:
            self._evidence.rejected(pattern)
            self._observe({}, may_be_rejected=False)
        else:
            self._evidence.add_view(pattern, view)

    def _observe(self, setting: Values, may_be_rejected: bool = True) -> Values | None:
        """Send a setting. Return the far end's view of a packet that carried it, or None if it rejects those."""
        connection = self._connection
        last = self._last
        connection.keep_alive()  # Each pattern has a time limit of its own, below.
        connection.send(setting)
        began = connection.now
        explained = False
        self._wait(connection.station.period_ms / 1000)
        while True:
            self._wait(_READ_INTERVAL_S)
            try:
                reading = connection.poll_during(self._far.read)
            except FarEndUnreadable as error:
                why: str | None = str(error)
            else:
                if reading.sent_after >= connection.since:
                    return self._accept(reading)
                if may_be_rejected and last and reading.end == last.end and reading.rejections > last.rejections:
                    return None
                why = reading.diagnosis and tr("the far end's link is down: {why}", why=reading.diagnosis)
            if connection.now - began >= LINK_TIMEOUT_S:
                raise PointTestError(
                    tr("gave up after {seconds:.0f} s: {why}", seconds=LINK_TIMEOUT_S, why=self._explain_wait(why))
                )
            if connection.now - began >= EXPLAIN_WAIT_AFTER_S and not explained:
                explained = True
                self._tell(tr("Waiting: {why}", why=self._explain_wait(why)))

    def _explain_wait(self, far_reason: str | None) -> str:
        if self._connection.since == inf or not (far_reason or self._connection.heard):
            ours = self._connection.why_unheard()
            return clauses([ours, far_reason]) if far_reason else ours
        return far_reason or tr("the far end shows only old data")

    def _accept(self, reading: FarReading) -> Values:
        """Return a reading's view, or raise if the far end can no longer be trusted."""
        last = self._last
        if last and (list(reading.view) != list(last.view) or reading.settings != last.settings):
            raise PointTestError(tr("the far end's station file changed during the test: run it again"))
        if reading.hides_illegal:
            raise PointTestError(
                tr(
                    "the far end reads an illegal code, and its release {version} does not tell the test where: "
                    "see its alarm illegal_value",
                    version=reading.end.version,
                )
            )
        self._last = reading
        self._progress.add_far_end(reading.end)
        return reading.view

    def _wait(self, seconds: float) -> None:
        until = self._connection.now + seconds
        while self._connection.now < until:
            self._connection.poll()

    def _warn(self) -> None:
        """Warn of what is wrong at the far end, but is no point of this test."""
        if self._last and self._last.twins_differ:
            text = tr(
                "The far end's two systems have different files. Only system {system} was read.",
                system=self._last.end.system,
            )
            self._tell(text)
        layout = self._connection.link.send
        places = [place for place in unused_places(layout) if place in self._evidence.safe_view]
        if places:
            describer = Describer(layout.profile)
            named = some(describer.place(place) for place in places)
            self._tell(tr("Unused here but used at the far end, which reads their safe side: {fields}", fields=named))
