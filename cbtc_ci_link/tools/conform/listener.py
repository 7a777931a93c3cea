"""The daemon's own core, run beside the player: it reads what the daemon would read, and says what it would say."""

from collections.abc import Mapping
from dataclasses import replace

from cbtc_ci_link.kernel.link.events import LinkState, Update
from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress
from cbtc_ci_link.kernel.rssp.frames import SSE_TYPE, SystemId
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.service.health.notices import Notice
from cbtc_ci_link.tools.conform.player import Player


class ListeningCore:
    """Listens as one of the player's systems, to tell whether the daemon would have the link up and why not.

    Make it just after the player has restarted: they then share a counter, and the echo means the same to both.
    """

    def __init__(self, player: Player, system: SystemId | None = None) -> None:
        """It listens as the present main, unless another system is named."""
        self._player = player
        self._system = system or player.main
        settings = replace(player.systems[self._system], twin=())
        self._locals = {channel.local for channel in settings.links[0].channels}
        self.core = Core(settings, lambda: player.clock.base_cycle)
        self.core.begin(player.clock.base_time)
        self.health = self.core.health.links[player.link.name]
        self.reception = self.core.kernel.links[0].reception

    @property
    def update(self) -> Update:
        """What the daemon would give its interlocking now."""
        return self.reception.update(self._player.cycle)

    @property
    def is_up(self) -> bool:
        return self.update.state is LinkState.UP

    def advance(self, now: float) -> list[Notice]:
        """Do all that is due. Returns what the daemon would log."""
        self.core.advance(now)
        return self._take_outputs()

    def receive(self, now: float, local: Address, source: tuple[str, int], data: bytes) -> list[Notice]:
        """Take a datagram, if it came to this system. Returns what the daemon would log."""
        if local in self._locals:
            self.core.receive(now, local, source, data)
        return self._take_outputs()

    def note_obstacles(self, obstacles: Mapping[ChannelAddress, Finding]) -> None:
        """Take what `Networks.survey` has found on this host."""
        for channel in self.health.channels:
            channel.obstacle = obstacles.get(channel.address)

    def why_safe(self, now: float, obstacles: Mapping[ChannelAddress, Finding]) -> Finding:
        """The daemon's diagnosis, given what `Networks.survey` has found on this host."""
        self.note_obstacles(obstacles)
        return self.health.why_safe(now)

    def _take_outputs(self) -> list[Notice]:
        """Send the core's SSEs, since it needs their answers. All else that it would send, the player sends."""
        out = self.core.out
        for transmit in out.datagrams:
            if transmit.datagram[1] != SSE_TYPE:
                continue
            if self._system is self._player.main:
                self._player.ask(transmit)
            else:  # A standby that cannot align must not make the main pause.
                self._player.send(transmit.datagram, self._system, altered=False)
        notices = list(out.events)
        out.clear()
        return notices
