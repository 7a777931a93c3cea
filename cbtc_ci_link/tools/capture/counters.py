"""Holds a sender's counter against time. That tells a lost frame from a jump, and a copy from a frozen counter.

`CounterRate` measures how fast the counter runs, `CounterRun` how long it stays at one value, and `CounterTracker`
follows it on one channel.
"""

from dataclasses import dataclass
from math import sqrt
from statistics import median_high, median_low
from typing import NamedTuple

from cbtc_ci_link.kernel.link.clock import OVERDUE_PERIODS
from cbtc_ci_link.kernel.messages.packet import HEADER, cycles_between, peek_sequence
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd
from cbtc_ci_link.tools.capture.summary import ChannelSummary, CounterJump

_MAX_SAMPLES = 32
_SAMPLES_PER_ESTIMATE = 8
_MIN_PERIOD_S = 0.09
_PACKET_STARTS = tuple(profile.interface_type.to_bytes(2) for profile in PROFILES.values())

_COPY_PERIODS = 0.75
"""No sender's next frame comes sooner than this."""
_STANDBY_SLIP_PERIODS = 2.5

_DEFAULT_PERIOD_S = 0.25
_RATE_ERROR = 0.1
_NEAR_CYCLES = 20
_RESTART_CYCLES = 100_000
"""A sender whose counter skips more has started again, and sent nothing meanwhile."""
_MAX_HOLES = 8
_MAX_JUMPS_LISTED = 10


class Arrival(NamedTuple):
    """When a frame was captured: with the steps of the capture's clock taken out, and by that clock."""

    steady: float
    time: float


class _Sample(NamedTuple):
    """How a counter went on between two frames."""

    ticks: int
    elapsed_s: float
    tick_s: float
    ticks_per_cycle: float


class CounterRate:
    """How fast the counter of one system of one sender runs, measured on all its channels."""

    __slots__ = ("_samples", "_sequence", "counter", "tick_s", "ticks_per_cycle", "time")

    def __init__(self, time: float, frame: Rsd) -> None:
        self.time = time
        self.counter = frame.counter
        self.tick_s: float | None = None
        self.ticks_per_cycle = 1.0
        """A counter may tick faster than the frames come."""
        self._sequence = _sequence_in(frame)
        self._samples: list[_Sample] = []

    @property
    def period_s(self) -> float | None:
        return None if self.tick_s is None else self.tick_s * self.ticks_per_cycle

    def observe(self, time: float, frame: Rsd) -> None:
        ticks = ahead(frame.counter, self.counter)
        elapsed_s = time - self.time
        is_late = ticks < 0 and abs(elapsed_s) < TOLERANCE_S
        if ticks == 0 or is_late:
            return
        sequence = _sequence_in(frame)
        if ticks > 0 and elapsed_s > 0:
            cycles = self._cycles_passed(sequence, ticks, elapsed_s)
            self._samples.append(_Sample(ticks, elapsed_s, elapsed_s / ticks, ticks / cycles))
            count = len(self._samples)
            if count <= _SAMPLES_PER_ESTIMATE or count % _SAMPLES_PER_ESTIMATE == 0:
                self._estimate()
        self.time = time
        self.counter = frame.counter
        self._sequence = sequence

    def _cycles_passed(self, sequence: int | None, ticks: int, elapsed_s: float) -> int:
        """By the packets' sequences if they make sense. Otherwise a tick is a cycle, unless it is too short for one."""
        if sequence is not None and self._sequence is not None:
            cycles = cycles_between(self._sequence, sequence)
            if 0 < cycles <= ticks:
                return cycles
        return ticks if elapsed_s / ticks >= _MIN_PERIOD_S else 1

    def _estimate(self) -> None:
        """Work the rate out anew. The median passes over jumps and stalls; the mean of what is near cancels jitter."""
        del self._samples[:-_MAX_SAMPLES]
        median_tick_s = median_high(sample.tick_s for sample in self._samples)
        near = [sample for sample in self._samples if 0.55 < sample.tick_s / median_tick_s < 1.45]
        self.tick_s = sum(sample.elapsed_s for sample in near) / sum(sample.ticks for sample in near)
        self.ticks_per_cycle = median_low(sample.ticks_per_cycle for sample in near)


def _sequence_in(frame: Rsd) -> int | None:
    """The sequence of the packet that a frame carries, if it carries one."""
    is_packet = len(frame.data) >= HEADER.size and frame.data.startswith(_PACKET_STARTS)
    return peek_sequence(frame.data) if is_packet else None


@dataclass(slots=True)
class CounterRun:
    """The frames in a row that have the same counter on one channel.

    It is filled in some seconds of the capture before those frames are judged, so it knows what follows them.
    """

    counter: int
    first: float
    last: float
    repeats: int = 0
    next: "CounterRun | None" = None

    def next_is_on_time(self, period_s: float) -> bool:
        """Whether the next counter comes when it is due."""
        return self.next is not None and self.next.first - self.first <= OVERDUE_PERIODS * period_s

    def is_copy(self, time: float, since_s: float, period_s: float, channel_has_copies: bool) -> bool:
        """Whether the same bytes, `since_s` after the frame before, were sent only once."""
        if since_s < _COPY_PERIODS * period_s:
            return True
        if channel_has_copies and self.repeats == 1:
            return True
        if self.next is None or not self.next_is_on_time(period_s):
            return False
        # Only a lone repeat in the next frame's very place is the sender's own.
        return time < self.next.first or self.next.repeats > 0 or channel_has_copies

    def is_normal_for_a_standby(self, time: float, period_s: float, main_advanced_at: float) -> bool:
        """Whether a standby may repeat its counter so: it slips by a cycle, or it stands while its main runs on."""
        slip_s = _STANDBY_SLIP_PERIODS * period_s
        if self.last - self.first < slip_s:
            return True
        return main_advanced_at > max(self.first + slip_s, time - TOLERANCE_S)


class CounterTracker:
    """Follows one channel's counter, and writes into its summary what is lost, what is late, and where it jumps."""

    def __init__(self, summary: ChannelSummary) -> None:
        self.rate: CounterRate | None = None
        self._kept_summary = self._summary = summary
        self._counter: int | None = None
        self._counter_at = 0.0
        self._repeats = 0
        self._lag_s = 0.0
        """How late the last frame was. Those that were held up with it may come that much sooner."""
        self._behind: tuple[int, float] | None = None
        """The counter and time of a frame that was behind, and may be the first after a restart."""
        self._holes: list[tuple[int, int]] = []
        """Where frames were lost lately: the counter before each hole, and the ticks to the one after it."""
        self._intervals = 0
        self._mean_interval_s = 0.0
        self._squared_deviations = 0.0

    @property
    def period_s(self) -> float:
        measured_s = self.rate.period_s if self.rate else None
        return measured_s or _DEFAULT_PERIOD_S

    def count_in(self, summary: ChannelSummary) -> None:
        """Write into this summary from now on. Only the first is given a period and a jitter."""
        self._summary = summary

    def ticks_to(self, frame: Rsd) -> int:
        """How far a frame is ahead of the counter."""
        return 1 if self._counter is None else ahead(frame.counter, self._counter)

    def is_implausible(self, at: Arrival, frame: Rsd) -> bool:
        """Whether a frame's counter is far from one that is still in use."""
        return self._is_in_use(at) and not 0 <= self.ticks_to(frame) <= _NEAR_CYCLES * self._ticks_per_cycle

    def repeat(self, at: Arrival) -> None:
        """Take a frame with the same counter."""
        self._counter_at = at.steady
        self._repeats += 1

    def go_back(self, at: Arrival, frame: Rsd, run: CounterRun | None) -> bool:
        """Take a frame that is behind. Returns whether the sender has started again from there.

        One such frame is late or replayed. It takes a second, which follows it, to show a restart.
        """
        counter = frame.counter
        if self._is_in_use(at) and any(0 < ahead(counter, before) < ticks for before, ticks in self._holes):
            self._summary.lost_late = min(self._summary.lost_late + 1, self._summary.lost)
            return False
        if self._behind and self._follows(counter, self._behind[0]):
            self._note_jump(*self._behind, frame.role)
        elif frame.role is Role.STANDBY and run and run.next and self._follows(run.next.counter, counter):
            self._note_jump(counter, at.time, frame.role)  # It takes its main's counter, and no receiver rejects that.
        else:
            self._behind = counter, at.time
            return False
        self._move_to(at, counter, lag_s=0.0)
        return True

    def go_forward(self, at: Arrival, frame: Rsd) -> int:
        """Take a frame that is ahead. Returns how many frames are missing before it."""
        if self._counter is None:
            self._move_to(at, frame.counter, lag_s=0.0)
            return 0
        ticks = self.ticks_to(frame)
        period_s = self.period_s
        elapsed_s = at.steady - self._counter_at
        cycles = max(1, round(ticks / self._ticks_per_cycle))
        periods_passed = (elapsed_s + self._lag_s) / period_s
        outran_time = cycles > 1 and cycles - periods_passed > 0.5 + _RATE_ERROR * periods_passed
        if outran_time:
            lost = 0 if cycles >= _RESTART_CYCLES else max(0, round(elapsed_s / period_s) - 1)
            lag_s = 0.0
            if frame.role is Role.MAIN or cycles - lost > self._repeats + 2:  # A standby may slip, or catch up.
                self._note_jump(frame.counter, at.time, frame.role)
        else:
            lost = cycles - 1
            late_s = elapsed_s - cycles * period_s
            is_catching_up = late_s < -period_s / 4
            lag_s = max(0.0, late_s + self._lag_s if is_catching_up else late_s)
            if abs(late_s) < (0.9 + _RATE_ERROR * lost) * period_s:  # A stall is told as a silence instead.
                self._add_interval(elapsed_s / cycles)
            if lost:
                self._holes.append((self._counter, ticks))
                del self._holes[:-_MAX_HOLES]
        self._move_to(at, frame.counter, lag_s)
        self._summary.lost += lost
        return lost

    def close(self) -> None:
        """Write the period and the jitter into the summary."""
        if self._intervals:
            self._kept_summary.period_ms = round(self._mean_interval_s * 1000, 1)
            self._kept_summary.jitter_ms = round(sqrt(self._squared_deviations / self._intervals) * 1000, 1)

    @property
    def _ticks_per_cycle(self) -> float:
        return self.rate.ticks_per_cycle if self.rate else 1.0

    def _follows(self, counter: int, before: int) -> bool:
        return 0 < ahead(counter, before) <= _NEAR_CYCLES * self._ticks_per_cycle

    def _is_in_use(self, at: Arrival) -> bool:
        return at.steady - self._counter_at <= TOLERANCE_S

    def _move_to(self, at: Arrival, counter: int, lag_s: float) -> None:
        self._counter = counter
        self._counter_at = at.steady
        self._lag_s = lag_s
        self._repeats = 0
        self._behind = None

    def _note_jump(self, counter: int, time: float, role: Role) -> None:
        assert self._counter is not None
        self._holes = []
        self._summary.counter_jumps += 1
        if len(self._summary.jumps) < _MAX_JUMPS_LISTED:
            self._summary.jumps.append(CounterJump(round(time, 6), self._counter, counter, role))

    def _add_interval(self, seconds: float) -> None:
        """Update the mean and the variance by Welford's method, which keeps no samples."""
        if self._summary is not self._kept_summary:
            return
        self._intervals += 1
        deviation = seconds - self._mean_interval_s
        self._mean_interval_s += deviation / self._intervals
        self._squared_deviations += deviation * (seconds - self._mean_interval_s)
