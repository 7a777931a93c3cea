"""The interface of a plug-in, which is a provider written in Python. `cbtc_ci_link.providers` makes it public."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from cbtc_ci_link.kernel.link import events
from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.messages.layout import State


class _Members(NamedTuple):
    neighbour: str
    state: LinkState
    cycle: int
    valid_until: float | None
    """In seconds of the monotonic clock; None when `state` is safe."""
    receive: State
    """Always complete."""


class Update(_Members):
    """One neighbour's state. Programs unpack it into five, so the echo is no member of the tuple."""

    echo: int | None = None
    """The last of our cycles that the neighbour had heard when it sent `receive`; None unless it had our snapshot."""
    echo_at: float | None = None
    """When that cycle began at the earliest, in seconds of the monotonic clock."""


def public_update(update: events.Update, monotonic_lag: float) -> Update:
    """The kernel's update, with its times on the monotonic clock."""
    valid_until = None if update.valid_until is None else update.valid_until - monotonic_lag
    handed = Update(update.neighbour, update.state, update.cycle, valid_until, update.receive)
    if update.echo:
        handed.echo = update.echo.cycle
        handed.echo_at = update.echo.began - monotonic_lag
    return handed


class Port(Protocol):
    """What the daemon gives a provider."""

    @property
    def station(self) -> str:
        """The station's name."""

    @property
    def system(self) -> str:
        """`I` or `II`."""

    @property
    def timeout(self) -> float:
        """For how many seconds a snapshot lasts."""

    @property
    def path(self) -> Path | None:
        """`provider.path` from the station file, made absolute."""

    @property
    def options(self) -> Mapping[str, Any]:
        """`provider.options` from the station file. Every scalar is text."""

    def publish(self, role: str, send: Mapping[str, Any]) -> None:
        """Give a whole snapshot: `main` or `standby`, and the state for each neighbour.

        What it leaves out is sent as the safe side. Raises `StateError` if it names something unknown, and then all
        is sent as the safe side. It raises that too once this instance has ended.
        """

    def withdraw(self, reason: str) -> None:
        """Send the safe side from now on, without waiting for the last snapshot to run out."""


class Provider(ABC):
    """The base of a plug-in. It runs on a thread and a loop of its own, so nothing that it does can stop the cycle.

    If it raises or returns, the safe side is sent, its tasks are cancelled, and a new instance is made a second later.
    """

    def __init__(self, port: Port) -> None:
        self.port = port

    @abstractmethod
    async def run(self) -> None:
        """Call `self.port.publish` at least once in every `self.port.timeout`, until cancelled."""

    def on_update(self, update: Update) -> None:  # noqa: B027  # a provider may have no use for updates
        """Called for each neighbour every cycle, and at once with each packet. A slow one gets only the newest."""
