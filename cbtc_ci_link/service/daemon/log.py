"""The daemon's log. Lines are made between the loop's other work, a few at a time, and written by a thread."""

import asyncio
import logging
import os
import time
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

import structlog

from cbtc_ci_link.service.health.notices import EventName
from cbtc_ci_link.service.host.log_writer import LogWriter
from cbtc_ci_link.text.language import Text, wording

Entry = tuple[str, dict[str, Any]]


class DaemonEvent(StrEnum):
    """The events of the log that are not the core's `EventName`."""

    STARTED = "started"
    STOPPED = "stopped"
    FILE_WARNING = "file_warning"
    RELOADED = "reloaded"
    RELOAD_REFUSED = "reload_refused"
    RUN_DIR_RESTORED = "run_dir_restored"
    DEVICE_CHANGED = "device_changed"
    SEND_FAILED = "send_failed"
    STALLED = "stalled"
    OVERLOADED = "overloaded"
    LOG_DROPPED = "log_dropped"
    INTERNAL_ERROR = "internal_error"


_LEVELS: dict[str, int] = {
    EventName.ALARM_RAISED: logging.ERROR,
    DaemonEvent.INTERNAL_ERROR: logging.ERROR,
    **dict.fromkeys((EventName.LINK_SAFE, EventName.CHANNEL_DOWN, EventName.REJECTED), logging.WARNING),
    **dict.fromkeys((DaemonEvent.SEND_FAILED, DaemonEvent.STALLED, DaemonEvent.LOG_DROPPED), logging.WARNING),
    **dict.fromkeys((DaemonEvent.FILE_WARNING, DaemonEvent.RUN_DIR_RESTORED, DaemonEvent.OVERLOADED), logging.WARNING),
    DaemonEvent.RELOAD_REFUSED: logging.ERROR,
}
_SYSLOG_PREFIXES = {logging.ERROR: b"<3>", logging.WARNING: b"<4>", logging.INFO: b"<6>"}
"""The journal takes these off a line, as its priority."""
_HEAD_START = 0.003
"""The provider has just been told of the same event, and may need this processor to read it."""
_SLICE = 0.0003
_MOST_WAITING = 20_000
_RECENT = 100


def _is_journal(descriptor: int) -> bool:
    found = os.fstat(descriptor)
    return os.environ.get("JOURNAL_STREAM") == f"{found.st_dev}:{found.st_ino}"


class Log:
    def __init__(self, descriptor: int, **context: str) -> None:
        self.recent: deque[dict[str, Any]] = deque(maxlen=_RECENT)
        self._loop = asyncio.get_running_loop()
        self._writer = LogWriter(
            descriptor, lambda count: self._line(time.time(), DaemonEvent.LOG_DROPPED, {"count": count})
        )
        self._prefixes = _SYSLOG_PREFIXES if _is_journal(descriptor) else {}
        self._waiting: deque[tuple[float, Iterator[Entry]]] = deque()
        self._scheduled = False
        renderer: Any = structlog.processors.JSONRenderer(ensure_ascii=False)
        if os.isatty(descriptor):
            renderer = structlog.dev.ConsoleRenderer(colors="NO_COLOR" not in os.environ, sort_keys=False)
        processors = [structlog.processors.add_log_level, self._arrange, renderer]
        wrapper = structlog.make_filtering_bound_logger(logging.INFO)
        self._logger = structlog.wrap_logger(structlog.ReturnLogger(), processors, wrapper).bind(**context)

    @property
    def dropped(self) -> int:
        return self._writer.dropped

    def tell(self, event: str, **fields: Any) -> None:
        self.tell_all([(event, fields)], _MOST_WAITING)

    def tell_all(self, entries: Iterable[Entry], most_waiting: int = _MOST_WAITING // 5) -> None:
        """`entries` is not read until there is time. It may hold much memory, so it is the first to be dropped."""
        if len(self._waiting) >= most_waiting:
            self._writer.drop(sum(1 for _ in entries))
            return
        self._waiting.append((time.time(), iter(entries)))
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_later(_HEAD_START, self._work)

    def close(self, timeout: float) -> None:
        self._render(time.monotonic() + timeout)
        self._writer.drain(timeout)

    def _work(self) -> None:
        self._render(time.monotonic() + _SLICE)
        self._scheduled = bool(self._waiting)
        if self._scheduled:
            self._loop.call_soon(self._work)

    def _render(self, until: float) -> None:
        lines = []
        while self._waiting and time.monotonic() < until:
            at, entries = self._waiting[0]
            if entry := next(entries, None):
                lines.append(self._line(at, *entry))
            else:
                self._waiting.popleft()
        if lines:
            self._writer.write(b"".join(lines))

    def _line(self, at: float, event: str, fields: dict[str, Any]) -> bytes:
        timestamp = datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level = _LEVELS.get(event, logging.INFO)
        text: str = self._logger.log(level, str(event), timestamp=timestamp, **fields)
        return self._prefixes.get(level, b"") + text.encode(errors="backslashreplace") + b"\n"

    def _arrange(self, _logger: Any, _method: str, line: Any) -> Any:
        first = {key: line[key] for key in ("timestamp", "level", "event")}
        arranged = first | {key: str(value) if isinstance(value, str) else value for key, value in line.items()}
        if arranged["event"] != DaemonEvent.LOG_DROPPED:
            wordings = {f"{key}_wording": wording(value) for key, value in line.items() if isinstance(value, Text)}
            self.recent.append(arranged | wordings)
        return arranged
