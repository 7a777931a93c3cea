"""One route's life: set, locked, signal cleared, approach-locked, occupied, released."""

from itertools import takewhile
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.conditions import Conditions
from cbtc_ci_link.tools.simulator.passage import Passage
from cbtc_ci_link.tools.simulator.plan import RoutePlan
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.rules import Refused, Rule, is_due

_SIGNAL_DELAY_S = 1.0
"""From locking to clearing the signal, at least, so that the two can be told apart on the link (CTCS-2 7.4.9.2)."""
_FLASHING_DELAY_S = 3.0
"""TB/T 3027 6.15.3."""
_FAULT_LOCKED_AFTER_S = 3.0
"""A section that has waited so long for its release has missed it."""

STATES = ("idle", "locked", "cleared", "approach_locked", "occupied", "releasing")


class Route:
    def __init__(self, name: str, plan: RoutePlan, plant: Plant) -> None:
        self.name = name
        self.plan = plan
        self.conditions = Conditions(name, plan, plant)
        self.events: set[str] = set()
        """`set`, `cancelled` and `passed`, until the circuits have seen them."""
        self._plant = plant
        links = plant.layout.yard_links
        self._link = [("yard_links", links[plan.comes_from].far)] if plan.comes_from else []
        self._far_approach = plant.foreign("sections", plan.approach)
        crossovers = plant.layout.crossovers.items()
        self._crossings = [c.far_section for switch, c in crossovers if plan.switches.get(switch) == "reverse"]
        self._forget()

    def _forget(self) -> None:
        self.held: list[str] = []
        """Its sections that are still locked."""
        self.fault_locked: list[str] = []
        self.open = False
        self.has_opened = False
        self.approach_locked = False
        self.needs_overlap = False
        self.train_has_left = False
        """Only a route that is released by hand outlasts its train."""
        self._passage: Passage | None = None
        self._locked_at = inf
        self._clear_at = inf
        self._cancelled_at = inf
        self._closed_at = -inf
        self._stranded_at = inf
        self._was_ready = False
        self._was_known = False
        self._approach_in_doubt = False
        self._failed: set[str] = set()
        """What has shown occupied ever since a call-on route was set over it, and is so no sign of the train."""

    @property
    def entered(self) -> bool:
        return self._passage is not None

    @property
    def state(self) -> str:
        if not self.held:
            return "idle"
        flags = {"occupied": self.entered, "releasing": self._cancelled_at < inf}
        flags |= {"approach_locked": self.approach_locked, "cleared": self.open}
        return next((state for state, holds in flags.items() if holds), "locked")

    @property
    def is_occupied(self) -> bool:
        return any(not self._plant.is_clear(section) for section in self.held if section not in self._failed)

    def check_set(self) -> None:
        """A route that is locked may be set again, which clears its signal again (重复开放)."""
        if self.entered:
            raise Refused(tr("a train is on it"))
        if self._cancelled_at < inf:  # 6.1.4.1 a)
            raise Refused(tr("it is being released"))
        for why in self.conditions.refusals():
            raise Refused(why)

    def lock(self, now: float) -> None:
        plant, plan = self._plant, self.plan
        if not self.held:
            self.held, self._locked_at = list(plan.sections), now
            self._failed = {section for section in self.held if not plant.is_clear(section)}
            self.events.add("set")
            plant.locked |= dict.fromkeys(self.held, self.name)
            lying_in = plant.layout.switches | {name: c.section for name, c in plant.layout.crossovers.items()}
            plant.flanks[self.name] = [switch for switch in plan.switches if lying_in.get(switch) not in self.held]
        if not self.open:
            flashing = plan.aspect == "flashing_yellow_yellow"
            self._clear_at = now + (_FLASHING_DELAY_S if flashing else _SIGNAL_DELAY_S)
            self._was_ready = self.train_has_left = False

    def cancel(self, now: float) -> None:
        if not self.held:
            raise Refused(tr("it is not set"))
        if self.entered or self.is_occupied:
            raise Refused(tr("a train is on it"))
        self._clear_at, self._cancelled_at = inf, min(self._cancelled_at, now)
        self.events.add("cancelled")

    def train_stopped(self) -> None:
        """The train has come to a stand, and needs its overlap no more (CAMET table 7)."""
        if not self.entered:
            raise Refused(tr("no train is on it"))
        self.needs_overlap = False

    def release_fault(self, section: str) -> None:
        """区段故障解锁."""
        if section not in self.fault_locked or not self._plant.is_clear(section):
            raise Refused(tr("{section} is not fault-locked and clear", section=section))
        if self._waits_for_front_part():
            raise Refused(tr("the neighbour's part of the route is not known to be released"))
        self.fault_locked.remove(section)
        self._unlock([section])

    def follow_train(self, now: float) -> None:
        plant, plan = self._plant, self.plan
        self._failed = {section for section in self._failed if not plant.is_clear(section)}
        if self._passage is None and (self.open or self.approach_locked or self._cancelled_at < inf):
            first = next((section for section in self.held if section not in self._failed), None)
            if first is not None and not plant.is_clear(first):
                self._passage = Passage(plan.sections, self._beyond(), plant)
                self._clear_at = self._cancelled_at = inf
        if self._passage:
            self._passage.step(now)
        elif plan.overlap and not (plan.approach and all(map(plant.is_clear, plan.approach))):
            self.needs_overlap = True

    def _beyond(self) -> str | None:
        link = self._plant.layout.yard_links.get(self.plan.towards or "")
        return self.plan.beyond or ((link.section or next(iter(self._crossings), None)) if link else None)

    def work_signal(self, now: float) -> None:
        plant, plan, conditions = self._plant, self.plan, self.conditions
        known = plant.neighbours.are_known(conditions.devices)
        # Data that is valid may still be from before the neighbour knew of this route, and then proves nothing.
        due = is_due(now, self._clear_at) and plant.neighbours.have_acted_on(conditions.devices, self._locked_at)
        ready = due and conditions.are_met()
        if (self._was_ready and not ready) or (self._was_known and not known):
            self._clear_at, ready = inf, False  # 6.1.4.1 a): it clears again only when the route is set again.
        self._was_ready, self._was_known = ready, known
        was_open, self.open = self.open, ready and not conditions.hold_signal()
        if self.open:
            plant.aspects[plan.signal], self.has_opened = self._aspect(), True
        elif was_open:
            del plant.aspects[plan.signal]
            self._closed_at, self._approach_in_doubt = now, plant.obeys(Rule.APPROACH_LOCK)
        if plant.obeys(Rule.APPROACH_LOCK):
            self._lock_approach(was_open)

    def _aspect(self) -> str:
        plan = self.plan
        if plan.kind != "train":
            return "proceed" if plan.kind == "shunt" else "red_yellow" if plan.aspect == "red_yellow" else "red_white"
        ahead = self._plant.aspect(plan.end) if plan.end else None
        straight_on = ahead in ("yellow", "green", "green_yellow")
        if plan.aspect == "flashing_yellow_yellow" and not (straight_on or ahead in (None, plan.aspect)):
            return "double_yellow"  # TB/T 3060 3.2.2.6
        return plan.aspect or ("green" if straight_on else "yellow")

    def _lock_approach(self, was_open: bool) -> None:
        """6.1.2.1."""
        if self.open and not was_open:
            self.approach_locked = self.is_approached
        elif was_open:
            self.approach_locked |= self.is_approached
        elif self._approach_in_doubt:
            # A train may have come near at the neighbour's just before the signal closed.
            self.approach_locked |= self._is_approached_from_afar() and self.held[0] == self.plan.sections[0]
            self._approach_in_doubt = not self._is_closing_known()

    @property
    def is_approached(self) -> bool:
        """Always, where the approach cannot be seen. JGJ does not tell of a shunt move (A.7.3.1 c)."""
        plant, plan = self._plant, self.plan
        link = plant.layout.yard_links.get(plan.comes_from or "")
        visible = plan.approach or (link and (link.section or plan.kind != "shunt"))
        return not visible or not all(map(plant.is_clear, plan.approach)) or self._is_approached_from_afar()

    def _is_approached_from_afar(self) -> bool:
        plant, link = self._plant, self.plan.comes_from
        by_section = not all(plant.is_clear(section) for _, section in self._far_approach)
        return by_section or (link is not None and plant.relay(link, "jgj") != "picked")

    def _is_closing_known(self) -> bool:
        return self._plant.neighbours.have_acted_on([*self._link, *self._far_approach], self._closed_at)

    def _waits_for_front_part(self) -> bool:
        """A.7.1.2 and A.8.1.3 e): until the neighbour's part is released, and clear."""
        plant, plan = self._plant, self.plan
        if not plan.rear_part or plan.sections[0] not in self.held or not plant.obeys(Rule.NEAR_ROUTE_RELEASED_FIRST):
            return False
        relays = plant.neighbours.values(*self._link[0])
        released = relays.get("zcj") == "picked" and relays.get("jgj") != "dropped" and self._is_closing_known()
        adjoining = [section for _, section in self._far_approach[-1:]]
        return not (released and all(map(plant.is_clear, (*adjoining, *self._crossings))))

    def release(self, now: float) -> None:
        if self._passage:
            self._release_behind_train(now, self._passage.passed)
        elif self._cancelled_at < inf and not self.is_occupied and not self._waits_for_front_part():
            timed_out = is_due(now, self._cancelled_at + self.plan.release_s)
            if timed_out if self.approach_locked else not self._approach_in_doubt:
                self._unlock(list(self.held))

    def _release_behind_train(self, now: float, passed: set[str]) -> None:
        if self.plan.released_by_hand and passed.issuperset(self.held) and self.held == self.plan.sections:
            self._passage, self.fault_locked, self._stranded_at = None, [], inf
            self.train_has_left, self.approach_locked, self._approach_in_doubt = True, False, False
            return
        behind = list(takewhile(passed.__contains__, self.held))
        whole = self.plan.released_by_hand and self.held == self.plan.sections
        if behind and not whole and not self._waits_for_front_part():
            self._unlock(behind)
            if not self.held:
                self.events.add("passed")
        # CTCS-2 3.5: what lies clear behind the train, and was not proved to have been passed.
        unproved = [] if self.held and self.held[0] in passed and not whole else self.held
        stranded = [] if whole and self.is_occupied else list(takewhile(self._plant.is_clear, unproved))
        self._stranded_at = min(self._stranded_at, now) if stranded else inf
        self.fault_locked = stranded if is_due(now, self._stranded_at + _FAULT_LOCKED_AFTER_S) else []

    def _unlock(self, sections: list[str]) -> None:
        for section in sections:
            self.held.remove(section)
            del self._plant.locked[section]
        self.approach_locked &= self.plan.sections[0] in self.held
        if not self.held:
            del self._plant.flanks[self.name]
            self._forget()
