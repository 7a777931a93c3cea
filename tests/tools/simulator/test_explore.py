"""`simulate --explore`. Searches are counted in episodes here, so that a slow machine makes the same steps."""

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.tools.simulator.explorer import Explorer
from cbtc_ci_link.tools.simulator.loading import SHIPPED, load_scenario
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.rules import Rule

SHOWS = {path.stem: read_document(path).data["shows"] for path in sorted(SHIPPED.glob("*.yaml"))}


def search(name, episodes, without=(), seed=0):
    explorer = Explorer(load_scenario(SHIPPED / f"{name}.yaml"), without, seed)
    return explorer.search(lambda: explorer.counts.episodes < episodes), explorer.counts


@pytest.mark.parametrize("name", ["opposing-routes", "crossover", "camet-overlap", "hump"])
def test_a_slice_of_the_search_finds_nothing(name):
    found, counts = search(name, 1)
    assert found is None
    assert counts.steps > 20


@pytest.mark.long
@pytest.mark.parametrize("name", SHOWS)
def test_each_shipped_layout_survives(name):
    assert search(name, 5, seed=1)[0] is None


@pytest.mark.long
@pytest.mark.parametrize(("name", "rule"), [(name, rule) for name, rules in SHOWS.items() for rule in rules])
def test_a_breach_is_found_without_any_one_rule(name, rule):
    assert search(name, 200, [Rule(rule)])[0]


@pytest.mark.long
def test_a_code_that_is_too_good_is_a_breach(monkeypatch):
    monkeypatch.setattr("cbtc_ci_link.tools.simulator.interlocking.code_for", lambda *_: "L")
    assert search("a5-open-line", 1)[0][0].invariant == "cab_code"


@pytest.mark.long
def test_a_switch_that_is_never_held_is_a_breach(monkeypatch):
    monkeypatch.setattr(Plant, "why_held", lambda *_: None)
    assert search("a4-back-to-back", 10)[0][0].invariant == "switch"


def test_a_breach_is_shrunk_to_a_scenario_that_fails_only_without_the_rule(tmp_path, capsys):
    without = ["--without", "relay_checks"]
    assert main(["simulate", "depot-consent", "--explore", "600", *without]) == 1
    out, err = capsys.readouterr()
    assert "relays.JD.JTJ = dropped" in err
    path = tmp_path / "breach.yaml"
    path.write_text(out, encoding="utf-8")
    assert [step.do for step in load_scenario(path).file.steps if step.do] == [["set", "D1-DG"]]
    assert main(["simulate", str(path), *without]) == 1
    assert "relays.JD.JTJ = dropped" in capsys.readouterr().err
    assert main(["simulate", str(path)]) == 0


@pytest.mark.parametrize(
    ("flags", "code", "says"),
    [
        (["--explore", "0.05", "--seed", "3"], 0, "Seed 3: "),
        (["--seed", "3"], 2, "add --explore"),
        (["--explore", "1", "--capture", "x.pcapng"], 2, "writes no capture"),
    ],
)
def test_the_flags_of_the_search(capsys, flags, code, says):
    assert main(["simulate", "depot-consent", *flags]) == code
    assert says in "".join(capsys.readouterr())
