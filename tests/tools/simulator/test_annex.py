"""The lines of annex A as data. What each relay does is tested by the shipped scenarios."""

import re

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.tools.simulator.annex import circuit_kinds, holds
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.loading import SHIPPED
from cbtc_ci_link.tools.simulator.plan import CircuitPlan, TrackLayout
from scripts.model_clauses import TBT3027, TBT3060
from tests.support.shared import shared

TIMED = {
    "automatic_block": {"JFAJ": 25, "FFAJ": 25, "FAJ": 3},
    "semi_automatic_block": {"BSAJ": 3, "FUAJ": 3, "SGAJ": 3},
    "inter_station_block_1": {"JSYAJ": 3, "JTZAJ": 3, "JFLAJ": 13, "BSAJ1": 3, "SGAJ1": 3, "FUAJ1": 3},
    "inter_station_block_2": {"JFLAJ": 13, "BSAJ1": 3, "SGAJ1": 3, "FUAJ1": 3},
}
NORMALLY_PICKED = {"FSJ", "CFJ", "FSBJ", "DZCJ", "TSJ"}


@pytest.mark.parametrize("name", circuit_kinds())
def test_the_timings_and_normal_states_are_the_standards(name):
    drives = circuit_kinds()[name].drives
    assert {relay: line.seconds for relay, line in drives.items() if line.seconds} == TIMED.get(name, {})
    assert {relay for relay, line in drives.items() if line.normally == "picked"} == NORMALLY_PICKED & drives.keys()


@pytest.mark.parametrize("name", circuit_kinds())
def test_every_name_in_a_condition_can_be_read(name):
    kind = circuit_kinds()[name]
    layout = TrackLayout(sections=["G"], signals={"X": {}}, routes={"R": {"signal": "X", "sections": ["G"]}})
    layout.circuits["C"] = CircuitPlan(kind=name, routes={role: ["R"] for role in kind.roles})
    conditions = [text for line in kind.drives.values() for text in (line.when, line.until)]
    conditions += [text for check in kind.checks for text in (check.to_set, check.to_clear)]
    conditions += [text for colours in kind.lamps.values() for text in colours.values()]
    if kind.auxiliary_signal:
        conditions += [kind.auxiliary_signal.needs, *kind.auxiliary_signal.orders.values()]
    text = " ".join(filter(None, [*conditions, kind.locks]))
    assert not re.search(r"not \(", text)
    circuit = Interlocking(layout).circuits["C"]
    names = set(re.findall(r"[\w.-]+", text)) - {"and", "or", "not"}
    assert {circuit.read(name) for name in names} <= {True, False}
    assert {*kind.sends} <= kind.drives.keys()
    assert {*kind.receives} <= {*kind.reads}


@pytest.mark.parametrize(
    ("condition", "expected"),
    [("A", False), ("not A", False), ("A or B", True), ("B and not A", False), ("B and (A or not C)", True)],
)
def test_a_relay_that_is_unknown_is_neither_picked_nor_dropped(condition, expected):
    relays = {"A": None, "B": True, "C": False}
    assert holds(condition, relays.__getitem__) is expected


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("kind: depot", "kind: depo", "did you mean 'depot'"),
        ("{entry:", "{entri:", "did you mean 'entry'"),
        ("entry: [D1-DG]", "entry: [D1-D]", "did you mean 'D1-DG'"),
        ("linked: true", "linked: true, prefix: B", "receives no misc device 'BJTA'"),
        ("push JD 总取消", "push JD 闭塞", "use one of 总取消"),
        ("push JD 总取消", "push XD 总取消", "'XD' is unknown"),
        ("push JD 总取消", "pick JD JTAJ", "'JTAJ' is unknown"),
        ("relays.JD.JTJ: picked", "relays.JD.JTJ: up", "picked, dropped"),
    ],
)
def test_an_error_in_a_circuit_names_its_cause(tmp_path, capsys, old, new, says):
    text = (SHIPPED / "depot-consent.yaml").read_text(encoding="utf-8")
    (tmp_path / "s.yaml").write_text(text.replace(old, new, 1), encoding="utf-8")
    assert main(["simulate", str(tmp_path / "s.yaml")]) == 2
    assert says in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("continuation: X1-SN", "continuation: T-X", "starts at the end of a train route"),
        ("continuation: X1-SN", "continuation: X1-S", "did you mean 'X1-SN'"),
        ("switches: {1: normal}, fouling", "switches: {5: reverse}, fouling", "need a switch both ways"),
        ("track_switches: [5]", "track_switches: [3]", "'3' is not a device that fits here"),
        ("driven_switches: {7:", "driven_switches: {1:", "'1' is not a device that fits here"),
        ("fouling: {3DG: {3: normal}}", "fouling: [1DG]", "'1DG' is not a device that fits here"),
        ("fouling: {3DG: {3: normal}}", "fouling: {3DG: {9: normal}}", "'9' is not a device that fits here"),
        ("permissive: true", "permissive: true, stop_aspect: blue", "only a block signal that shows red"),
        ("kind: automatic_block,", "kind: automatic_block, backward_signals: [X],", "only a circuit of kind hump"),
    ],
)
def test_an_error_in_what_lies_beyond_a_route_names_its_cause(tmp_path, capsys, old, new, says):
    text = (SHIPPED / "continuation.yaml").read_text(encoding="utf-8")
    (tmp_path / "s.yaml").write_text(text.replace(old, new, 1), encoding="utf-8")
    assert main(["simulate", str(tmp_path / "s.yaml")]) == 2
    assert says in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "clauses", "heading"),
    [
        ("tbt-3027-amendment-2.txt", TBT3027, r"^(?:.+、(?:修改|增加|删除) )?([\dA]+(?:\.\d+)+)(?:[ a-z]|$)"),
        ("tbt-3060-cab-signal-codes.txt", TBT3060, r"^([\dA](?:\.\d+)+)(?: |$)"),
    ],
)
def test_the_clause_page_lists_every_clause_of_the_standard(file, clauses, heading):
    text = shared(f"standards/{file}").read_text(encoding="utf-8")
    numbers = set(re.findall(heading, text, re.MULTILINE))
    without_parts = {number for number in numbers if not any(other.startswith(f"{number}.") for other in numbers)}
    listed = {number for numbers in clauses for number in numbers.split(", ")}
    assert len(without_parts) > 90
    assert {number for number in without_parts if not {number, number.rpartition(".")[0]} & listed} == set()
