"""Each network keeps to its own card, and a diagnosis blames the right host. Between two network namespaces."""

import time

import pytest

from tests.support.lab import host
from tests.support.processes import eventually
from tests.support.stations import changed, pair

UP = ["up", "up"]


def one_subnet(station, system, network):
    return f"192.0.2.{10 * (1 + (station == 'Y')) + len(system) + 5 * (network == 'B')}"


def start_both(lab, hosts, x_interfaces=None, y_interfaces=None):
    files = pair(hosts=hosts, timeout_ms=1000)
    for data, interfaces in zip(files, (x_interfaces, y_interfaces), strict=True):
        data["station"] |= {"interfaces": interfaces} if interfaces else {}
    return map(lab.start, files)


def is_healthy(*daemons):
    return eventually(lambda: all(d.channels() == UP and d.link()["state"] == "up" and not d.alarms() for d in daemons))


@pytest.mark.clause("ctcs2 6.1.1", "camet 5.1.1")
def test_in_one_subnet_each_network_still_has_its_own_cable_also_one_that_is_made_again(lab):
    lab.cable("A", one_subnet)
    x, y = start_both(lab, one_subnet)
    since = x.provider.sees("green")["at"]
    lab.cable("B", one_subnet)
    for network, left in (("A", ["down", "up"]), ("B", ["up", "down"])):
        is_healthy(x, y)
        lab.run("X", f"ip link del net{network}")
        eventually(lambda left=left: x.channels() == y.channels() == left)
        lab.cable(network, one_subnet)
    assert is_healthy(x, y)
    assert x.provider.states(since) == {"up"}


def test_the_twins_heartbeat_keeps_to_its_cards_too(lab):
    for network in "AB":
        lab.cable(network, one_subnet)
    data = pair(
        (2, 1), hosts=lambda _, system, network: one_subnet("XY"[system == "II"], "I", network), timeout_ms=1000
    )[0]
    data["neighbours"]["Y"]["remote"] = {"I": {"A": "192.0.2.98:9000", "B": "192.0.2.99:9000"}}
    first, second = lab.start(data), lab.start(data, "II", on="Y", role="standby")
    second.logs("counter_adopted")
    lab.run("Y", "ip link set netA down")
    assert "network A" in eventually(lambda: first.alarms().get("twin_path_down"))
    assert [path["state"] for path in first.status()["twin"]["channels"]] == ["down", "up"]


def test_crossed_cables_are_named(lab):
    lab.cable("A", far_end="B"), lab.cable("B", far_end="A")
    x, _ = start_both(lab, host)
    assert "crossed" in eventually(lambda: x.alarms().get("networks_not_separate"))
    eventually(lambda: "crossed" in x.alarms().get("link_safe", ""))
    assert x.channels() == ["down", "down"]


def test_a_far_host_that_sends_both_networks_by_one_card_is_found_out(lab):
    for network in "AB":
        lab.cable(network, one_subnet)
    x, _ = start_both(lab, one_subnet, y_interfaces="any")
    assert "network B's frames arrive on the card netA" in eventually(lambda: x.alarms().get("networks_not_separate"))
    eventually(lambda: (x.channels(), x.link()["state"]) == (["up", "down"], "up"))


def test_both_networks_on_one_card_work_with_an_alarm(lab):
    lab.cable("A")
    for station in "XY":
        lab.run(station, f"ip addr add {host(station, 'I', 'B')}/24 dev netA label netA:b")
    x, y = start_both(lab, host, y_interfaces="any")
    eventually(lambda: x.channels() == UP and list(x.alarms()) == ["networks_not_separate"])
    assert "share the card netA" in x.alarms()["networks_not_separate"]
    assert is_healthy(y)


@pytest.mark.parametrize("holder", ["lo", "bridge"])
@pytest.mark.parametrize("interfaces", [None, {"I": {"A": "netA", "B": "netB"}}])
def test_addresses_on_an_interface_without_a_cable_keep_working(lab, holder, interfaces):
    def own(station, _, network):
        return f"203.0.113.{1 + (station == 'Y') + 2 * (network == 'B')}"

    for network in "AB":
        lab.cable(network)
    for station, far in ("XY", "YX"):
        if holder == "bridge":
            lab.run(station, "ip link add name holder up type bridge")
        for network in "AB":
            lab.run(station, f"ip addr add {own(station, 'I', network)}/32 dev {'lo' if holder == 'lo' else 'holder'}")
            lab.run(station, f"ip route add {own(far, 'I', network)} via {host(far, 'I', network)}")
    assert is_healthy(*start_both(lab, own, interfaces))


def test_two_stations_on_the_cards_of_one_host_keep_working(lab):
    lab.cable("A"), lab.cable("B")
    files = pair(hosts=lambda station, _, network: host("X", "I", network if station == "X" else "AB"[network == "A"]))
    assert is_healthy(*(lab.start(data, on="X") for data in files))


def no_route(lab):
    lab.run("X", "ip addr del 192.0.2.11/24 dev netA"), lab.run("X", "ip addr add 192.0.2.11/32 dev netA")
    lab.run("Y", "ip addr flush dev netA"), lab.run("X", "ip neigh flush all")


def far_host_off(lab):
    lab.run("Y", "ip addr flush dev netA"), lab.run("X", "ip neigh flush all")


def gateway_off(lab):
    lab.run("X", "ip route add 192.0.2.21 via 192.0.2.99")
    lab.drop("X", "iifname netA meta l4proto udp")


UDP_ON_A = "iifname netA meta l4proto udp"


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        (lambda lab: lab.run("Y", "ip link set netA down"), "this host's card netA has no carrier"),
        (lambda lab: lab.run("X", "ip link set netA down"), "this host's card netA is switched off"),
        (lambda lab: lab.run("X", "ip addr flush dev netA"), "no card of this host has the address 192.0.2.11"),
        (no_route, "this host has no route to 192.0.2.21"),
        (lambda lab: lab.drop("X", "oifname netA meta l4proto udp", hook="output"), "this host's firewall stops"),
        (far_host_off, "192.0.2.21 does not answer ARP: the far host is off"),
        (gateway_off, "the gateway 192.0.2.99 does not answer ARP"),
        (lambda lab: None, "the far host answers that port 192.0.2.21:21002 is closed"),
        (
            lambda lab: lab.drop("Y", UDP_ON_A, verdict="reject with icmp type admin-prohibited"),
            "firewall at 192.0.2.21",
        ),
        (lambda lab: lab.drop("Y", UDP_ON_A), "check that the neighbour runs, and the cables, routes and firewalls"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_diagnosis_names_the_obstacle_and_blames_this_host_only_if_it_is_here(lab, fault, says):
    lab.cable("A"), lab.cable("B")
    lab.drop("Y", "iifname netB")
    fault(lab)
    x = lab.start(pair(hosts=host, timeout_ms=1000)[0])
    eventually(lambda: says in x.link()["diagnosis"])
    for _ in range(4):
        assert ("this host" in x.link()["diagnosis"]) == ("this host" in says)
        time.sleep(0.25)


def test_a_card_that_the_file_names_and_the_host_lacks_carries_nothing_until_it_comes(lab):
    lab.cable("A"), lab.cable("B")
    x_file, y_file = pair(hosts=host, timeout_ms=1000)
    x, y = lab.start(changed(x_file, "station.interfaces", {"A": "eth9"})), lab.start(y_file)
    eventually(lambda: "this host has no card eth9" in x.alarms().get("channel_down", ""))
    assert y.link()["channels"][0]["received"] == 0
    for command in ("netA down", "netA name eth9", "eth9 up"):
        lab.run("X", f"ip link set {command}")
    assert is_healthy(x, y)
