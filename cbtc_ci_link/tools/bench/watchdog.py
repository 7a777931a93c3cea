"""Decides when nobody can be trusted to be in charge of the values any more.

Its times must come from a clock that runs on while the computer sleeps.
"""

from enum import StrEnum
from math import inf

from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.text.language import tr

QUIET_S = 45.0
"""Without any request. It leaves time for the neighbour to have the safe side within a minute, whatever fault is on."""
IDLE_S = 30 * 60.0
"""With a page open that nobody uses."""
_SETTLING_S = 1.0
"""Requests that waited through a stall are read within this time."""


class Lapse(StrEnum):
    """Why the bench has gone back to the safe side by itself."""

    QUIET = "quiet"
    IDLE = "idle"
    STALLED = "stalled"

    @property
    def text(self) -> str:
        if self is Lapse.QUIET:
            return tr("no page or script was heard for {seconds:.0f} s", seconds=QUIET_S)
        if self is Lapse.IDLE:
            return tr("nobody used the page for {minutes:.0f} min", minutes=IDLE_S / 60)
        return tr("this computer slept, or was held up")


class Watchdog:
    """Watches for a closed page, a forgotten page, and a bench that has not been running."""

    def __init__(self, now: float, max_stall_s: float) -> None:
        """After `max_stall_s` the neighbour may have gone safe, and old values must not come back by themselves."""
        self._max_stall_s = max_stall_s
        self._checked_at = inf
        """The time before the first check is the start, and no stall."""
        self._heard_at = now
        self._used_at = now
        self._stalled_at = NEVER

    def check(self, now: float) -> Lapse | None:
        """Call this often, and before anything else is done: a request that comes too late must not hide a lapse."""
        gap_s = now - self._checked_at
        self._checked_at = now
        if gap_s >= self._max_stall_s:
            self._stalled_at = now
            return Lapse.STALLED
        if now - self._heard_at >= QUIET_S:
            return Lapse.QUIET
        if now - self._used_at >= IDLE_S:
            return Lapse.IDLE
        return None

    def note_request(self, now: float, is_use: bool) -> None:
        """An open page asks for news all by itself, which is no use. A click is, and so is any request of a script."""
        self._heard_at = now
        if is_use:
            self._used_at = now

    def idle_in_s(self, now: float) -> float:
        return self._used_at + IDLE_S - now

    def has_just_stalled(self, now: float) -> bool:
        """Whether a request that is read now may have been made long ago."""
        return now - self._stalled_at < _SETTLING_S
