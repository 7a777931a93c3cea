"""What `decode` says of silences, copies, jumps and clocks, in one file and across several."""

import itertools
from functools import cache
from random import Random

import pytest

from cbtc_ci_link.cli import main
from tests.support import reference
from tests.support.captures import START, Decode, TappedStage, pcap, stream
from tests.support.shared import shared
from tests.support.stations import pair

X, Y = pair()


@pytest.fixture
def decode(capsys, tmp_path):
    return Decode(capsys, tmp_path)


@cache
def traffic():
    """Y is not heard from 6 s to 10 s."""
    stage = TappedStage([X, Y])
    stage.delay = lambda datagram: None if datagram.sender is stage.YI.node and 6 < stage.time < 10 else 0
    return stage.run(12).tapped, stage.XI.times("link_safe")[0]


def stepped(datagrams, at, by):
    """The datagrams, as a clock shows them that steps at one time by so many seconds."""
    return [(time + by * (time >= at), *rest) for time, *rest in datagrams]


def figures(summary, *keys):
    """A row for each channel."""
    keys = keys or ("frames", "lost", "counter_jumps", "duplicates", "frozen", "longest_gap_ms", "period_ms")
    return [[channel[key] for key in keys] for channel in summary["channels"]]


@pytest.mark.parametrize(
    ("name", "totals", "accepted", "says"),
    [
        ("healthy.pcap", (168, 0, 0, 0), 39, []),
        ("erspan.pcap", (168, 0, 0, 0), 39, []),
        ("hsr.pcap", (168, 0, 0, 0), 39, []),
        ("gbk-comment.pcapng", (168, 0, 0, 0), 39, []),
        ("malformed-frames.pcap", (80, 0, 0, 0), 0, ["frame 64 bytes, and the datagram has 62", "malformed 80"]),
        (
            "clock-steps-back.pcap",
            (348, 64, 0, 0),
            66,
            ["60.0 s at packet 89", "8.25 s", "09:59:12.850Z  I  FAR: link_safe"],
        ),
        (
            "silence-in-the-middle.pcap",
            (256, 160, 0, 0),
            58,
            ["10.25 s, from 2026-03-01 10:00:07.850Z to 2026-03-01 10:00:18.100Z"],
        ),
        (
            "silent-at-the-end.pcap",
            (280, 0, 0, 0),
            79,
            ["stopped: its last frame is at 2026-03-01 10:00:07.850Z, 12.0 s (48"],
        ),
        ("duplicates.pcap", (336, 0, 0, 168), 39, ["168 duplicates", "42 duplicates"]),
        ("counter-jumps.pcap", (252, 0, 2, 0), 58, ["from 9028 to 10029, skipping 1000"]),
        ("counter-jumps-a-little.pcap", (252, 0, 2, 0), 58, ["from 9028 to 9049, skipping 20"]),
    ],
)
def test_the_reference_cases(decode, name, totals, accepted, says):
    _, summary = decode(shared(f"cases/captures/{name}"), shared("cases/captures/station.yaml"))
    for key, total in zip(("frames", "lost", "counter_jumps", "duplicates"), totals, strict=True):
        assert sum(channel[key] for channel in summary["channels"]) == total, key
    assert {tuple(row) for row in figures(summary, "period_ms", "jitter_ms", "frozen")} == {(250, 0, 0)}
    assert summary["links"]["FAR"]["I"]["accepted"] == accepted
    assert [text for text in says if text not in decode.text] == []
    assert bool(decode.warnings) == name.startswith(("malformed", "clock"))


@pytest.mark.parametrize(
    ("at", "by"), [(3, -3600), (3, -1), (3, -0.4), (3, 0.7), (3, 60), (0.2, 10**8), (4, -2), (11, 5)]
)
def test_a_step_of_the_clock_is_named_and_changes_no_figure(decode, at, by):
    tapped, safe_at = traffic()
    expected = figures(decode(pcap(tapped))[1])
    _, summary = decode(pcap(stepped(tapped, at, by)), X)
    (step,) = summary["clock_steps"]
    assert step["kind"] == "step"
    assert step["packet"] == 1 + sum(datagram[0] < at for datagram in tapped)
    assert step["seconds"] == pytest.approx(by, abs=0.001)
    assert figures(summary) == expected
    assert decode.times("link_safe") == [pytest.approx(safe_at + by * (at < safe_at), abs=0.002)]
    assert "clock steps " + ("back" if by < 0 else "forward") in decode.warnings


@pytest.mark.parametrize("by", [-60, -2, 30])
def test_a_step_within_a_silence_is_found_too(decode, by):
    tapped = [datagram for datagram in traffic()[0] if not 6 < datagram[0] < 10]
    expected = figures(decode(pcap(tapped))[1])
    _, summary = decode(pcap(stepped(tapped, 8, by)))
    assert [round(step["seconds"], 2) for step in summary["clock_steps"]] == [by]
    assert figures(summary) == expected


def test_one_sender_cannot_tell_a_step_forward_from_its_own_pause(decode):
    _, summary = decode(pcap(stepped(stream(range(20)), 2, 30)))
    assert summary["clock_steps"][0]["kind"] == "step_or_pause"
    assert figures(summary, "lost", "longest_gap_ms") == [[0, 30250]]


def test_frames_that_were_held_up_are_no_step_and_those_dropped_behind_them_no_jump(decode):
    held = [(5 + time / 10**5 if 2 < time < 5 else time, *rest) for time, *rest in traffic()[0] if not 4 < time < 5]
    _, summary = decode(pcap(sorted(d for d in held if d[0] < 6)))
    assert summary["warnings"] == []
    assert figures(summary, "lost", "counter_jumps") == [[4, 0]] * 4


def test_packets_written_card_by_card_are_sorted_and_a_file_beyond_that_is_called_unsorted(decode):
    tapped = traffic()[0]
    expected = decode(pcap(tapped), X)[1]
    assert decode(pcap(sorted(tapped, key=lambda d: (d[0] // 0.9, d[1][1] % 2))), X)[1] == expected
    decode(pcap(sorted(tapped, key=lambda d: d[1][1] % 2)))
    assert "out of order" in decode.warnings
    assert "clock" not in decode.warnings


@pytest.mark.parametrize("delay", [0, 0.08, 0.2, 0.25, 0.3, 1.5])
def test_a_copy_is_a_duplicate_however_late(decode, delay):
    datagrams = stream(range(20))
    _, summary = decode(pcap(sorted(datagrams + stepped(datagrams, 0, delay))))
    assert summary["verdicts"] == {"ok": 40}
    assert figures(summary) == [[40, 0, 0, 20, 0, 250, 250]]


def test_a_frozen_counter_is_found_among_its_copies(decode):
    datagrams = stream([0, 1, 2, 3, *[4] * 8], [n / 4 for n in range(12)])
    _, summary = decode(pcap(sorted(datagrams + stepped(datagrams, 0, 0.001))))
    assert figures(summary, "duplicates", "frozen", "stopped") == [[12, 7, None]]
    assert "7 frozen, the first at 2027-01-15 08:00:01.250Z" in decode.text


@pytest.mark.parametrize(
    ("counters", "mains", "frozen"),
    [([0, 1, 1, 3, 4, 4, 6, 7, 9, 10, 10, 11], 0, 0), ([2] * 12, 12, 0), ([0, 1, *[2] * 10], 3, 9)],
    ids=["slips", "stands by", "fails with its main"],
)
def test_a_healthy_standby_is_not_frozen(decode, counters, mains, frozen):
    standby = stream(counters, [n / 4 + 0.1 for n in range(12)], ("127.0.0.2", 21004), role=2, kind=0x81)
    _, summary = decode(pcap(sorted(stream(range(mains)) + standby)))
    assert figures(summary, "frozen", "lost", "counter_jumps")[-1] == [frozen, 0, 0]


def test_standbys_that_take_their_mains_counters_and_a_switch_over_show_no_fault(decode):
    stage = TappedStage(pair(systems=(2, 2)), cycles={"XI": 5, "XII": 999_999, "YI": 7000, "YII": 40}).run(2)
    stage.YI.tell("standby")
    stage.YII.tell("main")
    _, summary = decode(pcap(stage.run(2).tapped))
    assert set(summary["verdicts"]) - {"unverified"} == {"ok"}
    assert decode.text.count("takes its main's counter") == 8
    assert figures(summary, "lost", "frozen", "stopped") == [[0, 0, None]] * 16


@pytest.mark.parametrize(
    ("slots", "skip", "stride", "lost", "jumps"),
    [
        (range(20), 1, 1, 0, 1),
        (range(20), 5, 1, 0, 1),
        (range(9, 20), 5, 1, 0, 1),
        (range(20), -8, 1, 0, 1),
        ([*range(10), *range(14, 20)], 20, 1, 4, 1),
        ([0, 2, 4, 6, 8, 9, 11, 13], 0, 1, 6, 0),
        (range(20), 0, 5, 0, 0),
        ([*range(10), *range(13, 20)], 0, 5, 3, 0),
    ],
)
def test_a_jump_is_told_from_a_loss(decode, slots, skip, stride, lost, jumps):
    counters = [(slot + skip * (slot >= 10)) * stride for slot in slots]
    _, summary = decode(pcap(stream(counters, [slot / 4 for slot in slots])))
    assert figures(summary, "lost", "counter_jumps", "period_ms", "jitter_ms") == [[lost, jumps, 250, 0]]


def test_heavy_jitter_and_loss_are_no_jump_and_no_step(decode):
    random = Random(1)
    slots = [0, *(slot for slot in range(1, 299) if random.random() < 0.7 and not 100 < slot < 160), 299]
    _, summary = decode(pcap(stream(slots, [slot / 4 + random.uniform(0, 0.1) for slot in slots])))
    assert summary["warnings"] == []
    assert figures(summary, "lost", "counter_jumps") == [[300 - len(slots), 0]]


def test_frames_that_come_late_are_no_restart(decode):
    _, summary = decode(pcap(stream([0, 1, 2, 5, 3, 4, 6, 7], [0, 0.25, 0.5, 1.25, 1.3, 1.35, 1.5, 1.75])))
    assert figures(summary, "lost", "lost_late", "counter_jumps") == [[2, 2, 0]]


def test_a_channel_that_starts_late_is_named(decode):
    decode(pcap(sorted(stream(range(20)) + stream(range(12, 20), source=("127.0.0.2", 21004)))))
    assert (
        "127.0.0.2:21004 -> 127.0.0.1:21000 (0x0202): its first frame is at 2027-01-15 08:00:03.000Z, 3.0 s"
        in decode.text
    )


def without_places(summary):
    return summary | {"warnings": 0, "clock_steps": [step["seconds"] for step in summary["clock_steps"]]}


@pytest.mark.parametrize(("at", "by"), [(0, 0), (2, -60), (4, -60), (4, -3), (4, 60)])
def test_files_in_any_order_are_one_capture_wherever_the_clock_steps(decode, at, by):
    parts = [stepped([d for d in traffic()[0] if start <= d[0] < start + 4], at, by) for start in (0, 4, 8)]
    whole = without_places(decode(pcap(itertools.chain(*parts)), X)[1])
    timeline = decode.timeline
    for order in ((2, 1, 0), (1, 0, 2)):
        assert without_places(decode([pcap(parts[index]) for index in order], X)[1]) == whole
        assert decode.timeline == timeline
        assert "no file covers" not in decode.warnings


def test_recordings_follow_their_numbers_across_a_restart_with_the_clock_set_back(decode, tmp_path):
    paths = [tmp_path / f"S-I-00000{number}-2027011{9 - number}T000000Z.pcapng" for number in (1, 2)]
    paths[0].write_bytes(pcap(stream(range(8))))
    paths[1].write_bytes(pcap(stepped(stream(range(40, 48)), 0, -600)))
    assert [frame["counter"] for frame in decode(paths[::-1])[0]] == [*range(8), *range(40, 48)]


@pytest.mark.parametrize(
    "parts",
    [(lambda d: d[0] > 3, lambda d: d[0] < 7), (lambda d: d[1][1] % 2, lambda d: not d[1][1] % 2), (bool, bool)],
    ids=["in time", "a network each", "twice"],
)
def test_files_that_overlap_are_merged_and_read_once(decode, parts):
    tapped = traffic()[0]
    whole = decode(pcap(tapped), X)[1]
    _, summary = decode([pcap(filter(part, tapped)) for part in parts], X)
    assert summary | {"packets": whole["packets"], "passed_over": []} == whole


def test_a_missing_file_an_empty_one_and_another_hosts_clock_are_named(decode):
    decode([pcap(stream(range(8))), b"", pcap(stream(range(40, 48)))[:-1]])
    says = ("no file covers the 8.25 s", "capture-1: the file is empty", "capture-2: the file is cut short")
    assert [text for text in says if text not in decode.warnings] == []
    frames, _ = decode([pcap(stream(range(20))), pcap(stepped(stream(range(4, 30)), 0, 90))])
    assert "the same counters 90.0 s apart" in decode.warnings
    assert frames[0]["time"] == START


def test_files_that_only_a_stepping_clock_can_order_get_a_warning(decode):
    tapped = stepped(traffic()[0], 2, -60)
    decode([pcap(tapped[:100]), pcap(tapped[70:])])
    assert "the order may be wrong" in decode.warnings


def test_one_wrong_file_among_several_is_named_before_anything_is_printed(tmp_path, capsys):
    (tmp_path / "a").write_bytes(pcap(stream(range(5))))
    (tmp_path / "b").write_bytes(b"PK\x03\x04")
    assert main(["decode", "--json", str(tmp_path / "a"), str(tmp_path / "b")]) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert output.err == f"{tmp_path / 'b'}: is packed with zip: unpack it first\n"


def test_a_sender_whose_frames_fit_two_sids_is_shown_with_both(decode):
    def flipped(frame):
        return reference.sealed(frame[:12] + bytes([frame[12] ^ 1]) + frame[13:-2])

    frames = [(*where, flipped(frame) if n >= 10 else frame) for n, (*where, frame) in enumerate(stream(range(1, 21)))]
    sender = decode(pcap(frames))[1]["senders"]["0x0202"]
    assert sender["sid"] == ["0x64D20F37", "0x1AB87E92"]
    assert sender["other_sids"] == [["0x64D20F36", "0x1AB87E92"]]
    assert "some of its frames fit only [0x64D20F36, 0x1AB87E92]" in decode.text
