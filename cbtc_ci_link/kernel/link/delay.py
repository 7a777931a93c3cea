"""How old a received packet is, by its echo of one of our cycles (7.2.2 to 7.2.4)."""

from cbtc_ci_link.kernel.link.clock import CycleClock
from cbtc_ci_link.kernel.link.events import Echo
from cbtc_ci_link.kernel.messages.packet import MAX_SEQUENCE, Header, cycles_between, fold
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Span, Subject

_SEQUENCES = Span(1, MAX_SEQUENCE)


def check_sequence(header: Header) -> None:
    if not 0 < header.sequence <= MAX_SEQUENCE:
        raise Rejection(Reason.SEQUENCE, Subject.SEQUENCE, _SEQUENCES, header.sequence)
    if not header.period_ms:
        raise Rejection(Reason.SEQUENCE, Subject.PERIOD, Span(1, None), header.period_ms)


def read_echo(now: float, clock: CycleClock, header: Header) -> Echo:
    """Raises `Rejection` (sequence)."""
    cycle = clock.cycle(now)
    echoed = header.peer_sequence
    if not 0 < echoed <= MAX_SEQUENCE:
        raise Rejection(Reason.SEQUENCE, Subject.ECHO, _SEQUENCES, echoed)
    cycles_ago = cycles_between(echoed, cycle)
    if cycles_ago < -1:  # The twin may be one cycle ahead.
        raise Rejection(Reason.SEQUENCE, Subject.ECHO, Span(None, fold(cycle + 1)), echoed)
    echoed_cycle = cycle - cycles_ago
    return Echo(echoed_cycle, clock.began(echoed_cycle) - clock.twin_lead_s(now))


def delay_s(now: float, echo: Echo, header: Header, far_period_s: float, timeout_s: float) -> float:
    """The packet left less than one of its sender's periods before `now` less this, which may be negative.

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
