"""A test case, its group, and its verdict."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2, Profile
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.conform.player import RecordedDatagram
from cbtc_ci_link.tools.conform.trial import Steps, Trial

BOTH_PROFILES = (CTCS2, CAMET)


class Verdict(StrEnum):
    """How a case ended. `UNOBSERVABLE` is no pass: the traffic could not show it, so a person must check it."""

    PASS = "pass"
    FAIL = "fail"
    UNOBSERVABLE = "unobservable"
    SKIPPED = "skipped"

    @property
    def label(self) -> str:
        return tr(_LABELS[self])


_LABELS = {
    Verdict.PASS: mark("pass"),
    Verdict.FAIL: mark("FAIL"),
    Verdict.UNOBSERVABLE: mark("unobservable"),
    Verdict.SKIPPED: mark("skipped"),
}


class Judgement(NamedTuple):
    """What a case's procedure returns: a verdict, and what was seen, for people."""

    verdict: Verdict
    seen: str
    is_conclusive: bool = False
    """Whether it stands even if the tester was held up meanwhile."""
    step: str | None = None
    """What a person should try, if the verdict is `UNOBSERVABLE`."""


def passed(seen: str) -> Judgement:
    return Judgement(Verdict.PASS, seen, is_conclusive=True)


def failed(seen: str, is_conclusive: bool = False) -> Judgement:
    return Judgement(Verdict.FAIL, seen, is_conclusive)


def unobservable(why: str, step: str, is_conclusive: bool = False) -> Judgement:
    return Judgement(Verdict.UNOBSERVABLE, why, is_conclusive, step)


def skipped(why: str) -> Judgement:
    return Judgement(Verdict.SKIPPED, why)


Procedure = Callable[[Trial], Steps[Judgement]]


@dataclass(frozen=True)
class Case:
    """One thing that the neighbour is tested for. Its texts are templates for `tr`."""

    name: str
    ctcs2: str | None
    camet: str | None
    """Its clauses in each standard, the chief one first; None where that standard does not ask it."""
    title: str
    procedure: Procedure | None = None
    """None where traffic cannot show it."""
    choice_in: Collection[Profile] = ()
    """Where the standard leaves the neighbour a choice: what it does is recorded, and is no failure."""
    step: str | None = None
    """For a person, in place of a procedure."""

    @property
    def group(self) -> str:
        return self.name.partition(".")[0]

    def clauses(self, profile: Profile) -> list[str]:
        clauses = self.ctcs2 if profile is CTCS2 else self.camet
        return clauses.split() if clauses else []


class CaseGroup(NamedTuple):
    """Cases of one kind. Its texts are templates for `tr`, and may hold a case's `{title}`."""

    name: str
    heading: str
    sent: str
    expected: str
    cases: Sequence[Case]


class CaseResult(NamedTuple):
    """A case that has ended, with its traffic."""

    case: Case
    verdict: Verdict
    seen: str
    is_choice: bool = False
    """Whether it only records what the neighbour does."""
    seconds: float = 0.0
    datagrams: Sequence[RecordedDatagram] = ()
    step: str | None = None


def count_verdicts(results: Iterable[CaseResult]) -> dict[Verdict, int]:
    counts = Counter(result.verdict for result in results)
    return {verdict: counts[verdict] for verdict in Verdict}
