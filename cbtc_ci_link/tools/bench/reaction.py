"""How the neighbour takes our packets. Its echo (回执) is all that shows this: it names the last that it accepted."""

from enum import StrEnum

from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.conform.player import ReceivedPacket, Traffic

_OVERDUE_PERIODS = 3.5
"""Of the slower end. One lost packet, and the phase between the two ends, must not look like a fault."""


class Reaction(StrEnum):
    """What the neighbour's packets say of ours."""

    ACCEPTS = "accepts"
    STUCK = "stuck"
    """Its echo stands still, or is of nothing that we sent."""
    GAVE_UP = "gave_up"
    """It sends no echo, so its link to us is safe."""
    SILENT = "silent"


_TEXTS = {
    Reaction.ACCEPTS: mark("{name} accepts our packets"),
    Reaction.STUCK: mark("{name} has stopped accepting our packets: its echo stands still"),
    Reaction.GAVE_UP: mark("{name} accepts none of our packets: it sends no echo"),
    Reaction.SILENT: mark("No packet comes from the main of {name}, so its reaction is unknown"),
}


def reaction_text(reaction: Reaction, neighbour: str) -> str:
    return tr(_TEXTS[reaction], name=neighbour)


class ReactionWatch:
    """Follows the neighbour's echo, and its requests for alignment."""

    def __init__(self, station: SystemSettings) -> None:
        self._overdue_s = _OVERDUE_PERIODS * max(station.period_ms, station.links[0].period_ms) / 1000
        self._last: ReceivedPacket | None = None
        self._echo_moved_at = NEVER
        self._asked_at = NEVER

    def observe(self, traffic: Traffic) -> None:
        """Take what the player has recorded since the last call."""
        for packet in traffic.packets:
            is_new_echo = self._last is None or packet.header.peer_sequence != self._last.header.peer_sequence
            if is_new_echo and packet.echo_sent_at is not None:
                self._echo_moved_at = packet.time
            self._last = packet
        if traffic.requests:
            self._asked_at, _ = traffic.requests[-1]

    def reaction(self, now: float) -> Reaction:
        if self._last is None or now - self._last.time > self._overdue_s:
            return Reaction.SILENT
        if self._last.header.has_no_echo:
            return Reaction.GAVE_UP
        if self._last.time - self._echo_moved_at > self._overdue_s:
            return Reaction.STUCK
        return Reaction.ACCEPTS

    def asks_for_alignment(self, now: float) -> bool:
        return now - self._asked_at <= self._overdue_s
