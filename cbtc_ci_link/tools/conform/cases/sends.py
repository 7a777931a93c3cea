"""The cases of what the neighbour must send. `frames_sent` and `packets_sent` have their procedures."""

from cbtc_ci_link.kernel.messages.layout import MessageLayout
from cbtc_ci_link.kernel.messages.profiles import CAMET, Rule
from cbtc_ci_link.kernel.rejection import Reason
from cbtc_ci_link.text.language import mark
from cbtc_ci_link.tools.conform.case import BOTH_PROFILES, Case, CaseGroup
from cbtc_ci_link.tools.conform.cases import frames_sent as frames
from cbtc_ci_link.tools.conform.cases import packets_sent as packets
from cbtc_ci_link.tools.conform.cases.frames_sent import expect_no_faults, judge_ordinary_traffic
from cbtc_ci_link.tools.conform.cases.packets_sent import each_body, each_packet, header_field, obeys_rule


def _uses(message: MessageLayout, *fields: str) -> bool:
    """Whether any device uses all these fields."""
    return any(set(fields) <= message.safe_side(device).keys() for device in message.devices)


# The clauses of CTCS-2 and of CAMET that several cases share.
_RSSP = ("6.2", "5.2.3")
_HEADER = ("7.2.1 6.3.5", "5.3.1.2 5.2.2")
_RANGE = ("7.2.2", "5.3.1.2")
_FRAMING = ("7.2.6", "5.3.1.2")
_DEVICES = ("7.4", "5.4")

SENDS = CaseGroup(
    "sends",
    mark("What it sends"),
    sent=mark("Sound frames, which carry the safe side."),
    expected=mark("{title}."),
    cases=(
        Case(
            "sends.frames",
            *_RSSP,
            mark("Every datagram holds whole frames"),
            frames.expect_no_rejection(Reason.MALFORMED),
        ),
        Case("sends.crc16", *_RSSP, mark("Every frame has the right CRC-16"), frames.expect_no_rejection(Reason.CRC16)),
        Case(
            "sends.addresses",
            *_RSSP,
            mark("Every frame has the agreed addresses"),
            frames.expect_no_rejection(Reason.ADDRESS),
        ),
        Case(
            "sends.safety_codes",
            *_RSSP,
            mark("Its safety codes follow from its SID and its counter"),
            expect_no_faults(frames.safety_codes),
        ),
        Case(
            "sends.one_main",
            "6.3.2",
            "5.2.3",
            mark("One system at a time is main"),
            judge_ordinary_traffic(frames.one_main),
        ),
        Case(
            "sends.every_channel",
            "6.3.1 6.1.1",
            "5.1.1",
            mark("A system that sends does so on all its channels"),
            judge_ordinary_traffic(frames.every_channel),
        ),
        Case(
            "sends.same_bytes",
            "6.3.1",
            "5.3.1.2 5.2.3",
            mark("A system sends the same bytes on both networks"),
            expect_no_faults(frames.same_bytes),
        ),
        Case(
            "sends.one_a_cycle",
            "7.2.1 7.1",
            "5.3.1.2 5.3.1.1",
            mark("It sends at most one packet in a cycle"),
            expect_no_faults(frames.one_a_cycle),
        ),
        Case(
            "sends.period",
            "6.3.3",
            None,
            mark("Its period is fixed, between 250 and 500 ms"),
            judge_ordinary_traffic(frames.period_in_range),
        ),
        Case(
            "sends.rate",
            *_RANGE,
            mark("Its sequence times its period measures time, to within 3%"),
            judge_ordinary_traffic(frames.period_is_true),
        ),
        Case(
            "sends.jitter",
            "6.3.3",
            "5.2.2",
            mark("Nine in ten of its packets come on time, to within half a period"),
            judge_ordinary_traffic(frames.jitter),
        ),
        Case(
            "sends.interface_type",
            *_HEADER,
            mark("The interface type is the standard's"),
            header_field("interface_type", 2, lambda trial: trial.link.receive.profile.interface_type),
        ),
        Case(
            "sends.source_id",
            *_HEADER,
            mark("The source id is its own"),
            header_field("source", 4, lambda trial: trial.link.id),
        ),
        Case(
            "sends.target_id",
            *_HEADER,
            mark("The destination id is ours"),
            header_field("target", 4, lambda trial: trial.player.station.id),
        ),
        Case(
            "sends.data_version",
            *_HEADER,
            mark("The data version is the agreed one"),
            header_field("data_version", 4, lambda trial: trial.link.data_version),
        ),
        Case(
            "sends.protocol_version",
            *_HEADER,
            mark("The protocol version is the agreed one"),
            header_field("protocol_version", 1, lambda trial: trial.link.protocol_version),
        ),
        Case("sends.sequence", *_RANGE, mark("Its sequence is from 1 to 2³¹−1"), each_packet(packets.sequence)),
        Case(
            "sends.echo",
            *_HEADER,
            mark("It echoes a packet that we have just sent"),
            expect_no_faults(frames.echoes, is_timed=True),
        ),
        Case(
            "sends.receipt",
            *_HEADER,
            mark("Its sequence at receipt is of a cycle in which that packet can have come"),
            expect_no_faults(frames.receipts),
        ),
        Case(
            "sends.packet_length",
            *_HEADER,
            mark("A packet has the length that it states, and at most 1000 bytes"),
            each_packet(packets.packet_length),
        ),
        Case(
            "sends.message_lengths",
            *_FRAMING,
            mark("Each message has the length that it states and that its content needs"),
            each_body(packets.message_lengths),
        ),
        Case(
            "sends.message_types",
            "7.3.2 7.3.1",
            "5.3.2",
            mark("Each agreed type is there once, and no other"),
            each_body(packets.message_types),
        ),
        Case(
            "sends.message_order",
            "7.3.1",
            "5.3.2",
            mark("The messages are in rising order of type"),
            each_body(packets.message_order),
            choice_in=BOTH_PROFILES,
        ),
        Case(
            "sends.reserved_bytes",
            *_FRAMING,
            mark("A message's reserved bytes are 0"),
            each_body(packets.reserved_bytes),
        ),
        Case(
            "sends.counts",
            *_DEVICES,
            mark("Each message has the agreed number of devices"),
            each_body(packets.counts, lambda message: not message.type.opaque),
        ),
        Case(
            "sends.padding",
            *_DEVICES,
            mark("A message's last byte is filled up with ones"),
            each_body(packets.padding, packets.padding_bits),
            choice_in=(CAMET,),
        ),
        Case(
            "sends.reserved_bits",
            *_DEVICES,
            mark("Reserved bits are ones in CTCS-2, and zeros in CAMET"),
            each_body(packets.reserved_bits, lambda message: message.devices and packets.reserved_mask(message.type)),
            choice_in=(CAMET,),
        ),
        Case(
            "sends.codes",
            "7.4 7.4.3.2",
            "5.4",
            mark("No field that is in use has an illegal code"),
            each_body(packets.codes, _uses),
        ),
        Case(
            "sends.unused_fields",
            *_DEVICES,
            mark("A field that is not in use has the default code"),
            each_body(packets.unused_fields, lambda message: any(device.unused for device in message.devices)),
            choice_in=BOTH_PROFILES,
        ),
        Case(
            "sends.fault_lock",
            "7.4.2.5",
            None,
            mark("A section with a fault lock is sent as locked"),
            obeys_rule(
                Rule.FAULT_LOCK_NEEDS_ROUTE_LOCK,
                "fault_lock",
                "locked",
                lambda message: _uses(message, "fault_lock", "route_lock"),
            ),
        ),
        Case(
            "sends.overlap",
            "7.4.3.4",
            "5.4.4",
            mark("A valid overlap has all its sections locked"),
            obeys_rule(
                Rule.OVERLAP_NEEDS_ITS_SECTIONS,
                "overlap",
                "valid",
                lambda message: any(device.overlap_sections for device in message.devices),
            ),
        ),
        Case(
            "sends.dark_signal",
            None,
            "5.4.4",
            mark("A dark signal is red, yellow or green"),
            obeys_rule(
                Rule.DARK_IS_RED_YELLOW_OR_GREEN, "lamp", "dark", lambda message: _uses(message, "lamp", "aspect")
            ),
        ),
        Case("sends.ssr", *_RSSP, mark("It answers our main's SSE rightly"), frames.answers(from_standby=False)),
        Case(
            "sends.ssr_to_standby",
            *_RSSP,
            mark("It answers our standby's SSE rightly"),
            frames.answers(from_standby=True),
            choice_in=BOTH_PROFILES,
        ),
    ),
)
