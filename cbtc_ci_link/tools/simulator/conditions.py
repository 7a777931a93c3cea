"""What a route checks before it is set, and for as long as its signal is open (TB/T 3027 6.1.4.1)."""

from collections.abc import Iterator
from typing import Protocol

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.neighbours import Device
from cbtc_ci_link.tools.simulator.plan import RoutePlan
from cbtc_ci_link.tools.simulator.plant import PROCEED, TRACKSIDE, Plant
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.track import Mark


class Guard(Protocol):
    """A crossover, an overlap or a circuit of annex A, which has a say in some routes."""

    devices: list[Device]
    """The neighbours' devices that it reads."""

    def bars_setting(self, route: str) -> str | None:
        """The reason, if it does."""

    def bars_signal(self, route: str) -> bool: ...


class Conditions:
    def __init__(self, name: str, plan: RoutePlan, plant: Plant) -> None:
        self._name = name
        self._plan = plan
        self._plant = plant
        self._guards: list[Guard] = []
        links = plant.layout.yard_links
        self._track = [*plan.sections, *filter(None, [links[plan.towards].section] if plan.towards else [])]
        self.devices = [
            *plant.foreign("sections", self._track),
            *plant.foreign("signals", [plan.end]),
            *plant.foreign("switches", plan.switches),
            *(device for kind in TRACKSIDE for device in plant.foreign(kind, getattr(plan, kind))),
            *([("yard_links", links[plan.towards].far)] if plan.towards else []),
        ]
        """The neighbours' devices on which its signal depends."""

    def add(self, guard: Guard) -> None:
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
        signals = filter(None, (plan.signal, plan.end))
        for kind, names in (("sections", self._track), ("switches", plan.switches), ("signals", signals)):
            yield from (tr("{name} is blocked", name=name) for name in names if plant.is_blocked(kind, name))
        if occupied := self._occupied():
            yield tr("{section} is not known to be clear", section=occupied)
        if not self._cross_check():
            yield tr("the neighbour's ZCJ is not picked")
        if not self._detected():
            yield tr("a switch has no detection")
        if plan.end_open == "to_set" and not self._end_is_open():
            yield tr("{signal} is not open for a route of this kind", signal=plan.end)
        for gate in plan.flood_gates if plant.obeys(Rule.FLOOD_GATES) else ():
            if not plant.lets_pass("flood_gates", gate):
                yield tr("flood gate {gate} is closed, or is asked to close", gate=gate)
        yield from filter(None, (guard.bars_setting(self._name) for guard in self._guards))

    def are_met(self) -> bool:
        """A signal that closes because they are not met stays closed."""
        plant, plan = self._plant, self._plan
        lying = {"undetected"} if self._under_call_on_lock else set()
        return (
            self._occupied() is None
            and self._cross_check()
            and self._detected()
            and all(plant.position(switch) in {wanted, *lying} for switch, wanted in plan.switches.items())
            and self._lamp_is_whole()
            and not plant.is_blocked("signals", plan.signal)
            and (plan.end is None or self._end_is_right(plan.end))
            and not any(guard.bars_signal(self._name) for guard in self._guards)
        )

    def hold_signal(self) -> bool:
        """A signal that is only held clears again by itself."""
        plant, plan = self._plant, self._plan
        return (plan.kind != "call_on" and plant.mute_train_at(plan.signal)) or any(
            plant.obeys(kind) and not plant.lets_pass(kind, name) for kind in TRACKSIDE for name in getattr(plan, kind)
        )

    @property
    def wants_end_lit(self) -> bool:
        """A route from a normally dark signal that has been lit needs a lit signal at its end (CTCS-2 A.3)."""
        signal = self._plan.signal
        return self._plant.layout.signals[signal].dark and signal in self._plant.lit_by_hand

    @property
    def _under_call_on_lock(self) -> bool:
        """6.1.4.6: locking all switches stands in for their detection."""
        return self._plan.kind == "call_on" and self._plant.track.call_on_lock

    def _detected(self) -> bool:
        return self._under_call_on_lock or self._plant.are_detected(self._plan.sections)

    def _lamp_is_whole(self) -> bool:
        """A call-on signal is always lit, and needs its red lamp (6.1.4.6)."""
        plant, plan = self._plant, self._plan
        failed = plan.signal in plant.marked[Mark.LAMP_FAILED]
        return not (failed and (plan.kind == "call_on" or plant.is_lit(plan.signal)))

    def _occupied(self) -> str | None:
        """6.1.2.3: a call-on route does not ask."""
        sections = () if self._plan.kind == "call_on" else self._track
        return next((section for section in sections if not self._plant.is_clear(section)), None)

    def _cross_check(self) -> bool:
        plant, link = self._plant, self._plan.towards
        return link is None or not plant.obeys(Rule.CROSS_CHECK) or plant.relay(link, "zcj") == "picked"

    def _end_is_right(self, end: str) -> bool:
        plant = self._plant
        lit = not self.wants_end_lit or plant.is_lit(end)
        return plant.aspect(end) != "failed" and lit and (not self._plan.end_open or self._end_is_open())

    def _end_is_open(self) -> bool:
        """Both parts of a route across the boundary are of one kind, and the far one opens first (A.7.1.2)."""
        plant, plan = self._plant, self._plan
        return not plant.obeys(Rule.FAR_ROUTE_FIRST) or plant.aspect(plan.end or "") in PROCEED[plan.kind]
