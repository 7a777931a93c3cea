"""The lines of the provider socket, and the update that a provider in Python gets in their place."""

import json

import pytest

from cbtc_ci_link.kernel.link.events import Echo, LinkState, Update
from cbtc_ci_link.service.interlocking.lines import Clocks, LineParser, LineWriter, error_line
from cbtc_ci_link.service.interlocking.plugin import public_update
from cbtc_ci_link.service.interlocking.snapshot import StateError
from tests.support.stations import GREEN, SAFE, SAFE_SIGNAL, changed, pair, settings_of

X = pair()[0]
UP = Update("Y", LinkState.UP, 7, 103.0, GREEN, Echo(6, 99.5), {"signals": {"S1": ["lamp"]}})
DOWN = Update("Y", LinkState.SAFE, 7, None, SAFE, None, {})
CLOCKS = Clocks(written_at=100.0, monotonic_lag=10.0, client_lead=5000.0)


def parse(line):
    return LineParser(settings_of(X)[0]).parse(line)


def told(update=UP, clocks=CLOCKS, taken=True, link=None):
    return json.loads(LineWriter().line(update, clocks, taken, link))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b'{"role": "main"}', (True, "main", {}, None, False)),
        (b'\xef\xbb\xbf{"role": "main"}\r', (True, "main", {}, None, False)),
        (
            b'{"clock": 5, "role": "standby", "send": {"Y": {}}, "under_test": true}',
            (True, "standby", {"Y": {}}, 5, True),
        ),
        (b'{"clock": -999999999999.5}', (False, None, {}, -999999999999.5, False)),
    ],
)
def test_a_clients_line_is_a_snapshot_or_only_its_clock(line, expected):
    assert parse(line) == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'{"role": "\xff"}', "not UTF-8: byte 10"),
        (b'{"role": ', "not valid JSON: .*column 10"),
        (b"[" * 5000, "nested too deeply"),
        (b'{"role": "main", "send": {"X": {}, "Y": {}, "Y": {}, "Z": {}}}', "^the key 'Y' is repeated"),
        (b"[]", "expected a JSON object"),
        (b'{"role": "main", "sned": {}}', "key 'sned'.*mean 'send'"),
        (b"{}", "role is missing"),
        (b'{"clock": 1, "send": {}}', "role is missing"),
        (b'{"role": "main", "under_test": 1}', "under_test .*'1'"),
        (b'{"clock": true}', "clock .*'True'"),
        (b'{"clock": "5"}', "clock .*'5'"),
        (b'{"clock": null}', "clock "),
        (b'{"clock": NaN}', "clock .*'nan'"),
        (b'{"clock": -1000000000000}', "clock .*'-1000000000000'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_line_is_refused_with_its_cause(line, cause):
    with pytest.raises(StateError, match=cause):
        parse(line)


@pytest.mark.parametrize("mark", [b",", b"[", b"{"])
def test_a_long_line_with_far_more_values_than_the_station_has_is_refused_unparsed(mark):
    # Three devices and three kinds have eight keys each, and there is one neighbour. The rest is to spare.
    most = 2 * (8 * 6 + 1 + 1000) + 2**14

    def line(marks, size):
        return (b"?" + mark * marks).ljust(size, b"X")

    with pytest.raises(StateError, match="far more values"):
        parse(line(most + 1, 2**16 + 1))
    for parsed in (line(most, 2**17), line(most + 1, 2**16)):
        with pytest.raises(StateError, match="not valid JSON"):
            parse(parsed)


def test_a_snapshot_that_repeats_is_parsed_once_even_with_clocks_in_between():
    parser = LineParser(settings_of(X)[0])
    first = parser.parse(b'{"role": "main"}')
    parser.parse(b'{"clock": 1}')
    assert parser.parse(b'{"role": "main"}') is first
    assert parser.parse(b'{"role": "standby"}').role == "standby"


def test_a_line_gives_each_time_on_the_clients_clock_on_the_monotonic_clock_and_from_its_writing():
    assert told() == {
        "neighbour": "Y",
        "state": "up",
        "cycle": 7,
        "good_until": 5103,
        "valid_until": 93,
        "valid_for": 3,
        "echo": 6,
        "echo_clock": 5099.5,
        "echo_at": 89.5,
        "echo_age": 0.5,
        "written_at": 100,
        "snapshot_taken": True,
        "substituted": {"signals": {"S1": ["lamp"]}},
        "receive": GREEN,
    }


def test_without_the_clients_clock_only_the_times_on_that_clock_are_null():
    assert told(clocks=CLOCKS._replace(client_lead=None)) == told() | {"good_until": None, "echo_clock": None}


def test_the_line_of_a_safe_link_has_every_key_but_no_validity_and_no_echo():
    nulls = dict.fromkeys(["good_until", "valid_until", "valid_for", "echo", "echo_clock", "echo_at", "echo_age"])
    differences = {"state": "safe", "snapshot_taken": False, "substituted": {}, "receive": SAFE}
    assert told(DOWN, taken=False) == told() | nulls | differences


def test_times_are_given_to_the_microsecond():
    assert told(UP._replace(valid_until=100.1234561))["valid_for"] == 0.123456


def test_a_line_can_list_the_safe_side_of_each_direction():
    (link,) = settings_of(changed(X, "neighbours.Y.receive", {"signals": ["S9"]}))[0].links
    assert told(link=link)["safe_side"] == {"send": SAFE, "receive": {"signals": {"S9": SAFE_SIGNAL}}}


def test_a_line_is_utf_8_and_ends_with_its_only_line_feed():
    line = LineWriter().line(UP._replace(neighbour="车辆段"), CLOCKS, True, None)
    assert '"车辆段"'.encode() in line
    assert line.index(b"\n") == len(line) - 1


def test_each_line_has_the_present_values_of_its_own_neighbour():
    writer = LineWriter()
    for update in (UP, UP, DOWN._replace(neighbour="Z"), UP, DOWN, UP):
        assert json.loads(writer.line(update, CLOCKS, True, None)) == told(update)


def test_values_that_are_the_same_as_last_time_are_not_encoded_again():
    writer, values = LineWriter(), {"vendor_data": "a1"}
    first = writer.line(UP._replace(receive=values), CLOCKS, True, None)
    values.clear()  # The kernel never does this, so it shows whether they are looked at.
    assert writer.line(UP._replace(receive=values), CLOCKS, True, None) == first


def test_an_error_is_one_line():
    assert error_line("a\nb") == b'{"error": "a\\nb"}\n'


def test_a_provider_gets_five_members_and_the_echo_with_times_on_the_monotonic_clock():
    update = public_update(UP, monotonic_lag=10)
    assert update == ("Y", "up", 7, 93, GREEN)
    assert update.echo == 6
    assert update.echo_at == 89.5


def test_a_provider_gets_no_validity_and_no_echo_for_a_safe_link():
    update = public_update(DOWN, monotonic_lag=10)
    assert update == ("Y", "safe", 7, None, SAFE)
    assert update.echo is None
    assert update.echo_at is None
