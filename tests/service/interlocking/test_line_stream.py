"""Lines from a Unix stream, and how old each may be."""

import socket
from itertools import count
from unittest.mock import Mock

import pytest

from cbtc_ci_link.service.interlocking.stream import LineStream
from tests.support.wire import Wire

MIB = 2**20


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


class Reader:
    """The stream was last known to be empty at 0."""

    def __init__(self):
        self.wire = Wire()
        self.stream = LineStream(self.wire, lambda: self.now, 0)

    def read(self, now, *chunks, most=10):
        self.now = now
        self.wire.coming += chunks
        return self.stream.read(most)


def test_a_line_is_as_old_as_the_last_time_that_the_stream_was_found_empty():
    reader = Reader()
    assert reader.read(1, b"a\nb\n") == [(b"a", 0, 1), (b"b", 0, 1)]
    assert reader.read(2) == []
    assert reader.read(9, b"c\n\nd\n") == [(b"c", 2, 9), (b"", 2, 9), (b"d", 2, 9)]


def test_a_line_that_comes_in_pieces_is_as_old_as_its_first_byte():
    reader = Reader()
    reader.read(1)
    assert reader.read(2, b"a") == []
    assert reader.read(3, b"b") == []
    assert reader.read(4, b"c\nd\ne") == [(b"abc", 1, 4), (b"d", 3, 4)]
    assert reader.read(5, b"f\n") == [(b"ef", 3, 5)]


def test_the_stream_counts_as_empty_from_before_it_was_asked(ends):
    ours, theirs = ends
    stream = LineStream(ours, count(1).__next__, 0)
    stream.read(1)
    theirs.sendall(b"a\n")
    assert stream.read(1) == [(b"a", 1, 3)]


@pytest.mark.parametrize("count", range(1, 8))
def test_only_the_newest_lines_are_given(count):
    texts = [b"%d" % number for number in range(count)]
    lines = Reader().read(1, b"\n".join(texts) + b"\nunfinished", most=3)
    assert [line.text for line in lines] == texts[-3:]


def test_a_read_goes_back_to_the_stream_once_and_no_more():
    reader = Reader()
    assert [line.text for line in reader.read(1, b"a\n", b"b\n", b"c\n")] == [b"a", b"b"]
    assert [line.text for line in reader.read(2, b"d\n", most=1)] == [b"d"]


@pytest.mark.parametrize("end", [b"", ConnectionResetError()], ids=["closed", "reset"])
def test_the_end_of_the_stream_is_seen_in_the_same_read_as_its_last_line(end):
    reader = Reader()
    assert reader.stream.ended is False
    reader.read(1, b"a\n")
    assert not reader.stream.ended
    assert reader.read(2, b"b\n", end) == [(b"b", 1, 2)]
    assert reader.stream.ended


def test_a_backlog_of_exactly_one_read_does_not_end_the_stream(ends):
    ours, theirs = ends
    theirs.sendall(b"x" * (2**16 - 1) + b"\n")
    stream = LineStream(ours, lambda: 1, 0)
    assert [len(line.text) for line in stream.read(1)] == [2**16 - 1]
    assert not stream.ended
    theirs.sendall(b"next\n")
    assert stream.read(1) == [(b"next", 1, 1)]


def test_a_line_may_have_8_mib():
    reader = Reader()
    for now in (1, 2):
        assert [len(line.text) for line in reader.read(now, b"x" * (8 * MIB), b"\n")] == [8 * MIB]


def test_a_longer_line_is_reported_once_and_at_once_and_the_next_is_read():
    reader = Reader()
    reader.read(1, b"x" * (8 * MIB))
    assert reader.read(2, b"x") == [(None, 0, 2)]
    assert reader.read(3, b"x") == []
    assert reader.read(4, b"x\nnext\n") == [(b"next", 3, 4)]


def test_a_longer_line_that_comes_at_once_behind_another_is_reported():
    assert Reader().read(1, b"a\n" + b"x" * (8 * MIB + 1)) == [(b"a", 0, 1), (None, 0, 1)]


def test_no_more_room_is_set_aside_for_a_backlog_than_it_needs(ends):
    ours, theirs = ends
    theirs.sendall(b"x" * 100_001)
    watched = Mock(wraps=ours)
    LineStream(watched, lambda: 1, 0).read(1)
    assert max(call.args[0] for call in watched.recv.mock_calls) <= 100_001
