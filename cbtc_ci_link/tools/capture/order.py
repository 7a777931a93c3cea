"""Puts capture files in order. Their times are not enough, since the clock can step back in a file or between two.

A file follows another if it is the recorder's next, or if its senders' counters go on where the other's ended. Only
what that leaves open is decided by time.
"""

from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.kernel.rssp.codes import MASK, ahead
from cbtc_ci_link.service.host.recording import place_in_ring
from cbtc_ci_link.tools.capture.layers import Reassembler, UdpDatagram, unwrap
from cbtc_ci_link.tools.capture.packets import ChannelKey, channel_key, parse_packet
from cbtc_ci_link.tools.capture.pcap import RawPacket
from cbtc_ci_link.tools.capture.unread import UnreadCounts
from cbtc_ci_link.tools.capture.window import Place

_PACKETS_AT_EACH_END = 200
_MAX_BYTES_KEPT = 2000
_CHANNELS_AT_EACH_END = 8
_NEXT_TICKS = range(1, 5)
_SAME_CLOCK_S = 1.0


class _CounterReading(NamedTuple):
    """An RSD's counter, and when it was captured."""

    time: float
    counter: int


class _CounterRange(NamedTuple):
    """The counters of one sender in one file."""

    first: int
    ticks: int
    began: float
    tick_s: float


class ClockDifference(NamedTuple):
    """Two files that show the same counters of a sender at different times."""

    one: Path
    other: Path
    seconds: float


@dataclass(eq=False)
class FileExtent:
    """How a file begins and ends: its first and last time, and the counters of a few channels there."""

    path: Path
    first: float = 0.0
    last: float = 0.0
    opening: dict[ChannelKey, _CounterReading] = field(default_factory=dict)
    closing: dict[ChannelKey, _CounterReading] = field(default_factory=dict)


def read_extent(path: Path, packets: Iterable[RawPacket]) -> FileExtent | None:
    """None if no packet has a time."""
    head: list[tuple[float, int, bytes]] = []
    tail: deque[tuple[float, int, bytes]] = deque(maxlen=_PACKETS_AT_EACH_END)
    for time, link_type, data in packets:
        if time is not None:
            tail.append((time, link_type, data[:_MAX_BYTES_KEPT]))
            if len(head) < _PACKETS_AT_EACH_END:
                head.append(tail[-1])
    if not head:
        return None
    return FileExtent(path, head[0][0], tail[-1][0], _first_counters(head), _first_counters(reversed(tail)))


def _first_counters(packets: Iterable[tuple[float, int, bytes]]) -> dict[ChannelKey, _CounterReading]:
    readings: dict[ChannelKey, _CounterReading] = {}
    reassembler = Reassembler(UnreadCounts())
    for time, link_type, data in packets:
        udp = unwrap(time, link_type, data, reassembler)
        if not isinstance(udp, UdpDatagram):
            continue
        for frame in parse_packet("", 0, time, udp).rsds:
            if len(readings) < _CHANNELS_AT_EACH_END:
                readings.setdefault(channel_key(udp, frame), _CounterReading(time, frame.counter))
    return readings


def group_consecutive(extents: Sequence[FileExtent], left_out: Container[Place | None] = ()) -> list[list[FileExtent]]:
    """Group the files that follow one another, whatever their times say. Some recordings may be `left_out` between."""
    extents = sorted(extents, key=lambda extent: (extent.first, extent.path))
    by_start: dict[object, list[FileExtent]] = defaultdict(list)
    for extent in extents:
        by_start[place_in_ring(extent.path)].append(extent)
        for channel, reading in extent.opening.items():
            by_start[channel, reading.counter].append(extent)
    group_of = {extent: [extent] for extent in extents}
    for next_starts in (partial(_next_in_ring, left_out), _next_counters):
        for extent in extents:
            group = group_of[extent]
            for start in next_starts(extent):
                for other in by_start.get(start, ()):
                    other_group = group_of[other]
                    if group[-1] is extent and other_group[0] is other and other_group is not group:
                        group += other_group
                        group_of |= dict.fromkeys(other_group, group)
    return [group for extent, group in group_of.items() if group[0] is extent]


def _next_in_ring(left_out: Container[Place | None], extent: FileExtent) -> Iterator[object]:
    """The place of the recorder's next file, if this is one of the recorder's."""
    place = place_in_ring(extent.path)
    if place:
        ring, number = place
        while (ring, number + 1) in left_out:
            number += 1
        yield ring, number + 1


def _next_counters(extent: FileExtent) -> Iterator[object]:
    """Each channel and counter with which the next file may begin, the likeliest first."""
    for ticks in _NEXT_TICKS:
        for channel, reading in extent.closing.items():
            yield channel, (reading.counter + ticks) & MASK


def chain_by_time(groups: Sequence[list[FileExtent]]) -> list[list[FileExtent]]:
    """Join groups into chains, in which each file follows the one before. Files of the same time stay apart."""
    chains: list[list[FileExtent]] = []
    for group in sorted(groups, key=lambda group: (group[0].first, group[0].path)):
        ended = [chain for chain in chains if chain[-1].last <= group[0].first]
        if ended:
            latest = max(ended, key=lambda chain: chain[-1].last)
            latest.extend(group)
        else:
            chains.append(list(group))
    return chains


def find_clock_difference(extents: Sequence[FileExtent]) -> ClockDifference | None:
    """Find two files that seem to have been captured by different clocks."""
    by_sender: dict[tuple[int, int], dict[Path, _CounterRange]] = defaultdict(dict)
    for extent in extents:
        for channel in sorted(extent.opening.keys() & extent.closing.keys()):
            first, last = extent.opening[channel], extent.closing[channel]
            ticks = ahead(last.counter, first.counter)
            if ticks > 0:
                tick_s = (last.time - first.time) / ticks
                by_sender[channel[:2]][extent.path] = _CounterRange(first.counter, ticks, first.time, tick_s)
    for ranges in by_sender.values():
        paths = sorted(ranges, key=lambda path: ranges[path])
        for one, other in pairwise(paths):
            difference_s = _clock_difference_s(ranges[one], ranges[other])
            if difference_s > _SAME_CLOCK_S:
                return ClockDifference(one, other, difference_s)
    return None


def _clock_difference_s(one: _CounterRange, other: _CounterRange) -> float:
    """How far apart two files show the counter with which `other` begins. 0 if that cannot be told."""
    ticks_later = other.first - one.first
    if ticks_later >= one.ticks:
        return 0.0
    if abs(one.tick_s - other.tick_s) * one.ticks >= _SAME_CLOCK_S / 2:  # A step or a jump lies within a file.
        return 0.0
    return abs(other.began - one.began - ticks_later * one.tick_s)
