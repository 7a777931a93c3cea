"""One seed's run: rounds of overlapping faults, each followed by a calm in which every link must come back."""

import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from tests.proofs.campaign.faults import FAULTS
from tests.proofs.campaign.harmless import HARMLESS
from tests.proofs.campaign.hosts import simulated
from tests.proofs.campaign.oracle import Broken
from tests.proofs.campaign.rig import Rig

ROUNDS = 12
BACK_WITHIN = 6
_CONNECTED_WITHIN_S = 3
MISLEADING = ("restart", "crash", "two_mains", "switch_over", "freeze", "cut", "twins_apart", "sudden_delay", "replay")
"""Together these can make a late echo look prompt. Chance alone seldom brings enough of them at once."""
TWO_SENDERS = ("twins_apart", "loss", "cut", "freeze", "reordering", "restart", "provider_fault", "switch_over")
"""With a change of roles, these can make the echo of the twin's packet look like that of ours."""


@dataclass
class Tally:
    """`cycles` are those that all systems ran, added up; a recovery is timed in the slowest station's."""

    cycles: int = 0
    recoveries: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    sites: Counter = field(default_factory=Counter)
    counts: Counter = field(default_factory=Counter)
    closest: float = 0.0
    files_put_right: int = 0

    def add(self, other):
        self.cycles += other.cycles
        self.recoveries += other.recoveries
        self.faults += other.faults
        self.sites += other.sites
        self.counts += other.counts
        self.files_put_right += other.files_put_right
        self.closest = max(self.closest, other.closest)


def run_seed(seed, rounds=ROUNDS, only=None):
    """`only` names the faults of every round, harmless or not. The rounds and their calms are short then."""
    tally, story = Tally(), []
    with tempfile.TemporaryDirectory(prefix="ci-link-") as directory, simulated():
        rig = Rig(Random(seed), Path(directory), tally)
        try:
            rig.run_until(rig.period)
            _calm(rig, linger=False)
            for _ in range(rounds):
                is_harmless = only[0] in HARMLESS if only else rig.random.random() < 0.25
                story = _harmless(rig, only) if is_harmless else _faults(rig, only)
                rig.run_until(max(end for _, _, end in story))
                tally.faults.update(name for name, _, _ in story)
                _calm(rig, linger=not only)
        except Exception as error:
            told = ", ".join(f"{name} {start:.2f}-{end:.2f}" for name, start, end in story)
            kinds = ", ".join(f"{' '.join(node.name)}: {node.kind.__name__}" for node in rig.nodes)
            site = f"{rig.site.description}; {kinds}"
            raise Broken(f"seed {seed} at {rig.time:.3f} s: {error!r} ({site}; {told})") from error
        finally:
            for node in rig.nodes:
                node.close()
    tally.cycles, tally.closest = sum(node.cycles for node in rig.nodes), rig.oracle.closest
    tally.sites.update(_features(rig))
    tally.counts = rig.oracle.counts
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
    present |= {node.kind.__name__: True for node in rig.nodes}
    return [name for name in present if present[name]]


def _faults(rig, only):
    random = rig.random
    rig.oracle.must_read.clear()
    rig.oracle.must_send.clear()
    rig.oracle.must_echo.clear()
    if only:
        span = random.choice((1, 6))
        return [_schedule(rig, name, FAULTS[name], span) for name in only]
    names = random.choices(list(FAULTS), k=random.randint(1, 6))
    theme = random.random()
    if theme < 0.2:
        names = [*random.choices(MISLEADING, k=5), "restart", "sudden_delay"]
    elif theme < 0.3:
        names = [*random.choices(TWO_SENDERS, k=3), random.choice(("two_mains", "switch_over"))]
    span = 200 if "twins_apart" in names and random.random() < 0.1 else random.choice((1, 4, 8, 8, 16, 16, 40))
    return [_schedule(rig, name, FAULTS[name], span) for name in names]


def _harmless(rig, only):
    """One fault that redundancy must hide, so the oracle goes on demanding live data."""
    name = rig.random.choice(only or list(HARMLESS))
    return [_schedule(rig, name, HARMLESS[name], 2 if only else rig.random.choice((4, 16, 40)))]


def _schedule(rig, name, fault, span):
    start = rig.time + rig.random.uniform(0, span / 2)
    end = rig.random.uniform(start, rig.time + span)
    steps = fault(rig)

    def step():
        rig.fault_ends_at = end
        next(steps, None)

    rig.at(start, step)
    rig.at(end, step)
    return name, start, end


def _calm(rig, linger):
    # A fault is over when the last datagram that it held back has come, and each interlocking has spoken since.
    rig.run_until(max(rig.time, rig.last_spoilt_arrival) + 0.001)
    give_up_at = rig.time + _CONNECTED_WITHIN_S
    while not all(node.interlocking.connected for node in rig.nodes):
        if rig.time > give_up_at:
            raise Broken(f"an interlocking is not connected {_CONNECTED_WITHIN_S} s after the faults ended")
        rig.run_until(rig.time + 0.01)
    for node in rig.nodes:
        node.publish()
    took, oracle, records = 0, rig.oracle, {node.name: node.interlocking.record for node in rig.nodes}
    for cycle in range(1, BACK_WITHIN + 1):
        rig.run_until(rig.time + rig.period)
        down = [(system, far) for system, far in rig.links() if not records[system].live.get(far)]
        took = cycle if down else took
    if down:
        raise Broken(f"{sorted(down)} not back {BACK_WITHIN} cycles after the faults ended")
    rig.tally.recoveries[took + 1] += 1
    oracle.must_read |= rig.links()
    oracle.must_send |= rig.links()
    mains = rig.links([node for node in rig.nodes if node.role == "main"])
    if lacking := sorted((system, far) for system, far in mains if not records[system].has_echo[far]):
        raise Broken(f"{lacking} has no echo {BACK_WITHIN} cycles after the faults ended")
    oracle.must_echo |= mains
    rig.run_until(rig.time + rig.period * (rig.random.choice((1, 1, 7, 29)) if linger else 1))
