"""How promptly the daemon acts. The daemon and its floor run at the same time, and take turns."""

import json
import os
import re
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from statistics import median
from time import monotonic

from benchmarks.floors import FRAME
from benchmarks.results import Result, latency
from benchmarks.rig import PERIOD, Far, Rig, running
from benchmarks.stations import FULL, SMALL, Data
from cbtc_ci_link.kernel.link.settings import Address

_SO_TIMESTAMPNS = 35
_FAR_PERIOD_MS = 251
"""Not quite the daemon's period, so that packets come at every moment of its cycle."""
# Parsing a whole line would hold this process up, and so delay the reading of the next.
_NEIGHBOUR = re.compile(rb'"neighbour": "(\w+)"')
_FIRST_ASPECT = re.compile(rb'"S0": \{[^}]*"aspect": "(\w+)"')


def _sink(stack: ExitStack) -> socket.socket:
    sock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    sock.bind(("127.0.0.1", 0))
    return sock


def _lateness(rig: Rig, sock: socket.socket, began: float) -> list[float]:
    """From the start of each cycle to the kernel's own stamp on its datagram."""
    samples: list[float] = []
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    offset = time.time() - monotonic()

    def on_readable() -> None:
        data, notes, _, _ = sock.recvmsg(4096, 64)
        seconds, nanoseconds = struct.unpack("qq", notes[0][2])
        if len(data) > 100:
            samples.append((seconds + nanoseconds / 1e9 - offset - began + 0.01) % PERIOD - 0.01)

    rig.watch(sock, on_readable)
    return samples


def cycle(
    stack: ExitStack, directory: Path, scale: float, how: str = "", within_ms: float = 0.5, clock_apart: bool = False
) -> Iterator[Result]:
    rig = Rig(stack, directory, 8, FULL)
    rig.clock_apart = clock_apart
    rig.start(change_every=40)
    began = rig.status()["cycle_began"]
    # Both are timed at the last of their 32 datagrams. The other 31 are read, as the daemon's are.
    sinks = [_sink(stack) for _ in range(32)]
    for sink in sinks:
        rig.watch(sink, sink.recv, 4096)
    stack.enter_context(
        running("-m", "benchmarks.floors", "timer", began + 8.5 * PERIOD, *(s.getsockname()[1] for s in sinks))
    )
    rig.run(3)
    ours = _lateness(rig, rig.sockets[rig.fars[-1].settings.links[0].channels[-1].local], began)
    floor = _lateness(rig, sinks[-1], began + PERIOD / 2)
    rig.run(300 * scale)
    rig.check_up()
    what = f"Lateness of the cycle, 8 neighbours with full packets{how}"
    yield latency(what, ours[1:], "a bare timer", floor[1:], within_ms)
    tenth = len(ours) // 10
    drift = (median(ours[-tenth:]) - median(ours[:tenth])) * 1000
    figure = f"{drift:+.2f} ms, {rig.status()['missed_cycles']} cycles missed"
    yield Result(
        f"Drift in {5 * scale:g} minutes", figure, "the median of the first tenth", "none (under 1 ms)", abs(drift) < 1
    )


def _relay(stack: ExitStack, rig: Rig, on_data: Callable[[bytes], object]) -> Callable[[bytes], object]:
    """Start the floor, and return what sends to it. Each message is padded to a full frame."""
    udp, sender = _sink(stack), _sink(stack)
    ours, theirs = map(stack.enter_context, socket.socketpair())
    descriptors = udp.fileno(), theirs.fileno()
    stack.enter_context(running("-m", "benchmarks.floors", "relay", *descriptors, pass_fds=descriptors))
    rig.watch(ours, lambda: on_data(ours.recv(len(FRAME))))
    address = Address(*udp.getsockname())
    return lambda data: sender.sendto(data.ljust(len(FRAME)), address)


def _give_neighbours_their_own_period(hub: Data, others: list[Data]) -> None:
    for other in others:
        other["station"]["period_ms"] = _FAR_PERIOD_MS
        other["neighbours"]["HUB"]["period_ms"] = round(PERIOD * 1000)
        hub["neighbours"][other["station"]["name"]]["period_ms"] = _FAR_PERIOD_MS


def arrival(
    stack: ExitStack, directory: Path, scale: float, how: str = "", clock_apart: bool = False
) -> Iterator[Result]:
    ours: list[float] = []
    floor: list[float] = []
    rig = Rig(stack, directory, 8, FULL, _give_neighbours_their_own_period)
    rig.clock_apart = clock_apart
    send = _relay(stack, rig, lambda data: floor.append(monotonic() - float(data)))
    rig.start(change_every=40)
    mains = {far.settings.name.encode(): far for far in rig.fars if far.role == "main"}
    aspects: dict[bytes, bytes] = {}

    def on_line(read_at: float, line: bytes) -> None:
        name, aspect = _NEIGHBOUR.search(line), _FIRST_ASPECT.search(line)
        if not name or not aspect:
            raise RuntimeError(f"an unexpected line: {line[:200]!r}")
        if aspects.get(name[1], aspect[1]) != aspect[1]:
            ours.append(read_at - mains[name[1]].sent_at)
        aspects[name[1]] = aspect[1]

    def change(main: Far, turns: Iterator[int]) -> None:
        main.provide(next(turns) % 2)

    rig.on_line = on_line
    period = _FAR_PERIOD_MS / 1000
    gap = period / len(rig.fars) / 2  # Half of the time between two systems' frames.
    for main in mains.values():
        began = main.kernel.clock.began(main.kernel.clock.cycle(monotonic()) + 2)
        rig.every(period, partial(change, main, count(1)), began - gap)
        rig.every(period, lambda: send(repr(monotonic()).encode()), began + gap)
    rig.run(1 + 90 * scale)
    rig.check_up()
    what = f"A changed packet arrives, to the provider's line, 8 neighbours with full packets{how}"
    yield latency(what, ours, "a bare relay", floor, 1.5)


def clock_apart(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    """With the clock on a line of its own, a snapshot that has not changed is not parsed."""
    how = ", the clock on a line of its own"
    with ExitStack() as stack:
        yield next(cycle(stack, directory, scale, how, clock_apart=True))
    with ExitStack() as stack:
        yield from arrival(stack, directory, scale, how, clock_apart=True)


def busy(stack: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    """Every core spins. The daemon, its floor and this process have the priority that the unit gives."""
    unit = Path(__file__).parent.parent / "systemd/cbtc-ci-link@.service"
    nice = next(int(line[5:]) for line in unit.read_text().splitlines() if line.startswith("Nice="))
    for _ in os.sched_getaffinity(0):
        stack.enter_context(running("-c", "while True: pass"))
    stack.callback(os.setpriority, os.PRIO_PROCESS, 0, os.getpriority(os.PRIO_PROCESS, 0))
    try:
        os.setpriority(os.PRIO_PROCESS, 0, nice)
    except PermissionError:
        yield Result("Latency with all cores busy", "not measured: the unit's priority takes root", "", "1 ms", False)
        return
    with ExitStack() as part:
        yield next(cycle(part, directory, scale, ", all cores busy", 1))
    with ExitStack() as part:
        yield from arrival(part, directory, scale, ", all cores busy")


def safe_side(stack: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    def shortest_timeout(hub: Data, others: list[Data]) -> None:
        for station in (hub, *others):
            for link in station["neighbours"].values():
                link["timeout_ms"] = 750

    ours: list[float] = []
    floor: list[float] = []
    rig = Rig(stack, directory, 8, SMALL, shortest_timeout)
    send = _relay(stack, rig, lambda data: floor.append(monotonic() - float(data[1:])))
    rig.start(change_every=40)
    deadlines: dict[str, float | None] = {}

    def on_line(now: float, line: bytes) -> None:
        update = json.loads(line)
        if update["state"] == "safe" and (deadline := deadlines.get(update["neighbour"])):
            ours.append(now - deadline)
            send(b"@%r" % (now + 0.015 + len(ours) % 10 / 1e4))
        deadlines[update["neighbour"]] = update["valid_until"]

    def toggle() -> None:
        for far in rig.fars:
            far.cut = "" if far.cut else "AB"

    rig.on_line = on_line
    rig.every(1.0, toggle)
    rig.run(150 * scale)
    yield latency("The safe side after its deadline", ours, "a bare timer", floor, 2)
