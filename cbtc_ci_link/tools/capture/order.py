"""Puts capture files in order. Their times are not enough, since the clock can step back in a file or between two."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rssp.codes import MASK, ahead
from cbtc_ci_link.service.host.recording import place_in_ring
from cbtc_ci_link.tools.capture.fragments import Fragments
from cbtc_ci_link.tools.capture.layers import Udp, unwrap
from cbtc_ci_link.tools.capture.packets import packet_of
from cbtc_ci_link.tools.capture.records import Record
from cbtc_ci_link.tools.capture.unread import Tally

_AT_EACH_END = 200
_LARGEST_KEPT = 2000
_MOST_CHANNELS = 8
_NEXT_COUNTERS = range(1, 5)
_SAME_CLOCK_S = 1.0

_Ends = dict[tuple[int, int, Address, Address], tuple[float, int]]
"""The time and counter of an RSD on each of some channels."""


@dataclass(eq=False)
class Span:
    """A file, by how it begins and ends."""

    path: Path
    first: float = 0.0
    last: float = 0.0
    opening: _Ends = field(default_factory=dict)
    closing: _Ends = field(default_factory=dict)


def span_of(path: Path, records: Iterable[Record]) -> Span:
    head: list[tuple[float, int, bytes]] = []
    tail: deque[tuple[float, int, bytes]] = deque(maxlen=_AT_EACH_END)
    for time, link_type, data in records:
        if time is not None:
            tail.append((time, link_type, data[:_LARGEST_KEPT]))
            if len(head) < _AT_EACH_END:
                head.append(tail[-1])
    return Span(path, head[0][0], tail[-1][0], _ends(head), _ends(reversed(tail))) if head else Span(path)


def _ends(records: Iterable[tuple[float, int, bytes]]) -> _Ends:
    ends: _Ends = {}
    fragments = Fragments(Tally())
    for time, link_type, data in records:
        if isinstance(udp := unwrap(time, link_type, data, fragments), Udp):
            for frame in packet_of("", 0, time, udp).rsds:
                if len(ends) < _MOST_CHANNELS:
                    ends.setdefault((frame.source, frame.target, udp.source, udp.target), (time, frame.counter))
    return ends


def chains(runs: Sequence[list[Span]]) -> list[list[Span]]:
    """In a chain each file follows the one before. Files that overlap are in different chains."""
    result: list[list[Span]] = []
    for run in sorted(runs, key=lambda run: (run[0].first, run[0].path)):
        if earlier := [chain for chain in result if chain[-1].last <= run[0].first]:
            max(earlier, key=lambda chain: chain[-1].last).extend(run)
        else:
            result.append(list(run))
    return result


def runs_of(spans: Sequence[Span]) -> list[list[Span]]:
    """Files that follow one another whatever their times say."""
    spans = sorted(spans, key=lambda span: (span.first, span.path))
    starting: dict[object, list[Span]] = defaultdict(list)
    for span in spans:
        for mark in (place_in_ring(span.path), *((channel, n) for channel, (_, n) in span.opening.items())):
            starting[mark].append(span)
    run_of = {span: [span] for span in spans}
    for marks in (_next_in_ring, _next_counters):
        for span in spans:
            run = run_of[span]
            others = (other for mark in marks(span) for other in starting.get(mark, ()))
            free = (other for other in others if run_of[other][0] is other and run_of[other] is not run)
            if run[-1] is span and (following := next(free, None)):
                run += (joined := run_of[following])
                run_of |= dict.fromkeys(joined, run)
    return [run for span, run in run_of.items() if run[0] is span]


def _next_in_ring(span: Span) -> Iterator[object]:
    if place := place_in_ring(span.path):
        yield place[0], place[1] + 1


def _next_counters(span: Span) -> Iterator[object]:
    return ((channel, n + more & MASK) for more in _NEXT_COUNTERS for channel, (_, n) in span.closing.items())


def clocks_apart(spans: Sequence[Span]) -> tuple[Path, Path, float] | None:
    """Two files that show the same counters of a sender at different times, and how much later the second does."""
    by_sender: dict[tuple[int, int], dict[Span, tuple[int, int, float, float]]] = defaultdict(dict)
    for span in spans:
        for channel in sorted(span.opening.keys() & span.closing.keys()):
            (began, first), (ended, last) = span.opening[channel], span.closing[channel]
            if (ticks := ahead(last, first)) > 0:
                by_sender[channel[:2]][span] = first, ticks, began, (ended - began) / ticks
    for seen in by_sender.values():
        for one, other in pairwise(sorted(seen, key=seen.__getitem__)):
            (first, ticks, began, tick_s), (other_first, _, other_began, other_tick_s) = seen[one], seen[other]
            # Where the two rates differ, a step or a jump lies within a file, and nothing can be told.
            if other_first - first < ticks and abs(tick_s - other_tick_s) * ticks < _SAME_CLOCK_S / 2:
                later_s = other_began - began - (other_first - first) * tick_s
                if abs(later_s) > _SAME_CLOCK_S:
                    return one.path, other.path, later_s
    return None
