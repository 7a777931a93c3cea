"""The invariants against rules that are known to be wrong: those of release 0.2.0, and each relay's, broken."""

import re

import pytest

from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.tools.simulator import circuit
from cbtc_ci_link.tools.simulator.annex import CircuitKind, circuit_kinds
from cbtc_ci_link.tools.simulator.explorer import Explorer
from cbtc_ci_link.tools.simulator.loading import SHIPPED, load_scenario
from cbtc_ci_link.tools.simulator.runner import ScenarioRun
from tests.support.shared import ROOT
from tests.tools.simulator.test_simulator import with_invariants

FOLDER = ROOT / "tests/tools/simulator"
FAULTS = {
    # Each case, the shipped layout on which the search must find the same fault, and what the invariants say of it.
    "cabin-cannot-take-the-push-line-back-on-stale-data": ("simple-hump", "YTKJ of T is dropped"),
    "cfj-picks-when-its-own-route-is-released": ("automatic-block", "CFJ of SN is dropped"),
    "hump-auxiliary-signal-needs-the-cross-check": ("hump", "auxiliary signal .* relays.T1.TDZCJ = dropped"),
    "hump-auxiliary-signal-stays-closed-on-a-cancelled-route": ("hump", "auxiliary signal .* after cancel push"),
    "tkxj-waits-until-the-switches-are-unlocked": ("simple-hump", "TKXJ of T is picked, .* A.6.3.1 b"),
}
LAYOUTS = {
    "automatic_block": "automatic-block",
    "semi_automatic_block": "semi-automatic-block",
    "inter_station_block_1": "inter-station-block-1",
    "inter_station_block_2": "inter-station-block-2",
    "hump": "hump",
    "simple_hump": "simple-hump",
    "depot": "depot-consent",
}
RELAYS = [(kind, relay) for kind in LAYOUTS for relay in circuit_kinds()[kind].drives]


def _no_route_holds_the_line(plan, plant):
    sections = {*plan.sections, *(plant.layout.switches[switch] for switch in plan.switches)}
    return not sections & plant.locked.keys() and not any(plant.is_flank(switch) for switch in plan.switches)


@pytest.fixture
def faulty_rules(monkeypatch):
    """Put in the tables of release 0.2.0, with the facts as that release meant them."""
    for name, kind in read_document(FOLDER / "faulty_annex.yaml").data.items():
        monkeypatch.setitem(circuit_kinds(), name, CircuitKind.model_validate(kind))
    monkeypatch.setitem(circuit.ROUTE_FACTS, "cleared", lambda route: route.has_opened and route.state != "releasing")
    monkeypatch.setitem(circuit.ROUTE_FACTS, "left", lambda route: route.was_occupied and not route.entered)
    monkeypatch.setitem(circuit.PLANT_FACTS, "switches.free", _no_route_holds_the_line)


def breaches(scenario, episodes):
    """Yield the breach that ends each episode of a search."""
    explorer = Explorer(scenario, (), seed=0)
    while found := explorer.search(lambda: explorer.counts.episodes < episodes):
        yield found[0]


@pytest.mark.usefixtures("faulty_rules")
@pytest.mark.parametrize("case", FAULTS)
def test_the_invariants_see_each_fault_in_its_case(case):
    result = ScenarioRun(with_invariants(FOLDER / "scenarios" / f"{case}.yaml")).play()
    (invariants,) = [check for check in result.checks if "invariants" in check.text]
    assert re.search(FAULTS[case][1], invariants.failure)


@pytest.mark.long
@pytest.mark.usefixtures("faulty_rules")
@pytest.mark.parametrize("case", FAULTS)
def test_the_search_finds_each_fault_by_itself(case, tmp_path):
    layout, says = FAULTS[case]
    text = (SHIPPED / f"{layout}.yaml").read_text(encoding="utf-8").partition("steps:")[0]
    text = text.replace("backward_signals: [D4],", "") + "steps: [{at: 0, fault: restore}]"
    (tmp_path / "layout.yaml").write_text(text, encoding="utf-8")
    assert any(re.search(says, breach.text) for breach in breaches(load_scenario(tmp_path / "layout.yaml"), 2000))


@pytest.mark.long
@pytest.mark.parametrize(("kind", "relay"), RELAYS)
def test_the_search_finds_each_relay_that_moves_without_its_conditions(kind, relay, monkeypatch):
    scenario = load_scenario(SHIPPED / f"{LAYOUTS[kind]}.yaml")
    monkeypatch.setattr(circuit_kinds()[kind].drives[relay], "when", "otherwise")
    monkeypatch.setattr(circuit_kinds()[kind].drives[relay], "until", None)
    assert any(breach.invariant == relay for breach in breaches(scenario, 20))
