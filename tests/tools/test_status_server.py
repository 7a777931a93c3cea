"""The status socket, with a status that takes many pieces."""

import asyncio
import contextlib
import json
import socket

import pytest

from cbtc_ci_link.daemon.status_server import StatusServer


@pytest.mark.parametrize(("alarms", "neighbours"), [(0, 1), (1, 1), (0, 1000), (1000, 1)])
async def test_a_status_is_one_whole_line_and_takes_far_fewer_turns_of_the_loop_than_it_has_parts(alarms, neighbours):
    status = {
        "cycles": 7,
        "alarms": [{"detail": "x" * 1000}] * alarms,
        "neighbours": {f"站{index}": {"receive": "x" * 1000} for index in range(neighbours)},
    }
    lazy = status | {"alarms": iter(status["alarms"]), "neighbours": iter(status["neighbours"].items())}
    ours, theirs = socket.socketpair()
    with theirs:
        ours.setblocking(False)
        theirs.setblocking(False)
        StatusServer(lambda: lazy).accept(ours, 0)
        text, turns = b"", 0
        while not text.endswith(b"\n") and turns < 100:
            await asyncio.sleep(0)
            turns += 1
            with contextlib.suppress(BlockingIOError):
                text += theirs.recv(2**20)
    assert json.loads(text) == status
    assert (turns > 10) == (alarms + neighbours >= 1000)
