"""The link on real processes and sockets."""

import json
import os
import pty
import signal
import socket
import stat
import time
from datetime import datetime

import pytest

from tests.support.processes import PERIOD, address, cli, eventually, free_ports, patched
from tests.support.stations import GREEN, SAFE, changed, pair

WALL_CLOCK = """
import signal, time
real, offset = time.time, [1e5 - time.time()]
signal.signal(signal.SIGUSR1, lambda *_: offset.append(-3600))
time.time = lambda: real() + sum(offset)
"""


@pytest.mark.clause("ctcs2 5.1", "ctcs2 6.2", "camet 5.3.1")
def test_new_state_crosses_in_at_most_two_cycles(linked):
    x, y = linked
    for token in ("01", "02", "03", "04"):
        said = y.provider.say(state=GREEN | {"vendor_data": token})
        assert x.provider.first(token=token)["at"] - said <= 2 * PERIOD
    change = {"neighbour": "Y", "direction": "received", "kind": "signals", "device": "S1", "new": {"aspect": "green"}}
    assert x.logs("device_changed", **change)
    assert y.logs("device_changed", direction="sent", old={"data": "03"}, new={"data": "04"})


@pytest.mark.clause("ctcs2 8.7")
def test_the_safe_side_comes_at_ttimeout_not_a_cycle_later(linked):
    x, y = linked
    killed = time.monotonic()
    y.kill()
    safe = x.provider.first(killed, "safe")
    deadline = x.provider.lines[x.provider.lines.index(safe) - 1]["valid_until"]
    assert killed + 1 - PERIOD - 0.05 <= deadline <= killed + 1.05
    assert 0 <= safe["at"] - deadline < PERIOD / 2
    assert safe["receive"] == SAFE
    assert safe["valid_until"] is None


@pytest.mark.parametrize("systems", [1, 2])
def test_a_restarted_daemon_has_data_crossing_both_ways_within_six_cycles_of_its_first_frame(start, systems):
    """With two systems, its twin is gone."""
    x_file, y_file = pair(systems=(1, systems), ports=free_ports())
    x, counters = start(x_file), []
    x.provide()
    for token in ("01", "02", "03"):
        y = start(y_file)
        y.provide(GREEN | {"vendor_data": token})
        began = time.monotonic() - y.status()["uptime_s"]
        assert max(x.provider.first(token=token)["at"], y.provider.first(aspect="green")["at"]) - began <= 6 * PERIOD
        counters.append(y.logs("started")["cycle"])
        y.kill()
    assert all(1 <= counter <= 2**30 for counter in counters)
    assert max(counters) - min(counters) > 1000


def test_a_host_clock_stuck_in_1970_and_a_step_of_the_wall_clock_change_nothing(start, files):
    x, y = (start(data, command=patched(WALL_CLOCK)) for data in files)
    x.provide(), y.provide()
    since = y.provider.sees("green")["at"]
    for daemon in (x, y):
        daemon.process.send_signal(signal.SIGUSR1)
    assert y.keeps_cycling()
    assert y.provider.states(since) == {"up"}
    assert y.link()["sse_sent"] == 1
    assert abs(x.status()["cycle"] - y.status()["cycle"]) > 100
    cycles = sorted({line["cycle"] for line in y.provider.lines})
    assert cycles == list(range(cycles[0], cycles[0] + len(cycles)))


def test_killing_the_main_and_promoting_the_standby_costs_no_sse_and_at_most_two_cycles(start):
    x_file, y_file = pair(systems=(1, 2), ports=free_ports())
    x, main, standby = start(x_file), start(y_file, "I"), start(y_file, "II")
    x.provide(), main.provide(), standby.provide(GREEN | {"vendor_data": "02"}, "standby")
    since = max(x.provider.sees("green")["at"], standby.provider.sees("green")["at"])
    standby.logs("counter_adopted")
    time.sleep(2 * PERIOD)
    asked = x.link()["sse_sent"], standby.link()["sse_sent"]
    main.kill()
    word = standby.provider.say(role="main")
    assert x.provider.first(token="02")["at"] - word <= 2 * PERIOD
    eventually(lambda: "twin_down" in standby.alarms())
    assert (x.link()["sse_sent"], standby.link()["sse_sent"]) == asked
    assert x.provider.states(since) == {"up"}
    assert standby.provider.states(since) == {"up"}


def test_a_quiet_link_logs_nothing(linked):
    x, _ = linked
    time.sleep(PERIOD)
    since = time.time()
    assert x.keeps_cycling(24)
    assert x.logs("link_up")
    assert [line for line in x.log if datetime.fromisoformat(line["timestamp"]).timestamp() > since] == []
    assert all(list(line)[:3] == ["timestamp", "level", "event"] and line["station"] == "X" for line in x.log)


def test_status_for_people_and_as_json(linked):
    x, _ = linked
    status = json.loads(cli("status", "--run-dir", x.run_dir, "--json").stdout)
    assert {"station": "X", "system": "I", "role": "main"}.items() <= status.items()
    channel = {"system": "I", "network": "A", "state": "up", "role": "main"}
    assert channel.items() <= status["neighbours"]["Y"]["channels"][0].items()
    assert "Y (ctcs2-cbtc): up" in cli("status", env=os.environ | {"RUNTIME_DIRECTORY": str(x.run_dir)}).stdout
    for path in (x.status_socket, x.provider_socket):
        assert stat.S_IMODE(path.stat().st_mode) == 0o660


def test_status_says_why_a_misconfigured_link_is_safe(start, files):
    x, _ = start(files[0]), start(changed(files[1], "station.rssp.sid", [0x1234, 0x5678]))
    eventually(lambda: "mismatch" in x.alarms())
    assert "why: the neighbour uses SID [0x00001234, 0x00005678]" in cli("status", "--run-dir", x.run_dir).stdout


def test_status_without_a_daemon_fails_plainly(directory):
    result = cli("status", "--run-dir", directory)
    assert result.returncode == 1
    assert result.stdout == ""
    assert "no daemon is running" in result.stderr


def test_a_stop_tells_the_provider_and_leaves_no_socket(linked):
    x, _ = linked
    assert x.stop() == 0
    eventually(lambda: x.provider.lines[-1]["state"] == "safe")
    assert x.log[-1]["event"] == "stopped"
    assert list(x.run_dir.glob("*.sock")) == []


def test_a_stop_is_clean_while_the_daemon_is_still_starting(start, files):
    x = start(files[0])

    def handles_sigterm():
        caught = next(line for line in open(f"/proc/{x.process.pid}/status") if line.startswith("SigCgt"))  # noqa: SIM115
        return int(caught.split()[1], 16) >> signal.SIGTERM - 1 & 1

    eventually(handles_sigterm)
    assert x.stop() == 0


def test_systemd_is_told_when_ready_and_the_cycle_feeds_the_watchdog(start, files, directory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(directory / "notify"))
        systemd.settimeout(10)
        x = start(files[0], environment={"NOTIFY_SOCKET": str(directory / "notify")})
        told = [systemd.recv(100) for _ in range(5)]
        x.stop()
        while told[-1] != b"STOPPING=1":
            told.append(systemd.recv(100))
    assert told.count(b"READY=1") == 1
    assert told.count(b"WATCHDOG=1") == len(told) - 2 >= 4


def test_a_terminal_gets_readable_lines(start, files):
    reader, terminal = pty.openpty()
    start(files[0], stdout=terminal, environment={"NO_COLOR": "1"})
    line = os.read(reader, 4096).decode()
    assert "[info" in line
    assert "started" in line
    assert "station=X" in line
    assert "{" not in line


@pytest.mark.clause("ctcs2 6.3.1")
def test_every_channel_may_have_a_socket_of_its_own(start):
    ports = free_ports(40)
    x_file, y_file = pair(systems=(1, 2), ports=ports)
    own = {"I": {n: {s: f"127.0.0.1:{ports.pop()}" for s in ("I", "II")} for n in "AB"}}
    x = start(changed(x_file, "neighbours.Y.local", own))
    for system, role in (("I", "main"), ("II", "standby")):
        start(changed(y_file, "neighbours.X.remote", own), system).provide(role=role)
    eventually(lambda: x.channels() == ["up"] * 4)
    assert len({address(channel["local"]) for channel in x.link()["channels"]}) == 4


def test_status_check_exits_0_only_while_every_link_is_up_and_no_alarm_stands(linked):
    x, _ = linked
    eventually(lambda: not x.alarms())
    assert cli("status", "--check", "--run-dir", x.run_dir).returncode == 0
    x.provider.close()
    eventually(x.alarms)
    result = cli("status", "--check", "--run-dir", x.run_dir)
    assert result.returncode == 1
    assert "provider_lost" in result.stdout


def test_every_datagram_has_the_dscp(start):
    data = changed(pair(systems=(2, 1), ports=free_ports())[0], "station.dscp", 46)
    start(data)
    for side in (data["station"]["twin"]["II"], data["neighbours"]["Y"]["remote"]["I"]):
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
            sock.settimeout(10)
            sock.bind(address(side["B"]))
            assert sock.recvmsg(2000, 64)[1][0][2] == bytes([46 << 2])


def test_a_neighbour_that_sends_from_another_port_needs_the_key_source(start, files):
    x_file, y_file = files
    listens = x_file["neighbours"]["Y"]["remote"]["I"]["A"]
    x_file = changed(x_file, "neighbours.Y.remote.I.A", f"127.0.0.1:{free_ports(1)[0]}")
    x, _ = start(x_file), start(y_file)
    advice = f"set neighbours.Y.source.I.A to {listens}, or to 127.0.0.1 for any port"
    eventually(lambda: advice in x.alarms().get("channel_down", ""))
    x.kill()
    x = start(changed(x_file, "neighbours.Y.source", {"I": {"A": "127.0.0.1"}}))
    eventually(lambda: x.channels() == ["up", "up"])
