"""Provider kind `simulator`: one station of a scenario, in real time, facing whatever is at the other end."""

import asyncio
import contextlib
import time

from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.language import tr
from cbtc_ci_link.providers import LinkState, Port, Provider, Update
from cbtc_ci_link.simulator.commands import carry_out
from cbtc_ci_link.simulator.interlocking import Interlocking
from cbtc_ci_link.simulator.loading import find_scenario, load_scenario
from cbtc_ci_link.simulator.report import report, snapshot
from cbtc_ci_link.simulator.rules import Refused
from cbtc_ci_link.simulator.stage import TICKS
from cbtc_ci_link.text import choices, quoted


class SimulatorProvider(Provider):
    """The station's commands are played from the moment that a link first comes up. Faults and expectations are not."""

    def __init__(self, port: Port) -> None:
        super().__init__(port)
        assert port.path is not None
        scenario = load_scenario(find_scenario(port.path))
        stations = scenario.file.stations
        if port.station not in stations:
            name, advice = quoted(port.station), choices(port.station, stations)
            raise FileError.single(port.path, tr("has no station {name}: {advice}", name=name, advice=advice))
        systems = scenario.systems[port.station]
        self._settings = systems[0]
        self._role = "main" if port.options.get("main", systems[0].system) == port.system else "standby"
        self._model = Interlocking(stations[port.station].layout)
        ours = (step for step in scenario.file.steps if step.station == port.station)
        self._commands = sorted(((step.at, step.do) for step in ours if step.do), key=lambda command: command[0])
        self._began: float | None = None

    def on_update(self, update: Update) -> None:
        self._model.hear(update)
        if self._began is None and update.state is LinkState.UP:
            self._began = time.monotonic()

    async def run(self) -> None:
        while True:
            now = time.monotonic()
            while self._commands and self._began is not None and self._began + self._commands[0][0] <= now:
                with contextlib.suppress(Refused):
                    carry_out(self._model, now, self._commands.pop(0)[1])
            self._model.step(now)
            self.port.publish(self._role, snapshot(report(self._model), self._settings))
            await asyncio.sleep(1 / TICKS)
