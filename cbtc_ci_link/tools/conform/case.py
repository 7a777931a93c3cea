"""What a case is, and what comes of one."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2, Profile
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.conform.traffic import Datagram
from cbtc_ci_link.tools.conform.trial import Steps, Trial

BOTH = (CTCS2, CAMET)


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    UNOBSERVABLE = "unobservable"
    SKIPPED = "skipped"

    @property
    def word(self) -> str:
        return tr(_WORDS[self])


_WORDS = {
    Verdict.PASS: mark("pass"),
    Verdict.FAIL: mark("FAIL"),
    Verdict.UNOBSERVABLE: mark("unobservable"),
    Verdict.SKIPPED: mark("skipped"),
}


class Outcome(NamedTuple):
    verdict: Verdict
    seen: str
    is_firm: bool = False
    """Whether it stands even if the tester was held up meanwhile."""


def passed(seen: str) -> Outcome:
    return Outcome(Verdict.PASS, seen, is_firm=True)


def failed(seen: str, is_firm: bool = False) -> Outcome:
    return Outcome(Verdict.FAIL, seen, is_firm)


def unobservable(why: str, is_firm: bool = False) -> Outcome:
    return Outcome(Verdict.UNOBSERVABLE, why, is_firm)


def skipped(why: str) -> Outcome:
    return Outcome(Verdict.SKIPPED, why)


Procedure = Callable[[Trial], Steps[Outcome]]


@dataclass(frozen=True)
class Case:
    """Its texts are templates for `tr`."""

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
        return ((self.ctcs2 if profile is CTCS2 else self.camet) or "").split()


class Group(NamedTuple):
    """Its texts are templates for `tr`, and may hold a case's `{title}`."""

    name: str
    heading: str
    sent: str
    expected: str
    cases: Sequence[Case]


class Result(NamedTuple):
    case: Case
    verdict: Verdict
    seen: str
    is_choice: bool = False
    """Whether it only records what the neighbour does."""
    seconds: float = 0.0
    datagrams: Sequence[Datagram] = ()


def tally(results: Iterable[Result]) -> dict[Verdict, int]:
    counts = Counter(result.verdict for result in results)
    return {verdict: counts[verdict] for verdict in Verdict}
