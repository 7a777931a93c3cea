"""Finds where a capture's clock steps, by holding it against the senders' counters, and takes the steps out."""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Iterator
from enum import StrEnum
from itertools import count
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Rsd, SystemId
from cbtc_ci_link.tools.capture.pace import Pace
from cbtc_ci_link.tools.capture.packets import MOST_HELD, Packet
from cbtc_ci_link.tools.capture.unread import MOST_CHANNELS

_BACK_S, _FORWARD_S = -0.1, 0.5
"""From one packet to the next, a time outside these is looked into."""
_LONGEST_PERIOD_S = 1.2
_EVIDENCE_S = 2.5
_AGREE_S = 0.2
_RATE_ERROR = 0.05
_SORTED_S = 2.0
"""A capture on several cards writes each card's packets in batches."""
_MOST_STEPS = 100

_Key = tuple[int, int, SystemId]


class StepKind(StrEnum):
    STEP = "step"
    STEP_OR_PAUSE = "step_or_pause"
    """The only sender that could tell may have stood still itself. Nothing is taken out."""
    DISORDER = "disorder"
    """The counters went back with the clock, further than is sorted. Nothing is taken out."""


class Step(NamedTuple):
    kind: StepKind
    file: str
    packet: int
    before: float
    after: float
    seconds: float


class _Witness(NamedTuple):
    address: int
    socket: Address
    excess_s: float
    """How much more time the capture shows than the sender's counter."""


class Steps:
    def __init__(self) -> None:
        self.first: list[Step] = []
        self.count = 0

    def add(self, step: Step) -> None:
        self.count += 1
        if self.count <= _MOST_STEPS:
            self.first.append(step)


class Clock:
    def __init__(self, packets: Iterable[Packet], steps: Steps) -> None:
        self._source = iter(packets)
        self._steps = steps
        self._read_ahead: deque[Packet] = deque()
        self._paces: dict[_Key, Pace] = {}
        self._offset_s = 0.0

    def __iter__(self) -> Iterator[Packet]:
        """The packets in order, each with its steady time and its sender's pace."""
        held: deque[Packet] = deque()
        weight = 0
        for packet in self._steadied():
            if not held or packet.steady >= held[-1].steady:
                held.append(packet)
            elif held[-1].steady - packet.steady <= _SORTED_S:
                insort(held, packet, key=attrgetter("steady"))
            else:
                yield from held
                held, weight = deque([packet]), 0
            weight += packet.weight
            while held[-1].steady - held[0].steady > _SORTED_S or weight > MOST_HELD:
                weight -= held[0].weight
                yield held.popleft()
        yield from held

    def _steadied(self) -> Iterator[Packet]:
        before = None
        while packet := self._read_ahead.popleft() if self._read_ahead else next(self._source, None):
            if before is not None and not _BACK_S <= packet.time - before <= _FORWARD_S:
                self._look_into(before, packet)
            before, packet.steady = packet.time, packet.time - self._offset_s
            for frame in packet.rsds:
                packet.pace = self._pace(packet.steady, frame)
            yield packet

    def _pace(self, time: float, frame: Rsd) -> Pace:
        if pace := self._paces.get(key := (frame.source, frame.target, frame.system)):
            pace.watch(time, frame)
            return pace
        if len(self._paces) >= MOST_CHANNELS:
            self._paces.clear()
        return self._paces.setdefault(key, Pace(time, frame))

    def _look_into(self, before: float, packet: Packet) -> None:
        leap_s = packet.time - before
        witnesses = self._witnesses(packet, leap_s)
        kind, seconds = StepKind.STEP, leap_s
        if witnesses is None:
            if leap_s >= -_SORTED_S:
                return
            kind = StepKind.DISORDER
        elif agreed := _agreed(witnesses):
            seconds = median(agreed)
        elif near := [w.excess_s for w in witnesses if leap_s - w.excess_s < _LONGEST_PERIOD_S]:
            kind, seconds = StepKind.STEP if leap_s < 0 else StepKind.STEP_OR_PAUSE, median(near)
        elif leap_s >= -_SORTED_S:
            return
        if kind is StepKind.STEP_OR_PAUSE and seconds < _FORWARD_S:
            return
        if kind is StepKind.STEP:
            self._offset_s += seconds
        self._steps.add(Step(kind, packet.file, packet.number, before, packet.time, round(seconds, 6)))

    def _witnesses(self, first: Packet, leap_s: float) -> list[_Witness] | None:
        """Those whose counters disagree with the clock across the leap; None if any bears the clock out."""
        witnesses: dict[_Key, _Witness] = {}
        afresh: dict[_Key, Pace] = {}
        for packet in self._from(first):
            for frame in packet.rsds:
                assert packet.udp
                if not (pace := self._paces.get(key := (frame.source, frame.target, frame.system))):
                    continue
                if not (tick_s := pace.tick_s):  # It had sent too few frames before the leap.
                    afresh.setdefault(key, Pace(packet.time, frame)).watch(packet.time, frame)
                    if not (tick_s := afresh[key].tick_s):
                        continue
                counted_s = ahead(frame.counter, pace.counter) * tick_s
                excess_s = packet.time - self._offset_s - pace.time - counted_s
                doubt_s = _RATE_ERROR * abs(counted_s)
                if abs(excess_s) <= _AGREE_S + doubt_s:
                    if doubt_s < max(abs(leap_s) / 2, _AGREE_S):
                        return None
                elif counted_s > 0 and excess_s < leap_s + _AGREE_S:
                    witnesses.setdefault(key, _Witness(frame.source, packet.udp.source, excess_s))
        return list(witnesses.values())

    def _from(self, first: Packet) -> Iterator[Packet]:
        """Read on for a while, since frames that were only held up catch up. It ends at the next leap."""
        packet, weight = first, 0
        for index in count():
            yield packet
            if index == len(self._read_ahead):
                if (more := next(self._source, None)) is None:
                    return
                self._read_ahead.append(more)
            before, packet = packet.time, self._read_ahead[index]
            weight += packet.weight
            is_leap = not _BACK_S <= packet.time - before <= _LONGEST_PERIOD_S
            if is_leap or abs(packet.time - first.time) > _EVIDENCE_S or weight > MOST_HELD:
                return


def _agreed(witnesses: list[_Witness]) -> list[float]:
    """What most of them say, if two separate senders are among those."""
    middle = sorted(witnesses, key=attrgetter("excess_s"))[len(witnesses) // 2 :][:1]
    near = [w for w in witnesses if abs(w.excess_s - middle[0].excess_s) <= _AGREE_S]
    are_separate = len({w.address for w in near}) > 1 and len({w.socket for w in near}) > 1
    return [w.excess_s for w in near] if are_separate else []
