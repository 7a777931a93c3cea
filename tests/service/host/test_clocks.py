"""The daemon's timer on a kernel that has no timerfd on CLOCK_BOOTTIME."""

import asyncio
import errno
import os
import time

import pytest

from cbtc_ci_link.service.host import HostError, clocks


def refuse(monkeypatch, *refused):
    create = clocks._create_timerfd

    def create_unless_refused(clock):
        if clock in refused:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        return create(clock)

    monkeypatch.setattr(clocks, "_create_timerfd", create_unless_refused)


async def test_a_time_that_passed_in_a_suspend_is_noticed_and_no_time_before(monkeypatch):
    refuse(monkeypatch, time.CLOCK_BOOTTIME)
    monkeypatch.setattr(clocks, "boottime", lambda: 100.0)
    fired = asyncio.Event()
    timer = clocks.Timer(fired.set)
    timer.set(3600)
    await asyncio.sleep(0.05)
    assert not fired.is_set()
    monkeypatch.setattr(clocks, "boottime", lambda: 3700.0)  # The monotonic clock has not moved meanwhile.
    await asyncio.wait_for(fired.wait(), 10)
    timer.close()


async def test_without_any_timerfd_the_error_names_the_timer(monkeypatch):
    refuse(monkeypatch, time.CLOCK_BOOTTIME, time.CLOCK_MONOTONIC)
    with pytest.raises(HostError, match=r"cannot make the cycle's timer \(timerfd\): Invalid argument"):
        clocks.Timer(print)
