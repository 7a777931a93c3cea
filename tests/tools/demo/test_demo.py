"""`demo --bench`, with real daemons as the neighbour and with a played one."""

import json
import os
import subprocess
import urllib.request

import pytest

from tests.support.processes import COMMAND, cli, eventually, patched

WITHOUT_SERVICE = patched("import cbtc_ci_link.service.host as host\nhost.HAS_SERVICE = False")


def ask(url, change=None):
    origin, _, token = url.partition("/?token=")
    body = None if change is None else json.dumps(change).encode()
    headers = {"Authorization": f"Bearer {token}"}
    request = urllib.request.Request(f"{origin}/api/state", body, headers, method="PATCH" if change else "GET")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=20) as response:
        return json.load(response)


@pytest.fixture
def demo(directory):
    started = []

    def demo(command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        environment = os.environ | {"TMPDIR": str(directory)}
        started.append(subprocess.Popen([*command, "demo", "--bench", "--no-browser"], env=environment, **pipes))
        return started[0], started[0].stdout.readline().strip()

    yield demo
    started[0].kill()
    started[0].communicate()


def aspect(url):
    return ask(url)["receive"]["signals"]["LS1"]["aspect"]


def test_the_bench_has_real_daemons_as_its_neighbour_and_all_ends_with_it(demo, directory):
    process, url = demo(COMMAND)
    eventually(lambda: aspect(url) in ("red", "yellow"), 30)
    ask(url, {"send": {"signals": {"S4": {"aspect": "green"}}}})
    assert any("received signals S4: aspect failed -> green" in line for line in process.stdout)
    process.terminate()
    errors = process.communicate(timeout=20)[1]
    assert process.returncode == 0
    assert "Traceback" not in errors
    assert list(directory.iterdir()) == []


@pytest.mark.parametrize("wanted", ["red", pytest.param("yellow", marks=pytest.mark.long)])
def test_where_no_daemon_can_run_the_neighbour_is_played(demo, directory, wanted):
    _, url = demo(WITHOUT_SERVICE)
    eventually(lambda: aspect(url) == wanted, 60)
    assert list(directory.rglob("*.sock")) == []


def test_where_no_daemon_can_run_the_story_says_so():
    result = subprocess.run([*WITHOUT_SERVICE, "demo"], capture_output=True, encoding="utf-8")
    assert result.returncode == 1
    assert "try demo --bench" in result.stderr


@pytest.mark.long
def test_the_bench_stops_after_the_seconds_given(directory):
    result = cli("demo", "--bench", "--no-browser", "--seconds", 2, env=os.environ | {"TMPDIR": str(directory)})
    assert result.returncode == 0
    assert "Traceback" not in result.stderr
    assert list(directory.iterdir()) == []
