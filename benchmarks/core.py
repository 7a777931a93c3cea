"""The core's work for one link and cycle, beside six crcmod passes."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from statistics import median
from time import process_time
from typing import Any

import crcmod

from benchmarks.results import Result
from benchmarks.stations import FULL, star, state, write
from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from cbtc_ci_link.tools.simulator.world import Node, World

_CYCLES = 2000
_FIRST_CYCLE = 100_000_000

Call = tuple[Callable[..., object], float, tuple[Any, ...]]


class _Recording(World):
    """Notes every call into the hub's core, so that they can be timed again without the neighbour's work."""

    def __init__(self) -> None:
        super().__init__()
        self.calls: list[Call] = []

    def call(self, node: Node, method: Callable[..., object], *arguments: Any) -> None:
        if node.settings.name == "HUB":
            self.calls.append((method, self.time, arguments))
        super().call(node, method, *arguments)


def _record(directory: Path, changing: bool) -> tuple[Node, list[Call]]:
    world = _Recording()
    hub, (far,) = star(1, FULL, count(20000))
    states = [json.loads(json.dumps(state(FULL, phase))) for phase in (0, 1)]
    nodes = []
    for data in (hub, far):
        file = load_station(write(directory, data | {"provider": {"timeout_ms": 60000}}))
        nodes += [world.add(system_settings(file, system)) for system in file.systems]

    def provide(node: Node, encoder: SnapshotEncoder, turn: int) -> None:
        role = "main" if node.settings.system == "I" else "standby"
        send = {node.settings.links[0].name: states[turn % 2 if changing else 0]}
        world.call(node, lambda core, now: core.provide(now, encoder.encode(role, send)))
        world.at(world.time + (0.25 if changing else 50), provide, node, encoder, turn + 1)

    for index, node in enumerate(nodes):
        world.at(0.01 + 0.1 * bool(index), world.start, node, _FIRST_CYCLE)
        world.at(0.2, provide, node, SnapshotEncoder(node.settings), 0)
    world.run_until((_CYCLES // 10 if changing else _CYCLES) * 0.25)
    return nodes[0], world.calls


def _replay(hub: Node, calls: list[Call]) -> float:
    core = Core(hub.settings, lambda: _FIRST_CYCLE)
    out = core.out
    began = process_time()
    for method, now, arguments in calls:
        method(core, now, *arguments)
        if out.datagrams or out.updates:
            out.clear()
    took = process_time() - began
    (link,) = core.health.links.values()
    if link.state is not LinkState.UP or link.accepted < core.health.cycles - 5:
        raise RuntimeError("the link was not up, so the time says nothing")
    return took / core.health.cycles


def _six_passes() -> float:
    crc, data = crcmod.mkCrcFun(0x1_100D4E63, 0, False), bytes(range(250)) * 4
    began = process_time()
    for _ in range(_CYCLES):
        crc(data), crc(data), crc(data), crc(data), crc(data), crc(data)
    return (process_time() - began) / _CYCLES


def core(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    unchanged, changed = _record(directory, False), _record(directory, True)
    rounds = [(_six_passes(), _replay(*unchanged), _replay(*changed)) for _round in range(max(3, int(30 * scale)))]
    floor, same, different = (median(times) * 1e6 for times in zip(*rounds, strict=True))
    beside = f"six crcmod passes over 1000 bytes: {floor:.1f} µs"
    yield Result("The core's work for a link and cycle", f"{same:.1f} µs", beside)
    yield Result("The same with all 474 devices changed each way", f"{different:.0f} µs", beside)
