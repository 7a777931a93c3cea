"""How old a received packet is, and the echo that lets the neighbour tell the same of ours (7.2.2 to 7.2.4)."""

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.local import RECENT, Local
from cbtc_ci_link.messages.packet import MAX_SEQUENCE, NO_ECHO, Header, cycles_between, fold
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.codes import ahead
from cbtc_ci_link.rssp.receiver import TOLERANCE_MS, Answer

ANCHOR_LIFE = 120.0
"""For how many seconds of the neighbour's cycles one frame of known age dates those that follow it."""
_DRIFT = 0.0005
"""By how much the neighbour's clock may run faster than ours meanwhile."""


class Echo:
    """The last accepted packet's sequence, and when it came."""

    def __init__(self, local: Local, timeout: float) -> None:
        self.sequence = NO_ECHO
        self.time = NEVER
        self._clock = local.clock
        self._timeout = timeout

    def fields(self, now: float) -> tuple[int, int]:
        if now - self.time >= self._timeout:
            return NO_ECHO, NO_ECHO
        # From the time, not from a stored cycle: that stays right when the counter is adopted from the twin.
        return self.sequence, fold(self._clock.cycle(self.time))


def is_blind(header: Header) -> bool:
    """Whether the packet says that its sender does not hear us (7.2.3)."""
    return header.peer_sequence == NO_ECHO or header.sequence_at_receipt == NO_ECHO


def check_sequence(header: Header) -> None:
    if not 0 < header.sequence <= MAX_SEQUENCE:
        raise Rejection(Reason.SEQUENCE, "sequence", f"1 to {MAX_SEQUENCE}", header.sequence)
    if not header.period_ms:
        raise Rejection(Reason.SEQUENCE, "period", "more than 0", 0)


class DelayMeter:
    """Measures the delay by the echo, and by an anchor as well while the echo is in doubt.

    An echo dates a packet only if we know when the echoed cycle began. We do not when it may be a cycle of this
    daemon's previous run or of a twin that is out of step, or when the neighbour's own counter has just changed.
    An anchor is a cycle of the neighbour whose time we do know: that of an SSR, which was sent after our SSE whatever
    else is true, or that of the last packet whose echo was beyond doubt.
    """

    def __init__(self, local: Local, timeout: float) -> None:
        self.wants_proof = False
        """Whether the last measurement calls for a new SSE."""
        self._local = local
        self._timeout = timeout
        self._proof: Answer | None = None
        self._anchor = (0, NEVER)
        self._doubted = NEVER
        self._settled = NEVER
        """Doubts that arose before this time no longer touch any packet that can still arrive."""

    def doubt(self, now: float) -> None:
        self._doubted = now

    def measure(self, now: float, header: Header, counter: int, proof: Answer | None) -> float | None:
        """The delay of a packet with an echo; None if it cannot be known yet. Raises `Rejection` (sequence, late)."""
        local = self._local
        self.wants_proof = False
        if proof and proof is not self._proof:
            self._proof, self._anchor = proof, (proof.counter, proof.request.time)
        period = header.period_ms / 1000
        began = self._echoed_cycle_began(now, header)
        delay = now - began + local.uncertainty(began) - self._held_cycles(header) * period
        self._check_late(delay)
        vouched = local.vouches_for(began)
        if not vouched:
            self._doubted = now
        if self._doubted < self._settled and local.unsettled < self._settled:
            self._anchor = counter, now - delay
        elif (anchored := self._by_anchor(now, counter, period, delay)) is None:
            return None
        elif anchored < -RECENT * period and not vouched:
            # The counter is further on than the anchor allows: the frame is of another run, and nothing dates it.
            self.wants_proof = True
            return None
        else:
            delay = max(delay, anchored)
            self._check_late(delay)
        return delay if delay > 0 else 0.0

    def _echoed_cycle_began(self, now: float, header: Header) -> float:
        clock = self._local.clock
        cycle = clock.cycle(now)
        if not 0 < header.peer_sequence <= MAX_SEQUENCE:
            raise Rejection(Reason.SEQUENCE, "echo", f"1 to {MAX_SEQUENCE}", header.peer_sequence)
        age = cycles_between(header.peer_sequence, fold(cycle))
        if age < 0:
            self._doubted = now
            if age < -1:  # The twin may be one cycle ahead.
                raise Rejection(Reason.SEQUENCE, "echo", f"at most {fold(cycle + 1)}", header.peer_sequence)
        return clock.began(cycle - age)

    def _held_cycles(self, header: Header) -> int:
        held = cycles_between(header.sequence_at_receipt, header.sequence)
        if held < 0 or not 0 < header.sequence_at_receipt <= MAX_SEQUENCE:
            raise Rejection(
                Reason.SEQUENCE, "sequence at receipt", f"1 to {header.sequence}", header.sequence_at_receipt
            )
        return held

    def _by_anchor(self, now: float, counter: int, period: float, by_echo: float) -> float | None:
        anchor, time = self._anchor
        since = ahead(counter, anchor) * period
        if since >= ANCHOR_LIFE:
            self.wants_proof = True
            return None
        sent = time + since * (1 - _DRIFT)
        # An echo outlives its packet by TTimeOut, and the packet that it echoes may itself have been slow.
        self._settled = sent - self._timeout - TOLERANCE_MS / 1000
        # A stack that answers in its next cycle gives an anchor that is a period too early, and asking again is no use.
        self.wants_proof = since >= ANCHOR_LIFE / 2 or now - sent > max(by_echo, 0) + 2 * period
        return now - sent

    def _check_late(self, delay: float) -> None:
        if delay >= self._timeout:
            raise Rejection(Reason.LATE, "delay", f"under {self._timeout * 1000:.0f} ms", f"{delay * 1000:.0f} ms")
