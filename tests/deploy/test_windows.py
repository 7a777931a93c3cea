"""The Windows bundle under wine, as on a Chinese Windows 10, in a folder with a space and Chinese in its name."""

import json
import os
import re
import shutil
import subprocess
import time
import urllib.request

import pytest

from cbtc_ci_link import __version__
from tests.deploy.roots import TOOLS
from tests.support.processes import cli, eventually, free_ports
from tests.support.shared import ROOT
from tests.support.stations import changed, pair, write
from tests.support.tools import tool

PROCESS_PRNG = """
int SystemFunction036(void *, unsigned long);
__declspec(dllexport) int ProcessPrng(void *buffer, unsigned long size) { return SystemFunction036(buffer, size); }
"""
"""Windows 10 has this in bcryptprimitives.dll, and pydantic-core calls it. Wine 8 lacks it."""
STATION = ROOT / "config/a2-cbi.yaml"
RECORDING = ROOT / "tests/released/0.2.0/recording.pcapng"


class Windows:
    def __init__(self, folder, bundle):
        self.folder, self.bundle = folder, bundle
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith(("LC_", "LANG"))}
        self.environment |= {
            "WINEPREFIX": str(folder / "wine"),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe=",
            "LOCPATH": str(folder),
            "LC_CTYPE": "zh_CN.UTF-8",
            "LANG": "zh_CN.UTF-8",
            "PYTHONHOME": r"C:\Python27",
            "PYTHONPATH": r"C:\Python27\Lib",
        }

    def boot(self):
        subprocess.run([tool("localedef"), "-i", "zh_CN", "-f", "UTF-8", self.folder / "zh_CN.UTF-8"], check=True)
        (self.folder / "wine").mkdir()
        # Wine's services stay, and would hold the pipes of whichever program started them.
        quietly = {"env": self.environment, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "check": True}
        subprocess.run([tool("wineserver"), "--persistent"], **quietly)
        subprocess.run([tool("wine"), "winecfg", "-v", "win10"], **quietly)
        source, library = self.folder / "prng.c", self.folder / "wine/drive_c/windows/system32/bcryptprimitives.dll"
        source.write_text(PROCESS_PRNG)
        if not library.exists():
            compiler = [TOOLS / "python", "-m", "ziglang", "cc", "-target", "x86_64-windows-gnu", "-O2", "-s"]
            subprocess.run([*compiler, "-shared", source, "-ladvapi32", "-o", library], check=True)

    def shut_down(self):
        subprocess.run(["wineserver", "--kill"], env=self.environment)

    def start(self, *arguments, program="bin/cbtc-ci-link.exe"):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = ["wine", self.bundle / program, *map(str, arguments)]
        return subprocess.Popen(command, cwd=self.bundle.parent, env=self.environment, **pipes)

    def run(self, *arguments, status=0, **more):
        """Returns the output, or the errors of a command that is to fail."""
        process = self.start(*arguments, **more)
        output, errors = process.communicate(timeout=600)
        assert process.returncode == status, (output + errors).decode(errors="replace")
        return (errors if status else output).decode()


@pytest.fixture(scope="module")
def windows(unpacked, tmp_path_factory):
    folder = tmp_path_factory.mktemp("windows")
    windows = Windows(folder, shutil.copytree(unpacked("windows-x86_64"), folder / "联锁 工具/bundle"))
    try:
        windows.boot()
        yield windows
    finally:
        windows.shut_down()


@pytest.fixture
def here(windows):
    """The folder that commands run in."""
    return windows.bundle.parent


def test_the_host_is_the_one_that_is_meant_and_crcmod_is_compiled(windows):
    facts = "import crcmod._crcfunext, locale, sys; print(sys.getwindowsversion().major, locale.getencoding())"
    assert windows.run("-I", "-c", facts, program="python/python.exe").split() == ["10", "cp936"]


def test_it_speaks_chinese_unasked(windows, here):
    assert windows.run("--version").strip() == f"cbtc-ci-link {__version__}"
    shutil.copy(STATION, here / "车站 文件.yaml")
    assert "检查通过" in windows.run("check", "车站 文件.yaml")
    assert "没有.yaml" in windows.run("check", "没有.yaml", status=2)


@pytest.mark.parametrize(
    "call",
    [
        ["mirror", STATION],
        ["table", STATION, "--csv"],
        ["schema"],
        ["dissector", STATION],
        ["simulate", "link-lost"],
        ["decode", RECORDING, "--json"],
    ],
    ids=lambda call: call[0],
)
def test_a_tool_prints_what_it_does_on_linux(windows, call):
    on_linux = cli(*call, "--lang", "zh")
    assert on_linux.stdout
    assert windows.run(*call, status=on_linux.returncode).splitlines() == on_linux.stdout.splitlines()


def test_a_workbook_is_written_and_read_back(windows, here):
    windows.run("table", STATION, "--format", "xlsx", "--output", "码位表.xlsx")
    assert "S4" in windows.run("import", "码位表.xlsx")


@pytest.mark.parametrize("call", [["run", STATION], ["status"], ["reload"], ["points"], ["demo"]], ids=lambda c: c[0])
def test_a_command_of_the_service_says_that_it_needs_linux(windows, call):
    (sentence,) = windows.run(*call, status=1).splitlines()
    assert "Linux" in sentence


def test_conform_passes_a_linux_daemon_and_finds_a_fault(windows, here, start):
    ours, theirs = pair(systems=(2, 1), ports=free_ports(), timeout_ms=1500)
    daemon = start(theirs)
    daemon.provide()
    only = "link.up,sends.*codes,sends.sequence,sends.ssr,rejects.crc16,rejects.late,rejects.data_version"
    call = ["--out-of-service", "--only", only, "--json", "--report", "报告"]
    *cases, _ = map(json.loads, windows.run("conform", write(here / "ours.yaml", ours), *call).splitlines())
    assert len(cases) >= 7
    assert {case["verdict"] for case in cases} == {"pass"}
    assert "通过" in (here / "报告/index.html").read_text(encoding="utf-8")

    other = write(here / "other.yaml", changed(ours, "neighbours.Y.data_version", 1))
    windows.run("conform", other, "--out-of-service", "--only", "link.up", status=1)


def test_the_bench_sends_what_is_asked_and_its_capture_becomes_a_history(windows, here, start):
    ours, theirs = pair(ports=free_ports(), timeout_ms=1500)
    interlocking, file = start(theirs).provide({}), write(here / "试验台.yaml", ours)

    def captures():
        return sorted((here / "记录").rglob("*.pcapng"))

    with windows.start("bench", file.name, "--out-of-service", "--no-browser", "--folder", "记录") as bench:
        try:
            page, _, token = bench.stdout.readline().decode().strip().partition("?token=")
            headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
            green = json.dumps({"send": {"signals": {"S1": {"aspect": "green"}}}}).encode()
            interlocking.sees("failed")
            urllib.request.urlopen(urllib.request.Request(f"{page}api/state", green, headers, method="PATCH")).close()
            interlocking.sees("green")
            eventually(lambda: '"green"' in cli("decode", *captures(), "--config", file, "--json").stdout, 60)
        finally:
            bench.kill()  # The launcher, which must take Python with it.
    interlocking.first(time.monotonic(), state="safe")

    windows.run("decode", *captures(), "--config", file.name, "--history-dir", "历史")
    changes = map(json.loads, windows.run("history", "--history-dir", "历史", "--device", "S1", "--json").splitlines())
    assert ("send", "green") in [(change["direction"], change["to"]) for change in changes]
    assert "S1" in cli("history", "--history-dir", here / "历史").stdout

    with windows.start("monitor", "--history-dir", "历史", "--listen", "127.0.0.1:0") as monitor:
        try:
            page = re.search(r"http://[\d.:]+/", monitor.stdout.readline().decode())[0]
            assert "S1" in urllib.request.urlopen(f"{page}history/names").read().decode()
        finally:
            monitor.kill()
