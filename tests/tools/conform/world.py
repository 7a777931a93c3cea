"""The tester and a neighbour, joined in simulated time."""

import heapq
import random
from itertools import count

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from cbtc_ci_link.tools.conform import tester
from cbtc_ci_link.tools.conform.cases import CASES, chosen
from tests.support.stations import pair, settings_of

CTCS2, CAMET = "ctcs2-cbtc", "camet-04011.5"
_SIGNALS = [{"name": "S1", "overlap_sections": ["G1"]}, {"name": "S2", "unused": ["lamp"]}]
DEVICES = {
    CTCS2: {"sections": ["G1"], "signals": _SIGNALS, "vendor_data": {"max_bytes": 4}, "obstacles": ["O1"]},
    CAMET: {
        "logical_sections": ["G1"],
        "signals": _SIGNALS,
        "emergency_stops": ["E1"],
        "vendor_data": {"max_bytes": 4},
    },
}
"""Something for every case to look at: padding, reserved bits, an unused field and each rule."""


def files(profile=CTCS2, systems=(1, 1), **more):
    """The tester's station file and the neighbour's."""
    devices = DEVICES[profile]
    return pair(systems, **{"profile": profile, "send": devices, "receive": devices, "timeout_ms": 3000} | more)


class Daemon:
    """One system of our own daemon, with an interlocking that keeps its role."""

    def __init__(self, settings, role, state):
        self.core = Core(settings, lambda: 777_000 + 1000 * len(role))
        self.locals = {route.local for route in (*settings.links[0].channels, *settings.twin)}
        self._snapshot = SnapshotEncoder(settings).encode(role, {"X": state})
        self.read = []
        self.core.begin(0.09)

    @property
    def deadline(self):
        return self.core.deadline

    def advance(self, now):
        self.core.provide(now, self._snapshot)
        self.core.advance(now)

    def receive(self, now, local, source, data):
        self.core.receive(now, local, source, data)

    def take(self):
        out = self.core.out
        sent = [(route, data) for routes, data in out.datagrams for route in routes]
        self.read += [update.receive for update in out.updates]
        out.clear()
        return sent


def daemons(data, state=None):
    return [Daemon(each, role, state or {}) for each, role in zip(settings_of(data), ("main", "standby"), strict=False)]


class _Tester(tester.Tester):
    def take(self):
        sent, self.out[:] = self.out[:], ()
        self.sent += sent
        return sent


def run(data, neighbours, only=None, delay=lambda: 0.002, each_step=None):
    """Returns the tester when it is done. `only` has the names of cases."""
    systems, draws = settings_of(data), random.Random(12)
    cases = chosen([PROFILES[data["neighbours"]["Y"]["profile"]]])
    assert only is None or set(only) <= {case.name for case in CASES}
    ours = _Tester(systems, [c for c in cases if only is None or c.name in only], 0.0, lambda: draws.randint(1, 2**30))
    ours.sent, ours.locals = [], {route.local for system in systems for route in system.links[0].channels}
    nodes, flying, order = [ours, *neighbours], [], count()
    owners = {local: node for node in nodes for local in node.locals}
    now = 0.0
    while not ours.done:
        deadline, _, node = min((node.deadline, at, node) for at, node in enumerate(nodes))
        if flying and flying[0][0] < deadline:
            now, _, route, datagram = heapq.heappop(flying)
            node = owners[route.remote]
            node.receive(now, route.remote, tuple(route.local), datagram)
        else:
            node.advance(now := max(now, deadline))
        for route, datagram in node.take():
            if route.remote in owners:
                heapq.heappush(flying, (now + delay(), next(order), route, datagram))
        if each_step:
            each_step(now, ours)
        assert now < 1800
    ours.seconds = now
    return ours


def verdicts(ours):
    return {result.case.name: result.verdict for result in ours.results}


def having(ours, verdict):
    return {result.case.name: result.seen for result in ours.results if result.verdict == verdict}
