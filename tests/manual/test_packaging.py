"""The installed package, the bundles' pins and the systemd units."""

import asyncio
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import cbtc_ci_link.client
import cbtc_ci_link.providers
from cbtc_ci_link.tools.demo.stations import ChildProcesses
from tests.support.processes import COMMAND, cli, eventually
from tests.support.shared import ROOT
from tests.support.tools import missing, tool


def processes_naming(text):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += [path] if str(text).encode() in path.read_bytes() else []
        except OSError:
            continue
    return found


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_the_demo_and_the_tools_work_when_installed_elsewhere(directory, source):
    def run(*command):
        environment = {**os.environ, "TMPDIR": str(directory), "PYTHONPATH": ""}
        return subprocess.run(command, cwd=directory, env=environment, capture_output=True, encoding="utf-8")

    if source == "wheel":
        assert run(sys.executable, "-m", "build", "--outdir", "dist", ROOT).returncode == 0
        (what,) = (directory / "dist").glob("*.whl")
    else:
        what = f"git+file://{ROOT}" if (ROOT / ".git").exists() and tool("git") else missing("a git checkout")
    run(sys.executable, "-m", "venv", "venv")
    installed = run("venv/bin/pip", "install", what)
    assert installed.returncode == 0, installed.stderr

    demo = run("venv/bin/cbtc-ci-link", "demo")
    story = r"link_up.*CBI .*red -> yellow.*Switch-over.*No effect.*A is lost.*No effect.*link_safe.*-> failed.*link_up"
    assert demo.returncode == 0
    assert demo.stderr == ""
    assert bool(re.search(story, demo.stdout, re.DOTALL))
    assert processes_naming(directory) == []
    assert list(directory.glob("cbtc-demo-*")) == []
    assert [run("venv/bin/cbtc-ci-link", *call).returncode for call in (["simulate", "crossover"], ["dissector"])] == [
        0,
        0,
    ]
    (package,) = directory.glob("venv/lib/*/site-packages/cbtc_ci_link")
    assert sorted(os.listdir(package / "systemd")) == sorted(os.listdir(ROOT / "systemd"))
    assert "needs the extra" in run("venv/bin/cbtc-ci-link", "monitor").stderr


@pytest.mark.parametrize("how", ["terminate", "kill"])
def test_an_interrupted_demo_leaves_nothing_running(directory, how):
    with subprocess.Popen(
        [*COMMAND, "demo", "--monitor"], env=os.environ | {"TMPDIR": str(directory)}, stdout=subprocess.PIPE
    ) as demo:
        assert any(b"Open http://127.0.0.1:" in line for line in demo.stdout)
        assert any(b"link_up" in line for line in demo.stdout)
        eventually(lambda: len(processes_naming(directory)) == 5)  # A daemon that is still starting is two.
        getattr(demo, how)()
        assert demo.wait(10) == (0 if how == "terminate" else -9)
    eventually(lambda: not processes_naming(directory))


def test_a_demo_whose_reader_has_left_ends_without_a_traceback(directory):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "demo"], env=os.environ | {"TMPDIR": str(directory)}, **pipes) as demo:
        assert any(b"Two stations start" in line for line in demo.stdout)
        demo.stdout.close()
        assert demo.stderr.read() == b""
        assert demo.wait() == 1
        assert processes_naming(directory) == []


@pytest.mark.parametrize(
    "seconds", [1, *(pytest.param(hundredths / 100, marks=pytest.mark.long) for hundredths in range(1, 100, 3))]
)
def test_the_demo_stops_after_the_seconds_given(directory, seconds):
    result = cli("demo", "--seconds", seconds, env=os.environ | {"TMPDIR": str(directory)})
    assert result.returncode == 0
    assert result.stderr == ""
    assert "Network A" not in result.stdout
    assert processes_naming(directory) == []
    assert list(directory.iterdir()) == []


async def test_the_demo_waits_for_whatever_still_holds_the_output_of_a_child(directory, monkeypatch):
    (program := directory / "program").write_text("#!/bin/sh\n(sleep 0.3; echo late) &\n")
    program.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(program))
    children, started = ChildProcesses(), []
    for _ in range(2):
        started.append(await children.start())
        await asyncio.to_thread(eventually, lambda: started[-1].returncode is not None)
    await children.stop()
    assert [process.stdout.at_eof() for process in started] == [True, True]


@pytest.mark.parametrize("unit", sorted(path.name for path in (ROOT / "systemd").glob("*.service")))
def test_each_unit_is_valid_and_hardened(unit):
    analyze, path = tool("systemd-analyze"), ROOT / "systemd" / unit
    verified = subprocess.run([analyze, "verify", path], capture_output=True, text=True)
    assert verified.returncode == 0
    assert unit not in verified.stderr
    assert (
        subprocess.run([analyze, "security", "--offline=true", "--threshold=20", path], capture_output=True).returncode
        == 0
    )


def settings_in(unit):
    lines = (ROOT / "systemd" / unit).read_text().splitlines()
    return [line.split("=", 1) for line in lines if "=" in line and not line.startswith("#")]


@pytest.mark.parametrize(
    ("unit", "folders"),
    [
        (
            "cbtc-ci-link@.service",
            {"RUNTIME_DIRECTORY": "/run/cbtc-ci-link", "STATE_DIRECTORY": "/var/lib/cbtc-ci-link"},
        ),
        ("cbtc-ci-link-monitor.service", {"STATE_DIRECTORY": "/var/lib/cbtc-ci-link-monitor"}),
    ],
)
def test_a_unit_has_its_user_and_its_folders_without_the_help_of_a_new_systemd(unit, folders):
    settings = settings_in(unit)
    variables = [each for key, value in settings if key == "Environment" for each in shlex.split(value)]
    user = dict(settings)["User"]
    assert f"\nu {user} " in (ROOT / "systemd/cbtc-ci-link.sysusers").read_text()
    for name, folder in folders.items():
        assert f"{name}={folder}" in variables
        assert f"\nd {folder} 0750 {user} " in (ROOT / "systemd/cbtc-ci-link.tmpfiles").read_text()
    # An old systemd skips the groups of a list of allowed calls, and then allows none.
    assert [value for key, value in settings if key == "SystemCallFilter" and not value.startswith("~")] == []


@pytest.mark.parametrize("target", ["linux-x86_64", "linux-aarch64", "windows-x86_64"])
def test_the_pins_of_a_bundle_fit_what_the_project_needs(target):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    pins = json.loads((ROOT / "scripts/bundle/pins.json").read_text())[target]["pypi"]
    versions = dict(pin.split("==") for pin in pins)
    host = {"sys_platform": "win32" if target.startswith("windows") else "linux"}
    for needed in map(Requirement, project["dependencies"] + extras["monitor"] + extras["sheets"]):
        if needed.marker is None or needed.marker.evaluate(host):
            assert versions.get(needed.name, "0") in needed.specifier, f"run `make pins` for {needed}"


def test_the_daemon_loads_no_tool_unless_it_is_configured_to(start, files):
    x = start(files[0], command=[sys.executable, "-X", "importtime", *COMMAND[1:]], stderr=subprocess.PIPE)
    x.status(), x.stop()
    loaded = x.process.stderr.read().decode()
    assert "cbtc_ci_link.service.daemon" in loaded
    assert re.findall(r"link\.(?:tools|service\.monitor)|dpkt|aiohttp|jinja2|openpyxl", loaded) == []


def test_the_public_names_stay():
    assert cbtc_ci_link.providers.__all__ == ["LinkState", "Port", "Provider", "Role", "StateError", "Update"]
    assert cbtc_ci_link.providers.Update._fields == ("neighbour", "state", "cycle", "valid_until", "receive")
    assert cbtc_ci_link.client.__all__ == ["Client"]


@pytest.mark.parametrize(
    "call",
    [
        [],
        ["check", "nothing.yaml"],
        ["check", "config"],
        ["run", "config/a2-cbi.yaml"],
        ["simulate", "nothing"],
        ["demo", "--seconds", "x"],
    ],
)
def test_a_wrong_call_exits_2_with_no_traceback(call):
    result = cli(*call, cwd=ROOT)
    assert result.returncode == 2
    assert result.stdout == ""
    assert bool(result.stderr)
    assert "Traceback" not in result.stderr
