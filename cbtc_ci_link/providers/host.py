"""How the daemon holds a provider of any kind."""

from collections.abc import Sequence
from typing import Protocol

from cbtc_ci_link.link.outputs import Update
from cbtc_ci_link.link.system import Snapshot


class Sink(Protocol):
    """The daemon, as a host sees it. Called on the daemon's loop only."""

    def provide(self, snapshot: Snapshot, at: float) -> None:
        """`at` is when the interlocking's word came, on the monotonic clock."""

    def withdraw(self, why: str) -> None: ...


class Host(Protocol):
    """No method blocks."""

    def start(self) -> None: ...

    def deliver(self, updates: Sequence[Update]) -> None: ...

    def stop(self) -> None: ...
