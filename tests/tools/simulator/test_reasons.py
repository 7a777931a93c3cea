"""The timeline says why, and a scenario may use the words of either language."""

import re

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import speaking
from cbtc_ci_link.tools.simulator.annex import circuit_kinds, parsed
from cbtc_ci_link.tools.simulator.circuit import UNMET_FACTS
from cbtc_ci_link.tools.simulator.loading import SHIPPED, load_scenario
from cbtc_ci_link.tools.simulator.runner import ScenarioRun
from tests.tools.simulator.test_simulator import mains_only

CHINESE = load_language("zh")
OPEN = "proceed|yellow|green|red_white|red_yellow|double_yellow|flashing_yellow_yellow"


def timeline(name):
    return [entry.text for entry in ScenarioRun(mains_only(SHIPPED / f"{name}.yaml")).play().timeline]


def with_steps(tmp_path, name, steps):
    layout = (SHIPPED / f"{name}.yaml").read_text(encoding="utf-8").partition("steps:")[0]
    path = tmp_path / "s.yaml"
    path.write_text(layout + "steps:\n" + "".join(f"  - {step}\n" for step in steps), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("name", "english", "chinese"),
    [
        (
            "automatic-block",
            "? X1 closes: KXJ of SN is dropped [TB/T 3027 A.2.3.3]",
            "? X1 关闭：SN 的 KXJ 落下 [TB/T 3027 A.2.3.3]",
        ),
        (
            "automatic-block",
            "> set X1-SN: refused, departures here run against the line's usual direction, and FJ of SN is dropped, "
            "and 允许改方 of SN is not pressed [TB/T 3027 table A.1]",
            "> set X1-SN：被拒绝，此处为反向发车口，且 SN 的 FJ 落下，且 SN 的“允许改方”按钮未按下 [TB/T 3027 表 A.1]",
        ),
        (
            "hump",
            "? the auxiliary signal at D1 closes: switch 1 has no detection [TB/T 3027 6.1.4.1 a)]",
            "? D1 处的驼峰辅助信号机 关闭：道岔 1 四开 [TB/T 3027 6.1.4.1 a)]",
        ),
        (
            "continuation",
            "? X stays at stop: it has closed, and the route has not been set again [TB/T 3027 6.1.4.1 a)]",
            "? X 未开放：信号已关闭，且未办理重复开放手续 [TB/T 3027 6.1.4.1 a)]",
        ),
    ],
)
def test_the_timeline_names_the_condition_and_its_clause(name, english, chinese):
    assert english in timeline(name)
    with speaking(CHINESE):
        assert chinese in timeline(name)


@pytest.mark.long
@pytest.mark.parametrize("name", [path.stem for path in sorted(SHIPPED.glob("*.yaml"))])
def test_each_closing_and_each_refusal_has_a_reason_with_its_source(name):
    was_open = set()
    told = set()
    for time, station, text in ScenarioRun(mains_only(SHIPPED / f"{name}.yaml")).play().timeline:
        if text.startswith("? ") or ": refused, " in text:
            assert re.search(r"\[(TB/T 3027|CTCS-2|T/CAMET 04011.5) .+\]|the model's own rule", text)
        if closing := re.match(r"\? (\S+) closes", text):
            told.add((time, station, closing[1]))
        if change := re.match(r"(?:shunt_)?signals\.(\S+): aspect (\w+)", text):
            signal, aspect = change.groups()
            if re.fullmatch(f"{OPEN}|green_yellow", aspect):
                was_open.add((station, signal))
            elif (station, signal) in was_open:
                was_open.remove((station, signal))
                assert (time, station, signal) in told


@pytest.mark.parametrize("kind", circuit_kinds().values(), ids=list(circuit_kinds()))
def test_each_term_of_a_check_has_words(kind):
    relays_and_buttons = {*kind.reads, *kind.drives, *kind.latching_buttons}
    for check in kind.checks:
        for condition in filter(None, (check.to_set, check.to_clear)):
            for term in parsed(condition).terms:
                assert term.name in relays_and_buttons or (term.name, term.wanted) in UNMET_FACTS


def test_a_command_that_should_have_been_refused_is_told_so(tmp_path, capsys):
    path = with_steps(tmp_path, "simple-hump", ["{at: 1, station: 集中楼, do: move 1 reverse, refused: true}"])
    assert main(["simulate", str(path)]) == 1
    assert "move 1 reverse should be refused, but it was done" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["hump", "link-lost", "every-state-camet", "radio-loss"])
def test_each_value_that_the_chinese_timeline_prints_can_be_expected(name):
    scenario = mains_only(SHIPPED / f"{name}.yaml")
    with speaking(CHINESE):
        entries = ScenarioRun(scenario).play().timeline
    changes = [entry for entry in entries if re.fullmatch(r"[^\s：]+：\S+ [^\s、]+(、\S+ [^\s、]+)*", entry.text)]
    assert len(changes) > 10
    for _, station, text in changes:
        device, _, fields = text.partition("：")
        for field in fields.split("、"):
            key, value = field.split(" ")
            assert scenario.vocabularies[station].in_english({f"{device}.{key}": value})


def test_a_scenario_in_chinese_words_is_the_same_scenario(tmp_path):
    values = "继电器.JD.JTJ: 落下, 调车信号机.D1.aspect: 未开放, routes.D1-DG.状态: idle, 机务段.链路: 正常"
    path = with_steps(tmp_path, "depot-consent", [f"{{at: 1, station: 车站, never: {{{values}}}}}"])
    assert load_scenario(path).file.steps[0].never == {
        "relays.JD.JTJ": "dropped",
        "shunt_signals.D1.aspect": "stop",
        "routes.D1-DG.state": "idle",
        "机务段.link": "up",
    }


@pytest.mark.parametrize(
    ("values", "says"),
    [
        ("继电器.JD.JTJ: 定位", "'定位' is unknown here"),
        ("继电器.JD.JTK: 吸起", "did you mean '继电器.JD.JTJ'"),
        ("继电器.JD.JTJ: 吸起, relays.JD.JTJ: dropped", "the same key as '继电器.JD.JTJ'"),
    ],
)
def test_a_wrong_chinese_word_is_an_error(tmp_path, capsys, values, says):
    path = with_steps(tmp_path, "depot-consent", [f"{{at: 1, station: 车站, never: {{{values}}}}}"])
    assert main(["simulate", str(path)]) == 2
    assert says in capsys.readouterr().err
