"""What a reception route holds beyond its own sections: its continuation (延续进路), and switches in its track."""

from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import Rule, cited, is_due

_CLAUSE = "6.1.6.3"


class Arrival:
    """Holds them until the route is released (6.1.7.3 d), and after a train until that has had time to stop."""

    def __init__(self, route: Route, continuation: Route | None, plant: Plant) -> None:
        self.continuation = continuation
        self.devices = continuation.conditions.devices if continuation else []
        self._route = route
        self._plant = plant
        self._stopped_by = -inf
        self._train_has_stopped = False

    def has_moving_train(self, now: float) -> bool:
        return not is_due(now, self._stopped_by)

    def train_stopped(self) -> None:
        self._stopped_by = -inf
        self._train_has_stopped = True

    def step(self, now: float) -> None:
        """Take or give up the hold. Called before the routes are released, so the hold ends a step after the route."""
        route = self._route
        if not route.entered:
            self._train_has_stopped = False
        elif not self._train_has_stopped:
            self._stopped_by = now + route.plan.stopping_s
        is_needed = bool(route.held) or self.has_moving_train(now)
        self._plant.track_switches[route.name] = route.plan.track_switches if is_needed else []
        if self.continuation is None:
            return
        if is_needed and self._plant.obeys(Rule.CONTINUATION):
            self.continuation.continues.add(route.name)
        else:
            self.continuation.continues.discard(route.name)

    def bars_setting(self, route: str, as_continuation: bool = False) -> str | None:
        onward = self.continuation
        if onward is None or as_continuation:
            return None
        if onward.entered:
            return self._of_continuation(cited(tr("a train is on it"), _CLAUSE))
        return self._of_continuation(next(onward.conditions.refusals(as_continuation=True), None))

    def bars_signal(self, route: str) -> str | None:
        onward = self.continuation
        if onward is None or not self._plant.obeys(Rule.CONTINUATION):
            return None
        why = next(onward.conditions.track_failures(_CLAUSE), None)
        why = why or next(onward.conditions.guards_against_setting(as_continuation=True), None)
        if onward.entered or onward.held != onward.plan.sections:
            why = why or cited(tr("it is not locked"), _CLAUSE)
        return self._of_continuation(why or onward.why_unanswered())

    def _of_continuation(self, why: str | None) -> str | None:
        if why is None or self.continuation is None:
            return None
        return tr("on the continuation {route}, {why}", route=self.continuation.name, why=why)
