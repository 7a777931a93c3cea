"""The saved progress of `points` and its records: what they belong to, and what becomes of earlier ones."""

import json
import shutil
from pathlib import Path

import openpyxl
import pytest

from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.host.cards import Cards
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from cbtc_ci_link.tools.points import PointTestError, WrongInput
from cbtc_ci_link.tools.points.plan import Place
from cbtc_ci_link.tools.points.progress import identity_of, progress_file, set_record_aside
from cbtc_ci_link.tools.points.record import Record
from cbtc_ci_link.tools.table.content import table_fingerprint
from tests.support.stations import changed, pair, settings_of
from tests.tools.points.rig import TWO, A, B, ScriptedRun, progress_of, written

RELEASED = Path(__file__).parents[2] / "released/0.2.0/points"
D3 = Place("shunt_signals", "D3", "aspect")
EVERY_POINT = ["y", "y", "y", "y", {A: "high"}, {}, {B: "high"}, {}]
BENCH = pair(send=TWO, receive=TWO)[0]
SITE = pair(send=TWO, receive=TWO, hosts=lambda station, _, network: f"192.0.2.{ord(station) + ord(network) * 2}")[0]
"""Nothing is sent in this file."""


def system_of(data):
    return settings_of(data)[0]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("remote.I.A", "192.0.2.9:21002"),
        ("remote.I.B", SITE["neighbours"]["Y"]["remote"]["I"]["B"][:-1]),
        ("source", {"I": {"A": "192.0.2.9"}}),
        ("id", 7),
        ("rssp.address", 7),
        ("rssp.sid", [0x1357_9BD0, 0x2468_ACE0]),
        ("data_version", 7),
        ("send.misc", ["B", "A"]),
    ],
)
def test_progress_made_against_another_far_end_or_table_is_set_aside_and_none_of_it_counts(record, key, value):
    first, other = system_of(SITE), system_of(changed(SITE, f"neighbours.Y.{key}", value))
    assert ScriptedRun(record, EVERY_POINT, station=first).record().passed
    run = ScriptedRun(record, ["q"], station=other)
    assert run.progress.outcomes == {}
    assert ScriptedRun(run.progress.set_aside, [], station=first).record().passed


def test_either_system_goes_on_with_a_test_even_if_the_neighbour_has_a_port_for_each():
    ports = {"A": {"I": "127.0.0.1:22001", "II": "127.0.0.1:22002"}, "B": "127.0.0.1:22003"}
    systems = settings_of(changed(pair(systems=(2, 1))[0], "neighbours.Y.remote.I", ports))
    assert identity_of(systems, "Y") == identity_of(systems[::-1], "Y")
    assert len(identity_of(systems, "Y").addresses) == 3


@pytest.mark.parametrize(("far", "results"), [("http://127.0.0.1:1", "auuu"), ("http://127.0.0.1:2", "uuuu")])
def test_progress_belongs_to_the_place_that_far_has_read(record, far, results):
    station = ScriptedRun(record, ["o", {A: "high"}, "q"]).station
    for place in ("http://127.0.0.1:1", far):
        with progress_of(station, record, far=place):
            pass
    assert ScriptedRun(record, ["q"]).results("receive") == results


@pytest.mark.parametrize(("data", "is_rehearsal"), [(BENCH, True), (SITE, False)])
def test_each_form_of_the_record_names_the_far_end_and_says_if_it_was_a_rehearsal(record, data, is_rehearsal):
    address = data["neighbours"]["Y"]["remote"]["I"]["B"]
    facts, page, cells = written(ScriptedRun(record, EVERY_POINT, station=system_of(data)).record(), record)
    assert facts["rehearsal"] == is_rehearsal
    assert facts["addresses"][1] == f"I/B {address}"
    for text in (page, cells):
        assert ("REHEARSAL" in text) == is_rehearsal
        assert address in text


def test_a_stand_in_on_this_computer_is_a_rehearsal_even_with_the_sites_addresses(record, monkeypatch):
    with monkeypatch.context() as patch:
        host = SITE["neighbours"]["Y"]["remote"]["I"]["A"].split(":")[0]
        patch.setattr(Cards, "holders", lambda _: {host: "dummy0"})
        assert ScriptedRun(record, EVERY_POINT, station=system_of(SITE)).record().is_rehearsal
    assert ScriptedRun(record, ["q"], station=system_of(SITE)).progress.outcomes == {}


def test_a_run_that_is_cut_off_does_not_pass_on_what_earlier_ones_found(record):
    made = ScriptedRun(record, EVERY_POINT).record(cut_off=True)
    assert not made.passed
    assert made.verdict == "NOT COMPLETE: the test was cut off"


def test_a_second_test_touches_neither_the_record_nor_the_progress_of_one_that_is_running(record):
    record.write_text("just written")
    with progress_of(system_of(BENCH), record):
        with pytest.raises(PointTestError, match="another test is writing"):
            set_record_aside(record)
        with pytest.raises(PointTestError, match="another test is writing"):
            progress_of(system_of(SITE), record)
    assert sorted(path.name for path in record.parent.iterdir()) == ["record.json", "record.json.progress"]


def test_earlier_records_never_replace_each_other_and_a_link_to_the_record_stays(record):
    target = record.with_name("shared.json")
    record.symlink_to(target)
    for text in ("first", "second"):
        target.write_text(text)
        set_record_aside(record)
    assert [record.with_name(f"record.{n}.json").read_text() for n in (1, 2)] == ["first", "second"]
    assert record.is_symlink()
    assert not target.exists()


def test_damaged_progress_is_refused_and_left_as_it_is(record):
    progress_file(record).write_text("{}\n")
    with pytest.raises(WrongInput, match=r"progress:1: "):
        progress_of(system_of(BENCH), record)
    assert progress_file(record).read_text() == "{}\n"


def released(name, record):
    """Puts progress of release 0.2.0 beside the record, and returns the station that made it."""
    shutil.copy(RELEASED / f"{name}.json.progress", progress_file(record))
    return system_of(read_document(RELEASED / "ours.yaml").data)


@pytest.mark.parametrize("name", ["begun", "passed"])
def test_progress_of_0_2_0_opens_whole_and_passes_nothing(record, name):
    station = released(name, record)
    facts, page, cells = written(ScriptedRun(record, ["q"], station=station).record(), record)
    before = json.loads((RELEASED / f"{name}.json").read_text())
    assert [{key: point[key] for key in point.keys() - {"doubt"}} for point in facts["points"]] == before["points"]
    assert all(point["doubt"] for point in facts["points"] if point["result"] == "agreed")
    assert not facts["passed"]
    for text in (page, cells):
        assert "does not count: release 0.2.0 did not save which far end it tested" in text
    assert progress_file(record).read_bytes().startswith((RELEASED / f"{name}.json.progress").read_bytes())


def test_progress_of_0_2_0_goes_on_where_it_stopped_and_asks_its_agreed_points_last(record):
    run = ScriptedRun(record, ["y", "y", "d", "y", "y", *[None] * 3, "y", "y"], station=released("begun", record))
    asked = [line.split("/")[0] for line in run.told if line.startswith("[")]
    assert asked[:4] == ["[5", "[6", "[7", "[3"]
    assert asked[-2:] == ["[1", "[2"]


def test_skipping_a_result_of_0_2_0_does_not_lose_it(record):
    assert ScriptedRun(record, ["d", "q"], station=released("passed", record)).results("send") == "aaaaaa"


def test_the_operators_confirmation_makes_results_of_0_2_0_count_except_a_received_safe_side(record):
    station = released("passed", record)
    with progress_of(station, record) as progress:
        progress.confirm_far_end()
    assert [(p.place, p.value) for p in progress.points if not progress.has_passed(p)] == [(D3, "failed")]
    assert not Record(station, station.links[0], progress).passed
    facts, page, _ = written(ScriptedRun(record, [{D3: "stop"}, {}], station=station).record(), record)
    assert facts["passed"]
    assert ["confirmed_at" in point for point in facts["points"]] == [True] * 8 + [False]
    assert "the operator has confirmed that it was this far end" in page


def test_progress_of_0_2_0_for_another_table_is_set_aside_unchanged(record):
    released("passed", record)
    kept = ScriptedRun(record, ["q"]).progress.set_aside
    assert progress_file(kept).read_bytes() == (RELEASED / "passed.json.progress").read_bytes()


def test_each_form_of_the_record_tells_the_same_and_keeps_names_as_text(record):
    run = ScriptedRun(record, ["n\nb\ny\ns\nn <b>=B\x1b\nq"], {"misc": ["=1+1", "<i>"]})
    made, fingerprint = run.record(), table_fingerprint(run.station, run.station.links[0])
    with speaking(load_language("zh")):
        for suffix in (".json", ".html", ".xlsx"):
            made.write(record.with_suffix(suffix))
    data, page = json.loads(record.read_text()), record.with_suffix(".html").read_text()
    assert [point["result"] for point in data["points"]] == ["agreed", "skipped", "differed", *["untested"] * 5]
    assert data["passed"] is False
    assert data["fingerprint"] == fingerprint
    assert "differed_at" in data["points"][0]
    front, points = openpyxl.load_workbook(record.with_suffix(".xlsx"))
    assert [cell.value for cell in points["G"]][1:5] == ["一致", "跳过（未测试）", "不一致", "未测试"]
    assert points["D2"].value == "=1+1"
    assert points["D2"].data_type == "s"
    assert points["H2"].value == data["points"][0]["time"][:19].replace("T", " ")
    for text in (page, str(list(front.values))):
        assert [w for w in (fingerprint, "0x20260101", "1.2.3", "签字", "未通过") if w not in text] == []
    assert [markup for markup in ("<i>", "<b>", "\x1b") if markup in page] == []
