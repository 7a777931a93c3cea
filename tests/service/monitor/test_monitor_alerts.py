"""The shipped alert rules, on the metrics of real cores in simulated time."""

import copy
import subprocess

import yaml

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.status import AlarmStatus
from cbtc_ci_link.service.monitor.metrics import StatusCollector
from tests.support.alerts import RULES, firing
from tests.support.monitored import BOTH, FAULTS, FILES, MAIN, STANDBY, Site
from tests.support.stations import changed
from tests.support.tools import tool

SEVERITIES = {
    "link_safe": "critical",
    "provider_lost": "critical",
    "mismatch": "critical",
    "not_heard": "critical",
    "illegal_value": "critical",
    "far_dual_main": "critical",
    "local_dual_main": "critical",
    "twin_differs": "critical",
    "under_test": "critical",
    "reload_refused": "warning",
    "channel_down": "warning",
    "standby_link_down": "warning",
    "twin_down": "warning",
    "twin_path_down": "warning",
    "period_differs": "warning",
    "networks_not_separate": "warning",
    "cycle_overrun": "warning",
    "recorder_failed": "warning",
}
"""Critical if a neighbour or the interlocking does not get the real state. A new alarm needs its line here."""


def samples(replies):
    return [sample for family in StatusCollector(replies).collect() for sample in family.samples]


def replies(site, systems):
    return copy.deepcopy(site.keepers[systems].history.poll.replies)


def worst_severity(alerts):
    return min(alerts.values(), default=None)


def test_the_rules_are_valid_and_speak_both_languages():
    subprocess.run([tool("promtool"), "check", "rules", RULES], check=True, capture_output=True)
    (group,) = yaml.safe_load(RULES.read_text(encoding="utf-8"))["groups"]
    assert {tuple(rule["annotations"]) for rule in group["rules"]} == {("summary", "summary_zh")}


def test_each_alarm_alone_fires_one_alert_of_its_severity(directory):
    site, situations = Site(), {}
    for alarm in AlarmName:
        altered = replies(site, MAIN)
        altered["I"].status.alarms = [AlarmStatus(alarm=alarm.value, neighbour="Y", detail="")]
        if alarm is AlarmName.LINK_SAFE:
            altered["I"].status.neighbours["Y"].state = "safe"
        situations[alarm.value] = samples(altered)
    severities = {alarm: list(alerts.values()) for alarm, alerts in firing(situations, directory).items()}
    assert severities == {alarm: [severity] for alarm, severity in SEVERITIES.items()}


def test_each_fault_fires_an_alert_as_severe_as_the_pages_banner_whichever_hosts_are_scraped(directory):
    situations, expected = {}, {}
    for fault, (strike, told) in FAULTS.items():
        site = Site()
        strike(site)
        site.watch(4)
        for systems in site.keepers:
            tone, *causes = told.get(systems) or told[...]
            situations[fault, systems] = samples(replies(site, systems))
            expected[fault, systems] = {"bad": "critical", "warn": "warning"}.get(tone)
            if any(cause.endswith("is the safe side") for cause in causes):  # On a small link that can be the truth.
                expected[fault, systems] = None
    assert {
        situation: worst_severity(alerts) for situation, alerts in firing(situations, directory).items()
    } == expected


def test_a_history_that_cannot_be_saved_fires_a_warning(directory):
    families = StatusCollector(replies(Site(), MAIN), history_is_saved=False).collect()
    situation = [sample for family in families for sample in family.samples]
    assert firing({"full": situation}, directory) == {"full": {"HistoryNotSaved": "warning"}}


def test_a_standby_alone_tells_that_the_station_has_lost_a_link(directory):
    site = Site()
    site.kill("YI", "YII")
    site.watch(4)
    fired = firing({systems: samples(replies(site, systems)) for systems in (STANDBY, BOTH)}, directory)
    assert fired[STANDBY].keys() == {"NoMainHasLink", "StandbyLinkSafe", "Alarm"}
    assert fired[BOTH].keys() == {"LinkSafe", "StandbyLinkSafe", "Alarm"}


def test_twins_whose_files_differ_are_critical_on_either_host(directory):
    site = Site()
    site.reload("XII", changed(FILES[0], "neighbours.Y.data_version", 7))
    site.watch(4)
    fired = firing({systems: samples(replies(site, systems)) for systems in (MAIN, STANDBY)}, directory)
    assert fired[MAIN]["SafeSideAlarm"] == "critical"
    assert fired[STANDBY]["SafeSideAlarm"] == "critical"
