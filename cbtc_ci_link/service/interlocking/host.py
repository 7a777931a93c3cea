"""How the daemon holds a provider of any kind. Times are on `clocks.boottime`."""

from collections.abc import Sequence
from typing import Protocol

from cbtc_ci_link.kernel.link.events import Update
from cbtc_ci_link.service.interlocking.snapshot import Snapshot, SnapshotEncoder

FAREWELL_S = 2.0
"""For so long a daemon that stops waits for its provider to take the safe side."""


class Sink(Protocol):
    """The daemon, as a host sees it. Called on the daemon's loop only."""

    def provide(self, snapshot: Snapshot, written_at: float) -> None:
        """`written_at` is the earliest moment at which the interlocking can have written it."""

    def withdraw(self, why: str) -> None: ...

    def test_tool_connected(self, connected: bool) -> None: ...


class Host(Protocol):
    """Only `stop` waits for the provider."""

    def start(self) -> None: ...

    def collect(self, stalled: bool) -> None:
        """Something is about to be sent: hand the sink the newest word. `stalled` if the process has just been held."""

    def deliver(self, updates: Sequence[Update]) -> None: ...

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        """Hand over what waits. After that the sink gets nothing that an earlier encoder made."""

    def stop(self) -> None:
        """Returns when the provider has what was delivered, or after `FAREWELL_S`."""
