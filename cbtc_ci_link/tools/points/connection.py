"""The test's connection to the provider socket of a running daemon.

Only `poll` writes a snapshot, and no thread or timer calls it. So a test that hangs or is stopped falls silent and the
daemon sends the safe side after the provider's timeout; one that ends in any way closes the socket, which does so at
once. It never connects again: whoever has taken its place may be the interlocking. And a test that runs on without
`keep_alive` being called writes the safe side in place of its values.
"""

import json
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from math import inf
from pathlib import Path
from typing import Any, TypeVar

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.service.host.clocks import boottime, monotonic_lag
from cbtc_ci_link.service.host.run_dir import provider_socket
from cbtc_ci_link.service.interlocking.session import Session
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.points import PointTestError, ProviderReplaced, guards
from cbtc_ci_link.tools.points.plan import Values, nested, on_the_wire
from cbtc_ci_link.tools.points.question import IDLE_TIMEOUT_S

LINK_TIMEOUT_S = 30.0
"""For so long a test that nobody attends waits for the link."""
EXPLAIN_WAIT_AFTER_S = 3.0
"""A wait is explained once it has lasted so long."""

_POLL_INTERVAL_S = 0.025
_GREETING_TIMEOUT_S = 5.0
_TWIN_CHECK_INTERVAL_S = 0.5
_CLOSE_WAIT_S = 0.2
_LINK_SILENCE_S = 1.0
_Return = TypeVar("_Return")


class ProviderConnection:
    """Sends the test's values over one link, and tells what arrives.

    It raises `PointTestError` when it is made, and from any method that takes time.
    """

    def __init__(self, station: SystemSettings, link: LinkSettings, run_dir: Path) -> None:
        self.station = station
        self.link = link
        self.now = boottime()
        self.sending: Values = {}
        self.since = inf
        """From this time on, without a break, each packet has carried `sending` over a link that was up."""
        self.received: Values | None = None
        """None while the link is down: its safe side is no observation."""
        self._run_dir = run_dir
        self._state: tuple[State, object] | None = None
        self._written_at = inf
        self._twin_seen_at = self.now
        self._link_seen_at = self.now
        self._safe_snapshot_line = self._snapshot({})
        self.keep_alive()
        self.send({})
        status = guards.status_of(run_dir, station.system)
        self.version = status.version
        guards.check_station(station, link, status)
        path = provider_socket(run_dir, station.system)
        if not path.exists():
            raise PointTestError(
                tr("the daemon has no provider socket: set provider.kind to socket, and start it again")
            )
        guards.check_unattached(status)
        guards.check_twin(run_dir, status)
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        self._session = Session(self._socket, boottime, monotonic_lag)
        try:
            sides = self._connect(path)
            # Read again, since only a reload that comes after the greeting shows on the socket.
            status = guards.status_of(run_dir, station.system)
            guards.check_station(station, link, status)
            guards.check_link(station, link, status, sides)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close()

    @property
    def heard(self) -> bool:
        """Whether the neighbour's echo shows that it has `sending`, and has not timed out since."""
        echo = self._session.updates[self.link.name].echo
        return echo is not None and echo.began >= max(self.since, self.now - self.link.timeout_ms / 1000)

    def send(self, values: Values) -> None:
        """Send these values from the next poll on. All else, and every other neighbour, gets the safe side."""
        self.sending = values
        self.since = inf
        self._snapshot_line = self._snapshot(values)

    def keep_alive(self) -> None:
        """Somebody is there, so `sending` may stay on the wire for another `IDLE_TIMEOUT_S`."""
        self.is_idle = False
        """Whether the safe side goes out in place of `sending`."""
        self._idle_at = (
            boottime() + IDLE_TIMEOUT_S - 2 * self.station.period_ms / 1000
        )  # It leaves with the next packet.

    def poll(self) -> None:
        """Wait a moment, read what the daemon has sent, and write the snapshot."""
        time.sleep(_POLL_INTERVAL_S)
        if self.station.twin and boottime() - self._twin_seen_at >= _TWIN_CHECK_INTERVAL_S:
            guards.check_twin(self._run_dir, guards.status_of(self._run_dir, self.station.system))
            self._twin_seen_at = boottime()
        was_up = self._read()
        self.is_idle = boottime() >= self._idle_at
        line = self._safe_snapshot_line if self.is_idle else self._snapshot_line
        written = self._session.write(line) and not self._session.unwritten
        self.now = boottime()
        was_silent = self.now - self._written_at >= self.station.provider_timeout_ms / 1000
        if self.is_idle or was_silent or not was_up:
            self.since = inf
        elif written:
            self.since = min(self.since, self.now)
        if written:
            self._written_at = self.now

    def poll_during(self, work: Callable[[], _Return]) -> _Return:
        """Keep polling while something slow is done in a thread. `work` needs a time limit of its own."""
        future: Future[_Return] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        self.poll()
        while not future.done():
            self.poll()
        return future.result()

    def why_unheard(self) -> str:
        """Return why the neighbour does not have our values, as far as the daemon can tell."""
        try:
            status = self.poll_during(lambda: guards.status_of(self._run_dir, self.station.system))
            guards.check_station(self.station, self.link, status)
        except PointTestError as error:
            return str(error)
        diagnosis = status.neighbours[self.link.name].diagnosis_text
        if diagnosis:
            return tr("the link is down: {why}", why=diagnosis)
        return tr("the neighbour does not hear us")

    def _snapshot(self, values: Values) -> bytes:
        """With `under_test` the daemon raises its alarm, and gives our place to the next client that connects."""
        snapshot = {"role": "main", "under_test": True, "send": {self.link.name: nested(values)}}
        return json.dumps(snapshot).encode() + b"\n"

    def _connect(self, path: Path) -> dict[str, State]:
        """Connect, and return the safe sides that the daemon greets a provider with."""
        try:
            self._socket.connect(str(path))
        except OSError as error:
            raise PointTestError(tr("cannot open {path}: {why}", path=path, why=os_reason(error))) from None
        while boottime() - self.now < _GREETING_TIMEOUT_S and not self._session.ended:
            for line in self._session.read():
                if "error" in line:
                    raise guards.in_service_error(self.station.system)
                if line["neighbour"] == self.link.name and "safe_side" in line:
                    return dict(line["safe_side"])
            time.sleep(_POLL_INTERVAL_S)
        raise PointTestError(tr("the daemon does not answer on its provider socket"))

    def _read(self) -> bool:
        """Read the daemon's lines. Return whether the link has been up all the time since the last poll."""
        lines = self._session.read()
        self._check_lines(lines)
        update = self._session.updates[self.link.name]
        fell = any(line["neighbour"] == self.link.name and line["state"] != "up" for line in lines)
        if fell or update.valid_until is None or boottime() >= update.valid_until:
            self.received = None
            self._state = None
        elif (update.receive, update.substituted) != self._state:
            self._state = update.receive, update.substituted
            self.received = on_the_wire(update.receive, update.substituted)
        return self.received is not None

    def _check_lines(self, lines: list[dict[str, Any]]) -> None:
        """Raise if the daemon has refused a snapshot, has stopped, or has reloaded a change to this link."""
        errors = [line["error"] for line in lines if "error" in line]
        if errors:
            raise self._error_for(errors[0])
        if self._session.ended:
            raise PointTestError(tr("the daemon has stopped"))
        ours = [line for line in lines if line["neighbour"] == self.link.name]
        if ours:
            self._link_seen_at = boottime()
        is_changed = any("safe_side" in line for line in ours)
        if is_changed or (lines and self._link_is_gone()):
            raise PointTestError(tr("the daemon has reloaded its station file, and this link has changed"))

    def _error_for(self, error: str) -> PointTestError:
        """The daemon closes the connection right after an error only when it gives our place to another client."""
        time.sleep(_CLOSE_WAIT_S)
        self._session.read()
        if not self._session.ended:
            return PointTestError(tr("the daemon refused the test's data: {why}", why=error))
        return ProviderReplaced(
            tr(
                "the test has given way: the daemon has given the provider's place to another program, "
                "which may be the interlocking"
            )
        )

    def _link_is_gone(self) -> bool:
        """A reload that removes or renames the neighbour only ends its lines, while those of the others go on."""
        if boottime() - self._link_seen_at < _LINK_SILENCE_S:
            return False
        return self.link.name not in guards.status_of(self._run_dir, self.station.system).neighbours
