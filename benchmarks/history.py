"""The history of a made-up month: how soon it answers, what it takes, and what following costs the daemon."""

import compileall
import http.client
import json
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from random import Random
from statistics import median
from tempfile import mkdtemp
from urllib.parse import urlencode

import cbtc_ci_link
from benchmarks.results import Result
from benchmarks.rig import Rig, running
from benchmarks.stations import FULL, TYPICAL
from cbtc_ci_link.kernel.messages.profiles import CTCS2
from cbtc_ci_link.service.history.builder import HistoryBuilder
from cbtc_ci_link.service.history.journal import DAY_S
from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.reports import (
    RECEIVE,
    SEND,
    AlarmChange,
    Condition,
    Happening,
    Item,
    Marker,
    Patch,
    Report,
    Topic,
    ValueCause,
    Values,
    Why,
)
from cbtc_ci_link.service.history.volumes import VolumeKind
from cbtc_ci_link.service.host.run_dir import changes_socket
from cbtc_ci_link.text.times import time_text

_DAYS = 30
_CHANGES = 10_000_000
_NEIGHBOURS = [f"N{index}" for index in range(1, 9)]
_CHANGES_IN_A_PACKET = 3
_BUSY_SHARE = 0.01
"""Of the packets, those in which N1's signal S0 changes: about a thousand a day, where a device has 44 on average."""
_CHANGES_TO_AN_OUTAGE = 80_000
"""About four outages a day."""
_ROUNDS = 7
_WITHIN_S = 0.5
_SAFE_STATE = {
    kind: {name: {field.name: field.safe for field in CTCS2.kinds[kind].fields} for name in names}
    for kind, names in FULL.items()
}


class _Month:
    """Makes the reports of a station whose 8 neighbours have full packets in both directions."""

    def __init__(self, began: float) -> None:
        self.changes = 0
        self._began = began
        self._random = Random(1)
        self._values = {
            (name, direction): Values(name, direction, CTCS2.name, _SAFE_STATE)
            for name in _NEIGHBOURS
            for direction in (RECEIVE, SEND)
        }

    def reports(self, changes: int) -> Iterator[Report]:
        items: list[Item] = [Condition(Topic.ROLE, "main"), Marker(Happening.SENDS_AS_MAIN), *self._values.values()]
        items += [Condition(Topic.LINK, "up", name) for name in _NEIGHBOURS]
        yield Report(0, self._began, items, is_whole=True)
        outages = 0
        while self.changes < changes:
            clock = _DAYS * DAY_S * self.changes / changes
            if self.changes > (outages + 0.5) * _CHANGES_TO_AN_OUTAGE:
                outages += 1
                yield from self._outage(clock, _NEIGHBOURS[outages % len(_NEIGHBOURS)])
            else:
                yield Report(clock, self._began + clock, [self._packet()])

    def _packet(self) -> Patch:
        random = self._random
        if random.random() < _BUSY_SHARE:
            key, kind, names = ("N1", RECEIVE), "signals", ["S0"]
        else:
            key, kind = random.choice(list(self._values)), random.choice(list(FULL))
            names = random.sample(FULL[kind], _CHANGES_IN_A_PACKET)
        devices = {}
        for name in names:
            field = random.choice(CTCS2.kinds[kind].fields)
            now = self._values[key].state[kind][name][field.name]
            devices[name] = {field.name: random.choice([value for value in field.codes if value != now])}
        patch = Patch(*key, {kind: devices})
        self._values[key] = self._values[key].patched(patch)
        self.changes += len(names)
        return patch

    def _outage(self, clock: float, name: str) -> Iterator[Report]:
        values = self._values[name, RECEIVE]
        for kind, devices in values.state.items():
            self.changes += 2 * sum(
                len(fields.items() - _SAFE_STATE[kind][each].items()) for each, fields in devices.items()
            )
        safe = Values(name, RECEIVE, CTCS2.name, _SAFE_STATE, Why(ValueCause.LINK_SAFE, "nothing arrives"))
        for at, is_down in ((clock, True), (clock + 5, False)):
            link = Condition(Topic.LINK, "safe" if is_down else "up", name)
            alarm = AlarmChange("link_safe", is_down, name, detail="nothing arrives")
            yield Report(at, self._began + at, [link, alarm, safe if is_down else values])


def make_month(directory: Path, began: float, changes: int) -> int:
    """Write a history of 30 days as a monitor would have, and return how many changes it has."""
    month = _Month(began)
    with closing(HistoryBuilder(directory, "HUB", VolumeKind.WATCHED)) as builder:
        for report in month.reports(changes):
            builder.take("I", report)
    return month.changes


def _ask_command(directory: Path, *flags: str) -> bytes:
    command = [sys.executable, "-m", "cbtc_ci_link", "history", "--history-dir", str(directory), "--json", *flags]
    return subprocess.run(command, check=True, capture_output=True).stdout


def _one_day(directory: Path, at: float) -> None:
    window = "--from", time_text(at - DAY_S / 2), "--to", time_text(at + DAY_S / 2)
    if b'"S0"' not in _ask_command(directory, "--neighbour", "N1", "--device", "S0", *window):
        raise RuntimeError("no change was found, so the figure would say nothing")


def _one_moment(directory: Path, at: float) -> None:
    if list(json.loads(_ask_command(directory, "--at", time_text(at)))["neighbours"]) != _NEIGHBOURS:
        raise RuntimeError("the state is not whole, so the figure would say nothing")


class _Monitor:
    """A real monitor on a history."""

    def __init__(self, stack: ExitStack, run_dir: Path, directory: Path) -> None:
        with socket.socket() as sock:
            sock.bind(("127.0.0.1", 0))
            self._port = sock.getsockname()[1]
        flags = "--run-dir", run_dir, "--history-dir", directory, "--listen", self._port
        self._process = stack.enter_context(running("-m", "cbtc_ci_link", "monitor", *flags))

    def wait_until_ready(self) -> None:
        while self._process.poll() is None:
            with socket.socket() as sock:
                if sock.connect_ex(("127.0.0.1", self._port)) == 0:
                    return
            time.sleep(0.1)
        raise RuntimeError("the monitor did not start")

    def get(self, path: str) -> bytes:
        with closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=60)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            if response.status != http.client.OK:
                raise RuntimeError(f"{path} gave {response.status}, so the figure would say nothing")
            return response.read()

    def chart(self, at: float) -> None:
        if b"<svg" not in self.get(f"/history/view?{urlencode({'device': 'S0', 'at': time_text(at)})}"):
            raise RuntimeError("no chart came, so the figure would say nothing")

    def peak_mib(self) -> float:
        lines = Path(f"/proc/{self._process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def _compared(what: str, whole: Callable[[float], None], tenth: Callable[[float], None], began: float) -> Result:
    """Ask both in turn, each about moments all over its own days."""
    random = Random(2)
    taken: tuple[list[float], list[float]] = [], []
    for _round in range(_ROUNDS):
        for ask, days, samples in zip((whole, tenth), (_DAYS, _DAYS // 10), taken, strict=True):
            at = began + random.uniform(0.5, days - 0.5) * DAY_S
            asked_at = time.monotonic()
            ask(at)
            samples.append(time.monotonic() - asked_at)
    ours, beside = map(median, taken)
    met = ours < _WITHIN_S and ours <= 2 * beside
    figure = f"{ours:.3f} s; slowest of {_ROUNDS} {max(taken[0]):.3f} s"
    return Result(what, figure, f"a tenth of it: {beside:.3f} s", f"{_WITHIN_S} s; 2 times: {ours / beside:.2f}", met)


def measure_month(stack: ExitStack, directory: Path, whole: Path, began: float, scale: float) -> Iterator[Result]:
    """The figures of a month that has been made."""
    volumes = HistoryReader(whole).volumes
    tenth = directory / "tenth"
    tenth.mkdir()
    for volume in volumes[: _DAYS // 10]:
        shutil.copy(volume.path, tenth)
    size_mib = sum(volume.size_bytes() for volume in volumes) / 2**20
    yield Result("The month on the disk", f"{size_mib:.0f} MiB", "", "1 GiB", size_mib < 1024)
    for what, ask in (("`history`: the day of the busiest device", _one_day), ("`history --at`", _one_moment)):
        yield _compared(what, partial(ask, whole), partial(ask, tenth), began)

    monitors = [_Monitor(stack, directory, whole), _Monitor(stack, directory / "no daemon", tenth)]
    for monitor in monitors:
        monitor.wait_until_ready()
    yield _compared("The page's first chart", monitors[0].chart, monitors[1].chart, began)

    def browse() -> None:
        for day in range(_DAYS):
            monitors[0].chart(began + (day + 0.5) * DAY_S)
            monitors[0].get("/live")
        monitors[0].get("/history.csv")

    rig = Rig(stack, directory, len(_NEIGHBOURS), FULL)
    rig.start(change_every=1)
    browsing = stack.enter_context(ThreadPoolExecutor(1)).submit(browse)
    rig.run(60 * scale)
    while not browsing.done():
        rig.run(1)
    browsing.result()
    peak = monitors[0].peak_mib()
    what = "The monitor on that month, following 8 full neighbours while each day's chart is asked for"
    yield Result(what, f"{peak:.0f} MiB at most", "", "150 MiB", peak < 150)


def history(stack: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    compileall.compile_dir(Path(cbtc_ci_link.__file__).parent, quiet=1)  # As an install does.
    began = int(time.time()) - (_DAYS + 1) * DAY_S
    making_since = time.monotonic()
    changes = make_month(directory / "month", began, round(_CHANGES * scale))
    yield Result(
        "A month of 8 neighbours with full packets",
        f"{changes:,} changes",
        f"made in {time.monotonic() - making_since:.0f} s",
    )
    yield from measure_month(stack, directory, directory / "month", began, scale)


def stream(_: ExitStack, directory: Path, scale: float) -> Iterator[Result]:
    """Every other measurement of the daemon is made while its stream is read. This one shows what that costs."""
    shares = {}
    for reader in ("none", "prompt", "stuck"):
        with ExitStack() as stack:
            rig = Rig(stack, Path(mkdtemp(dir=directory)), len(_NEIGHBOURS), TYPICAL)
            rig.follows_stream = reader == "prompt"
            rig.start(change_every=1)
            if reader == "stuck":
                stack.enter_context(socket.socket(socket.AF_UNIX)).connect(str(changes_socket(rig.directory, "I")))
            before = rig.cpu_seconds()
            rig.run(60 * scale)
            shares[reader] = (rig.cpu_seconds() - before) / (60 * scale), rig.status()["missed_cycles"]
    for reader, what in (("prompt", "that keeps up"), ("stuck", "that never reads")):
        share, missed = shares[reader]
        ratio = share / shares["none"][0]
        yield Result(
            f"8 neighbours of 100 devices, a change each cycle, with a follower {what}",
            f"{share:.2%} of a core, {missed} cycles missed",
            f"with none: {shares['none'][0]:.2%}",
            f"none missed; 1.1 times: {ratio:.2f}",
            not missed and ratio <= 1.1,
        )
