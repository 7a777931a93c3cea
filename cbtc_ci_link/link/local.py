"""What the links of one system have in common."""

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.clock import CycleClock
from cbtc_ci_link.link.outputs import Outputs
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.rssp.frames import Role, SystemId
from cbtc_ci_link.rssp.sender import Sender

IN_STEP = 0.05
"""Twins are in step while neither's cycles begin more than this many seconds before the other's."""

RECENT = 1.5
"""Periods for which a frame or a heartbeat is the latest, before the next is overdue."""


class Local:
    def __init__(self, settings: SystemSettings) -> None:
        self.settings = settings
        self.started = NEVER
        self.clock = CycleClock(settings.period_ms)
        self.sender = Sender(settings.rssp, settings.system)
        self.out = Outputs()
        self.role = Role.STANDBY if settings.twin else Role.MAIN
        self.role_since = NEVER
        self.in_step = NEVER
        """When the twin was last seen to be in step."""
        self.unsettled = NEVER
        """The last time at which the neighbours may have been hearing another counter from this station."""

    def vouches_for(self, began: float) -> bool:
        """Whether any packet of the cycle that began then, the twin's too, is known to have left in that cycle."""
        return not self.settings.twin or began <= self.in_step + RECENT * self.clock.period

    def may_ask(self, now: float, cycle: int) -> bool:
        """Twins that are out of step use one counter at different times, and an SSR that the twin asked for long ago
        would pass for a prompt answer to us. So until they are in step, I asks in even cycles and II in odd ones."""
        if not self.settings.twin or now - self.in_step <= RECENT * self.clock.period:
            return True
        return cycle % 2 == (self.settings.system is SystemId.II)

    def uncertainty(self, began: float) -> float:
        """How much earlier the station's main may have begun the cycle that we began then."""
        was_main = self.role is Role.MAIN and self.role_since < began
        return IN_STEP if self.settings.twin and not was_main else 0.0
