"""Cab signals. Each expected value is from a table or figure of TB/T 3060-2002."""

from itertools import product

import pytest

from cbtc_ci_link.tools.simulator.cab import BlockSystem, Code, FrequencyPlan, cab_output, code_for, frequency

ORDER = "L3 L2 L LU LU2 U U2S U2 U3 UUS UU HB HU H"
ASPECTS = {"L": "green", "LU": "green_yellow", "U": "yellow", "UU": "double_yellow", "USU": "flashing_yellow_yellow"}
ASPECTS |= {"HB": "red_white", "H": "red"}


def test_frequencies_of_tables_7_and_8():
    codes = [Code(name) for name in ORDER.split()]
    assert codes == list(Code)
    assert [frequency(c, FrequencyPlan.FSK) for c in codes] == [
        9.5,
        8.5,
        11,
        13.5,
        12.5,
        15,
        17.5,
        16.5,
        18.5,
        21.5,
        20,
        24.5,
        26,
        23.5,
    ]
    assert [frequency(c, FrequencyPlan.UM71) for c in codes] == [
        10.3,
        12.5,
        11.4,
        13.6,
        15.8,
        16.9,
        20.2,
        14.7,
        22.4,
        19.1,
        18,
        24.6,
        26.8,
        29,
    ]


def test_displays_and_outputs_of_annex_b():
    displays, outputs = zip(*(cab_output(Code(name), None) for name in ORDER.split()), strict=True)
    assert " ".join(displays) == "L L L LU U U U2S U2 U UUS UU HUS HU H"
    assert ["".join(row) for row in zip(*outputs, strict=True)] == [
        "11001010010101",
        "10000100000000",
        "01111011111110",
    ]


@pytest.mark.parametrize("last", Code)
def test_a_lost_code_is_red_after_hu_or_h_and_white_after_any_other(last):
    assert cab_output(None, last) == ("H" if last in ("HU", "H") else "B", "001")


@pytest.mark.parametrize(
    ("figure", "block", "signals", "codes"),
    [
        ("A.9", BlockSystem.THREE_ASPECT, "L L U H", "L L U HU"),
        ("A.10", BlockSystem.THREE_ASPECT, "L L L U H", "L L L U HU"),
        ("A.11", BlockSystem.THREE_ASPECT, "L U USU", "L U2S UUS"),
        ("A.12", BlockSystem.THREE_ASPECT, "L L U UU", "L L U2 UU"),
        ("A.34", BlockSystem.AUTOMATIC_200, "L L L L LU U UU", "L3 L3 L2 L LU U2 UU"),
        ("A.35", BlockSystem.AUTOMATIC_200, "L L L L LU U HB", "L3 L3 L2 L LU U HB"),
        ("A.36", BlockSystem.AUTOMATIC_200, "L L L L LU U H", "L3 L3 L2 L LU U HU"),
        ("A.37", BlockSystem.THREE_BLOCK_BRAKING, "L L L LU U H", "L L LU LU2 U HU"),
        ("A.38", BlockSystem.THREE_BLOCK_BRAKING, "L L L L LU U H", "L L L LU LU2 U HU"),
        ("A.39", BlockSystem.THREE_BLOCK_BRAKING, "L L LU U USU", "L LU LU2 U2S UUS"),
        ("A.40", BlockSystem.THREE_BLOCK_BRAKING, "L L L LU U UU", "L L LU LU2 U2 UU"),
        ("A.41", BlockSystem.THREE_BLOCK_BRAKING, "L L L LU U HB", "L L LU LU2 U HB"),
        ("A.42", BlockSystem.THREE_BLOCK_BRAKING, "L L L LU U H", "L L LU LU2 U HU"),
        ("A.43", BlockSystem.DOUBLE_RED, "L L LU U U H", "L L LU U U3 HU"),
        ("A.44", BlockSystem.DOUBLE_RED, "L L L LU U U H", "L L L LU U U3 HU"),
        ("A.46", BlockSystem.DOUBLE_RED, "L L LU U U UU", "L L LU U U2 UU"),
        ("A.47", BlockSystem.DOUBLE_RED, "L L LU U U HB", "L L LU U U3 HB"),
        ("A.48", BlockSystem.DOUBLE_RED, "L L LU U H H", "L L LU U HU H"),
        ("3.2.1", BlockSystem.SEMI_AUTOMATIC, "LU U UU", "LU U UU"),
        ("3.2.3", BlockSystem.FOUR_ASPECT, "L LU U USU", "L LU U2S UUS"),
        ("3.2.4", BlockSystem.SEMI_AUTOMATIC_160, "U UU", "U2 UU"),
    ],
)
def test_the_codes_along_a_line(figure, block, signals, codes):
    line = [ASPECTS[name] for name in signals.split()]
    behind = [None, *line]
    assert [
        code_for(block, line[n:], behind[n], station_next=figure != "A.48") for n in range(len(line))
    ] == codes.split()


def test_a_departure_over_a_diverging_route_as_in_figure_a_13():
    assert [code_for(BlockSystem.THREE_ASPECT, [aspect], side=Code.UUS) for aspect in ("green", "red")] == ["UUS", "HU"]


@pytest.mark.parametrize("block", BlockSystem)
def test_the_safe_side_gives_hu_on_every_kind_of_line(block):
    assert code_for(block, ["failed", "green"], behind="green") == "HU"


@pytest.mark.parametrize(
    ("block", "codes"),
    [
        (BlockSystem.SEMI_AUTOMATIC, "L L L L L U HU"),
        (BlockSystem.SEMI_AUTOMATIC_160, "L L L L L U HU"),
        (BlockSystem.THREE_ASPECT, "L L L L L U HU"),  # figure A.10
        (BlockSystem.FOUR_ASPECT, "L L L L LU U HU"),
        (BlockSystem.AUTOMATIC_200, "L3 L3 L2 L LU U HU"),  # figure A.36
        (BlockSystem.THREE_BLOCK_BRAKING, "L L L LU LU2 U HU"),  # figure A.38
        (BlockSystem.DOUBLE_RED, "L L L LU U U3 HU"),  # figure A.44
    ],
)
@pytest.mark.parametrize("last_open", ["yellow", "green"])
def test_codes_count_the_free_blocks_whatever_the_signals_promise(block, codes, last_open):
    line = ["green"] * 5 + [last_open, "red"]
    assert [code_for(block, line[n:]) for n in range(len(line))] == codes.split()


@pytest.mark.parametrize("block", BlockSystem)
@pytest.mark.parametrize(
    ("after", "code"), [("L", "UUS"), ("U", "UUS"), ("USU", "UUS"), ("UU", "UU"), ("HB", "UU"), ("H", "UU")]
)
def test_uus_needs_the_next_signal_open_for_the_straight_line_or_a_fast_switch(block, after, code):
    """3.2.1.4, 3.2.2.6, 3.2.3.6 and 3.2.4.10. Semi-automatic block has no U2 and no U2S (tables 1 and 2)."""
    line = ["yellow", "flashing_yellow_yellow", ASPECTS[after]]
    assert code_for(block, line[1:]) == code
    assert code_for(block, ["green", line[2]], side=Code.UUS) == code
    assert code_for(block, line) == ("U" if block is BlockSystem.SEMI_AUTOMATIC else {"UUS": "U2S", "UU": "U2"}[code])


@pytest.mark.parametrize(
    ("block", "allotted"),
    [
        (BlockSystem.SEMI_AUTOMATIC, "L LU U UUS UU HB HU"),
        (BlockSystem.THREE_ASPECT, "L LU U U2S U2 UUS UU HB HU"),
        (BlockSystem.FOUR_ASPECT, "L LU U U2S U2 UUS UU HB HU"),
    ],
)
def test_an_ordinary_line_uses_just_the_codes_of_tables_1_to_6(block, allotted):
    lines = product(ASPECTS.values(), repeat=3)
    assert {code_for(block, line, behind="red") for line in lines} == set(allotted.split())


def test_a_signal_that_is_not_listed_is_not_counted_as_open():
    assert [code_for(BlockSystem.AUTOMATIC_200, ["green"] * n) for n in (1, 2, 3, 4)] == ["LU", "L", "L2", "L3"]
