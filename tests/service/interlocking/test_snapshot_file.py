"""Snapshot files with Chinese names."""

from types import SimpleNamespace

import pytest

from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2
from cbtc_ci_link.service.interlocking.file import FileProvider
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder, StateError
from cbtc_ci_link.service.interlocking.snapshot_file import in_english
from cbtc_ci_link.text.chinese_names import chinese_term
from tests.support.stations import pair, settings_of

CHINESE = (
    "main: I\nsend:\n  Y:\n    列车信号机:\n      S1: {显示: 绿}\n    区段:\n      G1: {占用: 空闲, blocking: 未封锁}\n"
)


def provided(path):
    """What the provider hands on: a snapshot, or why there is none."""
    given = []
    sink = SimpleNamespace(provide=lambda snapshot, _: given.append(snapshot), withdraw=given.append)
    provider = FileProvider(path, SnapshotEncoder(settings_of(pair()[0])[0]), sink)
    provider.start()
    provider.collect(False)
    provider.stop()
    return given[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk", "utf-16"])
def test_the_file_provider_takes_chinese_names_however_the_file_was_saved(tmp_path, encoding):
    (tmp_path / "state.yaml").write_text(CHINESE, encoding=encoding, newline="\r\n")
    state = provided(tmp_path / "state.yaml").send["Y"].state
    assert state["signals"]["S1"]["aspect"] == "green"
    assert state["sections"]["G1"]["occupancy"] == "clear"
    assert state["sections"]["G1"]["blocking"] == "unblocked"
    assert state["sections"]["G2"]["occupancy"] == "occupied"


def test_a_wrong_chinese_value_gives_the_safe_side_and_lists_the_right_ones(tmp_path):
    (tmp_path / "state.yaml").write_text(CHINESE.replace("空闲", "绿"), encoding="utf-8")
    assert "send.Y: sections.G1: occupancy cannot be '绿': use one of 占用, 空闲" in provided(tmp_path / "state.yaml")


@pytest.mark.parametrize("profile", [CTCS2, CAMET], ids=lambda profile: profile.name)
def test_every_name_that_the_chinese_pages_show_stands_for_its_own_code(profile):
    for message in profile.types:
        for field in message.fields:
            for value in field.codes:
                given = {message.chinese: {"红": {field.chinese: chinese_term("value", value)}}}
                assert in_english(given, profile, "send") == {message.kind: {"红": {field.name: value}}}


def test_everyday_names_and_those_of_the_other_standard_are_taken():
    given = {"信号机": {"S1": {"显示": "红灯"}}, "厂商自定义": "a1"}
    assert in_english(given, CTCS2, "send") == {"signals": {"S1": {"aspect": "red"}}, "vendor_data": "a1"}


@pytest.mark.parametrize(
    "given",
    [{"signals": {"S1": {"aspect": "red", "显示": "绿"}}}, {"signals": {}, "列车信号机": {"S1": {"显示": "绿"}}}],
)
def test_a_thing_that_is_named_in_both_languages_is_refused(given):
    with pytest.raises(StateError, match="is given twice"):
        in_english(given, CTCS2, "send")


@pytest.mark.parametrize("given", ["text", {"signals": ["S1"]}, {"signals": {"S1": "绿"}}, {"signal": {"S1": {}}}])
def test_a_wrong_shape_or_english_name_is_left_for_the_codec(given):
    assert in_english(given, CTCS2, "send") == given


@pytest.mark.parametrize("values", [{"aspect": 1}, {"colour": "绿"}])
def test_so_is_a_value_that_is_no_text_or_belongs_to_no_field(values):
    given = {"signals": {"S1": values}}
    assert in_english(given, CTCS2, "send") == given


def test_spaces_within_a_chinese_name_do_not_count():
    assert in_english({"列车 信号机": {}}, CTCS2, "send") == {"signals": {}}


@pytest.mark.parametrize(
    ("given", "start"),
    [
        ({"signals": {}, "信号机": {}}, "send: 'signals' is given twice, once as '信号机'"),
        (
            {"signals": {"S1": {"aspect": "red", "显示": "绿"}}},
            "send: signals.S1: 'aspect' is given twice, once as '显示'",
        ),
        ({"信号": {}}, "send: unknown kind '信号'"),
        ({"signals": {"S1": {"颜色": "绿"}}}, "send: signals.S1: unknown field '颜色'"),
    ],
)
def test_an_error_names_its_place_and_the_word(given, start):
    with pytest.raises(StateError) as refused:
        in_english(given, CTCS2, "send")
    assert str(refused.value).startswith(start)


@pytest.mark.parametrize("content", [b"send: [", b"\xff\x00\x81"])
def test_a_file_that_cannot_be_read_is_named(tmp_path, content):
    (tmp_path / "state.yaml").write_bytes(content)
    assert provided(tmp_path / "state.yaml").startswith(str(tmp_path / "state.yaml"))
