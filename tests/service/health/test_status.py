"""The status, as a daemon of this, an older or a later release sends it, and as the one reader gives it."""

import json
import re
from pathlib import Path

import pytest

from cbtc_ci_link.service.health.findings import Cause
from cbtc_ci_link.service.host.status_client import StatusError, parse_status
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from tests.support.bench import Bench

ROOT = Path(__file__).parents[3]


def as_sent(bench):
    return json.loads(json.dumps(bench.status()))


def released(version):
    return json.loads((ROOT / "tests/released" / version / "status.json").read_text())


def test_the_reader_loses_nothing_that_the_daemon_sends():
    sent = as_sent(Bench().run(16, data_version=7))
    assert parse_status(sent).as_json() == sent


def test_an_alarm_has_no_key_for_what_does_not_apply():
    """The `status` of release 0.2.0 prints each of these keys that is there."""
    alarm = Bench().run(16).alarms()["provider_lost"]
    assert alarm.keys().isdisjoint({"neighbour", "channel", "setting"})


@pytest.mark.parametrize("sends_codes", [True, False], ids=["this release", "0.2.0"])
@pytest.mark.parametrize(
    ("frames", "causes"),
    [
        ({}, []),
        ({"data_version": 7}, ["data_version", "compare_sheets"]),
        ({"data_version": 0x01012620}, ["data_version", "bytes_reversed"]),
        ({"answers": False}, ["unanswered"]),
        ({"main": None}, ["only_standby"]),
        ({"main": None, "standby": None}, ["silence"]),
    ],
)
def test_a_diagnosis_comes_as_codes(frames, causes, sends_codes):
    sent = as_sent(Bench().run(16, **frames))
    if not sends_codes:
        for entry in (sent["neighbours"]["Y"], *sent["alarms"]):
            del entry["causes"]
    status = parse_status(sent)
    assert status.neighbours["Y"].causes == causes
    assert [code for alarm in status.alarms if alarm.alarm == "link_safe" for code in alarm.causes] == causes


def test_every_code_that_the_manual_gives_exists():
    page = (ROOT / "docs/reference/status-and-metrics.md").read_text()
    tables = re.split(r"^#", page.partition("### Codes of causes")[2], flags=re.MULTILINE)[0]
    first_column = " ".join(re.findall(r"^\| (`.*?) \|", tables, flags=re.MULTILINE))
    only_in_the_log = {"told_by_provider", "twin_is_main"}
    assert set(re.findall(r"`(\w+)`", first_column)) | only_in_the_log == set(Cause)


def test_a_daemon_of_0_2_0_gets_its_codes_from_its_templates():
    status = parse_status(released("0.2.0"))
    assert status.neighbours["CBTC"].causes == ["silence_explained", "port_closed"]
    assert status.alarms[0].causes == ["provider_silent"]


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_what_an_older_daemon_cannot_tell_is_not_taken_for_a_no(version):
    status = parse_status(released(version))
    assert status.under_test is None
    assert status.neighbours["CBTC"].substituted is None


def test_a_daemon_of_0_1_0_is_quoted_in_its_own_words():
    link = parse_status(released("0.1.0")).neighbours["CBTC"]
    with speaking(load_language("zh")):
        assert link.diagnosis_text.startswith("nothing arrives from 127.0.0.1:24021")
    assert link.causes == []


def test_a_later_daemon_may_send_keys_codes_and_wordings_that_we_do_not_know():
    sent = released("0.2.0") | {"new": 1}
    sent["neighbours"]["CBTC"] |= {"new": 1, "causes": ["new"], "diagnosis": "why", "diagnosis_wording": {"new": 1}}
    link = parse_status(sent).neighbours["CBTC"]
    assert link.causes == ["new"]
    assert link.diagnosis_text == "why"


@pytest.mark.parametrize("change", [{"neighbours": []}, {"neighbours": {"Y": {}}}, {"role": None}, {"events": [1]}])
def test_what_is_no_status_is_refused(change):
    with pytest.raises(StatusError, match="not the status of a cbtc-ci-link daemon"):
        parse_status(released("0.2.0") | change)
