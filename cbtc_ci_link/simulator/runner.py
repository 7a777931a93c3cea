"""Runs a scenario: each station's model behind real link cores, in simulated time."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from cbtc_ci_link.core import Core, Outputs
from cbtc_ci_link.health.notices import EventName
from cbtc_ci_link.link.events import Update
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.providers.snapshot import SnapshotEncoder
from cbtc_ci_link.simulator.commands import VERBS
from cbtc_ci_link.simulator.interlocking import Interlocking
from cbtc_ci_link.simulator.loading import Scenario
from cbtc_ci_link.simulator.report import Report, report, snapshot
from cbtc_ci_link.simulator.rules import Refused, Rule
from cbtc_ci_link.simulator.scenario import Step
from cbtc_ci_link.simulator.view import View, view
from cbtc_ci_link.simulator.world import LATENCY, Datagram, Node, World

TICKS = 20
"""The model's steps in a second."""
WARM_UP = 2
"""The links come up in these seconds before time 0."""


class Line(NamedTuple):
    time: float
    station: str
    text: str


@dataclass
class Check:
    line: int
    text: str
    failure: str | None = None


@dataclass
class Outcome:
    timeline: list[Line] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.failure]


class _Station:
    def __init__(self, model: Interlocking, nodes: list[Node]) -> None:
        self.model = model
        self.nodes = nodes
        """The main first."""
        self.updates: dict[str, Update] = {}
        self.report: Report = {}
        self.view: View = {}
        self.heard = False
        self.send: dict[str, object] = {}
        self.encoder = SnapshotEncoder(nodes[0].settings)


class Run(World):
    def __init__(
        self, scenario: Scenario, without: Collection[Rule] = (), tap: Callable[[float, Datagram], object] | None = None
    ) -> None:
        super().__init__()
        self.time = -WARM_UP
        self._scenario = scenario
        self._tap = tap
        self._outcome = Outcome()
        self._cuts: set[tuple[str, str]] = set()
        self._delays: dict[str, float] = {}
        self._stations = {
            name: _Station(Interlocking(cast.layout, without), [*map(self.add, scenario.systems[name])])
            for name, cast in scenario.file.stations.items()
        }

    def play(self) -> Outcome:
        for index, station in enumerate(self._stations.values()):
            self.at(self.time + 0.07 * index % 0.25, self._boot, station)
        steps = sorted(enumerate(self._scenario.file.steps), key=lambda item: item[1].at)[::-1]
        watches: list[tuple[Step, Check]] = []
        for tick in range(-WARM_UP * TICKS, _tick(max(step.until or step.at for _, step in steps)) + 1):
            self.run_until(tick / TICKS)
            while steps and _tick(steps[-1][1].at) <= tick:
                watches += self._begin(*steps.pop())
            for name, station in self._stations.items():
                self._turn(name, station)
            for step, check in watches:
                check.failure = check.failure or self._failure(step)
            watches = [(step, check) for step, check in watches if tick < _tick(step.until or step.at)]
        self._outcome.checks.sort(key=lambda check: check.line)
        return self._outcome

    def carry(self, datagram: Datagram) -> None:
        settings: SystemSettings = datagram.sender.settings
        if datagram.route in settings.twin:
            super().carry(datagram)
        elif (settings.name, datagram.route.network) not in self._cuts:
            self.at(self.time + LATENCY + self._delays.get(settings.name, 0), self.arrive, datagram)

    def arrive(self, datagram: Datagram) -> None:
        if self._tap and datagram.route not in datagram.sender.settings.twin:
            self._tap(self.time, datagram)
        super().arrive(datagram)

    def observe(self, node: Node, out: Outputs) -> None:
        name = node.settings.name
        station = self._stations[name]
        if node is station.nodes[0]:
            for update in out.updates:
                last = station.updates.get(update.neighbour)
                station.heard |= last is None or last.receive is not update.receive or last.state is not update.state
                station.updates[update.neighbour] = update
                station.model.hear(update)
            for event, fields in out.events:
                if event is EventName.ALARM_RAISED and fields["alarm"] not in ("channel_down", "link_safe"):
                    self._tell(name, f"alarm {fields['alarm']}: {fields['detail']}")
                elif event is EventName.LINK_SAFE:
                    self._tell(name, f"link to {fields['neighbour']} safe: {fields['detail']}")

    def _boot(self, station: _Station) -> None:
        for node in station.nodes:
            self.start(node, self.draw_cycle())

    def _begin(self, index: int, step: Step) -> Iterator[tuple[Step, Check]]:
        line, name = self._scenario.document.at(("steps", index))[1], step.station or ""
        if step.fault:
            self._tell(name, f"! {' '.join(step.fault)}")
            self._fault(step.fault, [name] if name else list(self._stations))
        if step.do:
            refusal = self._command(self._stations[name], step.do)
            command = " ".join(step.do)
            self._tell(name, f"> {command}" + (f": refused, {refusal}" if refusal else ""))
            if step.refused or refusal:
                failure = (
                    None
                    if step.refused == bool(refusal)
                    else f"it was refused: {refusal}"
                    if refusal
                    else "it was done"
                )
                wanted = "is refused" if step.refused else "is done"
                self._outcome.checks.append(Check(line, f"at {step.at:g} s, {name}: {command} {wanted}", failure))
        if step.expect or step.never:
            span = f"at {step.at:g} s" if step.until is None else f"from {step.at:g} to {step.until:g} s"
            parts = [
                f"{word} {_listed(values)}"
                for word, values in (("expect", step.expect), ("never", step.never))
                if values
            ]
            self._outcome.checks.append(check := Check(line, f"{span}, {name}: {'; '.join(parts)}"))
            yield step, check

    def _command(self, station: _Station, words: list[str]) -> str | None:
        station.model.now = self.time
        try:
            VERBS[words[0]].act(station.model, *words[1:])
        except Refused as refusal:
            return str(refusal)
        if words == ["power-on"]:
            self._boot(station)
        return None

    def _fault(self, words: list[str], names: list[str]) -> None:
        for name in names:
            if words[0] == "cut":
                self._cuts |= {(name, network) for network in words[1:] or "AB"}
            elif words[0] == "delay":
                self._delays[name] = float(words[1])
            elif words[0] == "restore":
                self._cuts -= {(name, "A"), (name, "B")}
                self._delays.pop(name, None)
            else:
                self._stations[name].nodes.reverse()

    def _turn(self, name: str, station: _Station) -> None:
        station.model.step(self.time)
        whole = report(station.model)
        if whole != station.report or station.heard:
            station.report, station.heard, station.send = whole, False, snapshot(whole, station.nodes[0].settings)
            old, station.view = station.view, view(whole, station.updates)
            changed = [(*key.rpartition(".")[::2], new) for key, new in station.view.items() if new != old.get(key)]
            for device, fields in groupby(changed, key=lambda change: change[0]):
                self._tell(name, f"{device}: {', '.join(f'{field} {value}' for _, field, value in fields)}")
        for node, role in zip(station.nodes, ("main", "standby"), strict=False):
            self.call(node, Core.provide, station.encoder.encode(role, station.send))

    def _failure(self, step: Step) -> str | None:
        seen = self._stations[step.station or ""].view
        wrong = {key: seen[key] for key, value in step.expect.items() if seen[key] != value}
        if step.never and step.never.items() <= seen.items():
            wrong |= step.never
        return f"saw {_listed(wrong)} at {self.time:g} s" if wrong else None

    def _tell(self, station: str, text: str) -> None:
        if self.time >= 0:
            self._outcome.timeline.append(Line(self.time, station, text))


def _tick(seconds: float) -> int:
    return round(seconds * TICKS)


def _listed(values: dict[str, str]) -> str:
    return " and ".join(f"{key} = {value}" for key, value in values.items())
