"""The cycle, the provider's word and what is sent."""

from itertools import pairwise

import pytest

from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder, StateError
from tests.support import reference
from tests.support.bench import SAFE_BODY, Bench, body
from tests.support.stage import Stage
from tests.support.stations import DATA_VERSION, GREEN, IDS, SAFE, changed, pair


@pytest.mark.clause("ctcs2 6.3.1", "ctcs2 6.3.3", "ctcs2 7.2.1", "camet 5.2.2", "camet 5.3.1.2")
@pytest.mark.parametrize(("role", "code"), [("main", 1), ("standby", 2)])
def test_each_cycle_sends_one_packet_the_same_on_every_channel(role, code):
    bench = Bench()
    bench.provide(GREEN, role)
    bench.wait(0.9)
    assert [now for now, _, _ in bench.sent] == [cycle * 0.25 for cycle in range(4) for _ in range(4)]
    assert all(bench.rsds(channel) == bench.rsds() for channel in ("I/B", "II/A", "II/B"))
    frame = bench.rsds()[-1]
    assert frame[0] == code
    assert reference.body_of(frame) == body()
    assert reference.header_of(frame) == {
        "kind": 0x0626,
        "source": IDS["X"],
        "target": IDS["Y"],
        "data_version": DATA_VERSION,
        "sequence": 1003,
        "period": 250,
        "echo": 0xFFFFFFFF,
        "at_receipt": 0xFFFFFFFF,
        "protocol": 1,
    }


@pytest.mark.clause("ctcs2 7.2.2")
@pytest.mark.parametrize("wrap", [2**31 - 1, 2**32])
def test_both_wraps_cost_no_packet_at_either_end(wrap):
    bench = Bench(cycle=wrap - 40, far_cycle=wrap - 50).up().run(40)
    assert bench.rejected == {}
    assert bench.link()["accepted"] == 69
    assert bench.times("link_safe") == []
    sequences = [reference.header_of(frame)["sequence"] for frame in bench.rsds()]
    assert all(later in (earlier + 1, 1) and later < 2**31 for earlier, later in pairwise(sequences))
    stage = Stage(pair(), {"XI": wrap - 20, "YI": wrap - 30}).run(12)
    assert [len(player.sses()) for player in stage.players.values()] == [1, 1]


@pytest.mark.clause("ctcs2 7.2.2", "camet 5.3.1.2")
@pytest.mark.parametrize(("resumes", "sequences", "missed"), [(1.05, [1000, 1004, 1005], 3), (1.2, [1000, 1005], 4)])
def test_a_missed_cycle_is_skipped_never_sent_late_or_in_a_burst(resumes, sequences, missed):
    bench = Bench()
    bench.now = resumes
    bench.wait(1.3 - resumes)
    assert [reference.header_of(frame)["sequence"] for frame in bench.rsds()] == sequences
    assert bench.status()["missed_cycles"] == missed
    assert "cycle_overrun" in bench.alarms()
    bench.wait(6)
    assert "cycle_overrun" not in bench.alarms()


def test_an_early_call_does_nothing():
    bench = Bench()
    bench.now = 0.249
    bench.call(Core.advance)
    assert len(bench.rsds()) == 1


def test_the_safe_side_is_sent_until_the_first_snapshot():
    """TB/T 3027 6.4."""
    bench = Bench().run(6)
    assert {reference.body_of(frame) for frame in bench.rsds()} == {SAFE_BODY}
    assert bench.times("alarm_raised", alarm="provider_lost") == [1.0]


def test_the_safe_side_is_sent_after_the_providers_timeout_and_the_role_is_kept():
    bench = Bench()
    bench.wait(0.1)
    bench.provide(GREEN)
    bench.wait(1.5)
    assert [reference.body_of(frame) for frame in bench.rsds()] == [SAFE_BODY, *[body()] * 4, SAFE_BODY, SAFE_BODY]
    assert {frame[0] for frame in bench.rsds()} == {1}
    assert "no snapshot for 1000 ms" in bench.alarms()["provider_lost"]["detail"]
    bench.provide(GREEN)
    assert "provider_lost" not in bench.alarms()


def test_the_safe_side_is_sent_at_once_when_the_provider_is_lost():
    bench = Bench()
    bench.provide(GREEN)
    bench.call(Core.withdraw, "it disconnected")
    bench.wait(0.25)
    assert reference.body_of(bench.rsds()[-1]) == SAFE_BODY
    assert bench.times("alarm_raised", alarm="provider_lost") == [0.0]


def test_what_a_snapshot_leaves_out_is_sent_as_the_safe_side():
    bench = Bench()
    for state in (GREEN, {"sections": GREEN["sections"]}):
        bench.provide(state)
        bench.wait(0.25)
    assert reference.body_of(bench.rsds()[-1]) == body(s1="0055")


@pytest.mark.parametrize(("systems", "role"), [(1, "main"), (2, "standby")])
def test_before_the_first_snapshot_an_only_system_is_main_and_one_of_two_is_standby(systems, role):
    bench = Bench(data=pair(systems=(systems, 2))[0])
    bench.wait(20)
    assert bench.status()["role"] == role
    assert bench.times("role_changed") == []


def test_the_provider_gets_a_line_each_cycle_and_one_at_once_with_each_longer_validity():
    bench = Bench().up()
    since, last = len(bench.updates), bench.now
    bench.run(2)
    told = [(now - last, update.valid_until - last, update.cycle) for now, update in bench.updates[since:]]
    expected = [(0.15, 3, 1030), (0.25, 3.25, 1030), (0.4, 3.25, 1031), (0.5, 3.5, 1031)]
    assert told == list(map(pytest.approx, expected))


@pytest.mark.clause("ctcs2 7.2.3")
@pytest.mark.parametrize(("age", "cycles"), [(0, 3), (0.3, 2), (0.74, 1), (0.75, 0)])
def test_a_snapshot_lasts_from_when_it_was_written(age, cycles):
    bench = Bench()
    bench.provide(GREEN, age=age)
    bench.wait(2)
    assert [reference.body_of(frame) for frame in bench.rsds()[1:]] == [body()] * cycles + [SAFE_BODY] * (8 - cycles)


def test_a_snapshot_that_is_too_old_gives_no_role_and_ends_the_one_before():
    bench = Bench()
    bench.provide(GREEN, "standby")
    bench.provide(GREEN, "main", age=1)
    bench.wait(0.25)
    assert bench.rsds()[-1][0] == 2
    assert reference.body_of(bench.rsds()[-1]) == SAFE_BODY
    assert bench.status()["provider"] == "lost"
    assert bench.times("provider_up") == [0]


def test_a_quiet_cycle_tells_nothing():
    bench = Bench().up()
    told = len(bench.events)
    assert len(bench.run(30).events) == told


def test_a_stopping_system_hands_on_the_safe_side():
    bench = Bench().up()
    bench.call(Core.end)
    assert bench.updates[-1] == (bench.now, ("Y", "safe", 1029, None, SAFE, None, {}))


def test_the_drivers_faults_become_alarms():
    bench = Bench()
    full = {Alarm(AlarmName.RECORDER_FAILED): found(Cause.RECORDER_FAILED, why="the disk is full")}
    bench.core.health.hold(bench.now, AlarmName.RECORDER_FAILED, full)
    assert bench.alarms()["recorder_failed"]["detail"] == "the disk is full"
    assert "recorder_failed" in bench.run(2).alarms()
    bench.core.health.hold(bench.now, AlarmName.RECORDER_FAILED, {})
    assert "recorder_failed" not in bench.alarms()


def test_several_neighbours_share_a_socket_and_fail_apart():
    x, y = pair()
    z = changed(changed(y, "station.name", "Z"), "station.id", 3)
    z["station"]["rssp"]["address"] = 3
    z["neighbours"]["X"]["local"] = {"I": {"A": "127.0.0.1:30001", "B": "127.0.0.1:30002"}}
    x["neighbours"]["Z"] = x["neighbours"]["Y"] | {
        "id": 3,
        "rssp": z["station"]["rssp"],
        "remote": z["neighbours"]["X"]["local"],
    }
    stage = Stage([x, y, z]).run(2)
    stage.stop(stage.YI.node)
    stage.run(4).call(
        stage.XI.node, Core.receive, stage.XI.node.settings.links[0].channels[0].local, ("127.0.0.1", 9), b""
    )
    assert [link["state"] for link in stage.XI.status()["neighbours"].values()] == ["safe", "up"]
    assert stage.XI.status()["rejected"] == {"unknown_sender": 1}


@pytest.mark.parametrize("periods", [(250, 500), (500, 300)])
def test_stations_with_unequal_periods_stay_up(periods):
    stage = Stage(pair(periods=periods)).run(10)
    assert [(player.state, player.times("link_safe"), player.alarms()) for player in stage.players.values()] == [
        ("up", [], {})
    ] * 2


@pytest.mark.parametrize(
    ("role", "send", "says"),
    [
        ("boss", {}, "role must be 'main' or 'standby'"),
        ("main", [], "expected an object with a key for each neighbour"),
        ("main", {"Z": {}}, "unknown neighbour 'Z'"),
        ("main", {"Y": {"routes": {}}}, "send.Y: unknown kind 'routes'"),
    ],
)
def test_a_snapshot_that_names_something_unknown_is_refused(role, send, says):
    with pytest.raises(StateError, match=says):
        SnapshotEncoder(Bench().settings).encode(role, send)


def test_an_unchanged_state_is_not_encoded_again_and_a_changed_one_is():
    encoder = SnapshotEncoder(Bench().settings)
    first, same, other = (encoder.encode("main", {"Y": state}).send["Y"] for state in (GREEN, dict(GREEN), {}))
    assert same is first
    assert first.body == body()
    assert other.body == SAFE_BODY


def test_a_cycle_that_is_exactly_half_gone_is_still_sent():
    bench = Bench()
    bench.now = 0.375
    bench.wait(0)
    assert len(bench.rsds()) == 2
    assert bench.status()["missed_cycles"] == 0
    assert bench.status()["cycles"] == 2


def test_each_change_of_role_or_of_what_is_sent_is_told_once():
    bench, sent = Bench(), []
    bench.take = lambda now, out, take=bench.take: sent.extend(out.sent) or take(now, out)
    for _ in range(3):
        bench.provide(GREEN, "standby")
        bench.wait(0.25)
    assert [(name, state["signals"]["S1"]["aspect"]) for name, state in sent] == [("Y", "green")]
    assert bench.events_of("role_changed") == [{"role": "standby", "detail": "the provider said so"}]
    assert len(bench.times("provider_up")) == 1
    assert bench.status()["provider"] == "up"


def test_counters_are_drawn_from_1_to_2_to_the_30():
    assert FIRST_CYCLES[0] == 1
    assert FIRST_CYCLES[-1] == 2**30
    assert len(FIRST_CYCLES) == 2**30
