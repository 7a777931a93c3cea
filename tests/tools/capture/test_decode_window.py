"""`decode` on a part of a link's life: a window of time, or a capture that begins in the middle."""

import gzip
import json
import os
from functools import cache
from itertools import count
from zlib import crc32

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.tools.capture.order import read_extent
from tests.support import reference
from tests.support.captures import (
    HERE,
    START,
    THERE,
    Decode,
    TappedStage,
    between,
    ip_packet,
    pcap,
    pcap_of,
    pcapng,
    stream,
)
from tests.support.processes import cli
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import pair
from tests.text.test_times import host_zone  # noqa: F401

X, Y = pair(systems=(2, 2))


@pytest.fixture
def decode(capsys, tmp_path):
    return Decode(capsys, tmp_path)


@cache
def traffic():
    """Y is not heard from 30 s to 36 s. Each station's `vendor_data` changes in every cycle."""
    stage = TappedStage([X, Y])
    stage.delay = lambda each: None if each.channel.remote.port < 21004 and is_cut(stage, each) else 0
    return stage.run(45).tapped


def is_cut(stage, datagram):
    return 30 < stage.time < 36 and not is_heartbeat(datagram)


@cache
def one_a_second():
    return stream(range(400), range(400))


def within(lines, start, end):
    return [line for line in lines if start <= line["time"] - START <= end]


def without(lines, *keys):
    return [{key: value for key, value in line.items() if key not in keys} for line in lines]


def recordings(folder, datagrams, each):
    """The recorder's files, with so many datagrams in each."""
    paths = []
    for number, index in enumerate(range(0, len(datagrams), each), 1):
        paths.append(folder / f"S-I-{number:06}-20270115T080000Z.pcapng")
        paths[-1].write_bytes(pcapng(datagrams[index : index + each]))
    return paths


@pytest.fixture(scope="module")
def whole():
    """The frames and the timeline of all the traffic, once they have been asked for."""
    return []


@pytest.mark.parametrize(
    ("start", "end", "form", "state"),
    [(24, 25, "pcap", "up"), (32.5, 33.5, "gzip", "safe"), (35, 38, "recordings", "up"), (0, 2, "recordings", "up")],
)
def test_a_window_shows_just_what_the_whole_capture_shows_of_that_time(
    decode, tmp_path, whole, start, end, form, state
):
    if not whole:
        whole += decode(pcap(traffic()), X)[0], decode.timeline
    capture = {
        "pcap": lambda: pcap(traffic()),
        "gzip": lambda: gzip.compress(pcapng(traffic()), 1),
        "recordings": lambda: recordings(tmp_path, traffic(), 150),
    }[form]()
    frames, summary = decode(capture, X, *between(start, end))
    differing = ("timeline", "file", "packet") if form == "recordings" else ("timeline",)
    assert without(frames, *differing) == without(within(whole[0], start, end), *differing)
    assert without(decode.timeline, "time") == without(within(whole[1], start, end), "time")
    assert summary["frames"] == len(frames)
    assert summary["links"]["Y"]["I"]["state"] == state
    assert decode.warnings == ""


def test_what_lies_outside_a_window_is_not_counted(decode):
    datagrams = [(time, ip_packet(*rest)) for time, *rest in stream([*range(8), *range(12, 40)])]
    junk = [(time, ip_packet(THERE, HERE, b"junk")) for time in (1.1, 7.1)]
    _, summary = decode(pcap_of(sorted(datagrams + junk), link_type=101), None, *between(4, 6))
    assert summary["packets"] == 9
    assert summary["channels"][0]["lost"] == 0
    assert summary["channels"][0]["longest_gap_ms"] == 250
    assert decode.warnings == ""


def test_a_link_counts_only_the_packets_of_the_window(decode):
    ending = decode(pcap(each for each in traffic() if each[0] < 8), X, *between(3, 5))[1]["links"]["Y"]["I"]
    assert ending["accepted"] == 8
    assert ending["rejected"] == {}


def test_a_link_that_goes_safe_in_a_total_silence_does_so_within_the_window(decode):
    datagrams = [each for each in traffic() if each[0] < 5] + [(100, *traffic()[-1][1:])]
    decode(pcap(datagrams), X, *between(6, 10))
    assert decode.times("link_safe") == [pytest.approx(7.9, abs=0.2)] * 2


def test_recordings_far_from_the_window_are_not_read_and_damage_outside_it_is_no_concern(decode, tmp_path, monkeypatch):
    paths = recordings(tmp_path, one_a_second(), 50)
    for path in paths[:4] + paths[5:-1]:
        path.write_bytes(path.read_bytes()[:-5])
    opened = []
    monkeypatch.setattr("cbtc_ci_link.tools.capture.series.read_extent", spy(opened))
    frames, _ = decode(tmp_path, None, *between(225, 227))
    assert [frame["counter"] for frame in frames] == [225, 226, 227]
    assert set(opened) == set(paths[3:])
    assert "000004" not in decode.warnings


def spy(opened):
    return lambda path, packets: opened.append(path) or read_extent(path, packets)


def test_damage_that_may_hide_the_window_is_named(decode):
    decode([pcap(stream(range(8)))[:-5], pcap(stream(range(800, 808)))], None, *between(100, 101))
    assert "capture-0: the file is cut short" in decode.warnings


@pytest.mark.parametrize("step_s", [-40, -300, 200])
@pytest.mark.parametrize("start", [20, 215, 260])
def test_a_window_finds_its_frames_wherever_the_clock_has_stepped(decode, tmp_path, start, step_s):
    datagrams = [(time + step_s * (time > 245), *rest) for time, *rest in one_a_second()]
    frames, _ = decode(recordings(tmp_path, datagrams, 50), None, *between(start, start + 1))
    wanted = [counter for counter, each in enumerate(datagrams) if start <= each[0] <= start + 1]
    assert [frame["counter"] for frame in frames] == wanted


def test_a_clock_that_passes_through_a_window_twice_invents_no_loss_of_the_link(decode):
    datagrams = [(time - 20 * (time > 22), *rest) for time, *rest in traffic() if time < 28]
    decode(pcap(datagrams), X, *between(4, 5))
    assert {entry["event"] for entry in decode.timeline} == {"device_changed"}
    assert {entry["kind"] for entry in decode.timeline} == {"vendor_data"}


def test_a_window_with_nothing_in_it_says_when_there_is_something(decode):
    assert decode(pcap(stream(range(9))), X, *between(3600, 3660))[0] == []
    assert "first packet is at 2027-01-15 08:00:00.000Z, and the last at 2027-01-15 08:00:02.000Z" in decode.warnings
    assert "check its addresses" not in decode.text


@pytest.mark.parametrize(
    ("flags", "says"), [(between(2, 1), "--from is later than --to"), (["--to", "02:13"], "expected a time such as")]
)
def test_a_wrong_window_is_refused(flags, says):
    result = cli("decode", "nothing.pcap", *flags)
    assert result.returncode == 2
    assert says in result.stderr


def test_text_has_the_hosts_zone_and_json_has_none(tmp_path, capsys, host_zone):  # noqa: F811
    host_zone("CST-8")
    (tmp_path / "a.pcap").write_bytes(pcap(stream(range(8))))
    (tmp_path / "b.pcap").write_bytes(pcap(stream(range(40, 48))))
    call = ["decode", str(tmp_path), "--from", "2027-01-15 16:00:01"]
    assert main(call) == 0
    text, warnings = capsys.readouterr()
    assert "from 2027-01-15 16:00:01.750+08:00 to 2027-01-15 16:00:10.000+08:00" in text
    assert "from 2027-01-15 16:00:01.750+08:00" in warnings
    assert main([*call, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out.splitlines()[-1])["summary"]
    assert summary["began"] == START + 1
    assert "from 2027-01-15 08:00:01.750Z" in summary["warnings"][0]


@pytest.mark.parametrize("begins", [5.0, 5.03, 5.07, 5.11, 5.15, 5.2])
@pytest.mark.parametrize("ports", [range(21000, 21008), range(21004, 21008)], ids=["both ways", "from Y alone"])
def test_a_capture_that_begins_with_the_link_up_invents_no_change(decode, begins, ports):
    _, summary = decode(pcap(each for each in traffic() if begins < each[0] < 9 and each[1][1] in ports), X)
    assert {(entry["event"], entry.get("kind")) for entry in decode.timeline} == {("device_changed", "vendor_data")}
    assert all(entry["old"]["data"] for entry in decode.timeline)
    assert summary["links"]["Y"]["I"]["state"] == "up"


def test_a_capture_that_begins_with_the_link_safe_shows_it_coming_up(decode):
    decode(pcap(each for each in traffic() if 35 < each[0] < 39), X)
    assert len(decode.times("link_up")) == 2
    assert "received signals S1: aspect failed -> green" in decode.text
    assert "sent signals" not in decode.text


def test_a_silence_is_told_from_a_time_that_was_not_captured(decode):
    decode(pcap(each for each in traffic() if 3 < each[0] < 5 or 10 < each[0] < 12), X)
    assert "the capture lacks the 5.1" in decode.warnings
    stage = TappedStage([X, Y]).run(2)
    stage.delay = lambda each: 0 if is_heartbeat(each) or stage.time > 7 else None
    decode(pcap(stage.run(7).tapped), X)
    assert decode.warnings == ""


def heartbeat_like(wanted):
    """A sound heartbeat for which `wanted` holds. Its stamp and its echo are free to choose."""
    stage, seen = Stage([X, Y]), []
    stage.delay = lambda each: seen.append(each.data) or 0 if is_heartbeat(each) else 0
    stage.run(1)
    bodies = (seen[-1][:33] + number.to_bytes(4) + seen[-1][37:-4] for number in count())
    return next(filter(wanted, (body + crc32(body).to_bytes(4) for body in bodies)))


def test_no_heartbeat_is_counted_as_other_traffic(decode):
    plain = heartbeat_like(bool)
    ends_as_a_frame = heartbeat_like(lambda beat: crc16(beat) == 0)
    assert reference.sealed(ends_as_a_frame[:-2]) == ends_as_a_frame
    body = plain[:4] + b"\x45" + plain[5:13] + b"\x11" + plain[14:32] + b"\x01\x80" + plain[34:-4]
    seems_to_hold_a_frame = body + crc32(body).to_bytes(4)
    beats = [plain, ends_as_a_frame, plain, seems_to_hold_a_frame, plain]
    packets = [(index, ip_packet(HERE, THERE, beat)) for index, beat in enumerate(beats)]
    for snap in (65535, 60):
        _, summary = decode(pcap_of(packets, link_type=101, snap=snap))
        assert summary["passed_over"] == [{"cause": "heartbeat", "name": None, "packets": 5}]


def test_a_folder_of_recordings_is_read_once_while_they_are_being_compressed(decode, tmp_path):
    (folder := tmp_path / "recordings").mkdir()
    paths = recordings(folder, stream(range(30)), 10)
    for path in paths[:2]:
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    os.rename(paths[0], folder / f".{paths[0].name}.part")
    (folder / "notes.txt").write_text("no capture")
    for capture in (folder, paths):
        frames, summary = decode(capture)
        assert [frame["counter"] for frame in frames] == list(range(30))
        assert summary["packets"] == 30
        assert decode.warnings == ""
