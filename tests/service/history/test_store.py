"""The volumes: how much is kept, what damage costs, and questions that reach across days."""

import os
import shutil
import sqlite3
from itertools import islice
from random import Random

import pytest

from cbtc_ci_link.service.history import store as store_module
from cbtc_ci_link.service.history.alarms import AlarmBook
from cbtc_ci_link.service.history.builder import HistoryBuilder
from cbtc_ci_link.service.history.journal import DAY_S, Journal
from cbtc_ci_link.service.history.reader import HistoryError, HistoryReader
from cbtc_ci_link.service.history.records import Change, Device
from cbtc_ci_link.service.history.reports import AlarmChange, Report, Values
from cbtc_ci_link.service.history.station import StationAccount
from cbtc_ci_link.service.history.store import Store
from cbtc_ci_link.service.history.writer import Limits
from tests.support.recorded import MIDNIGHT, Recorded

DATA = Device("Y", "receive", "vendor_data", None)


def data(text):
    return Values("Y", "receive", "ctcs2-cbtc", {"vendor_data": text})


class Kept:
    """A store that is told one value after another."""

    def __init__(self, directory, limits):
        self.directory, self.store, self.journal = directory, Store(directory, limits), Journal(dict)
        self.store.open(0)
        self.account = StationAccount(self.journal, AlarmBook())
        self.account.take("I", Report(0, MIDNIGHT, [data("")], is_whole=True))

    def tell(self, clock, text, clock_off=0):
        self.account.take("I", Report(clock, MIDNIGHT + clock + clock_off, [data(text)]))

    def save(self):
        self.store.write(self.journal.take())

    def values(self):
        return [record.new for record in HistoryReader(self.directory).records() if isinstance(record, Change)]


@pytest.fixture
def kept(tmp_path):
    stores = []

    def kept(**limits):
        stores.append(Kept(tmp_path / "history", Limits(**limits)))
        return stores[-1]

    yield kept
    for each in stores:
        each.store.close()


def test_so_many_whole_days_are_kept_and_the_oldest_go_first(kept):
    history = kept(days=9)
    for day in range(14):
        history.tell((day + 0.5) * DAY_S, f"{day:02}")
    history.save()
    assert history.values() == [f"{day:02}" for day in range(4, 14)]
    reach = HistoryReader(history.directory).reach()
    assert (reach.oldest, reach.newest) == (MIDNIGHT + 4 * DAY_S, MIDNIGHT + 13.5 * DAY_S)


@pytest.mark.parametrize("years", [-1, 1, 10])
def test_a_clock_that_jumps_removes_nothing(kept, years):
    history = kept(days=5)
    for clock, clock_off in enumerate([0, years, 0, 0], 1):
        history.tell(clock, f"{clock:02}", clock_off * 366 * DAY_S)
        history.save()
    assert history.values() == ["01", "02", "03", "04"]


def test_the_size_is_never_passed_and_the_newest_is_kept(kept):
    history, random, values = kept(size_bytes=16 << 20), Random(1), []
    for clock in range(1, 4001):
        values.append(random.randbytes(1500).hex())
        history.tell(clock, values[-1])
        if clock % 50 == 0:
            history.save()
            assert sum(path.stat().st_size for path in history.directory.iterdir()) <= 16 << 20
    left = history.values()
    assert 1000 < len(left) < 3000
    assert left == values[-len(left) :]
    chart = HistoryReader(history.directory).chart(DATA, MIDNIGHT + 3200, MIDNIGHT + 4000)
    assert chart.watched == [(MIDNIGHT + 3200, MIDNIGHT + 4000)]


@pytest.mark.parametrize("ending", ["", "-wal", "-shm"])
def test_damage_to_the_volume_in_use_is_noticed_and_another_is_begun(kept, monkeypatch, ending):
    monkeypatch.setattr(store_module, "_CHECK_INTERVAL_S", 0)
    history = kept()
    for clock in range(1, 500):
        history.tell(clock, f"{clock:04}" * 200)
    history.save()
    history.tell(500, "01"), history.save()
    history.tell(501, "02"), history.save()
    (volume,) = HistoryReader(history.directory).volumes
    os.truncate(f"{volume.path}{ending}", 0 if ending else 5000)
    history.store._check_at = 0
    history.tell(502, "03"), history.save()
    assert history.store.damaged == [volume.path]
    assert history.values()[-1] == "03"


def test_what_a_ruined_volume_held_comes_again_from_the_daemon(tmp_path):
    site = Recorded(tmp_path).show("Y", "red")
    site.stop_monitor()
    HistoryReader(tmp_path).volumes[-1].path.write_bytes(b"noise" * 2000)
    site.start_monitor()
    reader = site.watch(1).reader()
    site.monitor.store.close()
    changes = [record for record in reader.records(site.since) if isinstance(record, Change)]
    assert [change.new for change in changes] == ["red"]
    assert reader.damaged == [reader.volumes[0].path]


@pytest.mark.parametrize("endings", [("", "-wal", "-shm"), ("", "-wal")])
def test_the_files_that_a_kill_leaves_hold_all_that_was_saved(kept, tmp_path, endings):
    history = kept()
    history.tell(1, "01"), history.save()
    (volume,) = HistoryReader(history.directory).volumes
    for ending in endings:
        shutil.copy(f"{volume.path}{ending}", tmp_path)
    assert [record.new for record in HistoryReader(tmp_path).records()] == ["01"]


def test_a_volume_of_a_later_release_is_refused_and_not_taken_for_damage(kept):
    history = kept()
    history.save(), history.store.close()
    database = sqlite3.connect(HistoryReader(history.directory).volumes[0].path)
    database.execute("PRAGMA user_version = 2"), database.close()
    with pytest.raises(HistoryError, match="a later release"):
        history.values()


@pytest.fixture
def week(tmp_path):
    """A value changes at noon of each day but the fourth. An alarm stands from the second noon to the sixth."""
    builder = HistoryBuilder(tmp_path, "X")
    builder.take("I", Report(0, MIDNIGHT, [data("")], is_whole=True))
    for day in (0, 1, 2, 4, 5, 6):
        alarms = [AlarmChange("twin_down", day == 1, detail="why")] if day in (1, 5) else []
        builder.take("I", Report((day + 0.5) * DAY_S, MIDNIGHT + (day + 0.5) * DAY_S, [data(f"0{day}"), *alarms]))
    builder.close()
    return HistoryReader(tmp_path)


def test_a_day_with_no_change_has_the_state_of_the_day_before(week):
    moment = week.state_at(MIDNIGHT + 3.9 * DAY_S)
    assert not moment.in_gap
    assert moment.state.values["Y", "receive"].state == {"vendor_data": "02"}


def test_a_chart_runs_on_through_the_end_of_a_day(week):
    stretches = week.chart(DATA, MIDNIGHT + 2 * DAY_S, MIDNIGHT + 5 * DAY_S).fields["data"]
    days = [((each.began - MIDNIGHT) / DAY_S, (each.ended - MIDNIGHT) / DAY_S, each.value) for each in stretches]
    assert days == [(2, 2.5, "01"), (2.5, 4.5, "02"), (4.5, 5, "04")]


def test_an_alarm_of_several_days_is_one_entry_with_its_end_and_is_raised_once(week):
    (entry,) = week.alarms(MIDNIGHT + 3.1 * DAY_S, MIDNIGHT + 4.2 * DAY_S)
    assert (entry.began, entry.ended) == (MIDNIGHT + 1.5 * DAY_S, MIDNIGHT + 5.5 * DAY_S)
    assert [record.kind for record in week.records() if not isinstance(record, Change)] == [
        "alarm_raised",
        "alarm_cleared",
    ]


def test_steps_lead_from_any_position_to_the_changes_before_and_after_it(week):
    position = week.position_at(MIDNIGHT + 3.5 * DAY_S)
    before, after = (week.records_from(position, wanted=DATA.__eq__, backwards=way) for way in (True, False))
    assert [change.new for change in islice(before, 2)] == ["02", "01"]
    assert [change.new for change in islice(after, 2)] == ["04", "05"]


def test_a_history_made_from_a_capture_is_never_added_to(week):
    assert Store(week.directory, Limits()).open(0).is_from_capture
    with pytest.raises(HistoryError, match="already holds a history"):
        HistoryBuilder(week.directory, "X")
