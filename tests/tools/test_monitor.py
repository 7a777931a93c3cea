"""The monitor on real daemons, and its page in real Chromium."""

import http.client
import json
import re
import signal
import subprocess

import pytest
import yaml
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import COMMAND, Daemon, cli, eventually, free_ports
from tests.support.shared import ROOT
from tests.support.stations import GREEN, changed, pair, write
from tests.support.tools import tool

ODD = '<img src=x onerror="document.title=1">\\同'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


class Monitor:
    def __init__(self, run_dir, *flags):
        command = [*COMMAND, "monitor", "--run-dir", run_dir, "--listen", "0", *flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.url = self.process.stdout.readline().split()[-1]

    def request(self, path, method="GET", **headers):
        connection = http.client.HTTPConnection(self.url.split("/")[2], timeout=10)
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()

    def samples(self):
        return [
            sample
            for family in text_string_to_metric_families(self.request("/metrics")[1])
            for sample in family.samples
        ]

    def value(self, name, **labels):
        found = [
            s.value for s in self.samples() if s.name == f"cbtc_ci_link_{name}" and labels.items() <= s.labels.items()
        ]
        return sum(found) if found else None


@pytest.fixture
def monitor(directory):
    monitor = Monitor(directory / "X", "--allow-host", "signal-box")
    yield monitor
    monitor.process.kill()
    monitor.process.wait()


@pytest.fixture
def station(start):
    """X with two systems, and a neighbour and a device whose names would be markup."""
    devices = {"sections": ["G1", ODD], "signals": ["S1"], "vendor_data": {"max_bytes": 8}}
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
    for path in ("/", "/metrics", "/api/status"):
        assert {host: monitor.request(path, Host=host)[0] for host in hosts} == hosts
        assert monitor.request(path, "POST")[0] == 405
    assert monitor.request("/../server.py")[0] == 404


def test_a_port_in_use_is_a_plain_error(monitor):
    result = cli("monitor", "--listen", monitor.url.split("/")[2])
    assert (result.returncode, "Address already in use" in result.stderr) == (1, True)


def test_metrics_follow_the_link_and_vanish_with_the_daemon(monitor, station):
    main, _, far = station
    eventually(lambda: monitor.value("channel_up") == 4)
    assert (monitor.value("link_up", neighbour=ODD), monitor.value("main")) == (2, 1)
    subprocess.run([tool("promtool"), "check", "metrics"], input=monitor.request("/metrics")[1], text=True, check=True)
    rules = (ROOT / "config/prometheus/alerts.yaml").read_text()
    assert set(re.findall(r"cbtc_ci_link_\w+", rules)) <= {sample.name for sample in monitor.samples()}
    far.kill()
    eventually(lambda: monitor.value("alarms", alarm="link_safe") == 2)
    assert monitor.value("link_up") == 0
    main.process.send_signal(signal.SIGSTOP)
    eventually(lambda: monitor.value("daemon_up", system="I") == 0)
    assert (monitor.value("link_up", system="I"), monitor.value("daemon_up", system="II")) == (None, 1)


def test_the_alert_rules_are_valid():
    path = ROOT / "config/prometheus/alerts.yaml"
    assert len(yaml.safe_load(path.read_text())["groups"][0]["rules"]) >= 4
    subprocess.run([tool("promtool"), "check", "rules", path], check=True, capture_output=True)


def test_the_page_is_live_and_says_when_it_is_not(monitor, station):
    main, standby, far = station
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET).new_page(locale="en-GB")
        errors, requests = [], []
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(monitor.url)
        verdict, aspect = page.locator("#verdict"), page.locator("#received .aspect")

        expect(verdict).to_have_text("All links up")
        expect(aspect).to_have_text("green")
        expect(aspect.locator(".lamp")).to_have_css("background-color", "rgb(18, 184, 79)")
        expect(page.locator("path.channel.good")).to_have_count(4)
        expect(page.locator("#sent")).to_contain_text(ODD)
        expect(page.locator("img")).to_have_count(0)
        page.click("#language")
        expect(aspect).to_have_text("绿")
        expect(page.locator("#received")).to_contain_text("列车信号机")
        page.click("#language")

        standby.kill()
        expect(verdict).to_have_text("Degraded")
        expect(page.locator("#silent")).to_contain_text("System II does not answer")
        far.kill()
        expect(verdict).to_have_text("Safe side")
        expect(aspect).to_have_text("failed")
        expect(page.locator("#alarms")).to_contain_text("nothing arrives from")
        expect(page.locator("#events")).to_contain_text("link_safe")

        for process, says in (
            (main.process, "System I does not answer"),
            (monitor.process, "The monitor does not answer"),
        ):
            process.send_signal(signal.SIGSTOP)
            expect(page.locator("#silent")).to_contain_text(says)
            expect(verdict).to_have_text("No live data")
            expect(page.locator("table, svg")).to_have_count(0)
            process.send_signal(signal.SIGCONT)
            expect(verdict).to_have_text("Safe side")
    assert (errors, [url for url in requests if not url.startswith(monitor.url)]) == ([], [])


def test_no_alert_stands_on_a_host_that_runs_one_healthy_system_and_a_dead_daemon_raises_one(start, directory):
    """The monitor is as the unit starts it, and Prometheus scrapes the standby's host alone."""
    x_file, y_file = pair((2, 1), ports=free_ports(), timeout_ms=1000)
    (directory / "other").mkdir()
    main = Daemon(directory / "other", x_file, "I")
    standby, monitor = start(x_file, "II"), Monitor(directory / "X")
    try:
        start(y_file).provide(), main.provide(), standby.provide(role="standby").sees("green")
        eventually(lambda: monitor.value("twin_main") == 1 and not monitor.value("alarms"))
        assert firing(monitor, directory) == set()
        main.provider.say(role="standby")
        eventually(lambda: monitor.value("twin_main") == 0)
        assert "NoMain" in firing(monitor, directory)
        standby.kill()
        eventually(lambda: monitor.value("daemon_up") == 0)
        assert firing(monitor, directory) == {"DaemonDown"}
    finally:
        main.kill(), monitor.process.kill()


def firing(monitor, directory):
    """If the metrics stayed as they are for five minutes. promtool is told to expect none, and names what it gets."""
    series = [
        {
            "series": f"{s.name}{{{','.join(f'{k}={json.dumps(v)}' for k, v in s.labels.items())}}}",
            "values": f"{s.value}x9",
        }
        for s in monitor.samples()
    ]
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [{"expr": "ALERTS", "eval_time": "5m"}]}
    path = write(
        directory / "test.yaml", {"rule_files": [str(ROOT / "config/prometheus/alerts.yaml")], "tests": [test]}
    )
    result = subprocess.run([tool("promtool"), "test", "rules", path], capture_output=True, text=True)
    names = set(re.findall(r'alertname="(\w+)"', result.stdout + result.stderr))
    assert bool(result.returncode) == bool(names), result.stderr
    return names
