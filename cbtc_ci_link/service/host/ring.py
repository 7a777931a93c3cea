"""A ring of recordings on a disk that may fill up, and in a folder that people and log rotation may tidy.

Only whole blocks stay in a file, so it opens after a crash or a full disk too. Every call here may wait for the disk
for ever: `ring_process` keeps that from the daemon.
"""

import errno
import gzip
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.service.host.recording import (
    FILE_HEADER,
    USUAL_COMPRESSION,
    block_time,
    compressed_path,
    file_limit,
    place_in_ring,
    recording_name,
    split_blocks,
    time_in_name,
)

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_DISK_BLOCK_BYTES = 2**12
_MAX_DELETION_PAUSE_S = 600.0
_COMPRESSOR_NICER_BY = 15
_FILES_SAMPLED = 5
_MIN_SAMPLE_BYTES = 2**16
_CREATE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND | getattr(os, "O_BINARY", 0)
_MODE = 0o640


class RingReport(NamedTuple):
    """How a ring stands after a write."""

    path: Path | None
    since: float | None
    """When the oldest recording begins."""
    room: int
    """The cap in bytes, or what the disk leaves of it."""
    compression: float | None
    """How many times smaller the finished files become, if they are compressed."""
    is_full: bool
    """Whether the disk has filled up, and still has no room for the cap."""
    disturbed: Path | None
    """The recording that someone else has changed, moved or deleted since the write before."""
    write_error: OSError | None
    compress_error: OSError | None


class _Recording(NamedTuple):
    """A file of the ring."""

    number: int
    path: Path
    size: int


class Ring:
    """Writes blocks to numbered files, and deletes the oldest to stay under a cap and within the disk."""

    def __init__(self, directory: Path, prefix: str, cap: int, compress: bool = False) -> None:
        self._directory = directory
        self._prefix = prefix
        self._cap = cap
        self._compressor = _Compressor(directory, prefix) if compress else None
        self._file: _OpenRecording | None = None
        self._number = 0
        self._finished: list[_Recording] = []
        self._listed_at_ns: int | None = None
        """The folder's time of change when `_finished` was listed."""
        self._room = cap
        self._has_free_space = True
        self._is_full = False
        self._deletion_pause_s = 0.0
        self._may_delete_at = 0.0

    def write(self, blocks: Sequence[bytes], follows_a_loss: bool = False) -> RingReport:
        """After a loss a new file is begun. Within a file it would look like a silence of the links."""
        disturbed = write_error = None
        if self._room == self._cap:
            self._is_full = False
        if self._file and not self._file.is_as_written():
            disturbed = self._file.path
            self._file.remove_if_emptied()
            self.close()
        if follows_a_loss and self._file and self._file.size > len(FILE_HEADER):
            self.close()
        try:
            self._write(blocks)
        except OSError as error:
            write_error = error
        with suppress(OSError):
            self._survey()
        paths = [recording.path for recording in self._finished[:1]]
        if self._file:
            paths.append(self._file.path)
        return RingReport(
            path=self._file.path if self._file else None,
            since=time_in_name(paths[0]) if paths else None,
            room=self._room,
            compression=self._compressor.ratio if self._compressor else None,
            is_full=self._is_full,
            disturbed=disturbed,
            write_error=write_error,
            compress_error=self._compressor.error if self._compressor else None,
        )

    def close(self) -> None:
        """Finish the present file. A later `write` begins another."""
        if self._file:
            file, self._file = self._file, None
            file.close()

    def _write(self, blocks: Sequence[bytes]) -> None:
        batch = bytearray()
        for block in blocks:
            if self._file is None or self._file.size + len(batch) + len(block) > file_limit(self._room):
                self._append(batch)
                batch.clear()
                self._rotate(block_time(block))
            batch += block
        self._append(batch)

    def _append(self, data: bytearray) -> None:
        def append() -> None:
            assert self._file
            self._file.append(data)

        if data:
            self._making_room(append, len(data))

    def _rotate(self, began: float) -> None:
        self.close()
        self._making_room(partial(self._begin_file, began), len(FILE_HEADER))
        self._survey()
        # With no free space we may be writing into root's reserve, and the room would shrink with each deletion.
        room = self._room if self._has_free_space else self._cap
        total = file_limit(self._room)
        for recording in reversed(self._finished):
            total += recording.size
            if total > room:
                self._is_full |= room < self._cap
                _delete(recording.path)
        if self._compressor and self._file:
            self._compressor.compress_before(self._number)

    def _begin_file(self, began: float) -> None:
        self._directory.mkdir(0o750, parents=True, exist_ok=True)
        numbers = [recording.number for recording in _list_ring(self._directory, self._prefix)]
        number = max([self._number, *numbers]) + 1
        self._file = _OpenRecording(self._directory / recording_name(self._prefix, number, began))
        self._number = number
        self._listed_at_ns = None

    def _survey(self) -> None:
        """Bring the list of finished files and the room up to date."""
        changed_at_ns = self._directory.stat().st_mtime_ns
        if changed_at_ns != self._listed_at_ns:
            self._finished = self._list_finished()
            self._listed_at_ns = changed_at_ns
        disk = shutil.disk_usage(self._directory)
        taken = sum(recording.size for recording in self._finished) + (self._file.size if self._file else 0)
        tells_its_size = disk.total > 0
        self._room = min(self._cap, taken + disk.free) if tells_its_size else self._cap
        self._has_free_space = disk.free > 0

    def _list_finished(self) -> list[_Recording]:
        present = self._file.path if self._file else None
        return [recording for recording in _list_ring(self._directory, self._prefix) if recording.path != present]

    def _making_room(self, write: Callable[[], None], size: int) -> None:
        """Write so many bytes. If the disk is full, give up the oldest recordings for them."""
        try:
            write()
        except OSError as error:
            if error.errno not in _DISK_FULL or time.monotonic() < self._may_delete_at:
                raise
            self._is_full = True
            if self._free(size + _DISK_BLOCK_BYTES):
                # Deleting may not help, as when root has overdrawn its reserve. That must not wipe the ring at once.
                self._deletion_pause_s = min(2 * self._deletion_pause_s or 1.0, _MAX_DELETION_PAUSE_S)
                self._may_delete_at = time.monotonic() + self._deletion_pause_s
            write()
        self._deletion_pause_s = self._may_delete_at = 0.0

    def _free(self, needed: int) -> bool:
        """Delete about so many bytes, the oldest first. Returns whether there were any."""
        freed = 0
        for recording in self._list_finished() if self._directory.is_dir() else ():
            _delete(recording.path)
            freed += recording.size
            if freed >= needed:
                return True
        if self._file is None or self._file.size < 2 * needed:
            return freed > 0
        self._drop_older_half(self._file.path)
        return True

    def _drop_older_half(self, path: Path) -> None:
        """Replace the present file, which is the only one left, by its newer half."""
        blocks = split_blocks(path.read_bytes()[len(FILE_HEADER) :])
        newer = blocks[len(blocks) // 2 :]
        self.close()
        path.unlink()
        self._begin_file(block_time(newer[0]) if newer else time.time())
        assert self._file
        self._file.append(b"".join(newer))


class _OpenRecording:
    """The file that is being written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self._descriptor = os.open(path, _CREATE, _MODE)
        try:
            _lock(self._descriptor)
            self.append(FILE_HEADER)
        except OSError:
            self.close()
            path.unlink()
            raise

    def append(self, data: bytes | bytearray) -> None:
        """Write all of it, or raise `OSError` and leave none."""
        written = 0
        try:
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self.size)
            raise
        self.size += written

    def is_as_written(self) -> bool:
        """Whether its name still leads to it, and it is as long as we made it."""
        try:
            opened = os.fstat(self._descriptor)
            return os.path.samestat(opened, self.path.stat()) and opened.st_size == self.size
        except OSError:
            return False

    def remove_if_emptied(self) -> None:
        """An emptied file has no header, whatever came after. It would stop `decode` from reading the folder."""
        with suppress(OSError):
            with self.path.open("rb") as file:
                start = file.read(len(FILE_HEADER))
                is_ours = os.path.sameopenfile(file.fileno(), self._descriptor)
            if not start or (is_ours and start != FILE_HEADER):
                self.path.unlink()

    def close(self) -> None:
        with suppress(OSError):  # A network disk may report a failed write here, and the descriptor is gone even so.
            os.close(self._descriptor)


class _Compressor:
    """Gzips a ring's finished files on a thread of its own, while the ring is written."""

    def __init__(self, directory: Path, prefix: str) -> None:
        self.ratio = USUAL_COMPRESSION
        self.error: OSError | None = None
        """Of the last round, if a file was left as it was."""
        self._directory = directory
        self._prefix = prefix
        self._present_number = 0
        self._is_due = threading.Event()
        threading.Thread(target=self._work, name="compressor", daemon=True).start()

    def compress_before(self, number: int) -> None:
        self._present_number = number
        self._is_due.set()

    def _work(self) -> None:
        if sys.platform == "linux":  # There it holds for this thread alone.
            with suppress(OSError):
                os.nice(_COMPRESSOR_NICER_BY)
        while self._is_due.wait():
            self._is_due.clear()
            try:
                self.error = self._compress_finished()
                self.ratio = self._measure() or self.ratio
            except OSError as error:
                self.error = error

    def _compress_finished(self) -> OSError | None:
        failure = None
        for recording in _list_ring(self._directory, self._prefix):
            if recording.number < self._present_number and recording.path.suffix != ".gz":
                try:
                    _compress(recording.path)
                except FileNotFoundError:  # The ring has deleted it meanwhile.
                    continue
                except OSError as error:
                    failure = error
        return failure

    def _measure(self) -> float | None:
        """How many times smaller the newest files have become. A gzip file ends with its size unpacked."""
        ring = _list_ring(self._directory, self._prefix)
        compressed = [recording for recording in ring if recording.path.suffix == ".gz"]
        packed = unpacked = 0
        for recording in compressed[-_FILES_SAMPLED:]:
            with suppress(OSError), recording.path.open("rb") as file:
                file.seek(-4, os.SEEK_END)
                unpacked += int.from_bytes(file.read(4), "little")
                packed += recording.size
        return unpacked / packed if unpacked >= _MIN_SAMPLE_BYTES else None


def _compress(path: Path) -> None:
    """Replace a recording by its gzip. It is deleted only once that is whole on the disk, so a kill loses nothing."""
    draft = _draft_path(path)
    with path.open("rb") as plain:
        _lock(plain.fileno())
        if not path.exists():
            return
        try:
            draft.unlink(missing_ok=True)
            with open(os.open(draft, _CREATE, _MODE), "wb") as file:
                with gzip.GzipFile(path.name, "wb", compresslevel=6, fileobj=file) as packed:
                    shutil.copyfileobj(plain, packed)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(compressed_path(path))
        finally:
            draft.unlink(missing_ok=True)
        _sync_folder(path.parent)
    path.unlink()


def _draft_path(path: Path) -> Path:
    """Hidden, so that `decode recordings/*` does not take it for a recording."""
    return path.with_name(f".{path.name}.part")


def _delete(path: Path) -> None:
    """Delete a recording, and what has been made of it since it was listed."""
    for each in (path, _draft_path(path), compressed_path(path)):
        with suppress(FileNotFoundError, PermissionError):  # One that is protected must not save the others.
            each.unlink()


def _list_ring(directory: Path, prefix: str) -> list[_Recording]:
    """The ring's files, the oldest first."""
    recordings = []
    for path in directory.iterdir():
        place = place_in_ring(path)
        if place and place[0].name == prefix:
            with suppress(FileNotFoundError):  # It has just been compressed.
                recordings.append(_Recording(place[1], path, path.stat().st_size))
    return sorted(recordings)


def _lock(descriptor: int) -> None:
    """Wait until no other process has this file. After a hung disk, that of an earlier daemon may not have finished."""
    if sys.platform != "win32":  # Windows deletes no file that is open.
        import fcntl

        with suppress(OSError):  # Some network disks have no locks.
            fcntl.flock(descriptor, fcntl.LOCK_EX)


def _sync_folder(directory: Path) -> None:
    """Put a renaming on the disk, where the system has a way to."""
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
