"""The neighbour's switch-over."""

import pytest

from tests.support.bench import Bench, body
from tests.support.stations import SAFE


def token(number):
    return body(vendor=f"{number:02x}")


@pytest.mark.parametrize("old_main", ["stands by", "stands by late", "dies"])
def test_a_switch_over_with_the_same_counter_loses_no_packet_and_needs_no_sse(old_main):
    bench = Bench().up()
    for number in (1, 2, 3):
        bench.run(main="II", standby="I" if old_main == "stands by" else None, body=token(number))
        if old_main == "stands by late":
            bench.give(bench.rsd(role=2))
    assert bench.tokens() == ["", "01", "02", "03"]
    assert len(bench.sses()) == 1
    assert bench.rejected == {}
    assert bench.times("alarm_raised", alarm="far_dual_main") == []


def test_a_switch_over_in_which_both_send_one_cycle_as_main_needs_no_sse():
    bench = Bench().up()
    bench.give(bench.rsd(token(9), system="II"), "II/A", "II/B")
    bench.run(2, main="II", standby="I", body=token(1))
    assert bench.tokens() == ["", "01"]
    assert len(bench.sses()) == 1
    assert bench.rejected == {}


@pytest.mark.parametrize("offset", [900_000, -7])
def test_a_switch_over_with_an_unrelated_counter_costs_one_sse(offset):
    bench = Bench().run(30, standby=None).run(main=None, standby="I")
    cycle = bench.far_cycle() + offset
    bench.restart_far(cycle, bench.timestamps(cycle) if offset < 0 else (1, 2))
    for number in (1, 2, 3):
        bench.run(main="II", standby="I", body=token(number))
    assert bench.tokens() == ["", "02", "03"]
    assert len(bench.sses()) == 2


def test_a_slow_network_does_not_undo_a_switch_over():
    bench, frames = Bench().up(), []
    for number in range(8):
        bench.next_far_cycle()
        main, standby = ("I", "II") if number < 4 else ("II", "I")
        frames.append({standby: bench.rsd(system=standby, role=2), main: bench.rsd(token(number), main)})
        for network, sent in zip("AB", (frames[-1], frames[max(number - 2, 0)]), strict=True):
            for system, frame in sent.items():
                bench.give(frame, f"{system}/{network}")
    assert bench.tokens()[1:] == [f"0{n}" for n in range(8)]
    assert len(bench.times("far_main_changed")) == 2


@pytest.mark.parametrize("first", ["I", "II"])
def test_with_two_mains_we_stay_with_ours_and_after_ttimeout_the_link_is_safe(first):
    bench = Bench().up()
    began = bench.now + 0.25
    for _ in range(16):
        bench.next_far_cycle()
        for system in sorted(("I", "II"), reverse=first == "II"):
            bench.give(bench.rsd(token(len(system)), system), f"{system}/A", f"{system}/B")
    assert bench.tokens() == ["", "01"]
    assert bench.latest.receive == SAFE
    assert bench.times("link_safe") == [pytest.approx(began + 3, abs=0.26)]
    assert "claim to be main" in bench.alarms()["far_dual_main"]["detail"] == bench.link()["diagnosis"]
    assert bench.run().state == "up"
    assert "far_dual_main" not in bench.alarms()


def test_a_stray_claim_of_the_other_system_changes_nothing():
    bench = Bench().up()
    bench.give(bench.rsd(token(9), "II"), "II/A")
    assert bench.run(20, standby=None).tokens() == [""]
    assert bench.times("link_safe") == []
    assert bench.times("alarm_raised", alarm="far_dual_main") == []


@pytest.mark.parametrize("first", ["I", "II"])
@pytest.mark.parametrize("lag", [0, 2])
def test_the_same_bytes_from_both_addresses_are_one_main_heard_twice(first, lag):
    bench, frames, second = Bench().up(), [], "I" if first == "II" else "II"
    for number in range(30):
        bench.next_far_cycle()
        frames.append(bench.rsd(token(number)))
        bench.give(frames[-1], f"{first}/A", f"{first}/B")
        bench.give(frames[max(number - lag, 0)], f"{second}/A", f"{second}/B")
    assert bench.tokens()[1:] == [f"{number:02x}" for number in range(30)]
    assert bench.rejected == {}
    assert list(bench.alarms()) == ["provider_lost"]
    assert bench.times("link_safe") == []
    assert [channel["state"] for channel in bench.link()["channels"]] == ["up"] * 4


def claim(bench, at, system, role=1):
    """A frame with the next counter, at an exact time."""
    bench.wait(at - bench.now)
    bench.claims = getattr(bench, "claims", bench.far_cycle()) + 1
    bench.give(
        bench.rsd(
            token(len(system)), system, role, bench.claims, at_receipt=bench.claims, period=bench.header["period"]
        ),
        f"{system}/A",
    )


@pytest.mark.parametrize(("header_ms", "overdue"), [(250, 0.375), (100, 0.375), (1000, 1.5), (1001, 0.375)])
def test_the_other_system_is_followed_once_ours_is_half_a_period_overdue(header_ms, overdue):
    bench = Bench().up()
    bench.header["period"] = header_ms
    claim(bench, 7.5, "I"), claim(bench, 7.625, "I"), claim(bench, 7.75, "II")
    bench.wait(2)
    assert bench.times("far_main_changed")[1:] == [7.625 + overdue]
    assert bench.events_of("far_main_changed")[1]["far_system"] == "II"
    assert bench.tokens()[-1] == "02"


def test_a_system_that_has_just_been_followed_has_its_half_period_too():
    bench = Bench().up()
    claim(bench, 8, "II"), claim(bench, 8.125, "I")
    bench.wait(1)
    assert bench.times("far_main_changed")[1:] == [8, 8.375]


def test_a_claim_that_is_taken_back_is_forgotten():
    bench = Bench().up()
    claim(bench, 7.5, "I"), claim(bench, 7.5, "II"), claim(bench, 7.625, "II", role=2)
    bench.wait(1)
    assert len(bench.times("far_main_changed")) == 1


@pytest.mark.parametrize(("gap", "safe_at"), [(0.75, [10.5]), (0.875, [])])
def test_two_mains_are_one_fault_until_three_and_a_half_periods_pass_without_a_rival(gap, safe_at):
    bench, at = Bench().up(), 7.5
    claim(bench, at, "I")
    while at < 12:
        claim(bench, at, "II"), claim(bench, at, "I")
        for step in range(1, round(gap * 8)):
            claim(bench, at + step / 8, "I")
        at += gap
    assert bench.times("link_safe") == safe_at
    assert ("far_dual_main" in bench.alarms()) == bool(safe_at)
    claim(bench, at, "II", role=2), claim(bench, at, "I")
    assert bench.state == "up"
    assert "far_dual_main" not in bench.alarms()


@pytest.mark.parametrize(("wait", "followed"), [(0.25, 1), (0.375, 2)])
@pytest.mark.parametrize("behind", [0, 1])
def test_a_counter_that_is_not_ahead_tells_a_role_only_after_a_silence(wait, followed, behind):
    bench = Bench().up()
    claim(bench, 8, "I"), claim(bench, 8, "II", role=2)
    bench.wait(wait)
    bench.give(bench.rsd(system="II", cycle=bench.claims - behind), "II/A")
    bench.wait(1)
    assert len(bench.times("far_main_changed")) == followed


def test_a_waiting_frame_counts_for_both_networks():
    bench = Bench().run(30, standby=None).run(main="II", standby=None)
    bench.wait(0.2)
    assert [channel["state"] for channel in bench.link()["channels"]] == ["up"] * 4


def test_the_standby_frame_that_ends_the_wait_of_a_new_main_still_counts_for_its_channel():
    bench = Bench().up()
    bench.next_far_cycle()
    bench.give(bench.rsd(system="II"), "II/A")
    bench.give(bench.rsd(system="I", role=2), "I/A")
    roles = {f"{channel['system']}/{channel['network']}": channel["role"] for channel in bench.link()["channels"]}
    assert roles["II/A"] == "main"
    assert roles["I/A"] == "standby"
