"""An ordinary set-up of the host either works or has its cause and cure named, and no cable is blamed for it."""

import subprocess

import pytest

from tests.live.test_cards import UP, is_healthy, one_subnet, start_both
from tests.support.lab import host
from tests.support.processes import eventually
from tests.support.stations import pair

X_ON_A = "192.0.2.11"
Y_ON_A = "192.0.2.21"
SPARE = "ip link add spare type veth peer name spare_end"
FLUSH = "ip addr flush dev netA"
BRIDGE = "ip link add name br0 up type bridge"
BOND = f"{FLUSH}; ip link add bond0 type bond mode active-backup miimon 100; ip addr add {X_ON_A}/24 dev bond0"
ENSLAVE = "ip link set netA down; ip link set netA master bond0"
VLAN = "ip link add link netA name vlan7 up type vlan id 7"


def set_up(lab, commands, station="X"):
    for command in commands.split(";"):
        for kind in {"bond", "vlan", "dummy", "macvlan"}.intersection(command.split()):
            require_kind(kind)
        lab.run(station, command)


def require_kind(kind):
    rest = "id 1" if kind == "vlan" else ""
    probe = f"ip link add v0 type veth peer name v1 && ip link add link v0 name probe type {kind} {rest}"
    if subprocess.run(["unshare", "--net", "sh", "-c", probe], capture_output=True).returncode:
        pytest.skip(f"this kernel has no cards of the kind {kind}")


def cable_both(lab, hosts=host):
    for network in "AB":
        lab.cable(network, hosts)


def quick(*values, id):
    return pytest.param(*values, id=id)


def long(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.long)


@pytest.mark.parametrize(
    "commands",
    [
        quick(f"{FLUSH}; ip addr add {X_ON_A}/24 dev netA label netA_ci", id="label"),
        long(f"{FLUSH}; ip addr add {X_ON_A}/24 dev netA label netA:ci", id="alias"),
        long(
            f"{FLUSH}; ip link add netA1 type veth peer name end; ip addr add {X_ON_A}/24 dev netA label netA1",
            id="label that is another card's name",
        ),
        long(f"{FLUSH}; ip addr add 192.0.2.5/24 dev netA; ip addr add {X_ON_A}/24 dev netA", id="second address"),
        quick(f"{SPARE}; ip addr add {X_ON_A}/24 dev spare", id="spare that is down"),
        long(f"{SPARE}; ip addr add {X_ON_A}/25 dev spare; ip link set spare up", id="spare without a cable"),
        long(f"{SPARE}; ip addr add 192.0.2.5/25 dev spare; ip link set spare up", id="spare that has the route"),
        long(f"ip addr add {X_ON_A}/32 dev lo", id="also on loopback"),
        long(f"{FLUSH}; {BRIDGE}; ip link set netA master br0; ip addr add {X_ON_A}/24 dev br0", id="bridge"),
        long(f"{BRIDGE}; ip link set netA master br0; ip addr add {X_ON_A}/25 dev br0", id="bridge and its port"),
        long(f"{FLUSH}; ip link add link netA name mv up type macvlan; ip addr add {X_ON_A}/24 dev mv", id="macvlan"),
        long(f"{BOND}; {ENSLAVE}; {SPARE}; ip link set spare master bond0; ip link set bond0 up", id="bond"),
    ],
)
def test_it_works_and_network_a_keeps_to_its_card(lab, commands):
    cable_both(lab)
    set_up(lab, commands)
    x, y = start_both(lab, host)
    assert is_healthy(x, y)
    lab.run("Y", "ip link set netA down")
    assert eventually(lambda: "has no carrier" in x.alarms().get("channel_down", ""))


@pytest.mark.long
def test_a_vlan_works_and_is_followed_down_to_its_card(lab):
    cable_both(lab)
    for station, address in (("X", X_ON_A), ("Y", Y_ON_A)):
        set_up(lab, f"{FLUSH}; {VLAN}; ip addr add {address}/24 dev vlan7", station)
    x, y = start_both(lab, host)
    assert is_healthy(x, y)
    lab.run("X", "ip link set netA down")
    assert eventually(lambda: "card netA is switched off" in x.alarms().get("channel_down", ""))


@pytest.mark.long
def test_two_vlans_on_one_card_work_with_an_alarm(lab):
    lab.cable("A")
    for station in "XY":
        set_up(lab, f"{VLAN}; ip addr add {host(station, 'I', 'B')}/24 dev vlan7", station)
    x, _ = start_both(lab, host)
    eventually(lambda: x.channels() == UP)
    assert "share the card netA" in x.alarms()["networks_not_separate"]


@pytest.mark.parametrize(
    ("commands", "interfaces", "cause", "cure"),
    [
        long(f"{BRIDGE}; ip link set netA master br0", None, "card_is_port", "to br0", id="address on a port"),
        long(
            f"{FLUSH}; {BRIDGE}; ip link set netA master br0; ip addr add {X_ON_A}/24 dev br0",
            {"A": "netA"},
            "wrong_card_named",
            "on br0: name that card",
            id="port named",
        ),
        long("true", {"A": "netB", "B": "netA"}, "wrong_card_named", "on netA: name that card", id="names exchanged"),
        long(
            f"{FLUSH}; {BRIDGE}; ip addr add {X_ON_A}/24 dev br0",
            None,
            "no_working_port",
            "add its ports",
            id="empty bridge",
        ),
        long(
            f"{FLUSH}; {BRIDGE} stp_state 1; ip link set netA master br0; ip addr add {X_ON_A}/24 dev br0",
            None,
            "no_working_port",
            "STP",
            id="bridge that is learning",
        ),
        long(
            f"{FLUSH}; {BRIDGE}; ip link set netA down master br0; ip addr add {X_ON_A}/24 dev br0",
            None,
            "card_down",
            "netA is switched off",
            id="port that is down",
        ),
        long(f"{BOND}; ip link set bond0 up", None, "no_working_port", "add its ports", id="empty bond"),
        long(f"{FLUSH}; ip addr add {X_ON_A}/24 dev lo", None, "host_is_local", "/32", id="subnet on loopback"),
        long(
            f"{FLUSH}; ip link add d0 up type dummy; ip addr add {X_ON_A}/24 dev d0",
            None,
            "dead_end",
            "/32",
            id="subnet on a dummy",
        ),
        long(
            f"{SPARE}; ip addr add {Y_ON_A}/24 dev spare",
            None,
            "host_is_local",
            "its card spare",
            id="spare with the far address",
        ),
        quick(
            f"sysctl -qw net.ipv4.conf.all.rp_filter=1; {SPARE}; ip addr add 192.0.2.5/25 dev spare; "
            "ip link set spare up",
            None,
            "rp_filter",
            "rp_filter to 2",
            id="spare that has the route, and a strict filter",
        ),
    ],
)
def test_the_cause_and_its_cure_are_named(lab, commands, interfaces, cause, cure):
    cable_both(lab)
    set_up(lab, commands)
    x, _ = start_both(lab, host, interfaces)
    alarm = eventually(lambda: alarm_with(x, cause, cure))
    assert "cable" not in alarm["detail"]


def alarm_with(daemon, cause, words=""):
    alarms = daemon.status()["alarms"]
    return next((alarm for alarm in alarms if cause in alarm["causes"] and words in alarm["detail"]), None)


def hardware_address(lab, card):
    command = ["ip", "netns", "exec", lab.names["X"], "cat", f"/sys/class/net/{card}/address"]
    return subprocess.check_output(command, text=True).strip()


def test_a_third_card_that_answers_arp_is_used_and_named(lab):
    cable_both(lab)
    set_up(lab, "ip link add link netA name service up type macvlan; ip addr add 203.0.113.1/24 dev service")
    lab.run("Y", f"ip neigh replace {X_ON_A} lladdr {hardware_address(lab, 'service')} dev netA")
    x, _ = start_both(lab, host)
    alarm = eventually(lambda: alarm_with(x, "other_card"))
    assert "arp_ignore" in alarm["detail"]
    assert "cable" not in alarm["detail"]
    assert eventually(lambda: x.channels() == UP)


@pytest.mark.long
def test_on_one_switch_arp_is_named_and_its_cure_works(lab):
    cable_both(lab)
    set_up(lab, f"{BRIDGE}; ip link set netA master br0; ip link set netB master br0", "Y")
    for network in "AB":
        set_up(lab, f"ip addr flush dev net{network}; ip addr add {host('Y', 'I', network)}/24 dev br0", "Y")
    lab.run("Y", f"ip neigh replace {host('X', 'I', 'B')} lladdr {hardware_address(lab, 'netA')} dev br0")
    x, _ = start_both(lab, host, y_interfaces="any")
    alarm = eventually(lambda: alarm_with(x, "other_networks_card", "arp_ignore"))
    assert "cable" not in alarm["detail"]
    lab.run("X", "sysctl -qw net.ipv4.conf.all.arp_ignore=1")
    lab.run("Y", "ip neigh flush dev br0 nud all")
    assert is_healthy(x)


@pytest.mark.long
@pytest.mark.parametrize("strict", ["X", "XY"])
def test_in_one_subnet_a_strict_filter_is_named_and_its_cure_works(lab, strict):
    cable_both(lab, one_subnet)
    for station in strict:
        lab.run(station, "sysctl -qw net.ipv4.conf.all.rp_filter=1")
    x, y = start_both(lab, one_subnet)
    alarm = eventually(lambda: alarm_with(x, "rp_filter", "to the card netB"))
    assert "cable" not in alarm["detail"]
    for station in strict:
        lab.run(station, "sysctl -qw net.ipv4.conf.all.rp_filter=2")
    assert is_healthy(x, y)


@pytest.mark.long
def test_a_strict_filter_at_the_far_host_is_suspected(lab):
    cable_both(lab, one_subnet)
    lab.run("Y", "sysctl -qw net.ipv4.conf.all.rp_filter=1")
    x = lab.start(pair(hosts=one_subnet, timeout_ms=1000)[0])
    assert eventually(lambda: alarm_with(x, "far_rp_filter", "on the card netB"))


@pytest.mark.long
def test_with_a_table_for_each_card_a_strict_filter_works_and_is_not_blamed(lab):
    cable_both(lab, one_subnet)
    set_up(
        lab,
        "sysctl -qw net.ipv4.conf.all.rp_filter=1; ip route add 192.0.2.0/24 dev netB table 100; "
        f"ip rule add from {one_subnet('X', 'I', 'B')} table 100",
    )
    x, y = start_both(lab, one_subnet)
    is_healthy(x, y)
    y.kill()
    eventually(lambda: "port_closed" in x.link()["causes"])
    assert "rp_filter" not in x.link()["causes"]
