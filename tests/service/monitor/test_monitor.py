"""The monitor on real daemons, and its page in real Chromium."""

import csv
import json
import re
import signal
import subprocess

import pytest
from playwright.sync_api import expect

from cbtc_ci_link.service.history.reader import HistoryReader
from tests.support.alerts import RULES, firing
from tests.support.pages import Monitor, browser_page
from tests.support.processes import Daemon, cli, eventually, free_ports
from tests.support.stations import GREEN, changed, pair, write
from tests.support.tools import tool

ODD = '<img src=x onerror="document.title=1">\\同'


@pytest.fixture
def monitor(directory):
    monitor = Monitor(directory / "X", "--allow-host", "signal-box")
    yield monitor
    monitor.process.kill()
    monitor.process.wait()


@pytest.fixture
def station(start):
    """X with two systems, and a neighbour and a device whose names would be markup."""
    devices = {"sections": ["G1", "10", "2", ODD], "signals": ["S1"], "vendor_data": {"max_bytes": 8}}
    x_file, y_file = pair((2, 1), ports=free_ports(), timeout_ms=1000, send=devices, receive=devices)
    x_file = changed(x_file, "neighbours", {ODD: x_file["neighbours"]["Y"]})
    daemons = start(x_file, "I"), start(x_file, "II"), start(y_file)
    for daemon, role in zip(daemons, ("main", "standby", "main"), strict=True):
        daemon.provide(GREEN, role)
    for daemon in daemons:
        daemon.provider.sees("green")
    return daemons


def test_only_known_hosts_may_ask_and_nothing_can_be_changed(monitor):
    assert monitor.url.startswith("http://127.0.0.1:")
    hosts = {"localhost:1": 200, "[::1]:1": 200, "Signal-Box": 200, "evil.example": 403, "localhost.evil.example": 403}
    for path in ("/", "/metrics", "/api/status", "/api/terms", "/live", "/history.csv", "/history", "/history/view"):
        assert {host: monitor.request(path, Host=host)[0] for host in hosts} == hosts
        assert monitor.request(path, "POST")[0] == 405
    assert monitor.request("/../server.py")[0] == 404


def test_a_port_in_use_is_a_plain_error(monitor, directory):
    result = cli("monitor", "--listen", monitor.url.split("/")[2], "--history-dir", directory)
    assert result.returncode == 1
    assert "Address already in use" in result.stderr


def test_metrics_follow_the_link_and_vanish_with_the_daemon(monitor, station):
    main, _, far = station
    eventually(lambda: monitor.value("channel_up") == 4)
    assert monitor.value("link_up", neighbour=ODD) == 2
    assert monitor.value("main") == 1
    assert monitor.value("only_safe_side") == 0
    far.provider.say(state={})
    eventually(lambda: monitor.value("only_safe_side") == monitor.value("link_up") == 2)
    subprocess.run([tool("promtool"), "check", "metrics"], input=monitor.request("/metrics")[1], text=True, check=True)
    rules = RULES.read_text(encoding="utf-8")
    assert set(re.findall(r"cbtc_ci_link_\w+", rules)) <= {sample.name for sample in monitor.samples()}
    far.kill()
    eventually(lambda: monitor.value("alarms", alarm="link_safe") == 2)
    assert monitor.value("link_up") == 0
    main.process.send_signal(signal.SIGSTOP)
    eventually(lambda: monitor.value("daemon_up", system="I") == 0)
    assert monitor.value("link_up", system="I") is None
    assert monitor.value("daemon_up", system="II") == 1


def test_a_test_provider_and_a_refused_reload_reach_the_page_and_the_alerts(monitor, start, files, directory):
    write(directory / "state.yaml", {"role": "main", "send": {"Y": GREEN}})
    x = start(changed(files[0], "provider", {"kind": "file", "path": "state.yaml"}))
    start(files[1]).provide().sees("green")
    x.file.write_text("version: [")
    x.process.send_signal(signal.SIGHUP)
    eventually(lambda: monitor.value("alarms", alarm="reload_refused") == monitor.value("link_up") == 1)
    assert alerts(monitor, directory) >= {"UnderTest", "ReloadRefused"}
    page = json.loads(monitor.request("/live?lang=zh")[1])
    assert page["title"] == "测试中：发送的不是联锁的数据 · X"
    assert "上次重载车站文件被拒绝" in page["parts"]["causes"]
    status = json.loads(monitor.request("/api/status")[1])["systems"]["I"]["status"]
    assert status["neighbours"]["Y"]["substituted"] == {}


def test_the_page_is_live_and_says_when_it_is_not(monitor, station):
    main, standby, far = station
    with browser_page(monitor.url, locale="zh-CN", timezone_id="Asia/Shanghai") as page:
        verdict, aspect = page.locator("#verdict strong"), page.locator("#received .aspect")
        causes, names = page.locator("#causes"), page.locator("#received tbody th")

        expect(aspect).to_have_text("绿")
        expect(page.locator("#received")).to_contain_text("列车信号机")
        page.click("#language")
        expect(verdict).to_have_text("Nothing is wrong")
        expect(aspect.locator(".lamp")).to_have_css("background-color", "rgb(18, 184, 79)")
        expect(page.locator("path.channel.good")).to_have_count(4)
        expect(names).to_have_text(["G1", "10", "2", ODD, "S1"])
        expect(page.locator("img")).to_have_count(0)
        page.fill("#filter", "ｓ１")
        expect(names).to_have_text(["S1"])

        far.provider.say(state=GREEN | {"signals": {"S1": {"aspect": "yellow"}}})
        expect(page.locator("#received td.changed", has_text="yellow")).to_have_count(1)
        expect(page.locator("#changes li").first).to_contain_text(
            re.compile(r"\d:\d\d\.\d{3}\s+receive.*S1 aspect green → yellow", re.DOTALL)
        )
        far.provider.say(state=GREEN)
        expect(aspect).to_have_text("green")

        standby.kill()
        expect(causes).to_contain_text("System II does not answer")
        far.kill()
        expect(verdict).to_have_text("Fault: the link is down")
        expect(aspect).to_have_text("failed")
        expect(aspect).to_have_attribute("data-note", "safe side")
        expect(page.locator("#changes")).to_contain_text("green → safe side (failed)")
        expect(causes).to_contain_text("nothing arrives from")
        expect(page.locator("#events")).to_contain_text("link down")
        expect(page.locator("img")).to_have_count(0)
        page.locator(".incident summary", has_text="link down").first.click()
        expect(page.locator(".incident[open]")).to_contain_text("nothing arrives from")
        with page.expect_download() as download:
            page.click("#save")
        rows = list(csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines()))
        lost = [row for row in rows if row["Alarm code"] == "link_safe"][-1]
        assert lost["Began"][-9:] == "UTC+08:00"
        assert lost["Ended"] == "still stands"
        assert ODD in lost["Where"]

        for process, says in ((main.process, "No daemon answers"), (monitor.process, "The monitor does not answer")):
            process.send_signal(signal.SIGSTOP)
            expect(page.locator("#verdict, #causes").get_by_text(says)).to_be_visible()
            expect(verdict).to_have_text("No live data")
            expect(page.locator("table, svg, .good")).to_have_count(0)
            process.send_signal(signal.SIGCONT)
            expect(verdict).to_have_text("Fault: the link is down")


def test_the_history_is_kept_with_no_page_open_and_outlives_a_killed_monitor(monitor, start, files, directory):
    daemon = start(files[0])
    eventually(lambda: "link_safe" in [entry.symptom.name for entry in HistoryReader(directory / "history").alarms()])
    monitor.process.kill(), monitor.process.wait(), daemon.kill()
    again = Monitor(directory / "X", "--lang", "zh")
    try:
        chinese, english = (
            again.request(path, **{"Accept-Language": "en"})[1] for path in ("/history.csv", "/history.csv?lang=en")
        )
    finally:
        again.process.kill(), again.process.wait()
    assert re.search(r"未知,,链路中断,车站 X · I系 · 邻站 Y,.*收.*,link_safe", chinese)
    assert re.search(r"not known,,link down,station X · System I · neighbour Y,.nothing arrives.*,link_safe", english)
    assert "monitor was not running" in english


def test_no_alert_stands_on_a_host_that_runs_one_healthy_system_and_a_dead_daemon_raises_one(start, directory):
    """The monitor is as the unit starts it, and Prometheus scrapes the standby's host alone."""
    x_file, y_file = pair((2, 1), ports=free_ports(), timeout_ms=1000)
    (directory / "other").mkdir()
    main = Daemon(directory / "other", x_file, "I")
    standby, monitor = start(x_file, "II"), Monitor(directory / "X")
    try:
        start(y_file).provide(), main.provide(), standby.provide(role="standby").sees("green")
        eventually(
            lambda: monitor.value("twin_main") == monitor.value("twin_link_up") == 1 and not monitor.value("alarms")
        )
        assert alerts(monitor, directory) == set()
        main.provider.say(role="standby")
        eventually(lambda: monitor.value("twin_main") == 0)
        assert "NoMain" in alerts(monitor, directory)
        standby.kill()
        eventually(lambda: monitor.value("daemon_up") == 0)
        assert alerts(monitor, directory) == {"DaemonDown"}
    finally:
        main.kill(), monitor.process.kill()


def alerts(monitor, directory):
    return firing({"now": monitor.samples()}, directory)["now"].keys()
