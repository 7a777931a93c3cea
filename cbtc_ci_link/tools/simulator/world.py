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
        return self.offset + self.rate * time

    def time_of(self, reading: float) -> float:
        return (reading - self.offset) / self.rate


class Datagram(NamedTuple):
    sender: Node
    channel: ChannelAddress
    data: bytes


class World:
    """A perfect network. Override `carry` to spoil it, and `observe` to watch."""

    def __init__(self) -> None:
        self.time = 0.0
        self._listeners: dict[Address, Node] = {}
        self._agenda: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()
        self._random = Random(0)

    def add(self, settings: SystemSettings) -> Node:
        node = Node(settings)
        for route in (*settings.twin, *(route for link in settings.links for route in link.channels)):
            self._listeners[route.local] = node
        return node

    def start(self, node: Node, cycle: int) -> None:
        draws = chain([cycle], iter(self.draw_cycle, None))
        node.core, node.wake = Core(node.settings, lambda: next(draws)), inf
        self.call(node, Core.begin)

    def draw_cycle(self) -> int:
        return self._random.choice(FIRST_CYCLES)

    def stop(self, node: Node) -> None:
        node.core = None

    def at(self, time: float, action: Callable[..., object], *arguments: Any) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), action, arguments))

    def run_until(self, end: float) -> None:
        agenda = self._agenda
        while agenda and agenda[0][0] <= end:
            time, _, action, arguments = heapq.heappop(agenda)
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
            for routes, data in out.datagrams:
                for route in routes:
                    self.carry(Datagram(node, route, data))
            out.clear()
        wake = node.time_of(core.deadline) + 1e-7  # A hair late, so that rounding cannot make it early for ever.
        if wake < node.wake:
            node.wake = wake
            self.at(wake, self._wake, node, wake)

    def carry(self, datagram: Datagram) -> None:
        self.at(self.time + LATENCY, self.arrive, datagram)

    def arrive(self, datagram: Datagram) -> None:
        route = datagram.channel
        if node := self.listener(route.remote):
            self.call(node, Core.receive, route.remote, route.local, datagram.data)

    def listener(self, address: Address) -> Node | None:
        return self._listeners.get(address)

    def observe(self, node: Node, out: Outputs) -> None:
        pass

    def _wake(self, node: Node, wake: float) -> None:
        if node.wake == wake:
            node.wake = inf
            self.call(node, Core.advance)
