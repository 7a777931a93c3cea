"""The two halves of an RSSP-I connection: making frames, and judging the frames of the neighbour's main.

The receiver keeps an alignment (时序对齐): the counter and timestamp of the last good frame. A frame is good if its
counter is a little ahead, and its timestamp is the known one advanced by that much. It then becomes the alignment. So
no frame is taken twice, or after a newer one.

Any other frame is rejected, and the link sends an SSE. The SSR that answers it gives only a candidate. That replaces
the alignment when a later frame follows from it. Until then the old alignment stays, so a stray or replayed frame
cannot break a working link.
"""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from cbtc_ci_link.kernel.rejection import Reason, Rejection, Span, Subject
from cbtc_ci_link.kernel.rssp import MAX_TICKS, TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import CHECK_WORD, MASK, Lanes, advance, ahead, crc32, has_zero
from cbtc_ci_link.kernel.rssp.frames import Identity, Role, Rsd, Sse, Ssr, SystemId


class Sender:
    """Makes one station's frames. Cycles count on past 2^32: only the wire's counter wraps, not the timestamp."""

    def __init__(self, identity: Identity, system: SystemId, timestamp_0: Lanes | None = None) -> None:
        self._identity = identity
        self._system = system
        self._cycle = 0
        self._timestamp = identity.sid if timestamp_0 is None else timestamp_0

    def rsd(self, target: int, cycle: int, role: Role, data: bytes) -> Rsd:
        code = crc32(data) ^ self._signature(cycle) ^ CHECK_WORD
        return Rsd(self._identity.address, target, cycle & MASK, role, self._system, code, data)

    def sse(self, target: int, cycle: int) -> Sse:
        return Sse(self._identity.address, target, cycle & MASK, self._signature(cycle))

    def ssr(self, request: Sse, cycle: int) -> Ssr:
        answer = request.enquiry ^ self._signature(cycle) ^ self._identity.dataver
        return Ssr(self._identity.address, request.source, cycle & MASK, request.counter, answer)

    def _signature(self, cycle: int) -> Lanes:
        if cycle != self._cycle:
            self._timestamp = advance(self._timestamp, cycle - self._cycle)
            self._cycle = cycle
        return self._identity.sid ^ self._timestamp


class Verdict(Enum):
    """What a main's RSD is, if it is not rejected."""

    NEW = auto()
    ALIGNED = auto()
    """New, and the first frame of a new alignment."""
    UNUSED = auto()
    """Neither proof of anything nor a fault."""


@dataclass(slots=True)
class Alignment:
    """A counter of the sender's, with its timestamp."""

    counter: int
    timestamp: Lanes

    def leads_to(self, counter: int, timestamp: Lanes, max_ticks: int) -> bool:
        """Whether a frame with this counter and timestamp comes later from the same sender, and within the limit."""
        ticks = ahead(counter, self.counter)
        return 0 < ticks <= max_ticks and advance(self.timestamp, ticks) == timestamp


class _Request(NamedTuple):
    """An SSE that we have sent."""

    sse: Sse
    sent_at: float
    not_before: float


class _Candidate(NamedTuple):
    """An alignment that an SSR has given, and no frame has confirmed yet."""

    alignment: Alignment
    received_at: float
    not_before: float


class Receiver:
    """Judges which of a main's RSDs are sound, new and in order."""

    def __init__(self, sender: Identity, period_ms: int) -> None:
        self.tolerance_cycles = int(1000 * TOLERANCE_S) // period_ms
        self._sender = sender
        self._alignment: Alignment | None = None
        self._moved_at = -inf
        self._recent: deque[Rsd] = deque(maxlen=self.tolerance_cycles + 1)
        self._requests: deque[_Request] = deque(maxlen=32)
        self._candidates: deque[_Candidate] = deque(maxlen=4)

    def asked(self, now: float, sse: Sse, not_before: float) -> None:
        """Note that we sent an SSE. `not_before` is the earliest that it can have left: a twin sends the same bytes."""
        self._requests.append(_Request(sse, now, not_before))

    def answered(self, now: float, ssr: Ssr) -> Sse | None:
        """Take an SSR as a candidate for the alignment. Returns the recent SSE of ours that it answers, if any."""
        for sse, sent_at, not_before in reversed(self._requests):
            if sse.counter == ssr.asked and now - sent_at <= TOLERANCE_S:
                timestamp = ssr.answer ^ sse.enquiry ^ self._sender.sid ^ self._sender.dataver
                self._candidates.append(_Candidate(Alignment(ssr.counter, timestamp), now, not_before))
                return sse
        return None

    def is_duplicate(self, frame: Rsd) -> bool:
        """Whether it is a copy of a recent good frame."""
        return frame in self._recent

    def judge(self, now: float, frame: Rsd, max_ticks: int) -> tuple[Verdict, Lanes]:
        """Judge a main's RSD that is no duplicate, and recover its timestamp. Raises `Rejection`."""
        known, counter = self._alignment, frame.counter
        timestamp = frame.signature() ^ self._sender.sid
        if has_zero(timestamp):
            raise Rejection(Reason.SAFETY_CODE, Subject.ZERO_TIMESTAMP, None, timestamp)
        if known and known.leads_to(counter, timestamp, max_ticks):
            return Verdict.NEW, timestamp
        # At a switch-over both systems may send one cycle as main. That is no restart and needs no SSE.
        if known == Alignment(counter, timestamp) and frame.system is not self._recent[0].system:
            return Verdict.UNUSED, timestamp
        # An answer may be slow. It overturns the alignment only for a frame that was sent after the last good one.
        further_on = known is not None and known.leads_to(counter, timestamp, MAX_TICKS)
        for alignment, received_at, not_before in self._candidates:
            is_recent = now - received_at <= TOLERANCE_S
            asked_since_last_frame = not_before >= self._moved_at
            if is_recent and (further_on or asked_since_last_frame):
                if alignment.leads_to(counter, timestamp, MAX_TICKS):
                    return Verdict.ALIGNED, timestamp
                if alignment == Alignment(counter, timestamp):  # In the SSR's own cycle the SID cancels out.
                    return Verdict.UNUSED, timestamp
        raise _rejection(known, counter, timestamp, max_ticks)

    def follow(self, now: float, frame: Rsd, verdict: Verdict, timestamp: Lanes) -> None:
        """Move the alignment on to a frame that was judged new or aligned."""
        if verdict is Verdict.ALIGNED:
            self._recent.clear()
            self._requests.clear()
            self._candidates.clear()
        self._alignment, self._moved_at = Alignment(frame.counter, timestamp), now
        self._recent.appendleft(frame)


def _rejection(known: Alignment | None, counter: int, timestamp: Lanes, max_ticks: int) -> Rejection:
    """Why a frame follows from no alignment."""
    if known is None:
        return Rejection(Reason.UNALIGNED, Subject.ALIGNMENT, None, counter)
    ticks = ahead(counter, known.counter)
    if 0 < ticks <= max_ticks:
        return Rejection(Reason.SAFETY_CODE, Subject.TIMESTAMP, advance(known.timestamp, ticks), timestamp)
    window = Span((known.counter + 1) & MASK, (known.counter + max_ticks) & MASK)
    return Rejection(Reason.UNALIGNED if ticks > 0 else Reason.OLD, Subject.COUNTER, window, counter)
