"""Lines from a real Unix stream."""

import socket
from itertools import count

import pytest

from cbtc_ci_link.providers.stream import LineStream


@pytest.fixture
def ends():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        theirs.setblocking(False)
        yield ours, theirs


def fill(sock, data):
    """Returns how many bytes the socket took."""
    sent = 0
    try:
        while True:
            sent += sock.send(data)
    except BlockingIOError:
        return sent


class Flooded:
    """A writer that is always faster than its reader."""

    def __init__(self, ours, theirs, data):
        self.ours, self.theirs, self.data, self.fileno, self.taken = ours, theirs, data, ours.fileno, 0
        self.room = fill(theirs, data)

    def recv(self, size):
        self.taken += len(data := self.ours.recv(size))
        fill(self.theirs, self.data)
        return data


@pytest.mark.parametrize("data", [b"x" * 4096, b"x\n" * 2048], ids=["one line", "many lines"])
def test_one_read_takes_little_more_than_the_socket_holds_however_fast_the_writer(ends, data):
    flooded = Flooded(*ends, data)
    LineStream(flooded, count().__next__, 0).read(1000)
    assert flooded.room <= flooded.taken <= 2 * (flooded.room + 2**16)


def test_one_read_reaches_the_newest_line_behind_a_backlog(ends):
    ours, theirs = ends
    theirs.sendall(b"old\n" * 40_000 + b"new\n")
    assert LineStream(ours, lambda: 7.0, 5.0).read(1) == [(b"new", 5.0, 7.0)]
