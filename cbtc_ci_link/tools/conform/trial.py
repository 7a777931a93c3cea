"""The steps that cases are written in. A case is a generator, which yields the latest time at which to resume it."""

from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from math import ceil, inf
from typing import NamedTuple, TypeVar

from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.conform.conduct import SOUND, Conduct
from cbtc_ci_link.tools.conform.player import Player
from cbtc_ci_link.tools.conform.traffic import Packet, Traffic
from cbtc_ci_link.tools.conform.witness import Witness

_Result = TypeVar("_Result")
Steps = Generator[float, None, _Result]

RECOVERY_CYCLES = 20
"""One vendor's stack ignores a restarted neighbour for 10 cycles, and an alignment then takes up to 6."""
_LISTENING_CYCLES = 40
_SLOWEST_PERIOD_S = 1.0


class NotBack(Exception):
    """The neighbour does not accept sound packets."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


class Inapplicable(Exception):
    """The station file has nothing that the case could be about. The argument says so, for people."""


class Stretch(NamedTuple):
    """A time of one conduct."""

    start: float
    sequences: frozenset[int]
    """An echo of any of these is an echo of a packet that was sent in it."""


class Trial:
    def __init__(
        self, player: Player, draw_counter: Callable[[], int], obstacles: Mapping[ChannelAddress, Finding]
    ) -> None:
        self.player = player
        self.link = player.link
        self.draw_counter = draw_counter
        self.period_s = player.clock.period_s
        self.far_period_s = self.link.period_ms / 1000
        self.timeout_s = self.link.timeout_ms / 1000
        self.lag_s = 0.0
        """How long the echo took when the link was last shown to be healthy."""
        self.witness: Witness | None = None
        self.listened: Traffic | None = None
        self._obstacles = obstacles
        self._way_back = player.way_back()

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
    def patience_s(self) -> float:
        """A neighbour may let a connection time out before it takes a new one."""
        return self.recovery_s + 2 * self.timeout_s

    @property
    def window(self) -> int:
        """In so many of our cycles the neighbour has two of its own, and so a chance to echo what it accepts."""
        return self.cycles_in(2 * self.far_period_s) + 1

    def cycles_in(self, seconds: float) -> int:
        return ceil(round(seconds / self.period_s, 6))

    def standby(self) -> SystemId:
        """Raises `Inapplicable`."""
        if others := [system for system in self.player.systems if system is not self.player.main]:
            return others[0]
        raise Inapplicable(tr("our station has one system"))

    def until(self, holds: Callable[[], object], seconds: float = inf) -> Steps[bool]:
        end = self.now + seconds
        while not holds():
            if self.now >= end:
                return False
            yield end
        return True

    def act(self, conduct: Conduct, cycles: int, done: Callable[[], object] = lambda: False) -> Steps[Stretch]:
        """Behave like this for so many cycles, or until `done`."""
        player, start, first = self.player, self.now, len(self.traffic.sent)
        player.conduct, last = conduct, player.cycles + cycles
        yield from self.until(lambda: player.cycles >= last or done())
        player.conduct = SOUND
        return Stretch(start, frozenset(n for sent in self.traffic.sent[first:] for n in sent.sequences))

    def prove_health(self, seconds: float | None = None) -> Steps[Packet]:
        """Send soundly until two packets are echoed. Returns the first echo. Raises `NotBack`."""
        start, seconds = self.now, seconds or self.patience_s
        echoes: list[Packet] = []

        def is_healthy() -> bool:
            echoes.clear()
            for packet in reversed(self.traffic.packets):
                if packet.header.has_no_echo or packet.echo_sent_at is None or packet.echo_sent_at <= start:
                    break
                echoes.append(packet)
            return len({packet.header.peer_sequence for packet in echoes}) >= 2

        if not (yield from self.until(is_healthy, seconds)):
            raise NotBack(seconds)
        self._way_back = self.player.way_back()
        self.lag_s = min(packet.time - (packet.echo_sent_at or packet.time) for packet in echoes)
        claimed_s = min(packet.header.period_ms for packet in echoes) / 1000
        self.far_period_s = max(self.link.period_ms / 1000, min(claimed_s, _SLOWEST_PERIOD_S))
        return echoes[-1]

    def recover(self) -> Steps[None]:
        """Bring the link back by any means, for a case that is not about how it comes back. Raises `NotBack`."""
        with suppress(NotBack):
            yield from self.prove_health()
            return
        yield from self.restart()

    def restart(self) -> Steps[None]:
        """With the counter that it last accepted, and failing that with a new one. Raises `NotBack`."""
        self._way_back()
        with suppress(NotBack):
            yield from self.prove_health()
            return
        self.player.restart(self.draw_counter())
        yield from self.prove_health()

    def connect(self) -> Steps[tuple[bool, Finding | None]]:
        """Start afresh. Returns whether the neighbour hears us, and the daemon's diagnosis unless it would be up."""
        self.player.conduct = SOUND
        self.player.restart(self.draw_counter())
        cycles = self.player.cycles
        yield from self.until(lambda: self.player.cycles > cycles)
        witness = self.witness = Witness(self.player)
        try:
            yield from self.prove_health()
            yield from self.until(lambda: witness.is_up, self.patience_s)
        except NotBack:
            is_heard = False
        else:
            is_heard = True
        self.witness = None
        return is_heard, None if witness.is_up else witness.why_safe(self.now, self._obstacles)

    def listen(self) -> Steps[Traffic]:
        """The neighbour's ordinary traffic. It is recorded once, for all the cases that judge it."""
        if self.listened is None:
            self.player.traffic = Traffic()
            yield from self.act(SOUND, self.cycles_in(_LISTENING_CYCLES * self.far_period_s))
            self.listened = self.traffic
        self.player.traffic = self.listened
        return self.listened
