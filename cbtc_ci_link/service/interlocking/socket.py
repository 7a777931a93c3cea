"""Provider kind `socket`: JSON lines on a Unix stream, with one client at a time.

It runs on the daemon's own loop, so each callback does a bounded amount of work and never waits. A second client is
turned away, unless the first has fallen silent or is a test tool: then the first is dismissed, and its snapshot ends.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Sequence
from pathlib import Path

from cbtc_ci_link.kernel.link.events import Update
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.run_dir import Listener
from cbtc_ci_link.service.interlocking.inbox import Inbox
from cbtc_ci_link.service.interlocking.lines import error_line
from cbtc_ci_link.service.interlocking.outbox import Outbox
from cbtc_ci_link.service.interlocking.snapshot import SHUTDOWN_TIMEOUT_S, SnapshotEncoder, SnapshotSink
from cbtc_ci_link.service.interlocking.stream import LineStream
from cbtc_ci_link.text.language import tr

_MAX_ANSWERING_S = 0.001
_MIN_POLL_S = 0.02


class SocketProvider:
    """The provider socket."""

    def __init__(self, path: Path, encoder: SnapshotEncoder, sink: SnapshotSink) -> None:
        self.listener = Listener(path, self._accept)
        """The daemon opens and closes it with its other sockets."""
        self._sink = sink
        self._encoder = encoder
        self._latest: dict[str, Update] = {}
        self._client: _Connection | None = None

    @property
    def has_client(self) -> bool:
        return self._client is not None

    def start(self) -> None:
        pass

    def collect(self, stalled: bool) -> None:
        self.listener.accept_waiting()
        if self._client:
            self._client.read()

    def deliver(self, updates: Sequence[Update]) -> None:
        for update in updates:
            self._latest[update.neighbour] = update
        if self._client:
            self._client.outbox.send(updates)

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        self._encoder = encoder
        if self._client:
            self._client.reconfigure(encoder)

    def stop(self) -> None:
        if self._client:
            self._client.outbox.finish(SHUTDOWN_TIMEOUT_S)
            self._client.close()

    def _forget_client(self) -> None:
        self._client = None

    def _accept(self, connection: socket.socket, not_before: float) -> None:
        if self._client:
            self._client.read()  # It may have left or spoken a moment ago.
        if self._client and not self._client.give_way():
            with connection, contextlib.suppress(OSError):
                connection.send(error_line(tr("another client is connected: the provider socket takes one at a time")))
            return
        self._client = _Connection(connection, not_before, self._encoder, self._sink, self._forget_client)
        names = [link.name for link in self._encoder.settings.links]
        # An echo from before now is of another client's snapshots.
        self._client.outbox.send(self._latest[name]._replace(echo=None) for name in names if name in self._latest)
        self._client.read()


class _Connection:
    """One client of the provider socket."""

    def __init__(
        self,
        connection: socket.socket,
        not_before: float,
        encoder: SnapshotEncoder,
        sink: SnapshotSink,
        on_closed: Callable[[], object],
    ) -> None:
        self._open = True
        self._on_closed = on_closed
        self.outbox = Outbox(connection, encoder.settings)
        self._inbox = Inbox(LineStream(connection, boottime, not_before), encoder, sink, self.outbox)
        self._connection = connection
        self._sink = sink
        self._timeout_s = encoder.settings.provider_timeout_ms / 1000
        self._last_snapshot_at = boottime()
        self._loop = asyncio.get_running_loop()
        self._answering = False
        self._loop.add_reader(connection.fileno(), self.read)
        self._next_poll = self._loop.call_later(self._timeout_s / 2, self._poll)

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        self._timeout_s = encoder.settings.provider_timeout_ms / 1000
        self._inbox.reconfigure(encoder)
        self.outbox.reconfigure(encoder.settings)
        self._next_poll.cancel()  # It was timed for the old timeout.
        self._next_poll = self._loop.call_later(0, self._poll)

    def read(self) -> None:
        if self._inbox.collect():
            self._last_snapshot_at = boottime()
        if self._inbox.stream.ended:
            self.close()
        elif self._inbox.superseded and not self._answering:
            self._answering = True
            self._loop.call_soon(self._answer_superseded)

    def give_way(self) -> bool:
        """Close, if this is a test tool or has been silent for the provider's timeout. Returns whether it did."""
        if self._inbox.under_test:
            told = tr("another client has taken over, since a test tool gives way to any other")
            why = tr("the test tool has given way to another client")
        elif boottime() - self._last_snapshot_at >= self._timeout_s:
            told = tr("another client has taken over, since this one gave no snapshot in the provider's timeout")
            why = tr("the provider fell silent, and another has taken its place")
        else:
            return False
        self.outbox.dismiss(told)
        self.close()
        self._sink.withdraw(why)
        return True

    def close(self) -> None:
        self._open = False
        self._on_closed()
        self._next_poll.cancel()
        self.outbox.close()
        self._loop.remove_reader(self._connection.fileno())
        self._connection.close()
        self._sink.test_tool_connected(False)

    def _answer_superseded(self) -> None:
        until = boottime() + _MAX_ANSWERING_S
        while self._open and self._inbox.superseded and boottime() < until:
            self._inbox.answer_superseded()
        self._answering = self._open and bool(self._inbox.superseded)
        if self._answering:
            self._loop.call_soon(self._answer_superseded)

    def _poll(self) -> None:
        """Find the socket empty now and then, and more often as the timeout nears: the next line is dated from that."""
        left_s = self._last_snapshot_at + self._timeout_s - boottime()
        if left_s < self._timeout_s * 0.6:
            self.read()
        if self._open:
            wait_s = max(left_s / 2, min(_MIN_POLL_S, self._timeout_s / 20))
            self._next_poll = self._loop.call_later(wait_s, self._poll)
