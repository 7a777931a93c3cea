"""The demo's child processes, and its stations of real daemons."""

import asyncio
import contextlib
import ctypes
import json
import os
import re
import signal
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial

from cbtc_ci_link.client import Client
from cbtc_ci_link.service.host.run_dir import provider_socket
from cbtc_ci_link.text.language import current_language, tr
from cbtc_ci_link.tools.demo import DemoFailed, LogLine
from cbtc_ci_link.tools.demo.networks import DemoSite
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.report import report, snapshot
from cbtc_ci_link.tools.simulator.simulation import TICKS_PER_S

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


class ChildProcesses:
    """The commands that the demo has started."""

    def __init__(self) -> None:
        self._processes: list[Process] = []

    async def start(self, *arguments: object) -> Process:
        """Start a `cbtc-ci-link` command, with its output piped. It ends with the demo, even if the demo is killed."""
        command = [sys.executable, "-m", "cbtc_ci_link", *arguments, "--lang", current_language().code]
        process = await asyncio.create_subprocess_exec(
            *(str(part) for part in command),
            stdout=PIPE,
            process_group=0,
            preexec_fn=partial(_end_with_parent, os.getpid()),
        )
        self._processes = [child for child in self._processes if not _has_ended(child)]
        self._processes.append(process)
        return process

    async def stop(self) -> None:
        """End them all, and wait until they have ended."""
        for process in self._processes:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
        for process in self._processes:
            await process.communicate()


def _end_with_parent(parent: int) -> None:
    """Ask for SIGTERM however the parent ends. It is for a process just forked from the parent's main thread."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if os.getppid() != parent:
        os._exit(0)


def _has_ended(process: Process) -> bool:
    """Whether a process and its output have ended. The output can end later, and must be closed before the loop is."""
    return process.returncode is not None and process.stdout is not None and process.stdout.at_eof()


class DemoStation:
    """Two daemons, and the simulator's model as their interlocking."""

    def __init__(self, name: str, site: DemoSite) -> None:
        self.name = name
        self.model = Interlocking(site.scenario.file.stations[name].layout)
        self.main = "I"
        self.standby = "II"
        self.is_stalled = False
        """While it is, the interlocking stays connected and gives no snapshot."""
        self.run_dir = site.directory / name
        self.daemons: dict[str, Process] = {}
        self._settings = site.scenario.systems[name][0]
        self._file = site.file_of(name)

    async def run_daemon(self, system: str, children: ChildProcesses, on_log_line: Callable[[LogLine], object]) -> None:
        """Start one system's daemon, and pass its log on until it ends."""
        daemon = self.daemons[system] = await children.start(
            "run", self._file, "--system", system, "--run-dir", self.run_dir
        )
        assert daemon.stdout is not None
        async for line in daemon.stdout:
            on_log_line(json.loads(line))

    async def start_monitor(self, children: ChildProcesses) -> str:
        """Serve this station's monitor, and return its address. Raises `DemoFailed`."""
        directories = "--run-dir", self.run_dir, "--history-dir", self.run_dir.with_name("history")
        monitor = await children.start("monitor", *directories, "--listen", "127.0.0.1:0")
        assert monitor.stdout is not None
        first_line = await monitor.stdout.readline()
        url = re.search(r"http://[!-~]+", first_line.decode())
        if not url:
            raise DemoFailed(tr("the monitor did not start"))
        return url[0]

    async def run_interlocking(self) -> None:
        """Do what a real interlocking would: tell each system its role and state, and listen to the main."""
        async with AsyncExitStack() as stack:
            clients = {}
            for system in (self.main, self.standby):
                client = Client(provider_socket(self.run_dir, system), self._file)
                clients[system] = await stack.enter_async_context(client)
            while True:
                for link in self._settings.links:
                    self.model.hear(clients[self.main].latest(link.name))
                self.model.step(time.monotonic())
                send = snapshot(report(self.model), self._settings)
                if not self.is_stalled:
                    clients[self.main].publish("main", send)
                    clients[self.standby].publish("standby", send)
                await asyncio.sleep(1 / TICKS_PER_S)
