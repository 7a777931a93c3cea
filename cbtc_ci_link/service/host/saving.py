"""Saves files so that nothing is lost: a file is replaced whole or not at all, and an earlier one can be moved away."""

import errno
import io
import os
import shutil
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from cbtc_ci_link.service.host import doing
from cbtc_ci_link.text.language import tr

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_RENAME_TRIES = 10
_RENAME_RETRY_S = 0.05
_LOCKED_BYTE = 2**31 - 2
"""Far past a file's end, because Windows lets nobody else read a byte that is locked."""


def replace_file(path: Path, data: bytes) -> None:
    """Write a draft beside `path`, and rename it once it is on the disk. A symbolic link is followed.

    Raises `OSError`, and then leaves what was at `path` as it was.
    """
    if path.exists() and not path.is_file():  # Such as /dev/stdout, which must not be replaced.
        path.write_bytes(data)
        return
    target = path.resolve()
    draft = target.with_name(_draft_name())
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        _rename(draft, target)
    except OSError as error:
        raise _about(path, error) from None
    finally:
        with suppress(OSError):
            if sys.platform == "win32":  # It does not delete a file that is read-only.
                draft.chmod(stat.S_IWRITE)
            draft.unlink()


def check_replaceable(path: Path) -> None:
    """Raise `OSError` unless `replace_file` can write `path` now."""
    try:
        if path.exists():
            path.open("ab").close()
        if not path.exists() or path.is_file():  # A device is written directly, and needs no draft beside it.
            # Not by `tempfile`, which on Windows tries for ever in a folder that may not be written.
            draft = path.resolve().with_name(_draft_name())
            draft.touch(exist_ok=False)
            draft.unlink()
    except OSError as error:
        raise _about(path, error) from None


def _draft_name() -> str:
    return f".{os.urandom(6).hex()}.part"


def _rename(path: Path, target: Path) -> None:
    if sys.platform == "win32":
        for _ in range(_RENAME_TRIES):  # A virus scanner or the indexer holds a new file for a moment.
            with suppress(PermissionError):
                path.replace(target)
                return
            time.sleep(_RENAME_RETRY_S)
    path.replace(target)


def _about(path: Path, error: OSError) -> OSError:
    """The error under the user's name for the file. Windows says only "access denied" of one that is open."""
    if sys.platform == "win32" and isinstance(error, PermissionError) and os.path.isfile(path):
        reason = tr("it is open in another program, such as Excel or WPS, or it is read-only: close it there")
        return OSError(errno.EBUSY, reason, str(path))
    return OSError(error.errno, error.strerror, str(path))


def lock(file: IO[Any]) -> None:
    """Lock an open file against other processes until it is closed. Raises `BlockingIOError` if one has it."""
    if sys.platform == "win32":
        position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
        os.lseek(file.fileno(), _LOCKED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except OSError as error:
            if error.errno not in (errno.EACCES, 0):  # Wine sets no number.
                raise
            raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN)) from None
        finally:
            os.lseek(file.fileno(), position, os.SEEK_SET)
    else:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        with doing(tr("{path} cannot be written", path=self.name)):
            return super().write(data)


def open_to_write(path: Path) -> io.BufferedWriter:
    """Open a file that is written bit by bit. Raises `OSError`, and a later failure to write names the file too."""
    try:
        return io.BufferedWriter(_NamedFile(os.fspath(path), "w"))
    except OSError as error:
        raise _about(path, error) from None


def has_contents(path: Path) -> bool:
    """Whether there is anything at `path` to keep: a device or an empty file has nothing."""
    return path.is_file() and path.stat().st_size > 0


def unused_name(numbered: Callable[[int], Path]) -> Path:
    """The first of the names numbered from 1 that nothing has."""
    number = 1
    while os.path.lexists(numbered(number)):
        number += 1
    return numbered(number)


def move_file(path: Path, target: Path) -> None:
    """Move a file. A symbolic link stays and its file moves, since `replace_file` writes through the link.

    Raises `OSError`.
    """
    try:
        _rename(path.resolve(), target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise _about(path, error) from None
        shutil.move(path.resolve(), target)
