"""Checks every invariant at every station, at each step of the model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.facts import StationFacts
from cbtc_ci_link.tools.simulator.invariants.locking import follow_routes, overlap_releases, switches
from cbtc_ci_link.tools.simulator.invariants.messages import messages, power_on_lock
from cbtc_ci_link.tools.simulator.invariants.signals import cab_codes, conflicts, open_signals
from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.simulation import SimulatedStation

# Switches are judged against the routes as they were, since a route moves its own switches as it is set.
_IN_ORDER = (switches, follow_routes, conflicts, open_signals, overlap_releases, cab_codes, power_on_lock, messages)


class Breach(NamedTuple):
    """The violation of an invariant, with when and where it was seen."""

    time: float
    station: str
    invariant: str
    text: str

    def __str__(self) -> str:
        when = tr("at {at:g} s", at=self.time)
        return tr("{when}, {station}: {what}", when=when, station=self.station, what=self.text)


class InvariantChecker:
    """Judges a simulation. It is told each command that is carried out, and asked after each step."""

    def __init__(self, scenario: Scenario, stations: Mapping[str, SimulatedStation]) -> None:
        self._facts = {name: StationFacts(name, scenario, stations) for name in stations}
        for facts in self._facts.values():
            facts.neighbours = [self._facts[link.name] for link in facts.links if link.name in self._facts]

    def record_command(self, now: float, station: str, words: Sequence[str]) -> None:
        """Take note of a command that has been carried out."""
        facts = self._facts[station]
        match words:
            case ["power-on"]:
                facts.starting = True
                facts.locked_routes.clear()
            case ["unlock"]:
                facts.starting = False
            case ["cancel", route] if route in facts.locked_routes:
                facts.locked_routes[route].cancelled_at = min(facts.locked_routes[route].cancelled_at, now)
            case ["stopped", route] if route in facts.locked_routes:
                facts.locked_routes[route].train_stopped = True
            case ["release", section]:
                facts.released_by_hand.add(section)
            case ["drive", train, place]:
                facts.places[train] = place
            case ["lose-radio", train]:
                facts.radio_lost_at.setdefault(train, now)
            case ["regain-radio", train]:
                facts.radio_lost_at.pop(train, None)

    def check(self, now: float) -> Breach | None:
        """Return the first breach in the stations' present state, if there is one."""
        stations = self._facts.values()
        for facts in stations:
            facts.begin(now)
            facts.before = facts.before or facts.station.report
        # All are run to their end, since they also keep the facts up to date.
        found = []
        for invariant in _IN_ORDER:
            for facts in stations:
                for violation in invariant(facts):
                    found.append(Breach(now, facts.name, violation.invariant, violation.text))
        for facts in stations:
            facts.before = facts.station.report
        return found[0] if found else None
