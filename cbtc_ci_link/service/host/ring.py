"""A ring of pcapng files with a cap on their total size."""

import contextlib
import os
import re
import time
from collections.abc import Iterable
from pathlib import Path

from cbtc_ci_link.service.host.pcapng import FILE_HEADER

_FILES = 10
_NAME = re.compile(r"(.+)-([0-9]{6,})-[0-9]{8}T[0-9]{6}Z\.pcapng")


def place_in_ring(path: Path) -> tuple[Path, int] | None:
    """A recording's folder and prefix, and its number: the wall clock in its name can step back."""
    found = _NAME.fullmatch(path.name)
    return (path.parent / found[1], int(found[2])) if found else None


class Ring:
    """Only whole blocks stay in a file, so that it opens whenever the process dies or the disk fills."""

    def __init__(self, directory: Path, prefix: str, cap: int) -> None:
        self.path: Path | None = None
        self._directory = directory
        self._prefix = prefix
        self._cap = cap
        self._file_size = cap // _FILES
        self._descriptor: int | None = None
        self._size = 0

    def write(self, blocks: Iterable[bytes]) -> None:
        """Raises `OSError`."""
        if self._descriptor is None or not os.fstat(self._descriptor).st_nlink:
            self._rotate()
        batch = bytearray()
        for block in blocks:
            if self._size + len(batch) + len(block) > self._file_size:
                self._append(batch)
                batch.clear()
                self._rotate()
            batch += block
        self._append(batch)

    def close(self) -> None:
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            os.close(descriptor)

    def _append(self, data: bytes | bytearray) -> None:
        assert self._descriptor is not None
        written = 0
        try:
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self._size)
            raise
        self._size += written

    def _rotate(self) -> None:
        self.close()
        self._directory.mkdir(0o750, parents=True, exist_ok=True)
        places = ((place_in_ring(path), path) for path in self._directory.iterdir())
        ours = sorted((place[1], path) for place, path in places if place and place[0].name == self._prefix)
        total = self._file_size
        for _, path in reversed(ours):
            total += path.stat().st_size
            if total > self._cap:
                path.unlink()
        number, stamp = ours[-1][0] + 1 if ours else 1, time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self.path = self._directory / f"{self._prefix}-{number:06}-{stamp}.pcapng"
        self._descriptor, self._size = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o640), 0
        try:
            self._append(FILE_HEADER)
        except OSError:
            self.close()
            self.path.unlink()
            raise
