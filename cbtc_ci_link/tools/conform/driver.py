"""Drives the tester with real time and the daemon's own sockets."""

import asyncio
import secrets
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.kernel.link.settings import ChannelAddress, Network, SystemSettings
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

_POLL_INTERVAL_S = 0.02
"""It wakes so often, to notice when it has been held up."""
_STALL_S = 0.1
_SURVEY_INTERVAL_S = 1.0
_LOCAL_CAUSES = (Cause.NO_CARD, Cause.CARD_DOWN, Cause.NO_CARRIER, Cause.NO_ADDRESS, Cause.NO_ROUTE, Cause.OWN_FIREWALL)


class _SystemSockets:
    """One system's sockets, each on its card."""

    def __init__(self, settings: SystemSettings) -> None:
        self.name = settings.system
        self.channels = {address: Channel(address) for address in settings.links[0].channels}
        self.by_source = {(address.local, address.source[:]): channel for address, channel in self.channels.items()}
        self.udp = Udp()
        self.networks = Networks(self.udp)


class Driver:
    """Holds our station's sockets, and runs a `Tester` on them."""

    def __init__(
        self, systems: Sequence[SystemSettings], cards: Mapping[SystemId, Mapping[Network, str]], dscp: int
    ) -> None:
        """Raises `StartError` unless this host can play every system on every network."""
        self._settings = systems
        self._systems = [_SystemSockets(settings) for settings in systems]
        self._owners: dict[ChannelAddress, _SystemSockets] = {}
        for system in self._systems:
            self._owners |= dict.fromkeys(system.channels, system)
        try:
            for system in self._systems:
                system.udp.configure(system.channels, dscp)
                system.networks.configure(system.channels, cards[system.name])
            problem = self._survey(boottime())
            if problem:
                raise StartError(problem)
        except StartError:
            self.close()
            raise

    def close(self) -> None:
        for system in self._systems:
            system.udp.configure((), 0)

    def run(self, cases: Sequence[Case], show: Callable[[Tester], object]) -> Tester:
        """Run until the cases are done, or SIGINT or SIGTERM. `show` is called often, and must be quick."""
        tester = Tester(self._settings, cases, boottime(), lambda: secrets.choice(FIRST_CYCLES))
        asyncio.run(self._drive(tester, show))
        return tester

    async def _drive(self, tester: Tester, show: Callable[[Tester], object]) -> None:
        readable = asyncio.Event()
        stopped = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stopped.set)
        for system in self._systems:
            system.udp.watch(readable.set)
        woke_at = surveyed_at = boottime()
        while not tester.done:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(tester.deadline - boottime(), _POLL_INTERVAL_S)):
                    await readable.wait()
            readable.clear()
            now = boottime()
            if now - woke_at > _STALL_S:
                tester.stalled()
            woke_at = now
            self._read(tester)
            now = boottime()
            tester.advance(now)
            self._send(tester, now)
            if now - surveyed_at >= _SURVEY_INTERVAL_S:
                surveyed_at = now
                self._report_obstacles(tester, now)
            if stopped.is_set():
                tester.abandon(tr("the run was interrupted"))
            show(tester)

    def _report_obstacles(self, tester: Tester, now: float) -> None:
        problem = self._survey(now)
        tester.obstacles.clear()
        for system in self._systems:
            for address, channel in system.channels.items():
                if channel.obstacle:
                    tester.obstacles[address] = channel.obstacle
        if problem:
            tester.abandon(problem)

    def _read(self, tester: Tester) -> None:
        for system in self._systems:
            for local, source, datagram, channel in system.networks.read(system.by_source):
                now = boottime()
                if channel:
                    channel.heard_at = now
                tester.receive(now, local, source, datagram)

    def _send(self, tester: Tester, now: float) -> None:
        for address, datagram in tester.out:
            system = self._owners[address]
            system.networks.send(now, system.channels[address], datagram)
        tester.out.clear()

    def _survey(self, now: float) -> str | None:
        """Find what keeps this host from using a channel, so that the neighbour is not blamed for it."""
        for system in self._systems:
            system.networks.survey(now, list(system.channels.values()))
            for address, channel in system.channels.items():
                if channel.obstacle and channel.obstacle.cause in _LOCAL_CAUSES:
                    return tr(
                        "this computer cannot play system {system} on network {network}: {why}",
                        system=system.name,
                        network=address.network,
                        why=sentence(channel.obstacle),
                    )
        return None
