"""What is known of one route: to the twin, or to a system of a neighbour."""

from dataclasses import dataclass

from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.findings import Finding


@dataclass(slots=True, eq=False)
class Channel:
    address: ChannelAddress
    up: bool = False
    heard_at: float = NEVER
    """When it last carried something that counts (8.2, 8.6)."""
    role: Role | None = None
    counter: int | None = None
    """Of the last main's frame that counted for it."""
    # Only the driver knows the rest.
    received: int = 0
    sent: int = 0
    dropped: int = 0
    send_error: str | None = None
    obstacle: Finding | None = None
    """What this host can tell of why its datagrams do not get there."""
