"""What the tests of `points` share: mostly a link in simulated time, with real codecs at both ends."""

import contextlib
from dataclasses import replace
from math import inf

from cbtc_ci_link.commissioning.points.far import Reading
from cbtc_ci_link.commissioning.points.plan import flat, nested, points_of
from cbtc_ci_link.commissioning.points.progress import Progress, Subject
from cbtc_ci_link.commissioning.points.results import FarEnd
from cbtc_ci_link.link.inspection import Inspector
from cbtc_ci_link.messages.codec import Codec
from cbtc_ci_link.rejection import Rejection
from tests.support.stations import pair, settings_of

CTCS2, CAMET = "ctcs2-cbtc", "camet-04011.5"


def ends(ours, theirs=None, profile=CTCS2):
    """X has `ours` in both directions, and Y has `theirs`."""
    x = pair(send=ours, receive=ours, profile=profile)[0]
    y = pair(send=theirs or ours, receive=theirs or ours, profile=profile)[1]
    return settings_of(x)[0], settings_of(y)[0]


def progress_of(station, record):
    return contextlib.closing(Progress(record, Subject(station.id, "1"), points_of(station.links[0])))


class FakeSeat:
    """`each_tick` lets a test act as time passes."""

    def __init__(self, station, each_tick=lambda seat: None):
        self.station, self.link, self.each_tick = station, station.links[0], each_tick
        self.now, self.since, self.sending, self.up = 0.0, inf, {}, True
        self.wire = []
        self.arrive({})

    def arrive(self, values):
        self._received = flat(Codec(self.link.receive).encode(nested(values)).state)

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
        self.since = min(self.since, self.now) if self.up else inf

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
        self._inspector = Inspector(station.links[0], station.id)
        view = flat(self._inspector.safe_side)
        self._safe = self._last = Reading(FarEnd("Y", "I", "main", "9.9"), view, -inf, 0, None, False)

    def read(self):
        if not self.seat.up:
            return self._safe._replace(diagnosis="nothing arrives")
        sent_at = self.seat.now - self.lag
        values = next((values for at, values in reversed(self.seat.wire) if at <= sent_at), {})
        content = self._inspector._decode(self._codec.encode({} if self.sends_safe_side else nested(values)).body)
        if isinstance(content, Rejection):
            self._last = self._last._replace(refusals=self._last.refusals + 1)
        else:
            self._last = self._last._replace(view=flat(content.state), sent_after=sent_at)
        return self._last


def exchanged(station, kind, one, other):
    """The same station, with two received devices in each other's places."""

    def block_of(block):
        devices = list(block.devices)
        if block.type.kind == kind:
            devices[one], devices[other] = devices[other], devices[one]
        return replace(block, devices=tuple(devices))

    link = station.links[0]
    receive = replace(link.receive, blocks=tuple(map(block_of, link.receive.blocks)))
    return replace(station, links=(replace(link, receive=receive),))


def arguments(daemon, record, *more, file=None):
    """Of `points`, for a real daemon."""
    given = ["points", file or daemon.file, "--run-dir", daemon.run_dir, "--record", record, "--lang", "en", *more]
    return [*map(str, given), "--out-of-service"]
