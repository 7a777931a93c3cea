"""The cycle counter, as a function of time."""

from dataclasses import dataclass
from math import floor

FIRST_CYCLES = range(1, 2**30 + 1)
"""A counter is drawn from these at random, so that no value is used at two different times."""

IN_STEP_S = 0.06
"""Twins are in step while neither's cycles begin more than this before the other's."""
_DRIFT = 0.0005
"""By how much one twin's clock may run faster than the other's."""
_DRIFT_COVERED_S = 300.0
"""A main whose twin is gone must not be disturbed, so the allowance for drift ends before it would cost validity."""
_ROUNDING_CYCLES = 1e-6


@dataclass(frozen=True, slots=True)
class CycleClock:
    period_s: float
    base_cycle: int
    base_time: float
    in_step_at: float | None
    """When the twin's counter was last known to be this one or unrelated to it; None without a twin."""

    def cycle(self, now: float) -> int:
        return self.base_cycle + floor((now - self.base_time) / self.period_s + _ROUNDING_CYCLES)

    def began(self, cycle: int) -> float:
        return self.base_time + (cycle - self.base_cycle) * self.period_s

    def twin_lead_s(self, now: float) -> float:
        """How much earlier than we the twin may begin a cycle of the same number."""
        if self.in_step_at is None:
            return 0.0
        return IN_STEP_S + _DRIFT * min(now - self.in_step_at, _DRIFT_COVERED_S)
