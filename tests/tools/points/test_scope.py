"""`--scope` and `--only`: which points they choose, and what the record then says."""

import json

import pytest

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from cbtc_ci_link.tools.points import WrongInput
from cbtc_ci_link.tools.points.plan import points_of
from cbtc_ci_link.tools.points.scope import Scope, short_choice
from tests.support.stations import pair, write
from tests.tools.points.interlocking import YARD
from tests.tools.points.rig import A, B, ScriptedRun, ends, written

LINK = ends(YARD | {"shunt_signals": ["D[1]", "D 2,4"], "vendor_data": {"max_bytes": 1}})[0].links[0]


def every_kind_and_44_devices(profile, crowded):
    devices = {t.kind: {"max_bytes": 4} if t.opaque else ["A"] for t in PROFILES[profile].types}
    devices[crowded] = [f"N{number}" for number in range(45 - sum(isinstance(d, list) for d in devices.values()))]
    return ends(devices, profile=profile)[0].links[0]


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("crowded", ["sections", "signals", "emergency_stops"])
def test_the_short_scope_has_each_device_and_each_code_in_under_250_points(profile, crowded):
    link = every_kind_and_44_devices(profile, crowded)
    points = points_of(link)
    short = short_choice(link, points, passed=())

    def devices(points):
        return {(point.direction, point.place.whole_device) for point in points}

    def codes(points):
        return {(point.direction, point.place.kind, point.place.field, point.value) for point in points}

    assert devices(short) == devices(points)
    assert codes(short) == codes(points)
    assert len(short) < 250


@pytest.mark.parametrize(
    ("only", "devices", "fields"),
    [
        (["misc"], "M1 M2 M3", "value"),
        (["零散状态"], "M1 M2 M3", "value"),
        (["ｍ１"], "M1", "value"),
        (["M[12]"], "M1 M2", "value"),
        (["M1，M3"], "M1 M3", "value"),
        (["M1", "D[1]"], "D[1] M1", "aspect value"),
        (["D 2,4"], "D 2,4", "aspect"),
        (["位置"], "1 3", "position"),
        (["S*.aspect"], "S S2", "aspect"),
        (["1.*_lock"], "1", "individual_lock call_on_lock flank_lock"),
        (["signals.S?.lamp"], "S2", "lamp"),
        (["区段 2G 占用"], "2G", "occupancy"),
        (["vendor_data"], "", ""),
    ],
)
def test_only_names_kinds_devices_and_fields(only, devices, fields):
    points = Scope(only=tuple(only)).part_of(LINK)
    assert " ".join(dict.fromkeys(point.place.device for point in points)) == devices
    assert " ".join(dict.fromkeys(point.place.field for point in points)) == fields


@pytest.mark.parametrize("pattern", ["singals", "M1,M9", "misc.aspect", "", ",", "x" * 100_000])
def test_a_pattern_that_names_nothing_is_refused(pattern):
    with pytest.raises(WrongInput, match="names no kind, device or field"):
        Scope(only=(pattern,)).check(LINK)


def test_a_wrong_pattern_leaves_the_earlier_record_where_it_is(record, here):
    file = write(record.with_name("ours.yaml"), pair(send=YARD, receive=YARD)[0])
    record.write_text("signed")
    status, text = here(["points", file, "--out-of-service", "--record", record, "--only", "singals", "--lang", "en"])
    assert status == 2
    assert "did you mean 'signals'" in text
    assert record.read_text() == "signed"


@pytest.mark.parametrize(
    ("scope", "script", "english", "chinese"),
    [
        (Scope("short"), ["y", "y", "y", {A: "high"}, {}, {B: "high"}, {}], "SHORT SCOPE", "简化对点"),
        (Scope(only=("A",)), ["y", "y", {A: "high"}, {}], "PART ONLY", "部分对点"),
    ],
)
def test_no_form_of_the_record_calls_a_part_a_whole(record, scope, script, english, chinese):
    made = ScriptedRun(record, script, scope=scope).record()
    facts, page, cells = written(made, record)
    assert facts["passed"]
    assert not facts["whole"]
    assert (facts["scope"], facts["only"]) == (scope.name, list(scope.only))
    for text in (page, cells):
        assert english in text
        assert f"This record covers {len(facts['points'])} of the link" in text
        assert "Every point" not in text
    with speaking(load_language("zh")):
        assert chinese in made.title
        for text in written(made, record)[1:]:
            assert "全部点位" not in text


def test_parts_add_up_to_a_whole_only_in_a_run_of_the_whole(record):
    ScriptedRun(record, ["y", "y", {A: "high"}, {}], scope=Scope(only=("A",)))
    assert ScriptedRun(record, ["q"]).record().verdict == "NOT COMPLETE: points are untested"
    assert not ScriptedRun(record, ["y", "y", {B: "high"}, {}], scope=Scope(only=("B",))).record().is_whole
    ScriptedRun(record, []).record().write(record)
    facts = json.loads(record.read_text())
    assert facts["whole"]
    assert facts["passed"]


def test_a_narrower_scope_does_not_hide_a_difference(record):
    ScriptedRun(record, ["y", "y", "y", "n", {A: "high"}, {}, {B: "high"}, {}])
    assert ScriptedRun(record, ["q"], scope=Scope("short")).record().verdict == "NOT PASSED: points differ"
    cautions = ScriptedRun(record, [], scope=Scope(only=("A",))).record().cautions
    assert "Points outside this record that have differed: 1" in cautions
