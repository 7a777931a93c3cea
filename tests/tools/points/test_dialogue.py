"""The questions and answers of `points`, in simulated time."""

import pytest

from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Place
from cbtc_ci_link.tools.points.scope import Scope
from tests.tools.points.rig import CAMET, A, B, ScriptedRun, ends


def test_sending_steps_through_one_value_at_a_time_and_receiving_ticks_each_off(record):
    run = ScriptedRun(record, ["y", "low", "Y", "是", {A: "high"}, {}, {B: "high"}, {}])
    assert [values for _, values in run.connection.wire][:5] == [{A: "high"}, {A: "low"}, {B: "high"}, {B: "low"}, {}]
    assert run.record().passed


@pytest.mark.parametrize(
    ("answers", "results"),
    [
        ("low\nn B moved\ns\nq", "ddsu"),
        ("y\ny\nb\nq", "auuu"),
        ("y\nb\ns\nq", "suuu"),
        ("n\nb\ns\nq", "duuu"),
        ("d\ny\nq", "ssau"),
        ("g Ｂ\ny\n\ny\ny\nq", "auaa"),
        ("\ufeffｙ\r\n否\r\n退出\r", "aduu"),
        ("是\n跳过\nq\n".encode("gb18030"), "asuu"),
    ],
)
def test_answers(record, answers, results):
    run = ScriptedRun(record, [answers])
    assert run.results("send") == results
    assert run.stopped is None


@pytest.mark.parametrize("answer", ["yes but B too", "green", "t", "g C", "b"])
def test_an_unusable_answer_from_a_pipe_ends_the_test_before_the_next_lands_on_the_wrong_point(record, answer):
    run = ScriptedRun(record, [f"{answer}\ny\ny"])
    assert run.results("send") == "uuuu"
    assert "wrong points" in run.stopped


def test_at_a_terminal_an_answer_before_its_question_does_not_count(record):
    run = ScriptedRun(record, ["y\ny\ny", *[None] * 200, "q"], terminal=True)
    assert run.results("send") == "auuu"


def test_no_answer_counts_while_the_link_is_down(record):
    run = ScriptedRun(record, ["y\ny"], each_poll=lambda connection: setattr(connection, "up", connection.now <= 1.25))
    assert run.results("send") == "auuu"
    assert run.stopped == "gave up after 30 s: the link is down"


def test_a_script_waits_for_a_link_that_is_not_up_yet(record):
    run = ScriptedRun(
        record, ["y\ny\nq"], each_poll=lambda connection: setattr(connection, "up", not 1.25 < connection.now < 9)
    )
    assert run.results("send") == "aauu"


@pytest.mark.parametrize("terminal", [False, True])
def test_an_answer_to_a_question_that_the_link_has_cut_off_never_counts(record, terminal):
    run = ScriptedRun(record, [False, "y", None, True, *[None] * 9, "q"], terminal=terminal)
    assert run.results("send") == "uuuu"
    assert run.stopped is None


@pytest.mark.parametrize("terminal", [False, True])
def test_an_answer_that_is_read_just_after_the_test_was_stopped_does_not_count(record, terminal):
    def finds_the_gap(connection):
        connection.up = connection.now != 1.125

    run = ScriptedRun(record, ["y", *[None] * 9, "q"], terminal=terminal, each_poll=finds_the_gap)
    assert run.results("send") == "uuuu"
    assert "  Not counted: the value was no longer on the wire." in run.told


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize("key", ["", "y", "y\ny\ny"])
def test_left_alone_it_sends_the_safe_side_and_a_key_carries_on_with_the_same_point(record, terminal, key):
    run = ScriptedRun(record, [*[None] * 99, key, *[None] * 4, "y", "q"], terminal=terminal)
    assert [(round(at), values) for at, values in run.connection.wire][:3] == [
        (0, {A: "high"}),
        (60, {}),
        (100, {A: "high"}),
    ]
    assert run.results("send") == "auuu"


def test_the_screen_states_the_idle_time_before_and_when_it_is_up(record):
    told = ScriptedRun(record, [*[None] * 70, "q"]).told
    assert [line.split()[0] for line in told if "60 s" in line] == ["After", "No"]


def test_enter_alone_keeps_the_value_on_the_wire(record):
    run = ScriptedRun(record, [*[None] * 49, "", *[None] * 49, "y\nq"])
    assert run.results("send") == "auuu"


def test_a_test_that_is_left_while_the_link_is_down_sends_nothing_when_it_comes_back(record):
    run = ScriptedRun(record, [False, *[None] * 99, True, *[None] * 9, "q"])
    assert run.connection.wire[-1] == (59.5, {})  # In time for a packet to leave within the minute.


def test_points_that_tick_themselves_off_do_not_lead_on_to_sending_with_nobody_there(record):
    run = ScriptedRun(record, ["o", *[None] * 70, {A: "high"}, {}, {B: "high"}, {}, *[None] * 5, "q"])
    assert run.results("receive") == "aaaa"
    assert [values for at, values in run.connection.wire if at > 1 and values] == []


@pytest.mark.parametrize(("answer", "results"), [("s", "asuu"), ("n", "aduu"), ("t", "auuu")])
def test_an_illegal_or_default_code_does_not_pass_for_the_safe_side(record, answer, results):
    run = ScriptedRun(record, ["o", {A: "high"}, None, {A: SUBSTITUTED}, answer, "q"], terminal=True)
    assert run.results("receive") == results
    assert "  Moved instead: misc A value = an illegal or default code" in run.told


def test_a_field_that_never_leaves_the_default_code_is_named_on_the_screen_and_in_the_record(record):
    run = ScriptedRun(record, [{A: SUBSTITUTED}, "o", "n", "q"])
    assert "  An illegal or default code is arriving in this field, which passes no point." in run.told
    assert "value arrived as an illegal or default code" in run.record().differences.rows[0][-1]


def test_a_field_that_rests_on_the_default_code_passes_the_codes_that_really_come(record):
    default = {B: SUBSTITUTED}
    script = [default, "o", default | {A: "high"}, default, {B: "high"}, {}]
    assert ScriptedRun(record, [*script, "q"]).results("receive") == "aaaa"


def test_a_resumed_test_loses_nothing_and_shows_a_safe_value_as_a_change(record):
    ScriptedRun(record, ["s\ny\ny\nq"])
    with open(f"{record}.progress", "ab") as file:
        file.write(b'{"point": ["send", ["mi')
    run = ScriptedRun(record, ["y\nd\nd\ny"])
    assert [values for _, values in run.connection.wire if values] == [{B: "high"}, {B: "low"}, {A: "high"}]
    assert run.results("send") == "aaaa"
    assert run.results("receive") == "ssss"


@pytest.mark.parametrize("together", [{A: "high", B: "high"}, [{A: "high"}, {A: "high", B: "high"}]])
def test_receiving_names_what_moved_with_a_point(record, together):
    run = ScriptedRun(record, ["o", together, "q"])
    assert run.results("receive") == "duuu"
    assert run.outcome("receive", 0).moved == ((B, "high"),)


def test_exchanged_devices_never_tick_each_other_off(record):
    run = ScriptedRun(record, ["o", {B: "high"}, {}, {A: "high"}, "q"])
    assert run.results("receive") == "duuu"
    assert "  Moved instead: misc B value = high" in run.told


def test_the_operator_can_follow_a_party_that_goes_its_own_way(record):
    assert ScriptedRun(record, ["o", {B: "high"}, "t", {}, {A: "high"}, "q"]).results("receive") == "auaa"


def test_what_changes_with_the_link_is_not_ticked_off(record):
    run = ScriptedRun(record, ["o", {A: "high"}, False, {}, True, None, "q"])
    assert run.results("receive") == "auuu"
    assert ScriptedRun(record, ["o", {A: "high"}, {}, "q"]).results("receive") == "aauu"


def test_a_rule_across_fields_explains_what_must_move_with_a_point(record):
    section = {"name": "G", "unused": ["overlap_lock", "occupancy", "direction", "blocking"]}
    fault, route_lock = Place("sections", "G", "fault_lock"), Place("sections", "G", "route_lock")
    free = {fault: "unlocked"}
    run = ScriptedRun(record, ["d", free, {}, free | {route_lock: "unlocked"}, {}], {"sections": [section]})
    assert run.results("receive") == "aaaa"


def test_other_opaque_bytes_need_the_operators_confirmation(record):
    data = Place("vendor_data")
    run = ScriptedRun(record, ["d", {data: "beef"}, "t", {}], {"vendor_data": {"max_bytes": 2}})
    assert run.results("receive") == "aa"
    assert run.outcome("receive", 0).note == "beef"


def test_a_counter_in_opaque_data_holds_up_no_point(record):
    def counts(connection):
        value = "high" if connection.now > 2 else "low"
        connection.arrive({A: value, Place("vendor_data"): f"{round(connection.now * 8) % 256:02x}"})

    devices = {"misc": ["A"], "vendor_data": {"max_bytes": 1}}
    script = [*[None] * 4, "y", "q"]
    run = ScriptedRun(record, script, devices, each_poll=counts, terminal=True, scope=Scope(only=("receive.A",)))
    assert run.results("receive") == "uuau"


def test_a_companion_with_an_illegal_code_cannot_be_confirmed(record):
    assert ScriptedRun(record, ["o", {A: "high", B: SUBSTITUTED}, "y", "q"], terminal=True).results("receive") == "duuu"


def test_quitting_just_after_a_point_has_come_keeps_it(record):
    def sets_it(connection):
        connection.arrive({A: "high" if connection.now >= 1.75 else "low"})

    assert ScriptedRun(record, ["o", "q"], each_poll=sets_it).results("receive") == "auuu"


@pytest.mark.parametrize(
    ("answer", "result"),
    [
        ("红灯", "a"),
        ("红", "a"),
        ("ＲＥＤ", "a"),
        ("S1红灯", "a"),
        ("列车信号机 S1 显示 = 红", "a"),
        ("绿灯", "d"),
        ("red yellow", "d"),
        ("S2 红灯", "d"),
        ("S1", "u"),
        ("红灯 S2 也变了", "u"),
        ("不是红灯", "u"),
    ],
)
def test_what_the_other_party_sees_may_be_given_in_everyday_words(record, answer, result):
    assert ScriptedRun(record, [answer, "q"], {"signals": ["S1", "S2"]}, terminal=True).results("send")[0] == result


def test_a_device_that_they_name_in_place_of_ours_is_recorded(record):
    assert ScriptedRun(record, ["B high", "q"]).outcome("send", 0).arrives_as == "B"


@pytest.mark.parametrize(
    ("script", "accepted"),
    [
        (["purple"], "y (they see this), n (it differs), high, low, s (skip the point)"),
        (["o", "y"], "n (it differs), s (skip the point)"),
        (["f", "C"], "the device that they name"),
        (["g C"], "use one of A, B"),
    ],
)
def test_a_refused_answer_lists_what_is_accepted(record, script, accepted):
    told = ScriptedRun(record, [*script, "q"], terminal=True).told
    assert accepted in next(line for line in told if "Not counted" in line)


def test_in_camet_a_signal_that_fails_must_be_lit_which_needs_no_question(record):
    aspect, lamp = Place("signals", "S1", "aspect"), Place("signals", "S1", "lamp")
    station = ends({"signals": ["S1"]}, profile=CAMET)[0]
    script = [{aspect: "red", lamp: "dark"}, "o", "g S1 failed", {aspect: "failed", lamp: "lit"}, "q"]
    run = ScriptedRun(record, script, station=station, terminal=True)
    assert run.outcome("receive", 4).implied == ((lamp, "lit"),)
