"""Holds every invariant against every station, at each step of the model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.cab_codes import cab_codes
from cbtc_ci_link.tools.simulator.invariants.messages import messages, power_on_lock
from cbtc_ci_link.tools.simulator.invariants.releases import follow_routes, overlap_releases
from cbtc_ci_link.tools.simulator.invariants.scene import Scene
from cbtc_ci_link.tools.simulator.invariants.signals import conflicts, open_signals
from cbtc_ci_link.tools.simulator.invariants.switches import switches
from cbtc_ci_link.tools.simulator.loading import Scenario
from cbtc_ci_link.tools.simulator.stage import Station

# Switches are judged against the routes as they were, since a route moves its own switches as it is set.
_IN_ORDER = (switches, follow_routes, conflicts, open_signals, overlap_releases, cab_codes, power_on_lock, messages)


class Breach(NamedTuple):
    time: float
    station: str
    invariant: str
    text: str

    def __str__(self) -> str:
        return tr(
            "{when}, {station}: {what}", when=tr("at {at:g} s", at=self.time), station=self.station, what=self.text
        )


class Watcher:
    def __init__(self, scenario: Scenario, stations: Mapping[str, Station]) -> None:
        self._scenes = {name: Scene(name, scenario, stations) for name in stations}
        for scene in self._scenes.values():
            scene.neighbours = [self._scenes[link.name] for link in scene.links if link.name in self._scenes]

    def note(self, now: float, station: str, words: Sequence[str]) -> None:
        """A command that has been carried out."""
        scene = self._scenes[station]
        match words:
            case ["power-on"]:
                scene.starting = True
                scene.settings.clear()
            case ["unlock"]:
                scene.starting = False
            case ["cancel", route] if route in scene.settings:
                scene.settings[route].cancelled_at = min(scene.settings[route].cancelled_at, now)
            case ["stopped", route] if route in scene.settings:
                scene.settings[route].train_stopped = True
            case ["release", section]:
                scene.released_by_hand.add(section)
            case ["drive", train, place]:
                scene.places[train] = place
            case ["lose-radio", train]:
                scene.radio_lost_at.setdefault(train, now)
            case ["regain-radio", train]:
                scene.radio_lost_at.pop(train, None)

    def look(self, now: float) -> Breach | None:
        scenes = self._scenes.values()
        for scene in scenes:
            scene.begin(now)
            scene.before = scene.before or scene.station.report
        found = [Breach(now, s.name, *finding) for judge in _IN_ORDER for s in scenes for finding in judge(s)]
        for scene in scenes:
            scene.before = scene.station.report
        return found[0] if found else None
