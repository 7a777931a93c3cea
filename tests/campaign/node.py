"""One system: its daemon, and its half of the interlocking."""

import contextlib

from cbtc_ci_link.client import Client
from cbtc_ci_link.core import Core
from cbtc_ci_link.daemon.engine import Engine
from cbtc_ci_link.providers.socket import SocketHost
from tests.campaign.hosts import Mute, Process, Udp


class Node:
    def __init__(self, rig, station, system):
        self.rig, self.name = rig, (station, system)
        self.settings, file = rig.site.settings(station, system)
        self.role = "main" if system == "I" else "standby"
        self.twin = self.daemon = self.core = None
        self.cycles = self.silences = 0
        self.far_of = {route: link.name for link in self.settings.links for route in link.routes}
        self._rate = 1 + rig.random.uniform(-2e-4, 2e-4)
        self._path = rig.directory / f"{station}{system}.sock"
        self._value = None
        self._unheard_beats = None
        self.client = Client(self._path, file)
        self.interlocking = Process(rig, self._rate, self.look)
        self.interlocking.run(_finish, self.client.__aenter__())
        rig.at(rig.random.uniform(0, rig.period), self._turn)

    def boot(self, wrong_file=None):
        rig = self.rig
        self.kill()
        settings = rig.site.settings(*self.name, wrong_file)[0] if wrong_file else self.settings
        if wrong_file:
            rig.oracle.wrong_files[self.name] = {far: link["send"] for far, link in wrong_file["neighbours"].items()}
        self._unheard_beats, self._twins_beats = 0 if wrong_file else None, set()
        rig.oracle.started(self.name, is_only=self.twin is None)
        self.daemon, self.udp = Process(rig, self._rate), Udp(rig, self)
        self.daemon.peer, self.interlocking.peer = self.interlocking, self.daemon
        self.daemon.run(self._start, settings)

    def _start(self, settings):
        self.core = Core(settings, lambda: self.rig.draw_cycle_for(self))
        self._engine = Engine(self.core, self.udp, self.udp, Mute(), Mute(), None)
        self._host = SocketHost(self._path, self._engine.encoder, self._engine)
        self._host.listener.open()
        self.core.begin(self.daemon.boottime())
        self._engine.start(self._host, lambda: None)

    def kill(self):
        if self.core:
            self.daemon.holds = 0
            self.daemon.run(self._close_sockets)
            self.daemon.alive = False
            self.cycles += self.core.health.cycles
            self.core = None
            self.rig.oracle.wrong_files.pop(self.name, None)

    def _close_sockets(self):
        self._host.listener.close()
        if connection := self._host._client:
            connection.close()

    def close(self):
        self.kill()
        self.interlocking.holds = 0
        self.interlocking.run(_finish, self.client.__aexit__())

    def beats(self, datagram):
        """A system whose twin is gone has nothing to compare its file with, and the promise assumes a right file. So
        a wrong one is put right if no heartbeat has come by the system's own third."""
        if self.twin._unheard_beats is not None:
            self.twin._twins_beats.add(datagram.data)
        if self._unheard_beats is not None:
            self._unheard_beats += 1
            if self._unheard_beats == 3:
                self.rig.tally.files_put_right += 1
                self.rig.at(self.rig.time, self.boot)

    def reads(self, datagram):
        if self._unheard_beats is not None and datagram.data in self._twins_beats:
            route = datagram.route
            if any((ours.local, ours.remote) == (route.remote, route.local) for ours in self.settings.twin):
                self._unheard_beats = None

    def _turn(self):
        self.interlocking.run(self._think)

    def _think(self):
        self.look()
        self.publish()
        self.rig.at(self.rig.time + min(self.settings.period_ms / 1000, 0.4), self._turn)

    def publish(self):
        rig, station = self.rig, self.name[0]
        if self.silences:
            return
        if self._value is None or rig.random.random() >= rig.steadiness:
            self._value = rig.random.randrange(rig.state_count), f"{next(rig.tokens):08x}"
        index, token = self._value
        send = {
            link.name: rig.oracle.directions[station, link.name].parts[index] | {"vendor_data": token}
            for link in self.settings.links
        }
        if self.client.publish(self.role, send):
            rig.oracle.finished_writing(self.name)
            rig.oracle.began_writing(rig.time, self.name, self.role, index, token)
            self._note_a_whole_line()

    def say_nonsense(self):
        self.client.publish(self.role, {"nobody": {}})
        if self.client.connected and b"nobody" in self.client._written and not self.client._session.unwritten:
            self.rig.oracle.withdrawn(self.name)

    def hang_up(self):
        if self.client.connected:
            self.client._disconnect()
            self.rig.oracle.withdrawn(self.name)

    def look(self):
        self._note_a_whole_line()
        for link in self.settings.links:
            update = self.client.latest(link.name)
            until = update.valid_until and self.interlocking.time_of_monotonic(update.valid_until)
            self.rig.oracle.read(self.rig.time, self.name, link.name, update.state, update.receive, until)

    def _note_a_whole_line(self):
        if self.client.connected and not self.client._session.unwritten:
            self.rig.oracle.finished_writing(self.name)


def _finish(coroutine):
    """For one that never waits."""
    with contextlib.suppress(StopIteration):
        coroutine.send(None)
