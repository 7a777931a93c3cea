"""Our half of a yard link (场联): its three relays, and the direction of its section."""

from collections.abc import Collection

from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import Rule


class YardLink:
    def __init__(self, name: str, routes: Collection[Route], plant: Plant) -> None:
        self.name = name
        self.section = plant.layout.yard_links[name].section
        self.direction: str | None = None
        self._plant = plant
        self._outward = [route for route in routes if route.plan.towards == name]
        inward = [route.plan.direction for route in routes if route.plan.comes_from == name]
        opposite = ["up" if route.plan.direction == "down" else "down" for route in self._outward]
        self._inward_direction = (*inward, *opposite, "up")[0]

    def step(self) -> None:
        """CTCS-2 7.4.2.4: from the locking of either end's route to the section, until it is released and clear."""
        plant, zcj = self._plant, self._plant.relay(self.name, "zcj")
        if self.section is None:
            return
        if ours := next((route for route in self._outward if route.held), None):
            self.direction = ours.plan.direction
        elif zcj == "dropped":
            self.direction = self.direction if self.direction and not self._is_clear() else self._inward_direction
        elif zcj == "picked" and (self._is_clear() or not plant.obeys(Rule.LINK_DIRECTION)):
            self.direction = None

    def relays(self) -> dict[str, bool]:
        """TB/T 3027 A.7.3.1. True is picked."""
        held, working = [route for route in self._outward if route.held], not self._plant.power_on_lock
        coming = any(route.entered and route.plan.kind != "shunt" for route in held)
        return {
            "zcj": working and not held,
            "zj": any(route.plan.kind == "shunt" for route in held),
            "jgj": working and not coming and self._is_clear(),
        }

    def _is_clear(self) -> bool:
        return self.section is None or self._plant.is_clear(self.section)
