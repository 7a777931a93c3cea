"""What the daemon costs: processor, memory, files and the time to start."""

import compileall
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from random import Random
from statistics import median
from tempfile import mkdtemp
from time import monotonic
from typing import NamedTuple

import cbtc_ci_link
from benchmarks.results import Result
from benchmarks.rig import PERIOD, Rig, free_ports, running
from benchmarks.stations import FULL, SMALL, TYPICAL, Data, star, write

_RELOAD_EVERY_S = 5.0
_STATUS_EVERY_S = 0.2
"""As often as the monitor asks while its page is open."""


class _Cost(NamedTuple):
    share: float
    mib: float

    def __str__(self) -> str:
        return f"{self.share:.2%} of a core, {self.mib:.0f} MiB"


def _cost(rig: Rig, seconds: float) -> _Cost:
    before = rig.cpu_seconds()
    rig.run(seconds)
    return _Cost((rig.cpu_seconds() - before) / seconds, rig.resident_mib())


def _floor(directory: Path, neighbours: int, devices: Data, seconds: float) -> str:
    with ExitStack() as stack:
        rig = Rig(stack, Path(mkdtemp(dir=directory)), neighbours, devices, floor=True)
        rig.warm_up(change_every=1)
        return f"bare sockets: {_cost(rig, seconds)}"


def _steady(directory: Path, neighbours: int, devices: Data, change_every: int, seconds: float) -> tuple[_Cost, int]:
    """The cost, and the cycles missed since the start."""
    with ExitStack() as stack:
        rig = Rig(stack, directory, neighbours, devices)
        rig.start(change_every)
        cost = _cost(rig, seconds)
        rig.check_up()
        return cost, rig.status()["missed_cycles"]


def one(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    cost, missed = _steady(directory, 1, FULL, 4, 60 * scale)
    floor = _floor(directory, 1, FULL, 30 * scale)
    met = cost.share <= 0.015 and cost.mib <= 60 and not missed
    what = "One neighbour, a full packet, a change each second"
    yield Result(what, f"{cost}, {missed} cycles missed", floor, "1.5%, 60 MiB", met)


def typical(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    cost, missed = _steady(directory, 8, TYPICAL, 1, 60 * scale)
    floor = _floor(directory, 8, TYPICAL, 30 * scale)
    met = cost.share <= 0.05 and cost.mib <= 60 and not missed
    what = "8 neighbours of 100 devices, a change each cycle"
    yield Result(what, f"{cost}, {missed} cycles missed", floor, "5%, 60 MiB", met)


class _Maintenance:
    """Reloads the daemon and asks for its status, again and again, without holding up its neighbours."""

    def __init__(self, stack: ExitStack, rig: Rig) -> None:
        self._stack, self._rig = stack, rig
        self._reloads: list[subprocess.Popen[bytes]] = []
        self._answers = 0
        self._working = True
        rig.every(_RELOAD_EVERY_S, self._reload)
        rig.every(_STATUS_EVERY_S, self._ask)

    def finish(self) -> str:
        """Let the last reload end and its link come up again, and say what was done."""
        self._working = False
        while self._reloads[-1].poll() is None:
            self._rig.run(PERIOD)
        self._rig.run(3)
        if any(reload.returncode for reload in self._reloads) or not self._answers:
            raise RuntimeError("a reload failed or no status came, so the figures would say nothing")
        return f"{len(self._reloads)} reloads, {self._answers} status requests"

    def _reload(self) -> None:
        """Each reload changes the last neighbour's TTimeOut, so that link starts anew."""
        if not self._working or (self._reloads and self._reloads[-1].poll() is None):
            return
        rig = self._rig
        *_, last = rig.hub["neighbours"].values()
        last["timeout_ms"] = 3000 if len(self._reloads) % 2 else 2750
        write(rig.directory, rig.hub)
        command = running("-m", "cbtc_ci_link", "reload", "--run-dir", rig.directory)
        self._reloads.append(self._stack.enter_context(command))

    def _ask(self) -> None:
        if self._working:
            sock = self._stack.enter_context(socket.socket(socket.AF_UNIX))
            sock.connect(str(self._rig.directory / "I.status.sock"))
            self._rig.watch(sock, self._read_answer, sock)

    def _read_answer(self, sock: socket.socket) -> None:
        data = sock.recv(2**20)
        self._answers += data.endswith(b"\n")
        if not data:
            self._rig.forget(sock)


def _maintained(directory: Path, neighbours: int, seconds: float) -> tuple[_Cost, int, str]:
    """The cost, the cycles missed since the start, and what was done meanwhile."""
    with ExitStack() as stack:
        rig = Rig(stack, directory, neighbours, SMALL)
        rig.start(change_every=1)
        maintenance = _Maintenance(stack, rig)
        cost = _cost(rig, max(seconds, _RELOAD_EVERY_S))
        done = maintenance.finish()
        rig.check_up()
        return cost, rig.status()["missed_cycles"], done


def large(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    quarter, missed_of_quarter, _done = _maintained(directory, 20, 60 * scale)
    cost, missed, done = _maintained(directory, 80, 60 * scale)
    floor = _floor(directory, 80, SMALL, 30 * scale)
    what = f"80 neighbours of 30 devices, a change each cycle, {done}"
    yield Result(what, f"{cost}, {missed} cycles missed", floor, "none missed", not missed)
    growth = cost.share / quarter.share
    beside = f"20 neighbours: {quarter}, {missed_of_quarter} cycles missed"
    what = "The processor time of four times as many neighbours"
    yield Result(what, f"{growth:.1f} times", beside, "linear (4.4 times at most)", growth <= 4.4)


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
        route = random.choice(far.settings.links[0].channels)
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
