"""`simulate` and its scenarios."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.text.language import ENGLISH, speak
from cbtc_ci_link.tools.simulator.loading import load_scenario
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.runner import ScenarioRun
from cbtc_ci_link.tools.simulator.view import devices
from tests.support.shared import ROOT

SCENARIOS = {path.stem: path for path in sorted((ROOT / "config/scenarios").glob("*.yaml"))}
SHOWN = [(name, rule) for name, path in SCENARIOS.items() for rule in read_document(path).data["shows"]]
LOST = SCENARIOS["link-lost"].read_text(encoding="utf-8")
CASES = sorted((ROOT / "tests/tools/simulator/scenarios").glob("*.yaml"))


def mains_only(path):
    """Load a scenario with one system at each station, which is twice as quick. A long test runs each with both."""
    scenario = load_scenario(path)
    if not any(step.fault == ["switch-over"] for step in scenario.file.steps):
        for systems in scenario.systems.values():
            # A main whose twin is only silent would hand on no echo for its first TTimeOut.
            systems[:] = [replace(systems[0], twin=())]
    return scenario


def with_invariants(path):
    scenario = mains_only(path)
    scenario.file.invariants = True
    return scenario


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_passes_and_says_what_must_not_happen(name):
    scenario = with_invariants(SCENARIOS[name])
    assert ScenarioRun(scenario).play().failures == []
    assert any(step.never for step in scenario.file.steps)
    assert scenario.file.title_zh


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_each_case_from_the_standards_text_passes(path):
    assert ScenarioRun(with_invariants(path)).play().failures == []


@pytest.mark.long
@pytest.mark.parametrize("path", [*SCENARIOS.values(), *CASES], ids=lambda path: path.stem)
def test_each_passes_with_its_standbys_too(path, capsys):
    assert main(["simulate", str(path)]) == 0
    assert "expectations met" in capsys.readouterr().out


class RecordingRun(ScenarioRun):
    """Notes each value that MODEL has decided on and PEER has then received, so that the safe side does not count."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.seen = set()

    def step_models(self):
        super().step_models()
        update = self.stations["PEER"].updates.get("MODEL")
        if not update or not update.echo:
            return
        for kind, name, values in devices(self.stations["MODEL"].send["PEER"]):
            self.seen |= {(kind, *item) for item in values.items() & update.receive[kind][name].items()}


@pytest.mark.parametrize(("name", "profile"), [("every-state-ctcs2", CTCS2), ("every-state-camet", CAMET)])
def test_each_value_of_each_field_crosses_the_link(name, profile):
    run = RecordingRun(load_scenario(SCENARIOS[name]))
    run.play()
    assert run.seen == {
        (t.kind, field.name, value) for t in profile.types for field in t.fields for value in field.codes
    }


def test_the_timeline_and_a_failure_are_in_chinese(capsys):
    try:
        assert main(["simulate", "depot-consent", "--without", "relay_checks", "--lang", "zh"]) == 1
    finally:
        speak(ENGLISH)
    out, err = capsys.readouterr()
    for text in ("机务段同意", "继电器.JD：JTJ 吸起", "调车信号机.D1", "状态 信号开放", "项满足"):
        assert text in out
    assert "未通过：第 0 至 24 s，车站：不应出现" in err


@pytest.mark.parametrize(("name", "rule"), SHOWN)
def test_each_scenario_fails_without_a_rule_that_it_shows(name, rule):
    assert ScenarioRun(mains_only(SCENARIOS[name]), [Rule(rule)]).play().failures


def test_every_rule_is_shown_by_some_scenario():
    assert {rule for _, rule in SHOWN} == set(Rule)


def test_a_failure_gives_what_was_expected_and_what_was_seen(tmp_path, capsys):
    report = tmp_path / "report.xml"
    capture = tmp_path / "traffic.pcapng"
    flags = ["--without", "safe_side", "--junit", str(report), "--capture", str(capture)]
    assert main(["simulate", "link-lost", *flags]) == 1
    expected, seen = capsys.readouterr().err.splitlines()[0].split(", but saw")
    assert "signals.X1.aspect = red" in expected
    assert "signals.X1.aspect = green" in seen
    suite = ElementTree.parse(report).find("testsuite")
    assert len(suite) == int(suite.get("tests"))
    assert len(suite.findall("testcase/failure")) == int(suite.get("failures"))
    assert int(suite.get("failures")) > 0
    assert main(["decode", str(capture), "--config", str(ROOT / "config/a2-cbi.yaml")]) == 0
    assert "link_safe: nothing arrives" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gb18030"])
def test_a_scenario_as_people_save_it_is_read_the_same(tmp_path, encoding):
    (tmp_path / "s.yaml").write_text(
        SCENARIOS["crossover"].read_text(encoding="utf-8"), encoding=encoding, newline="\r\n"
    )
    assert load_scenario(tmp_path / "s.yaml").file == load_scenario(SCENARIOS["crossover"]).file


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("do: set X1-LS1", "do: set X1-LS2", "did you mean 'X1-LS1'"),
        ("do: occupy IG", "do: ocupy IG", "did you mean 'occupy'"),
        ("do: occupy IG", "do: occupy", "takes 1 more"),
        ("never: {signals.X1.aspect: green}", "never: {signals.X1.aspect: gren}", "did you mean 'green'"),
        ("never: {signals.X1.aspect: green}", "never: {signals.X9.aspect: green}", "did you mean 'signals.X1.aspect'"),
        ("fault: cut A", "fault: cut C", "use one of cut, cut A"),
        ("{at: 4, fault: cut A}", "{at: 04, fault: cut A}", "no leading zero"),
        ("{at: 4, fault: cut A}", "{at: 9999, fault: cut A}", "limit of 3600"),
        ("{at: 4, fault: cut A}", "{at: 4，fault: cut A}", "full-width comma"),
        ("{at: 4, fault: cut A}", "{at: 4, falt: cut A}", "did you mean 'fault'"),
        ("{at: 4, fault: cut A}", "{at: 4}", "nothing in it"),
        ("station: CBTC, fault", "station: CBT, fault", "did you mean 'CBTC'"),
        ("end: LS1, sections", "end: LS9, sections", "'LS9' is not a device that fits here"),
        ("do: occupy IG", "do: occupy 'IG", "expected a few words"),
        ("approach: [IG]", "aproach: [IG]", "did you mean 'approach'"),
    ],
)
def test_an_error_in_a_scenario_names_the_line_and_the_cause(tmp_path, capsys, old, new, says):
    (tmp_path / "s.yaml").write_text(LOST.replace(old, new, 1), encoding="utf-8")
    assert main(["simulate", str(tmp_path / "s.yaml")]) == 2
    error = capsys.readouterr().err
    assert f"s.yaml:{LOST[: LOST.index(old)].count(chr(10)) + 1}: " in error, error
    assert says in error, error


MORE_STEPS = """
  - {at: 0, station: CBI, do: occupy 1DG}
  - {at: 0, station: CBI, do: set X1-LS1, refused: true}
  - {at: 0, station: CBI, do: occupy IG}
  - {at: 0, station: CBI, do: set call}
  - {at: 1.5, until: 2.9, station: CBI, expect: {signals.X1.aspect: red_white, cab.IG.code: HB}}
  - {at: 3, station: CBI, do: lose-code IG, expect: {cab.IG.display: B}}
  - {at: 4, station: CBTC, fault: delay 3.5}
  - {at: 7.1, until: 12, station: CBI, expect: {CBTC.link: safe, signals.X1.aspect: red}}
  - {at: 8, station: CBTC, do: set LS1-LS4}
  - {at: 8.2, station: CBTC, do: occupy L1DG}
  - {at: 9, station: CBTC, do: cancel LS1-LS4, refused: true}
"""


def test_a_call_on_route_a_delay_and_a_route_that_cannot_be_cancelled(tmp_path):
    route = "        call: {signal: X1, kind: call_on, end: LS1, sections: [1DG], approach: [IG]}\n        X1-LS1:"
    (tmp_path / "s.yaml").write_text(
        LOST.partition("steps:")[0].replace("        X1-LS1:", route) + "steps:" + MORE_STEPS, "utf-8"
    )
    outcome = ScenarioRun(load_scenario(tmp_path / "s.yaml")).play()
    assert len(outcome.checks) == 5
    assert outcome.failures == []
