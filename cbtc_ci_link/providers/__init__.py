"""Providers connect the daemon to the interlocking. These names are public; the submodules are not."""

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.interlocking.plugin import Port, Provider, Update
from cbtc_ci_link.service.interlocking.snapshot import StateError

__all__ = ["LinkState", "Port", "Provider", "Role", "StateError", "Update"]
