"""What the tests of `points` share: mostly a link in simulated time, with real codecs at both ends."""

import contextlib
import os
from dataclasses import replace
from math import inf

from cbtc_ci_link.kernel.link.reception import PacketChecker
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.tools.points import Stopped
from cbtc_ci_link.tools.points.dialogue import Dialogue
from cbtc_ci_link.tools.points.far import Reading
from cbtc_ci_link.tools.points.keyboard import Keyboard
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Place, flat, nested, on_the_wire
from cbtc_ci_link.tools.points.progress import Progress, subject_of
from cbtc_ci_link.tools.points.record import Record
from cbtc_ci_link.tools.points.results import FarEnd, Run
from tests.support.stations import pair, settings_of

CTCS2, CAMET = "ctcs2-cbtc", "camet-04011.5"
TWO = {"misc": ["A", "B"]}
A, B = Place("misc", "A", "value"), Place("misc", "B", "value")


def ends(ours, theirs=None, profile=CTCS2):
    """X has `ours` in both directions, and Y has `theirs`."""
    x = pair(send=ours, receive=ours, profile=profile)[0]
    y = pair(send=theirs or ours, receive=theirs or ours, profile=profile)[1]
    return settings_of(x)[0], settings_of(y)[0]


def progress_of(station, record, far=None):
    link = station.links[0]
    return contextlib.closing(Progress(record, subject_of([station], link.name), link, Run("I", "1.2.3", far=far)))


class FakeSeat:
    """`each_tick` lets a test act as time passes."""

    def __init__(self, station, each_tick=lambda seat: None):
        self.station, self.link, self.each_tick = station, station.links[0], each_tick
        self.now, self.since, self.sending, self.up = 0.0, inf, {}, True
        self.wire = []
        self.arrive({})
        self.attend()

    def arrive(self, values):
        coded = {place: value for place, value in values.items() if value != SUBSTITUTED}
        self._received = flat(Codec(self.link.receive).encode(nested(coded)).state)
        self._received |= dict.fromkeys(values.keys() - coded, SUBSTITUTED)

    def attend(self):
        self.is_idle, self._attended_at = False, self.now

    @property
    def received(self):
        return self._received if self.up else None

    @property
    def heard(self):
        return self.now >= self.since + 0.5

    def send(self, values):
        self.sending, self.since = values, inf
        self.wire.append((self.now, values))

    def tick(self):
        self.now += 0.125
        assert self.now < 1000
        self.each_tick(self)
        self.is_idle = self.now - self._attended_at >= 60
        self.since = min(self.since, self.now) if self.up and not self.is_idle else inf

    def during(self, work):
        self.tick()
        return work()

    def why_unheard(self):
        return "the link is down"

    def close(self):
        self.send({})


class FakeFar:
    """Shows what was sent `lag` seconds ago, and says so."""

    def __init__(self, seat, station, lag=0.25):
        self.seat, self.lag, self.sends_safe_side = seat, lag, False
        self._codec = Codec(seat.link.send)
        self.load(station)

    def load(self, station):
        self._checker = PacketChecker(station.links[0], station.id)
        view = flat(self._checker.safe_side.state)
        self._safe = self._last = Reading(FarEnd("Y", "I", "main", "9.9", True), view, -inf, 0, None, False)

    def read(self):
        if not self.seat.up:
            return self._safe._replace(diagnosis="nothing arrives")
        sent_at = self.seat.now - self.lag
        values = next((values for at, values in reversed(self.seat.wire) if at <= sent_at), {})
        content = self._checker._decode(self._codec.encode({} if self.sends_safe_side else nested(values)).body)
        if isinstance(content, Rejection):
            self._last = self._last._replace(refusals=self._last.refusals + 1)
        else:
            self._last = self._last._replace(view=on_the_wire(content.state, content.substituted), sent_after=sent_at)
        return self._last


class Sitting:
    """`script` says what happens at each second: text is typed, values arrive, and the link goes up or down."""

    def __init__(self, record, script, devices=TWO, terminal=False, each_tick=None, station=None):
        self.station, self.stopped, self.told = station or ends(devices)[0], None, []
        self._each_tick = each_tick
        reading, self._typing = os.openpty()[::-1] if terminal else os.pipe()
        self._script = dict(enumerate(script, 1))
        self.seat = FakeSeat(self.station, self._act)
        with progress_of(self.station, record) as self.progress:
            try:
                Dialogue(self.seat, self.progress, Keyboard(reading), self.told.append).run()
            except Stopped as error:
                self.stopped = str(error)
        os.close(reading)
        os.close(self._typing)

    def _act(self, seat):
        if self._each_tick:
            self._each_tick(seat)
        match self._script.get(seat.now):
            case str(text):
                os.write(self._typing, f"{text}\n".encode())
            case bytes(data):
                os.write(self._typing, data)
            case bool(up):
                seat.up = up
            case dict(values):
                seat.arrive(values)
            case list([first, then]):
                seat.arrive(first)
                self._script[seat.now + 0.25] = then

    def results(self, direction):
        """A letter for each point: agreed, differed, skipped, untested."""
        return "".join(self.progress.result(p)[0] for p in self.progress.points if p.direction == direction)

    def outcome(self, direction, index):
        return self.progress.outcomes[[p for p in self.progress.points if p.direction == direction][index]]

    def record(self, cut_off=False):
        return Record(self.station, self.station.links[0], self.progress, cut_off)


def exchanged(station, kind, one, other):
    """The same station, with two received devices in each other's places."""

    def block_of(block):
        devices = list(block.devices)
        if block.type.kind == kind:
            devices[one], devices[other] = devices[other], devices[one]
        return replace(block, devices=tuple(devices))

    link = station.links[0]
    receive = replace(link.receive, blocks=tuple(map(block_of, link.receive.messages)))
    return replace(station, links=(replace(link, receive=receive),))


def arguments(daemon, record, *more, file=None):
    """Of `points`, for a real daemon."""
    given = ["points", file or daemon.file, "--run-dir", daemon.run_dir, "--record", record, "--lang", "en", *more]
    return [*map(str, given), "--out-of-service"]
