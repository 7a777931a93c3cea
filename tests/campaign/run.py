"""One seed's run: rounds of overlapping faults, each followed by a calm in which every link must come back."""

from collections import Counter
from dataclasses import dataclass, field
from random import Random

from tests.campaign.faults import FAULTS
from tests.campaign.oracle import Broken
from tests.campaign.rig import Rig, name_of

ROUNDS = 12
BACK_WITHIN = 6
MISLEADING = ("restart", "crash", "two_mains", "switch_over", "freeze", "cut", "twins_apart", "sudden_delay", "replay")
"""Together these can make a late echo look prompt. Chance alone seldom brings enough of them at once."""


@dataclass
class Tally:
    """`cycles` are those that the four systems ran, added up; a recovery is timed in the slower station's."""

    cycles: int = 0
    recoveries: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    closest: float = 0.0
    withheld: int = 0

    def add(self, other):
        self.cycles += other.cycles
        self.recoveries += other.recoveries
        self.faults += other.faults
        self.withheld += other.withheld
        self.closest = max(self.closest, other.closest)


def run_seed(seed, withhold=True):
    rig, tally, story = Rig(Random(seed), withhold), Tally(), []
    try:
        rig.run_until(rig.period)
        _calm(rig, tally)
        for _ in range(ROUNDS):
            story = _faults(rig)
            rig.run_until(max(end for _, _, end in story))
            tally.faults.update(name for name, _, _ in story)
            _calm(rig, tally)
    except Exception as error:
        told = ", ".join(f"{name} {start:.2f}-{end:.2f}" for name, start, end in story)
        raise Broken(f"seed {seed} at {rig.time:.3f} s: {error!r} ({rig.description}; {told})") from error
    tally.cycles = rig.cycles_of_the_dead + sum(node.system.cycles for node in rig.nodes)
    tally.closest, tally.withheld = rig.oracle.closest, rig.withheld
    return tally


def _faults(rig):
    random, story = rig.random, []
    span = random.choice((1, 4, 8, 8, 16, 16, 40))
    names = random.choices(list(FAULTS), k=random.randint(1, 6))
    if random.random() < 0.25:
        names = [*random.choices(MISLEADING, k=5), "restart", "sudden_delay"]
    for name in names:
        start = rig.time + random.uniform(0, span / 2)
        end = random.uniform(start, rig.time + span)
        steps = FAULTS[name](rig)
        for time in (start, end):
            rig.at(time, next, steps, None)
        story.append((name, start, end))
    return story


def _calm(rig, tally):
    # A fault is over when the last datagram that it held back has come, and each provider has spoken since.
    rig.run_until(max(rig.time, rig.last_spoilt_arrival))
    for node in rig.nodes:
        rig.provide(node)
    took = 0
    for cycle in range(1, BACK_WITHIN + rig.random.choice((2, 2, 8, 30))):
        rig.run_until(rig.time + rig.period)
        down = [name_of(node) for node in rig.nodes if not rig.oracle.has_live_data(name_of(node))]
        if down and cycle >= BACK_WITHIN:
            raise Broken(f"{down} not back {cycle} cycles after the faults ended")
        took = cycle if down else took
    tally.recoveries[took + 1] += 1
