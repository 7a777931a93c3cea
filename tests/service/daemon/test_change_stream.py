"""The stream of changes, as its clients get it."""

import asyncio
import json
import socket
from math import inf
from random import Random

import pytest

from cbtc_ci_link.service.daemon import change_stream
from cbtc_ci_link.service.daemon.change_stream import ChangeStream, StreamServer
from cbtc_ci_link.service.history.reports import Values


def data(text):
    return Values("Y", "receive", "ctcs2-cbtc", {"vendor_data": text})


def told(lines):
    """Each report's number, whether it is whole, and its value."""
    reports = [json.loads(line) for line in lines]
    return [
        (report["number"], "is_whole" in report, report["items"][0]["state"]["vendor_data"])
        for report in reports
        if report.get("items")
    ]


def read(text):
    return told(b"".join(iter(text.__next__, b"")).splitlines())


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(change_stream, "REMEMBERED_BYTES", 4000)
    monkeypatch.setattr(change_stream, "_CHUNK_BYTES", 600)


@pytest.mark.parametrize("size", [1, 200, 5000])
@pytest.mark.usefixtures("small")
def test_a_client_gets_every_number_or_a_whole_state_in_place_of_those_that_are_forgotten(size):
    stream, random, values = ChangeStream(), Random(size), []
    prompt, got_promptly, slow, got_slowly = stream.text(), [], stream.text(), []
    for number in range(400):
        values.append(f"{number:04x}{random.randbytes(size).hex()}")
        list(stream.add(number, number, [data(values[-1])]))
        got_promptly += read(prompt)
        if number % 133 == 0:
            got_slowly += read(slow)
    assert got_promptly == [(number, number == 0, value) for number, value in enumerate(values)]
    last = -1
    for number, is_whole, value in got_slowly:
        assert value == values[number]
        assert number > last if is_whole else number == last + 1
        last = number
    assert last == 399
    assert sum(is_whole for _, is_whole, _ in got_slowly) == 4


def test_what_has_not_changed_takes_no_number_and_says_until_when():
    stream = ChangeStream()
    for clock in range(3):
        list(stream.add(clock, 100 + clock, [data("01")]))
    *_, tick = b"".join(iter(stream.text().__next__, b"")).splitlines()
    assert json.loads(tick) == {"number": 0, "clock": 2, "time": 102, "items": []}


def connect(server):
    ours, theirs = socket.socketpair()
    ours.setblocking(False)
    server.accept(ours, 0)
    return theirs


async def test_clients_that_never_read_hold_up_neither_the_daemon_nor_one_that_does():
    server, random = StreamServer(lambda: inf), Random(1)
    stuck = [connect(server) for _ in range(20)]
    reader, writer = await asyncio.open_unix_connection(sock=connect(server))
    values = [random.randbytes(450).hex() for _ in range(600)]
    for clock, value in enumerate(values):
        server.tell(clock, [data(value)])
    async with asyncio.timeout(15):
        lines = [await reader.readline() for _ in range(1 + len(values))]
    server.close()
    for each in (writer, *stuck):
        each.close()
    assert [value for _, _, value in told(lines)] == values


async def test_a_daemon_that_stops_tells_what_it_has_not_told_yet():
    server = StreamServer(lambda: inf)
    with connect(server) as client, client.makefile("rb") as lines:
        server.tell(0, [data("01")])
        server.tell(1, [data("02")])
        server.close()
        assert told(lines) == [(0, True, "01"), (1, False, "02")]


async def test_no_report_is_begun_while_the_kernel_is_about_to_be_due():
    deadlines, made = [0, 0, 0], asyncio.get_running_loop().create_future()
    server = StreamServer(lambda: deadlines.pop() if deadlines else inf)
    server.tell(0, [lambda: made.set_result(len(deadlines)) or data("01")])
    assert await asyncio.wait_for(made, 15) == 0
