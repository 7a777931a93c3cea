"""The sums of one channel of a capture: one sender's frames from one socket to another."""

from collections import Counter
from typing import Any, Literal, NamedTuple

from cbtc_ci_link.kernel.rssp import MAX_TICKS, TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Frame, Role, Rsd, Sse
from cbtc_ci_link.tools.capture.course import Course
from cbtc_ci_link.tools.capture.packets import Packet
from cbtc_ci_link.tools.capture.senders import Verdict
from cbtc_ci_link.tools.capture.stands import Stand

_LONGEST_PERIOD_S = 1.0
_STOPPED_PERIODS = 4
_NO_FAULTS = (Verdict.OK, Verdict.UNVERIFIED)
_MOST_RECENT = 32
_COUNTS = (
    *("duplicates", "frozen", "standby_repeats", "zero_timestamps", "malformed", "cut", "lost_unusable"),
    *("role_changes", "sse", "alignments"),
)


class _Moment(NamedTuple):
    steady: float
    time: float


class _Gap(NamedTuple):
    seconds: float = 0.0
    start: float | None = None
    end: float | None = None
    lost: int = 0
    unusable: int = 0


class ChannelSums:
    def __init__(self) -> None:
        self.verdicts: Counter[Verdict] = Counter()
        self._first_faults: dict[Verdict, float] = {}
        self._counts = dict.fromkeys(_COUNTS, 0)
        self._role: Role | None = None
        self._system: str | None = None
        self._course = Course()
        self._stand: Stand | None = None
        self._judged: Stand | None = None
        self._recent: dict[int, float] = {}
        """When each of the last frames came, by its hash."""
        self._first: _Moment | None = None
        self._usable: _Moment | None = None
        self._arrived: _Moment | None = None
        self._unusable = 0
        """Datagrams since the last usable RSD."""
        self._gap = _Gap()

    def foresee(self, time: float, frame: Rsd) -> Stand | None:
        """Called some seconds of the capture before `add`. None for a frame that is a little behind."""
        if (stand := self._stand) and frame.counter == stand.counter:
            stand.last, stand.repeats = time, stand.repeats + 1
        elif stand and -MAX_TICKS < ahead(frame.counter, stand.counter) < 0 and time - stand.last < TOLERANCE_S:
            return None
        else:
            self._stand = Stand(frame.counter, time, time)
            if stand:
                stand.next = self._stand
        return self._stand

    def is_copy(self, packet: Packet, frame: Frame, stand: Stand | None) -> bool:
        """Counts the frame if it is a duplicate, and remembers it if not."""
        self._course.pace, time, key = packet.pace or self._course.pace, packet.steady, hash(frame)
        if (seen := self._recent.get(key)) is not None and time - seen <= TOLERANCE_S:
            period_s, copies = self._course.period_s, self._counts["duplicates"] > 0
            if stand:
                is_copy = stand.has_copy_at(time, time - seen, period_s, copies)
            else:  # A sender that starts again can repeat itself exactly, but then its newest counter does not go on.
                is_copy = not isinstance(frame, Rsd) or copies or not self._judged or self._judged.goes_on(period_s)
            if is_copy:
                self._counts["duplicates"] += 1
                return True
        self._recent[key] = time
        if len(self._recent) > _MOST_RECENT:
            del self._recent[next(iter(self._recent))]
        return False

    def add(self, packet: Packet, frame: Frame, verdict: Verdict, stand: Stand | None, main_moved_at: float) -> Verdict:
        """For a frame that is no copy. Returns the verdict, made worse if the frame is out of order."""
        if not isinstance(frame, Rsd):
            self._counts["sse" if isinstance(frame, Sse) else "alignments"] += 1
            return verdict
        self._judged = stand or self._judged
        changes_role = self._role not in (None, frame.role)
        self._counts["role_changes"] += changes_role
        self._counts["zero_timestamps"] += verdict is Verdict.ZERO_TIMESTAMP
        self._role, self._system = frame.role, frame.system
        course, lost = self._course, 0
        disorder: Verdict | None = None
        if verdict is Verdict.SAFETY_CODE and course.is_wild(packet, frame):
            disorder = verdict
        elif (ticks := course.ticks_to(frame)) > 0:
            lost = course.go_on(packet, frame)
        elif ticks == 0:
            disorder = self._repeat(packet, frame, stand, main_moved_at, changes_role)
        elif course.go_back(packet, frame, stand):
            self._recent = {hash(frame): packet.steady}
        else:
            disorder = Verdict.OLD
        self._arrives(packet, None if disorder else lost)
        return disorder if disorder and verdict in _NO_FAULTS else verdict

    def add_unusable(self, packet: Packet) -> None:
        self._arrives(packet)

    def tally(self, packet: Packet, verdict: Verdict) -> None:
        self.verdicts[verdict] += 1
        if verdict not in _NO_FAULTS:
            self._first_faults.setdefault(verdict, round(packet.time, 6))

    def count(self, name: Literal["malformed", "cut"]) -> None:
        self._counts[name] += 1

    def _arrives(self, packet: Packet, lost: int | None = None) -> None:
        """`lost` is the frames missing before a usable RSD, and None for anything else."""
        self._arrived = now = _Moment(packet.steady, packet.time)
        self._first = self._first or now
        if lost is None:
            self._unusable += 1
            return
        if self._usable and (seconds := round(now.steady - self._usable.steady, 6)) > self._gap.seconds:
            self._gap = _Gap(seconds, self._usable.time, now.time, lost, self._unusable)
        self._counts["lost_unusable"] += min(lost, self._unusable)
        self._usable, self._unusable = now, 0

    def _repeat(
        self, packet: Packet, frame: Rsd, stand: Stand | None, main_moved_at: float, changes_role: bool
    ) -> Verdict | None:
        self._course.repeat(packet)
        if changes_role:
            return None
        period_s = self._course.period_s
        if (
            frame.role is Role.STANDBY
            and stand
            and stand.is_right_for_a_standby(packet.steady, period_s, main_moved_at)
        ):
            self._counts["standby_repeats"] += 1
            return None
        self._counts["frozen"] += 1
        return Verdict.FROZEN

    def summary(self, began: float, ended: float) -> dict[str, Any]:
        """The capture `began` and `ended` at these steady times."""
        gap = self._gap
        summary: dict[str, Any] = {
            "system": self._system,
            "role": self._role,
            "frames": self.verdicts.total(),
            **self._course.summary(),
            "longest_gap_ms": round(gap.seconds * 1000),
            "longest_gap": None,
            "starts_late": None,
            "stopped": None,
            **self._counts,
            "verdicts": dict(self.verdicts),
            "first_faults": self._first_faults,
        }
        if gap.start is not None and gap.end is not None:
            when = {"from": round(gap.start, 6), "to": round(gap.end, 6)}
            summary["longest_gap"] = when | {"lost": gap.lost, "unusable": gap.unusable}
        if self._system and self._first and self._arrived:
            summary["starts_late"] = self._absence(self._first, self._first.steady - began)
            summary["stopped"] = self._absence(self._arrived, ended - self._arrived.steady)
        return summary

    def _absence(self, moment: _Moment, seconds: float) -> dict[str, Any] | None:
        period_s = self._course.pace.period_s if self._course.pace else None
        if seconds <= _STOPPED_PERIODS * (period_s or _LONGEST_PERIOD_S):
            return None
        cycles = round(seconds / period_s) if period_s else None
        return {"time": round(moment.time, 6), "silent_ms": round(seconds * 1000), "cycles": cycles}
