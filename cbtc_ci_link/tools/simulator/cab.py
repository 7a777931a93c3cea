"""Cab signal codes (机车信号) by TB/T 3060-2002."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple


class Code(StrEnum):
    """A cab signal code, from the least restrictive to the most."""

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


class BlockSystem(StrEnum):
    """The kind of line. The last four are the standard's special sections (特殊区段, 3.1.1)."""

    SEMI_AUTOMATIC = "semi_automatic"
    THREE_ASPECT = "three_aspect"
    FOUR_ASPECT = "four_aspect"
    SEMI_AUTOMATIC_160 = "semi_automatic_160"
    AUTOMATIC_200 = "automatic_200"
    THREE_BLOCK_BRAKING = "three_block_braking"
    DOUBLE_RED = "double_red"


class FrequencyPlan(StrEnum):
    """The system of low frequencies that carries the codes."""

    FSK = "fsk"
    """移频"""
    UM71 = "um71"


class _CodeEntry(NamedTuple):
    """What one code is on the rails (tables 7 and 8), and in the cab (annex B)."""

    display: str
    fsk_hz: float
    um71_hz: float
    outputs: str
    """SD1 to SD3."""


_TABLE = {
    Code.L3: _CodeEntry("L", 9.5, 10.3, "110"),
    Code.L2: _CodeEntry("L", 8.5, 12.5, "101"),
    Code.L: _CodeEntry("L", 11, 11.4, "001"),
    Code.LU: _CodeEntry("LU", 13.5, 13.6, "001"),
    Code.LU2: _CodeEntry("U", 12.5, 15.8, "101"),
    Code.U: _CodeEntry("U", 15, 16.9, "010"),
    Code.U2S: _CodeEntry("U2S", 17.5, 20.2, "101"),
    Code.U2: _CodeEntry("U2", 16.5, 14.7, "001"),
    Code.U3: _CodeEntry("U", 18.5, 22.4, "001"),
    Code.UUS: _CodeEntry("UUS", 21.5, 19.1, "101"),
    Code.UU: _CodeEntry("UU", 20, 18, "001"),
    Code.HB: _CodeEntry("HUS", 24.5, 24.6, "101"),
    Code.HU: _CodeEntry("HU", 26, 26.8, "001"),
    Code.H: _CodeEntry("H", 23.5, 29, "100"),
}
STRAIGHT_ON = ("green", "green_yellow", "yellow")
DIVERGING = {Code.UU: "double_yellow", Code.UUS: "flashing_yellow_yellow"}
_BY_FREE_BLOCKS = {
    # For one free block, two, and so on.
    BlockSystem.SEMI_AUTOMATIC: (Code.U, Code.L),
    BlockSystem.SEMI_AUTOMATIC_160: (Code.U, Code.L),
    BlockSystem.THREE_ASPECT: (Code.U, Code.L),  # figure A.9
    BlockSystem.FOUR_ASPECT: (Code.U, Code.LU, Code.L),
    BlockSystem.AUTOMATIC_200: (Code.U, Code.LU, Code.L, Code.L2, Code.L3),  # figure A.36
    BlockSystem.THREE_BLOCK_BRAKING: (Code.U, Code.LU2, Code.LU, Code.L),  # figure A.42
    BlockSystem.DOUBLE_RED: (Code.U, Code.LU, Code.L),  # figure A.48
}
_BY_ASPECT = {
    "flashing_yellow_yellow": Code.UUS,
    "double_yellow": Code.UU,
    "red_white": Code.HB,
    "red_yellow": Code.HB,
}


def frequency(code: Code, plan: FrequencyPlan) -> float:
    """Return the code's low frequency, in Hz."""
    entry = _TABLE[code]
    return entry.fsk_hz if plan is FrequencyPlan.FSK else entry.um71_hz


def cab_output(code: Code | None, last: Code | None) -> tuple[str, str]:
    """The cab's display and SD1 to SD3. With no code it is red after HU or H, and white after any other (annex B)."""
    if code is None:
        display = "H" if last in (Code.HU, Code.H) else "B"
        return display, "001"
    return _TABLE[code].display, _TABLE[code].outputs


def code_for(
    block: BlockSystem,
    ahead: Sequence[str],
    behind: str | None = None,
    station_next: bool = True,
    side: Code | None = None,
) -> Code:
    """The code of a section, from the aspects of the signals ahead of it, nearest first.

    `behind` is the signal at the section's entry, and `station_next` says that the first signal ahead at which a train
    must stop or slow down is a home or starting signal: both matter under double red alone. `side` is UU or UUS for a
    departure over a diverging route.
    """
    free = _count_free_blocks(ahead)
    if free and side:
        if ahead[0] == "yellow":
            return Code.UU
        return _code_before_signal([DIVERGING[side], *ahead[1:]])
    target = _code_before_signal(ahead[free:])
    if not free:
        behind_at_stop = behind is not None and behind not in (*STRAIGHT_ON, *_BY_ASPECT)
        if block is BlockSystem.DOUBLE_RED and target is Code.HU and behind_at_stop:
            return Code.H
        return target
    protected = block is BlockSystem.DOUBLE_RED and station_next and free < len(ahead)
    if free == 1 and target in DIVERGING and block is not BlockSystem.SEMI_AUTOMATIC:
        return Code.U2 if target is Code.UU else Code.U2S
    if free == 1 and protected:
        return Code.U3
    if free == len(ahead):
        free += 1  # A green at the end of the list vouches for the signal after it, and for no more.
    elif protected:
        free -= 1  # Figures A.43 to A.47 have two yellows before the station.
    return _code_of_free_blocks(block, ahead, free)


def _count_free_blocks(ahead: Sequence[str]) -> int:
    for index, aspect in enumerate(ahead):
        if aspect not in STRAIGHT_ON:
            return index
    return len(ahead)


def _code_of_free_blocks(block: BlockSystem, ahead: Sequence[str], free: int) -> Code:
    """Return the code for so many free blocks, but none that promises more than a signal on the way does."""
    codes = _BY_FREE_BLOCKS[block]
    free = min(free, len(codes))
    for index, aspect in enumerate(ahead):
        if aspect == "yellow":
            free = min(free, index + 1)
        elif aspect != "green":
            free = min(free, index + 2)
    code = codes[free - 1]
    if code is Code.L and ahead[0] == "green_yellow":
        return Code.LU
    return code


def _code_before_signal(ahead: Sequence[str]) -> Code:
    """Return the code before a signal that is not open for the straight line. What is unknown is at stop."""
    if not ahead:
        return Code.HU
    code = _BY_ASPECT.get(ahead[0], Code.HU)
    next_is_fast = len(ahead) < 2 or ahead[1] in (*STRAIGHT_ON, DIVERGING[Code.UUS])
    if code is Code.UUS and not next_is_fast:  # 3.2.2.6
        return Code.UU
    return code
