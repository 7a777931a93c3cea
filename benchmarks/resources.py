"""What the daemon costs: processor, memory, files and the time to start."""

import compileall
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from random import Random
from statistics import median
from time import monotonic
from typing import NamedTuple

import cbtc_ci_link
from benchmarks.results import Result
from benchmarks.rig import PERIOD, Rig, free_ports, running
from benchmarks.stations import FULL, SMALL, Data, star, write

_RECOVERY_S = 30


class _Cost(NamedTuple):
    share: float
    mib: float
    missed: int
    down: int

    def within(self, share: float, mib: float) -> bool:
        return self.share <= share and self.mib <= mib and not self.missed and not self.down

    def __str__(self) -> str:
        return f"{self.share:.2%} of a core, {self.mib:.0f} MiB, {self.missed} cycles missed, {self.down} links down"


def _cost(directory: Path, neighbours: int, devices: Data, change_every: int, seconds: float) -> _Cost:
    with ExitStack() as stack:
        rig = Rig(stack, directory, neighbours, devices)
        rig.warm_up(change_every)
        rig.run(2)
        before = rig.cpu_seconds()
        rig.run(seconds)
        share = (rig.cpu_seconds() - before) / seconds
        return _Cost(share, rig.resident_mib(), rig.status()["missed_cycles"], rig.links_down())


def one(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    cost = _cost(directory, 1, FULL, 4, 60 * scale)
    yield Result(
        "One neighbour, a full packet, a change each second",
        str(cost),
        "",
        "1.5%, 60 MiB",
        cost.within(0.015, 60),
    )


def many(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    few, all_ = (_cost(directory, neighbours, SMALL, 1, 60 * scale) for neighbours in (26, 256))
    growth = all_.share / few.share
    met = all_.within(0.5, 150) and growth <= 256 / 26 * 1.1
    target = f"none missed, 50%, 150 MiB; 9.8 times the links cost {growth:.1f} times the processor"
    yield Result("256 neighbours of 30 devices, a change each cycle", str(all_), f"26 neighbours: {few}", target, met)


def thousand(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    cost = _cost(directory, 1000, SMALL, 1, 60 * scale)
    met = cost.within(1, 200)
    yield Result(
        "1,000 neighbours of 30 devices, a change each cycle", str(cost), "", "none missed, 100%, 200 MiB", met
    )


def overload(stack: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    """Three processes spin on the daemon's core for a while. Its links must come back without help."""
    rig = Rig(stack, directory, 1000, SMALL)
    rig.start(change_every=1)
    cores = os.sched_getaffinity(0)
    with ExitStack() as load:
        for process in (rig.daemon, *(load.enter_context(running("-c", "while True: pass")) for _ in range(3))):
            os.sched_setaffinity(process.pid, {min(cores)})
        rig.run(max(5, 20 * scale))
    os.sched_setaffinity(rig.daemon.pid, cores)
    rig.run(_RECOVERY_S)
    after = rig.links_down()
    what = f"1,000 neighbours, {_RECOVERY_S} s after a time on a quarter of a core"
    yield Result(what, f"{after} links down", f"{rig.status()['missed_cycles']} cycles missed", "none down", not after)


def start(stack: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    compileall.compile_dir(Path(cbtc_ci_link.__file__).parent, quiet=1)  # As an install does, and did for the floor.
    hub, _ = star(1, SMALL, free_ports())
    sock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    host, port = hub["neighbours"]["N1"]["remote"]["I"]["A"].split(":")
    sock.bind((host, int(port)))
    sock.settimeout(20)
    ours, floor = [], []
    for _round in range(max(3, int(30 * scale))):
        began = monotonic()
        with running("-m", "cbtc_ci_link", "run", write(directory, hub), "--run-dir", directory):
            sock.recv(4096)
            ours.append(monotonic() - began)
        began = monotonic()
        subprocess.run([sys.executable, "-c", "import uvloop, pydantic, structlog, yaml"], check=True)
        floor.append(monotonic() - began)
    ratio = median(ours) / median(floor)
    beside = f"importing uvloop, pydantic, structlog and yaml: {median(floor) * 1000:.0f} ms"
    yield Result(
        "Start to the first frame", f"{median(ours) * 1000:.0f} ms", beside, f"2 times: {ratio:.2f}", ratio <= 2
    )


def soak(stack: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    rig = Rig(stack, directory, 8, SMALL, lambda hub, _: hub.update(recorder={"directory": "recordings", "max_mb": 5}))
    rig.start(change_every=1)
    random = Random(1)

    def change() -> None:
        far = random.choice(rig.fars)
        far.provide(random.randrange(2))

    def fault() -> None:
        far = random.choice(rig.fars)
        route = random.choice(far.settings.links[0].routes)
        far.cut = random.choice(("", "", "", "A", "B", "AB"))
        for _ in range(50):
            rig.sockets[route.local].sendto(random.randbytes(random.randrange(200)), route.remote)
        if random.random() < 0.2:
            rig.begin(far, random.randrange(2**32))
        if random.random() < 0.1:
            rig.connect()
        rig.status()

    rig.every(PERIOD / 2, change)
    rig.every(1.0, fault)
    marks = []
    for minutes in (3, 27):
        rig.run(60 * minutes * scale + 0.5)
        marks.append((rig.resident_mib(), rig.open_files()))
    (early_mib, early_files), (mib, files) = marks
    figure = f"{mib:.1f} MiB, {files} open files, {rig.status()['missed_cycles']} cycles missed"
    beside = f"after {3 * scale:g} minutes: {early_mib:.1f} MiB, {early_files} open files"
    flat = mib <= early_mib * 1.03 and files <= early_files + 1
    yield Result(f"{30 * scale:g} minutes of faults and changes, recording", figure, beside, "flat (within 3%)", flat)
