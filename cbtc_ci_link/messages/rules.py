"""The rules across fields. A field that is not in use is absent from the values, and breaks no rule."""

from cbtc_ci_link.messages.layout import Values
from cbtc_ci_link.messages.tables import Rule


def broken(rule: Rule | None, values: Values) -> str | None:
    """How the values of one device break its rule, if they do."""
    if rule is Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK:  # CTCS-2 7.4.2.5, CAMET table 5
        if values.get("fault_lock") == "locked" and values.get("route_lock") == "unlocked":
            return "fault_lock locked with route_lock unlocked"
    elif rule is Rule.DARK_IS_RED_YELLOW_OR_GREEN:  # CAMET table 7
        aspect = values.get("aspect", "red")
        if values.get("lamp") == "dark" and aspect not in ("red", "yellow", "green"):
            return f"lamp dark with aspect {aspect}"
    return None


def mended(rule: Rule | None, values: Values, safe_side: Values) -> Values:
    """What a sender sends for these values."""
    if not broken(rule, values):
        return values
    return {**values, "route_lock": "locked"} if rule is Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK else safe_side


def overlap_unfounded(signal: Values, sections: list[Values]) -> bool:
    """A valid overlap needs every one of its sections locked for it (CTCS-2 7.4.3.4, CAMET table 7)."""
    return signal.get("overlap") == "valid" and any(s.get("overlap_lock") != "locked" for s in sections)
