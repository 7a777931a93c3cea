"""The reference interlocking of one station. It has no I/O: it is told the time, commands and the neighbours' state."""

from collections.abc import Collection

from cbtc_ci_link.link.events import Update
from cbtc_ci_link.simulator.cab import Code, code_for
from cbtc_ci_link.simulator.crossover import Crossover
from cbtc_ci_link.simulator.plan import Layout
from cbtc_ci_link.simulator.plant import Plant
from cbtc_ci_link.simulator.route import Route
from cbtc_ci_link.simulator.rules import Refused, Rule


class Interlocking:
    def __init__(self, layout: Layout, without: Collection[Rule] = ()) -> None:
        self.layout = layout
        self.now = 0.0
        self.uncoded: set[str] = set()
        self.codes: dict[str, Code] = {}
        """The last code that each coded section had."""
        self._start(Plant(layout, without))

    def _start(self, plant: Plant) -> None:
        self.plant = plant
        self.routes = {name: Route(name, plan, plant) for name, plan in self.layout.routes.items()}
        self.crossovers = {name: Crossover(name, plan, plant) for name, plan in self.layout.crossovers.items()}
        self.directions: dict[str, str] = {}
        """Of the link sections that have one."""

    def hear(self, update: Update) -> None:
        self.plant.hear(update)

    def step(self, now: float) -> None:
        self.now = now
        for train in self.plant.trains.values():
            train.step(now)
        for crossover in self.crossovers.values():
            crossover.step()
        self._serve_overlaps()
        for route in self.routes.values():
            route.step(now)
        self._set_directions()
        self._code_sections()

    def routes_towards(self, link: str) -> list[Route]:
        return [route for route in self.routes.values() if route.held and route.plan.towards == link]

    def power_on(self) -> None:
        """TB/T 3027 6.4: all that was in memory is gone, and all is locked. The track is as it was."""
        old, plant = self.plant, Plant(self.layout, self.plant.without)
        plant.occupied, plant.tripped, plant.trains, plant.positions = (
            old.occupied,
            old.tripped,
            old.trains,
            old.positions,
        )
        plant.power_on_lock = plant.obeys(Rule.POWER_ON_LOCK)
        self._start(plant)

    def set_route(self, name: str) -> None:
        route, plant = self.routes[name], self.plant
        route.check_set()
        moves = {}
        for switch, position in route.plan.switches.items():
            if switch in plant.blocked:
                raise Refused(f"switch {switch} is blocked")
            if switch in self.crossovers:
                self.crossovers[switch].check_route(position)
            elif plant.position(switch) != position:
                self._check_move(switch)
                moves[switch] = position
        plant.positions |= moves
        route.lock(self.now)

    def move(self, switch: str, position: str) -> None:
        self._check_move(switch)
        if switch in self.crossovers:
            self.crossovers[switch].check_move()
        self.plant.positions[switch] = position

    def block(self, switch: str) -> None:
        if switch in self.crossovers:
            self.crossovers[switch].check_block()
        self.plant.blocked.add(switch)

    def _check_move(self, switch: str) -> None:
        plant = self.plant
        if switch not in self.layout.switches:
            raise Refused(f"switch {switch} is the neighbour's, and not in position")
        section = self.layout.switches[switch]
        if plant.is_locked(section) or plant.in_overlap(section) or not plant.is_clear(section):
            raise Refused(f"{section} is locked or occupied")

    def _serve_overlaps(self) -> None:
        plant = self.plant
        for name, signal in self.layout.signals.items():
            command = plant.far("overlap_commands", name, "command") or plant.far("signals", name, "overlap_command")
            if command == "release":  # 7.4.10.4: believed without condition.
                plant.overlaps.discard(name)
            elif command == "set" and signal.overlap and all(self._free_for(name, part) for part in signal.overlap):
                plant.overlaps.add(name)

    def _free_for(self, signal: str, part: str) -> bool:
        holder = self.plant.locked.get(self.plant.parents.get(part, part))
        onward = holder is None or self.routes[holder].plan.signal == signal
        return onward and self.plant.is_clear(part) and not self.plant.power_on_lock

    def _set_directions(self) -> None:
        """7.4.2.4: from the locking of a route to the link section, until it is released and the section is clear."""
        for name, link in self.layout.yard_links.items():
            if link.section in self.layout.sections and link.section is not None:
                if routes := self.routes_towards(name):
                    self.directions[link.section] = routes[0].plan.direction
                elif self.plant.is_clear(link.section) or not self.plant.obeys(Rule.LINK_DIRECTION):
                    self.directions.pop(link.section, None)

    def _code_sections(self) -> None:
        cab, aspect = self.layout.cab, self.plant.aspect
        if cab is None:
            return
        for name, section in cab.sections.items():
            if name not in self.uncoded:
                sides = (
                    r.plan.side_departure for r in self.routes.values() if r.open and r.plan.signal == section.ahead[0]
                )
                side = next((Code(side) for side in sides if side), None)
                behind = aspect(section.behind) if section.behind else None
                self.codes[name] = code_for(
                    cab.block, [*map(aspect, section.ahead)], behind, section.station_next, side
                )
