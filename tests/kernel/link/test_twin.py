"""Our own twin: its heartbeat, the shared counter and the roles."""

import struct
import zlib

import pytest

from cbtc_ci_link.service.daemon.core import Core
from tests.support import reference
from tests.support.bench import Bench
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import pair


def counter(player):
    return reference.counter_of(player.rsds()[-1])


def test_twins_come_up_without_an_alarm_and_stay_quiet():
    stage = Stage().run(10)
    for player in stage.players.values():
        assert player.state == "up"
        assert player.times("alarm_raised") == []
        assert player.times("link_safe") == []
        assert [now for now, _, data in player.sent if data[1] == 0x90 and now > 2] == []
    assert stage.XI.status()["twin"] | {"state": "up", "role": "standby"} == stage.XI.status()["twin"]


@pytest.mark.parametrize("start", [0, 997, 1003, 2**32 + 5])
def test_a_standby_whose_counter_is_off_adopts_the_mains(start):
    stage = Stage(cycles={"XII": start}).run(3.1)
    assert counter(stage.XII) == counter(stage.XI) == 1012
    assert stage.XII.sent[-1][0] == pytest.approx(stage.XI.sent[-1][0], abs=0.002)
    assert stage.XI.times("counter_adopted") == []
    assert stage.XII.status()["missed_cycles"] == 0
    assert stage.XII.state == "up"


def test_a_standby_follows_the_drift_of_the_mains_clock_without_a_word():
    stage = Stage()
    stage.XII.node.rate = 1.002
    stage.run(20.1)
    assert stage.XII.sent[-1][0] == pytest.approx(stage.XI.sent[-1][0], abs=0.012)
    assert len(stage.XII.times("counter_adopted")) == 1


@pytest.mark.parametrize("word_after", [0, 0.3, 1.5])
def test_killing_the_main_and_promoting_the_standby_needs_no_sse(word_after):
    stage = Stage(cycles={"XII": 77}).run(5)
    stage.stop(stage.XI.node)
    stage.run(word_after).XII.tell("main")
    stage.run(0.5)
    assert stage.YI.tokens()[-1].startswith("03")
    stage.run(8)
    for player in (stage.XII, stage.YI, stage.YII):
        assert player.times("link_safe") == []
        assert [now for now, _, data in player.sent if data[1] == 0x90 and now > 5] == []


def test_twins_that_are_apart_for_a_minute_share_no_counter_and_the_main_is_not_disturbed():
    stage = Stage(pair(systems=(2, 1))).run(10)
    stage.delay = lambda datagram: None if is_heartbeat(datagram) else 0
    stage.run(59.5)
    for player in (stage.XI, stage.XII):
        assert list(player.alarms()) == ["twin_down"]
        assert player.times("link_safe") == []
        assert player.times("counter_drawn") == []
    stage.run(8)
    main, standby = stage.XI, stage.XII
    assert list(main.alarms()) == ["twin_down"]
    assert main.times("link_safe") == []
    assert len(main.sses()) < 3
    assert standby.times("counter_drawn") == [pytest.approx(70, abs=0.25)]
    assert standby.state == "safe"
    assert abs(counter(standby) - counter(main)) > 10**4
    assert "does not have the main's counter" in standby.link()["diagnosis"]
    assert standby.status()["missed_cycles"] == 0
    stage.delay = lambda datagram: 0
    assert stage.run(1.5).XI.alarms() == {}
    assert stage.XII.alarms() == {}
    assert stage.XII.state == "up"


@pytest.mark.parametrize("first", [Core.advance, Core.receive, Core.provide])
def test_a_standby_that_was_held_for_a_minute_draws_a_counter_before_it_does_anything(first):
    bench = Bench(data=pair(systems=(2, 2))[0])
    bench.provide({}, "main"), bench.provide({}, "standby"), bench.up()
    bench.now = 60.0
    {
        Core.advance: lambda: bench.wait(0),
        Core.receive: lambda: bench.give(b""),
        Core.provide: lambda: bench.provide({}),
    }[first]()
    assert bench.events_of("counter_drawn") == [{"cycle": 1_001_000}]
    assert bench.link()["rejected"].get("malformed") == (1 if first is Core.receive else None)


def test_a_standby_keeps_a_counter_that_was_never_shared():
    bench = Bench(data=pair(systems=(2, 2))[0])
    bench.now = 129.0
    bench.wait(1)
    assert bench.times("counter_drawn") == []
    assert counter(bench) == 1520


@pytest.mark.parametrize(("apart", "allowance"), [(10, 0.065), (100, 0.11), (300, 0.21), (900, 0.21)])
def test_the_twins_cycles_may_begin_earlier_by_60_ms_and_by_the_drift_of_five_minutes(apart, allowance):
    """The echo may be of the twin's packet. Without a twin this delay of 0.85 s leaves 2.4 s."""
    bench = Bench(data=pair(systems=(2, 2))[0])
    bench.provide({}, "main")
    bench.now = apart - 2.0
    bench.wait(0)
    bench.restart_far(5000)
    bench.up(8).run(echo_age=1)
    assert bench.valid_until - bench.now == pytest.approx(2.4 - allowance, abs=1e-4)
    assert bench.link()["delay_ms"] == 850


def test_a_twin_heard_on_one_network_only_raises_an_alarm_and_nothing_else():
    stage = Stage().run(5)
    stage.delay = lambda datagram: None if is_heartbeat(datagram) and datagram.channel.network == "A" else 0
    assert [path["state"] for path in stage.run(5).XI.status()["twin"]["channels"]] == ["down", "up"]
    for player in stage.players.values():
        assert list(player.alarms()) == ["twin_path_down"]
        assert player.times("link_safe") == []
    assert "not heard on network A" in stage.XI.alarms()["twin_path_down"]["detail"]
    stage.delay = lambda datagram: 0
    assert stage.run(1).XI.alarms() == {}


def test_a_twin_that_stops_or_starts_is_not_taken_to_have_lost_one_network():
    stage = Stage().run(5)
    stage.delay = lambda datagram: 0.2 * (is_heartbeat(datagram) and datagram.channel.network == "A") / 2
    stage.run(5).stop(stage.XII.node)
    stage.run(5).start(stage.XII.node, 5)
    assert stage.run(5).XI.times("alarm_raised", alarm="twin_path_down") == []


@pytest.mark.parametrize(
    ("round_trip", "adopts", "believed"), [(0.048, 1, 1), (0.052, 0, 1), (0.248, 0, 1), (0.252, 0, 0)]
)
def test_a_heartbeat_counts_within_one_period_and_sets_the_counter_within_50_ms(round_trip, adopts, believed):
    stage = Stage(cycles={"XII": 77})
    stage.delay = lambda datagram: (round_trip / 2 - 0.0005) * is_heartbeat(datagram)
    standby = stage.run(3.1).XII
    assert len(standby.times("counter_adopted")) == adopts
    assert len(standby.times("twin_up")) == believed
    if adopts:
        assert standby.status()["cycle_began"] == pytest.approx(stage.XI.status()["cycle_began"], abs=1e-4)


def test_a_system_does_not_believe_its_own_heartbeat():
    stage = Stage().run(5)
    stage.stop(stage.XII.node)
    stage.XI.tell(None)

    def reflect(datagram):
        if datagram.sender is stage.XI.node and is_heartbeat(datagram):
            route = datagram.channel._replace(local=datagram.channel.remote, remote=datagram.channel.local)
            stage.at(stage.time + 0.001, stage.arrive, datagram._replace(channel=route))
        return 0

    stage.delay = reflect
    status = stage.run(5).XI.status()
    assert status["role"] == "main"
    assert status["twin"]["state"] == "down"
    assert list(status["rejected"]) == ["address"]
    assert "are system I's own" in stage.XI.alarms()["twin_down"]["detail"]


def test_a_heartbeat_from_before_the_host_restarted_is_not_believed():
    """The host's clock reads the same again, so only the counter tells the two runs apart."""
    stage, old = Stage(), []
    stage.delay = lambda d: (
        (old.append((stage.time, d)) if d.sender is stage.XI.node and is_heartbeat(d) else None) or 0
    )
    stage.run(5).stop(stage.XI.node)
    stage.XII.node.offset = -5 + 0.043
    stage.start(stage.XII.node, 700_000)
    for time, datagram in old[:]:
        stage.at(time + 5 - 0.043, stage.arrive, datagram)
    assert [now for now in stage.run(5).XII.times("twin_up") if now > 5] == []


def test_a_main_without_a_snapshot_keeps_its_role_until_its_twin_is_main():
    stage = Stage().run(5)
    stage.XI.tell(None)
    assert stage.run(5).XI.status()["role"] == "main"
    assert stage.XII.status()["role"] == "standby"
    stage.XII.tell("main")
    assert stage.run(0.6).XI.status()["role"] == "standby"


def test_two_mains_raise_an_alarm_at_both_stations_and_neither_steps_down():
    stage = Stage().run(5)
    stage.XII.tell("main")
    stage.run(1.5)
    assert ["local_dual_main" in player.alarms() for player in (stage.XI, stage.XII)] == [True, True]
    assert stage.XI.status()["role"] == "main"
    assert "far_dual_main" in stage.YI.alarms()
    stage.XI.tell("standby")
    stage.run(1.5)
    assert [player.alarms() for player in stage.players.values()] == [{}] * 4


def test_two_mains_keep_their_own_counters():
    stage = Stage(cycles={"XII": 77})
    stage.XII.role = "main"
    assert counter(stage.run(2.1).XI) == 1008
    assert counter(stage.XII) == 85


@pytest.mark.clause("ctcs2 8.8")
def test_a_link_that_only_the_main_has_raises_an_alarm_on_both():
    stage = Stage().run(5)
    deaf = stage.XII.node
    stage.delay = lambda d: None if stage.listener(d.channel.remote) is deaf and not is_heartbeat(d) else 0
    stage.run(5)
    assert [player.alarms()["standby_link_down"]["neighbour"] for player in (stage.XI, stage.XII)] == ["Y", "Y"]
    assert [player.link()["twin_state"] for player in (stage.XI, stage.XII)] == ["safe", "up"]
    stage.delay = lambda datagram: 0
    assert stage.run(2).XI.alarms() == {}
    assert stage.XII.alarms() == {}


def test_a_replayed_heartbeat_moves_no_counter_and_no_role():
    stage, old = Stage(), []
    stage.delay = lambda datagram: (old.append(datagram) if is_heartbeat(datagram) else None) or 0
    stage.run(10).stop(stage.XI.node)
    stage.XII.tell("main")
    stage.XII.tell(None)
    stage.run(2)
    for index, datagram in enumerate(old[:]):
        stage.at(stage.time + index * 0.01, stage.arrive, datagram)
    assert stage.run(5.1).XII.status()["role"] == "main"
    assert counter(stage.XII) == 1068


def test_a_damaged_heartbeat_is_rejected():
    stage = Stage().run(2.2)
    _, route, beat = stage.XI.sent[-1]
    other_format = b"CIT9" + beat[4:-4]
    for damaged in (beat[:20] + bytes([beat[20] ^ 1]) + beat[21:], other_format + zlib.crc32(other_format).to_bytes(4)):
        stage.call(stage.XII.node, Core.receive, route.remote, route.local, damaged)
    assert stage.XII.status()["rejected"] == {"malformed": 2}


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (21, 1.0),
        (21, -1.0),
        (21, float("nan")),
        (29, float("inf")),
        (37, float("nan")),
        (45, float("inf")),
        (13, 2**62),
    ],
)
def test_a_heartbeat_with_an_impossible_field_is_rejected(place, value):
    stage = Stage().run(2.2)
    _, route, beat = stage.XI.sent[-1]
    field = struct.pack(">q" if isinstance(value, int) else ">d", value)
    for body in (beat[:place] + field + beat[place + 8 : -4], beat[:55] + beat[56:-4], beat[:52]):
        stage.call(stage.XII.node, Core.receive, route.remote, route.local, body + zlib.crc32(body).to_bytes(4))
    assert stage.XII.status()["rejected"] == {"malformed": 3}


def test_a_standby_with_a_counter_of_its_own_uses_no_packet():
    stage = Stage(cycles={"XII": 900_000})
    stage.delay = lambda datagram: None if is_heartbeat(datagram) else 0
    assert {update.state for _, update in stage.run(20).XII.updates} == {"safe"}
    assert stage.XI.state == "up"


def test_a_standby_takes_no_counter_from_another_standby():
    stage = Stage(cycles={"XII": 77})
    stage.XI.role = "standby"
    assert counter(stage.run(2.1).XI) == 1008
    assert counter(stage.XII) == 85


def test_a_slow_heartbeat_of_a_main_that_is_gone_makes_nobody_step_down():
    stage = Stage().run(5)
    stage.delay = lambda datagram: 2 if is_heartbeat(datagram) else 0
    stage.run(5).stop(stage.XI.node)
    stage.XII.tell("main")
    stage.XII.tell(None)
    assert stage.run(3).XII.status()["role"] == "main"
