"""Whether a link that is up carries anything but the safe side, as it does not when a sender has no snapshot."""

from typing import Any

from cbtc_ci_link.kernel.messages.profiles import PROFILES


def is_all_safe_side(link: dict[str, Any], direction: str) -> bool:
    """The profile's value counts as well as an override, since the two ends' files need not have the same overrides."""
    kinds, overrides = PROFILES[link["profile"]].kinds, link.get("overrides", {}).get(direction, {})
    carries_something = False
    for kind, devices in link[direction].items():
        if isinstance(devices, str):
            if devices:
                return False
            continue
        usual = {field.name: field.safe for field in kinds[kind].fields}
        for name, values in devices.items():
            own = overrides.get(kind, {}).get(name, {})
            if any(value not in (usual[field], own.get(field)) for field, value in values.items()):
                return False
            carries_something |= bool(values)
    return carries_something
