"""What the monitor's page says of each fault, on real cores in simulated time."""

import re
from html import unescape

import pytest

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.monitor.advice import RootCauseKind
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from tests.support.monitored import (
    BOTH,
    FAULTS,
    FILES,
    MAIN,
    SAFE_ONLY,
    STANDBY,
    UNDER_TEST,
    Site,
    on_a,
    texts,
    touches,
)
from tests.support.stage import is_heartbeat
from tests.support.stations import changed, pair


@pytest.mark.parametrize("fault", FAULTS)
def test_one_fault_is_one_cause_on_each_host(fault):
    site, (strike, expected) = Site(), FAULTS[fault]
    strike(site)
    site.watch(4)
    assert {systems: site.told(systems) for systems in site.keepers} == {
        systems: expected.get(systems) or expected[...] for systems in site.keepers
    }
    assert "link safe" not in "".join(site.page().values()).replace("_", " ")
    with speaking(load_language("zh")):
        words = unescape(re.sub(r"<[^>]*>", " ", "".join(site.page().values())))
    assert set(re.findall(r"\b[a-z]{4,}\b", words, re.ASCII)) <= {"gone", "cbtc", "link", "systemctl", "status"}


@pytest.mark.parametrize(
    ("key", "value"), [("neighbours.X.data_version", 7), ("station.rssp.sid", [0x1234567, 0x7654321])]
)
def test_a_mismatch_is_the_cause_of_all_that_follows_it(key, value):
    site = Site([FILES[0], changed(FILES[1], key, value)], seconds=4)
    assert site.told() == ("bad", "The settings of Y differ from the station file")


def test_a_cause_in_the_hosts_set_up_is_not_told_as_a_network_that_is_down():
    site = Site()
    for channel in site.XI.core.health.channels:
        if channel.address.network == "A":
            channel.obstacle = found(Cause.RP_FILTER, host="192.0.2.2", card="eth1", other="eth0")
    site.lose(lambda datagram: on_a(datagram) and touches(datagram, "XI"))
    site.watch(4)
    assert site.told(MAIN) == ("warn", "A host's network settings are in the way of system I")


def test_a_link_that_is_still_starting_is_not_shown_as_healthy():
    site = Site(pair((2, 1), timeout_ms=3000)[:1], seconds=1)
    assert site.told() == ("bad", "The link to Y is not up yet")


def test_nothing_is_green_under_test_and_the_band_names_the_test_before_any_fault():
    site = Site()
    site.put_under_test("XI")
    site.say("XI", {})
    page = site.watch(2).page()
    assert site.told() == ("bad", UNDER_TEST)
    assert texts("strong", page["verdict"]) == ["Under test: the data sent is not the interlocking's"]
    assert "good" not in page["neighbours"] + page["diagram"].partition("<svg")[0]
    assert "under test" in texts("text", page["diagram"])
    assert "A test tool gives these values" in page["sent"]
    site.kill("YI", "YII")
    (band,) = texts("strong", site.watch(3).page()["verdict"])
    assert band == "Under test: the data sent is not the interlocking's · Fault: the link is down"


def test_a_standby_under_test_is_a_warning_not_to_switch_over():
    site = Site()
    site.put_under_test("XII")
    site.watch(1)
    for systems in (BOTH, STANDBY):
        assert site.told(systems) == ("warn", UNDER_TEST)
        assert texts("strong", site.page(systems)["verdict"]) == ["Standby under test"]
        assert "Do not switch over" in site.page(systems)["causes"]


def test_each_alarm_has_advice_of_its_own():
    assert {name.upper() for name in AlarmName} - set(RootCauseKind.__members__) == {"LINK_SAFE"}


def test_the_time_is_that_of_the_loss_and_not_of_an_older_fault():
    site = Site()
    site.lose(on_a)
    site.watch(10).kill("YI", "YII")
    (since,) = texts("span", site.watch(3).page()["causes"])[:1]
    assert since == "since 2026-01-01 00:00:12 · "  # The last frame came before 12 s, and TTimeOut is 1 s.


def test_nothing_is_green_while_only_the_safe_side_arrives_even_with_an_override():
    signals = [{"name": "S1", "safe": {"aspect": "red"}}]
    x, y = (
        changed(FILES[0], "neighbours.Y.receive.signals", signals),
        changed(FILES[1], "neighbours.X.send.signals", signals),
    )
    site = Site([x, y])
    assert "good" in site.page()["diagram"]
    site.YI.tell(None)
    assert site.watch(2).told() == SAFE_ONLY
    assert "good" not in "".join(site.page().values())


def test_a_standby_that_is_silent_by_design_is_not_drawn_as_a_fault():
    site = Site([changed(FILES[0], "neighbours.Y.standby", "silent"), FILES[1]])
    site.kill("YII")
    assert site.watch(3).told() == ("good",)
    assert 'bad"' not in site.page()["diagram"]


def test_a_twin_on_another_host_is_drawn_with_what_its_heartbeat_tells():
    site = Site()
    assert texts("text", site.page(MAIN)["diagram"])[9:12] == ["System II", "standby · link up", "on another host"]
    site.kill("XII")
    assert texts("text", site.watch(2).page(MAIN)["diagram"])[9:12] == ["System II", "not heard", "on another host"]


def three_neighbours():
    """Named so that neither a sort as text nor one as numbers gives the file's order."""
    ports, x, others = iter(range(21000, 21100)), None, []
    for index, name in enumerate(("10", "2", "1")):
        devices = {"switches": ["10", "2", "1/3", f"道岔{name}号"], "sections": ["G1"], "signals": ["S1"]}
        devices["vendor_data"] = {"max_bytes": 8}
        ours, far = pair((2, 1), ports=ports, timeout_ms=1000, send=devices, receive=devices)
        far["station"]["name"] = f"N{name}"
        for end in (far["station"], ours["neighbours"]["Y"]):
            end["id"] += index
            end["rssp"]["address"] += index
        x = x or ours | {"neighbours": {}}
        x["neighbours"][name] = ours["neighbours"]["Y"]
        others.append(far)
    return Site([x, *others])


def test_the_page_opens_on_the_worst_neighbour_and_keeps_the_order_of_the_file():
    site = three_neighbours()
    site.lose(lambda datagram: on_a(datagram) and datagram.sender.settings.name == "N10")
    site.kill("N1I")
    page = site.watch(2).page()
    assert site.told() == ("bad", "Nothing valid arrives from 1", "Network A is down")
    assert texts("b", page["neighbours"]) == ["10", "2", "1"]
    assert texts("h2", page["received"]) == ["Received from 1 "]
    assert re.findall(r"</td><th>([^<]*)", page["received"])[:3] == ["10", "2", "1/3"]
    assert texts("h2", site.page(neighbour="2")["received"]) == ["Received from 2 "]


def test_neighbours_share_a_cause_only_if_it_struck_them_together():
    site = three_neighbours()
    site.kill("N10I", "N1I")
    site.watch(9).kill("N2I")
    assert site.watch(2).told() == ("bad", "Nothing valid arrives from 10, 1", "Nothing valid arrives from 2")
    assert site.page()["causes"].count("check what they share") == 1


def test_the_filter_takes_names_and_kinds_as_they_are_typed():
    site = three_neighbours()

    def found(text):
        page = site.page(filter=text)
        return re.findall(r"</td><th>([^<]*)", page["sent"]), texts("button", page["matches"])

    assert found(" １／３ ") == (["1/3"], ["2", "1"])
    assert found("s，g")[0] == ["G1", "S1"]
    assert found("信号机")[0] == found("Signals")[0] == ["S1"]
    assert found("2号") == ([], ["2"])
    assert found(".*") == ([], [])


def test_a_main_whose_packets_come_late_is_not_taken_for_a_neighbour_with_no_main():
    site = Site()
    site.delay = lambda datagram: 0 if is_heartbeat(datagram) else 0.7
    assert site.watch(6).told() == ("bad", "The data from Y cannot be used")
