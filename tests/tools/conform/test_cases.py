"""The cases, in simulated time, against our own daemon and against a neighbour with one fault."""

import random
import re
import struct

import pytest

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.tools.conform.cases import CASES, select_cases
from scripts.clauses import conform_cases
from tests.support import reference
from tests.support.stations import changed
from tests.tools.conform.vendor import BITS, SAFE, OneFrameACycle, VendorInterlocking
from tests.tools.conform.world import CAMET, CTCS2, DEVICES, cases_with, daemons, files, run, verdicts

OF_TWO_SYSTEMS = {
    "sends.ssr_to_standby",
    "survives.silent_standby",
    "survives.switch_over",
    "survives.switch_over_anew",
}
CHOICES = {"sends.message_order", "sends.unused_fields", "sends.ssr_to_standby", "rejects.period_other"}
CHOICES |= {"rejects.type_unknown", "rejects.reserved_bytes"}
CHOICES |= {"rejects.echo_ahead", "rejects.receipt_ahead", "survives.counter_wrap", "survives.sequence_wrap"}
ONLY_IN_CAMET = {
    "sends.padding",
    "sends.reserved_bits",
    "rejects.period_zero",
    "survives.no_echo",
    "timers.standby_alone",
}
CHOICES = {CTCS2: CHOICES, CAMET: CHOICES | ONLY_IN_CAMET}
"""What the text of each standard does not ask for."""
RUN = [(name, case.name) for name, profile in PROFILES.items() for case in select_cases([profile]) if case.procedure]
HABITS = "silent_standby", "tolerates_two", "asks_at_switch_over", "idle_timer", "no_rsd_with_sse"


def long_if_repeated(profile, name):
    return pytest.param(profile, name, marks=[pytest.mark.long] if profile == CAMET and (CTCS2, name) in RUN else [])


def by_hand(profile):
    return {case.name for case in select_cases([PROFILES[profile]], "by_hand")}


def run_with_deviation(profile, name, *deviations, systems=1, **more):
    our_systems = 2 if name in OF_TWO_SYSTEMS else systems
    their_systems = 2 if name == "sends.one_main" else 1
    ours, theirs = files(profile, (our_systems, their_systems))
    link, result = run(ours, [VendorInterlocking(theirs, *deviations, **more)], [name]).results
    assert link.verdict == "pass"
    return result


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("systems", [1, 2])
def test_our_daemon_passes_in_under_ten_minutes(profile, systems):
    ours, theirs = files(profile, (systems, systems))
    sections = next(iter(DEVICES[profile]))
    signal = {"overlap": "valid", "aspect": "red", "lamp": "dark"}
    delays = random.Random(1)
    neighbour = daemons(theirs, {sections: {"G1": {"overlap_lock": "locked"}}, "signals": {"S1": signal}})
    tester = run(ours, neighbour, delay=lambda: delays.uniform(0.0005, 0.02))
    assert cases_with(tester, "fail") == {}
    assert tester.unfinished is None
    assert cases_with(tester, "unobservable").keys() == by_hand(profile)
    assert cases_with(tester, "skipped").keys() == (OF_TWO_SYSTEMS if systems == 1 else set())
    assert tester.seconds < 600


@pytest.mark.parametrize(
    ("profile", "name"), [long_if_repeated(*each) for each in RUN if each[1] not in CHOICES[each[0]]]
)
def test_a_neighbour_with_that_one_fault_fails_the_case(profile, name):
    assert run_with_deviation(profile, name, name).verdict == "fail"


@pytest.mark.parametrize(("profile", "name"), [each for each in RUN if each[1] in CHOICES[each[0]]])
def test_a_choice_is_recorded_and_fails_nothing(profile, name):
    one_way, other_way = run_with_deviation(profile, name), run_with_deviation(profile, name, name)
    for result in (one_way, other_way):
        assert result.verdict == "pass"
        assert result.is_choice
    assert one_way.seen.template != other_way.seen.template


@pytest.mark.parametrize(("profile", "habits"), [(CAMET, ()), (CTCS2, HABITS)])
def test_that_neighbour_passes_without_a_fault_whatever_its_habits(profile, habits):
    ours, theirs = files(profile, (2, 1 + bool(habits)))
    tester = run(ours, [VendorInterlocking(theirs, *habits)])
    assert cases_with(tester, "fail") == {}
    assert cases_with(tester, "skipped") == {}
    assert cases_with(tester, "unobservable").keys() - by_hand(profile) <= {"sends.overlap", "sends.dark_signal"}
    if habits:
        assert "its standby, system II, is silent" in cases_with(tester, "pass")["sends.every_channel"]
        assert "it asked for alignment" in cases_with(tester, "pass")["survives.switch_over"]


@pytest.mark.parametrize(
    ("name", "deviation", "verdict", "seen"),
    [
        ("timers.timeout", None, "pass", "between 2.86 s and 3.11 s"),
        ("timers.timeout", "short_timeout", "fail", "between 1.86 s and 2.11 s"),
        ("timers.echo_ends", "half_blind", "fail", "only one of the two fields"),
        ("timers.echo_ends", "falls_silent", "fail", "stopped sending"),
        ("timers.standby_alone", "timers.timeout", "pass", "between 3.86 s and 4.11 s"),
        ("timers.timeout", "timers.echo_ends", "unobservable", "does not end"),
        ("rejects.repeated_frame", "timers.receipt", "unobservable", "does not show"),
        ("rejects.crc16", "hangs_up", "unobservable", "stopped sending"),
        ("sends.overlap", None, "unobservable", "no device had overlap valid"),
    ],
)
def test_a_verdict_says_no_more_than_the_traffic_shows(name, deviation, verdict, seen):
    result = run_with_deviation(CTCS2, name, deviation)
    assert result.verdict == verdict
    assert seen in result.seen
    assert bool(result.step) == (verdict == "unobservable")


@pytest.mark.parametrize(
    ("name", "seen"),
    [
        (
            "survives.switch_over",
            r"with our system II as main, it ignored sound frames for 11\.0 s",
        ),
        ("survives.switch_over_anew", r"with our system II as main, it ignored sound frames for 11\.0 s"),
        ("survives.restart_from_1", r"system I as main, .* 44 packets and 0 SSEs; our restart brought the link back"),
        ("survives.short_loss", r"system I as main, it gave the link up .* ignored sound frames for 0\.25 s more"),
        ("timers.recovery", r"ignored sound frames for 6\.\d\d s, over the tester's limit of 5\.00 s"),
    ],
)
def test_a_failure_says_how_long_sound_frames_were_ignored_and_which_system_was_main(name, seen):
    assert re.search(seen, run_with_deviation(CTCS2, name, name).seen)


def test_a_neighbour_that_never_gets_over_the_counters_wrap_fails_nothing_and_cuts_nothing_short():
    ours, theirs = files()
    vendor = VendorInterlocking(theirs)

    def hang_at_the_wrap(*_):
        if vendor.alignment and vendor.alignment[0] == 2**32 - 1:
            vendor.ignores_until = 1e9

    tester = run(ours, [vendor], ["timers.timeout", "survives.counter_wrap"], each_step=hang_at_the_wrap)
    assert set(verdicts(tester).values()) == {"pass"}
    assert "ignored sound frames" in cases_with(tester, "pass")["survives.counter_wrap"]
    assert tester.unfinished is None


@pytest.mark.parametrize(("profile", "verdict"), [(CTCS2, "fail"), (CAMET, "pass")])
def test_only_ctcs2_asks_that_our_standby_is_sent_to(profile, verdict):
    assert run_with_deviation(profile, "sends.every_channel", "ignores_our_standby", systems=2).verdict == verdict


@pytest.mark.parametrize("only_newest", [False, True])
def test_a_stack_that_keeps_the_rule_of_one_frame_a_cycle_is_blamed_for_nothing(only_newest):
    ours, theirs = files()
    tester = run(ours, [OneFrameACycle(theirs, only_newest=only_newest)])
    assert cases_with(tester, "fail") == {}
    assert tester.unfinished is None


@pytest.mark.parametrize("name", ["rejects.answer_lane_1", "rejects.answer_lane_2", "rejects.other_sse", "sends.ssr"])
def test_such_a_stack_still_fails_for_a_fault_in_its_alignment(name):
    ours, theirs = files()
    assert verdicts(run(ours, [OneFrameACycle(theirs, name, only_newest=True)], ["sends.rate", name]))[name] == "fail"


@pytest.mark.parametrize(
    ("fault", "also"),
    [
        ("rejects.sequence_zero", set()),
        ("survives.restart_from_1", set()),
        ("survives.long_loss", {"timers.recovery"}),
    ],
)
def test_one_failure_does_not_spoil_the_next(fault, also):
    ours, theirs = files()
    tester = run(ours, [VendorInterlocking(theirs, fault)], [case.name for case in CASES if case.group != "sends"])
    assert cases_with(tester, "fail").keys() == {fault, *also}
    assert tester.unfinished is None


@pytest.mark.parametrize(
    ("key", "value", "diagnosis"),
    [
        ("neighbours.Y.data_version", 7, "neighbours.Y.data_version"),
        ("neighbours.Y.rssp.sid", [1, 2], "0x64D20F37, 0x1AB87E92"),
        ("neighbours.Y.rssp.dataver", [1, 2], "0x38F1A60C, 0x47295DB3"),
        ("station.rssp.sid", [1, 2], "it does not hear this station"),
        ("neighbours.Y.remote.I", {"A": "127.0.0.1:9001", "B": "127.0.0.1:9002"}, "neighbours.Y.source"),
    ],
)
def test_a_link_that_does_not_come_up_gets_the_daemons_diagnosis_and_one_failure(key, value, diagnosis):
    ours, theirs = files()
    tester = run(changed(ours, key, value), daemons(theirs))
    assert list(cases_with(tester, "fail")) == ["link.up"]
    assert cases_with(tester, "pass") == {}
    assert diagnosis in tester.results[0].seen
    assert tester.seconds < 15


def test_packets_that_our_daemon_would_always_reject_are_still_judged():
    ours, theirs = files(CAMET)
    tester = run(ours, [VendorInterlocking(theirs, "sends.codes", every=1)])
    assert list(cases_with(tester, "fail")) == ["link.up", "sends.codes"]
    assert verdicts(tester)["rejects.crc16"] == "skipped"


def test_a_neighbour_that_goes_away_ends_the_run_with_a_diagnosis():
    ours, theirs = files()
    vendor = VendorInterlocking(theirs)

    def switch_off(_, tester):
        if len(tester.results) == 2:
            vendor.deadline = vendor.ignores_until = 1e9

    tester = run(ours, [vendor], ["rejects.crc16", "rejects.late", "timers.timeout"], each_step=switch_off)
    assert list(verdicts(tester).values()) == ["pass", "pass", "skipped", "skipped"]
    assert "the link was lost: nothing" in tester.unfinished


@pytest.mark.parametrize(
    ("name", "until_s", "verdict"),
    [("sends.jitter", 5, "fail"), ("sends.jitter", 1e9, "skipped"), ("rejects.crc16", 1e9, "fail")],
)
def test_the_neighbour_is_not_blamed_for_timing_while_the_tester_is_held_up(name, until_s, verdict):
    ours, theirs = files()
    tester = run(
        ours,
        [VendorInterlocking(theirs, name)],
        [name],
        each_step=lambda now, tester: now < until_s and tester.stalled(),
    )
    assert verdicts(tester)[name] == verdict
    assert bool(tester.unfinished) == (verdict == "skipped")


def careless_readings(profile, frame):
    """The bytes that a neighbour without checks would take for each message's devices, however it finds them."""
    safe = {code: bytes.fromhex(content) for code, content in SAFE[profile].items()}
    rest, at = frame[51:], 0  # With the CRC-16, which a careless reader runs into.
    for code, content in safe.items():
        yield code, rest[at + 7 : at + 6 + len(content)]
        at += 6 + len(content)
    for trusts_count in (False, True):
        at = 0
        while at + 6 <= len(rest):
            length, code = struct.unpack_from(">HH", rest, at)
            if code in BITS[profile]:
                yield code, rest[at + 7 : at + 6 + len(safe[code])]
                length = 5 + (rest[at + 6] * BITS[profile][code] + 7) // 8 if trusts_count else length
            at += 2 + length


@pytest.mark.parametrize("profile", PROFILES)
def test_nothing_that_is_sent_can_be_read_as_permissive_or_goes_elsewhere(profile):
    ours, theirs = files(profile, (2, 1))
    reasoned = {"name": "G1", "safe": {"blocking": "unblocked"}, "reason": "permits something on a dead link"}
    ours = changed(ours, f"neighbours.Y.send.{next(iter(DEVICES[profile]))}", [reasoned])
    sent = run(ours, [VendorInterlocking(theirs)]).sent
    assert {str(channel.remote) for channel, _ in sent} == set(ours["neighbours"]["Y"]["remote"]["I"].values())
    frames = {frame for _, frame in sent if frame[1] not in (0x90, 0x91)}
    assert len({reference.body_of(frame) for frame in frames}) == 10
    for frame in frames:
        for code, read in careless_readings(profile, frame):
            safe = bytes.fromhex(SAFE[profile][code])[1:]
            # In place of padding there may be one device more: on its safe side, 01b.
            assert read in (b"", safe, safe.replace(b"\xfd", b"\xf5")), (hex(code), frame.hex())


@pytest.mark.long
@pytest.mark.parametrize("periods", [(250, 500), (500, 250), (500, 500), (330, 270)])
@pytest.mark.parametrize("timeout_ms", [1500, 3000, 6000])
def test_our_daemon_passes_at_other_periods_and_timeouts(periods, timeout_ms):
    ours, theirs = files(CAMET, (2, 2), periods=periods, timeout_ms=timeout_ms)
    tester = run(ours, daemons(theirs))
    assert cases_with(tester, "fail") == {}
    assert cases_with(tester, "skipped") == {}
    assert tester.seconds < 600


@pytest.mark.long
@pytest.mark.parametrize(
    "devices", [{}, {"vendor_data": {"max_bytes": 0}}, {"misc": []}, {"sections": [f"G{n}" for n in range(255)]}]
)
def test_our_daemon_passes_with_the_least_and_the_most_devices_on_one_network(devices):
    ours, theirs = files(send=devices, receive=devices)
    for link in (ours["neighbours"]["Y"], theirs["neighbours"]["X"]):
        del link["local"]["I"]["B"], link["remote"]["I"]["B"]
    tester = run(ours, daemons(theirs))
    assert cases_with(tester, "fail") == {}
    assert tester.unfinished is None
    assert verdicts(tester)["survives.network_b_alone"] == "skipped"


def test_the_clause_page_knows_each_clause_of_each_case():
    ctcs2, camet = conform_cases("ctcs2"), conform_cases("camet")
    assert "sends.codes" in ctcs2["7.4.2.1"]
    assert "rejects.late" in camet["5.3.1.3.2"]
    assert {name for cases in (*ctcs2.values(), *camet.values()) for name in cases} == {case.name for case in CASES}
