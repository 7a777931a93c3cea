"""Searches a scenario's layout for a breach of the invariants, shrinks it, and writes it as a scenario."""

import heapq
import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from math import inf
from random import Random

import yaml

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.actors import Action, RandomActors
from cbtc_ci_link.tools.simulator.invariants import Breach, InvariantChecker
from cbtc_ci_link.tools.simulator.loading import SHIPPED, Scenario, station_path
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.simulation import TICKS_PER_S, Simulation, tick_of

Trace = list[tuple[int, Action]]
"""What was done, each with its tick."""

_EPISODE_S = 60
_RELEASE_S = 8.0
"""A route that waited 180 s for its release would idle the whole episode. This still outlasts any TTimeOut."""
_TICKS_PER_CYCLE = 5
"""Of a link's usual 250 ms."""
_BREACH_SLACK_S = 5
"""With steps taken out, the same breach may come this much later."""


@dataclass
class SearchCounts:
    """How much a search has tried."""

    episodes: int = 0
    steps: int = 0
    """The commands that were carried out, and the faults."""
    refused: int = 0
    seconds: float = 0
    """Of simulated time."""


class _Trial(Simulation):
    """A simulation that keeps what is done to it, and stops at the first breach."""

    def __init__(self, scenario: Scenario, without: Collection[Rule]) -> None:
        super().__init__(scenario, without)
        self.trace: Trace = []
        self.breach: Breach | None = None
        self._checker = InvariantChecker(scenario, self.stations)
        self.run_to(0)

    def run_to(self, tick: int) -> None:
        while self.tick < tick and not self.breach:
            self.step_models()
            self.breach = self._checker.check(self.time)
            self.advance()

    def do(self, action: Action) -> bool:
        """Carry out the action, and return whether it was not refused."""
        if action.is_fault:
            self.fault(action.station, action.words)
        elif self.command(action.station or "", action.words):
            return False
        else:
            self._checker.record_command(self.time, action.station or "", action.words)
        self.trace.append((self.tick, action))
        return True


class Explorer:
    """A search, in episodes that each start from a new simulation.

    An episode depends on the seed and its own number alone, so a slower machine finds the same breach later.
    """

    def __init__(self, scenario: Scenario, without: Collection[Rule], seed: int) -> None:
        self.counts = SearchCounts()
        self.scenario = _with_short_releases(scenario)
        self._without = without
        self._seed = seed

    def search(self, should_continue: Callable[[], bool]) -> tuple[Breach, Trace] | None:
        """Run episodes until one has a breach, and return that with what led to it."""
        while should_continue():
            trial = self._episode(should_continue)
            self.counts.episodes += 1
            self.counts.steps += len(trial.trace)
            self.counts.seconds += trial.time
            if trial.breach:
                return trial.breach, trial.trace
        return None

    def _episode(self, should_continue: Callable[[], bool]) -> _Trial:
        random = Random(f"{self._seed} {self.counts.episodes}")
        trial = _Trial(self.scenario, self._without)
        is_long = random.random() < 0.1  # Some outlast a lost radio's 63 s.
        end = tick_of(2 * _EPISODE_S if is_long else _EPISODE_S)
        actors = RandomActors(trial, random).actors()
        queue = [(0, number, actor) for number, actor in enumerate(actors)]
        while queue[0][0] < end and should_continue():
            tick, number, actor = heapq.heappop(queue)
            trial.run_to(tick)
            if trial.breach:
                break
            match next(actor, None):
                case Action() as action:
                    heapq.heappush(queue, (trial.tick, number, actor))
                    if trial.do(action):
                        trial.run_to(trial.tick + 1)  # One action to a step, so that the invariants see each state.
                    else:
                        self.counts.refused += 1
                case float() | int() as pause:
                    heapq.heappush(queue, (trial.tick + tick_of(pause), number, actor))
        return trial

    def shrink(self, breach: Breach, trace: Trace) -> tuple[Breach, Trace]:
        """Shorten the trace until no step can be left out, and no pause halved."""
        size = len(trace)
        while True:
            size = min(max(size // 2, 1), len(trace))
            before = trace
            breach, trace = self._drop_steps(breach, trace, size)
            if size <= 1:
                breach, trace = self._shorten_pauses(breach, trace)
                if trace == before:
                    return breach, trace

    def _drop_steps(self, breach: Breach, trace: Trace, size: int) -> tuple[Breach, Trace]:
        """Leave out each run of `size` steps without which the breach still comes."""
        for start in reversed(range(0, len(trace), size or 1)):
            found = self._replay(trace[:start] + trace[start + size :], breach, 0)
            if found:
                breach, trace = found
        return breach, trace

    def _shorten_pauses(self, breach: Breach, trace: Trace) -> tuple[Breach, Trace]:
        """Cut each pause of over a second to half a second, or else by half as much, if the breach still comes."""
        for index in range(len(trace)):
            for divisor in (1, 2):
                pause = _pause_before(trace, index)
                if pause <= TICKS_PER_S:
                    continue
                saved = (pause - TICKS_PER_S // 2) // divisor
                saved -= saved % _TICKS_PER_CYCLE  # Whole cycles keep each race as it was.
                earlier = [(tick - saved, action) for tick, action in trace[index:]]
                found = self._replay(trace[:index] + earlier, breach, saved)
                if found:
                    breach, trace = found
        return breach, trace

    def _replay(self, trace: Trace, like: Breach, saved_ticks: int) -> tuple[Breach, Trace] | None:
        """Play a trace, and return what came of it if it breaches the same invariant as `like`."""
        trial = _Trial(self.scenario, self._without)
        for tick, action in trace:
            trial.run_to(tick)
            if trial.breach:
                break
            trial.do(action)
        trial.run_to(tick_of(like.time + _BREACH_SLACK_S) - saved_ticks)
        if trial.breach and trial.breach.invariant == like.invariant:
            return trial.breach, trial.trace
        return None


def _with_short_releases(scenario: Scenario) -> Scenario:
    file = scenario.file.model_copy(deep=True)
    for entry in file.stations.values():
        for route in entry.layout.routes.values():
            route.release_s = min(route.release_s, _RELEASE_S)
            route.stopping_s = min(route.stopping_s, _RELEASE_S)
    return replace(scenario, file=file)


def _pause_before(trace: Trace, index: int) -> int:
    """Return the ticks before a step, or 0 if the trace has become too short to have it."""
    if index >= len(trace):
        return 0
    previous = trace[index - 1][0] if index else 0
    return trace[index][0] - previous


def _as_step(tick: int, action: Action) -> dict[str, object]:
    step: dict[str, object] = {"at": tick / TICKS_PER_S}
    if action.station:
        step["station"] = action.station
    words = " ".join(word if word.isalnum() else shlex.quote(word) for word in action.words)
    if action.is_fault:
        step["fault"] = words
    else:
        step["do"] = words
        step["may_be_refused"] = True
    return step


def as_scenario(scenario: Scenario, breach: Breach, trace: Trace) -> str:
    """Write a breach as a scenario that fails for as long as the breach is there, wherever the file is put."""
    stations = {}
    for name, entry in scenario.file.stations.items():
        path = station_path(scenario.document, entry.file).resolve()
        file = f"../{path.name}" if path.parent == SHIPPED.parent.resolve() else str(path)
        stations[name] = {"file": file, "layout": entry.layout.model_dump(mode="json", exclude_defaults=True)}
    steps = [_as_step(tick, action) for tick, action in trace]
    steps.append({"at": max(round(breach.time + 0.5, 2), 0), "fault": "restore"})
    title = tr("A breach that the search found")
    head = {"version": 1, "title": str(title), "invariants": True, "stations": stations, "steps": steps}
    return yaml.safe_dump(head, allow_unicode=True, sort_keys=False, default_flow_style=None, width=inf)
