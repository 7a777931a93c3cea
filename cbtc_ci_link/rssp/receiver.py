"""The receiving half of an RSSP-I connection: which of a main's RSDs are sound, new and in order."""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto

from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.codes import Lanes, advance, ahead, has_zero, show
from cbtc_ci_link.rssp.frames import Identity, Rsd, Sse, Ssr
from cbtc_ci_link.rssp.running_crc import RunningCrc

TOLERANCE_MS = 2000
"""How far a counter may run ahead of the alignment, and how long an SSE waits for its answer."""


class Verdict(Enum):
    NEW = auto()
    ALIGNED = auto()
    """New, and the first frame of a new alignment."""
    COPY = auto()


@dataclass(frozen=True, slots=True)
class Request:
    """An SSE of ours, with the time it left and the alignment's counter at that time."""

    sse: Sse
    time: float
    aligned: int | None


@dataclass(frozen=True, slots=True)
class Answer:
    """The sender's counter and timestamp at some moment after `request` left."""

    request: Request
    counter: int
    timestamp: Lanes


class Receiver:
    def __init__(self, sender: Identity, period_ms: int) -> None:
        self.tolerance = max(1, TOLERANCE_MS // period_ms)
        self.proof: Answer | None = None
        """The newest answer that an RSD has confirmed."""
        self._sender = sender
        self._crc = RunningCrc()
        self._counter: int | None = None
        self._timestamp: Lanes = 0
        self._recent: deque[Rsd] = deque(maxlen=self.tolerance + 1)
        self._requests: deque[Request] = deque(maxlen=32)
        self._candidates: deque[Answer] = deque(maxlen=4)

    def asked(self, now: float, sse: Sse) -> None:
        self._requests.append(Request(sse, now, self._counter))

    def answered(self, now: float, ssr: Ssr) -> Sse | None:
        """Take an SSR as a candidate for the alignment. Returns the recent SSE of ours that it answers, if any."""
        for request in self._requests:
            if request.sse.counter == ssr.asked and now - request.time <= TOLERANCE_MS / 1000:
                timestamp = ssr.answer ^ request.sse.enquiry ^ self._sender.sid ^ self._sender.dataver
                answer = Answer(request, ssr.counter, timestamp)
                if answer not in self._candidates:
                    self._candidates.append(answer)
                return request.sse
        return None

    def check(self, frame: Rsd) -> Verdict:
        """Judge a main's RSD, and move the alignment on if it is good. Raises `Rejection` otherwise."""
        counter = frame.counter
        step = None if self._counter is None else ahead(counter, self._counter)
        if step is not None and step <= 0 and frame in self._recent:
            return Verdict.COPY
        timestamp = frame.signature(self._crc) ^ self._sender.sid
        if has_zero(timestamp):
            raise Rejection(Reason.SAFETY_CODE, "timestamp", "not zero", show(timestamp))
        follows = step is not None and self._follows(self._timestamp, step, timestamp)
        confirmed = bool(self._candidates) and self._confirm(counter, timestamp, step)
        if not follows:
            if not confirmed:
                return self._refuse(frame, timestamp, step)
            self._recent.clear()
        self._counter, self._timestamp = counter, timestamp
        self._recent.appendleft(frame)
        return Verdict.NEW if follows else Verdict.ALIGNED

    def _follows(self, known: Lanes, step: int, timestamp: Lanes) -> bool:
        # The step must be 1 or more after an SSR too: at a step of 0 the SID cancels out, and any SID would pass.
        return 0 < step <= self.tolerance and advance(known, step) == timestamp

    def _confirm(self, counter: int, timestamp: Lanes, step: int | None) -> bool:
        for answer in reversed(self._candidates):
            if self._follows(answer.timestamp, ahead(counter, answer.counter), timestamp):
                if step is not None and step <= 0 and self._overtaken(answer, timestamp, step):
                    continue
                self.proof = answer
                self._requests.clear()
                self._candidates.clear()
                return True
        return False

    def _overtaken(self, answer: Answer, timestamp: Lanes, step: int) -> bool:
        """Whether a frame behind the alignment is only slow, like the SSR before it, and the sender never restarted."""
        before = answer.request.aligned
        went_back = before is not None and ahead(answer.counter, before) < 0
        return not went_back and advance(timestamp, -step) == self._timestamp

    def _refuse(self, frame: Rsd, timestamp: Lanes, step: int | None) -> Verdict:
        if step is None:
            raise Rejection(Reason.UNALIGNED, "alignment", "an SSR before the data", f"counter {frame.counter}")
        window = f"1 to {self.tolerance} after {self._counter}"
        if step > self.tolerance:
            raise Rejection(Reason.UNALIGNED, "counter", window, frame.counter)
        if step > 0:
            raise Rejection(Reason.SAFETY_CODE, "timestamp", show(advance(self._timestamp, step)), show(timestamp))
        # At a switch-over both systems may send one cycle as main. That is no restart and needs no SSE.
        if step == 0 and timestamp == self._timestamp and frame.system is not self._recent[0].system:
            return Verdict.COPY
        raise Rejection(Reason.OLD, "counter", window, frame.counter)
