"""Both profiles. Expected bytes are the vectors', or worked out from the standards' tables."""

import pytest

from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.errors import EncodeError, EncodeErrorKind
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout
from cbtc_ci_link.kernel.messages.packet import (
    MAX_DEVICES,
    Header,
    build_packet,
    cycles_between,
    read_body,
    read_header,
    sequence_of_cycle,
)
from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2, PROFILES
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.health.notices import Change, changes
from cbtc_ci_link.service.health.sentences import encode_error_text, sentence
from tests.proofs.campaign.tables import TABLES
from tests.support.reference import message
from tests.support.shared import vectors
from tests.support.stations import SAFE_SECTION


def codec(profile, **kinds):
    blocks = []
    for type_ in profile.types:
        if type_.kind in kinds and type_.opaque:
            blocks.append(MessageLayout(type_, max_bytes=kinds[type_.kind]))
        elif type_.kind in kinds:
            blocks.append(
                MessageLayout(type_, tuple(Device(d) if isinstance(d, str) else d for d in kinds[type_.kind]))
            )
    return Codec(Layout(profile, tuple(blocks)))


def said(illegal):
    return sentence(found(Cause.ILLEGAL_DEVICE, first=illegal))


def hex_message(code, content):
    return message(code, bytes.fromhex(content))


@pytest.mark.clause("ctcs2 6.3.5", "ctcs2 7.1", "ctcs2 7.2.1", "ctcs2 7.2.6", "ctcs2 7.3.1")
@pytest.mark.clause("camet 5.2.2", "camet 5.3.1.1", "camet 5.3.1.2", "camet 5.3.2")
@pytest.mark.parametrize("index", range(4))
def test_every_vector_encodes_and_decodes_exactly(index):
    all_vectors = vectors("packets.json")
    assert len(all_vectors) == 4
    vector = all_vectors[index]
    profile, state, packet = PROFILES[vector["profile"]], vector["state"], bytes.fromhex(vector["packet"])
    ours = codec(profile, **{kind: 16 if isinstance(given, str) else list(given) for kind, given in state.items()})
    header = Header(interface_type=profile.interface_type, **vector["header"])
    assert len(state) == len(profile.types)
    assert build_packet(header, ours.encode(state).body) == packet
    assert read_header(packet) == header
    assert ours.decode(read_body(packet)) == (state, [], {})


def case(profile, kind, code, safe, permissive, values, *clauses):
    marks = [pytest.mark.clause(*clauses)]
    return pytest.param(profile, kind, code, safe, permissive, values, id=f"{profile.name}-{kind}", marks=marks)


SWITCH = {"blocking": "unblocked", "individual_lock": "unlocked", "call_on_lock": "unlocked", "position": "reverse"}
SECTION = {"fault_lock": "unlocked", "overlap_lock": "locked", "route_lock": "unlocked", "occupancy": "clear"}
SECTION |= {"direction": "down", "blocking": "unblocked"}
SIGNAL = {"aspect": "green", "overlap": "valid", "approach_lock": "unlocked", "blocking": "unblocked", "lamp": "dark"}
DOOR = {"bypass": "bypassed", "door": "closed_locked"}
GATE = {"close_permission": "granted", "close_request": "none", "gate": "open"}
RELAYS = {"jgj": "picked", "zj": "dropped", "zcj": "picked"}


@pytest.mark.parametrize(
    ("profile", "kind", "code", "safe", "permissive", "values"),
    [
        case(CTCS2, "switches", 0x0201, "a8fe", "56fd", SWITCH | {"flank_lock": "unlocked"}, "ctcs2 7.4.1"),
        case(CTCS2, "sections", 0x0202, "99f1", "66fa", SECTION, "ctcs2 7.4.2.1"),
        case(CTCS2, "signals", 0x0204, "0055", "14aa", SIGNAL, "ctcs2 7.4.3.1"),
        case(CTCS2, "platform_doors", 0x0205, "f5", "fa", DOOR, "ctcs2 7.4.4"),
        case(CTCS2, "emergency_stops", 0x0206, "fd", "fe", {"button": "released"}, "ctcs2 7.4.5"),
        case(CTCS2, "power_on_locks", 0x0209, "55", "aa", {"lock": "unlocked"}, "ctcs2 7.4.6"),
        case(CTCS2, "routes", 0x0301, "fc", "fd", {"route": "train"}, "ctcs2 7.4.9.1"),
        case(CTCS2, "overlap_commands", 0x0302, "fc", "fe", {"command": "release"}, "ctcs2 7.4.10.1"),
        case(CTCS2, "shunt_signals", 0x0303, "fc", "fe", {"aspect": "proceed"}, "ctcs2 7.4.11"),
        case(CTCS2, "yard_links", 0x0304, "d5", "e6", RELAYS, "ctcs2 7.4.12"),
        case(CTCS2, "obstacles", 0x0305, "fd", "fe", {"obstacle": "absent"}, "ctcs2 7.4.13"),
        case(CTCS2, "light_requests", 0x0306, "fe", "fd", {"request": "none"}, "ctcs2 7.4.14.1"),
        case(CTCS2, "misc", 0x0307, "fd", "fe", {"value": "high"}, "ctcs2 7.4.15"),
        case(CAMET, "switches", 0x0201, "a8", "56", SWITCH, "camet 5.4.1"),
        case(CAMET, "sections", 0x0202, "9806", "6629", SECTION | {"arb": "arb"}, "camet 5.4.2"),
        case(CAMET, "logical_sections", 0x0203, "1809", "a606", SECTION, "camet 5.4.3"),
        case(CAMET, "signals", 0x0204, "001502", "146a01", SIGNAL | {"overlap_command": "set"}, "camet 5.4.4"),
        case(CAMET, "platform_doors", 0x0205, "f5", "fa", DOOR, "camet 5.4.5"),
        case(CAMET, "emergency_stops", 0x0206, "fd", "fe", {"button": "released"}, "camet 5.4.6"),
        case(CAMET, "cross_checks", 0x0207, "fd", "fe", {"zcj": "picked"}, "camet 5.4.7"),
        case(CAMET, "flood_gates", 0x0208, "25", "1a", GATE, "camet 5.4.8"),
        case(CAMET, "power_on_locks", 0x0209, "55", "aa", {"lock": "unlocked"}, "camet 5.4.9"),
        case(CAMET, "speed_restrictions", 0x020A, "fd", "fe", {"restriction": "none"}, "camet 5.4.10"),
    ],
)
def test_each_table_with_its_safe_side_and_default_code(profile, kind, code, safe, permissive, values):
    ours, state = codec(profile, **{kind: ["D"]}), {kind: {"D": values}}
    assert ours.safe.body == hex_message(code, "01" + safe)
    assert ours.encode(state).body == hex_message(code, "01" + permissive)
    assert ours.decode(hex_message(code, "01" + permissive)) == (state, [], {})
    by_default = ours.decode(hex_message(code, "01" + "f" * len(safe)))
    assert by_default.state == ours.safe.state
    assert by_default.illegal == []
    assert set(by_default.substituted[kind]["D"]) == set(state[kind]["D"])


@pytest.mark.clause("ctcs2 7.4.3.2")
def test_every_aspect_of_table_7():
    table = {"failed": 0b00000000, "red": 0b00010001, "blue": 0b10010001, "yellow": 0b00010010}
    table |= {"double_yellow": 0b00110010, "flashing_yellow_yellow": 0b01010010, "green": 0b00010100}
    table |= {"green_yellow": 0b00110110, "red_yellow": 0b00011000, "red_white": 0b10011000}
    ours = codec(CTCS2, signals=["S"])
    assert {name: ours.encode({"signals": {"S": {"aspect": name}}}).body[7] for name in table} == table


@pytest.mark.clause("ctcs2 7.4.3.3")
def test_an_illegal_aspect_reads_as_failed_whatever_the_safe_side():
    ours = codec(CTCS2, signals=[Device("S", safe={"aspect": "red"})])
    state, illegal, _ = ours.decode(hex_message(0x0204, "0115aa"))
    assert state["signals"]["S"] == ours.safe.state["signals"]["S"] | {"aspect": "failed"}
    assert list(map(said, illegal)) == ["signals.S has aspect code 00010101b"]


@pytest.mark.clause("ctcs2 7.4.7", "ctcs2 7.4.8", "camet 5.4.11", "camet 5.4.12")
@pytest.mark.parametrize("profile", [CTCS2, CAMET])
def test_opaque_data_has_no_count_and_is_empty_when_safe(profile):
    ours = codec(profile, city_data=2, vendor_data=2)
    assert ours.safe.body.hex() == "0004020b00000004020c0000"
    assert ours.encode({"vendor_data": "A1b2"}) == (
        ours.safe.body[:6] + hex_message(0x020C, "a1b2"),
        {"city_data": "", "vendor_data": "a1b2"},
    )


@pytest.mark.clause("ctcs2 7.3.2")
def test_only_configured_types_are_sent_even_when_empty():
    assert codec(CTCS2, misc=[], switches=[]).safe.body == hex_message(0x0201, "00") + hex_message(0x0307, "00")


def test_small_devices_fill_a_byte_from_bit_0_and_are_padded_with_ones():
    ours = codec(CAMET, cross_checks=list("abcde"))
    assert ours.encode({"cross_checks": {"b": {"zcj": "picked"}}}).body == hex_message(0x0207, "0559fd")


def test_an_unused_field_is_sent_as_the_default_and_not_received():
    ours = codec(CTCS2, signals=[Device("S", unused=frozenset({"lamp"}))])
    assert ours.encode({"signals": {"S": {"lamp": "dark"}}}).body == hex_message(0x0204, "010057")
    state, illegal, _ = ours.decode(hex_message(0x0204, "011454"))
    assert "lamp" not in state["signals"]["S"]
    assert illegal == []


def test_reserved_bits_are_not_checked():
    assert codec(CTCS2, yard_links=["Y"]).decode(hex_message(0x0304, "0126")) == ({"yard_links": {"Y": RELAYS}}, [], {})


def test_a_station_file_may_choose_another_safe_side():
    ours = codec(CTCS2, misc=[Device("M", safe={"value": "high"})])
    assert ours.safe == (hex_message(0x0307, "01fe"), {"misc": {"M": {"value": "high"}}})
    assert ours.decode(hex_message(0x0307, "01fc")).state == ours.safe.state


@pytest.mark.clause("ctcs2 7.4.2.5", "camet 5.4.2")
@pytest.mark.parametrize(("profile", "mended", "broken"), [(CTCS2, "9af1", "96f1"), (CAMET, "9a06", "9606")])
def test_a_fault_lock_implies_a_route_lock(profile, mended, broken):
    ours = codec(profile, sections=["G"])
    given = {"fault_lock": "locked", "route_lock": "unlocked", "occupancy": "clear"}
    assert ours.encode({"sections": {"G": given}}).body == hex_message(0x0202, "01" + mended)
    state, illegal, _ = ours.decode(hex_message(0x0202, "01" + broken))
    if profile is CTCS2:
        assert state == ours.safe.state
        assert list(map(said, illegal)) == ["sections.G has fault_lock locked with route_lock unlocked"]
    else:
        assert state == {"sections": {"G": ours.safe.state["sections"]["G"] | {"occupancy": "clear"}}}
        assert illegal == []


@pytest.mark.clause("ctcs2 7.4.3.4", "camet 5.4.4")
@pytest.mark.parametrize(("profile", "kind"), [(CTCS2, "sections"), (CAMET, "logical_sections")])
def test_a_valid_overlap_needs_all_its_sections_locked(profile, kind):
    strict = codec(profile, signals=[Device("S", overlap_sections=("A", "B"))], **{kind: ["A", "B"]})
    careless = codec(profile, signals=["S"], **{kind: ["A", "B"]})
    locked = {"overlap_lock": "locked"}
    half = {"signals": {"S": {"aspect": "green", "overlap": "valid"}}, kind: {"A": locked}}
    whole = half | {kind: {"A": locked, "B": locked}}
    assert strict.decode(strict.encode(whole).body).state["signals"]["S"]["overlap"] == "valid"
    sent = careless.decode(strict.encode(half).body).state["signals"]["S"]
    assert sent["overlap"] == "invalid"
    assert sent["aspect"] == "green"
    state, illegal, _ = strict.decode(careless.encode(half).body)
    assert state["signals"] == strict.safe.state["signals"]
    assert [fault.device for fault in illegal] == ["S"]


@pytest.mark.clause("camet 5.4.4")
def test_in_camet_a_dark_signal_is_red_yellow_or_green():
    ours = codec(CAMET, signals=["S"])
    assert ours.encode({"signals": {"S": {"aspect": "red_yellow", "lamp": "dark"}}}) == ours.safe
    assert "lamp dark with an aspect other than" in said(ours.decode(hex_message(0x0204, "01181602")).illegal[0])


@pytest.mark.parametrize(
    ("state", "says"),
    [
        ([], "expected an object with a key for each kind, not '[]'"),
        ({"signal": {}}, "unknown kind 'signal': did you mean 'signals'"),
        ({"signals": {"Z": {}}}, "signals: unknown device 'Z': use one of R, S"),
        ({"signals": {"S": "green"}}, "signals.S: expected an object with a key for each field, not 'green'"),
        ({"signals": {"R": {}, "S": 1}}, "signals.S: expected an object"),
        ({"signals": {"S": {"aspekt": "red"}}}, "signals.S: unknown field 'aspekt': did you mean 'aspect'"),
        ({"signals": {"S": {"aspect": "purple"}}}, "signals.S: aspect cannot be 'purple': use one of failed, red"),
        ({"signals": {"S": {"aspect": ["red"]}}}, "signals.S: aspect cannot be '['red']': use one of failed"),
        ({"vendor_data": "a1b"}, "vendor_data: expected pairs of hex digits such as 'a1b2', not 'a1b'"),
        ({"vendor_data": "a1 2"}, "pairs of hex digits"),
        ({"vendor_data": "a1b2c3"}, "vendor_data: 3 bytes, but max_bytes is 2"),
    ],
)
def test_a_state_that_names_something_unknown_is_refused(state, says):
    with pytest.raises(EncodeError) as refusal:
        codec(CTCS2, signals=["R", "S"], vendor_data=2).encode(state)
    assert says in encode_error_text(refusal.value)


@pytest.mark.parametrize(("given", "kind"), [("a", EncodeErrorKind.NO_HEX), ("a1b2", EncodeErrorKind.TOO_LONG)])
def test_opaque_data_that_cannot_be_sent_says_why(given, kind):
    with pytest.raises(EncodeError) as refusal:
        codec(CTCS2, vendor_data=1).encode({"vendor_data": given})
    assert refusal.value.kind is kind


def test_the_most_devices_that_a_message_holds_fill_its_count_byte():
    assert codec(CTCS2, misc=[str(number) for number in range(MAX_DEVICES)]).safe.body[6] == 0xFF


def test_the_reason_for_an_override_makes_no_other_device():
    assert Device("G", reason="as agreed") == Device("G")


@pytest.mark.clause("ctcs2 7.2.2")
def test_sequences_run_from_1_to_2_to_the_31_minus_1():
    assert [sequence_of_cycle(cycle) for cycle in (0, 1, 2**31 - 1, 2**31)] == [2**31 - 1, 1, 2**31 - 1, 1]
    assert cycles_between(2**31 - 1, 2) == 2
    assert cycles_between(2, 2**31 - 1) == -2
    assert cycles_between(1, 2**30) == 2**30 - 1
    assert cycles_between(1, 2**30 + 1) == 1 - 2**30


def test_changes_names_only_what_differs():
    ours = codec(CTCS2, signals=["S", "T"], misc=["M"], vendor_data=1)
    new = ours.encode({"signals": {"T": {"aspect": "red"}}, "vendor_data": "01"}).state
    assert list(changes(ours.safe.state, new)) == [
        Change("signals", "T", {"aspect": "failed"}, {"aspect": "red"}),
        Change("vendor_data", None, {"data": ""}, {"data": "01"}),
    ]


@pytest.mark.parametrize("name", PROFILES)
def test_the_profiles_agree_with_the_second_transcription_of_the_tables(name):
    ours = {
        message.kind: (message.code, message.bits, {f.name: (f.shift, f.codes, f.safe) for f in message.fields})
        for message in PROFILES[name].types
        if not message.opaque
    }
    assert [(m.kind, m.code) for m in PROFILES[name].types if m.opaque] == [
        ("city_data", 0x20B),
        ("vendor_data", 0x20C),
    ]
    assert [m.kind for m in PROFILES[name].types if m.exact_count == 1] == ["power_on_locks"] * (name == "ctcs2-cbtc")
    assert PROFILES[name].default_timeout_ms == (3000 if name == "ctcs2-cbtc" else 5000)
    assert ours == {
        kind: (code, bits, {key: (shift, codes, next(iter(codes))) for key, (shift, codes) in fields.items()})
        for kind, (code, bits, fields) in TABLES[name].items()
    }


@pytest.mark.parametrize("aspect", ["failed", "red_yellow"])
def test_in_camet_no_other_aspect_may_be_dark(aspect):
    ours = codec(CAMET, signals=["S"])
    assert ours.encode({"signals": {"S": {"aspect": aspect, "lamp": "dark"}}}) == ours.safe
    assert ours.encode({"signals": {"S": {"aspect": "red", "lamp": "dark"}}}).body == hex_message(0x0204, "01111602")


def test_every_fault_of_a_device_is_named():
    (illegal,) = codec(CTCS2, sections=["G"]).decode(hex_message(0x0202, "0194f1")).illegal
    assert said(illegal) == "sections.G has occupancy code 00b, fault_lock locked with route_lock unlocked"
    ours = codec(CTCS2, sections=["G"], signals=[Device("S", overlap_sections=("G",))])
    illegal = ours.decode(hex_message(0x0202, "0198f1") + hex_message(0x0204, "011195")).illegal
    assert said(illegal[1]) == "signals.S has overlap valid with a section of it not locked"


def test_an_unused_field_in_camet_is_all_ones_among_reserved_zeros():
    unused = Device("S", unused=frozenset({"aspect", "overlap"}))
    assert codec(CAMET, signals=[unused]).safe.body == hex_message(0x0204, "01ff1503")
    assert codec(CTCS2, misc=[Device("M", unused=frozenset({"value"}))]).safe.body == hex_message(0x0307, "01ff")


def test_the_same_words_under_other_fields_mean_something_else():
    ours = codec(CTCS2, yard_links=["A", "B"])
    for given, content in (
        ({"A": {"jgj": "picked"}, "B": {"zj": "picked"}}, "02e5d9"),
        ({"A": {"zj": "picked"}, "B": {"jgj": "picked"}}, "02d9e5"),
        ({"A": {"zj": "picked", "jgj": "picked"}}, "02e9d5"),
    ):
        assert ours.encode({"yard_links": given}).body == hex_message(0x0304, content)


@pytest.mark.parametrize(
    ("profile", "content", "substituted"),
    [
        (CTCS2, "029af1" + "9bf1", {"H": ("occupancy",)}),
        (CTCS2, "02daf1" + "9afd", {"G": ("fault_lock",), "H": ("direction",)}),
        (CTCS2, "029af1" + "98f1", {"H": tuple(SAFE_SECTION)}),
        (CAMET, "029606" + "9a06", {"G": ("route_lock",)}),
    ],
    ids=["a default code", "in two devices", "an illegal code", "an implied route lock"],
)
def test_a_value_that_was_not_on_the_wire_is_marked_as_ours(profile, content, substituted):
    decoded = codec(profile, sections=["G", "H"]).decode(hex_message(0x0202, content))
    assert decoded.substituted == {"sections": substituted}


@pytest.mark.parametrize(("profile", "size"), [(CTCS2, 31 + 6 + 7 + 6 + 5), (CAMET, 31 + 6 + 10 + 6 + 5)])
def test_a_layout_knows_its_largest_packet(profile, size):
    blocks = (
        MessageLayout(profile.kinds["signals"], tuple(map(Device, "abc"))),
        MessageLayout(profile.kinds["city_data"], max_bytes=5),
    )
    assert Layout(profile, blocks).max_packet_size == size


def test_devices_that_share_a_byte_are_read_from_its_low_bits_up():
    ours = codec(CTCS2, misc=list("ABCDEF"))
    state = ours.decode(hex_message(0x0307, "0669f6")).state  # 01 10 10 01, then 1111 01 10
    assert [device["value"] for device in state["misc"].values()] == ["low", "high", "high", "low", "high", "low"]
