"""The client's end of one connection to the provider socket."""

import json
from collections.abc import Callable
from math import inf
from typing import Any, Protocol

from cbtc_ci_link.link.events import Echo, LinkState, Update
from cbtc_ci_link.providers.stream import Connection, LineStream

_MOST_LINES = 2**16


class Duplex(Connection, Protocol):
    def send(self, data: bytes, /) -> int: ...


class Session:
    """Make it before connecting. All its times are on `clock`, which need not be the daemon's."""

    def __init__(self, connection: Duplex, clock: Callable[[], float], monotonic_lag: Callable[[], float]) -> None:
        self.updates: dict[str, Update] = {}
        self.unwritten = b""
        """The rest of a line. The daemon dates a line by its first byte, so this may follow late."""
        self._connection = connection
        self._clock = clock
        self._last_read_at = clock()
        self._last_written_at: float | None = None
        self._stream = LineStream(connection, clock, self._last_read_at)
        self._monotonic_lag = monotonic_lag
        self._clock_lead = -inf
        """By at least so much our clock is ahead of the daemon's."""
        self._garbled = False

    @property
    def ended(self) -> bool:
        return self._stream.ended or self._garbled

    def write(self, line: bytes) -> bool:
        """Begin the line now or never."""
        sent = self._send(line) if self.write_on() else 0
        if sent:
            self.unwritten = line[sent:]
        return sent > 0

    def write_on(self) -> bool:
        """Returns whether the last line is complete."""
        if self.unwritten:
            self.unwritten = self.unwritten[self._send(self.unwritten) :]
        return not self.unwritten

    def read(self) -> list[dict[str, Any]]:
        lines, read_at = [], self._clock()
        try:
            for text, _ in self._stream.read(_MOST_LINES):
                lines.append(line := json.loads(text or b""))
                if "neighbour" in line:
                    name, valid_until = line["neighbour"], self._valid_until(line)
                    self.updates[name] = Update(
                        name, LinkState(line["state"]), line["cycle"], valid_until, line["receive"], self._echo(line)
                    )
                    self._last_read_at = read_at
        except ValueError:
            self._garbled = True
        return lines

    def _valid_until(self, line: dict[str, Any]) -> float | None:
        if "written_at" not in line:  # A daemon of release 0.1.0
            return None if line["valid_until"] is None else line["valid_until"] + self._monotonic_lag()
        if line["written_at"] != self._last_written_at:
            # The daemon reads its clock anew only once we have read all earlier lines, or have connected.
            self._last_written_at = line["written_at"]
            self._clock_lead = max(self._clock_lead, self._last_read_at - line["written_at"])
        return None if line["valid_for"] is None else line["written_at"] + self._clock_lead + line["valid_for"]

    def _echo(self, line: dict[str, Any]) -> Echo | None:
        if line.get("echo") is None:
            return None
        return Echo(line["echo"], line["written_at"] + self._clock_lead - line["echo_age"])

    def _send(self, data: bytes) -> int:
        try:
            return self._connection.send(data)
        except OSError:  # Reading finds out that the daemon has left.
            return 0
