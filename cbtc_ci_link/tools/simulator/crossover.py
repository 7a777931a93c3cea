"""A crossover between two yards (场间渡线), by TB/T 3027 A.8. One yard drives it, with the other's consent."""

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.plan import CrossoverPlan
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.rules import Refused, Rule


class Crossover:
    def __init__(self, name: str, plan: CrossoverPlan, plant: Plant) -> None:
        self.name = name
        self.plan = plan
        self.pressed: set[str] = set()
        """The controlled yard's two consent buttons."""
        self.devices = [] if plan.controlling else [("misc", plan.normal_and_held), ("misc", plan.not_blocked)]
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
            return {plan.normal_and_held: held, plan.not_blocked: not plant.is_blocked("switches", self.name)}
        buttons = {button: button in self.pressed for button in (plan.consent_to_move, plan.consent_to_block)}
        return buttons | {plan.not_locked: not plant.is_held(self.name, plan.section)}

    def press(self, button: str) -> None:
        """A.8.1.3 b) and c)."""
        plant, section = self._plant, self.plan.section
        by_route = plant.is_locked(section) or plant.is_flank(self.name)
        if plant.is_held(self.name, section) if button == self.plan.consent_to_move else by_route:
            raise Refused(tr("switch {switch} is locked, or its section is occupied", switch=self.name))
        self.pressed.add(button)

    def check_move(self) -> None:
        """A.8.3.1.1 c)."""
        if self._plant.obeys(Rule.CONSENT_TO_MOVE) and not self._consent:
            raise Refused(tr("the other yard has not consented to a move"))
        if not (self._high(self.plan.not_locked) and self._plant.is_clear(self.plan.far_section)):
            raise Refused(tr("the other yard's end of the crossover is locked or occupied"))

    def check_block(self) -> None:
        """A.8.3.1.1 a) 1)."""
        if self._plant.obeys(Rule.CONSENT_TO_BLOCK) and not self._high(self.plan.consent_to_block):
            raise Refused(tr("the other yard has not consented to blocking"))

    def bars_setting(self, route: str) -> str | None:
        """A.8.3.1.2 c) and d). No route moves the switch: that is done first, by hand (A.8.1.3 d)."""
        plan, position = self.plan, self._plant.layout.routes[route].switches[self.name]
        if self._plant.position(self.name) != position:
            return tr("crossover {switch} is not in position", switch=self.name)
        if plan.controlling:
            return None
        if plan.consent_to_block in self.pressed or not self._high(plan.not_blocked):
            return tr("crossover {switch} is blocked, or may be", switch=self.name)
        if position == "normal" and (plan.consent_to_move in self.pressed or not self._high(plan.normal_and_held)):
            return tr("the other yard may move crossover {switch}", switch=self.name)
        return None

    def bars_signal(self, route: str) -> bool:
        """The route was set on what the other yard said before it knew of it, so the signal asks again."""
        return self.bars_setting(route) is not None

    def _high(self, name: str) -> bool:
        return self._plant.far("misc", name, "value") == "high"
