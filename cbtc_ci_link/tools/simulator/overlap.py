"""Overlaps (保护区段) across the boundary: asking for the neighbour's, and locking ours when asked. CTCS-2 7.4.10."""

from math import inf

from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import Rule


class OverlapRequest:
    """For one signal of the neighbour's, on behalf of all the routes that end there."""

    def __init__(self, signal: str, routes: list[Route], plant: Plant) -> None:
        self.command = "none"
        self.devices = [("signals", signal)]
        self._signal = signal
        self._routes = {route.name: route for route in routes}
        self._plant = plant
        self._asked = False
        self._releasing_since = inf
        self._last_release = -inf

    def step(self, now: float) -> None:
        """7.4.10.2 and 7.4.10.3: each request is sent until the neighbour shows that it is done."""
        plant = self._plant
        seen = plant.far("signals", self._signal, "overlap")
        if any(route.needs_overlap for route in self._routes.values()):
            self._asked, self._releasing_since = True, inf
            self.command = "none" if self._is_proved() else "set"
        elif self._asked or (seen == "valid" and self._is_forgotten()):
            self._releasing_since, self._last_release = min(self._releasing_since, now), now
            self._asked = seen != "invalid" or not plant.neighbours.have_acted_on(self.devices, self._releasing_since)
            self.command = "release"
        else:
            self._releasing_since, self.command = inf, "none"

    def bars_setting(self, route: str) -> None:
        return None

    def bars_signal(self, route: str) -> bool:
        return self._plant.obeys(Rule.OVERLAP) and not (self._routes[route].needs_overlap and self._is_proved())

    def _is_proved(self) -> bool:
        """A release that is still on its way would take it from under the signal."""
        plant = self._plant
        valid = plant.far("signals", self._signal, "overlap") == "valid"
        return valid and plant.neighbours.have_acted_on(self.devices, self._last_release)

    def _is_forgotten(self) -> bool:
        """After a restart we cannot know whom it was locked for. It stays while a train could be heading there."""
        plans = [route.plan for route in self._routes.values()]
        clear = all(self._plant.is_clear(section) for plan in plans for section in (*plan.approach, *plan.sections))
        return clear and not self._plant.power_on_lock


def serve_overlaps(plant: Plant, routes: dict[str, Route]) -> None:
    def is_free(signal: str, part: str) -> bool:
        section = plant.parents.get(part, part)
        holder = plant.locked.get(section)
        onward = not plant.is_locked(section) if holder is None else routes[holder].plan.signal == signal
        return onward and plant.is_clear(part) and not plant.is_blocked("sections", section)

    for name, signal in plant.layout.signals.items():
        if not signal.overlap:
            continue
        command = plant.far("overlap_commands", name, "command") or plant.far("signals", name, "overlap_command")
        if command == "release":  # 7.4.10.4: believed without condition.
            plant.overlaps.discard(name)
        elif command == "set" and all(is_free(name, part) for part in signal.overlap):
            plant.overlaps.add(name)


def is_valid(plant: Plant, signal: str) -> bool:
    parts = plant.layout.signals[signal].overlap
    return (
        signal in plant.overlaps
        and all(map(plant.is_clear, parts))
        and plant.are_detected([plant.parents.get(part, part) for part in parts])
    )
