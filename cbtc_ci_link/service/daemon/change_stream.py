"""The numbered stream of changes, and its socket.

Whoever connects is sent lines of JSON: the name of this run, the whole state as of the oldest report that is still
remembered, every report since, and then each new one. Nothing is ever read. So a monitor that was away finds what it
has missed, and passes over the numbers that it has had.

Reports are made between the loop's other work, a little at a time, and no client is waited for. One that falls behind
what is remembered is sent a whole state again.
"""

import asyncio
import contextlib
import json
import os
import socket
import time
import zlib
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf

from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.daemon.change_watcher import Deferred
from cbtc_ci_link.service.history.reports import (
    AlarmChange,
    Condition,
    Happening,
    Item,
    Marker,
    Report,
    Topic,
    Values,
    as_json,
    has_same_layout,
    patch_between,
)
from cbtc_ci_link.service.host.clocks import boottime

REMEMBERED_BYTES = 2 << 20
"""Of compressed reports."""
_WHOLE_STATES = 8
"""Reports are forgotten up to the next whole state, of which about so many are kept."""
_CHUNK_BYTES = 16 << 10
_TICK_S = 0.4
_DELAY_S = 0.02
"""The provider and the log have just been given the same news, and come first."""
_MAX_WORKING_S = 0.0002
_LONGEST_STEP_S = 0.002
"""A full packet in which everything changes is one step. None is begun so soon before the kernel is due."""
_MAX_WAITING = 1000
"""With more moments than this waiting, the work is no longer put off. So none is ever dropped."""
_MAX_CLIENTS = 8
_FAREWELL_S = 0.2
_MAX_READING_S = 0.001

_encode = json.JSONEncoder(default=as_json, separators=(",", ":")).encode


@dataclass(slots=True)
class _Chunk:
    """Where the compressed lines of some reports are."""

    first_number: int
    start: int
    """Among all the bytes that have ever been put into the ring."""
    size: int
    whole: Report | None
    """The state before them."""


class ChangeStream:
    """Numbers the reports, and remembers the last of them. It has no I/O and no clock."""

    def __init__(self) -> None:
        self.run = os.urandom(8).hex()
        self.number = 0
        """Of the last report."""
        self.tick: bytes | None = None
        """The line that says until when nothing has happened since then."""
        self._values: dict[tuple[str, str], Values] = {}
        self._conditions: dict[tuple[str, str | None, str | None], Condition] = {}
        self._alarms: dict[tuple[str | None, ...], tuple[AlarmChange, float]] = {}
        self._sends_as_main = False
        self._chunks: deque[_Chunk] = deque()
        self._ring = bytearray(b"\xff") * REMEMBERED_BYTES
        """Filled at once, so that the daemon's memory does not grow with the hours."""
        self._written = 0
        self._size_since_whole = 0
        self._lines: list[bytes] = []
        """Those that are in no chunk yet."""
        self._lines_size = 0
        self._whole: Report | None = None
        """The state before `_lines`, if it is to be kept."""
        self._last: Report | None = None

    @property
    def oldest_whole(self) -> Report | None:
        """None until something has been added."""
        return self._chunks[0].whole if self._chunks else self._whole

    def add(self, clock: float, wall: float, deferred: list[Deferred]) -> Iterator[None]:
        """Make the report of one moment. It yields wherever other work may come between."""
        if deferred and self._lines_size >= _CHUNK_BYTES:
            yield from self._close_chunk()
        parts = []
        for each in deferred:
            item = self._news_in(each() if callable(each) else each, clock)
            yield
            if item and self._last:
                parts.append(_encode(item))
                yield
        is_first = self._last is None
        self._last = Report(clock, wall, number=self.number + bool(parts))
        if is_first:
            self._whole = self._whole_state()
        elif parts:
            self._lines.append(f"{_head(self._last)}{','.join(parts)}]}}\n".encode())
            self._lines_size += len(self._lines[-1])
            self.number += 1
            self.tick = None
        else:
            self.tick = f"{_head(self._last)}]}}\n".encode()

    def lines_after(self, number: int) -> list[bytes] | None:
        """Some of the reports that follow a number. None if they have been forgotten."""
        in_chunks = self.number - len(self._lines)
        if number >= in_chunks:
            return self._lines[number - in_chunks :]
        index = bisect_right(self._chunks, number + 1, key=lambda chunk: chunk.first_number) - 1
        if index < 0:
            return None
        chunk = self._chunks[index]
        start = chunk.start % len(self._ring)
        data = self._ring[start : start + chunk.size]
        data += self._ring[: chunk.size - len(data)]
        return zlib.decompress(data).splitlines(keepends=True)[number + 1 - chunk.first_number :]

    def _news_in(self, item: Item, clock: float) -> Item | None:
        """Remember an item, and return as little of it as must be told."""
        match item:
            case Values():
                return self._news_in_values(item)
            case Condition():
                self._remember_condition(item)
            case AlarmChange(stands=True):
                self._alarms[item.alarm, item.neighbour, item.channel, item.setting] = item, clock
            case AlarmChange():
                self._alarms.pop((item.alarm, item.neighbour, item.channel, item.setting), None)
            case Marker(what=Happening.SENDS_AS_MAIN):
                self._sends_as_main = True
        return item

    def _news_in_values(self, new: Values) -> Item | None:
        old = self._values.get((new.neighbour, new.direction))
        self._values[new.neighbour, new.direction] = new
        if old is None or old.overrides != new.overrides or not has_same_layout(old, new):
            return new
        return patch_between(old, new)

    def _remember_condition(self, item: Condition) -> None:
        key = item.topic, item.neighbour, item.channel
        if item.state is None:
            self._conditions.pop(key, None)
        else:
            self._conditions[key] = item
        if item.topic == Topic.ROLE and item.state != Role.MAIN:
            self._sends_as_main = False
        if item.topic == Topic.LINK and item.state is None:
            self._values = {key: values for key, values in self._values.items() if key[0] != item.neighbour}

    def _whole_state(self) -> Report:
        assert self._last is not None
        items: list[Item] = [*self._conditions.values(), *self._values.values()]
        items += [replace(alarm, for_s=self._last.clock - raised_at) for alarm, raised_at in self._alarms.values()]
        if self._sends_as_main:
            items.append(Marker(Happening.SENDS_AS_MAIN))
        return replace(self._last, items=items, is_whole=True)

    def _close_chunk(self) -> Iterator[None]:
        text = b"".join(self._lines)
        compressor = zlib.compressobj(1, memLevel=6)
        parts = []
        for start in range(0, len(text), _CHUNK_BYTES):
            parts.append(compressor.compress(text[start : start + _CHUNK_BYTES]))
            yield
        data = b"".join([*parts, compressor.flush()])
        self._chunks.append(_Chunk(self.number - len(self._lines) + 1, self._written, len(data), self._whole))
        self._lines, self._lines_size, self._whole = [], 0, None
        self._put_into_ring(data)
        overwritten = self._written - len(self._ring)
        while self._chunks and (self._chunks[0].start < overwritten or self._chunks[0].whole is None):
            self._chunks.popleft()
        self._size_since_whole += len(data)
        if self._size_since_whole >= len(self._ring) // _WHOLE_STATES or not self._chunks:
            self._whole, self._size_since_whole = self._whole_state(), 0

    def _put_into_ring(self, data: bytes) -> None:
        while data:
            start = self._written % len(self._ring)
            part, data = data[: len(self._ring) - start], data[len(self._ring) - start :]
            self._ring[start : start + len(part)] = part
            self._written += len(part)

    def text(self) -> Iterator[bytes]:
        """All that one client is sent, in small pieces. An empty piece says that there is nothing more for now."""
        yield json.dumps({"run": self.run}).encode() + b"\n"
        number, tick = -1, None
        while True:
            lines = self.lines_after(number) if number >= 0 else None
            whole = self.oldest_whole
            if lines:
                number += len(lines)
                yield b"".join(lines)
            elif lines is None and whole:
                number = whole.number
                yield _head(whole).encode()
                for index, item in enumerate(whole.items):
                    yield f"{',' if index else ''}{_encode(item)}".encode()
                yield b"]}\n"
            elif self.tick and self.tick is not tick:
                tick = self.tick
                yield tick
            else:
                yield b""


def _head(report: Report) -> str:
    """The start of a report's line, up to its first item."""
    whole = '"is_whole":true,' if report.is_whole else ""
    return f'{{"number":{report.number},"clock":{report.clock:.6f},"time":{report.time:.6f},{whole}"items":['


class _Client:
    """One connection to the stream's socket."""

    def __init__(self, connection: socket.socket, text: Iterator[bytes]) -> None:
        self.is_open = True
        self._connection = connection
        self._text = text
        self._unsent = memoryview(b"")
        self._loop = asyncio.get_running_loop()
        self._is_waiting = False

    def wake(self) -> None:
        if not self._is_waiting:
            self._send_some()

    def finish(self, until: float) -> None:
        """Send what the socket takes at once, and close it."""
        with contextlib.suppress(OSError):
            while time.monotonic() < until and self._send_piece():
                pass
        self.close()

    def close(self) -> None:
        if self.is_open:
            self._wait(False)
            self._connection.close()
            self.is_open = False

    def _send_some(self) -> None:
        try:
            has_more = self._send_piece()
        except BlockingIOError:
            has_more = True
        except OSError:
            self.close()
            return
        self._wait(has_more)

    def _send_piece(self) -> bool:
        """Returns whether there is more to send."""
        self._unsent = self._unsent or memoryview(next(self._text))
        if self._unsent:
            self._unsent = self._unsent[self._connection.send(self._unsent) :]
            self._unsent = self._unsent or memoryview(next(self._text))
        return bool(self._unsent)

    def _wait(self, for_room: bool) -> None:
        if for_room and not self._is_waiting:
            self._loop.add_writer(self._connection.fileno(), self._send_some)
        elif self._is_waiting and not for_room:
            self._loop.remove_writer(self._connection.fileno())
        self._is_waiting = for_room


class StreamServer:
    """Does the stream's work when the loop has time, and serves its clients."""

    def __init__(self, deadline: Callable[[], float]) -> None:
        """`deadline` tells when the kernel next has work, such as a cycle."""
        self._deadline = deadline
        self._stream = ChangeStream()
        self._loop = asyncio.get_running_loop()
        self._clients: list[_Client] = []
        self._waiting: deque[Iterator[None]] = deque()
        self._told_at = -inf
        self._lead = time.time() - boottime()

    def accept(self, connection: socket.socket, _not_before: float) -> None:
        self._clients = [client for client in self._clients if client.is_open]
        if len(self._clients) >= _MAX_CLIENTS:  # Clients that never read must not lock out one that does.
            self._clients.pop(0).close()
        self._clients.append(_Client(connection, self._stream.text()))
        self._clients[-1].wake()

    def tell(self, now: float, items: list[Deferred]) -> None:
        """Take one moment of the `ChangeWatcher`."""
        is_tick_due = self._clients and now - self._told_at >= _TICK_S
        if not items and not is_tick_due:
            return
        self._told_at = now
        self._waiting.append(self._stream.add(now, now + self._read_lead(), items))
        if len(self._waiting) > 1:
            return
        if items:
            self._loop.call_later(_DELAY_S, self._work)
        else:  # A tick is less work than waking up for it.
            self._work()

    def close(self) -> None:
        """Tell the clients the rest, as far as that needs no waiting."""
        until = time.monotonic() + _FAREWELL_S
        self._make_reports(until)
        for client in self._clients:
            if client.is_open:
                client.finish(until)

    def _read_lead(self) -> float:
        """How far the host's time is ahead of `boottime`. A reading that was interrupted would look like a step."""
        before, wall, after = boottime(), time.time(), boottime()
        if after - before < _MAX_READING_S:
            self._lead = wall - after
        return self._lead

    def _work(self) -> None:
        if self._deadline() - boottime() < _LONGEST_STEP_S and len(self._waiting) <= _MAX_WAITING:
            self._loop.call_later(2 * _LONGEST_STEP_S, self._work)
            return
        self._make_reports(time.monotonic() + _MAX_WORKING_S)
        self._clients = [client for client in self._clients if client.is_open]
        for client in self._clients:
            client.wake()
        if self._waiting:
            self._loop.call_soon(self._work)

    def _make_reports(self, until: float) -> None:
        while self._waiting and (time.monotonic() < until or len(self._waiting) > _MAX_WAITING):
            if next(self._waiting[0], self) is self:
                self._waiting.popleft()
