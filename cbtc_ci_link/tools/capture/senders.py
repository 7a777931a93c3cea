"""Verifies a sender's safety codes without an alignment, from its frames alone.

A frame's signature is the sender's SID combined with a timestamp that advances with the counter. A few frames give both
(`ConstantSolver`), and every other frame must then fit them.
"""

from collections import deque
from dataclasses import dataclass

from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.kernel.rssp.codes import Lanes, advance, ahead, has_zero
from cbtc_ci_link.kernel.rssp.frames import Identity, Rsd, Sse, Ssr, SystemId
from cbtc_ci_link.service.health.solver import ConstantSolver
from cbtc_ci_link.tools.capture.summary import FrameVerdict

_MAX_SOLVER_TICKS = 20
_MAX_SIDS = 4
_TRAILING_TICKS = 8
"""A series is kept a little behind the newest frame: a standby lags its main, and a step back is slow to compute."""


@dataclass(slots=True)
class _TimestampSeries:
    """One unbroken series of a sender's timestamps, known at one counter."""

    sid: Lanes
    counter: int
    timestamp: Lanes

    def signature(self, counter: int) -> Lanes:
        return self.sid ^ advance(self.timestamp, ahead(counter, self.counter))

    def keep_up_with(self, counter: int) -> None:
        ticks = ahead(counter, self.counter)
        if ticks > 2 * _TRAILING_TICKS:
            self.timestamp = advance(self.timestamp, ticks - _TRAILING_TICKS)
            self.counter = counter - _TRAILING_TICKS


class SenderVerifier:
    """Verifies the frames of one RSSP-I address to one other."""

    def __init__(self, configured: Identity | None) -> None:
        """`configured` is what a station file says of the sender."""
        self.sids: list[Lanes] = []
        """Each that its frames have borne out. A fault that changes every code alike looks just like another SID."""
        self.dataver: Lanes | None = None
        self.requests: deque[Sse] = deque(maxlen=32)
        """The SSEs that were sent to it."""
        self.main_advanced_at = NEVER
        """When its main's counter last went on, as far ahead as the capture has been read."""
        self._configured = configured
        self._series: deque[_TimestampSeries] = deque(maxlen=4)
        self._solvers = {system: ConstantSolver(_MAX_SOLVER_TICKS, try_sid_as_start=True) for system in SystemId}
        self._dataver_exchange: tuple[int, int] | None = None
        """The counters of the SSE and the SSR that gave `dataver`."""
        self._dataver_is_confirmed = False

    @property
    def likely_sid(self) -> Lanes | None:
        """The SID to show. Two frames are enough to work one out, though not to check it."""
        if self._configured and self._configured.sid in self.sids:
            return self._configured.sid
        candidates: list[Lanes | None] = [*self.sids]
        if not self._configured:
            candidates += [solver.guess for solver in self._solvers.values()]
        return next((sid for sid in candidates if sid), None)

    def learn(self, frame: Rsd) -> FrameVerdict | None:
        """Learn from an RSD. Returns its verdict, if what came before is enough for one."""
        verdict = self._match(frame.counter, frame.signature())
        if verdict:
            return verdict
        solver = self._solvers[frame.system]
        if self._configured and solver.guess is None:
            solver.guess = self._configured.sid
        solver.watch(frame)
        if solver.sid is not None and solver.timestamp is not None and solver.counter == frame.counter:
            if solver.sid not in self.sids and len(self.sids) < _MAX_SIDS:
                self.sids.append(solver.sid)
            self._series.appendleft(_TimestampSeries(solver.sid, solver.counter, solver.timestamp))
        return None

    def judge(self, counter: int, signature: Lanes) -> FrameVerdict:
        """Judge an RSD or an SSE, once the frames that follow it have been learnt from."""
        if not self._series:
            return FrameVerdict.UNVERIFIED
        return self._match(counter, signature) or FrameVerdict.SAFETY_CODE

    def judge_answer(self, frame: Ssr) -> FrameVerdict:
        """Judge an SSR. One exchange gives DATAVER; it takes a second, or the station file, to verify an answer."""
        request = next((sse for sse in reversed(self.requests) if sse.counter == frame.asked), None)
        if request is None or not self._series:
            return FrameVerdict.UNVERIFIED
        dataver = self._dataver_in(request, frame)
        exchange = frame.asked, frame.counter
        if dataver == self.dataver:
            self._dataver_is_confirmed |= exchange != self._dataver_exchange
        elif not self._dataver_is_confirmed:
            self.dataver = dataver
            self._dataver_exchange = exchange
        if not (self._configured or self._dataver_is_confirmed):
            return FrameVerdict.UNVERIFIED
        return FrameVerdict.OK if dataver == self._expected_dataver else FrameVerdict.SAFETY_CODE

    @property
    def _expected_dataver(self) -> Lanes | None:
        return self._configured.dataver if self._configured else self.dataver

    def _dataver_in(self, request: Sse, frame: Ssr) -> Lanes:
        """The DATAVER of an exchange: the expected one if any series gives it, and otherwise the nearest series'."""
        nearest_first = sorted(self._series, key=lambda series: abs(ahead(frame.counter, series.counter)))
        candidates = [frame.answer ^ request.enquiry ^ series.signature(frame.counter) for series in nearest_first]
        expected = self._expected_dataver
        return expected if expected in candidates else candidates[0]

    def _match(self, counter: int, signature: Lanes) -> FrameVerdict | None:
        """The verdict by the first series that a signature fits. None if it fits none."""
        for series in self._series:
            if signature == series.sid:
                return FrameVerdict.ZERO_TIMESTAMP
            if signature != series.signature(counter):
                continue
            series.keep_up_with(counter)
            if has_zero(series.timestamp):
                return FrameVerdict.ZERO_TIMESTAMP
            # A recovered SID shows that a frame is sound, but only the station file's can make it right.
            if self._configured and self._configured.sid != series.sid:
                return FrameVerdict.SAFETY_CODE
            return FrameVerdict.OK
        return None
