"""What the bench sends, and what our own daemon makes of it, in simulated time."""

import pytest

from cbtc_ci_link.tools.bench import NotNow, Refused
from cbtc_ci_link.tools.bench.faults import PACKET_FAULTS, Fault
from tests.support import reference
from tests.support.stations import DEVICES, GREEN, SAFE
from tests.tools.bench.world import PERIOD_S, TIMEOUT_S, World

FAILED_CODE, GREEN_CODE = 0x00, 0x14
"""CTCS-2 table 7."""


def test_it_starts_on_the_safe_side_and_reads_the_neighbour():
    world = World().run(2)
    assert world.far_link.state == "up"
    assert world.far_link.receive == SAFE
    assert world.station.listener.update.receive["signals"]["S1"]["aspect"] == "green"
    assert world.reaction == "accepts"


def test_a_change_is_in_the_very_next_packet_of_both_systems_on_both_networks():
    world = World().run(2).patch(send=GREEN).run(PERIOD_S)
    assert world.aspects()[:4] == [GREEN_CODE] * 4


def test_a_preset_replaces_every_value_and_a_change_only_its_own():
    world = World().green().patch(preset="rest", send={"sections": {"G2": {"occupancy": "occupied"}}}).run(1)
    assert world.far_aspect == "red"
    assert world.far_link.receive["sections"]["G1"]["blocking"] == "unblocked"
    assert world.far_link.receive["sections"]["G2"]["occupancy"] == "occupied"
    assert world.patch(preset="safe").run(1).far_link.receive == SAFE


def test_a_switch_over_costs_the_neighbour_nothing():
    world = World().green()
    read_before = len(world.far.read)
    world.patch(main="II").run(2 * TIMEOUT_S)
    assert world.far_link.far_main == "II"
    assert {state["signals"]["S1"]["aspect"] for state in world.far.read[read_before:]} == {"green"}
    assert world.station.listener.is_up


@pytest.mark.parametrize(
    ("fault", "down"),
    [("network_a", {"I/A", "II/A"}), ("network_b", {"I/B", "II/B"}), ("system_ii", {"II/A", "II/B"}), ("loss", set())],
)
def test_a_fault_that_leaves_a_path_leaves_the_values(fault, down):
    world = World().green().patch(faults={fault: True}).run(2 * TIMEOUT_S)
    assert {f"{each.system}/{each.network}" for each in world.far_link.channels if not each.is_up} == down
    assert world.far_aspect == "green"
    assert world.reaction == "accepts"


def test_a_network_that_is_off_is_not_heard_either():
    world = World().green().patch(faults={"network_a": True}).run(2 * TIMEOUT_S)
    assert [str(each.address) for each in world.station.listener.health.channels if each.up] == ["I/B"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("system_i", "only_standby"),
        ("silence", "silence"),
        ("two_mains", "far_dual_main"),
        ("frozen_counter", "frozen"),
        ("crc16", "damaged"),
        ("safety_code", "sid"),  # The SID is XORed into the code, so the same wrong bit in every frame is another SID.
        ("station_id", "source_id"),
        ("data_version", "data_version"),
        ("protocol_version", "protocol_version"),
    ],
)
def test_a_fault_stays_on_until_it_is_turned_off_and_the_neighbour_names_it(fault, cause):
    world = World().green().patch(faults={fault: True}).run(3 * TIMEOUT_S)
    assert world.far_link.causes[:1] == [cause]
    assert world.reaction == "gave_up"
    world.patch(faults={fault: False}).run(TIMEOUT_S)
    assert world.far_aspect == "green"
    assert world.reaction == "accepts"


def test_the_neighbours_echo_shows_a_rejection_before_its_link_times_out():
    world = World().green().patch(faults={"data_version": True}).run(TIMEOUT_S / 2)
    assert world.reaction == "stuck"


@pytest.mark.parametrize("fault", PACKET_FAULTS)
def test_a_faulty_packet_never_carries_the_values(fault):
    world = World().green().patch(faults={fault: True}).run(2)
    assert set(world.aspects()) == {FAILED_CODE}


def test_a_faulty_packet_does_not_even_carry_a_permissive_safe_side():
    devices = {"obstacles": [{"name": "O1", "safe": {"obstacle": "absent"}, "reason": "none is fitted"}]}
    world = World(send=DEVICES | devices, far_link={"send": DEVICES}).run(1)
    assert world.rsds()[-1][-3] == 0b11111110  # Table 17: no obstacle.
    assert world.patch(faults={"station_id": True}).run(1).rsds()[-1][-3] == 0b11111101


@pytest.mark.parametrize("percent", [10, 50, 75, 100])
def test_loss_takes_its_share_of_packets(percent):
    world = World(systems=1).green().patch(faults={"loss": True}, loss_percent=percent).run(100 * PERIOD_S)
    lost = 100 - len({reference.header_of(data)["sequence"] for data in world.rsds()})
    assert lost == pytest.approx(percent, abs=1)


def test_a_delay_that_the_standard_allows_brings_the_values_late():
    world = World().green().patch(faults={"delay": True}, delay_ms=1000).run(3)
    assert world.far_link.delay_ms == pytest.approx(1000, abs=300)
    world.patch(send={"signals": {"S1": {"aspect": "yellow"}}})
    assert world.run(0.9).far_aspect == "green"
    assert world.run(0.5).far_aspect == "yellow"


def test_a_delay_beyond_the_timeout_carries_the_safe_side():
    world = World().green().patch(faults={"delay": True}, delay_ms=4000).run(4 * TIMEOUT_S)
    assert set(world.aspects()) == {FAILED_CODE}
    assert world.far_link.state == "safe"


def test_no_delayed_frame_brings_a_value_after_the_safe_side_was_asked_for():
    world = World().green().patch(faults={"delay": True}, delay_ms=2000).run(3)
    assert set(world.patch(preset="safe").run(5).aspects()) == {FAILED_CODE}


def test_it_echoes_no_packet_that_the_daemon_would_reject():
    world = World(far_link={"data_version": 7}).run(2 * TIMEOUT_S)
    assert {reference.header_of(data)["echo"] for data in world.rsds()} == {reference.NO_ECHO}
    assert world.station.listener.why_safe(world.now, {}).cause == "data_version"


@pytest.mark.parametrize("faults", [{}, {"delay": True}, {"silence": True}, {"loss": True}])
def test_within_a_minute_of_the_last_request_the_neighbour_has_the_safe_side(faults):
    world = World(timeout_ms=6000).green().patch(faults=faults, delay_ms=5000, loss_percent=75)
    assert world.run(40, page=False).station.holds_values
    assert world.run(15, page=False).far_link.receive == SAFE
    assert world.station.lapse == "quiet"


def test_values_that_were_taken_back_do_not_return_with_the_page():
    world = World().green().run(50, page=False)
    assert set(world.patch(faults={"loss": False}).run(2).aspects()) == {FAILED_CODE}


def test_a_page_that_nobody_uses_keeps_the_values_for_half_an_hour():
    station = World().patch(send=GREEN).station
    for second in range(1, 1800):
        station.note_request(second, is_use=False)
    assert station.holds_values
    station.note_request(1801, is_use=False)
    assert not station.holds_values
    assert station.lapse == "idle"


def test_a_page_that_is_used_keeps_the_values():
    station = World().patch(send=GREEN).station
    for second in range(1, 4000):
        station.note_request(second, is_use=second % 1000 == 0)
    assert station.holds_values


@pytest.mark.parametrize("seconds", [TIMEOUT_S, 30, 3600])
@pytest.mark.parametrize("delayed", [False, True])
def test_after_a_sleep_no_old_value_is_sent_even_if_the_page_is_heard_first(seconds, delayed):
    world = World().green().patch(faults={"delay": delayed}).run(2)
    world.now += seconds
    world.sent.clear()
    assert set(world.run(3, is_use=True).aspects()) == {FAILED_CODE}
    assert world.station.lapse == "stalled"


def test_a_slow_start_is_no_stall():
    world = World()
    world.sleep(10)
    world.green()


def test_a_short_stall_costs_nothing():
    world = World().green()
    world.sleep(1)
    assert world.run(1).far_aspect == "green"


def test_a_request_that_may_have_waited_through_a_sleep_is_refused_unless_it_is_for_the_safe_side():
    world = World().run(1)
    world.sleep(10)
    with pytest.raises(NotNow, match="held up"):
        world.patch(send=GREEN)
    world.patch(preset="safe").run(1.1).green()


@pytest.mark.parametrize("fault", [None, *Fault])
def test_it_ends_with_sound_packets_of_the_safe_side_whatever_was_on(fault):
    world = World().green().patch(faults={fault: True} if fault else {}).run(0.5)
    world.station.close()
    world.sent.clear()
    while not world.station.done:
        world.run(0.01)
    assert set(world.aspects()) == {FAILED_CODE}
    assert world.far_link.receive == SAFE
    with pytest.raises(NotNow, match="closing"):
        world.patch(send=GREEN)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"sned": {}}, "unknown key 'sned': did you mean 'send'"),
        ({"state": "up"}, "unknown key 'state'"),
        ({"preset": "green"}, "preset: cannot be 'green'"),
        ({"preset": None}, "preset: cannot be 'null'"),
        ({"main": "III"}, "main: cannot be 'III'"),
        ({"main": ["I"]}, "main: cannot be"),
        ({"faults": ["loss"]}, "faults: expected an object"),
        ({"faults": {"network_c": True}}, "faults: unknown key 'network_c'"),
        ({"faults": {"loss": "false"}}, "faults.loss: expected true or false"),
        ({"faults": {"loss": 1}}, "faults.loss: expected true or false"),
        ({"loss_percent": 101}, "loss_percent: expected a whole number from 1 to 100"),
        ({"delay_ms": True}, "delay_ms: expected a whole number"),
        ({"send": None}, "send: expected an object"),
        ({"send": {"signals": {"S9": {}}}}, "unknown device 'S9'"),
        ({"send": {"signals": {"S1": "green"}}}, "signals.S1: expected an object"),
        ({"send": {"signals": {"S1": {"aspect": "purple"}}}}, "aspect cannot be 'purple'"),
        ({"send": {"signals": {"S1": {"aspect": {}}}}}, "aspect cannot be"),
        ({"send": {"vendor_data": "0" * 18}}, "max_bytes is 8"),
    ],
)
def test_a_wrong_request_names_its_cause_and_none_of_it_is_used(wrong, cause):
    world = World()
    with pytest.raises(Refused, match=cause):
        world.patch(**{"preset": "rest", "send": GREEN, "main": "II", "faults": {"crc16": True}} | wrong)
    assert not world.station.holds_values
    assert not world.station.faults.on
    assert world.station.player.main == "I"


@pytest.mark.parametrize("wrong", [{"main": "II"}, {"faults": {"two_mains": True}}, {"faults": {"system_ii": True}}])
def test_a_station_with_one_system_has_no_other(wrong):
    with pytest.raises(Refused):
        World(systems=1).patch(**wrong)
