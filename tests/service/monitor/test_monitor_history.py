"""The monitor's alarm history: what it records, its file, and what is saved from it."""

import csv
import errno
import os
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest

from cbtc_ci_link.service.host import saving
from cbtc_ci_link.service.monitor import history as history_module
from cbtc_ci_link.service.monitor import history_file, view
from cbtc_ci_link.service.monitor.history_file import HistoryFile, HistoryKeeper, default_directory
from cbtc_ci_link.service.monitor.history_view import history_csv
from cbtc_ci_link.service.monitor.polling import StatusPoll, StatusReply
from tests.support.bench import Bench
from tests.support.monitored import GONE, MIDNIGHT
from tests.support.shared import ROOT

NO_LINKS = Bench().status() | {"station": "X", "system": "I", "role": "main", "twin": None, "neighbours": {}}


class Monitor(HistoryKeeper):
    """Is shown a status at the times that a test chooses, in seconds since midnight."""

    def __init__(self, directory):
        super().__init__(None, HistoryFile(directory))

    def sees(self, at, events=(), clock_off=0, **raised_at):
        alarms = [{"alarm": name, "detail": "why", "for_s": at - began} for name, began in raised_at.items()]
        lines = [
            {
                "timestamp": datetime.fromtimestamp(MIDNIGHT + when, UTC).isoformat(),
                "event": f"alarm_{what}",
                "alarm": name,
            }
            for when, what, name in events
        ]
        self.gets(at, {"alarms": alarms, "events": lines}, clock_off)

    def gets(self, at, fields, clock_off=0):
        reply = StatusReply.answered(NO_LINKS | fields) if fields else GONE
        self.history.observe(StatusPoll(MIDNIGHT + at + clock_off, at, {"I": reply}))

    def rows(self):
        text = history_csv(self.history.entries.values(), self.history.symptoms, UTC).decode("utf-8-sig")
        short = text.replace("2026-01-01 00:", "").replace(" UTC+00:00", "")
        return [(row["Alarm code"], row["Began"], row["Ended"]) for row in csv.DictReader(short.splitlines())]

    def notes(self):
        self.gets(self.history.poll.elapsed, None)
        return view.live_content(self, self.history.poll, view.PageOptions())["parts"]["incidents"]


@pytest.fixture
def started(tmp_path):
    monitors = []

    async def started(stop_others=True):
        for monitor in monitors if stop_others else ():
            monitor.file.close()
        monitors.append(Monitor(tmp_path / "history"))
        await monitors[-1].save()
        return monitors[-1]

    yield started
    for monitor in monitors:
        monitor.file.close()


async def test_an_alarm_is_one_entry_through_a_restart_and_the_gap_is_told(started):
    first = await started()
    first.sees(10, twin_down=4, provider_lost=5)
    await first.save()
    second = await started()
    second.sees(70, twin_down=4)
    second.sees(71)
    assert second.rows() == [
        ("twin_down", "00:04", "01:11"),
        ("provider_lost", "00:05", "01:10 or earlier"),
        ("not_watched", "00:10", "01:10"),
    ]


async def test_the_daemons_log_gives_what_came_and_went_between_two_polls_once(started):
    log = [(1.2, "raised", "provider_lost"), (1.4, "cleared", "provider_lost")]
    first = await started()
    first.sees(1), first.sees(2, log), first.sees(3, log)
    await first.save()
    second = await started()
    second.sees(60, [*log, (20, "raised", "twin_down"), (30, "cleared", "twin_down")])
    assert second.rows() == [
        ("provider_lost", "00:01", "00:01"),
        ("not_watched", "00:03", "01:00"),
        ("twin_down", "00:20", "00:30"),
    ]


async def test_a_daemon_that_does_not_answer_has_not_cleared_its_alarms(started):
    monitor = await started()
    monitor.sees(1, twin_down=0, provider_lost=0)
    for at in range(2, 10):
        monitor.gets(at, None)
    assert [ended for _, _, ended in monitor.rows()] == ["not known", "not known", "still stands"]
    monitor.sees(10, twin_down=0, provider_lost=9)
    assert monitor.rows() == [
        ("twin_down", "00:00", "still stands"),
        ("provider_lost", "00:00", "00:09 or earlier"),
        ("no_answer", "00:02", "00:10"),
        ("provider_lost", "00:09", "still stands"),
    ]


@pytest.mark.parametrize(("step", "began"), [(600, "20:00"), (-300, "05:00")])
async def test_setting_the_clock_makes_no_second_alarm_and_no_gap(started, step, began):
    monitor = await started()
    monitor.sees(601, twin_down=600)
    monitor.sees(602, clock_off=step, twin_down=600)
    assert monitor.rows() == [("twin_down", began, "still stands")]


async def test_alarms_that_came_and_went_together_are_one_incident_and_a_repeat_is_another(started):
    monitor = await started()
    monitor.sees(1, twin_down=0, provider_lost=1), monitor.sees(2), monitor.sees(4, twin_down=4)
    assert [len(incident) for incident in monitor.history.incidents()] == [1, 2]


async def test_the_oldest_are_forgotten_but_none_that_stands(started, monkeypatch):
    for module in (history_module, history_file):
        monkeypatch.setattr(module, "KEPT_BYTES", 2000)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monitor = await started()
    for at in range(1, 121):
        monitor.sees(at, twin_down=0, **{"provider_lost": at} if at % 2 else {})
        await monitor.save()
        assert sum(path.stat().st_size for path in monitor.file.path.parent.iterdir()) <= 4000
    rows = (await started()).rows()
    assert rows[0][:2] == ("twin_down", "00:00")
    assert rows[-1] == ("provider_lost", "01:59", "02:00")
    assert 5 < len(rows) < 20


DAMAGE = {
    "cut short": lambda lines: [*lines, lines[0][:30]],
    "zeros": lambda lines: [lines[0], b"\0" * 4096, lines[1]],
    "noise": lambda lines: [b"\xff\xfe\x80\n", lines[0], b"[" * 100_000 + b"\n", b"7\n", lines[1]],
    "time": lambda lines: [*lines, lines[0].replace(b"1767225600", b"1e300")],
    "wording": lambda lines: [*lines, lines[0].replace(b'"why"', b'{"template":"{lost}","facts":{}}')],
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_damaged_file_loses_only_its_damaged_lines_and_is_kept(started, damage):
    first = await started()
    first.sees(1, twin_down=0, provider_lost=1)
    await first.save()
    path = first.file.path
    path.write_bytes(damaged := b"".join(DAMAGE[damage](path.read_bytes().splitlines(keepends=True))))
    second = await started()
    second.sees(2, twin_down=0, provider_lost=1, cycle_overrun=2)
    await second.save()
    assert "was damaged" in second.notes()
    assert second.file.damaged_path.read_bytes() == damaged
    third = await started()
    assert [row[0] for row in third.rows()] == ["twin_down", "provider_lost", "cycle_overrun"]
    assert third.file.damaged_lines == 0


async def test_an_alarm_whose_end_was_damaged_does_not_stand_for_ever(started):
    first = await started()
    for at, raised in enumerate([{"twin_down": 0}, {}, {"twin_down": 2}]):
        first.sees(at, **raised)
        await first.save()
    first.file.path.write_bytes(first.file.path.read_bytes().replace(b'"ended"', b"\xff"))
    assert (await started()).rows() == [("twin_down", "00:00", "00:02 or earlier"), ("twin_down", "00:02", "not known")]


async def test_a_full_disk_is_told_and_loses_nothing_once_there_is_room(started, monkeypatch, capsys):
    def half(path, mode, content):
        with path.open(mode) as stream:
            stream.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monitor = await started()
    monitor.sees(1, twin_down=0)
    await monitor.save()
    with monkeypatch.context() as full:
        full.setattr(saving, "_write_to_disk", half)
        monitor.sees(2, provider_lost=2)
        await monitor.save(), await monitor.save()
        assert "No space left on device" in monitor.notes()
    await monitor.save()
    assert "cannot be saved" not in monitor.notes()
    assert capsys.readouterr().err.count("cannot be saved") == 1
    assert (await started()).rows()[:2] == [("twin_down", "00:00", "00:02"), ("provider_lost", "00:02", "not known")]


async def test_a_removed_directory_is_made_again(started):
    monitor = await started()
    monitor.sees(1, twin_down=0)
    await monitor.save()
    shutil.rmtree(monitor.file.path.parent)
    await monitor.save()
    assert [row[0] for row in (await started()).rows()] == ["twin_down"]


async def test_a_second_monitor_leaves_the_file_alone_until_the_first_has_gone(started):
    first, second = await started(), await started(stop_others=False)
    first.sees(1, twin_down=0), second.sees(2, provider_lost=2)
    await first.save(), await second.save()
    assert "another monitor uses it" in second.notes()
    assert "provider_lost" not in first.file.path.read_text()
    first.file.close()
    await second.save()
    assert [row[0] for row in (await started()).rows()] == ["twin_down", "provider_lost", "no_answer"]


async def test_no_saved_cell_is_one_that_excel_would_change_or_run(started):
    monitor, names = await started(), ["1/3", "01", "=1+1", '同,"意\n']
    monitor.gets(1, {"alarms": [{"alarm": "mismatch", "neighbour": n, "detail": "=A1"} for n in names], "events": []})
    content = history_csv(monitor.history.entries.values(), (), UTC)
    rows = list(csv.DictReader(content.decode("utf-8-sig").splitlines()))
    assert content[:3] == b"\xef\xbb\xbf"
    assert {row["Finding"] for row in rows} == {"'=A1"}
    assert [row["Where"] for row in rows] == [
        f"station X · System I · neighbour {name}" for name in ("1/3", "01", "=1+1", '同,"意\\n')
    ]


def test_the_unit_gives_the_history_a_place_and_two_stations_do_not_share_one(monkeypatch):
    assert "\nStateDirectory=cbtc-ci-link-monitor\n" in (ROOT / "systemd/cbtc-ci-link-monitor.service").read_text()
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/cbtc-ci-link-monitor")
    assert default_directory(Path("/run/cbtc-ci-link"), None) == Path("/var/lib/cbtc-ci-link-monitor")
    monkeypatch.delenv("STATE_DIRECTORY")
    assert len({default_directory(Path(name), None) for name in ("a", "b", "./a")}) == 2
