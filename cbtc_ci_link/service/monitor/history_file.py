"""The alarm history on disk: a JSON line for each change of an entry, of which the last counts."""

import contextlib
import fcntl
import json
import os
from collections.abc import Iterable
from hashlib import sha256
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

from cbtc_ci_link.service.host.saving import append_to_file, replace_file
from cbtc_ci_link.service.monitor.symptoms import Symptom
from cbtc_ci_link.text.language import say

KEPT_BYTES = 4 << 20
"""Of entries. The file holds their earlier lines too, and is written anew before it has twice as much."""
_YEAR_3000 = 32_503_680_000


class Entry(BaseModel):
    """One alarm, from when it was raised until it was cleared. Times are seconds since 1970."""

    model_config = ConfigDict(frozen=True)

    number: int
    station: str | None
    symptom: Symptom
    detail: Any
    began: float = Field(ge=0, lt=_YEAR_3000)
    ended: float | None = Field(default=None, ge=0, lt=_YEAR_3000)
    began_unseen: bool = False
    """It stood already when the monitor looked, so it may have begun earlier."""
    ended_unseen: bool = False

    @field_validator("detail")
    @classmethod
    def _can_be_said(cls, detail: Any) -> Any:
        try:
            say(detail)
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError("not a wording") from error
        return detail

    def line(self) -> bytes:
        return json.dumps(self.model_dump(exclude_defaults=True), separators=(",", ":")).encode() + b"\n"


def default_directory(run_dir: Path, system: str | None) -> Path:
    """systemd's, else one of the user's for each thing watched, so that two stations' histories do not mix."""
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    watched = sha256(os.fsencode(run_dir.absolute() / (system or ""))).hexdigest()[:12]
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(state, "cbtc-ci-link", f"monitor-{watched}")


class HistoryFile:
    """Each method may wait for the disk, and raises `OSError`: `BlockingIOError` if another monitor has the file."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / "alarms.jsonl"
        self.damaged_path = directory / "alarms.damaged"
        self.damaged_lines = 0
        self._lock: int | None = None
        self._size: int | None = None
        """As we left the file, if it is fit to be added to."""

    def read(self) -> tuple[list[Entry], float | None]:
        """The entries, and when the monitor that wrote them last looked."""
        self._claim()
        try:
            with self.path.open("rb") as stream:
                found = os.fstat(stream.fileno())
                stream.seek(max(0, found.st_size - 2 * KEPT_BYTES))
                content = stream.read(2 * KEPT_BYTES)
        except FileNotFoundError:
            return [], None
        entries: dict[int, Entry] = {}
        lines, self.damaged_lines = content.replace(b"\0", b"\n").splitlines(), 0  # A power cut can leave zeros.
        for line in filter(bytes.strip, lines):
            try:
                entry = Entry.model_validate(json.loads(line))
                entries[entry.number] = entry
            except (ValueError, RecursionError):
                self.damaged_lines += 1
        self.damaged_lines = self.damaged_lines or int(b"\0" in content)
        if self.damaged_lines:
            with contextlib.suppress(OSError):  # A second name for the file needs no room on the disk.
                self.damaged_path.unlink(missing_ok=True)
                self.damaged_path.hardlink_to(self.path)
        elif content.endswith(b"\n"):
            self._size = found.st_size
        return [entries[number] for number in sorted(entries)], found.st_mtime

    def write(self, changed: Iterable[Entry], everything: Iterable[Entry], looked_at: float) -> None:
        added, size, self._size = b"".join(map(Entry.line, changed)), self._size, None
        if size is not None and size + len(added) <= 2 * KEPT_BYTES and self._has_size(size):
            append_to_file(self.path, added)
            size += len(added)
        else:
            self._claim()
            content = b"".join(entry.line() for entry in everything)
            replace_file(self.path, content, draft_name="alarms.new")
            size = len(content)
        os.utime(self.path, (looked_at, looked_at))
        self._size = size

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _has_size(self, size: int) -> bool:
        return self.path.exists() and self.path.stat().st_size == size

    def _claim(self) -> None:
        """Anew each time, since someone who frees the disk may remove the directory."""
        self.close()
        self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
        self._lock = os.open(self.path.parent, os.O_RDONLY | os.O_DIRECTORY)
        fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
