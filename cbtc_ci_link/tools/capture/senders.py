"""Verifies a sender's codes without an alignment, from its frames alone."""

from collections import deque
from dataclasses import dataclass
from enum import StrEnum

from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.kernel.rssp.codes import Lanes, advance, ahead, has_zero
from cbtc_ci_link.kernel.rssp.frames import Identity, Rsd, Sse, Ssr, SystemId
from cbtc_ci_link.service.health.solver import ConstantSolver

_MOST_TICKS = 20
_MOST_SIDS = 4


class Verdict(StrEnum):
    OK = "ok"
    UNVERIFIED = "unverified"
    CRC16 = "crc16"
    SAFETY_CODE = "safety_code"
    ZERO_TIMESTAMP = "zero_timestamp"
    FROZEN = "frozen"
    OLD = "old"


@dataclass(slots=True)
class _Run:
    """One unbroken series of timestamps, known at one counter."""

    sid: Lanes
    counter: int
    timestamp: Lanes

    def signature(self, counter: int) -> Lanes:
        return self.sid ^ advance(self.timestamp, ahead(counter, self.counter))


class Sender:
    """One RSSP-I address, as it sends to one other."""

    def __init__(self, configured: Identity | None) -> None:
        self.configured = configured
        self.sids: list[Lanes] = []
        """Each that its frames have borne out. A fault that changes every code alike looks just like another SID."""
        self.dataver: Lanes | None = None
        self.requests: deque[Sse] = deque(maxlen=32)
        """The SSEs that were sent to it."""
        self.main_moved_at = NEVER
        """When its main's counter last went on, as far ahead as the capture has been read."""
        self._runs: deque[_Run] = deque(maxlen=4)
        self._recoveries = {system: ConstantSolver(_MOST_TICKS, try_sid_as_start=True) for system in SystemId}
        self._dataver_from: tuple[int, int] | None = None
        self._dataver_agreed = False

    @property
    def likely_sid(self) -> Lanes | None:
        """Two frames are enough to work a SID out, though not to check it."""
        guesses = (recovery.guess for recovery in self._recoveries.values() if not self.configured)
        if self.configured and self.configured.sid in self.sids:
            return self.configured.sid
        return next(filter(None, (*self.sids, *guesses)), None)

    def learn(self, frame: Rsd, signature: Lanes) -> Verdict | None:
        """The verdict, if what came before is enough for one."""
        if verdict := self._fit(frame.counter, signature):
            return verdict
        recovery = self._recoveries[frame.system]
        if self.configured and recovery.guess is None:
            recovery.guess = self.configured.sid
        recovery.watch(frame)
        if recovery.sid is not None and recovery.timestamp is not None and recovery.counter == frame.counter:
            if recovery.sid not in self.sids and len(self.sids) < _MOST_SIDS:
                self.sids.append(recovery.sid)
            self._runs.appendleft(_Run(recovery.sid, recovery.counter, recovery.timestamp))
        return None

    def judge(self, counter: int, signature: Lanes) -> Verdict:
        """For an RSD or an SSE, once the frames that follow it have been learnt from."""
        return self._fit(counter, signature) or (Verdict.SAFETY_CODE if self._runs else Verdict.UNVERIFIED)

    def judge_answer(self, frame: Ssr) -> Verdict:
        """One exchange gives DATAVER. It takes a second, or the station file, to verify an answer."""
        request = next((sse for sse in reversed(self.requests) if sse.counter == frame.asked), None)
        if request is None or not self._runs:
            return Verdict.UNVERIFIED
        runs = sorted(self._runs, key=lambda run: abs(ahead(frame.counter, run.counter)))
        fitting = [frame.answer ^ request.enquiry ^ run.signature(frame.counter) for run in runs]
        known, exchange = self.configured.dataver if self.configured else self.dataver, (frame.asked, frame.counter)
        dataver = known if known in fitting else fitting[0]
        if dataver == self.dataver:
            self._dataver_agreed |= exchange != self._dataver_from
        elif not self._dataver_agreed:
            self.dataver, self._dataver_from = dataver, exchange
        if not (self.configured or self._dataver_agreed):
            return Verdict.UNVERIFIED
        right = self.configured.dataver if self.configured else self.dataver
        return Verdict.OK if dataver == right else Verdict.SAFETY_CODE

    def _fit(self, counter: int, signature: Lanes) -> Verdict | None:
        for run in self._runs:
            if signature == run.sid:
                return Verdict.ZERO_TIMESTAMP
            if signature == run.signature(counter):
                # Stay a little behind the newest: a standby lags its main, and a step back is slow to compute.
                if (step := ahead(counter, run.counter)) > 16:
                    run.timestamp, run.counter = advance(run.timestamp, step - 8), counter - 8
                if has_zero(run.timestamp):
                    return Verdict.ZERO_TIMESTAMP
                # A recovered SID shows that a frame is sound, but only the station file's can make it right.
                return Verdict.SAFETY_CODE if self.configured and self.configured.sid != run.sid else Verdict.OK
        return None
