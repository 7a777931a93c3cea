"""Writes log lines from a thread, because a write to a full standard output blocks."""

import os
import select
import threading
from collections import deque

_MOST_WAITING = 2**20


class LogWriter:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._waiting: deque[bytes] = deque()
        self._size = 0
        self._dropped = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._work, name="log", daemon=True).start()

    @property
    def dropped(self) -> int:
        return self._dropped

    def write(self, lines: bytes) -> bool:
        """Never waits. Returns False if the lines were dropped for want of room."""
        with self._changed:
            if self._size >= _MOST_WAITING:
                self._dropped += lines.count(b"\n")
                return False
            self._waiting.append(lines)
            self._size += len(lines)
            self._changed.notify_all()
        return True

    def drain(self, timeout: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._size, timeout)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                lines = b"".join(self._waiting)
                self._waiting.clear()
            lost = self._write_all(lines).count(b"\n")
            with self._changed:
                self._size -= len(lines)
                self._dropped += lost
                self._changed.notify_all()

    def _write_all(self, lines: bytes) -> bytes:
        """Returns what could not be written."""
        while lines:
            try:
                lines = lines[os.write(self._descriptor, lines) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError:
                break
        return lines
