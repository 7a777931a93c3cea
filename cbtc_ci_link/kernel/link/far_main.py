"""Which of the neighbour's two systems we follow as its main.

A frame's type says which system sent it, so the same bytes from both systems' addresses are one main heard twice.
"""

from math import inf

from cbtc_ci_link.kernel.link import NEVER, OVERDUE_PERIODS, OVERLAP_ENDS_PERIODS
from cbtc_ci_link.kernel.link.events import Event, FarMainsOverlap
from cbtc_ci_link.kernel.link.settings import Route
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Rsd, SystemId


class FarMain:
    """When the other system claims main, its frame waits until ours stands by, is overdue, or claims main again.

    So a switch-over loses no packet, and a second main never gets one through while the first is still sending.
    """

    def __init__(self, period_s: float, timeout_s: float) -> None:
        self.period_s = period_s
        self.followed: SystemId | None = None
        self.waiting: dict[Route, Rsd] = {}
        self._timeout_s = timeout_s
        self._overdue_at = NEVER
        self._overlap_since = NEVER
        self._overlap_until = NEVER
        self._newest = dict.fromkeys(SystemId, (0, NEVER))

    @property
    def takes_over_at(self) -> float:
        return self._overdue_at if self.waiting else inf

    def has_lasting_rival(self, now: float) -> bool:
        """Whether both systems have been claiming main for TTimeOut."""
        return self._overlap_since + self._timeout_s <= now < self._overlap_until

    def claims_main(self, now: float, route: Route, frame: Rsd) -> list[Event]:
        news = self._note(now, frame)
        if frame.system is not self.followed:
            if news:
                self.waiting = {route: frame}
            elif frame in self.waiting.values():
                self.waiting[route] = frame
        elif news:
            self._overdue_at = now + OVERDUE_PERIODS * self.period_s
            if self.waiting:
                self.waiting = {}
                if now >= self._overlap_until:
                    self._overlap_since = now
                self._overlap_until = now + OVERLAP_ENDS_PERIODS * self.period_s
                return [FarMainsOverlap(route, self._overlap_since)]
        return []

    def stands_by(self, now: float, route: Route, frame: Rsd) -> list[Event]:
        if not self._note(now, frame):
            return []
        if frame.system is self.followed:
            self._overdue_at = NEVER
        elif self.waiting:
            self.waiting = {}
        overlapped, self._overlap_until = now < self._overlap_until, NEVER
        return [FarMainsOverlap(route, None)] if overlapped else []

    def take_over(self, now: float) -> dict[Route, Rsd]:
        """Follow the other system. Returns its frames that waited."""
        waiting, self.waiting = self.waiting, {}
        self.followed = next(iter(waiting.values())).system
        self._overdue_at = now + OVERDUE_PERIODS * self.period_s
        return waiting

    def _note(self, now: float, frame: Rsd) -> bool:
        """Returns whether the frame is news. A copy, or what the slower network brings, tells no present role."""
        newest, overdue_at = self._newest[frame.system]
        if now < overdue_at and ahead(frame.counter, newest) <= 0:
            return False
        self._newest[frame.system] = frame.counter, now + OVERDUE_PERIODS * self.period_s
        return True
