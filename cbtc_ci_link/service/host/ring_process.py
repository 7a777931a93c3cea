"""Keeps a `Ring` in a process of its own.

A thread would not do. One that waits for a hung disk cannot be killed, and until it returns its process keeps its ports
and its lock, so no other daemon could start. This process holds only two pipes, and ends when they close.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cbtc_ci_link.service.host.ring import Ring, RingReport

_END_TIMEOUT_S = 1.0


class ProcessEnded(Exception):
    """The process has ended before it was closed."""


class RingProcess:
    """A ring in a child process. The constructor and `write` wait for it, and raise `ProcessEnded`."""

    def __init__(self, directory: Path, prefix: str, cap: int, compress: bool) -> None:
        """Raises `OSError` if there can be no process."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # Whoever reads ours to its end must not have to wait for this process.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        self._ask((directory, prefix, cap, compress))

    def write(self, blocks: Sequence[bytes], follows_a_loss: bool) -> RingReport:
        report = self._ask((blocks, follows_a_loss))
        assert isinstance(report, RingReport)
        return report

    def close(self) -> None:
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe
            with suppress(OSError):
                pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_END_TIMEOUT_S)

    def _ask(self, request: object) -> object:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests
        assert answers
        try:
            pickle.dump(request, requests)
            requests.flush()
            return pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError, TypeError):  # The last: an upgrade has changed the report.
            self.close()
            raise ProcessEnded from None


def _main() -> None:
    # These may be sent to the daemon's whole group, and its last cycle is yet to come.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        ring = Ring(*pickle.load(requests))
        report = None
        while True:
            pickle.dump(report, answers)
            answers.flush()
            report = ring.write(*pickle.load(requests))
    os._exit(0)  # A file that is being compressed is begun again at the next start.


if __name__ == "__main__":
    _main()
