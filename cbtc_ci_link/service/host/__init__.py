"""All that speaks to the operating system: UDP, network cards, clocks and timers, the run directory, and files.

The service runs on Linux. The tools run on Windows too, and whatever differs between the two is in this package.
"""

import errno
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import labelled, tr

HAS_SERVICE = sys.platform == "linux"
"""Whether the daemon can run here, and with it whatever speaks to its sockets."""


class StartError(Exception):
    """The daemon cannot start, for a reason outside its station file."""


class HostError(OSError):
    """An error of the system whose words say what was being done."""


def start_thread(name: str, work: Callable[[], object]) -> None:
    """Start a thread that does not hold up the exit. Raises `HostError`."""
    try:
        threading.Thread(target=work, name=name, daemon=True).start()
    except RuntimeError:
        text = tr("cannot start the thread {name}: this user or unit may have no more tasks", name=name)
        raise HostError(errno.EAGAIN, text) from None


@contextmanager
def doing(failure: str) -> Iterator[None]:
    """Turn an `OSError` into a `HostError`. `failure` is such as "cannot make the timer"."""
    try:
        yield
    except HostError:
        raise
    except OSError as error:
        raise HostError(error.errno, labelled(failure, os_reason(error))) from None
