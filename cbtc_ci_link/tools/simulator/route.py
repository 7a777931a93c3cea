"""One route's life: set, locked, signal cleared, approach-locked, occupied, released."""

from itertools import takewhile
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.conditions import Conditions
from cbtc_ci_link.tools.simulator.plan import RoutePlan
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.rules import CAMET, CTCS2, OPENING, Refused, Rule, SignalLog, cited, is_due


class Passage:
    """Follows a train through a route by the three-point check (三点检查)."""

    def __init__(self, sections: list[str], beyond: str | None, plant: Plant) -> None:
        self.passed: set[str] = set()
        """The sections that the train has been on, and has left for the next."""
        self.reached: list[str] = []
        """The sections that the train's head has come to, one after another."""
        self._next = dict(zip(sections, [*sections[1:], beyond], strict=True))
        self._plant = plant
        self._left_at: dict[str, float | None] = {}
        """None while the train is on the section."""

    def step(self, now: float) -> None:
        ahead = list(self._next)[len(self.reached) :]
        self.reached += takewhile(self._plant.is_seen_occupied, ahead)
        for section in self._next:
            if not self._plant.is_clear(section):
                self._left_at[section] = None
                self.passed.discard(section)
            elif section in self._left_at:
                self._check_exit(section, now)

    def _check_exit(self, section: str, now: float) -> None:
        """See whether the train that has left this section is on the next."""
        plant = self._plant
        following = self._next[section]
        left_at = self._left_at[section]
        if left_at is None:
            left_at = now
            self._left_at[section] = now
        if following is None or plant.is_seen_occupied(following) or not plant.obeys(Rule.THREE_POINT_CHECK):
            self.passed.add(section)
        # The neighbour's report that the train has arrived may still be on its way.
        if section in self.passed or self._is_reported(following, left_at):
            del self._left_at[section]

    def _is_reported(self, section: str | None, at: float) -> bool:
        """Whether what we know of the section is from after that time."""
        devices = self._plant.foreign("sections", [section])
        neighbours = self._plant.neighbours
        return neighbours.are_known(devices) and neighbours.have_acted_on(devices, at)


_SIGNAL_DELAY_S = 1.0
"""From locking to clearing the signal, at least, so that the two can be told apart on the link (CTCS-2 7.4.9.2)."""
_FLASHING_DELAY_S = 3.0
"""TB/T 3027 6.15.3."""
_FAULT_LOCKED_AFTER_S = 3.0
"""A section that has waited so long for its release has missed it."""

STATES = ("idle", "locked", "cleared", "approach_locked", "occupied", "releasing", "continuation")


class Route:
    """One route and its state.

    At each step of the model a locked route first follows its train, then works its signal, and then releases what it
    can.
    """

    def __init__(self, name: str, plan: RoutePlan, plant: Plant) -> None:
        self.name = name
        self.plan = plan
        self.conditions = Conditions(name, plan, plant)
        self.events: set[str] = set()
        """What has happened in this step: `set`, `asked` (set, or set again), `cancelled` and `passed`."""
        self.continues: set[str] = set()
        """The reception routes that now need it as their continuation (延续进路)."""
        self.log = SignalLog(plant.notes, plan.signal)
        self._plant = plant
        links = plant.layout.yard_links
        self._link = [("yard_links", links[plan.comes_from].far)] if plan.comes_from else []
        self._far_approach = plant.foreign("sections", plan.approach)
        self._crossings: list[str] = []
        """The other yard's section of each crossover that it runs over."""
        for switch, crossover in plant.layout.crossovers.items():
            if plan.switches.get(switch) == "reverse":
                self._crossings.append(crossover.far_section)
        self._reset()

    def _reset(self) -> None:
        self.held: list[str] = []
        """Its sections that are still locked."""
        self.fault_locked: list[str] = []
        self.is_continuation = False
        """It is locked as a continuation alone, and opens no signal."""
        self.why_closed: str | None = cited(tr("the route is not set"), OPENING)
        self.has_opened = False
        self.was_occupied = False
        self._was_approached = False
        """A train has been seen on its approach while its signal was open."""
        self.approach_locked = False
        self.needs_overlap = False
        self._passage: Passage | None = None
        self._locked_at = inf
        self._clear_at = inf
        self._closed_by: str | None = None
        self._cancelled_at = inf
        self._closed_at = -inf
        self._stranded_at = inf
        self._was_ready = False
        self._was_known = False
        self._approach_in_doubt = False
        self._failed: set[str] = set()
        """What has shown occupied ever since a call-on route was set over it, and is so no sign of the train."""

    @property
    def open(self) -> bool:
        return self.why_closed is None

    @property
    def reached(self) -> list[str]:
        """The sections that the head of its train has come to."""
        return self._passage.reached if self._passage else []

    @property
    def is_receiving(self) -> bool:
        """From a train's approach to its open signal until its first section is released (A.3.3.1 a)."""
        return self._was_approached and self.plan.sections[0] in self.held

    @property
    def entered(self) -> bool:
        """Whether a train has passed its signal."""
        return self._passage is not None

    @property
    def state(self) -> str:
        """One of `STATES`."""
        if not self.held:
            return "idle"
        if self.is_continuation:
            return "continuation"
        if self.entered:
            return "occupied"
        if self._is_cancelled:
            return "releasing"
        if self.approach_locked:
            return "approach_locked"
        return "cleared" if self.open else "locked"

    @property
    def _is_cancelled(self) -> bool:
        return self._cancelled_at < inf

    @property
    def is_occupied(self) -> bool:
        return any(not self._plant.is_clear(section) for section in self.held if section not in self._failed)

    def check_set(self) -> None:
        """Raise `Refused` if it cannot be set. A locked route may be set again, to reopen its signal (重复开放)."""
        if self.entered:
            raise Refused(cited(tr("a train is on it"), OPENING))
        if self._is_cancelled:
            raise Refused(cited(tr("it is being released"), OPENING))
        for why in self.conditions.refusals():
            raise Refused(why)

    def lock(self, now: float) -> None:
        """Lock the route, unless it is locked, and start the delay after which its signal may clear."""
        if not self.held or self.is_continuation:
            self._lock_sections(now)
            self.is_continuation = False
            self.events.add("set")
        self.events.add("asked")
        if not self.open:
            self._clear_at = now + (_FLASHING_DELAY_S if self._flashes else _SIGNAL_DELAY_S)
            self._closed_by = None
            self._was_ready = False
            self.log.forget()

    @property
    def _flashes(self) -> bool:
        return self.plan.aspect == "flashing_yellow_yellow"

    def lock_as_continuation(self, now: float) -> None:
        """Lock the route for the reception route before it, unless it is locked as a departure."""
        if not self.held:
            self._lock_sections(now)
            self.is_continuation = True

    def _lock_sections(self, now: float) -> None:
        plant, plan = self._plant, self.plan
        self.held = list(plan.sections)
        self._locked_at = now
        self._failed = {section for section in self.held if not plant.is_clear(section)}
        self.was_occupied = False
        for section in self.held:
            plant.locked[section] = self.name
        section_of = dict(plant.layout.switches)
        for switch, crossover in plant.layout.crossovers.items():
            section_of[switch] = crossover.section
        plant.flanks[self.name] = [switch for switch in plan.switches if section_of.get(switch) not in self.held]

    def cancel(self, now: float) -> None:
        if not self.held:
            raise Refused(cited(tr("the route is not set"), "6.1.2.1"))
        if self.is_continuation:
            raise Refused(cited(tr("it is a continuation, which is released after its reception route"), "6.1.6.3"))
        if self.entered or self.is_occupied:
            raise Refused(cited(tr("a train is on it"), "6.1.2.1"))
        self._clear_at = inf
        self._cancelled_at = min(self._cancelled_at, now)
        self.events.add("cancelled")

    def close_signal(self, why: str) -> None:
        """Close the signal, or keep it from opening, until the route is set again."""
        if self._clear_at < inf:
            self._clear_at = inf
            self._closed_by = why

    def train_stopped(self) -> None:
        """The train has come to a stand, and needs its overlap no more (CAMET table 7)."""
        if not self.entered:
            raise Refused(cited(tr("no train is on it"), "table 7", CAMET))
        self.needs_overlap = False

    def release_fault(self, section: str) -> None:
        """Release one fault-locked section by hand (区段故障解锁)."""
        if section not in self.fault_locked or not self._plant.is_clear(section):
            raise Refused(cited(tr("{section} is not fault-locked and clear", section=section), "3.5", CTCS2))
        if self._waits_for_front_part():
            raise Refused(cited(tr("the neighbour's part of the route is not known to be released"), "A.7.1.2"))
        self.fault_locked.remove(section)
        self._unlock([section])

    def follow_train(self, now: float) -> None:
        """Notice a train that enters the route, and follow it through."""
        plant, plan = self._plant, self.plan
        self._failed = {section for section in self._failed if not plant.is_clear(section)}
        self.was_occupied |= self.is_occupied
        expects_train = self.open or self.approach_locked or self._is_cancelled
        if self._passage is None and expects_train:
            working = [section for section in self.held if section not in self._failed]
            if working and not plant.is_clear(working[0]):
                self._passage = Passage(plan.sections, self._beyond(), plant)
                self._clear_at = inf
                self._cancelled_at = inf
        if self._passage:
            self._passage.step(now)
        elif plan.overlap and not self.is_continuation:
            approach_seen_clear = bool(plan.approach) and plant.are_clear(plan.approach)
            if not approach_seen_clear:
                self.needs_overlap = True

    def _beyond(self) -> str | None:
        """Return the section that a train reaches when it leaves the route, if one is known."""
        if self.plan.beyond:
            return self.plan.beyond
        link = self._plant.layout.yard_links.get(self.plan.towards or "")
        if link is None:
            return None
        if link.section:
            return link.section
        return self._crossings[0] if self._crossings else None

    def work_signal(self, now: float) -> None:
        """Open or close the signal, and bring the approach lock up to date."""
        plant, plan = self._plant, self.plan
        known = plant.neighbours.are_known(self.conditions.devices)
        why = self._why_not_ready(now)
        if (self._was_ready and why) or (self._was_known and not known):
            self._clear_at = inf  # 6.1.4.1 a): it clears again only when the route is set again.
        self._was_ready = why is None
        self._was_known = known
        was_open = self.open
        self.why_closed = why or next(self.conditions.holds(), None)
        if self.open:
            plant.aspects[plan.signal] = self._aspect()
            self.has_opened = True
            self._was_approached |= self._is_train_seen_approaching()
        elif was_open:
            del plant.aspects[plan.signal]
            self._closed_at = now
            self._approach_in_doubt = plant.obeys(Rule.APPROACH_LOCK)
        if plant.obeys(Rule.APPROACH_LOCK):
            self._lock_approach(was_open)

    def _why_not_ready(self, now: float) -> str | None:
        """Return the first condition of 6.1.4 that the signal does not meet."""
        if self.entered:
            return cited(tr("a train has entered the route, which is no longer clear"), OPENING)
        if self._is_cancelled:
            return cited(tr("the route is cancelled"), OPENING)
        if self.is_continuation:
            return cited(tr("the route is locked only as a continuation"), OPENING)
        failure = self._closed_by or next(self.conditions.failures(), None)
        if failure:
            return failure
        if self._clear_at == inf:
            return cited(tr("it has closed, and the route has not been set again"), OPENING)
        if is_due(now, self._clear_at):
            return self.why_unanswered()
        if self._flashes:
            return cited(tr("it opens {seconds:g} s after the route is locked", seconds=_FLASHING_DELAY_S), "6.15.3")
        return cited(tr("it opens {seconds:g} s after the route is locked", seconds=_SIGNAL_DELAY_S), "7.4.9.2", CTCS2)

    def why_unanswered(self) -> str | None:
        """Data that is valid may still be from before the neighbour knew of this route, and then proves nothing."""
        if self._plant.neighbours.have_acted_on(self.conditions.devices, self._locked_at):
            return None
        return cited(tr("the echo does not yet show that the neighbour knows of the route"), OPENING)

    def _is_train_seen_approaching(self) -> bool:
        """Whether a train is known to approach. A lost link, or a neighbour that is starting, shows none."""
        plant, link = self._plant, self.plan.comes_from
        if any(plant.is_seen_occupied(section) for section in self.plan.approach):
            return True
        if link is None or plant.neighbours.is_starting(*self._link[0]):
            return False
        return plant.relay(link, "jgj") == "dropped"

    def _aspect(self) -> str:
        plan = self.plan
        if plan.kind == "shunt":
            return "proceed"
        if plan.kind == "call_on":
            return "red_yellow" if plan.aspect == "red_yellow" else "red_white"
        ahead = self._plant.aspect(plan.end) if plan.end else None
        straight_on = ahead in ("yellow", "green", "green_yellow")
        if plan.aspect == "flashing_yellow_yellow" and not (straight_on or ahead in (None, plan.aspect)):
            return "double_yellow"  # TB/T 3060 3.2.2.6
        if plan.aspect:
            return plan.aspect
        return "green" if straight_on else "yellow"

    def _lock_approach(self, was_open: bool) -> None:
        """Apply approach locking (接近锁闭, 6.1.2.1)."""
        if self.open and not was_open:
            self.approach_locked = self._is_approached
        elif was_open:
            self.approach_locked |= self._is_approached
        elif self._approach_in_doubt:
            # A train may have come near at the neighbour's just before the signal closed.
            self.approach_locked |= self._is_approached_from_afar() and self.held[0] == self.plan.sections[0]
            self._approach_in_doubt = not self._is_closing_known()

    @property
    def _is_approached(self) -> bool:
        """Whether a train may be approaching, as it always may where the approach cannot be seen."""
        plant, plan = self._plant, self.plan
        link = plant.layout.yard_links.get(plan.comes_from or "")
        # JGJ does not tell of a shunt move (A.7.3.1 c).
        seen_over_link = link is not None and (link.section is not None or plan.kind != "shunt")
        if not plan.approach and not seen_over_link:
            return True
        return not plant.are_clear(plan.approach) or self._is_approached_from_afar()

    def _is_approached_from_afar(self) -> bool:
        """Whether a train may be approaching at the neighbour's."""
        if not self._plant.are_clear(section for _, section in self._far_approach):
            return True
        link = self.plan.comes_from
        return link is not None and self._plant.relay(link, "jgj") != "picked"

    def _is_closing_known(self) -> bool:
        """Whether the neighbour's data was decided with knowledge that our signal has closed."""
        return self._plant.neighbours.have_acted_on([*self._link, *self._far_approach], self._closed_at)

    def _waits_for_front_part(self) -> bool:
        """Whether this rear part must wait until the neighbour's is released and clear (A.7.1.2, A.8.1.3 e)."""
        plant, plan = self._plant, self.plan
        if not plan.rear_part or plan.sections[0] not in self.held or not plant.obeys(Rule.NEAR_ROUTE_RELEASED_FIRST):
            return False
        relays = plant.neighbours.values(*self._link[0])
        released = relays.get("zcj") == "picked" and relays.get("jgj") != "dropped" and self._is_closing_known()
        adjoining = [section for _, section in self._far_approach[-1:]]
        return not (released and plant.are_clear([*adjoining, *self._crossings]))

    def release(self, now: float) -> None:
        """Release what the train has left behind, or the whole of a cancelled route when its time has come."""
        if self._passage:
            self._release_behind_train(now, self._passage.passed)
            return
        if self.is_continuation and not self.continues and not self.is_occupied:
            self._unlock(list(self.held))
        if not self._is_cancelled or self.is_occupied or self._waits_for_front_part():
            return
        if self.approach_locked:
            may_release = is_due(now, self._cancelled_at + self.plan.release_s)
        else:
            may_release = not self._approach_in_doubt
        if may_release:
            self._unlock(list(self.held))
            if self.continues:
                self.lock_as_continuation(now)

    def _release_behind_train(self, now: float, passed: set[str]) -> None:
        stays_whole = self.plan.released_by_hand and self.held == self.plan.sections
        if stays_whole and passed.issuperset(self.held):
            self._end_passage()
            return
        behind = list(takewhile(lambda section: section in passed, self.held))
        if behind and not stays_whole and not self._waits_for_front_part():
            self._unlock(behind)
            if not self.held:
                self.events.add("passed")
        stranded = self._stranded_sections(passed, stays_whole)
        self._stranded_at = min(self._stranded_at, now) if stranded else inf
        self.fault_locked = stranded if is_due(now, self._stranded_at + _FAULT_LOCKED_AFTER_S) else []

    def _end_passage(self) -> None:
        """Leave the route locked behind its train, until it is released by hand."""
        self._passage = None
        self.fault_locked = []
        self._stranded_at = inf
        self.approach_locked = False
        self._approach_in_doubt = False

    def _stranded_sections(self, passed: set[str], stays_whole: bool) -> list[str]:
        """Return what lies clear behind the train, and was not proved to have been passed (CTCS-2 3.5)."""
        if stays_whole:
            if self.is_occupied:
                return []
        elif self.held and self.held[0] in passed:
            return []
        return list(takewhile(self._plant.is_clear, self.held))

    def _unlock(self, sections: list[str]) -> None:
        for section in sections:
            self.held.remove(section)
            del self._plant.locked[section]
        self.approach_locked &= self.plan.sections[0] in self.held
        if not self.held:
            del self._plant.flanks[self.name]
            self._reset()
