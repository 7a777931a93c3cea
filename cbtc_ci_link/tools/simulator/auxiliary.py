"""A hump's auxiliary signal (驼峰辅助信号机), and the backward shunt signals on its push route (TB/T 3027 A.5)."""

from collections.abc import Iterator

from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.tools.simulator.annex import AuxiliaryRules, holds, parsed
from cbtc_ci_link.tools.simulator.circuit import Circuit
from cbtc_ci_link.tools.simulator.conditions import signal_failures
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import OPENING, Rule, SignalLog, cited

_BACKWARD = "后退"


class AuxiliarySignal:
    """The signals of one push route that repeat the hump's orders.

    Until a train enters, the auxiliary signal may be open only while the route's own signal is. It so has that
    signal's checks, its wait for the echo and its approach lock. Unlike that signal it stays open for the train that
    is pushed past it, and goes on through the same checks, less the sections of that train.
    """

    def __init__(self, rules: AuxiliaryRules, circuit: Circuit, route: Route, plant: Plant) -> None:
        self.circuit = circuit
        self.aspect: str | None = None
        self.backward: set[str] = set()
        """The backward shunt signals that are open."""
        self._rules = rules
        self._route = route
        self._plant = plant
        self._order_relays = [term.name for order in rules.orders.values() for term in parsed(order).terms]
        self._log = SignalLog(plant.notes, tr("the auxiliary signal at {signal}", signal=route.plan.signal))
        self._backward_logs = {name: SignalLog(plant.notes, name) for name in circuit.plan.backward_signals}
        self.logs = [self._log, *self._backward_logs.values()]
        self._boundary_signals = {inbound.plan.signal for inbound in circuit.routes("inbound")}
        self._reset()

    def _reset(self) -> None:
        self._has_opened = False
        self._has_train = False
        """A train has entered the route while the signal was open."""
        self._train_has_passed = False
        self._push_has_ended = False
        self._failed_order: list[bool | None] | None = None
        """The order that stood when the circuit's own check last failed."""
        self._closed_backward: dict[str, str] = {}

    def step(self) -> None:
        route = self._route
        if "asked" in route.events or not route.held:
            self._reset()
        if not route.held and self.aspect is None and not self.backward:
            self._log.forget()
            return
        order, why = self._order()
        why = self._why_no_push() or self._why_circuit_bars() or why
        self._work_backward_signals(order == _BACKWARD, why)
        self._train_has_passed |= route.entered and self._plant.is_clear(route.plan.sections[0])
        if self._train_has_passed and self._plant.obeys(Rule.AUXILIARY_CHECKS):
            why = why or cited(tr("the whole train has passed it"), OPENING)
        self.aspect = None if why else order
        self._has_opened |= self.aspect is not None
        self._log.note(why)

    def _order(self) -> tuple[str | None, str | None]:
        """Return the aspect that the hump asks for, or else why there is none."""
        rules = self._rules
        asked = [aspect for aspect, order in rules.orders.items() if holds(order, self.circuit.read)]
        if len(asked) == 1:
            return asked[0], None
        if asked:
            return None, cited(tr("the hump asks for forward and backward together"), rules.clause)
        why = tr("the hump gives no order: none of {relays} is picked", relays=listed(self._order_relays))
        return None, cited(why, rules.clause)

    def _why_no_push(self) -> str | None:
        """Apply 6.1.4. What ends a push under its train ends it for good, since the route cannot be set again."""
        route = self._route
        if not self._plant.obeys(Rule.AUXILIARY_CHECKS) and route.has_opened:
            return None
        if not route.entered:
            return route.why_closed
        if not self._has_train and self.aspect is None:
            return cited(tr("a train entered the route while it was at stop"), OPENING)
        self._has_train = True
        failure = next(self._failures_under_train(), None)
        self._push_has_ended |= failure is not None
        if self._push_has_ended:
            return failure or cited(tr("it has closed, and the route has not been set again"), OPENING)
        return next(route.conditions.holds(), None)

    def _failures_under_train(self) -> Iterator[str]:
        route = self._route
        if route.held != route.plan.sections or not route.is_occupied:
            yield cited(tr("the whole train has passed it"), OPENING)
        yield from route.conditions.failures(own_train=route.reached)

    def _why_circuit_bars(self) -> str | None:
        """Apply the circuit's own checks. When they recover, the signal waits for someone to give a new order."""
        rules, circuit = self._rules, self.circuit
        order = [circuit.read(name) for name in (*self._order_relays, rules.stop_button)]
        failure = circuit.why_not(rules.needs, rules.clause)
        if failure:
            self._failed_order = order if self._has_opened else None
            return failure
        if order == self._failed_order:
            return cited(tr("it has closed, and no new order has been given"), OPENING)
        self._failed_order = None
        return circuit.why_not(f"not {rules.stop_button}", "table A.12")

    def _work_backward_signals(self, is_ordered: bool, why_no_push: str | None) -> None:
        """Apply A.5.1.4."""
        for signal, log in self._backward_logs.items():
            was_open = signal in self.backward
            failure = next(signal_failures(self._plant, signal), None)
            if failure and was_open:
                self._closed_backward[signal] = failure
            why = why_no_push or self._closed_backward.get(signal) or failure
            if signal in self._boundary_signals:
                why = cited(tr("it protects the arrival yard at the boundary"), "A.5.1.4")
            if not is_ordered:
                why = why or cited(tr("the hump does not ask for a backward move"), "A.5.1.4")
            if why:
                self.backward.discard(signal)
            else:
                self.backward.add(signal)
            if was_open or (is_ordered and self._route.held):
                log.note(why)
