"""Runs a scenario in simulated time, keeps its timeline and judges its expectations."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from cbtc_ci_link.service.daemon.core import Outputs
from cbtc_ci_link.service.health.notices import EventName
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.simulator.invariants import InvariantChecker
from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.scenario import Step
from cbtc_ci_link.tools.simulator.simulation import Simulation, Tap, tick_of
from cbtc_ci_link.tools.simulator.view import View, Vocabulary, changes, view
from cbtc_ci_link.tools.simulator.world import Node


class TimelineEntry(NamedTuple):
    """One line of the timeline."""

    time: float
    station: str
    text: str


@dataclass
class Expectation:
    """Something that the scenario demands, with its line in the file, and how it failed if it did."""

    line: int
    text: str
    failure: str | None = None


@dataclass
class ScenarioResult:
    """What happened in a run, and how each expectation fared."""

    timeline: list[TimelineEntry] = field(default_factory=list)
    checks: list[Expectation] = field(default_factory=list)

    @property
    def failures(self) -> list[Expectation]:
        return [expectation for expectation in self.checks if expectation.failure]


def _expectation_text(step: Step, vocabulary: Vocabulary) -> str:
    expect = tr("expect {values}", values=vocabulary.all_of(step.expect))
    never = tr("never {values}", values=vocabulary.all_of(step.never))
    if step.expect and step.never:
        return tr("{first}; {rest}", first=expect, rest=never)
    return expect if step.expect else never


class ScenarioRun(Simulation):
    """A simulation that plays a scenario's steps."""

    def __init__(self, scenario: Scenario, without: Collection[Rule] = (), tap: Tap | None = None) -> None:
        super().__init__(scenario, without, tap)
        self.views: dict[str, View] = {name: {} for name in self.stations}
        self._scenario = scenario
        self._result = ScenarioResult()
        self._sources: dict[str, object] = {}
        self._checker = InvariantChecker(scenario, self.stations) if scenario.file.invariants else None

    def play(self) -> ScenarioResult:
        """Play every step, until the last expectation has ended."""
        steps = deque(sorted(enumerate(self._scenario.file.steps), key=lambda item: item[1].at))
        last_tick = tick_of(max(step.until or step.at for _, step in steps))
        running: list[tuple[Step, Expectation]] = []
        invariants = Expectation(self._scenario.line_of("invariants"), tr("the invariants hold throughout"))
        while self.tick <= last_tick:
            while steps and tick_of(steps[0][1].at) <= self.tick:
                index, step = steps.popleft()
                expectation = self._begin_step(index, step)
                if expectation:
                    running.append((step, expectation))
            self.step_models()
            self._update_views()
            running = self._judge(running)
            if self._checker and not invariants.failure:
                breach = self._checker.check(self.time)
                invariants.failure = str(breach) if breach else None
            self.advance()
        if self._checker:
            self._result.checks.append(invariants)
        self._result.checks.sort(key=lambda expectation: expectation.line)
        return self._result

    def _judge(self, running: list[tuple[Step, Expectation]]) -> list[tuple[Step, Expectation]]:
        """Judge the expectations that apply now, and return those that still apply at the next tick."""
        remaining = []
        for step, expectation in running:
            if not expectation.failure:
                expectation.failure = self._failure(step)
            if self.tick < tick_of(step.until or step.at):
                remaining.append((step, expectation))
        return remaining

    def observe(self, node: Node, out: Outputs) -> None:
        super().observe(node, out)
        name = node.settings.name
        if node is not self.stations[name].nodes[0]:
            return
        for event, fields in out.events:
            if event is EventName.ALARM_RAISED and fields["alarm"] not in ("channel_down", "link_safe"):
                alarm = term("alarm", str(fields["alarm"]))
                self._log(name, tr("alarm {alarm}: {detail}", alarm=alarm, detail=fields["detail"]))
            elif event is EventName.LINK_SAFE:
                self._log(name, tr("link to {name} safe: {detail}", name=fields["neighbour"], detail=fields["detail"]))

    def _begin_step(self, index: int, step: Step) -> Expectation | None:
        """Apply the step's fault and command. Return what it expects to see, if anything."""
        line = self._scenario.line_of("steps", index)
        name = step.station or ""
        when = tr("at {at:g} s", at=step.at)
        if step.fault:
            self._log(name, f"! {' '.join(step.fault)}")
            self.fault(step.station, step.fault)
        if step.do:
            refusal = self._give_command(name, step.do)
            command = " ".join(step.do)
            if step.refused:
                expectation = self._add_expectation(
                    line, when, name, tr("{command} should be refused", command=command)
                )
                expectation.failure = None if refusal else tr("it was done")
            elif refusal and not step.may_be_refused:
                expectation = self._add_expectation(line, when, name, tr("{command} should be done", command=command))
                expectation.failure = tr("it was refused: {why}", why=refusal)
        if not step.expect and not step.never:
            return None
        if step.until is not None:
            when = tr("from {at:g} to {until:g} s", at=step.at, until=step.until)
        return self._add_expectation(line, when, name, _expectation_text(step, self._scenario.vocabularies[name]))

    def _give_command(self, station: str, words: list[str]) -> str | None:
        """Give a command and log it. Return the reason if it is refused."""
        refusal = self.command(station, words)
        command = " ".join(words)
        if refusal:
            self._log(station, tr("> {command}: refused, {why}", command=command, why=refusal))
            return refusal
        self._log(station, f"> {command}")
        if self._checker:
            self._checker.record_command(self.time, station, words)
        return None

    def _add_expectation(self, line: int, when: str, station: str, what: str) -> Expectation:
        expectation = Expectation(line, tr("{when}, {station}: {what}", when=when, station=station, what=what))
        self._result.checks.append(expectation)
        return expectation

    def _update_views(self) -> None:
        """Bring each station's view up to date, and log what has changed in it."""
        for name, station in self.stations.items():
            while station.model.notes:
                self._log(name, f"? {station.model.notes.popleft()}")
            received = [(update.state, update.receive) for update in station.updates.values()]
            sources = (station.report, received)
            if sources == self._sources.get(name):
                continue
            self._sources[name] = sources
            for text in changes(self.views[name], station.report, station.updates):
                self._log(name, text)
            self.views[name] = view(station.report, station.updates)

    def _failure(self, step: Step) -> str | None:
        """Return what is seen now that the step forbids, if anything."""
        seen = self.views[step.station or ""]
        wrong = {key: seen[key] for key, value in step.expect.items() if seen[key] != value}
        if step.never and step.never.items() <= seen.items():
            wrong |= step.never
        if not wrong:
            return None
        values = self._scenario.vocabularies[step.station or ""].all_of(wrong)
        return tr("saw {values} at {time:g} s", values=values, time=self.time)

    def _log(self, station: str, text: str) -> None:
        if self.time >= 0:
            self._result.timeline.append(TimelineEntry(self.time, station, text))
