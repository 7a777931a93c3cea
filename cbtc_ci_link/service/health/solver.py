"""Works out a sender's constants from its frames. For diagnosis only: a value found here never accepts a frame.

A frame's signature is its sender's SID xor its timestamp, and the timestamp advances by a known step with each tick of
the counter. So two frames give the SID, and with it the timestamp. An SSE and its answer then give DATAVER.
"""

from functools import lru_cache

from cbtc_ci_link.kernel.rssp.codes import TIMESTAMP_PERIOD, Lanes, advance, ahead, join, multiply, power
from cbtc_ci_link.kernel.rssp.frames import Rsd, Sse, Ssr


class ConstantSolver:
    """Watches one sender. A value is reported once two separate calculations agree on it."""

    def __init__(self, max_ticks: int, try_sid_as_start: bool = False) -> None:
        """Frames more than `max_ticks` apart are not compared.

        `try_sid_as_start` spends more time on a frame, to make do with two from a sender whose T(0) is its SID.
        """
        self.sid: Lanes | None = None
        self.dataver: Lanes | None = None
        self.timestamp: Lanes | None = None
        """With `counter`, of the newest frame that confirmed `sid`."""
        self.counter = 0
        self.guess: Lanes | None = None
        """The SID by the last two frames, which nothing has confirmed yet."""
        self._max_ticks = max_ticks
        self._try_sid_as_start = try_sid_as_start
        self._last: tuple[int, Lanes] | None = None
        """The last frame's counter and signature."""
        self._dataver_guess: Lanes | None = None
        self._exchange: tuple[Sse, Ssr] | None = None

    def exchange(self, sse: Sse, ssr: Ssr) -> None:
        """Note an SSE to the sender and its answer. With the next RSD they give DATAVER."""
        self._exchange = sse, ssr

    def watch(self, frame: Rsd) -> None:
        """Compare a frame with the one before it."""
        last = self._last
        if last is not None and last[0] == frame.counter:
            return
        signature = frame.signature()
        self._last = frame.counter, signature
        if last is None:
            return
        last_counter, last_signature = last
        gap = ahead(frame.counter, last_counter)
        if not 0 < gap <= self._max_ticks:
            return
        # With s = SID ^ T: s(n + gap) ^ s(n)·x^(32·gap) = SID·(x^(32·gap) + 1).
        sid = multiply(signature ^ advance(last_signature, gap), _inverse(gap))
        timestamp = signature ^ sid
        if self._is_confirmed(sid, timestamp, frame.counter):
            self.sid = sid
            self.timestamp = timestamp
            self.counter = frame.counter
            self._solve_dataver(frame.counter, sid, timestamp)
        self.guess = sid

    def _is_confirmed(self, sid: Lanes, timestamp: Lanes, counter: int) -> bool:
        """Any two frames give some SID. The next pair confirms it, and so does a timestamp that is no accident."""
        if sid == self.guess or timestamp == 0:
            return True
        return self._try_sid_as_start and timestamp == advance(sid, counter)

    def _solve_dataver(self, counter: int, sid: Lanes, timestamp: Lanes) -> None:
        if self._exchange is None:
            return
        sse, ssr = self._exchange
        self._exchange = None
        dataver = ssr.answer ^ sse.enquiry ^ sid ^ advance(timestamp, ahead(ssr.counter, counter))
        if dataver == self._dataver_guess:
            self.dataver = dataver
        self._dataver_guess = dataver


@lru_cache(maxsize=64)
def _inverse(gap: int) -> Lanes:
    """The inverse of x^(32·gap) + 1, in each lane."""
    one = join(1, 1)
    return power(advance(one, gap) ^ one, TIMESTAMP_PERIOD - 1)
