"""A station at rest (常态): no train, no route, no fault.

Sections are clear and free, signals are at stop, switches are detected normal, and nothing is blocked. Much of that is
permissive, so it never stands in for the safe side (安全侧). The bench offers it, and the point test starts from it.
"""

from typing import Any

from cbtc_ci_link.kernel.messages.layout import Layout, State
from cbtc_ci_link.kernel.messages.profiles import Field

_AT_REST = {
    "approach_lock": "unlocked",
    "arb": "not_arb",
    "blocking": "unblocked",
    "button": "released",
    "bypass": "not_bypassed",
    "call_on_lock": "unlocked",
    "close_permission": "refused",
    "close_request": "none",
    "command": "none",
    "direction": "none",
    "door": "closed_locked",
    "fault_lock": "unlocked",
    "flank_lock": "unlocked",
    "gate": "open",
    "individual_lock": "unlocked",
    "jgj": "picked",
    "lamp": "lit",
    "lock": "unlocked",
    "obstacle": "absent",
    "occupancy": "clear",
    "overlap": "invalid",
    "overlap_command": "none",
    "overlap_lock": "unlocked",
    "position": "normal",
    "request": "none",
    "restriction": "none",
    "route": "none",
    "route_lock": "unlocked",
    "value": "low",
    "zcj": "picked",
    "zj": "dropped",
}


def rest_value(field: Field) -> str:
    """A field's value at rest."""
    if field.name == "aspect":
        return "red" if "red" in field.codes else "stop"
    return _AT_REST[field.name]


def rest_state(layout: Layout) -> State:
    """One direction of a link at rest: every field in use, and no opaque bytes."""
    state: dict[str, Any] = {}
    for message in layout.messages:
        if message.type.opaque:
            state[message.type.kind] = ""
            continue
        devices = {}
        for device in message.devices:
            used = [field for field in message.type.fields if field.name not in device.unused]
            devices[device.name] = {field.name: rest_value(field) for field in used}
        state[message.type.kind] = devices
    return state
