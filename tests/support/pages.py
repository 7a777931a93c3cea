"""A real monitor in a process of its own, and a page in real Chromium."""

import http.client
import subprocess
from contextlib import contextmanager
from urllib.parse import urljoin

from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import COMMAND
from tests.support.tools import tool

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


class Monitor:
    def __init__(self, run_dir, *flags, command=COMMAND):
        command = [*command, "monitor", "--run-dir", run_dir, "--listen", "0", *flags]
        command += ["--history-dir", run_dir.with_name("history")]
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

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def browser_page(url, **options):
    """On a 1366×768 screen. It must raise no error, and ask no other server for anything."""
    expect.set_options(timeout=15_000)
    errors, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768}, **options)
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
    assert errors == []
    assert [each for each in requests if not each.startswith(urljoin(url, "/"))] == []
