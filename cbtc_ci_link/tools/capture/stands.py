"""How long a channel's counter stands at each value. That tells a copy of a frame from a counter that is frozen."""

from dataclasses import dataclass

from cbtc_ci_link.kernel.link.clock import OVERDUE_PERIODS
from cbtc_ci_link.kernel.rssp import TOLERANCE_S

_COPY_PERIODS = 0.75
"""No sender's next frame comes sooner than this."""
_SLIP_PERIODS = 2.5


@dataclass(slots=True)
class Stand:
    """It is filled in some seconds of the capture before its frames are judged."""

    counter: int
    first: float
    last: float
    repeats: int = 0
    next: "Stand | None" = None

    def goes_on(self, period_s: float) -> bool:
        """Whether the next counter comes when it is due."""
        return self.next is not None and self.next.first - self.first <= OVERDUE_PERIODS * period_s

    def has_copy_at(self, time: float, since_s: float, period_s: float, channel_copies: bool) -> bool:
        """Whether the same bytes, `since_s` after the frame before, were sent only once."""
        if since_s < _COPY_PERIODS * period_s or (channel_copies and self.repeats == 1):
            return True
        if not (self.next and self.goes_on(period_s)):
            return False
        # Only a lone repeat in the next frame's very place is the sender's own.
        return time < self.next.first or self.next.repeats > 0 or channel_copies

    def is_right_for_a_standby(self, time: float, period_s: float, main_moved_at: float) -> bool:
        """A standby that takes its counter from its main can slip by a cycle, and nothing asks more than its frames."""
        slip_s = _SLIP_PERIODS * period_s
        return self.last - self.first < slip_s or main_moved_at > max(self.first + slip_s, time - TOLERANCE_S)
