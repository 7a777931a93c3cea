"""What stands in for the operating system: clocks, event loops, threads, the timer and UDP.

Everything above that is the product's own: the engine, reloads from real files, the provider socket with real Unix
sockets, `Client`, and the host of plug-ins.
"""

import asyncio
import select
from collections import deque
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from unittest import mock

from cbtc_ci_link import client
from cbtc_ci_link.service.daemon import daemon_config, engine, rereading
from cbtc_ci_link.service.host import run_dir
from cbtc_ci_link.service.interlocking import outbox, plugin_runner, socket
from cbtc_ci_link.tools.simulator.world import Datagram

_WAKE_UP = 0.0001
_running = [None]


def _boottime():
    process = _running[0]
    return process.offset + process.rate * process.world.time


def _monotonic_lag():
    return _running[0].lag


@contextmanager
def simulated():
    with ExitStack() as stack:
        for module in (client, engine, outbox, socket, plugin_runner, run_dir):
            for name, stand_in in (("boottime", _boottime), ("monotonic_lag", _monotonic_lag)):
                if hasattr(module, name):
                    stack.enter_context(mock.patch.object(module, name, stand_in))
        stack.enter_context(mock.patch.object(engine, "Timer", Timer))
        stack.enter_context(mock.patch.object(client, "load_station", cache(client.load_station)))
        stack.enter_context(mock.patch.object(rereading, "_program_digest", bytes))
        stack.enter_context(mock.patch.object(daemon_config, "_RETRY_S", daemon_config._WRITER_TIMEOUT_S))
        stack.enter_context(mock.patch.object(daemon_config, "time"))  # No writer finishes while a reload waits for it.
        yield


class Handle:
    cancelled = False

    def cancel(self):
        self.cancelled = True


class Process:
    """Also its own event loop. Its clock has an origin of its own, as in a time namespace."""

    def __init__(self, world, rate, host, after=None):
        """`host` lists the processes that share sockets. `after` is called when it has served some."""
        self.world, self.rate, self.after = world, rate, after
        self.offset, self.lag = world.random.uniform(0, 1e5), 0.0
        self.alive, self.held, self.holds = True, [], 0
        self._watched, self._polling = {}, False
        self._poller, self._host = select.poll(), host
        host.append(self)

    def boottime(self):
        return self.offset + self.rate * self.world.time

    def time_of(self, daemon_config):
        return (daemon_config - self.offset) / self.rate

    def time_of_monotonic(self, daemon_config):
        return self.time_of(daemon_config + self.lag)

    def run(self, action, *arguments):
        if not self.alive:
            return
        if self.holds:
            self.held.append((action, arguments))
            return
        interrupted, _running[0] = _running[0], self
        asyncio._set_running_loop(self)
        try:
            action(*arguments)
        finally:
            _running[0] = interrupted
            asyncio._set_running_loop(interrupted)
        for process in self._host:
            process.poll()

    def end(self, last_action):
        self.holds = 0
        self.run(last_action)
        self.alive = False
        self._host.remove(self)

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
        if self._watched and not self._polling and self._poller.poll(0):
            self._polling = True
            self.world.at(self.world.time + _WAKE_UP, self.run, self._serve)

    def _serve(self):
        self._polling = False
        for descriptor, events in self._poller.poll(0):
            for wanted in (select.POLLIN, select.POLLOUT):
                action = self._watched.get(descriptor, {}).get(wanted)
                if action and events & (wanted | select.POLLHUP | select.POLLERR):
                    action()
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

    call_soon_threadsafe = call_soon

    def add_reader(self, file, action, *arguments):
        self._watch(file, select.POLLIN, partial(action, *arguments))

    def add_writer(self, file, action, *arguments):
        self._watch(file, select.POLLOUT, partial(action, *arguments))

    def remove_reader(self, file):
        self._watch(file, select.POLLIN, None)

    def remove_writer(self, file):
        self._watch(file, select.POLLOUT, None)

    def _watch(self, file, event, action):
        descriptor = file if isinstance(file, int) else file.fileno()
        actions = self._watched.pop(descriptor, {}) | {event: action}
        events = sum(wanted for wanted in actions if actions[wanted])
        self._poller.register(descriptor, events)
        if events:
            self._watched[descriptor] = actions
        else:
            self._poller.unregister(descriptor)


class Thread(Process):
    """A thread of a process, with its clocks, and with as much of an event loop as asyncio's tasks need."""

    def __init__(self, process, after):
        super().__init__(process.world, process.rate, [], after)
        self.offset, self._ready, self._tasks = process.offset, deque(), []

    def time(self):
        return self.boottime() - self.lag

    def get_debug(self):
        return False

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coroutine, **options):
        self._tasks.append(asyncio.Task(coroutine, loop=self, **options))
        return self._tasks[-1]

    def call_exception_handler(self, context):
        raise AssertionError(context)

    def call_at(self, when, action, *arguments, context=None):
        return self.call_later(when - self.time(), action, *arguments)

    def call_soon(self, action, *arguments, context=None):
        """These keep their order, also after a hold."""
        if not self._ready:
            self.world.at(self.world.time + _WAKE_UP, self.run, self._turn)
        self._ready.append((action, arguments))

    call_soon_threadsafe = call_soon

    def cancel_tasks(self):
        self._run_ready()
        for task in self._tasks:
            task.cancel()
        self._run_ready()

    def _turn(self):
        self._run_ready()
        self.after()

    def _run_ready(self):
        while self._ready:
            action, arguments = self._ready[0]
            action(*arguments)
            self._ready.popleft()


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

    def read(self, channels, record):
        while self._waiting:
            datagram = self._waiting.popleft()
            self._node.reads(datagram)
            yield datagram.channel.remote, datagram.channel.local, datagram.data, None

    def shed_backlog(self, now):
        """`read` leaves none."""
        return 0

    def discard_waiting(self):
        count = len(self._waiting)
        self._waiting.clear()
        return count

    def send(self, now, channel, data):
        self._rig.transmit(Datagram(self._node, channel.address, data))
        return True

    def count_dropped(self, channel, error):
        pass

    def survey(self, now, channels):
        return None

    def configure(self, routes, setting):
        pass

    def foresee(self, routes, interfaces):
        return {}


class Mute:
    """The log and systemd."""

    def write(self, *arguments, **fields):
        pass

    write_all = send = write
