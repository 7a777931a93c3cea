"""What the provider socket may cost the daemon: time at a stretch, and memory."""

import asyncio
import gc
import socket
from unittest.mock import Mock

import pytest

from cbtc_ci_link.link.events import LinkState, Update
from cbtc_ci_link.providers import outbox
from cbtc_ci_link.providers.socket import SocketHost
from tests.support.bench import Bench


class SlowWriter:
    """Each line takes 15 ms of simulated time."""

    now = 0.0

    def line(self, update, *_):
        self.now += 0.015
        return f"{update.neighbour}{update.cycle} ".encode()


def updates(names, cycle):
    return [Update(name, LinkState.SAFE, cycle, None, {}) for name in names]


@pytest.fixture
async def ends(monkeypatch):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False), theirs.setblocking(False)
        writer = SlowWriter()
        monkeypatch.setattr(outbox, "boottime", lambda: writer.now)
        box = outbox.Outbox(ours, writer)
        yield box, lambda: asyncio.wait_for(asyncio.get_running_loop().sock_recv(theirs, 100), 15)
        box.close()


async def test_the_rest_follows_by_itself_and_no_neighbour_waits_behind_newer_lines(ends):
    box, read = ends
    box.send(updates("ABCDE", 1))
    box.send(updates("AD", 2))
    assert [await read() for _ in range(3)] == [b"A1 B1 ", b"C1 D2 ", b"E1 A2 "]


async def test_a_stop_writes_all_that_waits(ends):
    box, read = ends
    box.send(updates("ABCDE", 1))
    box.finish(1)
    assert await read() == b"A1 B1 C1 D1 E1 "


async def test_a_client_that_has_left_is_freed_at_once_not_by_a_collection(directory, request):
    def outboxes():
        return sum(type(each) is outbox.Outbox for each in gc.get_objects())

    host = SocketHost(directory / "socket", Bench().settings, Mock())
    host.listener.open()
    gc.collect(), gc.disable(), request.addfinalizer(gc.enable)
    before = outboxes()
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(directory / "socket"))
        host.collect(stalled=False)
        connected = outboxes()
    host.collect(stalled=False)
    host.listener.close()
    assert (connected, outboxes()) == (before + 1, before)
