"""Times as people type and read them. The expected seconds are those that GNU `date +%s` gives."""

import time
from datetime import UTC, timedelta, timezone

import pytest

from cbtc_ci_link.text.times import parse_time, time_text

BEIJING = "CST-8"
BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"
AT_0213_IN_BEIJING = 1797876780


@pytest.fixture
def host_zone(monkeypatch):
    def choose(zone):
        monkeypatch.setenv("TZ", zone)
        time.tzset()

    yield choose
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("text", "later_s"),
    [
        ("2026-12-22 02:13", 0),
        ("2026-12-22T02:13:05", 5),
        ("2026-12-22 02:13:05.250", 5.25),
        ("20261222T021305", 5),
        ("2026-12-21 18:13Z", 0),
        ("2026-12-21t18:13z", 0),
        ("2026-12-21 19:13:00 +01:00", 0),
        ("2026-12-21T13:13-0500", 0),
        ("2026-12-22", -7980),
        ("2026-12-21 24:00", -7980),
        (" 2026/12/22  2:13 ", 0),
        ("２０２６－１２－２２　０２：１３", 0),
    ],
)
def test_a_time_is_in_the_hosts_zone_unless_it_has_an_offset(host_zone, text, later_s):
    host_zone(BEIJING)
    assert parse_time(text) == AT_0213_IN_BEIJING + later_s


@pytest.mark.parametrize(
    "text", ["", "02:13", "Tuesday", "2026-02-30", "2026-12-22 25:00", "2026-12-22+08:00", "0001-01-01", "1797876780"]
)
def test_what_is_no_time_is_refused_with_an_example(text):
    with pytest.raises(ValueError, match="expected a time such as 2026-12-22 02:13"):
        parse_time(text)


def test_a_time_has_the_offset_of_its_own_date(host_zone):
    host_zone(BERLIN)
    assert parse_time("2026-03-29 01:59") == 1774745940
    assert parse_time("2026-03-29 03:00") == 1774746000
    assert time_text(1774745940) == "2026-03-29 01:59:00.000+01:00"
    assert time_text(1774746000) == "2026-03-29 03:00:00.000+02:00"


def test_a_time_that_the_clocks_skipped_is_refused(host_zone):
    host_zone(BERLIN)
    with pytest.raises(ValueError, match="went forward"):
        parse_time("2026-03-29 02:30")


def test_a_time_that_came_twice_is_refused_with_both_ways_to_write_it(host_zone):
    host_zone(BERLIN)
    with pytest.raises(ValueError, match=r"02:30:00.000\+02:00 or 2026-10-25 02:30:00.000\+01:00"):
        parse_time("2026-10-25 02:30")


def test_a_given_zone_takes_the_place_of_the_hosts(host_zone):
    host_zone(BERLIN)
    beijing = timezone(timedelta(hours=8))
    assert parse_time("2026-12-22 02:13", beijing) == AT_0213_IN_BEIJING
    assert time_text(AT_0213_IN_BEIJING + 0.25, beijing) == "2026-12-22 02:13:00.250+08:00"
    assert time_text(AT_0213_IN_BEIJING + 0.25, UTC) == "2026-12-21 18:13:00.250Z"


def test_a_time_a_hair_under_a_millisecond_is_not_cut_to_the_one_before():
    assert time_text(AT_0213_IN_BEIJING + 0.0999999, UTC).endswith("00.100Z")


def test_the_first_day_of_1970_is_read_where_the_host_knows_no_earlier_time(host_zone, monkeypatch):
    host_zone(BEIJING)
    localtime = time.localtime

    def as_on_windows(at):
        if at < 0:
            raise OSError(22, "Invalid argument")
        return localtime(at)

    monkeypatch.setattr(time, "localtime", as_on_windows)
    assert parse_time("1970-01-01 08:00:05") == 5
    assert time_text(5) == "1970-01-01 08:00:05.000+08:00"
