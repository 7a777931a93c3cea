"""A station of the demo: two daemons, and the simulator's model as their interlocking."""

import asyncio
import json
import time
from asyncio.subprocess import Process
from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from cbtc_ci_link.client import Client
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.station import beside
from cbtc_ci_link.service.host.run_dir import provider_socket
from cbtc_ci_link.tools.demo.network import Networks
from cbtc_ci_link.tools.demo.processes import Children
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.report import report, snapshot
from cbtc_ci_link.tools.simulator.simulation import TICKS_PER_S

LogLine = dict[str, Any]


class Station:
    def __init__(self, name: str, scenario: Scenario, directory: Path, networks: Networks) -> None:
        cast = scenario.file.stations[name]
        self.name = name
        self.model = Interlocking(cast.layout)
        self.main, self.standby = "I", "II"
        self.run_dir = directory / name
        self.daemons: dict[str, Process] = {}
        self._settings = scenario.systems[name][0]
        self._file = directory / f"{name}.yaml"
        data = read_document(beside(scenario.document, cast.file)).data
        self._file.write_text(json.dumps(_on_free_ports(data, networks)), encoding="utf-8")

    async def run_daemon(self, system: str, children: Children, heard: Callable[[LogLine], object]) -> None:
        daemon = self.daemons[system] = await children.start(
            "run", self._file, "--system", system, "--run-dir", self.run_dir
        )
        assert daemon.stdout is not None
        async for line in daemon.stdout:
            heard(json.loads(line))

    async def interlock(self) -> None:
        """Does what a real interlocking would: tells each system its role and state, and listens to the main."""
        async with AsyncExitStack() as stack:
            clients = {
                system: await stack.enter_async_context(Client(provider_socket(self.run_dir, system), self._file))
                for system in (self.main, self.standby)
            }
            while True:
                for link in self._settings.links:
                    self.model.hear(clients[self.main].latest(link.name))
                self.model.step(time.monotonic())
                send = snapshot(report(self.model), self._settings)
                for system, client in clients.items():
                    client.publish("main" if system == self.main else "standby", send)
                await asyncio.sleep(1 / TICKS_PER_S)


def _on_free_ports(data: dict[str, Any], networks: Networks) -> dict[str, Any]:
    (link,) = data["neighbours"].values()
    for side in (data["station"]["twin"], link["local"], link["remote"]):
        for addresses in side.values():
            for network, address in addresses.items():
                addresses[network] = (
                    networks.stand_in(address, network) if side is link["remote"] else networks.own(address)
                )
    return data
