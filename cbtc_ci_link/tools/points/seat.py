"""The provider's place on a running daemon, for the length of a test.

Only `tick` writes a snapshot, and no thread or timer calls it. So a test that hangs or is stopped falls silent and the
daemon sends the safe side after the provider's timeout; one that ends in any way closes the socket, which does so at
once. It never connects again: whoever has taken its place may be the interlocking. And a test that runs on without
`attend` being called writes the safe side in place of its values.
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
from cbtc_ci_link.text.language import say, tr
from cbtc_ci_link.tools.points import GaveWay, Stopped, guards
from cbtc_ci_link.tools.points.plan import Values, nested, on_the_wire

PATIENCE_S = 30.0
"""For so long a test that nobody attends waits for the link."""
QUIET_S = 3.0
"""A wait is explained once it has lasted so long."""
IDLE_S = 60.0
"""So long after the last sign that somebody attends the test, the safe side is on the wire."""

_TICK_S = 0.025
_GREETING_S = 5.0
_TWIN_LOOKS_S = 0.5
_DISMISSAL_S = 0.2
_LINK_MISSED_S = 1.0
_Answer = TypeVar("_Answer")


class Seat:
    """Raises `Stopped`, when it is made and from any method that takes time."""

    def __init__(self, station: SystemSettings, link: LinkSettings, run_dir: Path) -> None:
        self.station, self.link = station, link
        self.now = boottime()
        self.sending: Values = {}
        self.since = inf
        """From this time on, without a break, each packet has carried `sending` over a link that was up."""
        self.received: Values | None = None
        """None while the link is down: its safe side is no observation."""
        self._run_dir = run_dir
        self._state: tuple[State, object] | None = None
        self._written_at = inf
        self._twin_seen_at = self._link_seen_at = self.now
        self._safe_line = self._snapshot({})
        self.attend()
        self.send({})
        status = guards.status_of(run_dir, station.system)
        self.version: str = status["version"]
        guards.check_station(station, link, status)
        if not (path := provider_socket(run_dir, station.system)).exists():
            raise Stopped(tr("the daemon has no provider socket: set provider.kind to socket, and start it again"))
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
        """From the next tick. All else, and every other neighbour, gets the safe side."""
        self.sending, self.since = values, inf
        self._line = self._snapshot(values)

    def attend(self) -> None:
        """Somebody is there, so `sending` may stay on the wire for another `IDLE_S`."""
        self.is_idle = False
        """Whether the safe side goes out in place of `sending`."""
        self._idle_at = boottime() + IDLE_S - 2 * self.station.period_ms / 1000  # It leaves with the next packet.

    def tick(self) -> None:
        time.sleep(_TICK_S)
        if self.station.twin and boottime() - self._twin_seen_at >= _TWIN_LOOKS_S:
            guards.check_twin(self._run_dir, guards.status_of(self._run_dir, self.station.system))
            self._twin_seen_at = boottime()
        was_up = self._read()
        self.is_idle = boottime() >= self._idle_at
        line = self._safe_line if self.is_idle else self._line
        written = self._session.write(line) and not self._session.unwritten
        self.now = boottime()
        was_silent = self.now - self._written_at >= self.station.provider_timeout_ms / 1000
        if self.is_idle or was_silent or not was_up:
            self.since = inf
        elif written:
            self.since = min(self.since, self.now)
        if written:
            self._written_at = self.now

    def during(self, work: Callable[[], _Answer]) -> _Answer:
        """Keep ticking while something slow is done. `work` needs a time limit of its own."""
        answer: Future[_Answer] = Future()

        def run() -> None:
            try:
                answer.set_result(work())
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        self.tick()
        while not answer.done():
            self.tick()
        return answer.result()

    def why_unheard(self) -> str:
        try:
            status = self.during(lambda: guards.status_of(self._run_dir, self.station.system))
            guards.check_station(self.station, self.link, status)
        except Stopped as error:
            return str(error)
        if why := status["neighbours"][self.link.name].get("diagnosis_wording"):
            return tr("the link is down: {why}", why=say(why))
        return tr("the neighbour does not hear us")

    def _snapshot(self, values: Values) -> bytes:
        """With `under_test` the daemon raises its alarm, and gives our place to the next client that connects."""
        snapshot = {"role": "main", "under_test": True, "send": {self.link.name: nested(values)}}
        return json.dumps(snapshot).encode() + b"\n"

    def _connect(self, path: Path) -> dict[str, State]:
        """Returns the safe sides that the daemon greets a provider with."""
        try:
            self._socket.connect(str(path))
        except OSError as error:
            raise Stopped(tr("cannot open {path}: {why}", path=path, why=os_reason(error))) from None
        while boottime() - self.now < _GREETING_S and not self._session.ended:
            for line in self._session.read():
                if "error" in line:
                    raise guards.in_service(self.station.system)
                if line["neighbour"] == self.link.name and "safe_side" in line:
                    return dict(line["safe_side"])
            time.sleep(_TICK_S)
        raise Stopped(tr("the daemon does not answer on its provider socket"))

    def _read(self) -> bool:
        """Returns whether the link has been up all the time since the last tick."""
        lines = self._session.read()
        self._check(lines)
        update = self._session.updates[self.link.name]
        fell = any(line["neighbour"] == self.link.name and line["state"] != "up" for line in lines)
        if fell or update.valid_until is None or boottime() >= update.valid_until:
            self.received = self._state = None
        elif (update.receive, update.substituted) != self._state:
            self._state = update.receive, update.substituted
            self.received = on_the_wire(update.receive, update.substituted)
        return self.received is not None

    def _check(self, lines: list[dict[str, Any]]) -> None:
        errors = [line["error"] for line in lines if "error" in line]
        if errors:
            raise self._ending_for(errors[0])
        if self._session.ended:
            raise Stopped(tr("the daemon has stopped"))
        ours = [line for line in lines if line["neighbour"] == self.link.name]
        if ours:
            self._link_seen_at = boottime()
        is_changed = any("safe_side" in line for line in ours)
        if is_changed or (lines and self._link_is_gone()):
            raise Stopped(tr("the daemon has reloaded its station file, and this link has changed"))

    def _ending_for(self, error: str) -> Stopped:
        """The daemon closes the connection right after an error only when it gives our place to another client."""
        time.sleep(_DISMISSAL_S)
        self._session.read()
        if not self._session.ended:
            return Stopped(tr("the daemon refused the test's data: {why}", why=error))
        return GaveWay(
            tr(
                "the test has given way: the daemon has given the provider's place to another program, "
                "which may be the interlocking"
            )
        )

    def _link_is_gone(self) -> bool:
        """A reload that removes or renames the neighbour only ends its lines, while those of the others go on."""
        if boottime() - self._link_seen_at < _LINK_MISSED_S:
            return False
        return self.link.name not in guards.status_of(self._run_dir, self.station.system)["neighbours"]
