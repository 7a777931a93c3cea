"""Every case, in the order in which they run."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.text.language import mark
from cbtc_ci_link.tools.conform.case import BOTH, Case, Group
from cbtc_ci_link.tools.conform.cases.by_hand import BY_HAND
from cbtc_ci_link.tools.conform.cases.rejects import REJECTS
from cbtc_ci_link.tools.conform.cases.sends import SENDS
from cbtc_ci_link.tools.conform.cases.survives import SURVIVES
from cbtc_ci_link.tools.conform.cases.timers import TIMERS

__all__ = ["CASES", "GROUPS", "LINK_UP", "SENDS", "chosen"]

LINK_UP = Case("link.up", "5.1", "5.3.1", mark("The link comes up in both directions"))
_LINK = Group("link", mark("The link"), SENDS.sent, SENDS.expected, (LINK_UP,))
GROUPS = {group.name: group for group in (_LINK, SENDS, REJECTS, SURVIVES, TIMERS, BY_HAND)}
CASES = [case for group in GROUPS.values() for case in group.cases]


def chosen(profiles: Sequence[Profile] = BOTH, pattern: str = "*") -> list[Case]:
    """The cases of these profiles that the pattern names: by part of their name, by wildcards, or by a clause."""

    def fits(case: Case) -> bool:
        clauses = [clause for profile in profiles for clause in case.clauses(profile)]
        by_clause = any(f"{clause}.".startswith(f"{pattern}.") for clause in clauses)
        by_name = not pattern.replace(".", "").isdigit() and (pattern in case.name or fnmatchcase(case.name, pattern))
        return bool(clauses) and (by_clause or by_name)

    return list(filter(fits, CASES))
