"""The cases of the neighbour's timers, as its echo shows them."""

from typing import NamedTuple

from cbtc_ci_link.kernel.messages.packet import NO_ECHO, cycles_between
from cbtc_ci_link.kernel.messages.profiles import CAMET
from cbtc_ci_link.kernel.rssp.codes import MASK
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.conform.case import Case, CaseGroup, Judgement, Procedure, failed, passed, unobservable
from cbtc_ci_link.tools.conform.cases.survives import expect_recovery
from cbtc_ci_link.tools.conform.faults import SILENT, FaultInjection
from cbtc_ci_link.tools.conform.player import ReceivedPacket
from cbtc_ci_link.tools.conform.trial import Steps, Trial

_LONGEST_TIMEOUT_S = 6.0
"""8.5"""
_JITTER_S = 0.05
_TIME_BY_HAND = mark(
    "Run this case again while you watch the neighbour's maintenance display. It must show the link as lost TTimeOut "
    "after our last sound packet."
)


class _EchoEnd(NamedTuple):
    """When its timer ran out: between two of its packets. Both times count from our last sound packet."""

    last_echo_s: float
    ended_s: float
    no_echo_packet: ReceivedPacket | None
    """None if it echoed to the last, and `ended_s` is then how long we waited."""
    was_asking: bool = False
    """Whether it was sending SSEs when we stopped waiting."""


def _wait_for_echo_end(trial: Trial, injection: FaultInjection) -> Steps[_EchoEnd]:
    start = trial.traffic.sent[-1].time
    packets = trial.traffic.packets
    max_cycles = trial.cycles_in(_LONGEST_TIMEOUT_S + trial.echo_delay_s + 4 * trial.far_period_s)
    yield from trial.inject(injection, max_cycles, lambda: packets[-1].header.has_no_echo)
    if packets[-1].header.has_no_echo:
        return _EchoEnd(max(packets[-2].time - start, 0.0), packets[-1].time - start, packets[-1])
    was_asking = any(trial.now - time < trial.timeout_s for time, _ in trial.traffic.requests)
    return _EchoEnd(max(packets[-1].time - start, 0.0), trial.now - start, None, was_asking)


def _measure_echo_end(trial: Trial, injection: FaultInjection) -> Steps[_EchoEnd]:
    end = yield from _wait_for_echo_end(trial, injection)
    yield from trial.recover()
    return end


def _slack_s(trial: Trial) -> float:
    """A timer that counts cycles may be out by one."""
    return trial.far_period_s + _JITTER_S


def _is_overdue(trial: Trial, end: _EchoEnd, timeout_s: float) -> bool:
    # What it takes to get a packet out.
    whole_cycles_s = trial.echo_delay_s // trial.far_period_s * trial.far_period_s
    return end.last_echo_s > timeout_s + whole_cycles_s + _slack_s(trial)


def _describe_end(end: _EchoEnd) -> str:
    text = mark("its echo ended between {low:.2f} s and {high:.2f} s after our last sound packet")
    return tr(text, low=end.last_echo_s, high=end.ended_s)


def _still_echoing(end: _EchoEnd) -> str:
    return tr("it still echoed {seconds:.2f} s after our last sound packet", seconds=end.last_echo_s)


def _echo_ends(trial: Trial) -> Steps[Judgement]:
    end = yield from _measure_echo_end(trial, SILENT)
    if end.no_echo_packet is None:
        still_sends_packets = end.ended_s - end.last_echo_s <= 3 * trial.far_period_s
        if still_sends_packets:
            return failed(_still_echoing(end))
        if end.was_asking:
            return unobservable(tr("in silence it sends only SSEs, as the RSSP-I draft allows"), tr(_TIME_BY_HAND))
        return failed(tr("it stopped sending {seconds:.2f} s after our last packet", seconds=end.last_echo_s))
    packet = end.no_echo_packet
    if packet.header.peer_sequence != NO_ECHO or packet.header.sequence_at_receipt != NO_ECHO:
        return failed(tr("frame {number} has 0xFFFFFFFF in only one of the two fields", number=packet.number))
    return passed(tr("frame {number} has 0xFFFFFFFF in both fields", number=packet.number))


def _unmeasurable() -> Judgement:
    return unobservable(tr("its echo does not end in silence, so it does not show the timer"), tr(_TIME_BY_HAND))


def _timeout(trial: Trial) -> Steps[Judgement]:
    end = yield from _measure_echo_end(trial, SILENT)
    if end.no_echo_packet is None:
        return _unmeasurable()
    seen = tr("{seen}, and the station file has {seconds:g} s", seen=_describe_end(end), seconds=trial.timeout_s)
    is_early = end.ended_s < trial.timeout_s - _slack_s(trial)
    return failed(seen) if is_early or _is_overdue(trial, end, trial.timeout_s) else passed(seen)


def _does_not_prolong(injection: FaultInjection) -> Procedure:
    def procedure(trial: Trial) -> Steps[Judgement]:
        end = yield from _measure_echo_end(trial, injection)
        if end.no_echo_packet is None or _is_overdue(trial, end, trial.timeout_s):
            # A timer that is merely too long is another case's failure.
            silent = yield from _measure_echo_end(trial, SILENT)
            if silent.no_echo_packet is None:
                return _unmeasurable()
            if end.no_echo_packet is None or _is_overdue(trial, end, silent.ended_s):
                return failed(_still_echoing(end))
        return passed(_describe_end(end))

    return procedure


def receipt_shows_nothing() -> Judgement:
    return unobservable(
        tr("its sequence at receipt does not show when it took a packet"),
        tr("Ask its vendor how that field is set, and to show in its log which frames of this case it used."),
    )


def receipt_stays(trial: Trial, injection: FaultInjection = SILENT) -> Steps[Judgement]:
    """Judge whether its sequence at receipt stays the same for as long as it echoes our last sound packet."""
    echo = trial.traffic.sent[-1].sequences[0]
    span = yield from trial.inject(injection, 2 * trial.window_cycles)
    yield from trial.recover()
    echoes = [packet for packet in trial.traffic.since(span.start) if packet.header.peer_sequence == echo]
    receipts = [packet.header.sequence_at_receipt for packet in echoes]
    none_repeats = len(set(receipts)) == len(receipts)
    if none_repeats and len(receipts) <= 2:
        return receipt_shows_nothing()
    first, last = receipts[0], receipts[-1]
    if cycles_between(first, last) <= 1:  # The first copies on the two networks may come in two of its cycles.
        return passed(tr("its sequence at receipt stayed at {sequence}", sequence=last))
    text = mark("under one echo, its sequence at receipt went from {first} to {last} in frame {number}")
    return failed(tr(text, first=first, last=last, number=echoes[-1].number), is_conclusive=True)


def _recovery(trial: Trial) -> Steps[Judgement]:
    yield from _wait_for_echo_end(trial, SILENT)
    yield from trial.inject(SILENT, trial.window_cycles)
    return (yield from expect_recovery(trial, trial.recovery_s))


_WRONG_VERSION = FaultInjection(
    header=lambda header: header._replace(data_version=(header.data_version + 1) & MASK), standby_sends=False
)

TIMERS = CaseGroup(
    "timers",
    mark("Its timers"),
    sent=mark("Sound packets, then no sound one for a while, then sound packets again."),
    expected=mark("{title}."),
    cases=(
        Case("timers.receipt", "7.2.1", "5.3.1.2", mark("In silence its sequence at receipt stays"), receipt_stays),
        Case("timers.echo_ends", "7.2.3", "5.3.1.2", mark("In silence it sends on, and echoes 0xFFFFFFFF"), _echo_ends),
        Case("timers.timeout", "8.5 8.6", "5.3.1.3.2", mark("Its TTimeOut is ours, to within a period"), _timeout),
        Case(
            "timers.rejected_packets",
            "8.6 8.4",
            "5.3.1.3.1 5.3.1.3.2",
            mark("Packets with a wrong data version do not hold its timer off"),
            _does_not_prolong(_WRONG_VERSION),
        ),
        Case(
            "timers.standby_alone",
            "8.7 6.3.2",
            "5.3.1.3.2",
            mark("A standby's frames do not hold its timer off"),
            _does_not_prolong(FaultInjection(frame=lambda frame: frame._replace(role=Role.STANDBY))),
            choice_in=(CAMET,),
        ),
        Case(
            "timers.recovery",
            "8.2",
            "5.3.1.3.2",
            mark("After a timeout it accepts sound packets again within 20 cycles"),
            _recovery,
        ),
    ),
)
