"""Sums up one channel of a capture: one sender's frames from one socket to another."""

from cbtc_ci_link.kernel.rssp import MAX_TICKS, TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Frame, Role, Rsd, Sse, Ssr
from cbtc_ci_link.tools.capture.counters import Arrival, CounterRun, CounterTracker
from cbtc_ci_link.tools.capture.packets import CapturedPacket
from cbtc_ci_link.tools.capture.summary import Absence, ChannelSummary, FrameVerdict, LongestGap

_MAX_PERIOD_S = 1.0
_ABSENT_AFTER_PERIODS = 4
_NO_FAULTS = (FrameVerdict.OK, FrameVerdict.UNVERIFIED)
_MAX_RECENT_FRAMES = 32


class ChannelTracker:
    """Fills in a channel's summary. It sees each RSD twice: in `preview`, and some seconds of the capture later."""

    def __init__(self, summary: ChannelSummary) -> None:
        self.summary = summary
        """Where frames are counted now."""
        self.is_in_window = False
        """Whether any datagram of it was."""
        self._inside = summary
        self._outside: ChannelSummary | None = None
        self._counter = CounterTracker(summary)
        self._previewed_run: CounterRun | None = None
        self._judged_run: CounterRun | None = None
        self._role: Role | None = None
        self._has_copies = False
        self._recent: dict[int, float] = {}
        """When each of the last frames came, by its hash."""
        self._first: Arrival | None = None
        self._last: Arrival | None = None
        self._last_usable: Arrival | None = None
        self._unusable = 0
        """Datagrams since the last usable RSD."""
        self._longest_gap_s = 0.0

    def preview(self, time: float, frame: Rsd) -> CounterRun | None:
        """Add an RSD to its run, and return that. None for a frame that is a little behind."""
        run = self._previewed_run
        if run and frame.counter == run.counter:
            run.last = time
            run.repeats += 1
            return run
        if run and -MAX_TICKS < ahead(frame.counter, run.counter) < 0 and time - run.last < TOLERANCE_S:
            return None
        self._previewed_run = CounterRun(frame.counter, time, time)
        if run:
            run.next = self._previewed_run
        return self._previewed_run

    def choose_summary(self, is_in_window: bool) -> None:
        """Say where the next datagram lies. One outside the window is followed alike, and is counted apart."""
        self.is_in_window |= is_in_window
        if is_in_window == (self.summary is self._inside):
            return
        before = self.summary
        self._outside = self._outside or ChannelSummary(before.source, before.target, before.from_, before.to)
        self.summary = self._inside if is_in_window else self._outside
        self._counter.count_in(self.summary)

    def check_duplicate(self, packet: CapturedPacket, frame: Frame, run: CounterRun | None) -> bool:
        """Return whether a frame is a duplicate. If so it is counted, and if not it is remembered."""
        self._counter.rate = packet.rate or self._counter.rate
        time = packet.steady
        key = hash(frame)
        seen_at = self._recent.get(key)
        if seen_at is not None and self._is_copy(frame, run, time, time - seen_at):
            self.summary.duplicates += 1
            self._has_copies = True
            return True
        self._recent[key] = time
        if len(self._recent) > _MAX_RECENT_FRAMES:
            oldest = next(iter(self._recent))
            del self._recent[oldest]
        return False

    def add(
        self,
        packet: CapturedPacket,
        frame: Frame,
        verdict: FrameVerdict,
        run: CounterRun | None,
        main_advanced_at: float,
    ) -> FrameVerdict:
        """Take a frame that is no duplicate. Returns its verdict, made worse if the frame is out of order."""
        summary = self.summary
        if isinstance(frame, Sse):
            summary.sse += 1
            return verdict
        if isinstance(frame, Ssr):
            summary.alignments += 1
            return verdict
        self._judged_run = run or self._judged_run
        changes_role = self._role not in (None, frame.role)
        summary.role_changes += changes_role
        summary.zero_timestamps += verdict is FrameVerdict.ZERO_TIMESTAMP
        summary.role = self._role = frame.role
        summary.system = frame.system

        at = Arrival(packet.steady, packet.time)
        ticks = self._counter.ticks_to(frame)
        lost = 0
        fault: FrameVerdict | None = None
        if verdict is FrameVerdict.SAFETY_CODE and self._counter.is_implausible(at, frame):
            fault = verdict
        elif ticks > 0:
            lost = self._counter.go_forward(at, frame)
        elif ticks == 0:
            self._counter.repeat(at)
            if not changes_role:
                fault = self._judge_repeat(at, frame, run, main_advanced_at)
        elif self._counter.go_back(at, frame, run):
            self._recent = {hash(frame): at.steady}
        else:
            fault = FrameVerdict.OLD

        if fault is None:
            self._add_usable(at, lost)
            return verdict
        self.add_unusable(packet)
        return fault if verdict in _NO_FAULTS else verdict

    def add_unusable(self, packet: CapturedPacket) -> None:
        """Take a datagram that is damaged, malformed, frozen or old."""
        self._note_arrival(Arrival(packet.steady, packet.time))
        self._unusable += 1

    def count_verdict(self, packet: CapturedPacket, verdict: FrameVerdict) -> None:
        summary = self.summary
        summary.frames += 1
        summary.verdicts[verdict] = summary.verdicts.get(verdict, 0) + 1
        if verdict not in _NO_FAULTS:
            summary.first_faults.setdefault(verdict, round(packet.time, 6))

    def close(self, began: float, ended: float) -> ChannelSummary:
        """Complete the summary. The capture `began` and `ended` at these steady times."""
        summary = self._inside
        self._counter.close()
        if summary.system and self._first and self._last:
            summary.starts_late = self._absence(self._first, self._first.steady - began)
            summary.stopped = self._absence(self._last, ended - self._last.steady)
        return summary

    def _is_copy(self, frame: Frame, run: CounterRun | None, time: float, since_s: float) -> bool:
        """Whether the same bytes as `since_s` ago were sent only once."""
        if since_s > TOLERANCE_S:
            return False
        period_s = self._counter.period_s
        has_copies = self._has_copies
        if run:
            return run.is_copy(time, since_s, period_s, has_copies)
        if not isinstance(frame, Rsd) or has_copies or self._judged_run is None:
            return True
        # A sender that starts again can repeat itself exactly, but then its newest counter does not go on.
        return self._judged_run.next_is_on_time(period_s)

    def _judge_repeat(
        self, at: Arrival, frame: Rsd, run: CounterRun | None, main_advanced_at: float
    ) -> FrameVerdict | None:
        """Count a frame that the sender made with the same counter as the last. Returns the fault, if it is one."""
        period_s = self._counter.period_s
        if frame.role is Role.STANDBY and run and run.is_normal_for_a_standby(at.steady, period_s, main_advanced_at):
            self.summary.standby_repeats += 1
            return None
        self.summary.frozen += 1
        return FrameVerdict.FROZEN

    def _add_usable(self, at: Arrival, lost: int) -> None:
        """Take an RSD that is in order, before which `lost` frames are missing."""
        self._note_arrival(at)
        before = self._last_usable
        if before and self.summary is self._inside:
            gap_s = round(at.steady - before.steady, 6)
            if gap_s > self._longest_gap_s:
                self._longest_gap_s = gap_s
                self.summary.longest_gap_ms = round(gap_s * 1000)
                self.summary.longest_gap = LongestGap(round(before.time, 6), round(at.time, 6), lost, self._unusable)
        self.summary.lost_unusable += min(lost, self._unusable)
        self._last_usable = at
        self._unusable = 0

    def _note_arrival(self, at: Arrival) -> None:
        if self.summary is self._inside:
            self._first = self._first or at
            self._last = at

    def _absence(self, at: Arrival, silent_s: float) -> Absence | None:
        """The silence before a first frame or after a last one, if it is long enough to matter."""
        rate = self._counter.rate
        period_s = rate.period_s if rate else None
        if silent_s <= _ABSENT_AFTER_PERIODS * (period_s or _MAX_PERIOD_S):
            return None
        cycles = round(silent_s / period_s) if period_s else None
        return Absence(round(at.time, 6), round(silent_s * 1000), cycles)
