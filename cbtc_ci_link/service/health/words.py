"""The one place where findings, rejections and misfits are put into words."""

from collections.abc import Callable

from cbtc_ci_link.kernel.messages.errors import BadCode, EncodeError, EncodeErrorKind, Illegal
from cbtc_ci_link.kernel.messages.profiles import PROFILES, Rule
from cbtc_ci_link.kernel.rejection import Rejection, Span, Subject
from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.service.health.sentences import SENTENCES
from cbtc_ci_link.text.formats import choices, hex16, hex32, hex_lanes, quoted
from cbtc_ci_link.text.language import Text, clauses, labelled, listed, mark, tr

_RULES = {
    Rule.FAULT_LOCK_NEEDS_ROUTE_LOCK: mark("fault_lock locked with route_lock unlocked"),
    Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK: mark("fault_lock locked with route_lock unlocked"),
    Rule.DARK_IS_RED_YELLOW_OR_GREEN: mark("lamp dark with an aspect other than red, yellow or green"),
    Rule.OVERLAP_NEEDS_ITS_SECTIONS: mark("overlap valid with a section of it not locked"),
}

# What was examined, what was expected and what was received.
_CHECKS = {
    Subject.SENDER: (mark("sender to {expected}"), mark("a channel of this socket"), "{received}"),
    Subject.FRAME_COUNT: (mark("frames in one datagram"), "{expected}", mark("more")),
    Subject.FRAME_SIZE: (mark("frame size"), "{expected}", "{received}"),
    Subject.FRAME_TYPE: (mark("frame role and type"), mark("an RSD, SSE or SSR"), "{received}"),
    Subject.RSD_LENGTH: (mark("RSD length field"), "{expected}", "{received}"),
    Subject.CRC16: ("CRC-16", "{expected}", "{received}"),
    Subject.SOURCE_ADDRESS: (mark("source address"), "{expected}", "{received}"),
    Subject.TARGET_ADDRESS: (mark("destination address"), "{expected}", "{received}"),
    Subject.ALIGNMENT: (mark("alignment"), mark("an SSR before the data"), mark("counter {received}")),
    Subject.COUNTER: (mark("counter"), "{expected}", "{received}"),
    Subject.TIMESTAMP: (mark("timestamp"), "{expected}", "{received}"),
    Subject.ZERO_TIMESTAMP: (mark("timestamp"), mark("not zero"), "{received}"),
    Subject.INTERFACE_TYPE: (mark("interface type"), "{expected}", "{received}"),
    Subject.SOURCE_ID: (mark("source id"), "{expected}", "{received}"),
    Subject.TARGET_ID: (mark("destination id"), "{expected}", "{received}"),
    Subject.DATA_VERSION: (mark("data version"), "{expected}", "{received}"),
    Subject.PROTOCOL_VERSION: (mark("protocol version"), "{expected}", "{received}"),
    Subject.PACKET_SIZE: (mark("packet size"), "{expected}", "{received}"),
    Subject.PACKET_LENGTH: (mark("packet length field"), "{expected}", "{received}"),
    Subject.TRAILING_BYTES: (mark("bytes after the last message"), "{expected}", "{received}"),
    Subject.MESSAGE_LENGTH: (mark("message length field"), "{expected}", "{received}"),
    Subject.CONTENT_SIZE: (mark("{kind} content size"), "{expected}", "{received}"),
    Subject.SEQUENCE: (mark("sequence"), "{expected}", "{received}"),
    Subject.PERIOD: (mark("period"), "{expected}", "{received}"),
    Subject.ECHO: (mark("echo"), "{expected}", "{received}"),
    Subject.SEQUENCE_AT_RECEIPT: (mark("sequence at receipt"), "{expected}", "{received}"),
    Subject.DELAY_MS: (mark("delay"), mark("under {expected} ms"), "{received} ms"),
    Subject.MESSAGE_COUNT: ("{kind}", "{expected}", "{received}"),
    Subject.RESERVED_BYTES: ("{kind}", mark("reserved bytes {expected}"), mark("reserved bytes {received}")),
    Subject.OPAQUE_SIZE: ("{kind}", mark("{expected} bytes"), mark("{received} bytes")),
    Subject.DEVICE_COUNT: ("{kind}", mark("a count of {expected}"), mark("a count of {received}")),
    Subject.DEVICE_VALUE: ("{kind}", mark("a legal value"), "{received}"),
    Subject.HEARTBEAT: (mark("twin heartbeat"), mark("a heartbeat with a good checksum"), mark("{received} bytes")),
    Subject.HEARTBEAT_SYSTEM: (mark("twin heartbeat"), mark("the other system's"), mark("system {received}'s own")),
}
_HEX16 = (Subject.FRAME_TYPE, Subject.CRC16, Subject.SOURCE_ADDRESS, Subject.TARGET_ADDRESS, Subject.INTERFACE_TYPE)
_TIMES = {0: mark("no such message"), 1: mark("this message")}
_NUMBERS: dict[Subject, Callable[[int], str]] = {
    **dict.fromkeys((*_HEX16, Subject.RESERVED_BYTES), hex16),
    **dict.fromkeys((Subject.SOURCE_ID, Subject.TARGET_ID, Subject.DATA_VERSION), hex32),
    **dict.fromkeys((Subject.TIMESTAMP, Subject.ZERO_TIMESTAMP), hex_lanes),
    Subject.MESSAGE_COUNT: lambda count: tr(_TIMES.get(count, mark("it {count} times")), count=count),
}
_KINDS = {message.code: message.kind for profile in PROFILES.values() for message in profile.types}
_UNKNOWN = (
    mark("unknown kind {given}: {choices}"),
    mark("unknown device {given}: {choices}"),
    mark("unknown field {given}: {choices}"),
)
_NO_OBJECT = (
    mark("expected an object with a key for each kind, not {given}"),
    mark("expected an object with a key for each device, not {given}"),
    mark("expected an object with a key for each field, not {given}"),
)


def sentence(finding: Finding) -> str:
    text = tr(SENTENCES[finding.cause], **{name: _fact(value) for name, value in finding.facts.items()})
    return clauses((text, *map(sentence, finding.further)))


def rejection_fields(rejection: Rejection) -> dict[str, str]:
    """As the log has them."""
    number = _NUMBERS.get(rejection.subject, str)
    facts = {
        "expected": number(rejection.expected) if isinstance(rejection.expected, int) else _fact(rejection.expected),
        "received": number(rejection.received) if isinstance(rejection.received, int) else _fact(rejection.received),
    }
    if isinstance(illegal := rejection.received, Illegal):
        facts |= {"kind": f"{illegal.kind}.{illegal.device}", "received": _faults(illegal)}
    elif (code := rejection.message_type) is not None:
        facts["kind"] = _KINDS.get(code, f"type {hex16(code)}")
    subject, expected, received = (tr(text, **facts) for text in _CHECKS[rejection.subject])
    return {"reason": rejection.reason, "subject": subject, "expected": expected, "received": received}


def rule_text(rule: Rule) -> str:
    return tr(_RULES[rule])


def encode_error_text(misfit: EncodeError) -> str:
    path, given, allowed = misfit.path, quoted(misfit.given), misfit.allowed
    if isinstance(allowed, int):
        text = tr("{size} bytes, but max_bytes is {limit}", size=misfit.given, limit=allowed)
    elif misfit.kind is EncodeErrorKind.UNKNOWN_VALUE:
        text = tr("{field} cannot be {given}: use one of {values}", field=path[-1], given=given, values=listed(allowed))
        path = path[:-1]
    elif misfit.kind is EncodeErrorKind.UNKNOWN_KEY:
        text = tr(_UNKNOWN[len(path)], given=given, choices=choices(misfit.given, allowed))
    elif misfit.kind is EncodeErrorKind.NO_OBJECT:
        text = tr(_NO_OBJECT[len(path)], given=given)
    else:
        text = tr("expected pairs of hex digits such as 'a1b2', not {given}", given=given)
    return labelled(".".join(path), text) if path else text


def _faults(illegal: Illegal) -> str:
    texts = (
        tr("{field} code {bits}b", field=f.field.name, bits=f"{f.code:0{f.field.width}b}")
        if isinstance(f, BadCode)
        else rule_text(f)
        for f in illegal.faults
    )
    return listed(texts)


def _fact(value: object) -> str:
    match value:
        case Text():
            return value
        case Finding():
            return sentence(value)
        case Rejection():
            return tr("{subject}: expected {expected}, received {received}", **rejection_fields(value))
        case Illegal():
            return tr("{device} has {faults}", device=f"{value.kind}.{value.device}", faults=_faults(value))
        case Span(None, high):
            return tr("at most {high}", high=high)
        case Span(low, None):
            return tr("at least {low}", low=low)
        case Span(low, high):
            return tr("{low} to {high}", low=low, high=high)
        case list():
            return listed(dict.fromkeys(map(_fact, value)))
    return str(value)
