"""The client's end of the provider socket, beside a daemon of each release."""

import pytest

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.service.interlocking.session import Session
from tests.support.stations import GREEN
from tests.support.wire import Wire

OF_0_1 = {"neighbour": "Y", "state": "up", "cycle": 7, "valid_until": 93.0, "receive": GREEN}
OF_0_2 = OF_0_1 | {"valid_for": 3.0, "echo": 6, "echo_at": 89.5, "echo_age": 0.5, "written_at": 100.0}
CURRENT = OF_0_2 | {"good_until": 5003.0, "echo_clock": 4999.5, "substituted": {"signals": {"S1": ["lamp"]}}}


class Client:
    def __init__(self, now=5000):
        self.now = now
        self.wire = Wire()
        self.session = Session(self.wire, lambda: self.now, monotonic_lag=lambda: 20)

    def reads(self, now, *lines):
        """Returns what it then knows of Y."""
        self.now = now
        self.wire.bring(*lines)
        assert self.session.read() == list(lines)
        return self.session.updates.get("Y")


@pytest.fixture
def client():
    return Client()


def test_good_until_and_echo_clock_are_taken_as_they_are_however_late_they_are_read(client):
    update = client.reads(9000, CURRENT)
    assert update == ("Y", "up", 7, 5003, GREEN, (6, 4999.5), {"signals": {"S1": ["lamp"]}})
    assert update.state is LinkState.UP


def test_a_line_from_before_the_daemon_had_our_clock_gives_no_validity_and_no_echo(client):
    update = client.reads(5001, CURRENT | {"good_until": None, "echo_clock": None})
    assert update.valid_until is None
    assert update.echo is None


def test_the_newest_line_of_each_neighbour_counts_and_an_error_is_only_passed_on(client):
    client.reads(5001, CURRENT, {"error": "why"}, CURRENT | {"neighbour": "Z"}, CURRENT | {"cycle": 8})
    assert {name: update.cycle for name, update in client.session.updates.items()} == {"Y": 8, "Z": 7}
    assert client.session.ended is False


def test_no_line_of_a_station_with_1024_neighbours_is_lost(client):
    client.reads(5001, *(CURRENT | {"neighbour": str(number)} for number in range(1024)))
    assert len(client.session.updates) == 1024


def test_the_clock_is_given_in_answer_to_a_line_and_at_most_ten_times_a_second():
    client = Client(now=0)
    for now in (0, 0.09, 0.1, 0.19, 0.25):
        client.reads(now, CURRENT)
    assert client.wire.written == b'{"clock": 0}\n{"clock": 0.1}\n{"clock": 0.25}\n'


def test_a_clock_that_could_not_be_written_is_read_anew_for_the_next_line(client):
    client.wire.room = 0
    client.reads(5001, CURRENT)
    client.wire.room = 100
    client.reads(5001.01, CURRENT)
    assert client.wire.written == b'{"clock": 5001.01}\n'


@pytest.mark.parametrize("line", [OF_0_1, OF_0_2, {"error": "why"}], ids=["0.1.0", "0.2.0", "an error"])
def test_a_daemon_that_might_refuse_the_clock_is_not_given_it(client, line):
    client.reads(5001, line)
    assert client.wire.written == b""


def test_a_line_is_begun_now_or_never(client):
    client.wire.room = 0
    assert not client.session.write(b"lost\n")
    client.wire.room = 100
    assert client.session.write_on()
    assert client.wire.written == b""


def test_a_line_that_is_begun_is_finished_before_any_other(client):
    assert client.session.unwritten == b""
    client.wire.most_at_once = 1
    assert client.session.write(b"first\n")
    assert not client.session.write(b"lost\n")
    assert not client.session.write_on()
    assert client.session.unwritten == b"st\n"
    client.wire.most_at_once = 100
    assert client.session.write(b"next\n")
    assert client.wire.written == b"first\nnext\n"


def test_the_session_ends_when_the_daemon_closes(client):
    client.wire.coming.append(b"")
    assert client.session.read() == []
    assert client.session.ended


@pytest.mark.parametrize("garbled", [b"{\n", b"\n", b"x" * (8 * 2**20 + 1) + b"\n"], ids=["cut", "empty", "too long"])
def test_the_session_ends_at_a_line_that_is_no_json(client, garbled):
    client.wire.coming.append(garbled)
    client.wire.bring(CURRENT)
    assert client.session.read() == []
    assert client.session.ended


def test_the_validity_from_0_1_0_is_moved_from_the_monotonic_clock_to_ours(client):
    assert client.reads(5001, OF_0_1) == ("Y", "up", 7, 93 + 20, GREEN, None, {})


@pytest.mark.parametrize("line", [OF_0_1, OF_0_2 | {"valid_for": None, "echo": None}], ids=["0.1.0", "0.2.0"])
def test_a_safe_link_of_an_older_daemon_has_no_validity_and_no_echo(client, line):
    update = client.reads(5001, line | {"state": "safe", "valid_until": None})
    assert update.valid_until is None
    assert update.echo is None


@pytest.mark.parametrize("connected_at", [5000, -5000])
def test_the_first_line_of_0_2_0_counts_from_before_the_connection(connected_at):
    update = Client(connected_at).reads(connected_at + 60, OF_0_2)
    assert update.valid_until == connected_at + 3
    assert update.echo == (6, connected_at - 0.5)


def test_a_new_written_at_of_0_2_0_is_no_earlier_than_the_read_that_brought_the_line_before(client):
    client.reads(5002, OF_0_2)
    assert client.reads(5060, OF_0_2 | {"written_at": 100.25}).valid_until == 5002 + 3


def test_the_greatest_lead_over_0_2_0_is_kept(client):
    client.reads(5002, OF_0_2)
    assert client.reads(5060, OF_0_2 | {"written_at": 110}).valid_until == 5000 + 10 + 3


def test_a_line_of_0_2_0_with_the_same_written_at_gains_nothing_from_being_read_late(client):
    client.reads(5010, OF_0_2)
    assert client.reads(5020, OF_0_2).valid_until == 5000 + 3
