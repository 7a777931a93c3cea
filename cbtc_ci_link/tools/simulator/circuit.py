"""The circuits of TB/T 3027 annex A (结合电路): their definitions in `annex_a.yaml`, and one circuit at work."""

import ast
from collections.abc import Callable
from functools import cache
from math import inf
from pathlib import Path
from typing import Literal

from pydantic import Field

from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.validation import Model
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.plan import CircuitPlan, Names
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import Rule, is_due

Reader = Callable[[str], bool | None]
"""The state of a relay, a button or a fact; None if it is unknown."""


class Relay(Model):
    """A relay that a circuit drives.

    It leaves its normal state `when` a condition holds. It returns after `seconds`, or when `until` holds, or, with
    neither, as soon as `when` no longer holds.
    """

    clause: str
    normally: Literal["picked", "dropped"]
    when: str
    until: str | None = None
    seconds: float | None = None


class RouteCheck(Model):
    """What the routes in one role need in order to be set, and to clear their signal."""

    clause: str
    role: str
    to_set: str | None = None
    to_clear: str | None = None


class CircuitKind(Model):
    """One kind of circuit, as `annex_a.yaml` defines it."""

    clause: str
    roles: Names
    buttons: Names
    """Those that spring back (自复式)."""
    latching_buttons: Names
    """Those that stay pressed (非自复式)."""
    reads: Names
    receives: dict[str, str] = Field(default_factory=dict)
    """Of the relays that it reads, those that can come over the link, with the name that each has there."""
    optional: Names
    sends: Names
    drives: dict[str, Relay]
    checks: list[RouteCheck] = Field(default_factory=list)
    locks: str | None = None
    """While this holds, the circuit's sections and switches are locked."""


@cache
def circuit_kinds() -> dict[str, CircuitKind]:
    data = read_document(Path(__file__).with_name("annex_a.yaml")).data
    return {name: CircuitKind.model_validate(kind) for name, kind in data.items()}


def holds(condition: str, read: Reader) -> bool:
    """Evaluate a condition of `annex_a.yaml`. What is unknown is neither picked nor dropped."""
    return _compiled(condition)(read)


@cache
def _compiled(condition: str) -> Callable[[Reader], bool]:
    return _compile(ast.parse(condition, mode="eval").body)


def _compile(node: ast.expr) -> Callable[[Reader], bool]:
    match node:
        case ast.BoolOp(operator, values):
            parts = [_compile(value) for value in values]
            combine = all if isinstance(operator, ast.And) else any
            return lambda read: combine(part(read) for part in parts)
        case ast.UnaryOp(ast.Not(), operand):
            name = ast.unparse(operand)
            return lambda read: read(name) is False
        case _:
            name = ast.unparse(node)
            return lambda read: read(name) is True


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
    receives = circuit_kinds()[plan.kind].receives if plan.linked else {}
    return {relay: plan.prefix + name for relay, name in receives.items()}


class Circuit:
    """One circuit of a station, worked by the lines of its kind."""

    def __init__(self, name: str, plan: CircuitPlan, routes: dict[str, Route], plant: Plant) -> None:
        self.name = name
        self.plan = plan
        self.kind = circuit_kinds()[plan.kind]
        self.pressed: set[str] = set()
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

    def governs(self, route: str) -> bool:
        """Whether the circuit has a check for this route."""
        return any(route in self.plan.routes.get(check.role, ()) for check in self.kind.checks)

    def step(self, now: float) -> None:
        plant, plan = self._plant, self.plan
        if not plant.power_on_lock:
            for name, relay in self.kind.drives.items():
                is_operated = self._is_operated(name, relay, now)
                self._picked[name] = not is_operated if relay.normally == "picked" else is_operated
        self.pressed.difference_update(self.kind.buttons)
        if self.kind.locks and plant.obeys(Rule.RELAY_CHECKS) and holds(self.kind.locks, self.read):
            sections = {("sections", section) for section in plan.sections}
            switches = {("switches", switch) for switch in plan.switches}
            plant.handed_over[self.name] = sections | switches
        else:
            plant.handed_over.pop(self.name, None)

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
        if name in self._linked:
            return self._read_linked(self._linked[name])
        if name in self.kind.reads:
            return name in self._plant.track.picked[self.name]
        if name in self.kind.buttons or name in self.kind.latching_buttons:
            return name in self.pressed
        role, _, fact = name.partition(".")
        if role in self._routes:
            return any(_ROUTE_FACTS[fact](route) for route in self._routes[role])
        return _PLANT_FACTS[name](self.plan, self._plant)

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

    def bars_setting(self, route: str) -> str | None:
        for check in self._checks_of(route):
            if check.to_set and not holds(check.to_set, self.read):
                return tr("{clause} asks for: {condition}", clause=check.clause, condition=check.to_set)
        return None

    def bars_signal(self, route: str) -> bool:
        return any(check.to_clear and not holds(check.to_clear, self.read) for check in self._checks_of(route))

    def _checks_of(self, route: str) -> list[RouteCheck]:
        if not self._plant.obeys(Rule.RELAY_CHECKS):
            return []
        return [check for check in self.kind.checks if route in self.plan.routes.get(check.role, ())]


def _switches_are_free(plan: CircuitPlan, plant: Plant) -> bool:
    """No route or overlap holds any part of the push line."""
    sections = {*plan.sections, *(plant.layout.switches[switch] for switch in plan.switches)}
    held = any(section in plant.locked or plant.overlaps_on(section) for section in sections)
    return not held and not any(plant.is_flank(switch) for switch in plan.switches)


_PLANT_FACTS: dict[str, Callable[[CircuitPlan, Plant], bool]] = {
    "reverse": lambda plan, _: plan.reverse,
    "sections.clear": lambda plan, plant: plant.are_clear(plan.sections),
    "fouling.clear": lambda plan, plant: plant.are_clear(plan.fouling),
    "switches.right": lambda plan, plant: all(plant.position(name) == to for name, to in plan.switches.items()),
    "switches.free": _switches_are_free,
    "siding_switch.normal": lambda plan, plant: plant.position(plan.siding_switch or "") == "normal",
    "siding_switch.reverse": lambda plan, plant: plant.position(plan.siding_switch or "") == "reverse",
    "siding_switch.clear": lambda plan, plant: plant.is_clear(plant.layout.switches.get(plan.siding_switch or "", "")),
}
