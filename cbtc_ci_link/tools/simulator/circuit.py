"""One circuit of TB/T 3027 annex A (结合电路) at work, by its lines in `annex_a.yaml`."""

from collections.abc import Callable
from math import inf

from cbtc_ci_link.text.language import joined, mark, tr
from cbtc_ci_link.tools.simulator.annex import Relay, Term, circuit_kinds, holds, linked_names, parsed
from cbtc_ci_link.tools.simulator.plan import CircuitPlan
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import Rule, cited, is_due

ROUTE_FACTS: dict[str, Callable[[Route], object]] = {
    "set": lambda route: "set" in route.events,
    "cancelled": lambda route: "cancelled" in route.events,
    "passed": lambda route: "passed" in route.events,
    "locked": lambda route: route.held,
    "open": lambda route: route.open,
    "has_opened": lambda route: route.has_opened,
    "receiving": lambda route: route.is_receiving,
    "waiting": lambda route: route.held and not route.was_occupied,
    "entered": lambda route: route.was_occupied,
    "occupied": lambda route: route.is_occupied,
    "at_end": lambda route: route.reached == route.plan.sections,
}
_WAITS = ("echoed", "heard")
UNMET_FACTS = {
    ("reverse", False): mark("departures here run against the line's usual direction"),
    ("opposing.locked", False): mark("a route from the other end of the track is locked"),
    ("push.locked", False): mark("a push route is locked"),
    ("push.has_opened", True): mark("the push has not begun"),
    ("push.at_end", True): mark("the pushed train has not reached the boundary"),
}
"""The facts that a check asks about, in the words for when it fails."""


class Circuit:
    """One circuit of a station."""

    def __init__(self, name: str, plan: CircuitPlan, routes: dict[str, Route], plant: Plant) -> None:
        self.name = name
        self.plan = plan
        self.kind = circuit_kinds()[plan.kind]
        self.pressed: set[str] = set()
        self.aspects = dict.fromkeys(self.kind.auxiliary_signal.orders if self.kind.auxiliary_signal else (), False)
        """Whether its auxiliary signal shows each aspect."""
        self._plant = plant
        self._routes: dict[str, list[Route]] = {}
        for role in self.kind.roles:
            self._routes[role] = [routes[route] for route in plan.routes.get(role, ())]
        self._linked = linked_names(plan)
        self.devices = [("misc", far) for relay, far in self._linked.items() if relay not in self.kind.optional]
        # 6.4 b): a restart drops every relay, and each picks up again only by its own rule.
        working = not plant.power_on_lock
        self._picked = {name: working and relay.normally == "picked" for name, relay in self.kind.drives.items()}
        self._moved_at = dict.fromkeys(self._picked, -inf)
        self._last_change = {name: (self.read(name) if working else None, -inf) for name in self._awaited()}
        """Of each relay or button whose echo a line waits for: its state, and since when."""

    def _awaited(self) -> set[str]:
        names = set()
        for relay in self.kind.drives.values():
            for condition in filter(None, (relay.when, relay.until)):
                for term in parsed(condition).terms:
                    name, _, fact = term.name.partition(".")
                    if fact in _WAITS:
                        names.add(name)
        return names

    def routes(self, role: str) -> list[Route]:
        """Return the routes of a role. A continuation is no departure until it is set as one (A.2.3.1 e)."""
        return [route for route in self._routes[role] if not (role == "departure" and route.is_continuation)]

    def governs(self, route: str) -> bool:
        """Whether the circuit has a check for this route."""
        return any(route in self.plan.routes.get(check.role, ()) for check in self.kind.checks)

    def step(self, now: float) -> bool:
        """Work each relay, from top to bottom. Return whether any has moved."""
        plant, plan = self._plant, self.plan
        before = dict(self._picked)
        for name, relay in self.kind.drives.items():
            self._note_changes(now)
            if not plant.power_on_lock:
                is_operated = self._is_operated(name, relay, now)
                self._picked[name] = not is_operated if relay.normally == "picked" else is_operated
        self._note_changes(now)
        if self.kind.locks and plant.obeys(Rule.RELAY_CHECKS) and holds(self.kind.locks, self.read):
            sections = {("sections", section) for section in plan.sections}
            switches = {("switches", switch) for switch in plan.switches}
            plant.handed_over[self.name] = sections | switches
        else:
            plant.handed_over.pop(self.name, None)
        return self._picked != before

    def let_buttons_spring_back(self) -> None:
        self.pressed.difference_update(self.kind.buttons)

    def _note_changes(self, now: float) -> None:
        for name, (state, _) in self._last_change.items():
            if self.read(name) != state:
                self._last_change[name] = self.read(name), now

    def _is_operated(self, name: str, relay: Relay, now: float) -> bool:
        """Whether the relay is now out of its normal state."""
        moves = holds(relay.when, self.read)
        if relay.seconds is not None:
            if moves:
                self._moved_at[name] = now
            return not is_due(now, self._moved_at[name] + relay.seconds)
        if relay.until is None:
            return moves
        was_operated = self._picked[name] != (relay.normally == "picked")
        return (moves or was_operated) and not holds(relay.until, self.read)

    def read(self, name: str) -> bool | None:
        """Return the state of a relay, a button or a fact, or None if it is unknown."""
        if name in self._picked:
            return self._picked[name]
        if name in self.aspects:
            return self.aspects[name]
        if name in self._linked:
            return self._read_linked(self._linked[name])
        if name in self.kind.reads:
            return name in self._plant.track.picked[self.name]
        if self._is_button(name):
            return name in self.pressed
        subject, _, fact = name.partition(".")
        if subject in self._routes:
            return any(ROUTE_FACTS[fact](route) for route in self.routes(subject))
        if fact in _WAITS:
            neighbours = self._plant.neighbours
            has_waited = neighbours.have_echoed if fact == "echoed" else neighbours.have_acted_on
            return has_waited(self.devices, self._last_change[subject][1])
        return PLANT_FACTS[name](self.plan, self._plant)

    def _is_button(self, name: str) -> bool:
        return name in self.kind.buttons or name in self.kind.latching_buttons

    def _read_linked(self, device: str) -> bool | None:
        neighbours = self._plant.neighbours
        value = neighbours.value("misc", device, "value")
        if value is None or neighbours.is_starting("misc", device):
            return None
        return value == "high"

    def misc(self) -> dict[str, bool]:
        """Return whether each `misc` device that the circuit sends is high."""
        if not self.plan.linked:
            return {}
        return {self.plan.prefix + name: self._picked[name] for name in self.kind.sends}

    def bars_setting(self, route: str, as_continuation: bool = False) -> str | None:
        for check in self.kind.checks:
            is_exempt = as_continuation and check.role == "departure"
            if check.to_set and not is_exempt and self._applies(check.role, route):
                why = self.why_not(check.to_set, check.clause)
                if why:
                    return why
        return None

    def bars_signal(self, route: str) -> str | None:
        for check in self.kind.checks:
            if check.to_clear and self._applies(check.role, route):
                why = self.why_not(check.to_clear, check.clause)
                if why:
                    return why
        return None

    def _applies(self, role: str, route: str) -> bool:
        return route in self.plan.routes.get(role, ()) and self._plant.obeys(Rule.RELAY_CHECKS)

    def why_not(self, condition: str, clause: str) -> str | None:
        """Say in words why a condition does not hold, or return None if it does."""
        unmet = parsed(condition).unmet(self.read)
        if not unmet:
            return None
        return cited(joined(mark(", and "), map(self._in_words, unmet)), clause)

    def _in_words(self, term: Term) -> str:
        if (term.name, term.wanted) in UNMET_FACTS:
            return tr(UNMET_FACTS[term.name, term.wanted])
        if self._is_button(term.name):
            template = (
                mark("{name} of {circuit} is not pressed") if term.wanted else mark("{name} of {circuit} is pressed")
            )
        elif self.read(term.name) is None:
            template = mark("{name} of {circuit} is unknown")
        else:
            template = mark("{name} of {circuit} is dropped") if term.wanted else mark("{name} of {circuit} is picked")
        return tr(template, name=term.name, circuit=self.name)


def _switches_are_free(plan: CircuitPlan, plant: Plant) -> bool:
    """No lock of 6.1.5.2 and no blocking holds any part of the push line, apart from the circuit's own TSJ."""
    for switch in plan.switches:
        if plant.switch_lock(switch, plant.layout.switches[switch]) or plant.is_blocked("switches", switch):
            return False
    for section in plan.sections:
        if section in plant.locked or plant.overlaps_on(section) or plant.is_blocked("sections", section):
            return False
    return True


PLANT_FACTS: dict[str, Callable[[CircuitPlan, Plant], bool]] = {
    "otherwise": lambda _, __: True,
    "reverse": lambda plan, _: plan.reverse,
    "sections.clear": lambda plan, plant: plant.are_clear(plan.sections),
    "fouling.clear": lambda plan, plant: plant.are_clear(plan.fouling),
    "switches.right": lambda plan, plant: all(plant.position(name) == to for name, to in plan.switches.items()),
    "switches.free": _switches_are_free,
    "siding_switch.normal": lambda plan, plant: plant.position(plan.siding_switch or "") == "normal",
    "siding_switch.reverse": lambda plan, plant: plant.position(plan.siding_switch or "") == "reverse",
    "siding_switch.clear": lambda plan, plant: plant.is_clear(plant.layout.switches.get(plan.siding_switch or "", "")),
}
