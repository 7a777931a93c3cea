"""Which of the neighbour's two systems we follow as its main.

Only a main's data is used (6.3.2). When the other system claims main, its frame waits. It is used once the system that
we follow says standby, or is overdue. If that system claims main again instead, the frame is dropped: the neighbour has
two mains. So a switch-over loses no packet, and a second main gets none through while the first is still sending.

At the start no system is followed, and so none is waited for: the first main's frame waits, and takes over at once.

A frame's type says which system sent it, so the same bytes from both systems' addresses are one main heard twice.
"""

from math import inf

from cbtc_ci_link.kernel.link.clock import DUAL_MAIN_ENDS_PERIODS, NEVER, OVERDUE_PERIODS
from cbtc_ci_link.kernel.link.events import Event, FarDualMain
from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Rsd, SystemId


class FarMain:
    """Follows the roles that the neighbour's systems claim."""

    def __init__(self, period_s: float, timeout_s: float) -> None:
        self.period_s = period_s
        self.followed: SystemId | None = None
        self.waiting: dict[ChannelAddress, Rsd] = {}
        self._timeout_s = timeout_s
        self._overdue_at = NEVER
        self._dual_since = NEVER
        self._dual_until = NEVER
        self._newest = dict.fromkeys(SystemId, (0, NEVER))

    @property
    def takes_over_at(self) -> float:
        """When the frame that waits may be used."""
        return self._overdue_at if self.waiting else inf

    def has_lasting_dual_main(self, now: float) -> bool:
        """Whether both systems have been claiming main for TTimeOut."""
        return self._dual_since + self._timeout_s <= now < self._dual_until

    def note_main(self, now: float, channel: ChannelAddress, frame: Rsd) -> list[Event]:
        """Take note of a frame that says main."""
        is_new = self._note(now, frame)
        if frame.system is not self.followed:
            if is_new:
                self.waiting = {channel: frame}
            elif frame in self.waiting.values():
                self.waiting[channel] = frame
        elif is_new:
            self._overdue_at = now + OVERDUE_PERIODS * self.period_s
            if self.waiting:
                self.waiting = {}
                if now >= self._dual_until:
                    self._dual_since = now
                self._dual_until = now + DUAL_MAIN_ENDS_PERIODS * self.period_s
                return [FarDualMain(channel, self._dual_since)]
        return []

    def note_standby(self, now: float, channel: ChannelAddress, frame: Rsd) -> list[Event]:
        """Take note of a frame that says standby."""
        if not self._note(now, frame):
            return []
        if frame.system is self.followed:
            self._overdue_at = NEVER
        elif self.waiting:
            self.waiting = {}
        was_dual = now < self._dual_until
        self._dual_until = NEVER
        return [FarDualMain(channel, None)] if was_dual else []

    def take_over(self, now: float) -> dict[ChannelAddress, Rsd]:
        """Follow the other system. Returns its frames that waited."""
        waiting, self.waiting = self.waiting, {}
        self.followed = next(iter(waiting.values())).system
        self._overdue_at = now + OVERDUE_PERIODS * self.period_s
        return waiting

    def _note(self, now: float, frame: Rsd) -> bool:
        """Returns whether the frame is its system's newest. A copy, or a slower network's, tells no present role."""
        newest, overdue_at = self._newest[frame.system]
        if now < overdue_at and ahead(frame.counter, newest) <= 0:
            return False
        self._newest[frame.system] = frame.counter, now + OVERDUE_PERIODS * self.period_s
        return True
