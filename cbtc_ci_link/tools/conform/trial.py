"""The steps that cases are written in: inject a fault, wait, and show that the link is healthy.

A case is a generator. It yields the latest time at which to resume it, and is also resumed at each of our cycles and
at each new packet of the neighbour. So it reads like a script, and needs no clock.
"""

from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from math import ceil, inf
from typing import NamedTuple, TypeVar

from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.conform.faults import NO_FAULT, SILENT, FaultInjection
from cbtc_ci_link.tools.conform.listener import ListeningCore
from cbtc_ci_link.tools.conform.player import Player, ReceivedPacket, Traffic

_Result = TypeVar("_Result")
Steps = Generator[float, None, _Result]

RECOVERY_CYCLES = 20
"""One vendor's stack ignores a restarted neighbour for 10 cycles, and an alignment then takes up to 6."""
_LISTENING_CYCLES = 40
_SLOWEST_PERIOD_S = 1.0


class NotRecovered(Exception):
    """The neighbour does not accept sound packets. `seen` says for how long, and what it did instead."""

    def __init__(self, seen: str) -> None:
        self.seen = seen


class Inapplicable(Exception):
    """The station file has nothing that the case could be about. The argument says so, for people."""


class InjectedSpan(NamedTuple):
    """The time during which one fault was injected."""

    start: float
    sequences: frozenset[int]
    """An echo of any of these is an echo of a packet that was sent in it."""


class Trial:
    """What a case works with: the player, the link's timing, and the steps. One serves all the cases of a run."""

    def __init__(
        self, player: Player, draw_counter: Callable[[], int], obstacles: Mapping[ChannelAddress, Finding]
    ) -> None:
        self.player = player
        self.link = player.link
        self.draw_counter = draw_counter
        self.period_s = player.clock.period_s
        self.far_period_s = self.link.period_ms / 1000
        self.timeout_s = self.link.timeout_ms / 1000
        self.echo_delay_s = 0.0
        """How long the echo took when the link was last shown to be healthy."""
        self.listener: ListeningCore | None = None
        """Runs only while the link is being brought up."""
        self.ordinary_traffic: Traffic | None = None
        self._obstacles = obstacles
        self._return_to_checkpoint = player.checkpoint()

    @property
    def now(self) -> float:
        return self.player.now

    @property
    def traffic(self) -> Traffic:
        return self.player.traffic

    @property
    def slower_period_s(self) -> float:
        return max(self.period_s, self.far_period_s)

    @property
    def recovery_s(self) -> float:
        return RECOVERY_CYCLES * self.slower_period_s

    @property
    def max_wait_s(self) -> float:
        """How long to wait for the link. A neighbour may let a connection time out before it takes a new one."""
        return self.recovery_s + 2 * self.timeout_s

    @property
    def window_cycles(self) -> int:
        """In so many of our cycles the neighbour has two of its own, and so a chance to echo what it accepts."""
        return self.cycles_in(2 * self.far_period_s) + 1

    def cycles_in(self, seconds: float) -> int:
        return ceil(round(seconds / self.period_s, 6))

    def standby(self) -> SystemId:
        """Our system that is not main. Raises `Inapplicable`."""
        for system in self.player.systems:
            if system is not self.player.main:
                return system
        raise Inapplicable(tr("our station has one system"))

    def until(self, holds: Callable[[], object], seconds: float = inf) -> Steps[bool]:
        """Wait until the condition holds. Returns False if it has not within so many seconds."""
        end = self.now + seconds
        while not holds():
            if self.now >= end:
                return False
            yield end
        return True

    def inject(
        self, injection: FaultInjection, cycles: int, done: Callable[[], object] = lambda: False
    ) -> Steps[InjectedSpan]:
        """Inject this for so many cycles, or until `done`."""
        player = self.player
        start = self.now
        sent_before = len(self.traffic.sent)
        last_cycle = player.cycles + cycles
        player.injection = injection
        yield from self.until(lambda: player.cycles >= last_cycle or done())
        player.injection = NO_FAULT
        sequences: set[int] = set()
        for sent in self.traffic.sent[sent_before:]:
            sequences.update(sent.sequences)
        return InjectedSpan(start, frozenset(sequences))

    def prove_health(self, seconds: float | None = None) -> Steps[ReceivedPacket]:
        """Send soundly until two packets are echoed. Returns the first echo. Raises `NotRecovered`."""
        start = self.now
        seconds = seconds or self.max_wait_s
        echoes: list[ReceivedPacket] = []

        def is_healthy() -> bool:
            echoes.clear()
            for packet in reversed(self.traffic.packets):
                if packet.header.has_no_echo or packet.echo_sent_at is None or packet.echo_sent_at <= start:
                    break
                echoes.append(packet)
            return len({packet.header.peer_sequence for packet in echoes}) >= 2

        if not (yield from self.until(is_healthy, seconds)):
            raise NotRecovered(self._describe_refusal(start))
        self._return_to_checkpoint = self.player.checkpoint()
        self.echo_delay_s = min(packet.time - (packet.echo_sent_at or packet.time) for packet in echoes)
        claimed_s = min(packet.header.period_ms for packet in echoes) / 1000
        self.far_period_s = max(self.link.period_ms / 1000, min(claimed_s, _SLOWEST_PERIOD_S))
        return echoes[-1]

    def leave_out_rsds(self, done: Callable[[], object] = lambda: False) -> Steps[InjectedSpan]:
        """Send no RSD for a cycle of the neighbour's, as the draft has it after an SSE or an SSR.

        A stack that acts on one datagram a cycle would otherwise never see that frame.
        """
        return (yield from self.inject(SILENT, self.cycles_in(self.far_period_s), done))

    def recover(self) -> Steps[None]:
        """Bring the link back by any means, for a case that is not about how it comes back. Raises `NotRecovered`."""
        with suppress(NotRecovered):
            yield from self.prove_health()
            return
        yield from self.restart()

    def restart(self) -> Steps[None]:
        """Restart with the counter that it last accepted, and failing that with a new one. Raises `NotRecovered`."""
        self._return_to_checkpoint()
        with suppress(NotRecovered):
            yield from self.prove_health()
            return
        self.player.restart(self.draw_counter())
        yield from self.prove_health()

    def connect(self) -> Steps[tuple[bool, Finding | None]]:
        """Start afresh. Returns whether the neighbour hears us, and the daemon's diagnosis unless it would be up."""
        self.player.injection = NO_FAULT
        self.player.restart(self.draw_counter())
        cycles = self.player.cycles
        yield from self.until(lambda: self.player.cycles > cycles)
        listener = self.listener = ListeningCore(self.player)
        try:
            yield from self.prove_health()
            yield from self.until(lambda: listener.is_up, self.max_wait_s)
        except NotRecovered:
            is_heard = False
        else:
            is_heard = True
        self.listener = None
        if listener.is_up:
            return is_heard, None
        return is_heard, listener.why_safe(self.now, self._obstacles)

    def listen(self) -> Steps[Traffic]:
        """The neighbour's ordinary traffic. It is recorded once, for all the cases that judge it."""
        if self.ordinary_traffic is None:
            self.player.traffic = Traffic()
            yield from self.inject(NO_FAULT, self.cycles_in(_LISTENING_CYCLES * self.far_period_s))
            self.ordinary_traffic = self.traffic
        self.player.traffic = self.ordinary_traffic
        return self.ordinary_traffic

    def _describe_refusal(self, start: float) -> str:
        requests = {sse.counter for time, sse in self.traffic.requests if time > start}
        return tr(
            "with our system {system} as main, it ignored sound frames for {seconds:.1f} s, in which it sent {packets} "
            "packets and {requests} SSEs",
            system=self.player.main,
            seconds=self.now - start,
            packets=len(self.traffic.since(start)),
            requests=len(requests),
        )
