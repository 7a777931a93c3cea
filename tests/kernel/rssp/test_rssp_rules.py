"""The rules of receiving RSSP-I, in simulated time, against the reference implementation."""

from dataclasses import replace

import pytest

from tests.support import reference
from tests.support.bench import Bench, body
from tests.support.reference import sealed
from tests.support.stations import CONSTANTS, SAFE, pair

OURS = CONSTANTS["X"]

pytestmark = pytest.mark.clause("ctcs2 6.2", "camet 5.2.3")


@pytest.mark.clause("ctcs2 8.4")
@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda frame: b"", "malformed|frame size|at least 20|0"),
        (lambda frame: frame[:19], "malformed|frame size|at least 20|19"),
        (lambda frame: frame[:-1], "malformed|frame size|80|79"),
        (lambda frame: frame + b"\0", "malformed|frame size|at least 20|1"),
        (lambda frame: sealed(b"\x03" + frame[1:-2]), "malformed|frame role and type|an RSD, SSE or SSR|0x0380"),
        (lambda frame: sealed(b"\x01\x82" + frame[2:-2]), "malformed|frame role and type|an RSD, SSE or SSR|0x0182"),
        (lambda frame: sealed(b"\x03\x90" + frame[2:18]), "malformed|frame role and type|an RSD, SSE or SSR|0x0390"),
        (lambda frame: sealed(b"\x02\x91" + frame[2:23]), "malformed|frame role and type|an RSD, SSE or SSR|0x0291"),
        (lambda frame: sealed(frame[:10] + b"\x07\x00" + frame[12:-2]), "malformed|RSD length field|at least 8|7"),
        (lambda frame: frame * 9, "malformed|frames in one datagram|at most 8|more"),
        (lambda frame: frame[:-2] + b"\1\0", "crc16|CRC-16|{crc}|0x0001"),
        (lambda frame: sealed(frame[:2] + b"\x03\x03" + frame[4:-2]), "address|source address|0x0202|0x0303"),
        (lambda frame: sealed(frame[:4] + b"\x03\x03" + frame[6:-2]), "address|destination address|0x0101|0x0303"),
    ],
)
def test_rule_1_a_wrong_size_type_crc_or_address_drops_the_frame(spoil, says):
    bench = Bench().up()
    asked = len(bench.sses())
    bench.next_far_cycle()
    bench.give(spoil(frame := bench.rsd(body(vendor="01"))))
    assert sum(bench.rejected.values()) == 1
    assert bench.tokens() == [""]
    assert len(bench.sses()) == asked
    assert bench.last_rejection() == says.format(crc=f"0x{reference.crc16(frame[:-2]):04X}")


def test_rule_3_a_rejection_names_the_counter_or_timestamp_that_was_expected():
    bench = Bench().run(answers=False)
    assert bench.last_rejection() == "unaligned|alignment|an SSR before the data|counter 5001"
    bench.up()
    lanes = "[0x{:08X}, 0x{:08X}]".format
    for counter, timestamps, says in (
        (5040, (1, 2), "unaligned|counter|5032 to 5039|5040"),
        (5039, (1, 2), f"safety_code|timestamp|{lanes(*bench.timestamps(5039))}|{lanes(1, 2)}"),
        (5032, (1, 2), f"safety_code|timestamp|{lanes(*bench.timestamps(5032))}|{lanes(1, 2)}"),
        (5031, (1, 2), "old|counter|5032 to 5039|5031"),
        (5031, bench.timestamps(5031), "old|counter|5032 to 5039|5031"),
        (5032, (0, 2), f"safety_code|timestamp|not zero|{lanes(0, 2)}"),
    ):
        bench.give(reference.rsd(bench.far, 0x0101, counter, timestamps, bench.rsd(sequence=9)[20:-2]))
        assert bench.last_rejection() == says


@pytest.mark.clause("ctcs2 6.3.2")
def test_rule_2_a_standbys_rsd_only_shows_that_the_channel_lives():
    bench = Bench()
    bench.wait(0.1)
    bench.give(reference.rsd(bench.far, 0x0101, 77, (0, 0), b"not even a packet", role=2))
    assert bench.link()["channels"][0] | {"state": "up", "role": "standby"} == bench.link()["channels"][0]
    assert bench.sses() == []
    assert bench.rejected == {}
    assert bench.state == "safe"


@pytest.mark.parametrize(("lost", "rejected"), [(7, {}), (8, {"unaligned": 2})])
def test_rule_3_a_counter_may_be_ahead_by_two_seconds(lost, rejected):
    bench = Bench().up().run(lost, main=None).run(body=body(vendor="01"))
    assert bench.rejected == rejected
    assert bench.tokens() == (["", "01"] if not rejected else [""])


@pytest.mark.clause("ctcs2 8.4")
@pytest.mark.parametrize("lane", [0, 1])
def test_rule_3_each_lane_must_verify(lane):
    bench = Bench().up()
    bench.next_far_cycle()
    frame = bytearray(bench.rsd(body(vendor="01"))[:-2])
    frame[12 + 4 * lane] ^= 1
    bench.give(sealed(bytes(frame)))
    assert bench.rejected == {"safety_code": 1}
    assert bench.tokens() == [""]


def test_rule_4_a_copy_counts_for_its_channel_but_is_not_delivered():
    bench = Bench().run(30, networks="A")
    accepted = bench.link()["accepted"]
    bench.give(bench.rsd(), "I/B")
    assert bench.link()["channels"][1]["state"] == "up"
    assert bench.link()["accepted"] == accepted


def test_rule_4_a_repeated_copy_does_not_keep_a_channel_up():
    bench = Bench(timeout_ms=1000).up()
    copy, since = bench.rsd(), bench.now
    for _ in range(6):
        bench.run(networks="A").give(copy, "I/B")
    assert bench.times("channel_down", channel="I/B") == [pytest.approx(since + 1)]


def test_rule_4_a_copy_of_a_rejected_packet_counts_for_nothing():
    bench = Bench().up().run(13, data_version=7)
    assert [channel["state"] for channel in bench.link()["channels"]] == ["down", "down", "up", "up"]
    assert bench.rejected == {"data_version": 13}


def test_rule_4_no_frame_is_delivered_twice_or_after_a_newer_one():
    bench = Bench().up()
    frames = []
    for token in ("01", "02", "03"):
        bench.next_far_cycle()
        frames.append(bench.rsd(body(vendor=token)))
    for index in (0, 2, 1, 0, 2):
        bench.give(frames[index])
    assert bench.tokens() == ["", "01", "03"]
    assert bench.rejected == {"old": 1}


def test_rule_5_any_other_rsd_causes_at_most_one_sse_a_cycle_on_every_channel():
    bench = Bench().run(4, answers=False)
    assert [reference.counter_of(sse) for sse in bench.sses()] == [1000, 1001, 1002, 1003]
    x = bench.settings.rssp
    ours = reference.Constants(x.address, (x.sid & 0xFFFFFFFF, x.sid >> 32), ())
    assert bench.frames(0x90, channel="II/B")[0] == reference.sse(ours, 0x0202, 1000, reference.step(ours.sid, 1000))
    assert bench.rejected == {"unaligned": 8}
    assert bench.state == "safe"


def test_rule_5_a_neighbour_restarted_from_counter_0_is_followed_at_once():
    bench = Bench().up()
    bench.restart_far(0)
    bench.run(make=bench.blind).run(make=bench.blind).run(body=body(vendor="01"))
    assert bench.tokens() == ["", "01"]
    assert bench.rejected == {"old": 2}


def test_rule_5_a_restart_onto_counters_just_used_is_followed_too():
    bench = Bench().up()
    cycle = bench.far_cycle() - 5
    bench.restart_far(cycle, bench.timestamps(cycle))
    bench.run(2, make=bench.blind).run(body=body(vendor="01"))
    assert bench.tokens() == ["", "01"]


@pytest.mark.parametrize(("after", "state"), [(7, "up"), (9, "safe")])
def test_rule_6_an_ssr_counts_only_for_an_sse_of_the_last_two_seconds(after, state):
    bench = Bench().run(answers=False).run(after, main=None)
    bench.give(bench.ssr(bench.sses()[0]))
    assert bench.run(answers=False).state == state


def test_rule_6_an_ssr_that_nobody_asked_for_is_no_fault():
    bench = Bench().up()
    bench.give(bench.ssr(reference.sse(reference.Constants(0x0101, (1, 2), ()), 0x0202, 55, (3, 4))))
    assert bench.run(2).rejected == {}
    assert bench.state == "up"


def test_rule_6_the_old_alignment_holds_until_an_rsd_confirms_the_new():
    bench = Bench().up()
    bench.give(reference.rsd(bench.far, 0x0101, 9, (1, 1), b"stray"))
    bench.give(reference.ssr(bench.far, bench.sses()[-1], 9, (1, 1)))
    for token in ("01", "02"):
        bench.run(body=body(vendor=token), answers=False)
    assert bench.tokens() == ["", "01", "02"]
    assert len(bench.times("aligned")) == 1


def test_rule_6_a_slow_ssr_cannot_turn_the_alignment_back():
    bench = Bench().up()
    bench.give(reference.rsd(bench.far, 0x0101, 9, (1, 1), b"stray"))
    slow_answer = bench.ssr()
    bench.next_far_cycle()
    slow_frame = bench.rsd(body(vendor="01"))
    bench.run(body=body(vendor="02"), answers=False)
    bench.give(slow_answer)
    bench.give(slow_frame)
    assert bench.tokens() == ["", "02"]


def test_rule_6_an_rsd_of_the_ssrs_own_cycle_confirms_nothing():
    """There the SID cancels out of the sums, so a sender with any SID would pass."""
    bench = Bench()
    bench.far = replace(bench.far, sid=(0x11111111, 0x22222222))
    for _ in range(12):
        bench.run().give(bench.rsd(), "I/B")
        assert bench.link()["accepted"] == 0
        assert bench.latest.receive == SAFE


def test_rule_7_a_main_answers_at_once_on_every_channel_and_each_sse_once():
    bench = Bench().up()
    request = bench.sse()
    bench.give(request, "I/A", "I/B", "II/A")
    x = bench.settings.rssp
    ours = reference.Constants(x.address, (x.sid & 0xFFFFFFFF, x.sid >> 32), (x.dataver & 0xFFFFFFFF, x.dataver >> 32))
    cycle = reference.counter_of(bench.rsds()[-1])
    answers = [(now, str(route), data) for now, route, data in bench.sent if data[1] == 0x91]
    expected = reference.ssr(ours, request, cycle, reference.step(ours.sid, cycle))
    assert answers == [(bench.now, channel, expected) for channel in ("I/A", "I/B", "II/A", "II/B")]


def test_rule_7_a_standby_asks_for_itself_but_does_not_answer():
    bench = Bench()
    bench.provide({}, role="standby")
    bench.run(3).give(bench.sse())
    assert len(bench.sses()) == 1
    assert bench.frames(0x91) == []
    assert bench.state == "up"


def test_frames_back_to_back_in_one_datagram_are_accepted():
    bench = Bench().run(answers=False)
    bench.give(bench.rsd() + bench.sse() + bench.ssr())
    assert bench.run(answers=False).state == "up"
    assert len(bench.frames(0x91)) == 1


def test_at_first_the_rsd_is_sent_in_a_cycle_with_an_sse_too():
    bench = Bench().run(3, answers=False)
    assert list(map(reference.counter_of, bench.rsds())) == list(map(reference.counter_of, bench.sses()))


@pytest.mark.parametrize("timestamps", [(0, 0), (0, 5), (5, 0)])
def test_zero_is_never_a_valid_timestamp(timestamps):
    bench = Bench()
    bench.restart_far(40, timestamps)
    assert bench.run(16).link()["accepted"] == 0
    assert bench.state == "safe"
    assert "timestamps are zero" in bench.link()["diagnosis"]


def test_a_stack_that_answers_in_its_next_cycle_is_not_asked_again_and_again():
    """One vendor's does so. Its RSD of the SSR's own cycle is no fault, and causes no second SSE."""
    bench, answered = Bench(), 0
    for _ in range(40):
        bench.next_far_cycle()
        for request in bench.sses()[answered:]:
            bench.give(bench.ssr(request))
        answered = len(bench.sses())
        bench.give(bench.rsd())
    assert bench.state == "up"
    assert len(bench.sses()) == 1
    assert bench.times("link_safe") == []


def test_rule_7_the_same_sse_a_cycle_later_is_a_new_request():
    bench = Bench().up()
    request = bench.sse()
    for wait in (0, 0.19, 0.05):
        bench.wait(wait)
        bench.give(request)
    bench.give(reference.sse(bench.far, 0x0101, 7, (1, 2)))
    assert len(bench.frames(0x91)) == 3
    assert bench.link()["ssr_sent"] == 3


def test_a_slow_network_does_not_keep_the_alignment_from_a_prompt_one():
    """Network B brings every frame 10 cycles late, and then network A returns."""
    bench, frames = Bench().up(), []
    for number in range(30):
        bench.next_far_cycle()
        frames.append(bench.rsd(body(vendor=f"{number:02x}")))
        if number >= 20:
            bench.give(frames[-1], "I/A")
        if number == 20:
            bench.give(bench.ssr())
        if number >= 10:
            bench.give(frames[-11], "I/B")
    assert bench.tokens()[-10:] == [f"{number:02x}" for number in (10, *range(21, 30))]


def test_an_answer_from_before_the_last_good_frame_cannot_bring_back_an_earlier_run():
    bench = Bench().up()
    earlier = [bench.rsd(body(vendor="0e"), cycle=bench.far_cycle() + n) for n in (1, 2)]
    bench.give(reference.rsd(bench.far, 0x0101, 9, (1, 1), b"stray"))
    slow_answer = bench.ssr()
    bench.restart_far(900_000)
    bench.run(3, body=body(vendor="01"))
    bench.give(slow_answer)
    for frame in earlier:
        bench.give(frame)
    assert bench.tokens() == ["", "01"]


def test_an_answer_to_the_twins_earlier_sse_cannot_turn_the_alignment_back():
    """Twins in step ask with the same bytes, so an SSR may be older than our own SSE."""
    bench = Bench(data=pair(systems=(2, 2))[0]).up()
    bench.wait(0.16)
    answer = bench.ssr(reference.sse(OURS, 0x0202, 1030, reference.step(OURS.sid, 1030)))
    slow = bench.rsd(body(vendor="01"), cycle=bench.far_cycle() + 1)
    bench.wait(0.01)
    bench.give(bench.rsd(body(vendor="02"), cycle=bench.far_cycle() + 2))
    bench.wait(0.01)
    for datagram in (slow, answer, slow):
        bench.give(datagram)
    assert bench.tokens() == ["", "02"]
    assert bench.rejected == {"old": 2}


def test_an_ssr_that_no_frame_confirms_in_two_seconds_lapses():
    bench = Bench().run().run(8, main=None).run(answers=False)
    assert bench.state == "safe"
    assert bench.times("aligned") == []


@pytest.mark.parametrize("ticks", [2, 5, 25, 250])
def test_the_counter_may_tick_faster_than_the_sequence(ticks):
    bench = Bench()
    bench.ticks = ticks
    bench.up(8).run(6, main=None).run(body=body(vendor="01")).run(20)
    assert bench.tokens() == ["", "01", ""]
    assert len(bench.sses()) == 1
    assert bench.rejected == {}
    assert list(bench.alarms()) == ["provider_lost"]
    assert bench.run(8, main=None).run(networks="A").rejected == {"unaligned": 1}


@pytest.mark.parametrize("sses", [1, 7])
def test_eight_frames_in_a_datagram_are_read_and_one_with_several_is_never_taken_for_a_copy(sses):
    bench = Bench().up()
    both = bench.sse() * sses + bench.rsd()
    for _ in range(2):
        bench.give(both)
        bench.wait(0.25)
    assert len(bench.frames(0x91)) == 2
    assert bench.rejected == {}


@pytest.mark.parametrize(("behind", "rejected"), [(8, {}), (9, {"old": 1})])
def test_rule_4_a_copy_is_known_for_two_seconds(behind, rejected):
    bench = Bench().up()
    copy = bench.rsd()
    bench.run(behind).give(copy)
    assert bench.rejected == rejected


@pytest.mark.parametrize(("sse_age", "ssr_age", "aligned"), [(2, 2, 1), (2.125, 0, 0), (0, 2.125, 0)])
def test_rule_6_an_sse_and_its_ssr_each_count_for_exactly_two_seconds(sse_age, ssr_age, aligned):
    bench = Bench()
    bench.give(bench.rsd())
    bench.wait(sse_age)
    bench.give(bench.ssr())
    bench.wait(ssr_age)
    bench.give(bench.rsd(cycle=bench.far_cycle() + 1))
    assert len(bench.times("aligned")) == aligned


def test_rule_6_an_sse_in_the_very_moment_of_the_last_good_frame_counts():
    bench = Bench().up()
    bench.restart_far(900_000)
    bench.give(bench.rsd())
    bench.give(bench.ssr())
    assert bench.run(body=body(vendor="01"), answers=False).tokens() == ["", "01"]


@pytest.mark.parametrize(("period_ms", "wait", "answers"), [(100, 0.079, 1), (100, 0.081, 2), (1000, 0.201, 2)])
def test_rule_7_copies_end_within_the_shorter_of_both_periods(period_ms, wait, answers):
    bench = Bench(period_ms=period_ms)
    request = bench.sse()
    bench.give(request), bench.wait(wait), bench.give(request)
    assert len(bench.frames(0x91)) == answers
