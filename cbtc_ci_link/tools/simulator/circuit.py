"""One circuit of TB/T 3027 annex A (结合电路), worked by the lines of `annex_a.yaml`."""

from collections.abc import Callable
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.annex import Relay, holds, kinds
from cbtc_ci_link.tools.simulator.plan import CircuitPlan
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import Rule, is_due

_ROUTE_FACTS: dict[str, Callable[[Route], object]] = {
    "set": lambda route: "set" in route.events,
    "locked": lambda route: route.held,
    "first_locked": lambda route: route.plan.sections[0] in route.held,
    "open": lambda route: route.open,
    "cleared": lambda route: route.has_opened and route.state != "releasing",
    "approached": lambda route: route.held and route.is_approached,
    "occupied": lambda route: route.is_occupied,
    "left": lambda route: route.train_has_left,
    "passed": lambda route: "passed" in route.events,
    "cancelled": lambda route: "cancelled" in route.events,
}


def linked_names(plan: CircuitPlan) -> dict[str, str]:
    """The `misc` device of each relay that the circuit reads over the link."""
    receives = kinds()[plan.kind].receives if plan.linked else {}
    return {relay: plan.prefix + name for relay, name in receives.items()}


class Circuit:
    def __init__(self, name: str, plan: CircuitPlan, routes: dict[str, Route], plant: Plant) -> None:
        self.name = name
        self.plan = plan
        self.kind = kinds()[plan.kind]
        self.pressed: set[str] = set()
        self._plant = plant
        self._routes = {role: [routes[route] for route in plan.routes.get(role, ())] for role in self.kind.roles}
        self._linked = linked_names(plan)
        self.devices = [("misc", far) for relay, far in self._linked.items() if relay not in self.kind.optional]
        # 6.4 b): a restart drops every relay, and each picks up again only by its own rule.
        working = not plant.power_on_lock
        self._picked = {name: working and relay.normally == "picked" for name, relay in self.kind.drives.items()}
        self._moved_at = dict.fromkeys(self._picked, -inf)

    def governs(self, route: str) -> bool:
        return any(route in self.plan.routes.get(check.role, ()) for check in self.kind.checks)

    def step(self, now: float) -> None:
        plant, plan = self._plant, self.plan
        for name, relay in () if plant.power_on_lock else self.kind.drives.items():
            self._picked[name] = self._is_away(name, relay, now) != (relay.normally == "picked")
        self.pressed.difference_update(self.kind.buttons)
        if self.kind.locks and plant.obeys(Rule.RELAY_CHECKS) and holds(self.kind.locks, self.read):
            plant.handed_over[self.name] = {
                *(("sections", section) for section in plan.sections),
                *(("switches", switch) for switch in plan.switches),
            }
        else:
            plant.handed_over.pop(self.name, None)

    def _is_away(self, name: str, relay: Relay, now: float) -> bool:
        """From its normal state."""
        moves = holds(relay.when, self.read)
        if relay.seconds is not None:
            self._moved_at[name] = now if moves else self._moved_at[name]
            return not is_due(now, self._moved_at[name] + relay.seconds)
        if relay.until is None:
            return moves
        was_away = self._picked[name] != (relay.normally == "picked")
        return (moves or was_away) and not holds(relay.until, self.read)

    def read(self, name: str) -> bool | None:
        if name in self._picked:
            return self._picked[name]
        if name in self._linked:
            device, neighbours = self._linked[name], self._plant.neighbours
            value = neighbours.value("misc", device, "value")
            return None if value is None or neighbours.is_starting("misc", device) else value == "high"
        if name in self.kind.reads:
            return name in self._plant.track.picked[self.name]
        if name in self.kind.buttons or name in self.kind.latching_buttons:
            return name in self.pressed
        role, _, fact = name.partition(".")
        if role in self._routes:
            return any(map(_ROUTE_FACTS[fact], self._routes[role]))
        return _PLANT_FACTS[name](self.plan, self._plant)

    def misc(self) -> dict[str, bool]:
        return {self.plan.prefix + name: self._picked[name] for name in self.kind.sends if self.plan.linked}

    def bars_setting(self, route: str) -> str | None:
        for clause, condition in self._unmet(route, "to_set"):
            return tr("{clause} asks for: {condition}", clause=clause, condition=condition)
        return None

    def bars_signal(self, route: str) -> bool:
        return bool(self._unmet(route, "to_clear"))

    def _unmet(self, route: str, purpose: str) -> list[tuple[str, str]]:
        checks = self.kind.checks if self._plant.obeys(Rule.RELAY_CHECKS) else ()
        asked = ((c.clause, getattr(c, purpose)) for c in checks if route in self.plan.routes.get(c.role, ()))
        return [(clause, condition) for clause, condition in asked if condition and not holds(condition, self.read)]


def _switches_are_free(plan: CircuitPlan, plant: Plant) -> bool:
    """No route or overlap holds any part of the push line."""
    sections = {*plan.sections, *(plant.layout.switches[switch] for switch in plan.switches)}
    held = any(section in plant.locked or plant.overlaps_on(section) for section in sections)
    return not held and not any(map(plant.is_flank, plan.switches))


_PLANT_FACTS: dict[str, Callable[[CircuitPlan, Plant], bool]] = {
    "reverse": lambda plan, _: plan.reverse,
    "sections.clear": lambda plan, plant: all(map(plant.is_clear, plan.sections)),
    "fouling.clear": lambda plan, plant: all(map(plant.is_clear, plan.fouling)),
    "switches.right": lambda plan, plant: all(plant.position(name) == to for name, to in plan.switches.items()),
    "switches.free": _switches_are_free,
    "siding_switch.normal": lambda plan, plant: plant.position(plan.siding_switch or "") == "normal",
    "siding_switch.reverse": lambda plan, plant: plant.position(plan.siding_switch or "") == "reverse",
    "siding_switch.clear": lambda plan, plant: plant.is_clear(plant.layout.switches.get(plan.siding_switch or "", "")),
}
