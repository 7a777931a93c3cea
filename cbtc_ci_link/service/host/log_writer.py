"""Writes log lines from a thread, because a write to a full standard output blocks."""

import os
import select
import threading
from collections import deque
from collections.abc import Callable

from cbtc_ci_link.service.host import start_thread

_MAX_WAITING = 2**20
_RETRY_S = 1.0


class LogWriter:
    """Writes whole lines to a descriptor, and drops and counts those that it cannot."""

    def __init__(self, descriptor: int, report: Callable[[int], bytes]) -> None:
        """`report` makes the line that tells of so many dropped lines."""
        self.dropped = 0
        self._descriptor = descriptor
        self._report = report
        self._reported = 0
        self._waiting: deque[bytes] = deque()
        self._size = 0
        self._torn = False
        self._changed = threading.Condition()
        start_thread("log", self._work)

    def write(self, lines: bytes) -> None:
        """Never waits: without room the lines are dropped."""
        with self._changed:
            if self._size >= _MAX_WAITING:
                self.dropped += lines.count(b"\n")
            else:
                self._waiting.append(lines)
                self._size += len(lines)
                self._changed.notify_all()

    def drop(self, count: int) -> None:
        with self._changed:
            self.dropped += count

    def drain(self, timeout: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._size, timeout)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting, _RETRY_S if self.dropped > self._reported else None)
                lines, dropped = b"".join(self._waiting), self.dropped
                self._waiting.clear()
            if dropped > self._reported and not self._write_whole(self._report(dropped - self._reported)):
                self._reported = dropped
            # Nothing may pass the report, so that it stands where the lines are missing.
            lost = self._write_whole(lines) if dropped == self._reported else lines.count(b"\n")
            with self._changed:
                self._size -= len(lines)
                self.dropped += lost
                self._changed.notify_all()

    def _write_whole(self, lines: bytes) -> int:
        """Returns how many could not be written."""
        if self._torn and not self._write(b"\n"):
            return lines.count(b"\n")
        written = self._write(lines)
        unfinished = written - lines.rfind(b"\n", 0, written) - 1
        self._torn = unfinished > 0 and not self._take_back(unfinished)
        return lines.count(b"\n", written)

    def _write(self, data: bytes) -> int:
        written = 0
        while written < len(data):
            try:
                written += os.write(self._descriptor, data[written:])
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError:
                break
        return written

    def _take_back(self, size: int) -> bool:
        """Cut the start of a line off a file whose disk filled up in the middle of it."""
        try:
            end = os.lseek(self._descriptor, 0, os.SEEK_CUR)
            if end != os.fstat(self._descriptor).st_size:  # Somebody else has written since.
                return False
            os.ftruncate(self._descriptor, end - size)
            os.lseek(self._descriptor, end - size, os.SEEK_SET)
        except OSError:
            return False
        return True
