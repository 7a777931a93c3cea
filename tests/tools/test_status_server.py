"""The status socket, with a status that takes many pieces."""

import asyncio
import contextlib
import json
import socket

import pytest

from cbtc_ci_link.daemon.status_server import StatusServer


@pytest.mark.parametrize("count", [1, 1000])
async def test_a_status_is_one_whole_line_and_takes_far_fewer_turns_of_the_loop_than_it_has_neighbours(count):
    status = {"cycles": 7, "neighbours": {f"站{index}": {"receive": "x" * 1000} for index in range(count)}}
    ours, theirs = socket.socketpair()
    with theirs:
        ours.setblocking(False)
        theirs.setblocking(False)
        StatusServer(lambda: dict(status)).accept(ours, 0)
        text, turns = b"", 0
        while not text.endswith(b"\n") and turns < 100:
            await asyncio.sleep(0)
            turns += 1
            with contextlib.suppress(BlockingIOError):
                text += theirs.recv(2**20)
    assert json.loads(text) == status
    assert (turns > 10) == (count == 1000)
