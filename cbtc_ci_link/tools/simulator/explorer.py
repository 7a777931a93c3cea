"""Searches a scenario's layout for a breach of the invariants, and shrinks the one that it finds."""

import heapq
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from random import Random

from cbtc_ci_link.tools.simulator.chance import Act, Chance
from cbtc_ci_link.tools.simulator.invariants import Breach, Watcher
from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.stage import TICKS, Stage, tick_of

Trace = list[tuple[int, Act]]
"""What was done, each with its tick."""

_EPISODE_S = 60
_RELEASE_S = 8.0
"""A route that waited 180 s for its release would idle the whole episode. This still outlasts any TTimeOut."""
_AFTERMATH_S = 5
"""With steps taken out, the same breach may come this much later."""


@dataclass
class Tally:
    episodes: int = 0
    steps: int = 0
    """The commands that were carried out, and the faults."""
    refused: int = 0
    seconds: float = 0
    """Of simulated time."""


class _Trial(Stage):
    def __init__(self, scenario: Scenario, without: Collection[Rule]) -> None:
        super().__init__(scenario, without)
        self.trace: Trace = []
        self.breach: Breach | None = None
        self._watcher = Watcher(scenario, self.stations)
        self.run_to(0)

    def run_to(self, tick: int) -> None:
        while self.tick < tick and not self.breach:
            self.turn()
            self.breach = self._watcher.look(self.time)
            self.advance()

    def do(self, act: Act) -> bool:
        if act.is_fault:
            self.fault(act.station, act.words)
        elif self.command(act.station or "", act.words):
            return False
        else:
            self._watcher.note(self.time, act.station or "", act.words)
        self.trace.append((self.tick, act))
        return True


class Explorer:
    """An episode depends on the seed and its own number alone, so a slower machine finds the same breach later."""

    def __init__(self, scenario: Scenario, without: Collection[Rule], seed: int) -> None:
        self.tally = Tally()
        self.scenario = _hastened(scenario)
        self._without = without
        self._seed = seed

    def search(self, goes_on: Callable[[], bool]) -> tuple[Breach, Trace] | None:
        while goes_on():
            trial = self._episode(goes_on)
            self.tally.episodes += 1
            self.tally.steps += len(trial.trace)
            self.tally.seconds += trial.time
            if trial.breach:
                return trial.breach, trial.trace
        return None

    def _episode(self, goes_on: Callable[[], bool]) -> _Trial:
        random = Random(f"{self._seed} {self.tally.episodes}")
        trial = _Trial(self.scenario, self._without)
        end = tick_of(_EPISODE_S * (2 if random.random() < 0.1 else 1))  # Some outlast a lost radio's 63 s.
        agenda = [(0, number, thread) for number, thread in enumerate(Chance(trial, random).threads())]
        while agenda[0][0] < end and goes_on():
            tick, number, thread = heapq.heappop(agenda)
            trial.run_to(tick)
            if trial.breach:
                break
            match next(thread, None):
                case Act() as act:  # One act to a step, so that the invariants see each state.
                    done = trial.do(act)
                    self.tally.refused += not done
                    heapq.heappush(agenda, (trial.tick, number, thread))
                    trial.run_to(trial.tick + done)
                case float() | int() as pause:
                    heapq.heappush(agenda, (trial.tick + tick_of(pause), number, thread))
        return trial

    def shrink(self, breach: Breach, trace: Trace) -> tuple[Breach, Trace]:
        """Until no step can be left out, and no pause halved."""
        size = len(trace)
        while True:
            size = min(max(size // 2, 1), len(trace))
            before = trace
            for start in reversed(range(0, len(trace), size or 1)):
                breach, trace = self._try(trace[:start] + trace[start + size :], breach, 0) or (breach, trace)
            if size <= 1:
                for shorter, saved in _sooner(lambda: trace):  # noqa: B023  # it follows the trace as that shrinks
                    breach, trace = self._try(shorter, breach, saved) or (breach, trace)
                if trace == before:
                    return breach, trace

    def _try(self, trace: Trace, like: Breach, saved_ticks: int) -> tuple[Breach, Trace] | None:
        trial = _Trial(self.scenario, self._without)
        for tick, act in trace:
            trial.run_to(tick)
            if trial.breach:
                break
            trial.do(act)
        trial.run_to(tick_of(like.time + _AFTERMATH_S) - saved_ticks)
        return (trial.breach, trial.trace) if trial.breach and trial.breach.invariant == like.invariant else None


def _hastened(scenario: Scenario) -> Scenario:
    file = scenario.file.model_copy(deep=True)
    for cast in file.stations.values():
        for route in cast.layout.routes.values():
            route.release_s = min(route.release_s, _RELEASE_S)
    return replace(scenario, file=file)


def _sooner(current: Callable[[], Trace]) -> Iterator[tuple[Trace, int]]:
    """With one pause of over a second cut short, and the ticks that this saves."""
    for index in range(len(current())):
        for share in (1, 2):
            trace = current()
            if index < len(trace) and (spare := trace[index][0] - (trace[index - 1][0] if index else 0)) > TICKS:
                saved = (spare - TICKS // 2) // share // 5 * 5  # Whole cycles of 250 ms keep each race as it was.
                yield trace[:index] + [(tick - saved, act) for tick, act in trace[index:]], saved
