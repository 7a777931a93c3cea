"""Providers connect the daemon to the interlocking. These names are public; the submodules are not."""

from cbtc_ci_link.link.events import LinkState
from cbtc_ci_link.providers.base import Port, Provider
from cbtc_ci_link.providers.snapshot import StateError
from cbtc_ci_link.providers.update import Update
from cbtc_ci_link.rssp.frames import Role

__all__ = ["LinkState", "Port", "Provider", "Role", "StateError", "Update"]
