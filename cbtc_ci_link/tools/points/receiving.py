"""The receiving direction of a test with a person at each end.

The wire cannot say which point the other party meant. So a point agrees only if it was named apart from the wire: by
our question, or by the other party through the operator. While they go in their own order, nothing ticks itself off.

One action of an interlocking arrives over several packets, so a point is judged once nothing new has moved for a
moment. What a rule across fields implies needs no question. Any other companion needs the operator's word.
"""

from collections.abc import Sequence
from dataclasses import replace

from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.points import RefusedAnswer
from cbtc_ci_link.tools.points.agenda import Agenda, Extra
from cbtc_ci_link.tools.points.answers import Answer, AnswerKind, Names
from cbtc_ci_link.tools.points.arrivals import Arrivals
from cbtc_ci_link.tools.points.places import PlaceWatch
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Point, Values
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.question import Question, Settled, Step
from cbtc_ci_link.tools.points.results import Observer, PointOutcome, PointResult

_QUIET_S = 1.0
_QUIET_PERIODS = 3
"""An action is over when nothing new has moved for the longer of these."""


class Receiver:
    """Asks for received points, one question at a time, and judges what arrives."""

    def __init__(self, progress: Progress, agenda: Agenda, names: Names) -> None:
        self.follows = False
        """Whether the other party goes in their own order."""
        self._progress = progress
        self._agenda = agenda
        self._names = names
        self._points = [point for point in progress.points if point.direction == "receive"]
        self._arrivals = Arrivals(progress.link.receive)
        self._watch = PlaceWatch()
        self._quiet_s = max(_QUIET_S, _QUIET_PERIODS * progress.link.period_ms / 1000)
        self._now = 0.0
        self._quiet_at = 0.0
        self._asked: Point | None = None
        self._suspects: tuple[str, ...] = ()
        self._named: Sequence[Point] = ()
        """The points among which is the one that the other party has named since the question began."""
        self._is_vouched_for = False
        """The operator has said that whichever of those arrives is what the other party set."""
        self._last_named: Sequence[Point] = ()
        """The points of the last device that they named, with which they may go on."""

    def begin(self, state: Values) -> None:
        """Ask for the agenda's first point, or for a better value of its field."""
        arrivals = self._arrivals
        self._watch.take(arrivals.take(state) if self._asked else {})
        arrivals.restart(state)
        first = self._agenda.todo[0]
        if first not in self._agenda.extras:
            # Only a change can be seen. The value that the field was found with comes last, which leaves it as it was.
            values = [point for point in self._agenda.of_field(first) if point.value != state[first.place]]
            self._agenda.prefer(lambda point: point in values)
            self._agenda.prefer(lambda point: point in values and point.value != arrivals.first[first.place])
        self._asked = self._agenda.todo[0]
        self._suspects = ()
        if self._asked in self._agenda.extras:
            self._suspects = self._progress.unproved_places().get(self._asked.place.whole_device, ())
        self._named = ()
        self._is_vouched_for = False

    def stop(self) -> None:
        """From now on changes go unseen, so what is being watched can prove nothing."""
        self._asked = None
        self._watch = PlaceWatch()

    def observe(self, now: float, state: Values) -> Settled | None:
        """Take the newest state. Return the point that it settles, if any."""
        known = self._arrivals.news
        self._watch.take(self._arrivals.take(state))
        if self._arrivals.news > known:
            self._quiet_at = now + self._quiet_s
        self._now = now
        point = self._arrived()
        if point is None or now < self._quiet_at:
            return None
        moved = self._unexpected(point)
        if SUBSTITUTED in moved.values():  # Nobody can confirm a code that is none of the standard's.
            return self.leave_unconfirmed()
        if moved or not self._is_named(point):
            return None
        return self._agree(point, Observer.OPERATOR if self._named else Observer.LINK)

    @property
    def question(self) -> Question:
        arrivals = self._arrivals
        arrived = self._arrived()
        point = arrived or self._awaited()
        is_quiet = self._now >= self._quiet_at
        # What has moved is shown once, when the action is over, and not packet by packet.
        moved = tuple(self._unexpected(point).items()) if is_quiet else ()
        if point is None:
            named = self._named[0].place.whole_device if self._named else None
            question = Question(Step.NAME, self._agenda.todo[0], moved=moved, named=named)
        elif arrived is None:
            there = arrivals.state[point.place]
            has_moved = bool(point.place.field) and there != arrivals.start[point.place]
            value = there if is_quiet and (has_moved or there == SUBSTITUTED) else None
            is_there = arrivals.start[point.place] == point.value
            question = Question(Step.SET, point, value=value, moved=moved, is_there=is_there)
        else:
            question = Question(Step.CONFIRM if is_quiet else Step.ARRIVING, point, moved=moved)
        if question.point == self._asked and self._asked in self._agenda.extras:
            question = replace(question, extra=self._agenda.extras[self._asked], suspects=self._suspects)
        return replace(question, follows=self.follows)

    def judge(self, answer: Answer) -> Settled | None:
        """Act on a verdict. Return the point that it settles, if any. Raises `RefusedAnswer`."""
        arrived = self._arrived()
        if answer.kind is AnswerKind.NO:
            return self._differ(answer.rest)
        if answer.kind is AnswerKind.YES and arrived:
            return self._agree(arrived, Observer.OPERATOR)
        if answer.kind is AnswerKind.TICK and not answer.rest:
            self._named = [self._only_point_moved()]
        elif answer.kind is AnswerKind.TICK or (answer.kind is AnswerKind.NAME and self.follows):
            self._named = self._points_named(answer.rest)
            self._last_named = self._agenda.of_device(self._named[0])
            self.follows = True
        else:
            raise RefusedAnswer(tr("a received point is ticked off when it arrives"))
        self._is_vouched_for = answer.kind is AnswerKind.TICK
        return self.observe(self._now, self._arrivals.state)

    def leave_unconfirmed(self) -> Settled | None:
        """A point that has come with companions differs, unless the operator confirms them."""
        point = self._arrived()
        if point is None or not self._is_named(point) or not self._unexpected(point):
            return None
        outcome = PointOutcome(PointResult.DIFFERED, Observer.LINK, moved=tuple(self._unexpected(point).items()))
        return self._settle(point, outcome)

    def _awaited(self) -> Point | None:
        """Return the one point that the other party is known to be setting."""
        if self._named:
            return self._named[0] if len(self._named) == 1 else None
        return None if self.follows else self._asked

    def _is_named(self, point: Point) -> bool:
        """Whether the point was named with its value, so that it needs no word from the operator."""
        return self._is_vouched_for or (point == self._awaited() and self._arrivals.arrived_as(point) == point.value)

    def _arrived(self) -> Point | None:
        """Return the point that has come, of those that the other party may be setting."""
        arrivals = self._arrivals
        awaited = self._awaited()
        if awaited:
            is_there = arrivals.arrived_as(awaited) is not None
            return awaited if is_there and self._is_named(awaited) else None
        points = []
        for point in self._named or self._last_named:
            value = arrivals.arrived_as(point)
            if value is not None and (point in self._agenda.todo or not arrivals.is_going_back(point.place, value)):
                points.append(point)
        return min(points, key=self._rank, default=None)

    def _rank(self, point: Point) -> tuple[int, bool, bool]:
        """Of a device's points that have come, the likeliest to be meant explains the most, has stayed, and is open."""
        has_gone = self._arrivals.state[point.place] != self._arrivals.arrived_as(point)
        return len(self._unexpected(point)), has_gone, point not in self._agenda.todo

    def _unexpected(self, point: Point | None) -> Values:
        """Opaque bytes other than ours are unexpected too, unless the other party has chosen the point."""
        value = self._arrivals.arrived_as(point) if point and (self._named or self.follows) else None
        return self._arrivals.companions(point, value).unexpected

    def _only_point_moved(self) -> Point:
        """Return the one point that accounts for all that has moved unasked."""
        arrivals = self._arrivals
        points = []
        for point in self._points:
            value = arrivals.arrived_as(point)
            if value is not None and not arrivals.companions(point, value).unexpected:
                points.append(point)
        moved = self._unexpected(None)
        points = [point for point in points if point.place in moved] or points
        stayed = [point for point in points if arrivals.state[point.place] == arrivals.arrived_as(point)]
        if len(stayed or points) != 1:
            raise RefusedAnswer(tr("t needs exactly one point that has moved"))
        return (stayed or points)[0]

    def _points_named(self, text: str) -> list[Point]:
        """Return the points that the other party's words name. With no device, they go on with the last."""
        points = self._names.with_device(text, self._points) or self._names.within_device(text, self._last_named)
        if not points:
            raise RefusedAnswer(tr("{answer} names no device or value that is received", answer=quoted(text)))
        return points

    def _agree(self, point: Point, by: Observer) -> Settled:
        arrivals = self._arrivals
        value = arrivals.arrived_as(point)
        implied, confirmed = arrivals.companions(point, value)
        outcome = PointOutcome(
            PointResult.AGREED,
            by,
            note="" if value == point.value else value or "",
            implied=tuple(implied.items()),
            confirmed=tuple(confirmed.items()),
            own_order=self.follows or bool(self._named),
        )
        extra = self._agenda.extras.get(point)
        settled = self._settle(point, outcome)
        self._watch.begin(point, arrivals.start, arrivals.changes)
        self._progress.add_sightings(self._watch.end(arrivals.state))
        self._agenda.drop_needless_extras()
        if outcome.own_order:
            self._agenda.stay_with(point)
        has_left_home = extra is None and point.value != arrivals.first[point.place]
        if self._needs_to_go(point, has_left_home, extra):
            self._ask_to_put_back(point)
        return settled

    def _needs_to_go(self, point: Point, has_left_home: bool, extra: Extra | None) -> bool:
        """Whether the value of a point that has agreed should be undone before the next device is taken up."""
        alike = self._watch.alike(point)
        if alike is None:  # It has gone by itself.
            return False
        if has_left_home and self._progress.scope.name == "short":  # The full scope ends each field as it was found.
            return True
        suspects = self._progress.unproved_places().get(point.place.whole_device, ())
        would_clear_a_suspect = not alike.issuperset(suspects)
        return would_clear_a_suspect and (has_left_home or extra is Extra.ALONE)

    def _ask_to_put_back(self, point: Point) -> None:
        """Ask next for another value of the point's field: one that is still open, or else the one before."""
        agenda = self._agenda
        others = [each for each in agenda.of_field(point) if each != point]
        if not agenda.prefer(lambda each: each in others):
            before = self._arrivals.start[point.place]
            agenda.put_back(min(others, key=lambda each: each.value != before))

    def _differ(self, note: str) -> Settled:
        arrivals = self._arrivals
        arrived = self._arrived()
        point = arrived or self._awaited() or self._likeliest_named()
        moved = dict(self._unexpected(point))
        there = arrivals.state[point.place]
        seen = None
        if not arrived and there != point.value and (there == SUBSTITUTED or point.place in arrivals.changes):
            seen = point.value, there
            moved.pop(point.place, None)
        by = Observer.LINK if arrived and moved else Observer.OPERATOR
        return self._settle(
            point, PointOutcome(PointResult.DIFFERED, by, seen=seen, moved=tuple(moved.items()), note=note)
        )

    def _likeliest_named(self) -> Point:
        """Return the point of the named device that is most like what has moved in its place."""
        if not self._named:
            raise RefusedAnswer(tr("first type the device that the other party has named"))
        moved = {(place.field, value) for place, value in self._unexpected(None).items()}
        return min(self._named, key=lambda point: (point.place.field, point.value) not in moved)

    def _settle(self, point: Point, outcome: PointOutcome) -> Settled:
        self._agenda.settle(point, outcome)
        return Settled(point, outcome)
