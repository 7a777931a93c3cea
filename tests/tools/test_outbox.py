"""The lines for a large station are made a slice at a time. Here each takes 15 ms of simulated time."""

import asyncio
import socket

import pytest

from cbtc_ci_link.link.events import LinkState, Update
from cbtc_ci_link.providers import outbox


class SlowWriter:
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
