"""A test's question in words, with the answers that it accepts. The terminal and the bench's page show it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cbtc_ci_link.text.language import clauses, listed, tr
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.points.agenda import Extra
from cbtc_ci_link.tools.points.answers import device_name
from cbtc_ci_link.tools.points.descriptions import Describer, result_text
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Point
from cbtc_ci_link.tools.points.question import IDLE_TIMEOUT_S, Question, Report, Step

if TYPE_CHECKING:
    from cbtc_ci_link.tools.points.engine import PointTest


@dataclass(frozen=True, slots=True)
class Choice:
    """An answer that is accepted now, and what it says."""

    answer: str
    label: str


@dataclass(frozen=True, slots=True)
class Prompt:
    """What the operator is shown, in the current language. `dataclasses.asdict` makes JSON of it."""

    number: int
    """To be given back with the answer."""
    step: Step
    point: dict[str, str] | None
    left: int
    total: int
    heading: str
    lines: list[str]
    verdicts: list[Choice]
    commands: list[Choice]


def prompt_of(test: "PointTest") -> Prompt:
    question = test.question
    describer = Describer(test.progress.link.send.profile)
    point = None
    if question.point and question.step is not Step.NAME:
        point = {"direction": question.point.direction, **question.point.place._asdict(), "value": question.point.value}
    return Prompt(
        number=test.number,
        step=question.step,
        point=point,
        left=len(test.agenda.todo),
        total=len(test.agenda.in_scope),
        heading=_heading(test, describer),
        lines=list(_lines(question, describer)),
        verdicts=_verdicts(test, describer),
        commands=_commands(test),
    )


def report_text(test: "PointTest", report: Report) -> str:
    if isinstance(report, str):
        return tr(report)
    point, outcome = report
    describer = Describer(test.progress.link.send.profile)
    said = clauses([describer.setting(point.place, point.value), *describer.remarks(point, outcome)])
    return tr("{result}: {point}", result=result_text(outcome.result), point=said)


def accepted_text(test: "PointTest") -> str:
    """List every answer that the question accepts."""
    prompt = prompt_of(test)
    answers = []
    for choice in (*prompt.verdicts, *prompt.commands):
        is_plain = choice.answer == choice.label
        answers.append(
            choice.answer if is_plain else tr("{answer} ({meaning})", answer=choice.answer, meaning=choice.label)
        )
    answers.append(tr("g and a device (go to it)"))
    if test.question.follows:
        answers.append(tr("the device that they name, with or without its value"))
    elif test.question.step is not Step.SEE:
        answers.append(tr("t and the device that they name"))
    return listed(answers)


def _heading(test: "PointTest", describer: Describer) -> str:
    point = test.question.point
    if point is None or test.question.step is Step.PAUSED:
        return ""
    left = tr("{number} left", number=len(test.agenda.todo))
    direction = term("direction", point.direction)
    if test.question.follows:
        return f"[{left}]  {direction}  {tr('in the order of the other party')}"
    points = test.agenda.in_scope
    # A point outside the scope has the number of its device's first.
    numbered = next((each for each in (point, *test.agenda.of_device(point)) if each in points), None)
    number = points.index(numbered) + 1 if numbered else "+"
    return f"[{number}/{len(points)}, {left}]  {direction}  {describer.setting(point.place, point.value)}"


def _lines(question: Question, describer: Describer) -> Iterator[str]:
    point = question.point
    if point is None:
        return
    if point.direction == "send" and point.needs and question.step is not Step.PAUSED:
        yield tr("A rule needs this with it: {others}", others=describer.settings(point.needs.items()))
    match question.step:
        case Step.PAUSED:
            yield tr(
                "No answer for {seconds:.0f} s, so the safe side is being sent. Press Enter to go on.",
                seconds=IDLE_TIMEOUT_S,
            )
        case Step.LEAD_IN:
            value = describer.value(point.place, question.value or "")
            yield tr("First {value} for a moment, so that the change can be seen.", value=value)
        case Step.SEE:
            yield tr("What does the other party see? (y, n, a value, or ? for help)")
        case Step.SET:
            yield from _lines_to_set(question, point, describer)
        case Step.NAME:
            yield from _lines_to_name(question, point, describer)
        case Step.CONFIRM:
            yield tr("Arrived: {point}", point=describer.setting(point.place, point.value))
            if question.moved:
                yield tr("Moved with it: {others}", others=describer.all_settings(question.moved))
                yield tr("Does all this belong to what the other party did? (y, n, or r to repeat)")
            else:
                yield tr("Is that what the other party set? (y, n, or what they name)")


def _lines_to_set(question: Question, point: Point, describer: Describer) -> Iterator[str]:
    if question.follows:
        yield tr("Waiting for {point}. (n if it does not come)", point=describer.setting(point.place, point.value))
    if question.extra:
        yield _why_extra(question, point)
    if question.is_there:
        yield tr("It has this value already. Ask the other party to change it, and then to change it back.")
    elif not question.follows:
        yield tr("Ask the other party to set it. (n if it does not come, or ? for help)")
    has_code_moved = SUBSTITUTED in dict(question.moved).values()
    if question.value == SUBSTITUTED and not has_code_moved:
        yield tr("An illegal or default code is arriving in this field, which passes no point.")
    elif question.value is not None and point.place not in dict(question.moved):
        yield tr("It is now {value}.", value=describer.value(point.place, question.value))
    if not question.moved:
        return
    yield tr("Moved instead: {others}", others=describer.settings(question.moved))
    if has_code_moved:
        yield tr("Such a code passes no point, though it reads as the safe side. n records it.")
    elif not question.follows:
        yield tr(
            "Once they have finished: n if they set the point that was asked for; "
            "t and the device that they name if they set another; r to repeat."
        )


def _lines_to_name(question: Question, point: Point, describer: Describer) -> Iterator[str]:
    """What has moved is not shown before the other party has named a device, so that it cannot be read to them."""
    if question.extra:
        yield _why_extra(question, point)
    yield tr(
        "Type the device that they name, and its value. Next on the list: {point}",
        point=describer.setting(point.place, point.value),
    )
    if question.named and question.moved:
        yield tr("Moved instead: {others}", others=describer.settings(question.moved))
        yield tr("Once they have finished: n if they did set {device}.", device=device_name(question.named))
    elif question.named:
        yield tr("Waiting for {point}. (n if it does not come)", point=describer.place(question.named))
    elif question.moved:
        yield tr("Something has moved. Ask them what they set.")


def _why_extra(question: Question, point: Point) -> str:
    if question.extra is Extra.PUT_BACK:
        return tr("This puts {device} back, before the next device is moved.", device=point.place.device)
    return tr(
        "Nothing has told {device} from {others} yet. This time they must not move with it. (s if that cannot be done)",
        device=point.place.device,
        others=some(question.suspects),
    )


def _verdicts(test: "PointTest", describer: Describer) -> list[Choice]:
    question = test.question
    differs = Choice("n", tr("it differs"))
    if question.step is Step.SEE and question.point:
        values = []
        for point in test.agenda.of_field(question.point):
            if point.place.field:
                values.append(Choice(point.value, describer.value(point.place, point.value)))
        return [Choice("y", tr("they see this")), differs, *values]
    if question.step is Step.CONFIRM:
        return [Choice("y", tr("they did this")), differs]
    if question.step is Step.SET or question.named:
        return [differs]
    if question.step is Step.PAUSED:
        return [Choice("", tr("go on"))]
    return []


def _commands(test: "PointTest") -> list[Choice]:
    if test.is_over:
        return []
    return [
        Choice("s", tr("skip the point")),
        Choice("d", tr("skip the device")),
        Choice("b", tr("take back")),
        Choice("r", tr("repeat")),
        Choice("o", tr("other direction")),
        Choice("f", tr("our order") if test.question.follows else tr("their order")),
        Choice("q", tr("quit")),
    ]
