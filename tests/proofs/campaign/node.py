"""One system: its station file, its daemon, and the providers that talk to it."""

from dataclasses import replace

from cbtc_ci_link.kernel.link.events import Accepted
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.daemon.engine import Engine
from cbtc_ci_link.service.daemon.reloads import Reloader, ReloadRefused
from cbtc_ci_link.service.daemon.rereading import Rereader
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName
from cbtc_ci_link.service.host.finished_file import FinishedFile
from cbtc_ci_link.service.interlocking.socket import SocketProvider
from tests.proofs.campaign.hosts import Mute, Process, Udp
from tests.proofs.campaign.providers import SOCKET_CLIENTS, PlugIn

_RELOAD_REFUSED, _UNDER_TEST = Alarm(AlarmName.RELOAD_REFUSED), Alarm(AlarmName.UNDER_TEST)


class _WatchedCore(Core):
    """The wire does not show whose packet a neighbour has accepted, so the oracle is told."""

    def __init__(self, settings, node):
        super().__init__(settings, lambda: node.rig.draw_cycle_for(node))
        self._node = node

    def _take(self, now, events):
        for event in events:
            if type(event) is Accepted:
                node = self._node
                sender = node.far_of[event.channel], str(event.channel.system)
                node.rig.oracle.accepted(node.rig.time, sender, node.name[0], event.header.sequence)
        super()._take(now, events)


class _Rereader(Rereader):
    """Parses in this process."""

    def __init__(self, file, system, site):
        super().__init__(file, system)
        self._site = site

    def _parse(self, data):
        try:
            return replace(self._site.parse(data, self._system), file=self._file.path), []
        except FileError as error:
            return None, [[str(error)]] * 2


class Node:
    def __init__(self, rig, station, system):
        self.rig, self.name = rig, (station, system)
        self.edition = rig.site.editions[station]
        """Of the file in force."""
        self.settings = rig.site.parse(rig.site.text(station, self.edition), system).settings
        """As at first. The routes and the period never change."""
        self.role = "main" if system == "I" else "standby"
        self.twin = self.daemon = self.core = None
        self.cycles = 0
        self.neighbours = list(self.edition.links)
        self.far_of = {route: link.name for link in self.settings.links for route in link.channels}
        self.rate = 1 + rig.random.uniform(-2e-4, 2e-4)
        self.turn_s = min(self.settings.period_ms / 1000, 0.4)
        self.processes = []
        self.socket_path = rig.directory / f"{station}{system}.sock"
        self._path = rig.directory / f"{station}{system}.yaml"
        self._rereader = _Rereader(FinishedFile(self._path), system, rig.site)
        self._unheard_beats = None
        self._beats_as_main = set()
        self._from_twin = {(route.remote, route.local) for route in self.settings.twin}
        self.kind = rig.random.choice((*SOCKET_CLIENTS, PlugIn))
        self.interlocking = None if self.kind is PlugIn else self.kind(self, "interlocking")
        self.visitors = []
        """Second clients and test tools."""

    def boot(self, wrong_edition=None):
        """With the station's newest file, unless it is given a wrong one."""
        rig = self.rig
        self.kill()
        self.edition = wrong_edition or rig.site.editions[self.name[0]]
        if wrong_edition:
            rig.oracle.wrong_files.add(self.name)
        self._unheard_beats, self._twins_beats = 0 if wrong_edition else None, set()
        rig.oracle.started(rig.time, self.name, self.edition, is_only=self.twin is None)
        self.daemon, self.udp = Process(rig, self.rate, self.processes), Udp(rig, self)
        self.daemon.run(self._start)

    def _start(self):
        self._save(self.edition)
        job = self._rereader.read()
        self.core = _WatchedCore(job.settings, self)
        engine = Engine(self.core, self.udp, self.udp, Mute(), Mute(), None)
        self._reloads = Reloader(job, engine, self.udp, self.udp, Mute())
        if self.kind is PlugIn:
            self.interlocking = PlugIn(self, engine)
            self._host = self.interlocking.host
        else:
            self._host = SocketProvider(self.socket_path, engine.encoder, engine)
            self._host.listener.open()
        self.core.begin(self.daemon.boottime())
        engine.start(self._host, lambda: None)

    def kill(self):
        if self.core:
            self.core.out.clear()  # What the oracle has just objected to would be sent again.
            self.daemon.end(self.interlocking.close if self.kind is PlugIn else self._close_sockets)
            self.cycles += self.core.health.cycles
            self.core = None
            self.rig.oracle.wrong_files.discard(self.name)

    def _close_sockets(self):
        self._host.listener.close()
        if connection := self._host._client:
            connection.close()

    def close(self):
        self.kill()
        if self.kind is not PlugIn:
            for client in (self.interlocking, *self.visitors):
                client.close()

    @property
    def daemon_threads(self):
        """What is held when the daemon's process is."""
        return [self.daemon, self.interlocking.process] if self.kind is PlugIn else [self.daemon]

    def publish(self):
        self.interlocking.process.run(self.interlocking.publish)

    def work_on(self, action):
        """Do `action` on the daemon's loop. With a plug-in, that is often in the middle of its `publish`.

        A system with a wrong file is left alone: a reload makes it ask its twin anew, which may be gone by then.
        """

        def unless_wrong():
            if self.name not in self.rig.oracle.wrong_files:
                action()

        plug_in = self.interlocking
        can_publish = self.kind is PlugIn and self.core and plug_in.connected and not plug_in.silences
        if can_publish and not plug_in.process.holds and self.rig.random.random() < 0.6:
            self.rig.oracle.counts["reloads in the middle of a publish"] += 1
            plug_in.process.run(plug_in.publish_around, unless_wrong)
        else:
            self.daemon.run(unless_wrong)

    def reload(self, edition, flaw=None, same_version=False):
        """Call it on the daemon's loop. `flaw` says why the file must be refused."""
        self._save(edition)
        self._reload(edition, flaw, same_version)

    def reload_unfinished(self, edition):
        """The editor has written whole lines, which often make a valid file, and still has it open."""
        lines = self.rig.site.text(self.name[0], edition).splitlines(keepends=True)
        with self._path.open("wb", buffering=0) as file:
            file.writelines(lines[: -self.rig.random.randint(1, 12)])
            self._reload(edition, "unfinished", same_version=self.rig.random.random() < 0.5)

    def _save(self, edition):
        self._path.write_bytes(self.rig.site.text(self.name[0], edition))

    def _reload(self, edition, flaw, same_version):
        try:
            answer = self._reloads.put_in_force(self._rereader.read(), same_version)
        except ReloadRefused as refusal:
            answer = self._reloads.refuse(refusal)
        self.rig.oracle.reloaded(self.rig.time, self.name, edition, flaw, answer["errors"])
        if not flaw:
            self.edition = edition

    def sends(self, far, frame):
        oracle, alarms = self.rig.oracle, self.core.health.alarms.active
        if self.visitors:
            self.note_dismissals()
        oracle.sent(self.rig.time, self.name, far, frame)
        oracle.alarms(self.name, _RELOAD_REFUSED in alarms, _UNDER_TEST in alarms)

    def note_dismissals(self):
        for client in (self.interlocking, *self.visitors):
            client.note_dismissal()

    def beats(self, datagram):
        """A system whose twin is gone has nothing to compare its file with, and the promise assumes a right file. So
        a wrong one is put right if no heartbeat has come by the system's own third."""
        if self.core.kernel.role == "main":
            self._beats_as_main.add(datagram.data)
        if self.twin._unheard_beats is not None:
            self.twin._twins_beats.add(datagram.data)
        if self._unheard_beats is not None:
            self._unheard_beats += 1
            if self._unheard_beats == 3:
                self.rig.tally.files_put_right += 1
                self.rig.at(self.rig.time, self.boot)

    def reads(self, datagram):
        route = datagram.channel
        if (route.local, route.remote) in self._from_twin:
            if datagram.data in self.twin._beats_as_main:
                self.rig.oracle.heard_twin_as_main(self.rig.time, self.name)
            if self._unheard_beats is not None and datagram.data in self._twins_beats:
                self._unheard_beats = None
