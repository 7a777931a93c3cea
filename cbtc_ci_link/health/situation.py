"""What the health of a link depends on beyond that link."""

from dataclasses import dataclass

from cbtc_ci_link.rssp.frames import Role


@dataclass(slots=True)
class Situation:
    period_s: float
    role: Role
    needs_twins_counter: bool
    """Whether this is one of two systems, and its counter is its own."""
