"""The command `history`."""

import csv
import json
import os
import shutil
import subprocess
import time
from urllib.request import ProxyHandler, build_opener

import pytest

from cbtc_ci_link.cli import history as command
from cbtc_ci_link.cli import main
from cbtc_ci_link.service.history.builder import HistoryBuilder
from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.reports import Condition, Marker, Report, Values, Why
from cbtc_ci_link.service.history.volumes import VolumeKind
from cbtc_ci_link.text.language import ENGLISH, speak
from tests.support.processes import COMMAND, cli, eventually
from tests.support.shared import ROOT
from tests.support.stations import GREEN

TUESDAY = 1_797_876_780
"""2026-12-22 02:13 in Beijing."""
ODD = "=1/3\x1b同"


def received(neighbour, aspect, occupancy="clear", why=None):
    state = {"sections": {ODD: {"occupancy": occupancy}}, "signals": {"LS1": {"aspect": aspect}}, "vendor_data": ""}
    return Values(neighbour, "receive", "ctcs2-cbtc", state, why)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("历史 #1?")
    builder = HistoryBuilder(folder, "X")
    links = [Condition("link", "up", name) for name in ("CBTC", "Z")]
    reports = {
        -60: [*links, received("CBTC", "green"), received("Z", "green")],
        0.25: [Condition("link", "safe", "CBTC"), received("CBTC", "failed", "occupied", Why("link_safe", "cut"))],
        10: [Condition("link", "up", "CBTC"), received("CBTC", "red")],
        20: [received("Z", "failed", "occupied")],
        30: [Marker("paused", "not_captured")],
        90: [Marker("resumed")],
        100: [],
    }
    for at, items in reports.items():
        builder.take("I", Report(at, TUESDAY + at, items, is_whole=at == -60))
    builder.close()
    return folder


@pytest.fixture
def history(folder, capsys, monkeypatch):
    def history(*flags, status=0, folder=folder):
        try:
            ended = main(["history", *(["--history-dir", str(folder)] if folder else []), *flags])
        except SystemExit as exit:
            ended = exit.code
        printed = capsys.readouterr()
        assert ended == status, printed.err
        return printed.err if status else printed.out

    with monkeypatch.context() as zone:
        zone.setenv("TZ", "CST-8")
        time.tzset()
        yield history
    time.tzset()
    speak(ENGLISH)


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def test_a_change_has_just_the_agreed_keys_and_times_are_the_hosts(history):
    window = "--from", "2026-12-22 02:13", "--to", "2026-12-21T18:13:05Z"
    assert lines(history("--neighbour", "CBTC", "--device", "LS1", *window, "--json")) == [
        {
            "time": 1797876780.25,
            "neighbour": "CBTC",
            "direction": "receive",
            "kind": "signals",
            "device": "LS1",
            "field": "aspect",
            "from": "green",
            "to": "failed",
            "cause": "link_safe",
        }
    ]


def test_a_device_is_found_at_each_neighbour_as_a_chinese_keyboard_types_it_and_a_gap_is_shown(history):
    told = [(line["neighbour"], line["to"], line["cause"]) for line in lines(history("--device", "ｌｓ１", "--json"))]
    assert told == [
        ("CBTC", "failed", "link_safe"),
        ("CBTC", "red", None),
        ("Z", "failed", "safe_side_received"),
        (None, None, "not_captured"),
    ]


def test_text_gives_the_cause_and_the_reach_and_the_safe_side_for_everything_is_one_line(history):
    text = history()
    assert (
        "2026-12-22 02:13:00.250+08:00  Received from CBTC  signals LS1: aspect green → failed  (link down: cut)"
        in text
    )
    assert [line.split("  ", 1)[1] for line in text.splitlines() if "02:13:20" in line] == [
        "neighbour Z  the neighbour sent the safe side for everything: =1/3\\x1b同, LS1"
    ]
    assert text.endswith("reaches from 2026-12-22 02:12:00.000+08:00 to 2026-12-22 02:14:40.000+08:00.\n")
    assert "列车信号机 LS1：显示 绿 → 断丝  (链路中断：cut)" in history("--lang", "zh")


def test_the_state_at_a_moment_is_one_line(history):
    (state,) = lines(history("--at", "2026-12-22 02:13:05", "--json"))
    assert state == {
        "neighbours": {
            "CBTC": {"state": "safe", "send": {}, "receive": received("CBTC", "failed", "occupied").state},
            "Z": {"state": "up", "send": {}, "receive": received("Z", "green").state},
        }
    }
    text = history("--at", "2026-12-22 02:13:05", "--device", "LS1", "--neighbour", "CBTC")
    assert text.endswith("Received from CBTC: link down: cut\n  signals  LS1  aspect failed\n")


def test_a_moment_in_a_gap_has_no_values(history):
    (state,) = lines(history("--at", "2026-12-22 02:14", "--neighbour", "Z", "--json"))
    assert state == {"neighbours": {"Z": {"state": "unknown", "send": {}, "receive": {}}}, "gap": True}
    assert "nothing is known for 1 min 0 s, since 2026-12-22 02:13:30" in history("--at", "2026-12-22 02:14")


@pytest.mark.parametrize("flags", [(), ("--at", "2026-12-22 02:13:05")])
def test_csv_opens_in_excel_with_no_cell_that_it_would_change_or_run(history, flags):
    text = history("--csv", "--lang", "zh", "--neighbour", "CBTC", *flags)
    assert text.startswith("\ufeff时间,")
    assert text.count("\r\n") == text.count("\n")
    heading, *rows = csv.reader(text.splitlines())
    assert {len(row) for row in rows} == {len(heading)}
    assert rows[1][0].endswith(" UTC+08:00")
    assert rows[1][4] == "'=1/3\\x1b同"
    assert rows[1][-1] == "link_safe"


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (("--device", "LS2"), 2, "did you mean 'LS1'?"),
        (("--neighbour", "Y"), 2, "use one of CBTC, Z"),
        (("--from", "Tuesday"), 2, "expected a time such as"),
        (("--from", "2026-12-23", "--to", "2026-12-22"), 2, "--from is later than --to"),
        (("--at", "2026-12-22", "--to", "2026-12-22"), 2, "--at cannot be given with"),
        (("--json", "--csv"), 2, "not allowed with"),
        (("--at", "2026-12-22 02:11"), 1, "The history reaches from 2026-12-22 02:12"),
        (("--at", "2026-12-22 02:15"), 1, "nothing is known of"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused_with_its_cause(history, flags, status, words):
    assert words in history(*flags, status=status)


def test_a_known_device_on_a_day_outside_the_history_has_no_changes(history):
    assert history("--device", "LS1", "--from", "2020-01-01", "--to", "2020-01-02", "--json") == ""


def test_a_folder_with_no_history_is_refused_and_is_not_made(history, tmp_path):
    assert "is not a folder with a history" in history(folder=tmp_path / "none", status=2)
    assert not (tmp_path / "none").exists()


def test_with_no_folder_given_it_is_the_services_or_else_the_users_only_one(history, folder, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr(command, "SERVICE_DIRECTORY", tmp_path / "service")
    assert "give its folder" in history(folder=None, status=2)
    shutil.copytree(folder, tmp_path / "cbtc-ci-link/monitor-1")
    assert history(folder=None) == history()
    shutil.copytree(folder, tmp_path / "cbtc-ci-link/monitor-2")
    assert "several histories" in history(folder=None, status=2)
    shutil.copytree(folder, tmp_path / "service")
    assert history(folder=None) == history()


def test_damage_is_told_and_fails_the_command(history, folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    HistoryReader(tmp_path).volumes[0].path.write_bytes(b"noise" * 1000)
    assert "is damaged" in history(folder=tmp_path, status=1)
    assert "is damaged" in history("--device", "LS1", folder=tmp_path, status=1)


def test_the_alarms_of_release_0_2_0_are_listed_before_any_monitor_has_taken_them_over(history, tmp_path):
    shutil.copy(ROOT / "tests/released/0.2.0/history/alarms.jsonl", tmp_path)
    raised = [line for line in lines(history("--json", folder=tmp_path)) if line["event"] == "alarm_raised"]
    assert len(raised) == len((ROOT / "tests/released/0.2.0/history/alarms.csv").read_bytes().splitlines()) - 1
    assert os.listdir(tmp_path) == ["alarms.jsonl"]


def test_a_real_monitor_misses_nothing_through_a_kill(linked, directory):
    x, y = linked
    folder = directory / "history"
    words = [*COMMAND, "monitor", "--run-dir", x.run_dir, "--listen", "0", "--history-dir", folder]

    def kept():
        changes = HistoryReader(folder).records(wanted=lambda device: device[1:] == ("receive", "vendor_data", None))
        return [change.new for change in changes]

    for tokens in (["01"], ["01", "02", "03"]):
        for token in tokens[1:] or tokens:
            y.provider.say(state=GREEN | {"vendor_data": token})
            x.provider.first(token=token)
        with subprocess.Popen(words, stdout=subprocess.DEVNULL) as monitor:
            try:
                eventually(lambda tokens=tokens: tokens[-1] in kept(), 60)
            finally:
                monitor.kill()
    told = lines(cli("history", "--history-dir", folder, "--device", "vendor_data", "--json").stdout)
    assert [line["to"] for line in told] == ["01", "02", "03"]


def test_a_monitor_that_only_replays_changes_nothing_in_the_folder(tmp_path):
    builder = HistoryBuilder(tmp_path, "X", VolumeKind.WATCHED)
    builder.take("I", Report(0, TUESDAY, [received("Z", "green")], is_whole=True))
    builder.close()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    words = [*COMMAND, "monitor", "--replay-only", "--listen", "0", "--history-dir", tmp_path]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as monitor:
        try:
            url = monitor.stdout.readline().split()[-1]
            with build_opener(ProxyHandler({})).open(f"{url}live", timeout=30) as answer:
                assert answer.status == 200
        finally:
            monitor.terminate()
    assert monitor.returncode == 0
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
