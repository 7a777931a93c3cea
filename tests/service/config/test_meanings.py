"""Which changes of a station file the neighbour cannot notice."""

import pytest

from cbtc_ci_link.service.config.meanings import DeviceMoved, Meanings, NeighbourMoved
from tests.support.stations import changed, pair, settings_of

X = pair()[0]
Z = X["neighbours"]["Y"] | {"id": 3, "remote": {"I": {"A": "127.0.0.1:30001", "B": "127.0.0.1:30002"}}}
BOTH = changed(X, "neighbours.Z", Z)
SWAPPED = changed(X, "neighbours.Y.send.sections", ["G2", "G1"])


def changes(*files):
    """Of the last file, after the others have been in force."""
    first, *between, last = (settings_of(data)[0] for data in files)
    meanings = Meanings(first)
    for settings in between:
        meanings.remember(settings)
    return meanings.unnoticed_changes(last)


@pytest.mark.parametrize("direction", ["send", "receive"])
def test_devices_in_another_order_are_named_in_either_direction(direction):
    assert changes(X, changed(X, f"neighbours.Y.{direction}.sections", ["G2", "G1"])) == [
        DeviceMoved("Y", direction, "sections", 1, "G1", "G2"),
        DeviceMoved("Y", direction, "sections", 2, "G2", "G1"),
    ]


def test_another_device_in_one_place_is_a_change():
    other = changed(X, "neighbours.Y.receive.signals", ["S9"])
    assert changes(X, other) == [DeviceMoved("Y", "receive", "signals", 1, "S1", "S9")]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("neighbours.Y.timeout_ms", 4000),
        ("neighbours.Y.remote", Z["remote"]),
        ("neighbours.Y.rssp.sid", [7, 8]),
        ("neighbours.Y.send.vendor_data", {"max_bytes": 9}),
        ("neighbours.Y.receive.signals", ["S1", "S2"]),
        ("neighbours", {"Z": SWAPPED["neighbours"]["Y"]}),
    ],
)
def test_what_the_neighbour_cannot_see_in_that_direction_hides_no_change(key, value):
    assert [change.new for change in changes(X, changed(SWAPPED, key, value))] == ["G2", "G1"]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("neighbours.Y.data_version", 7),
        ("neighbours.Y.protocol_version", 7),
        ("neighbours.Y.id", 7),
        ("neighbours.Y.profile", "camet-04011.5"),
        ("neighbours.Y.send.signals", ["S1", "S2"]),
        ("neighbours.Y.send", {"sections": ["G2", "G1"], "routes": ["S1"], "vendor_data": {"max_bytes": 8}}),
    ],
)
def test_what_makes_the_neighbour_reject_the_packet_is_noticed(key, value):
    assert changes(X, changed(SWAPPED, key, value)) == []


@pytest.mark.parametrize(
    "other",
    [
        X,
        BOTH,
        changed(X, "neighbours", {"Z": X["neighbours"]["Y"]}),
        changed(X, "neighbours.Y.send.signals", [{"name": "S1", "unused": ["lamp"]}]),
    ],
    ids=["the same", "a new neighbour", "a new name", "an unused field"],
)
def test_a_file_that_keeps_each_device_in_its_place_changes_nothing(other):
    assert changes(X, other) == []


@pytest.mark.parametrize(
    "between",
    [changed(SWAPPED, "neighbours.Y.data_version", 7), changed(X, "neighbours", {"Z": Z})],
    ids=["another version", "without the neighbour"],
)
def test_a_reload_in_between_hides_no_change(between):
    assert len(changes(X, between, SWAPPED)) == 2
    assert changes(X, between, X) == []


def test_an_order_that_was_accepted_is_the_one_to_keep():
    assert changes(X, SWAPPED, SWAPPED) == []
    assert len(changes(X, SWAPPED, X)) == 2


def test_two_neighbours_whose_names_are_exchanged_are_a_change():
    exchanged = changed(X, "neighbours", {"Y": Z, "Z": X["neighbours"]["Y"]})
    assert changes(BOTH, exchanged) == [NeighbourMoved("Z", "Y"), NeighbourMoved("Y", "Z")]


def test_an_id_may_be_put_back():
    assert changes(X, changed(X, "neighbours.Y.id", 7), X) == []


def test_a_name_may_be_put_back():
    assert changes(X, changed(X, "neighbours", {"Z": X["neighbours"]["Y"]}), X) == []


def test_a_change_that_is_noticed_in_sending_hides_none_in_receiving():
    longer = changed(X, "neighbours.Y.send.signals", ["S1", "S2"])
    both = changed(longer, "neighbours.Y.receive.signals", ["S9"])
    assert changes(X, both) == [DeviceMoved("Y", "receive", "signals", 1, "S1", "S9")]
