"""The providers that play an interlocking: the product's `Client`, two plain clients, and a plug-in.

Each publishes at a steady pace, and shows the oracle what it would act on after every turn and every read.
"""

import asyncio
import contextlib
import json
import select
import socket
from collections import deque
from dataclasses import dataclass
from math import inf
from unittest import mock

from cbtc_ci_link.client import Client
from cbtc_ci_link.providers import Provider, StateError
from cbtc_ci_link.service.interlocking.plugin_runner import PluginRunner
from tests.proofs.campaign.hosts import Process, Thread
from tests.proofs.campaign.oracle import Broken

_NONSENSE = {"nobody": {}}
_RECONNECT_AFTER_S = 0.1


class Interlocking:
    """What all kinds share. `part` is the oracle's: `interlocking`, `second client` or `test tool`."""

    def __init__(self, node, part, process):
        self.node, self.rig, self.oracle, self.process = node, node.rig, node.rig.oracle, process
        self.record = self.oracle.joined(node.name, part)
        self.silences = self.absences = 0
        """How many faults keep it from publishing, and how many from connecting."""
        self._value = None
        self.rig.at(self.rig.time + self.rig.random.uniform(0, node.turn_s), process.run, self._turn)

    def _turn(self):
        self.attend()
        self.look()
        self.publish()
        self.rig.at(self.rig.time + self.node.turn_s, self.process.run, self._turn)

    def attend(self):
        """Connect or disconnect, as `absences` demands."""

    def publish(self):
        if self.silences or not self.connected:
            return
        rig = self.rig
        if self._value is None or rig.random.random() >= rig.steadiness:
            self._value = rig.random.randrange(rig.state_count), f"{next(rig.tokens):08x}"
        self._write(self.node.role, *self._value)

    def _send(self, index, token):
        directions, station = self.oracle.directions, self.node.name[0]
        return {far: directions[station, far].parts[index] | {"vendor_data": token} for far in self.node.neighbours}

    def _show(self, far, state="safe", receive=None, valid_until=None, echo=None, echo_at=None):
        """The times are true ones."""
        self.oracle.read(self.rig.time, self.record, far, state, receive, valid_until)
        self.oracle.read_echo(self.record, far, echo, echo_at)


class SocketClient(Interlocking):
    """A process of its own, whose clock has another origin than the daemon's."""

    def __init__(self, node, part):
        super().__init__(node, part, Process(node.rig, node.rate, node.processes, self.look))

    def note_dismissal(self):
        """Tell the oracle if the daemon has closed the connection, which the client may not know for a long time."""
        if self.socket:
            poll = select.poll()
            poll.register(self.socket, select.POLLRDHUP)
            if poll.poll(0):
                self.oracle.disconnected(self.record)

    def close(self):
        self.absences += 1
        self.process.end(self.attend)
        self.oracle.left(self.record)


class _WatchedClient(Client):
    def __init__(self, owner):
        super().__init__(owner.node.socket_path, owner.rig.site.first_file(owner.node.name[0]))
        self._owner = owner

    def _connect(self):
        super()._connect()
        if self.connected:
            self._owner.oracle.connected(self._owner.record)

    def _disconnect(self):
        super()._disconnect()
        self._owner.oracle.disconnected(self._owner.record)


class ProductClient(SocketClient):
    def __init__(self, node, part):
        super().__init__(node, part)
        self._client, self._is_open = _WatchedClient(self), False

    @property
    def connected(self):
        return self._client.connected

    @property
    def socket(self):
        return self._client._socket

    def attend(self):
        if self._is_open == bool(self.absences):
            self._is_open = not self._is_open
            with contextlib.suppress(StopIteration):  # Neither of them ever waits.
                (self._client.__aenter__() if self._is_open else self._client.__aexit__()).send(None)

    def _write(self, role, index, token):
        if self._client.publish(role, self._send(index, token)):
            self.oracle.finished_writing(self.rig.time, self.record)
            self.oracle.began_writing(self.rig.time, self.record, role, index, token)
            self._note_a_whole_line()

    def say_nonsense(self):
        client = self._client
        client.publish(self.node.role, _NONSENSE)
        if client.connected and b"nobody" in client._written and not client._session.unwritten:
            self.oracle.withdrawn(self.record)

    def hang_up(self):
        if self.connected:
            self._client._disconnect()

    def look(self):
        self._note_a_whole_line()
        true_time = self.process.time_of_monotonic
        for far in self.node.neighbours:
            update = self._client.latest(far)
            valid_until = update.valid_until and true_time(update.valid_until)
            echo_at = update.echo_at and true_time(update.echo_at)
            self._show(far, update.state, update.receive, valid_until, update.echo, echo_at)

    def _note_a_whole_line(self):
        if self.connected and not self._client._session.unwritten:
            self.oracle.finished_writing(self.rig.time, self.record)


PAUSE_POINTS = ("between clock and write", "between clock and read", "after a read", "between two lines")


@dataclass(eq=False)
class Pause:
    point: str
    has_begun: bool = False


class PlainClient(SocketClient):
    """Written from the manual, with no code of the product. It gives its clock, and trusts a line until `good_until`.

    Its work is in generators that name each point at which the process can be paused.
    """

    def __init__(self, node, part):
        super().__init__(node, part)
        self.socket = None
        self.pauses = []
        self.slowness = 0
        """How many faults make it read only now and then."""
        self._read_size = 2**16 if self.rig.site.full else self.rig.random.choice((1000, 4096, 2**16))
        self._work = deque()
        self._lines = {}
        """For each neighbour: its newest line, when that runs out, and when its echo began, on this client's clock."""

    @property
    def connected(self):
        return self.socket is not None

    def attend(self):
        if self.absences:
            self.hang_up()
        elif not self.socket:
            self._connect()
        else:
            self.process.add_reader(self.socket, self._on_readable)
            if self.slowness and self.rig.random.random() < 0.3:
                self._do(self._reading())

    def _connect(self):
        self._before, self._written_at, self._lead = self.process.boottime(), None, -inf
        self._buffer = self._unwritten = b""
        connection = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        try:
            connection.connect(str(self.node.socket_path))
        except OSError:
            connection.close()
            return
        self.socket, self._daemon = connection, self.node.daemon
        self.process.add_reader(connection, self._on_readable)
        self.oracle.connected(self.record)

    def hang_up(self):
        if self.socket:
            self.process.remove_reader(self.socket)
            self.socket.close()
            self.socket, self._lines, self._work = None, {}, deque()
            self.oracle.disconnected(self.record)

    def _write(self, role, index, token):
        self._do(self._writing(role, index, token))

    def say_nonsense(self):
        self._do(self._writing(self.node.role, None, None))

    def _on_readable(self):
        if self.slowness:
            self.process.remove_reader(self.socket)
        else:
            self._do(self._reading())

    def _do(self, *work):
        """One thread does it all, so work that was paused is finished first."""
        self._work += work
        while self._work and not self.process.holds:
            queue = self._work
            point = next(queue[0], None)
            if point is None:
                queue.popleft()
            for pause in self.pauses:
                if pause.point == point and not pause.has_begun:
                    pause.has_begun = True
                    self.process.holds += 1
                    self.process.run(self._do)

    def _writing(self, role, index, token):
        """Without a token it writes nonsense."""
        if not self.socket or not self._write_on():
            return
        line = {"role": role, "send": self._send(index, token) if token else _NONSENSE, **self._more_keys()}
        yield "between clock and write"
        data = json.dumps(line).encode() + b"\n"
        sent = self._put(data)
        if sent:
            self._unwritten, self._is_nonsense = data[sent:], not token
            if token:
                self.oracle.began_writing(self.rig.time, self.record, role, index, token)
            self._note_a_whole_line()

    def _more_keys(self):
        return {"clock": self.process.boottime()} | ({"under_test": True} if self.record.part == "test tool" else {})

    def _write_on(self):
        """Returns whether the last line is complete."""
        if self._unwritten:
            self._unwritten = self._unwritten[self._put(self._unwritten) :]
            self._note_a_whole_line()
        return not self._unwritten

    def _note_a_whole_line(self):
        if not self._unwritten:
            self.oracle.finished_writing(self.rig.time, self.record)
            if self._is_nonsense:
                self.oracle.withdrawn(self.record)

    def _put(self, data):
        try:
            return self.socket.send(data)
        except OSError:  # Reading finds out that the daemon has left.
            return 0

    def _reading(self):
        chunk = None
        while self.socket and (chunk is None or len(chunk) == self._read_size):
            before = self.process.boottime()
            yield "between clock and read"
            try:
                chunk = self.socket.recv(self._read_size)
            except BlockingIOError:
                return
            except OSError:
                chunk = b""
            if not chunk:
                self.hang_up()
                self.process.call_later(_RECONNECT_AFTER_S, self.attend)
                return
            yield "after a read"
            *texts, self._buffer = (self._buffer + chunk).split(b"\n")
            for text in texts:
                line = json.loads(text)
                if "neighbour" in line:
                    self._lines[line["neighbour"]] = line, *self._times(line)
                    self._look_at(line["neighbour"])
                self._before = before
                yield "between two lines"

    def _times(self, line):
        return line["good_until"], line["echo_clock"]

    def look(self):
        for far in self.node.neighbours:
            self._look_at(far)

    def _look_at(self, far):
        line, good_until, echo_clock = self._lines.get(far, (None, None, None))
        if line and line["state"] == "safe":
            self._show(far, "safe", line["receive"])
        elif good_until is None or self.process.boottime() >= good_until:
            self._show(far)
        else:
            echo_at = echo_clock and self.process.time_of(echo_clock)
            if echo_at and not self._daemon.lag:  # Until a suspend, `echo_at` is as good, and is judged too.
                echo_at = max(echo_at, self._daemon.time_of(line["echo_at"]))
            self._show(far, line["state"], line["receive"], self.process.time_of(good_until), line["echo"], echo_at)


class WrittenAtClient(PlainClient):
    """It gives no clock, and keeps the rule of `written_at` to the letter, as release 0.2.0 stated it."""

    def _more_keys(self):
        return {}

    def _times(self, line):
        if line["written_at"] != self._written_at:
            self._written_at = line["written_at"]
            self._lead = max(self._lead, self._before - line["written_at"])
        written_at = line["written_at"] + self._lead
        good_until = None if line["valid_for"] is None else written_at + line["valid_for"]
        return good_until, None if line["echo_age"] is None else written_at - line["echo_age"]


class PlugIn(Interlocking):
    """Runs under the product's `PluginRunner`, on a thread of the daemon's process. It ends with that daemon."""

    def __init__(self, node, engine):
        super().__init__(node, "interlocking", Thread(node.daemon, self.look))
        self._life = self._ended_port = None
        with mock.patch.object(asyncio, "new_event_loop", return_value=self.process):
            self.host = PluginRunner(lambda port: _Life(port, self), engine.encoder, engine, None, {})

    @property
    def connected(self):
        return self._life is not None

    def _write(self, role, index, token):
        self.oracle.began_writing(self.rig.time, self.record, role, index, token)
        with contextlib.suppress(StateError):  # After a restart with a file that lacks a device.
            self._life.port.publish(role, self._send(index, token))
        self.oracle.finished_writing(self.rig.time, self.record)

    def publish_around(self, action):
        """Publish, and let the daemon's thread do `action` just before or just after the snapshot is encoded."""
        encoder, is_before = self.host._mailbox.encoder, self.rig.random.random() < 0.5

        def encode(role, send):
            del encoder.encode
            if is_before:
                self.node.daemon.run(action)
            try:
                return encoder.encode(role, send)
            finally:
                if not is_before:
                    self.node.daemon.run(action)

        encoder.encode = encode
        self._value = None
        self.publish()

    def attend(self):
        """A thread that an ended instance left behind goes on publishing."""
        if self._ended_port:
            with contextlib.suppress(StateError):
                self._ended_port.publish("main", self._send(0, "ffffffff"))
                raise Broken(f"{self.node.name} took a snapshot from a plug-in that has ended")

    def say_nonsense(self):
        if self._life:
            with contextlib.suppress(StateError):
                self._life.port.publish(self.node.role, _NONSENSE)
            self.oracle.withdrawn(self.record)

    def hang_up(self):
        """`run` raises or returns."""
        if self._life:
            self._life.told_to_end.set()

    def look(self):
        updates = self._life.updates if self._life else {}
        for far in self.node.neighbours:
            update, valid_until, echo_at = updates.get(far, (None, None, None))
            if update and (valid_until is None or self.rig.time < valid_until):
                self._show(far, update.state, update.receive, valid_until, update.echo, echo_at)
            else:
                self._show(far)

    def close(self):
        self.process.end(self.process.cancel_tasks)
        self.oracle.left(self.record)


class _Life(Provider):
    """One instance of the plug-in. The host swallows what it raises, so the oracle judges nothing in here."""

    def __init__(self, port, owner):
        super().__init__(port)
        self.updates, self.told_to_end, self._owner = {}, asyncio.Event(), owner
        owner._life = self

    async def run(self):
        await self.told_to_end.wait()
        owner = self._owner
        owner._life, owner._ended_port = None, self.port
        owner.oracle.withdrawn(owner.record)
        if owner.rig.random.random() < 0.7:
            raise RuntimeError("a bug in the plug-in")

    def on_update(self, update):
        """The monotonic clock stands still in a suspend, so its times are put on one that does not, at once."""
        true_time = self._owner.node.daemon.time_of_monotonic
        valid_until = update.valid_until and true_time(update.valid_until)
        self.updates[update.neighbour] = update, valid_until, update.echo_at and true_time(update.echo_at)


SOCKET_CLIENTS = (ProductClient, PlainClient, WrittenAtClient)
