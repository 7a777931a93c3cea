"""The rules across fields. A field that is not in use is absent from the values, and breaks no rule."""

from collections.abc import Iterable

from cbtc_ci_link.kernel.messages.layout import Values
from cbtc_ci_link.kernel.messages.tables import Rule


def is_broken(rule: Rule | None, values: Values) -> bool:
    if rule is Rule.DARK_IS_RED_YELLOW_OR_GREEN:
        return values.get("lamp") == "dark" and values.get("aspect") in ("failed", "red_yellow")
    return rule is not None and values.get("fault_lock") == "locked" and values.get("route_lock") == "unlocked"


def mended(rule: Rule | None, values: Values, safe_side: Values) -> Values:
    """The values that keep the rule and permit no more than these."""
    if not is_broken(rule, values):
        return values
    return safe_side if rule is Rule.DARK_IS_RED_YELLOW_OR_GREEN else {**values, "route_lock": "locked"}


def overlap_unfounded(signal: Values, sections: Iterable[Values]) -> bool:
    """A valid overlap needs every one of its sections locked for it."""
    return signal.get("overlap") == "valid" and any(s.get("overlap_lock") != "locked" for s in sections)
