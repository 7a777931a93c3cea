"""Draws what happens next in a search: commands, train movements and link faults."""

from collections.abc import Callable, Iterator
from functools import partial
from random import Random
from typing import NamedTuple

from cbtc_ci_link.tools.simulator.commands import VERBS
from cbtc_ci_link.tools.simulator.plan import Layout, RoutePlan
from cbtc_ci_link.tools.simulator.plant import TRACKSIDE
from cbtc_ci_link.tools.simulator.stage import Stage

_UNDONE_BY = {
    "occupy": "vacate",
    "arb": "end-arb",
    "block-section": "unblock-section",
    "block": "unblock",
    "lock-switch": "unlock-switch",
    "lose-detection": "restore-detection",
    "call-on-lock": "call-on-unlock",
    "fail-lamp": "mend-lamp",
    "block-signal": "unblock-signal",
    "open": "close",
    "bypass": "end-bypass",
    "press": "reset",
    "obstruct": "remove",
    "request-closing": "end-request",
    "close-gate": "open-gate",
    "lose-code": "restore-code",
    "power-on": "unlock",
}
"""What would stop all traffic if it were left."""
_PAUSES_S = (0.05, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.3, 2.0, 3.5)


class Act(NamedTuple):
    station: str | None
    words: tuple[str, ...]
    is_fault: bool = False


Thread = Iterator[Act | float]
"""One actor's acts, and the seconds between them."""


class Chance:
    """Several actors at once. Blind commands alone would seldom get a signal open, and that is where the danger is."""

    def __init__(self, stage: Stage, random: Random) -> None:
        self._stage = stage
        self._random = random
        self._layouts = {name: station.model.layout for name, station in stage.stations.items()}
        routes = [(name, route) for name, layout in self._layouts.items() for route in layout.routes]
        self._timetable = random.sample(routes, random.randint((len(routes) + 1) // 2, len(routes)))
        """The routes that the signaller uses. With all of them at once, the easy ones would crowd out the rest."""
        self._commands = {
            verb: acts
            for verb in VERBS
            if (acts := [Act(name, words) for name, it in self._layouts.items() for words in _spellings(verb, it)])
        }

    def threads(self) -> list[Thread]:
        """Each episode has its own mix, so that some are calm and some have only one kind of trouble."""
        random = self._random
        daily = self._possible("set", "cancel", "release", "stopped")
        special = self._possible("consent", "withdraw", "move", "drive", "light", "darken")
        relays = self._possible(*("pick", "raise", "push") * 3, "drop", "lower", "pull")
        troubles = [verb for verb in self._commands if verb not in _UNDONE_BY.values()]
        actors: list[tuple[Callable[[], Thread], float]] = [
            (self._signaller, 1),
            (partial(self._command, special), random.choice((1, 3))),
            (partial(self._command, relays), random.choice((0.3, 1))),
        ]
        for actor in (self._train, self._link_fault, self._race, self._provoke, partial(self._command, daily)):
            actors += [(actor, random.choice((1, 4)))] if random.random() < 0.5 else []
        for _ in range(random.choice((0, 1, 1, 3))):
            verbs = random.sample(troubles, min(len(troubles), random.choice((1, 2, 6))))
            actors.append((partial(self._command, verbs), random.choice((2, 6))))
        # Without standbys the search goes twice as far.
        alone: list[Act | float] = [Act(None, ("stop-standby",), True)] if random.random() < 0.75 else []
        return [iter(alone), *(self._again(actor, pace) for actor, pace in actors)]

    def _routes(self, *states: str) -> list[tuple[str, str, RoutePlan]]:
        return [
            (name, route, plan)
            for name, station in self._stage.stations.items()
            for route, plan in self._layouts[name].routes.items()
            if station.report["routes"][route]["state"] in states
        ]

    def _signaller(self) -> Thread:
        """Keeps traffic moving: releases what is stuck, and sets routes."""
        random = self._random
        for name, station in self._stage.stations.items():
            stuck = [section for section, it in station.report["sections"].items() if it["fault_lock"] == "locked"]
            yield from (Act(name, ("release", section)) for section in stuck)
        for name, route, _ in self._routes("locked", "approach_locked"):
            if random.random() < 0.5:
                yield Act(name, (random.choice(("set", "cancel")), route))
        idle = [item for item in self._routes("idle") if item[:2] in self._timetable]
        # A front part is refused for as long as its rear part is not open, so it comes first when it can.
        for name, route, plan in sorted(idle, key=lambda item: random.random() - (item[2].end_open == "to_set")):
            if plan.end_open or random.random() < 0.5:
                yield Act(name, ("set", route))
        yield 1.5

    def _provoke(self) -> Thread:
        """Does something to a route whose signal is open, or to a device that it names, perhaps with a train near."""
        random = self._random
        if not (routes := self._routes("cleared", "approach_locked")):
            return
        name, route, plan = random.choice(routes)
        trackside = [it for kind in TRACKSIDE for it in getattr(plan, kind)]
        device = random.choice([route, route, plan.signal, plan.end or route, *plan.switches, *trackside * 2])
        acts = [act for acts in self._commands.values() for act in acts if device in act.words[1:2]]
        acts = [act for act in acts if act.words[0] not in _UNDONE_BY.values()] if device != route else []
        near = [act for act in self._commands["occupy"] if act.words[1] in plan.approach and random.random() < 0.5]
        yield from near
        yield self._pause()
        yield from self._undone(random.choice(acts or [Act(name, ("cancel", route))]))
        yield self._pause()
        yield from (Act(act.station, ("vacate", act.words[1])) for act in near)

    def _possible(self, *verbs: str) -> list[str]:
        return [verb for verb in verbs if verb in self._commands]

    def _again(self, actor: Callable[[], Thread], pace: float) -> Thread:
        while True:
            yield self._pause() * pace
            yield from actor()

    def _pause(self) -> float:
        return self._random.choice(_PAUSES_S)

    def _command(self, verbs: list[str]) -> Thread:
        if verbs:
            yield from self._undone(self._random.choice(self._commands[self._random.choice(verbs)]))

    def _undone(self, act: Act) -> Thread:
        yield act
        if (verb := act.words[0]) in _UNDONE_BY:
            yield self._pause() * self._random.choice((1, 4))
            yield Act(act.station, (_UNDONE_BY[verb], *act.words[1:]))

    def _link_fault(self) -> Thread:
        random = self._random
        name = random.choice([None, *self._layouts])
        lag_s = random.uniform(0, max(0.0, min(layout.reaction_s for layout in self._layouts.values()) - 0.1))
        faults = ["cut", "cut", "cut", "cut A", "cut B", "no-snapshot", f"lag {lag_s:.2f}"]
        faults += [f"delay {random.choice((0.3, 0.7, 1.2, 2, 2.7, 4))}"] * 3
        faults += ["switch-over"] if name and len(self._stage.stations[name].nodes) == 2 else []
        yield Act(name, tuple(random.choice(faults).split()), True)
        yield self._pause() * random.choice((1, 3))
        yield Act(name, ("restore",), True)

    def _race(self) -> Thread:
        """Two commands that cross on a link that has just failed, so that neither station can know of the other's."""
        random = self._random
        verbs = self._possible("set", "set", "set", "cancel", "move", "withdraw")
        if not verbs:
            return
        yield from self._commands.get("cancel", ()) if random.random() < 0.5 else ()
        yield random.choice((0.05, 1.5))
        yield Act(random.choice([None, None, *self._layouts]), random.choice([("cut",), ("delay", "1.5")]), True)
        for name in random.sample([*self._layouts], len(self._layouts)) * random.choice((1, 2)):
            if acts := [act for act in self._commands[random.choice(verbs)] if act.station == name]:
                yield random.choice(acts)
        yield random.choice((0.5, 1.5, 2.5))
        yield Act(None, ("restore",), True)

    def _train(self) -> Thread:
        """Runs along routes that are set. It may pass a signal at stop, and a track circuit may lose it."""
        random = self._random
        way = [
            (name, section) for section in self._way() for name, it in self._layouts.items() if section in it.sections
        ]
        pace, reliability = random.choice((0.3, 1, 2)), random.choice((0.7, 1, 1))
        behind: list[Act] = []
        for name, section in way:
            if random.random() < reliability:
                yield Act(name, ("occupy", section))
            yield self._pause() * pace
            yield from behind
            behind = [Act(name, ("vacate", section))]
            yield self._pause() * pace
        yield from behind

    def _way(self) -> list[str]:
        """The sections from the approach to one route, through each that follows it."""
        routes = [plan for _, _, plan in self._routes("cleared", "approach_locked", "releasing")]
        plan = self._random.choice(routes) if routes else None
        way = plan.approach[-1:] if plan else []
        while plan:
            routes.remove(plan)
            way += [*plan.sections, *filter(None, [plan.beyond])]
            end = plan.end
            plan = next((route for route in routes if route.signal == end and route.direction == plan.direction), None)
        return list(dict.fromkeys(way))


def _spellings(verb: str, layout: Layout) -> list[tuple[str, ...]]:
    """Every command with this verb that the layout allows."""
    found: list[tuple[str, ...]] = [()]
    for names in VERBS[verb].words:
        found = [(*words, name) for words in found for name in names(layout, words)]
    return [(verb, *words) for words in found]
