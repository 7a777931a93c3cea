"""The cycle counter, as a function of monotonic time."""

from math import floor

EPOCH = 1_767_225_600
"""2026-01-01 00:00 UTC, in Unix time."""

_ROUNDING = 1e-6


def first_cycle(unix_time: float, period_ms: int, fallback: int) -> int:
    """The periods since `EPOCH`, so that a restart carries on where the neighbour expects it.

    A host clock before `EPOCH` was never set, and would give the same cycles after every boot. That would let frames
    of an earlier run pass for new ones, so the caller's random `fallback` is used instead.
    """
    return int((unix_time - EPOCH) * 1000 // period_ms) if unix_time >= EPOCH else fallback


class CycleClock:
    def __init__(self, period_ms: int) -> None:
        self.period = period_ms / 1000
        self.set(0, 0.0)

    def set(self, cycle: int, began: float) -> None:
        self._cycle, self._began = cycle, began

    def cycle(self, now: float) -> int:
        return self._cycle + floor((now - self._began) / self.period + _ROUNDING)

    def began(self, cycle: int) -> float:
        return self._began + (cycle - self._cycle) * self.period
