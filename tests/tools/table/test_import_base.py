"""`import --base` changes the devices of a station file, and loses nothing else."""

import pytest

from tests.support.shared import ROOT
from tests.support.stations import pair
from tests.tools.table.sheets import DEVICES, HEADER, ROWS, Desk, names

EXAMPLE = (ROOT / "config/a2-cbi.yaml").read_text(encoding="utf-8")
HEAD = EXAMPLE[: EXAMPLE.index("    send:")]
SECOND = """\
  # the depot
  车辆段:
    <<: *first
    id: 9
    remote: {I: {A: 127.0.0.1:5001, B: 127.0.0.1:5002}}
"""


@pytest.fixture
def desk(tmp_path, capsys, monkeypatch):
    desk = Desk(tmp_path, capsys, monkeypatch)
    desk.sheet("utf-8", [HEADER, *ROWS])
    return desk


def test_comments_and_overrides_stay_with_their_devices(desk):
    send = """\
    send:   # table A.1
      # signals first
      signals:
        # the home signal
        - {name: X1, unused: [lamp]}  # no lamp
        - name: S4   # 出站
          safe: {approach_lock: unlocked}
          reason: "agreed # in writing"
        - {name: S9, unused: [lamp]} # dismantled
      vendor_data: {max_bytes: 16}  # theirs
"""
    rest = "\n    receive: {misc: [同意动岔],   sections: [ⅡG, 01]} # as it was\n    standby:   silent\n# the end\n"
    result = desk.ok("import", "t.csv", "--base", desk.write("base.yaml", HEAD + send + rest))
    new = """\
    send:  # table A.1
      # signals first
      signals:
        - {name: S4, safe: {approach_lock: unlocked}, reason: "agreed # in writing"}  # 出站
        - S5
        # the home signal
        - {name: X1, unused: [lamp]}  # no lamp
      vendor_data: {max_bytes: 16}  # theirs
      switches: [1/3]
      # dismantled (S9)
"""
    assert result.out == HEAD + new + rest
    assert (
        "'S9' is not in the sheet, so it is taken out of neighbours.CBTC.send.signals, and with it {unused"
        in result.err
    )


@pytest.mark.parametrize(
    "base",
    [
        HEAD.rstrip(),
        HEAD + "    send:\n    receive:  # later\n",
        HEAD + "    send: &both {signals: [S4]}\n    receive: *both\n",
        HEAD + "    send:\n      signals:\n      - name: S4\n        reason: |  # why\n          text\n\n",
        pair()[0],
        {**pair()[0], "neighbours": {"Y": {k: v for k, v in pair()[0]["neighbours"]["Y"].items() if k != "send"}}},
    ],
    ids=range(6),
)
def test_any_shape_of_base_takes_the_devices(desk, base):
    assert names(desk.imported("t.csv", "--base", desk.write("base.yaml", base))) == DEVICES
    assert (desk.folder / "imported.yaml").read_text(encoding="utf-8").count("#") == str(base).count("#")


@pytest.mark.parametrize(("chosen", "other"), [("CBTC", "车辆段"), ("车辆段", "CBTC")])
def test_a_neighbour_that_shares_an_anchor_keeps_its_devices(desk, chosen, other):
    before = desk.settings(desk.write("base.yaml", EXAMPLE.replace("  CBTC:\n", "  CBTC: &first\n") + SECOND))
    after = desk.imported("t.csv", "--base", "base.yaml", "--neighbour", chosen)
    assert after["neighbours"].pop(other) == before["neighbours"][other]
    assert names(after) == DEVICES


def test_a_direction_that_the_list_lacks_is_kept(desk):
    sheet = desk.sheet("utf-8", [HEADER, *ROWS[:4]])
    result = desk.ok("import", sheet, "--base", desk.write("base.yaml", EXAMPLE))
    assert result.out.endswith(EXAMPLE[EXAMPLE.index("    receive:") :])
    assert "has no row for receive" in result.err


def test_the_base_is_replaced_only_by_a_file_that_is_right(desk):
    base = HEAD + "    send: {sections: [G], signals: [{name: S4, overlap_sections: [G]}]}\n"
    call = "import", "t.csv", "--base", "base.yaml", "--output", "base.yaml"
    desk.write("base.yaml", base)
    assert "t.csv: D2: 'G' is not among this direction's sections" in desk.refused(*call)
    assert (desk.folder / "base.yaml").read_text(encoding="utf-8") == base
    desk.write("base.yaml", EXAMPLE)
    assert desk.ok(*call).out == ""
    assert names(desk.settings("base.yaml")) == DEVICES
    assert "would overwrite t.csv" in desk.refused("import", "t.csv", "--output", "t.csv")
