"""The reference interlocking of one station. It has no I/O: it is told the time, commands and the neighbours' state."""

from collections import deque
from collections.abc import Collection

from cbtc_ci_link.providers import Update
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.arrival import Arrival
from cbtc_ci_link.tools.simulator.auxiliary import AuxiliarySignal
from cbtc_ci_link.tools.simulator.boundary import Crossover, OverlapRequest, YardLink, answer_overlap_commands
from cbtc_ci_link.tools.simulator.cab import DIVERGING, STRAIGHT_ON, Code, code_for
from cbtc_ci_link.tools.simulator.circuit import Circuit
from cbtc_ci_link.tools.simulator.plan import CabPlan, TrackLayout
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import CTCS2, OPENING, Refused, Rule, cited
from cbtc_ci_link.tools.simulator.switches import Switches
from cbtc_ci_link.tools.simulator.track import DeviceFlag, Track

_MAX_NOTES = 1000
"""A model whose notes nobody reads keeps only the newest."""


class Interlocking:
    """One station's model. The methods that carry out a command raise `Refused`."""

    def __init__(self, layout: TrackLayout, without: Collection[Rule] = ()) -> None:
        self.layout = layout
        self.now = 0.0
        self.track = Track(layout)
        self.codes: dict[str, Code] = {}
        """The last code that each coded section had."""
        self.notes: deque[str] = deque(maxlen=_MAX_NOTES)
        """Why signals have closed or stayed at stop, for whoever keeps a timeline."""
        self._start(Plant(layout, without, self.track, self.notes))

    def _start(self, plant: Plant) -> None:
        """Build all that an interlocking holds in memory."""
        layout = self.layout
        self.plant = plant
        self.routes = {name: Route(name, plan, plant) for name, plan in layout.routes.items()}
        routes = self.routes.values()
        self.yard_links = {name: YardLink(name, routes, plant) for name in layout.yard_links}
        self.crossovers = {name: Crossover(name, plan, plant) for name, plan in layout.crossovers.items()}
        self.circuits = {name: Circuit(name, plan, self.routes, plant) for name, plan in layout.circuits.items()}
        self.overlap_requests = self._make_overlap_requests()
        self.switches = Switches(plant)
        self._auxiliary_signals = self._make_auxiliary_signals()
        self._gates_asked_at: dict[str, float] = {}
        for route in routes:
            self._add_guards(route)
        self._arrivals: dict[str, Arrival] = {}
        for route in routes:
            if route.plan.continuation or route.plan.track_switches:
                self._arrivals[route.name] = Arrival(route, self.routes.get(route.plan.continuation or ""), plant)
                route.conditions.add(self._arrivals[route.name])

    def _make_auxiliary_signals(self) -> list[AuxiliarySignal]:
        signals = []
        for circuit in self.circuits.values():
            rules = circuit.kind.auxiliary_signal
            if rules:
                signals += [AuxiliarySignal(rules, circuit, route, self.plant) for route in circuit.routes("push")]
        return signals

    def _make_overlap_requests(self) -> dict[str, OverlapRequest]:
        routes_by_end: dict[str, list[Route]] = {}
        for route in self.routes.values():
            if route.plan.overlap and route.plan.end:
                routes_by_end.setdefault(route.plan.end, []).append(route)
        return {end: OverlapRequest(end, routes, self.plant) for end, routes in routes_by_end.items()}

    def _add_guards(self, route: Route) -> None:
        for switch, crossover in self.crossovers.items():
            if switch in route.plan.switches:
                route.conditions.add(crossover)
        for circuit in self.circuits.values():
            if circuit.governs(route.name):
                route.conditions.add(circuit)
        if route.plan.overlap and route.plan.end:
            route.conditions.add(self.overlap_requests[route.plan.end])

    def hear(self, update: Update) -> None:
        """Take a neighbour's newest data."""
        self.plant.neighbours.hear(update)

    def step(self, now: float) -> None:
        """Apply every rule once."""
        self.now = now
        self.plant.neighbours.step(now)
        for train in self.track.trains.values():
            train.step(now)
        for crossover in self.crossovers.values():
            crossover.step()
        answer_overlap_commands(self.plant, self.routes)
        self.switches.step(now)
        self._work_circuits(now)
        self._work_routes(now)
        # Relays follow routes, and signals check relays. No step may end with one behind the other.
        while self._work_circuits(now):
            self._work_routes(now)
        for circuit in self.circuits.values():
            circuit.let_buttons_spring_back()
        for route in self.routes.values():
            route.events.clear()
        for request in self.overlap_requests.values():
            request.step(now)
        for link in self.yard_links.values():
            link.step()
        asked = self.track.flagged[DeviceFlag.GATE_REQUESTED]
        self._gates_asked_at = {gate: self._gates_asked_at.get(gate, now) for gate in asked}
        if self.layout.cab:
            self._code_sections(self.layout.cab)

    def _work_circuits(self, now: float) -> bool:
        """Work every circuit, and return whether any relay has moved."""
        moved = [circuit.step(now) for circuit in self.circuits.values()]
        return any(moved)

    def _work_routes(self, now: float) -> None:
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
            route.log.note(route.why_closed)
        self._work_auxiliary_signals()
        for arrival in self._arrivals.values():
            arrival.step(now)
        for route in locked:
            route.release(now)

    def _work_auxiliary_signals(self) -> None:
        for circuit in self.circuits.values():
            circuit.aspects = dict.fromkeys(circuit.aspects, False)
        self.plant.backward.clear()
        for signal in self._auxiliary_signals:
            signal.step()
            self.plant.backward |= signal.backward
            if signal.aspect:
                signal.circuit.aspects[signal.aspect] = True

    def power_on(self) -> None:
        """Restart (TB/T 3027 6.4): all that was in memory is gone, and all is locked. The track is as it was."""
        logs = [route.log for route in self.routes.values()]
        for signal in self._auxiliary_signals:
            logs += signal.logs
        for log in logs:
            if log.is_open:
                log.note(cited(tr("the interlocking has restarted"), "6.4"))
        plant = Plant(self.layout, self.plant.without, self.track, self.notes)
        plant.power_on_lock = plant.obeys(Rule.POWER_ON_LOCK)
        self._start(plant)

    def set_route(self, name: str) -> None:
        route = self.routes[name]
        route.check_set()
        for other in self.routes.values():
            shares_signal = other is not route and other.plan.signal == route.plan.signal
            if shares_signal and other.held and not other.entered:
                raise Refused(cited(tr("its signal serves {route}", route=other.name), OPENING))
        continuation = self.routes.get(route.plan.continuation or "")
        positions = route.plan.switches | (continuation.plan.switches if continuation else {})
        moves = {}
        for switch, wanted in positions.items():
            if switch not in self.crossovers and not self.switches.lies(switch, wanted):
                self.switches.check_move(switch)
                moves[switch] = wanted
        for switch, wanted in moves.items():
            self.switches.move(switch, wanted)
        is_new = not route.held or route.is_continuation
        route.lock(self.now)
        if continuation:
            continuation.lock_as_continuation(self.now)
        if is_new:
            self.switches.drive(route.plan.driven_switches, self.now)

    def train_stopped(self, name: str) -> None:
        """The train of a route has come to a stand, and needs nothing beyond the route any more."""
        arrival = self._arrivals.get(name)
        route = self.routes[name]
        if route.entered or arrival is None or not arrival.has_moving_train(self.now):
            route.train_stopped()
        if arrival:
            arrival.train_stopped()

    def end_call_on_lock(self) -> None:
        """Lift the call-on lock (引导总锁闭), which closes every call-on signal."""
        for route in self.routes.values():
            if self.track.call_on_lock and route.plan.kind == "call_on":
                route.close_signal(cited(tr("the call-on lock has been lifted"), "6.1.4.7 e)"))
        self.track.call_on_lock = False

    def release_section(self, section: str) -> None:
        if section not in self.plant.locked:
            raise Refused(cited(tr("{section} is not fault-locked and clear", section=section), "3.5", CTCS2))
        self.routes[self.plant.locked[section]].release_fault(section)

    def move(self, switch: str, position: str) -> None:
        self.switches.check_move(switch)
        if switch in self.crossovers:
            self.crossovers[switch].check_move()
        self.switches.move(switch, position)

    def block(self, switch: str) -> None:
        if switch in self.crossovers:
            self.crossovers[switch].check_block()
        self.track.flagged[DeviceFlag.SWITCH_BLOCKED].add(switch)

    def unblock(self, switch: str) -> None:
        self.track.flagged[DeviceFlag.SWITCH_BLOCKED].discard(switch)

    def lets_close(self, gate: str) -> bool:
        """Whether a flood gate may close: no route leads through it, and no neighbour, knowing of it, has one to us."""
        plant = self.plant
        if gate not in self._gates_asked_at or plant.power_on_lock:
            return False
        for route in self.routes.values():
            if gate in route.plan.flood_gates and (route.held or not plant.are_clear(route.plan.sections)):
                return False
        links = self.layout.yard_links
        if any(plant.relay(link, "zcj") != "picked" for link in links):
            return False
        devices = [("yard_links", link.far) for link in links.values()]
        return plant.neighbours.have_acted_on(devices, self._gates_asked_at[gate])

    def _code_sections(self, cab: CabPlan) -> None:
        """Give each coded section its cab signal code."""
        side_codes = {}
        for route in self.routes.values():
            if route.open and route.plan.side_departure:
                side_codes[route.plan.signal] = Code(route.plan.side_departure)
        station_signals = set()
        for section in cab.sections.values():
            if section.station_next and len(section.ahead) > 1:
                station_signals.add(section.ahead[1])
        for name, section in cab.sections.items():
            if name in self.track.flagged[DeviceFlag.UNCODED]:
                continue
            aspects = self._aspects_ahead(section.ahead, side_codes)
            pairs = zip(section.ahead, aspects, strict=True)
            restrictive = [signal for signal, aspect in pairs if aspect not in STRAIGHT_ON]
            station_next = bool(restrictive) and restrictive[0] in station_signals
            behind = self.plant.aspect(section.behind) if section.behind else None
            code = code_for(cab.block, aspects, behind, station_next, side_codes.get(section.ahead[0]))
            if code is Code.HU and self.plant.shows_permissive(section.ahead[0]):  # TB/T 3060 3.2.2.8
                code = Code.HB
            self.codes[name] = code

    def _aspects_ahead(self, signals: list[str], side_codes: dict[str, Code]) -> list[str]:
        """Return the signals' aspects. Beyond the first, a departure over a diverging route counts as diverging."""
        aspects = [self.plant.aspect(signals[0])]
        for signal in signals[1:]:
            if signal in side_codes:
                aspects.append(DIVERGING[side_codes[signal]])
            else:
                aspects.append(self.plant.aspect(signal))
        return aspects
