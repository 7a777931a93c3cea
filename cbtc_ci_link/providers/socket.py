"""Provider kind `socket`: JSON lines on a Unix stream, with one client at a time.

It runs on the daemon's own loop, so each callback does a bounded amount of work and never waits.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Sequence
from pathlib import Path

from cbtc_ci_link.clocks import boottime
from cbtc_ci_link.language import tr
from cbtc_ci_link.link.events import Update
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.providers.host import FAREWELL_S, Sink
from cbtc_ci_link.providers.inbox import Inbox
from cbtc_ci_link.providers.lines import SnapshotReader, UpdateWriter, error_line
from cbtc_ci_link.providers.outbox import Outbox
from cbtc_ci_link.providers.stream import LineStream
from cbtc_ci_link.providers.unix import Listener

_SLICE_S = 0.001
_CLOSEST_LOOKS_S = 0.02


class SocketHost:
    def __init__(self, path: Path, settings: SystemSettings, sink: Sink) -> None:
        self.listener = Listener(path, self._accept)
        """The daemon opens and closes it with its other sockets."""
        self._sink = sink
        self._latest: dict[str, Update] = {}
        self._client: _Client | None = None
        self._settings, self._reader = settings, SnapshotReader(settings)
        self._names = {link.name for link in settings.links}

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
            if update.neighbour in self._names:
                self._latest[update.neighbour] = update
        if self._client:
            self._client.outbox.send(updates)

    def reconfigure(self, settings: SystemSettings) -> None:
        self._settings, self._reader = settings, SnapshotReader(settings, self._reader.encoder)
        self._names = {link.name for link in settings.links}
        self._latest = {name: update for name, update in self._latest.items() if name in self._names}
        if self._client:
            self._client.reconfigure(settings, self._reader)

    def stop(self) -> None:
        if self._client:
            self._client.outbox.finish(FAREWELL_S)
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
        self._client = _Client(connection, not_before, self._settings, self._reader, self._sink, self._forget_client)
        self._client.outbox.send(self._latest.values())
        self._client.read()


class _Client:
    def __init__(
        self,
        connection: socket.socket,
        not_before: float,
        settings: SystemSettings,
        reader: SnapshotReader,
        sink: Sink,
        on_closed: Callable[[], object],
    ) -> None:
        self._open = True
        self._on_closed = on_closed
        self.outbox = Outbox(connection, UpdateWriter(settings))
        self._inbox = Inbox(LineStream(connection, boottime, not_before), reader, sink, self.outbox.answer)
        self._connection = connection
        self._sink = sink
        self._timeout_s = settings.provider_timeout_ms / 1000
        self._spoke_at = boottime()
        self._loop = asyncio.get_running_loop()
        self._answering = False
        self._loop.add_reader(connection.fileno(), self.read)
        self._look = self._loop.call_later(self._timeout_s / 2, self._keep_looking)

    def reconfigure(self, settings: SystemSettings, reader: SnapshotReader) -> None:
        self._inbox.reader, self._timeout_s = reader, settings.provider_timeout_ms / 1000
        self.outbox.writer.reconfigure(settings)

    def read(self) -> None:
        if self._inbox.collect():
            self._spoke_at = boottime()
        if self._inbox.stream.ended:
            self.close()
        elif self._inbox.superseded and not self._answering:
            self._answering = True
            self._loop.call_soon(self._answer_superseded)

    def give_way(self) -> bool:
        """Close, if this client has been silent for the provider's timeout: it may hang for good."""
        if boottime() - self._spoke_at < self._timeout_s:
            return False
        self.outbox.error(
            tr("another client has taken over, since this one gave no snapshot in the provider's timeout")
        )
        self.outbox.finish(0)
        self.close()
        self._sink.withdraw(tr("the provider fell silent, and another has taken its place"))
        return True

    def close(self) -> None:
        self._open = False
        self._on_closed()
        self._look.cancel()
        self.outbox.close()
        self._loop.remove_reader(self._connection.fileno())
        self._connection.close()

    def _answer_superseded(self) -> None:
        until, taken = boottime() + _SLICE_S, self.outbox.snapshot_taken
        while self._open and self._inbox.superseded and boottime() < until:
            self._inbox.answer_one()
        self.outbox.snapshot_taken = taken
        self._answering = self._open and bool(self._inbox.superseded)
        if self._answering:
            self._loop.call_soon(self._answer_superseded)

    def _keep_looking(self) -> None:
        """A line is dated from the last look. The later the next one is, the less of its time it can spare for that."""
        if (left_s := self._spoke_at + self._timeout_s - boottime()) < self._timeout_s * 0.6:
            self.read()
        if self._open:
            wait_s = max(left_s / 2, min(_CLOSEST_LOOKS_S, self._timeout_s / 20))
            self._look = self._loop.call_later(wait_s, self._keep_looking)
