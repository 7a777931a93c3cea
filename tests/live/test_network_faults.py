"""Faults of real networks, between two network namespaces that the tests make. They skip without the rights."""

import subprocess
import time
from itertools import product

import pytest

from tests.support.lab import host
from tests.support.processes import COMMAND, PERIOD, eventually
from tests.support.stations import GREEN, changed, pair


def test_starting_before_the_address_exists(lab):
    x, y = map(lab.start, pair(hosts=host, timeout_ms=1000))
    assert "no card of this host has the address 192.0.2.11" in eventually(lambda: x.alarms().get("link_safe"))
    for network in "AB":
        lab.cable(network)
    assert x.provider.sees("green")
    eventually(lambda: x.alarms() == y.alarms() == {})


def test_an_interface_removed_and_made_again(lab):
    x, _, since = lab.linked()
    lab.run("X", "ip link del netA")
    eventually(lambda: x.channels() == ["down", "up"])
    lab.cable("A")
    eventually(lambda: x.channels() == ["up", "up"])
    assert x.provider.states(since) == {"up"}
    assert x.link()["channels"][0]["dropped"] > 0


FULL = {"sections": [f"G{n}" for n in range(1, 250)], "switches": [f"P{n}" for n in range(200)]}
FULL |= {"signals": ["S1"], "vendor_data": {"max_bytes": 8}}


def test_a_far_system_gone_from_arp_does_not_starve_the_one_that_shares_its_socket(lab):
    """No system II has an address, so ARP for it never ends. The kernel is told to hold frames for it for long.

    Y starts when X's buffer is already half full, and later both are silent to each other with theirs half full.
    """
    lab.cable("A")
    for station, setting in product("XY", ("mcast_solicit=100", "unres_qlen_bytes=10000000")):
        lab.run(station, f"sysctl -qw net.ipv4.neigh.netA.{setting}")
    x_file, y_file = pair((2, 2), hosts=host, timeout_ms=1000, send=FULL, receive=FULL)

    def drops_for_system_ii(daemon, count):
        wanted = daemon.link()["channels"][2]["dropped"] + count
        eventually(lambda: daemon.link()["channels"][2]["dropped"] >= wanted)

    drops_for_system_ii(x := lab.start(x_file), 1)
    y = lab.start(y_file)
    since = max(x.provider.first()["at"], y.provider.first()["at"])
    drops_for_system_ii(y, 8)
    assert x.provider.states(since) == y.provider.states(since) == {"up"}
    lab.drop("X", "meta l4proto udp"), lab.drop("Y", "meta l4proto udp")
    drops_for_system_ii(x, 12)
    lab.drop("X"), lab.drop("Y")
    x.provider.sees("green"), y.provider.sees("green")
    assert [daemon.link()["channels"][0]["dropped"] for daemon in (x, y)] == [0, 0]


def test_a_full_send_buffer_drops_frames_and_none_leaves_later(lab):
    x, y, _ = lab.linked(send=FULL, receive=FULL)
    lab.run("X", "ip link del netB")
    lab.run("X", "tc qdisc add dev netA root tbf rate 8bit burst 1600 limit 10000000")
    eventually(lambda: x.link()["channels"][0]["dropped"] > 8)
    assert x.logs("send_failed", reason="the send buffer is full")
    x.provider.say(state=GREEN | {"vendor_data": "02"})
    before, freed = y.link()["channels"][0]["received"], time.monotonic()
    lab.run("X", "tc qdisc del dev netA root")
    assert y.provider.first(freed)["receive"]["vendor_data"] == "02"
    cycles = (time.monotonic() - freed) / PERIOD
    assert y.link()["channels"][0]["received"] - before <= cycles + 4  # An SSE and an SSR, and the cycles at both ends.
    assert x.status()["missed_cycles"] == 0


@pytest.mark.clause("ctcs2 8.1", "camet 5.1.1")
def test_one_network_dead_and_the_other_losing_a_quarter(lab):
    x, y, since = lab.linked(timeout_ms=3000)
    for station in "XY":
        lab.drop(station, "iifname netA", "iifname netB meta l4proto udp numgen inc mod 4 == 0")
    accepted = x.link()["accepted"]
    assert x.keeps_cycling(40)
    assert x.channels() == ["down", "up"]
    assert x.provider.states(since) == {"up"}
    assert y.provider.states(since) == {"up"}
    assert 25 <= x.link()["accepted"] - accepted <= 33


def test_one_direction_cut_is_not_heard(lab):
    x, y, _ = lab.linked()
    lab.drop("Y", "meta l4proto udp")
    eventually(lambda: "not_heard" in x.alarms() and "link_safe" in y.alarms())
    assert x.channels() == ["up", "up"]
    assert x.link()["state"] == "safe"
    assert y.link()["state"] == "safe"
    assert "nothing arrives" in y.link()["diagnosis"]
    lab.drop("Y")
    eventually(lambda: x.alarms() == y.alarms() == {})


def test_a_hundred_drops_and_recoveries_leave_no_state_over(lab):
    x, y, _ = lab.linked(timeout_ms=750)
    for drop in range(100):
        lab.drop("X", "meta l4proto udp")
        x.provider.first(time.monotonic(), "safe")
        lab.drop("X")
        x.provider.sees("green")
        if drop == 20:
            memory, files = x.resident_kb(), x.open_files()
    eventually(lambda: x.alarms() == y.alarms() == {})
    eventually(lambda: len(x.events("alarm_raised")) == len(x.events("alarm_cleared")) >= 100)
    eventually(lambda: x.open_files() == files)
    assert x.resident_kb() < memory * 1.02


def test_a_full_disk_raises_an_alarm_and_leaves_a_file_that_opens(lab, directory, start, files):
    """It is here because mounting takes the same rights. The small disk exists only for the daemon."""
    (disk := directory / "disk").mkdir()
    mount = ["unshare", "-m", "sh", "-c", f'mount -t tmpfs -o size=16k none {disk} && exec "$@"', "sh"]
    x_file = changed(changed(files[0], "recorder", {"directory": "disk"}), "neighbours.Y.send", FULL)
    x = start(x_file, command=mount + COMMAND)
    assert "No space left" in eventually(lambda: x.alarms().get("recorder_failed"))
    assert x.keeps_cycling()
    assert x.status()["recorder"]["dropped"] == 0
    inside = f"/proc/{x.process.pid}/root{x.status()['recorder']['file']}"
    with open(inside, "rb") as newest:  # It is soon deleted in its turn.
        decoded = subprocess.run([*COMMAND, "decode", "/dev/stdin"], stdin=newest, capture_output=True, text=True)
    assert decoded.returncode == 0
    assert decoded.stderr == ""
    assert "RSSP-I frames" in decoded.stdout
