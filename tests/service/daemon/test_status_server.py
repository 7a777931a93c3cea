"""The status socket."""

import asyncio
import json
import socket

from cbtc_ci_link.service.daemon.control import StatusServer


async def test_a_status_that_is_larger_than_the_socket_holds_comes_as_one_whole_line():
    status = {"neighbours": {f"站{index}": {"receive": "x" * 1000} for index in range(1000)}}
    ours, theirs = socket.socketpair()
    ours.setblocking(False)
    StatusServer(lambda: status).accept(ours, 0)
    reader, writer = await asyncio.open_unix_connection(sock=theirs)
    text = await asyncio.wait_for(reader.read(), 15)
    writer.close()
    assert text.count(b"\n") == 1
    assert json.loads(text) == status
