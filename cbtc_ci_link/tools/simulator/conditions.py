"""The one set of checks of TB/T 3027 6.1.4: before a route is set, and for as long as any signal of it is open.

Each check yields its failures in words, with their clause.
"""

from collections.abc import Collection, Iterator
from typing import Protocol

from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.simulator.neighbours import Device
from cbtc_ci_link.tools.simulator.plan import RoutePlan
from cbtc_ci_link.tools.simulator.plant import PROCEED, TRACKSIDE, Plant
from cbtc_ci_link.tools.simulator.rules import CAMET, CTCS2, OPENING, Rule, cited
from cbtc_ci_link.tools.simulator.track import DeviceFlag

_TRACKSIDE_REASONS = {
    Rule.PLATFORM_DOORS: (mark("platform door {name} is not known to be closed and locked"), "7.4.4", CTCS2),
    Rule.EMERGENCY_STOPS: (mark("emergency stop {name} is not known to be released"), "7.4.5", CTCS2),
    Rule.OBSTACLES: (mark("obstacle detector {name} is not known to be clear"), "7.4.13", CTCS2),
    Rule.FLOOD_GATES: (mark("flood gate {name} is closed, or is asked to close"), "5.4.8", CAMET),
}


class RouteGuard(Protocol):
    """A crossover, an overlap, a continuation or a circuit of annex A, which has a say in some routes."""

    devices: list[Device]
    """The neighbours' devices that it reads."""

    def bars_setting(self, route: str, as_continuation: bool = False) -> str | None:
        """Return why the route may not be set, or None if it may."""

    def bars_signal(self, route: str) -> str | None:
        """Return why the route's signal may not be open, or None if it may."""


def signal_failures(plant: Plant, signal: str, needs_lamp: bool = False) -> Iterator[str]:
    """Yield what is wrong with a signal itself. A dark one needs no lamp, unless `needs_lamp`."""
    if plant.is_blocked("signals", signal):
        yield cited(tr("{name} is blocked", name=signal), "6.1.4")
    if signal in plant.flagged[DeviceFlag.LAMP_FAILED] and (needs_lamp or plant.is_lit(signal)):
        yield cited(tr("the lamp of {signal} has failed", signal=signal), "6.1.4.6" if needs_lamp else "6.1.4.3")


class Conditions:
    """The checks of one route."""

    def __init__(self, name: str, plan: RoutePlan, plant: Plant) -> None:
        self._name = name
        self._plan = plan
        self._plant = plant
        self._guards: list[RouteGuard] = []
        link = plant.layout.yard_links[plan.towards] if plan.towards else None
        self._sections = list(plan.sections)
        """Its own sections, and that of the yard link to which it leads."""
        if link and link.section:
            self._sections.append(link.section)
        self.devices = plant.foreign("sections", [*self._sections, *plan.fouling])
        """The neighbours' devices on which its signal depends."""
        self.devices += plant.foreign("signals", [plan.end])
        self.devices += plant.foreign("switches", plan.switches)
        for kind in TRACKSIDE:
            self.devices += plant.foreign(kind, getattr(plan, kind))
        if link:
            self.devices.append(("yard_links", link.far))

    def add(self, guard: RouteGuard) -> None:
        self._guards.append(guard)
        self.devices += guard.devices

    def refusals(self, as_continuation: bool = False) -> Iterator[str]:
        """Yield why the route cannot be set now. A continuation opens no signal, and so asks nothing of signals."""
        plant, plan = self._plant, self._plan
        yield from self._conflicts()
        signals = [] if as_continuation else [name for name in (plan.signal, plan.end) if name]
        for kind, names in (("sections", self._sections), ("switches", plan.switches), ("signals", signals)):
            for name in names:
                if plant.is_blocked(kind, name):
                    yield cited(tr("{name} is blocked", name=name), "6.1.5.2" if kind == "switches" else "6.1.4")
        yield from self._occupied_sections((), OPENING)
        yield from self._cross_check(OPENING)
        yield from self._undetected_switches(OPENING)
        if plan.end_open == "to_set" and not as_continuation:
            yield from self._closed_end()
        yield from self._trackside(Rule.FLOOD_GATES)
        yield from self.guards_against_setting(as_continuation)

    def guards_against_setting(self, as_continuation: bool) -> Iterator[str]:
        for guard in self._guards:
            why = guard.bars_setting(self._name, as_continuation)
            if why:
                yield why

    def failures(self, own_train: Collection[str] = ()) -> Iterator[str]:
        """Yield why a signal of the route may not be open. One that closes for such a reason stays closed.

        `own_train` is the sections of a train that is pushed past the signal, and for which it stays open.
        """
        plant, plan = self._plant, self._plan
        if not plant.neighbours.are_known(self.devices):
            yield cited(
                tr("the neighbour's state is unknown: its link is lost, or carries the safe side"), "8.7", CTCS2
            )
        yield from self.track_failures(OPENING, own_train)
        yield from signal_failures(plant, plan.signal, needs_lamp=plan.kind == "call_on")
        if plan.kind == "train" and plan.signal in plant.flagged[DeviceFlag.LAMP_RELAY_FAILED]:
            yield cited(tr("a lamp relay of {signal} is not seen to pick up", signal=plan.signal), "6.1.4.3 g)")
        if plan.end:
            yield from self._end_signal_failures(plan.end)
        for guard in self._guards:
            why = guard.bars_signal(self._name)
            if why:
                yield why

    def track_failures(self, clause: str, own_train: Collection[str] = ()) -> Iterator[str]:
        """Yield what is wrong with the route's sections, its switches and its cross-check."""
        yield from self._occupied_sections(own_train, clause)
        yield from self._cross_check(clause)
        yield from self._undetected_switches(clause)
        yield from self._wrong_switches(clause)

    def holds(self) -> Iterator[str]:
        """Yield what holds the signal at stop for now. One that is only held clears again by itself."""
        if self._plan.kind != "call_on" and self._plant.has_train_without_radio(self._plan.signal):
            yield tr("a train without radio is before it (the model's own rule)")
        for kind in TRACKSIDE:
            yield from self._trackside(kind)

    @property
    def wants_end_lit(self) -> bool:
        """A route from a normally dark signal that has been lit needs a lit signal at its end (CTCS-2 A.3)."""
        signal = self._plan.signal
        return self._plant.layout.signals[signal].dark and signal in self._plant.lit_by_hand

    @property
    def _under_call_on_lock(self) -> bool:
        """6.1.4.6: locking all switches stands in for their detection."""
        return self._plan.kind == "call_on" and self._plant.track.call_on_lock

    def _conflicts(self) -> Iterator[str]:
        plant = self._plant
        for section in self._plan.sections:
            if plant.locked.get(section, self._name) != self._name:
                yield cited(
                    tr("{section} is locked for {route}", section=section, route=plant.locked[section]), OPENING
                )
            if plant.is_handed_over("sections", section):
                yield cited(tr("{section} is under the hump's control", section=section), "A.6.3.1 c)")
            if any(signal != self._plan.signal for signal in plant.overlaps_on(section)):
                yield cited(tr("{section} is locked as an overlap", section=section), "7.4.10", CTCS2)

    def _occupied_sections(self, own_train: Collection[str], clause: str) -> Iterator[str]:
        """Check the route's sections, and those that foul it (超限). A call-on route checks neither (6.1.2.3)."""
        plant = self._plant
        if self._plan.kind == "call_on":
            return
        for section in self._sections:
            if section not in own_train and not plant.is_clear(section):
                yield cited(plant.why_not_clear(section), clause)
        for section, switches in self._plan.fouling.items():
            is_led_away = bool(switches) and all(plant.position(name) == to for name, to in switches.items())
            if plant.obeys(Rule.FOULING) and not is_led_away and not plant.is_clear(section):
                yield cited(tr("{why}, and fouls the route", why=plant.why_not_clear(section)), clause)

    def _cross_check(self, clause: str) -> Iterator[str]:
        link = self._plan.towards
        if link and self._plant.obeys(Rule.CROSS_CHECK) and self._plant.relay(link, "zcj") != "picked":
            yield cited(tr("the neighbour's ZCJ is not picked"), clause)

    def _undetected_switches(self, clause: str) -> Iterator[str]:
        if not self._under_call_on_lock:
            for switch in self._plant.undetected_in(self._plan.sections):
                yield cited(tr("switch {switch} has no detection", switch=switch), clause)

    def _wrong_switches(self, clause: str) -> Iterator[str]:
        for switch, wanted in self._plan.switches.items():
            position = self._plant.position(switch)
            if position == "undetected":
                if not self._under_call_on_lock:
                    yield cited(tr("switch {switch} has no detection", switch=switch), clause)
            elif position != wanted:
                yield cited(tr("switch {switch} is not in position", switch=switch), clause)

    def _trackside(self, kind: Rule) -> Iterator[str]:
        for name in getattr(self._plan, kind):
            if self._plant.obeys(kind) and not self._plant.lets_pass(kind, name):
                template, clause, standard = _TRACKSIDE_REASONS[kind]
                yield cited(tr(template, name=name), clause, standard)

    def _end_signal_failures(self, end: str) -> Iterator[str]:
        if self._plant.aspect(end) == "failed":
            yield cited(tr("the lamp of {signal} has failed", signal=end), "6.1.4.3")
        if self.wants_end_lit and not self._plant.is_lit(end):
            yield cited(tr("{signal}, at the route's end, is not lit", signal=end), "A.3", CTCS2)
        if self._plan.end_open:
            yield from self._closed_end()

    def _closed_end(self) -> Iterator[str]:
        """Both parts of a route across the boundary are of one kind, and the far one opens first."""
        plant, plan = self._plant, self._plan
        if plant.obeys(Rule.FAR_ROUTE_FIRST) and plant.aspect(plan.end or "") not in PROCEED[plan.kind]:
            yield cited(tr("{signal} is not open for a route of this kind", signal=plan.end), "A.7.1.2")
