"""Reads `alarms.jsonl`, the alarm history of release 0.2.0. It has a line for each change of an entry."""

from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.service.history.alarms import HistoryEntry, parse_entry

OLD_ALARM_FILE = "alarms.jsonl"
_MAX_BYTES = 32 << 20
"""Four times what that release let it grow to."""
_CLOCK_SET_BACK_S = 3600


class OldAlarms(NamedTuple):
    """What such a file holds."""

    entries: list[HistoryEntry]
    """In the order in which they began."""
    watched_until: float
    is_damaged: bool


def read_old_alarms(directory: Path) -> OldAlarms | None:
    """None if the folder has no such file. A damaged line is passed over. Raises `OSError`."""
    path = directory / OLD_ALARM_FILE
    try:
        found = path.stat()
    except FileNotFoundError:
        return None
    with path.open("rb") as stream:
        stream.seek(max(0, found.st_size - _MAX_BYTES))
        content = stream.read(_MAX_BYTES)
    entries: dict[int, HistoryEntry] = {}
    is_damaged = b"\0" in content  # A power cut can leave zeros.
    for line in content.replace(b"\0", b"\n").splitlines():
        if not line.strip():
            continue
        try:
            entry = parse_entry(line)
            entries[entry.number] = entry
        except ValueError:
            is_damaged = True
    return OldAlarms(_in_order([entries[number] for number in sorted(entries)]), found.st_mtime, is_damaged)


def _in_order(entries: list[HistoryEntry]) -> list[HistoryEntry]:
    """That release numbered entries as it noticed them. Their times are finer, except where the clock went back."""
    runs: list[list[HistoryEntry]] = [[]]
    latest = 0.0
    for entry in entries:
        if entry.ended is not None and entry.ended < latest - _CLOCK_SET_BACK_S:
            runs.append([])
            latest = 0.0
        runs[-1].append(entry)
        latest = max(latest, entry.began)
    return [entry for run in runs for entry in sorted(run, key=lambda entry: entry.began)]
