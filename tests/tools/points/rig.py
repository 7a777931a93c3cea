"""What the tests of `points` share: mostly a link in simulated time, with real codecs at both ends."""

import contextlib
import json
import os
from dataclasses import replace
from math import inf

import openpyxl

from cbtc_ci_link.kernel.link.reception import PacketChecker
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.tools.points import PointTestError
from cbtc_ci_link.tools.points.dialogue import Dialogue
from cbtc_ci_link.tools.points.far import FarReading
from cbtc_ci_link.tools.points.keyboard import Keyboard
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Place, flatten, nested, on_the_wire
from cbtc_ci_link.tools.points.progress import Progress, identity_of
from cbtc_ci_link.tools.points.record import Record
from cbtc_ci_link.tools.points.results import FarEnd, PointTestRun
from cbtc_ci_link.tools.points.scope import Scope
from tests.support.stations import pair, settings_of

CTCS2, CAMET = "ctcs2-cbtc", "camet-04011.5"
WHOLE = Scope()
TWO = {"misc": ["A", "B"]}
A, B = Place("misc", "A", "value"), Place("misc", "B", "value")


def ends(ours, theirs=None, profile=CTCS2):
    """X has `ours` in both directions, and Y has `theirs`."""
    x = pair(send=ours, receive=ours, profile=profile)[0]
    y = pair(send=theirs or ours, receive=theirs or ours, profile=profile)[1]
    return settings_of(x)[0], settings_of(y)[0]


def progress_of(station, record, far=None, scope=WHOLE):
    link = station.links[0]
    run = PointTestRun("I", "1.2.3", far=far, scope=scope.name, only=scope.only)
    return contextlib.closing(Progress(record, identity_of([station], link.name), link, run))


class FakeConnection:
    """A `ProviderConnection` in simulated time. `each_poll` lets a test act as time passes."""

    def __init__(self, station, each_poll=lambda connection: None):
        self.station = station
        self.link = station.links[0]
        self.each_poll = each_poll
        self.now = 0.0
        self.since = inf
        self.sending = {}
        self.up = True
        self.wire = []
        self.arrive({})
        self.keep_alive()

    def arrive(self, values):
        coded = {place: value for place, value in values.items() if value != SUBSTITUTED}
        self._received = flatten(Codec(self.link.receive).encode(nested(coded)).state)
        self._received |= dict.fromkeys(values.keys() - coded, SUBSTITUTED)

    def keep_alive(self):
        self.is_idle = False
        self._kept_alive_at = self.now

    @property
    def received(self):
        return self._received if self.up else None

    @property
    def heard(self):
        return self.now >= self.since + 0.5

    def send(self, values):
        self.sending = values
        self.since = inf
        self.wire.append((self.now, values))

    def poll(self):
        self.now += 0.125
        assert self.now < 1000
        self.each_poll(self)
        self.is_idle = self.now - self._kept_alive_at >= 60
        self.since = min(self.since, self.now) if self.up and not self.is_idle else inf

    def poll_during(self, work):
        self.poll()
        return work()

    def why_unheard(self):
        return "the link is down"

    def close(self):
        self.send({})


class FakeFar:
    """Shows what was sent `lag` seconds ago, and says so."""

    def __init__(self, connection, station, lag=0.25):
        self.connection = connection
        self.lag = lag
        self.sends_safe_side = False
        self._codec = Codec(connection.link.send)
        self.load(station)

    def load(self, station):
        self._checker = PacketChecker(station.links[0], station.id)
        view = flatten(self._checker.safe_side.state)
        self._safe = self._last = FarReading(FarEnd("Y", "I", "main", "9.9", True), view, -inf, 0, None, False)

    def read(self):
        if not self.connection.up:
            return self._safe._replace(diagnosis="nothing arrives")
        sent_at = self.connection.now - self.lag
        values = next((values for at, values in reversed(self.connection.wire) if at <= sent_at), {})
        content = self._checker._decode(self._codec.encode({} if self.sends_safe_side else nested(values)).body)
        if isinstance(content, Rejection):
            self._last = self._last._replace(rejections=self._last.rejections + 1)
        else:
            self._last = self._last._replace(view=on_the_wire(content.state, content.substituted), sent_after=sent_at)
        return self._last


class ScriptedRun:
    """`script` says what happens at each second: text is typed, values arrive, and the link goes up or down.

    Values take two seconds, since the test waits for the rest of an action before it asks again.
    """

    def __init__(self, record, script, devices=TWO, terminal=False, each_poll=None, station=None, scope=WHOLE):
        self.station = station or ends(devices)[0]
        self.stopped = None
        self.told = []
        self._each_poll = each_poll
        reading, self._typing = os.openpty()[::-1] if terminal else os.pipe()
        self._script = {}
        second = 1
        for step in script:
            self._script[second] = step
            second += 2 if isinstance(step, dict | list) else 1
        self.connection = FakeConnection(self.station, self._act)
        with progress_of(self.station, record, scope=scope) as self.progress:
            try:
                Dialogue(self.connection, self.progress, Keyboard(reading), self.told.append).run()
            except PointTestError as error:
                self.stopped = str(error)
        os.close(reading)
        os.close(self._typing)

    def _act(self, connection):
        if self._each_poll:
            self._each_poll(connection)
        match self._script.get(connection.now):
            case str(text):
                os.write(self._typing, f"{text}\n".encode())
            case bytes(data):
                os.write(self._typing, data)
            case bool(up):
                connection.up = up
            case dict(values):
                connection.arrive(values)
            case list([first, then]):
                connection.arrive(first)
                self._script[connection.now + 0.25] = then

    def results(self, direction):
        """A letter for each point: agreed, differed, skipped, untested."""
        return "".join(self.progress.result(p)[0] for p in self.progress.points if p.direction == direction)

    def outcome(self, direction, index):
        return self.progress.outcomes[[p for p in self.progress.points if p.direction == direction][index]]

    def record(self, cut_off=False):
        return Record(self.station, self.station.links[0], self.progress, cut_off)


def written(record, path):
    """The record's text in each of its forms."""
    for suffix in (".json", ".html", ".xlsx"):
        record.write(path.with_suffix(suffix))
    cells = [list(sheet.values) for sheet in openpyxl.load_workbook(path.with_suffix(".xlsx"))]
    return json.loads(path.read_text()), path.with_suffix(".html").read_text(), str(cells)


def exchanged(station, kind, one, other):
    """The same station, with two received devices in each other's places."""

    def reordered(message):
        devices = list(message.devices)
        if message.type.kind == kind:
            devices[one], devices[other] = devices[other], devices[one]
        return replace(message, devices=tuple(devices))

    link = station.links[0]
    receive = replace(link.receive, messages=tuple(reordered(message) for message in link.receive.messages))
    return replace(station, links=(replace(link, receive=receive),))


def status_json(station, valid_for_ms=2000, **changes):
    """A status with no more keys than every release sends. It calls the station's one neighbour `name`."""
    counts = {"received": 0, "sent": 0, "dropped": 0, "send_error": None}
    channels = [
        {"system": "I", "network": "A", "state": "up", "role": "main", "local": str(c.local), "remote": str(c.remote)}
        for c in station.links[0].channels
    ]
    link = {
        "state": "up",
        "diagnosis": None,
        "profile": CTCS2,
        "timeout_ms": 3000,
        "far_main": "I",
        "delay_ms": 0,
        "accepted": 0,
        "rejected": {},
        "sse_sent": 0,
        "ssr_sent": 0,
        "channels": [channel | counts for channel in channels],
        "valid_for_ms": valid_for_ms,
        "send": {},
        "receive": {},
    }
    status = {
        "station": "any",
        "system": "I",
        "role": "main",
        "period_ms": 250,
        "uptime_s": 1.0,
        "cycles": 0,
        "missed_cycles": 0,
        "provider": "lost",
        "rejected": {},
        "alarms": [],
        "twin": None,
        "cycle": 0,
        "cycle_began": 0.0,
        "neighbours": {"name": link},
        "version": "9",
        "log_lines_dropped": 0,
        "recorder": None,
        "events": [],
    }
    return status | changes


def arguments(daemon, record, *more, file=None):
    """Of `points`, for a real daemon."""
    given = ["points", file or daemon.file, "--run-dir", daemon.run_dir, "--record", record, "--lang", "en", *more]
    return [*map(str, given), "--out-of-service"]
