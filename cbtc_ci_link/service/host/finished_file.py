"""Reads a file only when nobody is still writing it.

The kernel grants a read lease only while no process has the file open for writing. It takes the file's owner or root to
ask for one. Anyone else goes by inotify, which is watched from the first reading on: a file is unfinished from a change
to it until it is closed.
"""

import contextlib
import fcntl
import os
import signal
import stat
from pathlib import Path

from inotify_simple import INotify, flags

from cbtc_ci_link.service.config.user_file import MAX_BYTES
from cbtc_ci_link.service.host import doing
from cbtc_ci_link.text.language import tr

_F_SETSIG = 10
_CHANGES = flags.MODIFY | flags.CLOSE_WRITE | flags.DELETE | flags.MOVED_FROM | flags.MOVED_TO


class StillWritten(Exception):
    """Some process has the file open for writing."""


class FinishedFile:
    """A file that is read again and again, but only when it is whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with doing(tr("cannot find the working directory")):
            self._absolute = path.absolute()  # A provider may change the working directory.
        self._known: tuple[object, bytes] | None = None
        self._inotify: INotify | None = None
        self._unclosed: set[tuple[int, str]] = set()
        self._unclosed_rename: int | None = None

    def read(self) -> bytes:
        """The file's bytes. Raises `OSError` or `StillWritten`."""
        real = Path(os.path.realpath(self._absolute))
        watch = self._watch(real.parent)
        with open(os.open(self._absolute, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            before = _version(file.fileno())
            data = file.read(MAX_BYTES + 1)
            if (before, data) == self._known:
                return data
            being_written = _has_writer(file.fileno())
            if being_written is None:
                self.note_changes()
                being_written = (watch, real.name) in self._unclosed
            file.seek(0)
            has_changed = _version(file.fileno()) != before or file.read(MAX_BYTES + 1) != data
            if being_written or has_changed:
                raise StillWritten
        self._known = before, data
        return data

    def note_changes(self) -> None:
        """Take in what inotify has reported. It never waits, and never touches the disk."""
        for event in self._inotify.read(timeout=0) if self._inotify else ():
            file = event.wd, event.name
            if event.mask & flags.MOVED_FROM and file in self._unclosed:
                self._unclosed_rename = event.cookie
            is_renamed_unclosed = event.mask & flags.MOVED_TO and event.cookie == self._unclosed_rename
            if event.mask & flags.MODIFY or is_renamed_unclosed:
                self._unclosed.add(file)
            else:
                self._unclosed.discard(file)

    def _watch(self, directory: Path) -> int | None:
        with contextlib.suppress(OSError):
            self._inotify = self._inotify or INotify()
            self.note_changes()
            watch: int = self._inotify.add_watch(directory, _CHANGES)
            return watch
        return None


def _version(descriptor: int) -> object:
    """What changes whenever the file does."""
    found = os.fstat(descriptor)
    if not stat.S_ISREG(found.st_mode):
        raise OSError(0, tr("it is not a plain file"))
    return found.st_ino, found.st_size, found.st_ctime_ns


def _has_writer(descriptor: int) -> bool | None:
    """Whether some process has the file open for writing; None where no lease can be had."""
    try:
        fcntl.fcntl(descriptor, _F_SETSIG, signal.SIGURG)  # A writer that comes just now would else end us by SIGIO.
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return False
