"""The alarm history that release 0.2.0 wrote, and the status of a daemon that has run since before an upgrade."""

import csv
import json
import re
import shutil
from datetime import UTC

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cbtc_ci_link.service.host.status_client import parse_status
from cbtc_ci_link.service.monitor import view
from cbtc_ci_link.service.monitor.history_file import HistoryFile, HistoryKeeper
from cbtc_ci_link.service.monitor.history_view import history_csv
from cbtc_ci_link.service.monitor.metrics import StatusCollector
from cbtc_ci_link.service.monitor.polling import StatusPoll, StatusReply
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from tests.support.monitored import MIDNIGHT, texts
from tests.support.shared import ROOT

RELEASED = ROOT / "tests/released/0.2.0"
STATUS = json.loads((RELEASED / "status-link-lost.json").read_bytes())
CHINESE = load_language("zh")


@pytest.fixture
def entries(tmp_path):
    shutil.copy(RELEASED / "history/alarms.jsonl", tmp_path)
    file = HistoryFile(tmp_path)
    entries, _ = file.read()
    file.close()
    assert file.damaged_lines == 0
    return entries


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
    keeper = HistoryKeeper(None, HistoryFile(tmp_path))
    poll = StatusPoll(MIDNIGHT, 0, {"I": StatusReply.answered(STATUS)})
    keeper.history.observe(poll)
    with speaking(CHINESE):
        parts = view.live_content(keeper, poll, view.PageOptions(zone=UTC))["parts"]
    assert '"banner bad"' in parts["verdict"]
    assert "LS1" in texts("th", parts["received"])
    assert "链路中断" in texts("td", parts["events"])
