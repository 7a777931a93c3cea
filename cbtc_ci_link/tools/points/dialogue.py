"""The test with a person at each end, at a terminal or from a pipe, over a running daemon."""

from collections.abc import Callable

from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.points import PointTestError, RefusedAnswer
from cbtc_ci_link.tools.points.answers import AnswerKind
from cbtc_ci_link.tools.points.connection import EXPLAIN_WAIT_AFTER_S, LINK_TIMEOUT_S, ProviderConnection
from cbtc_ci_link.tools.points.engine import PointTest
from cbtc_ci_link.tools.points.keyboard import Keyboard
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.prompt import prompt_of, report_text
from cbtc_ci_link.tools.points.question import IDLE_TIMEOUT_S, Step

_HELP = (
    mark("Type an answer, then Enter:"),
    mark("  y        sending: the other party sees this value on this device, and nothing else moved"),
    mark("           receiving: what arrived belongs to what the other party did"),
    mark("  VALUE    sending: the other party sees that value on this device"),
    mark("  n [TEXT] it differs; the text goes into the record"),
    mark("  f        receiving: follow the other party's own order, or go back to ours"),
    mark("  t [NAME] receiving: the other party did set the point that moved instead, on the device that they name"),
    mark("  s, d     skip this point, or the rest of this device"),
    mark("  b, r     take the last answer back, or repeat this point"),
    mark("  g NAME   go to a device"),
    mark("  o        go to the other direction"),
    mark("  q        quit; the same command resumes"),
)


class Dialogue:
    """Runs a `PointTest`: it prints each question, and passes each typed line on if it can be meant for that one."""

    def __init__(
        self, connection: ProviderConnection, progress: Progress, keyboard: Keyboard, tell: Callable[[str], object]
    ) -> None:
        self._connection = connection
        self._keyboard = keyboard
        self._tell = tell
        self.test = PointTest(progress, connection.now)
        self._shown = self.test.question
        self._shown_number = -1
        self._shown_heading: tuple[int, str] | None = None
        self._shown_lines: list[str] = []
        self._shown_reports = 0
        self._is_withdrawn = False
        """From when a value leaves the wire unanswered until the next question. No verdict counts meanwhile."""
        self._waiting_since = connection.now
        self._is_wait_explained = False

    def run(self) -> None:
        """Ask until no point is left, or the operator quits. Raises `PointTestError`."""
        test = self.test
        if not test.is_over:
            self._help()
        self._act()
        while not test.is_over:
            # The link is read after the line, since the test may have been stopped, or its computer asleep, till now.
            line = self._peek()
            asked = test.question
            number = test.number
            self._poll()
            if asked.step is Step.SEE and test.number != number:
                self._is_withdrawn = True
            if line is not None:
                self._pass_on(line, number, was_seen=asked.step is Step.SEE)
            self._act()
            self._explain_wait()

    def _poll(self) -> None:
        connection = self._connection
        connection.poll()
        self.test.observe(connection.now, connection.received, connection.sending if connection.heard else None)

    def _peek(self) -> str | None:
        """Return the next line without taking it. Any key shows that somebody is there."""
        line = self._keyboard.peek()
        if self._keyboard.was_used():
            self._connection.keep_alive()
            self.test.keep_alive()
        return line

    def _pass_on(self, line: str, number: int, was_seen: bool) -> None:
        test = self.test
        answer = test.parse(line)
        if answer.is_verdict and self._is_withdrawn:
            self._take(line)
            why = tr("the value was no longer on the wire") if was_seen else tr("wait for the question")
            self._tell("  " + tr("Not counted: {why}.", why=why))
            return
        if answer.kind is AnswerKind.QUIT and test.question.step is Step.ARRIVING:
            return  # The point that has just come is judged first.
        if answer.is_verdict and not self._keyboard.is_terminal:
            if not test.question.step.takes_verdict:  # From a pipe, it waits for its question.
                self._give_up_if_late()
                return
            number = test.number
            self._act()
        self._take(line)
        if answer.kind is AnswerKind.HELP:
            self._help()
        try:
            test.answer(line, number)
        except RefusedAnswer as error:
            if not self._keyboard.is_terminal:
                text = tr("{why}; the answers after it would go to the wrong points", why=error)
                raise PointTestError(text) from None
            self._tell("  " + tr("Not counted: {why}.", why=error))

    def _take(self, line: str) -> None:
        has_ended = self._keyboard.has_ended
        self._keyboard.drop()
        if not (self._keyboard.is_terminal or has_ended):
            self._tell(f"> {line}")

    def _act(self) -> None:
        """Send what the test wants sent, and print what is new."""
        test = self.test
        if test.sending != self._connection.sending:
            self._connection.send(test.sending)
        for report in test.reports[self._shown_reports :]:
            self._tell(f"  {report_text(test, report)}")
        self._shown_reports = len(test.reports)
        if test.question.step is Step.PAUSED:
            self._is_withdrawn = True
        if test.number != self._shown_number:
            self._show_question()
        if self._is_withdrawn and test.question.step.takes_verdict and self._peek() is None:
            self._is_withdrawn = False

    def _show_question(self) -> None:
        question = self.test.question
        prompt = prompt_of(self.test)
        is_new = (question.turn, question.step) != (self._shown.turn, self._shown.step)
        may_be_typing_a_name = question.follows  # Half of S12 would be another device.
        if question.step.takes_verdict and is_new and not may_be_typing_a_name:
            self._keyboard.discard_typed_ahead()
        if prompt.heading and (question.turn, prompt.heading) != self._shown_heading:
            self._shown_heading = question.turn, prompt.heading
            self._shown_lines = []
            self._tell("")
            self._tell(prompt.heading)
        for line in prompt.lines:
            if line not in self._shown_lines:
                self._tell(f"  {line}")
        self._shown = question
        self._shown_number = prompt.number
        self._shown_lines = prompt.lines
        self._waiting_since = self._connection.now
        self._is_wait_explained = False

    def _explain_wait(self) -> None:
        connection = self._connection
        waits_for_link = self.test.question.step in (Step.WAITING, Step.LEAD_IN) and not connection.heard
        is_long = connection.now - self._waiting_since >= EXPLAIN_WAIT_AFTER_S
        if waits_for_link and is_long and not self._is_wait_explained:
            self._is_wait_explained = True
            self._tell("  " + tr("Waiting: {why}", why=connection.why_unheard()))

    def _give_up_if_late(self) -> None:
        if self._connection.now - self._waiting_since >= LINK_TIMEOUT_S:
            why = self._connection.why_unheard()
            raise PointTestError(tr("gave up after {seconds:.0f} s: {why}", seconds=LINK_TIMEOUT_S, why=why))

    def _help(self) -> None:
        for line in _HELP:
            self._tell(tr(line))
        self._tell(
            tr(
                "After {seconds:.0f} s without an answer the safe side is sent. Enter alone gives you that time again.",
                seconds=IDLE_TIMEOUT_S,
            )
        )
