"""The bundle and the units under real systemd: as they are, and cut down to what systemd 219 knows."""

import json
import shutil
import subprocess
import time

import pytest

from cbtc_ci_link import __version__
from tests.deploy.container import UNIT, booted
from tests.support.processes import eventually
from tests.support.stations import changed, pair

X, Y = pair(systems=(2, 1))
X = changed(X, "recorder", {"directory": "recordings"})
STATION_FILE, MONITOR = "/etc/cbtc-ci-link/station.yaml", "cbtc-ci-link-monitor"
PYTHON = "/srv/bundle/bin/python"
OPENS = PYTHON + " -c 'import socket as s, sys; s.socket(s.AF_UNIX).connect(sys.argv[1])' /run/cbtc-ci-link/I.{}.sock"
FETCH = PYTHON + " -c 'import sys, urllib.request as r; print(r.urlopen(sys.argv[1]).read().decode())' {}"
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


def prepared(debian, bundle, folder):
    root = folder / "root"
    subprocess.run(["cp", "-a", debian, root], check=True)
    shutil.copytree(bundle, root / "srv/bundle")
    (root / "srv/interlocking.py").write_text(INTERLOCKING)
    return root


def start_services(host):
    host.put(STATION_FILE, X), host.put("/srv/y.yaml", Y)
    host.must(f"""
        useradd -U -G cbtc-ci-link interlocking; useradd -U -G cbtc-ci-link-status maintainer; useradd -U other
        systemd-run --uid=interlocking {PYTHON} /srv/interlocking.py
        systemd-run /srv/bundle/bin/cbtc-ci-link run /srv/y.yaml --run-dir /run/y
        systemctl enable {UNIT} {MONITOR}; systemctl start {UNIT} {MONITOR}
    """)


def user_of(host, unit):
    return host.must(f"ps -o user:32= -p {host.show('MainPID', unit)}").strip()


def metrics(host):
    return host.run(FETCH.format("http://127.0.0.1:9626/metrics")).stdout.splitlines()


def alarms(host):
    """When each alarm of the monitor's history began, and its code."""
    lines = host.run(FETCH.format("http://127.0.0.1:9626/history.csv")).stdout.strip().splitlines()
    return {(line.split(",")[0], line.split(",")[-1]) for line in lines[1:]}


@pytest.fixture(scope="module", params=["252", "as 219"])
def host(request, debian, bundle, tmp_path_factory):
    root = prepared(debian, bundle, tmp_path_factory.mktemp("host"))
    for python in root.glob("usr/bin/python*"):
        python.unlink()
    with booted(root) as host:
        if request.param == "as 219":
            host.must("rm /usr/bin/systemd-sysusers")  # As on CentOS 7.
        host.must("umask 077; /srv/bundle/install.sh")
        if request.param == "as 219":
            host.behave_as_219()
        start_services(host)
        yield host


def test_the_unit_is_ready_with_its_first_cycle_and_the_link_comes_up(host):
    status = json.loads(host.must(f"systemctl restart {UNIT}; cbtc-ci-link status --json"))
    assert status["cycles"] > 0
    assert host.show("Nice") == "-10"
    eventually(host.is_up)
    assert next(line for line in host.journal() if line["event"] == "started")["fast_crc"] is True


def test_a_relative_recorder_directory_is_in_the_state_directory(host):
    assert eventually(lambda: host.status()["recorder"]["file"]).startswith("/var/lib/cbtc-ci-link/recordings/")


def test_nothing_runs_as_root(host):
    assert user_of(host, UNIT) == "cbtc-ci-link"
    assert user_of(host, MONITOR) == "cbtc-ci-link-status"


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
    lines = eventually(lambda: metrics(host), 60)
    assert [line for line in lines if line.startswith("cbtc_ci_link_daemon_up")] == [
        'cbtc_ci_link_daemon_up{system="I"} 1.0'
    ]
    groups = host.must(f"grep Groups /proc/{host.show('MainPID', MONITOR)}/status").split()
    assert host.must("getent group cbtc-ci-link").split(":")[2] not in groups


def test_the_history_is_in_its_place_and_a_maintainer_can_read_it(host):
    eventually(lambda: list((host.root / "var/lib" / MONITOR).iterdir()), 60)
    eventually(lambda: "twin" in host.run("cbtc-ci-link history", "maintainer").stdout, 60)
    host.must(f"systemctl stop {MONITOR}")
    for user in ("maintainer", "root"):
        assert "twin" in host.must("cbtc-ci-link history", user)
    host.must(f"systemctl start {MONITOR}")
    assert host.must(f"find /var/lib/{MONITOR} ! -user cbtc-ci-link-status") == ""
    assert host.run(f"ls /var/lib/{MONITOR}", "other").returncode != 0


def test_a_system_that_stops_leaves_the_sockets_of_the_other(host):
    before = host.must("stat -c %i /run/cbtc-ci-link/I.provider.sock")
    host.must("systemctl start cbtc-ci-link@II; test -S /run/cbtc-ci-link/II.provider.sock")
    host.must("systemctl stop cbtc-ci-link@II")
    assert host.must("stat -c %i /run/cbtc-ci-link/I.provider.sock") == before


def test_the_run_directory_is_made_again_as_at_a_boot(host):
    host.must(f"systemctl stop {UNIT}; rm -r /run/cbtc-ci-link; systemd-tmpfiles --create; systemctl start {UNIT}")
    eventually(host.is_up)


def test_an_upgrade_leaves_the_station_file_and_the_running_daemon_and_a_removal_the_file(host):
    file, before = host.root / STATION_FILE.lstrip("/"), host.show("MainPID")
    text = file.read_bytes()
    assert "not restarted" in host.must("/srv/bundle/install.sh upgrade")
    assert host.show("MainPID") == before
    assert file.read_bytes() == text
    host.must(f"systemctl restart {UNIT}")
    eventually(host.is_up)
    host.must("/srv/bundle/install.sh remove")
    assert host.show("LoadState") == "not-found"
    assert host.show("MainPID") == "0"
    assert file.read_bytes() == text
    assert not (host.root / "opt/cbtc-ci-link").exists()


def test_a_running_0_2_0_is_upgraded_with_its_link_and_its_history(debian, bundle, released_bundle, tmp_path):
    root = prepared(debian, bundle, tmp_path)
    shutil.copytree(released_bundle, root / "srv/released")
    with booted(root) as host:
        host.must("/srv/released/install.py")
        start_services(host)
        eventually(host.is_up, 60)
        eventually(lambda: "twin_down" in host.run(f"cat /var/lib/{MONITOR}/alarms.jsonl").stdout, 60)
        before = alarms(host)
        assert before
        daemon = host.show("MainPID")

        host.must("python3 /srv/bundle/install.py upgrade")
        assert host.show("MainPID") == daemon
        assert host.is_up()
        assert user_of(host, MONITOR) == "cbtc-ci-link-status"
        assert host.must(f"stat -c %F:%U /var/lib/{MONITOR}") == "directory:cbtc-ci-link-status\n"
        eventually(lambda: alarms(host) >= before, 60)

        host.must(f"systemctl restart {UNIT}")
        eventually(host.is_up)
        assert host.status()["version"] == __version__
        assert len(list(root.glob("var/lib/cbtc-ci-link/recordings/*.pcapng*"))) == 2
