"""The echo that the interlocking is given: it must prove that the neighbour has had the snapshot."""

import pytest

from cbtc_ci_link.kernel.link.echo import EchoProof
from cbtc_ci_link.kernel.link.events import Agreement, Echo
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from tests.support import reference
from tests.support.bench import Bench
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import GREEN, changed, pair, settings_of

ONE = pair(systems=(1, 2))[0]
PATIENT = changed(ONE, "provider", {"timeout_ms": 60_000})


def working():
    """Up, with a snapshot that lasts. It is 7.35 s, and the neighbour has just echoed cycle 1029."""
    bench = Bench(data=PATIENT)
    bench.provide(GREEN)
    return bench.up()


def test_an_update_says_which_of_our_cycles_the_neighbour_had_heard_when_it_sent():
    bench = working()
    assert bench.latest.echo == (1029, 7.25)
    assert bench.run(1, echo_age=1.0).latest.echo == (1026, 6.5)
    assert bench.run(2, make=bench.blind).latest.echo == (1026, 6.5)
    bench.wait(3)
    assert bench.state == "safe"
    assert bench.latest.echo is None


def test_a_neighbour_that_the_snapshot_leaves_out_has_had_that_snapshot():
    bench = working()
    bench.call(Core.provide, SnapshotEncoder(bench.settings).encode("main", {}))
    assert bench.run(1).latest.echo == (1030, 7.5)


@pytest.mark.clause("ctcs2 7.2.4")
def test_the_echo_of_a_packet_that_the_neighbour_could_not_use_is_not_handed_on():
    bench = working().run(1, echo_age=3.5)
    assert bench.rejected == {"late": 1}
    bench.run(1)
    assert reference.header_of(bench.rsds()[-1])["echo"] == reference.NO_ECHO
    assert bench.state == "up"
    assert bench.latest.echo is None
    assert bench.run(1, echo_age=0.25).latest.echo is None
    assert bench.run(1).latest.echo == (1033, 8.25)


def test_the_echo_of_a_withheld_packet_is_not_handed_on():
    bench = working()
    link, clock = bench.core.kernel.links[0], bench.core.kernel.clock
    link.agree(bench.now, clock, Agreement.SUSPECT)
    bench.wait(0.2)
    link.agree(7.5, clock, Agreement.AGREED)  # The packet of this very moment has left.
    assert bench.run(1).state == "up"
    assert bench.latest.echo is None
    assert bench.run(1).latest.echo == (1031, 7.75)


def test_there_is_no_echo_without_a_snapshot():
    assert {update.echo for _, update in Bench().up().updates} == {None}


@pytest.mark.parametrize(
    "end",
    [lambda bench: bench.call(Core.withdraw, "it left"), lambda bench: bench.provide(GREEN, "standby")],
    ids=["withdrawn", "standby"],
)
def test_the_echo_ends_at_once_with_the_snapshot_or_the_role_and_comes_back_only_for_later_packets(end):
    bench = working()
    end(bench)
    assert bench.core.kernel.links[0].reception.update(0).echo is None
    assert bench.run(2).latest.echo is None
    bench.provide(GREEN)
    assert bench.run(1, echo_age=0.25).latest.echo is None
    assert bench.run(1, echo_age=0.25).latest.echo == (1032, 8.0)


def test_there_is_no_echo_while_the_snapshot_is_set_aside():
    bench = working()
    before = SnapshotEncoder(settings_of(changed(ONE, "neighbours.Y.send.signals", ["S1", "S2"]))[0])
    snapshot = SnapshotEncoder(bench.settings, before).encode("main", {"Y": {"signals": {"S2": {}}}})
    bench.call(Core.provide, snapshot)
    assert bench.run(1, echo_age=0.25).latest.echo is None
    assert bench.run(3).latest.echo is None
    assert bench.state == "up"


@pytest.mark.parametrize("stall_s", [0.3, 0.42])
def test_after_a_stall_there_is_no_echo_of_a_cycle_that_was_missed_or_came_before(stall_s):
    bench = working()
    bench.now += stall_s
    bench.call(Core.advance)
    assert bench.run(1, echo=1030).latest.echo is None
    assert bench.run(1, echo=1029).latest.echo is None
    assert bench.run(1).latest.echo is not None


def test_the_echo_of_a_cycle_that_we_have_not_sent_yet_never_counts():
    bench = working()
    assert bench.run(1, echo=1031).latest.echo is None
    bench.wait(0.2)
    assert reference.counter_of(bench.rsds()[-1]) == 1031
    assert bench.latest.echo is None


def test_a_neighbour_with_two_mains_for_ttimeout_is_told_that_it_is_not_heard():
    bench = working()

    def both_claim_main(cycles):
        for _ in range(cycles):
            bench.run(1, standby=None).give(bench.rsd(system="II"), "II/A")
        return reference.header_of(bench.rsds()[-1])["echo"]

    assert both_claim_main(13) != reference.NO_ECHO
    assert both_claim_main(2) == reference.NO_ECHO
    assert reference.header_of(bench.run(2).rsds()[-1])["echo"] != reference.NO_ECHO


def echoes(player, since):
    return [(now, update.echo) for now, update in player.updates if now > since and update.echo]


def first_heard_from(stage, player, since):
    """When the neighbour first had a snapshot of this system, by the token that starts with its name's length."""
    prefix = f"{len(player.name):02x}"
    return next(now for now, got in stage.YI.updates if now > since and got.receive["vendor_data"].startswith(prefix))


def twins():
    return Stage(pair(systems=(2, 1))).run(6)


def test_only_the_main_is_given_an_echo():
    stage = twins()
    assert stage.XI.latest.echo is not None
    assert echoes(stage.XII, 0) == []


@pytest.mark.parametrize("phase", [n / 20 for n in range(5)])
@pytest.mark.parametrize("old_main", ["standby", None], ids=["switch-over", "the main's interlocking hangs"])
def test_after_a_takeover_the_echo_comes_soon_but_only_for_a_packet_of_the_new_main(old_main, phase):
    stage = twins().run(phase)
    took_over = stage.time
    stage.XI.tell(old_main), stage.XII.tell("main")
    stage.run(4)
    heard = first_heard_from(stage, stage.XII, took_over)
    told, echo = echoes(stage.XII, took_over)[0]
    assert heard < told < heard + 1
    assert echo.began > took_over


def test_a_main_is_given_no_echo_from_the_moment_that_its_twin_claims_main():
    stage = twins().run(0.01)
    stage.XII.tell("main")
    assert stage.run(0.002).XI.core.kernel.links[0].reception.update(0).echo is None
    assert echoes(stage.run(2).XI, 6.012) == []


def test_a_working_main_keeps_its_echo_when_its_twin_is_lost():
    stage = twins()
    stage.stop(stage.XII.node)
    assert all(update.echo for now, update in stage.run(10).XI.updates if now > 6)


@pytest.mark.parametrize(("far_period", "wait_s"), [(250, 3.75), (100, 3.75), (500, 4.5)])
def test_after_a_takeover_from_a_silent_twin_the_echo_waits_for_ttimeout_and_three_periods(far_period, wait_s):
    files = pair(systems=(2, 1))
    stage = Stage([changed(files[0], "neighbours.Y.period_ms", far_period), files[1]]).run(6.01)
    stage.stop(stage.XI.node)
    stage.XII.tell("main")
    _, echo = echoes(stage.run(6).XII, 0)[0]
    assert echo.cycle == 1000 + (6 + wait_s) / 0.25 + 1


def test_beside_a_twin_that_is_cut_off_and_still_main_no_echo_comes():
    stage = twins()
    stage.delay = lambda datagram: None if is_heartbeat(datagram) else 0
    stage.XI.tell(None), stage.XII.tell("main")
    stage.run(20)
    assert not any(got.receive["vendor_data"].startswith("03") for _, got in stage.YI.updates)
    assert echoes(stage.XII, 0) == []


def test_beside_a_main_that_cannot_hear_us_no_echo_comes():
    stage = twins()
    stage.delay = lambda datagram: None if datagram.sender is stage.XII.node else 0
    stage.XII.tell("main")
    assert stage.run(20).XII.state == "up"
    assert echoes(stage.XII, 0) == []


def test_nothing_is_proved_before_a_packet_has_been_sent():
    proof = EchoProof()
    proof.received(Echo(0, 0.0))
    assert proof.echo is None
