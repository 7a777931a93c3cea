"""The bundle and the units under real systemd, in a container that has Python and no network."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.processes import eventually
from tests.support.stations import changed, pair, write
from tests.support.tools import tool

X, Y = pair(systems=(2, 1))
X = changed(X, "recorder", {"directory": "recordings"})
STATION_FILE, UNIT = "/etc/cbtc-ci-link/station.yaml", "cbtc-ci-link@I"
OPENS = (
    "python3 -c 'import socket, sys; socket.socket(socket.AF_UNIX).connect(sys.argv[1])' /run/cbtc-ci-link/I.{}.sock"
)
INTERLOCKING = """
import socket, time
while True:
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.connect("/run/cbtc-ci-link/I.provider.sock")
            while True:
                link.sendall(b'{"role": "main"}\\n')
                time.sleep(0.1)
    except OSError:
        time.sleep(0.1)
"""


class Host:
    def __init__(self, root, init):
        self.root, self._init = root, init

    def run(self, script, user="root"):
        enter = ["nsenter", "--target", self._init, "--all", "env", "-i", "PATH=/usr/local/bin:/usr/bin:/usr/sbin"]
        become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups"]
        return subprocess.run([*enter, *become, "sh", "-ec", script], capture_output=True, text=True, timeout=180)

    def must(self, script, user="root"):
        result = self.run(script, user)
        assert result.returncode == 0, result.stdout + result.stderr + self.run("journalctl -n 30").stdout
        return result.stdout

    def put(self, path, data):
        write(self.root / path.lstrip("/"), data).chmod(0o644)

    def show(self, name, unit=UNIT):
        return self.must(f"systemctl show --value -p {name} {unit}").strip()

    def status(self):
        return json.loads(self.run("cbtc-ci-link status --system I --json").stdout or "{}")

    def is_up(self):
        return self.status().get("neighbours", {}).get("Y", {}).get("state") == "up"

    def journal(self, options=""):
        lines = self.must(f"journalctl -u {UNIT} -o cat {options}").splitlines()
        return [json.loads(line) for line in lines if line.startswith("{")]


def child_cgroups():
    """systemd in the container needs cgroups of its own, below ours."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, ours = line.split(":", 2)
        for mount in {"": ("", "unified"), "name=systemd": ("systemd",)}.get(controllers, ()):
            if Path("/sys/fs/cgroup", mount, "cgroup.procs").exists():
                yield Path("/sys/fs/cgroup", mount, ours.lstrip("/"), f"ci-link-{os.getpid()}")


@pytest.fixture(scope="module")
def host(debian, bundle, tmp_path_factory):
    root, cgroups = tmp_path_factory.mktemp("host") / "root", list(child_cgroups())
    subprocess.run(["cp", "-a", debian, root], check=True)
    shutil.rmtree(root / "usr/lib/python3.11/ensurepip")  # As on a host with Debian's python3 and nothing more.
    shutil.copytree(bundle, root / "root/bundle")
    (root / "srv/interlocking.py").write_text(INTERLOCKING)
    joins = "".join(f"mkdir {path}; echo $$ > {path}/cgroup.procs; " for path in cgroups)
    nspawn = (
        f"{tool('systemd-nspawn')} -q --boot --private-network --register=no --keep-unit --console=passive -D {root}"
    )
    with subprocess.Popen(["sh", "-ec", f"{joins}exec {nspawn}"]) as container:
        try:
            children = Path(f"/proc/{container.pid}/task/{container.pid}/children")

            def init():
                with contextlib.suppress(OSError):
                    pids = children.read_text().split()
                    return next((pid for pid in pids if Path(f"/proc/{pid}/comm").read_text() == "systemd\n"), None)

            host = Host(root, eventually(init))
            eventually(lambda: host.run("systemctl is-system-running").stdout.strip() in ("running", "degraded"), 60)
            host.must("umask 077; /root/bundle/install.py")
            host.put(STATION_FILE, X), host.put("/srv/y.yaml", Y)
            host.must("""
                useradd -U -G cbtc-ci-link interlocking; useradd -U -G cbtc-ci-link-status maintainer; useradd -U other
                systemd-run --uid=interlocking python3 /srv/interlocking.py
                systemd-run cbtc-ci-link run /srv/y.yaml --run-dir /run/y
                systemctl enable --now cbtc-ci-link@I cbtc-ci-link-monitor
            """)
            yield host
        finally:
            container.send_signal(signal.SIGTERM)
            container.wait(120)
            for path in cgroups:
                subprocess.run(["find", path, "-depth", "-type", "d", "-delete"])
            shutil.rmtree(root)


def test_the_unit_is_ready_with_its_first_cycle_and_the_link_comes_up(host):
    status = json.loads(host.must(f"systemctl restart {UNIT}; cbtc-ci-link status --json"))
    assert status["cycles"] > 0
    assert host.show("Nice") == "-10"
    eventually(host.is_up)
    assert next(line for line in host.journal() if line["event"] == "started")["fast_crc"] is True


def test_a_relative_recorder_directory_is_in_the_state_directory(host):
    assert eventually(lambda: host.status()["recorder"]["file"]).startswith("/var/lib/cbtc-ci-link/recordings/")


def test_lines_carry_their_priority(host):
    eventually(lambda: any(line["event"] == "alarm_raised" for line in host.journal()))
    assert {line["level"] for line in host.journal("-p warning")} == {"warning", "error"}
    assert {line["level"] for line in host.journal("-p info..info")} == {"info"}


@pytest.mark.parametrize("how", ["KILL", "STOP"])
def test_a_daemon_that_dies_or_hangs_is_restarted(host, how):
    before = host.show("MainPID")
    host.must(f"kill -{how} {before}")
    eventually(lambda: time.sleep(0.5) or host.show("MainPID") not in (before, "0"), 30)
    eventually(host.is_up)
    assert how == "KILL" or "Watchdog timeout" in host.must(f"journalctl -u {UNIT}")


def test_a_reload_waits_and_a_wrong_file_changes_nothing(host):
    eventually(host.is_up)
    before = host.show("MainPID")
    host.put(STATION_FILE, changed(X, "neighbours.Y.timeout_ms", 99999))
    assert host.run(f"systemctl reload {UNIT}").returncode == 1
    eventually(lambda: any(line["event"] == "reload_refused" for line in host.journal("-p err")))
    assert host.is_up()
    host.put(STATION_FILE, changed(X, "neighbours.Y.timeout_ms", 4000))
    host.must(f"systemctl reload {UNIT}")
    assert host.status()["neighbours"]["Y"]["timeout_ms"] == 4000
    assert host.show("MainPID") == before


def test_a_wrong_file_is_not_started_again_and_again(host):
    host.put(STATION_FILE, {"version": 1})
    assert host.run("systemctl start cbtc-ci-link@II").returncode == 1
    time.sleep(2.5)
    assert host.show("ActiveState", "cbtc-ci-link@II") == "failed"
    assert host.show("NRestarts", "cbtc-ci-link@II") == "0"
    host.put(STATION_FILE, X)


@pytest.mark.parametrize(
    ("user", "may_open"),
    [("interlocking", ["status", "provider", "control"]), ("maintainer", ["status"]), ("other", [])],
)
def test_reading_status_is_a_right_of_its_own(host, user, may_open):
    kinds = ("status", "provider", "control")
    assert [kind for kind in kinds if host.run(OPENS.format(kind), user).returncode == 0] == may_open
    assert (host.run("cbtc-ci-link status", user).returncode == 0) == ("status" in may_open)


def test_the_monitor_reads_status_only_and_misses_no_system_that_runs_elsewhere(host):
    fetch = (
        "python3 -c 'import urllib.request as r; print(r.urlopen(\"http://127.0.0.1:9626/metrics\").read().decode())'"
    )
    lines = host.must(fetch).splitlines()
    assert [line for line in lines if line.startswith("cbtc_ci_link_daemon_up")] == [
        'cbtc_ci_link_daemon_up{system="I"} 1.0'
    ]
    eventually(lambda: (host.root / "var/lib/cbtc-ci-link-monitor/alarms.jsonl").exists())
    groups = host.must(f"grep Groups /proc/{host.show('MainPID', 'cbtc-ci-link-monitor')}/status").split()
    assert host.must("getent group cbtc-ci-link").split(":")[2] not in groups


def test_an_upgrade_leaves_the_station_file_and_the_running_daemon_and_a_removal_the_file(host):
    file, before = host.root / STATION_FILE.lstrip("/"), host.show("MainPID")
    text = file.read_bytes()
    assert "not restarted" in host.must("/root/bundle/install.py upgrade")
    assert host.show("MainPID") == before
    assert file.read_bytes() == text
    host.must(f"systemctl restart {UNIT}")
    eventually(host.is_up)
    host.must("/root/bundle/install.py remove")
    assert host.show("LoadState") == "not-found"
    assert host.show("MainPID") == "0"
    assert file.read_bytes() == text
    assert not (host.root / "opt/cbtc-ci-link").exists()
