"""The daemon's own core, listening beside the tester, for its word on whether the link is up and why not."""

from collections.abc import Mapping
from dataclasses import replace

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress
from cbtc_ci_link.kernel.rssp.frames import SSE_TYPE
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.tools.conform.player import Player


class Witness:
    """Make it just after the player has restarted: they then share a counter, and the echo means the same to both."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self._core = Core(replace(player.systems[player.main], twin=()), lambda: player.clock.base_cycle)
        self._core.begin(player.clock.base_time)
        self._health = self._core.health.links[player.link.name]
        self._locals = {route.local for route in self._health.settings.channels}

    @property
    def is_up(self) -> bool:
        return self._health.state is LinkState.UP

    def advance(self, now: float) -> None:
        self._core.advance(now)
        self._pass_on()

    def receive(self, now: float, local: Address, source: tuple[str, int], data: bytes) -> None:
        if local in self._locals:
            self._core.receive(now, local, source, data)
            self._pass_on()

    def why_safe(self, now: float, obstacles: Mapping[ChannelAddress, Finding]) -> Finding:
        for channel in self._health.channels:
            channel.obstacle = obstacles.get(channel.address)
        return self._health.why_safe(now)

    def _pass_on(self) -> None:
        """It needs its SSEs answered. All else that it would send, the player sends."""
        for _, datagram in self._core.out.datagrams:
            if datagram[1] == SSE_TYPE:
                self._player.send(datagram, altered=False)
        self._core.out.clear()
