"""Other settings for a running system."""

import pytest

from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder, StateError
from tests.support import reference
from tests.support.bench import SAFE_BODY, Bench, body
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import GREEN, SAFE, changed, pair, settings_of

ONE = pair(systems=(1, 2))[0]
X, Y = pair(systems=(2, 1))
OTHER_ORDER = changed(X, "neighbours.Y.receive.sections", ["G2", "G1"])
Z = {"id": 3, "remote": {"I": {"A": "127.0.0.1:30001", "B": "127.0.0.1:30002"}}}


def reload(stage, player, data):
    player.use(settings_of(data)[player.name == "XII"])
    stage.call(player.node, Core.reconfigure, player.node.settings)
    return stage.run(2)


def test_a_link_that_is_the_same_loses_no_cycle_when_another_comes_and_goes():
    bench, more = Bench().up(), changed(ONE, "neighbours.Z", ONE["neighbours"]["Y"] | Z)
    accepted, since = bench.link()["accepted"], len(bench.updates)
    for data in (more, ONE):
        bench.provide(GREEN)
        bench.call(Core.reconfigure, settings_of(data)[0])
        bench.wait(0.2)
        assert list(bench.status()["neighbours"]) == list(data["neighbours"])
        assert bench.link()["send"]["signals"]["S1"]["aspect"] == "green"
        bench.give(bench.rsd(cycle=bench.far_cycle() + 1, echo=reference.counter_of(bench.rsds()[-1])))
        bench.wait(0.05)
    told = {(update.neighbour, update.state) for _, update in bench.updates[since:]}
    assert told == {("Y", "up"), ("Z", "safe")}
    assert bench.link()["accepted"] == accepted + 2
    assert len(bench.sses()) == 1


def test_a_link_that_has_changed_passes_through_the_safe_side_and_sends_nothing_by_the_old_layout():
    bench = Bench().up()
    bench.provide(GREEN)
    bench.wait(0.2)
    bench.call(Core.reconfigure, settings_of(changed(ONE, "neighbours.Y.send.sections", ["G2", "G1"]))[0])
    assert bench.updates[-1] == (bench.now, ("Y", "safe", 1030, None, SAFE, None, {}))
    assert [reference.body_of(frame) for frame in bench.run(3).rsds()[-3:]] == [body(), SAFE_BODY, SAFE_BODY]
    assert bench.state == "up"


def test_the_alarms_of_a_link_that_is_removed_are_cleared():
    bench = Bench(data=changed(ONE, "neighbours.Z", ONE["neighbours"]["Y"] | Z))
    bench.wait(4)
    bench.call(Core.reconfigure, settings_of(ONE)[0])
    assert len(bench.times("alarm_cleared", neighbour="Z")) == len(bench.times("alarm_raised", neighbour="Z")) == 3


def test_a_shorter_provider_timeout_applies_to_the_snapshot_in_hand():
    bench = Bench()
    bench.provide(GREEN)
    bench.call(Core.reconfigure, settings_of(changed(ONE, "provider", {"timeout_ms": 300}))[0])
    bench.wait(0.5)
    assert [reference.body_of(frame) for frame in bench.rsds()] == [SAFE_BODY, body(), SAFE_BODY]


@pytest.mark.parametrize("order", [("XI", "XII"), ("XII", "XI")])
def test_twins_are_reloaded_in_either_order_and_the_main_carries_on(order):
    stage = Stage([X, Y]).run(3)
    reload(stage, getattr(stage, order[0]), OTHER_ORDER)
    assert stage.XI.state == "up"
    assert stage.XII.state == "safe"
    assert "twin_differs" in stage.XI.alarms()
    assert [now for now, update in stage.XII.updates if update.state == "up" and now > 3.25] == []
    reload(stage, getattr(stage, order[1]), OTHER_ORDER)
    assert [(player.state, player.alarms()) for player in (stage.XI, stage.XII)] == [("up", {})] * 2


def test_a_reload_of_the_same_file_disturbs_neither_twin():
    stage = Stage([X, Y]).run(3)
    for player in (stage.XI, stage.XII):
        reload(stage, player, X)
        assert {update.state for now, update in player.updates if now > 3} == {"up"}


@pytest.mark.parametrize(("player", "state"), [("XI", "up"), ("XII", "safe")])
def test_another_providers_timeout_withholds_a_standbys_links_at_once_but_not_a_mains(player, state):
    stage = Stage([X, Y]).run(3)
    player = getattr(stage, player)
    player.use(settings_of(changed(X, "provider", {"timeout_ms": 2000}))[player.name == "XII"])
    stage.call(player.node, Core.reconfigure, player.node.settings)
    assert player.state == state


@pytest.mark.parametrize("data", [OTHER_ORDER, changed(OTHER_ORDER, "neighbours.Y.timeout_ms", 4000)])
@pytest.mark.parametrize(("twin_runs", "state"), [(True, "safe"), (False, "up")])
def test_a_reload_ends_the_suspicion_only_while_the_twin_is_gone(data, twin_runs, state):
    stage = Stage([X, Y]).run(3)
    reload(stage, stage.XII, OTHER_ORDER)
    stage.XI.tell("standby"), stage.XII.tell("main")
    if not twin_runs:
        stage.stop(stage.XI.node)
    assert reload(stage.run(1), stage.XII, data).XII.state == state


def test_an_interlocking_that_knows_a_link_as_it_was_costs_the_other_links_nothing():
    both = changed(ONE, "neighbours.Z", ONE["neighbours"]["Y"] | Z)
    first = SnapshotEncoder(settings_of(both)[0])
    for data, fits in ((ONE, {}), (changed(both, "neighbours.Z.send", {"misc": []}), {"Z": {}})):
        encoder = SnapshotEncoder(settings_of(data)[0], first)
        snapshot = encoder.encode("main", {"Y": GREEN, "Z": GREEN})
        assert list(snapshot.send) == ["Y"]
        assert list(snapshot.set_aside) == ["Z"]
        encoder.encode("main", fits)
        with pytest.raises(StateError):
            encoder.encode("main", {"Y": GREEN, "Z": GREEN})


def test_a_standbys_changed_link_is_withheld_until_it_has_been_compared():
    stage = Stage([X, Y]).run(3)
    stage.delay = lambda datagram: None if is_heartbeat(datagram) else 0
    stage.XII.use(settings_of(OTHER_ORDER)[1])
    stage.call(stage.XII.node, Core.reconfigure, stage.XII.node.settings)
    assert stage.XII.state == "safe"
    assert "waits to compare" in stage.XII.link()["diagnosis"]
