"""From a daemon's core, through its stream, into the store: what is kept, and with which cause."""

import json
import random

import pytest

from cbtc_ci_link.kernel.messages.codec import Encoded
from cbtc_ci_link.service.daemon import change_stream
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.history import journal, words
from cbtc_ci_link.service.history.records import Change, Device
from tests.support.bench import body
from tests.support.recorded import MIDNIGHT, Recorded, showing
from tests.support.stage import is_heartbeat
from tests.support.stations import SAFE_SIGNAL, changed

S1 = Device("Y", "receive", "signals", "S1")
YEAR_S = 366 * 86400


@pytest.fixture
def recorded(tmp_path):
    sites = []

    def recorded(*arguments, **more):
        sites.append(Recorded(tmp_path / f"history{len(sites)}", *arguments, **more))
        return sites[-1]

    yield recorded
    for site in sites:
        site.monitor.store.close()


def cut(site, seconds):
    site.delay = lambda datagram: 0 if is_heartbeat(datagram) else None
    site.watch(seconds)
    site.delay = lambda datagram: 0
    site.watch(3)


def switch_over(site, old, new):
    old.tell("standby")
    site.run(0.05)
    new.tell("main")


def test_a_value_that_lasted_one_packet_is_kept_in_both_directions(recorded):
    site = recorded()
    site.show("", "red", 0.25).show("", "green")
    assert site.aspects("receive") == ["red", "green"]
    assert site.aspects("send") == ["red", "green"]


def test_four_drops_of_one_signal_have_four_causes(recorded):
    site = recorded()
    site.show("Y", "red").show("Y", "green")
    cut(site, 2)
    site.YI.tell(None)
    site.watch(3).YI.tell("main")
    site.watch(2).YI.tell(None)
    illegal = site.YI.encoder.encode("main", {})._replace(send={"X": Encoded(body(g1="9af1", s1="1555"), {})})
    site.call(site.YI.node, Core.provide, illegal)
    site.watch(0.5).YI.tell("main")
    drops = site.watch(1).aspects()[::2]
    assert drops == ["red", "failed/link_safe", "failed/safe_side_received", "failed/illegal_value"]
    findings = [
        words.cause_finding(each.why) for each in site.records() if isinstance(each, Change) and each.device == S1
    ]
    assert any(finding.startswith("nothing arrives from") for finding in findings)
    assert "signals.S1 has aspect code 00010101b" in findings


def test_the_safe_side_for_everything_is_one_event_at_the_position_of_its_changes(recorded):
    site = recorded()
    site.YI.tell(None)
    (event,) = site.watch(3).events("safe_side_received")
    changes = [record for record in site.records() if isinstance(record, Change)]
    assert {(change.position, change.why.code) for change in changes} == {(event.position, "safe_side_received")}
    assert len(changes) == 3


def test_one_section_that_becomes_occupied_is_the_neighbours_own_though_nothing_else_is_left(recorded):
    site = recorded()
    site.gives["YI"] = {"sections": {"G1": {"occupancy": "clear"}}}
    site.watch(1).gives["YI"] = {}
    last = [record for record in site.watch(1).records() if isinstance(record, Change)][-1]
    assert (last.device.name, last.new, last.why) == ("G1", "occupied", None)


def test_what_our_own_interlocking_did_not_give_has_its_cause(recorded):
    site = recorded()
    site.XI.tell(None)
    site.watch(2).XI.tell("main")
    site.watch(1).gives["XI"] = showing("green", signals={})
    assert site.watch(1).aspects("send") == ["failed/provider_lost", "green", "failed/left_out"]
    assert site.aspects("receive") == []


def test_a_value_that_stays_the_same_loses_its_cause_with_no_change(recorded):
    site = recorded()
    cut(site, 2)
    stretches = site.reader().chart(S1, site.since, site.wall).fields["lamp"]
    assert [(each.value, each.why and each.why.code) for each in stretches] == [
        ("lit", None),
        ("lit", "link_safe"),
        ("lit", None),
    ]
    assert [record for record in site.records() if isinstance(record, Change) and record.field == "lamp"] == []


def test_links_channels_and_alarms_are_kept(recorded):
    site = recorded()
    cut(site, 2)
    assert [event.new for event in site.events("link")] == ["safe", "up"]
    assert [event.new for event in site.events("channel") if event.channel == "I/B"] == ["down", "up"]
    assert [event.subject for event in site.events("alarm_cleared")].count("link_safe") == 1


@pytest.mark.parametrize("systems", [(1, 1), (2, 2)])
@pytest.mark.parametrize("saves", [True, False])
def test_what_happened_while_the_monitor_was_away_is_kept_once_with_no_gap(recorded, systems, saves):
    site = recorded(systems)
    site.reader()
    site.show("Y", "yellow").stop_monitor(saves)
    site.show("Y", "red", 0.25).show("Y", "green")
    cut(site, 2)
    site.start_monitor()
    assert site.watch(2).aspects() == ["yellow", "red", "green", "failed/link_safe", "green"]
    assert site.events("gap") == []
    assert [event.system for event in site.events("alarm_raised") if event.subject == "link_safe"].count("I") == 1
    assert site.reader().chart(S1, site.since, site.wall - 1).watched == [(site.since, site.wall - 1)]


def test_a_monitor_that_was_away_too_long_leaves_a_gap_and_takes_what_is_still_remembered(recorded, monkeypatch):
    monkeypatch.setattr(change_stream, "REMEMBERED_BYTES", 3000)
    monkeypatch.setattr(change_stream, "_CHUNK_BYTES", 500)
    site = recorded()
    site.stop_monitor()
    for _ in range(60):
        site.show("Y", "red", 0.25).show("Y", "yellow", 0.25)
    site.start_monitor()
    (gap,) = site.watch(2).events("gap")
    changes = [record for record in site.records() if isinstance(record, Change)]
    assert gap.subject == "monitor_away"
    assert 10 < len(changes) < 100
    assert {change.old for change in changes} == {"red", "yellow"}
    assert site.reader().state_at((gap.since + gap.time) / 2).in_gap


def test_a_daemon_that_was_killed_leaves_a_gap_and_its_first_state_is_no_change(recorded):
    site = recorded()
    site.kill(site.XI)
    site.watch(5).start(site.XI.node, 5000)
    (gap,) = site.watch(4).events("gap")
    assert gap.subject == "daemon_down"
    assert gap.time - gap.since == pytest.approx(5, abs=0.5)
    assert [(change.old, change.new) for change in site.records() if getattr(change, "device", None) == S1] == [
        ("failed", "green")
    ]
    assert list(site.reader().records(gap.since + 1, gap.since + 2)) == [gap]


def test_a_daemon_that_stops_gives_the_safe_side_with_that_cause(recorded):
    site = recorded()
    site.shut_down(site.XI)
    assert site.watch(1).aspects() == ["failed/daemon_stopped"]


def test_a_daemon_that_stood_still_leaves_a_gap_and_then_has_lost_its_link(recorded):
    site = recorded()
    site.stalled.add(site.XI.node)
    site.watch(10).wake(site.XI)
    (gap,) = site.watch(4).events("gap")
    assert gap.subject == "daemon_stalled"
    assert gap.time - gap.since == pytest.approx(10, abs=0.5)
    assert site.aspects() == ["failed/link_safe", "green"]


def test_two_systems_give_each_change_once_through_switch_overs(recorded):
    site = recorded((2, 2))
    main, standby = site.XI, site.XII
    for phase in range(10):
        site.show("", "red", 0).run(0.75 + phase * 0.025)
        switch_over(site, main, standby)
        main, standby = standby, main
        site.show("", "green", 2)
    assert site.aspects("receive") == ["red", "green"] * 10
    assert site.aspects("send") == ["red", "green"] * 10
    assert [event.new for event in site.events("following")] == ["II", "I"] * 5


def test_a_standby_that_gets_its_packets_late_invents_no_change_as_it_takes_over(recorded):
    site = recorded((2, 1))
    late = set(site.XII.node.settings.links[0].channels)
    site.delay = lambda datagram: 0.2 if any(datagram.channel.remote == each.local for each in late) else 0
    main, standby = site.XI, site.XII
    for phase in range(20):
        site.watch(1).show("Y", "green" if phase % 2 else "red", 0.1 + phase * 0.02)
        switch_over(site, main, standby)
        main, standby = standby, main
    assert site.watch(2).aspects() == ["red", "green"] * 10


def test_what_a_standby_sends_is_not_the_stations(recorded):
    site = recorded((2, 1))
    site.gives["XII"] = {}
    site.watch(1).gives["XI"] = {}
    site.XI.tell("standby")
    site.run(0.6).gives["XII"] = showing("green")
    site.XII.tell("main")
    assert site.watch(8).aspects("send") == []


@pytest.mark.parametrize("fate", ["kill", "shut_down", "stall"])
def test_the_standby_carries_the_history_on_when_the_main_goes(recorded, fate):
    site = recorded((2, 1))
    site.stalled.add(site.XI.node) if fate == "stall" else getattr(site, fate)(site.XI)
    site.show("Y", "red", 0.25).XII.tell("main")
    site.show("Y", "green", 6)
    site.XI.role = "standby"
    site.wake(site.XI) if fate == "stall" else site.start(site.XI.node, 5000)
    assert site.watch(5).aspects() == ["red", "green"]
    assert site.aspects("send") == []
    assert site.events("gap") == []


def test_a_monitor_that_sees_only_the_standby_keeps_its_values(recorded):
    site = recorded((2, 1), watched=("II",)).show("", "red")
    assert site.aspects() == ["red"]
    assert site.reader().state_at(site.wall - 0.5).state.system == "II"


def test_a_reload_that_renames_a_device_keeps_its_past_and_invents_no_change(recorded):
    site = recorded().show("Y", "red").show("Y", "green")
    before = site.wall - 0.5
    site.reload(site.XI, changed(site.files[0], "neighbours.Y.receive.signals", ["X1"]))
    site.watch(3)
    assert site.aspects(name="S1") == ["red", "green"]
    assert site.aspects(name="X1") == ["green"]
    assert site.aspects("send") == []
    drops = [each for each in site.records() if isinstance(each, Change) and each.new == "occupied"]
    assert [(drop.device.name, drop.why.code) for drop in drops] == [("G1", "reload"), ("G2", "reload")]
    reader = site.reader()
    assert list(reader.state_at(before).state.values["Y", "receive"].state["signals"]) == ["S1"]
    assert list(reader.state_at(site.wall - 0.5).state.values["Y", "receive"].state["signals"]) == ["X1"]
    assert {"S1", "X1"} <= {device.name for device in reader.devices()}
    assert reader.chart(S1, before, site.wall).fields["aspect"][-1].ended == pytest.approx(before + 0.5)


def test_a_neighbour_that_a_reload_removes_keeps_its_past(recorded):
    site = recorded().show("Y", "red")
    before = site.wall - 0.5
    data = changed(site.files[0], "neighbours", {"Z": site.files[0]["neighbours"]["Y"]})
    site.reload(site.XI, data)
    reader = site.watch(3).reader()
    assert reader.state_at(before).state.neighbours == ["Y"]
    assert reader.state_at(site.wall - 0.5).state.neighbours == ["Z"]
    assert {key.neighbour for key in reader.state_at(site.wall - 0.5).state.conditions} == {None, "Z"}


@pytest.mark.parametrize("step_s", [-YEAR_S, -3, 3, YEAR_S])
@pytest.mark.parametrize("is_away", [False, True])
def test_a_step_of_the_clock_changes_no_order_and_makes_no_gap(recorded, step_s, is_away):
    site = recorded((2, 1)).show("Y", "red")
    if is_away:
        site.stop_monitor()
    site.clock_off = step_s
    site.show("Y", "yellow")
    if is_away:
        site.start_monitor()
    site.show("Y", "green")
    assert site.aspects() == ["red", "yellow", "green"]
    assert site.events("gap") == []
    assert [event.time - event.since for event in site.events("clock_set")] == [pytest.approx(step_s)]
    assert len(site.reader().volumes) <= 2
    assert (
        site.reader().state_at(site.wall - 0.4).state.values["Y", "receive"].state["signals"]["S1"]["aspect"] == "green"
    )


def test_a_host_that_boots_a_year_behind_carries_on_after_what_it_had(recorded):
    site = recorded().show("Y", "red")
    site.stop_monitor()
    site.kill(site.XI)
    site.clock_off = -YEAR_S
    site.start(site.XI.node, 5000)
    site.start_monitor()
    site.watch(3).show("Y", "yellow")
    assert site.aspects() == ["red", "red", "yellow"]
    (gap,) = site.events("gap")
    assert "the clock has gone back" in words.event_finding(gap)


def test_the_state_at_any_moment_is_what_the_daemon_had(recorded, monkeypatch):
    monkeypatch.setattr(journal, "_ROWS_BETWEEN_STATES", 40)
    site, chance, had = recorded(), random.Random(1), {}
    for _ in range(100):
        signal = SAFE_SIGNAL | {"aspect": chance.choice(["red", "green"]), "lamp": chance.choice(["lit", "dark"])}
        gives = showing("red", signals={"S1": signal}, vendor_data=chance.choice(["", "01", "abcd"]))
        site.gives[chance.choice(["XI", "YI"])] = chance.choice([gives, gives, {}])
        is_cut = chance.random() < 0.4
        site.delay = lambda datagram, is_cut=is_cut: None if is_cut else 0
        site.watch(0.5)
        had[site.wall] = json.loads(json.dumps(site.XI.link()))
    reader = site.watch(1).reader()
    for time, link in had.items():
        state = reader.state_at(time).state
        assert state.link_state("Y") == link["state"]
        assert state.values["Y", "send"].state == link["send"]
        assert state.values["Y", "receive"].state == link["receive"]
    assert reader.state_at(MIDNIGHT - 1) is None
