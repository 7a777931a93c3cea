"""What the neighbour must reject. It has accepted a packet if it echoes that packet's sequence (7.2.3)."""

from collections.abc import Callable
from itertools import pairwise

from cbtc_ci_link.kernel.messages.packet import HEADER, MAX_SEQUENCE, Header, sequence_of_cycle
from cbtc_ci_link.kernel.rssp.codes import MASK, join
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, Sse, build
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.conform.bodies import Bodies
from cbtc_ci_link.tools.conform.case import BOTH, Case, Group, Outcome, Procedure, Verdict, failed, passed, unobservable
from cbtc_ci_link.tools.conform.cases.survives import unbroken
from cbtc_ci_link.tools.conform.cases.timers import receipt_stays
from cbtc_ci_link.tools.conform.conduct import SILENT, SOUND, Conduct, resealed
from cbtc_ci_link.tools.conform.trial import Inapplicable, Steps, Stretch, Trial

_FAR_OFF = 0x5A5A_5A5A
"""A near id or address may be that of another link, whose layout would give our bytes other values."""
_JUMP_CYCLES = 1_000_000
_LANE_1, _LANE_2 = join(1, 0), join(0, 1)
_ROLE_AT, _TYPE_AT, _LENGTH_AT = 0, 1, 10
_ASKED_AT, _ANSWER_AT = 10, 14


def _judged(trial: Trial, stretch: Stretch, has_jumped: bool = False) -> Steps[Outcome]:
    """Whether it can follow a counter that jumps is for the cases of a restart to say."""
    yield from trial.recover() if has_jumped else trial.prove_health()
    packets = trial.traffic.since(stretch.start)
    for packet in packets:
        if (echo := packet.header.peer_sequence) in stretch.sequences:
            seen = tr("accepted: frame {number} echoes its sequence {echo}", number=packet.number, echo=echo)
            return failed(seen, is_firm=True)
    # The RSSP-I draft has no RSD in a cycle with an SSE, and to ask for alignment is to have rejected a frame.
    asked_at = [time for time, _ in trial.traffic.requests if time > stretch.start]
    times = sorted([stretch.start, *asked_at, *(packet.time for packet in packets)])
    if max(later - earlier for earlier, later in pairwise(times)) > 2.5 * trial.far_period_s:
        return unobservable(tr("it stopped sending meanwhile, so there was no echo to judge by"))
    return passed(tr("rejected: none was echoed, and sound packets were accepted again"))


def _rejection(conduct: Callable[[Trial], Conduct]) -> Procedure:
    def procedure(trial: Trial) -> Steps[Outcome]:
        return (yield from _judged(trial, (yield from trial.act(conduct(trial), trial.window))))

    return procedure


def _header(field: str, wrong: Callable[[Header], int]) -> Procedure:
    return _rejection(lambda _: Conduct(header=lambda header: header._replace(**{field: wrong(header)})))


def _frame(wrong: Callable[[Rsd], Rsd]) -> Procedure:
    return _rejection(lambda _: Conduct(frame=wrong))


def _datagram(wrong: Callable[[bytes], bytes]) -> Procedure:
    return _rejection(lambda _: Conduct(datagram=wrong))


def _body(wrong: Callable[[Bodies], bytes | None]) -> Procedure:
    def conduct(trial: Trial) -> Conduct:
        if (body := wrong(trial.player.bodies)) is None:
            raise Inapplicable(tr("the station file sends no message that could have this fault"))
        return Conduct(body=body)

    return _rejection(conduct)


def _packet_length(more: int) -> Procedure:
    def wrong(packet: bytes) -> bytes:
        length = (len(packet) - HEADER.size + more) & 0xFFFF
        return packet[: HEADER.size - 2] + length.to_bytes(2) + packet[HEADER.size :]

    return _rejection(lambda _: Conduct(packet=wrong))


def _frame_length(datagram: bytes) -> bytes:
    length = int.from_bytes(datagram[_LENGTH_AT : _LENGTH_AT + 2], "little")
    return resealed(datagram, _LENGTH_AT, (length + 1).to_bytes(2, "little"))


def _late(trial: Trial) -> Conduct:
    """As if it had been on its way for TTimeOut and two periods more, with no wait at our end to account for that."""
    far_period_s = min(packet.header.period_ms for packet in trial.traffic.packets[-2:]) / 1000 or trial.far_period_s
    cycles = int((trial.timeout_s + 2 * trial.slower_period_s) / far_period_s) + 1
    return Conduct(
        header=lambda header: header._replace(
            peer_sequence=sequence_of_cycle(header.peer_sequence - cycles), sequence_at_receipt=header.sequence
        )
    )


def _counter_behind(cycles: int) -> Procedure:
    """The packet inside is new, so that the echo can tell it from the one that first had this counter."""

    def conduct(trial: Trial) -> Conduct:
        counter = trial.player.cycle - cycles
        return Conduct(counter=lambda _: counter)

    return _rejection(conduct)


def _older_frame(trial: Trial) -> Steps[Outcome]:
    yield from trial.act(SILENT, 1)
    overtaken = trial.player.cycle
    yield from trial.act(SOUND, 2)
    return (yield from _judged(trial, (yield from trial.act(Conduct(frame_of=lambda *_: overtaken), trial.window))))


def _repeated_frame(trial: Trial) -> Steps[Outcome]:
    """The echo is the same whether it takes the frame again or not, but its sequence at receipt is not."""

    last = trial.player.cycle
    outcome = yield from receipt_stays(trial, Conduct(frame_of=lambda *_: last))
    if outcome.verdict is not Verdict.FAIL:
        return outcome
    if (yield from receipt_stays(trial)).verdict is not Verdict.PASS:
        return unobservable(tr("its sequence at receipt does not show when it took a packet"))
    return failed(tr("accepted again: {seen}", seen=outcome.seen), is_firm=True)


def _jump(trial: Trial) -> None:
    trial.player.restart(trial.player.cycle + _JUMP_CYCLES)


def _unaligned(trial: Trial) -> Steps[Outcome]:
    _jump(trial)
    stretch = yield from trial.act(Conduct(answer=None), trial.window)
    return (yield from _judged(trial, stretch, has_jumped=True))


def _wrong_ssr(at: int) -> Procedure:
    def wrong(ssr: bytes) -> bytes:
        return resealed(ssr, at, bytes([ssr[at] ^ 0x40]))

    def procedure(trial: Trial) -> Steps[Outcome]:
        _jump(trial)
        conduct, answers = Conduct(answer=wrong), trial.traffic.answered_at
        answers.clear()
        first = yield from trial.act(conduct, trial.cycles_in(trial.patience_s), lambda: answers)
        was_asked = bool(answers)
        second = yield from trial.act(conduct, trial.window + 1)
        stretch = Stretch(first.start, first.sequences | second.sequences)
        outcome = yield from _judged(trial, stretch, has_jumped=True)
        return outcome if was_asked else unobservable(tr("it sent no SSE to answer"))

    return procedure


def _answer_unasked(trial: Trial, cycle: int) -> None:
    """Send the SSR that would be right, had it sent an SSE in a cycle in which it sent none."""
    asked = {sse.counter for _, sse in trial.traffic.requests}
    frame = next(packet.frame for packet in reversed(trial.traffic.packets[:-1]) if packet.frame.counter not in asked)
    request = Sse(frame.source, frame.target, frame.counter, frame.signature())
    trial.player.send(build(trial.player.sender().ssr(request, cycle)))


def _quiet_cycles(trial: Trial) -> Steps[None]:
    """Until there is such a cycle. Raises `Inapplicable`."""

    def has_one() -> bool:
        asked = {sse.counter for _, sse in trial.traffic.requests}
        return any(packet.frame.counter not in asked for packet in trial.traffic.packets[-3:-1])

    if not (yield from trial.until(has_one, trial.recovery_s)):
        raise Inapplicable(tr("it sends an SSE in every cycle, so no SSR is unasked"))


def _unasked_ssr(trial: Trial) -> Steps[Outcome]:
    yield from _quiet_cycles(trial)
    _jump(trial)
    _answer_unasked(trial, trial.player.cycle)
    stretch = yield from trial.act(Conduct(answer=None), trial.window)
    return (yield from _judged(trial, stretch, has_jumped=True))


def _stray_ssr(trial: Trial) -> Steps[Outcome]:
    yield from _quiet_cycles(trial)
    _answer_unasked(trial, trial.player.cycle + _JUMP_CYCLES)
    return (yield from unbroken(trial, Conduct(answer=None)))


_RSSP, _HEADER, _RANGE = ("8.4 6.2", "5.2.3"), ("7.2.1 8.4", "5.3.1.2"), ("7.2.2", "5.3.1.2")
_MESSAGE, _WHOLE = ("7.2.6 8.3", "5.3.1.3.1"), ("8.3", "5.3.1.3.1")

REJECTS = Group(
    "rejects",
    mark("What it must reject"),
    sent=mark("{title}. In all else the frames are sound, and they carry the safe side."),
    expected=mark("It does not use them, and accepts sound packets afterwards."),
    cases=(
        Case(
            "rejects.crc16",
            *_RSSP,
            mark("A wrong CRC-16"),
            _datagram(lambda datagram: datagram[:-1] + bytes([datagram[-1] ^ 1])),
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
            _frame(lambda frame: frame._replace(source=(frame.source ^ _FAR_OFF) & 0xFFFF)),
        ),
        Case(
            "rejects.target_address",
            *_RSSP,
            mark("A wrong RSSP-I destination address"),
            _frame(lambda frame: frame._replace(target=(frame.target ^ _FAR_OFF) & 0xFFFF)),
        ),
        Case(
            "rejects.frame_type",
            *_RSSP,
            mark("A frame type that RSSP-I does not have"),
            _datagram(lambda datagram: resealed(datagram, _TYPE_AT, b"\x8f")),
        ),
        Case(
            "rejects.frame_role",
            *_RSSP,
            mark("A role that is neither main nor standby"),
            _datagram(lambda datagram: resealed(datagram, _ROLE_AT, b"\x04")),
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
            _header("interface_type", lambda header: (header.interface_type ^ _FAR_OFF) & 0xFFFF),
        ),
        Case(
            "rejects.source_id",
            *_HEADER,
            mark("A wrong source id"),
            _header("source", lambda header: header.source ^ _FAR_OFF),
        ),
        Case(
            "rejects.target_id",
            *_HEADER,
            mark("A wrong destination id"),
            _header("target", lambda header: header.target ^ _FAR_OFF),
        ),
        Case(
            "rejects.data_version",
            *_HEADER,
            mark("A wrong data version"),
            _header("data_version", lambda header: (header.data_version + 1) & MASK),
        ),
        Case(
            "rejects.protocol_version",
            *_HEADER,
            mark("A wrong protocol version"),
            _header("protocol_version", lambda header: header.protocol_version % 255 + 1),
        ),
        Case("rejects.sequence_zero", *_RANGE, mark("A sequence of 0"), _header("sequence", lambda _: 0)),
        Case(
            "rejects.sequence_high",
            *_RANGE,
            mark("A sequence above 2³¹−1"),
            _header("sequence", lambda header: header.sequence + MAX_SEQUENCE),
        ),
        Case("rejects.period_zero", *_RANGE, mark("A period of 0"), _header("period_ms", lambda _: 0)),
        Case(
            "rejects.period_other",
            *_RANGE,
            mark("A period 10 ms off the agreed one"),
            _header("period_ms", lambda header: header.period_ms + (10 if header.period_ms < 400 else -10)),
            choice_in=BOTH,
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
        Case("rejects.count_high", *_WHOLE, mark("One device more than was agreed"), _body(Bodies.device_more)),
        Case("rejects.count_low", *_WHOLE, mark("A count of devices one too low"), _body(Bodies.count_low)),
        Case("rejects.type_missing", *_WHOLE, mark("A packet that lacks a message"), _body(Bodies.type_missing)),
        Case("rejects.type_repeated", *_WHOLE, mark("A packet with a message twice"), _body(Bodies.type_repeated)),
        Case(
            "rejects.type_unknown",
            "7.3.1",
            "5.3.2",
            mark("A further message, of a type that the standard does not have"),
            _body(Bodies.type_unknown),
            choice_in=BOTH,
        ),
        Case(
            "rejects.reserved_bytes",
            "7.2.6",
            "5.3.1.2",
            mark("A message whose reserved bytes are not 0"),
            _body(Bodies.reserved_set),
            choice_in=BOTH,
        ),
    ),
)
