"""The true state of the track as seen from one station: each device as its owner reports it, with no link between."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.plan import RoutePlan
from cbtc_ci_link.tools.simulator.report import Report
from cbtc_ci_link.tools.simulator.stage import Station

STRAIGHT = ("yellow", "green", "green_yellow")
OPEN_FOR = {
    "train": (*STRAIGHT, "double_yellow", "flashing_yellow_yellow"),
    "call_on": ("red_white", "red_yellow"),
    "shunt": ("proceed",),
}
_ALSO = {"sections": "logical_sections", "signals": "shunt_signals"}


class Finding(NamedTuple):
    invariant: str
    text: str


@dataclass
class Setting:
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


class Scene:
    def __init__(self, name: str, scenario: Scenario, stations: Mapping[str, Station]) -> None:
        self.name = name
        self.layout = scenario.file.stations[name].layout
        self.station = stations[name]
        self.neighbours: list[Scene] = []
        settings = scenario.systems[name][0]
        self.links = settings.links
        self.latency_s = self.layout.reaction_s + max(
            (link.timeout_ms + 2 * link.period_ms) / 1000 for link in settings.links
        )
        """For how long the station may not know of a change at a neighbour's: the link's promise, and its own time."""
        self.now = -inf
        self.before: Report = {}
        self.settings: dict[str, Setting] = {}
        self.starting = False
        """From `power-on` until `unlock`."""
        self.released_by_hand: set[str] = set()
        self.radio_lost_at: dict[str, float] = {}
        self.places: dict[str, str] = {}
        self.last: dict[Hashable, float] = {}
        """When something was last so."""
        self._since: dict[Hashable, tuple[float, float]] = {}
        self._previous = -inf

    def begin(self, now: float) -> None:
        self._previous, self.now = self.now, now

    def own(self, kind: str, name: str) -> Mapping[str, str]:
        report = self.station.report
        return report[kind].get(name) or (report[_ALSO[kind]].get(name, {}) if kind in _ALSO else {})

    def true(self, kind: str, name: str) -> Mapping[str, str]:
        return self.own(kind, name) or next(filter(None, (far.own(kind, name) for far in self.neighbours)), {})

    def heard(self, kind: str, name: str) -> Mapping[str, str]:
        """As the station's interlocking has last read it."""
        states = (update.receive for update in self.station.updates.values())
        far = (state[k][name] for state in states for k in (kind, _ALSO.get(kind, kind)) if name in state.get(k, ()))
        return self.own(kind, name) or next(far, {})

    def is_occupied(self, section: str) -> bool:
        return self.true("sections", section).get("occupancy") != "clear"

    def aspect(self, signal: str) -> str:
        return self.true("signals", signal).get("aspect", "failed")

    def has_lasted(self, key: Hashable) -> bool:
        """Call this at each look while something is so at a neighbour's: true once the station must know of it."""
        began, seen = self._since.get(key, (self.now, self.now))
        began = began if seen >= self._previous else self.now
        self._since[key] = began, self.now
        return self.now - began > self.latency_s

    def facing(self, link: str) -> list[tuple["Scene", str, Setting]]:
        """The neighbour's locked routes towards one of our yard links."""
        far = self.layout.yard_links[link].far
        return [
            (scene, name, setting)
            for scene in self.neighbours
            for name, setting in scene.settings.items()
            if setting.plan.towards == far
        ]
