"""Finds where a capture's clock steps, and takes the steps out.

A leap in the times of two packets is a step of the clock or a silence. The senders' counters tell which: they run on
through a silence, and hardly move across a step. A packet's time without the steps is its steady time.
"""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count
from operator import attrgetter
from statistics import median, median_high
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Rsd, SystemId
from cbtc_ci_link.tools.capture.counters import CounterRate
from cbtc_ci_link.tools.capture.packets import MAX_HELD_BYTES, CapturedPacket
from cbtc_ci_link.tools.capture.summary import ClockStep, ClockStepKind
from cbtc_ci_link.tools.capture.unread import MAX_CHANNELS

# From one packet to the next, a time outside these is a leap.
_LEAP_BACK_S = -0.1
_LEAP_FORWARD_S = 0.5

_MAX_PERIOD_S = 1.2
_READ_AHEAD_S = 2.5
_AGREEMENT_S = 0.2
_RATE_ERROR = 0.05
_SORT_WINDOW_S = 2.0
"""A capture on several cards writes each card's packets in batches."""
_MAX_STEPS_LISTED = 100

_SystemKey = tuple[int, int, SystemId]
"""A sending system: the RSSP-I source and target, and which of the sender's two it is."""


class _Disagreement(NamedTuple):
    """A sender whose counter disagrees with the capture's clock across a leap."""

    address: int
    socket: Address
    excess_s: float
    """How much more time the capture shows than the counter."""


class ClockSteps:
    """The first steps of a capture, and the number of all."""

    def __init__(self) -> None:
        self.first: list[ClockStep] = []
        self.count = 0

    def add(self, step: ClockStep) -> None:
        self.count += 1
        if self.count <= _MAX_STEPS_LISTED:
            self.first.append(step)


class ClockCorrector:
    """Gives packets their steady time and their sender's rate, and yields them in the order of that time."""

    def __init__(self, packets: Iterable[CapturedPacket], steps: ClockSteps) -> None:
        self._source = iter(packets)
        self._steps = steps
        self._read_ahead: deque[CapturedPacket] = deque()
        self._rates: dict[_SystemKey, CounterRate] = {}
        self._offset_s = 0.0
        """The sum of the steps so far."""

    def __iter__(self) -> Iterator[CapturedPacket]:
        held: deque[CapturedPacket] = deque()
        held_bytes = 0
        for packet in self._corrected():
            if not held or packet.steady >= held[-1].steady:
                held.append(packet)
            elif held[-1].steady - packet.steady <= _SORT_WINDOW_S:
                insort(held, packet, key=attrgetter("steady"))
            else:
                yield from held
                held = deque([packet])
                held_bytes = 0
            held_bytes += packet.memory_bytes
            while held[-1].steady - held[0].steady > _SORT_WINDOW_S or held_bytes > MAX_HELD_BYTES:
                held_bytes -= held[0].memory_bytes
                yield held.popleft()
        yield from held

    def _corrected(self) -> Iterator[CapturedPacket]:
        """The packets in the file's order."""
        before = None
        while True:
            packet = self._read_ahead.popleft() if self._read_ahead else next(self._source, None)
            if packet is None:
                return
            if before is not None and not _LEAP_BACK_S <= packet.time - before <= _LEAP_FORWARD_S:
                self._examine_leap(before, packet)
            before = packet.time
            packet.steady = packet.time - self._offset_s
            for frame in packet.rsds:
                packet.rate = self._measure(packet.steady, frame)
            yield packet

    def _measure(self, time: float, frame: Rsd) -> CounterRate:
        key = frame.source, frame.target, frame.system
        rate = self._rates.get(key)
        if rate:
            rate.observe(time, frame)
            return rate
        if len(self._rates) >= MAX_CHANNELS:
            self._rates.clear()
        rate = self._rates[key] = CounterRate(time, frame)
        return rate

    def _examine_leap(self, before: float, packet: CapturedPacket) -> None:
        leap_s = packet.time - before
        found = _classify_leap(leap_s, self._disagreements(packet, leap_s))
        if found is None:
            return
        kind, seconds = found
        if kind is ClockStepKind.STEP:
            self._offset_s += seconds
        self._steps.add(ClockStep(kind, packet.file, packet.number, before, packet.time, round(seconds, 6)))

    def _disagreements(self, first: CapturedPacket, leap_s: float) -> list[_Disagreement] | None:
        """The senders whose counters disagree with the clock across a leap. None if any bears the clock out."""
        disagreements: dict[_SystemKey, _Disagreement] = {}
        rates_after: dict[_SystemKey, CounterRate] = {}
        for packet in self._peek_from(first):
            for frame in packet.rsds:
                assert packet.udp
                key = frame.source, frame.target, frame.system
                rate = self._rates.get(key)
                if rate is None:
                    continue
                tick_s = rate.tick_s
                if not tick_s:  # It had sent too few frames before the leap.
                    rate_after = rates_after.setdefault(key, CounterRate(packet.time, frame))
                    rate_after.observe(packet.time, frame)
                    tick_s = rate_after.tick_s
                if not tick_s:
                    continue
                counted_s = ahead(frame.counter, rate.counter) * tick_s
                excess_s = packet.time - self._offset_s - rate.time - counted_s
                uncertainty_s = _RATE_ERROR * abs(counted_s)
                if abs(excess_s) <= _AGREEMENT_S + uncertainty_s:
                    if uncertainty_s < max(abs(leap_s) / 2, _AGREEMENT_S):
                        return None
                elif counted_s > 0 and excess_s < leap_s + _AGREEMENT_S:
                    disagreements.setdefault(key, _Disagreement(frame.source, packet.udp.source, excess_s))
        return list(disagreements.values())

    def _peek_from(self, first: CapturedPacket) -> Iterator[CapturedPacket]:
        """Read on for a while, since frames that were only held up catch up. It ends at the next leap."""
        packet = first
        held_bytes = 0
        for index in count():
            yield packet
            if index == len(self._read_ahead):
                following = next(self._source, None)
                if following is None:
                    return
                self._read_ahead.append(following)
            before = packet.time
            packet = self._read_ahead[index]
            held_bytes += packet.memory_bytes
            is_leap = not _LEAP_BACK_S <= packet.time - before <= _MAX_PERIOD_S
            if is_leap or abs(packet.time - first.time) > _READ_AHEAD_S or held_bytes > MAX_HELD_BYTES:
                return


def _classify_leap(leap_s: float, disagreements: list[_Disagreement] | None) -> tuple[ClockStepKind, float] | None:
    """Say what a leap is, and by how many seconds the clock is off. None if it is a silence, or can be sorted."""
    is_far_back = leap_s < -_SORT_WINDOW_S
    if disagreements is None:
        return (ClockStepKind.DISORDER, leap_s) if is_far_back else None
    agreed_s = _agreed_excess_s(disagreements)
    if agreed_s is not None:
        return ClockStepKind.STEP, agreed_s
    # These senders' counters went on by no more than a cycle across the leap.
    excesses_s = [each.excess_s for each in disagreements if leap_s - each.excess_s < _MAX_PERIOD_S]
    if not excesses_s:
        return (ClockStepKind.STEP, leap_s) if is_far_back else None
    seconds = median(excesses_s)
    if leap_s < 0:
        return ClockStepKind.STEP, seconds
    return (ClockStepKind.STEP_OR_PAUSE, seconds) if seconds >= _LEAP_FORWARD_S else None


def _agreed_excess_s(disagreements: list[_Disagreement]) -> float | None:
    """What the majority say, if two separate senders are among them."""
    if not disagreements:
        return None
    middle_s = median_high(each.excess_s for each in disagreements)
    near = [each for each in disagreements if abs(each.excess_s - middle_s) <= _AGREEMENT_S]
    addresses = {each.address for each in near}
    sockets = {each.socket for each in near}
    if len(addresses) < 2 or len(sockets) < 2:
        return None
    return median(each.excess_s for each in near)
