"""The draft's rule of no RSD beside an SSE or SSR, which is kept while alignment keeps failing."""

from itertools import pairwise

import pytest

from cbtc_ci_link.kernel.link.rsd_pause import RsdPause
from cbtc_ci_link.kernel.rssp.frames import SystemId
from tests.support import reference
from tests.support.bench import Bench
from tests.support.stations import pair, settings_of
from tests.tools.conform.vendor import OneFrameACycle
from tests.tools.conform.world import daemons, exchange, files


def missing_cycles(bench, channel="I/A"):
    """Those of our cycles without an RSD on the channel, counted from the first."""
    counters = [reference.counter_of(frame) - 1000 for frame in bench.rsds(channel)]
    return sorted(set(range(counters[-1])) - set(counters))


def keep_asking(bench, cycles, channel="I/A", **run):
    for _ in range(cycles):
        bench.run(**run).give(bench.sse(), channel)
    return bench


@pytest.mark.parametrize("periods", [(250, 250), (250, 500), (500, 250), (330, 270)])
@pytest.mark.parametrize("only_newest", [False, True])
def test_a_stack_that_acts_on_one_datagram_a_cycle_links_in_every_phase(periods, only_newest):
    ours, theirs = files(periods=periods)
    for tenth in range(10):
        (daemon,) = daemons(ours, neighbour="Y")
        vendor = OneFrameACycle(theirs, only_newest=only_newest, phase=0.1 + tenth * periods[1] / 10_000)
        reception = daemon.core.kernel.links[0].reception
        for now in exchange([daemon, vendor]):
            if now > 8:
                break
            if now > 5:
                assert reception.valid_until is not None
                assert vendor.echo


def test_every_third_unanswered_sse_of_ours_takes_the_rsds_place_towards_that_system_alone():
    bench = Bench().run(11, answers=False)
    assert missing_cycles(bench, "I/A") == [3, 6, 9]
    assert missing_cycles(bench, "I/B") == [3, 6, 9]
    assert missing_cycles(bench, "II/A") == []


def test_every_third_ssr_that_does_not_help_the_neighbour_takes_the_rsds_place():
    bench = keep_asking(Bench(), 11, main=None)
    assert missing_cycles(bench) == [3, 6, 9]


def test_a_direction_that_works_loses_single_frames_at_most():
    """The neighbour cannot align on us, so it echoes nothing. Its own frames are good."""
    bench = Bench()
    keep_asking(bench, 60, make=bench.blind)
    gaps = [later - earlier for earlier, later in pairwise(missing_cycles(bench))]
    assert min(gaps) == 3


def test_no_rsd_is_left_out_while_both_directions_work():
    bench = keep_asking(Bench().up(), 20)
    assert missing_cycles(bench) == []


def test_a_far_standby_that_keeps_asking_costs_the_far_main_nothing():
    bench = keep_asking(Bench().up(), 20, channel="II/A")
    assert missing_cycles(bench, "I/A") == []
    assert bench.state == "up"


def paused_after(times, at, periods=(250, 250)):
    """Whether far system I gets no RSD at this time, after attempts at those. TTimeOut is 3 s."""
    station = settings_of(pair(periods=periods, timeout_ms=3000)[0])[0]
    link = station.links[0]
    pause = RsdPause(link, station.period_ms)
    for time in times:
        pause.note_attempt(time, SystemId.I)
    return all(channel.system is not SystemId.I for channel in pause.open_channels(at, link.channels))


@pytest.mark.parametrize(
    ("times", "at", "periods", "is_paused"),
    [
        ((0, 1, 2), 2.2499, (250, 250), True),
        ((0, 1, 2), 2.25, (250, 250), False),
        ((0, 1, 2), 2.4999, (250, 500), True),
        ((0, 1, 2), 2.25, (500, 250), False),
        ((0, 1, 1.1875), 1.2, (250, 250), True),
        ((0, 1, 1.1874), 1.2, (250, 250), False),
        ((0, 1, 1.374), 1.4, (250, 500), False),
        ((0, 1, 1.374), 1.4, (500, 250), False),
        ((0, 1, 3.999), 4, (250, 250), True),
        ((0, 1, 4), 4, (250, 250), False),
        ((0, 1, 4, 5, 6), 6, (250, 250), True),
    ],
)
def test_attempts_count_a_cycle_apart_and_within_the_timeout_and_a_pause_lasts_one_far_cycle(
    times, at, periods, is_paused
):
    assert paused_after(times, at, periods) is is_paused


def test_a_neighbour_that_sends_only_sses_is_said_to_be_heard_until_it_falls_silent():
    bench = keep_asking(Bench().up(), 20, main=None, standby=None)
    assert bench.state == "safe"
    assert bench.link()["causes"][0] == "only_asks"
    assert "station.rssp.sid" in bench.link()["diagnosis"]
    bench.wait(4)
    assert "only_asks" not in bench.link()["causes"]
