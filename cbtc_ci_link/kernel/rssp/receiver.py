"""The receiving half of an RSSP-I connection: which of a main's RSDs are sound, new and in order."""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from cbtc_ci_link.kernel.rejection import Reason, Rejection, Span, Subject
from cbtc_ci_link.kernel.rssp.codes import MASK, Lanes, advance, ahead, has_zero
from cbtc_ci_link.kernel.rssp.frames import Identity, Rsd, Sse, Ssr

TOLERANCE_S = 2.0
"""How far a sender may run ahead of the alignment, and for how long an SSE and an SSR count."""
MOST_TICKS = 2000
"""That tolerance for the fastest counter that we follow, which ticks each millisecond."""


class Verdict(Enum):
    NEW = auto()
    ALIGNED = auto()
    """New, and the first frame of a new alignment."""
    UNUSED = auto()
    """Neither proof of anything nor a fault."""


@dataclass(slots=True)
class Alignment:
    counter: int
    timestamp: Lanes

    def leads_to(self, counter: int, timestamp: Lanes, most_ticks: int) -> bool:
        ticks = ahead(counter, self.counter)
        return 0 < ticks <= most_ticks and advance(self.timestamp, ticks) == timestamp


class _Request(NamedTuple):
    sse: Sse
    sent_at: float
    not_before: float


class _Candidate(NamedTuple):
    alignment: Alignment
    received_at: float
    not_before: float


class Receiver:
    def __init__(self, sender: Identity, period_ms: int) -> None:
        self.tolerance_cycles = int(1000 * TOLERANCE_S) // period_ms
        self._sender = sender
        self._alignment: Alignment | None = None
        self._moved_at = -inf
        self._recent: deque[Rsd] = deque(maxlen=self.tolerance_cycles + 1)
        self._requests: deque[_Request] = deque(maxlen=32)
        self._candidates: deque[_Candidate] = deque(maxlen=4)

    def asked(self, now: float, sse: Sse, not_before: float) -> None:
        """`not_before` is the earliest time at which these bytes can have left the station: a twin sends them too."""
        self._requests.append(_Request(sse, now, not_before))

    def answered(self, now: float, ssr: Ssr) -> Sse | None:
        """Take an SSR as a candidate for the alignment. Returns the recent SSE of ours that it answers, if any."""
        for sse, sent_at, not_before in reversed(self._requests):
            if sse.counter == ssr.asked and now - sent_at <= TOLERANCE_S:
                alignment = Alignment(ssr.counter, ssr.answer ^ sse.enquiry ^ self._sender.sid ^ self._sender.dataver)
                self._candidates.append(_Candidate(alignment, now, not_before))
                return sse
        return None

    def has_had(self, frame: Rsd) -> bool:
        """Whether it is a copy of a recent good frame."""
        return frame in self._recent

    def judge(self, now: float, frame: Rsd, most_ticks: int) -> tuple[Verdict, Lanes]:
        """What a main's RSD that is no copy is, and its timestamp. Raises `Rejection` for one that is at fault."""
        known, counter = self._alignment, frame.counter
        timestamp = frame.signature() ^ self._sender.sid
        if has_zero(timestamp):
            raise Rejection(Reason.SAFETY_CODE, Subject.ZERO_TIMESTAMP, None, timestamp)
        if known and known.leads_to(counter, timestamp, most_ticks):
            return Verdict.NEW, timestamp
        # At a switch-over both systems may send one cycle as main. That is no restart and needs no SSE.
        if known == Alignment(counter, timestamp) and frame.system is not self._recent[0].system:
            return Verdict.UNUSED, timestamp
        # An answer may be slow. It overturns the alignment only for a frame that was sent after the last good one.
        further_on = known is not None and known.leads_to(counter, timestamp, MOST_TICKS)
        for alignment, received_at, not_before in self._candidates:
            if now - received_at <= TOLERANCE_S and (further_on or not_before >= self._moved_at):
                if alignment.leads_to(counter, timestamp, MOST_TICKS):
                    return Verdict.ALIGNED, timestamp
                if alignment == Alignment(counter, timestamp):  # In the SSR's own cycle the SID cancels out.
                    return Verdict.UNUSED, timestamp
        raise _refusal(known, counter, timestamp, most_ticks)

    def follow(self, now: float, frame: Rsd, verdict: Verdict, timestamp: Lanes) -> None:
        """Move the alignment on to a frame that was judged new or aligned."""
        if verdict is Verdict.ALIGNED:
            self._recent.clear()
            self._requests.clear()
            self._candidates.clear()
        self._alignment, self._moved_at = Alignment(frame.counter, timestamp), now
        self._recent.appendleft(frame)


def _refusal(known: Alignment | None, counter: int, timestamp: Lanes, most_ticks: int) -> Rejection:
    if known is None:
        return Rejection(Reason.UNALIGNED, Subject.ALIGNMENT, None, counter)
    ticks = ahead(counter, known.counter)
    if 0 < ticks <= most_ticks:
        return Rejection(Reason.SAFETY_CODE, Subject.TIMESTAMP, advance(known.timestamp, ticks), timestamp)
    window = Span((known.counter + 1) & MASK, (known.counter + most_ticks) & MASK)
    return Rejection(Reason.UNALIGNED if ticks > 0 else Reason.OLD, Subject.COUNTER, window, counter)
