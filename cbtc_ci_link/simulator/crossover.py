"""A crossover between two yards (场间渡线), by TB/T 3027 A.8. One yard drives it, with the other's consent."""

from cbtc_ci_link.simulator.plan import CrossoverPlan
from cbtc_ci_link.simulator.plant import Plant
from cbtc_ci_link.simulator.rules import Refused, Rule


class Crossover:
    def __init__(self, name: str, plan: CrossoverPlan, plant: Plant) -> None:
        self.name = name
        self.plan = plan
        self.pressed: set[str] = set()
        """The controlled yard's two consent buttons."""
        self._plant = plant
        self._consent = False
        """The controlling yard's TCJ."""

    def step(self) -> None:
        if self.plan.controlling:  # A.8.3.2.1 a): consent lasts until it is withdrawn and the switch is back.
            away = self._plant.position(self.name) != "normal"
            self._consent = self._high(self.plan.consent_to_move) or (self._consent and away)

    def misc(self) -> dict[str, bool]:
        plan, plant = self.plan, self._plant
        if plan.controlling:
            held = plant.position(self.name) == "normal" and not self._consent
            return {plan.normal_and_held: held, plan.not_blocked: self.name not in plant.blocked}
        buttons = {button: button in self.pressed for button in (plan.consent_to_move, plan.consent_to_block)}
        return buttons | {plan.not_locked: not plant.is_locked(plan.section)}

    def press(self, button: str) -> None:
        """A.8.1.3 b) and c)."""
        plant, section = self._plant, self.plan.section
        if plant.is_locked(section) or (button == self.plan.consent_to_move and not plant.is_clear(section)):
            raise Refused(f"{section} is locked or occupied")
        self.pressed.add(button)

    def check_move(self) -> None:
        """A.8.3.1.1 c)."""
        if self._plant.obeys(Rule.CONSENT_TO_MOVE) and not self._consent:
            raise Refused("the other yard has not consented to a move")
        if not (self._high(self.plan.not_locked) and self._plant.is_clear(self.plan.far_section)):
            raise Refused("the other yard's end of the crossover is locked or occupied")

    def check_block(self) -> None:
        """A.8.3.1.1 a) 1)."""
        if self._plant.obeys(Rule.CONSENT_TO_BLOCK) and not self._high(self.plan.consent_to_block):
            raise Refused("the other yard has not consented to blocking")

    def check_route(self, position: str) -> None:
        """A.8.3.1.2 c) and d). No route moves the switch: that is done first, by hand (A.8.1.3 d)."""
        plan = self.plan
        if self._plant.position(self.name) != position:
            raise Refused(f"crossover {self.name} is not {position}")
        if plan.controlling:
            return
        if plan.consent_to_block in self.pressed or not self._high(plan.not_blocked):
            raise Refused(f"crossover {self.name} is blocked, or may be")
        if position == "normal" and (plan.consent_to_move in self.pressed or not self._high(plan.normal_and_held)):
            raise Refused(f"the other yard may move crossover {self.name}")

    def _high(self, name: str) -> bool:
        return self._plant.far("misc", name, "value") == "high"
