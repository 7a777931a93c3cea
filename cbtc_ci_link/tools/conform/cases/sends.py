"""What the neighbour must send."""

from cbtc_ci_link.kernel.messages.layout import MessageLayout
from cbtc_ci_link.kernel.messages.profiles import CAMET, Rule
from cbtc_ci_link.kernel.rejection import Reason
from cbtc_ci_link.text.language import mark
from cbtc_ci_link.tools.conform.case import BOTH, Case, Group
from cbtc_ci_link.tools.conform.cases import frames_sent as frames
from cbtc_ci_link.tools.conform.cases import packets_sent as packets
from cbtc_ci_link.tools.conform.cases.frames_sent import faultless, listening
from cbtc_ci_link.tools.conform.cases.packets_sent import each_body, each_packet, header_field, keeps


def _uses(block: MessageLayout, *fields: str) -> bool:
    return any(set(fields) <= block.safe_side(device).keys() for device in block.devices)


_RSSP, _HEADER, _RANGE = ("6.2", "5.2.3"), ("7.2.1 6.3.5", "5.3.1.2 5.2.2"), ("7.2.2", "5.3.1.2")
_FRAMING, _DEVICES = ("7.2.6", "5.3.1.2"), ("7.4", "5.4")

SENDS = Group(
    "sends",
    mark("What it sends"),
    sent=mark("Sound frames, which carry the safe side."),
    expected=mark("{title}."),
    cases=(
        Case("sends.frames", *_RSSP, mark("Every datagram holds whole frames"), frames.refused(Reason.MALFORMED)),
        Case("sends.crc16", *_RSSP, mark("Every frame has the right CRC-16"), frames.refused(Reason.CRC16)),
        Case("sends.addresses", *_RSSP, mark("Every frame has the agreed addresses"), frames.refused(Reason.ADDRESS)),
        Case(
            "sends.safety_codes",
            *_RSSP,
            mark("Its safety codes follow from its SID and its counter"),
            faultless(frames.safety_codes),
        ),
        Case("sends.one_main", "6.3.2", "5.2.3", mark("One system at a time is main"), listening(frames.one_main)),
        Case(
            "sends.every_channel",
            "6.3.1 6.1.1",
            "5.1.1",
            mark("A system that sends does so on all its channels"),
            listening(frames.every_channel),
        ),
        Case(
            "sends.same_bytes",
            "6.3.1",
            "5.1.1",
            mark("A system sends the same bytes on all its channels"),
            faultless(frames.same_bytes),
        ),
        Case(
            "sends.one_a_cycle",
            "7.2.1 7.1",
            "5.3.1.2 5.3.1.1",
            mark("It sends at most one packet in a cycle"),
            faultless(frames.one_a_cycle),
        ),
        Case(
            "sends.period",
            "6.3.3",
            None,
            mark("Its period is fixed, between 250 and 500 ms"),
            listening(frames.period_in_range),
        ),
        Case(
            "sends.rate",
            *_RANGE,
            mark("Its sequence times its period measures time, to within 3%"),
            listening(frames.period_is_true),
        ),
        Case(
            "sends.jitter",
            "6.3.3",
            "5.2.2",
            mark("Nine in ten of its packets come on time, to within half a period"),
            listening(frames.jitter),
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
            faultless(frames.echoes, is_timed=True),
        ),
        Case(
            "sends.receipt",
            *_HEADER,
            mark("Its sequence at receipt is of a cycle in which that packet can have come"),
            faultless(frames.receipts),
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
            choice_in=BOTH,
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
            each_body(packets.counts, lambda block: not block.type.opaque),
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
            each_body(packets.reserved_bits, lambda block: block.devices and packets.reserved_mask(block.type)),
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
            each_body(packets.unused_fields, lambda block: any(device.unused for device in block.devices)),
            choice_in=BOTH,
        ),
        Case(
            "sends.fault_lock",
            "7.4.2.5",
            None,
            mark("A section with a fault lock is sent as locked"),
            keeps(
                Rule.FAULT_LOCK_NEEDS_ROUTE_LOCK,
                "fault_lock",
                "locked",
                lambda block: _uses(block, "fault_lock", "route_lock"),
            ),
        ),
        Case(
            "sends.overlap",
            "7.4.3.4",
            "5.4.4",
            mark("A valid overlap has all its sections locked"),
            keeps(
                Rule.OVERLAP_NEEDS_ITS_SECTIONS,
                "overlap",
                "valid",
                lambda block: any(device.overlap_sections for device in block.devices),
            ),
        ),
        Case(
            "sends.dark_signal",
            None,
            "5.4.4",
            mark("A dark signal is red, yellow or green"),
            keeps(Rule.DARK_IS_RED_YELLOW_OR_GREEN, "lamp", "dark", lambda block: _uses(block, "lamp", "aspect")),
        ),
        Case("sends.ssr", *_RSSP, mark("It answers our main's SSE rightly"), frames.answers(from_standby=False)),
        Case(
            "sends.ssr_to_standby",
            *_RSSP,
            mark("It answers our standby's SSE rightly"),
            frames.answers(from_standby=True),
            choice_in=BOTH,
        ),
    ),
)
