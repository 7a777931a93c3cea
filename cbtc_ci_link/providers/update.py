"""An update as a provider and the client's user get it."""

from typing import NamedTuple

from cbtc_ci_link.link import events
from cbtc_ci_link.link.events import LinkState
from cbtc_ci_link.messages.layout import State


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
    """The last of our cycles that the neighbour had heard when it sent `receive`; None if that is not known."""
    echo_at: float | None = None
    """When that cycle began at the earliest, in seconds of the monotonic clock."""


def handed_on(update: events.Update, monotonic_lag: float) -> Update:
    neighbour, state, cycle, valid_until, receive, echo = update
    handed = Update(neighbour, state, cycle, None if valid_until is None else valid_until - monotonic_lag, receive)
    if echo:
        handed.echo, handed.echo_at = echo.cycle, echo.began - monotonic_lag
    return handed
