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
_BY_ASPECT = {
    "green": Code.L,
    "green_yellow": Code.LU,
    "yellow": Code.U,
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
    """The code of a section, from the aspects of the signals ahead of it, nearest first. What is unknown is at stop.

    `behind` is the signal at the section's entry, and `station_next` says that the second signal ahead is a home or
    starting signal: both matter under double red alone. `side` is UU or UUS for a departure over a diverging route.
    """
    codes = [_BY_ASPECT.get(aspect, Code.HU) for aspect in ahead] + [Code.HU] * 2
    first, second = codes[:2]
    if first is Code.HU:
        return Code.H if block is Block.DOUBLE_RED and behind is not None and behind not in _BY_ASPECT else Code.HU
    if side and first in (Code.L, Code.LU, Code.U):
        return side
    if first is Code.U and block is not Block.SEMI_AUTOMATIC:
        if second in (Code.UU, Code.UUS):
            return Code.U2 if second is Code.UU else Code.U2S
        if block is Block.DOUBLE_RED and station_next and second in (Code.HU, Code.HB):
            return Code.U3
    if block is Block.AUTOMATIC_200 and first is Code.L:
        greens = len(list(takewhile(lambda code: code is Code.L, codes)))
        return (Code.L, Code.L2, Code.L3)[min(greens, 3) - 1]
    if block is Block.THREE_BLOCK_BRAKING and first in (Code.L, Code.LU) and second is not Code.L:
        return Code.LU if first is Code.L else Code.LU2
    return first
