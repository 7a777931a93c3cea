"""Saves files so that nothing is lost: a file is replaced whole or not at all, and an earlier one can be moved away."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path


def replace_file(path: Path, data: bytes, *, draft_name: str | None = None) -> None:
    """Write a draft beside `path`, and rename it once it is on the disk. A symbolic link is followed.

    A caller that has the folder to itself may fix the draft's name, so that drafts left by power cuts cannot pile up.
    Raises `OSError`, and then leaves what was at `path` as it was.
    """
    if path.exists() and not path.is_file():  # Such as /dev/stdout, which must not be replaced.
        path.write_bytes(data)
        return
    target = path.resolve()
    draft = target.with_name(draft_name or f".{os.urandom(6).hex()}.part")
    try:
        _write_to_disk(draft, "wb" if draft_name else "xb", data)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def append_to_file(path: Path, data: bytes) -> None:
    """Add to a file's end, and return once that is on the disk. Raises `OSError`."""
    _write_to_disk(path, "ab", data)


def _write_to_disk(path: Path, mode: str, data: bytes) -> None:
    with path.open(mode) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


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
    shutil.move(path.resolve(), target)
