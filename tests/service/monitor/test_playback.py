"""What the history's page says, of histories that are made up for it."""

import re
from dataclasses import replace
from datetime import UTC, timedelta, timezone
from html import unescape

import pytest

from cbtc_ci_link.service.history.builder import HistoryBuilder
from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.records import GapCause
from cbtc_ci_link.service.history.reports import (
    AlarmChange,
    Condition,
    Happening,
    Marker,
    Report,
    Topic,
    ValueCause,
    Values,
    Why,
)
from cbtc_ci_link.service.monitor import inquiry
from cbtc_ci_link.service.monitor.inquiry import Move, Question, Unanswerable, Window
from cbtc_ci_link.service.monitor.playback import Playback, reach_part
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from tests.support.monitored import MIDNIGHT
from tests.support.stations import SAFE_SECTION, SAFE_SIGNAL

ODD = '<img src=x onerror="alert(1)">'
SECTIONS = [f"{number}G" for number in range(1, 9)]
DAY = Window(MIDNIGHT, MIDNIGHT + 86_400)


def values(aspect, direction="receive", why=None, signal="X1", occupied=()):
    """With a failed aspect and a cause or every section occupied, it is the whole safe side."""
    is_safe = aspect == "failed" and (why or occupied == SECTIONS)
    section = SAFE_SECTION if is_safe else SAFE_SECTION | {"occupancy": "clear", "blocking": "unblocked"}
    sections = {name: section | ({"occupancy": "occupied"} if name in occupied else {}) for name in SECTIONS}
    state = {"sections": sections, "signals": {signal: SAFE_SIGNAL | {"aspect": aspect}}}
    return Values("Y", direction, "ctcs2-cbtc", state, why and Why(why))


class Made:
    """Station X from midnight on. It sends the signal S1 and receives X1."""

    def __init__(self, directory, signal="X1"):
        self.directory, self.step_s = directory, 0
        self._builder = HistoryBuilder(directory, "X")
        self.begin(0, signal)

    def begin(self, seconds, signal="X1", aspect="green", why=None):
        items = [Condition(Topic.ROLE, "main"), Condition(Topic.LINK, "up", "Y"), Marker(Happening.SENDS_AS_MAIN)]
        items += [Condition(Topic.CHANNEL, "up", "Y", channel) for channel in ("I/A", "II/A", "I/B")]
        items += [values(aspect, why=why, signal=signal), values("green", "send", signal="S1")]
        self._builder.take("I", Report(seconds, MIDNIGHT + seconds + self.step_s, items, is_whole=True))

    def at(self, seconds, *items):
        self._builder.take("I", Report(seconds, MIDNIGHT + seconds + self.step_s, items))

    def end(self, seconds):
        self.at(seconds)
        self._builder.close()
        return self

    def ask(self, device="X1", zone=UTC, **more):
        return Playback(HistoryReader(self.directory), Question(device=device, zone=zone, **more))

    def moved(self, shown, move, **more):
        return self.ask(window=shown.inquiry.window, position=shown.inquiry.moment.position, move=move, **more)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    made = Made(tmp_path_factory.mktemp("night"))
    made.at(3590, values("green", occupied=["3G"]))
    made.at(3600, values("red", occupied=["3G"]))  # 01:00
    made.at(3700, values("green"))
    made.at(7195, Condition(Topic.CHANNEL, "down", "Y", "I/A"))
    lost = Condition(Topic.LINK, "safe", "Y"), AlarmChange("link_safe", True, "Y", detail="nothing arrives")
    made.at(7200, *lost, values("failed", why=ValueCause.LINK_SAFE))  # 02:00
    made.at(7260, Condition(Topic.LINK, "up", "Y"), AlarmChange("link_safe", False, "Y"), values("green"))
    made.at(10_800, values("failed", occupied=SECTIONS))  # 03:00
    made.at(10_860, values("green"))
    made.at(14_400, values("failed"))  # 04:00, for one packet
    made.at(14_400.25, values("green"))
    made.at(18_000, values("failed", "send", ValueCause.PROVIDER_LOST, "S1"))  # 05:00
    made.at(18_010, values("green", "send", signal="S1"))
    made.at(21_600, Marker(Happening.PAUSED, GapCause.DAEMON_STALLED))  # 06:00
    made.begin(25_200, aspect="red")
    return made.end(28_800)


def words(markup):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def blocks(shown, style):
    """The place and the width of each block of a style, in percent."""
    found = re.findall(
        rf'<svg x="([\d.]+)%" y="\d+" width="([\d.]+)%"[^>]* class="block {style}"', shown.parts()["chart"]
    )
    return [(float(x), float(width)) for x, width in found]


def seconds_of(shown):
    return round(shown.inquiry.moment.time - MIDNIGHT, 3)


@pytest.mark.parametrize(
    ("device", "at", "change", "cause"),
    [
        ("X1", "2026-01-01 01:00", "green → red", "The neighbour really sent this value"),
        ("ｘ１", "2026/1/1 2:00", "green → safe side (failed)", "link down"),
        ("x1", "03:00", "green → safe side (failed)", "the neighbour sent the safe side for everything"),
        ("X1", "2026-01-01T12:00+08:00", "green → failed", "The neighbour really sent this value"),
        ("S1", "05:00", "green → safe side (failed)", "our interlocking gave no valid data"),
    ],
)
def test_a_device_and_a_minute_give_the_drop_and_its_cause(night, device, at, change, cause):
    answer = words(night.ask(device, at=at).parts()["answer"])
    assert change in answer
    assert cause in answer


def test_a_typed_time_is_in_the_readers_zone(night):
    shown = night.ask(at="2026-01-01 09:00", zone=timezone(timedelta(hours=8)))
    assert seconds_of(shown) == 3600
    assert words(shown.parts()["clock"]) == "2026-01-01 09:00:00.000 UTC+08:00"


def test_a_value_of_one_packet_can_be_seen_in_a_whole_day(night):
    shown = night.ask(at="2026-01-01")
    ((x, width),) = blocks(shown, "aspect-off")
    assert x == pytest.approx(100 * 4 / 24, abs=0.01)
    assert width >= 0.5
    assert "lasted 0.25 s" in words(night.ask(at="04:00").parts()["answer"])


def test_short_values_that_would_cover_each_other_are_counted_and_can_be_zoomed_into(tmp_path):
    made = Made(tmp_path)
    for number in range(6):
        made.at(3600 + number / 4, values("green" if number % 2 else "red"))
    chart = made.end(86_000).ask(window=DAY).parts()["chart"]
    assert "5 values in a short time" in chart
    window = Window(*map(float, re.search(r'crowd" data-from="([\d.]+)" data-to="([\d.]+)"', chart).groups()))
    assert len(blocks(made.ask(window=window), "aspect-red")) == 3


def test_a_window_with_too_many_changes_is_narrowed_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(inquiry, "_MAX_CHANGES_DRAWN", 120)
    made = Made(tmp_path)
    for second in range(43_000, 43_400):
        made.at(second, values("green" if second % 2 else "red"))
    shown = made.end(86_000).ask(window=DAY)
    assert shown.inquiry.window == (MIDNIGHT + 43_140, MIDNIGHT + 43_260)
    assert "changes too often" in shown.inquiry.remarks[0]


def test_a_cause_that_has_ended_is_not_named_for_a_field_that_changes_later(tmp_path):
    made = Made(tmp_path)
    made.at(100, values("failed", why=ValueCause.LINK_SAFE))
    made.at(101, values("green", occupied=["3G"]))
    made.at(102, values("green"))
    rows = made.end(200).ask(at="00:01:41").parts()["around"].split("<li")[1:]
    assert ["link down" in row for row in rows] == [True, True, False]


def test_the_safe_side_that_follows_a_gap_is_no_failed_lamp_either(tmp_path):
    made = Made(tmp_path)
    made.at(90, values("red"))
    made.at(95, Marker(Happening.PAUSED, GapCause.DAEMON_STALLED))
    made.begin(100, aspect="failed", why=ValueCause.LINK_SAFE)
    made.at(101, values("green"))
    around = words(made.end(200).ask(at="00:01:30").parts()["around"])
    assert "X1 aspect safe side (failed) → green" in around


def test_a_vendors_data_has_a_chart_and_does_not_crowd_out_what_else_moved(tmp_path):
    made = Made(tmp_path)
    for count in range(200):
        packet = values("green" if count < 100 else "red", occupied=["3G"] if count >= 20 else [])
        made.at(100 + count / 4, replace(packet, state=packet.state | {"vendor_data": f"{count:04x}"}))
    made.end(200)
    assert "3G" in made.ask(at="00:02:05").parts()["around"]
    assert "0063 → 0064" in words(made.ask("vendor_data", at="00:02:05").parts()["answer"])


def test_what_else_moved_is_listed_in_order_with_its_distance(night):
    assert re.search(
        r"−10.00 s .*3G occupancy clear → occupied.*\+0.00 s .*X1", words(night.ask(at="01:00").parts()["around"])
    )
    assert re.search(r"−5.00 s channel: up → down I/A.*link: up → down", words(night.ask(at="02:00").parts()["around"]))


def test_the_safe_side_for_everything_is_one_event(night):
    around = night.ask(at="03:00").parts()["around"]
    assert around.count("<li") == 1
    assert "9 devices at once the neighbour sent the safe side for everything" in words(around)
    assert re.search(r"everything (\w+, ){6}…", words(around))


@pytest.mark.parametrize("second", ["05:00:00", "05:00:10"])
def test_our_own_stall_is_nowhere_a_mere_failed_lamp(night, second):
    shown = night.ask("S1", at=second)
    parts = shown.parts()
    assert blocks(shown, "aspect-off") == []
    for part in ("answer", "listing", "around"):
        assert "our interlocking gave no valid data" in parts[part]
        assert "failed" not in words(parts[part]).replace("safe side (failed)", "")


def test_the_tables_of_a_stall_say_that_it_is_the_safe_side(night):
    sent = night.ask("S1", at="05:00").parts()["sent"]
    assert "Playback: sent to Y" in sent
    assert "gave the daemon no valid data" in sent
    assert re.search(r'class="aspect caused changed"[^>]* data-note="safe side"', sent)


def test_a_gap_has_no_values_and_the_first_state_after_it_is_no_change(night):
    parts = night.ask(at="06:30").parts()
    assert "the daemon stood still" in parts["answer"]
    assert "received" not in parts
    shown = night.ask(window=Window(MIDNIGHT + 19_800, MIDNIGHT + 27_000))
    assert blocks(shown, "gap") == [(25.0, 50.0)]
    assert "No change of this device" in shown.parts()["listing"]


def test_a_time_outside_the_history_is_said_to_be_so(night):
    shown = night.ask(at="2025-12-01 10:00")
    assert shown.inquiry.remarks == ["The history does not reach this time."]
    assert blocks(shown, "outside") == [(0.0, 100.0)]
    assert "received" not in shown.parts()
    assert "from 2026-01-01 00:00:00 to 2026-01-01 08:00:00" in reach_part(HistoryReader(night.directory), UTC)


@pytest.mark.parametrize(
    ("question", "says"),
    [
        ({"device": "X11"}, "did you mean 'X1'"),
        ({"at": "Tuesday"}, "expected a time"),
        ({"at": "25:00"}, "expected a time"),
    ],
)
def test_a_wrong_question_is_told_what_is_wrong(night, question, says):
    with pytest.raises(Unanswerable, match=says):
        night.ask(**question)


def test_steps_go_through_each_change_and_back(night):
    shown, visited = night.ask(at="01:00"), []
    for move in (Move.PREVIOUS, Move.NEXT, Move.NEXT, Move.NEXT, Move.PREVIOUS_OF_DEVICE, Move.PREVIOUS_OF_DEVICE):
        shown = night.moved(shown, move)
        visited.append(seconds_of(shown))
        assert shown.inquiry.window.holds(shown.inquiry.moment.time)
    assert visited == [3590, 3600, 3700, 7200, 3700, 3600]
    assert night.moved(shown, Move.PREVIOUS_OF_DEVICE).inquiry.remarks == ["The history has no earlier change."]


def test_playing_marks_a_value_that_it_has_jumped_over(night):
    shown = night.ask(time=MIDNIGHT + 14_390, window=DAY)
    shown = night.moved(shown, Move.PLAY, play_s=60)
    assert seconds_of(shown) == 14_450
    assert "failed → green" in shown.parts()["received"]


def test_playing_stops_in_a_gap_goes_on_after_it_and_stops_at_the_end(night):
    shown, visited = night.ask(time=MIDNIGHT + 21_000, window=DAY), []
    for _ in range(5):
        shown = night.moved(shown, Move.PLAY, play_s=3000)
        visited.append((seconds_of(shown), shown.inquiry.has_stopped))
    assert visited == [(24_000, True), (25_200, False), (28_200, False), (28_800, False), (28_800, True)]


def test_playing_goes_on_into_the_next_day(tmp_path):
    made = Made(tmp_path)
    made.at(86_000)
    shown = made.end(90_000).ask(time=MIDNIGHT + 86_390, window=DAY)
    assert seconds_of(made.moved(shown, Move.PLAY, play_s=60)) == 86_450


def test_a_clock_that_was_set_back_gives_two_charts_and_steps_keep_the_true_order(tmp_path):
    made = Made(tmp_path)
    made.at(500, values("red"))
    made.at(600)
    made.step_s = -400
    made.at(601)
    made.at(700, values("yellow"))
    shown = made.end(1100).ask(window=Window(MIDNIGHT, MIDNIGHT + 800))
    first, second = shown.parts()["chart"].split('<div class="chart">')[1:]
    assert re.findall(r"block aspect-(\w+)", first) == ["green", "red"]
    assert re.findall(r"block aspect-(\w+)", second) == ["red", "yellow"]
    assert re.search(r"00:08:20.*green → red.*clock was set.*00:05:00.*red → yellow", words(shown.parts()["listing"]))
    shown, visited = made.ask(time=MIDNIGHT + 100, window=DAY), []
    for _ in range(4):
        shown = made.moved(shown, Move.PLAY, play_s=200)
        visited.append(seconds_of(shown))
    assert visited == [300, 500, 201, 401]


def test_a_device_that_a_reload_has_renamed_is_still_found(tmp_path):
    made = Made(tmp_path)
    made.at(100, values("red"))
    made.at(200, values("red", signal="X10"))
    shown = made.end(200_000).ask("X1")
    assert "no value of this device in this window" in shown.parts()["listing"]
    assert seconds_of(made.moved(shown, Move.PREVIOUS_OF_DEVICE)) == 100


def test_the_report_needs_no_other_file_and_keeps_names_as_text(tmp_path):
    made = Made(tmp_path, ODD)
    made.at(
        100, AlarmChange("link_safe", True, "Y", detail=ODD), values("failed", why=ValueCause.LINK_SAFE, signal=ODD)
    )
    shown = made.end(200).ask(ODD)
    name, report = shown.report(["the disk is full"])
    assert name == "incident-20260101-000140.html"
    for text in (f"{ODD} · aspect green → safe side (failed)", "link down", "the disk is full", "not certified"):
        assert text in words(report)
    assert "<img" not in report + "".join(shown.parts().values())
    assert re.findall(r"<script|<link|href=|@import|url\((?!#)", report) == []


@pytest.mark.parametrize(("device", "at"), [("X1", "02:00"), ("S1", "05:00"), ("3G", "06:30"), ("", "2026-01-01")])
def test_the_chinese_page_has_no_english(night, device, at):
    with speaking(load_language("zh")):
        shown = night.ask(device, at=at)
        text = words("".join(shown.parts().values()) + shown.report([])[1].partition("<body>")[2])
    assert set(re.findall(r"\b[a-z]{3,}\b", text, re.ASCII)) <= {"cbtc", "link", "nothing", "arrives"}
