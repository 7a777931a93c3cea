"""Runs real link cores against each other in simulated time."""

import heapq
from collections.abc import Callable
from itertools import chain, count
from math import inf
from random import Random
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, SystemSettings
from cbtc_ci_link.service.daemon.core import Core, Outputs

LATENCY = 0.0005


class Node:
    """One system's host. Its clock reads `offset + rate * time`."""

    def __init__(self, settings: SystemSettings) -> None:
        self.settings = settings
        self.core: Core | None = None
        self.offset = 0.0
        self.rate = 1.0
        self.wake = inf

    def clock(self, time: float) -> float:
        """Return what the host's clock reads at this simulated time."""
        return self.offset + self.rate * time

    def time_of(self, reading: float) -> float:
        """Return the simulated time at which the host's clock has this reading."""
        return (reading - self.offset) / self.rate


class Datagram(NamedTuple):
    """A datagram on its way, with the channel as its sender has it."""

    sender: Node
    channel: ChannelAddress
    data: bytes


class World:
    """Link cores on a perfect network. Override `carry` to add faults, and `observe` to watch."""

    def __init__(self) -> None:
        self.time = 0.0
        self._listeners: dict[Address, Node] = {}
        self._queue: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()
        self._random = Random(0)

    def add(self, settings: SystemSettings) -> Node:
        """Add a host that listens on the system's addresses. It does nothing until `start`."""
        node = Node(settings)
        for channel in settings.twin:
            self._listeners[channel.local] = node
        for link in settings.links:
            for channel in link.channels:
                self._listeners[channel.local] = node
        return node

    def start(self, node: Node, cycle: int) -> None:
        """Give the node a new core, whose counter begins at `cycle`."""
        draws = chain([cycle], iter(self.draw_cycle, None))
        node.core = Core(node.settings, lambda: next(draws))
        node.wake = inf
        self.call(node, Core.begin)

    def draw_cycle(self) -> int:
        """Draw a first cycle, as a daemon does when it starts."""
        return self._random.choice(FIRST_CYCLES)

    def stop(self, node: Node) -> None:
        node.core = None

    def at(self, time: float, action: Callable[..., object], *arguments: Any) -> None:
        """Schedule an action. Those of one time run in the order in which they were scheduled."""
        heapq.heappush(self._queue, (time, next(self._order), action, arguments))

    def run_until(self, end: float) -> None:
        queue = self._queue
        while queue and queue[0][0] <= end:
            time, _, action, arguments = heapq.heappop(queue)
            self.time = max(self.time, time)
            action(*arguments)
        self.time = end

    def call(self, node: Node, method: Callable[..., object], *arguments: Any) -> None:
        """Call `method(core, now, *arguments)` if the node is running, and pass on what comes of it."""
        core = node.core
        if core is None:
            return
        method(core, node.clock(self.time), *arguments)
        out = core.out
        if out.datagrams or out.updates or out.events:
            self.observe(node, out)
            for channels, data in out.datagrams:
                for channel in channels:
                    self.carry(Datagram(node, channel, data))
            out.clear()
        wake = node.time_of(core.deadline) + 1e-7  # A hair late, so that rounding cannot make it early for ever.
        if wake < node.wake:
            node.wake = wake
            self.at(wake, self._wake, node, wake)

    def carry(self, datagram: Datagram) -> None:
        """Put a datagram on the network."""
        self.at(self.time + LATENCY, self.arrive, datagram)

    def arrive(self, datagram: Datagram) -> None:
        channel = datagram.channel
        node = self.listener(channel.remote)
        if node:
            self.call(node, Core.receive, channel.remote, channel.local, datagram.data)

    def listener(self, address: Address) -> Node | None:
        return self._listeners.get(address)

    def observe(self, node: Node, out: Outputs) -> None:
        """Look at what a core has put out, before its datagrams are carried."""

    def _wake(self, node: Node, wake: float) -> None:
        if node.wake == wake:
            node.wake = inf
            self.call(node, Core.advance)
