"""The neighbour's timers, as its echo shows them."""

from typing import NamedTuple

from cbtc_ci_link.kernel.messages.packet import NO_ECHO, cycles_between
from cbtc_ci_link.kernel.rssp.codes import MASK
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.conform.case import Case, Group, Outcome, Procedure, failed, passed, unobservable
from cbtc_ci_link.tools.conform.cases.survives import resumed
from cbtc_ci_link.tools.conform.conduct import SILENT, Conduct
from cbtc_ci_link.tools.conform.traffic import Packet
from cbtc_ci_link.tools.conform.trial import Steps, Trial

_LONGEST_TIMEOUT_S = 6.0
"""8.5"""
_JITTER_S = 0.05


class _End(NamedTuple):
    """Its timer ran out between two of its packets. Both times count from our last sound packet."""

    echoing_s: float
    blind_s: float
    blind: Packet | None
    """None if it echoed to the last, and `blind_s` is then how long we waited."""


def _run_out(trial: Trial, conduct: Conduct) -> Steps[_End]:
    start, packets = trial.traffic.sent[-1].time, trial.traffic.packets
    most = trial.cycles_in(_LONGEST_TIMEOUT_S + trial.lag_s + 4 * trial.far_period_s)
    yield from trial.act(conduct, most, lambda: packets[-1].header.has_no_echo)
    if packets[-1].header.has_no_echo:
        return _End(max(packets[-2].time - start, 0.0), packets[-1].time - start, packets[-1])
    return _End(max(packets[-1].time - start, 0.0), trial.now - start, None)


def _measured(trial: Trial, conduct: Conduct) -> Steps[_End]:
    end = yield from _run_out(trial, conduct)
    yield from trial.recover()
    return end


def _slack_s(trial: Trial) -> float:
    """A timer that counts cycles may be out by one."""
    return trial.far_period_s + _JITTER_S


def _is_overdue(trial: Trial, end: _End, timeout_s: float) -> bool:
    whole_cycles_s = trial.lag_s // trial.far_period_s * trial.far_period_s  # What it takes to get a packet out.
    return end.echoing_s > timeout_s + whole_cycles_s + _slack_s(trial)


def _between(end: _End) -> str:
    text = mark("its echo ended between {low:.2f} s and {high:.2f} s after our last sound packet")
    return tr(text, low=end.echoing_s, high=end.blind_s)


def _still_echoing(end: _End) -> str:
    return tr("it still echoed {seconds:.2f} s after our last sound packet", seconds=end.echoing_s)


def _echo_ends(trial: Trial) -> Steps[Outcome]:
    end = yield from _measured(trial, SILENT)
    if end.blind is None:
        if end.blind_s - end.echoing_s > 3 * trial.far_period_s:
            return failed(tr("it stopped sending {seconds:.2f} s after our last packet", seconds=end.echoing_s))
        return failed(_still_echoing(end))
    if not end.blind.header.peer_sequence == end.blind.header.sequence_at_receipt == NO_ECHO:
        return failed(tr("frame {number} has 0xFFFFFFFF in only one of the two fields", number=end.blind.number))
    return passed(tr("frame {number} has 0xFFFFFFFF in both fields", number=end.blind.number))


def _unmeasurable() -> Outcome:
    return unobservable(tr("its echo does not end in silence, so it does not show the timer"))


def _timeout(trial: Trial) -> Steps[Outcome]:
    end = yield from _measured(trial, SILENT)
    if end.blind is None:
        return _unmeasurable()
    seen = tr("{seen}, and the station file has {seconds:g} s", seen=_between(end), seconds=trial.timeout_s)
    is_early = end.blind_s < trial.timeout_s - _slack_s(trial)
    return failed(seen) if is_early or _is_overdue(trial, end, trial.timeout_s) else passed(seen)


def _does_not_prolong(conduct: Conduct) -> Procedure:
    def procedure(trial: Trial) -> Steps[Outcome]:
        end = yield from _measured(trial, conduct)
        if end.blind is None or _is_overdue(trial, end, trial.timeout_s):
            silent = yield from _measured(trial, SILENT)  # A timer that is merely too long is another case's failure.
            if silent.blind is None:
                return _unmeasurable()
            if end.blind is None or _is_overdue(trial, end, silent.blind_s):
                return failed(_still_echoing(end))
        return passed(_between(end))

    return procedure


def receipt_stays(trial: Trial, conduct: Conduct = SILENT) -> Steps[Outcome]:
    echo = trial.traffic.sent[-1].sequences[0]
    stretch = yield from trial.act(conduct, 2 * trial.window)
    yield from trial.recover()
    echoes = [packet for packet in trial.traffic.since(stretch.start) if packet.header.peer_sequence == echo]
    receipts = [packet.header.sequence_at_receipt for packet in echoes]
    if len(set(receipts)) == len(receipts) <= 2:
        return unobservable(tr("its sequence at receipt does not show when it took a packet"))
    first, last = receipts[0], receipts[-1]
    if cycles_between(first, last) <= 1:  # The first copies on the two networks may come in two of its cycles.
        return passed(tr("its sequence at receipt stayed at {sequence}", sequence=last))
    text = mark("under one echo, its sequence at receipt went from {first} to {last} in frame {number}")
    return failed(tr(text, first=first, last=last, number=echoes[-1].number), is_firm=True)


def _recovery(trial: Trial) -> Steps[Outcome]:
    yield from _run_out(trial, SILENT)
    yield from trial.act(SILENT, trial.window)
    return (yield from resumed(trial, trial.recovery_s))


_WRONG_VERSION = Conduct(
    header=lambda header: header._replace(data_version=(header.data_version + 1) & MASK), standby_sends=False
)

TIMERS = Group(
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
            "5.3.1.3.2",
            mark("Packets with a wrong data version do not hold its timer off"),
            _does_not_prolong(_WRONG_VERSION),
        ),
        Case(
            "timers.standby_alone",
            "8.7 6.3.2",
            "5.3.1.3.2",
            mark("A standby's frames do not hold its timer off"),
            _does_not_prolong(Conduct(frame=lambda frame: frame._replace(role=Role.STANDBY))),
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
