"""The daemon's log.

`EventLogger` decides which of the core's outputs are worth a line. `Log` makes the lines between the loop's other work,
a few at a time, and a thread writes them. So neither a burst of events nor a full output can delay a cycle.
"""

import asyncio
import contextlib
import logging
import os
import socket
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import structlog

from cbtc_ci_link.kernel.link.link import Link
from cbtc_ci_link.kernel.link.system import System
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.service.daemon.core import Outputs
from cbtc_ci_link.service.health.diagnosis import UNVERIFIED
from cbtc_ci_link.service.health.notices import DaemonEvent, EventName, changes
from cbtc_ci_link.service.host.log_writer import LogWriter
from cbtc_ci_link.text.language import Text, wording

Entry = tuple[str, dict[str, Any]]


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
_DELAY_S = 0.003
"""The provider has just been told of the same event, and may need this processor to read it."""
_MAX_RENDERING_S = 0.0003
_MAX_WAITING = 20_000
_RECENT_LINES = 100
REPEATS_COUNTED_S = 5.0
"""After a `write_limited` line, such as a rejection, more of its kind are only counted for this many seconds."""


def _is_journal(descriptor: int) -> bool:
    found = os.fstat(descriptor)
    if os.environ.get("JOURNAL_STREAM") == f"{found.st_dev}:{found.st_ino}":
        return True
    # systemd before 231 does not set that variable.
    with contextlib.suppress(OSError), socket.fromfd(descriptor, socket.AF_UNIX, socket.SOCK_STREAM) as stream:
        return bool(stream.getpeername() == "/run/systemd/journal/stdout")
    return False


class Log:
    """Structured lines on a descriptor: JSON, or readable text on a terminal."""

    def __init__(self, descriptor: int, **context: str) -> None:
        self.recent: deque[dict[str, Any]] = deque(maxlen=_RECENT_LINES)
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

    def write(self, event: str, **fields: Any) -> None:
        self.write_all([(event, fields)], _MAX_WAITING)

    def write_all(self, entries: Iterable[Entry], max_waiting: int = _MAX_WAITING // 5) -> None:
        """Log entries that are not read until there is time. They may hold much memory, so they are dropped first."""
        if len(self._waiting) >= max_waiting:
            self._writer.drop(sum(1 for _ in entries))
            return
        self._waiting.append((time.time(), iter(entries)))
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_later(_DELAY_S, self._work)

    def close(self, timeout: float) -> None:
        self._render(time.monotonic() + timeout)
        self._writer.drain(timeout)

    def _work(self) -> None:
        self._render(time.monotonic() + _MAX_RENDERING_S)
        self._scheduled = bool(self._waiting)
        if self._scheduled:
            self._loop.call_soon(self._work)

    def _render(self, until: float) -> None:
        lines = []
        while self._waiting and time.monotonic() < until:
            at, entries = self._waiting[0]
            entry = next(entries, None)
            if entry:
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


_Key = tuple[str, object, object]


@dataclass(slots=True)
class _Repeats:
    """The events of one kind that were held back, and the last one's fields."""

    until: float
    fields: dict[str, Any]
    count: int = 0


class EventLogger:
    """Writes the core's outputs to the log: events, changes of devices, and counts in place of floods."""

    def __init__(self, log: Log, system: System) -> None:
        self._log = log
        self._links: dict[str, Link] = {}
        self._received: dict[str, State] = {}
        self._sent: dict[str, State] = {}
        self._repeats: dict[_Key, _Repeats] = {}
        self.follow(system)

    def follow(self, system: System) -> None:
        """A link that is new, or made anew by a reload, starts from its own safe side."""
        for link in system.links:
            name = link.settings.name
            if self._links.get(name) is not link:
                self._received[name] = link.reception.update(0).receive
                self._sent[name] = link.sent.state
        self._links = {link.settings.name: link for link in system.links}

    def record(self, now: float, out: Outputs) -> None:
        """Log what has come out of the core."""
        for name, fields in out.events:
            if name is EventName.REJECTED:
                self.write_limited(now, name, fields)
                continue
            if name is EventName.ALIGNED:  # That ends the rejections before it, so their count need not wait.
                for reason in UNVERIFIED:
                    self._write_count((EventName.REJECTED, fields["neighbour"], reason))
            self._log.write(name, **fields)
        for update in out.updates:
            if update.receive is not self._received[update.neighbour]:
                self._changed(self._received, update.neighbour, "received", update.receive)
        for neighbour, state in out.sent:
            self._changed(self._sent, neighbour, "sent", state)

    def write_limited(self, now: float, event: str, fields: dict[str, Any]) -> None:
        """Log the first event of its kind, and only count those that follow it closely."""
        key = (event, fields.get("neighbour"), fields.get("reason"))
        repeats = self._repeats.get(key)
        if repeats:
            repeats.fields = fields
            repeats.count += 1
        else:
            self._repeats[key] = _Repeats(now + REPEATS_COUNTED_S, fields)
            self._log.write(event, **fields, count=1)

    def write_counts(self, now: float) -> None:
        """Log the count of what was held back, with the last example."""
        for key, repeats in list(self._repeats.items()):
            if now >= repeats.until:
                repeats.until = now + REPEATS_COUNTED_S
                if not self._write_count(key):
                    del self._repeats[key]

    def _write_count(self, key: _Key) -> bool:
        repeats = self._repeats.get(key)
        if repeats is None or not repeats.count:
            return False
        self._log.write(key[0], **repeats.fields, count=repeats.count)
        repeats.count = 0
        return True

    def _changed(self, states: dict[str, State], neighbour: str, direction: str, new: State) -> None:
        old, states[neighbour] = states[neighbour], new
        self._log.write_all(_device_lines(neighbour, direction, old, new))


def _device_lines(neighbour: str, direction: str, old: State, new: State) -> Iterator[Entry]:
    for change in changes(old, new):
        yield DaemonEvent.DEVICE_CHANGED, {"neighbour": neighbour, "direction": direction, **change._asdict()}
