"""Every case, in the order in which they run."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.text.language import mark
from cbtc_ci_link.tools.conform.case import BOTH_PROFILES, Case, CaseGroup
from cbtc_ci_link.tools.conform.cases.by_hand import BY_HAND
from cbtc_ci_link.tools.conform.cases.rejects import REJECTS
from cbtc_ci_link.tools.conform.cases.sends import SENDS
from cbtc_ci_link.tools.conform.cases.survives import SURVIVES
from cbtc_ci_link.tools.conform.cases.timers import TIMERS

__all__ = ["CASES", "GROUPS", "LINK_UP", "SENDS", "select_cases"]

LINK_UP = Case("link.up", "5.1", "5.3.1", mark("The link comes up in both directions"))
_LINK = CaseGroup("link", mark("The link"), SENDS.sent, SENDS.expected, (LINK_UP,))
GROUPS = {group.name: group for group in (_LINK, SENDS, REJECTS, TIMERS, SURVIVES, BY_HAND)}
CASES = [case for group in GROUPS.values() for case in group.cases]


def select_cases(profiles: Sequence[Profile] = BOTH_PROFILES, pattern: str = "*") -> list[Case]:
    """The cases of these profiles that the pattern names: by part of their name, by wildcards, or by a clause."""
    return [case for case in CASES if _matches(case, profiles, pattern)]


def _matches(case: Case, profiles: Sequence[Profile], pattern: str) -> bool:
    clauses = []
    for profile in profiles:
        clauses += case.clauses(profile)
    if not clauses:
        return False
    if pattern.replace(".", "").isdigit():
        return any(f"{clause}.".startswith(f"{pattern}.") for clause in clauses)
    return pattern in case.name or fnmatchcase(case.name, pattern)
