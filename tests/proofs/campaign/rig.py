"""The stations of a site in a world whose networks, hosts and interlockings a fault can get at."""

from collections import deque
from itertools import count

from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.tools.simulator.world import World
from tests.proofs.campaign.node import Node
from tests.proofs.campaign.oracle import Oracle
from tests.proofs.campaign.site import Site
from tests.support import reference

WRAPS = (2**31 - 1, 2**32)


class Rig(World):
    def __init__(self, random, directory, tally):
        super().__init__()
        self.random, self.directory, self.tally = random, directory, tally
        self.site = site = Site(random, directory)
        self.period = max(site.periods.values()) / 1000
        self.oracle = Oracle(site.directions)
        if random.random() < 0.2:
            self.oracle.unjudged.add("Y")
        self.spoilers = []
        """Each takes (delay, datagram) and returns the (delay, datagram) that come of it."""
        self.last_spoilt_arrival = 0.0
        self.fault_ends_at = 0.0
        """Of the fault that is taking a step."""
        self.history = deque(maxlen=2000)
        self.tokens, self.steadiness = count(1), random.choice((0.0, 0.0, 0.8))
        self.state_count = len(site.directions["X", "Y"].parts)
        # A counter is drawn eight years short of a wrap. These stand for stations that have run for so long.
        self._aged = {name: [wrap - random.randrange(2000) for wrap in WRAPS] for name in site.systems}
        self._last_sent = None
        self.nodes = [Node(self, station, system) for station, systems in site.systems.items() for system in systems]
        for node in self.nodes:
            node.twin = next((n for n in self.nodes if n is not node and n.name[0] == node.name[0]), None)
            self._listeners |= {route.local: node for route in (*node.far_of, *node.settings.twin)}
            self.at(random.uniform(0, self.period), node.boot)

    def some_time(self):
        """Before the present fault ends."""
        return self.random.uniform(self.time, self.fault_ends_at)

    def links(self, nodes=None):
        return {(node.name, far) for node in (self.nodes if nodes is None else nodes) for far in node.neighbours}

    def draw_cycle_for(self, node):
        random, station = self.random, node.name[0]
        if station in self.oracle.unjudged:
            by_wall_clock = 2000 + int(self.time * 1000 / node.settings.period_ms)
            return random.choice((0, 1, by_wall_clock, by_wall_clock + random.randrange(-40, 41)))
        if self._aged[station] and random.random() < 0.4:
            return self._aged[station].pop(random.randrange(len(self._aged[station])))
        return random.choice(FIRST_CYCLES)

    def transmit(self, datagram):
        node, data = datagram.sender, datagram.data
        if data is not self._last_sent:
            self._last_sent = data
            if (far := node.far_of.get(datagram.channel)) is None:
                node.beats(datagram)
            elif reference.is_rsd(data):
                node.sends(far, data)
        self.history.append(datagram)
        latency = 0.0002 + 0.002 * self.random.random()
        if not self.spoilers:
            self.at(self.time + latency, self.arrive, datagram)
            return
        underway = [(latency, datagram)]
        for spoil in self.spoilers:
            underway = [result for item in underway for result in spoil(*item)]
        for delay, spoilt in underway:
            self.last_spoilt_arrival = max(self.last_spoilt_arrival, self.time + delay)
            self.at(self.time + delay, self.arrive, spoilt)

    def arrive(self, datagram):
        if (node := self.listener(datagram.channel.remote)).core:
            node.udp.arrive(datagram)
