"""The exchange of SSE and SSR on one link."""

from collections import deque

from cbtc_ci_link.kernel.link.clock import CycleClock
from cbtc_ci_link.kernel.link.events import Asked, Event, Transmit, WasAnswered, WasAsked
from cbtc_ci_link.kernel.link.settings import LinkSettings, Route
from cbtc_ci_link.kernel.rssp.frames import Role, Sse, Ssr, build
from cbtc_ci_link.kernel.rssp.receiver import Receiver
from cbtc_ci_link.kernel.rssp.sender import Sender

_COPY_PERIODS = 0.8
"""The same SSE a cycle later is a new request, from a neighbour that restarted. This leaves room for jitter."""


class Aligner:
    def __init__(self, settings: LinkSettings, sender: Sender, receiver: Receiver) -> None:
        self._settings = settings
        self._sender = sender
        self._receiver = receiver
        self._asked_in_cycle: int | None = None
        self._answered: deque[tuple[Sse, float]] = deque(maxlen=16)

    def ask(self, now: float, clock: CycleClock, route: Route) -> list[Event]:
        """Send an SSE, unless this cycle has had one."""
        cycle = clock.cycle(now)
        if cycle == self._asked_in_cycle:
            return []
        self._asked_in_cycle = cycle
        sse = self._sender.sse(self._settings.rssp.address, cycle)
        self._receiver.asked(now, sse, now if clock.in_step_at is None else clock.began(cycle) - clock.twin_lead_s(now))
        return [Transmit(self._settings.routes, build(sse)), Asked(route)]

    def take_answer(self, now: float, route: Route, ssr: Ssr) -> list[Event]:
        sse = self._receiver.answered(now, ssr)
        return [WasAnswered(route, sse, ssr)] if sse else []

    def answer(self, now: float, clock: CycleClock, role: Role, route: Route, sse: Sse) -> list[Event]:
        """A main answers at once, and the copies of one SSE once."""
        since = now - _COPY_PERIODS * min(clock.period_s, self._settings.period_ms / 1000)
        if role is not Role.MAIN or any(seen == sse and seen_at > since for seen, seen_at in self._answered):
            return [WasAsked(route, answered=False)]
        self._answered.append((sse, now))
        ssr = self._sender.ssr(sse, clock.cycle(now))
        return [Transmit(self._settings.routes, build(ssr)), WasAsked(route, answered=True)]
