"""Has a forked process work something out, and takes its answer in parts."""

import contextlib
import copyreg
import ctypes
import gc
import io
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn

from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.messages.tables import MessageType, Profile

_TABLES = {id(table): table for profile in PROFILES.values() for table in (profile, *profile.types)}
"""They are compared by identity, and a forked child has them at the same addresses."""
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


class ChildFailed(Exception):
    """It ended before its answer was complete."""


class Child:
    def __init__(self, work: Callable[[int], Iterable[object]]) -> None:
        """`work` runs in the child, and is told the descriptor that it must leave open. Raises `OSError`."""
        self._reader, writer = os.pipe()
        parent = os.getpid()
        try:
            self._pid = os.fork()
            if self._pid == 0:
                end_with(parent, signal.SIGKILL)
                os.close(self._reader)
                _answer(work, writer)
        except OSError:
            os.close(self._reader)
            raise
        finally:
            os.close(writer)

    def wait(self) -> Iterator[Any]:
        """Returns when the child has ended. Each part is unpacked only when asked for, or raises `ChildFailed`."""
        with open(self._reader, "rb") as pipe:
            data = pipe.read()
        with contextlib.suppress(ChildProcessError):  # Whoever started us may have left SIGCHLD ignored.
            os.waitpid(self._pid, 0)
        return _parts(io.BytesIO(data))


def end_with(parent: int, number: signal.Signals) -> None:
    """For a process just forked from the parent's main thread: it gets this signal however the parent ends."""
    _prctl(_PR_SET_PDEATHSIG, number)
    if os.getppid() != parent:
        os._exit(0)


def _parts(stream: io.BytesIO) -> Iterator[Any]:
    while True:
        try:
            yield pickle.load(stream)
        except (EOFError, pickle.UnpicklingError):
            raise ChildFailed from None


def _table(address: int) -> object:
    return _TABLES[address]


def _answer(work: Callable[[int], Iterable[object]], descriptor: int) -> NoReturn:
    try:
        gc.disable()
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        reducers = dict.fromkeys((Profile, MessageType), lambda table: (_table, (id(table),)))
        with open(descriptor, "wb") as pipe:
            for part in work(descriptor):
                pickler = pickle.Pickler(pipe)
                pickler.dispatch_table = copyreg.dispatch_table | reducers
                pickler.dump(part)
    except BrokenPipeError:
        pass
    except Exception:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(0)
