"""`points --far`, in simulated time."""

import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import combinations, count
from math import inf

import pytest

from benchmarks.stations import FULL
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.tools.points import PointTestError, WrongInput, far
from cbtc_ci_link.tools.points.patterns import patterns_for
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Place, flatten, nested, points_of, safe_side
from cbtc_ci_link.tools.points.scope import Scope
from cbtc_ci_link.tools.points.unattended import UnattendedTest
from tests.tools.points.rig import (
    CAMET,
    CTCS2,
    WHOLE,
    FakeConnection,
    FakeFar,
    ends,
    exchanged,
    progress_of,
    status_json,
)

SIGNALS = {"signals": ["S1", "S2", "S3"]}
AWKWARD = {
    CTCS2: {
        "sections": [
            "G1",
            {"name": "G2", "safe": {"fault_lock": "unlocked", "route_lock": "unlocked"}, "reason": "agreed"},
            {"name": "G3", "unused": ["fault_lock"]},
        ],
        "signals": [
            {"name": "S1", "overlap_sections": ["G1", "G2"]},
            {"name": "S2", "safe": {"aspect": "red"}},
            {"name": "S3", "overlap_sections": ["G3"], "unused": ["aspect", "approach_lock", "blocking", "lamp"]},
        ],
        "misc": ["M1", {"name": "M2", "safe": {"value": "high"}}],
        "vendor_data": {"max_bytes": 3},
    },
    CAMET: {
        "logical_sections": ["L1", "L2"],
        "signals": [
            {"name": "S1", "overlap_sections": ["L1"]},
            {"name": "S2", "safe": {"aspect": "red", "lamp": "dark"}, "overlap_sections": ["L2"]},
            {"name": "S3", "unused": ["aspect"]},
        ],
    },
}


def every_kind(profile):
    return {t.kind: {"max_bytes": 4} if t.opaque else ["A"] for t in PROFILES[profile].types}


@pytest.fixture
def run(tmp_path):
    records = (tmp_path / f"{number}.json" for number in count())

    def run(x, y, each_poll=lambda connection, far: None, lag=0.25, record=None, scope=WHOLE):
        connection = FakeConnection(x, lambda connection: each_poll(connection, end))
        end, run.told, run.stopped = FakeFar(connection, y, lag), [], None
        with progress_of(x, record or next(records), scope=scope) as progress:
            try:
                UnattendedTest(connection, end, progress, run.told.append).run(iter)
            except PointTestError as error:
                run.stopped = str(error)
        run.progress = progress
        run.results = {progress.result(point) for point in progress.points if point.direction == "send"}
        return {point.place: outcome for point, outcome in progress.outcomes.items() if outcome.result == "differed"}

    return run


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("devices", [every_kind, AWKWARD.get])
def test_each_point_reaches_the_wire_as_it_is_named_and_agrees(run, profile, devices):
    x, y = ends(devices(profile), profile=profile)
    link = x.links[0]
    for point in points_of(link):
        carried = flatten(Codec(link.send).encode(nested(point.setting)).state)
        assert carried == {**safe_side(link.send), **point.setting}
    run(x, y)
    assert run.results == {"agreed"}


def test_the_points_are_every_value_of_every_used_field_with_the_safe_side_last():
    x, _ = ends({"switches": [{"name": "1/3", "unused": ["blocking", "individual_lock", "call_on_lock"]}]})
    assert [(p.place.field, p.value) for p in points_of(x.links[0]) if p.direction == "send"] == [
        ("position", "normal"),
        ("position", "reverse"),
        ("position", "undetected"),
        ("flank_lock", "unlocked"),
        ("flank_lock", "locked"),
    ]


@pytest.mark.parametrize("number", [2, 3, 7, 252, 253, 255])
def test_any_two_devices_of_a_kind_differ_in_some_pattern(number):
    x, _ = ends({"misc": [f"M{index}" for index in range(number)]})
    patterns = patterns_for([point for point in points_of(x.links[0]) if point.direction == "send"])
    settings = [pattern.setting for pattern in patterns]
    places = safe_side(x.links[0].send)
    assert len({tuple(setting.get(place, "low") for setting in settings) for place in places}) == number


def test_a_full_packet_takes_few_patterns():
    """A pattern costs about four periods, so 60 are two minutes at the longest period."""
    x, _ = ends(FULL)
    assert len(patterns_for([point for point in points_of(x.links[0]) if point.direction == "send"])) < 40


def test_two_exchanged_devices_are_named_and_no_other(run):
    x, y = ends({"shunt_signals": list("ABCDE")})
    for one, other in combinations(range(5), 2):
        differed = run(x, exchanged(y, "shunt_signals", one, other))
        first, second = "ABCDE"[one], "ABCDE"[other]
        assert {place.device: o.arrives_as for place, o in differed.items()} == {first: second, second: first}


@pytest.mark.parametrize("profile", PROFILES)
def test_no_point_of_an_exchanged_device_agrees_whatever_its_overrides_and_unused_fields(run, profile):
    x, y = ends(AWKWARD[profile], profile=profile)
    for message in x.links[0].send.messages:
        for (one, first), (other, second) in combinations(enumerate(message.devices), 2):
            run(x, exchanged(y, message.type.kind, one, other))
            points = [p for p in run.progress.outcomes if p.place.device in (first.name, second.name)]
            assert {run.progress.result(point) for point in points} == {"differed"}


@pytest.mark.parametrize("profile", PROFILES)
def test_the_short_scope_and_a_part_of_one_device_find_every_exchanged_pair_too(run, profile):
    x, y = ends(AWKWARD[profile], profile=profile)
    assert run(x, y, scope=Scope("short")) == {}
    assert all(run.progress.has_passed(point) for point in run.progress.in_scope() if point.direction == "send")
    for message in x.links[0].send.messages:
        for (one, first), (other, second) in combinations(enumerate(message.devices), 2):
            wrong = exchanged(y, message.type.kind, one, other)
            assert {place.device for place in run(x, wrong, scope=Scope("short"))} >= {first.name, second.name}
            assert {place.device for place in run(x, wrong, scope=Scope(only=(first.name,)))} == {first.name}


def test_a_device_or_a_field_that_the_far_end_lacks_differs(run):
    ours = {"signals": ["S1", "S2", {"name": "S3", "unused": ["blocking"]}]}
    differed = run(*ends(ours, {"signals": [{"name": "S1", "unused": ["lamp"]}, "X2", "S3"]}))
    assert {place for place in differed if place.device != "S2"} == {Place("signals", "S1", "lamp")}
    assert differed[Place("signals", "S2", "lamp")].arrives_as == "X2"
    assert "signals S3 blocking" in run.told[-1]


def test_a_pattern_that_the_far_end_rejects_costs_only_its_own_points(run):
    ours = {"logical_sections": ["L1"], "signals": ["S1"], "city_data": {"max_bytes": 4}}
    theirs = ours | {"signals": [{"name": "S1", "overlap_sections": ["L1"]}], "city_data": {"max_bytes": 3}}
    differed = run(*ends(ours, theirs, CAMET))
    assert {place: outcome.rejected for place, outcome in differed.items()} == {
        Place("signals", "S1", "overlap"): True,
        Place("city_data"): True,
    }


def test_old_data_at_the_far_end_is_waited_out(run):
    x, y = ends(SIGNALS)
    assert run(x, y, lag=2) == {}
    assert run.results == {"agreed"}


def test_the_safe_side_of_a_dropped_link_or_a_held_daemon_is_no_observation(run):
    def faults(connection, end):
        connection.up, end.sends_safe_side = not 3 < connection.now < 12, 15 < connection.now < 16

    run(*ends(SIGNALS), faults)
    assert run.results == {"agreed"}
    assert "nothing arrives" in run.told[0]


def test_a_test_that_cannot_end_passes_nothing_not_even_what_an_earlier_one_passed(run, tmp_path):
    run(*ends(SIGNALS), record=tmp_path / "r.json")
    run(*ends(SIGNALS), lambda connection, _: setattr(connection, "up", connection.now < 8), record=tmp_path / "r.json")
    assert run.results == {"untested"}
    assert run.stopped.startswith("gave up after 30 s: the link is down")


def test_a_far_end_that_is_reloaded_half_way_passes_nothing(run):
    x, y = ends(SIGNALS)
    run(x, y, lambda connection, end: connection.now == 8 and end.load(exchanged(y, "signals", 0, 1)))
    assert run.results == {"untested"}
    assert "changed during the test" in run.stopped


def altering(change):
    """For `run`: the far end's readings go through `change`."""

    def each_poll(connection, end):
        end.read = lambda: change(connection, FakeFar.read(end))

    return each_poll


def test_a_safe_side_that_the_far_end_has_put_in_place_of_a_code_does_not_pass(run):
    place = Place("signals", "S2", "lamp")

    def as_default(_, reading):
        return reading._replace(view=reading.view | ({place: SUBSTITUTED} if reading.view[place] == "lit" else {}))

    differed = run(*ends(SIGNALS), altering(as_default))
    assert {place: outcome.seen for place, outcome in differed.items()} == {place: ("lit", SUBSTITUTED)}


@pytest.mark.parametrize(
    ("change", "why"), [({"hides_illegal": True}, "reads an illegal code"), ({"settings": "new"}, "file changed")]
)
def test_a_far_end_whose_readings_can_no_longer_be_trusted_passes_nothing(run, change, why):
    run(
        *ends(SIGNALS),
        altering(lambda connection, reading: reading._replace(**change) if connection.now > 8 else reading),
    )
    assert run.results == {"untested"}
    assert why in run.stopped


def test_a_run_that_takes_longer_than_the_idle_time_goes_on_while_it_gets_somewhere(run):
    run(*ends(SIGNALS), lag=10)
    assert run.results == {"agreed"}


@pytest.fixture
def monitor():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path == "/api/status" else 404)
            self.end_headers()
            with contextlib.suppress(OSError):
                while server.answer == "a trickle":
                    self.wfile.write(b" ")
                    time.sleep(0.01)
                self.wfile.write(json.dumps(server.answer).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def status_of(station, system="I", **changes):
    """One system of a monitor's answer."""
    return {system: {"status": status_json(station, system=system, **changes)}}


def test_a_monitors_data_is_dated_by_its_age_and_by_the_monitors_cache(monitor, monkeypatch):
    x, y = ends(SIGNALS)
    monkeypatch.setattr(far, "boottime", count(100).__next__)
    end, dates = far.FarEndReader(f"{monitor.url}/#X", x, x.links[0]), []
    for uptime_s, valid_for_ms in ((1, 2000), (1, 2000), (2, 2000), (2, 2000), (3, 3000), (4, None)):
        systems = status_of(y, role="standby") | status_of(y, "II", uptime_s=uptime_s, valid_for_ms=valid_for_ms)
        monitor.answer = {"systems": systems}
        dates.append(end.read().sent_after)
    assert dates == [-inf, -inf, 101 - 1 - 0.5, 101 - 1 - 0.5, 103 - 0.5, -inf]


def test_a_monitor_that_never_finishes_its_answer_is_not_waited_for(monitor, monkeypatch):
    x, _ = ends(SIGNALS)
    monkeypatch.setattr(far, "_ANSWER_TIMEOUT_S", 0.1)
    monitor.answer = "a trickle"
    with pytest.raises(far.FarEndUnreadable, match="timed out"):
        far.FarEndReader(monitor.url, x, x.links[0]).read()


@pytest.mark.parametrize(
    ("more", "alarm_for", "value", "hides_illegal"),
    [
        ({"substituted": {"misc": {"A": ["value"]}}}, "name", SUBSTITUTED, False),
        ({"substituted": {}}, "another", "low", False),
        ({}, "name", "low", True),
        ({}, "another", "low", False),
    ],
)
def test_a_far_end_names_its_substitutes_or_is_judged_by_its_alarm(monitor, more, alarm_for, value, hides_illegal):
    x, y = ends(SIGNALS)
    monitor.answer = {"systems": status_of(y)}
    status = monitor.answer["systems"]["I"]["status"]
    status["neighbours"]["name"] |= {"receive": {"misc": {"A": {"value": "low"}}}, **more}
    status["alarms"] = [{"alarm": "illegal_value", "neighbour": alarm_for, "detail": "any"}]
    reading = far.FarEndReader(monitor.url, x, x.links[0]).read()
    assert reading.view == {Place("misc", "A", "value"): value}
    assert reading.hides_illegal == hides_illegal
    assert reading.end.names_substitutes == bool(more)


def test_what_is_not_the_other_end_is_refused(monitor):
    x, _ = ends(SIGNALS)
    for where, answer, error, words in (
        (monitor.url, {"systems": status_of(x)}, WrongInput, "is not the other end"),
        (monitor.url, {"systems": {"I": {"error": "it is silent"}}}, far.FarEndUnreadable, "it is silent"),
        (monitor.url, [1], far.FarEndUnreadable, "not the status of"),
        (monitor.url, {"systems": {"I": {"status": {"role": "main"}}}}, far.FarEndUnreadable, "not the status of"),
        (monitor.url + "/other", {}, far.FarEndUnreadable, "HTTP 404"),
        (monitor.url.removeprefix("http://"), {}, WrongInput, "neither"),
        (monitor.url.replace("http", "ftp"), {}, WrongInput, "neither"),
    ):
        monitor.answer = answer
        with pytest.raises(error, match=words):
            far.FarEndReader(where, x, x.links[0]).read()
