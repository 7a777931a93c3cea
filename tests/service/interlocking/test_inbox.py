"""What the daemon makes of the lines of the provider socket's client."""

from unittest.mock import Mock, call

import pytest

from cbtc_ci_link.service.interlocking.inbox import Inbox
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from cbtc_ci_link.service.interlocking.stream import LineStream
from tests.support.bench import body
from tests.support.stations import GREEN, changed, pair, settings_of
from tests.support.wire import Wire

X = pair()[0]
SNAPSHOT = {"role": "main", "send": {"Y": GREEN}}
STANDBY = {"role": "standby"}
WRONG = {"role": "mian"}


class Daemon:
    """The client connected at 100, and each call of `hears` is a second later."""

    def __init__(self):
        self.now = 100
        self.wire, self.sink, self.outbox = Wire(), Mock(), Mock()
        self.encoder = SnapshotEncoder(settings_of(X)[0])
        self.inbox = Inbox(LineStream(self.wire, lambda: self.now, self.now), self.encoder, self.sink, self.outbox)

    def hears(self, *lines):
        self.now += 1
        if lines:
            self.wire.bring(*lines)
        return self.inbox.collect()

    def catch_up(self):
        while self.inbox.superseded:
            self.inbox.answer_superseded()


@pytest.fixture
def daemon():
    return Daemon()


def only_argument(method):
    method.assert_called_once()
    (argument,) = method.call_args.args
    return argument


def test_only_the_newest_snapshot_is_handed_on_with_the_earliest_time_of_its_writing(daemon):
    assert not daemon.hears()
    assert daemon.hears(STANDBY, SNAPSHOT)
    daemon.catch_up()
    ((name, (snapshot, written_at), _),) = daemon.sink.mock_calls
    assert name == "provide"
    assert snapshot.role == "main"
    assert snapshot.send["Y"].body == body()
    assert written_at == 101
    assert list(daemon.outbox.taken_for) == ["Y"]
    assert daemon.outbox.mock_calls == []


def test_a_wrong_line_ends_the_last_snapshot_and_no_older_line_stands_in_for_it(daemon):
    daemon.hears(SNAPSHOT)
    assert daemon.hears(SNAPSHOT, WRONG)
    daemon.catch_up()
    assert daemon.sink.provide.call_count == 1
    assert "'mian'" in only_argument(daemon.sink.withdraw)
    assert "'mian'" in only_argument(daemon.outbox.error)
    assert list(daemon.outbox.taken_for) == []


def test_a_wrong_line_that_a_newer_one_has_replaced_is_answered_later_and_ends_nothing(daemon):
    daemon.hears(WRONG, SNAPSHOT)
    daemon.hears({"role": "stanby"}, SNAPSHOT)
    daemon.outbox.error.assert_not_called()
    daemon.inbox.answer_superseded()
    assert "'mian'" in only_argument(daemon.outbox.error)
    daemon.sink.withdraw.assert_not_called()


def test_no_more_than_1000_replaced_lines_wait_for_an_answer(daemon):
    for _ in range(2):
        daemon.hears(*[STANDBY] * 600)
    assert len(daemon.inbox.superseded) == 1000


def test_a_line_over_the_limit_ends_the_last_snapshot(daemon):
    daemon.wire.coming.append(b" " * (8 * 2**20 + 1))
    assert daemon.hears()
    assert " 8 MiB" in only_argument(daemon.sink.withdraw)


def test_a_client_that_has_left_takes_its_last_snapshot_with_it(daemon):
    daemon.wire.bring(SNAPSHOT)
    daemon.wire.coming.append(b"")
    assert not daemon.hears()
    daemon.sink.provide.assert_not_called()
    assert "disconnected" in only_argument(daemon.sink.withdraw)


def test_a_clock_alone_is_no_snapshot_and_hides_none(daemon):
    assert not daemon.hears({"clock": 1})
    assert daemon.sink.mock_calls == []
    assert daemon.hears(SNAPSHOT, *[{"clock": 2}] * 999)
    daemon.sink.provide.assert_called_once()


def test_a_snapshot_that_a_flood_of_clocks_may_have_hidden_ends_the_one_before(daemon):
    assert not daemon.hears(STANDBY, *[{"clock": 2}] * 1000)
    assert "1000 lines" in only_argument(daemon.sink.withdraw)


def test_the_clients_lead_is_its_newest_clock_less_the_time_at_which_that_was_read(daemon):
    daemon.hears(SNAPSHOT | {"clock": 5000}, SNAPSHOT | {"clock": 5000.5})
    daemon.hears({"clock": 10}, SNAPSHOT)
    daemon.catch_up()
    daemon.hears(WRONG | {"clock": 20})
    assert daemon.outbox.set_client_lead.mock_calls == [call(5000.5 - 101), call(10 - 102), call(20 - 103)]


def test_a_test_tool_is_reported_once_and_stays_one(daemon):
    daemon.hears(SNAPSHOT)
    assert daemon.inbox.under_test is False
    for line in (SNAPSHOT | {"under_test": True}, STANDBY | {"under_test": True}, SNAPSHOT):
        daemon.hears(line)
    assert daemon.inbox.under_test
    assert only_argument(daemon.sink.test_tool_connected) is True


def test_after_a_reload_the_same_line_is_read_by_the_new_file(daemon):
    daemon.hears(SNAPSHOT)
    renamed = changed(X, "neighbours.Y.send.signals", ["S9"])
    daemon.inbox.reconfigure(SnapshotEncoder(settings_of(renamed)[0], daemon.encoder))
    daemon.hears(SNAPSHOT)
    assert daemon.sink.provide.call_args.args[0].send == {}
    assert list(daemon.outbox.taken_for) == []
