"""The clock that ages are kept on, and the timer that wakes the daemon by it.

The loop's own timers have steps of a millisecond, fire early, and stand still in a suspend. A timerfd on
`CLOCK_BOOTTIME` has none of that. Linux before 3.15 has that clock, but no timerfd on it. There the timerfd runs on the
monotonic clock, which stands still in a suspend, so it waits in short steps and reads `boottime` after each.
"""

import asyncio
import ctypes
import os
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from math import inf
from struct import Struct

from cbtc_ci_link.service.host import doing
from cbtc_ci_link.text.language import tr

boottime: Callable[[], float]
"""Unlike the monotonic clock it runs on through a suspend, and unlike the wall clock nobody sets it."""

if sys.platform == "win32":
    # The performance counter includes sleep and hibernation. Python's monotonic clock has steps of 16 ms there.
    boottime = time.perf_counter
else:
    boottime = partial(time.clock_gettime, time.CLOCK_BOOTTIME)

_ITIMERSPEC = Struct("4l")
_NOISE_S = 0.001
_MONOTONIC_STEP_S = 0.01
"""Without a timerfd on `CLOCK_BOOTTIME`: how long after a suspend a time that has passed can go unnoticed."""


def _measure_lead() -> float:
    """How far `boottime` is ahead. Read in this order, an interruption can only make a converted time earlier."""
    monotonic = time.monotonic()
    return boottime() - monotonic


_lead = min(_measure_lead() for _ in range(3))


def monotonic_lag() -> float:
    """What to take from a `boottime` to get the same moment on the monotonic clock. It grows with each suspend."""
    global _lead
    if abs(_measure_lead() - _lead) > _NOISE_S:
        _lead = min(_measure_lead() for _ in range(3))
    return _lead


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


def _checked(result: int) -> int:
    """The result of a call to the C library. Raises `OSError` if the call failed."""
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def _create_timerfd(clock: int) -> int:
    return _checked(_libc().timerfd_create(clock, os.O_NONBLOCK | os.O_CLOEXEC))


class Timer:
    """Calls `action` on the loop when its time has come. `action` must call `set`, or it is called again at once."""

    def __init__(self, action: Callable[[], object]) -> None:
        """Raises `HostError`."""
        self._action = action
        self._due_at = inf
        try:
            self._descriptor = _create_timerfd(time.CLOCK_BOOTTIME)
            self._longest_wait_s = inf
        except OSError:
            with doing(tr("cannot make the cycle's timer (timerfd)")):
                self._descriptor = _create_timerfd(time.CLOCK_MONOTONIC)
            self._longest_wait_s = _MONOTONIC_STEP_S
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, self._on_expiry)

    def set(self, seconds: float) -> None:
        """Raises `HostError`."""
        self._due_at = boottime() + seconds
        self._wait(seconds)

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        os.close(self._descriptor)

    def _on_expiry(self) -> None:
        left_s = self._due_at - boottime()
        if left_s > 0:
            self._wait(left_s)
        else:
            self._action()

    def _wait(self, seconds: float) -> None:
        seconds = min(seconds, self._longest_wait_s)
        nanoseconds = max(1, int(seconds * 1e9) + 1)  # 0 would turn it off.
        setting = _ITIMERSPEC.pack(0, 0, *divmod(nanoseconds, 10**9))
        result = _libc().timerfd_settime(self._descriptor, 0, setting, None)
        if result < 0:
            with doing(tr("cannot set the cycle's timer (timerfd)")):
                _checked(result)
