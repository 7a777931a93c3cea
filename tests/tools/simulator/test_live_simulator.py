"""The provider `simulator` behind real link cores, in simulated time."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.plugin import public_update
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from cbtc_ci_link.tools.simulator.live import SimulatorProvider
from cbtc_ci_link.tools.simulator.loading import find_scenario, load_scenario
from cbtc_ci_link.tools.simulator.world import World


class Bench(World):
    """Runs system I of each station. `sent` is what each station's provider last published."""

    def __init__(self, scenario, has_silent_twins=False):
        super().__init__()
        self.path = Path(scenario)
        self.providers = {}
        self.sent = {}
        systems = load_scenario(find_scenario(self.path)).systems
        self.nodes = {}
        for name, (first, _) in systems.items():
            self.nodes[name] = self.add(first if has_silent_twins else replace(first, twin=()))

    def start_daemon(self, name):
        self.start(self.nodes[name], self.draw_cycle())

    def publish(self, name, role, send):
        self.sent[name] = send
        self.call(self.nodes[name], Core.provide, SnapshotEncoder(self.nodes[name].settings).encode(role, send))

    def start_provider(self, name):
        port = SimpleNamespace(
            station=name, system="I", path=self.path, options={}, publish=partial(self.publish, name)
        )
        self.providers[name] = SimulatorProvider(port)
        self._step(name)

    def start_both(self, name):
        self.start_daemon(name)
        self.start_provider(name)

    def start_main_without_data(self, name):
        self.start_daemon(name)
        self.publish(name, "main", {})

    def observe(self, node, out):
        provider = self.providers.get(node.settings.name)
        if provider:
            for update in out.updates:
                provider.on_update(public_update(update, 0))

    def _step(self, name):
        self.providers[name].step(self.time)
        self.at(self.time + 0.05, self._step, name)

    def route_to_cbtc_is_set(self):
        """TB/T 3027 A.7.3.1: ZCJ drops when a route towards the neighbour is locked."""
        return self.sent["CBI"]["CBTC"]["yard_links"]["S4"]["zcj"] == "dropped"


@pytest.mark.parametrize("late", ["CBI", "CBTC"])
@pytest.mark.parametrize("by_s", [0, 0.2, 0.45, 0.7, 1.1, 12])
def test_the_first_command_is_done_whichever_station_starts_later(late, by_s, capfd):
    bench = Bench("link-lost")
    for name in bench.nodes:
        bench.at(by_s if name == late else 0, bench.start_both, name)
    bench.run_until(by_s + 3)
    assert bench.route_to_cbtc_is_set() is True
    assert capfd.readouterr().err == ""


def test_beside_a_twin_that_never_starts_the_first_command_waits_for_the_echo(capfd):
    """A silent twin may be main, so the daemon hands on no echo for its first TTimeOut."""
    bench = Bench("link-lost", has_silent_twins=True)
    for name in bench.nodes:
        bench.start_both(name)
    bench.run_until(3)
    assert not bench.route_to_cbtc_is_set()
    bench.run_until(7)
    assert bench.route_to_cbtc_is_set() is True
    assert capfd.readouterr().err == ""


def test_a_provider_that_starts_on_a_link_already_up_waits_out_the_safe_side(capfd):
    bench = Bench("link-lost")
    for name in bench.nodes:
        bench.start_main_without_data(name)
    bench.at(3.1, bench.start_provider, "CBI")
    bench.at(8, bench.start_provider, "CBTC")
    bench.run_until(7.9)
    assert not bench.route_to_cbtc_is_set()
    bench.run_until(11)
    assert bench.route_to_cbtc_is_set() is True
    assert capfd.readouterr().err == ""


def test_facing_only_the_safe_side_it_plays_after_ten_seconds_and_tells_what_is_refused(capfd):
    bench = Bench("link-lost")
    bench.start_both("CBI")
    bench.start_main_without_data("CBTC")
    bench.run_until(10)
    assert capfd.readouterr().err == ""
    bench.run_until(12)
    assert capfd.readouterr().err == "> set X1-LS1: refused, the neighbour's ZCJ is not picked [TB/T 3027 6.1.4.1 a)]\n"
    assert not bench.route_to_cbtc_is_set()
