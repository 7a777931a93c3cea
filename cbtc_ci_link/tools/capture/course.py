"""Follows a channel's counter against time: what is lost, what is late, and where it jumps."""

from math import sqrt
from typing import Any

from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd
from cbtc_ci_link.tools.capture.pace import Pace
from cbtc_ci_link.tools.capture.packets import Packet
from cbtc_ci_link.tools.capture.stands import Stand

_USUAL_PERIOD_S = 0.25
_RATE_ERROR = 0.1
_NEAR_CYCLES = 20
_RESTART_CYCLES = 100_000
"""A sender whose counter skips more has started again, and sent nothing meanwhile."""
_MOST_HOLES = 8
_MOST_JUMPS = 10


class Course:
    def __init__(self) -> None:
        self.pace: Pace | None = None
        self._counter: int | None = None
        self._counter_at = 0.0
        self._repeats = 0
        self._lag_s = 0.0
        """How late the last frame was. Those that were held up with it may come that much sooner."""
        self._behind: tuple[int, float] | None = None
        self._holes: list[tuple[int, int]] = []
        self._jumps: list[dict[str, Any]] = []
        self._lost = self._late = self._jump_count = 0
        self._intervals, self._mean, self._squares = 0, 0.0, 0.0

    @property
    def period_s(self) -> float:
        return (self.pace.period_s if self.pace else None) or _USUAL_PERIOD_S

    def ticks_to(self, frame: Rsd) -> int:
        return 1 if self._counter is None else ahead(frame.counter, self._counter)

    def is_wild(self, packet: Packet, frame: Rsd) -> bool:
        """Whether its counter is far from one that is still in use."""
        return self._is_fresh(packet) and not 0 <= self.ticks_to(frame) <= _NEAR_CYCLES * self._stride

    def repeat(self, packet: Packet) -> None:
        self._counter_at, self._repeats = packet.steady, self._repeats + 1

    def go_back(self, packet: Packet, frame: Rsd, stand: Stand | None) -> bool:
        """One frame behind is late or replayed. Returns whether it follows another: the sender has started again."""
        counter = frame.counter
        if self._is_fresh(packet) and any(0 < ahead(counter, after) < ticks for after, ticks in self._holes):
            self._late = min(self._late + 1, self._lost)
            return False
        if self._behind and self._follows(counter, self._behind[0]):
            self._jump(*self._behind, frame.role)
        elif frame.role is Role.STANDBY and stand and stand.next and self._follows(stand.next.counter, counter):
            self._jump(counter, packet.time, frame.role)  # It takes its main's counter, and no receiver rejects that.
        else:
            self._behind = counter, packet.time
            return False
        self._move(packet, counter, 0.0)
        return True

    def go_on(self, packet: Packet, frame: Rsd) -> int:
        """Returns how many frames are missing. A counter that ran faster than time has jumped."""
        if self._counter is None:
            self._move(packet, frame.counter, 0.0)
            return 0
        ticks, period_s, elapsed_s = self.ticks_to(frame), self.period_s, packet.steady - self._counter_at
        cycles, passed = max(1, round(ticks / self._stride)), (elapsed_s + self._lag_s) / period_s
        if cycles > 1 and cycles - passed > 0.5 + _RATE_ERROR * passed:
            lost, lag_s = max(0, round(elapsed_s / period_s) - 1) if cycles < _RESTART_CYCLES else 0, 0.0
            if frame.role is Role.MAIN or cycles - lost > self._repeats + 2:  # A standby may slip, or catch up.
                self._jump(frame.counter, packet.time, frame.role)
        else:
            lost, late_s = cycles - 1, elapsed_s - cycles * period_s
            lag_s = max(0.0, late_s + (self._lag_s if late_s < -period_s / 4 else 0.0))
            if abs(late_s) < (0.9 + _RATE_ERROR * lost) * period_s:  # A stall is told as a silence instead.
                self._interval(elapsed_s / cycles)
            if lost:
                self._holes = [*self._holes[1 - _MOST_HOLES :], (self._counter, ticks)]
        self._move(packet, frame.counter, lag_s)
        self._lost += lost
        return lost

    def summary(self) -> dict[str, Any]:
        timed = self._intervals > 0
        return {
            "period_ms": round(self._mean * 1000, 1) if timed else None,
            "jitter_ms": round(sqrt(self._squares / self._intervals) * 1000, 1) if timed else None,
            "lost": self._lost,
            "lost_late": self._late,
            "counter_jumps": self._jump_count,
            "jumps": self._jumps,
        }

    @property
    def _stride(self) -> float:
        return self.pace.stride if self.pace else 1.0

    def _follows(self, counter: int, before: int) -> bool:
        return 0 < ahead(counter, before) <= _NEAR_CYCLES * self._stride

    def _is_fresh(self, packet: Packet) -> bool:
        return packet.steady - self._counter_at <= TOLERANCE_S

    def _move(self, packet: Packet, counter: int, lag_s: float) -> None:
        self._counter, self._counter_at, self._lag_s, self._repeats = counter, packet.steady, lag_s, 0
        self._behind = None

    def _jump(self, counter: int, time: float, role: Role) -> None:
        self._jump_count += 1
        self._holes = []
        if len(self._jumps) < _MOST_JUMPS:
            self._jumps.append({"time": round(time, 6), "from": self._counter, "to": counter, "role": role})

    def _interval(self, seconds: float) -> None:
        self._intervals += 1
        deviation = seconds - self._mean
        self._mean += deviation / self._intervals
        self._squares += deviation * (seconds - self._mean)
