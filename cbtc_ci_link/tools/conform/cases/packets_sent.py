"""Judges the packets that the neighbour's main sends. A fault that one judge reports, the others pass over."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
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
from cbtc_ci_link.tools.conform.case import Judgement, Procedure, Verdict, unobservable
from cbtc_ci_link.tools.conform.cases.frames_sent import (
    FrameFaults,
    describe_difference,
    describe_rejection,
    expect_no_faults,
)
from cbtc_ci_link.tools.conform.player import ReceivedPacket, Traffic
from cbtc_ci_link.tools.conform.trial import Inapplicable, Steps, Trial

PacketCheck = Callable[[Trial, ReceivedPacket], Iterable[str]]


def each_packet(check: PacketCheck) -> Procedure:
    """A procedure that fails if `check` finds a fault in any packet."""

    def find(trial: Trial, traffic: Traffic) -> FrameFaults:
        for packet in traffic.packets:
            for fault in check(trial, packet):
                yield packet.number, fault

    return expect_no_faults(find)


def each_body(check: PacketCheck, applies: Callable[[MessageLayout], object] = lambda _: True) -> Procedure:
    """Like `each_packet`, but equal bodies are checked once. `applies` says whether a message has anything to check."""

    def find(trial: Trial, traffic: Traffic) -> FrameFaults:
        found = {body: list(check(trial, packet)) for body, packet in _distinct_bodies(traffic).items()}
        for packet in traffic.packets:
            for fault in found[_body(packet)]:
                yield packet.number, fault

    def procedure(trial: Trial) -> Steps[Judgement]:
        if not any(applies(message) for message in trial.link.receive.messages):
            raise Inapplicable(tr("the station file receives no message to which this applies"))
        judgement = yield from expect_no_faults(find)(trial)
        if judgement.verdict is Verdict.PASS and not _any_readable(trial):
            return unobservable(
                tr("none of its packets has the agreed layout, so they cannot be read"),
                tr("Have the failures of its lengths, types and counts mended, and run this case again."),
                is_conclusive=True,
            )
        return judgement

    return procedure


def header_field(name: str, size: int, expected: Callable[[Trial], int]) -> Procedure:
    """A procedure that checks one field of the header, which has `size` bytes."""

    def check(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
        value = getattr(packet.header, name)
        if value != expected(trial):
            digits = 2 * size
            yield describe_difference(tr("the field"), f"0x{expected(trial):0{digits}X}", f"0x{value:0{digits}X}")

    return each_packet(check)


def sequence(_: Trial, packet: ReceivedPacket) -> Iterator[str]:
    if not 0 < packet.header.sequence <= MAX_SEQUENCE:
        yield tr("its sequence is {sequence}", sequence=packet.header.sequence)


def packet_length(_: Trial, packet: ReceivedPacket) -> Iterator[str]:
    try:
        read_body(packet.frame.data)
    except Rejection as rejection:
        yield describe_rejection(rejection)


def message_lengths(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
    try:
        messages = read_messages(_body(packet))
    except Rejection as rejection:
        yield describe_rejection(rejection)
        return
    for message_layout, (_, _, content) in _agreed_messages(trial.link.receive, messages):
        if message_layout.type.opaque:
            size = min(len(content), message_layout.max_bytes)
        else:
            size = message_layout.type.content_size(content[0] if content else 0)
        if len(content) != size:
            yield describe_difference(tr("the size of {kind}", kind=kind_term(message_layout.type)), size, len(content))


def message_types(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
    with suppress(Rejection):
        counts = Counter(message.code for message in read_messages(_body(packet)))
        agreed = Counter(message_layout.type.code for message_layout in trial.link.receive.messages)
        for code in counts | agreed:
            if counts[code] != agreed[code]:
                yield describe_difference(
                    tr("the number of messages of type {type}", type=hex16(code)), agreed[code], counts[code]
                )


def message_order(_: Trial, packet: ReceivedPacket) -> Iterator[str]:
    codes = [message.code for message in _messages(packet)]
    if codes != sorted(codes):
        yield tr("the order is {types}", types=listed(hex16(code) for code in codes))


def reserved_bytes(_: Trial, packet: ReceivedPacket) -> Iterator[str]:
    for code, reserved, _content in _messages(packet):
        if reserved:
            yield tr("type {type} has {value} there", type=hex16(code), value=hex16(reserved))


def counts(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
    for message_layout, (_, _, content) in _agreed_messages(trial.link.receive, _messages(packet)):
        if content and not message_layout.type.opaque and content[0] != len(message_layout.devices):
            yield describe_difference(
                tr("the count of {kind}", kind=kind_term(message_layout.type)), len(message_layout.devices), content[0]
            )


def padding_bits(message_layout: MessageLayout) -> int:
    return -len(message_layout.devices) * message_layout.type.bits % 8


def padding(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
    for message_layout, number in _contents(trial, packet):
        width = padding_bits(message_layout)
        bits = number >> (len(message_layout.devices) * message_layout.type.bits)
        if bits != (1 << width) - 1:
            yield describe_difference(
                tr("the padding of {kind}", kind=kind_term(message_layout.type)), "1" * width, f"{bits:0{width}b}"
            )


def reserved_mask(message: MessageType) -> int:
    """The bits of a device that belong to no field."""
    all_bits = (1 << message.bits) - 1
    field_bits = sum(field.default_code << field.shift for field in message.fields)
    return all_bits - field_bits


def reserved_bits(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
    for message, device, bits in _devices(trial, packet):
        mask = reserved_mask(message)
        expected = mask if trial.link.receive.profile.reserved_ones else 0
        if bits & mask != expected:
            sent = bits.to_bytes((message.bits + 7) // 8, "little").hex(" ")
            yield tr("{device} is sent as {bytes}", device=_describe_device(message, device.name), bytes=sent)


def unused_fields(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
    for message, device, bits in _devices(trial, packet):
        for field in message.fields:
            code = _code(field, bits)
            if field.name in device.unused and code != field.default_code:
                yield _describe_bad_code(message, device.name, BadCode(field, code))


def codes(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
    for message, name, fault in _illegal(trial, packet):
        if isinstance(fault, BadCode):
            yield _describe_bad_code(message, name, fault)


def obeys_rule(rule: Rule, field_name: str, value: str, applies: Callable[[MessageLayout], object]) -> Procedure:
    """A procedure that checks a rule between fields. Only a device whose field has this value puts it to the test."""

    def check(trial: Trial, packet: ReceivedPacket) -> Iterator[str]:
        for message, name, fault in _illegal(trial, packet):
            if fault is rule:
                yield tr("{device} has {fault}", device=_describe_device(message, name), fault=rule_text(rule))

    def procedure(trial: Trial) -> Steps[Judgement]:
        judgement = yield from each_body(check, applies)(trial)
        fields = _fields_named(trial.link.receive, field_name)
        if judgement.verdict is not Verdict.PASS or _any_device_had(trial, fields, value):
            return judgement
        field = next(iter(fields.values()))
        wanted = {"field": field_term(field), "value": term("value", value)}
        return unobservable(
            tr("no device had {field} {value} during the run", **wanted),
            tr("Have the neighbour give one device {field} {value}, and run this case again meanwhile.", **wanted),
            is_conclusive=True,
        )

    return procedure


def _fields_named(layout: Layout, name: str) -> dict[MessageType, Field]:
    fields = {}
    for message in layout.messages:
        for field in message.type.fields:
            if field.name == name:
                fields[message.type] = field
    return fields


def _any_device_had(trial: Trial, fields: Mapping[MessageType, Field], value: str) -> bool:
    for packet in _distinct_bodies(trial.traffic).values():
        for message, device, bits in _devices(trial, packet):
            field = fields.get(message)
            if field is None or field.name in device.unused:
                continue
            if _code(field, bits) == field.codes[value]:
                return True
    return False


def _distinct_bodies(traffic: Traffic) -> dict[bytes, ReceivedPacket]:
    """A packet for each body. There are few, and a large station's take long to read."""
    return {_body(packet): packet for packet in traffic.packets}


def _code(field: Field, bits: int) -> int:
    return (bits >> field.shift) & field.default_code


def _any_readable(trial: Trial) -> bool:
    codec = Codec(trial.link.receive)
    for body in _distinct_bodies(trial.traffic):
        with suppress(Rejection):
            codec.decode(body)
            return True
    return False


def _body(packet: ReceivedPacket) -> bytes:
    return packet.frame.data[HEADER.size :]


def _messages(packet: ReceivedPacket) -> list[Message]:
    try:
        return read_messages(_body(packet))
    except Rejection:
        return []


def _agreed_messages(layout: Layout, messages: Iterable[Message]) -> Iterator[tuple[MessageLayout, Message]]:
    """The messages whose type the station file has, each with its layout."""
    by_code = {message.type.code: message for message in layout.messages}
    for message in messages:
        if message.code in by_code:
            yield by_code[message.code], message


def _contents(trial: Trial, packet: ReceivedPacket) -> Iterator[tuple[MessageLayout, int]]:
    """The devices' bits, of each message whose count and size are as agreed."""
    for message_layout, (_, _, content) in _agreed_messages(trial.link.receive, _messages(packet)):
        count = len(message_layout.devices)
        if count and len(content) == message_layout.type.content_size(count) and content[0] == count:
            yield message_layout, int.from_bytes(content[1:], "little")


def _devices(trial: Trial, packet: ReceivedPacket) -> Iterator[tuple[MessageType, Device, int]]:
    for message_layout, number in _contents(trial, packet):
        width = message_layout.type.bits
        mask = (1 << width) - 1
        for index, device in enumerate(message_layout.devices):
            yield message_layout.type, device, (number >> (index * width)) & mask


def _illegal(trial: Trial, packet: ReceivedPacket) -> Iterator[tuple[MessageType, str, BadCode | Rule]]:
    with suppress(Rejection):
        for kind, name, faults in Codec(trial.link.receive).decode(_body(packet)).illegal:
            for fault in faults:
                yield trial.link.receive.profile.kinds[kind], name, fault


def _describe_device(message: MessageType, name: str) -> str:
    return f"{kind_term(message)} {quoted(name)}"


def _describe_bad_code(message: MessageType, name: str, bad: BadCode) -> str:
    code = f"{bad.code:0{bad.field.width}b}b"
    return tr(
        "{device} has {field} {code}", device=_describe_device(message, name), field=field_term(bad.field), code=code
    )
