"""The clock that ages are kept on, and the one that providers are told times on."""

import time
from functools import partial

boottime = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
"""Unlike the monotonic clock it runs on through a suspend, and unlike the wall clock nobody sets it."""

_NOISE_S = 0.001


def _measure_lead() -> float:
    """Read in this order, an interruption in between can only make a converted time earlier."""
    monotonic = time.monotonic()
    return boottime() - monotonic


_lead = min(_measure_lead() for _ in range(3))


def monotonic_lag() -> float:
    """What to take from a `boottime` to get the same moment on the monotonic clock. It grows with each suspend."""
    global _lead
    if abs(_measure_lead() - _lead) > _NOISE_S:
        _lead = min(_measure_lead() for _ in range(3))
    return _lead
