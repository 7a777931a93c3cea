"""Checks every invariant at every station, at each step of the model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.circuits import circuits
from cbtc_ci_link.tools.simulator.invariants.facts import StationFacts
from cbtc_ci_link.tools.simulator.invariants.locking import follow_routes, overlap_releases, switches
from cbtc_ci_link.tools.simulator.invariants.messages import messages, power_on_lock
from cbtc_ci_link.tools.simulator.invariants.relays import relays, with_normal_relays
from cbtc_ci_link.tools.simulator.invariants.signals import cab_codes, conflicts, open_signals
from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.simulation import SimulatedStation

# Switches are judged against the routes as they were, since a route moves its own switches as it is set.
_IN_ORDER = (
    switches,
    follow_routes,
    conflicts,
    open_signals,
    circuits,
    relays,
    overlap_releases,
    cab_codes,
    power_on_lock,
    messages,
)
_ENDED_BY = {"unblock-signal": "block-signal", "mend-lamp-relay": "fail-lamp-relay", "call-on-unlock": "call-on-lock"}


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
        facts.commands.add(tuple(words))
        _record_for_signals(facts, words)
        match words:
            case ["power-on"]:
                facts.starting = True
                facts.locked_routes.clear()
                facts.buttons_down.clear()
                facts.timers.clear()
                facts.stopped_by.clear()
            case ["push", circuit, button]:
                facts.buttons_down.add((circuit, button))
            case ["pull", circuit, button] if (circuit, button) in facts.buttons_down:
                facts.buttons_down.remove((circuit, button))
                facts.last["pull", circuit, button] = now
            case ["unlock"]:
                facts.starting = False
            case ["cancel", route] if route in facts.locked_routes:
                facts.locked_routes[route].cancelled_at = min(facts.locked_routes[route].cancelled_at, now)
            case ["stopped", route]:
                facts.stopped_by.pop(route, None)
                if route in facts.locked_routes:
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
            facts.before = facts.before or with_normal_relays(facts.station.report)
        # All are run to their end, since they also keep the facts up to date.
        found = []
        for invariant in _IN_ORDER:
            for facts in stations:
                for violation in invariant(facts):
                    found.append(Breach(now, facts.name, violation.invariant, violation.text))
        for facts in stations:
            facts.before = facts.station.report
            facts.commands.clear()
            facts.newly_set.clear()
            facts.passed.clear()
        return found[0] if found else None


def _record_for_signals(facts: StationFacts, words: Sequence[str]) -> None:
    """Note a command that lets a signal open, or after which it may not."""
    verb, *names = words
    locked = facts.locked_routes.get(names[0]) if names else None
    if verb == "set":
        if locked and facts.released_by_hand.issuperset(locked.held):
            del facts.locked_routes[names[0]]
            locked = None
        if locked is None or locked.is_continuation:
            facts.newly_set.add(names[0])
        else:
            locked.closed_by = None
            locked.opened_since_set = False
    elif verb == "cancel" and locked:
        locked.closed_by = " ".join(words)
    elif verb == "call-on-unlock" and ("call-on-lock",) in facts.troubles:  # 6.1.4.7 e)
        for route in facts.locked_routes.values():
            if route.plan.kind == "call_on":
                route.closed_by = verb
    if verb in _ENDED_BY:
        facts.troubles.discard((_ENDED_BY[verb], *names))
    elif verb in _ENDED_BY.values():
        facts.troubles.add(tuple(words))
