"""When an SSE or an SSR of ours takes the place of our RSD.

The RSSP-I draft has no RSD in a cycle with an SSE or an SSR. We usually send both, which loses no data. But a stack
that acts on one datagram a cycle then sees only the RSD that follows, and never aligns.

So the attempts to align are counted, ours and the neighbour's, for each of its systems. After every third that has
come to nothing, that system gets no RSD for one of its cycles. The count ends with a packet from it that echoes ours,
since both directions work then. To the neighbour a pause is a lost frame, so it can change no value. RSDs go out again
between two pauses, so a direction that works keeps its link.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.kernel.link.settings import ChannelAddress, LinkSettings
from cbtc_ci_link.kernel.rssp.frames import SystemId

_ATTEMPTS_BEFORE_PAUSE = 3
"""A stack that reads every datagram needs at most two."""
_SAME_ATTEMPT_PERIODS = 0.75
"""Frames that are closer together than this belong to one attempt. It leaves room for jitter."""


@dataclass(slots=True)
class _Attempts:
    """The attempts to align with one far system, since the last pause or success."""

    count: int = 0
    last_at: float = NEVER
    paused_until: float = NEVER


class RsdPause:
    """Says which of a link's channels get no RSD for now."""

    def __init__(self, settings: LinkSettings, period_ms: int) -> None:
        """`period_ms` is our own."""
        self._far_period_s = settings.period_ms / 1000
        self._timeout_s = settings.timeout_ms / 1000
        self._same_attempt_s = _SAME_ATTEMPT_PERIODS * max(period_ms, settings.period_ms) / 1000
        self._attempts = {system: _Attempts() for system in SystemId}

    def note_attempt(self, now: float, system: SystemId) -> None:
        """Note an SSE, whether that system has sent it or a frame of that system has caused it."""
        attempts = self._attempts[system]
        since_last_s = now - attempts.last_at
        if since_last_s < self._same_attempt_s:
            return
        is_same_run = since_last_s < self._timeout_s
        attempts.count = attempts.count + 1 if is_same_run else 1
        attempts.last_at = now
        if attempts.count == _ATTEMPTS_BEFORE_PAUSE:
            attempts.count = 0
            attempts.paused_until = now + self._far_period_s

    def note_success(self, system: SystemId) -> None:
        """Note a good packet of that system which echoes one of ours."""
        self._attempts[system] = _Attempts()

    def open_channels(self, now: float, channels: Iterable[ChannelAddress]) -> list[ChannelAddress]:
        """Those of the channels on which an RSD may go out now."""
        return [channel for channel in channels if now >= self._attempts[channel.system].paused_until]
