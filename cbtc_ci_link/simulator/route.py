"""One route's life: set, locked, signal cleared, approach-locked, occupied, released."""

from cbtc_ci_link.simulator.plan import RoutePlan
from cbtc_ci_link.simulator.plant import PROCEED, TRAIN_PROCEED, Plant
from cbtc_ci_link.simulator.rules import Refused, Rule

SIGNAL_DELAY = 1.0
"""From locking to clearing the signal: time for an opposing route's ZCJ to arrive."""

STATES = ("idle", "locked", "cleared", "approach_locked", "occupied", "releasing")
_HOLDS = (Rule.PLATFORM_DOORS, Rule.EMERGENCY_STOPS, Rule.OBSTACLES)


class Route:
    def __init__(self, name: str, plan: RoutePlan, plant: Plant) -> None:
        self.name = name
        self.plan = plan
        self.held: list[str] = []
        """Its sections that are still locked."""
        self.open = False
        self.approach_locked = False
        self.entered = False
        self.overlap_command = "none"
        self._plant = plant
        self._clear_at: float | None = None
        self._release_at: float | None = None
        self._visited: set[str] = set()
        self._needs_overlap = False
        self._was_clear = True

    @property
    def state(self) -> str:
        flags = {"idle": not self.held, "occupied": self.entered, "releasing": self._release_at is not None}
        flags |= {"approach_locked": self.approach_locked, "cleared": self.open}
        return next((state for state, holds in flags.items() if holds), "locked")

    def check_set(self) -> None:
        """A route that is locked may be set again, which clears its signal again (重复开放)."""
        plant, plan = self._plant, self.plan
        if plant.power_on_lock:
            raise Refused("the power-on lock is set")
        if self.entered:
            raise Refused("a train is on it")
        for section in plan.sections:
            if plant.locked.get(section, self.name) != self.name:
                raise Refused(f"{section} is locked for {plant.locked[section]}")
            if plant.in_overlap(section) and plan.signal not in plant.overlaps:
                raise Refused(f"{section} is locked as an overlap")
        if why := self._track_fault() or (plan.end_open == "to_set" and self._end_closed()):
            raise Refused(why)

    def lock(self, now: float) -> None:
        self.held, self._visited = list(self.plan.sections), set()
        # A call-on route may be set over a first section that shows occupied, which is then no sign of the train.
        self._was_clear = self._plant.is_clear(self.held[0])
        self._plant.locked |= dict.fromkeys(self.held, self.name)
        self._clear_at, self._release_at = now + SIGNAL_DELAY, None

    def cancel(self, now: float) -> None:
        if (
            not self.held
            or self.entered
            or (self.plan.kind != "call_on" and not all(map(self._plant.is_clear, self.held)))
        ):
            raise Refused("a train is on it" if self.held else "it is not set")
        self._clear_at = None
        if self._release_at is None:
            self._release_at = now + (self.plan.release_s if self.approach_locked else 0)

    def train_stopped(self) -> None:
        """The train has come to a stand, and needs its overlap no more (CAMET table 7)."""
        if not self.entered:
            raise Refused("no train is on it")
        self._needs_overlap = False

    def step(self, now: float) -> None:
        plant, plan = self._plant, self.plan
        if self.held:
            if (self.open or self.approach_locked) and self._was_clear and not plant.is_clear(plan.sections[0]):
                self.entered, self._clear_at = True, None
            self._work_signal(now)
            self._release(now)
        self._ask_for_overlap()

    def _work_signal(self, now: float) -> None:
        plant, plan = self._plant, self.plan
        fault = self._track_fault() or self._signal_fault()
        if fault and self.open:
            self._clear_at = None  # A signal that a fault has closed does not clear again by itself.
        held = any(
            plant.obeys(kind) and not plant.is_safe(kind, name) for kind in _HOLDS for name in getattr(plan, kind)
        )
        due = self._clear_at is not None and now >= self._clear_at - 1e-6
        was_open, self.open = self.open, due and not fault and not held and not plant.mute_train_at(plan.signal)
        if self.open:
            plant.aspects[plan.signal] = self._aspect()
        elif was_open:
            del plant.aspects[plan.signal]
        approached = not all(map(plant.is_clear, plan.approach)) or self._near_part("jgj")
        if self.open and approached and plant.obeys(Rule.APPROACH_LOCK):
            self.approach_locked = True

    def _track_fault(self) -> str | None:
        plant, plan = self._plant, self.plan
        link_section = plant.layout.yard_links[plan.towards].section if plan.towards else None
        for section in filter(None, (*plan.sections, link_section)):
            if plan.kind != "call_on" and not plant.is_clear(section):
                return f"{section} is occupied"
        if plan.towards and plant.obeys(Rule.CROSS_CHECK) and plant.relay(plan.towards, "zcj") != "picked":
            return "the neighbour's ZCJ is dropped"
        return None

    def _signal_fault(self) -> str | None:
        plant, plan = self._plant, self.plan
        if any(plant.position(switch) != position for switch, position in plan.switches.items()):
            return "a switch is out of position"
        if plan.end is None:
            return None
        if plant.aspect(plan.end) == "failed":
            return f"{plan.end} has failed"
        if self.wants_end_lit and not plant.is_lit(plan.end):
            return f"{plan.end} is dark"
        if plan.overlap and plant.obeys(Rule.OVERLAP) and plant.far("signals", plan.end, "overlap") != "valid":
            return f"the overlap of {plan.end} is not valid"
        return self._end_closed() if plan.end_open else None

    def _end_closed(self) -> str | None:
        """Both parts of a route across the boundary are of one kind, and the far one opens first (A.7.1.2)."""
        plant, plan = self._plant, self.plan
        closed = plant.obeys(Rule.FAR_ROUTE_FIRST) and plant.aspect(plan.end or "") not in PROCEED[plan.kind]
        return f"{plan.end} is not open for a {plan.kind} route" if closed else None

    @property
    def wants_end_lit(self) -> bool:
        """A route from a normally dark signal that has been lit needs a lit signal at its end (A.3)."""
        signal = self.plan.signal
        return bool(self.held) and self._plant.layout.signals[signal].dark and signal in self._plant.lit_by_hand

    def _aspect(self) -> str:
        if self.plan.kind != "train":
            return PROCEED[self.plan.kind][0]
        ahead = self._plant.aspect(self.plan.end or "")
        return self.plan.aspect or ("green" if ahead in TRAIN_PROCEED else "yellow")

    def _near_part(self, relay: str) -> bool:
        """Whether the neighbour's relay for the link that this route comes from is dropped."""
        return self.plan.comes_from is not None and self._plant.relay(self.plan.comes_from, relay) != "picked"

    def _release(self, now: float) -> None:
        plant, plan = self._plant, self.plan
        self._visited |= {section for section in self.held if self.entered and not plant.is_clear(section)}
        if plan.rear_part and plant.obeys(Rule.NEAR_ROUTE_RELEASED_FIRST) and self._near_part("zcj"):
            return
        if self.entered:
            # Three-point check: the train was on the section, has left it, and is on the next.
            section, following = self.held[0], (*self.held[1:], plan.beyond)[0]
            if section in self._visited and plant.is_clear(section) and not (following and self._unseen(following)):
                self._unlock([section])
        elif self._release_at is not None and now >= self._release_at - 1e-6:
            self._unlock(list(self.held))

    def _unseen(self, section: str) -> bool:
        return section not in self._visited and self._plant.is_clear(section)

    def _unlock(self, sections: list[str]) -> None:
        for section in sections:
            self.held.remove(section)
            del self._plant.locked[section]
        self.approach_locked = False
        if not self.held:
            self.entered, self._release_at = False, None

    def _ask_for_overlap(self) -> None:
        """7.4.10.2 and 7.4.10.3: each request is sent until the neighbour shows that it is done."""
        plant, plan = self._plant, self.plan
        if not plan.overlap:
            return
        valid = plant.far("signals", plan.end, "overlap") == "valid"
        needed = self._needs_overlap
        if not self.held:
            self._needs_overlap = False
        elif not self.entered and not (plan.approach and all(map(plant.is_clear, plan.approach))):
            self._needs_overlap = True
        if self._needs_overlap:
            self.overlap_command = "none" if valid else "set"
        elif needed or valid:
            self.overlap_command = "release"
        elif plant.hears_of("signals", plan.end):
            self.overlap_command = "none"
