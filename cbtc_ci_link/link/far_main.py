"""Which of the neighbour's two systems we follow as its main."""

from math import inf

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.local import RECENT
from cbtc_ci_link.link.paths import Channel
from cbtc_ci_link.rssp.codes import ahead
from cbtc_ci_link.rssp.frames import Rsd, SystemId

_DUAL_ENDS = 3.5
"""Periods without a claim from both systems after which the neighbour has one main again."""


class FarMain:
    """When the other system claims main, its frame waits until ours stands by, is overdue, or claims main again.

    So a switch-over loses no packet, and a second main never gets one through while the first is still sending.
    """

    def __init__(self, period: float) -> None:
        self.period = period
        self.system: SystemId | None = None
        self.waiting: dict[Channel, Rsd] = {}
        self.dual_since: float | None = None
        self._claimed = NEVER
        self._both_claimed = NEVER
        self._newest = dict.fromkeys(SystemId, (0, NEVER))

    @property
    def deadline(self) -> float:
        return self._claimed + RECENT * self.period if self.waiting else inf

    @property
    def overlap(self) -> float:
        """From the first to the latest time that both systems claimed main."""
        return 0.0 if self.dual_since is None else self._both_claimed - self.dual_since

    def claims_main(self, now: float, channel: Channel, frame: Rsd) -> bool:
        """Whether to take this main's frame now."""
        system = channel.route.system
        news = self._is_news(now, system, frame.counter)
        if system is not self.system:
            if news:
                self.waiting = {channel: frame}
            elif frame in self.waiting.values():
                self.waiting[channel] = frame
            return False
        if news:
            self._claimed = now
            if self.waiting:
                self.waiting = {}
                self._both_claimed = now
                self.dual_since = now if self.dual_since is None else self.dual_since
        return True

    def stands_by(self, now: float, system: SystemId, counter: int) -> None:
        if self._is_news(now, system, counter):
            self.dual_since = None
            if system is self.system:
                self._claimed = NEVER
            elif self.waiting:
                self.waiting = {}

    def take_over(self, now: float) -> dict[Channel, Rsd]:
        """Follow the other system. Returns its frames that waited."""
        waiting, self.waiting = self.waiting, {}
        self.system = next(iter(waiting)).route.system
        self._claimed = now
        return waiting

    def dual_for(self, now: float) -> float:
        """For how long both systems have been claiming main."""
        if now - self._both_claimed >= _DUAL_ENDS * self.period:
            self.dual_since = None
        return 0.0 if self.dual_since is None else now - self.dual_since

    def _is_news(self, now: float, system: SystemId, counter: int) -> bool:
        """A copy, or a frame that the slower network brings, says nothing about a system's present role."""
        newest, heard = self._newest[system]
        if now - heard < RECENT * self.period and (counter == newest or ahead(counter, newest) < 0):
            return False
        self._newest[system] = counter, now
        return True
