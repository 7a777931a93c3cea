"""One seed's run: rounds of overlapping faults, each followed by a calm in which every link must come back."""

import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from tests.campaign.faults import FAULTS
from tests.campaign.harmless import HARMLESS
from tests.campaign.hosts import simulated
from tests.campaign.oracle import Broken
from tests.campaign.rig import Rig

ROUNDS = 12
BACK_WITHIN = 6
MISLEADING = ("restart", "crash", "two_mains", "switch_over", "freeze", "cut", "twins_apart", "sudden_delay", "replay")
"""Together these can make a late echo look prompt. Chance alone seldom brings enough of them at once."""


@dataclass
class Tally:
    """`cycles` are those that all systems ran, added up; a recovery is timed in the slowest station's."""

    cycles: int = 0
    recoveries: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    sites: Counter = field(default_factory=Counter)
    closest: float = 0.0
    files_put_right: int = 0

    def add(self, other):
        self.cycles += other.cycles
        self.recoveries += other.recoveries
        self.faults += other.faults
        self.sites += other.sites
        self.files_put_right += other.files_put_right
        self.closest = max(self.closest, other.closest)


def run_seed(seed, rounds=ROUNDS):
    tally, story = Tally(), []
    with tempfile.TemporaryDirectory(prefix="ci-link-") as directory, simulated():
        rig = Rig(Random(seed), Path(directory), tally)
        try:
            rig.run_until(rig.period)
            _calm(rig)
            for _ in range(rounds):
                story = _harmless(rig) if rig.random.random() < 0.2 else _faults(rig)
                rig.run_until(max(end for _, _, end in story))
                tally.faults.update(name for name, _, _ in story)
                _calm(rig)
        except Exception as error:
            told = ", ".join(f"{name} {start:.2f}-{end:.2f}" for name, start, end in story)
            raise Broken(f"seed {seed} at {rig.time:.3f} s: {error!r} ({rig.site.description}; {told})") from error
        finally:
            for node in rig.nodes:
                node.close()
    tally.cycles, tally.closest = sum(node.cycles for node in rig.nodes), rig.oracle.closest
    tally.sites.update(_features(rig))
    return tally


def _features(rig):
    site = rig.site
    present = {
        "all": True,
        "one system": any(len(systems) == 1 for systems in site.systems.values()),
        "two neighbours": len(site.systems) == 3,
        "overrides": '"safe"' in repr(site.files).replace("'", '"'),
        "full packets": site.full,
        "a neighbour that uses its counter twice": rig.oracle.unjudged,
    }
    return [name for name in present if present[name]]


def _faults(rig):
    random = rig.random
    rig.oracle.must_read.clear()
    rig.oracle.must_send.clear()
    names = random.choices(list(FAULTS), k=random.randint(1, 6))
    if random.random() < 0.25:
        names = [*random.choices(MISLEADING, k=5), "restart", "sudden_delay"]
    span = 200 if "twins_apart" in names and random.random() < 0.1 else random.choice((1, 4, 8, 8, 16, 16, 40))
    return [_schedule(rig, name, FAULTS[name], span) for name in names]


def _harmless(rig):
    """One fault that redundancy must hide, so the oracle goes on demanding live data."""
    name = rig.random.choice(list(HARMLESS))
    return [_schedule(rig, name, HARMLESS[name], rig.random.choice((4, 16, 40)))]


def _schedule(rig, name, fault, span):
    start = rig.time + rig.random.uniform(0, span / 2)
    end = rig.random.uniform(start, rig.time + span)
    steps = fault(rig)
    for time in (start, end):
        rig.at(time, next, steps, None)
    return name, start, end


def _calm(rig):
    # A fault is over when the last datagram that it held back has come, and each interlocking has spoken since.
    rig.run_until(max(rig.time, rig.last_spoilt_arrival) + 0.001)
    while not all(node.client.connected for node in rig.nodes):
        rig.run_until(rig.time + 0.01)
    for node in rig.nodes:
        node.interlocking.run(node.publish)
    took, oracle = 0, rig.oracle
    for cycle in range(1, BACK_WITHIN + 1):
        rig.run_until(rig.time + rig.period)
        down = [(n.name, k.name) for n in rig.nodes for k in n.settings.links if not oracle.is_live(n.name, k.name)]
        took = cycle if down else took
    if down:
        raise Broken(f"{down} not back {BACK_WITHIN} cycles after the faults ended")
    rig.tally.recoveries[took + 1] += 1
    oracle.must_read |= {node.name for node in rig.nodes}
    oracle.must_send |= oracle.must_read
    rig.run_until(rig.time + rig.period * rig.random.choice((1, 1, 7, 29)))
