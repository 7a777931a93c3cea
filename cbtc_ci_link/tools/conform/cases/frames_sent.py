"""Judges the frames that the neighbour sends, their timing and their echo."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from statistics import median

from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.kernel.messages.packet import cycles_between, peek_sequence
from cbtc_ci_link.kernel.rejection import Reason, Rejection
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import advance, ahead, has_zero
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Ssr, SystemId, build, check_addresses, parse
from cbtc_ci_link.service.health.sentences import rejection_fields
from cbtc_ci_link.text.language import clauses, listed, tr
from cbtc_ci_link.tools.conform.case import Outcome, Procedure, failed, passed, unobservable
from cbtc_ci_link.tools.conform.traffic import Datagram, Traffic
from cbtc_ci_link.tools.conform.trial import Steps, Trial

Faults = Iterator[tuple[int, str]]
"""Each with the number of its frame."""
Judge = Callable[[Trial, Traffic], Outcome]

_PERIODS_MS = range(250, 501)
"""6.3.3"""
_RATE_ERROR = 0.03
_ODD_SHARE = 0.1
"""So many of its packets may be late or missing for the network's sake."""


def listening(judge: Judge) -> Procedure:
    def procedure(trial: Trial) -> Steps[Outcome]:
        traffic = yield from trial.listen()
        if len(traffic.packets) < 2:
            yield from trial.prove_health()
            return unobservable(tr("it sent too few packets to judge"))
        return judge(trial, traffic)

    return procedure


def faultless(find: Callable[[Trial, Traffic], Faults], is_timed: bool = False) -> Procedure:
    def judge(trial: Trial, traffic: Traffic) -> Outcome:
        if faults := list(find(trial, traffic)):
            number, fault = faults[0]
            seen = tr("frame {number}: {what}", number=number, what=fault)
            if others := len(dict(faults)) - 1:
                seen = tr("{seen} (further frames like it: {count})", seen=seen, count=others)
            return failed(seen, is_firm=not is_timed)
        return passed(tr("so it was in all {count} packets", count=len(traffic.packets)))

    return listening(judge)


def in_words(rejection: Rejection) -> str:
    fields = rejection_fields(rejection)
    return differs(fields["subject"], fields["expected"], fields["received"])


def differs(subject: str, expected: object, received: object) -> str:
    return tr("{subject} is {received}, not {expected}", subject=subject, expected=expected, received=received)


def _received(traffic: Traffic) -> Iterator[tuple[int, Datagram, ChannelAddress]]:
    for number, datagram in enumerate(traffic.datagrams, 1):
        if datagram.channel and not datagram.outbound:
            yield number, datagram, datagram.channel


def _rsds(traffic: Traffic) -> Iterator[tuple[int, ChannelAddress, Rsd]]:
    for number, datagram, route in _received(traffic):
        with suppress(Rejection):
            yield from ((number, route, rsd) for rsd in parse(datagram.data) if isinstance(rsd, Rsd))


def refused(reason: Reason) -> Procedure:
    def find(trial: Trial, traffic: Traffic) -> Faults:
        for number, datagram, _ in _received(traffic):
            try:
                for frame in parse(datagram.data):
                    check_addresses(frame, trial.link.rssp.address, trial.player.station.rssp.address)
            except Rejection as rejection:
                if rejection.reason is reason:
                    yield number, in_words(rejection)

    return faultless(find)


def safety_codes(trial: Trial, traffic: Traffic) -> Faults:
    for old, new in pairwise(traffic.packets):
        before, after = (packet.frame.signature() ^ trial.link.rssp.sid for packet in (old, new))
        follows = advance(before, ahead(new.frame.counter, old.frame.counter)) == after
        if has_zero(after) or not (follows or old.frame.system is not new.frame.system):  # Its twin's may be unrelated.
            yield new.number, tr("its safety code does not follow from that of frame {number}", number=old.number)


def one_a_cycle(_: Trial, traffic: Traffic) -> Faults:
    last: dict[tuple[ChannelAddress, SystemId], tuple[int, Rsd]] = {}
    for number, route, frame in _rsds(traffic):
        if frame.role is Role.MAIN:
            other, old = last.get((route, frame.system), (number, frame))
            last[route, frame.system] = number, frame
            if frame != old and (frame.counter == old.counter or peek_sequence(frame.data) == peek_sequence(old.data)):
                yield number, tr("another packet under the sequence or counter of frame {number}", number=other)


def one_main(_: Trial, traffic: Traffic) -> Outcome:
    mains = [(number, frame.system) for number, _, frame in _rsds(traffic) if frame.role is Role.MAIN]
    changes = [number for (_, old), (number, new) in pairwise(mains) if old is not new]
    if len(changes) > len(traffic.packets) / 4:  # A switch-over may overlap for a cycle or two.
        return failed(tr("both its systems send as main, from frame {number} on", number=changes[0]))
    return passed(tr("its main was system {system}", system=listed(dict.fromkeys(system for _, system in mains))))


def same_bytes(_: Trial, traffic: Traffic) -> Faults:
    cycles: dict[tuple[SystemId, SystemId, int], dict[ChannelAddress, tuple[int, Rsd]]] = defaultdict(dict)
    for number, route, frame in _rsds(traffic):
        cycles[route.system, frame.system, frame.counter].setdefault(route, (number, frame))
    for (first, frame), *copies in map(dict.values, cycles.values()):
        for number, copy in copies:
            if copy != frame:
                yield number, tr("it differs from frame {number}, which has the same counter", number=first)


def every_channel(trial: Trial, traffic: Traffic) -> Outcome:
    counts = Counter(route for _, route, _ in _rsds(traffic))
    routes = [(ours, route) for ours, settings in trial.player.systems.items() for route in settings.links[0].channels]
    most: dict[SystemId, int] = defaultdict(int)
    for _, route in routes:
        most[route.system] = max(most[route.system], counts[route])
    lacking = [
        tr(
            "{count} of {most} frames came from its channel {channel} to our system {system}",
            count=counts[route],
            most=most[route.system],
            channel=route,
            system=ours,
        )
        for ours, route in routes
        if counts[route] < most[route.system] / 2
    ]
    if lacking:
        return failed(clauses(lacking))
    seen = tr("it was heard on {count} of {all} channels", count=len(counts), all=len(routes))
    silent = [system for system in most if not most[system]]
    return passed(clauses((seen, *(tr("its standby, system {system}, is silent", system=each) for each in silent))))


def _measured_ms(traffic: Traffic) -> float:
    """The time for each step of its sequence. The median over long spans is moved by neither jitter nor a jump."""
    packets, rates = traffic.packets, []
    for old, new in zip(packets, packets[len(packets) // 3 or 1 :], strict=False):
        rates.append(1000 * (new.time - old.time) / (cycles_between(old.header.sequence, new.header.sequence) or 1))
    return median(rates)


def _periods(traffic: Traffic) -> list[int]:
    return sorted({packet.header.period_ms for packet in traffic.packets})


def period_in_range(_: Trial, traffic: Traffic) -> Outcome:
    periods = _periods(traffic)
    seen = tr("its header says {periods} ms", periods=listed(periods))
    return passed(seen) if len(periods) == 1 and periods[0] in _PERIODS_MS else failed(seen)


def period_is_true(trial: Trial, traffic: Traffic) -> Outcome:
    periods, measured = _periods(traffic), _measured_ms(traffic)
    seen = tr(
        "{measured:.1f} ms for each step of its sequence; its header says {periods} ms, and the station file {ours} ms",
        measured=measured,
        periods=listed(periods),
        ours=trial.link.period_ms,
    )
    return passed(seen) if all(abs(measured - period) <= _RATE_ERROR * period for period in periods) else failed(seen)


def jitter(_: Trial, traffic: Traffic) -> Outcome:
    """The standards give no figure. Beyond half a period, an interval is nearer to another number of cycles."""
    period_ms, firsts = _measured_ms(traffic), {p.header.sequence: p for p in reversed(traffic.packets)}
    gaps = [1000 * (new.time - old.time) for old, new in pairwise(sorted(firsts.values()))] or [0.0]
    odd = sum(abs(gap - period_ms) > period_ms / 2 for gap in gaps)
    seen = tr(
        "its packets came {low:.0f} to {high:.0f} ms apart; {odd} of {count} intervals were off by over half a period",
        low=min(gaps),
        high=max(gaps),
        odd=odd,
        count=len(gaps),
    )
    return failed(seen) if odd > _ODD_SHARE * len(gaps) else passed(seen)


def echoes(trial: Trial, traffic: Traffic) -> Faults:
    """It may take a few cycles to get a packet through and out, but no longer."""
    most_s = trial.period_s + 4 * trial.far_period_s
    for packet in traffic.packets:
        echo = packet.header.peer_sequence
        if packet.echo_sent_at is None:
            yield packet.number, tr("it echoes 0x{echo:08X}, which we did not send", echo=echo)
        elif (age_s := packet.time - packet.echo_sent_at) > most_s:
            yield packet.number, tr("it echoes a packet that is {seconds:.2f} s old", seconds=age_s)


def receipts(_: Trial, traffic: Traffic) -> Faults:
    """It cannot have held our packet for longer than since we sent it."""
    period_s = _measured_ms(traffic) / 1000
    for packet in traffic.packets:
        header = packet.header
        if packet.echo_sent_at is not None:
            held = cycles_between(header.sequence_at_receipt, header.sequence)
            if held < 0 or (held - 2) * period_s > packet.time - packet.echo_sent_at:
                yield (
                    packet.number,
                    tr(
                        "its sequence at receipt is {receipt} and its own is {sequence}, {ms:.0f} ms after our packet",
                        receipt=header.sequence_at_receipt,
                        sequence=header.sequence,
                        ms=1000 * (packet.time - packet.echo_sent_at),
                    ),
                )


def answers(from_standby: bool) -> Procedure:
    def procedure(trial: Trial) -> Steps[Outcome]:
        player, traffic = trial.player, trial.traffic
        yield from trial.prove_health()
        system = trial.standby() if from_standby else player.main
        sse, start = player.sender().sse(trial.link.rssp.address, player.cycle), trial.now
        player.send(build(sse), system)

        def answer() -> tuple[int, Ssr] | None:
            return next(((number, ssr) for number, ssr in traffic.answers if ssr.asked == sse.counter), None)

        yield from trial.until(answer, TOLERANCE_S)
        if (found := answer()) is None:
            return failed(tr("no answer came within {seconds:g} s", seconds=TOLERANCE_S))
        (number, ssr), frame, identity = found, traffic.packets[-1].frame, trial.link.rssp
        timestamp = advance(frame.signature() ^ identity.sid, ahead(ssr.counter, frame.counter))
        if ssr.answer != sse.enquiry ^ identity.sid ^ timestamp ^ identity.dataver:
            return failed(tr("the answer in frame {number} does not fit its SID and DATAVER", number=number))
        after_ms = 1000 * (traffic.datagrams[number - 1].time - start)
        return passed(tr("frame {number} answered rightly after {ms:.0f} ms", number=number, ms=after_ms))

    return procedure
