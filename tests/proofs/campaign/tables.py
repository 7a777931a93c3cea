"""Both standards' tables, written a second time, and an encoder for them. It imports nothing of the product.

A field is `name byte.bit word=code ...`, with the safe side first.
"""

import struct
from typing import NamedTuple


def _kind(code, width, *fields):
    parsed = {}
    for name, place, *codes in map(str.split, fields):
        byte, bit = map(int, place.split("."))
        parsed[name] = 8 * (byte - 1) + bit, {word: int(n, 0) for word, n in (code.split("=") for code in codes)}
    return code, width, parsed


_LOCKED, _BLOCKED, _RELAY = "locked=2 unlocked=1", "blocked=1 unblocked=2", "dropped=1 picked=2"
_DIRECTION, _COMMAND = "none=0 up=1 down=2", "none=0 set=1 release=2"
_ASPECT = "aspect 1.0 failed=0 red=0x11 yellow=0x12 green=0x14 red_yellow=0x18"
_SWITCH = (
    "blocking 1.6 blocked=2 unblocked=1",
    f"individual_lock 1.4 {_LOCKED}",
    f"call_on_lock 1.2 {_LOCKED}",
    "position 1.0 undetected=0 normal=1 reverse=2",
)
_LOCKS = ("overlap_lock 1.4 unlocked=1 locked=2", f"route_lock 1.2 {_LOCKED}")
_SIGNAL = ("approach_lock 2.4 locked=1 unlocked=2", f"blocking 2.2 {_BLOCKED}", "lamp 2.0 lit=1 dark=2")
_BOTH = {
    "platform_doors": _kind(0x205, 4, "bypass 1.2 not_bypassed=1 bypassed=2", "door 1.0 open=1 closed_locked=2"),
    "emergency_stops": _kind(0x206, 2, "button 1.0 pressed=1 released=2"),
    "power_on_locks": _kind(0x209, 8, "lock 1.0 locked=0x55 unlocked=0xAA"),
}
# fmt: off
TABLES = {
    "ctcs2-cbtc": _BOTH | {
        "switches": _kind(0x201, 16, *_SWITCH, f"flank_lock 2.0 {_LOCKED}"),
        "sections": _kind(
            0x202, 16, f"fault_lock 1.6 {_LOCKED}", *_LOCKS, "occupancy 1.0 occupied=1 clear=2",
            f"direction 2.2 {_DIRECTION}", f"blocking 2.0 {_BLOCKED}",
        ),
        "signals": _kind(
            0x204, 16,
            f"{_ASPECT} blue=0x91 double_yellow=0x32 flashing_yellow_yellow=0x52 green_yellow=0x36 red_white=0x98",
            "overlap 2.6 invalid=1 valid=2", *_SIGNAL,
        ),
        "routes": _kind(0x301, 4, "route 1.0 none=0 train=1 call_on=2"),
        "overlap_commands": _kind(0x302, 2, f"command 1.0 {_COMMAND}"),
        "shunt_signals": _kind(0x303, 2, "aspect 1.0 failed=0 stop=1 proceed=2"),
        "yard_links": _kind(0x304, 8, f"jgj 1.4 {_RELAY}", f"zj 1.2 {_RELAY}", f"zcj 1.0 {_RELAY}"),
        "obstacles": _kind(0x305, 2, "obstacle 1.0 present=1 absent=2"),
        "light_requests": _kind(0x306, 2, "request 1.0 light=2 none=1"),
        "misc": _kind(0x307, 2, "value 1.0 low=1 high=2"),
    },
    "camet-04011.5": _BOTH | {
        "switches": _kind(0x201, 8, *_SWITCH),
        "sections": _kind(
            0x202, 16, f"fault_lock 1.6 {_LOCKED}", *_LOCKS, "occupancy 1.0 occupied=0 clear=2",
            f"direction 2.4 {_DIRECTION}", f"blocking 2.2 {_BLOCKED}", "arb 2.0 not_arb=2 arb=1",
        ),
        "logical_sections": _kind(
            0x203, 16, f"direction 1.6 {_DIRECTION}", *_LOCKS, "occupancy 1.0 occupied=0 cbtc_occupied=1 clear=2",
            f"fault_lock 2.2 {_LOCKED}", f"blocking 2.0 {_BLOCKED}",
        ),
        "signals": _kind(
            0x204, 24, _ASPECT, f"overlap_command 2.6 {_COMMAND}", *_SIGNAL, "overlap 3.0 invalid=2 valid=1",
        ),
        "cross_checks": _kind(0x207, 2, f"zcj 1.0 {_RELAY}"),
        "flood_gates": _kind(
            0x208, 8, "close_permission 1.4 refused=2 granted=1", "close_request 1.2 requested=1 none=2",
            "gate 1.0 closed=1 open=2",
        ),
        "speed_restrictions": _kind(0x20A, 2, "restriction 1.0 set=1 none=2"),
    },
}
# fmt: on
OVERLAP_KINDS = {"ctcs2-cbtc": "sections", "camet-04011.5": "logical_sections"}
FREE = {"lamp", "call_on_lock", "overlap_lock", "direction", "route", "jgj", "request", "close_request", "value"}


class Listing(NamedTuple):
    """How a file lists one direction's signals: in reverse order, and without the last one."""

    reverse: bool = False
    short: bool = False

    def turned(self):
        return self._replace(reverse=not self.reverse)


def listed(layout, listing):
    signals = layout["signals"][:-1] if listing.short else layout["signals"]
    return layout | {"signals": signals[::-1] if listing.reverse else signals}


def safe_side(profile, kind, entry):
    """Of a device as its station file lists it."""
    values = {name: next(iter(codes)) for name, (_, codes) in TABLES[profile][kind][2].items()}
    for name, word in entry.get("safe", {}).items():
        if name in FREE or word in ("red", "stop") or entry.get("reason"):
            values[name] = word
    return {name: word for name, word in values.items() if name not in entry.get("unused", ())}


def meant(profile, layout, given):
    """The whole state that a part of one stands for, once the rules across fields are kept."""
    state = {}
    for kind in sorted(layout.keys() - {"vendor_data"}, key=lambda kind: TABLES[profile][kind][0]):
        state[kind] = {}
        for entry in layout[kind]:
            safe = safe_side(profile, kind, entry)
            values = {name: given.get(kind, {}).get(entry["name"], {}).get(name, safe[name]) for name in safe}
            if (values.get("fault_lock"), values.get("route_lock")) == ("locked", "unlocked"):
                values["route_lock"] = "locked"
            dark = profile != "ctcs2-cbtc" and values.get("lamp") == "dark"
            if dark and values.get("aspect", "red") not in ("red", "yellow", "green"):
                values = safe
            sections = (state[OVERLAP_KINDS[profile]][name] for name in entry.get("overlap_sections", ()))
            if "overlap" in values and any(section["overlap_lock"] != "locked" for section in sections):
                values["overlap"] = "invalid"
            state[kind][entry["name"]] = values
    return state


def encoded(profile, layout, state):
    """The messages before the vendor's data, and those after it."""
    before, after = b"", b""
    for kind, devices in state.items():
        code, width, fields = TABLES[profile][kind]
        size = (len(devices) * width + 7) // 8
        bits = [1] * (8 * size)
        for index, entry in enumerate(layout[kind]):
            if profile != "ctcs2-cbtc":
                bits[index * width : (index + 1) * width] = [0] * width
            for name, (shift, codes) in fields.items():
                number = codes.get(devices[entry["name"]].get(name), 0xFF)
                for bit in range(8 if max(codes.values()) > 3 else 2):
                    bits[index * width + shift + bit] = number >> bit & 1
        content = bytes(sum(bit << at for at, bit in enumerate(bits[8 * n : 8 * n + 8])) for n in range(size))
        message = struct.pack(">HHHB", size + 5, code, 0, len(devices)) + content
        before, after = (before + message, after) if code < 0x20C else (before, after + message)
    return before, after
