"""A real daemon, with this process as all its neighbours and as its interlocking."""

import contextlib
import heapq
import json
import os
import selectors
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any

from benchmarks.stations import Data, star, state, write
from cbtc_ci_link.kernel.link.events import Event, Transmit
from cbtc_ci_link.kernel.link.settings import Address, SystemSettings
from cbtc_ci_link.kernel.link.system import System
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.run_dir import changes_socket
from cbtc_ci_link.service.host.status_client import read_status_json
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder

PERIOD = 0.25
_SNAPSHOT_PERIOD = 0.247
"""Not quite the daemon's period, so that snapshots come at every moment of its cycle, and not at one lucky one."""
_FAR_CHANGING = 12
"""So many devices of each kind differ between a neighbour's two states. That is all of a small link's."""
_FIRST_CYCLE = 100_000_000
_WRITE_AGAIN_S = 0.0005


def free_ports() -> Iterator[int]:
    """Below the range that the kernel hands out by itself."""
    for port in range(10_000 + os.getpid() % 4 * 2500, 32_000):
        with socket.socket(type=socket.SOCK_DGRAM) as sock, contextlib.suppress(OSError):
            sock.bind(("127.0.0.1", port))
            sock.close()
            yield port


@contextlib.contextmanager
def running(*arguments: object, **popen: Any) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, **popen) as process:
        try:
            yield process
        finally:
            process.terminate()


class Far:
    """One system of a neighbour: the kernel alone, so that one process can play them all."""

    def __init__(self, settings: SystemSettings, devices: Data) -> None:
        self.settings = replace(settings, twin=(), provider_timeout_ms=10**9)
        self.role = "main" if settings.system == "I" else "standby"
        encoder = SnapshotEncoder(settings)
        self.snapshots = [encoder.encode(self.role, {"HUB": state(devices, phase, _FAR_CHANGING)}) for phase in (0, 1)]
        self.cut = ""
        """The networks on which it neither sends nor hears."""
        self.wake = inf
        self.sent_at = 0.0

    def begin(self, cycle: int, now: float) -> None:
        self.kernel = System(self.settings, lambda: cycle)
        self.kernel.begin(now)
        self.provide(0)

    def provide(self, phase: int) -> None:
        self.kernel.provide(now := monotonic(), self.snapshots[phase], now)


class Rig:
    def __init__(
        self,
        stack: ExitStack,
        directory: Path,
        neighbours: int,
        devices: Data,
        edit: Callable[[Data, list[Data]], object] | None = None,
        floor: bool = False,
    ) -> None:
        """`edit` may alter the station files. With `floor`, the floor takes the daemon's place."""
        self.on_line: Callable[[float, bytes], object] | None = None
        """Is given the time at which a line was read, and the line."""
        self.clock_apart = False
        """Whether the interlocking gives its clock on a line of its own, and not in the snapshot."""
        self.follows_stream = not floor
        """Whether the stream of changes is read, as a monitor reads it."""
        self._stack = stack
        self.sockets: dict[Address, socket.socket] = {}
        self.fars: list[Far] = []
        self._selector = stack.enter_context(selectors.DefaultSelector())
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()
        self.directory = directory
        self._partial = b""
        self._unsent: deque[memoryview] = deque()
        self._provider: socket.socket | None = None
        hub, others = star(neighbours, devices, free_ports())
        if edit:
            edit(hub, others)
        self.hub = hub
        self._names, self._devices = list(hub["neighbours"]), devices
        for other in others:
            file = load_station(write(directory, other))
            self.fars += [Far(system_settings(file, system), devices) for system in file.systems]
        for far in self.fars:
            for route in far.settings.links[0].channels:
                sock = self.sockets[route.local] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                sock.bind(route.local)
                self.watch(sock, self._receive, far, sock, route.local, route.network)
        path = write(directory, hub)
        if floor:
            self.daemon = stack.enter_context(running("-m", "benchmarks.floors", "station", path, directory))
        else:
            self.daemon = stack.enter_context(running("-m", "cbtc_ci_link", "run", path, "--run-dir", directory))

    def start(self, change_every: int) -> None:
        self.warm_up(change_every)
        self.check_up()

    def warm_up(self, change_every: int) -> None:
        """Start the neighbours. The hub's snapshot comes each period, and now and then three devices in it change."""
        self.connect()
        if self.follows_stream:
            self._follow_stream()
        quiet = state(self._devices, 0)
        sends = []
        for phase in (0, 1):
            send = dict.fromkeys(self._names, quiet) | {self._names[0]: state(self._devices, phase, 1)}
            sends.append(json.dumps(send).encode())
        turns = count()
        self.every(_SNAPSHOT_PERIOD, lambda: self._provide(sends[next(turns) // change_every % 2]))
        now = monotonic()
        for index, far in enumerate(self.fars):  # Spread over the cycle, as unrelated hosts are.
            self.at(now + PERIOD * (index + 0.3) / (len(self.fars) + 1), partial(self.begin, far, _FIRST_CYCLE))
        self.run(8)

    def check_up(self) -> None:
        """Also that the daemon takes the snapshots, since it has less to do if it does not."""
        status = self.status()
        links_are_up = all(link["state"] == "up" for link in status["neighbours"].values())
        if not links_are_up or status["provider"] != "up":
            raise RuntimeError("a link or the provider is not up, so the figures would say nothing")

    def connect(self) -> None:
        if self._provider:
            self.forget(self._provider)
            self._unsent.clear()
        self._provider, self._partial = socket.socket(socket.AF_UNIX), b""
        while self._provider.connect_ex(str(self.directory / "I.provider.sock")):
            if self.daemon.poll() is not None:
                raise RuntimeError("the daemon did not start")
            time.sleep(0.05)
        self.watch(self._provider, self._read_lines, self._provider)

    def begin(self, far: Far, cycle: int) -> None:
        far.begin(cycle, monotonic())
        self._flush(far, [])

    def watch(self, sock: socket.socket, action: Callable[..., object], *arguments: object) -> None:
        with contextlib.suppress(KeyError):
            self._selector.unregister(sock)
        self._selector.register(sock, selectors.EVENT_READ, lambda: action(*arguments))

    def forget(self, sock: socket.socket) -> None:
        self._selector.unregister(sock)
        sock.close()

    def at(self, when: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (when, next(self._order), action))

    def every(self, period: float, action: Callable[[], object], first: float | None = None) -> None:
        when = monotonic() if first is None else first

        def again() -> None:
            action()
            self.every(period, action, when + period)

        self.at(when, again)

    def run(self, seconds: float) -> None:
        end = monotonic() + seconds
        while (now := monotonic()) < end:
            if self._agenda[0][0] <= now:
                heapq.heappop(self._agenda)[2]()
            for key, _ in self._selector.select(min(self._agenda[0][0], end) - monotonic()):
                key.data()

    def status(self) -> dict[str, Any]:
        return read_status_json(self.directory / "I.status.sock", 10)

    def cpu_seconds(self) -> float:
        return (
            sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{self.daemon.pid}/task").glob("*/schedstat"))
            / 1e9
        )

    def resident_mib(self) -> float:
        return int(Path(f"/proc/{self.daemon.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20

    def open_files(self) -> int:
        return len(os.listdir(f"/proc/{self.daemon.pid}/fd"))

    def _follow_stream(self) -> None:
        stream = self._stack.enter_context(socket.socket(socket.AF_UNIX))
        stream.connect(str(changes_socket(self.directory, "I")))
        self.watch(stream, stream.recv, 2**16)

    def _provide(self, send: bytes) -> None:
        if self.clock_apart:
            lines = b'{"clock": %.6f}\n{"role": "main", "send": %b}\n' % (boottime(), send)
        else:
            lines = b'{"role": "main", "clock": %.6f, "send": %b}\n' % (boottime(), send)
        self._unsent.append(memoryview(lines))
        if len(self._unsent) == 1:
            self._write_on()

    def _write_on(self) -> None:
        """Never waits: real neighbours do not stand still while the interlocking writes a long line."""
        assert self._provider is not None
        with contextlib.suppress(BlockingIOError):
            while self._unsent:
                self._unsent[0] = self._unsent[0][self._provider.send(self._unsent[0], socket.MSG_DONTWAIT) :]
                if not self._unsent[0]:
                    self._unsent.popleft()
        if self._unsent:
            self.at(monotonic() + _WRITE_AGAIN_S, self._write_on)

    def _read_lines(self, provider: socket.socket) -> None:
        data = provider.recv(2**20)
        read_at = monotonic()
        if not data:
            raise RuntimeError("the daemon closed the provider socket")
        *lines, self._partial = (self._partial + data).split(b"\n")
        if self.on_line:
            for line in lines:
                self.on_line(read_at, line)

    def _receive(self, far: Far, sock: socket.socket, address: Address, network: str) -> None:
        datagram, source = sock.recvfrom(4096)
        if far.wake < inf and far.role == "main" and network not in far.cut:
            self._flush(far, far.kernel.receive(monotonic(), address, source, datagram))

    def _wake(self, far: Far, wake: float) -> None:
        if far.wake == wake:
            far.wake = inf
            self._flush(far, far.kernel.advance(monotonic()))

    def _flush(self, far: Far, events: list[Event]) -> None:
        for event in events:
            if type(event) is Transmit:
                far.sent_at = monotonic()
                for route in event.channels:
                    if route.network not in far.cut:
                        self.sockets[route.local].sendto(event.datagram, route.remote)
        if (wake := far.kernel.deadline) < far.wake:
            far.wake = wake
            self.at(wake, lambda: self._wake(far, wake))
