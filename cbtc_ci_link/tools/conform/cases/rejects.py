"""The cases of what the neighbour must reject. It has accepted a packet if it echoes its sequence (7.2.3)."""

from collections.abc import Callable
from itertools import pairwise

from cbtc_ci_link.kernel.messages.packet import HEADER, MAX_SEQUENCE, Header, sequence_of_cycle
from cbtc_ci_link.kernel.messages.profiles import CAMET
from cbtc_ci_link.kernel.rssp.codes import MASK, join
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Sse, build
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.conform.case import (
    BOTH_PROFILES,
    Case,
    CaseGroup,
    Judgement,
    Procedure,
    Verdict,
    failed,
    passed,
    unobservable,
)
from cbtc_ci_link.tools.conform.cases.survives import expect_uninterrupted
from cbtc_ci_link.tools.conform.cases.timers import receipt_shows_nothing, receipt_stays
from cbtc_ci_link.tools.conform.faults import (
    NO_FAULT,
    SILENT,
    WRONG_BITS,
    Bodies,
    FaultInjection,
    patch_frame,
    wrong_crc16,
    wrong_data_version,
    wrong_protocol_version,
    wrong_source_id,
)
from cbtc_ci_link.tools.conform.trial import Inapplicable, InjectedSpan, Steps, Trial

_JUMP_CYCLES = 1_000_000
_LANE_1 = join(1, 0)
_LANE_2 = join(0, 1)
# Offsets in any frame, in an RSD, and in an SSR.
_ROLE_AT = 0
_TYPE_AT = 1
_LENGTH_AT = 10
_ASKED_AT = 10
_ANSWER_AT = 14


def _expect_rejected(trial: Trial, span: InjectedSpan, has_jumped: bool = False) -> Steps[Judgement]:
    """Bring the link back, and judge whether any packet of the span was echoed."""
    if has_jumped:  # Whether it can follow a counter that jumps is for the cases of a restart to say.
        yield from trial.recover()
    else:
        yield from trial.prove_health()
    packets = trial.traffic.since(span.start)
    for packet in packets:
        echo = packet.header.peer_sequence
        if echo in span.sequences:
            seen = tr("accepted: frame {number} echoes its sequence {echo}", number=packet.number, echo=echo)
            return failed(seen, is_conclusive=True)
    # The RSSP-I draft has no RSD in a cycle with an SSE, and to ask for alignment is to have rejected a frame.
    asked_at = [time for time, _ in trial.traffic.requests if time > span.start]
    times = sorted([span.start, *asked_at, *(packet.time for packet in packets)])
    longest_silence_s = max(later - earlier for earlier, later in pairwise(times))
    if longest_silence_s > 2.5 * trial.far_period_s:
        return unobservable(
            tr("it stopped sending meanwhile, so there was no echo to judge by"),
            tr("Run this case again while you watch the neighbour's log. It must reject the frames, or drop the link."),
        )
    return passed(tr("rejected: none was echoed, and sound packets were accepted again"))


def _rejection(make_injection: Callable[[Trial], FaultInjection]) -> Procedure:
    """A procedure that injects a fault for long enough to be echoed, and expects no echo of it."""

    def procedure(trial: Trial) -> Steps[Judgement]:
        span = yield from trial.inject(make_injection(trial), trial.window_cycles)
        return (yield from _expect_rejected(trial, span))

    return procedure


def _header(field: str, wrong: Callable[[Header], int]) -> Procedure:
    return _rejection(lambda _: FaultInjection(header=lambda header: header._replace(**{field: wrong(header)})))


def _frame(wrong: Callable[[Rsd], Rsd]) -> Procedure:
    return _rejection(lambda _: FaultInjection(frame=wrong))


def _datagram(wrong: Callable[[bytes], bytes]) -> Procedure:
    return _rejection(lambda _: FaultInjection(datagram=wrong))


def _body(wrong: Callable[[Bodies], bytes | None]) -> Procedure:
    def injection(trial: Trial) -> FaultInjection:
        body = wrong(trial.player.bodies)
        if body is None:
            raise Inapplicable(tr("the station file sends no message that could have this fault"))
        return FaultInjection(body=body)

    return _rejection(injection)


def _packet_length(more: int) -> Procedure:
    def wrong(packet: bytes) -> bytes:
        length = (len(packet) - HEADER.size + more) & 0xFFFF
        return packet[: HEADER.size - 2] + length.to_bytes(2) + packet[HEADER.size :]

    return _rejection(lambda _: FaultInjection(packet=wrong))


def _frame_length(datagram: bytes) -> bytes:
    length = int.from_bytes(datagram[_LENGTH_AT : _LENGTH_AT + 2], "little")
    return patch_frame(datagram, _LENGTH_AT, (length + 1).to_bytes(2, "little"))


def _late(trial: Trial) -> FaultInjection:
    """As if it had been on its way for TTimeOut and two periods more, with no wait at our end to account for that."""
    claimed_ms = min(packet.header.period_ms for packet in trial.traffic.packets[-2:])
    far_period_s = claimed_ms / 1000 or trial.far_period_s
    cycles = int((trial.timeout_s + 2 * trial.slower_period_s) / far_period_s) + 1
    return FaultInjection(
        header=lambda header: header._replace(
            peer_sequence=sequence_of_cycle(header.peer_sequence - cycles), sequence_at_receipt=header.sequence
        )
    )


def _counter_behind(cycles: int) -> Procedure:
    """The packet inside is new, so that the echo can tell it from the one that first had this counter."""

    def injection(trial: Trial) -> FaultInjection:
        counter = trial.player.cycle - cycles
        return FaultInjection(counter=lambda _: counter)

    return _rejection(injection)


def _older_frame(trial: Trial) -> Steps[Judgement]:
    yield from trial.inject(SILENT, 1)
    overtaken = trial.player.cycle
    yield from trial.inject(NO_FAULT, 2)
    span = yield from trial.inject(FaultInjection(frame_of=lambda *_: overtaken), trial.window_cycles)
    return (yield from _expect_rejected(trial, span))


def _repeated_frame(trial: Trial) -> Steps[Judgement]:
    """The echo is the same whether it takes the frame again or not, but its sequence at receipt is not."""
    last = trial.player.cycle
    judgement = yield from receipt_stays(trial, FaultInjection(frame_of=lambda *_: last))
    if judgement.verdict is not Verdict.FAIL:
        return judgement
    in_silence = yield from receipt_stays(trial)
    if in_silence.verdict is not Verdict.PASS:
        return receipt_shows_nothing()
    return failed(tr("accepted again: {seen}", seen=judgement.seen), is_conclusive=True)


def _jump(trial: Trial) -> None:
    trial.player.restart(trial.player.cycle + _JUMP_CYCLES)


def _unaligned(trial: Trial) -> Steps[Judgement]:
    _jump(trial)
    span = yield from trial.inject(FaultInjection(answer=None), trial.window_cycles)
    return (yield from _expect_rejected(trial, span, has_jumped=True))


def _wrong_ssr(at: int) -> Procedure:
    """A procedure that makes the neighbour ask for alignment, and answers with a wrong bit at this offset."""

    def wrong(ssr: bytes) -> bytes:
        return patch_frame(ssr, at, bytes([ssr[at] ^ 0x40]))

    def procedure(trial: Trial) -> Steps[Judgement]:
        _jump(trial)
        injection = FaultInjection(answer=wrong)
        answers = trial.traffic.answered_at
        answers.clear()
        first = yield from trial.inject(injection, trial.cycles_in(trial.max_wait_s), lambda: answers)
        was_asked = bool(answers)
        yield from trial.leave_out_rsds()
        second = yield from trial.inject(injection, trial.window_cycles + 1)
        span = InjectedSpan(first.start, first.sequences | second.sequences)
        judgement = yield from _expect_rejected(trial, span, has_jumped=True)
        if was_asked:
            return judgement
        return unobservable(
            tr("it sent no SSE to answer"),
            tr("Ask its vendor what makes it align anew, as a jump of our counter does not, and to show this check."),
        )

    return procedure


def _answer_unasked(trial: Trial, cycle: int) -> None:
    """Send the SSR that would be right, had it sent an SSE in a cycle in which it sent none."""
    asked = {sse.counter for _, sse in trial.traffic.requests}
    frame = next(packet.frame for packet in reversed(trial.traffic.packets[:-1]) if packet.frame.counter not in asked)
    request = Sse(frame.source, frame.target, frame.counter, frame.signature())
    trial.player.send(build(trial.player.sender().ssr(request, cycle)))


def _wait_for_cycle_without_sse(trial: Trial) -> Steps[None]:
    """Raises `Inapplicable` if none comes."""

    def has_one() -> bool:
        asked = {sse.counter for _, sse in trial.traffic.requests}
        return any(packet.frame.counter not in asked for packet in trial.traffic.packets[-3:-1])

    has_come = yield from trial.until(has_one, trial.recovery_s)
    if not has_come:
        raise Inapplicable(tr("it sends an SSE in every cycle, so no SSR is unasked"))


def _unasked_ssr(trial: Trial) -> Steps[Judgement]:
    yield from _wait_for_cycle_without_sse(trial)
    _jump(trial)
    _answer_unasked(trial, trial.player.cycle)
    yield from trial.leave_out_rsds()
    span = yield from trial.inject(FaultInjection(answer=None), trial.window_cycles)
    return (yield from _expect_rejected(trial, span, has_jumped=True))


def _stray_ssr(trial: Trial) -> Steps[Judgement]:
    yield from _wait_for_cycle_without_sse(trial)
    _answer_unasked(trial, trial.player.cycle + _JUMP_CYCLES)
    return (yield from expect_uninterrupted(trial, FaultInjection(answer=None)))


# The clauses of CTCS-2 and of CAMET that several cases share.
_RSSP = ("8.4 6.2", "5.2.3")
_HEADER = ("7.2.1 8.4", "5.3.1.2 5.3.1.3.1")
_RANGE = ("7.2.2 8.4", "5.3.1.2 5.3.1.3.1")
_MESSAGE = ("7.2.6 8.3", "5.3.1.3.1")
_COMPLETENESS = ("8.3", "5.3.1.3.1")

REJECTS = CaseGroup(
    "rejects",
    mark("What it must reject"),
    sent=mark("{title}. In all else the frames are sound, and they carry the safe side."),
    expected=mark("It does not use them, and accepts sound packets afterwards."),
    cases=(
        Case(
            "rejects.crc16",
            *_RSSP,
            mark("A wrong CRC-16"),
            _datagram(wrong_crc16),
        ),
        Case(
            "rejects.code_lane_1",
            *_RSSP,
            mark("A wrong safety code in lane 1"),
            _frame(lambda frame: frame._replace(code=frame.code ^ _LANE_1)),
        ),
        Case(
            "rejects.code_lane_2",
            *_RSSP,
            mark("A wrong safety code in lane 2"),
            _frame(lambda frame: frame._replace(code=frame.code ^ _LANE_2)),
        ),
        Case(
            "rejects.source_address",
            *_RSSP,
            mark("A wrong RSSP-I source address"),
            _frame(lambda frame: frame._replace(source=(frame.source ^ WRONG_BITS) & 0xFFFF)),
        ),
        Case(
            "rejects.target_address",
            *_RSSP,
            mark("A wrong RSSP-I destination address"),
            _frame(lambda frame: frame._replace(target=(frame.target ^ WRONG_BITS) & 0xFFFF)),
        ),
        Case(
            "rejects.frame_type",
            *_RSSP,
            mark("A frame type that RSSP-I does not have"),
            _datagram(lambda datagram: patch_frame(datagram, _TYPE_AT, b"\x8f")),
        ),
        Case(
            "rejects.frame_role",
            *_RSSP,
            mark("A role that is neither main nor standby"),
            _datagram(lambda datagram: patch_frame(datagram, _ROLE_AT, b"\x04")),
        ),
        Case("rejects.frame_length", *_RSSP, mark("A frame's length field one too high"), _datagram(_frame_length)),
        Case(
            "rejects.standby_data",
            "6.3.2",
            "5.2.3",
            mark("A standby's data, while no main sends"),
            _frame(lambda frame: frame._replace(role=Role.STANDBY)),
        ),
        Case("rejects.repeated_frame", *_RSSP, mark("The same frame again in later cycles"), _repeated_frame),
        Case("rejects.older_frame", *_RSSP, mark("A frame that two later ones have overtaken"), _older_frame),
        Case("rejects.repeated_counter", *_RSSP, mark("New packets under the last counter"), _counter_behind(0)),
        Case("rejects.older_counter", *_RSSP, mark("New packets under an earlier counter"), _counter_behind(2)),
        Case("rejects.unaligned", *_RSSP, mark("A counter that jumps far ahead, with no SSR"), _unaligned),
        Case(
            "rejects.answer_lane_1",
            *_RSSP,
            mark("Frames that rest on an SSR with a wrong answer in lane 1"),
            _wrong_ssr(_ANSWER_AT),
        ),
        Case(
            "rejects.answer_lane_2",
            *_RSSP,
            mark("Frames that rest on an SSR with a wrong answer in lane 2"),
            _wrong_ssr(_ANSWER_AT + 4),
        ),
        Case(
            "rejects.other_sse",
            *_RSSP,
            mark("Frames that rest on an SSR that names another SSE"),
            _wrong_ssr(_ASKED_AT + 3),
        ),
        Case("rejects.unasked_ssr", *_RSSP, mark("Frames that rest on an SSR that it did not ask for"), _unasked_ssr),
        Case("rejects.stray_ssr", *_RSSP, mark("An SSR that it did not ask for, among sound frames"), _stray_ssr),
        Case(
            "rejects.interface_type",
            *_HEADER,
            mark("An interface type of neither standard"),
            _header("interface_type", lambda header: (header.interface_type ^ WRONG_BITS) & 0xFFFF),
        ),
        Case(
            "rejects.source_id",
            *_HEADER,
            mark("A wrong source id"),
            _header("source", wrong_source_id),
        ),
        Case(
            "rejects.target_id",
            *_HEADER,
            mark("A wrong destination id"),
            _header("target", lambda header: header.target ^ WRONG_BITS),
        ),
        Case(
            "rejects.data_version",
            *_HEADER,
            mark("A wrong data version"),
            _header("data_version", wrong_data_version),
        ),
        Case(
            "rejects.protocol_version",
            *_HEADER,
            mark("A wrong protocol version"),
            _header("protocol_version", wrong_protocol_version),
        ),
        Case("rejects.sequence_zero", *_RANGE, mark("A sequence of 0"), _header("sequence", lambda _: 0)),
        Case(
            "rejects.sequence_high",
            *_RANGE,
            mark("A sequence above 2³¹−1"),
            _header("sequence", lambda header: header.sequence + MAX_SEQUENCE),
        ),
        Case(
            "rejects.period_zero",
            "7.2.2 6.3.3 8.4",
            "5.3.1.2",
            mark("A period of 0"),
            _header("period_ms", lambda _: 0),
            choice_in=(CAMET,),
        ),
        Case(
            "rejects.period_other",
            *_RANGE,
            mark("A period 10 ms off the agreed one"),
            _header("period_ms", lambda header: header.period_ms + (10 if header.period_ms < 400 else -10)),
            choice_in=BOTH_PROFILES,
        ),
        Case(
            "rejects.echo_high",
            *_RANGE,
            mark("An echo above 2³¹−1"),
            _header("peer_sequence", lambda header: (header.peer_sequence + MAX_SEQUENCE) & MASK),
        ),
        Case(
            "rejects.echo_ahead",
            *_RANGE,
            mark("An echo of a packet that it has not sent yet"),
            _header("peer_sequence", lambda header: sequence_of_cycle(header.peer_sequence + _JUMP_CYCLES)),
            choice_in=BOTH_PROFILES,
        ),
        Case(
            "rejects.receipt_high",
            *_RANGE,
            mark("A sequence at receipt above 2³¹−1"),
            _header("sequence_at_receipt", lambda header: (header.sequence_at_receipt + MAX_SEQUENCE) & MASK),
        ),
        Case(
            "rejects.receipt_ahead",
            *_RANGE,
            mark("A sequence at receipt that is later than the packet's own"),
            _header("sequence_at_receipt", lambda header: sequence_of_cycle(header.sequence + _JUMP_CYCLES)),
            choice_in=BOTH_PROFILES,
        ),
        Case(
            "rejects.late",
            "7.2.5 7.2.2",
            "5.3.1.3.2",
            mark("A packet whose echo shows a delay beyond TTimeOut"),
            _rejection(_late),
        ),
        Case("rejects.packet_length_high", *_HEADER, mark("A packet's length field one too high"), _packet_length(1)),
        Case("rejects.packet_length_low", *_HEADER, mark("A packet's length field one too low"), _packet_length(-1)),
        Case("rejects.packet_size", *_HEADER, mark("A packet of more than 1000 bytes"), _body(Bodies.too_long)),
        Case(
            "rejects.message_length_high",
            *_MESSAGE,
            mark("A message's length field one too high"),
            _body(Bodies.length_high),
        ),
        Case(
            "rejects.message_length_low",
            *_MESSAGE,
            mark("A message's length field one too low"),
            _body(Bodies.length_low),
        ),
        Case("rejects.count_high", *_COMPLETENESS, mark("One device more than was agreed"), _body(Bodies.device_more)),
        Case("rejects.count_low", *_COMPLETENESS, mark("A count of devices one too low"), _body(Bodies.count_low)),
        Case("rejects.type_missing", *_COMPLETENESS, mark("A packet that lacks a message"), _body(Bodies.type_missing)),
        Case(
            "rejects.type_repeated", *_COMPLETENESS, mark("A packet with a message twice"), _body(Bodies.type_repeated)
        ),
        Case(
            "rejects.type_unknown",
            "7.3.1",
            "5.3.2",
            mark("A further message, of a type that the standard does not have"),
            _body(Bodies.type_unknown),
            choice_in=BOTH_PROFILES,
        ),
        Case(
            "rejects.reserved_bytes",
            "7.2.6",
            "5.3.1.2",
            mark("A message whose reserved bytes are not 0"),
            _body(Bodies.reserved_set),
            choice_in=BOTH_PROFILES,
        ),
    ),
)
