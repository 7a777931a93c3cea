"""Reads a file only when nobody is still writing it."""

import contextlib
import fcntl
import os
import signal
import stat
from pathlib import Path
from typing import Any

from cbtc_ci_link.config.encoding import MAX_BYTES
from cbtc_ci_link.language import tr

_F_SETSIG = 10


class StillWritten(Exception):
    pass


class FinishedFile:
    """The kernel grants a read lease only while no process has the file open for writing. It takes the file's owner or
    root to ask; anyone else goes by whether each change that inotify reported was followed by a close."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._known: tuple[object, bytes] | None = None
        self._inotify: Any = None
        self._unclosed: set[tuple[int, str]] = set()

    def read(self) -> bytes:
        """Raises `OSError` or `StillWritten`."""
        real = Path(os.path.realpath(self._path))
        watch = self._watch(real.parent)
        with open(os.open(real, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            before = _version(file.fileno())
            data = file.read(MAX_BYTES + 1)
            if (before, data) == self._known:
                return data
            being_written = _has_writer(file.fileno())
            if being_written is None:
                self._note_changes()
                being_written = (watch, real.name) in self._unclosed
            file.seek(0)
            if being_written or (_version(file.fileno()), file.read(MAX_BYTES + 1)) != (before, data):
                raise StillWritten
        self._known = before, data
        return data

    def _watch(self, directory: Path) -> int | None:
        from inotify_simple import INotify, flags

        with contextlib.suppress(OSError):
            self._inotify = self._inotify or INotify()
            self._note_changes()
            changes = flags.MODIFY | flags.CLOSE_WRITE | flags.DELETE | flags.MOVED_FROM | flags.MOVED_TO
            watch: int = self._inotify.add_watch(directory, changes)
            return watch
        return None

    def _note_changes(self) -> None:
        from inotify_simple import flags

        for event in self._inotify.read(timeout=0) if self._inotify else ():
            (self._unclosed.add if event.mask & flags.MODIFY else self._unclosed.discard)((event.wd, event.name))


def _version(descriptor: int) -> object:
    found = os.fstat(descriptor)
    if not stat.S_ISREG(found.st_mode):
        raise OSError(0, tr("it is not a plain file"))
    return found.st_ino, found.st_size, found.st_ctime_ns


def _has_writer(descriptor: int) -> bool | None:
    """None where no lease can be had."""
    fcntl.fcntl(descriptor, _F_SETSIG, signal.SIGURG)  # A writer that comes just now would otherwise end us by SIGIO.
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return False
