"""A station in simulated time whose streams of changes a monitor follows into a real store."""

import json

from cbtc_ci_link.service.daemon.change_stream import ChangeStream
from cbtc_ci_link.service.daemon.change_watcher import ChangeWatcher
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.history.journal import Journal
from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.records import Change, Event
from cbtc_ci_link.service.history.station import StationAccount
from cbtc_ci_link.service.history.store import Store
from cbtc_ci_link.service.history.writer import Limits
from cbtc_ci_link.service.monitor.following import Follower, parse_report
from cbtc_ci_link.service.monitor.history import History
from tests.support.stage import Stage
from tests.support.stations import SAFE_SECTION, SAFE_SIGNAL, pair, settings_of

MIDNIGHT = 1_767_225_600  # 2026-01-01 UTC


def showing(aspect, **more):
    """A snapshot that leaves nothing out."""
    clear = SAFE_SECTION | {"occupancy": "clear"}
    return {"sections": {"G1": clear, "G2": clear}, "signals": {"S1": SAFE_SIGNAL | {"aspect": aspect}}} | more


class Stream:
    """What a daemon has around its core for the stream."""

    def __init__(self, site, core):
        self.site, self.core, self.snapshot = site, core, None
        self.changes = ChangeStream()
        self.watcher = ChangeWatcher(core, self._tell)

    def _tell(self, now, items):
        list(self.changes.add(now, MIDNIGHT + now + self.site.clock_off, items))


class Monitor:
    """What the keeper does, with no loop and no thread."""

    def __init__(self, directory):
        self.store, self.journal, self.history = (
            Store(directory, Limits()),
            Journal(lambda: self.follower.notes | {"system": self.journal.state.system}),
            History(),
        )
        ending = self.store.open(1000)
        self.history.restore(ending.alarms, None)
        self.journal.restore(ending.state, ending.day, ending.moment, ending.watched_until, ending.alarms)
        self.follower = Follower(StationAccount(self.journal, self.history), ending.notes)
        self.connections = {}

    def read(self, streams):
        for system, stream in streams.items():
            if system not in self.connections:
                text = stream.changes.text()
                self.connections[system] = stream, text, self.follower.begin(system, json.loads(next(text))["run"])
        for system, (stream, text, source) in list(self.connections.items()):
            for line in b"".join(iter(text.__next__, b"")).splitlines():
                self.follower.receive(source, parse_report(line))
            if streams.get(system) is not stream:
                self.follower.end(source)
                del self.connections[system]
        self.follower.note_pass()

    def save(self):
        self.journal.alarms(list(self.history.unsaved.values()))
        self.history.unsaved = {}
        self.store.write(self.journal.take())


class Recorded(Stage):
    """Each provider gives what `gives` has under its name."""

    def __init__(self, directory, systems=(1, 1), watched=("I", "II"), **link):
        self.files = pair(systems, timeout_ms=1000, **link)
        super().__init__(self.files)
        self.directory, self.watched, self.clock_off, self.streams = directory, watched, 0, {}
        self.gives = {player.name: showing("green") for player in self.players.values()}
        self.stalled = set()
        for player in self.players.values():
            player.tell = lambda role, player=player: self._provide(player, role)
        self.monitor = Monitor(directory)
        self.watch(4)
        self.since = self.wall

    @property
    def wall(self):
        return MIDNIGHT + self.time + self.clock_off

    def _provide(self, player, role):
        player.role = role
        if role and player.core:
            send = {link.name: self.gives[player.name] for link in player.node.settings.links}
            snapshot = player.encoder.encode(role, send)
            if player.name.startswith("X"):
                self._stream(player.node).snapshot = snapshot
            self.call(player.node, Core.provide, snapshot)

    def _stream(self, node):
        system = node.settings.system
        if system not in self.streams or self.streams[system].core is not node.core:
            self.streams[system] = Stream(self, node.core)
        return self.streams[system]

    def call(self, node, method, *arguments):
        if node not in self.stalled:
            super().call(node, method, *arguments)

    def observe(self, node, out):
        super().observe(node, out)
        if node.settings.name == "X":
            stream = self._stream(node)
            stream.watcher.observe(self.time, out, stream.snapshot)

    def watch(self, seconds):
        for _ in range(round(seconds * 2)):
            self.run(0.5)
            if self.monitor:
                self.monitor.read({system: stream for system, stream in self.streams.items() if system in self.watched})
        return self

    def show(self, station, aspect, seconds=1):
        for name in self.gives:
            if name.startswith(station):
                self.gives[name] = showing(aspect)
        return self.watch(seconds) if seconds >= 0.5 else self.run(seconds)

    def kill(self, player):
        self.stop(player.node)
        if player.name.startswith("X"):
            del self.streams[player.node.settings.system]

    def shut_down(self, player):
        player.core.end(self.time)
        self._stream(player.node).watcher.stop(self.time, player.core.out.updates)
        self.kill(player)

    def wake(self, player):
        self.stalled.discard(player.node)
        player.node.wake = float("inf")
        self.call(player.node, Core.advance)

    def reload(self, player, data):
        (settings,) = (each for each in settings_of(data) if each.system == player.node.settings.system)
        player.use(settings)
        self.call(player.node, Core.reconfigure, settings)
        player.tell(player.role)

    def stop_monitor(self, saves=True):
        if saves:
            self.monitor.save()
        self.monitor.store.close()
        self.monitor = None

    def start_monitor(self):
        self.monitor = Monitor(self.directory)

    def reader(self):
        self.monitor.save()
        return HistoryReader(self.directory)

    def records(self):
        """Those since the link first came up, whatever the clock has done."""
        reader = self.reader()
        first_day = reader.timeline[0]
        records = list(reader.records_from(first_day.position_of(first_day.moment_of(self.since))))
        assert reader.damaged == []
        return records

    def aspects(self, direction="receive", name="S1"):
        """Each change of a signal's aspect as `new`, or as `new/cause`."""
        changes = [record for record in self.records() if isinstance(record, Change) and record.field == "aspect"]
        own = [change for change in changes if (change.device.direction, change.device.name) == (direction, name)]
        return [f"{change.new}/{change.why.code}" if change.why else change.new for change in own]

    def events(self, kind):
        return [record for record in self.records() if isinstance(record, Event) and record.kind == kind]
