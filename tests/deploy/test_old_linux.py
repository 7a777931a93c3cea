"""Each Linux bundle where it is unpacked, in a root that has only glibc 2.17. ARM64 is emulated."""

import json
import os
import shutil
import subprocess
import urllib.request

import pytest

from cbtc_ci_link import __version__
from tests.deploy.roots import bare_root, emulate_arm64, inside
from tests.support.processes import eventually, free_ports
from tests.support.shared import ROOT
from tests.support.stations import changed, pair, write

PLACE = "/srv/车站 接口/bundle"
COMMAND = "/bin/ci-link"
OF_ANOTHER_PYTHON = {
    "PYTHONHOME": "/nowhere",
    "PYTHONPATH": "/srv/other",
    "PYTHONPLATLIBDIR": "lib32",
    "PYTHONINSPECT": "1",
    "PYTHONIOENCODING": "ascii",
    "PYTHONMALLOC": "unknown",
    "PYTHONWARNINGS": "error",
}


@pytest.fixture(scope="module", params=["x86_64", "aarch64"])
def machine(request):
    return request.param


@pytest.fixture(scope="module")
def root(machine, unpacked, tmp_path_factory):
    root = bare_root(tmp_path_factory.mktemp("root"), machine)
    bundle = shutil.copytree(unpacked(f"linux-{machine}"), root / PLACE.lstrip("/"))
    if machine == "aarch64":
        emulate_arm64(root, bundle)
    (root / COMMAND.lstrip("/")).symlink_to(f"..{PLACE}/bin/cbtc-ci-link")
    (root / "srv/other").mkdir()
    for module in ("sitecustomize", "yaml", "json", "cbtc_ci_link"):
        (root / f"srv/other/{module}.py").write_text("import os; os._exit(99)")
    shutil.copy(ROOT / "tests/released/0.2.0/bench_provider.py", root / "srv/other")
    return root


@pytest.fixture
def command(root, directory):
    variables = [f"{name}={value}" for name, value in OF_ANOTHER_PYTHON.items()]
    return [*inside(root, "/proc", "/dev", directory), "/bin/env", "PATH=/bin", *variables, COMMAND]


@pytest.fixture
def run(command):
    def run(*arguments):
        result = subprocess.run([*command, *map(str, arguments)], capture_output=True, encoding="utf-8", timeout=300)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    return run


def test_the_host_is_the_one_that_is_meant(root, machine):
    facts = "import os; print(os.uname().machine, os.confstr('CS_GNU_LIBC_VERSION'))"
    said = subprocess.check_output([*inside(root, "/proc"), f"{PLACE}/bin/python", "-I", "-c", facts], text=True)
    assert said == f"{machine} glibc 2.17\n"


def test_it_knows_the_time_zones_that_a_browser_names(root):
    zone = "import zoneinfo; zoneinfo.ZoneInfo('Asia/Shanghai')"
    assert subprocess.run([*inside(root, "/proc"), f"{PLACE}/bin/python", "-I", "-c", zone]).returncode == 0


def test_it_starts_without_proc_or_any_variable(root):
    command = [*inside(root, "/dev"), "/bin/env", "-i", COMMAND, "check", f"{PLACE}/config/a2-cbi.yaml", "--lang", "zh"]
    assert subprocess.run(command, capture_output=True).returncode == 0


def test_it_links_records_reloads_and_is_monitored(command, run, start, directory):
    ours, theirs = pair(ports=free_ports(), periods=(500, 500))
    ours = changed(ours, "recorder", {"directory": str(directory / "recordings")})
    x, y = start(ours, command=command), start(theirs)
    eventually(lambda: x.events("started"), 120)
    assert x.logs("started")["fast_crc"] is True
    for provider in (x.provide(), y.provide()):
        provider.sees("green")

    write(x.file, changed(ours, "provider", {"timeout_ms": 1500}))
    assert "in force" in run("reload", "--run-dir", x.run_dir)
    assert json.loads(run("status", "--run-dir", x.run_dir, "--json"))["neighbours"]["Y"]["state"] == "up"

    listen, history = f"127.0.0.1:{free_ports(1)[0]}", directory / "history"
    with subprocess.Popen(
        [*command, "monitor", "--run-dir", x.run_dir, "--listen", listen, "--history-dir", history],
        stdout=subprocess.PIPE,
    ) as monitor:
        try:
            monitor.stdout.readline()
            page = f"http://{listen}/metrics"
            eventually(lambda: b'daemon_up{system="I"} 1.0' in urllib.request.urlopen(page).read(), 60)
        finally:
            monitor.terminate()

    assert x.stop() == 0
    assert '"green"' in run("decode", *(directory / "recordings").glob("*.pcapng"), "--config", x.file, "--json")


def test_a_plug_in_is_still_found_by_pythonpath(command, start):
    ours, theirs = pair(ports=free_ports(), periods=(500, 500))
    ours = json.loads(json.dumps(ours).replace('"Y"', '"CBI"').replace('"S1"', '"LS1"'))
    ours["provider"] = {"kind": "bench_provider:Fixed", "options": {"aspect": "green"}}
    x, y = start(ours, command=command), start(theirs)
    eventually(lambda: x.events("started"), 120)
    y.provide().sees("green")


def test_the_tools_run(run, directory):
    assert run("--version") == f"cbtc-ci-link {__version__}\n"
    station, workbook = f"{PLACE}/config/a2-cbi.yaml", directory / "码位表.xlsx"
    run("table", station, "--format", "xlsx", "--output", workbook, "--lang", "zh")
    assert workbook.name in os.listdir(directory)
    assert "S4" in run("import", workbook)
    run("simulate", "link-lost")
