"""One end is set up wrongly, and the other must say how: the setting, both values and the next step."""

import json
from dataclasses import replace

import pytest

from cbtc_ci_link.kernel.link.events import CycleBegan
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.health.link_health import LinkHealth
from cbtc_ci_link.service.health.notices import Notices
from cbtc_ci_link.service.health.system_health import SystemHealth
from tests.support.bench import Bench
from tests.support.reference import sealed
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import DEVICES, changed, pair, settings_of

X, Y = pair()
OURS = X["neighbours"]["Y"]["local"]["I"]


@pytest.mark.parametrize(
    ("key", "value", "setting", "theirs", "ours"),
    [
        ("station.rssp.address", 0x0303, "neighbours.Y.rssp.address", "0x0303", "0x0202"),
        ("neighbours.X.rssp.address", 0x0303, "station.rssp.address", "0x0303", "0x0101"),
        ("station.id", 7, "neighbours.Y.id", "0x00000007", "0x00020001"),
        ("neighbours.X.id", 7, "station.id", "0x00000007", "0x00010001"),
        ("neighbours.X.data_version", 7, "neighbours.Y.data_version", "0x00000007", "0x20260101"),
        ("neighbours.X.protocol_version", 7, "neighbours.Y.protocol_version", "version 7", "is 1"),
        ("neighbours.X.profile", "camet-04011.5", "neighbours.Y.profile", "camet-04011.5", "ctcs2-cbtc"),
        ("neighbours.X.send.sections", ["G1", "G2", "G3"], "neighbours.Y.receive.sections", "of 3", "of 2"),
        ("neighbours.X.send", DEVICES | {"misc": []}, "neighbours.Y.receive.misc", "sends this", "no such message"),
        (
            "neighbours.X.local",
            {"I": {"A": "127.0.0.1:9001", "B": "127.0.0.1:9002"}},
            "neighbours.Y.remote",
            "unknown sender 127.0.0.1:9001",
            "127.0.0.1:21002",
        ),
        (
            "neighbours.X.remote",
            {"I": {"A": OURS["B"], "B": OURS["A"]}},
            "neighbours.Y.remote",
            "are crossed",
            "on network A",
        ),
        (
            "station.rssp.sid",
            [0x1234, 0x5678],
            "neighbours.Y.rssp.sid",
            "[0x00001234, 0x00005678]",
            "[0x64D20F37, 0x1AB87E92]",
        ),
        ("station.rssp.sid", [0x64D20F37, 1], "neighbours.Y.rssp.sid", "[0x64D20F37, 0x00000001]", "0x1AB87E92]"),
        (
            "station.rssp.dataver",
            [0x1234, 0],
            "neighbours.Y.rssp.dataver",
            "[0x00001234, 0x00000000]",
            "[0x38F1A60C, 0x47295DB3]",
        ),
    ],
)
def test_a_mismatch_names_the_setting_and_both_values(key, value, setting, theirs, ours):
    x = Stage([X, changed(Y, key, value)]).run(20).XI
    alarm = x.alarms()["mismatch"]
    said, _, rest = alarm["detail"].partition(f", but {setting} ")
    assert alarm["setting"] == setting
    assert theirs in said
    assert ours in rest
    assert ": " in rest
    assert x.link()["diagnosis"] == alarm["detail"] == x.alarms()["link_safe"]["detail"]
    assert len(x.times("alarm_raised", alarm="mismatch")) == 1
    assert {update.state for _, update in x.updates} == {"safe"}


def test_a_mismatch_clears_when_the_neighbour_is_put_right():
    bench = Bench().run(16, data_version=9)
    assert "mismatch" in bench.alarms()
    assert "mismatch" not in bench.run().alarms()


def test_a_mismatch_clears_when_the_neighbour_falls_silent():
    bench = Bench().run(16, data_version=9).run(14, main=None, standby=None)
    assert "mismatch" not in bench.alarms()
    assert bench.link()["diagnosis"].startswith("nothing arrives from 127.0.0.1:21002")


def test_the_end_whose_sid_is_miscopied_learns_that_it_is_not_heard():
    x = Stage([X, changed(Y, "neighbours.X.rssp.sid", [1, 2])]).run(6).XI
    assert "its copy of our station.rssp.sid" in x.alarms()["not_heard"]["detail"]


def test_a_standby_that_is_not_heard_points_at_its_main():
    bench = Bench()
    bench.provide({}, "standby")
    assert "this system is standby" in bench.run(16, make=bench.blind).link()["diagnosis"]


def test_unanswered_requests_point_at_the_sending_direction():
    assert "our SSE gets no usable answer" in Bench().run(16, answers=False).link()["diagnosis"]


@pytest.mark.parametrize(("frame", "says"), [({"echo_age": 4}, "too late"), ({"period": 0}, "sequence fields")])
def test_a_fault_that_is_no_setting_is_explained_without_a_mismatch(frame, says):
    bench = Bench().up().run(14, **frame)
    assert says in bench.link()["diagnosis"]
    assert "mismatch" not in bench.alarms()


def test_data_that_delay_has_used_up_is_explained():
    bench = Bench().up().run(echo_age=3)
    bench.wait(0.5)
    assert "delay has used up" in bench.link()["diagnosis"]


def test_damaged_codes_are_not_taken_for_another_sid():
    bench = Bench()
    for number in range(16):
        bench.next_far_cycle()
        frame = bench.rsd()
        bench.give(sealed(frame[:12] + bytes([number * number % 251] * 8) + frame[20:-2]))
    assert "mismatch" not in bench.alarms()


def test_a_failing_send_is_named():
    bench = Bench()
    for channel in bench.core.health.links["Y"].channels:
        channel.obstacle = found(Cause.SEND_FAILS, local=channel.address.local, error="Network is unreachable")
    bench.wait(3.1)
    assert "Network is unreachable" in bench.link()["diagnosis"]
    assert "fails: Network is unreachable" in bench.alarms()["channel_down"]["detail"]


def test_one_misaddressed_channel_is_explained_though_the_link_is_up():
    x = Stage([X, changed(Y, "neighbours.X.local.I.B", "127.0.0.1:9002")]).run(5).XI
    assert x.state == "up"
    assert list(x.alarms()) == ["channel_down"]
    assert "unknown sender 127.0.0.1:9002" in x.alarms()["channel_down"]["detail"]


def test_frames_sent_to_our_twin_socket_are_explained():
    bench = Bench(data=pair(systems=(2, 2))[0])
    for _ in range(4):
        bench.next_far_cycle()
        bench.call(Core.receive, bench.settings.twin[0].local, bench.routes["I/A"].remote, bench.rsd())
    assert bench.alarms()["mismatch"]["setting"] == "neighbours.Y.local.I"


def test_a_cut_of_everything_is_not_blamed_on_the_neighbours_roles():
    bench = Bench().up().run(14, main=None, standby=None)
    assert [fields["detail"][:15] for _, name, fields in bench.events if name == "link_safe"] == ["nothing arrives"]


def test_a_frame_that_fits_no_neighbour_is_counted_for_the_system():
    bench = Bench(data=pair(systems=(2, 2))[0])
    bench.far = replace(bench.far, address=9)
    bench.call(Core.receive, bench.settings.twin[0].local, ("127.0.0.1", 9999), bench.rsd())
    assert bench.status()["rejected"] == {"unknown_sender": 1}
    assert bench.rejected == {}


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("station.rssp.sid", [0x1AB87E92, 0x64D20F37], "the two lanes are swapped, so"),
        ("station.rssp.dataver", [0x47295DB3, 0x38F1A60C], "the two lanes are swapped, so"),
        ("station.rssp.sid", [0x370FD264, 0x927EB81A], "the bytes are reversed"),
        ("station.rssp.dataver", [0x0CA6F138, 0x47295DB3], "the bytes are reversed"),
        ("station.rssp.sid", [0x927EB81A, 0x370FD264], "swapped and their bytes reversed"),
        ("station.id", 0x01000200, "the bytes are reversed"),
        ("neighbours.X.data_version", 0x01012620, "the bytes are reversed"),
        ("station.rssp.sid", [1, 2], "compare both parameter sheets"),
    ],
)
def test_swapped_lanes_and_reversed_bytes_are_named(key, value, says):
    assert says in Stage([X, changed(Y, key, value)]).run(5).XI.alarms()["mismatch"]["detail"]


def test_safety_codes_in_the_other_order_are_named():
    bench = Bench()

    def swapped(**fields):
        frame = bench.rsd(**fields)
        return sealed(frame[:12] + frame[16:20] + frame[12:16] + frame[20:-2])

    assert "lane 2's safety code comes first" in bench.run(12, make=swapped).link()["diagnosis"]


@pytest.mark.parametrize(
    ("send", "says"),
    [
        ({"sections": [f"G{n}" for n in range(222)]}, "has 482 bytes, and some RSSP-I stacks take at most 480"),
        ({}, "our packet is empty, since neighbours.Y.send names nothing"),
        ({"sections": [f"G{n}" for n in range(221)]}, None),
    ],
)
def test_a_neighbour_that_aligns_but_accepts_nothing_may_refuse_the_packets_size(send, says):
    bench = Bench(send=send)
    detail = bench.run(16, make=bench.blind).alarms()["not_heard"]["detail"]
    assert says in detail if says else "our packet" not in detail


@pytest.mark.parametrize(
    ("file", "header", "says"),
    [
        (250, 250, None),
        (300, 250, "give a period of 250 ms, but neighbours.Y.period_ms is 300"),
        (250, 60000, "advances every 250 ms, but its packets give a period of 60000 ms"),
        (200, 200, "advances every 250 ms, but its packets give a period of 200 ms"),
    ],
)
def test_a_period_that_differs_raises_an_alarm(file, header, says):
    bench = Bench(period_ms=file).run(30, period=header)
    assert says in bench.alarms()["period_differs"]["detail"] if says else "period_differs" not in bench.alarms()


def test_a_step_in_the_delay_is_no_other_period():
    stage = Stage([X, Y]).run(10)
    stage.delay = lambda datagram: 1 if datagram.sender is stage.YI.node else 0
    assert stage.run(20).XI.times("alarm_raised") == []


def test_a_large_station_that_is_cut_off_has_every_alarm_on_time_without_reviewing_each_link_each_cycle(monkeypatch):
    (settings,) = settings_of(X)
    links = tuple(replace(settings.links[0], name=f"N{index}") for index in range(1000))
    health = SystemHealth(0, replace(settings, links=links), Role.MAIN, Notices())
    review, reviews = LinkHealth.review, []
    monkeypatch.setattr(LinkHealth, "review", lambda link, now: reviews.append(now) or review(link, now))
    for cycle in range(25):
        health.observe(cycle / 4, CycleBegan(True, 0))
    assert {at for link in health.links.values() for at in link.alarms.raised_at.values()} == {3}
    assert {len(link.alarms.active) for link in health.links.values()} == {3}  # Two channels and the link.
    assert 2000 <= sum(now > 3 for now in reviews) <= 3000


def test_a_status_that_is_kept_still_tells_of_its_own_moment():
    bench = Bench().run(30, main=None, standby=None)
    then = json.loads(json.dumps(bench.status()))
    kept = bench.status()
    assert "link_safe" in bench.alarms()
    assert "nothing arrives" in then["neighbours"]["Y"]["diagnosis"]
    assert bench.run(10).state == "up"
    assert "link_safe" not in bench.alarms()
    assert list(kept["alarms"]) == then["alarms"]
    assert dict(kept["neighbours"]) == then["neighbours"]


@pytest.mark.parametrize("both_ways", [True, False])
@pytest.mark.parametrize("cut_s", [4.0, 4.06, 4.12, 4.18])
def test_after_a_plain_cut_the_alarm_is_cleared_with_the_cut_and_no_passing_cause(cut_s, both_ways):
    stage = Stage().run(3)
    stage.delay = lambda each: 0 if is_heartbeat(each) or (each.sender.settings.name == "X" and not both_ways) else None
    stage.run(cut_s).delay = lambda _: 0
    stage.run(2)
    for system in (stage.XI, stage.XII):
        (cleared,) = [event for event in system.events_of("alarm_cleared") if event["alarm"] == "link_safe"]
        assert cleared["detail"].startswith("nothing arrives from")


def test_the_alarm_of_a_safe_link_takes_a_new_cause_that_lasts():
    bench = Bench().run(16, main=None, standby=None).run(8, main=None)
    assert bench.alarms()["link_safe"]["causes"] == ["only_standby"]
