"""The one place where findings, rejections and encoding errors are put into words.

The English is a key. `alarms.jsonl` stores it, and the causes of a daemon of release 0.2.0 are known only by it.
"""

from collections.abc import Callable

from cbtc_ci_link.kernel.messages.errors import BadCode, EncodeError, EncodeErrorKind, Illegal
from cbtc_ci_link.kernel.messages.profiles import PROFILES, Rule
from cbtc_ci_link.kernel.rejection import Rejection, Span, Subject
from cbtc_ci_link.service.health.findings import Cause, Finding
from cbtc_ci_link.text.formats import choices, hex16, hex32, hex_lanes, quoted
from cbtc_ci_link.text.language import Text, clauses, labelled, listed, mark, tr

SENTENCES = {
    Cause.SOURCE_ADDRESS: mark(
        "the neighbour's frames come from RSSP-I address {theirs}, but {setting} is {ours}: {step}"
    ),
    Cause.TARGET_ADDRESS: mark(
        "the neighbour sends its frames to RSSP-I address {theirs}, but {setting} is {ours}: {step}"
    ),
    Cause.SID: mark("the neighbour uses SID {theirs}, but {setting} is {ours}: {step}"),
    Cause.DATAVER: mark("the neighbour uses DATAVER {theirs}, but {setting} is {ours}: {step}"),
    Cause.SOURCE_ID: mark("the neighbour's packets come from station id {theirs}, but {setting} is {ours}: {step}"),
    Cause.TARGET_ID: mark("the neighbour sends its packets to station id {theirs}, but {setting} is {ours}: {step}"),
    Cause.DATA_VERSION: mark("the neighbour sends data version {theirs}, but {setting} is {ours}: {step}"),
    Cause.PROTOCOL_VERSION: mark("the neighbour sends protocol version {theirs}, but {setting} is {ours}: {step}"),
    Cause.PROFILE: mark("the neighbour sends interface type {theirs}, but {setting} is {ours}: agree on one profile"),
    Cause.LAYOUT: mark(
        "for {kind} the neighbour sends {theirs}, but {setting} expects {ours}: compare both interface tables"
    ),
    Cause.WRONG_LOCAL: mark("the neighbour sends to {local}, but {setting} lists {ours}: {step}"),
    Cause.CROSSED_ADDRESSES: mark(
        "networks A and B are crossed: {source} sends to our network {network} address {local}, but {setting} puts "
        "{source} on network {other}: swap A and B at the end that is wrong, or swap the cables"
    ),
    Cause.UNKNOWN_SENDER: mark(
        "the neighbour's frames come from the unknown sender {source}, but {setting} expects {ours} on network "
        "{network}: correct the address; if it does send from there, say so in {key}"
    ),
    Cause.OTHER_SOURCE_PORT: mark(
        "the neighbour's frames come from the unknown sender {source}, but {setting} expects {ours} on network "
        "{network}: if it sends from another port than it listens on, set {key} to {source}, or to {host} for any "
        "port; otherwise correct the port"
    ),
    Cause.COMPARE_SHEETS: mark("compare both parameter sheets and correct the end that is wrong"),
    Cause.LANES_SWAPPED: mark(
        "the two lanes are swapped, so exchange the values at the end that is wrong (a vendor's A and B may mean the "
        "lanes, not the networks)"
    ),
    Cause.BYTES_REVERSED: mark("the bytes are reversed, so correct the byte order at the end that is wrong"),
    Cause.LANES_SWAPPED_AND_REVERSED: mark(
        "the two lanes are swapped and their bytes reversed, so correct both at the end that is wrong"
    ),
    Cause.MALFORMED: mark(
        "what arrives is not RSSP-I ({check}): check that the neighbour sends this interface to this port"
    ),
    Cause.DAMAGED: mark("frames arrive damaged ({check}): check the cables and switches, and the neighbour's CRC-16"),
    Cause.UNANSWERED: mark(
        "the neighbour's data arrives but our SSE gets no usable answer: check that our frames reach it"
    ),
    Cause.SAFETY_CODE: mark("the neighbour's safety code is wrong ({check}): have its equipment checked for a fault"),
    Cause.CODES_SWAPPED: mark(
        "the neighbour's two lanes are swapped, so that lane 2's safety code comes first in its frames: have its "
        "vendor exchange the lanes' polynomials and constants"
    ),
    Cause.ZERO_TIMESTAMPS: mark("the neighbour's timestamps are zero: its equipment is failing, have it checked"),
    Cause.FROZEN: mark("the neighbour's counter does not advance ({check}): have its equipment checked for a fault"),
    Cause.FRAMING: mark("the neighbour's packets are badly framed ({check}): send its vendor a recording"),
    Cause.SEQUENCE: mark(
        "the neighbour's sequence fields are wrong ({check}): check that it hears our main, and its counters"
    ),
    Cause.LATE: mark("packets arrive too late ({check}): measure the network's delay in both directions"),
    Cause.OUT_OF_STEP: mark(
        "this standby does not have the main's counter, so it cannot tell how old a packet is: it needs the twin's "
        "heartbeat, with a round trip under 50 ms"
    ),
    Cause.ILLEGAL_VALUE: mark(
        "the neighbour sends an illegal value ({check}): check this device in both interface tables"
    ),
    Cause.FAR_DUAL_MAIN: mark(
        "both of the neighbour's systems claim to be main: have its interlocking make one of them standby"
    ),
    Cause.USED_UP: mark("packets arrive, but delay has used up their validity: measure the network's delay"),
    Cause.NOT_HEARD: mark(
        "we hear the neighbour but it does not hear this station: check the path towards it, and what it expects of "
        "our addresses, id, versions and devices"
    ),
    Cause.NOT_HEARD_AS_STANDBY: mark(
        "we hear the neighbour but it does not hear this station: this system is standby, so check that the other one"
        " runs as main"
    ),
    Cause.NOT_HEARD_KEEPS_ASKING: mark(
        "we hear the neighbour but it does not hear this station, and keeps asking to align: check its copy of our "
        "station.rssp.sid and dataver, with the order of their lanes and bytes"
    ),
    Cause.PACKET_TOO_LONG: mark(
        "our packet has {size} bytes, and some RSSP-I stacks take at most {limit} unless they are configured for "
        "more: have that limit raised"
    ),
    Cause.PACKET_EMPTY: mark(
        "our packet is empty, since {key} names nothing, and some stacks refuse an empty one: send at least one device"
    ),
    Cause.AWAITING_TWIN: mark("this system has just started, and waits to compare its station file with the twin's"),
    Cause.ONLY_STANDBY: mark("only a standby of the neighbour is heard: check that one of its systems runs as main"),
    Cause.ONLY_ASKS: mark(
        "the neighbour is heard, but sends only requests to align (SSE): it cannot verify this station's frames. Have "
        "its copy of our station.rssp.sid and dataver checked, with the order of their lanes and bytes, and check that "
        "the frames of our main reach it"
    ),
    Cause.SILENCE: mark(
        "nothing arrives from {remotes}: check that the neighbour runs, and the cables, routes and firewalls"
    ),
    Cause.SILENCE_EXPLAINED: mark("nothing arrives from {remotes}"),
    Cause.CHANNEL_DOWN: mark("nothing valid from {remote} to {local} for {timeout_ms} ms"),
    Cause.NO_CARD: mark("this host has no card {card}: check station.interfaces"),
    Cause.CARD_DOWN: mark("this host's card {card} is switched off: bring it up"),
    Cause.NO_CARRIER: mark(
        "this host's card {card} has no carrier: check its cable, and the port at the cable's other end"
    ),
    Cause.NO_ADDRESS: mark("no card of this host has the address {host}: give it to one, or correct the station file"),
    Cause.NO_ROUTE: mark("this host has no route to {host}: add one, or correct the station file"),
    Cause.NO_ROUTE_BY_CARD: mark(
        "this host has no route to {host} by the card {card}: add one, or name the right card in station.interfaces"
    ),
    Cause.OWN_FIREWALL: mark("this host's firewall stops what is sent to {remote}: let it pass"),
    Cause.HOST_SILENT: mark(
        "{host} does not answer ARP: the far host is off, or a cable or switch on the way has failed"
    ),
    Cause.GATEWAY_SILENT: mark(
        "the gateway {host} does not answer ARP: it is off, or a cable or switch on the way has failed"
    ),
    Cause.ROUTER_REFUSES: mark(
        "the router {by} cannot reach {host}: the far host is off, or the way beyond that router is cut"
    ),
    Cause.PORT_CLOSED: mark(
        "the far host answers that port {remote} is closed: its program is not running, or listens on another port, "
        "or its firewall rejects us"
    ),
    Cause.FAR_FIREWALL: mark("a firewall at {by} rejects what is sent to {remote}: have it let that pass"),
    Cause.CROSSED_CARDS: mark(
        "the networks are crossed or joined: network {network}'s frames arrive on the card {seen} instead of {own}, "
        "and are not used; check the cables at both ends, and that the far host sends each network by its own card"
    ),
    Cause.CARD_SHARED: mark("networks A and B share the card {card}, so one fault would cut both: give each its own"),
    Cause.SEND_FAILS: mark("sending from {local} fails: {error}"),
    Cause.ADDRESS_WITHDRAWN: mark(
        "this computer does not have the address {host} now: give it to a card and plug that card in, since Windows "
        "withdraws the address of a card without a link"
    ),
    Cause.NO_WORKING_PORT: mark(
        "this host's bond or bridge {card} has no port that forwards: add its ports, or wait until STP or LACP has "
        "settled"
    ),
    Cause.CARD_IS_PORT: mark(
        "this host's card {card} is a port of {master}, which takes all that it receives: move the address {host} to "
        "{master}"
    ),
    Cause.WRONG_CARD_NAMED: mark(
        "station.interfaces names the card {card} for network {network}, but this host has the address {host} on "
        "{holder}: name that card, or leave the key out"
    ),
    Cause.HOST_IS_LOCAL: mark(
        "this host takes {host} for an address of its own, because of its card {card}: take that address off the card, "
        "or on loopback give ours the prefix /32"
    ),
    Cause.DEAD_END: mark(
        "this host's route to {host} leads to {card}, which is on no network: give the address there the prefix /32, "
        "and add a route by a real card"
    ),
    Cause.RP_FILTER: mark(
        "this host drops what {host} sends to the card {card}, because its route back is by {other} and rp_filter is "
        "strict: set net.ipv4.conf.all.rp_filter to 2"
    ),
    Cause.FAR_RP_FILTER: mark(
        "{host} does not answer ARP on the card {card}, which shares its subnet with {other}: if the far host has two "
        "cards in that subnet too, set its net.ipv4.conf.all.rp_filter to 2; otherwise it is off or cut off"
    ),
    Cause.OTHER_CARD: mark(
        "network {network}'s frames arrive on the card {seen} instead of {own}, and are used, so the network now "
        "depends on both: if {seen} answers ARP for {host}, as Linux does by default, set net.ipv4.conf.all.arp_ignore "
        "to 1; otherwise correct the far end's route to that address"
    ),
    Cause.OTHER_NETWORKS_CARD: mark(
        "network {network}'s frames arrive on the card {seen} instead of {own}, and are not used: if both cards are on "
        "one switch, {seen} answers ARP for {host}, so set net.ipv4.conf.all.arp_ignore to 1; otherwise have the far "
        "host send each network by its own card"
    ),
    Cause.ARP_FLUX: mark(
        "if both cards are on one switch, the cause is ARP instead: set net.ipv4.conf.all.arp_ignore to 1"
    ),
    Cause.ILLEGAL_DEVICE: "{first}",
    Cause.ILLEGAL_DEVICES: mark("{first} (and {more} more)"),
    Cause.PERIOD_DIFFERS: mark(
        "the neighbour's packets give a period of {header_ms} ms, but {key} is {file_ms}: agree on one; until then "
        "the shorter counts"
    ),
    Cause.RATE_DIFFERS: mark(
        "the neighbour's sequence advances every {measured_ms} ms, but its packets give a period of {header_ms} ms "
        "and {key} is {file_ms}: have its vendor correct that, since the age of its data is judged by it"
    ),
    Cause.TWIN_DOWN: mark(
        "no valid heartbeat from the other system ({remotes}): check that it runs, and both networks"
    ),
    Cause.TWIN_REFLECTED: mark(
        "the heartbeats that arrive are system {system}'s own: look for a loop in the network, or for both hosts "
        "running as system {system}"
    ),
    Cause.TWIN_PATH_DOWN: mark(
        "the other system is not heard on network {network} ({remote}), so one more fault would part the twins"
    ),
    Cause.TWIN_DIFFERS_CARRIES_ON: mark(
        "the two systems' station files differ for this neighbour: this system carries on, and a switch-over would "
        "give the safe side; give both the same file"
    ),
    Cause.TWIN_DIFFERS_SUSPECT: mark(
        "the two systems' station files differ for this neighbour, so this system exchanges only the safe side with "
        "it: give both the same file"
    ),
    Cause.TWIN_HAS_MORE: mark(
        "the other system's station file has {theirs} neighbours, and this one has {ours}: give both the same file"
    ),
    Cause.LOCAL_DUAL_MAIN: mark(
        "the interlocking tells both systems that they are main: have it make one of them standby"
    ),
    Cause.STANDBY_LINK_DOWN: mark(
        "the main has this link and the standby has not, so a switch-over would lose it: see the standby's status"
    ),
    Cause.PROVIDER_SILENT: mark("no snapshot for {timeout_ms} ms; the safe side is sent"),
    Cause.PROVIDER_WITHDREW: mark("{why}; the safe side is sent"),
    Cause.SNAPSHOT_OUTDATED: mark(
        "since the reload the interlocking's snapshots do not fit this neighbour ({why}), so only the others get data"
    ),
    Cause.CYCLE_OVERRUN: mark("{missed} cycles skipped since start: the host is overloaded, or the daemon was held"),
    Cause.RECORDER_FAILED: "{why}",
    Cause.TEST_TOOL: mark(
        "a test tool, not the interlocking, decides what is sent: end the test, or connect the interlocking, which "
        "takes its place"
    ),
    Cause.TEST_PROVIDER: mark(
        "a provider of kind {kind}, not the interlocking, decides what is sent: before service, change provider.kind "
        "and restart the daemon"
    ),
    Cause.RELOAD_REFUSED: mark(
        "the station file on disk is not in force ({why}), and the next start would read it: correct it or put the "
        "old one back, and reload"
    ),
    Cause.TOLD_BY_PROVIDER: mark("the provider said so"),
    Cause.TWIN_IS_MAIN: mark("there is no snapshot and the twin is main"),
}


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
# How the numbers of a subject are written, where that is not in decimal.
_NUMBERS: dict[Subject, Callable[[int], str]] = {
    **dict.fromkeys((*_HEX16, Subject.RESERVED_BYTES), hex16),
    **dict.fromkeys((Subject.SOURCE_ID, Subject.TARGET_ID, Subject.DATA_VERSION), hex32),
    **dict.fromkeys((Subject.TIMESTAMP, Subject.ZERO_TIMESTAMP), hex_lanes),
    Subject.MESSAGE_COUNT: lambda count: tr(_TIMES.get(count, mark("it {count} times")), count=count),
}
_KINDS = {message.code: message.kind for profile in PROFILES.values() for message in profile.types}
# These two are indexed by how deep in a snapshot the error lies.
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
    """A finding in words: a clause for its cause, and one for each further finding."""
    facts = {name: _fact(value) for name, value in finding.facts.items()}
    further = [sentence(other) for other in finding.further]
    return clauses([tr(SENTENCES[finding.cause], **facts), *further])


def rejection_fields(rejection: Rejection) -> dict[str, str]:
    """A rejection as the log has it: its reason, what was examined, and what was expected and received."""
    number = _NUMBERS.get(rejection.subject, str)
    facts = {
        "expected": number(rejection.expected) if isinstance(rejection.expected, int) else _fact(rejection.expected),
        "received": number(rejection.received) if isinstance(rejection.received, int) else _fact(rejection.received),
    }
    if isinstance(rejection.received, Illegal):
        illegal = rejection.received
        facts["kind"] = f"{illegal.kind}.{illegal.device}"
        facts["received"] = _faults(illegal)
    elif rejection.message_type is not None:
        facts["kind"] = _KINDS.get(rejection.message_type, f"type {hex16(rejection.message_type)}")
    subject, expected, received = (tr(text, **facts) for text in _CHECKS[rejection.subject])
    return {"reason": rejection.reason, "subject": subject, "expected": expected, "received": received}


def rule_text(rule: Rule) -> str:
    """What a device that breaks this rule shows."""
    return tr(_RULES[rule])


def encode_error_text(error: EncodeError) -> str:
    """What is wrong with a snapshot, after the path of the value."""
    path = error.path
    given = quoted(error.given)
    allowed = error.allowed
    if isinstance(allowed, int):
        text = tr("{size} bytes, but max_bytes is {limit}", size=error.given, limit=allowed)
    elif error.kind is EncodeErrorKind.UNKNOWN_VALUE:
        text = tr("{field} cannot be {given}: use one of {values}", field=path[-1], given=given, values=listed(allowed))
        path = path[:-1]
    elif error.kind is EncodeErrorKind.UNKNOWN_KEY:
        text = tr(_UNKNOWN[len(path)], given=given, choices=choices(error.given, allowed))
    elif error.kind is EncodeErrorKind.NO_OBJECT:
        text = tr(_NO_OBJECT[len(path)], given=given)
    else:
        text = tr("expected pairs of hex digits such as 'a1b2', not {given}", given=given)
    return labelled(".".join(path), text) if path else text


def _faults(illegal: Illegal) -> str:
    texts: list[str] = []
    for fault in illegal.faults:
        if isinstance(fault, BadCode):
            bits = f"{fault.code:0{fault.field.width}b}"
            texts.append(tr("{field} code {bits}b", field=fault.field.name, bits=bits))
        else:
            texts.append(rule_text(fault))
    return listed(texts)


def _fact(value: object) -> str:
    """One fact of a finding, in words."""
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
            return listed(dict.fromkeys(_fact(item) for item in value))
    return str(value)
