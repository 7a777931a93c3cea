"""The one place where findings, rejections and misfits are put into words."""

from collections.abc import Callable

from cbtc_ci_link.health.findings import Cause, Finding
from cbtc_ci_link.messages.block import Illegal
from cbtc_ci_link.messages.device import BadCode
from cbtc_ci_link.messages.misfit import Flaw, Misfit
from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.messages.tables import Rule
from cbtc_ci_link.rejection import Rejection, Span, Subject
from cbtc_ci_link.text import choices, hex16, hex32, hex_lanes, quoted

_DIFFERS = ", but {setting} is {ours}: {step}"
_NOT_HEARD = "we hear the neighbour but it does not hear this station"
_FILES_DIFFER = "the two systems' station files differ for this neighbour"
_SENTENCES = {
    Cause.SOURCE_ADDRESS: "the neighbour's frames come from RSSP-I address {theirs}" + _DIFFERS,
    Cause.TARGET_ADDRESS: "the neighbour sends its frames to RSSP-I address {theirs}" + _DIFFERS,
    Cause.SID: "the neighbour uses SID {theirs}" + _DIFFERS,
    Cause.DATAVER: "the neighbour uses DATAVER {theirs}" + _DIFFERS,
    Cause.SOURCE_ID: "the neighbour's packets come from station id {theirs}" + _DIFFERS,
    Cause.TARGET_ID: "the neighbour sends its packets to station id {theirs}" + _DIFFERS,
    Cause.DATA_VERSION: "the neighbour sends data version {theirs}" + _DIFFERS,
    Cause.PROTOCOL_VERSION: "the neighbour sends protocol version {theirs}" + _DIFFERS,
    Cause.PROFILE: "the neighbour sends interface type {theirs}, but {setting} is {ours}: agree on one profile",
    Cause.LAYOUT: "for {kind} the neighbour sends {theirs}, but {setting} expects {ours}: compare both "
    "interface tables",
    Cause.WRONG_LOCAL: "the neighbour sends to {local}, but {setting} lists {ours}: {step}",
    Cause.CROSSED_ADDRESSES: "networks A and B are crossed: {source} sends to our network {network} address {local}, "
    "but {setting} puts {source} on network {other}: swap A and B at the end that is wrong, or swap the cables",
    Cause.UNKNOWN_SENDER: "the neighbour's frames come from the unknown sender {source}, but {setting} expects {ours} "
    "on network {network}: correct the address; if it does send from there, say so in {key}",
    Cause.OTHER_SOURCE_PORT: "the neighbour's frames come from the unknown sender {source}, but {setting} expects "
    "{ours} on network {network}: if it sends from another port than it listens on, set {key} to {source}, or to "
    "{host} for any port; otherwise correct the port",
    Cause.COMPARE_SHEETS: "compare both parameter sheets and correct the end that is wrong",
    Cause.LANES_SWAPPED: "the two lanes are swapped, so exchange the values at the end that is wrong (a vendor's A and "
    "B may mean the lanes, not the networks)",
    Cause.BYTES_REVERSED: "the bytes are reversed, so correct the byte order at the end that is wrong",
    Cause.LANES_SWAPPED_AND_REVERSED: "the two lanes are swapped and their bytes reversed, so correct both at the end "
    "that is wrong",
    Cause.MALFORMED: "what arrives is not RSSP-I ({check}): check that the neighbour sends this interface to this port",
    Cause.DAMAGED: "frames arrive damaged ({check}): check the cables and switches, and the neighbour's CRC-16",
    Cause.UNANSWERED: "the neighbour's data arrives but our SSE gets no usable answer: check that our frames reach it",
    Cause.SAFETY_CODE: "the neighbour's safety code is wrong ({check}): have its equipment checked for a fault",
    Cause.CODES_SWAPPED: "the neighbour's two lanes are swapped, so that lane 2's safety code comes first in its "
    "frames: have its vendor exchange the lanes' polynomials and constants",
    Cause.ZERO_TIMESTAMPS: "the neighbour's timestamps are zero: its equipment is failing, have it checked",
    Cause.FROZEN: "the neighbour's counter does not advance ({check}): have its equipment checked for a fault",
    Cause.FRAMING: "the neighbour's packets are badly framed ({check}): send its vendor a recording",
    Cause.SEQUENCE: "the neighbour's sequence fields are wrong ({check}): check that it hears our main, and its "
    "counters",
    Cause.LATE: "packets arrive too late ({check}): measure the network's delay in both directions",
    Cause.OUT_OF_STEP: "this standby does not have the main's counter, so it cannot tell how old a packet is: it needs "
    "the twin's heartbeat, with a round trip under 50 ms",
    Cause.ILLEGAL_VALUE: "the neighbour sends an illegal value ({check}): check this device in both interface tables",
    Cause.FAR_DUAL_MAIN: "both of the neighbour's systems claim to be main: have its interlocking make one of them "
    "standby",
    Cause.USED_UP: "packets arrive, but delay has used up their validity: measure the network's delay",
    Cause.NOT_HEARD: _NOT_HEARD + ": check the path towards it, and what it expects of our addresses, id, versions "
    "and devices",
    Cause.NOT_HEARD_AS_STANDBY: _NOT_HEARD + ": this system is standby, so check that the other one runs as main",
    Cause.NOT_HEARD_KEEPS_ASKING: _NOT_HEARD + ", and keeps asking to align: check its copy of our station.rssp.sid "
    "and dataver, with the order of their lanes and bytes",
    Cause.PACKET_TOO_LONG: "our packet has {size} bytes, and some RSSP-I stacks take at most {limit} unless they are "
    "configured for more: have that limit raised",
    Cause.PACKET_EMPTY: "our packet is empty, since {key} names nothing, and some stacks refuse an empty one: send at "
    "least one device",
    Cause.AWAITING_TWIN: "this system has just started, and waits to compare its station file with the twin's",
    Cause.ONLY_STANDBY: "only a standby of the neighbour is heard: check that one of its systems runs as main",
    Cause.SILENCE: "nothing arrives from {remotes}: check that the neighbour runs, and the cables, routes and "
    "firewalls",
    Cause.SILENCE_EXPLAINED: "nothing arrives from {remotes}",
    Cause.CHANNEL_DOWN: "nothing valid from {remote} to {local} for {timeout_ms} ms",
    Cause.NO_CARD: "this host has no card {card}: check station.interfaces",
    Cause.CARD_DOWN: "this host's card {card} is switched off: bring it up",
    Cause.NO_CARRIER: "this host's card {card} has no carrier: check its cable, and the port at the cable's other end",
    Cause.NO_ADDRESS: "no card of this host has the address {host}: give it to one, or correct the station file",
    Cause.NO_ROUTE: "this host has no route to {host}: add one, or correct the station file",
    Cause.NO_ROUTE_BY_CARD: "this host has no route to {host} by the card {card}: add one, or name the right card in "
    "station.interfaces",
    Cause.OWN_FIREWALL: "this host's firewall stops what is sent to {remote}: let it pass",
    Cause.HOST_SILENT: "{host} does not answer ARP: the far host is off, or a cable or switch on the way has failed",
    Cause.GATEWAY_SILENT: "the gateway {host} does not answer ARP: it is off, or a cable or switch on the way has "
    "failed",
    Cause.ROUTER_REFUSES: "the router {by} cannot reach {host}: the far host is off, or the way beyond that router "
    "is cut",
    Cause.PORT_CLOSED: "the far host answers that port {remote} is closed: its program is not running, or listens on "
    "another port, or its firewall rejects us",
    Cause.FAR_FIREWALL: "a firewall at {by} rejects what is sent to {remote}: have it let that pass",
    Cause.CROSSED_CARDS: "the networks are crossed or joined: network {network}'s frames arrive on the card {seen} "
    "instead of {own}, and are not used; check the cables at both ends, and that the far host sends each network by "
    "its own card",
    Cause.CARD_SHARED: "networks A and B share the card {card}, so one fault would cut both: give each its own",
    Cause.SEND_FAILS: "sending from {local} fails: {error}",
    Cause.ILLEGAL_DEVICE: "{first}",
    Cause.ILLEGAL_DEVICES: "{first} (and {more} more)",
    Cause.PERIOD_DIFFERS: "the neighbour's packets give a period of {header_ms} ms, but {key} is {file_ms}: agree on "
    "one; until then the shorter counts",
    Cause.RATE_DIFFERS: "the neighbour's sequence advances every {measured_ms} ms, but its packets give a period of "
    "{header_ms} ms and {key} is {file_ms}: have its vendor correct that, since the age of its data is judged by it",
    Cause.TWIN_DOWN: "no valid heartbeat from the other system ({remotes}): check that it runs, and both networks",
    Cause.TWIN_REFLECTED: "the heartbeats that arrive are system {system}'s own: look for a loop in the network, or "
    "for both hosts running as system {system}",
    Cause.TWIN_PATH_DOWN: "the other system is not heard on network {network} ({remote}), so one more fault would "
    "part the twins",
    Cause.TWIN_DIFFERS_CARRIES_ON: _FILES_DIFFER + ": this system carries on, and a switch-over would give the safe "
    "side; give both the same file",
    Cause.TWIN_DIFFERS_SUSPECT: _FILES_DIFFER + ", so this system exchanges only the safe side with it: give both the "
    "same file",
    Cause.TWIN_HAS_MORE: "the other system's station file has {theirs} neighbours, and this one has {ours}: give both "
    "the same file",
    Cause.LOCAL_DUAL_MAIN: "the interlocking tells both systems that they are main: have it make one of them standby",
    Cause.STANDBY_LINK_DOWN: "the main has this link and the standby has not, so a switch-over would lose it: see the "
    "standby's status",
    Cause.PROVIDER_SILENT: "no snapshot for {timeout_ms} ms; the safe side is sent",
    Cause.PROVIDER_WITHDREW: "{why}; the safe side is sent",
    Cause.SNAPSHOT_OUTDATED: "since the reload the interlocking's snapshots do not fit this neighbour ({why}), so "
    "only the others get data",
    Cause.CYCLE_OVERRUN: "{missed} cycles skipped since start: the host is overloaded, or the daemon was held",
    Cause.RECORDER_FAILED: "{why}",
    Cause.TOLD_BY_PROVIDER: "the provider said so",
    Cause.TWIN_IS_MAIN: "there is no snapshot and the twin is main",
}

_RULES = {
    Rule.FAULT_LOCK_NEEDS_ROUTE_LOCK: "fault_lock locked with route_lock unlocked",
    Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK: "fault_lock locked with route_lock unlocked",
    Rule.DARK_IS_RED_YELLOW_OR_GREEN: "lamp dark with an aspect other than red, yellow or green",
    Rule.OVERLAP_NEEDS_ITS_SECTIONS: "overlap valid with a section of it not locked",
}

# What was examined, what was expected and what was received.
_CHECKS = {
    Subject.SENDER: ("sender to {expected}", "a channel of this socket", "{received}"),
    Subject.FRAME_COUNT: ("frames in one datagram", "{expected}", "more"),
    Subject.FRAME_SIZE: ("frame size", "{expected}", "{received}"),
    Subject.FRAME_TYPE: ("frame role and type", "an RSD, SSE or SSR", "{received}"),
    Subject.RSD_LENGTH: ("RSD length field", "{expected}", "{received}"),
    Subject.CRC16: ("CRC-16", "{expected}", "{received}"),
    Subject.SOURCE_ADDRESS: ("source address", "{expected}", "{received}"),
    Subject.TARGET_ADDRESS: ("destination address", "{expected}", "{received}"),
    Subject.ALIGNMENT: ("alignment", "an SSR before the data", "counter {received}"),
    Subject.COUNTER: ("counter", "{expected}", "{received}"),
    Subject.TIMESTAMP: ("timestamp", "{expected}", "{received}"),
    Subject.ZERO_TIMESTAMP: ("timestamp", "not zero", "{received}"),
    Subject.INTERFACE_TYPE: ("interface type", "{expected}", "{received}"),
    Subject.SOURCE_ID: ("source id", "{expected}", "{received}"),
    Subject.TARGET_ID: ("destination id", "{expected}", "{received}"),
    Subject.DATA_VERSION: ("data version", "{expected}", "{received}"),
    Subject.PROTOCOL_VERSION: ("protocol version", "{expected}", "{received}"),
    Subject.PACKET_SIZE: ("packet size", "{expected}", "{received}"),
    Subject.PACKET_LENGTH: ("packet length field", "{expected}", "{received}"),
    Subject.TRAILING_BYTES: ("bytes after the last message", "{expected}", "{received}"),
    Subject.MESSAGE_LENGTH: ("message length field", "{expected}", "{received}"),
    Subject.CONTENT_SIZE: ("{kind} content size", "{expected}", "{received}"),
    Subject.SEQUENCE: ("sequence", "{expected}", "{received}"),
    Subject.PERIOD: ("period", "{expected}", "{received}"),
    Subject.ECHO: ("echo", "{expected}", "{received}"),
    Subject.SEQUENCE_AT_RECEIPT: ("sequence at receipt", "{expected}", "{received}"),
    Subject.DELAY_MS: ("delay", "under {expected} ms", "{received} ms"),
    Subject.MESSAGE_COUNT: ("{kind}", "{expected}", "{received}"),
    Subject.RESERVED_BYTES: ("{kind}", "reserved bytes {expected}", "reserved bytes {received}"),
    Subject.OPAQUE_SIZE: ("{kind}", "{expected} bytes", "{received} bytes"),
    Subject.DEVICE_COUNT: ("{kind}", "a count of {expected}", "a count of {received}"),
    Subject.DEVICE_VALUE: ("{kind}", "a legal value", "{received}"),
    Subject.HEARTBEAT: ("twin heartbeat", "a heartbeat with a good checksum", "{received} bytes"),
    Subject.HEARTBEAT_SYSTEM: ("twin heartbeat", "the other system's", "system {received}'s own"),
}
_HEX16 = (Subject.FRAME_TYPE, Subject.CRC16, Subject.SOURCE_ADDRESS, Subject.TARGET_ADDRESS, Subject.INTERFACE_TYPE)
_NUMBERS: dict[Subject, Callable[[int], str]] = {
    **dict.fromkeys((*_HEX16, Subject.RESERVED_BYTES), hex16),
    **dict.fromkeys((Subject.SOURCE_ID, Subject.TARGET_ID, Subject.DATA_VERSION), hex32),
    **dict.fromkeys((Subject.TIMESTAMP, Subject.ZERO_TIMESTAMP), hex_lanes),
    Subject.MESSAGE_COUNT: lambda count: {0: "no such message", 1: "this message"}.get(count, f"it {count} times"),
}
_KINDS = {message.code: message.kind for profile in PROFILES.values() for message in profile.types}
_NOUNS = ("kind", "device", "field")


def sentence(finding: Finding) -> str:
    text = _SENTENCES[finding.cause].format_map({name: _fact(value) for name, value in finding.facts.items()})
    return "; ".join((text, *map(sentence, finding.further)))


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
    subject, expected, received = (text.format_map(facts) for text in _CHECKS[rejection.subject])
    return {"reason": rejection.reason, "subject": subject, "expected": expected, "received": received}


def rule_text(rule: Rule) -> str:
    return _RULES[rule]


def misfit_text(misfit: Misfit) -> str:
    path, given, allowed = misfit.path, quoted(misfit.given), misfit.allowed
    if isinstance(allowed, int):
        text = f"{misfit.given} bytes, but max_bytes is {allowed}"
    elif misfit.flaw is Flaw.UNKNOWN_VALUE:
        path, text = path[:-1], f"{path[-1]} cannot be {given}: use one of {', '.join(allowed)}"
    elif misfit.flaw is Flaw.UNKNOWN_KEY:
        text = f"unknown {_NOUNS[len(path)]} {given}: {choices(misfit.given, allowed)}"
    elif misfit.flaw is Flaw.NO_OBJECT:
        text = f"expected an object with a key for each {_NOUNS[len(path)]}, not {given}"
    else:
        text = f"expected pairs of hex digits such as 'a1b2', not {given}"
    return f"{'.'.join(path)}: {text}" if path else text


def _faults(illegal: Illegal) -> str:
    return ", ".join(
        f"{f.field.name} code {f.code:0{f.field.width}b}b" if isinstance(f, BadCode) else _RULES[f]
        for f in illegal.faults
    )


def _fact(value: object) -> str:
    match value:
        case Finding():
            return sentence(value)
        case Rejection():
            return "{subject}: expected {expected}, received {received}".format_map(rejection_fields(value))
        case Illegal():
            return f"{value.kind}.{value.device} has {_faults(value)}"
        case Span(low, high):
            return f"at most {high}" if low is None else f"at least {low}" if high is None else f"{low} to {high}"
        case list():
            return ", ".join(dict.fromkeys(map(_fact, value)))
    return str(value)
