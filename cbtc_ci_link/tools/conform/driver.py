"""Drives the tester or the bench with real time and the daemon's own sockets, on Linux and on Windows."""

import asyncio
import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Protocol, TypeVar

from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, Network, SystemSettings
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.health.findings import Cause, Finding
from cbtc_ci_link.service.health.link_health import Channel
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.loop import run, stop_requests
from cbtc_ci_link.service.host.networks import Networks
from cbtc_ci_link.service.host.udp import Udp
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.conform.case import Case
from cbtc_ci_link.tools.conform.tester import Tester

_POLL_INTERVAL_S = 0.02
"""It wakes so often, to notice when it has been held up."""
_STALL_S = 0.1
_SURVEY_INTERVAL_S = 1.0
_LOCAL_CAUSES = (
    Cause.NO_CARD,
    Cause.CARD_DOWN,
    Cause.NO_CARRIER,
    Cause.NO_ADDRESS,
    Cause.NO_ROUTE,
    Cause.OWN_FIREWALL,
    Cause.ADDRESS_WITHDRAWN,
    Cause.NO_WORKING_PORT,
    Cause.HOST_IS_LOCAL,
    Cause.DEAD_END,
    Cause.RP_FILTER,
)


class Driven(Protocol):
    """What plays our station. It has no I/O and no clock."""

    out: list[tuple[ChannelAddress, bytes]]
    """The datagrams to send. The driver empties it."""
    obstacles: dict[ChannelAddress, Finding]
    """The driver keeps it up to date."""

    @property
    def deadline(self) -> float: ...

    @property
    def done(self) -> bool: ...

    def advance(self, now: float) -> None: ...

    def receive(self, now: float, local: Address, source: tuple[str, int], data: bytes) -> None: ...

    def stalled(self) -> None:
        """The driver was held up. Called before it reads what waited meanwhile."""

    def abandon(self, why: str) -> None:
        """This host cannot use one of the channels. Called each second while that lasts."""


_Driven = TypeVar("_Driven", bound=Driven)


class _SystemSockets:
    """One system's sockets, each on its card."""

    def __init__(self, settings: SystemSettings) -> None:
        self.name = settings.system
        self.channels = {address: Channel(address) for address in settings.links[0].channels}
        self.by_source = {(address.local, address.source[:]): channel for address, channel in self.channels.items()}
        self.udp = Udp()
        self.networks = Networks(self.udp)


class Driver:
    """Holds our station's sockets, and runs a `Driven` on them."""

    def __init__(
        self,
        systems: Sequence[SystemSettings],
        cards: Mapping[SystemId, Mapping[Network, str]],
        dscp: int,
        *,
        needs_every_channel: bool = True,
    ) -> None:
        """Raises `StartError` if a port is taken, or if this host lacks a card, address or route that is needed."""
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
            if problem and needs_every_channel:
                raise StartError(problem)
        except StartError:
            self.close()
            raise

    def close(self) -> None:
        for system in self._systems:
            system.udp.close()

    def run(self, cases: Sequence[Case], show: Callable[[Tester], object]) -> Tester:
        """Run until the cases are done or the user stops it. `show` is called often, and must be quick."""
        tester = Tester(self._settings, cases, boottime(), lambda: secrets.choice(FIRST_CYCLES))

        def stop() -> None:
            if not tester.done:
                tester.abandon(tr("the run was interrupted"))

        async def drive_until_stopped() -> None:
            with stop_requests(stop):
                await self.drive(tester, show)

        run(drive_until_stopped())
        return tester

    async def drive(self, driven: _Driven, show: Callable[[_Driven], object]) -> None:
        """Run until `driven` is done, on a loop of `service.host.loop`. `show` is called often, and must be quick."""
        readable = asyncio.Event()
        for system in self._systems:
            system.udp.watch(readable.set)
        woke_at = surveyed_at = boottime()
        try:
            while not driven.done:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(driven.deadline - boottime(), _POLL_INTERVAL_S)):
                        await readable.wait()
                readable.clear()
                now = boottime()
                if now - woke_at > _STALL_S:
                    driven.stalled()
                woke_at = now
                self._read(driven)
                now = boottime()
                driven.advance(now)
                self._send(driven, now)
                if now - surveyed_at >= _SURVEY_INTERVAL_S and not driven.done:
                    surveyed_at = now
                    self._report_obstacles(driven, now)
                show(driven)
        finally:
            for system in self._systems:
                system.udp.unwatch()

    def _report_obstacles(self, driven: Driven, now: float) -> None:
        problem = self._survey(now)
        driven.obstacles.clear()
        for system in self._systems:
            for address, channel in system.channels.items():
                if channel.obstacle:
                    driven.obstacles[address] = channel.obstacle
        if problem:
            driven.abandon(problem)

    def _read(self, driven: Driven) -> None:
        for system in self._systems:
            for local, source, datagram, channel in system.networks.read(system.by_source):
                now = boottime()
                if channel:
                    channel.heard_at = now
                driven.receive(now, local, source, datagram)

    def _send(self, driven: Driven, now: float) -> None:
        for address, datagram in driven.out:
            system = self._owners[address]
            system.networks.send(now, system.channels[address], datagram)
        driven.out.clear()

    def _survey(self, now: float) -> str | None:
        """Find what keeps this host from using a channel, so that the neighbour is not blamed for it."""
        for system in self._systems:
            system.networks.survey(now, list(system.channels.values()))
        for system in self._systems:
            for address, channel in system.channels.items():
                if channel.obstacle and channel.obstacle.cause in _LOCAL_CAUSES:
                    return tr(
                        "this computer cannot play system {system} on network {network}: {why}",
                        system=system.name,
                        network=address.network,
                        why=sentence(channel.obstacle),
                    )
        return None
