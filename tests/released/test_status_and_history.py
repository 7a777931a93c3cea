"""The alarm history that release 0.2.0 wrote, and the status of a daemon that has run since before an upgrade."""

import csv
import json
import re
from datetime import UTC

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.records import Change
from cbtc_ci_link.service.host.status_client import parse_status
from cbtc_ci_link.service.monitor import view
from cbtc_ci_link.service.monitor.history_view import history_csv
from cbtc_ci_link.service.monitor.keeper import HistoryKeeper
from cbtc_ci_link.service.monitor.metrics import StatusCollector
from cbtc_ci_link.service.monitor.polling import StatusPoll, StatusReply
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from tests.support.monitored import MIDNIGHT, texts
from tests.support.shared import ROOT

RELEASED = ROOT / "tests/released/0.2.0"
STATUS = json.loads((RELEASED / "status-link-lost.json").read_bytes())
CHINESE = load_language("zh")


OLD_ALARMS = (RELEASED / "history/alarms.jsonl").read_bytes()


async def take_over(directory, content=OLD_ALARMS):
    (directory / "alarms.jsonl").write_bytes(content)
    keeper = HistoryKeeper(None, directory)
    await keeper.start()
    await keeper.close()
    return keeper


@pytest.fixture
async def entries(tmp_path):
    assert (await take_over(tmp_path)).disk_notes() == []
    return list(HistoryReader(tmp_path).alarms())


def rows_of(content):
    return list(csv.reader(content.decode("utf-8-sig").splitlines()))


def test_the_history_shows_in_english_as_it_did(entries):
    assert rows_of(history_csv(entries, (), UTC)) == rows_of((RELEASED / "history/alarms.csv").read_bytes())


def test_the_history_shows_whole_in_chinese(entries):
    english = rows_of((RELEASED / "history/alarms.csv").read_bytes())
    with speaking(CHINESE):
        chinese = rows_of(history_csv(entries, (), UTC))
    for old, new in zip(english[1:], chinese[1:], strict=True):
        *_, finding, code = new
        assert code == old[-1]
        assert bool(finding) == bool(old[-2])
        assert re.findall(r"\b[a-z]{2,} [a-z]{2,}\b", "|".join(new)) == []


async def test_the_old_file_is_kept_under_another_name_and_is_not_taken_over_twice(tmp_path, entries):
    assert not (tmp_path / "alarms.jsonl").exists()
    assert (tmp_path / "alarms-taken-over-1.jsonl").read_bytes() == OLD_ALARMS
    await take_over(tmp_path)
    assert list(HistoryReader(tmp_path).alarms()) == entries


DAMAGE = {
    "cut short": lambda lines: [*lines, lines[0][:30]],
    "zeros": lambda lines: [lines[0], b"\0" * 4096, *lines[1:]],
    "noise": lambda lines: [b"\xff\xfe\x80\n", b"[" * 100_000 + b"\n", b"7\n", *lines],
    "time": lambda lines: [*lines, lines[0].replace(b"1767225602.837", b"1e300")],
    "wording": lambda lines: [*lines, lines[0].replace(b"{remote}", b"{lost}")],
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_damaged_old_file_loses_only_its_damaged_lines(tmp_path, entries, damage):
    (other := tmp_path / "other").mkdir()
    keeper = await take_over(other, b"".join(DAMAGE[damage](OLD_ALARMS.splitlines(keepends=True))))
    assert "was damaged" in keeper.disk_notes()[0]
    assert list(HistoryReader(other).alarms()) == entries


async def test_a_daemon_with_no_stream_is_sampled_and_the_history_says_so(tmp_path):
    keeper = HistoryKeeper(None, tmp_path)
    await keeper.start()
    later = json.loads(json.dumps(STATUS))
    later["neighbours"]["CBTC"]["state"] = "up"
    later["neighbours"]["CBTC"]["receive"]["signals"]["LS1"]["aspect"] = "green"
    for at, status in enumerate([STATUS, later, later, STATUS]):
        keeper.history.observe(StatusPoll(MIDNIGHT + at, at, {"I": StatusReply.answered(status)}))
        keeper.sample(keeper.history.poll)
    await keeper.close()
    sampled, *changes = HistoryReader(tmp_path).records(wanted=lambda device: True)
    assert sampled.kind == "sampled"
    assert all(isinstance(change, Change) for change in changes)
    assert [(change.time - MIDNIGHT, change.new, change.why and change.why.code) for change in changes] == [
        (1, "green", None),
        (3, "failed", "link_safe"),
    ]


def test_every_sentence_that_a_history_can_hold_still_has_its_chinese():
    sentences = json.loads((RELEASED / "history/sentences.json").read_bytes())
    assert [sentence for sentence in sentences if sentence not in CHINESE.translations] == []


def test_a_status_gets_the_codes_that_it_lacks():
    link = parse_status(STATUS).neighbours["CBTC"]
    assert link.causes == ["silence_explained", "port_closed"]


def test_a_status_gives_the_metrics_that_it_gave():
    def values(families):
        samples = [sample for family in families for sample in family.samples]
        return {(sample.name, *sorted(sample.labels.items())): sample.value for sample in samples}

    then = values(text_string_to_metric_families((RELEASED / "metrics.txt").read_text()))
    now = values(StatusCollector({"I": StatusReply.answered(STATUS)}).collect())
    assert {series: now.get(series) for series in then} == then


def test_a_status_fills_the_page(tmp_path):
    keeper = HistoryKeeper(None, tmp_path)
    poll = StatusPoll(MIDNIGHT, 0, {"I": StatusReply.answered(STATUS)})
    keeper.history.observe(poll)
    with speaking(CHINESE):
        parts = view.live_content(keeper, poll, view.PageOptions(zone=UTC))["parts"]
    assert '"banner bad"' in parts["verdict"]
    assert "LS1" in texts("th", parts["received"])
    assert "链路中断" in texts("td", parts["events"])
