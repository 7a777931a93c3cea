"""The test with a person at each end, against an interlocking that starts at rest and moves things together."""

from itertools import combinations, count, permutations

import pytest

from cbtc_ci_link.tools.points import RefusedAnswer
from cbtc_ci_link.tools.points.plan import Place, Point
from cbtc_ci_link.tools.points.prompt import prompt_of
from cbtc_ci_link.tools.points.scope import Scope
from tests.tools.points.interlocking import BOUNDARY, YARD, Interlocking, Site, names_of
from tests.tools.points.rig import ends

ORDERS = ["ours", "named_before", "named_after", "device_named"]
LAGS_S = [0.25, 2.0]
"""Between the steps of an action: the next packet, and longer than the test waits for the rest of one."""
SCOPES_AND_LAGS = [
    ("short", 0.25),
    *(pytest.param(*each, marks=pytest.mark.long) for each in (("short", 2.0), ("full", 0.25), ("full", 2.0))),
]
ORDERS_BEYOND_OURS_ARE_LONG = ["ours", *(pytest.param(order, marks=pytest.mark.long) for order in ORDERS[1:])]
STATIONS = {id(devices): ends(devices)[0] for devices in (YARD, BOUNDARY)}


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    records = (tmp_path / f"{number}.json" for number in count())
    made = []

    def site(scope="full", only="receive", devices=YARD, far=None, record=None, **more):
        scope = Scope(scope, (only,) if only else ())
        made.append(Site(STATIONS[id(devices)], record or next(records), far or Interlocking(devices), scope, **more))
        return made[-1]

    yield site
    for each in made:
        each.sitting.close()


def pairs(devices):
    return [(kind, *pair) for kind in devices for pair in combinations(names_of(devices[kind]), 2)]


def outcome(site, kind, name, field, value):
    return site.sitting.progress.outcomes[Point("receive", Place(kind, name, field), value)]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("scope", "lag_s"), [("full", 0.25), ("short", 2.0), *SCOPES_AND_LAGS[::3]])
def test_a_correct_link_passes(site, scope, order, lag_s):
    record = site(scope, lag_s=lag_s).run(order)
    assert record.differences.rows == []
    assert record.passed


def test_44_devices_each_way_take_under_250_points_and_questions_in_the_short_scope(site):
    assert sum(map(len, BOUNDARY.values())) == 44
    run = site("short", None, BOUNDARY)
    record = run.run()
    assert record.passed
    assert len(record.points) < 250
    assert run.questions < 250
    assert run.far.state == Interlocking(BOUNDARY).state


def exchange_is_found(run, order, names, seed=0):
    record = run.run(order, seed)
    named = {row[2] for row in (*record.differences.rows, *record.unproved.rows)}
    return not record.passed and not named.isdisjoint(names)


@pytest.mark.parametrize("are_tied", [False, True], ids=["by routes", "in every field"])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("scope", "lag_s"), SCOPES_AND_LAGS)
def test_every_exchanged_pair_is_found_though_they_move_together_and_that_is_confirmed(
    site, scope, lag_s, order, are_tied
):
    missed = []
    for kind, *names in pairs(YARD):
        far = Interlocking(YARD, [names, names[::-1]]) if are_tied else Interlocking(YARD)
        run = site(scope, f"receive.{kind}", far=far, exchanged=(kind, *names), lag_s=lag_s)
        if not exchange_is_found(run, order, names):
            missed.append(names)
    assert missed == []


@pytest.mark.parametrize("scope", ["full", "short"])
def test_every_exchanged_pair_is_found_in_what_we_send(site, scope):
    for kind, *names in pairs(YARD):
        record = site(scope, f"send.{kind}", exchanged=(kind, *names)).run()
        assert {row[2] for row in record.differences.rows} >= set(names)


@pytest.mark.parametrize("lag_s", LAGS_S)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("only", "kind", "names"),
    [
        ("route_lock", "sections", ("1G", "2G")),
        ("1G.direction", "sections", ("1G", "2G")),
        ("overlap_lock", "sections", ("3G", "4G")),
        ("S2.aspect", "signals", ("S", "S2")),
        ("position", "switches", ("1", "3")),
    ],
)
def test_a_part_in_which_two_devices_only_move_together_finds_them_exchanged(site, only, kind, names, order, lag_s):
    assert site(only=f"receive.{only}", lag_s=lag_s).run(order).passed
    run = site(only=f"receive.{only}", exchanged=(kind, *names), lag_s=lag_s)
    assert exchange_is_found(run, order, names)


@pytest.mark.long
@pytest.mark.parametrize("order", ORDERS)
def test_every_exchanged_pair_of_44_devices_is_found(site, order):
    missed = []
    for seed, (kind, *names) in enumerate(pairs(BOUNDARY)):
        far = Interlocking(BOUNDARY, [names, names[::-1]])
        run = site("short", f"receive.{kind}", BOUNDARY, far, exchanged=(kind, *names), lag_s=LAGS_S[seed % 2])
        if not exchange_is_found(run, order, names, seed):
            missed.append(names)
        run.sitting.close()
    assert missed == []


@pytest.mark.parametrize("order", ORDERS_BEYOND_OURS_ARE_LONG)
def test_no_wrong_order_of_three_passes_however_they_are_tied_and_wherever_they_rest(site, order):
    names = YARD["misc"]
    ties = list(permutations(names, 2))
    tyings = [[], ties[:1], ties[:2], [ties[0], ties[2]], [ties[0], ties[3], ties[4]], ties]
    passed = []
    for seed, tied in enumerate(tyings):
        for wrong in (*combinations(names, 2), names):
            for high in ([], names[:1], names[1:]):
                far = Interlocking(YARD, tied)
                far.apply([("misc", name, "value", "high") for name in high])
                run = site("short", "receive.misc", far=far, exchanged=("misc", *wrong), lag_s=LAGS_S[seed % 2])
                if run.run(order, seed).passed:
                    passed.append((tied, wrong, high))
    assert passed == []


@pytest.mark.parametrize("scope", ["full", "short"])
def test_devices_that_do_not_all_rest_alike_pass(site, scope):
    far = Interlocking(YARD, tied=())
    far.apply([("misc", "M2", "value", "high"), ("sections", "3G", "occupancy", "occupied")])
    assert site(scope, far=far).run().passed


def test_two_devices_that_never_move_apart_leave_the_record_incomplete_and_are_named(site):
    record = site(only="receive.misc", far=Interlocking(YARD, [("M1", "M2"), ("M2", "M1")])).run()
    assert record.tally["agreed"] == 6
    assert record.verdict == "NOT COMPLETE: devices may be exchanged"
    assert [row[2:] for row in record.unproved.rows] == [["M1", "M2"], ["M2", "M1"]]


def test_a_later_sitting_asks_only_for_the_places_that_are_not_proved(site, record):
    site(only="receive.misc", far=Interlocking(YARD, [("M1", "M2"), ("M2", "M1")]), record=record).run()
    later = site(only="receive.misc", far=Interlocking(YARD, tied=()), record=record)
    assert "Nothing has told M1 from M2 yet" in prompt_of(later.test).lines[0]
    assert later.run().passed
    assert later.questions == 2


@pytest.mark.clause("ctcs2 7.4.2.5")
def test_the_route_lock_that_a_fault_lock_demands_needs_no_question_and_is_recorded(site):
    run = site(only="receive.fault_lock")
    assert run.run().passed
    assert run.confirmations == 0
    found = outcome(run, "sections", "2G", "fault_lock", "locked")
    assert found.implied == ((Place("sections", "2G", "route_lock"), "locked"),)


def test_the_sections_that_a_valid_overlap_demands_need_no_question(site):
    run = site(only="receive.S.overlap")
    assert run.run().passed
    assert run.confirmations == 0


def test_an_overlap_that_must_go_with_its_section_needs_no_question(site):
    far = Interlocking(YARD)
    for step in far.steps("signals", "S", "overlap", "valid"):
        far.apply(step)
    run = site(only="receive.3G.overlap_lock", far=far)
    run.operate("sections", "3G", "overlap_lock", "unlocked")
    run.wait(1)
    assert run.test.question.moved == ((Place("sections", "4G", "overlap_lock"), "unlocked"),)


def at_a_route(site):
    run = site(only="receive.1G.route_lock")
    run.operate("sections", "1G", "route_lock", "locked")
    run.wait(1)
    return run


def test_a_route_is_asked_about_once_and_the_confirmation_is_recorded(site):
    run = at_a_route(site)
    assert prompt_of(run.test).lines[1] == (
        "Moved with it: sections 1G direction = up, sections 2G route_lock = locked, sections 2G direction = up, "
        "signals S aspect = green, signals S2 aspect = green"
    )
    run.say("y")
    record = run.run()
    assert run.confirmations == 0
    assert record.passed
    assert [row[2] for row in record.companions.rows] == ["1G"]
    assert len(outcome(run, "sections", "1G", "route_lock", "locked").confirmed) == 5


@pytest.mark.parametrize("answer", ["n", "s", "d", "q", "g 2G"])
def test_companions_that_are_not_confirmed_make_the_point_differ(site, answer):
    run = at_a_route(site)
    run.say(answer)
    assert outcome(run, "sections", "1G", "route_lock", "locked").result == "differed"


def test_a_confirmation_does_not_cover_what_moved_after_it_was_shown(site):
    run = at_a_route(site)
    shown = run.test.number
    run.operate("sections", "4G", "occupancy", "occupied")
    run.wait(1)
    with pytest.raises(RefusedAnswer, match="question has changed"):
        run.test.answer("y", shown)


def test_in_their_order_nothing_ticks_itself_off_and_what_moved_is_not_shown_before_it_is_named(site):
    run = site(only="receive.misc")
    run.say("f")
    run.operate("misc", "M3", "value", "high")
    run.wait(5)
    assert run.sitting.progress.outcomes == {}
    assert "M3" not in str(prompt_of(run.test))


def test_in_their_order_a_wrong_code_is_found_by_the_value_that_they_name(site):
    run = site(only="receive.aspect")
    run.say("f")
    run.operate("signals", "X", "aspect", "yellow")
    run.say("X绿灯")
    run.wait(2)
    run.say("n")
    assert outcome(run, "signals", "X", "aspect", "green").seen == ("green", "yellow")


def test_in_their_order_a_device_is_named_once_and_may_be_called_like_a_command(site):
    run = site(only="receive.blocking")
    run.say("f")
    run.say("S")
    for value in ("blocked", "unblocked"):
        run.operate("signals", "S", "blocking", value)
        run.wait(1)
        run.say("y")
        assert outcome(run, "signals", "S", "blocking", value).own_order


def test_t_with_a_name_finds_an_exchange_that_t_alone_would_tick(site):
    run = site(only="receive.occupancy", exchanged=("sections", "3G", "4G"))
    run.operate("sections", "3G", "occupancy", "occupied")
    run.say("t 3G")
    run.wait(2)
    run.say("n")
    found = outcome(run, "sections", "3G", "occupancy", "occupied")
    assert found.moved == ((Place("sections", "4G", "occupancy"), "occupied"),)


def test_in_the_short_scope_any_device_may_show_a_code(site):
    run = site("short", "receive.signals")
    run.say("g X 蓝灯")
    record = run.run()
    assert record.passed
    assert [point.place.device for point in record.points if point.value == "blue"] == ["X"]
