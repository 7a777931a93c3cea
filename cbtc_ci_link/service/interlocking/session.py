"""The client's end of one connection to the provider socket.

It gives the daemon its clock, and takes each line's `good_until` and `echo_clock` as they are. A daemon of 0.2.0 or
0.1.0 knows neither, and would refuse the clock. Its times are worked out by the rule of that release.
"""

import json
from collections.abc import Callable
from math import inf
from typing import Any, Protocol

from cbtc_ci_link.kernel.link.events import Echo, LinkState, Update
from cbtc_ci_link.service.interlocking.stream import Connection, LineStream

_MAX_LINES = 2**16
_CLOCK_EVERY_S = 0.1
"""A clock that was held up on its way shortens every validity, until the next one comes."""


class Duplex(Connection, Protocol):
    def send(self, data: bytes, /) -> int: ...


class Session:
    """Make it before connecting. All its times are on `clock`, which need not be the daemon's."""

    def __init__(self, connection: Duplex, clock: Callable[[], float], monotonic_lag: Callable[[], float]) -> None:
        self.updates: dict[str, Update] = {}
        """The newest for each neighbour. One without `valid_until` must not be used, whatever its state."""
        self.unwritten = b""
        """The rest of a line. The daemon dates a line by its first byte, so this may follow late."""
        self._connection = connection
        self._clock = clock
        self._stream = LineStream(connection, clock, clock())
        self._older_daemon = _OlderDaemon(clock(), monotonic_lag)
        self._clock_sent_at = -inf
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
            sent = self._send(self.unwritten)
            self.unwritten = self.unwritten[sent:]
        return not self.unwritten

    def read(self) -> list[dict[str, Any]]:
        """The lines that have come. It keeps their updates."""
        lines = []
        before_read = self._clock()
        for raw in self._stream.read(_MAX_LINES):
            try:
                line = json.loads(raw.text or b"")
                if "neighbour" in line:
                    self.updates[line["neighbour"]] = self._update(line, before_read)
            except ValueError:
                self._garbled = True
                break
            lines.append(line)
        if any("good_until" in line for line in lines):
            self._give_clock()
        return lines

    def _update(self, line: dict[str, Any], before_read: float) -> Update:
        if "good_until" in line:
            valid_until, echo_began = line["good_until"], line["echo_clock"]
        else:
            valid_until, echo_began = self._older_daemon.times(line, before_read)
        return Update(
            neighbour=line["neighbour"],
            state=LinkState(line["state"]),
            cycle=line["cycle"],
            valid_until=valid_until,
            receive=line["receive"],
            echo=None if echo_began is None else Echo(line["echo"], echo_began),
            substituted=line.get("substituted", {}),
        )

    def _give_clock(self) -> None:
        now = self._clock()
        if now - self._clock_sent_at < _CLOCK_EVERY_S:
            return
        if self.write(json.dumps({"clock": now}).encode() + b"\n"):
            self._clock_sent_at = now

    def _send(self, data: bytes) -> int:
        try:
            return self._connection.send(data)
        except OSError:  # Reading finds out that the daemon has left.
            return 0


class _OlderDaemon:
    """Puts the times of a daemon that has no `good_until` on our clock."""

    def __init__(self, before_connect: float, monotonic_lag: Callable[[], float]) -> None:
        self._monotonic_lag = monotonic_lag
        self._before_last_read = before_connect
        self._written_at: float | None = None
        self._lead = -inf
        """By at least so much our clock is ahead of the daemon's."""

    def times(self, line: dict[str, Any], before_read: float) -> tuple[float | None, float | None]:
        """When the line's values run out, and when its echoed cycle began."""
        if "written_at" not in line:  # Release 0.1.0
            valid_until = line["valid_until"]
            return None if valid_until is None else valid_until + self._monotonic_lag(), None
        # The daemon reads its clock anew once we have read all earlier lines, which ties its clock to ours.
        # When it dismisses us it does not wait for that, but then it also closes, which ends all values.
        if line["written_at"] != self._written_at:
            self._written_at = line["written_at"]
            self._lead = max(self._lead, self._before_last_read - line["written_at"])
        self._before_last_read = before_read
        written_at = line["written_at"] + self._lead
        valid_until = None if line["valid_for"] is None else written_at + line["valid_for"]
        echo_began = None if line["echo"] is None else written_at - line["echo_age"]
        return valid_until, echo_began
