"""The event loop of a tool that keeps a cycle, and the ways in which a user asks it to stop."""

import asyncio
import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from cbtc_ci_link.service.host.clocks import boottime

_Result = TypeVar("_Result")

if sys.platform == "win32":
    _CTRL_C, _CTRL_BREAK = 0, 1
    _CLOSE_TIMEOUT_S = 4.0
    """Windows ends a process 5 s after its console was closed."""
    _EXIT_S = 0.5
    _POWER_THROTTLING = 4
    _SPEED_AND_TIMER_RESOLUTION = 0x1 | 0x4

    class _Loop(asyncio.SelectorEventLoop):
        """The default loop cannot watch a plain socket, and its clock has steps of 16 ms."""

        def time(self) -> float:
            return boottime()

    def run(main: Coroutine[Any, Any, _Result]) -> _Result:
        """Run a coroutine on a new loop, whose timers are good to about a millisecond."""
        _refuse_throttling()
        ctypes.windll.winmm.timeBeginPeriod(1)
        try:
            with asyncio.Runner(loop_factory=_Loop) as runner:
                return runner.run(main)
        finally:
            ctypes.windll.winmm.timeEndPeriod(1)

    def _refuse_throttling() -> None:
        """Windows 11 slows a process whose window is hidden, and coarsens its timers. Older ones ignore this."""
        set_information = getattr(ctypes.windll.kernel32, "SetProcessInformation", None)
        if set_information:
            this_process = ctypes.c_void_p(-1)
            state = (ctypes.c_ulong * 3)(1, _SPEED_AND_TIMER_RESOLUTION, 0)  # The version, which kinds, and "off".
            set_information(this_process, _POWER_THROTTLING, state, ctypes.sizeof(state))

    @contextmanager
    def stop_requests(stop: Callable[[], object]) -> Iterator[None]:
        """Call `stop` on the running loop at Ctrl-C, at Ctrl-Break, and when the console is closed."""
        loop = asyncio.get_running_loop()
        finished = threading.Event()

        def on_event(event: int) -> bool:
            """Runs on a thread of Windows' own."""
            loop.call_soon_threadsafe(stop)
            if event not in (_CTRL_C, _CTRL_BREAK):  # The process ends as soon as this returns.
                finished.wait(_CLOSE_TIMEOUT_S)
                threading.main_thread().join(_EXIT_S)
            return True

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            finished.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)

else:

    def run(main: Coroutine[Any, Any, _Result]) -> _Result:
        """Run a coroutine on a new loop, whose timers are good to about a millisecond."""
        return asyncio.run(main)

    @contextmanager
    def stop_requests(stop: Callable[[], object]) -> Iterator[None]:
        """Call `stop` on the running loop at SIGINT, at SIGTERM, and when the terminal is closed."""
        loop = asyncio.get_running_loop()
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
            numbers.append(signal.SIGHUP)
        for number in numbers:
            loop.add_signal_handler(number, stop)
        try:
            yield
        finally:
            for number in numbers:
                loop.remove_signal_handler(number)
