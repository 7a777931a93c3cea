"""Judges the frames that the neighbour sends, their timing and their echo."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from statistics import median

from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.kernel.messages.packet import cycles_between, peek_sequence
from cbtc_ci_link.kernel.messages.profiles import CTCS2
from cbtc_ci_link.kernel.rejection import Reason, Rejection
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import advance, ahead, has_zero
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Ssr, SystemId, build, check_addresses, parse
from cbtc_ci_link.service.health.sentences import rejection_fields
from cbtc_ci_link.text.language import clauses, listed, mark, tr
from cbtc_ci_link.tools.conform.case import Judgement, Procedure, failed, passed, unobservable
from cbtc_ci_link.tools.conform.player import RecordedDatagram, Traffic
from cbtc_ci_link.tools.conform.trial import Steps, Trial

FrameFaults = Iterator[tuple[int, str]]
"""Faults in words, each after the number of its frame."""
Judge = Callable[[Trial, Traffic], Judgement]

_PERIODS_MS = range(250, 501)
"""6.3.3"""
_RATE_ERROR = 0.03
_MAX_IRREGULAR_SHARE = 0.1
"""So many of its packets may be late or missing for the network's sake."""


def judge_ordinary_traffic(judge: Judge) -> Procedure:
    """A procedure that only listens, and has `judge` give the verdict."""

    def procedure(trial: Trial) -> Steps[Judgement]:
        traffic = yield from trial.listen()
        if len(traffic.packets) < 2:
            yield from trial.prove_health()
            return unobservable(
                tr("it sent too few packets to judge"),
                tr("See in this case's frames what it sent instead. Run the case again when its link is steady."),
            )
        return judge(trial, traffic)

    return procedure


def expect_no_faults(find: Callable[[Trial, Traffic], FrameFaults], is_timed: bool = False) -> Procedure:
    """A procedure that fails if `find` finds any fault. With `is_timed`, a stall of the tester can cause one."""

    def judge(trial: Trial, traffic: Traffic) -> Judgement:
        faults = list(find(trial, traffic))
        if not faults:
            return passed(tr("so it was in all {count} packets", count=len(traffic.packets)))
        number, fault = faults[0]
        seen = tr("frame {number}: {what}", number=number, what=fault)
        other_frames = {other for other, _ in faults} - {number}
        if other_frames:
            seen = tr("{seen} (further frames like it: {count})", seen=seen, count=len(other_frames))
        return failed(seen, is_conclusive=not is_timed)

    return judge_ordinary_traffic(judge)


def describe_rejection(rejection: Rejection) -> str:
    fields = rejection_fields(rejection)
    return describe_difference(fields["subject"], fields["expected"], fields["received"])


def describe_difference(subject: str, expected: object, received: object) -> str:
    return tr("{subject} is {received}, not {expected}", subject=subject, expected=expected, received=received)


def _received(traffic: Traffic) -> Iterator[tuple[int, RecordedDatagram, ChannelAddress]]:
    for number, datagram in enumerate(traffic.datagrams, 1):
        if datagram.channel and not datagram.outbound:
            yield number, datagram, datagram.channel


def _rsds(traffic: Traffic) -> Iterator[tuple[int, ChannelAddress, Rsd]]:
    for number, datagram, channel in _received(traffic):
        with suppress(Rejection):
            for frame in parse(datagram.data):
                if isinstance(frame, Rsd):
                    yield number, channel, frame


def expect_no_rejection(reason: Reason) -> Procedure:
    """A procedure that fails if the daemon would reject a datagram for this reason."""

    def find(trial: Trial, traffic: Traffic) -> FrameFaults:
        for number, datagram, _ in _received(traffic):
            try:
                for frame in parse(datagram.data):
                    check_addresses(frame, trial.link.rssp.address, trial.player.station.rssp.address)
            except Rejection as rejection:
                if rejection.reason is reason:
                    yield number, describe_rejection(rejection)

    return expect_no_faults(find)


def safety_codes(trial: Trial, traffic: Traffic) -> FrameFaults:
    for old, new in pairwise(traffic.packets):
        before = old.frame.signature() ^ trial.link.rssp.sid
        after = new.frame.signature() ^ trial.link.rssp.sid
        follows = advance(before, ahead(new.frame.counter, old.frame.counter)) == after
        has_switched_over = old.frame.system is not new.frame.system  # Its twin's timestamps may be unrelated.
        if has_zero(after) or not (follows or has_switched_over):
            yield new.number, tr("its safety code does not follow from that of frame {number}", number=old.number)


def one_a_cycle(_: Trial, traffic: Traffic) -> FrameFaults:
    last: dict[tuple[ChannelAddress, SystemId], tuple[int, Rsd]] = {}
    for number, channel, frame in _rsds(traffic):
        if frame.role is Role.MAIN:
            other, old = last.get((channel, frame.system), (number, frame))
            last[channel, frame.system] = number, frame
            is_same_cycle = frame.counter == old.counter or peek_sequence(frame.data) == peek_sequence(old.data)
            if is_same_cycle and frame != old:
                yield number, tr("another packet under the sequence or counter of frame {number}", number=other)


def one_main(_: Trial, traffic: Traffic) -> Judgement:
    mains = [(number, frame.system) for number, _, frame in _rsds(traffic) if frame.role is Role.MAIN]
    changes = [number for (_, old), (number, new) in pairwise(mains) if old is not new]
    if len(changes) > len(traffic.packets) / 4:  # A switch-over may overlap for a cycle or two.
        return failed(tr("both its systems send as main, from frame {number} on", number=changes[0]))
    return passed(tr("its main was system {system}", system=listed(dict.fromkeys(system for _, system in mains))))


def _our_systems(trial: Trial) -> dict[ChannelAddress, SystemId]:
    """Which of our systems each channel belongs to."""
    systems: dict[ChannelAddress, SystemId] = {}
    for system, settings in trial.player.systems.items():
        systems |= dict.fromkeys(settings.links[0].channels, system)
    return systems


def same_bytes(trial: Trial, traffic: Traffic) -> FrameFaults:
    """Only the two networks of one connection are compared. What it sends to our other system may differ."""
    our_system = _our_systems(trial)
    cycles: dict[object, dict[ChannelAddress, tuple[int, Rsd]]] = defaultdict(dict)
    for number, channel, frame in _rsds(traffic):
        connection = channel.system, our_system[channel]
        cycles[connection, frame.system, frame.counter].setdefault(channel, (number, frame))
    for by_channel in cycles.values():
        (first, frame), *copies = by_channel.values()
        for number, copy in copies:
            if copy != frame:
                yield number, tr("it differs from frame {number}, which has the same counter", number=first)


def every_channel(trial: Trial, traffic: Traffic) -> Judgement:
    """Each channel must carry at least half as many frames as the best channel of the same far system.

    CAMET asks for both networks, but does not say that our standby must be sent anything.
    """
    counts = Counter(channel for _, channel, _ in _rsds(traffic))
    our_system = _our_systems(trial)
    highest: dict[SystemId, int] = defaultdict(int)
    for channel in our_system:
        highest[channel.system] = max(highest[channel.system], counts[channel])
    lacking = []
    for channel, system in our_system.items():
        expected = highest[channel.system]
        is_required = system is trial.player.main or trial.link.receive.profile is CTCS2
        if is_required and counts[channel] < expected / 2:
            text = mark("{count} of {most} frames came from its channel {channel} to our system {system}")
            lacking.append(tr(text, count=counts[channel], most=expected, channel=channel, system=system))
    if lacking:
        return failed(clauses(lacking))
    seen = [tr("it was heard on {count} of {all} channels", count=len(counts), all=len(our_system))]
    for system, count in highest.items():
        if count == 0:
            seen.append(tr("its standby, system {system}, is silent", system=system))
    return passed(clauses(seen))


def _measured_period_ms(traffic: Traffic) -> float:
    """The time for each step of its sequence. The median over long spans is moved by neither jitter nor a jump."""
    packets = traffic.packets
    distance = max(len(packets) // 3, 1)
    rates = []
    for old, new in zip(packets, packets[distance:], strict=False):
        steps = cycles_between(old.header.sequence, new.header.sequence) or 1
        rates.append(1000 * (new.time - old.time) / steps)
    return median(rates)


def _periods(traffic: Traffic) -> list[int]:
    return sorted({packet.header.period_ms for packet in traffic.packets})


def period_in_range(_: Trial, traffic: Traffic) -> Judgement:
    periods = _periods(traffic)
    seen = tr("its header says {periods} ms", periods=listed(periods))
    is_in_range = len(periods) == 1 and periods[0] in _PERIODS_MS
    return passed(seen) if is_in_range else failed(seen)


def period_is_true(trial: Trial, traffic: Traffic) -> Judgement:
    periods = _periods(traffic)
    measured = _measured_period_ms(traffic)
    seen = tr(
        "{measured:.1f} ms for each step of its sequence; its header says {periods} ms, and the station file {ours} ms",
        measured=measured,
        periods=listed(periods),
        ours=trial.link.period_ms,
    )
    is_true = all(abs(measured - period) <= _RATE_ERROR * period for period in periods)
    return passed(seen) if is_true else failed(seen)


def jitter(_: Trial, traffic: Traffic) -> Judgement:
    """An interval is irregular if it is off by over half a period, and so nearer to another number of cycles.

    The standards give no figure.
    """
    period_ms = _measured_period_ms(traffic)
    first_by_sequence = {packet.header.sequence: packet for packet in reversed(traffic.packets)}
    gaps = [1000 * (new.time - old.time) for old, new in pairwise(sorted(first_by_sequence.values()))] or [0.0]
    irregular = sum(abs(gap - period_ms) > period_ms / 2 for gap in gaps)
    seen = tr(
        "its packets came {low:.0f} to {high:.0f} ms apart; {odd} of {count} intervals were off by over half a period",
        low=min(gaps),
        high=max(gaps),
        odd=irregular,
        count=len(gaps),
    )
    return failed(seen) if irregular > _MAX_IRREGULAR_SHARE * len(gaps) else passed(seen)


def echoes(trial: Trial, traffic: Traffic) -> FrameFaults:
    """It may take a few cycles to get a packet through and out, but no longer."""
    max_age_s = trial.period_s + 4 * trial.far_period_s
    for packet in traffic.packets:
        echo = packet.header.peer_sequence
        if packet.echo_sent_at is None:
            yield packet.number, tr("it echoes 0x{echo:08X}, which we did not send", echo=echo)
            continue
        age_s = packet.time - packet.echo_sent_at
        if age_s > max_age_s:
            yield packet.number, tr("it echoes a packet that is {seconds:.2f} s old", seconds=age_s)


def receipts(_: Trial, traffic: Traffic) -> FrameFaults:
    """It cannot have held our packet for longer than since we sent it."""
    period_s = _measured_period_ms(traffic) / 1000
    for packet in traffic.packets:
        header = packet.header
        if packet.echo_sent_at is None:
            continue
        held_cycles = cycles_between(header.sequence_at_receipt, header.sequence)
        age_s = packet.time - packet.echo_sent_at
        if held_cycles < 0 or (held_cycles - 2) * period_s > age_s:
            fault = tr(
                "its sequence at receipt is {receipt} and its own is {sequence}, {ms:.0f} ms after our packet",
                receipt=header.sequence_at_receipt,
                sequence=header.sequence,
                ms=1000 * age_s,
            )
            yield packet.number, fault


def answers(from_standby: bool) -> Procedure:
    """A procedure that sends an SSE from our main or our standby, and checks the SSR."""

    def procedure(trial: Trial) -> Steps[Judgement]:
        player = trial.player
        traffic = trial.traffic
        identity = trial.link.rssp
        yield from trial.prove_health()
        system = trial.standby() if from_standby else player.main
        sse = player.sender().sse(identity.address, player.cycle)
        start = trial.now
        player.send(build(sse), system)

        def its_answers() -> list[tuple[int, Ssr]]:
            return [(number, ssr) for number, ssr in traffic.answers if ssr.asked == sse.counter]

        yield from trial.leave_out_rsds(its_answers)
        is_answered = yield from trial.until(its_answers, start + TOLERANCE_S - trial.now)
        if not is_answered:
            text = mark("no answer to the SSE of our system {system} came within {seconds:.1f} s")
            return failed(tr(text, system=system, seconds=trial.now - start))
        number, ssr = its_answers()[0]
        frame = traffic.packets[-1].frame
        timestamp = advance(frame.signature() ^ identity.sid, ahead(ssr.counter, frame.counter))
        if ssr.answer != sse.enquiry ^ identity.sid ^ timestamp ^ identity.dataver:
            return failed(tr("the answer in frame {number} does not fit its SID and DATAVER", number=number))
        after_ms = 1000 * (traffic.datagrams[number - 1].time - start)
        return passed(tr("frame {number} answered rightly after {ms:.0f} ms", number=number, ms=after_ms))

    return procedure
