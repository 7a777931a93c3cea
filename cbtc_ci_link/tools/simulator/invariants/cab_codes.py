"""No cab code is better than the signals allow (TB/T 3060 3.2)."""

from collections.abc import Iterator

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.scene import OPEN_FOR, STRAIGHT, Finding, Scene

_FAST = (*STRAIGHT, "flashing_yellow_yellow")
_TRAIN = OPEN_FOR["train"]
_NEEDS: dict[str, list[tuple[str, ...]]] = {
    # What each signal ahead must show, nearest first.
    "HB": [OPEN_FOR["call_on"]],
    "UU": [_TRAIN],
    "UUS": [_FAST, _FAST],
    "U": [STRAIGHT],
    "U3": [STRAIGHT],
    "U2": [STRAIGHT, _TRAIN],
    "U2S": [STRAIGHT, _FAST],
    "LU2": [STRAIGHT] * 2,
    "LU": [STRAIGHT] * 2,
    "L2": [STRAIGHT] * 4,
    "L3": [STRAIGHT] * 5,
}
_BLOCKS_FOR_L = {"four_aspect": 3, "automatic_200": 3, "double_red": 3, "three_block_braking": 4}


def cab_codes(scene: Scene) -> Iterator[Finding]:
    cab = scene.layout.cab
    for name, section in cab.sections.items() if cab else ():
        code = scene.own("cab", name)["code"]
        needs = [STRAIGHT] * _BLOCKS_FOR_L.get(cab.block, 2) if cab and code == "L" else _NEEDS.get(code, [])
        for signal, right in zip(section.ahead, needs, strict=False):
            aspect = scene.aspect(signal)
            if aspect not in right and (signal in scene.layout.signals or scene.has_lasted((name, code, signal))):
                facts = {"section": name, "code": code, "value": f"signals.{signal}.aspect = {aspect}"}
                yield Finding("cab_code", tr("{section} has the code {code} with {value}", **facts))
