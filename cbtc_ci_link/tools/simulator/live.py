"""Provider kind `simulator`: one station of a scenario, in real time, facing whatever is at the other end."""

import asyncio
import contextlib
import os
import time
from math import inf

from cbtc_ci_link.providers import LinkState, Port, Provider, Update
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.text.formats import choices, printable, quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.commands import carry_out
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.loading import find_scenario, load_scenario, safe_updates
from cbtc_ci_link.tools.simulator.report import report, snapshot
from cbtc_ci_link.tools.simulator.rules import Refused
from cbtc_ci_link.tools.simulator.simulation import TICKS_PER_S

_STANDARD_ERROR = 2
_NEIGHBOUR_TIMEOUT_S = 10.0
"""How long after the first link comes up the commands wait for a neighbour that is absent or sends the safe side."""


class SimulatorProvider(Provider):
    """Plays the station's commands once its neighbours have answered. Faults and expectations are not played."""

    def __init__(self, port: Port) -> None:
        super().__init__(port)
        assert port.path is not None
        scenario = load_scenario(find_scenario(port.path))
        stations = scenario.file.stations
        if port.station not in stations:
            name = quoted(port.station)
            advice = choices(port.station, stations)
            raise FileError.single(port.path, tr("has no station {name}: {advice}", name=name, advice=advice))
        systems = scenario.systems[port.station]
        self._settings = systems[0]
        self._role = "main" if port.options.get("main", systems[0].system) == port.system else "standby"
        self._model = Interlocking(stations[port.station].layout)
        for update in safe_updates(self._settings).values():  # A provider that is slow to start gets only the newest.
            self._model.hear(update)
        steps = sorted(scenario.file.steps, key=lambda step: step.at)
        self._commands = [(step.at, step.do) for step in steps if step.do and step.station == port.station]
        self._any_link_up = False
        self._time_zero = inf

    def on_update(self, update: Update) -> None:
        self._model.hear(update)
        self._any_link_up |= update.state is LinkState.UP

    async def run(self) -> None:
        while True:
            self.step(time.monotonic())
            await asyncio.sleep(1 / TICKS_PER_S)

    def step(self, now: float) -> None:
        """Carry out the commands that are due, step the model and publish its state."""
        # A link that is up may still carry the safe side, on which the model refuses a route.
        if self._any_link_up:
            wait_s = 0 if self._model.plant.neighbours.have_all_answered() else _NEIGHBOUR_TIMEOUT_S
            self._time_zero = min(self._time_zero, now + wait_s)
        while self._commands and self._time_zero + self._commands[0][0] <= now:
            _, words = self._commands.pop(0)
            try:
                carry_out(self._model, now, words)
            except Refused as refusal:
                _print_error(tr("> {command}: refused, {why}", command=" ".join(words), why=str(refusal)))
        self._model.step(now)
        self.port.publish(self._role, snapshot(report(self._model), self._settings))


def _print_error(text: str) -> None:
    with contextlib.suppress(OSError):  # An error would start the provider, and so the scenario, afresh.
        os.write(_STANDARD_ERROR, f"{printable(text)}\n".encode())
