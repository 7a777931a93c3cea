"""Two stations in a world whose network, hosts and providers a fault can get at."""

from collections import deque
from dataclasses import replace
from functools import cache
from math import inf

from cbtc_ci_link.link.snapshot import SnapshotEncoder
from cbtc_ci_link.link.system import System
from cbtc_ci_link.simulator.world import World
from tests.campaign.oracle import Oracle
from tests.support import reference
from tests.support.stations import pair, settings_of

PROVIDER_TIMEOUT = 1.0
WRAPS = (2**31 - 1, 2**32)


@cache
def _base_settings(profile):
    return [settings for data in pair(systems=(2, 2), profile=profile) for settings in settings_of(data)]


def name_of(node):
    return node.settings.name, node.settings.system.value


class Rig(World):
    def __init__(self, random, withhold=True):
        super().__init__()
        self.random = random
        choices = (250, 250, 250, 300, 400, 500, 100, 1000)
        first = random.choice(choices)
        periods = {"X": first, "Y": first if random.random() < 0.5 else random.choice(choices)}
        timeout = random.choice((3 * max(periods.values()), 3000, 3000, 5000, 6000))
        profile = random.choice(("ctcs2-cbtc", "camet-04011.5"))
        self.period = max(periods.values()) / 1000
        self.description = f"{profile}, periods {periods}, TTimeOut {timeout} ms"
        self.oracle = Oracle(profile, timeout / 1000, {k: v / 1000 for k, v in periods.items()}, PROVIDER_TIMEOUT)

        self.spoilers = []
        """Each takes (delay, datagram) and returns the (delay, datagram) that come of it."""
        self.last_spoilt_arrival = 0.0
        self.history = deque(maxlen=2000)
        self.roles, self.silent, self.frozen = {}, set(), {}
        self.cycles_of_the_dead = 0
        self.withheld = 0
        self._withhold = withhold
        self._asked, self._answered = {}, {}
        self._tokens = 0
        self._steadiness = random.choice((0.0, 0.0, 0.8))
        self._values, self._encoders = {}, {}
        self._first_cycle = {name: random.choice((*WRAPS, 2**27, 2000)) - random.randrange(2000) for name in periods}
        self.nodes = []
        for settings in _base_settings(profile):
            far = periods[settings.links[0].name]
            link = replace(settings.links[0], period_ms=far, timeout_ms=timeout)
            node = self.add(replace(settings, period_ms=periods[settings.name], links=(link,)))
            node.rate = 1 + random.uniform(-2e-4, 2e-4)
            self.nodes.append(node)
            self._encoders[node] = SnapshotEncoder(node.settings)
            self.roles[node] = "main" if settings.system == "I" else "standby"
            self.at(random.uniform(0, self.period), self.boot, node)
            self.at(random.uniform(0, self.period), self._provider_turn, node)

    def twin_of(self, node):
        return self.nodes[self.nodes.index(node) ^ 1]

    def cycle_by_wall_clock(self, node):
        return self._first_cycle[node.settings.name] + int(self.time * 1000 / node.settings.period_ms)

    def boot(self, node, cycle=None):
        self.kill(node)
        node.offset = self.random.uniform(0, 1e5)
        self.start(node, self.cycle_by_wall_clock(node) if cycle is None else max(cycle, 0))

    def kill(self, node):
        self.cycles_of_the_dead += node.system.cycles if node.system else 0
        self.stop(node)
        self.frozen.pop(node, None)
        self.oracle.stopped(name_of(node))

    def freeze(self, node):
        self.frozen.setdefault(node, [])
        self.oracle.left_alone(name_of(node))

    def thaw(self, node):
        """What waited in the sockets comes all at once, before or after the overdue timer."""
        if (waiting := self.frozen.pop(node, None)) is not None:
            node.wake = inf
            waiting.insert(self.random.choice((0, len(waiting))), (System.advance, ()))
            self.call(node, lambda system, now: [method(system, now, *arguments) for method, arguments in waiting])

    def call(self, node, method, *arguments):
        if node not in self.frozen:
            self.oracle.check(self.time, name_of(node))
            super().call(node, method, *arguments)
        elif method is System.receive and len(self.frozen[node]) < 200:
            self.frozen[node].append((method, arguments))

    def provide(self, node):
        if node.system is None or node in self.frozen or node in self.silent:
            return
        random = self.random
        if node not in self._values or random.random() >= self._steadiness:
            self._tokens += 1
            sections = random.choices(("occupied", "clear"), k=2)
            self._values[node] = (*sections, random.choice(("red", "yellow", "green")), f"{self._tokens:08x}")
        first, second, aspect, token = value = self._values[node]
        state = {
            "sections": {"G1": {"occupancy": first}, "G2": {"occupancy": second}},
            "signals": {"S1": {"aspect": aspect}},
            "vendor_data": token,
        }
        self.oracle.provided(self.time, name_of(node), self.roles[node], value)
        self.call(
            node, System.provide, self._encoders[node].encode(self.roles[node], {node.settings.links[0].name: state})
        )

    def withdraw(self, node):
        if node not in self.frozen:
            self.oracle.withdrawn(name_of(node))
            self.call(node, System.withdraw, "a fault of the provider")

    def _provider_turn(self, node):
        self.provide(node)
        self.at(self.time + min(node.settings.period_ms / 1000, 0.5), self._provider_turn, node)

    def observe(self, node, out):
        name, last = name_of(node), None
        for _, data in out.datagrams:
            if data is not last and data[0] in (1, 2):
                last = data
                if reference.is_rsd(data):
                    self.oracle.sent(self.time, name, data)
                elif data[1] == 0x90:
                    self._asked.setdefault((name[0], data[6:10]), []).append((self.time, node))
                else:
                    self._answered.setdefault(data, self.time)
        for update in out.updates:
            until = None if update.valid_until is None else node.time_of(update.valid_until)
            self.oracle.handed(self.time, name, update.state, update.receive, until)

    def carry(self, datagram):
        self.history.append(datagram)
        latency = 0.0002 + 0.002 * self.random.random()
        if not self.spoilers:
            self.at(self.time + latency, self.arrive, datagram)
            return
        underway = [(latency, datagram)]
        for spoil in self.spoilers:
            underway = [result for item in underway for result in spoil(*item)]
        for delay, spoilt in underway:
            self.inject(delay, spoilt)

    def arrive(self, datagram):
        if self._withhold and self._answers_an_earlier_life(datagram):
            self.withheld += 1
        else:
            super().arrive(datagram)

    def _answers_an_earlier_life(self, datagram):
        """The one thing that RSSP-I cannot defend against, as docs/safety.md explains: a station's counter was set
        back, it has asked with a counter that it asked with before, and the answer to the earlier SSE comes now."""
        if (answered := self._answered.get(datagram.data)) is None:
            return False
        node = self.listener(datagram.route.remote)
        asks = self._asked.get((node.settings.name, datagram.data[10:14]), ())
        latest = max((time for time, asker in asks if asker is node), default=-inf)
        # A twin that is in step asks with the same counter within the same cycle, and that is no second use.
        same_cycle = latest - node.settings.period_ms / 1000
        return answered < latest and any(
            time <= answered and (asker is node or time < same_cycle) for time, asker in asks
        )

    def inject(self, delay, datagram):
        self.last_spoilt_arrival = max(self.last_spoilt_arrival, self.time + delay)
        self.at(self.time + delay, self.arrive, datagram)
