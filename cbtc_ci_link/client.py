"""A client of the provider socket, for an interlocking written in Python. These names are public.

It keeps both of the interlocking's duties. A snapshot is written at once or not at all, and is never repeated, so an
interlocking that hangs falls silent. And a neighbour's values are given only while they are valid: after that, and
without a daemon, `latest` gives the safe side. The connection itself is in `service.interlocking.session`.
"""

import asyncio
import contextlib
import json
import os
import socket
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from time import monotonic
from typing import Any, Self

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.service.host.clocks import boottime, monotonic_lag
from cbtc_ci_link.service.interlocking.lines import LineParser, safe_sides
from cbtc_ci_link.service.interlocking.plugin import Update, public_update
from cbtc_ci_link.service.interlocking.session import Session
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder, StateError
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr

__all__ = ["Client"]

_RECONNECT_AFTER_S = 0.1
_WRITE_TIMEOUT_S = 0.5
"""A daemon that takes no byte of a newer snapshot for so long is left, which ends the outdated one that it has."""


class Client:
    """Connects, and connects again when the daemon returns. Use it as `async with Client(...) as client`.

    It reads the station file to know every safe side, so that it has a safe answer while the daemon is absent or hangs.
    """

    def __init__(self, socket_path: str | os.PathLike[str], station_file: str | os.PathLike[str]) -> None:
        self.error: str | None = None
        """Why snapshots are being refused, or why the daemon cannot be reached; None again once that is over."""
        file = load_station(Path(station_file))
        settings = system_settings(file, file.systems[0])
        self._safe = {link.name: safe_sides(link) for link in settings.links}
        self._parser = LineParser(settings)
        self._checker: SnapshotEncoder | None = SnapshotEncoder(settings)
        self._path = os.fspath(socket_path)
        self._socket: socket.socket | None = None
        self._session: Session | None = None
        self._written = b""
        self._misnamed = False
        self._write_timer: asyncio.TimerHandle | None = None
        self._reconnect: asyncio.TimerHandle | None = None
        self._changed = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        self._connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._disconnect()
        assert self._reconnect is not None
        self._reconnect.cancel()

    @property
    def connected(self) -> bool:
        return self._session is not None

    def publish(self, role: str, send: Mapping[str, Any]) -> bool:
        """Write a whole snapshot; call it at least once in the provider's `timeout_ms`.

        Never waits, queues or repeats: an interlocking that hangs must fall silent. Returns whether it was written and
        names only what the station file has; if it does not, `error` says why, and the daemon sends the safe side.
        """
        if self._session is None or self._socket is None:
            return False
        # The session writes our clock on a line of its own, so the daemon need not parse an unchanged snapshot again.
        line = json.dumps({"role": role, "send": send}).encode() + b"\n"
        if not self._session.write(line):
            if line != self._written and self._write_timer is None:
                self._expect_progress(True)
            return False
        self._written = line
        self._expect_progress(bool(self._session.unwritten))
        if self._session.unwritten:
            self._loop.add_writer(self._socket, self._write_on)
        return self._check(line)

    def latest(self, neighbour: str) -> Update:
        """The neighbour's state at this moment: the safe side past `valid_until`, and without a daemon."""
        session = self._session
        update = session.updates.get(neighbour) if session else None
        # The session's times are on `boottime`. The public `Update` gives them on `time.monotonic`.
        if update and update.valid_until is not None and boottime() < update.valid_until:
            return public_update(update, monotonic_lag())
        safe = json.loads(json.dumps(self._safe[neighbour]["receive"]))
        return Update(neighbour, LinkState.SAFE, update.cycle if update else 0, None, safe)

    async def changes(self) -> AsyncIterator[Update]:
        """Each neighbour's state now, and again whenever its state or data changes, by running out too."""
        shown: dict[str, Update] = {}
        while True:
            changed = self._changed
            for name in list(self._safe):
                update = self.latest(name)
                if name not in shown or (update.state, update.receive) != (shown[name].state, shown[name].receive):
                    yield update
                shown[name] = update
            ends = [update.valid_until for update in shown.values() if update.valid_until is not None]
            with contextlib.suppress(TimeoutError):
                # The loop's timers stand still in a suspend, so look again soon whatever they say.
                async with asyncio.timeout(min(min(ends) - monotonic(), _RECONNECT_AFTER_S) if ends else None):
                    await changed.wait()

    def _check(self, line: bytes) -> bool:
        try:
            if self._checker:
                written = self._parser.parse(line)
                self._checker.encode(written.role, written.send)
        except StateError as error:
            self.error, self._misnamed = str(error), True
            return False
        if self._misnamed:
            self.error, self._misnamed = None, False
        return True

    def _connect(self) -> None:
        try:
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
            session = Session(self._socket, boottime, monotonic_lag)
            self._socket.connect(self._path)
        except OSError as error:
            self.error = tr("cannot connect to {path}: {reason}", path=self._path, reason=os_reason(error))
            self._disconnect()
            return
        self._session, self.error = session, None
        self._loop.add_reader(self._socket, self._read, session)

    def _read(self, session: Session) -> None:
        for line in session.read():
            if "error" in line:
                self.error = line["error"]
            elif line.get("snapshot_taken") and not self._misnamed:
                self.error = None
            safe_side = line.get("safe_side")
            if safe_side and safe_side != self._safe.get(line["neighbour"]):
                self._safe[line["neighbour"]] = safe_side
                self._checker = None  # The daemon has another file, and decides.
        if session.ended:
            self._disconnect()
        self._notify_changes()

    def _write_on(self) -> None:
        assert self._session is not None
        assert self._socket is not None
        complete = self._session.write_on()
        if complete:
            self._loop.remove_writer(self._socket)
        self._expect_progress(not complete)

    def _disconnect(self) -> None:
        self._expect_progress(False)
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._socket.close()
        if self._reconnect:
            self._reconnect.cancel()
        self._reconnect = self._loop.call_later(_RECONNECT_AFTER_S, self._connect)
        self._socket, self._session, self._written = None, None, b""
        self._notify_changes()

    def _expect_progress(self, needed: bool) -> None:
        if self._write_timer:
            self._write_timer.cancel()
        self._write_timer = self._loop.call_later(_WRITE_TIMEOUT_S, self._disconnect) if needed else None

    def _notify_changes(self) -> None:
        changed, self._changed = self._changed, asyncio.Event()
        changed.set()
