"""What stands in for the operating system: clocks, event loops, the timer and UDP.

Everything above that is the product's own: the engine, the provider socket with real Unix sockets, and `Client`.
"""

import asyncio
import select
from collections import deque
from contextlib import ExitStack, contextmanager
from unittest import mock

from cbtc_ci_link import client
from cbtc_ci_link.daemon import engine
from cbtc_ci_link.providers import outbox, socket, unix
from cbtc_ci_link.simulator.world import Datagram

_WAKE_UP = 0.0001
_running = [None]


def _boottime():
    return _running[0].boottime()


def _monotonic_lag():
    return _running[0].lag


@contextmanager
def simulated():
    with ExitStack() as stack:
        for module in (client, engine, outbox, socket, unix):
            for name, stand_in in (("boottime", _boottime), ("monotonic_lag", _monotonic_lag)):
                if hasattr(module, name):
                    stack.enter_context(mock.patch.object(module, name, stand_in))
        stack.enter_context(mock.patch.object(engine, "Timer", Timer))
        stack.callback(asyncio._set_running_loop, None)
        yield


class Handle:
    cancelled = False

    def cancel(self):
        self.cancelled = True


class Process:
    """Also its own event loop. Its clock has an origin of its own, as in a time namespace."""

    def __init__(self, world, rate, after=None):
        self.world, self.rate, self.after = world, rate, after
        self.offset, self.lag = world.random.uniform(0, 1e5), 0.0
        self.peer, self.alive, self.held, self.holds = None, True, [], 0
        self._readers, self._writers, self._polling = {}, {}, False

    def boottime(self):
        return self.offset + self.rate * self.world.time

    def time_of_monotonic(self, reading):
        return (reading + self.lag - self.offset) / self.rate

    def run(self, action, *arguments):
        if not self.alive:
            return
        if self.holds:
            self.held.append((action, arguments))
            return
        _running[0] = self
        asyncio._set_running_loop(self)
        action(*arguments)
        self.poll()
        if self.peer:
            self.peer.poll()

    def thaw(self):
        """What became due comes all at once, in any order."""
        self.holds -= 1
        if not self.holds:
            held, self.held = self.held, []
            self.world.random.shuffle(held)
            for action, arguments in held:
                self.run(action, *arguments)
            self.poll()

    def poll(self):
        if self.alive and not self._polling and any(select.select(self._readers, self._writers, (), 0)):
            self._polling = True
            self.world.at(self.world.time + _WAKE_UP, self.run, self._serve)

    def _serve(self):
        self._polling = False
        readable, writable, _ = select.select(self._readers, self._writers, (), 0)
        for watched, ready in ((self._readers, readable), (self._writers, writable)):
            for file in ready:
                if file in watched:
                    watched[file][0](*watched[file][1])
        if self.after:
            self.after()

    def call_later(self, delay, action, *arguments):
        handle = Handle()
        self.world.at(self.world.time + max(delay, 0) / self.rate + 1e-7, self._due, handle, action, arguments)
        return handle

    def _due(self, handle, action, arguments):
        if not handle.cancelled:
            self.run(lambda: handle.cancelled or action(*arguments))

    def call_soon(self, action, *arguments):
        return self.call_later(0, action, *arguments)

    def add_reader(self, file, action, *arguments):
        self._readers[file] = action, arguments

    def add_writer(self, file, action, *arguments):
        self._writers[file] = action, arguments

    def remove_reader(self, file):
        self._readers.pop(file, None)

    def remove_writer(self, file):
        self._writers.pop(file, None)


class Timer:
    def __init__(self, action):
        self._action, self._process, self._handle = action, _running[0], Handle()

    def set(self, seconds):
        self._handle.cancel()
        self._handle = self._process.call_later(seconds, self._action)

    def close(self):
        self._handle.cancel()


class Udp:
    """Also the networks, whose cards never fail."""

    unsettled, send_errors = False, ()

    def __init__(self, rig, node):
        self._rig, self._node, self._waiting = rig, node, deque()

    def watch(self, on_readable):
        self._on_readable = on_readable

    def unwatch(self):
        pass

    def arrive(self, datagram):
        if len(self._waiting) < 200:
            self._waiting.append(datagram)
            if len(self._waiting) == 1:
                self._node.daemon.run(self._on_readable)

    def read(self):
        while self._waiting:
            datagram = self._waiting.popleft()
            self._node.reads(datagram)
            yield datagram.route.remote, datagram.route.local, datagram.data, 0

    def shed_backlog(self, now):
        """`read` leaves none."""
        return 0

    def discard_waiting(self):
        count = len(self._waiting)
        self._waiting.clear()
        return count

    def send(self, now, channel, data):
        self._rig.transmit(Datagram(self._node, channel.route, data))

    def survey(self, now, channels):
        return None


class Mute:
    """The log and systemd."""

    def tell(self, *arguments, **fields):
        pass

    tell_all = send = tell
