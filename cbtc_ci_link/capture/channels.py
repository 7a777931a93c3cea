"""The sums of one channel of a capture: one sender's frames from one socket to another."""

from collections import Counter
from math import sqrt
from typing import Any

from cbtc_ci_link.capture.senders import Verdict
from cbtc_ci_link.rssp.codes import ahead
from cbtc_ci_link.rssp.frames import Frame, Role, Rsd, Sse

_DUPLICATE_WITHIN = 0.05
_SHORTEST_PERIOD = 0.05


class ChannelSums:
    def __init__(self) -> None:
        self.verdicts: Counter[Verdict] = Counter()
        self._counts: Counter[str] = Counter()
        self._role: Role | None = None
        self._system: str | None = None
        self._newest: tuple[int, float] | None = None
        self._behind: int | None = None
        self._intervals, self._mean, self._squares = 0, 0.0, 0.0
        self._longest_gap = 0.0

    def add(self, time: float, frame: Frame, verdict: Verdict) -> Verdict:
        """Returns the verdict, made worse if the frame is out of order."""
        if isinstance(frame, Rsd):
            self._counts["role_changes"] += self._role not in (None, frame.role)
            self._counts["zero_timestamps"] += verdict is Verdict.ZERO_TIMESTAMP
            self._role, self._system = frame.role, frame.system
            disorder = (
                None if verdict is Verdict.SAFETY_CODE and self._is_wild(frame) else self._follow(time, frame.counter)
            )
            if disorder and verdict in (Verdict.OK, Verdict.UNVERIFIED):
                verdict = disorder
        else:
            self._counts["sse" if isinstance(frame, Sse) else "ssr"] += 1
        self.verdicts[verdict] += 1
        return verdict

    def _is_wild(self, frame: Rsd) -> bool:
        return self._newest is not None and not 0 <= ahead(frame.counter, self._newest[0]) <= 20

    def _follow(self, time: float, counter: int) -> Verdict | None:
        if self._newest is not None:
            step, elapsed = ahead(counter, self._newest[0]), time - self._newest[1]
            if step == 0:
                duplicate = elapsed < _DUPLICATE_WITHIN
                self._counts["duplicates" if duplicate else "frozen"] += 1
                return None if duplicate else Verdict.FROZEN
            # One frame behind is late or replayed. When the next follows it, the sender has started again.
            if step < 0 and (self._behind is None or not 0 < ahead(counter, self._behind) <= 8):
                self._behind = counter
                return Verdict.OLD
            self._longest_gap = max(self._longest_gap, elapsed)
            if 0 < step <= 20 + elapsed / _SHORTEST_PERIOD:
                self._counts["lost"] += step - 1
                self._interval(elapsed / step)
            else:
                self._counts["counter_jumps"] += 1
        self._newest, self._behind = (counter, time), None
        return None

    def _interval(self, seconds: float) -> None:
        self._intervals += 1
        deviation = seconds - self._mean
        self._mean += deviation / self._intervals
        self._squares += deviation * (seconds - self._mean)

    def summary(self) -> dict[str, Any]:
        timed = self._intervals > 0
        counts = ("lost", "duplicates", "counter_jumps", "role_changes", "sse", "frozen", "zero_timestamps")
        return {
            "system": self._system,
            "role": self._role,
            "frames": self.verdicts.total(),
            "period_ms": round(self._mean * 1000, 1) if timed else None,
            "jitter_ms": round(sqrt(self._squares / self._intervals) * 1000, 1) if timed else None,
            "longest_gap_ms": round(self._longest_gap * 1000),
            **{name: self._counts[name] for name in counts},
            "alignments": self._counts["ssr"],
            "verdicts": dict(self.verdicts),
        }
