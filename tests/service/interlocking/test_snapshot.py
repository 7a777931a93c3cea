"""From the interlocking's snapshot to the bytes of each link, also across reloads."""

import pytest

from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder, StateError
from tests.support.bench import SAFE_BODY, body
from tests.support.stations import GREEN, changed, pair, settings_of

X = pair()[0]
Z = X["neighbours"]["Y"] | {"id": 3, "remote": {"I": {"A": "127.0.0.1:30001", "B": "127.0.0.1:30002"}}}
BOTH = changed(X, "neighbours.Z", Z)
RENAMED = changed(BOTH, "neighbours.Y.send.signals", ["S9"])
GREEN_S9 = GREEN | {"signals": {"S9": {"aspect": "green"}}}


def encoder(data, before=None):
    return SnapshotEncoder(settings_of(data)[0], before)


def bodies(snapshot):
    return {name: encoded.body for name, encoded in snapshot.send.items()}


@pytest.mark.parametrize(("word", "role"), [("main", Role.MAIN), ("standby", Role.STANDBY)])
def test_a_neighbour_that_is_left_out_gets_the_safe_side(word, role):
    snapshot = encoder(BOTH).encode(word, {"Y": GREEN})
    assert snapshot.role is role
    assert bodies(snapshot) == {"Y": body(), "Z": SAFE_BODY}
    assert snapshot.set_aside == {}
    assert snapshot.given == {"Y": GREEN}


def test_nothing_of_one_snapshot_is_left_in_the_next():
    same = encoder(BOTH)
    same.encode("main", {"Y": GREEN, "Z": GREEN})
    assert bodies(same.encode("main", {"Y": {}})) == {"Y": SAFE_BODY, "Z": SAFE_BODY}


@pytest.mark.parametrize(
    ("role", "send", "cause"),
    [
        ("mian", {}, "role .*'mian'"),
        ("main", ["Y"], r"send.*\['Y'\]"),
        ("main", {"YY": {}}, "neighbour 'YY'.*mean 'Y'"),
        ("main", {"Y": {"signals": {"S1": {"aspect": "gren"}}}}, r"^send\.Y.*S1.*'gren'"),
    ],
)
def test_a_wrong_snapshot_is_refused_with_its_cause(role, send, cause):
    with pytest.raises(StateError, match=cause):
        encoder(X).encode(role, send)


def test_a_part_that_is_the_same_as_last_time_is_not_encoded_again_even_after_a_reload():
    before = encoder(BOTH)
    first = before.encode("main", {"Z": GREEN}).send["Z"]
    assert before.encode("main", {"Z": dict(GREEN)}).send["Z"] is first
    assert encoder(RENAMED, before).encode("main", {"Z": GREEN}).send["Z"] is first


def test_the_same_part_is_encoded_by_the_new_order_after_a_reload():
    before = encoder(X)
    before.encode("main", {"Y": GREEN})
    after = encoder(changed(X, "neighbours.Y.send.sections", ["G2", "G1"]), before)
    assert bodies(after.encode("main", {"Y": GREEN})) == {"Y": body(g1="99f1", g2="9af1")}


@pytest.mark.parametrize(
    ("data", "cause"),
    [(RENAMED, "'S1'"), (changed(BOTH, "neighbours.Y", None), "neighbour 'Y'")],
    ids=["changed", "removed"],
)
def test_a_part_that_a_reload_has_outdated_is_set_aside_and_costs_no_other_link_its_data(data, cause):
    after = encoder(data, encoder(BOTH))
    for _ in range(2):
        snapshot = after.encode("main", {"Y": GREEN, "Z": GREEN})
        assert bodies(snapshot) == {"Z": body()}
        assert cause in snapshot.set_aside["Y"]


def test_a_part_stays_set_aside_through_another_reload():
    after = encoder(RENAMED, encoder(RENAMED, encoder(BOTH)))
    assert list(after.encode("main", {"Y": GREEN}).set_aside) == ["Y"]


def test_a_wrong_part_for_a_link_that_the_reload_left_alone_is_refused():
    with pytest.raises(StateError, match="'S9'"):
        encoder(RENAMED, encoder(BOTH)).encode("main", {"Z": GREEN_S9})


def test_once_the_interlocking_has_caught_up_with_a_reload_a_wrong_part_is_refused_again():
    after = encoder(RENAMED, encoder(BOTH))
    assert bodies(after.encode("main", {"Y": GREEN_S9}))["Y"] == body()
    with pytest.raises(StateError, match="'S1'"):
        after.encode("main", {"Y": GREEN})
