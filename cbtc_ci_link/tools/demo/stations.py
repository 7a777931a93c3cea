"""What the demo runs on: its networks, its child processes, and its stations."""

import asyncio
import contextlib
import ctypes
import json
import os
import signal
import socket
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any

from cbtc_ci_link.client import Client
from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.station import beside
from cbtc_ci_link.service.host.run_dir import provider_socket
from cbtc_ci_link.text.language import current_language
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.report import report, snapshot
from cbtc_ci_link.tools.simulator.simulation import TICKS_PER_S

LogLine = dict[str, Any]
"""One line of a daemon's log."""

_LOOPBACK = "127.0.0.1"
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


def _free_socket() -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    sock.bind((_LOOPBACK, 0))
    return sock


class RelayedNetworks:
    """Two loopback networks that can be cut without any rights, because every datagram passes a relay.

    Each address of the station files becomes two free ports: one for its owner, and a relay for the other station.
    """

    def __init__(self) -> None:
        self.cut: set[str] = set()
        """The networks that drop every datagram."""
        self._reserved: dict[str, socket.socket] = {}
        self._relays: dict[tuple[str, int], socket.socket] = {}
        """By the owner's address."""

    def own_address(self, address: str) -> str:
        """Reserve the port that the owner of an address is to bind."""
        if address not in self._reserved:
            self._reserved[address] = _free_socket()
        return str(Address(*self._reserved[address].getsockname()))

    def relay_address(self, address: str, network: str) -> str:
        """Open the relay that the other station is to use for an address."""
        self.own_address(address)
        owner = self._reserved[address].getsockname()
        sock = self._relays[owner] = _free_socket()
        asyncio.get_running_loop().add_reader(sock, self._relay, sock, owner, network)
        return str(Address(*sock.getsockname()))

    def release_own_ports(self) -> None:
        """Free the owners' ports, so that the daemons can take them."""
        for sock in self._reserved.values():
            sock.close()

    def close(self) -> None:
        for sock in self._relays.values():
            asyncio.get_running_loop().remove_reader(sock)
            sock.close()

    def _relay(self, sock: socket.socket, target: tuple[str, int], network: str) -> None:
        """Pass a datagram on from its sender's relay, which is the address that the receiver expects."""
        with contextlib.suppress(OSError):
            datagram, source = sock.recvfrom(4096)
            if network not in self.cut and source in self._relays:
                self._relays[source].sendto(datagram, target)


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

    def __init__(self, name: str, scenario: Scenario, directory: Path, networks: RelayedNetworks) -> None:
        entry = scenario.file.stations[name]
        self.name = name
        self.model = Interlocking(entry.layout)
        self.main = "I"
        self.standby = "II"
        self.run_dir = directory / name
        self.daemons: dict[str, Process] = {}
        self._settings = scenario.systems[name][0]
        self._file = directory / f"{name}.yaml"
        data = read_document(beside(scenario.document, entry.file)).data
        self._file.write_text(json.dumps(_on_free_ports(data, networks)), encoding="utf-8")

    async def run_daemon(self, system: str, children: ChildProcesses, on_log_line: Callable[[LogLine], object]) -> None:
        """Start one system's daemon, and pass its log on until it ends."""
        daemon = self.daemons[system] = await children.start(
            "run", self._file, "--system", system, "--run-dir", self.run_dir
        )
        assert daemon.stdout is not None
        async for line in daemon.stdout:
            on_log_line(json.loads(line))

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
                for system, client in clients.items():
                    client.publish("main" if system == self.main else "standby", send)
                await asyncio.sleep(1 / TICKS_PER_S)


def _on_free_ports(data: dict[str, Any], networks: RelayedNetworks) -> dict[str, Any]:
    """Change a station file's addresses to those of the demo's networks."""
    (link,) = data["neighbours"].values()
    for addresses in (*data["station"]["twin"].values(), *link["local"].values()):
        for network, address in addresses.items():
            addresses[network] = networks.own_address(address)
    for addresses in link["remote"].values():
        for network, address in addresses.items():
            addresses[network] = networks.relay_address(address, network)
    return data
