"""From a station file to the settings of a system and its links."""

import re

import pytest

from cbtc_ci_link.kernel.link.settings import OnIllegal
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from tests.support.stations import changed, pair, settings_of, write

X = pair()[0]


def link_of(data):
    return settings_of(data)[0].links[0]


def sent_device(kind, entry):
    (block,) = link_of(changed(X, "neighbours.Y.send", {kind: [entry]})).send.messages
    return block.devices[0]


def test_each_key_of_the_file_reaches_its_setting(tmp_path):
    link_keys = {"timeout_ms": 4000, "protocol_version": 9, "on_illegal": "discard", "standby": "silent"}
    data = pair(systems=(2, 1), periods=(300, 400), **link_keys)[0] | {"provider": {"timeout_ms": 700}}
    settings = system_settings(load_station(write(tmp_path / "x.yaml", data)), SystemId.II)
    assert settings.name == "X"
    assert settings.id == 0x00010001
    assert settings.system is SystemId.II
    assert settings.period_ms == 300
    assert settings.provider_timeout_ms == 700
    (link,) = settings.links
    assert link.name == "Y"
    assert link.id == 0x00020001
    assert link.period_ms == 400
    assert link.timeout_ms == 4000
    assert link.data_version == 0x20260101
    assert link.protocol_version == 9
    assert link.on_illegal is OnIllegal.DISCARD
    assert link.standby_is_silent


def test_a_neighbours_standby_sends_unless_the_file_says_otherwise():
    assert not link_of(X).standby_is_silent


def test_a_station_with_one_system_has_no_twin():
    assert settings_of(X)[0].twin == ()


def test_frames_are_expected_from_the_source_if_the_file_gives_one():
    link = link_of(changed(X, "neighbours.Y.source", {"I": {"A": "127.0.0.9:30001"}}))
    assert [str(route.source) for route in link.channels] == ["127.0.0.9:30001", "127.0.0.1:21003"]


def test_kinds_stand_in_the_standards_order_and_devices_in_the_files():
    send = {"vendor_data": {"max_bytes": 5}, "routes": [], "signals": ["S2", {"name": "S1"}]}
    blocks = link_of(changed(X, "neighbours.Y.send", send)).send.messages
    assert [block.type.code for block in blocks] == [0x0204, 0x020C, 0x0301]
    assert [device.name for device in blocks[0].devices] == ["S2", "S1"]
    assert blocks[1].max_bytes == 5


def test_an_opaque_message_may_be_limited_to_no_bytes():
    assert link_of(changed(X, "neighbours.Y.send", {"city_data": {"max_bytes": 0}})).send.messages[0].max_bytes == 0


def test_a_device_keeps_all_that_its_entry_says():
    entry = {"name": "S1", "unused": ["lamp"], "safe": {"aspect": "red"}, "reason": "why", "overlap_sections": ["G2"]}
    (signal,) = link_of(changed(X, "neighbours.Y.receive.signals", [entry])).receive.messages[1].devices
    assert signal.unused == {"lamp"}
    assert signal.safe == {"aspect": "red"}
    assert signal.reason == "why"
    assert signal.overlap_sections == ("G2",)


@pytest.mark.parametrize(
    ("kind", "safe"),
    [
        ("signals", {"aspect": "red", "lamp": "dark", "blocking": "blocked"}),
        ("shunt_signals", {"aspect": "stop"}),
        ("switches", {"call_on_lock": "unlocked"}),
        ("sections", {"overlap_lock": "locked", "direction": "up"}),
        ("routes", {"route": "train"}),
        ("yard_links", {"jgj": "picked"}),
        ("light_requests", {"request": "none"}),
        ("misc", {"value": "high"}),
    ],
)
def test_a_safe_side_that_permits_nothing_counts_without_a_reason(kind, safe):
    assert sent_device(kind, {"name": "D", "safe": safe}).safe == safe


@pytest.mark.parametrize("reason", [{}, {"reason": " "}], ids=["none", "blank"])
def test_a_safe_side_that_permits_something_is_dropped_without_a_reason(reason):
    safe = {"position": "normal", "blocking": "unblocked", "call_on_lock": "unlocked"}
    assert sent_device("switches", {"name": "D", "safe": safe} | reason).safe == {"call_on_lock": "unlocked"}


def test_a_safe_side_that_permits_something_counts_with_a_reason():
    entry = {"name": "D", "safe": {"position": "normal"}, "reason": "clamped"}
    assert sent_device("switches", entry).safe == {"position": "normal"}


def test_every_field_of_a_layout_has_a_name_in_chinese():
    for profile in PROFILES.values():
        for field in (field for message in profile.types for field in message.fields):
            assert re.match("[\u4e00-\u9fff]|ARB", field.chinese), field.name


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
def test_an_occupancy_an_aspect_and_an_overlap_allow_only_a_restrictive_safe_side(profile):
    restrictive = {"occupancy": {"occupied"}, "aspect": {"failed", "red", "stop"}, "overlap": {"invalid"}}
    for message in profile.types:
        for field in message.fields:
            assert set(field.restrictive) == restrictive.get(field.name, set()) & set(field.codes), field.name
