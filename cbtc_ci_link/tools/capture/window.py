"""The time between `--from` and `--to`, and which of the recorder's files cannot hold any of it."""

from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.service.host.recording import place_in_ring

LEAD_IN_S = 20.0
"""So much is read before a window, and not shown: it says how each link stands when the window begins."""
LEAD_OUT_S = 5.0
"""And so much after it, since a frame is verified by those that follow."""

Place = tuple[Path, int]
"""A recording's ring, and its number there."""


class Window(NamedTuple):
    """A stretch of time by the capture's clock, with both its ends."""

    start: float = -inf
    end: float = inf

    def holds(self, time: float) -> bool:
        return self.start <= round(time, 6) <= self.end

    def meets(self, first: float, last: float) -> bool:
        return first <= self.end and last >= self.start

    @property
    def with_lead_in(self) -> "Window":
        return Window(self.start - LEAD_IN_S, self.end)

    @property
    def with_margins(self) -> "Window":
        return Window(self.start - LEAD_IN_S, self.end + LEAD_OUT_S)


ALL_TIME = Window()


def recordings_outside(window: Window, first_times: Mapping[Path, float]) -> set[Path]:
    """The recordings that lie outside a window, judging by their first packets: each ends where the next begins."""
    began = {place_in_ring(path): time for path, time in first_times.items()}
    outside = set()
    for path, first in first_times.items():
        place = place_in_ring(path)
        last = began.get((place[0], place[1] + 1)) if place else None
        if last is not None and first <= last and not window.meets(first, last):
            outside.add(path)
    return outside


def recordings_to_skip(window: Window, first_times: Mapping[Path, float]) -> set[Path]:
    """Those outside a window that need not be read at all.

    A small step of the clock within a file shows in no first packet, and makes the file reach into the time of those
    beside it. So a file is skipped only if they lie outside too.
    """
    outside = recordings_outside(window, first_times)
    inside = {place_in_ring(path) for path in first_times if path not in outside}
    skipped = set()
    for path in outside:
        place = place_in_ring(path)
        assert place
        ring, number = place
        if (ring, number - 1) not in inside and (ring, number + 1) not in inside:
            skipped.add(path)
    return skipped
