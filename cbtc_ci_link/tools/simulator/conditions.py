"""What a route checks before it is set, and for as long as its signal is open (TB/T 3027 6.1.4.1)."""

from collections.abc import Iterator
from typing import Protocol

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.neighbours import Device
from cbtc_ci_link.tools.simulator.plan import RoutePlan
from cbtc_ci_link.tools.simulator.plant import PROCEED, TRACKSIDE, Plant
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.track import DeviceFlag


class RouteGuard(Protocol):
    """A crossover, an overlap or a circuit of annex A, which has a say in some routes."""

    devices: list[Device]
    """The neighbours' devices that it reads."""

    def bars_setting(self, route: str) -> str | None:
        """Return why the route may not be set, or None if it may."""

    def bars_signal(self, route: str) -> bool:
        """Whether the route's signal may not be open."""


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
        self.devices = plant.foreign("sections", self._sections)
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

    def refusals(self) -> Iterator[str]:
        """Why the route cannot be set now."""
        plant, plan = self._plant, self._plan
        for section in plan.sections:
            if plant.locked.get(section, self._name) != self._name:
                yield tr("{section} is locked for {route}", section=section, route=plant.locked[section])
            if plant.is_handed_over("sections", section):
                yield tr("{section} is under the hump's control", section=section)
            if any(signal != plan.signal for signal in plant.overlaps_on(section)):
                yield tr("{section} is locked as an overlap", section=section)
        signals = [plan.signal, plan.end] if plan.end else [plan.signal]
        for kind, names in (("sections", self._sections), ("switches", plan.switches), ("signals", signals)):
            for name in names:
                if plant.is_blocked(kind, name):
                    yield tr("{name} is blocked", name=name)
        occupied = self._first_occupied()
        if occupied:
            yield tr("{section} is not known to be clear", section=occupied)
        if not self._cross_check_passes():
            yield tr("the neighbour's ZCJ is not picked")
        if not self._switches_detected():
            yield tr("a switch has no detection")
        if plan.end_open == "to_set" and not self._end_is_open():
            yield tr("{signal} is not open for a route of this kind", signal=plan.end)
        for gate in plan.flood_gates:
            if plant.obeys(Rule.FLOOD_GATES) and not plant.lets_pass("flood_gates", gate):
                yield tr("flood gate {gate} is closed, or is asked to close", gate=gate)
        for guard in self._guards:
            reason = guard.bars_setting(self._name)
            if reason:
                yield reason

    def are_met(self) -> bool:
        """Whether the signal may be open. One that closes because they are not met stays closed."""
        plan = self._plan
        return (
            self._first_occupied() is None
            and self._cross_check_passes()
            and self._switches_detected()
            and self._switches_in_position()
            and self._lamp_works()
            and not self._plant.is_blocked("signals", plan.signal)
            and (plan.end is None or self._end_signal_permits(plan.end))
            and not any(guard.bars_signal(self._name) for guard in self._guards)
        )

    def hold_signal(self) -> bool:
        """Whether something holds the signal at stop for now. One that is only held clears again by itself."""
        plant, plan = self._plant, self._plan
        if plan.kind != "call_on" and plant.has_train_without_radio(plan.signal):
            return True
        for kind in TRACKSIDE:
            for name in getattr(plan, kind):
                if plant.obeys(kind) and not plant.lets_pass(kind, name):
                    return True
        return False

    @property
    def wants_end_lit(self) -> bool:
        """A route from a normally dark signal that has been lit needs a lit signal at its end (CTCS-2 A.3)."""
        signal = self._plan.signal
        return self._plant.layout.signals[signal].dark and signal in self._plant.lit_by_hand

    @property
    def _under_call_on_lock(self) -> bool:
        """6.1.4.6: locking all switches stands in for their detection."""
        return self._plan.kind == "call_on" and self._plant.track.call_on_lock

    def _switches_detected(self) -> bool:
        return self._under_call_on_lock or self._plant.are_detected(self._plan.sections)

    def _lamp_works(self) -> bool:
        """A call-on signal is always lit, and needs its red lamp (6.1.4.6)."""
        plant, plan = self._plant, self._plan
        failed = plan.signal in plant.flagged[DeviceFlag.LAMP_FAILED]
        return not (failed and (plan.kind == "call_on" or plant.is_lit(plan.signal)))

    def _switches_in_position(self) -> bool:
        for switch, wanted in self._plan.switches.items():
            position = self._plant.position(switch)
            is_excused = position == "undetected" and self._under_call_on_lock
            if position != wanted and not is_excused:
                return False
        return True

    def _first_occupied(self) -> str | None:
        """Return the first section that is not known to be clear. A call-on route does not ask (6.1.2.3)."""
        if self._plan.kind == "call_on":
            return None
        for section in self._sections:
            if not self._plant.is_clear(section):
                return section
        return None

    def _cross_check_passes(self) -> bool:
        link = self._plan.towards
        if link is None or not self._plant.obeys(Rule.CROSS_CHECK):
            return True
        return self._plant.relay(link, "zcj") == "picked"

    def _end_signal_permits(self, end: str) -> bool:
        if self._plant.aspect(end) == "failed":
            return False
        if self.wants_end_lit and not self._plant.is_lit(end):
            return False
        return not self._plan.end_open or self._end_is_open()

    def _end_is_open(self) -> bool:
        """Both parts of a route across the boundary are of one kind, and the far one opens first (A.7.1.2)."""
        plant, plan = self._plant, self._plan
        return not plant.obeys(Rule.FAR_ROUTE_FIRST) or plant.aspect(plan.end or "") in PROCEED[plan.kind]
