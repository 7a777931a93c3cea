"""The clock that ages are kept on, and the timer that wakes the daemon by it.

The loop's own timers have steps of a millisecond, fire early, and stand still in a suspend. A timerfd has none of that.
"""

import asyncio
import ctypes
import os
import time
from collections.abc import Callable
from functools import partial
from struct import Struct

boottime = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
"""Unlike the monotonic clock it runs on through a suspend, and unlike the wall clock nobody sets it."""

_libc = ctypes.CDLL(None, use_errno=True)
_ITIMERSPEC = Struct("4l")
_NOISE_S = 0.001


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


class Timer:
    """Calls `action` on the loop when its time has come. `action` must call `set`, or it is called again at once."""

    def __init__(self, action: Callable[[], object]) -> None:
        self._descriptor: int = _libc.timerfd_create(time.CLOCK_BOOTTIME, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._descriptor < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, action)

    def set(self, seconds: float) -> None:
        nanoseconds = max(1, int(seconds * 1e9) + 1)  # 0 would turn it off.
        _libc.timerfd_settime(self._descriptor, 0, _ITIMERSPEC.pack(0, 0, *divmod(nanoseconds, 10**9)), None)

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        os.close(self._descriptor)
