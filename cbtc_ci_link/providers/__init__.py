"""Providers connect the daemon to the interlocking. These names are public; the submodules are not."""

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.interlocking.base import Port, Provider
from cbtc_ci_link.service.interlocking.snapshot import StateError
from cbtc_ci_link.service.interlocking.update import Update

__all__ = ["LinkState", "Port", "Provider", "Role", "StateError", "Update"]
