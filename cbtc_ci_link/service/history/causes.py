"""Works out which values are not an interlocking's, and why. The daemon and the decoder both use it."""

from collections.abc import Iterable, Mapping
from typing import Any

from cbtc_ci_link.kernel.messages.errors import Illegal
from cbtc_ci_link.kernel.messages.layout import State, Substituted
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.history.reports import Marks, Patch, ValueCause, Why
from cbtc_ci_link.text.language import wording

_SUBSTITUTED = Why(ValueCause.SUBSTITUTED)
_LEFT_OUT = Why(ValueCause.LEFT_OUT)
_INCONSISTENT = Why(ValueCause.INCONSISTENT)


def received_marks(substituted: Substituted, illegal: Iterable[Illegal] = ()) -> Marks:
    """The causes of the received fields whose value is ours, and not the code on the wire."""
    marks = {}
    for kind, devices in substituted.items():
        marks[kind] = {name: dict.fromkeys(fields, _SUBSTITUTED) for name, fields in devices.items()}
    for device in illegal:
        why = Why(ValueCause.ILLEGAL_VALUE, wording(sentence(found(Cause.ILLEGAL_DEVICE, first=device))))
        marks[device.kind][device.device] = dict.fromkeys(substituted[device.kind][device.device], why)
    return marks


def sent_marks(sent: State, given: Mapping[str, Any]) -> Marks:
    """The causes of the fields that are sent otherwise than the interlocking gave them."""
    marks: dict[str, dict[str, dict[str, Why]]] = {}
    for kind, devices in sent.items():
        wanted = given.get(kind, {})
        if isinstance(devices, str) or devices == wanted:
            continue
        for name, values in devices.items():
            fields = wanted.get(name, {})
            if fields == values:
                continue
            differing = [field for field, value in values.items() if fields.get(field) != value]
            if differing:
                whys = {field: _INCONSISTENT if field in fields else _LEFT_OUT for field in differing}
                marks.setdefault(kind, {})[name] = whys
    return marks


def is_all_safe_side(profile: str, overrides: State, state: State) -> bool:
    """Whether a direction has at least one value, and each is its safe side.

    The profile's value counts as well as an override, since the two ends' files need not have the same overrides.
    """
    kinds = PROFILES[profile].kinds
    has_values = False
    for kind, devices in state.items():
        if isinstance(devices, str):  # An opaque kind, whose safe side is to be empty.
            if devices:
                return False
            continue
        built_in = {field.name: field.safe for field in kinds[kind].fields}
        for name, values in devices.items():
            override = overrides.get(kind, {}).get(name, {})
            for field, value in values.items():
                if value not in (built_in[field], override.get(field)):
                    return False
                has_values = True
    return has_values


def is_sudden(patch: Patch) -> bool:
    """Whether the change that left only the safe side is more than the everyday work of an interlocking.

    On a small link one section that becomes occupied may leave nothing else. A failed lamp is never everyday work.
    """
    changed = []
    for devices in patch.state.values():
        if isinstance(devices, str):
            changed.append(devices)
            continue
        for values in devices.values():
            changed += values.values()
    return len(changed) > 1 or changed == ["failed"]
