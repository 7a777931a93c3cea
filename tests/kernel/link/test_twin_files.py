"""Twins whose station files differ."""

import zlib

import pytest

from tests.support import reference
from tests.support.bench import SAFE_BODY
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import DEVICES, SAFE, changed, pair, settings_of

X, Y = pair(systems=(2, 1))
SWAPPED = changed(X, "neighbours.Y.send.sections", ["G2", "G1"])


def restart(stage, player, data):
    player.use(settings_of(data)[player.name == "XII"])
    stage.start(player.node, stage.draw_cycle())
    player.tell(player.role)


def differing(data=SWAPPED, ours=X):
    stage = Stage([ours, Y]).run(3)
    restart(stage, stage.XII, data)
    return stage.run(2)


def switch_over(stage):
    first, second = stage.XI.role, stage.XII.role
    stage.XI.tell(second), stage.XII.tell(first)
    return stage.run(2)


def reads_safe_side(stage):
    return stage.YI.latest.receive == SAFE


def read_g2_clear(stage):
    """Only G1 is ever clear."""
    return any(update.receive["sections"]["G2"]["occupancy"] == "clear" for _, update in stage.YI.updates)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("neighbours.Y.send.sections", ["G2", "G1"]),
        ("neighbours.Y.receive.sections", ["G2", "G1"]),
        ("neighbours.Y.receive.signals", [{"name": "S1", "unused": ["lamp"]}]),
        ("neighbours.Y.receive.signals", [{"name": "S1", "safe": {"lamp": "dark"}}]),
        ("neighbours.Y.receive.signals", [{"name": "S1", "overlap_sections": ["G1"]}]),
        ("neighbours.Y.receive.vendor_data", {"max_bytes": 9}),
        ("neighbours.Y.receive", DEVICES | {"misc": []}),
        ("neighbours.Y.profile", "camet-04011.5"),
        ("neighbours.Y.data_version", 7),
        ("neighbours.Y.protocol_version", 7),
        *((f"{end}.id", 7) for end in ("neighbours.Y", "station")),
        *((f"{end}.rssp.address", 7) for end in ("neighbours.Y", "station")),
        *((f"{end}.rssp.{key}", [7, 8]) for end in ("neighbours.Y", "station") for key in ("sid", "dataver")),
        ("station.period_ms", 300),
    ],
)
def test_whatever_gives_bytes_their_meaning_raises_the_alarm_on_both_and_the_main_carries_on(key, value):
    stage = differing(changed(X, key, value))
    assert [player.alarms()["twin_differs"]["neighbour"] for player in (stage.XI, stage.XII)] == ["Y", "Y"]
    assert stage.XI.state == "up"
    assert stage.XII.state == "safe"
    assert not reads_safe_side(stage)
    assert "station files differ" in stage.XII.link()["diagnosis"]
    assert len(stage.XII.times("counter_adopted")) == 1 + (key != "station.period_ms")


LIFETIMES = pytest.mark.parametrize(
    "other",
    [
        changed(X, "neighbours.Y.timeout_ms", 6000),
        changed(X, "neighbours.Y.period_ms", 500),
        changed(X, "neighbours.Y.on_illegal", "discard"),
        changed(X, "provider", {"timeout_ms": 2000}),
    ],
    ids=["TTimeOut", "its period", "on_illegal", "the provider's timeout"],
)


@LIFETIMES
def test_whatever_sets_a_lifetime_raises_the_alarm_on_both_and_only_the_main_carries_on(other):
    stage = differing(other)
    assert "twin_differs" in stage.XI.alarms()
    assert "twin_differs" in stage.XII.alarms()
    assert stage.XI.state == "up"
    assert not reads_safe_side(stage)
    assert reads_safe_side(switch_over(stage))
    assert stage.XII.state == "safe"


@LIFETIMES
@pytest.mark.parametrize("odd_one", ["XI", "XII"])
def test_of_twins_that_start_together_with_other_lifetimes_the_main_works(other, odd_one):
    stage = Stage([X, Y])
    getattr(stage, odd_one).use(settings_of(other)[odd_one == "XII"])
    stage.run(3)
    assert stage.XI.state == "up"
    assert "twin_differs" in stage.XI.alarms()
    assert {update.state for _, update in stage.XII.updates} == {"safe"}


@pytest.mark.parametrize(("key", "value"), [("station.dscp", 46), ("neighbours.Y.standby", "silent")])
def test_other_settings_may_differ(key, value):
    stage = differing(changed(X, key, value))
    assert stage.XI.alarms() == {}
    assert stage.XII.alarms() == {}
    assert stage.XII.state == "up"


def test_the_other_exchanges_only_the_safe_side_as_main_too_and_when_its_twin_has_gone():
    stage = switch_over(differing())
    assert reads_safe_side(stage)
    assert stage.YI.state == "up"
    assert stage.XII.latest.receive == SAFE
    assert not reads_safe_side(switch_over(stage))
    switch_over(stage).stop(stage.XI.node)
    assert reads_safe_side(stage.run(5))
    assert "twin_differs" in stage.XII.alarms()
    assert not read_g2_clear(stage)


@pytest.mark.parametrize("put_right", ["XI", "XII"])
def test_both_work_again_once_the_files_agree(put_right):
    stage = differing(changed(X, "neighbours.Y.receive.sections", ["G2", "G1"]))
    restart(
        stage,
        getattr(stage, put_right),
        changed(X, "neighbours.Y.receive.sections", ["G2", "G1"]) if put_right == "XI" else X,
    )
    stage.run(2)
    assert [(player.state, player.alarms()) for player in (stage.XI, stage.XII)] == [("up", {})] * 2


def test_a_restart_while_the_twin_is_gone_ends_the_suspicion_after_three_cycles():
    stage = switch_over(differing())
    stage.stop(stage.XI.node)
    since = len(stage.XII.rsds())
    restart(stage, stage.XII, X)
    assert "waits to compare" in stage.XII.link()["diagnosis"]
    stage.run(1.3)
    assert [reference.body_of(frame) == SAFE_BODY for frame in stage.XII.rsds()[since:]] == [True] * 3 + [False] * 3


@pytest.mark.parametrize("twin_hears_it", [True, False])
def test_a_main_that_restarts_with_another_file_sends_nothing_by_it(twin_hears_it):
    stage = Stage([X, Y]).run(3)
    stage.delay = lambda d: None if d.sender is stage.XI.node and is_heartbeat(d) and not twin_hears_it else 0
    restart(stage, stage.XI, SWAPPED)
    assert reads_safe_side(stage.run(10))
    assert not read_g2_clear(stage)
    assert "twin_differs" in stage.XI.alarms()


def test_a_stall_at_the_start_is_not_taken_for_a_twin_that_is_gone():
    stage = Stage([X, Y]).run(3)
    restart(stage, stage.XI, SWAPPED)
    stage.run(0.001).XI.node.offset = 30
    assert not read_g2_clear(stage.run(5))


def test_a_standby_that_once_carried_on_yields_to_a_main_that_started_alone():
    stage = switch_over(differing())
    stage.delay = lambda datagram: None if is_heartbeat(datagram) else 0
    restart(stage, stage.XII, SWAPPED)
    stage.run(2).delay = lambda datagram: 0
    assert [stage.run(2).XI.state, stage.XII.state] == ["safe", "up"]


def test_an_override_is_not_sent_for_use_from_a_file_that_may_be_wrong():
    override = {"name": "G1", "safe": {"blocking": "unblocked"}, "reason": "agreed"}
    ours = changed(X, "neighbours.Y.send.sections", [override, "G2"])
    stage = switch_over(differing(changed(X, "neighbours.Y.send.sections", ["G2", override]), ours)).run(2)
    assert {update.receive["sections"]["G2"]["blocking"] for _, update in stage.YI.updates} == {"blocked"}
    assert stage.YI.state == "safe"


def test_only_the_neighbour_that_differs_is_withheld():
    remote = {"I": {"A": "127.0.0.1:30001", "B": "127.0.0.1:30002"}}
    more = changed(X, "neighbours", {"Z": X["neighbours"]["Y"] | {"id": 3, "remote": remote}} | X["neighbours"])
    stage = differing(more)
    assert "has 2 neighbours, and this one has 1" in stage.XI.alarms()["twin_differs"]["detail"]
    assert stage.XII.alarms()["twin_differs"]["neighbour"] == "Z"
    assert stage.XII.status()["neighbours"]["Y"]["state"] == "up"
    assert stage.run(3).XI.times("alarm_raised", alarm="standby_link_down") == []
    assert not reads_safe_side(switch_over(stage))


def test_a_replayed_heartbeat_of_another_file_withholds_nothing():
    stage, old = differing(), []
    stage.delay = lambda datagram: (old.append(datagram) if is_heartbeat(datagram) else None) or 0
    stage.run(1).delay = lambda datagram: 0
    restart(stage, stage.XII, X)
    switch_over(stage.run(2)).stop(stage.XII.node)
    for datagram in old:
        stage.at(stage.time + 1, stage.arrive, datagram)
    stage.XI.tell("main")
    assert not reads_safe_side(stage.run(3))


def as_released(stage, player):
    """Release 0.1.0's heartbeat ends after one bit for each link."""
    arrive = stage.arrive

    def shortened(datagram):
        outline = zlib.crc32(b"(250, ['Y'])").to_bytes(4)
        body = datagram.data[:8] + outline + datagram.data[12:53] + datagram.data[53:54].strip(b"\0")
        old = datagram.sender is player.node and is_heartbeat(datagram)
        arrive(datagram._replace(data=body + zlib.crc32(body).to_bytes(4)) if old else datagram)

    stage.arrive = shortened


@pytest.mark.parametrize(("key", "value"), [("station.name", "X"), ("station.period_ms", 300), ("station.id", 7)])
def test_a_twin_of_the_first_release_is_compared_by_its_id_period_and_neighbours_names(key, value):
    stage = Stage([X, Y])
    as_released(stage, stage.XI)
    restart(stage.run(3), stage.XII, changed(X, key, value))
    assert stage.run(5).XII.state == ("up" if value == "X" else "safe")
    assert stage.XII.status()["twin"]["role"] == "main"
    assert ("twin_differs" in stage.XII.alarms()) == (value != "X")
    assert "standby_link_down" not in stage.XII.alarms()
