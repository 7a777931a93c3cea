"""The monitor's alarm history: what it records, how it fares with its disk, and what is saved from it."""

import asyncio
import csv
import shutil
import sqlite3
import threading
from datetime import UTC, datetime
from pathlib import Path

import pytest

from cbtc_ci_link.service.history import journal
from cbtc_ci_link.service.history.alarms import Symptom
from cbtc_ci_link.service.history.reader import HistoryError, HistoryReader
from cbtc_ci_link.service.history.store import default_directory
from cbtc_ci_link.service.history.writer import VolumeWriter
from cbtc_ci_link.service.monitor import history as history_module
from cbtc_ci_link.service.monitor import keeper as keeper_module
from cbtc_ci_link.service.monitor import view
from cbtc_ci_link.service.monitor.history_view import history_csv
from cbtc_ci_link.service.monitor.keeper import HistoryKeeper
from cbtc_ci_link.service.monitor.polling import StatusPoll, StatusPoller, StatusReply
from tests.support.bench import Bench
from tests.support.monitored import GONE, MIDNIGHT
from tests.support.shared import ROOT

NO_LINKS = Bench().status() | {"station": "X", "system": "I", "role": "main", "twin": None, "neighbours": {}}


class Monitor(HistoryKeeper):
    """Is shown a status at the times that a test chooses, in seconds since midnight."""

    def __init__(self, directory):
        super().__init__(StatusPoller(directory / "run", "I"), directory)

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
        self.sample(self.history.poll)

    def abandon(self):
        """As a kill does: nothing more is saved."""
        self._store.close()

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
            monitor.abandon()
        monitors.append(Monitor(tmp_path / "history"))
        await monitors[-1].save()
        return monitors[-1]

    yield started
    for monitor in monitors:
        monitor.abandon()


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


async def test_a_host_that_boots_with_its_clock_behind_shows_what_is_new_first_and_tells_of_the_absence(started):
    first = await started()
    first.sees(10, twin_down=4), first.sees(11)
    await first.save()
    second = await started()
    second.sees(1, clock_off=-366 * 86400, provider_lost=1)
    newest_first = [incident[0].symptom.name for incident in second.history.incidents()]
    assert newest_first == ["provider_lost", "not_watched", "twin_down"]


async def test_memory_forgets_the_oldest_but_none_that_stands_and_the_saved_file_has_them_all(started, monkeypatch):
    monkeypatch.setattr(history_module, "KEPT_ENTRIES", 10)
    monitor = await started()
    for at in range(1, 61):
        monitor.sees(at, twin_down=0, **{"provider_lost": at} if at % 2 else {})
        if at % 10 == 0:
            await monitor.save()
    assert len(monitor.rows()) == 10
    assert monitor.rows()[0][:2] == ("twin_down", "00:00")
    assert await monitor.with_alarms(lambda entries: [entry.number for entry in entries]) == list(range(1, 32))


async def test_an_alarm_that_was_polled_before_the_disk_came_gets_no_second_entry_from_the_stream(tmp_path):
    monitor = Monitor(tmp_path)
    monitor.sees(5, twin_down=4, provider_lost=5), monitor.sees(6, twin_down=4)
    await monitor.save()
    monitor.gets(7, {"has_stream": True})
    monitor.history.settle("I", [], MIDNIGHT)
    for name, stands, at in [("twin_down", True, 4.01), ("provider_lost", True, 5), ("provider_lost", False, 5.4)]:
        monitor.history.take(Symptom(name, "I"), stands, "why", MIDNIGHT + at)
    monitor.abandon()
    assert monitor.rows() == [("twin_down", "00:04", "not known"), ("provider_lost", "00:05", "00:05")]


DAMAGE = {
    "cut short": lambda content: content[:5000],
    "zeros": lambda content: content[:8192] + bytes(20_000) + content[28_192:],
    "noise": lambda content: b"\xff\xfe\x80" * 9000,
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_damaged_volume_is_told_and_kept_and_costs_no_other(started, damage):
    first = await started()
    for day in (0, 2):
        first.sees(day * 86400 + 1, twin_down=day * 86400), first.sees(day * 86400 + 2)
        await first.save()
    first.abandon()
    path = HistoryReader(first.directory).volumes[-1].path
    path.write_bytes(damaged := DAMAGE[damage](path.read_bytes()))
    second = await started()
    second.sees(2 * 86400 + 9, cycle_overrun=2 * 86400 + 9)
    await second.save()
    assert path.name in second.notes().partition("was damaged")[2]
    assert path.read_bytes() == damaged
    rows = (await started()).rows()
    assert rows[0] == ("twin_down", "00:00", "00:02")
    assert rows[-1][0] == "cycle_overrun"


def fill_the_disk(monkeypatch):
    def half(self, batch, insert=VolumeWriter._insert):
        insert(self, batch)
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    monkeypatch.setattr(VolumeWriter, "_insert", half)


async def test_a_full_disk_is_told_and_loses_nothing_once_there_is_room(started, monkeypatch):
    printed = []
    monkeypatch.setattr(keeper_module, "_print_error", printed.append)
    monitor = await started()
    monitor.sees(1, twin_down=0)
    await monitor.save()
    with monkeypatch.context() as full:
        fill_the_disk(full)
        monitor.sees(2, provider_lost=2)
        await monitor.save(), await monitor.save()
        assert "No space left on device" in monitor.notes()
    await monitor.save()
    assert "cannot be saved" not in monitor.notes()
    assert len(printed) == 1
    assert (await started()).rows()[:2] == [("twin_down", "00:00", "00:02"), ("provider_lost", "00:02", "not known")]


async def test_changes_that_a_full_disk_has_not_taken_for_too_long_leave_a_gap(started, monkeypatch):
    monkeypatch.setattr(journal, "_MAX_UNSAVED_ROWS", 20)
    monitor, status = await started(), Bench().status()

    def shows(at):
        link = status["neighbours"]["Y"]
        monitor.gets(at, status | {"neighbours": {"Y": link | {"send": link["send"] | {"vendor_data": f"{at:02}"}}}})

    with monkeypatch.context() as full:
        for at in range(1, 60):
            shows(at)
            await monitor.save()
            if at == 5:
                fill_the_disk(full)
    await monitor.save()
    records = list(HistoryReader(monitor.directory).records(wanted=lambda device: True))
    told = [record.subject or record.kind if hasattr(record, "kind") else int(record.new) for record in records]
    assert told == ["sampled", 2, 3, 4, 5, 6, "not_saved", *range(49, 60)]
    assert records[6].since == MIDNIGHT + 6


async def test_a_disk_that_hangs_is_told_and_holds_up_neither_watching_nor_a_stop(started, monkeypatch):
    is_back = threading.Event()
    monitor, stopped = await started(), asyncio.Event()
    monkeypatch.setattr(keeper_module, "_PASS_S", 0.01)
    monkeypatch.setattr(keeper_module, "_HUNG_S", 0.05)
    monkeypatch.setattr(keeper_module, "_QUESTION_TIMEOUT_S", 0.01)
    monkeypatch.setattr(VolumeWriter, "write", lambda *_: is_back.wait(30))
    running = asyncio.create_task(monitor.run(stopped))
    async with asyncio.timeout(15):
        while not monitor.disk_notes():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        with pytest.raises(HistoryError, match="the disk does not answer"):
            await monitor.ask(lambda reader: is_back.wait(30))
        stopped.set()
        await running
    assert "the disk does not answer" in monitor.disk_notes()[0]
    assert [row[0] for row in monitor.rows()] == ["no_answer"]
    is_back.set()
    await monitor._disk_task


async def test_a_removed_directory_is_made_again(started):
    monitor = await started()
    monitor.sees(1, twin_down=0)
    await monitor.save()
    shutil.rmtree(monitor.directory)
    await monitor.save()
    assert [row[0] for row in (await started()).rows()] == ["twin_down"]


async def test_a_second_monitor_leaves_the_folder_alone_until_the_first_has_gone(started):
    first, second = await started(), await started(stop_others=False)
    first.sees(1, twin_down=0), second.sees(2, provider_lost=2)
    await first.save(), await second.save()
    assert "another monitor uses it" in second.notes()
    assert [entry.symptom.name for entry in HistoryReader(first.directory).alarms()] == ["twin_down"]
    first.abandon()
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
