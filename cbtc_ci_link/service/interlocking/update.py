"""An update as a provider and the client's user get it."""

from typing import NamedTuple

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


def handed_on(update: events.Update, monotonic_lag: float) -> Update:
    """The kernel's update, with its times on the monotonic clock."""
    valid_until = None if update.valid_until is None else update.valid_until - monotonic_lag
    handed = Update(update.neighbour, update.state, update.cycle, valid_until, update.receive)
    if update.echo:
        handed.echo = update.echo.cycle
        handed.echo_at = update.echo.began - monotonic_lag
    return handed
