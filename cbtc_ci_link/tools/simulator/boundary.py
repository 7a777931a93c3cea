"""What two interlockings work together across their boundary: yard links, crossovers and overlaps."""

from collections.abc import Collection
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.plan import CrossoverPlan
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import CTCS2, Refused, Rule, cited


class YardLink:
    """Our half of a yard link (场联): its three relays, and the direction of its section."""

    def __init__(self, name: str, routes: Collection[Route], plant: Plant) -> None:
        self.name = name
        self.section = plant.layout.yard_links[name].section
        self.direction: str | None = None
        self._plant = plant
        self.outward = [route for route in routes if route.plan.towards == name]
        inward = [route.plan.direction for route in routes if route.plan.comes_from == name]
        opposite = ["up" if route.plan.direction == "down" else "down" for route in self.outward]
        self._inward_direction = (*inward, *opposite, "up")[0]

    def step(self) -> None:
        """Give the section a direction from when a route to it is locked until that is released and it is clear.

        The route may be either end's (CTCS-2 7.4.2.4).
        """
        if self.section is None:
            return
        ours = self._locked_outward()
        zcj = self._plant.relay(self.name, "zcj")
        if ours:
            self.direction = ours[0].plan.direction
        elif zcj == "dropped":
            if self.direction is None or self._is_clear():
                self.direction = self._inward_direction
        elif zcj == "picked" and (self._is_clear() or not self._plant.obeys(Rule.LINK_DIRECTION)):
            self.direction = None

    def _locked_outward(self) -> list[Route]:
        return [route for route in self.outward if route.held]

    def relays(self) -> dict[str, bool]:
        """Return whether each relay is picked (TB/T 3027 A.7.3.1)."""
        held = self._locked_outward()
        working = not self._plant.power_on_lock
        coming = any(route.entered and route.plan.kind != "shunt" for route in held)
        return {
            "zcj": working and not held,
            "zj": any(route.plan.kind == "shunt" for route in held),
            "jgj": working and not coming and self._is_clear(),
        }

    def _is_clear(self) -> bool:
        return self.section is None or self._plant.is_clear(self.section)


class Crossover:
    """A crossover between two yards (场间渡线), by TB/T 3027 A.8. One yard drives it, with the other's consent."""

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
            self._consent = self.is_high(self.plan.consent_to_move) or (self._consent and away)

    def misc(self) -> dict[str, bool]:
        """Return whether each `misc` device that this yard sends for the crossover is high."""
        plan, plant = self.plan, self._plant
        if plan.controlling:
            held = plant.position(self.name) == "normal" and not self._consent
            return {plan.normal_and_held: held, plan.not_blocked: not plant.is_blocked("switches", self.name)}
        buttons = {button: button in self.pressed for button in (plan.consent_to_move, plan.consent_to_block)}
        return buttons | {plan.not_locked: not plant.why_held(self.name, plan.section)}

    def press(self, button: str) -> None:
        """Press a consent button, or raise `Refused` (A.8.1.3 b and c)."""
        plant = self._plant
        if button == self.plan.consent_to_move:
            why = plant.why_held(self.name, self.plan.section)
            if why:
                raise Refused(cited(tr("{why}, so the button has no effect", why=why), "A.8.1.3 b)"))
        elif plant.is_locked(self.plan.section) or plant.is_flank(self.name):
            raise Refused(cited(tr("a route locks crossover {switch}", switch=self.name), "A.8.1.3 c)"))
        self.pressed.add(button)

    def check_move(self) -> None:
        """Raise `Refused` if the switch may not be moved."""
        if self._plant.obeys(Rule.CONSENT_TO_MOVE) and not self._consent:
            raise Refused(cited(tr("the other yard has not consented to a move"), "A.8.3.1.1 c)"))
        if not (self.is_high(self.plan.not_locked) and self._plant.is_clear(self.plan.far_section)):
            raise Refused(cited(tr("the other yard's end of the crossover is locked or occupied"), "A.8.3.1.1 c)"))

    def check_block(self) -> None:
        """Raise `Refused` if the switch may not be blocked."""
        if self._plant.obeys(Rule.CONSENT_TO_BLOCK) and not self.is_high(self.plan.consent_to_block):
            raise Refused(cited(tr("the other yard has not consented to blocking"), "A.8.3.1.1 a)"))

    def bars_setting(self, route: str, as_continuation: bool = False) -> str | None:
        """No route moves the switch: that is done first, by hand."""
        plan = self.plan
        position = self._plant.layout.routes[route].switches[self.name]
        if self._plant.position(self.name) != position:
            return cited(tr("crossover {switch} is not in position", switch=self.name), "A.8.1.3 d)")
        if plan.controlling:
            return None
        if plan.consent_to_block in self.pressed or not self.is_high(plan.not_blocked):
            return cited(tr("crossover {switch} is blocked, or may be", switch=self.name), "A.8.3.1.2 d)")
        if position == "normal" and (plan.consent_to_move in self.pressed or not self.is_high(plan.normal_and_held)):
            return cited(tr("the other yard may move crossover {switch}", switch=self.name), "A.8.3.1.2 c)")
        return None

    def bars_signal(self, route: str) -> str | None:
        """The route was set on what the other yard said before it knew of it, so the signal asks again."""
        return self.bars_setting(route)

    def is_high(self, name: str) -> bool:
        return self._plant.far("misc", name, "value") == "high"


class OverlapRequest:
    """Asks for the overlap (保护区段) of one signal of the neighbour's, for all the routes that end there."""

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
        """Send each request until the neighbour shows that it is done (CTCS-2 7.4.10.2 and 7.4.10.3)."""
        plant = self._plant
        seen = plant.far("signals", self._signal, "overlap")
        if any(route.needs_overlap for route in self._routes.values()):
            self._asked = True
            self._releasing_since = inf
            self.command = "none" if self._is_proved() else "set"
        elif self._asked or (seen == "valid" and self._may_release_unasked()):
            self._releasing_since = min(self._releasing_since, now)
            self._last_release = now
            is_released = seen == "invalid" and plant.neighbours.have_acted_on(self.devices, self._releasing_since)
            self._asked = not is_released
            self.command = "release"
        else:
            self._releasing_since = inf
            self.command = "none"

    def bars_setting(self, route: str, as_continuation: bool = False) -> None:
        return None

    def bars_signal(self, route: str) -> str | None:
        if not self._plant.obeys(Rule.OVERLAP):
            return None
        if not self._routes[route].needs_overlap:
            why = tr("no train approaches, so the overlap of {signal} is not yet asked for", signal=self._signal)
            return cited(why, "7.4.10.2", CTCS2)
        if not self._is_proved():
            return cited(tr("the overlap of {signal} is not known to be valid", signal=self._signal), "7.4.3.4", CTCS2)
        return None

    def _is_proved(self) -> bool:
        """Whether the overlap is valid, with no release still on its way to take it from under the signal."""
        plant = self._plant
        valid = plant.far("signals", self._signal, "overlap") == "valid"
        return valid and plant.neighbours.have_acted_on(self.devices, self._last_release)

    def _may_release_unasked(self) -> bool:
        """Whether an overlap that we do not remember asking for may be released.

        After a restart we cannot know whom it was locked for. It stays while a train could be heading there.
        """
        if self._plant.power_on_lock:
            return False
        plans = [route.plan for route in self._routes.values()]
        return all(self._plant.are_clear([*plan.approach, *plan.sections]) for plan in plans)


def answer_overlap_commands(plant: Plant, routes: dict[str, Route]) -> None:
    """Lock and release our overlaps as the neighbours ask (CTCS-2 7.4.10)."""

    def is_free(signal: str, part: str) -> bool:
        section = plant.parents.get(part, part)
        holder = plant.locked.get(section)
        if holder is None and plant.is_locked(section):
            return False
        if holder is not None and routes[holder].plan.signal != signal:  # A route onward from the signal may share it.
            return False
        return plant.is_clear(part) and not plant.is_blocked("sections", section)

    for name, signal in plant.layout.signals.items():
        if not signal.overlap:
            continue
        command = plant.far("overlap_commands", name, "command") or plant.far("signals", name, "overlap_command")
        if command == "release":  # 7.4.10.4: believed without condition.
            plant.overlaps.discard(name)
        elif command == "set" and all(is_free(name, part) for part in signal.overlap):
            plant.overlaps.add(name)


def is_overlap_valid(plant: Plant, signal: str) -> bool:
    """Whether the overlap of one of our signals is locked and clear, with its switches detected."""
    parts = plant.layout.signals[signal].overlap
    return (
        signal in plant.overlaps
        and plant.are_clear(parts)
        and not plant.undetected_in([plant.parents.get(part, part) for part in parts])
    )
