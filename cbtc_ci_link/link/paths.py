"""The running state of one route: to the twin, or to a system of a neighbour."""

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.settings import Route
from cbtc_ci_link.rssp.frames import Role


class Path:
    def __init__(self, route: Route) -> None:
        self.route = route
        self.heard = NEVER
        """When it last carried something that counts (8.2, 8.6)."""
        self.received = 0
        # The driver does the sending, and so it keeps these three.
        self.sent = 0
        self.dropped = 0
        self.send_error: str | None = None


class Channel(Path):
    def __init__(self, route: Route) -> None:
        super().__init__(route)
        self.up = False
        self.role: Role | None = None
        self.counter: int | None = None
        """Of the last main's frame that counted for this channel."""
