"""A request to change the bench: the body of `PATCH /api/state`. All of it is checked before any of it is used."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.interlocking.lines import without_repeats
from cbtc_ci_link.service.interlocking.snapshot import StateError
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import cause_of, labelled, tr
from cbtc_ci_link.tools.bench import Refused
from cbtc_ci_link.tools.bench.faults import DELAY_MS, LOSS_PERCENT, Fault, Faults, impossible_faults
from cbtc_ci_link.tools.bench.values import NewValues, ValueEncoder

_KEYS = ("preset", "send", "main", "faults", "loss_percent", "delay_ms")


class Preset(StrEnum):
    """A whole set of values that one click gives."""

    SAFE = "safe"
    REST = "rest"


@dataclass(frozen=True)
class Change:
    """A request that has passed every check. None stands for what it leaves as it is."""

    preset: Preset | None = None
    values: NewValues | None = None
    """With the preset, if there is one, already in them."""
    main: SystemId | None = None
    faults: Faults | None = None

    @property
    def gives_safe_side(self) -> bool:
        """Whether every value is the safe side afterwards."""
        return self.preset is Preset.SAFE and self.values is None


def parse_json(body: bytes) -> object:
    """Raises `Refused`."""
    try:
        return json.loads(body.decode("utf-8-sig"), object_pairs_hook=without_repeats)
    except StateError as error:
        raise Refused(cause_of(error)) from None
    except (ValueError, RecursionError) as error:
        raise Refused(tr("the request is not valid JSON in UTF-8: {error}", error=str(error))) from None


def with_keys(given: object, known: Collection[str], label: str = "") -> Mapping[str, Any]:
    """`given`, if it is an object with no key outside `known`. Raises `Refused`."""
    if not isinstance(given, dict):
        text = tr("expected an object, not {given}", given=_shown(given))
        raise Refused(labelled(label, text) if label else text)
    for key in given:
        if key not in known:
            text = tr("unknown key {given}: {choices}", given=quoted(key), choices=choices(key, known))
            raise Refused(labelled(label, text) if label else text)
    return given


def one_of(given: object, allowed: Collection[str], label: str) -> str:
    """`given`, if it is one of these words. Raises `Refused`."""
    if not isinstance(given, str) or given not in allowed:
        text = tr("cannot be {given}: {choices}", given=_shown(given), choices=choices(given, allowed))
        raise Refused(labelled(label, text))
    return given


def read_change(
    given: object, systems: Sequence[SystemSettings], encoder: ValueEncoder, values: NewValues, faults: Faults
) -> Change:
    """Check a request against the station, and the values and faults that it has now. Raises `Refused`."""
    request = with_keys(given, _KEYS)
    change = Change()
    base = values.encoded
    if "preset" in request:
        change = replace(change, preset=Preset(one_of(request["preset"], list(Preset), "preset")))
        base = encoder.rest if change.preset is Preset.REST else encoder.safe
    if "send" in request:
        change = replace(change, values=encoder.change(base.state, request["send"]))
    if "main" in request:
        main = one_of(request["main"], [system.system for system in systems], "main")
        change = replace(change, main=SystemId(main))
    if request.keys() & {"faults", "loss_percent", "delay_ms"}:
        on = _faults_on(request.get("faults", {}), faults.on, impossible_faults(systems))
        loss_percent = _amount(request, "loss_percent", faults.loss_percent, LOSS_PERCENT)
        delay_ms = _amount(request, "delay_ms", faults.delay_ms, DELAY_MS)
        change = replace(change, faults=Faults(on, loss_percent, delay_ms))
    return change


def _faults_on(given: object, before: frozenset[Fault], impossible: Collection[Fault]) -> frozenset[Fault]:
    on = set(before)
    for key, value in with_keys(given, list(Fault), "faults").items():
        label = f"faults.{key}"
        if not isinstance(value, bool):
            raise Refused(labelled(label, tr("expected true or false, not {given}", given=_shown(value))))
        if value and key in impossible:
            raise Refused(labelled(label, tr("the station file lacks the system or the network for this")))
        if value:
            on.add(Fault(key))
        else:
            on.discard(Fault(key))
    return frozenset(on)


def _amount(request: Mapping[str, Any], key: str, before: int, allowed: range) -> int:
    amount = request.get(key, before)
    if type(amount) is not int or amount not in allowed:
        facts = {"least": allowed[0], "most": allowed[-1], "given": _shown(amount)}
        raise Refused(labelled(key, tr("expected a whole number from {least} to {most}, not {given}", **facts)))
    return amount


def _shown(given: object) -> str:
    """A wrong value as it stood in the request."""
    return quoted(given if isinstance(given, str) else json.dumps(given, ensure_ascii=False))
