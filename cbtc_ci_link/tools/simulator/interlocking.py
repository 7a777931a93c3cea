"""The reference interlocking of one station. It has no I/O: it is told the time, commands and the neighbours' state."""

from collections.abc import Collection

from cbtc_ci_link.providers import Update
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.cab import DIVERGING, STRAIGHT_ON, Code, code_for
from cbtc_ci_link.tools.simulator.circuit import Circuit
from cbtc_ci_link.tools.simulator.conditions import Guard
from cbtc_ci_link.tools.simulator.crossover import Crossover
from cbtc_ci_link.tools.simulator.overlap import OverlapRequest, serve_overlaps
from cbtc_ci_link.tools.simulator.plan import CabPlan, Layout
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import Refused, Rule
from cbtc_ci_link.tools.simulator.track import Mark, Track
from cbtc_ci_link.tools.simulator.yard_link import YardLink


class Interlocking:
    def __init__(self, layout: Layout, without: Collection[Rule] = ()) -> None:
        self.layout = layout
        self.now = 0.0
        self.track = Track(layout)
        self.codes: dict[str, Code] = {}
        """The last code that each coded section had."""
        self._start(Plant(layout, without, self.track))

    def _start(self, plant: Plant) -> None:
        layout = self.layout
        self.plant = plant
        self.routes = {name: Route(name, plan, plant) for name, plan in layout.routes.items()}
        routes = self.routes.values()
        self.yard_links = {name: YardLink(name, routes, plant) for name in layout.yard_links}
        self.crossovers = {name: Crossover(name, plan, plant) for name, plan in layout.crossovers.items()}
        self.circuits = {name: Circuit(name, plan, self.routes, plant) for name, plan in layout.circuits.items()}
        asking = [route for route in routes if route.plan.overlap]
        self.overlap_requests = {
            end: OverlapRequest(end, [route for route in asking if route.plan.end == end], plant)
            for end in (route.plan.end for route in asking)
            if end
        }
        self._gates_asked_at: dict[str, float] = {}
        for route in routes:
            guards: list[Guard] = [
                *(crossover for name, crossover in self.crossovers.items() if name in route.plan.switches),
                *(circuit for circuit in self.circuits.values() if circuit.governs(route.name)),
                *(ask for end, ask in self.overlap_requests.items() if route.plan.overlap and route.plan.end == end),
            ]
            for guard in guards:
                route.conditions.add(guard)

    def hear(self, update: Update) -> None:
        self.plant.neighbours.hear(update)

    def step(self, now: float) -> None:
        self.now = now
        self.plant.neighbours.step(now)
        for train in self.track.trains.values():
            train.step(now)
        for crossover in self.crossovers.values():
            crossover.step()
        serve_overlaps(self.plant, self.routes)
        for circuit in self.circuits.values():
            circuit.step(now)
        self._work_routes(now)
        for request in self.overlap_requests.values():
            request.step(now)
        for link in self.yard_links.values():
            link.step()
        asked = self.track.marked[Mark.GATE_REQUESTED]
        self._gates_asked_at = {gate: self._gates_asked_at.get(gate, now) for gate in asked}
        if self.layout.cab:
            self._code_sections(self.layout.cab)

    def _work_routes(self, now: float) -> None:
        for route in self.routes.values():
            route.events.clear()
        locked = [route for route in self.routes.values() if route.held]
        for route in locked:
            route.follow_train(now)
        for _ in locked:  # An aspect depends on the next signal's, so a change may have to travel back along the line.
            before = dict(self.plant.aspects)
            for route in locked:
                route.work_signal(now)
            if self.plant.aspects == before:
                break
        for route in locked:
            route.release(now)

    def power_on(self) -> None:
        """TB/T 3027 6.4: all that was in memory is gone, and all is locked. The track is as it was."""
        plant = Plant(self.layout, self.plant.without, self.track)
        plant.power_on_lock = plant.obeys(Rule.POWER_ON_LOCK)
        self._start(plant)

    def set_route(self, name: str) -> None:
        route = self.routes[name]
        route.check_set()
        for other in self.routes.values():
            if other is not route and other.plan.signal == route.plan.signal and other.held and not other.entered:
                raise Refused(tr("its signal serves {route}", route=other.name))
        moves = {s: to for s, to in route.plan.switches.items() if self._lies(s) != to and s not in self.crossovers}
        for switch in moves:
            self._check_move(switch)
        self.track.positions |= moves
        route.lock(self.now)

    def _lies(self, switch: str) -> str | None:
        return self.track.positions.get(switch) or self.plant.position(switch)

    def release_section(self, section: str) -> None:
        if section not in self.plant.locked:
            raise Refused(tr("{section} is not fault-locked and clear", section=section))
        self.routes[self.plant.locked[section]].release_fault(section)

    def move(self, switch: str, position: str) -> None:
        self._check_move(switch)
        if switch in self.crossovers:
            self.crossovers[switch].check_move()
        self.track.positions[switch] = position

    def block(self, switch: str) -> None:
        if switch in self.crossovers:
            self.crossovers[switch].check_block()
        self.track.marked[Mark.SWITCH_BLOCKED].add(switch)

    def unblock(self, switch: str) -> None:
        self.track.marked[Mark.SWITCH_BLOCKED].discard(switch)

    def _check_move(self, switch: str) -> None:
        if switch not in self.layout.switches:
            raise Refused(tr("switch {switch} is the neighbour's, and not in position", switch=switch))
        if self.plant.is_held(switch, self.layout.switches[switch]):
            raise Refused(tr("switch {switch} is locked, or its section is occupied", switch=switch))

    def lets_close(self, gate: str) -> bool:
        """A flood gate may close once no route leads through it, and no neighbour, knowing of it, has one to us."""
        plant, links = self.plant, self.layout.yard_links
        if gate not in self._gates_asked_at or plant.power_on_lock:
            return False
        through = [route for route in self.routes.values() if gate in route.plan.flood_gates]
        devices = [("yard_links", link.far) for link in links.values()]
        return (
            not any(route.held or not all(map(plant.is_clear, route.plan.sections)) for route in through)
            and all(plant.relay(link, "zcj") == "picked" for link in links)
            and plant.neighbours.have_acted_on(devices, self._gates_asked_at[gate])
        )

    def _code_sections(self, cab: CabPlan) -> None:
        aspect = self.plant.aspect
        sides = {r.plan.signal: Code(side) for r in self.routes.values() if r.open and (side := r.plan.side_departure)}
        at_stations = {s.ahead[1] for s in cab.sections.values() if s.station_next and len(s.ahead) > 1}
        for name, section in cab.sections.items():
            if name not in self.track.marked[Mark.UNCODED]:
                first, *rest = section.ahead
                ahead = [aspect(first), *(DIVERGING[sides[s]] if s in sides else aspect(s) for s in rest)]
                target = next(
                    (s for s, shown in zip(section.ahead, ahead, strict=True) if shown not in STRAIGHT_ON), None
                )
                behind = aspect(section.behind) if section.behind else None
                self.codes[name] = code_for(cab.block, ahead, behind, target in at_stations, sides.get(first))
