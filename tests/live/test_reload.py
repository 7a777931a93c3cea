"""Reloads, on real processes."""

import json
import signal
import socket
import time

import pytest

from tests.support.processes import Wire, address, cli, connect, eventually, free_ports
from tests.support.stations import GREEN, changed, write


def reload(daemon, data, *options):
    write(daemon.file, data)
    return cli("reload", "--run-dir", daemon.run_dir, *options)


def reloaded(daemon):
    """The file is read at a low priority, for which the daemon allows a minute."""
    return eventually(lambda: daemon.events("reloaded"), 60)[0]


def with_z(data, **more):
    local, remote = ({"I": {n: f"127.0.0.1:{free_ports(1)[0]}" for n in "AB"}} for _ in range(2))
    return changed(data, "neighbours.Z", data["neighbours"]["Y"] | {"id": 3, "local": local, "remote": remote} | more)


def undisturbed(x, y, since):
    aspects = {
        line["receive"]["signals"]["S1"]["aspect"]
        for line in x.provider.lines + y.provider.lines
        if line["at"] >= since and line.get("neighbour") != "Z"
    }
    return (aspects, x.status()["missed_cycles"], x.link()["sse_sent"] <= 2) == ({"green"}, 0, True)


def test_a_neighbour_is_added_changed_and_removed_and_the_other_link_loses_no_cycle(linked):
    x, y = linked
    since, files = time.monotonic(), x.open_files()
    assert "added Z" in reload(x, more := with_z(x.data)).stdout
    assert "safe_side" in eventually(lambda: [line for line in x.provider.lines if line["neighbour"] == "Z"])[0]
    x.provider.say(others={"Z": GREEN})
    eventually(lambda: x.status()["neighbours"]["Z"]["send"]["signals"]["S1"]["aspect"] == "green")

    assert "changed Z" in reload(x, changed(more, "neighbours.Z.send", {"misc": ["M"]})).stdout
    eventually(lambda: "send.Z: unknown kind" in x.alarms().get("provider_lost", ""))
    assert "removed Z" in reload(x, x.data).stdout
    eventually(lambda: "unknown neighbour 'Z'" in x.alarms().get("provider_lost", ""))
    x.provider.say(others={})
    eventually(lambda: x.alarms() == {} and x.open_files() == files)
    assert list(x.status()["neighbours"]) == ["Y"]
    assert undisturbed(x, y, since)


def test_a_changed_link_passes_through_the_safe_side_on_sighup(linked):
    x, _ = linked
    write(x.file, changed(x.data, "neighbours.Y.receive.signals", [{"name": "S1", "unused": ["lamp"]}]))
    since = time.monotonic()
    x.process.send_signal(signal.SIGHUP)
    assert reloaded(x)["changed"] == ["Y"]
    safe = x.provider.first(since, "safe")
    assert "lamp" not in safe["receive"]["signals"]["S1"]
    assert safe["safe_side"]["receive"] == safe["receive"]
    assert "lamp" not in x.provider.sees("green")["receive"]["signals"]["S1"]


def test_another_order_is_refused_with_an_alarm_until_a_person_asks_for_it(linked):
    x, y = linked
    since, swapped = time.monotonic(), changed(x.data, "neighbours.Y.send.sections", ["G2", "G1"])
    refused = reload(x, swapped, "--lang", "zh")
    assert refused.returncode == 2
    assert "neighbours.Y.send.sections：第 1 个设备原为 'G1'，现为 'G2'" in refused.stderr
    assert "--same-version" in refused.stderr
    assert "device 1 was 'G1'" in x.alarms()["reload_refused"]
    assert cli("status", "--check", "--run-dir", x.run_dir).returncode == 1
    x.process.send_signal(signal.SIGHUP)
    eventually(lambda: len(x.events("reload_refused")) == 2, 60)
    assert undisturbed(x, y, since)

    accepted = reload(x, swapped, "--same-version")
    assert accepted.returncode == 0
    assert "device 2 was 'G2', and is now 'G1'" in accepted.stderr
    assert "reload_refused" not in x.alarms()
    eventually(lambda: y.provider.sees("green")["receive"]["sections"]["G2"]["occupancy"] == "clear")
    assert reload(x, swapped).returncode == 0


def test_a_client_of_the_control_socket_that_writes_nothing_is_answered(start, files):
    x = start(files[0])
    with connect(x.run_dir / "I.control.sock") as sock, sock.makefile("rb") as stream:
        sock.settimeout(60)
        answer = json.load(stream)
    assert answer["errors"] == []
    assert answer["changed"] == []


def test_the_snapshot_in_hand_outlives_a_reload_that_changes_its_link(start, files):
    with Wire(files[0]) as wire:
        x = start(changed(files[0], "provider", {"timeout_ms": 60000}))
        with connect(x.provider_socket) as sock:
            sock.sendall(json.dumps({"role": "main", "send": {"Y": GREEN}}).encode() + b"\n")
            since = wire.carries("green")
            assert "changed Y" in reload(x, changed(x.data, "neighbours.Y.timeout_ms", 2000)).stdout
            wire.carries("green")
            assert wire.aspects(since) == {"green"}


def test_a_reload_that_leaves_a_working_link_no_channel_is_refused_and_less_is_warned_of(lab):
    x, y, since = lab.linked()
    elsewhere = changed(x.data, "neighbours.Y.local.I.A", "192.0.2.99:21000")
    no_cards = changed(x.data, "station.interfaces", {"A": "eth8", "B": "eth9"})
    for data, says in (
        (changed(elsewhere, "neighbours.Y.local.I.B", "198.51.100.99:21001"), "has the address 198.51.100.99"),
        (no_cards, "this host has no card eth9"),
    ):
        result = reload(x, data)
        assert result.returncode == 2
        assert says in result.stderr
    assert x.provider.states(since) == y.provider.states(since) == {"up"}
    for data, says in (
        (elsewhere, "no card of this host has the address 192.0.2.99"),
        (changed(x.data, "neighbours.Y.remote.I.B", "203.0.113.1:21003"), "no route to 203.0.113.1"),
    ):
        result = reload(x, data)
        assert result.returncode == 0
        assert says in result.stderr


@pytest.mark.parametrize("kind", ["file", "own:Own"])
def test_other_providers_follow_a_reload(start, files, directory, kind):
    (directory / "state").write_text(json.dumps({"role": "main", "send": {"Y": GREEN}}))
    (directory / "own.py").write_text(
        "import asyncio\nfrom cbtc_ci_link.providers import Provider\nclass Own(Provider):\n async def run(self):\n"
        f"  while True: self.port.publish('main', {{'Y': {GREEN}}}); await asyncio.sleep(0.05)"
    )
    x, y = start(changed(files[0], "provider", {"kind": kind, "path": "state"}), cwd=directory), start(files[1])
    assert y.provide().sees("green")["receive"]["sections"]["G1"]["occupancy"] == "clear"
    assert reload(x, changed(x.data, "neighbours.Y.send.sections", ["G2", "G1"]), "--same-version").returncode == 0
    eventually(lambda: y.provider.sees("green")["receive"]["sections"]["G2"]["occupancy"] == "clear")


def test_a_file_that_is_wrong_or_needs_a_restart_changes_nothing_and_says_why(linked):
    x, y = linked
    since, busy = time.monotonic(), with_z(x.data)
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(address(busy["neighbours"]["Z"]["local"]["I"]["B"]))
        files = x.open_files()
        for data, says in (
            (changed(x.data, "neighbours.Y.timeout_ms", 9), "neighbours.Y.timeout_ms: '9' is out of range"),
            (changed(with_z(x.data), "station.period_ms", 300), "station.period_ms: this takes a restart"),
            (
                changed(x.data, "provider", {"kind": "file", "path": "a"}),
                "provider.kind, provider.path: this takes a restart",
            ),
            (busy, "Address already in use"),
        ):
            result = reload(x, data)
            assert result.returncode == 2
            assert says in result.stderr
            assert result.stdout == ""
            eventually(lambda says=says: any(says in line["detail"] for line in x.events("reload_refused")))
    x.file.unlink()
    assert "cannot be read" in cli("reload", "--run-dir", x.run_dir).stderr
    eventually(lambda: x.open_files() <= files)
    assert list(x.status()["neighbours"]) == ["Y"]
    assert undisturbed(x, y, since)


def test_a_sighup_while_the_daemon_starts_does_not_end_it(start, files):
    x = start(files[0])

    def blocks_sighup():
        with open(f"/proc/{x.process.pid}/status") as status:
            return any(int(line.split()[1], 16) & 1 for line in status if line.startswith(("SigBlk", "SigCgt")))

    eventually(blocks_sighup)
    x.process.send_signal(signal.SIGHUP)
    assert reloaded(x)["changed"] == []


def test_reload_without_a_daemon_fails_plainly(directory):
    result = cli("reload", "--run-dir", directory)
    assert result.returncode == 1
    assert "no daemon is running" in result.stderr


def test_status_and_reload_speak_the_readers_language_whatever_the_daemons(start, files):
    x = start(files[0], environment={"LC_ALL": "zh_CN.UTF-8"})
    assert x.logs("alarm_raised", alarm="link_safe")["detail"].startswith("收不到来自")
    x.file.unlink()
    english, chinese = (
        cli("status", *where).stdout + cli("reload", *where).stderr
        for where in (("--run-dir", x.run_dir, "--lang", code) for code in ("en", "zh"))
    )
    assert "why: nothing arrives from" in english
    assert "runs on as before" in english
    assert english.isascii()
    assert "原因：收不到来自" in chinese
    assert "I 系仍按原配置运行" in chinese


@pytest.mark.long
def test_a_file_with_the_most_neighbours_runs_and_is_reloaded(start, files):
    data, far = files
    for index in range(1023):
        remote = {
            "I": {
                network: f"127.{third}.{index // 250}.{index % 250 + 1}:9000" for third, network in enumerate("AB", 1)
            }
        }
        data["neighbours"][f"N{index}"] = data["neighbours"]["Y"] | {"id": 7 + index, "remote": remote}
    x, y = start(data), start(far)
    eventually(lambda: x.events("started"), 60)
    x.provide()
    y.provide().sees("green")
    assert "changed N7" in reload(x, changed(data, "neighbours.N7.timeout_ms", 2000)).stdout
    assert y.provider.sees("green")
    assert len(x.status()["neighbours"]) == 1024
