"""The provider socket's host, with real Unix sockets and a clock that the test sets."""

import asyncio
import gc
import json
import socket
from unittest.mock import Mock

import pytest

from cbtc_ci_link.kernel.link.events import Echo, LinkState, Update
from cbtc_ci_link.service.host import run_dir
from cbtc_ci_link.service.interlocking import outbox
from cbtc_ci_link.service.interlocking import socket as socket_host
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from tests.support.stations import GREEN, SAFE, changed, pair, settings_of

X = pair()[0]
SNAPSHOT = {"role": "main", "send": {"Y": GREEN}}
UP = Update("Y", LinkState.UP, 7, 103.0, SAFE, Echo(6, 99.5), {})


class Daemon:
    """Its clock starts at 100."""

    def __init__(self, directory, monkeypatch):
        self.now, self.sink, self.clients = 100.0, Mock(), []
        for module in (socket_host, outbox, run_dir):
            monkeypatch.setattr(module, "boottime", lambda: self.now)
        self.path = directory / "socket"
        self.encoder = SnapshotEncoder(settings_of(X)[0])
        self.host = socket_host.SocketProvider(self.path, self.encoder, self.sink)
        self.host.listener.open()

    def connect(self):
        self.clients.append(client := socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK))
        client.connect(str(self.path))
        self.host.collect(stalled=False)
        return client

    def hears(self, client, *lines):
        client.sendall(b"".join(json.dumps(line).encode() + b"\n" for line in lines))
        self.host.collect(stalled=False)

    def tells(self, client, update=UP):
        self.host.deliver([update])
        return read(client)[-1]


def read(client):
    return [json.loads(line) for line in client.recv(2**20).splitlines()]


@pytest.fixture
async def daemon(directory, monkeypatch):
    daemon = Daemon(directory, monkeypatch)
    yield daemon
    for client in daemon.clients:
        client.close()
    daemon.host.collect(stalled=False)
    daemon.host.listener.close()


async def test_good_until_is_the_newest_clock_plus_the_time_from_its_reading_to_the_end_of_validity(daemon):
    client = daemon.connect()
    daemon.now = 101.0
    daemon.hears(client, SNAPSHOT | {"clock": 5000})
    daemon.now = 102.5
    line = daemon.tells(client)
    assert line["good_until"] == 5002
    assert line["echo_clock"] == 4998.5
    daemon.hears(client, SNAPSHOT | {"clock": -20.0}, SNAPSHOT | {"clock": -10.25})
    await asyncio.sleep(0.01)  # The first of the two is read later.
    assert daemon.tells(client)["good_until"] == -9.75


async def test_good_until_is_null_without_a_clock_on_this_connection_and_for_a_safe_link(daemon):
    first = daemon.connect()
    daemon.hears(first, SNAPSHOT | {"clock": 1})
    assert daemon.tells(first, UP._replace(state=LinkState.SAFE, valid_until=None))["good_until"] is None
    first.close()
    second = daemon.connect()
    read(second)
    line = daemon.tells(second)
    assert line["valid_for"] == 3
    assert line["good_until"] is None
    assert line["echo_clock"] is None


async def test_a_clock_alone_is_no_snapshot_ends_none_and_brings_the_lines_again(daemon):
    client = daemon.connect()
    daemon.tells(client)
    daemon.hears(client, SNAPSHOT, {"clock": 0})
    assert read(client)[-1]["good_until"] == 3
    daemon.hears(client, {"clock": 1})
    assert daemon.sink.provide.call_count == 1
    assert daemon.sink.withdraw.call_count == 0


async def test_a_clock_counts_from_a_line_that_a_newer_one_replaces_and_from_a_refused_snapshot(daemon):
    client = daemon.connect()
    daemon.hears(client, {"clock": 10}, SNAPSHOT)
    await asyncio.sleep(0.01)
    assert daemon.tells(client)["good_until"] == 13
    daemon.now = 101.0
    daemon.hears(client, {"role": "mian", "clock": 20})
    read(client)
    assert daemon.tells(client)["good_until"] == 22


async def test_a_snapshot_that_a_flood_of_clocks_may_have_hidden_ends_the_one_before(daemon):
    client = daemon.connect()
    daemon.hears(client, SNAPSHOT)
    daemon.hears(client, {"role": "main", "send": {}}, *[{"clock": 1}] * 1000)
    assert "nothing but the clock" in daemon.sink.withdraw.call_args.args[0]


@pytest.mark.parametrize("clock", ["5", True, None, [1], float("nan"), float("inf"), 1e12, -1e12, 10**400])
async def test_a_clock_that_is_no_usable_number_is_a_bad_snapshot(daemon, clock):
    client = daemon.connect()
    daemon.hears(client, SNAPSHOT | {"clock": clock})
    assert "clock must be a number" in read(client)[0]["error"]
    assert daemon.sink.provide.call_count == 0


async def test_a_new_client_is_not_given_the_echo_of_another_clients_snapshots(daemon):
    daemon.host.deliver([UP])
    (line,) = read(daemon.connect())
    assert line["state"] == "up"
    assert line["echo"] is None


async def test_a_snapshot_is_not_taken_for_a_neighbour_that_is_set_aside(daemon):
    client = daemon.connect()
    daemon.hears(client, SNAPSHOT)
    assert daemon.tells(client)["snapshot_taken"]
    fewer = settings_of(changed(X, "neighbours.Y.send.sections", ["G2"]))[0]
    daemon.host.reconfigure(SnapshotEncoder(fewer, daemon.encoder))
    daemon.hears(client, SNAPSHOT)
    assert not daemon.tells(client)["snapshot_taken"]


async def test_a_client_that_is_dismissed_is_told_no_value_that_waited(daemon):
    hung = daemon.connect()
    daemon.host.deliver([UP])
    daemon.now = 102.0
    daemon.host.deliver([UP._replace(cycle=8)])
    daemon.connect()
    first, last = read(hung)
    assert first["cycle"] == 7
    assert "another client has taken over" in last["error"]


async def test_a_stop_gives_no_new_written_at_to_a_client_that_has_not_read(daemon):
    client = daemon.connect()
    daemon.host.deliver([UP])
    daemon.now = 102.0
    daemon.host.deliver([UP._replace(state=LinkState.SAFE, valid_until=None)])
    daemon.host.stop()
    assert [(line["state"], line["written_at"]) for line in read(client)] == [("up", 100), ("safe", 100)]


async def test_the_line_before_a_new_written_at_was_read_before_that_time_even_if_it_is_an_error(daemon):
    client = daemon.connect()
    daemon.host.deliver([UP])
    daemon.hears(client, {"role": "mian"})
    read(client)
    daemon.now = 101.0
    daemon.host.deliver([UP])
    first, second = read(client)
    assert first.get("written_at") == 101
    assert "mian" in second["error"]


async def test_a_test_tool_is_reported_and_gives_way_at_once(daemon):
    tool = daemon.connect()
    daemon.hears(tool, SNAPSHOT | {"under_test": True})
    daemon.hears(tool, SNAPSHOT)
    daemon.sink.test_tool_connected.assert_called_once_with(True)
    interlocking = daemon.connect()
    assert "a test tool gives way" in read(tool)[-1]["error"]
    assert "the test tool has given way" in daemon.sink.withdraw.call_args.args[0]
    daemon.sink.test_tool_connected.assert_called_with(False)
    daemon.hears(interlocking, SNAPSHOT)
    assert "one at a time" in read(daemon.connect())[0]["error"]


async def test_a_client_that_has_left_is_freed_at_once_not_by_a_collection(daemon, request):
    def outboxes():
        return sum(type(each) is outbox.Outbox for each in gc.get_objects())

    gc.collect(), gc.disable(), request.addfinalizer(gc.enable)
    before = outboxes()
    client = daemon.connect()
    assert outboxes() == before + 1
    client.close()
    daemon.host.collect(stalled=False)
    assert outboxes() == before


async def test_a_stop_gives_the_client_two_seconds_to_read(daemon, monkeypatch):
    monkeypatch.setattr(outbox.Outbox, "finish", finish := Mock())
    daemon.connect()
    daemon.host.stop()
    finish.assert_called_once_with(2)
