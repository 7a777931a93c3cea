"""Works out a sender's constants from its frames. For diagnosis only: a value found here never accepts a frame."""

from functools import lru_cache

from cbtc_ci_link.kernel.rssp.codes import TIMESTAMP_PERIOD, Lanes, advance, ahead, join, multiply, power
from cbtc_ci_link.kernel.rssp.frames import Rsd, Sse, Ssr


class ConstantSolver:
    """Watches one sender. A value is reported once two separate calculations agree on it."""

    def __init__(self, most_ticks: int, patient: bool = False) -> None:
        """`patient` spends more time on a frame, to make do with two from a sender whose T(0) is its SID."""
        self._most_ticks = most_ticks
        self._patient = patient
        self.sid: Lanes | None = None
        self.dataver: Lanes | None = None
        self.timestamp: Lanes | None = None
        """With `counter`, of the newest frame that bore out `sid`."""
        self.counter = 0
        self._last: tuple[int, Lanes] | None = None
        self.guess: Lanes | None = None
        """The SID by the last two frames, which nothing has borne out yet."""
        self._dataver_guess: Lanes | None = None
        self._exchange: tuple[Sse, Ssr] | None = None

    def exchange(self, sse: Sse, ssr: Ssr) -> None:
        """Note an SSE to the sender and its answer. With the next RSD they give DATAVER."""
        self._exchange = sse, ssr

    def watch(self, frame: Rsd) -> None:
        if self._last is not None and self._last[0] == frame.counter:
            return
        signature = frame.signature()
        last, self._last = self._last, (frame.counter, signature)
        if last is None or not 0 < (gap := ahead(frame.counter, last[0])) <= self._most_ticks:
            return
        # With s = SID ^ T: s(n + gap) ^ s(n)·x^(32·gap) = SID·(x^(32·gap) + 1).
        sid = multiply(signature ^ advance(last[1], gap), _inverse(gap))
        timestamp = signature ^ sid
        # Any two frames give some value. It is borne out by the next pair, or by a timestamp that is no accident.
        if sid == self.guess or timestamp == 0 or (self._patient and timestamp == advance(sid, frame.counter)):
            self.sid, self.timestamp, self.counter = sid, timestamp, frame.counter
            self._solve_dataver(frame.counter, sid, timestamp)
        self.guess = sid

    def _solve_dataver(self, counter: int, sid: Lanes, timestamp: Lanes) -> None:
        if self._exchange is None:
            return
        (sse, ssr), self._exchange = self._exchange, None
        dataver = ssr.answer ^ sse.enquiry ^ sid ^ advance(timestamp, ahead(ssr.counter, counter))
        if dataver == self._dataver_guess:
            self.dataver = dataver
        self._dataver_guess = dataver


@lru_cache(maxsize=64)
def _inverse(gap: int) -> Lanes:
    one = join(1, 1)
    return power(advance(one, gap) ^ one, TIMESTAMP_PERIOD - 1)
