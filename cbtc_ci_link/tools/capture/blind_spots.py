"""Finds the silences of a capture in which the links carried on, because it was the capturing that stopped.

The first packet after such a silence gives it away: it echoes a packet that the capture does not have.
"""

from collections.abc import Iterator
from datetime import tzinfo

from cbtc_ci_link.kernel.messages.packet import cycles_between
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import seconds_text
from cbtc_ci_link.text.times import time_text
from cbtc_ci_link.tools.capture.findings import capped
from cbtc_ci_link.tools.capture.packets import CapturedPacket
from cbtc_ci_link.tools.capture.replay import header_of
from cbtc_ci_link.tools.capture.window import Window

_MAX_CYCLES_MISSED = 2
"""A cut may reach the place of the capture a little before it reaches both ends."""
_MAX_LISTED = 20


class BlindSpots:
    """Sees the datagrams of a station's links before they are played, and marks the first after each blind spot."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._found: list[tuple[CapturedPacket, CapturedPacket]] = []
        self._count = 0
        self._last: CapturedPacket | None = None
        self._silence: tuple[CapturedPacket, CapturedPacket] | None = None
        """The packets on each side of a silence that has yet to be judged."""
        self._newest: dict[tuple[str, bool], Rsd] = {}
        """The last frame of a main, by its neighbour and by whether we sent it."""

    def preview(self, packet: CapturedPacket, neighbour: str, is_sent: bool) -> None:
        last, self._last = self._last, packet
        # A time between two files is for `series` to find.
        if last and packet.steady - last.steady > TOLERANCE_S and packet.file == last.file:
            self._silence = last, packet
        for frame in packet.frames:
            if isinstance(frame, Rsd) and frame.role is Role.MAIN:
                if self._silence and _echoes_a_missing_packet(frame, self._newest.get((neighbour, not is_sent))):
                    self._note(*self._silence)
                self._silence = None
                self._newest[neighbour, is_sent] = frame

    def warnings(self, zone: tzinfo | None) -> Iterator[str]:
        sentences = [
            tr(
                "the capture lacks the {length} from {start} to {end}, in which a link carried on, as its next packet "
                "shows: a silence, lost frames or a safe link there may only mean that nothing was captured",
                length=seconds_text(after.steady - before.steady),
                start=time_text(before.time, zone),
                end=time_text(after.time, zone),
            )
            for before, after in self._found
        ]
        yield from capped(sentences, self._count)

    def _note(self, before: CapturedPacket, after: CapturedPacket) -> None:
        after.follows_a_gap = True
        if self._window.meets(before.time, after.time):
            self._count += 1
            if self._count <= _MAX_LISTED:
                self._found.append((before, after))


def _echoes_a_missing_packet(frame: Rsd, last_the_other_way: Rsd | None) -> bool:
    header = header_of(frame)
    other = header_of(last_the_other_way) if last_the_other_way else None
    if header is None or other is None or header.has_no_echo:
        return False
    return cycles_between(other.sequence, header.peer_sequence) > _MAX_CYCLES_MISSED
