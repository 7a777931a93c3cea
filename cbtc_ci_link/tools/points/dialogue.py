"""The test with a person at each end: one question for each point."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from cbtc_ci_link.text.formats import folded, quoted
from cbtc_ci_link.text.language import clauses, mark, tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.points import PointTestError
from cbtc_ci_link.tools.points.agenda import Agenda
from cbtc_ci_link.tools.points.arrivals import Arrivals
from cbtc_ci_link.tools.points.connection import (
    EXPLAIN_WAIT_AFTER_S,
    IDLE_TIMEOUT_S,
    LINK_TIMEOUT_S,
    ProviderConnection,
)
from cbtc_ci_link.tools.points.descriptions import Describer, result_text
from cbtc_ci_link.tools.points.keyboard import Answer, AnswerKind, Keyboard
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Point, safe_side
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.results import Observer, PointOutcome, PointResult

_HELP = (
    mark("Type an answer, then Enter:"),
    mark("  y        sending: the other party sees this value on this device, and nothing else moved"),
    mark("  VALUE    sending: the other party sees that value on this device"),
    mark("  n [TEXT] it differs; the text goes into the record"),
    mark("  t        receiving: the other party did change the point that moved instead; tick that one"),
    mark("  s, d     skip this point, or the rest of this device"),
    mark("  b, r     take the last answer back, or repeat this point"),
    mark("  g NAME   go to a device"),
    mark("  o        go to the other direction"),
    mark("  q        quit; the same command resumes"),
)
_VERDICTS = (AnswerKind.YES, AnswerKind.NO, AnswerKind.TICK, AnswerKind.VALUE)
_LEAD_IN_S = 1.5
_TOGETHER_PERIODS = 2
"""Changes so close together are one action of the other party."""


class _Quit(Exception):
    """The operator has asked to quit."""


class _Ticked(NamedTuple):
    """The received point that has just ticked itself off."""

    point: Point
    until: float
    """Any other change before this time is held against it."""


class Dialogue:
    """Asks the operator about each point, and saves the answers.

    The one rule is that a verdict counts only if its value was on the wire, and heard by the neighbour, from the
    question until the answer. A command, such as to skip or to quit, is followed at any time.
    """

    def __init__(
        self, connection: ProviderConnection, progress: Progress, keyboard: Keyboard, tell: Callable[[str], object]
    ) -> None:
        self._connection = connection
        self._progress = progress
        self._keyboard = keyboard
        self._tell = tell
        self._agenda = Agenda(progress)
        self._describer = Describer(connection.link.send.profile)
        self._safe_side = safe_side(connection.link.send)
        self._arrivals = Arrivals(safe_side(connection.link.receive))
        self._ticked: _Ticked | None = None
        self._is_withdrawn = False
        """From when a value leaves the wire unanswered until the next question. No verdict counts meanwhile."""

    def run(self) -> None:
        """Ask until no point is left, or the operator quits. Raises `PointTestError`."""
        if self._agenda.todo:
            self._help()
        try:
            while self._agenda.todo:
                if self._agenda.todo[0].direction == "send":
                    self._send(self._agenda.todo[0])
                else:
                    self._receive()
        except _Quit:
            return
        while self._ticked and self._connection.now < self._ticked.until:
            self._connection.poll()
            self._check_arrivals()

    def _send(self, point: Point) -> None:
        """Send a point and ask what the other party sees. It stays on the agenda unless it is answered."""
        connection = self._connection
        self._ticked = None
        if connection.is_idle and not self._pause():
            return
        self._announce(point)
        is_there = connection.sending.get(point.place, self._safe_side[point.place]) == point.value
        if is_there and not self._send_other_value_first(point):
            return
        connection.send(point.setting)
        if not self._wait_until(lambda: connection.heard):
            return
        self._begin_question()
        is_scripted = not self._keyboard.is_terminal and self._peek() is not None
        self._tell(tr("  What does the other party see? (y, n, a value, or ? for help)"))
        while connection.heard:
            answer = self._take_answer()
            if answer is None:
                connection.poll()
            elif answer.kind not in _VERDICTS:
                if self._follow_command(answer):
                    return
            elif is_scripted or self._is_still_heard():
                if self._judge_sent(point, answer):
                    return
            else:
                self._tell(tr("  Not counted: the value was no longer on the wire."))
        self._is_withdrawn = True
        if not connection.is_idle:
            self._tell(tr("  The link was interrupted, so this point is asked again."))

    def _is_still_heard(self) -> bool:
        """The test may have been stopped, or its computer asleep, between the last tick and an answer."""
        self._connection.poll()
        return self._connection.heard

    def _pause(self) -> bool:
        """Stay on the safe side until somebody is back. Returns False if they go to another point."""
        connection = self._connection
        connection.send({})
        self._is_withdrawn = True
        self._tell(
            tr(
                "  No answer for {seconds:.0f} s, so the safe side is being sent. Press Enter to go on.",
                seconds=IDLE_TIMEOUT_S,
            )
        )
        while connection.is_idle:
            connection.poll()
            if self._peek() and self._take_early_answer():
                return False
        return True

    def _begin_question(self) -> None:
        self._keyboard.discard_typed_ahead()
        self._is_withdrawn = False

    def _send_other_value_first(self, point: Point) -> bool:
        """Send another value for a moment. Return False if the operator went to another point.

        A value that is on the wire already would be seen even if it came from another device, or from none.
        """
        connection = self._connection
        other = next(each for each in self._points_of_field(point) if each != point)
        self._tell(tr("  First {value} for a moment, so that the change can be seen.", value=self._value_text(other)))
        connection.send(other.setting)
        if not self._wait_until(lambda: connection.heard):
            return False
        until = connection.now + _LEAD_IN_S
        return self._wait_until(lambda: connection.now >= until)

    def _judge_sent(self, point: Point, answer: Answer) -> bool:
        """Save the operator's verdict on a point that we send. Return whether the question is over."""
        seen = point.value if answer.kind is AnswerKind.YES else self._value_named(point, answer.rest)
        if answer.kind is AnswerKind.NO:
            outcome = PointOutcome(PointResult.DIFFERED, Observer.OPERATOR, note=answer.rest)
        elif seen is None or answer.kind is AnswerKind.TICK:
            return self._refuse(tr("{answer} is no answer here", answer=quoted(answer.line)))
        elif seen == point.value:
            outcome = PointOutcome(PointResult.AGREED, Observer.OPERATOR)
        else:
            outcome = PointOutcome(PointResult.DIFFERED, Observer.OPERATOR, seen=(point.value, seen))
        self._settle(point, outcome)
        return True

    def _value_named(self, point: Point, name: str) -> str | None:
        """Return the value of the point's field that has this name, in English or in the current language."""
        values = {}
        for each in self._points_of_field(point):
            values[folded(each.value)] = each.value
            values[folded(self._value_text(each))] = each.value
        return values.get(folded(name))

    def _receive(self) -> None:
        """Ask for the next received point, and wait for it.

        Only the point that was asked for ticks itself off: the wire cannot say which one the other party meant.
        """
        connection = self._connection
        point = self._agenda.todo[0]
        connection.send({})
        if not self._wait_until(lambda: connection.received is not None):
            return
        assert connection.received is not None
        there = connection.received[point.place]
        # Ask first for a value that this field does not have yet, since only a change can be seen.
        others = [each for each in self._points_of_field(point) if each.value != there]
        self._agenda.prefer(lambda each: each in others)
        point = self._agenda.todo[0]
        self._announce(point)
        if there == SUBSTITUTED:
            self._tell(tr("  An illegal or default code is arriving in this field, which passes no point."))
        if there == point.value:
            self._tell(tr("  It has this value already. Ask the other party to change it, and then to change it back."))
        else:
            self._tell(tr("  Ask the other party to set it. (n if it does not come, or ? for help)"))
        self._arrivals.expect(point, connection.received)
        self._begin_question()
        while connection.received is not None:
            answer = self._take_answer()
            if answer and self._ends_question(point, answer):
                return
            connection.poll()
            if self._check_arrivals(point):
                return
        self._tell(tr("  The link was interrupted, so this point is asked again."))

    def _ends_question(self, point: Point, answer: Answer) -> bool:
        """Act on an answer about a received point. Return whether the question is over."""
        if answer.kind in _VERDICTS:
            return self._judge_received(point, answer)
        return self._follow_command(answer)

    def _check_arrivals(self, asked: Point | None = None) -> bool:
        """Deal with what has changed since the last poll. Return whether the point has arrived."""
        connection = self._connection
        known = dict(self._arrivals.unexpected)
        arrived = self._arrivals.take(connection.received)
        unexpected = self._arrivals.unexpected
        if asked and arrived:
            result = PointResult.DIFFERED if unexpected else PointResult.AGREED
            self._settle(asked, PointOutcome(result, Observer.LINK, moved=tuple(unexpected.items())))
            self._ticked = _Ticked(asked, connection.now + _TOGETHER_PERIODS * connection.link.period_ms / 1000)
            return True
        new = tuple(change for change in unexpected.items() if change not in known.items())
        if not new:
            return False
        if self._ticked and connection.now <= self._ticked.until:
            point = self._ticked.point
            outcome = self._progress.outcomes[point]
            self._progress.keep({point: replace(outcome, result=PointResult.DIFFERED, moved=outcome.moved + new)})
            self._report(point)
        elif asked:
            self._tell(tr("  Moved instead: {others}", others=self._describer.settings(new)))
            if SUBSTITUTED in dict(new).values():
                self._tell(tr("  Such a code passes no point, though it reads as the safe side. n records it."))
            else:
                self._tell(
                    tr("  n if they changed the point that was asked for; t if they changed this one; r to repeat.")
                )
        return False

    def _judge_received(self, point: Point, answer: Answer) -> bool:
        """Save the operator's verdict on a point that has not arrived. Return whether the question is over."""
        if answer.kind is AnswerKind.NO:
            moved = dict(self._arrivals.unexpected)
            seen = None
            if self._connection.received and self._connection.received[point.place] == SUBSTITUTED:
                seen = point.value, SUBSTITUTED
                moved.pop(point.place, None)
            outcome = PointOutcome(
                PointResult.DIFFERED, Observer.OPERATOR, seen=seen, moved=tuple(moved.items()), note=answer.rest
            )
            self._settle(point, outcome)
            return True
        if answer.kind is not AnswerKind.TICK:
            return self._refuse(tr("a received point is ticked off when it arrives"))
        other = self._arrivals.only_unexpected_point(
            each for each in self._progress.points if each.direction == "receive"
        )
        if other is None:
            return self._refuse(tr("t needs exactly one point that has moved"))
        note = "" if other.place.field else self._arrivals.unexpected[other.place]
        self._settle(other, PointOutcome(PointResult.AGREED, Observer.OPERATOR, note=note))
        self._agenda.stay_with(other)
        return True

    def _wait_until(self, ready: Callable[[], bool]) -> bool:
        """Poll until `ready`, counting no verdict. Return False if the operator went to another point, or away."""
        connection = self._connection
        began = connection.now
        explained = False
        while not ready() or (self._is_withdrawn and self._peek()):
            connection.poll()
            if connection.is_idle and connection.sending:
                return False
            answer = self._peek()
            is_piped_verdict = answer and answer.kind in _VERDICTS and not self._keyboard.is_terminal
            if is_piped_verdict and connection.now - began >= LINK_TIMEOUT_S:
                raise PointTestError(
                    tr("gave up after {seconds:.0f} s: {why}", seconds=LINK_TIMEOUT_S, why=connection.why_unheard())
                )
            waits_for_its_question = is_piped_verdict and not self._is_withdrawn
            if answer and not waits_for_its_question and self._take_early_answer():
                return False
            if connection.now - began >= EXPLAIN_WAIT_AFTER_S and not explained:
                explained = True
                self._tell("  " + tr("Waiting: {why}", why=connection.why_unheard()))
        return True

    def _take_early_answer(self) -> bool:
        """Take an answer that has come while no question stands. Returns whether it leads to another point."""
        answer = self._take_answer()
        if answer and answer.kind not in _VERDICTS:
            return self._follow_command(answer)
        self._tell(tr("  Not counted: wait for the question."))
        return False

    def _peek(self) -> Answer | None:
        """Return the next answer without taking it. Any key shows that somebody is there."""
        answer = self._keyboard.peek()
        if self._keyboard.was_used():
            self._connection.keep_alive()
        return answer

    def _take_answer(self) -> Answer | None:
        answer = self._peek()
        if answer:
            self._keyboard.drop()
            if answer.line and not self._keyboard.is_terminal:
                self._tell(f"> {answer.line}")
        return answer

    def _follow_command(self, answer: Answer) -> bool:
        """Follow an answer that is no verdict. Return whether the question is over."""
        agenda = self._agenda
        match answer.kind:
            case AnswerKind.QUIT:
                raise _Quit
            case AnswerKind.HELP:
                self._help()
                return False
            case AnswerKind.SKIP | AnswerKind.SKIP_DEVICE:
                agenda.skip(whole_device=answer.kind is AnswerKind.SKIP_DEVICE)
                self._tell(f"  {result_text(PointResult.SKIPPED)}")
            case AnswerKind.BACK if not agenda.back():
                return self._refuse(tr("there is no answer to take back"))
            case AnswerKind.GO if not agenda.go_to(answer.rest):
                return self._refuse(tr("this link has no device {name} to test", name=quoted(answer.rest)))
            case AnswerKind.OTHER if not agenda.switch_direction():
                return self._refuse(tr("no point of the other direction is left"))
        self._ticked = None
        return True

    def _refuse(self, why: str) -> bool:
        """Say why an answer does not count, and return False. From a pipe, end the test."""
        if not self._keyboard.is_terminal:
            raise PointTestError(tr("{why}; the answers after it would go to the wrong points", why=why))
        self._tell("  " + tr("Not counted: {why}. Type ? for help.", why=why))
        return False

    def _help(self) -> None:
        for line in _HELP:
            self._tell(tr(line))
        self._tell(
            tr(
                "After {seconds:.0f} s without an answer the safe side is sent. Enter alone gives you that time again.",
                seconds=IDLE_TIMEOUT_S,
            )
        )

    def _announce(self, point: Point) -> None:
        points = self._progress.points
        heading = f"{term('direction', point.direction)}  {self._describer.setting(point.place, point.value)}"
        left = tr("{number} left", number=len(self._agenda.todo))
        self._tell("")
        self._tell(f"[{points.index(point) + 1}/{len(points)}, {left}]  {heading}")
        if point.needs:
            self._tell(
                tr("  A rule needs this with it: {others}", others=self._describer.settings(point.needs.items()))
            )

    def _settle(self, point: Point, outcome: PointOutcome) -> None:
        self._agenda.settle(point, outcome)
        self._report(point)

    def _report(self, point: Point) -> None:
        outcome = self._progress.outcomes[point]
        said = clauses([self._describer.setting(point.place, point.value), *self._describer.remarks(point, outcome)])
        self._tell("  " + tr("{result}: {point}", result=result_text(outcome.result), point=said))

    def _points_of_field(self, point: Point) -> list[Point]:
        points = self._progress.points
        return [each for each in points if each.direction == point.direction and each.place == point.place]

    def _value_text(self, point: Point) -> str:
        return self._describer.value(point.place, point.value)
