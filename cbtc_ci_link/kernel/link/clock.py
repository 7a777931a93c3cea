"""The cycle counter (周期计数), as a function of time.

The counter is the protocol's only defence against old frames, so no value may be used at two different times. It is
drawn at random at each start, and then follows elapsed time. A cycle that is missed is skipped.

Twins share one counter, so that a switch-over needs no new alignment. Their cycles never begin at exactly the same
moment, and the neighbour may echo either's. So each takes an echoed cycle to have begun a little earlier than its own.
"""

from dataclasses import dataclass
from math import floor, inf

NEVER = -inf
"""The time of something that has not happened."""

OVERDUE_PERIODS = 1.5
"""After so long a sender's next frame or heartbeat is overdue."""
DUAL_MAIN_ENDS_PERIODS = 3.5
"""Without a claim to be main from both of a neighbour's systems for so long, it has one main again."""

FIRST_CYCLES = range(1, 2**30 + 1)
"""A counter is drawn from these at random, so that no value is used at two different times."""

IN_STEP_S = 0.06
"""Twins are in step while neither's cycles begin more than this before the other's."""
_MAX_DRIFT = 0.0005
"""By how much one twin's clock may run faster than the other's."""
_DRIFT_COVERED_S = 300.0
"""A main whose twin is gone must not be disturbed, so the allowance for drift ends before it would cost validity."""
_ROUNDING_CYCLES = 1e-6


@dataclass(frozen=True, slots=True)
class CycleClock:
    """Says which cycle it is: `base_cycle` began at `base_time`."""

    period_s: float
    base_cycle: int
    base_time: float
    in_step_at: float | None
    """When the twin's counter was last known to be this one or unrelated to it; None without a twin."""

    def cycle(self, now: float) -> int:
        """The cycle that is running at this time."""
        return self.base_cycle + floor((now - self.base_time) / self.period_s + _ROUNDING_CYCLES)

    def began(self, cycle: int) -> float:
        """When a cycle began, or will begin."""
        return self.base_time + (cycle - self.base_cycle) * self.period_s

    def twin_lead_s(self, now: float) -> float:
        """How much earlier than we the twin may begin a cycle of the same number."""
        if self.in_step_at is None:
            return 0.0
        return IN_STEP_S + _MAX_DRIFT * min(now - self.in_step_at, _DRIFT_COVERED_S)
