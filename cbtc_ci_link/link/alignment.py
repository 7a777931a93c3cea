"""The exchange of SSE and SSR on one link."""

from collections import deque
from collections.abc import Sequence

from cbtc_ci_link.link.local import Local
from cbtc_ci_link.link.paths import Channel
from cbtc_ci_link.rssp.frames import Role, Sse, Ssr, build
from cbtc_ci_link.rssp.receiver import TOLERANCE_MS, Receiver


class Aligner:
    def __init__(self, local: Local, far_address: int, receiver: Receiver, channels: Sequence[Channel]) -> None:
        self.asked = 0
        self.answered = 0
        self.postponed = False
        """Whether an SSE waits for the next cycle."""
        self._local = local
        self._far_address = far_address
        self._receiver = receiver
        self._channels = channels
        self._asked_in: int | None = None
        self._answers: deque[tuple[Sse, float]] = deque(maxlen=16)

    def ask(self, now: float) -> None:
        """Send an SSE, unless this cycle has had one."""
        cycle = self._local.clock.cycle(now)
        self.postponed = not self._local.may_ask(now, cycle)
        if cycle != self._asked_in and not self.postponed:
            self._asked_in = cycle
            self.asked += 1
            sse = self._local.sender.sse(self._far_address, cycle)
            self._receiver.asked(now, sse)
            self._send(sse)

    def answer(self, now: float, sse: Sse) -> None:
        """A main answers at once, and the copies of one SSE once."""
        if self._local.role is not Role.MAIN:
            return
        if any(seen == sse and now - time < TOLERANCE_MS / 1000 for seen, time in self._answers):
            return
        self._answers.append((sse, now))
        self.answered += 1
        self._send(self._local.sender.ssr(sse, self._local.clock.cycle(now)))

    def _send(self, frame: Sse | Ssr) -> None:
        datagram = build(frame)
        self._local.out.datagrams += [(channel, datagram) for channel in self._channels]
