"""Judges the packets that the neighbour's main sends. A fault that one judge reports, the others pass over."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.errors import BadCode
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout
from cbtc_ci_link.kernel.messages.packet import HEADER, MAX_SEQUENCE, Message, read_body, read_messages
from cbtc_ci_link.kernel.messages.profiles import Field, MessageType, Rule
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.service.health.sentences import rule_text
from cbtc_ci_link.text.formats import hex16, quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.conform.case import Outcome, Procedure, Verdict, unobservable
from cbtc_ci_link.tools.conform.cases.frames_sent import Faults, differs, faultless, in_words
from cbtc_ci_link.tools.conform.traffic import Packet, Traffic
from cbtc_ci_link.tools.conform.trial import Inapplicable, Steps, Trial

Check = Callable[[Trial, Packet], Iterable[str]]


def each_packet(check: Check) -> Procedure:
    return faultless(lambda trial, traffic: ((p.number, fault) for p in traffic.packets for fault in check(trial, p)))


def each_body(check: Check, applies: Callable[[MessageLayout], object] = lambda _: True) -> Procedure:
    """`applies` says whether a message has anything for the check to look at."""

    def find(trial: Trial, traffic: Traffic) -> Faults:
        found = {body: list(check(trial, packet)) for body, packet in _distinct(traffic).items()}
        return ((packet.number, fault) for packet in traffic.packets for fault in found[_body(packet)])

    def procedure(trial: Trial) -> Steps[Outcome]:
        if not any(map(applies, trial.link.receive.messages)):
            raise Inapplicable(tr("the station file receives no message to which this applies"))
        outcome = yield from faultless(find)(trial)
        if outcome.verdict is Verdict.PASS and not _any_readable(trial):
            return unobservable(tr("none of its packets has the agreed layout, so they cannot be read"), is_firm=True)
        return outcome

    return procedure


def header_field(name: str, size: int, expected: Callable[[Trial], int]) -> Procedure:
    def check(trial: Trial, packet: Packet) -> Iterator[str]:
        if (value := getattr(packet.header, name)) != expected(trial):
            yield differs(tr("the field"), *(f"0x{number:0{2 * size}X}" for number in (expected(trial), value)))

    return each_packet(check)


def sequence(_: Trial, packet: Packet) -> Iterator[str]:
    if not 0 < packet.header.sequence <= MAX_SEQUENCE:
        yield tr("its sequence is {sequence}", sequence=packet.header.sequence)


def packet_length(_: Trial, packet: Packet) -> Iterator[str]:
    try:
        read_body(packet.frame.data)
    except Rejection as rejection:
        yield in_words(rejection)


def message_lengths(trial: Trial, packet: Packet) -> Iterator[str]:
    try:
        messages = read_messages(_body(packet))
    except Rejection as rejection:
        yield in_words(rejection)
        return
    for block, (_, _, content) in _agreed(trial.link.receive, messages):
        if block.type.opaque:
            size = min(len(content), block.max_bytes)
        else:
            size = block.type.content_size(content[0] if content else 0)
        if len(content) != size:
            yield differs(tr("the size of {kind}", kind=kind_term(block.type)), size, len(content))


def message_types(trial: Trial, packet: Packet) -> Iterator[str]:
    with suppress(Rejection):
        counts = Counter(message.code for message in read_messages(_body(packet)))
        agreed = Counter(block.type.code for block in trial.link.receive.messages)
        for code in counts | agreed:
            if counts[code] != agreed[code]:
                yield differs(tr("the number of messages of type {type}", type=hex16(code)), agreed[code], counts[code])


def message_order(_: Trial, packet: Packet) -> Iterator[str]:
    if (codes := [message.code for message in _messages(packet)]) != sorted(codes):
        yield tr("the order is {types}", types=listed(map(hex16, codes)))


def reserved_bytes(_: Trial, packet: Packet) -> Iterator[str]:
    for code, reserved, _content in _messages(packet):
        if reserved:
            yield tr("type {type} has {value} there", type=hex16(code), value=hex16(reserved))


def counts(trial: Trial, packet: Packet) -> Iterator[str]:
    for block, (_, _, content) in _agreed(trial.link.receive, _messages(packet)):
        if content and not block.type.opaque and content[0] != len(block.devices):
            yield differs(tr("the count of {kind}", kind=kind_term(block.type)), len(block.devices), content[0])


def padding_bits(block: MessageLayout) -> int:
    return -len(block.devices) * block.type.bits % 8


def padding(trial: Trial, packet: Packet) -> Iterator[str]:
    for block, number in _contents(trial, packet):
        width, bits = padding_bits(block), number >> len(block.devices) * block.type.bits
        if bits != (1 << width) - 1:
            yield differs(tr("the padding of {kind}", kind=kind_term(block.type)), "1" * width, f"{bits:0{width}b}")


def reserved_mask(message: MessageType) -> int:
    return (1 << message.bits) - 1 - sum(field.default_code << field.shift for field in message.fields)


def reserved_bits(trial: Trial, packet: Packet) -> Iterator[str]:
    for message, device, bits in _devices(trial, packet):
        mask = reserved_mask(message)
        if bits & mask != (mask if trial.link.receive.profile.reserved_ones else 0):
            sent = bits.to_bytes((message.bits + 7) // 8, "little").hex(" ")
            yield tr("{device} is sent as {bytes}", device=_named(message, device.name), bytes=sent)


def unused_fields(trial: Trial, packet: Packet) -> Iterator[str]:
    for message, device, bits in _devices(trial, packet):
        for field in message.fields:
            if field.name in device.unused and (code := _code(field, bits)) != field.default_code:
                yield _coded(message, device.name, BadCode(field, code))


def codes(trial: Trial, packet: Packet) -> Iterator[str]:
    return (_coded(kind, name, fault) for kind, name, fault in _illegal(trial, packet) if isinstance(fault, BadCode))


def keeps(rule: Rule, name: str, value: str, applies: Callable[[MessageLayout], object]) -> Procedure:
    """The rule is put to the test only by a device whose field `name` has this value."""

    def check(trial: Trial, packet: Packet) -> Iterator[str]:
        for message, name, fault in _illegal(trial, packet):
            if fault is rule:
                yield tr("{device} has {fault}", device=_named(message, name), fault=rule_text(rule))

    def procedure(trial: Trial) -> Steps[Outcome]:
        outcome = yield from each_body(check, applies)(trial)
        fields = {block.type: f for block in trial.link.receive.messages for f in block.type.fields if f.name == name}
        is_tried = any(
            _code(fields[message], bits) == fields[message].codes[value]
            for packet in _distinct(trial.traffic).values()
            for message, device, bits in _devices(trial, packet)
            if message in fields and name not in device.unused
        )
        if is_tried or outcome.verdict is not Verdict.PASS:
            return outcome
        field, word = field_term(next(iter(fields.values()))), term("value", value)
        return unobservable(tr("no device had {field} {value} during the run", field=field, value=word), is_firm=True)

    return procedure


def _distinct(traffic: Traffic) -> dict[bytes, Packet]:
    """A packet for each body. There are few, and a large station's take long to read."""
    return {_body(packet): packet for packet in traffic.packets}


def _code(field: Field, bits: int) -> int:
    return bits >> field.shift & field.default_code


def _any_readable(trial: Trial) -> bool:
    codec = Codec(trial.link.receive)
    for body in _distinct(trial.traffic):
        with suppress(Rejection):
            codec.decode(body)
            return True
    return False


def _body(packet: Packet) -> bytes:
    return packet.frame.data[HEADER.size :]


def _messages(packet: Packet) -> list[Message]:
    try:
        return read_messages(_body(packet))
    except Rejection:
        return []


def _agreed(layout: Layout, messages: Iterable[Message]) -> Iterator[tuple[MessageLayout, Message]]:
    blocks = {block.type.code: block for block in layout.messages}
    return ((blocks[message.code], message) for message in messages if message.code in blocks)


def _contents(trial: Trial, packet: Packet) -> Iterator[tuple[MessageLayout, int]]:
    """The devices' bits, of each message whose count and size are as agreed."""
    for block, (_, _, content) in _agreed(trial.link.receive, _messages(packet)):
        count = len(block.devices)
        if count and len(content) == block.type.content_size(count) and content[0] == count:
            yield block, int.from_bytes(content[1:], "little")


def _devices(trial: Trial, packet: Packet) -> Iterator[tuple[MessageType, Device, int]]:
    for block, number in _contents(trial, packet):
        width = block.type.bits
        yield from ((block.type, one, number >> at * width & (1 << width) - 1) for at, one in enumerate(block.devices))


def _illegal(trial: Trial, packet: Packet) -> Iterator[tuple[MessageType, str, BadCode | Rule]]:
    with suppress(Rejection):
        for kind, name, faults in Codec(trial.link.receive).decode(_body(packet)).illegal:
            yield from ((trial.link.receive.profile.kinds[kind], name, fault) for fault in faults)


def _named(message: MessageType, name: str) -> str:
    return f"{kind_term(message)} {quoted(name)}"


def _coded(message: MessageType, name: str, bad: BadCode) -> str:
    code = f"{bad.code:0{bad.field.width}b}b"
    return tr("{device} has {field} {code}", device=_named(message, name), field=field_term(bad.field), code=code)
