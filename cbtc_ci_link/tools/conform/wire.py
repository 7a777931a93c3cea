"""Drives the tester with real time and the daemon's own sockets."""

import asyncio
import secrets
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.kernel.link.settings import Network, SystemSettings
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.health.findings import Cause
from cbtc_ci_link.service.health.link_health import Channel
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.networks import Networks
from cbtc_ci_link.service.host.udp import Udp
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.conform.case import Case
from cbtc_ci_link.tools.conform.tester import Tester

_GLANCE_S = 0.02
"""It wakes so often, to notice when it has been held up."""
_STALL_S = 0.1
_OF_THIS_HOST = (Cause.NO_CARD, Cause.CARD_DOWN, Cause.NO_CARRIER, Cause.NO_ADDRESS, Cause.NO_ROUTE, Cause.OWN_FIREWALL)


class _System:
    """One system's sockets, each on its card."""

    def __init__(self, settings: SystemSettings) -> None:
        self.name = settings.system
        self.channels = {route: Channel(route) for route in settings.links[0].channels}
        self.by_source = {(route.local, route.source[:]): channel for route, channel in self.channels.items()}
        self.udp = Udp()
        self.networks = Networks(self.udp)


class Wire:
    def __init__(
        self, systems: Sequence[SystemSettings], cards: Mapping[SystemId, Mapping[Network, str]], dscp: int
    ) -> None:
        """Raises `StartError` unless this host can play every system on every network."""
        self._settings = systems
        self._systems = [_System(settings) for settings in systems]
        self._owners = {route: system for system in self._systems for route in system.channels}
        try:
            for system in self._systems:
                system.udp.configure(system.channels, dscp)
                system.networks.configure(system.channels, cards[system.name])
            if hindrance := self._survey(boottime()):
                raise StartError(hindrance)
        except StartError:
            self.close()
            raise

    def close(self) -> None:
        for system in self._systems:
            system.udp.configure((), 0)

    def run(self, cases: Sequence[Case], show: Callable[[Tester], object]) -> Tester:
        """Until the cases are done, or SIGINT or SIGTERM. `show` is called often, and must be quick."""
        tester = Tester(self._settings, cases, boottime(), lambda: secrets.choice(FIRST_CYCLES))
        asyncio.run(self._drive(tester, show))
        return tester

    async def _drive(self, tester: Tester, show: Callable[[Tester], object]) -> None:
        readable, stopped = asyncio.Event(), asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stopped.set)
        for system in self._systems:
            system.udp.watch(readable.set)
        woke_at = surveyed_at = boottime()
        while not tester.done:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(tester.deadline - boottime(), _GLANCE_S)):
                    await readable.wait()
            readable.clear()
            if (now := boottime()) - woke_at > _STALL_S:
                tester.stalled()
            woke_at = now
            self._read(tester)
            tester.advance(now := boottime())
            self._send(tester, now)
            if now - surveyed_at >= 1:
                surveyed_at, hindrance = now, self._survey(now)
                tester.obstacles.clear()
                tester.obstacles |= {c.address: c.obstacle for c in self._channels() if c.obstacle}
                if hindrance:
                    tester.abandon(hindrance)
            if stopped.is_set():
                tester.abandon(tr("the run was interrupted"))
            show(tester)

    def _channels(self) -> list[Channel]:
        return [channel for system in self._systems for channel in system.channels.values()]

    def _read(self, tester: Tester) -> None:
        for system in self._systems:
            for local, source, datagram, channel in system.networks.read(system.by_source):
                now = boottime()
                if channel:
                    channel.heard_at = now
                tester.receive(now, local, source, datagram)

    def _send(self, tester: Tester, now: float) -> None:
        for route, datagram in tester.out:
            system = self._owners[route]
            system.networks.send(now, system.channels[route], datagram)
        tester.out.clear()

    def _survey(self, now: float) -> str | None:
        """Returns what keeps this host from using a channel. The neighbour would be blamed for it."""
        for system in self._systems:
            system.networks.survey(now, list(system.channels.values()))
            for route, channel in system.channels.items():
                if channel.obstacle and channel.obstacle.cause in _OF_THIS_HOST:
                    return tr(
                        "this computer cannot play system {system} on network {network}: {why}",
                        system=system.name,
                        network=route.network,
                        why=sentence(channel.obstacle),
                    )
        return None
