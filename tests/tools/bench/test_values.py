"""Setting values, the rules across fields, and sets of values as files."""

from pathlib import Path

import pytest

from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from cbtc_ci_link.tools.bench import Refused
from cbtc_ci_link.tools.bench.sets import NameTaken, SavedSets
from cbtc_ci_link.tools.bench.values import ValueEncoder, moved_text
from tests.support.stations import pair, settings_of

NAMES = ["01", "on", "null", "1/3", "a: b", '<b>"#', "甲，乙", "*x", "😀"]
DEVICES = {
    "sections": ["G1"],
    "signals": [{"name": "S1", "overlap_sections": ["G1"]}, {"name": "S2", "unused": ["lamp"]}],
    "switches": NAMES,
    "routes": [],
    "vendor_data": {"max_bytes": 4},
}


def link_of(devices=DEVICES, **more):
    return settings_of(pair(send=devices, **more)[0])[0].links[0]


@pytest.fixture
def encoder():
    return ValueEncoder(link_of().send)


@pytest.fixture
def sets(tmp_path, encoder):
    return SavedSets(tmp_path / "sets", link_of(), encoder)


def changed(encoder, *parts):
    state = encoder.rest.state
    for part in parts:
        values = encoder.change(state, part)
        state = values.encoded.state
    return values


@pytest.mark.clause("ctcs2 7.4.2.5")
def test_a_fault_lock_moves_the_route_lock_and_says_so(encoder):
    values = changed(encoder, {"sections": {"G1": {"fault_lock": "locked"}}})
    assert values.encoded.state["sections"]["G1"]["route_lock"] == "locked"
    assert [moved_text(moved, link_of().send.profile) for moved in values.moved] == [
        "G1: route lock is locked, not unlocked, because a section that is fault-locked is route-locked too"
    ]


def test_unlocking_a_section_moves_the_overlap_of_another_device(encoder):
    valid = {"sections": {"G1": {"overlap_lock": "locked"}}, "signals": {"S1": {"overlap": "valid"}}}
    assert changed(encoder, valid).moved == ()
    (moved,) = changed(encoder, valid, {"sections": {"G1": {"overlap_lock": "unlocked"}}}).moved
    assert moved[:5] == ("signals", "S1", "overlap", "valid", "invalid")


def test_a_value_that_a_rule_has_refused_does_not_come_true_later(encoder):
    values = changed(
        encoder, {"signals": {"S1": {"overlap": "valid"}}}, {"sections": {"G1": {"overlap_lock": "locked"}}}
    )
    assert values.encoded.state["signals"]["S1"]["overlap"] == "invalid"


def test_a_dark_signal_of_camet_with_a_failed_lamp_takes_its_safe_side():
    encoder = ValueEncoder(link_of({"signals": ["S1"]}, profile="camet-04011.5").send)
    values = changed(encoder, {"signals": {"S1": {"lamp": "dark", "aspect": "failed"}}})
    assert {moved.field: moved.value for moved in values.moved} == {
        "approach_lock": "locked",
        "blocking": "blocked",
        "lamp": "lit",
    }
    assert {moved.rule.name for moved in values.moved} == {"DARK_IS_RED_YELLOW_OR_GREEN"}


def test_a_field_that_is_not_in_use_cannot_be_set(encoder):
    with pytest.raises(Refused, match="S2: the station file says that lamp is not in use"):
        changed(encoder, {"signals": {"S2": {"lamp": "dark"}}})


@pytest.mark.parametrize("language", ["en", "zh"])
def test_a_saved_set_loads_as_it_was_whatever_its_devices_are_called(sets, encoder, language):
    values = changed(encoder, {"switches": {name: {"position": "reverse"} for name in NAMES}, "vendor_data": "01E2"})
    with speaking(load_language(language)):
        path = sets.save("S3 绿灯.v2", values.encoded.state, SystemId.I, False)
    assert ("位置: 反位" if language == "zh" else "position: reverse") in path.read_text(encoding="utf-8")
    assert sets.names() == ["S3 绿灯.v2"]
    assert sets.load("S3 绿灯.v2") == values._replace(left_out=0)


def test_what_a_set_leaves_out_is_the_safe_side_and_is_counted(sets):
    data = "send:\r\n  Y:\r\n    信号机: {S1: {显示: 绿灯}}\r\n  Z: {}\r\n".encode("gbk")
    values = sets.parse(Path("part.yaml"), data)
    assert values.encoded.state["signals"]["S1"]["aspect"] == "green"
    assert values.encoded.state["sections"]["G1"]["occupancy"] == "occupied"
    assert values.left_out == 6 + 5 + 4 + 5 * len(NAMES) - 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("main: I\nsend:\n", "send has nothing for 'Y'"),
        ("send: {Z: {}}", "only for 'Z'"),
        ("send:\n  Y:\n    signals:\n      S1: {aspect: gre", "not valid YAML"),
        ("send: {Y: {signals: {S1: {aspect: red, aspect: green}}}}", "repeated"),
        ("send: {Y: {signals: {S7: {aspect: red}}}}", "send.Y: signals: unknown device 'S7'"),
    ],
)
def test_a_wrong_set_is_refused_whole(sets, text, cause):
    with pytest.raises(Refused, match=rf"^x\.yaml.*{cause}"):
        sets.parse(Path("x.yaml"), text.encode())


def test_a_set_is_replaced_only_when_that_is_asked_for(sets, encoder):
    sets.save("a", encoder.rest.state, SystemId.I, False)
    with pytest.raises(NameTaken):
        sets.save("a", encoder.safe.state, SystemId.I, False)
    assert sets.load("a").encoded == encoder.rest
    sets.save("a", encoder.safe.state, SystemId.I, True)
    assert sets.load("a").encoded == encoder.safe


@pytest.mark.parametrize("name", ["", "../up", "a/b", "a\\b", "C:x", "NUL", ".hidden", "a\nb", "x" * 61, 7, None])
def test_a_sets_name_stays_in_its_folder(sets, encoder, tmp_path, name):
    with pytest.raises(Refused):
        sets.save(name, encoder.rest.state, SystemId.I, True)
    with pytest.raises(Refused):
        sets.load(name)
    assert list(tmp_path.iterdir()) == []
