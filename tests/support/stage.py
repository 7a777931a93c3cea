"""Two real stations in simulated time."""

from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from cbtc_ci_link.tools.simulator.world import World
from tests.support.bench import Observed
from tests.support.stations import GREEN, pair, settings_of


class Player(Observed):
    def __init__(self, stage, settings):
        super().__init__()
        self.stage, self.node = stage, stage.add(settings)
        self.name = settings.name + settings.system
        self.role = "main" if settings.system == "I" else "standby"
        self.encoder = SnapshotEncoder(settings)
        self.count = 0

    def use(self, settings):
        self.node.settings, self.encoder = settings, SnapshotEncoder(settings)

    @property
    def core(self):
        return self.node.core

    @property
    def now(self):
        return self.stage.time

    def tell(self, role):
        """None makes the provider fall silent."""
        self.role = role
        if role:
            self.count += 1
            state = GREEN | {"vendor_data": f"{len(self.name):02x}{self.count:04x}"}
            send = {link.name: state for link in self.node.settings.links}
            self.stage.call(self.node, Core.provide, self.encoder.encode(role, send))

    def keep_telling(self):
        self.tell(self.role)
        self.stage.at(self.now + 0.25, self.keep_telling)


class Stage(World):
    """Players are attributes: XI, XII, YI, YII. `delay(datagram)` gives extra seconds, or None to lose it."""

    def __init__(self, files=None, cycles=None):
        super().__init__()
        self.delay = lambda datagram: 0
        self.players = {}
        everyone = [settings for data in files or pair(systems=(2, 2)) for settings in settings_of(data)]
        for index, settings in enumerate(everyone):
            player = Player(self, settings)
            self.players[player.node] = player
            setattr(self, player.name, player)
            self.at(0.043 * index, self.start, player.node, (cycles or {}).get(player.name, 1000))
            self.at(0.043 * index + 0.01, player.keep_telling)

    def run(self, seconds):
        self.run_until(self.time + seconds)
        return self

    def carry(self, datagram):
        if (extra := self.delay(datagram)) is not None:
            self.at(self.time + 0.0005 + extra, self.arrive, datagram)

    def observe(self, node, out):
        self.players[node].take(self.time, out)


def is_heartbeat(datagram):
    return datagram.channel in datagram.sender.settings.twin
