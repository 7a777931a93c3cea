"""Follows a train through a route by the three-point check (三点检查)."""

from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.rules import Rule


class Passage:
    def __init__(self, sections: list[str], beyond: str | None, plant: Plant) -> None:
        self.passed: set[str] = set()
        """The sections that the train has been on, and has left for the next."""
        self._next = dict(zip(sections, [*sections[1:], beyond], strict=True))
        self._plant = plant
        self._left_at: dict[str, float | None] = {}
        """None while the train is on the section."""

    def step(self, now: float) -> None:
        plant = self._plant
        for section, following in self._next.items():
            if not plant.is_clear(section):
                self._left_at[section] = None
                self.passed.discard(section)
            elif section in self._left_at:
                left_at = self._left_at[section]
                left_at = self._left_at[section] = now if left_at is None else left_at
                if following is None or plant.is_seen_occupied(following) or not plant.obeys(Rule.THREE_POINT_CHECK):
                    self.passed.add(section)
                # The neighbour's word that the train has arrived may still be on its way.
                if section in self.passed or self._is_reported(following, left_at):
                    del self._left_at[section]

    def _is_reported(self, section: str | None, at: float) -> bool:
        devices, neighbours = self._plant.foreign("sections", [section]), self._plant.neighbours
        return neighbours.are_known(devices) and neighbours.have_acted_on(devices, at)
