"""`decode` beside tshark with our dissector on the same file, how it grows with the senders, and a minute of a day."""

import gzip
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import UTC
from itertools import count
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.results import Result
from benchmarks.stations import FULL, SMALL, TYPICAL, Data, star, state, write
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, SystemId, build
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.host.recording import FILE_HEADER, packet_block
from cbtc_ci_link.service.host.ring import Ring
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from cbtc_ci_link.text.times import time_text
from cbtc_ci_link.tools.simulator.world import Datagram, Node, World

_OURS = (sys.executable, "-m", "cbtc_ci_link")
_ROUNDS = 3
_START = 1_800_000_000
# A child's peak memory starts at its parent's, so a small process stands between.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "wb"), stderr=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


class _Cost(NamedTuple):
    seconds: float
    mib: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.mib:.0f} MiB"


def _cost(command: Sequence[object], output: Path) -> _Cost:
    said = subprocess.check_output([sys.executable, "-c", _METER, output, *map(str, command)])
    return _Cost(*map(float, said.split()))


class _Tapped(World):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[bytes] = []

    def arrive(self, datagram: Datagram) -> None:
        if (route := datagram.channel) not in datagram.sender.settings.twin:
            self.messages.append(packet_block(_START + self.time, route.local, route.remote, datagram.data, False))
        super().arrive(datagram)


def _link(directory: Path, devices: Data) -> tuple[_Tapped, Path]:
    """A link with a change every ten seconds, about to start, and its station file."""
    world = _Tapped()
    hub, (far,) = star(1, devices, count(20000))

    def provide(node: Node, encoder: SnapshotEncoder, turn: int) -> None:
        role = "main" if node.settings.system == "I" else "standby"
        world.call(node, Core.provide, encoder.encode(role, {node.settings.links[0].name: state(devices, turn, 1)}))
        world.at(world.time + 10, provide, node, encoder, turn + 1)

    for data in (far, hub):
        file = load_station(station := write(directory, data | {"provider": {"timeout_ms": 60000}}))
        for system in file.systems:
            node = world.add(system_settings(file, system))
            world.at(0.01 + 0.1 * (data is far), world.start, node, 1000)
            world.at(0.2, provide, node, SnapshotEncoder(node.settings), 0)
    return world, station


def _record(directory: Path, devices: Data, seconds: float) -> tuple[Path, Path, int]:
    """Returns the capture, the station file and the number of frames."""
    world, station = _link(directory, devices)
    world.run_until(seconds)
    (capture := directory / "link.pcapng").write_bytes(FILE_HEADER + b"".join(world.messages))
    return capture, station, len(world.messages)


def _beside_tshark(directory: Path, devices: Data, what: str, seconds: float) -> Iterator[Result]:
    if not (tshark := shutil.which("tshark")):
        yield Result(f"`decode`, {what}", "not measured", "tshark is not installed", "faster", False)
        return
    capture, station, frames = _record(directory, devices, seconds)
    (script := directory / "rssp1.lua").write_bytes(subprocess.check_output([*_OURS, "dissector", station]))
    modes = {"`decode`": [], "`decode --json --config`": ["--json", "--config", station]}
    commands = [[tshark, "-n", "-X", f"lua_script:{script}", "-r", capture]]
    commands += [[*_OURS, "decode", capture, "--lang", "en", *flags] for flags in modes.values()]
    outputs = [directory / f"output-{index}" for index in range(len(commands))]
    rounds = [list(map(_cost, commands, outputs)) for _ in range(_ROUNDS)]
    listing, text, lines = (output.read_bytes() for output in outputs)
    read = (
        listing.count(b"RSSP-I"),
        int(text.split()[0]),
        json.loads(lines.splitlines()[-1])["summary"]["verdicts"]["ok"],
    )
    if set(read) != {frames}:
        raise RuntimeError("not every frame was read, so the time says nothing")
    theirs, *ours = (_Cost(*map(median, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True))
    for mode, cost in zip(modes, ours, strict=True):
        target = f"faster: {theirs.seconds / cost.seconds:.1f} times"
        beside = f"tshark with our dissector: {theirs}"
        yield Result(f"{mode}, {frames} frames of {what}", str(cost), beside, target, cost.seconds < theirs.seconds)


def _flood(directory: Path, senders: int, damaged: bool) -> _Cost:
    with (capture := directory / "flood.pcapng").open("wb") as file:
        file.write(FILE_HEADER)
        for n in range(senders):
            data = build(Rsd(n & 0xFFFF, n >> 16, 1, Role.MAIN, SystemId.I, n, b"data"))
            source = f"127.{n >> 16}.{n >> 8 & 255}.{n & 255}", 20000
            data = data[:-1] + bytes([data[-1] ^ damaged])
            file.write(packet_block(_START + n / 1000, source, ("127.0.0.1", 20001), data, False))
    return _cost([*_OURS, "decode", capture], directory / "output")


def _record_in_three_forms(directory: Path, minutes: int) -> tuple[dict[str, Path], Path]:
    """The same traffic as the recorder's files, as those compressed, and as one file. Also gives the station file."""
    world, station = _link(directory, TYPICAL)
    plain, packed, single = directory / "plain", directory / "packed", directory / "day.pcapng"
    ring = Ring(plain, "HUB-I", cap=2**31)
    for minute in range(minutes):
        world.run_until(60 * (minute + 1))
        if ring.write(world.messages).write_error:
            raise RuntimeError("the recordings could not be written")
        world.messages.clear()
    ring.close()
    packed.mkdir()
    with single.open("wb") as file:
        for path in sorted(plain.iterdir()):
            data = path.read_bytes()
            file.write(data)
            (packed / f"{path.name}.gz").write_bytes(gzip.compress(data, 6))
    return {"recordings": plain, "compressed recordings": packed, "one file": single}, station


def _mib(path: Path) -> float:
    return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path])) / 2**20


def window(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    """Each form is held against the whole of the single file, which is the quickest to read."""
    minutes = max(2, round(24 * 60 * scale))
    forms, station = _record_in_three_forms(directory, minutes)
    output = directory / "output"
    command = [*_OURS, "decode", "--config", station, "--lang", "en"]
    whole = _cost([*command, forms["one file"]], output)
    frames_in_all = _frames_read(output)
    start = _START + 60 * (minutes * 2 // 3)
    flags = ["--from", time_text(start, UTC), "--to", time_text(start + 60, UTC)]
    for form, path in forms.items():
        costs = [_cost([*command, path, *flags], output) for _ in range(_ROUNDS)]
        cost = _Cost(*map(median, zip(*costs, strict=True)))
        if abs(_frames_read(output) * minutes / frames_in_all - 1) > 0.02:
            raise RuntimeError("not every frame of the minute was read, so the time says nothing")
        yield Result(
            f"`decode --config`, one minute of {minutes / 60:.3g} hours, {form} of {_mib(path):.0f} MiB",
            str(cost),
            f"all {frames_in_all} frames: {whole}",
            f"under a twentieth: 1/{whole.seconds / cost.seconds:.0f}",
            cost.seconds < whole.seconds / 20,
        )


def _frames_read(output: Path) -> int:
    (count,) = re.findall(rb"^([0-9]+) RSSP-I frames", output.read_bytes(), re.MULTILINE)
    return int(count)


def decode(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    yield from _beside_tshark(directory, SMALL, "30 devices", 600 * scale)
    yield from _beside_tshark(directory, FULL, "474 devices", 60 * scale)
    for damaged in (False, True):
        few, many, most = (_flood(directory, senders, damaged) for senders in (2000, 20_000, 200_000))
        slower, larger = max(many.seconds / few.seconds, most.seconds / many.seconds), most.mib / many.mib
        yield Result(
            f"`decode`, 200,000 senders of one {'damaged' if damaged else 'sound'} frame",
            str(most),
            f"20,000: {many}; 2,000: {few}",
            f"ten times the senders: {slower:.1f} times the processor; past the limit, {larger:.2f} times the memory",
            slower <= 11 and larger <= 1.2,
        )
