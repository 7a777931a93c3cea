"""The alarm history on disk, and the task that keeps it up to date.

The file has a JSON line for each change of an entry, of which the last counts. No fault of the disk stops the monitor.
"""

import asyncio
import contextlib
import fcntl
import json
import os
import sys
from collections.abc import Iterable
from hashlib import sha256
from math import inf
from pathlib import Path

from cbtc_ci_link.service.health.status import Wording
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.saving import append_to_file, replace_file
from cbtc_ci_link.service.monitor.history import KEPT_BYTES, History, HistoryEntry
from cbtc_ci_link.service.monitor.polling import StatusPoll, StatusPoller
from cbtc_ci_link.text.formats import os_reason, printable
from cbtc_ci_link.text.language import tr, wording

_POLL_INTERVAL_S = 1.0
_RETRY_S = 5.0
_TOUCH_INTERVAL_S = 30.0
"""The file's time of modification tells the next run until when the station was watched."""


def default_directory(run_dir: Path, system: str | None) -> Path:
    """Return systemd's state directory, else one of the user's for each run directory, so that no histories mix."""
    given = os.environ.get("STATE_DIRECTORY")
    if given:
        return Path(given.split(":")[0])
    watched = sha256(os.fsencode(run_dir.absolute() / (system or ""))).hexdigest()[:12]
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(state, "cbtc-ci-link", f"monitor-{watched}")


class HistoryFile:
    """The file `alarms.jsonl`, which one monitor at a time may use.

    Each method may wait for the disk, and raises `OSError`: `BlockingIOError` if another monitor has the file.
    """

    def __init__(self, directory: Path) -> None:
        self.path = directory / "alarms.jsonl"
        self.damaged_path = directory / "alarms.damaged"
        self.damaged_lines = 0
        self._lock: int | None = None
        self._size: int | None = None
        """As we left the file, if it is fit to be added to."""

    def read(self) -> tuple[list[HistoryEntry], float | None]:
        """Return the entries, and when the monitor that wrote them last polled. A damaged line is passed over."""
        self._lock_directory()
        try:
            with self.path.open("rb") as stream:
                found = os.fstat(stream.fileno())
                stream.seek(max(0, found.st_size - 2 * KEPT_BYTES))
                content = stream.read(2 * KEPT_BYTES)
        except FileNotFoundError:
            return [], None
        entries: dict[int, HistoryEntry] = {}
        self.damaged_lines = 0
        for line in content.replace(b"\0", b"\n").splitlines():  # A power cut can leave zeros.
            if not line.strip():
                continue
            try:
                entry = HistoryEntry.model_validate(json.loads(line))
                entries[entry.number] = entry
            except (ValueError, RecursionError):
                self.damaged_lines += 1
        if b"\0" in content:
            self.damaged_lines = max(1, self.damaged_lines)
        if self.damaged_lines:
            with contextlib.suppress(OSError):  # A second name for the file needs no room on the disk.
                self.damaged_path.unlink(missing_ok=True)
                self.damaged_path.hardlink_to(self.path)
        elif content.endswith(b"\n"):
            self._size = found.st_size
        return [entries[number] for number in sorted(entries)], found.st_mtime

    def write(self, changed: Iterable[HistoryEntry], everything: Iterable[HistoryEntry], polled_at: float) -> None:
        """Append the changed entries, or write the file anew if it is too long, damaged or not as we left it."""
        added = b"".join(entry.line() for entry in changed)
        size = self._size
        self._size = None  # A write that fails may leave half a line.
        if size is not None and size + len(added) <= 2 * KEPT_BYTES and self._has_size(size):
            append_to_file(self.path, added)
            size += len(added)
        else:
            self._lock_directory()
            content = b"".join(entry.line() for entry in everything)
            replace_file(self.path, content, draft_name="alarms.new")
            size = len(content)
        os.utime(self.path, (polled_at, polled_at))
        self._size = size

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _has_size(self, size: int) -> bool:
        return self.path.exists() and self.path.stat().st_size == size

    def _lock_directory(self) -> None:
        """Lock it anew each time, since someone who frees the disk may remove the directory."""
        self.close()
        self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
        self._lock = os.open(self.path.parent, os.O_RDONLY | os.O_DIRECTORY)
        fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


class HistoryKeeper:
    """Polls the daemons and saves the history, whether or not anyone has the page open."""

    def __init__(self, poller: StatusPoller, file: HistoryFile) -> None:
        self.history = History()
        self.file = file
        self.save_error: Wording = None
        """Why the history is not being saved."""
        self._poller = poller
        self._restored = False
        self._tried_at = -inf

    async def poll(self) -> StatusPoll:
        """Poll the daemons, and bring the history up to date."""
        poll = await self._poller.poll()
        self.history.observe(poll)
        return poll

    async def run(self, stopped: asyncio.Event) -> None:
        """Poll and save until stopped. The last pass saves what is left."""
        while True:
            is_last = stopped.is_set()
            await self.poll()
            if is_last or self._is_save_due():
                await self.save()
            if is_last:
                return
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopped.wait(), _POLL_INTERVAL_S)

    async def save(self) -> None:
        """Write what has changed. The file is read first, so that one which could not be read is never written over."""
        history = self.history
        try:
            if not self._restored:
                stored, watched_until = await asyncio.to_thread(self.file.read)
                history.restore(stored, watched_until)
                self._restored = True
            if history.poll:
                self._tried_at = boottime()
                changed = list(history.unsaved.values())
                history.unsaved = {}
                await asyncio.to_thread(self.file.write, changed, list(history.entries.values()), history.poll.at)
        except OSError as error:
            self._tried_at = boottime()
            self._report(error)
        else:
            self.save_error = None

    def _is_save_due(self) -> bool:
        waited_s = boottime() - self._tried_at
        if self.save_error:
            return waited_s >= _RETRY_S
        return bool(self.history.unsaved) or waited_s >= _TOUCH_INTERVAL_S

    def _report(self, error: OSError) -> None:
        """Keep the error for the page, and print the first of a series."""
        why = tr("another monitor uses it") if isinstance(error, BlockingIOError) else os_reason(error)
        text = tr(
            "The alarm history cannot be saved in {path}: {why}. New entries will be lost if the monitor stops.",
            path=str(self.file.path),
            why=why,
        )
        if not self.save_error:
            with contextlib.suppress(OSError):  # The log may be on the same disk.
                print(printable(text), file=sys.stderr, flush=True)
        self.save_error = wording(text)
