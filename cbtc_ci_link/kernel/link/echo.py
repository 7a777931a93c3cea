"""The echo (回执): what follows from a received packet's naming one of our cycles (7.2.2 to 7.2.4).

It dates the packet. We know when that cycle began, and the header says for how many of its own cycles the neighbour
had held the echo. What is left of the time is the delay, there and back.

It can also prove that the neighbour has had our interlocking's snapshot. But it does not say which of our two systems
sent that cycle's packet, nor what was in it. So `EchoProof` keeps the latest unbroken run of cycles in which this
system, as the only main, sent the snapshot in a packet that the neighbour may use. Only the echo of one of those is
handed to the interlocking. Anything else that is sent, and any cycle that is missed, ends the run.
"""

from cbtc_ci_link.kernel.link.clock import CycleClock
from cbtc_ci_link.kernel.link.events import Echo
from cbtc_ci_link.kernel.messages.packet import MAX_SEQUENCE, Header, cycles_between, sequence_of_cycle
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Span, Subject

_SEQUENCES = Span(1, MAX_SEQUENCE)


def check_sequence(header: Header) -> None:
    """Raise `Rejection` unless the header's own sequence and period are in range."""
    if not 0 < header.sequence <= MAX_SEQUENCE:
        raise Rejection(Reason.SEQUENCE, Subject.SEQUENCE, _SEQUENCES, header.sequence)
    if not header.period_ms:
        raise Rejection(Reason.SEQUENCE, Subject.PERIOD, Span(1, None), header.period_ms)


def read_echo(now: float, clock: CycleClock, header: Header) -> Echo:
    """The cycle of ours that a header echoes. Raises `Rejection` (sequence)."""
    cycle = clock.cycle(now)
    echoed = header.peer_sequence
    if not 0 < echoed <= MAX_SEQUENCE:
        raise Rejection(Reason.SEQUENCE, Subject.ECHO, _SEQUENCES, echoed)
    cycles_ago = cycles_between(echoed, cycle)
    if cycles_ago < -1:  # The twin may be one cycle ahead.
        raise Rejection(Reason.SEQUENCE, Subject.ECHO, Span(None, sequence_of_cycle(cycle + 1)), echoed)
    echoed_cycle = cycle - cycles_ago
    return Echo(echoed_cycle, clock.began(echoed_cycle) - clock.twin_lead_s(now))


def delay_s(now: float, echo: Echo, header: Header, far_period_s: float, timeout_s: float) -> float:
    """The packet's delay, which may be negative. It left less than one of its sender's periods before `now - delay`.

    Raises `Rejection` (sequence, late).
    """
    cycles_held = cycles_between(header.sequence_at_receipt, header.sequence)
    if cycles_held < 0 or not 0 < header.sequence_at_receipt <= MAX_SEQUENCE:
        span = Span(1, header.sequence)
        raise Rejection(Reason.SEQUENCE, Subject.SEQUENCE_AT_RECEIPT, span, header.sequence_at_receipt)
    # An echo ends after TTimeOut (7.2.3). Believing in a longer wait would let one wrong field hide any delay.
    held_s = min(cycles_held * far_period_s, timeout_s + far_period_s)
    delay = now - echo.began - held_s
    if delay >= timeout_s:
        raise Rejection(Reason.LATE, Subject.DELAY_MS, round(timeout_s * 1000), round(delay * 1000))
    return delay


class EchoProof:
    """Keeps the echo for the interlocking, for as long as it proves that the snapshot has arrived."""

    def __init__(self) -> None:
        self.echo: Echo | None = None
        """Of the packet whose data is in use, if it proves anything."""
        self._run = range(0)

    def sent(self, cycle: int) -> None:
        """Note that this cycle's packet carried the snapshot."""
        first = self._run.start if self._run else cycle
        self._run = range(first, cycle + 1)

    def reset(self) -> None:
        """End the run: the neighbour may have, or may soon get, something other than the snapshot."""
        self._run = range(0)
        self.echo = None

    def received(self, echo: Echo | None) -> None:
        """Take the echo of a packet whose data is used."""
        is_proof = echo is not None and echo.cycle in self._run
        self.echo = echo if is_proof else None
