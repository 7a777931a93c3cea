"""The tester and a neighbour, joined in simulated time."""

import heapq
import random
from itertools import count

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from cbtc_ci_link.tools.conform import tester
from cbtc_ci_link.tools.conform.cases import CASES, select_cases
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


class OurDaemon:
    """One system of our own daemon, with an interlocking that keeps its role."""

    def __init__(self, settings, role, state, neighbour="X"):
        self.core = Core(settings, lambda: 777_000 + 1000 * len(role))
        self.locals = {channel.local for channel in (*settings.links[0].channels, *settings.twin)}
        self._snapshot = SnapshotEncoder(settings).encode(role, {neighbour: state})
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
        sent = [(channel, data) for channels, data in out.datagrams for channel in channels]
        self.read += [update.receive for update in out.updates]
        out.clear()
        return sent


def daemons(data, state=None, neighbour="X"):
    return [
        OurDaemon(each, role, state or {}, neighbour)
        for each, role in zip(settings_of(data), ("main", "standby"), strict=False)
    ]


class _Tester(tester.Tester):
    """The tester as one more node, which keeps all that it has sent."""

    def take(self):
        sent = list(self.out)
        self.out.clear()
        self.sent += sent
        return sent


def run(data, neighbours, only=None, delay=lambda: 0.002, each_step=None):
    """Returns the tester when it is done. `only` has the names of cases."""
    systems = settings_of(data)
    draws = random.Random(12)
    cases = select_cases([PROFILES[data["neighbours"]["Y"]["profile"]]])
    assert only is None or set(only) <= {case.name for case in CASES}
    if only is not None:
        cases = [case for case in cases if case.name in only]
    ours = _Tester(systems, cases, 0.0, lambda: draws.randint(1, 2**30))
    ours.sent = []
    ours.locals = {channel.local for system in systems for channel in system.links[0].channels}
    for now in exchange([ours, *neighbours], delay):
        if each_step:
            each_step(now, ours)
        assert now < 1800
        if ours.done:
            break
    ours.seconds = now
    return ours


def exchange(nodes, delay=lambda: 0.002):
    """Runs the nodes for ever, and yields the time after each step."""
    in_flight = []
    order = count()
    owners = {local: node for node in nodes for local in node.locals}
    now = 0.0
    while True:
        deadline, _, node = min((node.deadline, at, node) for at, node in enumerate(nodes))
        if in_flight and in_flight[0][0] < deadline:
            now, _, channel, datagram = heapq.heappop(in_flight)
            node = owners[channel.remote]
            node.receive(now, channel.remote, tuple(channel.local), datagram)
        else:
            now = max(now, deadline)
            node.advance(now)
        for channel, datagram in node.take():
            if channel.remote in owners:
                heapq.heappush(in_flight, (now + delay(), next(order), channel, datagram))
        yield now


def verdicts(ours):
    return {result.case.name: result.verdict for result in ours.results}


def cases_with(ours, verdict):
    return {result.case.name: result.seen for result in ours.results if result.verdict == verdict}
