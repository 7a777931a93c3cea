"""Cab signal codes (机车信号) by TB/T 3060-2002."""

from collections.abc import Sequence
from enum import StrEnum
from itertools import takewhile


class Code(StrEnum):
    L3 = "L3"
    L2 = "L2"
    L = "L"
    LU = "LU"
    LU2 = "LU2"
    U = "U"
    U2S = "U2S"
    U2 = "U2"
    U3 = "U3"
    UUS = "UUS"
    UU = "UU"
    HB = "HB"
    HU = "HU"
    H = "H"


class Block(StrEnum):
    """The kind of line. The last four are the standard's special sections (特殊区段, 3.1.1)."""

    SEMI_AUTOMATIC = "semi_automatic"
    THREE_ASPECT = "three_aspect"
    FOUR_ASPECT = "four_aspect"
    SEMI_AUTOMATIC_160 = "semi_automatic_160"
    AUTOMATIC_200 = "automatic_200"
    THREE_BLOCK_BRAKING = "three_block_braking"
    DOUBLE_RED = "double_red"


class Plan(StrEnum):
    FSK = "fsk"
    """移频"""
    UM71 = "um71"


_TABLE = {
    # Display, the frequency in each plan (tables 7 and 8), and SD1 to SD3 (annex B).
    Code.L3: ("L", 9.5, 10.3, "110"),
    Code.L2: ("L", 8.5, 12.5, "101"),
    Code.L: ("L", 11, 11.4, "001"),
    Code.LU: ("LU", 13.5, 13.6, "001"),
    Code.LU2: ("U", 12.5, 15.8, "101"),
    Code.U: ("U", 15, 16.9, "010"),
    Code.U2S: ("U2S", 17.5, 20.2, "101"),
    Code.U2: ("U2", 16.5, 14.7, "001"),
    Code.U3: ("U", 18.5, 22.4, "001"),
    Code.UUS: ("UUS", 21.5, 19.1, "101"),
    Code.UU: ("UU", 20, 18, "001"),
    Code.HB: ("HUS", 24.5, 24.6, "101"),
    Code.HU: ("HU", 26, 26.8, "001"),
    Code.H: ("H", 23.5, 29, "100"),
}
STRAIGHT_ON = ("green", "green_yellow", "yellow")
DIVERGING = {Code.UU: "double_yellow", Code.UUS: "flashing_yellow_yellow"}
_BY_FREE_BLOCKS = {
    # For one free block, two, and so on.
    Block.SEMI_AUTOMATIC: (Code.U, Code.L),
    Block.SEMI_AUTOMATIC_160: (Code.U, Code.L),
    Block.THREE_ASPECT: (Code.U, Code.L),  # figure A.9
    Block.FOUR_ASPECT: (Code.U, Code.LU, Code.L),
    Block.AUTOMATIC_200: (Code.U, Code.LU, Code.L, Code.L2, Code.L3),  # figure A.36
    Block.THREE_BLOCK_BRAKING: (Code.U, Code.LU2, Code.LU, Code.L),  # figure A.42
    Block.DOUBLE_RED: (Code.U, Code.LU, Code.L),  # figure A.48
}
_BY_ASPECT = {
    "flashing_yellow_yellow": Code.UUS,
    "double_yellow": Code.UU,
    "red_white": Code.HB,
    "red_yellow": Code.HB,
}


def frequency(code: Code, plan: Plan) -> float:
    _, fsk, um71, _ = _TABLE[code]
    return fsk if plan is Plan.FSK else um71


def cab_output(code: Code | None, last: Code | None) -> tuple[str, str]:
    """The cab's display and SD1 to SD3. With no code it is red after HU or H, and white after any other (annex B)."""
    if code is None:
        return "H" if last in (Code.HU, Code.H) else "B", "001"
    return _TABLE[code][0], _TABLE[code][3]


def code_for(
    block: Block, ahead: Sequence[str], behind: str | None = None, station_next: bool = True, side: Code | None = None
) -> Code:
    """The code of a section, from the aspects of the signals ahead of it, nearest first.

    `behind` is the signal at the section's entry, and `station_next` says that the first signal ahead at which a train
    must stop or slow down is a home or starting signal: both matter under double red alone. `side` is UU or UUS for a
    departure over a diverging route.
    """
    free = len(list(takewhile(STRAIGHT_ON.__contains__, ahead)))
    if free and side:
        return _at_signal([DIVERGING[side], *ahead[1:]]) if ahead[0] != "yellow" else Code.UU
    target = _at_signal(ahead[free:])
    if not free:
        both_red = target is Code.HU and behind is not None and behind not in (*STRAIGHT_ON, *_BY_ASPECT)
        return Code.H if block is Block.DOUBLE_RED and both_red else target
    protected = block is Block.DOUBLE_RED and station_next and free < len(ahead)
    if free == 1 and target in DIVERGING and block is not Block.SEMI_AUTOMATIC:
        return Code.U2 if target is Code.UU else Code.U2S
    if free == 1 and protected:
        return Code.U3
    if free == len(ahead):
        free += 1  # A green at the end of the list vouches for the signal after it, and for no more.
    elif protected:
        free -= 1  # Figures A.43 to A.47 have two yellows before the station.
    # No code promises more than a signal on the way does.
    limits = [index + (1 if aspect == "yellow" else 2) for index, aspect in enumerate(ahead) if aspect != "green"]
    codes = _BY_FREE_BLOCKS[block]
    code = codes[min(free, len(codes), *limits) - 1]
    return Code.LU if code is Code.L and ahead[0] == "green_yellow" else code


def _at_signal(ahead: Sequence[str]) -> Code:
    """Before a signal that is not open for the straight line. What is unknown is at stop."""
    code = _BY_ASPECT.get(ahead[0], Code.HU) if ahead else Code.HU
    onward = len(ahead) < 2 or ahead[1] in (*STRAIGHT_ON, DIVERGING[Code.UUS])
    return Code.UU if code is Code.UUS and not onward else code  # 3.2.2.6
