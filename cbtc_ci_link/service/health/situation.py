"""What the health of a link depends on beyond that link."""

from dataclasses import dataclass

from cbtc_ci_link.kernel.rssp.frames import Role

_REVIEWS_PER_CYCLE = 200


@dataclass(slots=True)
class Situation:
    period_s: float
    role: Role
    needs_twins_counter: bool
    """Whether this is one of two systems, and its counter is its own."""
    link_count: int = 1

    @property
    def review_s(self) -> float:
        """How often a link in trouble is looked at anew. A large station that is cut off cannot afford every cycle."""
        return self.period_s * (1 + self.link_count // _REVIEWS_PER_CYCLE)
