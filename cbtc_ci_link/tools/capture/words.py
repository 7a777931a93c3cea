"""Verdicts and steps of the clock, as `decode` says them."""

from collections.abc import Mapping, Sequence
from typing import Any

from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.text.phrases import seconds_text, utc_time
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.capture.clock import StepKind
from cbtc_ci_link.tools.capture.senders import Verdict

_MOST_OF_A_KIND = 20
_VERDICTS = {Verdict.ZERO_TIMESTAMP: mark("zero_timestamp"), Verdict.FROZEN: mark("frozen")}
"""The other faults are reasons of the daemon too."""
_STEP_BACK = mark(
    "the capture's clock steps back by about {length} at {place}, from {before} to {after} ({leap} between the two "
    "packets). Times are shown by that clock; lengths of time have the step taken out"
)
_STEPS = {
    StepKind.STEP: mark(
        "the capture's clock steps forward by about {length} at {place}, from {before} to {after}, while the senders' "
        "counters run on. Times are shown by that clock; lengths of time have the step taken out"
    ),
    StepKind.STEP_OR_PAUSE: mark(
        "at {place}, from {before} to {after}, either the capture's clock steps forward by about {length} or the "
        "sender stood still, counter and all. It takes a second sender to tell which; it is counted as a silence"
    ),
    StepKind.DISORDER: mark(
        "the packets are out of order: {place} is {leap} older than the one before. Silences, jumps and the timeline "
        "cannot be trusted; sort the file with reordercap, and decode it again"
    ),
}


def verdict_term(verdict: Verdict) -> str:
    return tr(_VERDICTS[verdict]) if verdict in _VERDICTS else term("reason", verdict)


def capped(sentences: Sequence[str], of: int = 0) -> list[str]:
    """The first few, and how many more there are."""
    more = max(of, len(sentences)) - _MOST_OF_A_KIND
    return [*sentences[:_MOST_OF_A_KIND], *([tr("and {count} more of this kind", count=more)] if more > 0 else [])]


def step_words(step: Mapping[str, Any]) -> str:
    number, file = step["packet"], step["file"]
    template = _STEP_BACK if step["kind"] == StepKind.STEP and step["seconds"] < 0 else _STEPS[step["kind"]]
    return tr(
        template,
        place=tr("packet {number} of {file}", number=number, file=file)
        if file
        else tr("packet {number}", number=number),
        length=seconds_text(abs(step["seconds"])),
        leap=seconds_text(abs(step["after"] - step["before"])),
        before=utc_time(step["before"]),
        after=utc_time(step["after"]),
    )
