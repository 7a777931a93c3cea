"""The questions and answers of `points`, its saved progress and its records, in simulated time."""

import json
import os

import openpyxl
import pytest

from cbtc_ci_link.catalogues import load_language
from cbtc_ci_link.commissioning.fingerprint import table_fingerprint
from cbtc_ci_link.commissioning.points import Stopped, WrongInput
from cbtc_ci_link.commissioning.points.dialogue import Dialogue
from cbtc_ci_link.commissioning.points.keyboard import Keyboard
from cbtc_ci_link.commissioning.points.plan import Place
from cbtc_ci_link.commissioning.points.progress import Progress, Subject
from cbtc_ci_link.commissioning.points.record import Record
from cbtc_ci_link.commissioning.points.results import Run
from cbtc_ci_link.language import speaking
from tests.tools.points.rig import FakeSeat, ends, progress_of

TWO = {"misc": ["A", "B"]}
A, B = Place("misc", "A", "value"), Place("misc", "B", "value")


class Sitting:
    """`script` says what happens at each second: text is typed, values arrive, and the link goes up or down."""

    def __init__(self, record, script, devices=TWO, terminal=False):
        self.station, self.stopped, self.told = ends(devices)[0], None, []
        reading, self._typing = os.openpty()[::-1] if terminal else os.pipe()
        self._script = dict(enumerate(script, 1))
        self.seat = FakeSeat(self.station, self._act)
        with progress_of(self.station, record) as self.progress:
            self.progress.note(Run("I", "1.2.3"))
            try:
                Dialogue(self.seat, self.progress, Keyboard(reading), self.told.append).run()
            except Stopped as error:
                self.stopped = str(error)
        os.close(reading)
        os.close(self._typing)

    def _act(self, seat):
        match self._script.get(seat.now):
            case str(text):
                os.write(self._typing, f"{text}\n".encode())
            case bytes(data):
                os.write(self._typing, data)
            case bool(up):
                seat.up = up
            case dict(values):
                seat.arrive(values)
            case list([first, then]):
                seat.arrive(first)
                self._script[seat.now + 0.25] = then

    def results(self, direction):
        """A letter for each point: agreed, differed, skipped, untested."""
        return "".join(self.progress.result(p)[0] for p in self.progress.points if p.direction == direction)

    def outcome(self, direction, index):
        return self.progress.outcomes[[p for p in self.progress.points if p.direction == direction][index]]

    def record(self):
        return Record(self.station, self.station.links[0], self.progress, sending_only=False)


@pytest.fixture
def record(tmp_path):
    return tmp_path / "record.json"


def test_sending_steps_through_one_value_at_a_time_and_receiving_ticks_each_off(record):
    sitting = Sitting(record, ["y", "low", "Y", "是", {A: "high"}, {}, {B: "high"}, {}])
    assert [values for _, values in sitting.seat.wire][:5] == [{A: "high"}, {A: "low"}, {B: "high"}, {B: "low"}, {}]
    assert sitting.record().passed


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
    sitting = Sitting(record, [answers])
    assert (sitting.results("send"), sitting.stopped) == (results, None)


@pytest.mark.parametrize("answer", ["yes but B too", "green", "t", "g C", "b"])
def test_an_unusable_answer_from_a_pipe_ends_the_test_before_the_next_lands_on_the_wrong_point(record, answer):
    sitting = Sitting(record, [f"{answer}\ny\ny"])
    assert (sitting.results("send"), "wrong points" in sitting.stopped) == ("uuuu", True)


def test_at_a_terminal_an_answer_before_its_question_does_not_count(record):
    sitting = Sitting(record, ["y\ny\ny", *[None] * 200, "q"], terminal=True)
    assert sitting.results("send") == "auuu"


def test_no_answer_counts_while_the_link_is_down(record):
    sitting = Sitting(record, [False, "y"])
    assert (sitting.results("send"), sitting.stopped) == ("uuuu", "gave up after 30 s: the link is down")
    assert Sitting(record, [False, "y\nq", None, True]).results("send") == "auuu"


def test_a_resumed_test_loses_nothing_and_shows_a_safe_value_as_a_change(record):
    Sitting(record, ["s\ny\ny\nq"])
    with open(f"{record}.progress", "ab") as file:
        file.write(b'{"point": ["send", ["mi')
    sitting = Sitting(record, ["y\nd\nd\ny"])
    assert [values for _, values in sitting.seat.wire if values] == [{B: "high"}, {B: "low"}, {A: "high"}]
    assert (sitting.results("send"), sitting.results("receive")) == ("aaaa", "ssss")


@pytest.mark.parametrize("together", [{A: "high", B: "high"}, [{A: "high"}, {A: "high", B: "high"}]])
def test_receiving_names_what_moved_with_a_point(record, together):
    sitting = Sitting(record, ["o", together, "q"])
    assert (sitting.results("receive"), sitting.outcome("receive", 0).moved) == ("duuu", ((B, "high"),))


def test_exchanged_devices_never_tick_each_other_off(record):
    sitting = Sitting(record, ["o", {B: "high"}, {}, {A: "high"}, "q"])
    assert sitting.results("receive") == "duuu"
    assert "  Moved instead: misc B value = high" in sitting.told


def test_the_operator_can_follow_a_party_that_goes_its_own_way(record):
    assert Sitting(record, ["o", {B: "high"}, "t", {}, {A: "high"}, "q"]).results("receive") == "auaa"


def test_what_changes_with_the_link_is_not_ticked_off(record):
    sitting = Sitting(record, ["o", {A: "high"}, False, {}, True, None, "q"])
    assert sitting.results("receive") == "auuu"
    assert Sitting(record, ["o", {A: "high"}, {}, "q"]).results("receive") == "aauu"


def test_a_rule_across_fields_explains_what_must_move_with_a_point(record):
    section = {"name": "G", "unused": ["overlap_lock", "occupancy", "direction", "blocking"]}
    fault, route = Place("sections", "G", "fault_lock"), Place("sections", "G", "route_lock")
    free = {fault: "unlocked"}
    sitting = Sitting(record, ["d", free, {}, free | {route: "unlocked"}, {}], {"sections": [section]})
    assert sitting.results("receive") == "aaaa"


def test_other_opaque_bytes_need_the_operators_word(record):
    data = Place("vendor_data")
    sitting = Sitting(record, ["d", {data: "beef"}, "t", {}], {"vendor_data": {"max_bytes": 2}})
    assert (sitting.results("receive"), sitting.outcome("receive", 0).note) == ("aa", "beef")


def test_the_record_of_another_table_is_set_aside_and_none_of_it_counts(record):
    Sitting(record, ["y\nq"]).record().write(record)
    progress = Progress(record, Subject(1, "another"), [])
    with pytest.raises(Stopped, match="another test is writing"):
        Progress(record, Subject(1, "another"), [])
    progress.close()
    assert (progress.outcomes, record.exists()) == ({}, False)
    assert Sitting(progress.set_aside, ["q"]).results("send") == "auuu"
    assert json.loads(progress.set_aside.read_text())["summary"]["agreed"] == 1


def test_damaged_progress_is_refused_and_left_as_it_is(record):
    record.with_suffix(".json.progress").write_text("{}\n")
    with pytest.raises(WrongInput, match=r"progress:1: "):
        Progress(record, Subject(1, "1"), [])
    assert record.with_suffix(".json.progress").read_text() == "{}\n"


def test_each_form_of_the_record_tells_the_same_and_keeps_names_as_text(record):
    sitting = Sitting(record, ["n\nb\ny\ns\nn <b>=B\x1b\nq"], {"misc": ["=1+1", "<i>"]})
    made, fingerprint = sitting.record(), table_fingerprint(sitting.station, sitting.station.links[0])
    with speaking(load_language("zh")):
        for suffix in (".json", ".html", ".xlsx"):
            made.write(record.with_suffix(suffix))
    data, page = json.loads(record.read_text()), record.with_suffix(".html").read_text()
    assert [point["result"] for point in data["points"]] == ["agreed", "skipped", "differed", *["untested"] * 5]
    assert (data["passed"], data["fingerprint"], "differed_at" in data["points"][0]) == (False, fingerprint, True)
    front, points = openpyxl.load_workbook(record.with_suffix(".xlsx"))
    assert [cell.value for cell in points["G"]][1:5] == ["一致", "跳过（未测试）", "不一致", "未测试"]
    assert (points["D2"].value, points["D2"].data_type) == ("=1+1", "s")
    assert points["H2"].value == data["points"][0]["time"][:19].replace("T", " ")
    for text in (page, str(list(front.values))):
        assert [w for w in (fingerprint, "0x20260101", "1.2.3", "签字", "未通过") if w not in text] == []
    assert [markup for markup in ("<i>", "<b>", "\x1b") if markup in page] == []
