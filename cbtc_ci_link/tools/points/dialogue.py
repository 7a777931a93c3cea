"""The test with a person at each end: one question for each point."""

from collections.abc import Callable
from dataclasses import replace

from cbtc_ci_link.text.formats import folded, quoted
from cbtc_ci_link.text.language import clauses, mark, tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.points import Stopped
from cbtc_ci_link.tools.points.agenda import Agenda
from cbtc_ci_link.tools.points.arrivals import Arrivals
from cbtc_ci_link.tools.points.keyboard import Answer, Keyboard, Verb
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Point, safe_side
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.results import Outcome, Result, Witness
from cbtc_ci_link.tools.points.seat import IDLE_S, PATIENCE_S, QUIET_S, Seat
from cbtc_ci_link.tools.points.words import Words, result_text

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
_VERDICTS = (Verb.YES, Verb.NO, Verb.TICK, Verb.VALUE)
_LEAD_IN_S = 1.5
_TOGETHER_PERIODS = 2
"""Changes so close together are one action of the other party."""


class _Quit(Exception):
    pass


class Dialogue:
    def __init__(self, seat: Seat, progress: Progress, keyboard: Keyboard, tell: Callable[[str], object]) -> None:
        self._seat, self._progress, self._keyboard, self._tell = seat, progress, keyboard, tell
        self._agenda = Agenda(progress)
        self._words = Words(seat.link.send.profile)
        self._safe_side = safe_side(seat.link.send)
        self._arrivals = Arrivals(safe_side(seat.link.receive))
        self._ticked: tuple[Point, float] | None = None
        self._is_withdrawn = False
        """From when a value leaves the wire unanswered until the next question. No verdict counts meanwhile."""

    def run(self) -> None:
        """Until no point is left, or the operator quits. Raises `Stopped`."""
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
        while self._ticked and self._seat.now < self._ticked[1]:
            self._seat.tick()
            self._watch()

    def _send(self, point: Point) -> None:
        seat = self._seat
        self._ticked = None
        if seat.is_idle and not self._pause():
            return
        self._announce(point)
        if seat.sending.get(point.place, self._safe_side[point.place]) == point.value and not self._lead_in(point):
            return
        seat.send(point.setting)
        if not self._await(lambda: seat.heard):
            return
        self._begin_question()
        is_scripted = not self._keyboard.is_terminal and self._peek() is not None
        self._tell(tr("  What does the other party see? (y, n, a value, or ? for help)"))
        while seat.heard:
            answer = self._answer()
            if answer is None:
                seat.tick()
            elif answer.verb not in _VERDICTS:
                if self._obey(answer):
                    return
            elif is_scripted or self._is_still_heard():
                if self._judge(point, answer):
                    return
            else:
                self._tell(tr("  Not counted: the value was no longer on the wire."))
        self._is_withdrawn = True
        if not seat.is_idle:
            self._tell(tr("  The link was interrupted, so this point is asked again."))

    def _is_still_heard(self) -> bool:
        """The test may have been stopped, or its computer asleep, between the last tick and an answer."""
        self._seat.tick()
        return self._seat.heard

    def _pause(self) -> bool:
        """Stay on the safe side until somebody is back. Returns False if they go to another point."""
        seat = self._seat
        seat.send({})
        self._is_withdrawn = True
        self._tell(
            tr(
                "  No answer for {seconds:.0f} s, so the safe side is being sent. Press Enter to go on.",
                seconds=IDLE_S,
            )
        )
        while seat.is_idle:
            seat.tick()
            if self._peek() and self._take_early_answer():
                return False
        return True

    def _begin_question(self) -> None:
        self._keyboard.forget()
        self._is_withdrawn = False

    def _lead_in(self, point: Point) -> bool:
        """A value that is on the wire already would be seen even if it came from another device, or from none."""
        seat = self._seat
        other = next(each for each in self._values(point) if each != point)
        self._tell(tr("  First {value} for a moment, so that the change can be seen.", value=self._value(other)))
        seat.send(other.setting)
        if not self._await(lambda: seat.heard):
            return False
        until = seat.now + _LEAD_IN_S
        return self._await(lambda: seat.now >= until)

    def _judge(self, point: Point, answer: Answer) -> bool:
        names = {folded(name): each.value for each in self._values(point) for name in (each.value, self._value(each))}
        seen = point.value if answer.verb is Verb.YES else names.get(folded(answer.rest))
        if answer.verb is Verb.NO:
            outcome = Outcome(Result.DIFFERED, Witness.OPERATOR, note=answer.rest)
        elif seen is None or answer.verb is Verb.TICK:
            return self._refuse(tr("{answer} is no answer here", answer=quoted(answer.line)))
        elif seen == point.value:
            outcome = Outcome(Result.AGREED, Witness.OPERATOR)
        else:
            outcome = Outcome(Result.DIFFERED, Witness.OPERATOR, seen=(point.value, seen))
        self._settle(point, outcome)
        return True

    def _receive(self) -> None:
        """Only the point that was asked for ticks itself off: the wire cannot say which one the other party meant."""
        seat, point = self._seat, self._agenda.todo[0]
        seat.send({})
        if not self._await(lambda: seat.received is not None):
            return
        assert seat.received is not None
        there = seat.received[point.place]
        self._agenda.prefer(lambda p: (p.direction, p.place) == ("receive", point.place) and p.value != there)
        point = self._agenda.todo[0]
        self._announce(point)
        if there == SUBSTITUTED:
            self._tell(tr("  An illegal or default code is arriving in this field, which passes no point."))
        if there == point.value:
            self._tell(tr("  It has this value already. Ask the other party to change it, and then to change it back."))
        else:
            self._tell(tr("  Ask the other party to set it. (n if it does not come, or ? for help)"))
        self._arrivals.expect(point, seat.received)
        self._begin_question()
        while seat.received is not None:
            if (answer := self._answer()) and (
                self._deny(point, answer) if answer.verb in _VERDICTS else self._obey(answer)
            ):
                return
            seat.tick()
            if self._watch(point):
                return
        self._tell(tr("  The link was interrupted, so this point is asked again."))

    def _watch(self, asked: Point | None = None) -> bool:
        """Returns whether the point has arrived."""
        known = dict(self._arrivals.strays)
        arrived = self._arrivals.take(self._seat.received)
        strays = self._arrivals.strays
        if asked and arrived:
            result = Result.DIFFERED if strays else Result.AGREED
            self._settle(asked, Outcome(result, Witness.LINK, moved=tuple(strays.items())))
            self._ticked = asked, self._seat.now + _TOGETHER_PERIODS * self._seat.link.period_ms / 1000
            return True
        if not (new := tuple(move for move in strays.items() if move not in known.items())):
            return False
        if self._ticked and self._seat.now <= self._ticked[1]:
            late, outcome = self._ticked[0], self._progress.outcomes[self._ticked[0]]
            self._progress.keep({late: replace(outcome, result=Result.DIFFERED, moved=outcome.moved + new)})
            self._report(late)
        elif asked:
            self._tell(tr("  Moved instead: {others}", others=self._words.settings(new)))
            if SUBSTITUTED in dict(new).values():
                self._tell(tr("  Such a code passes no point, though it reads as the safe side. n records it."))
            else:
                self._tell(
                    tr("  n if they changed the point that was asked for; t if they changed this one; r to repeat.")
                )
        return False

    def _deny(self, point: Point, answer: Answer) -> bool:
        if answer.verb is Verb.NO:
            moved = dict(self._arrivals.strays)
            seen = None
            if self._seat.received and self._seat.received[point.place] == SUBSTITUTED:
                seen = point.value, SUBSTITUTED
                moved.pop(point.place, None)
            outcome = Outcome(
                Result.DIFFERED, Witness.OPERATOR, seen=seen, moved=tuple(moved.items()), note=answer.rest
            )
            self._settle(point, outcome)
            return True
        if answer.verb is not Verb.TICK:
            return self._refuse(tr("a received point is ticked off when it arrives"))
        other = self._arrivals.lone_stray(each for each in self._progress.points if each.direction == "receive")
        if other is None:
            return self._refuse(tr("t needs exactly one point that has moved"))
        note = "" if other.place.field else self._arrivals.strays[other.place]
        self._settle(other, Outcome(Result.AGREED, Witness.OPERATOR, note=note))
        self._agenda.stay_with(other)
        return True

    def _await(self, ready: Callable[[], bool]) -> bool:
        """Returns False if the operator went to another point, or away. No verdict counts before it is ready."""
        seat, began, explained = self._seat, self._seat.now, False
        while not ready() or (self._is_withdrawn and self._peek()):
            seat.tick()
            if seat.is_idle and seat.sending:
                return False
            answer = self._peek()
            is_piped_verdict = answer and answer.verb in _VERDICTS and not self._keyboard.is_terminal
            if is_piped_verdict and seat.now - began >= PATIENCE_S:
                raise Stopped(tr("gave up after {seconds:.0f} s: {why}", seconds=PATIENCE_S, why=seat.why_unheard()))
            waits_for_its_question = is_piped_verdict and not self._is_withdrawn
            if answer and not waits_for_its_question and self._take_early_answer():
                return False
            if seat.now - began >= QUIET_S and not explained:
                explained = True
                self._tell("  " + tr("Waiting: {why}", why=seat.why_unheard()))
        return True

    def _take_early_answer(self) -> bool:
        """Take an answer that has come while no question stands. Returns whether it leads to another point."""
        answer = self._answer()
        if answer and answer.verb not in _VERDICTS:
            return self._obey(answer)
        self._tell(tr("  Not counted: wait for the question."))
        return False

    def _peek(self) -> Answer | None:
        answer = self._keyboard.peek()
        if self._keyboard.was_used():
            self._seat.attend()
        return answer

    def _answer(self) -> Answer | None:
        if answer := self._peek():
            self._keyboard.drop()
            if answer.line and not self._keyboard.is_terminal:
                self._tell(f"> {answer.line}")
        return answer

    def _obey(self, answer: Answer) -> bool:
        """Returns whether the question is over."""
        agenda = self._agenda
        match answer.verb:
            case Verb.QUIT:
                raise _Quit
            case Verb.HELP:
                self._help()
                return False
            case Verb.SKIP | Verb.SKIP_DEVICE:
                agenda.skip(whole_device=answer.verb is Verb.SKIP_DEVICE)
                self._tell(f"  {result_text(Result.SKIPPED)}")
            case Verb.BACK if not agenda.back():
                return self._refuse(tr("there is no answer to take back"))
            case Verb.GO if not agenda.go_to(answer.rest):
                return self._refuse(tr("this link has no device {name} to test", name=quoted(answer.rest)))
            case Verb.OTHER if not agenda.turn():
                return self._refuse(tr("no point of the other direction is left"))
        self._ticked = None
        return True

    def _refuse(self, why: str) -> bool:
        if not self._keyboard.is_terminal:
            raise Stopped(tr("{why}; the answers after it would go to the wrong points", why=why))
        self._tell("  " + tr("Not counted: {why}. Type ? for help.", why=why))
        return False

    def _help(self) -> None:
        for line in _HELP:
            self._tell(tr(line))
        self._tell(
            tr(
                "After {seconds:.0f} s without an answer the safe side is sent. Enter alone gives you that time again.",
                seconds=IDLE_S,
            )
        )

    def _announce(self, point: Point) -> None:
        points = self._progress.points
        heading = f"{term('direction', point.direction)}  {self._words.setting(point.place, point.value)}"
        left = tr("{number} left", number=len(self._agenda.todo))
        self._tell("")
        self._tell(f"[{points.index(point) + 1}/{len(points)}, {left}]  {heading}")
        if point.needs:
            self._tell(tr("  A rule needs this with it: {others}", others=self._words.settings(point.needs.items())))

    def _settle(self, point: Point, outcome: Outcome) -> None:
        self._agenda.settle(point, outcome)
        self._report(point)

    def _report(self, point: Point) -> None:
        outcome = self._progress.outcomes[point]
        said = clauses([self._words.setting(point.place, point.value), *self._words.remarks(point, outcome)])
        self._tell("  " + tr("{result}: {point}", result=result_text(outcome.result), point=said))

    def _values(self, point: Point) -> list[Point]:
        return [p for p in self._progress.points if (p.direction, p.place) == (point.direction, point.place)]

    def _value(self, point: Point) -> str:
        return self._words.value(point.place, point.value)
