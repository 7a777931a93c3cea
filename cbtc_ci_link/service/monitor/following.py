"""Follows the daemons' streams of changes, and hands their reports to the history in the order of their clocks.

A stream begins with what its daemon still remembers. The numbers that the history has had are only recalled, so a
monitor that was away carries on where it stopped. A daemon of release 0.2.0 has no stream, and its status is sampled.
"""

import asyncio
import json
import os
import socket
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.status import Status
from cbtc_ci_link.service.history.records import EventKind, GapCause
from cbtc_ci_link.service.history.reports import (
    RECEIVE,
    SEND,
    Condition,
    Happening,
    Item,
    Marker,
    Marks,
    Report,
    Topic,
    ValueCause,
    Values,
    Why,
)
from cbtc_ci_link.service.history.station import StationAccount
from cbtc_ci_link.service.host.run_dir import changes_socket

_REPORT = TypeAdapter(Report)
_SILENT_PASSES = 6
"""After so many passes without a line, the other system's reports no longer wait for a daemon."""
_MAX_WAITING = 100
_MAX_LINE_BYTES = 64 << 20
_READ_BYTES = 16 << 10
_PAUSE_S = 0.02
_MAX_SAMPLE_GAP_S = 5.0


def parse_report(line: bytes | bytearray) -> Report:
    """Raises `ValueError`. Pydantic's own parser would refuse a name that is not valid Unicode."""
    return _REPORT.validate_python(json.loads(line))


@dataclass
class _Source:
    """Where one system's reports come from."""

    system: str
    run: str | None
    """None if they are sampled."""
    waiting: deque[Report] = field(default_factory=deque)
    clock: float = -inf
    """Of the last that has come."""
    silent_passes: int = 0
    was_given_up: bool = False
    has_ended: bool = False


class Follower:
    """Puts the reports of a station's systems into one order. It has no I/O and no clock."""

    def __init__(self, account: StationAccount, notes: Mapping[str, Any]) -> None:
        """`notes` are those that the stored history ends with."""
        self._account = account
        self._had: dict[str, list[Any]] = dict(notes.get("streams", {}))
        """The run and the number of each system's last report in the history."""
        self._lead: float | None = notes.get("lead")
        self._sources: list[_Source] = []

    @property
    def notes(self) -> dict[str, object]:
        """Where the next run of the monitor carries on."""
        return {"streams": dict(self._had), "lead": self._lead}

    @property
    def is_following(self) -> bool:
        return any(source.silent_passes < _SILENT_PASSES for source in self._sources)

    def is_draining(self, system: str) -> bool:
        """Whether reports of a stream that has ended still wait. Another that began now might tell them again."""
        return any(source.system == system and source.has_ended for source in self._sources)

    def begin(self, system: str, run: str | None) -> _Source:
        self._sources.append(_Source(system, run))
        return self._sources[-1]

    def receive(self, source: _Source, report: Report) -> None:
        source.silent_passes = 0
        run, number = self._had.get(source.system, (None, 0))
        is_tick = not report.items and not report.is_whole
        if source.run is not None and source.run == run and report.number <= number and not is_tick:
            self._account.recall(source.system, report)
            if report.number == number:
                self._account.carry_on(source.system, self._lead)
            return
        source.waiting.append(report)
        source.clock = report.clock
        self._hand_over()

    def end(self, source: _Source) -> None:
        source.has_ended = True
        self._hand_over()

    def note_pass(self) -> None:
        """Call twice a second. Passes are counted in place of time, since the monitor itself may have stood still."""
        for source in self._sources:
            source.silent_passes = 0 if source.waiting else source.silent_passes + 1
        self._hand_over()

    def _hand_over(self) -> None:
        while True:
            for source in [source for source in self._sources if source.has_ended and not source.waiting]:
                self._sources.remove(source)
                self._account.lose(source.system, GapCause.DAEMON_DOWN)
            ready = [source for source in self._sources if source.waiting]
            if not ready:
                return
            first = min(ready, key=lambda source: source.waiting[0].clock)
            behind = [each for each in self._sources if not each.waiting and each.clock < first.waiting[0].clock]
            if any(source.silent_passes < _SILENT_PASSES for source in behind):
                return
            for source in behind:
                source.was_given_up = True
                self._account.lose(source.system, GapCause.DAEMON_STALLED)
            self._take(first, first.waiting.popleft())

    def _take(self, source: _Source, report: Report) -> None:
        system = source.system
        if report.is_whole:
            run, _ = self._had.get(system, (None, 0))
            if source.run == run and not (source.run is None and self._account.knows(system)):
                self._account.lose(system, GapCause.MONITOR_AWAY)
        elif source.was_given_up and not any(isinstance(item, Marker) for item in report.items):
            report = Report(report.clock, report.time, [Marker(Happening.RESUMED), *report.items], report.number)
        source.was_given_up = False
        self._account.take(system, report)
        if report.is_whole and source.run is None:
            self._account.note(EventKind.SAMPLED, system)
        self._had[system] = [source.run, report.number]
        self._lead = self._account.lead


class StreamReader:
    """Reads one daemon's stream for as long as it lasts."""

    def __init__(self, follower: Follower, run_dir: Path, system: str, may_read: Callable[[], bool]) -> None:
        """Raises `OSError` if the stream cannot be opened. While `may_read` is false, the daemon keeps its lines."""
        self._follower = follower
        self._may_read = may_read
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.setblocking(False)
            self._socket.connect(os.fspath(changes_socket(run_dir, system)))
        except OSError:
            self._socket.close()
            raise
        self._source = follower.begin(system, run=None)
        self.is_unreadable = False
        """Whether it ended because it is not a stream that this release understands."""
        self.task = asyncio.create_task(self._read())

    async def _read(self) -> None:
        unread = bytearray()
        with self._socket:
            try:
                while data := await asyncio.get_running_loop().sock_recv(self._socket, _READ_BYTES):
                    self._source.silent_passes = 0
                    unread += data
                    if b"\n" in data:
                        *lines, unread = unread.split(b"\n")
                        for line in lines:
                            self._take(line)
                    elif len(unread) > _MAX_LINE_BYTES:
                        raise ValueError
                    await self._make_way()
            except OSError:
                pass
            except (ValueError, LookupError, TypeError):
                self.is_unreadable = True
        self._follower.end(self._source)

    def _take(self, line: bytearray) -> None:
        if self._source.run is None:
            self._source.run = str(json.loads(line)["run"])
        else:
            self._follower.receive(self._source, parse_report(line))

    async def _make_way(self) -> None:
        await asyncio.sleep(0)
        while len(self._source.waiting) > _MAX_WAITING or not self._may_read():
            self._source.silent_passes = 0
            await asyncio.sleep(_PAUSE_S)


class Sampler:
    """Makes reports from the status of a daemon that has no stream."""

    def __init__(self, follower: Follower, system: str) -> None:
        self._follower = follower
        self._source = follower.begin(system, run=None)
        self._items: dict[object, Item] = {}

    def take(self, clock: float, time: float, status: Status) -> None:
        if clock <= self._source.clock:
            return
        is_whole = clock - self._source.clock > _MAX_SAMPLE_GAP_S
        before = {} if is_whole else self._items
        self._items = dict(_items_of(status))
        items = [item for key, item in self._items.items() if item != before.get(key)]
        for key, item in before.items():
            if key not in self._items and isinstance(item, Condition):
                items.append(Condition(item.topic, None, item.neighbour, item.channel))
        self._follower.receive(self._source, Report(clock, time, items, is_whole=is_whole))

    def end(self) -> None:
        self._follower.end(self._source)


def _items_of(status: Status) -> Iterator[tuple[object, Item]]:
    """All that a status tells, each with a key that says what it is about."""
    conditions = [Condition(Topic.ROLE, status.role)]
    if status.twin:
        conditions.append(Condition(Topic.TWIN, status.twin.role or "down"))
        for channel in status.twin.channels:
            conditions.append(Condition(Topic.CHANNEL, channel.state, None, f"{channel.system}/{channel.network}"))
    for name, link in status.neighbours.items():
        conditions.append(Condition(Topic.LINK, link.state, name, detail=link.diagnosis_wording))
        conditions.append(Condition(Topic.FAR_MAIN, link.far_main, name))
        for channel in link.channels:
            conditions.append(Condition(Topic.CHANNEL, channel.state, name, f"{channel.system}/{channel.network}"))
        why = None if link.is_up else Why(ValueCause.LINK_SAFE, link.diagnosis_wording)
        overrides = link.overrides.get(RECEIVE, {})
        yield (name, RECEIVE), Values(name, RECEIVE, link.profile, link.receive, why, _marks(status, name), overrides)
        yield (name, SEND), Values(name, SEND, link.profile, link.send, _why_sent(status, name))
    for condition in conditions:
        yield (condition.topic, condition.neighbour, condition.channel), condition
    if status.is_main:
        yield Happening.SENDS_AS_MAIN, Marker(Happening.SENDS_AS_MAIN)


def _marks(status: Status, neighbour: str) -> Marks:
    """Of the illegal devices, the status of release 0.2.0 names only the first, in its alarm's sentence."""
    link = status.neighbours[neighbour]
    for alarm in status.alarms:
        if (alarm.alarm, alarm.neighbour) != (AlarmName.ILLEGAL_VALUE, neighbour) or not link.is_up:
            continue
        why = Why(ValueCause.ILLEGAL_VALUE, alarm.detail_wording)
        for kind, devices in link.receive.items():
            for name, values in () if isinstance(devices, str) else devices.items():
                if alarm.detail.startswith(f"{kind}.{name} "):
                    return {kind: {name: dict.fromkeys(values, why)}}
    return {}


def _why_sent(status: Status, neighbour: str) -> Why | None:
    for alarm in status.alarms:
        if alarm.alarm == AlarmName.PROVIDER_LOST and alarm.neighbour in (None, neighbour):
            return Why(ValueCause.RELOAD if alarm.neighbour else ValueCause.PROVIDER_LOST, alarm.detail_wording)
    return None if status.has_snapshot else Why(ValueCause.PROVIDER_LOST)
