"""The true state of the track as seen from one station: each device as its owner reports it, with no link between."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.plan import RoutePlan
from cbtc_ci_link.tools.simulator.report import Report
from cbtc_ci_link.tools.simulator.simulation import SimulatedStation

STRAIGHT = ("yellow", "green", "green_yellow")
OPEN_FOR = {
    "train": (*STRAIGHT, "double_yellow", "flashing_yellow_yellow"),
    "call_on": ("red_white", "red_yellow"),
    "shunt": ("proceed",),
}
ROUNDING_S = 0.01
_ALSO = {"sections": "logical_sections", "signals": "shunt_signals"}


class Violation(NamedTuple):
    """What is wrong, and the name of the invariant that it is against."""

    invariant: str
    text: str


@dataclass
class LockedRoute:
    """One route, from its locking until its last section is released."""

    plan: RoutePlan
    held: list[str]
    failed: set[str]
    """What has shown occupied all along under a call-on route."""
    open: bool = False
    has_opened: bool = False
    train_approaches: bool = False
    train_stopped: bool = False
    cancelled_at: float = inf
    reached_at: dict[str, float] = field(default_factory=dict)
    state: str = "locked"
    was_occupied: bool = False
    opened_since_set: bool = False
    closed_by: str | None = None
    """What has closed its signals until the route is set again."""
    surely_approached: bool = False
    """A train has been on our own part of the approach while the signal was open."""
    perhaps_approached: bool = False
    """The same for any part of the approach, as far as the station could know."""
    auxiliary_open: bool = False
    """Its auxiliary signal is open. Only a push route has one."""
    auxiliary_has_opened: bool = False
    backward_open: bool = False
    pushed_over: list[str] = field(default_factory=list)
    """The sections that a train has come to, one after another, since it passed the open auxiliary signal."""

    @property
    def is_continuation(self) -> bool:
        return self.state == "continuation"


class StationFacts:
    """What is true at one station and at its neighbours, and what the invariants remember of its past."""

    def __init__(self, name: str, scenario: Scenario, stations: Mapping[str, SimulatedStation]) -> None:
        self.name = name
        self.layout = scenario.file.stations[name].layout
        self.station = stations[name]
        self.neighbours: list[StationFacts] = []
        system = scenario.systems[name][0]
        self.links = system.links
        self.latency_s = self.layout.reaction_s + max(
            (link.timeout_ms + 2 * link.period_ms) / 1000 for link in system.links
        )
        """For how long the station may not know of a change at a neighbour's: the link's promise, and its own time."""
        self.now = -inf
        self.before: Report = {}
        self.locked_routes: dict[str, LockedRoute] = {}
        self.starting = False
        """From `power-on` until `unlock`."""
        self.commands: set[tuple[str, ...]] = set()
        """Those that were carried out since the last step."""
        self.newly_set: set[str] = set()
        self.passed: set[str] = set()
        """The routes that have been released behind their train in this step."""
        self.released_by_hand: set[str] = set()
        self.troubles: set[tuple[str, ...]] = set()
        """The commands, such as `block-signal X`, that are in force and that no reported value shows."""
        self.buttons_down: set[tuple[str, str]] = set()
        self.timers: dict[tuple[str, str], float] = {}
        self.stopped_by: dict[str, float] = {}
        """For each route, the time by which its last train must have stopped."""
        self.radio_lost_at: dict[str, float] = {}
        self.places: dict[str, str] = {}
        self.last: dict[Hashable, float] = {}
        """When something was last so."""
        self._since: dict[Hashable, tuple[float, float]] = {}
        self._previous = -inf

    def begin(self, now: float) -> None:
        """Begin the check of a new step."""
        self._previous = self.now
        self.now = now

    def own(self, kind: str, name: str) -> Mapping[str, str]:
        """Return a device's values as this station reports them, or none if the device is not its own."""
        report = self.station.report
        values = report[kind].get(name, {})
        if not values and kind in _ALSO:
            return report[_ALSO[kind]].get(name, {})
        return values

    def true(self, kind: str, name: str) -> Mapping[str, str]:
        """Return a device's values as its owner reports them."""
        for facts in (self, *self.neighbours):
            values = facts.own(kind, name)
            if values:
                return values
        return {}

    def heard(self, kind: str, name: str) -> Mapping[str, str]:
        """Return a device's values as this station's interlocking has last read them."""
        values = self.own(kind, name)
        if values:
            return values
        for update in self.station.updates.values():
            for sent_kind in (kind, _ALSO.get(kind, kind)):
                if name in update.receive.get(sent_kind, ()):
                    received: Mapping[str, str] = update.receive[sent_kind][name]
                    return received
        return {}

    def is_occupied(self, section: str) -> bool:
        return self.true("sections", section).get("occupancy") != "clear"

    def occupied_among(self, sections: Iterable[str | None]) -> list[str]:
        return [section for section in sections if section and self.is_occupied(section)]

    def aspect(self, signal: str) -> str:
        return self.true("signals", signal).get("aspect", "failed")

    def open_backward_signals(self, circuit: str) -> list[str]:
        """Return those of a hump's backward shunt signals that are open, and not for a route of their own."""
        routes = [route for route in self.locked_routes.values() if route.state in ("cleared", "approach_locked")]
        with_route = {route.plan.signal for route in routes}
        signals = self.layout.circuits[circuit].backward_signals
        return [signal for signal in signals if self.aspect(signal) == "proceed" and signal not in with_route]

    def is_arriving(self, route: str) -> bool:
        """Whether a reception route is locked, or its train may still be moving."""
        return route in self.locked_routes or self.now < self.stopped_by.get(route, -inf) - ROUNDING_S

    def has_lasted(self, key: Hashable) -> bool:
        """Whether the station must by now know of something at a neighbour's. Call it at each step while that is so."""
        began, seen = self._since.get(key, (self.now, self.now))
        if seen < self._previous:
            began = self.now
        self._since[key] = began, self.now
        return self.now - began > self.latency_s

    def facing(self, link: str) -> list[tuple["StationFacts", str, LockedRoute]]:
        """The neighbour's locked routes towards one of our yard links."""
        far = self.layout.yard_links[link].far
        found = []
        for neighbour in self.neighbours:
            for name, locked in neighbour.locked_routes.items():
                if locked.plan.towards == far:
                    found.append((neighbour, name, locked))
        return found
