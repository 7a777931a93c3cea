"""A scenario's stations, each a model behind real link cores, and the faults that can strike them."""

from collections import deque
from collections.abc import Callable, Collection, Sequence
from math import inf

from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.providers import Update
from cbtc_ci_link.service.daemon.core import Core, Outputs
from cbtc_ci_link.service.interlocking.plugin import public_update
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from cbtc_ci_link.tools.simulator.commands import carry_out
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.loading import Scenario, safe_updates
from cbtc_ci_link.tools.simulator.report import Report, report, snapshot
from cbtc_ci_link.tools.simulator.rules import Refused, Rule
from cbtc_ci_link.tools.simulator.world import LATENCY, Datagram, Node, World

TICKS_PER_S = 20
"""The model's steps in a second."""
WARM_UP_S = 2
"""The links come up in these seconds before time 0."""

Tap = Callable[[float, Datagram], object]


class SimulatedStation:
    """One station: its model, the hosts of its systems, and the faults that it now has."""

    def __init__(self, model: Interlocking, nodes: list[Node]) -> None:
        self.model = model
        self.nodes = nodes
        """The main first."""
        self.updates: dict[str, Update] = {}
        """The newest that the model has read."""
        self.unread: deque[tuple[float, Update]] = deque()
        self.report: Report = {}
        self.send: dict[str, object] = {}
        self.encoder = SnapshotEncoder(nodes[0].settings)
        self.publish_at = -inf
        self.cuts: set[str] = set()
        self.delay_s = 0.0
        """Added to the way of each datagram that it sends to a neighbour."""
        self.lag_s = 0.0
        """How late the model reads each update."""
        self.publishing = True


class Simulation(World):
    """All the stations of a scenario, stepped together. `tap` sees each datagram between stations as it arrives."""

    def __init__(self, scenario: Scenario, without: Collection[Rule] = (), tap: Tap | None = None) -> None:
        super().__init__()
        self.time = -WARM_UP_S
        self.tick = -WARM_UP_S * TICKS_PER_S
        self.stations: dict[str, SimulatedStation] = {}
        for name, entry in scenario.file.stations.items():
            nodes = [self.add(settings) for settings in scenario.systems[name]]
            self.stations[name] = SimulatedStation(Interlocking(entry.layout, without), nodes)
        self._tap = tap
        for index, station in enumerate(self.stations.values()):
            # Staggered within one cycle, so that the stations do not all send at the same moment.
            self.at(self.time + 0.07 * index % 0.25, self._boot, station)

    def step_models(self) -> None:
        """Let each model take its step, after this moment's commands."""
        for station in self.stations.values():
            while station.unread and station.unread[0][0] <= self.time:
                _, update = station.unread.popleft()
                station.updates[update.neighbour] = update
                station.model.hear(update)
            station.model.step(self.time)
            self._publish(station)

    def _publish(self, station: SimulatedStation) -> None:
        """Give the cores a snapshot at each change, and four times in each provider timeout."""
        settings = station.nodes[0].settings
        reported = report(station.model)
        if reported != station.report:
            station.report = reported
            station.send = snapshot(reported, settings)
            station.publish_at = -inf
        if station.publishing and self.time >= station.publish_at:
            station.publish_at = self.time + settings.provider_timeout_ms / 4000
            for node, role in zip(station.nodes, ("main", "standby"), strict=False):
                self.call(node, Core.provide, station.encoder.encode(role, station.send))

    def advance(self) -> None:
        """Run the links until the next tick."""
        self.tick += 1
        self.run_until(self.tick / TICKS_PER_S)

    def command(self, name: str, words: Sequence[str]) -> str | None:
        """Give a station a command. Return the reason if it is refused, and otherwise None."""
        station = self.stations[name]
        try:
            carry_out(station.model, self.time, words)
        except Refused as refusal:
            return str(refusal)
        if words[0] == "power-on":
            # However slow it is to read, it does not start from what its former self had read.
            station.unread = deque((self.time, update) for update in safe_updates(station.nodes[0].settings).values())
            self._boot(station)
        return None

    def fault(self, name: str | None, words: Sequence[str]) -> None:
        """Apply a fault to one station, or to all if none is named."""
        stations = [self.stations[name]] if name else list(self.stations.values())
        for station in stations:
            match words:
                case ["cut", *networks]:
                    station.cuts |= set(networks or "AB")
                case ["delay", seconds]:
                    station.delay_s = float(seconds)
                case ["lag", seconds]:
                    station.lag_s = float(seconds)
                case ["no-snapshot"]:
                    station.publishing = False
                    for node in station.nodes:
                        self.call(node, Core.withdraw, "no-snapshot")
                case ["restore"]:
                    station.cuts = set()
                    station.delay_s = 0
                    station.lag_s = 0
                    station.publishing = True
                case ["stop-standby"]:
                    for node in station.nodes[1:]:
                        self.stop(node)
                    del station.nodes[1:]
                case _:  # switch-over
                    station.nodes.reverse()
            station.publish_at = -inf

    def carry(self, datagram: Datagram) -> None:
        settings: SystemSettings = datagram.sender.settings
        station = self.stations[settings.name]
        if datagram.channel in settings.twin:
            super().carry(datagram)
        elif datagram.channel.network not in station.cuts:
            self.at(self.time + LATENCY + station.delay_s, self.arrive, datagram)

    def arrive(self, datagram: Datagram) -> None:
        if self._tap and datagram.channel not in datagram.sender.settings.twin:
            self._tap(self.time, datagram)
        super().arrive(datagram)

    def observe(self, node: Node, out: Outputs) -> None:
        station = self.stations[node.settings.name]
        if node is station.nodes[0]:
            station.unread.extend((self.time + station.lag_s, public_update(update, 0)) for update in out.updates)

    def _boot(self, station: SimulatedStation) -> None:
        station.publish_at = -inf
        for node in station.nodes:
            self.start(node, self.draw_cycle())


def tick_of(seconds: float) -> int:
    return round(seconds * TICKS_PER_S)
