"""What the core itself adds to the kernel: its outputs, its deadline, and the values in its status."""

from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from tests.support.bench import Bench, body
from tests.support.stage import Stage
from tests.support.stations import GREEN, SAFE, pair


def test_the_status_gives_the_cycle_and_what_is_sent_and_received():
    bench = Bench().up()
    bench.provide({"vendor_data": "a1"})
    bench.run(1, body=body(s1="ff55", vendor="b2"))
    assert bench.status()["cycle"] == 1030
    assert bench.status()["cycle_began"] == 7.5
    link = bench.link()
    assert link["valid_for_ms"] == 3000
    assert link["send"] == SAFE | {"vendor_data": "a1"}
    assert link["receive"]["vendor_data"] == "b2"
    assert link["substituted"] == {"signals": {"S1": ("aspect",)}}
    assert link["twin_state"] is None


def test_the_safe_side_of_a_link_that_is_down_is_not_listed_field_by_field():
    assert Bench().link()["substituted"] == {}


def test_the_status_of_a_safe_link_has_no_validity():
    assert Bench().link()["valid_for_ms"] is None


def test_the_status_gives_the_twins_state_and_a_fingerprint_that_twins_share():
    stage = Stage(pair(systems=(2, 1))).run(3)
    assert stage.XI.link()["twin_state"] == "up"
    assert stage.XI.link()["settings_fingerprint"] == stage.XII.link()["settings_fingerprint"]
    assert stage.XI.link()["settings_fingerprint"] != stage.YI.link()["settings_fingerprint"]


def test_a_change_of_what_is_sent_is_an_output():
    bench = Bench()
    bench.provide({"vendor_data": "a1"})
    bench.core.advance(0.25)
    assert bench.core.out.sent == [("Y", SAFE | {"vendor_data": "a1"})]


def test_a_snapshot_without_a_time_was_written_now():
    bench = Bench()
    bench.wait(5)
    bench.call(Core.provide, SnapshotEncoder(bench.settings).encode("main", {"Y": GREEN}))
    bench.wait(0.9)
    assert bench.link()["send"] != SAFE
    bench.wait(0.1)
    assert bench.link()["send"] == SAFE


def test_the_alarm_for_a_withdrawn_snapshot_says_why():
    bench = Bench()
    bench.provide(GREEN)
    bench.call(Core.withdraw, "it has left")
    assert "it has left" in str(bench.alarms()["provider_lost"])


def test_the_end_adds_the_safe_side_to_the_updates_that_wait():
    bench = Bench().up()
    bench.core.advance(7.5)
    bench.core.end(7.5)
    assert [update.state for update in bench.core.out.updates] == ["up", "safe"]


def test_the_kernel_says_whether_it_has_a_snapshot():
    bench = Bench()
    assert not bench.core.kernel.has_snapshot
    bench.provide(GREEN)
    assert bench.core.kernel.has_snapshot


def test_the_illegal_devices_of_a_packet_are_given_beside_its_update():
    bench = Bench().up()
    seen = []

    def take(now, out):
        for index, illegal in out.illegal.items():
            seen.append((out.updates[index].receive["signals"]["S1"]["aspect"], [each.device for each in illegal]))

    bench.take = take
    bench.run(body=body(s1="1555")).run()
    assert seen == [("failed", ["S1"])]
