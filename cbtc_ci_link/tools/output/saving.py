"""Writes a file whole or not at all, and moves the results of an earlier run out of the way."""

import os
import shutil
from collections.abc import Callable
from itertools import count
from pathlib import Path


def replace_file(path: Path, data: bytes) -> None:
    """Raises `OSError`, and then leaves what was at `path` as it was."""
    if path.exists() and not path.is_file():  # Such as /dev/stdout, which must not be replaced.
        path.write_bytes(data)
        return
    target = path.resolve()
    draft = target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def has_contents(path: Path) -> bool:
    """Whether there is anything at `path` to keep: a device or an empty file has nothing."""
    return path.is_file() and path.stat().st_size > 0


def unused_name(numbered: Callable[[int], Path]) -> Path:
    """The first of the names numbered from 1 that nothing has."""
    return next(name for name in map(numbered, count(1)) if not os.path.lexists(name))


def move_file(path: Path, target: Path) -> None:
    """A symbolic link stays and its file moves, since `replace_file` writes through the link. Raises `OSError`."""
    shutil.move(path.resolve(), target)
