"""`decode`, on real hardware's frames and on captures of known faults."""

import gzip
import subprocess
import tracemalloc
from collections import Counter

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.codes import join
from cbtc_ci_link.kernel.rssp.connection import Receiver, Verdict
from cbtc_ci_link.kernel.rssp.frames import Identity, parse
from cbtc_ci_link.tools.capture.decoder import Decoder
from cbtc_ci_link.tools.capture.replay import assume_alignment
from cbtc_ci_link.tools.capture.series import open_series
from tests.support import reference
from tests.support.captures import HERE, LINK_LAYERS, START, THERE, Decode, TappedStage, pcap, stream
from tests.support.shared import shared
from tests.support.stations import changed, pair
from tests.support.tools import tool

SIDS = {0x0029: (0x311616DC, 0x07643EDE), 0x0001: (0x59E82D0C, 0x45455B0E)}
X, Y = pair()


@pytest.fixture
def decode(capsys, tmp_path):
    return Decode(capsys, tmp_path)


def through_the_daemons_receiver(name, address, sid):
    with open_series([shared(f"captures/{name}")]) as series:
        frames = [(packet.time, parse(packet.udp.data)[0]) for packet in series if packet.udp]
    mains = [(time, frame) for time, frame in frames if frame.source == address and frame.role == "main"]
    identity = Identity(address, join(*sid), 0)
    receiver, verdicts = Receiver(identity, 250), Counter()
    assume_alignment(receiver, identity, *mains[0])
    for time, frame in mains:
        if receiver.is_duplicate(frame):
            verdicts["copy"] += 1
            continue
        try:
            verdict, timestamp = receiver.judge(time, frame, receiver.tolerance_cycles)
            receiver.follow(time, frame, verdict, timestamp)
            verdicts[verdict] += 1
        except Rejection as rejection:
            verdicts[rejection.reason] += 1
    return verdicts


@pytest.mark.clause("ctcs2 6.2")
@pytest.mark.parametrize(
    ("name", "address", "new", "copies"),
    [
        ("main-and-standby.pcapng", 0x29, 29, 30),
        ("six-links-both-ways.pcap", 0x29, 1, 2),
        ("six-links-both-ways.pcap", 1, 1, 6),
    ],
)
def test_real_mains_pass_the_daemons_own_check_and_only_with_their_sid(name, address, new, copies):
    verdicts = through_the_daemons_receiver(name, address, SIDS[address])
    assert verdicts == {Verdict.ALIGNED: 1, Verdict.NEW: new, "copy": copies}
    assert Verdict.NEW not in through_the_daemons_receiver(name, address, (SIDS[address][0], 1))


def test_the_failing_platform_yields_no_data(decode):
    assert through_the_daemons_receiver("failing-platform.pcapng", 0x29, SIDS[0x29]) == {"safety_code": 2}
    frames, summary = decode(shared("captures/failing-platform.pcapng"))
    assert "ok" not in {frame["verdict"] for frame in frames}
    assert any(channel["frozen"] for channel in summary["channels"])
    assert any(channel["zero_timestamps"] for channel in summary["channels"])


@pytest.mark.parametrize(
    ("name", "count"),
    [("main-and-standby.pcapng", 168), ("six-links-both-ways.pcap", 102), ("failing-platform.pcapng", 302)],
)
def test_the_hardware_captures_come_out_exactly(decode, name, count):
    frames, summary = decode(shared(f"captures/{name}"))
    assert len(frames) == summary["frames"] == count
    assert summary["senders"]["0x0029"]["sid"] == ["0x311616DC", "0x07643EDE"]
    assert summary["senders"].get("0x0001", {}).get("sid") == (["0x59E82D0C", "0x45455B0E"] if count == 102 else None)
    assert decode.text.startswith(f"{count} RSSP-I frames")


@pytest.mark.parametrize("layer", LINK_LAYERS)
@pytest.mark.parametrize("order", "<>")
def test_frames_are_found_among_other_traffic_on_every_link_layer(decode, layer, order):
    frames, summary = decode(
        pcap([(0, HERE, THERE, b"\x01\x80 not a frame at all, only text"), *stream(range(5))], layer, order)
    )
    assert [(f["time"], f["frame"], f["role"], f["counter"], f["verdict"]) for f in frames] == [
        (START + n / 4, "rsd", "main", n, "ok") for n in range(5)
    ]
    assert summary["senders"]["0x0202"]["sid"] == ["0x64D20F37", "0x1AB87E92"]


def test_a_pcapng_with_interfaces_of_two_kinds_and_resolutions(decode, tmp_path):
    (tmp_path / "a").write_bytes(pcap(stream([0, 2, 4]), "ethernet"))
    (tmp_path / "b").write_bytes(pcap(stream([1, 3]), "cooked"))
    subprocess.run([tool("editcap"), "-F", "nsecpcap", "b", "c"], cwd=tmp_path, check=True)
    subprocess.run([tool("mergecap"), "-w", "both", "a", "c"], cwd=tmp_path, check=True)
    both = (tmp_path / "both").read_bytes()
    for capture in (both, gzip.compress(both)):
        assert [(f["time"] - START, f["verdict"]) for f in decode(capture)[0]] == [(n / 4, "ok") for n in range(5)]
    assert len(decode(both[:-10])[0]) == 4
    assert "cut short" in decode.warnings


@pytest.mark.parametrize("missing", [1, 26, 68, 75])
def test_a_file_cut_short_is_read_as_far_as_it_goes(decode, missing):
    assert len(decode(pcap(stream(range(5)))[:-missing])[0]) == 4
    assert "cut short after 4 packets" in decode.warnings


@pytest.mark.parametrize("content", [b"", b"hello, this is no capture of any kind", b"\x1f\x8b broken"])
def test_what_is_no_capture_is_refused(tmp_path, capsys, content):
    (tmp_path / "file").write_bytes(content)
    assert main(["decode", str(tmp_path / "file")]) == 2
    assert "not a pcap" in capsys.readouterr().err


def test_each_fault_has_its_verdict_and_its_sum(decode):
    datagrams = stream([0, 1, 2, 3, 6, 7, 7, 4, 8, 9, 10], [0, 0.25, 0.5, 0.75, 1.5, 1.75, 2, 2, 2, 2.25, 2.5])
    damaged, forged = datagrams[-2][3], datagrams[-1][3]
    datagrams[-2:] = [
        (2.25, THERE, HERE, damaged[:-3] + b"?" + damaged[-2:]),
        (2.5, THERE, HERE, reference.sealed(forged[:-3] + b"?")),
    ]
    frames, summary = decode(pcap(datagrams))
    assert [frame["verdict"] for frame in frames[5:]] == ["ok", "frozen", "old", "ok", "crc16", "safety_code"]
    assert {"period_ms": 250, "jitter_ms": 0, "lost": 3, "frozen": 1}.items() <= summary["channels"][0].items()


def test_jitter_and_a_restart_are_summed_up(decode):
    _, summary = decode(pcap(stream([50, 51, 52, 0, 1, 2, 3], [0, 0.26, 0.5, 1, 1.25, 1.51, 1.75])))
    assert {"period_ms": 250, "jitter_ms": 10, "lost": 0, "counter_jumps": 1}.items() <= summary["channels"][0].items()


def test_alignments_role_changes_and_dataver_are_found(decode):
    stage = TappedStage(pair(systems=(1, 2))).run(3)
    stage.YI.tell("standby")
    stage.YII.tell("main")
    _, summary = decode(pcap(stage.run(2).tapped))
    assert summary["senders"]["0x0202"]["dataver"] == ["0x38F1A60C", "0x47295DB3"]
    assert [(c["role_changes"], c["alignments"]) for c in summary["channels"] if c["source"] == "0x0202"][::2] == [
        (2, 1),
        (1, 0),
    ]


def cut_from_y(stage):
    stage.run(3).delay = lambda datagram: None if datagram.sender is stage.YI.node else 0
    return stage.run(5)


@pytest.mark.parametrize("part", ["all", "from the middle", "other addresses"])
def test_the_timeline_agrees_with_the_daemon_about_when_and_why_the_link_went_safe(decode, part):
    stage = cut_from_y(TappedStage([X, Y]))
    tapped = [datagram for datagram in stage.tapped if datagram[0] > 1.5 or part != "from the middle"]
    if part == "other addresses":
        tapped = [(time, ("127.9.9.9", source[1]), target, data) for time, source, target, data in tapped]
    decode(pcap(tapped), X)
    (safe,) = (entry for entry in decode.timeline if entry["event"] == "link_safe")
    assert safe["time"] - START == pytest.approx(stage.XI.times("link_safe")[0], abs=0.002)
    assert "nothing arrives" in safe["detail"]
    aspects = [e["new"]["aspect"] for e in decode.timeline if e.get("device") == "S1" and e["direction"] == "received"]
    assert aspects == (["failed"] if part == "from the middle" else ["green", "failed"])
    assert "S1: aspect green -> failed" in decode.text
    assert ("other IP addresses" in decode.warnings) == (part == "other addresses")


@pytest.mark.parametrize("seconds", [2.75, 3, 3.25, 5])
def test_the_timeline_agrees_with_the_daemon_when_two_mains_fall_silent(decode, seconds):
    x, y = pair(systems=(1, 2))
    stage = TappedStage([x, y]).run(3)
    stage.YII.tell("main")
    stage.run(seconds).delay = lambda datagram: 0 if datagram.sender is stage.XI.node else None
    decode(pcap(stage.run(5).tapped), x)
    assert decode.times("link_safe") == [pytest.approx(stage.XI.times("link_safe")[0], abs=0.002)]


def test_a_capture_of_the_neighbours_direction_alone_gives_a_timeline_too(decode):
    tapped = [datagram for datagram in TappedStage([X, Y]).run(5).tapped if datagram[3][2] == 2 and datagram[0] > 1]
    assert decode(pcap(tapped), X)[1]["links"]["Y"]["I"]["state"] == "up"


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("neighbours.X.data_version", 7, "neighbours.Y.data_version is 0x20260101"),
        ("station.rssp.sid", [1, 2], "uses SID [0x00000001, 0x00000002]"),
        ("station.rssp.dataver", [1, 2], "uses DATAVER [0x00000001, 0x00000002]"),
    ],
)
def test_the_daemons_diagnosis_comes_from_a_capture_too(decode, key, value, says):
    _, summary = decode(pcap(TappedStage([X, changed(Y, key, value)]).run(5).tapped), X)
    assert says in summary["links"]["Y"]["I"]["diagnosis"]
    assert "link_up" not in decode.text


def test_delay_is_seen_in_a_capture(decode):
    stage = TappedStage([X, Y]).run(3)
    stage.delay = lambda datagram: (stage.time - 3) / 4 if datagram.sender is stage.YI.node else 0
    decode(pcap(stage.run(25).tapped), X)
    ours = [entry["time"] - START for entry in decode.timeline if entry["event"] == "link_safe"]
    assert ours[0] == pytest.approx(stage.XI.times("link_safe")[0], abs=0.002)


def test_nothing_is_kept_for_each_frame(tmp_path):
    peaks = []
    frames = TappedStage([X, Y]).run(120).tapped
    for size in (len(frames) // 10, len(frames)):
        (tmp_path / "capture").write_bytes(pcap(frames[:size]))
        tracemalloc.start()
        with open_series([tmp_path / "capture"]) as series:
            assert sum(1 for _ in Decoder(series, None).lines()) == size
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]
