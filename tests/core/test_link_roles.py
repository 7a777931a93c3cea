"""The neighbour's switch-over, and our own twin."""

import zlib

import pytest

from cbtc_ci_link.link.system import System
from tests.support import reference
from tests.support.bench import Bench, body
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import SAFE, changed, pair


def token(number):
    return body(vendor=f"{number:02x}")


@pytest.mark.parametrize("old_main", ["stands by", "stands by late", "dies"])
def test_a_switch_over_with_the_same_counter_loses_no_packet_and_needs_no_sse(old_main):
    bench = Bench().up()
    for number in (1, 2, 3):
        bench.run(main="II", standby="I" if old_main == "stands by" else None, body=token(number))
        if old_main == "stands by late":
            bench.give(bench.rsd(role=2))
    assert (bench.tokens(), len(bench.sses()), bench.rejected) == (["", "01", "02", "03"], 1, {})
    assert bench.times("alarm_raised", alarm="far_dual_main") == []


def test_a_switch_over_in_which_both_send_one_cycle_as_main_needs_no_sse():
    bench = Bench().up()
    bench.give(bench.rsd(token(9), system="II"), "II/A", "II/B")
    bench.run(2, main="II", standby="I", body=token(1))
    assert (bench.tokens(), len(bench.sses()), bench.rejected) == (["", "01"], 1, {})


@pytest.mark.parametrize("offset", [900_000, -7])
def test_a_switch_over_with_an_unrelated_counter_costs_one_sse(offset):
    bench = Bench().run(30, standby=None).run(main=None, standby="I")
    cycle = bench.far_cycle() + offset
    bench.restart_far(cycle, bench.timestamps(cycle) if offset < 0 else (1, 2))
    for number in (1, 2, 3):
        bench.run(main="II", standby="I", body=token(number))
    assert (bench.tokens(), len(bench.sses())) == (["", "02", "03"], 2)


def test_a_slow_network_does_not_undo_a_switch_over():
    bench, frames = Bench().up(), []
    for number in range(8):
        bench.next_far_cycle()
        main, standby = ("I", "II") if number < 4 else ("II", "I")
        frames.append({standby: bench.rsd(system=standby, role=2), main: bench.rsd(token(number), main)})
        for network, sent in zip("AB", (frames[-1], frames[max(number - 2, 0)]), strict=True):
            for system, frame in sent.items():
                bench.give(frame, f"{system}/{network}")
    assert (bench.tokens()[1:], len(bench.times("far_main_changed"))) == ([f"0{n}" for n in range(8)], 2)


@pytest.mark.parametrize("first", ["I", "II"])
def test_with_two_mains_we_stay_with_ours_and_after_ttimeout_the_link_is_safe(first):
    bench = Bench().up()
    began = bench.now + 0.25
    for _ in range(16):
        bench.next_far_cycle()
        for system in sorted(("I", "II"), reverse=first == "II"):
            bench.give(bench.rsd(token(len(system)), system), f"{system}/A", f"{system}/B")
    assert (bench.tokens(), bench.latest.receive) == (["", "01"], SAFE)
    assert bench.times("link_safe") == [pytest.approx(began + 3, abs=0.26)]
    assert "claim to be main" in bench.alarms()["far_dual_main"]["detail"] == bench.link()["diagnosis"]
    assert (bench.run().state, "far_dual_main" in bench.alarms()) == ("up", False)


def test_a_stray_claim_of_the_other_system_changes_nothing():
    bench = Bench().up()
    bench.give(bench.rsd(token(9), "II"), "II/A")
    assert (bench.run(20, standby=None).tokens(), bench.times("link_safe")) == ([""], [])
    assert bench.times("alarm_raised", alarm="far_dual_main") == []


def counter(player):
    return reference.counter_of(player.rsds()[-1])


def test_twins_come_up_without_an_alarm_and_stay_quiet():
    stage = Stage().run(120)
    for player in stage.players.values():
        assert (player.state, player.times("alarm_raised"), player.times("link_safe")) == ("up", [], [])
        assert [now for now, _, data in player.sent if data[1] == 0x90 and now > 2] == []
    assert stage.XI.status()["twin"] | {"state": "up", "role": "standby"} == stage.XI.status()["twin"]


@pytest.mark.parametrize("start", [0, 997, 1003, 2**32 + 5])
def test_a_standby_whose_counter_is_off_adopts_the_mains(start):
    stage = Stage(cycles={"XII": start}).run(3.1)
    assert counter(stage.XII) == counter(stage.XI) == 1012
    assert stage.XII.sent[-1][0] == pytest.approx(stage.XI.sent[-1][0], abs=0.002)
    assert (stage.XI.times("counter_adopted"), stage.XII.status()["missed_cycles"], stage.XII.state) == ([], 0, "up")


def test_a_standby_follows_the_drift_of_the_mains_clock_without_a_word():
    stage = Stage()
    stage.XII.node.rate = 1.0002
    stage.run(400.1)
    assert stage.XII.sent[-1][0] == pytest.approx(stage.XI.sent[-1][0], abs=0.012)
    assert len(stage.XII.times("counter_adopted")) == 1


@pytest.mark.parametrize("word_after", [0, 0.3, 1.5])
def test_killing_the_main_and_promoting_the_standby_needs_no_sse(word_after):
    stage = Stage(cycles={"XII": 77}).run(60)
    stage.stop(stage.XI.node)
    stage.run(word_after).XII.tell("main")
    stage.run(0.5)
    assert stage.YI.tokens()[-1].startswith("03")
    stage.run(8)
    for player in (stage.XII, stage.YI, stage.YII):
        assert (player.times("link_safe"), [now for now, _, data in player.sent if data[1] == 0x90 and now > 5]) == (
            [],
            [],
        )


def test_losing_the_twin_raises_an_alarm_and_stops_nothing():
    stage = Stage().run(60)
    stage.delay = lambda datagram: None if is_heartbeat(datagram) else 0
    stage.run(120)
    for player in stage.players.values():
        assert (list(player.alarms()), player.times("link_safe")) == (["twin_down"], [])
    stage.delay = lambda datagram: 0
    assert stage.run(1).XI.alarms() == {}


def test_the_heartbeat_survives_the_loss_of_one_network():
    stage = Stage().run(5)
    stage.delay = lambda datagram: None if is_heartbeat(datagram) and datagram.route.network == "A" else 0
    assert [path["state"] for path in stage.run(10).XI.status()["twin"]["channels"]] == ["down", "up"]
    assert stage.XI.alarms() == {}


def test_a_main_without_a_snapshot_keeps_its_role_until_its_twin_is_main():
    stage = Stage().run(5)
    stage.XI.tell(None)
    assert (stage.run(5).XI.status()["role"], stage.XII.status()["role"]) == ("main", "standby")
    stage.XII.tell("main")
    assert stage.run(0.6).XI.status()["role"] == "standby"


def test_two_mains_raise_an_alarm_at_both_stations_and_neither_steps_down():
    stage = Stage().run(5)
    stage.XII.tell("main")
    stage.run(1.5)
    assert ["local_dual_main" in player.alarms() for player in (stage.XI, stage.XII)] == [True, True]
    assert (stage.XI.status()["role"], "far_dual_main" in stage.YI.alarms()) == ("main", True)
    stage.XI.tell("standby")
    stage.run(1.5)
    assert [player.alarms() for player in stage.players.values()] == [{}] * 4


def test_two_mains_keep_their_own_counters():
    stage = Stage(cycles={"XII": 77})
    stage.XII.role = "main"
    assert (counter(stage.run(2.1).XI), counter(stage.XII)) == (1008, 85)


@pytest.mark.clause("ctcs2 8.8")
def test_a_link_that_only_the_main_has_raises_an_alarm_on_both():
    stage = Stage().run(5)
    deaf = stage.XII.node
    stage.delay = lambda d: None if stage.listener(d.route.remote) is deaf and not is_heartbeat(d) else 0
    stage.run(5)
    assert [player.alarms()["standby_link_down"]["neighbour"] for player in (stage.XI, stage.XII)] == ["Y", "Y"]
    stage.delay = lambda datagram: 0
    assert (stage.run(2).XI.alarms(), stage.XII.alarms()) == ({}, {})


def test_a_replayed_heartbeat_moves_no_counter_and_no_role():
    stage, old = Stage(), []
    stage.delay = lambda datagram: (old.append(datagram) if is_heartbeat(datagram) else None) or 0
    stage.run(10).stop(stage.XI.node)
    stage.XII.tell("main")
    stage.XII.tell(None)
    stage.run(2)
    for index, datagram in enumerate(old[:]):
        stage.at(stage.time + index * 0.01, stage.arrive, datagram)
    assert (stage.run(5.1).XII.status()["role"], counter(stage.XII)) == ("main", 1068)


def test_a_damaged_heartbeat_is_rejected():
    stage = Stage().run(2)
    _, route, beat = stage.XI.sent[-1]
    other_format = b"CIT9" + beat[4:-4]
    for damaged in (beat[:20] + bytes([beat[20] ^ 1]) + beat[21:], other_format + zlib.crc32(other_format).to_bytes(4)):
        stage.call(stage.XII.node, System.receive, route.remote, route.local, damaged)
    assert stage.XII.status()["rejected"] == {"malformed": 2}


def test_a_twin_with_another_station_file_is_not_believed():
    stage = Stage()
    other = Stage([changed(pair(systems=(2, 2))[0], "station.period_ms", 300)])
    stage.XII.node.settings = other.XII.node.settings
    assert "the same station file" in stage.run(5).XI.alarms()["twin_down"]["detail"]


@pytest.mark.parametrize("behind", [19, 20])
def test_a_standby_out_of_step_does_not_take_a_late_packet_for_a_fresh_one(behind):
    """It is behind its main and cannot hear it, so a delay of as many cycles makes every echo look right."""
    stage = Stage(cycles={"XII": 1000 - behind})
    slow = stage.XII.node

    def delay(datagram):
        if is_heartbeat(datagram) and datagram.sender.settings.name == "X":
            return None
        return min(stage.time / 20, 5) if stage.listener(datagram.route.remote) is slow else 0

    stage.delay = delay
    stage.run(150)
    assert (stage.XI.state, [now for now, update in stage.XII.updates if update.state == "up" and now > 80]) == (
        "up",
        [],
    )


def test_twins_that_cannot_hear_each_other_never_ask_with_the_same_counter():
    stage = Stage()
    stage.delay = lambda datagram: None if datagram.sender.settings.name == "X" else 0
    stage.run(5)
    assert [{reference.counter_of(sse) % 2 for sse in player.sses()} for player in (stage.XI, stage.XII)] == [{0}, {1}]


def test_a_standby_takes_no_counter_from_another_standby():
    stage = Stage(cycles={"XII": 77})
    stage.XI.role = "standby"
    assert (counter(stage.run(2.1).XI), counter(stage.XII)) == (1008, 85)


def test_a_main_does_not_take_the_echo_of_a_second_main_for_its_own():
    """The twin restarts 16 cycles ahead, unheard, and takes over just as 16 cycles of delay set in."""
    stage = Stage().run(60)
    deaf = stage.XI.node

    def delay(datagram):
        if datagram.sender is deaf or (is_heartbeat(datagram) and datagram.sender.settings.name == "X"):
            return None
        return 4 if stage.listener(datagram.route.remote) is deaf else 0

    stage.delay = delay
    stage.start(stage.XII.node, counter(stage.XI) + 16)
    stage.XII.tell("main")
    stage.run(8)
    assert (stage.YI.state, [now for now, update in stage.XI.updates if update.state == "up" and now > 63.6]) == (
        "up",
        [],
    )


def test_without_its_twin_a_system_uses_no_data_that_it_cannot_date():
    bench = Bench(data=pair(systems=(2, 2))[0])
    bench.run(4).run(470, answers=False)
    assert (bench.state, len(bench.sses()) > 1) == ("up", True)
    assert bench.run(30, answers=False).state == "safe"
    assert bench.run(3).state == "up"


def test_a_slow_heartbeat_of_a_main_that_is_gone_makes_nobody_step_down():
    stage = Stage().run(5)
    stage.delay = lambda datagram: 2 if is_heartbeat(datagram) else 0
    stage.run(5).stop(stage.XI.node)
    stage.XII.tell("main")
    stage.XII.tell(None)
    assert stage.run(3).XII.status()["role"] == "main"


def test_without_its_twin_a_system_uses_no_frame_that_is_ahead_of_its_time():
    """It may be a late one from before the neighbour's counter was set back, and the echo may be the twin's."""
    bench = Bench(data=pair(systems=(2, 2))[0]).up()
    bench.give(bench.rsd(token(1), cycle=bench.far_cycle() + 5, at_receipt=bench.far_cycle() + 5))
    assert (bench.tokens(), bench.rejected, bench.state) == ([""], {}, "up")
