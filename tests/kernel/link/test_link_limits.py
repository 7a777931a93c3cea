"""The kernel's limits to the cycle and the moment, and the events that it returns there."""

import pytest

from cbtc_ci_link.kernel.link import events
from cbtc_ci_link.kernel.link.far_main import FarMain
from cbtc_ci_link.kernel.link.settings import ANY_PORT, Address
from cbtc_ci_link.kernel.rssp.connection import Receiver
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, SystemId
from tests.support import reference
from tests.support.bench import Bench, body
from tests.support.stations import IDS, changed, pair


def returned(bench, datagram, channel="I/A"):
    route = bench.routes[channel]
    return bench.core.kernel.receive(bench.now, route.local, tuple(route.source), datagram)


def only(kind, given):
    (event,) = (event for event in given if isinstance(event, kind))
    return event


def frame_with(bench, ticks, sequence):
    """Its counter is so many ticks past that of the neighbour's present cycle."""
    cycle = bench.far_cycle()
    packet = bench.rsd(body(vendor="01"), sequence=sequence)[20:-2]
    return reference.rsd(bench.far, 0x0101, cycle + ticks, reference.step(bench.timestamps(cycle), ticks), packet)


@pytest.mark.parametrize("first_cycle", [5000, 2**30])
@pytest.mark.parametrize(
    ("ticks", "cycles", "followed"),
    [(9, -1, False), (9, 0, True), (9, 8, True), (9, 9, False), (2000, 1, True), (2001, 1, False)],
)
def test_a_fast_counter_is_followed_for_2000_ticks_while_the_sequence_is_within_two_seconds(
    first_cycle, ticks, cycles, followed
):
    bench = Bench(far_cycle=first_cycle).up()
    bench.give(frame_with(bench, ticks, bench.far_cycle() + cycles))
    assert len(bench.sses()) == (1 if followed else 2)


def test_two_seconds_are_rounded_down_to_whole_cycles():
    assert Receiver(Bench().settings.rssp, 286).tolerance_cycles == 6


def test_an_alignment_a_blind_packet_and_a_rejection_say_which_frame_they_are_about():
    bench = Bench().run()
    bench.next_far_cycle()
    given = returned(bench, bench.blind(body=body(g1="98f1")))
    assert only(events.Aligned, given).counter == 5002
    assert [illegal[:2] for illegal in only(events.Accepted, given).illegal] == [("sections", "G1")]
    bench.next_far_cycle()
    assert only(events.Rejected, returned(bench, bench.rsd(protocol=9))).frame.counter == 5003


def test_an_answer_is_used_once():
    bench = Bench().run()
    answer = bench.ssr()
    assert returned(bench.run(), answer) == []


def test_a_slow_answer_aligns_a_frame_that_follows_from_the_last_good_one():
    bench = Bench().up()
    bench.give(reference.rsd(bench.far, 0x0101, 9, (1, 1), b"stray"))
    slow_answer = bench.ssr()
    bench.run(answers=False).give(slow_answer)
    bench.give(frame_with(bench, 100, bench.far_cycle() + 100))
    assert bench.tokens() == ["", "01"]


def test_the_last_cycle_again_with_other_content_is_old_from_its_own_system_alone():
    bench = Bench().run(2, standby=None)
    bench.give(bench.rsd(body(vendor="01")))
    assert bench.rejected["old"] == 1
    bench.give(bench.rsd(system="I", role=2, cycle=5003))
    bench.give(bench.rsd(body(vendor="02"), "II"), "II/A")
    assert bench.rejected["old"] == 1
    assert bench.tokens() == [""]
    assert len(bench.times("far_main_changed")) == 2


def test_another_links_standby_frame_says_nothing_of_this_links_main():
    bench = Bench().up()
    bench.give(bench.rsd(role=2, cycle=bench.far_cycle() + 1, source=9))
    bench.give(bench.rsd(system="II", cycle=bench.far_cycle() + 1), "II/A")
    assert len(bench.times("far_main_changed")) == 1


def test_the_other_system_takes_over_after_one_and_a_half_periods_even_if_no_packet_was_good():
    bench = Bench()
    bench.wait(0.25)
    bench.give(bench.rsd(protocol=9))
    bench.give(bench.rsd(system="II"), "II/A")
    bench.wait(1)
    assert bench.times("far_main_changed") == [0.25, 0.625]


def test_a_neighbour_that_returns_to_the_period_in_the_file_is_overdue_as_soon_as_before():
    bench = Bench().up().run(period=1000).run(2, standby=None)
    began = bench.now
    bench.give(bench.rsd(system="II"), "II/A")
    bench.wait(1)
    assert bench.times("far_main_changed")[1:] == [pytest.approx(began + 0.375)]


def test_data_that_runs_out_as_the_other_system_takes_over_loses_neither_event():
    bench = Bench().up().run(standby=None)
    bench.give(bench.rsd(system="II", protocol=9), "II/A")
    bench.now += 5
    given = bench.core.kernel.advance(bench.now)
    assert str(only(events.FarMainChanged, given).channel) == "II/A"
    assert {update.cycle for update in given if isinstance(update, events.Update)} == {1050}


def test_data_runs_out_on_time_after_a_blind_packet():
    bench = Bench().up()
    valid_until = bench.valid_until
    bench.run(make=bench.blind).wait(4)
    assert bench.times("link_safe") == [valid_until]


def claim(system, counter):
    return Rsd(1, 2, counter, Role.MAIN, system, 0, b"")


def overlapping():
    """Both systems claim main in each of 13 cycles, the last at 3 s."""
    far_main = FarMain(0.25, 3.0)
    far_main.note_main(-1, "I/A", claim(SystemId.I, 0))
    far_main.take_over(-1)
    for cycle in range(13):
        for system in (SystemId.II, SystemId.I):
            far_main.note_main(cycle / 4, f"{system}/A", claim(system, cycle + 1))
    return far_main


def test_an_overlap_of_two_mains_ends_by_itself_or_by_a_standby_frame_but_not_by_both():
    ends_at = 3 + 0.25 * 3.5
    assert [overlapping().has_lasting_dual_main(now) for now in (2.999, 3, ends_at - 0.001, ends_at)] == [0, 1, 1, 0]
    ended = events.FarDualMain("II/A", None)
    assert overlapping().note_standby(ends_at - 0.001, "II/A", claim(SystemId.II, 20)) == [ended]
    assert overlapping().note_standby(ends_at, "II/A", claim(SystemId.II, 20)) == []


def test_a_late_copy_of_a_claim_that_is_settled_does_not_wait_again():
    far_main = FarMain(0.25, 3.0)
    far_main.note_main(0, "II/A", claim(SystemId.II, 1))
    far_main.note_standby(0, "II/A", claim(SystemId.II, 2))
    for settled, now, counter in ((far_main, 0, 1), (overlapping(), 3, 13)):
        settled.note_main(now, "II/B", claim(SystemId.II, counter))
        assert settled.waiting == {}


def test_a_claim_that_the_systems_own_standby_frame_has_overtaken_does_not_wait():
    far_main = FarMain(0.25, 3.0)
    far_main.note_standby(0, "II/A", claim(SystemId.II, 2))
    far_main.note_main(0, "II/B", claim(SystemId.II, 1))
    assert far_main.waiting == {}


@pytest.mark.parametrize(("others", "state"), [(3, "up"), (4, "safe")])
def test_the_last_four_answers_are_kept(others, state):
    bench = Bench().run()
    for counter in range(others):
        bench.give(reference.ssr(bench.far, bench.sses()[-1], counter, (1, 2)))
    assert bench.run().state == state


@pytest.mark.parametrize(("others", "answers"), [(15, 16), (16, 18)])
def test_the_last_sixteen_requests_are_known_as_copies(others, answers):
    bench = Bench()
    for counter in (*range(others + 1), 0):
        bench.give(reference.sse(bench.far, 0x0101, counter, (1, 2)))
    assert len(bench.frames(0x91)) == answers


@pytest.mark.parametrize(("after", "answers"), [(0.1999, 1), (0.2001, 2)])
def test_the_same_sse_is_a_copy_for_four_fifths_of_a_period(after, answers):
    bench = Bench()
    request = bench.sse()
    bench.give(request)
    bench.wait(after)
    bench.give(request)
    assert len(bench.frames(0x91)) == answers


def test_a_snapshot_counts_until_exactly_the_providers_timeout_and_its_loss_is_told_once():
    bench = Bench()
    bench.provide({}, age=bench.settings.provider_timeout_ms / 1000 - 0.0001)
    assert [bench.core.kernel.withdraw(0) for _ in range(2)] == [[events.SnapshotChanged(valid=False)], []]


def test_station_ids_use_all_32_bits():
    data = changed(pair(systems=(1, 2))[0], "station.id", 2**31 + IDS["X"])
    bench = Bench(data=changed(data, "neighbours.Y.id", 2**32 - 2))
    bench.header |= {"source": 2**32 - 2, "target": 2**31 + IDS["X"]}
    assert bench.run(3).state == "up"


def test_an_address_with_any_port_is_written_without_one():
    assert [str(Address("127.0.0.7", port)) for port in (ANY_PORT, 1)] == ["127.0.0.7", "127.0.0.7:1"]


def test_an_rsd_may_carry_no_data_and_a_timestamp_of_1_is_not_zero():
    bench = Bench().run(answers=False)
    bench.give(reference.rsd(bench.far, 0x0101, 9, (1, 1), b""))
    assert bench.last_rejection() == "unaligned|alignment|an SSR before the data|counter 9"
    assert only(events.Rejected, returned(bench, bench.sse() * 20)).rejection.received == 9
