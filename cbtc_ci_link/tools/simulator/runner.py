"""Runs a scenario in simulated time, keeps its timeline and judges its expectations."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from cbtc_ci_link.service.daemon.core import Outputs
from cbtc_ci_link.service.health.notices import EventName
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.simulator.invariants import Watcher
from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.scenario import Step
from cbtc_ci_link.tools.simulator.stage import Stage, Tap, tick_of
from cbtc_ci_link.tools.simulator.view import View, view
from cbtc_ci_link.tools.simulator.words import all_of, changes
from cbtc_ci_link.tools.simulator.world import Node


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


class Run(Stage):
    def __init__(self, scenario: Scenario, without: Collection[Rule] = (), tap: Tap | None = None) -> None:
        super().__init__(scenario, without, tap)
        self.views: dict[str, View] = {name: {} for name in self.stations}
        self._scenario = scenario
        self._outcome = Outcome()
        self._sources: dict[str, object] = {}
        self._watcher = Watcher(scenario, self.stations) if scenario.file.invariants else None

    def play(self) -> Outcome:
        steps = sorted(enumerate(self._scenario.file.steps), key=lambda item: item[1].at)[::-1]
        last = tick_of(max(step.until or step.at for _, step in steps))
        watches: list[tuple[Step, Check]] = []
        invariants = Check(self._scenario.document.at(("invariants",))[1], tr("the invariants hold throughout"))
        while self.tick <= last:
            while steps and tick_of(steps[-1][1].at) <= self.tick:
                watches += self._begin(*steps.pop())
            self.turn()
            self._look()
            for step, check in watches:
                check.failure = check.failure or self._failure(step)
            watches = [(step, check) for step, check in watches if self.tick < tick_of(step.until or step.at)]
            if self._watcher and not invariants.failure and (breach := self._watcher.look(self.time)):
                invariants.failure = str(breach)
            self.advance()
        self._outcome.checks += [invariants] if self._watcher else []
        self._outcome.checks.sort(key=lambda check: check.line)
        return self._outcome

    def observe(self, node: Node, out: Outputs) -> None:
        super().observe(node, out)
        name = node.settings.name
        for event, fields in out.events if node is self.stations[name].nodes[0] else ():
            if event is EventName.ALARM_RAISED and fields["alarm"] not in ("channel_down", "link_safe"):
                alarm = term("alarm", str(fields["alarm"]))
                self._tell(name, tr("alarm {alarm}: {detail}", alarm=alarm, detail=fields["detail"]))
            elif event is EventName.LINK_SAFE:
                self._tell(name, tr("link to {name} safe: {detail}", name=fields["neighbour"], detail=fields["detail"]))

    def _begin(self, index: int, step: Step) -> Iterator[tuple[Step, Check]]:
        line, name = self._scenario.document.at(("steps", index))[1], step.station or ""
        when = tr("at {at:g} s", at=step.at)
        if step.fault:
            self._tell(name, f"! {' '.join(step.fault)}")
            self.fault(step.station, step.fault)
        if step.do:
            refusal, command = self.command(name, step.do), " ".join(step.do)
            self._tell(
                name, tr("> {command}: refused, {why}", command=command, why=refusal) if refusal else f"> {command}"
            )
            if self._watcher and not refusal:
                self._watcher.note(self.time, name, step.do)
            if step.refused:
                what = tr("{command} is refused", command=command)
                self._add(line, when, name, what).failure = None if refusal else tr("it was done")
            elif refusal and not step.may_be_refused:
                what = tr("{command} is done", command=command)
                self._add(line, when, name, what).failure = tr("it was refused: {why}", why=refusal)
        if step.until is not None:
            when = tr("from {at:g} to {until:g} s", at=step.at, until=step.until)
        expect, never = (
            tr("expect {values}", values=all_of(step.expect)),
            tr("never {values}", values=all_of(step.never)),
        )
        if step.expect and step.never:
            yield step, self._add(line, when, name, tr("{first}; {rest}", first=expect, rest=never))
        elif step.expect or step.never:
            yield step, self._add(line, when, name, expect if step.expect else never)

    def _add(self, line: int, when: str, station: str, what: str) -> Check:
        check = Check(line, tr("{when}, {station}: {what}", when=when, station=station, what=what))
        self._outcome.checks.append(check)
        return check

    def _look(self) -> None:
        for name, station in self.stations.items():
            sources = [station.report, *((update.state, update.receive) for update in station.updates.values())]
            if sources != self._sources.get(name):
                self._sources[name] = sources
                old, self.views[name] = self.views[name], view(station.report, station.updates)
                for text in changes(old, station.report, station.updates):
                    self._tell(name, text)

    def _failure(self, step: Step) -> str | None:
        seen = self.views[step.station or ""]
        wrong = {key: seen[key] for key, value in step.expect.items() if seen[key] != value}
        if step.never and step.never.items() <= seen.items():
            wrong |= step.never
        return tr("saw {values} at {time:g} s", values=all_of(wrong), time=self.time) if wrong else None

    def _tell(self, station: str, text: str) -> None:
        if self.time >= 0:
            self._outcome.timeline.append(Line(self.time, station, text))
