"""The test with a person at each end, as a state that can be shown and answers that can be given.

It has no clock and does not wait. Its caller tells it what the link shows, sends `sending`, shows `question`, and
passes the operator's answers on. The terminal and the bench's page both do that.

The one rule for sending is that a verdict counts only if its value was on the wire, and heard by the neighbour, from
the question until the answer. A command, such as to skip or to quit, is followed at any time.
"""

from dataclasses import replace
from math import inf

from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.points import RefusedAnswer
from cbtc_ci_link.tools.points.agenda import Agenda
from cbtc_ci_link.tools.points.answers import Answer, AnswerKind, Names, device_name, parse_answer
from cbtc_ci_link.tools.points.plan import Direction, Point, Values, at_rest, safe_side
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.prompt import accepted_text
from cbtc_ci_link.tools.points.question import IDLE_TIMEOUT_S, Question, Report, Settled, Step
from cbtc_ci_link.tools.points.receiving import Receiver
from cbtc_ci_link.tools.points.results import Observer, PointOutcome, PointResult

_LEAD_IN_S = 1.5
_INTERRUPTED = mark("The link was interrupted, so this point is asked again.")
_SKIPPED = mark("skipped, not tested")


class PointTest:
    """Decides what is sent and asked, and saves the results. Any method may raise `OSError` from the progress file."""

    def __init__(self, progress: Progress, now: float) -> None:
        self.progress = progress
        self.agenda = Agenda(progress)
        self.names = Names(progress.link.send.profile)
        self.sending: Values = {}
        """What must be sent now. All else is to be on the safe side."""
        self.question = Question(Step.WAITING)
        self.number = 0
        """Rises whenever `question` changes."""
        self.reports: list[Report] = []
        self._receiver = Receiver(progress, self.agenda, self.names)
        self._safe_side = safe_side(progress.link.send)
        self._now = now
        self._attended_at = now
        self._received: Values | None = None
        self._turn = 0
        self._direction: Direction | None = None
        self._is_receiving = False
        self._lead_in_until = inf
        self._next_turn()

    @property
    def is_over(self) -> bool:
        return self.question.step is Step.DONE

    def observe(self, now: float, received: Values | None, heard: Values | None) -> None:
        """Take what the link shows.

        `received` is None while the link is down. `heard` is what the neighbour's echo proves that it has from us now.
        """
        self._now = now
        self._received = received
        if self.is_over:
            return
        if self._direction == "send":
            self._observe_sending(is_heard=heard == self.sending and received is not None)
        else:
            self._observe_receiving()

    def keep_alive(self) -> None:
        """Somebody is there, so `sending` may stay on the wire for another `IDLE_TIMEOUT_S`."""
        self._attended_at = self._now
        if self.question.step is Step.PAUSED:
            self._next_turn()

    def parse(self, line: str) -> Answer:
        """Parse a line that is not blank. Where a name is awaited, the signal S is not the command `s`."""
        first = line.split()[0]
        awaits_name = self._direction == "receive" and self._receiver.follows
        if awaits_name and any(point.place.device == first for point in self.progress.points):
            return Answer(AnswerKind.NAME, line, line)
        return parse_answer(line)

    def answer(self, line: str, number: int) -> None:
        """Act on a line that was given while the question of this `number` was shown. Raises `RefusedAnswer`."""
        self.keep_alive()
        if not line.strip() or self.is_over:
            return
        answer = self.parse(line.strip())
        if not answer.is_verdict:
            self._follow_command(answer)
        elif self._is_receiving and answer.has_name:  # It repeats the other party, whatever the screen has shown.
            self._judge(answer)
        elif not self.question.step.takes_verdict:
            raise RefusedAnswer(tr("wait for the question"))
        elif number != self.number:
            raise RefusedAnswer(tr("the question has changed meanwhile"))
        else:
            self._judge(answer)

    def _ask(self, question: Question) -> None:
        question = replace(question, turn=self._turn)
        if question != self.question:
            self.question = question
            self.number += 1

    def _next_turn(self) -> None:
        """Take up the first point that is left. The places come after the last received point."""
        todo = self.agenda.todo
        if not todo or (self._direction == "receive" and all(point.direction == "send" for point in todo)):
            self.agenda.ask_for_a_place(self._received or at_rest(self.progress.link.receive))
        self._turn += 1
        self._is_receiving = False
        if not self.agenda.todo:
            self._end()
            return
        point = self.agenda.todo[0]
        self._direction = point.direction
        if point.direction == "send":
            self._receiver.stop()
            self._begin_sending(point)
        else:
            self.sending = {}
            self._observe_receiving()

    def _end(self) -> None:
        self.sending = {}
        self._ask(Question(Step.DONE))

    @property
    def _is_idle(self) -> bool:
        leaves_within_s = 2 * self.progress.link.period_ms / 1000
        return self._now - self._attended_at >= IDLE_TIMEOUT_S - leaves_within_s

    def _pause(self) -> None:
        self.sending = {}
        self._ask(Question(Step.PAUSED, self.agenda.todo[0]))

    def _begin_sending(self, point: Point) -> None:
        """A value that is on the wire already would be seen even if it came from another device, or from none."""
        is_there = self.sending.get(point.place, self._safe_side[point.place]) == point.value
        if self._is_idle:
            self._pause()
        elif is_there:
            other = next(each for each in self.agenda.of_field(point) if each != point)
            self.sending = other.setting
            self._lead_in_until = inf
            self._ask(Question(Step.LEAD_IN, point, value=other.value))
        else:
            self._send(point)

    def _send(self, point: Point) -> None:
        self.sending = point.setting
        self._ask(Question(Step.WAITING, point))

    def _observe_sending(self, is_heard: bool) -> None:
        point = self.agenda.todo[0]
        step = self.question.step
        if self._is_idle:
            self._pause()
        elif step is Step.LEAD_IN:
            self._lead_in_until = min(self._lead_in_until, self._now + _LEAD_IN_S) if is_heard else inf
            if self._now >= self._lead_in_until:
                self._send(point)
        elif step is Step.WAITING and is_heard:
            self._ask(Question(Step.SEE, point))
        elif step is Step.SEE and not is_heard:
            self.reports.append(_INTERRUPTED)
            self._next_turn()

    def _observe_receiving(self) -> None:
        if self._received is None:
            if self._is_receiving:
                self.reports.append(_INTERRUPTED)
                self._turn += 1
            self._is_receiving = False
            self._receiver.stop()
            self._ask(Question(Step.WAITING))
            return
        if not self._is_receiving:
            self._receiver.begin(self._received)
            self._is_receiving = True
        self._after_receiving(self._receiver.observe(self._now, self._received))

    def _after_receiving(self, settled: Settled | None) -> None:
        if settled:
            self.reports.append(settled)
            self._next_turn()
        else:
            self._ask(self._receiver.question)

    def _judge(self, answer: Answer) -> None:
        try:
            if self._direction == "receive":
                self._after_receiving(self._receiver.judge(answer))
                return
            point = self.agenda.todo[0]
            outcome = self._outcome_of_sent(point, answer)
        except RefusedAnswer as error:
            raise RefusedAnswer(tr("{why}. Accepted here: {answers}", why=error, answers=accepted_text(self))) from None
        self.agenda.settle(point, outcome)
        self.reports.append(Settled(point, outcome))
        self._next_turn()

    def _outcome_of_sent(self, point: Point, answer: Answer) -> PointOutcome:
        """Return what the operator's verdict says of a point that we send. Raises `RefusedAnswer`."""
        if answer.kind is AnswerKind.NO:
            return PointOutcome(PointResult.DIFFERED, Observer.OPERATOR, note=answer.rest)
        seen = point if answer.kind is AnswerKind.YES else self._point_seen(point, answer)
        if seen == point:
            return PointOutcome(PointResult.AGREED, Observer.OPERATOR)
        if seen.place == point.place:
            return PointOutcome(PointResult.DIFFERED, Observer.OPERATOR, seen=(point.value, seen.value))
        return PointOutcome(PointResult.DIFFERED, Observer.OPERATOR, arrives_as=seen.place.device)

    def _point_seen(self, point: Point, answer: Answer) -> Point:
        """Return the point that the other party has named: a value of this field, on this device or on another."""
        same_field = []
        for each in self.progress.points:
            if (each.direction, each.place.kind, each.place.field) == ("send", point.place.kind, point.place.field):
                same_field.append(each)
        named = self.names.within_device(answer.line, self.agenda.of_field(point))
        named = named or self.names.with_device(answer.line, same_field)
        is_another_device = bool(named) and all(each.place != point.place for each in named)
        if len(named) != 1 and not is_another_device:
            raise RefusedAnswer(tr("{answer} is no answer here", answer=quoted(answer.line)))
        return named[0]

    def _follow_command(self, answer: Answer) -> None:
        agenda = self.agenda
        match answer.kind:
            case AnswerKind.HELP:
                return
            case AnswerKind.QUIT:
                self._leave_question()
                self._end()
                return
            case AnswerKind.SKIP | AnswerKind.SKIP_DEVICE:
                point = self.question.point or agenda.todo[0]
                self._leave_question()
                agenda.skip(point, whole_device=answer.kind is AnswerKind.SKIP_DEVICE)
                self.reports.append(_SKIPPED)
            case AnswerKind.BACK:
                if not agenda.back():
                    raise RefusedAnswer(tr("there is no answer to take back"))
                self._receiver.stop()
            case AnswerKind.GO:
                agenda.go_to(self._points_to_go_to(answer.rest))
                self._leave_question()
            case AnswerKind.OTHER:
                if not agenda.switch_direction():
                    raise RefusedAnswer(tr("no point of the other direction is left"))
                self._leave_question()
            case AnswerKind.FOLLOW:
                self._follow_or_lead()
                if self._is_receiving and self._receiver.follows:  # What they have set already is still to be named.
                    self._ask(self._receiver.question)
                    return
        self._next_turn()

    def _leave_question(self) -> None:
        settled = self._receiver.leave_unconfirmed() if self._is_receiving else None
        if settled:
            self.reports.append(settled)

    def _points_to_go_to(self, text: str) -> list[Point]:
        points = self.names.with_device(text, self.progress.points)
        if not points:
            devices = dict.fromkeys(device_name(point.place) for point in self.agenda.in_scope)
            why = tr("this link has no device {name} to test", name=quoted(text))
            raise RefusedAnswer(tr("{why}; {choices}", why=why, choices=choices(text, devices)))
        return points

    def _follow_or_lead(self) -> None:
        """Change who chooses the received points. From the sending direction, go to those and follow."""
        if self._direction == "receive":
            self._receiver.follows = not self._receiver.follows
        elif self.agenda.switch_direction():
            self._receiver.follows = True
        else:
            raise RefusedAnswer(tr("no point of the other direction is left"))
