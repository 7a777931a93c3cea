"""The random actors of a search, which give commands, move trains and cause link faults.

The order of the random draws is part of what a seed means: changing it changes every episode.
"""

from collections.abc import Callable, Iterator
from functools import partial
from random import Random
from typing import NamedTuple

from cbtc_ci_link.tools.simulator.annex import linked_names
from cbtc_ci_link.tools.simulator.commands import VERBS
from cbtc_ci_link.tools.simulator.plan import RoutePlan, TrackLayout
from cbtc_ci_link.tools.simulator.plant import TRACKSIDE
from cbtc_ci_link.tools.simulator.simulation import Simulation

_UNDONE_BY = {
    "occupy": "vacate",
    "arb": "end-arb",
    "block-section": "unblock-section",
    "block": "unblock",
    "lock-switch": "unlock-switch",
    "lose-detection": "restore-detection",
    "call-on-lock": "call-on-unlock",
    "fail-lamp": "mend-lamp",
    "fail-lamp-relay": "mend-lamp-relay",
    "jam": "unjam",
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
_HUMP_ORDERS = ("LJ", "LSJ", "UJ", "USJ", "BJ", "BSJ", "HTJ", "HTJ", "HTJ")
_PAUSES_S = (0.05, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.3, 2.0, 3.5)


class Action(NamedTuple):
    """A command to a station, or a fault at one station or, with none named, at all."""

    station: str | None
    words: tuple[str, ...]
    is_fault: bool = False


Actor = Iterator[Action | float]
"""One actor's actions, and the seconds between them."""


class RandomActors:
    """Makes the actors of one episode.

    Random commands alone would seldom get a signal open, and that is where the danger is. So a signaller sets routes
    and trains run along them, while others interfere.
    """

    def __init__(self, simulation: Simulation, random: Random) -> None:
        self._simulation = simulation
        self._random = random
        self._layouts = {name: station.model.layout for name, station in simulation.stations.items()}
        routes = []
        for name, layout in self._layouts.items():
            routes += [(name, route) for route in layout.routes]
        self._timetable = random.sample(routes, random.randint((len(routes) + 1) // 2, len(routes)))
        """The routes that the signaller uses. With all of them at once, the easy ones would crowd out the rest."""
        self._commands: dict[str, list[Action]] = {}
        """Every command that some station can be given, by its verb."""
        for verb in VERBS:
            for name, layout in self._layouts.items():
                for words in _all_commands(verb, layout):
                    self._commands.setdefault(verb, []).append(Action(name, words))

    def actors(self) -> list[Actor]:
        """Draw this episode's mix of actors, so that some episodes are calm and some have one kind of trouble."""
        random = self._random
        daily = self._possible_verbs("set", "cancel", "release", "stopped")
        special = self._possible_verbs("consent", "withdraw", "move", "drive", "light", "darken")
        relays = self._possible_verbs(*("pick", "raise", "push") * 3, "drop", "lower", "pull")
        troubles = [verb for verb in self._commands if verb not in _UNDONE_BY.values()]
        paced: list[tuple[Callable[[], Actor], float]] = [
            (self._signaller, 1),
            (partial(self._command, special), random.choice((1, 3))),
        ]
        operators = self._hump_operators() if random.random() < 0.8 else []
        paced += [(operator, 1) for operator in operators]
        paced.append((partial(self._command, relays), random.choice((4, 20) if operators else (0.3, 1))))
        for actor in (self._train, self._link_fault, self._race, self._disturb_route, partial(self._command, daily)):
            if random.random() < 0.5:
                paced.append((actor, random.choice((1, 4))))
        for _ in range(random.choice((0, 1, 1, 3))):
            number = min(len(troubles), random.choice((1, 2, 6)))
            verbs = random.sample(troubles, number)
            paced.append((partial(self._command, verbs), random.choice((2, 6))))
        at_start: list[Action | float] = []
        if random.random() < 0.75:  # Without standbys the search goes twice as far.
            at_start.append(Action(None, ("stop-standby",), is_fault=True))
        return [iter(at_start), *(self._repeat(actor, pace) for actor, pace in paced)]

    def _hump_operators(self) -> list[Callable[[], Actor]]:
        """Return an actor for each hump. Relays that move at random would seldom let a push or a hand-over begin."""
        actors = {"hump": self._give_order, "simple_hump": self._hand_over}
        operators: list[Callable[[], Actor]] = []
        for station, layout in self._layouts.items():
            for name, circuit in layout.circuits.items():
                if circuit.kind in actors:
                    operators.append(partial(actors[circuit.kind], station, name))
        return operators

    def _work_relay(self, station: str, circuit: str, relay: str, picked: bool) -> Iterator[Action]:
        """Pick or drop a relay that a circuit reads, at the neighbour's if it comes over the link."""
        device = linked_names(self._layouts[station].circuits[circuit]).get(relay)
        if device is None:
            yield Action(station, ("pick" if picked else "drop", circuit, relay))
        for name, layout in self._layouts.items():
            if device and device in layout.misc:
                yield Action(name, ("raise" if picked else "lower", device))

    def _give_order(self, station: str, circuit: str) -> Actor:
        """Allows pushing, and gives one order by the hump signal. One of the conditions may fail meanwhile."""
        random = self._random
        conditions = ("YTJ", "TGJ", "TDZCJ", "SNJJ")
        order = random.choice(_HUMP_ORDERS)
        relays = self._simulation.stations[station].report["relays"][circuit]
        yield Action(station, ("pull", circuit, "切断推送"))
        for relay in dict.fromkeys((*conditions, *_HUMP_ORDERS)):
            is_wanted = relay in conditions or relay == order
            if (relays[relay] == "picked") != is_wanted:
                yield from self._work_relay(station, circuit, relay, is_wanted)
        yield random.choice((1.0, 3.0, 6.0))
        if random.random() < 0.25:
            yield from self._work_relay(station, circuit, random.choice(conditions), picked=False)
            yield 1.0

    def _hand_over(self, station: str, circuit: str) -> Actor:
        """Hands the push line over and back, each in any order. The hump may change its mind as the link is cut."""
        random = self._random
        for switch, position in self._layouts[station].circuits[circuit].switches.items():
            yield Action(station, ("move", switch, position))
        for to_hump in (True, False):
            steps = [
                iter([Action(station, ("push" if to_hump else "pull", circuit, "允许驼峰控制"))]),
                self._work_relay(station, circuit, "TJKJ1", to_hump),
                self._work_relay(station, circuit, "JQJ", not to_hump),
            ]
            cut_after = random.randrange(3 * len(steps))
            for index, step in enumerate(random.sample(steps, len(steps))):
                yield from step
                yield self._pause()
                if index == cut_after:
                    yield Action(random.choice((None, *self._layouts)), ("cut",), is_fault=True)
                    yield from self._work_relay(station, circuit, "TJKJ1", not to_hump)
            yield 3.0
            yield Action(None, ("restore",), is_fault=True)

    def _routes_in(self, *states: str) -> list[tuple[str, str, RoutePlan]]:
        """Return the station, name and plan of each route that is in one of these states."""
        found = []
        for name, station in self._simulation.stations.items():
            for route, plan in self._layouts[name].routes.items():
                if station.report["routes"][route]["state"] in states:
                    found.append((name, route, plan))
        return found

    def _signaller(self) -> Actor:
        """Keeps traffic moving: releases what is stuck, and sets routes."""
        random = self._random
        for name, station in self._simulation.stations.items():
            for section, values in station.report["sections"].items():
                if values["fault_lock"] == "locked":
                    yield Action(name, ("release", section))
        for name, route, _ in self._routes_in("locked", "approach_locked"):
            if random.random() < 0.5:
                yield Action(name, (random.choice(("set", "cancel")), route))
        idle = [item for item in self._routes_in("idle") if item[:2] in self._timetable]
        # A front part is refused for as long as its rear part is not open, so it comes first when it can.
        for name, route, plan in sorted(idle, key=lambda item: random.random() - (item[2].end_open == "to_set")):
            if plan.end_open or random.random() < 0.5:
                yield Action(name, ("set", route))
        yield 1.5

    def _disturb_route(self) -> Actor:
        """Does something to a route whose signal is open, or to a device that it names, perhaps with a train near."""
        random = self._random
        routes = self._routes_in("cleared", "approach_locked")
        routes += [item for item in self._routes_in("occupied") if item[2].released_by_hand]
        if not routes:
            return
        name, route, plan = random.choice(routes)
        trackside = []
        for kind in TRACKSIDE:
            trackside += getattr(plan, kind)
        devices = [route, route, plan.signal, plan.end or route, *plan.switches, *plan.fouling, *trackside * 2]
        if plan.continuation:
            onward = self._layouts[name].routes[plan.continuation]
            devices += [*onward.sections, *onward.switches, *onward.fouling]
        device = random.choice(devices)
        actions = [] if device == route else self._troubles_of(device)
        approaches = []
        for action in self._commands["occupy"]:
            if action.words[1] in plan.approach and random.random() < 0.5:
                approaches.append(action)
        yield from approaches
        yield self._pause()
        yield from self._do_and_undo(random.choice(actions or [Action(name, ("cancel", route))]))
        yield self._pause()
        for action in approaches:
            yield Action(action.station, ("vacate", action.words[1]))

    def _troubles_of(self, device: str) -> list[Action]:
        """Return the commands to this device, except those that only undo another."""
        found = []
        for verb, actions in self._commands.items():
            if verb not in _UNDONE_BY.values():
                found += [action for action in actions if device in action.words[1:2]]
        return found

    def _possible_verbs(self, *verbs: str) -> list[str]:
        return [verb for verb in verbs if verb in self._commands]

    def _repeat(self, actor: Callable[[], Actor], pace: float) -> Actor:
        while True:
            yield self._pause() * pace
            yield from actor()

    def _pause(self) -> float:
        return self._random.choice(_PAUSES_S)

    def _command(self, verbs: list[str]) -> Actor:
        """Gives one command with one of these verbs."""
        if verbs:
            verb = self._random.choice(verbs)
            yield from self._do_and_undo(self._random.choice(self._commands[verb]))

    def _do_and_undo(self, action: Action) -> Actor:
        yield action
        verb = action.words[0]
        if verb in _UNDONE_BY:
            yield self._pause() * self._random.choice((1, 4))
            yield Action(action.station, (_UNDONE_BY[verb], *action.words[1:]))

    def _link_fault(self) -> Actor:
        """Causes one fault, and ends it."""
        random = self._random
        name = random.choice([None, *self._layouts])
        reaction_s = min(layout.reaction_s for layout in self._layouts.values())
        lag_s = random.uniform(0, max(0.0, reaction_s - 0.1))
        faults = ["cut", "cut", "cut", "cut A", "cut B", "no-snapshot", f"lag {lag_s:.2f}"]
        faults += [f"delay {random.choice((0.3, 0.7, 1.2, 2, 2.7, 4))}"] * 3
        if name and len(self._simulation.stations[name].nodes) == 2:
            faults.append("switch-over")
        yield Action(name, tuple(random.choice(faults).split()), is_fault=True)
        yield self._pause() * random.choice((1, 3))
        yield Action(name, ("restore",), is_fault=True)

    def _race(self) -> Actor:
        """Two commands that cross on a link that has just failed, so that neither station can know of the other's."""
        random = self._random
        verbs = self._possible_verbs("set", "set", "set", "cancel", "move", "withdraw")
        if not verbs:
            return
        if random.random() < 0.5:
            yield from self._commands.get("cancel", ())
        yield random.choice((0.05, 1.5))
        faulty = random.choice([None, None, *self._layouts])
        yield Action(faulty, random.choice([("cut",), ("delay", "1.5")]), is_fault=True)
        names = random.sample(list(self._layouts), len(self._layouts))
        for name in names * random.choice((1, 2)):
            verb = random.choice(verbs)
            actions = [action for action in self._commands[verb] if action.station == name]
            if actions:
                yield random.choice(actions)
        yield random.choice((0.5, 1.5, 2.5))
        yield Action(None, ("restore",), is_fault=True)

    def _train(self) -> Actor:
        """Runs along routes that are set. It may pass a signal at stop, and a track circuit may lose it."""
        random = self._random
        path = []
        for section in self._train_path():
            path += [(name, section) for name, layout in self._layouts.items() if section in layout.sections]
        pace = random.choice((0.3, 1, 2))
        reliability = random.choice((0.7, 1, 1))
        behind: list[Action] = []
        for name, section in path:
            if random.random() < reliability:
                yield Action(name, ("occupy", section))
            yield self._pause() * pace
            yield from behind
            behind = [Action(name, ("vacate", section))]
            yield self._pause() * pace
        yield from behind

    def _train_path(self) -> list[str]:
        """Draw a route, and return the sections from its approach through each route that follows it."""
        routes = [plan for _, _, plan in self._routes_in("cleared", "approach_locked", "releasing")]
        if not routes:
            return []
        plan = self._random.choice(routes)
        sections = plan.approach[-1:]
        while True:
            routes.remove(plan)
            sections += plan.sections
            if plan.beyond:
                sections.append(plan.beyond)
            onward = [route for route in routes if route.signal == plan.end and route.direction == plan.direction]
            if not onward:
                return list(dict.fromkeys(sections))
            plan = onward[0]


def _all_commands(verb: str, layout: TrackLayout) -> list[tuple[str, ...]]:
    """Return every command with this verb that the layout allows."""
    found: list[tuple[str, ...]] = [()]
    for choices_for in VERBS[verb].arguments:
        longer = []
        for arguments in found:
            longer += [(*arguments, name) for name in choices_for(layout, arguments)]
        found = longer
    return [(verb, *arguments) for arguments in found]
