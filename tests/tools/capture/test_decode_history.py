"""`decode --history-dir`: the history that a capture gives."""

from functools import cache

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.service.history.builder import HistoryBuilder
from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.records import Change, Event
from cbtc_ci_link.service.history.volumes import VolumeKind
from cbtc_ci_link.service.history.words import cause_finding
from cbtc_ci_link.tools.capture.decoder import Decoder
from tests.support.bench import Bench, body
from tests.support.captures import HERE, START, THERE, TappedStage, between, ip_packet, pcap, pcap_of, pcapng, stream
from tests.support.shared import shared
from tests.support.stage import is_heartbeat
from tests.support.stations import pair, write

X, Y = pair(systems=(2, 2))
PORTS = {"I": (21000, 21001), "II": (21002, 21003)}


@cache
def story():
    """A cut from 6 s to 11 s; Y's interlocking stalls from 14 s to 17 s, and ours from 19 s to 22 s; II takes over."""
    stage = TappedStage([X, Y])
    stage.delay = lambda each: None if 6 < stage.time < 11 and is_from_y(each) else 0
    for at, player, role in [
        (14, stage.YI, None),
        (17, stage.YI, "main"),
        (19, stage.XI, None),
        (22, stage.XI, "main"),
        (24, stage.XI, "standby"),
        (24, stage.XII, "main"),
    ]:
        stage.at(at, player.tell, role)
    return stage.run(30)


def is_from_y(datagram):
    return datagram.sender.settings.name == "Y" and not is_heartbeat(datagram)


def part(start, end, system=None):
    """The story's datagrams of some time, at both our systems or at one."""
    ports = PORTS[system] if system else range(21000, 21004)
    return [each for each in story().tapped if start < each[0] < end and (each[1][1] in ports or each[2][1] in ports)]


class Made:
    """Runs `decode --history-dir`, and reads what it made."""

    def __init__(self, folder):
        self.folder = folder
        self.directory = folder / "history"

    def run(self, *captures, config=X, flags=()):
        paths = [self.folder / f"capture-{index}" for index in range(len(captures))]
        for path, capture in zip(paths, captures, strict=True):
            path.write_bytes(capture)
        station = write(self.folder / "x.yaml", config) if isinstance(config, dict) else config
        return main(
            ["decode", *map(str, paths), "--config", str(station), "--history-dir", str(self.directory), *flags]
        )

    def __call__(self, *captures, **more):
        assert self.run(*captures, **more) == 0
        self.reader = HistoryReader(self.directory)
        self.records = list(self.reader.records())
        return self

    def changes(self, direction, device="S1"):
        changes = [each for each in self.records if isinstance(each, Change)]
        return [each for each in changes if each.device[1::2] == (direction, device) and each.field == "aspect"]

    def aspects(self, direction):
        return [(each.new, each.why and each.why.code) for each in self.changes(direction)]

    def events(self, kind):
        return [each for each in self.records if isinstance(each, Event) and each.kind == kind]

    def steps(self, kind, system):
        return [(each.old, each.new) for each in self.events(kind) if each.system == system]

    def files(self):
        return {path.name: path.read_bytes() for path in self.directory.glob("*")}


@pytest.fixture
def made(tmp_path):
    return Made(tmp_path)


@pytest.mark.parametrize("begins", [3.0, 3.04, 3.1])
def test_a_capture_gives_every_change_once_with_its_cause(made, begins):
    made(pcap(part(begins, 30)))
    assert made.aspects("receive") == [
        ("failed", "link_safe"),
        ("green", None),
        ("failed", "safe_side_received"),
        ("green", None),
    ]
    assert made.aspects("send") == [("failed", "provider_lost"), ("green", None)]
    lost = made.changes("receive")[0]
    assert lost.time - START == pytest.approx(story().XI.times("link_safe")[0], abs=0.07)
    assert cause_finding(lost.why).startswith("nothing arrives from")
    assert made.steps("link", "I") == [("up", "safe"), ("safe", "up")]
    assert made.steps("role", "II") == [("standby", "main")]
    assert sorted(made.steps("channel", "I")) == [("down", "up")] * 4 + [("up", "down")] * 4
    alarms = [alarm for alarm in made.reader.alarms() if alarm.symptom.system == "I"]
    assert sorted(alarm.symptom.name for alarm in alarms) == ["channel_down"] * 4 + ["link_safe"]
    assert all(alarm.ended for alarm in alarms)
    assert made.events("gap") == []
    assert made.reader.reach().newest - START == pytest.approx(30, abs=0.25)


def test_a_window_gives_a_history_of_just_that_time(made):
    made(pcap(part(0, 30)), flags=between(10, 13))
    reach = made.reader.reach()
    assert (reach.oldest - START, reach.newest - START) == pytest.approx((10, 13), abs=0.01)
    assert made.aspects("receive") == [("green", None)]
    state = made.reader.state_at(START + 10.1).state
    assert state.link_state("Y") == "safe"
    assert state.values["Y", "send"].state["signals"]["S1"]["aspect"] == "green"


@pytest.mark.parametrize("form", ["two files", "one file"])
def test_what_was_not_captured_is_a_gap_and_the_first_state_after_it_is_no_change(made, form):
    parts = part(12, 14.5), part(19, 19.9)
    made(*map(pcap, parts)) if form == "two files" else made(pcap(parts[0] + parts[1]))
    (gap,) = made.events("gap")
    assert (gap.since - START, gap.time - START) == pytest.approx((14.5, 19), abs=0.25)
    assert made.aspects("receive") == []
    assert made.events("link") == []
    assert made.reader.state_at(START + 16).in_gap
    tokens = [each for each in made.records if isinstance(each, Change) and each.device.kind == "vendor_data"]
    assert max(int(each.new, 16) - int(each.old, 16) for each in tokens) <= 2


def test_the_recordings_of_both_systems_make_one_history_though_one_ends_early(made):
    made(pcapng(part(22.5, 25, "I")), pcapng(part(22.5, 30, "II")))
    assert made.events("gap") == []
    assert made.events("link") == []
    assert list(made.reader.alarms()) == []
    assert made.reader.state_at(START + 29).state.system == "II"


def test_files_that_follow_one_another_leave_no_gap(made):
    made(pcapng(part(2, 4.01)), pcapng(part(4.01, 6)))
    assert made.events("gap") == []


def test_a_network_that_was_not_captured_is_unknown_and_not_down(made):
    made(pcap(each for each in part(22.5, 29) if each[1][1] % 2 == 0))
    assert list(made.reader.alarms()) == []
    conditions = made.reader.state_at(START + 28).state.conditions
    assert {key.channel for key in conditions if key.topic == "channel"} == {"I/A", "II/A"}


def test_a_link_whose_datagrams_were_cut_short_is_unknown_and_not_safe(made):
    made(pcap_of(((time, ip_packet(*rest)) for time, *rest in part(22.5, 29)), link_type=101, snap=90))
    assert list(made.reader.alarms()) == []


def test_a_vendors_capture_with_a_clock_that_steps_back_keeps_its_order(made):
    made(shared("cases/captures/clock-steps-back.pcap").read_bytes(), config=shared("cases/captures/station.yaml"))
    at_ten = 1772359200
    (step,) = made.events("clock_set")
    assert step.since - step.time == pytest.approx(60, abs=0.01)
    assert [(each.new, round(each.time - at_ten, 2)) for each in made.events("link")] == [
        ("up", 0.35),
        ("safe", -47.15),
        ("up", -41.65),
    ]


def test_an_illegal_code_is_the_cause_of_its_device_alone(made):
    bench = Bench()
    datagrams = []
    for cycle in range(12):
        bench.run(answers=False)
        datagrams.append((cycle / 4, THERE, HERE, bench.rsd(body(g1="98f1") if cycle == 8 else body())))
    made(pcap(datagrams), config=pair()[0])
    changes = [each for each in made.records if isinstance(each, Change) and each.time >= START + 2]
    assert {(each.device.name, each.time - START, each.why and each.why.code) for each in changes} == {
        ("G1", 2, "illegal_value"),
        ("G1", 2.25, None),
    }


def test_a_second_run_is_refused_and_changes_nothing(made, capsys):
    before = made(pcap(part(3, 5))).files()
    capsys.readouterr()
    assert made.run(pcap(part(3, 5))) == 2
    text, errors = capsys.readouterr()
    assert text == ""
    assert "already holds a history" in errors
    assert made.files() == before


def test_the_folder_of_a_monitor_that_has_yet_to_write_is_refused(made, capsys):
    monitor = HistoryBuilder(made.directory, "X", VolumeKind.WATCHED)
    try:
        assert made.run(pcap(part(3, 5))) == 2
    finally:
        monitor.close()
    assert "another monitor uses it" in capsys.readouterr().err


def test_an_interrupted_run_leaves_no_history_and_can_be_repeated(made, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Decoder, "summary", interrupt)
        assert made.run(pcap(part(3, 6))) == 1
    assert HistoryReader(made.directory).volumes == []
    assert made(pcap(part(3, 6))).records


def test_a_capture_without_the_stations_links_makes_no_history(made, capsys):
    foreign = [(time, source, ("127.0.0.9", 9), b"other") for time, source, _, _ in stream(range(4))]
    assert made.run(pcap(foreign)) == 1
    assert "no history was made" in capsys.readouterr().err
    assert HistoryReader(made.directory).volumes == []


def test_a_history_needs_a_station_file(capsys):
    assert main(["decode", "any.pcap", "--history-dir", "history"]) == 2
    assert "add --config" in capsys.readouterr().err
