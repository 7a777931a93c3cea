"""The checks of a received packet, its echo and delay, and the timers."""

import pytest

from cbtc_ci_link.service.daemon.core import Core
from tests.support import reference
from tests.support.bench import Bench, body
from tests.support.reference import NO_ECHO, message
from tests.support.stations import SAFE, SAFE_SECTION

SECTIONS, SIGNALS, VENDOR = body()[:11], body()[11:20], message(0x020C, b"\x01")
NEW = body(vendor="01")


def last_echo(bench):
    header = reference.header_of(bench.rsds()[-1])
    return header["echo"], header["at_receipt"]


@pytest.mark.clause("ctcs2 8.3", "ctcs2 8.4", "camet 5.3.1.2", "camet 5.3.1.3.1")
@pytest.mark.parametrize(
    ("frame", "says"),
    [
        ({"kind": 0x0606}, "interface_type|interface type|0x0626|0x0606"),
        ({"source": 9}, "station_id|source id|0x00020001|0x00000009"),
        ({"target": 9}, "station_id|destination id|0x00010001|0x00000009"),
        ({"data_version": 9}, "data_version|data version|0x20260101|0x00000009"),
        ({"protocol": 9}, "protocol_version|protocol version|1|9"),
        ({"packet": bytes(30)}, "length|packet size|at least 31|30"),
        ({"length": 26}, "length|packet length field|27|26"),
        ({"length": 256 + 27}, "length|packet length field|27|283"),
        ({"body": NEW + bytes(5)}, "length|bytes after the last message|0|5"),
        ({"body": NEW[:-1]}, "length|message length field|4 to 4|5"),
        ({"body": NEW + b"\0\3\2\1\0\0"}, "length|message length field|4 to 4|3"),
        ({"body": message(0x0202, b"\x02\x9a\xf1") + SIGNALS + VENDOR}, "length|sections content size|5|3"),
        ({"body": message(0x0202, b"") + SIGNALS + VENDOR}, "length|sections content size|1|0"),
        ({"body": SECTIONS + SIGNALS + message(0x020C, bytes(944))}, "length|packet size|at most 1000|1001"),
        ({"sequence": 0}, "sequence|sequence|1 to 2147483647|0"),
        ({"sequence": 2**31}, "sequence|sequence|1 to 2147483647|2147483648"),
        ({"period": 0}, "sequence|period|at least 1|0"),
        ({"echo": 0}, "sequence|echo|1 to 2147483647|0"),
        ({"echo": 2**31}, "sequence|echo|1 to 2147483647|2147483648"),
        ({"echo": 1032}, "sequence|echo|at most 1031|1032"),
        ({"at_receipt": 0}, "sequence|sequence at receipt|1 to 5031|0"),
        ({"at_receipt": 2**31}, "sequence|sequence at receipt|1 to 5031|2147483648"),
        ({"at_receipt": 5032}, "sequence|sequence at receipt|1 to 5031|5032"),
        ({"echo_age": 3.25}, "late|delay|under 3000 ms|3100 ms"),
        ({"body": b""}, "layout|sections|this message|no such message"),
        ({"body": SECTIONS + VENDOR}, "layout|signals|this message|no such message"),
        ({"body": NEW + SIGNALS}, "layout|signals|this message|it 2 times"),
        ({"body": NEW + message(0x0307, b"\0")}, "layout|misc|no such message|this message"),
        ({"body": NEW + message(0x0999, b"")}, "layout|type 0x0999|no such message|this message"),
        ({"body": message(0x0202, b"\x01\x9a\xf1") + SIGNALS + VENDOR}, "layout|sections|a count of 2|a count of 1"),
        (
            {"body": SECTIONS + SIGNALS + message(0x020C, b"\x01", reserved=1)},
            "layout|vendor_data|reserved bytes 0x0000|reserved bytes 0x0001",
        ),
        ({"body": SECTIONS + SIGNALS + message(0x020C, bytes(9))}, "layout|vendor_data|at most 8 bytes|9 bytes"),
        ({"body": SECTIONS + SIGNALS + message(0x020C, bytes(943))}, "layout|vendor_data|at most 8 bytes|943 bytes"),
    ],
)
def test_a_failed_check_rejects_the_whole_packet_and_is_counted_under_its_name(frame, says):
    bench = Bench().up()
    valid_until = bench.valid_until
    bench.run(**{"body": NEW, "networks": "A"} | frame)
    assert bench.rejected == {says.partition("|")[0]: 1}
    assert bench.tokens() == [""]
    assert bench.valid_until == valid_until
    assert bench.last_rejection() == says
    assert bench.events[-1][2]["channel"] == "I/A"


def test_a_packet_is_late_from_exactly_ttimeout_and_data_runs_out_at_exactly_its_time():
    bench = Bench().up()
    bench.wait(7.75 - bench.now)
    bench.give(bench.rsd(NEW, cycle=5031, echo=1019, at_receipt=5031))
    assert bench.last_rejection() == "late|delay|under 3000 ms|3000 ms"
    bench.give(bench.rsd(body(vendor="0102030405060708"), cycle=5032, echo=1031, at_receipt=5032))
    bench.wait(3)
    assert bench.tokens() == ["", "0102030405060708"]
    assert bench.times("link_safe") == [10.75]
    assert [last_echo(bench), reference.header_of(bench.rsds()[-2])["echo"]] == [(NO_ECHO, NO_ECHO), 5032]


def test_a_wrong_length_is_found_before_a_wrong_age_and_again_in_the_next_packet():
    assert Bench().up().run(2, body=NEW + b"\0", echo_age=4).rejected == {"length": 2}


def test_the_first_check_to_fail_names_the_rejection():
    faults = {"kind": 1, "source": 1, "data_version": 1, "protocol": 9, "length": 1, "period": 0, "echo_age": 4}
    faults["body"] = SECTIONS
    bench = Bench().up()
    for key in list(faults):
        bench.run(**faults)
        del faults[key]
    header = ["interface_type", "station_id", "data_version", "protocol_version"]
    assert list(bench.rejected) == [*header, "length", "sequence", "late", "layout"]


def test_a_datagram_from_no_channel_of_its_socket_is_an_unknown_sender():
    bench = Bench().up()
    bench.next_far_cycle()
    for datagram in (bench.rsd(NEW), b"junk"):
        bench.call(Core.receive, bench.routes["I/A"].local, ("127.0.0.1", 9999), datagram)
    assert bench.rejected == {"unknown_sender": 2}
    assert bench.tokens() == [""]
    assert bench.last_rejection() == "unknown_sender|sender to 127.0.0.1:21000|a channel of this socket|127.0.0.1:9999"


@pytest.mark.parametrize(("source", "accepted"), [("127.0.0.7:99", [99]), ("127.0.0.7", [99, 98])])
def test_frames_come_from_the_source_if_the_file_gives_one(source, accepted):
    bench = Bench(source={"I": {"A": source}}).run(8, networks="B")
    for sender in (("127.0.0.7", 99), ("127.0.0.7", 98), ("127.0.0.8", 99), bench.routes["I/A"].remote):
        bench.next_far_cycle()
        bench.call(Core.receive, bench.routes["I/A"].local, sender, bench.rsd(body(vendor=f"{sender[1] % 256:02x}")))
    assert bench.tokens()[1:] == [f"{port:02x}" for port in accepted]


@pytest.mark.parametrize(("standby", "down"), [("silent", []), ("sends", ["II/A", "II/B"])])
def test_a_standby_that_is_silent_by_design_raises_no_alarm(standby, down):
    bench = Bench(standby=standby).run(20, standby=None)
    assert [fields["channel"] for fields in bench.events_of("alarm_raised") if "channel" in fields] == down


def test_with_a_silent_standby_a_switch_over_is_no_fault_and_a_lost_network_is_one():
    bench = Bench(standby="silent").run(20, standby=None).run(20, main="II", standby=None)
    assert list(bench.alarms()) == ["provider_lost"]
    assert bench.times("channel_down") == []
    alarms = bench.run(20, main="II", standby=None, networks="A").status()["alarms"]
    assert {alarm.get("channel") for alarm in alarms} == {None, "I/B", "II/B"}


def test_messages_may_come_in_any_order():
    assert Bench().up().run(body=VENDOR + SIGNALS + SECTIONS).tokens() == ["", "01"]


def test_the_twin_may_be_one_cycle_ahead():
    assert Bench().up().run(body=NEW, echo=1031).tokens() == ["", "01"]


@pytest.mark.clause("ctcs2 7.4.1")
def test_by_default_an_illegal_device_takes_its_safe_side_and_raises_an_alarm():
    bench = Bench().up().run(body=body(g1="98f1", g2="00f1"))
    assert bench.latest.receive["sections"]["G1"] == SAFE_SECTION
    assert bench.latest.receive["signals"]["S1"]["aspect"] == "green"
    assert bench.alarms()["illegal_value"]["detail"] == "sections.G1 has occupancy code 00b (and 1 more)"
    assert "illegal_value" not in bench.run().alarms()


@pytest.mark.clause("ctcs2 7.4.1", "ctcs2 8.3")
def test_on_illegal_discard_rejects_the_packet():
    bench = Bench(on_illegal="discard").up().run(2, body=body(g1="98f1", vendor="01"))
    assert bench.rejected == {"illegal_value": 2}
    assert bench.tokens() == [""]
    assert "illegal_value" in bench.alarms()
    assert bench.last_rejection() == "illegal_value|sections.G1|a legal value|occupancy code 00b"


@pytest.mark.clause("ctcs2 7.4.3.3")
def test_an_illegal_aspect_reads_as_failed_even_with_discard():
    bench = Bench(on_illegal="discard").up().run(body=body(s1="1555"))
    assert bench.rejected == {}
    assert bench.latest.receive["signals"]["S1"]["aspect"] == "failed"
    assert bench.run(body=body(s1="1554")).rejected == {"illegal_value": 1}


@pytest.mark.clause("camet 5.3.1.3.1", "camet 5.4.1")
@pytest.mark.parametrize("illegal", [{"g1": "9906"}, {"s1": "151502"}])
def test_camet_rejects_a_packet_with_any_illegal_value(illegal):
    bench, legal = Bench(profile="camet-04011.5"), {"g1": "9a06", "g2": "9806", "s1": "141502"}
    bench.header["kind"], bench.body = 0x0606, body(**legal)
    bench.up().run(2, body=body(**legal | illegal, vendor="01"))
    assert bench.rejected == {"illegal_value": 2}
    assert bench.tokens() == [""]
    assert "illegal_value" in bench.alarms()


@pytest.mark.clause("ctcs2 7.2.3", "camet 5.3.1.2")
def test_we_echo_the_last_accepted_packet_and_nothing_before_it_or_after_ttimeout():
    bench = Bench().run()
    assert last_echo(bench) == (NO_ECHO, NO_ECHO)
    bench.up()
    echo = (bench.far_cycle(), 1030)
    bench.run(3, data_version=9)
    assert last_echo(bench) == echo
    bench.wait(2.2)
    assert last_echo(bench) == echo
    bench.wait(0.25)
    assert last_echo(bench) == (NO_ECHO, NO_ECHO)


@pytest.mark.clause("ctcs2 7.2.4")
@pytest.mark.parametrize("fields", [{"echo": NO_ECHO}, {"at_receipt": NO_ECHO}])
def test_a_packet_without_an_echo_keeps_its_channel_up_but_neither_gives_nor_prolongs_data(fields):
    bench = Bench().up()
    last = bench.now
    bench.run(12, body=NEW, **fields)
    assert "not_heard" not in bench.alarms()
    bench.run(2, body=NEW, **fields)
    assert bench.tokens() == [""]
    assert bench.times("link_safe") == [pytest.approx(last + 3)]
    assert bench.times("channel_down") == []
    assert last_echo(bench)[0] == bench.far_cycle() - 1
    assert bench.rejected == {}
    assert "does not hear this station" in bench.alarms()["not_heard"]["detail"]
    assert "not_heard" not in bench.run().alarms()


@pytest.mark.clause("ctcs2 7.2.5")
@pytest.mark.parametrize(("echo_age", "delay", "valid"), [(0, 0, 3), (0.25, 0.1, 3), (1, 0.85, 2.4), (3, 2.85, 0.4)])
def test_delay_shortens_the_validity_of_data(echo_age, delay, valid):
    """The neighbour's cycle had begun 0.15 s before it heard us, which is what the delay is less than the age."""
    bench = Bench().up().run(body=NEW, echo_age=echo_age)
    assert bench.link()["delay_ms"] == round(delay * 1000)
    assert bench.latest.valid_until == pytest.approx(bench.now + valid)
    arrived = bench.now
    bench.wait(4)
    assert bench.times("link_safe") == [pytest.approx(arrived + valid)]


def test_the_time_that_the_neighbour_held_our_packet_is_no_delay():
    bench = Bench().up()
    held = {"echo": 1029, "at_receipt": bench.far_cycle() - 1}
    assert bench.run(10, **held).link()["delay_ms"] == 0


@pytest.mark.parametrize(("period", "delay_ms"), [(250, 600), (100, 1800), (2000, 600), (65535, 600)])
def test_the_shorter_of_the_headers_period_and_the_files_counts(period, delay_ms):
    """The echoed cycle began 2.6 s ago, and the neighbour says that it held the echo for 8 of its cycles."""
    bench = Bench().up()
    bench.run(body=NEW, period=period, echo_age=2.5, at_receipt=bench.far_cycle() - 7)
    assert bench.link()["delay_ms"] == delay_ms
    assert bench.valid_until == pytest.approx(bench.now + 3 - delay_ms / 1000 + min(period, 250) / 1000)


@pytest.mark.parametrize(("echo_age", "rejected"), [(6, {}), (6.25, {"late": 1})])
def test_a_wait_longer_than_ttimeout_and_a_period_is_not_believed(echo_age, rejected):
    bench = Bench().up().run(body=NEW, echo_age=echo_age, at_receipt=1)
    assert bench.rejected == rejected
    assert bench.link()["delay_ms"] == (0 if rejected else 2850)


@pytest.mark.parametrize("other", [{"source": 9}, {"target": 9}, {"kind": 0x0606}])
@pytest.mark.parametrize(("system", "role"), [("I", 1), ("II", 1), ("I", 2)])
def test_frames_of_another_link_with_the_same_constants_cost_no_packet(other, system, role):
    bench = Bench().up()
    for token in range(1, 20):
        bench.give(bench.rsd(body(vendor="ff"), system, role, cycle=bench.far_cycle() + 3, **other), f"{system}/B")
        bench.run(body=body(vendor=f"{token:02x}"), standby=None, answers=False)
    assert bench.tokens()[1:] == [f"{token:02x}" for token in range(1, 20)]
    assert bench.times("link_safe") == []
    assert len(bench.times("far_main_changed")) == 1
    assert "far_dual_main" not in bench.alarms()


def test_a_frame_of_another_link_cannot_confirm_an_alignment():
    bench = Bench().run(12, target=9)
    assert bench.times("aligned") == []
    assert bench.alarms()["mismatch"]["setting"] == "station.id"


def test_after_a_late_packet_we_echo_nothing_so_that_both_ends_start_afresh():
    bench = Bench().up().run(echo_age=4)
    bench.wait(0.2)
    assert last_echo(bench) == (NO_ECHO, NO_ECHO)


@pytest.mark.clause("ctcs2 7.2.5", "ctcs2 8.7", "camet 5.3.1.3.2")
@pytest.mark.parametrize("timeout", [750, 3000, 6000])
def test_the_safe_side_comes_at_ttimeout_on_a_timer_of_its_own(timeout):
    bench = Bench(timeout_ms=timeout).up()
    last = bench.now
    bench.wait(timeout / 1000 - 0.001)
    assert bench.state == "up"
    bench.wait(0.002)
    assert bench.updates[-1] == (
        pytest.approx(last + timeout / 1000),
        ("Y", "safe", bench.latest.cycle, None, SAFE, None, {}),
    )


def test_a_link_starts_safe():
    assert Bench().latest == ("Y", "safe", 1000, None, SAFE, None, {})


@pytest.mark.clause("ctcs2 6.3.2", "ctcs2 8.7")
def test_a_standby_alone_never_keeps_the_link_up():
    bench = Bench().up().run(14, main=None).run(14, main=None, standby="I")
    assert bench.tokens() == [""]
    assert bench.state == "safe"
    assert "only a standby" in bench.link()["diagnosis"]


@pytest.mark.clause("ctcs2 8.2", "ctcs2 8.6", "camet 5.3.1.3.2")
def test_a_channel_is_down_after_ttimeout_and_up_with_the_first_frame():
    bench = Bench().up()
    last = bench.now
    bench.run(20, networks="B")
    assert bench.times("channel_down") == [pytest.approx(last + 3)] * 2
    assert [channel["state"] for channel in bench.link()["channels"]] == ["down", "up", "down", "up"]
    assert bench.run().times("channel_up")[4:] == [bench.now] * 2


@pytest.mark.clause("ctcs2 8.1", "ctcs2 6.1.1", "camet 5.1.1")
def test_losing_one_network_or_the_standby_costs_no_packet():
    bench = Bench().up()
    ways = [{"networks": "A"}, {"networks": "B"}, {"standby": None}] * 5
    for token, way in enumerate(ways):
        bench.run(body=body(vendor=f"{token:02x}"), **way)
    assert bench.tokens()[1:] == [f"{token:02x}" for token in range(len(ways))]


def test_alarms_wait_for_the_first_ttimeout_and_are_told_once_each_way():
    bench = Bench()
    bench.wait(10)
    assert bench.times("alarm_raised", alarm="link_safe") == [3]
    assert bench.times("alarm_raised", alarm="channel_down") == [3] * 4
    assert bench.alarms()["link_safe"]["neighbour"] == "Y"
    bench.run(30)
    assert len(bench.times("alarm_cleared")) == 5
    assert list(bench.alarms()) == ["provider_lost"]
