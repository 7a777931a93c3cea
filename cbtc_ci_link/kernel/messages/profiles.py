"""The messages of both profiles (接口规范), as tables: each kind of device, its fields, codes and safe sides.

This file is data, transcribed from the standards. The codec reads it, and so do the tools that print or check an
interface table. Each table exists once, so tables are compared by identity.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto


@dataclass(frozen=True, eq=False)
class Field:
    """One property of a device, such as a signal's aspect: its bits, its codes and its safe side (安全侧)."""

    name: str
    chinese: str
    byte: int
    """Within the device, counted from 1 as the standards do."""
    low_bit: int
    width: int
    codes: Mapping[str, int]
    safe: str
    restrictive: tuple[str, ...] = ()
    """Where the standards fix the safe side: the only values that a station file may choose for it."""

    @property
    def default_code(self) -> int:
        """All ones: the field is not in use."""
        return (1 << self.width) - 1

    @property
    def shift(self) -> int:
        """The field's place when a device's bytes are read as one little-endian number."""
        return 8 * (self.byte - 1) + self.low_bit


class Rule(Enum):
    """A rule across fields."""

    FAULT_LOCK_NEEDS_ROUTE_LOCK = auto()
    """CTCS-2 7.4.2.5: without it the section is illegal."""
    FAULT_LOCK_IMPLIES_ROUTE_LOCK = auto()
    """CAMET table 5 does not demand it of a sender, so a receiver reads the route lock as set."""
    DARK_IS_RED_YELLOW_OR_GREEN = auto()
    """CAMET table 7."""
    OVERLAP_NEEDS_ITS_SECTIONS = auto()
    """CTCS-2 7.4.3.4 and CAMET table 7."""


@dataclass(frozen=True, eq=False)
class MessageType:
    """One kind of message, which carries all devices of one kind, or opaque bytes."""

    code: int
    kind: str
    chinese: str
    clause: str
    bits: int = 0
    """Of each device; 0 where the content is opaque bytes."""
    fields: tuple[Field, ...] = ()
    rule: Rule | None = None
    exact_count: int | None = None

    @property
    def opaque(self) -> bool:
        return not self.fields

    def content_size(self, count: int) -> int:
        """The count byte and that many devices."""
        return 1 + (count * self.bits + 7) // 8


@dataclass(frozen=True, eq=False)
class Profile:
    """One interface standard."""

    name: str
    interface_type: int
    types: tuple[MessageType, ...]
    reserved_ones: bool
    overlap_kind: str
    """The kind of device that a signal's overlap is made of."""
    default_timeout_ms: int
    tolerates_illegal: bool
    """Whether an illegal device may be put on its safe side, where otherwise the packet is rejected."""

    @property
    def kinds(self) -> dict[str, MessageType]:
        return {message.kind: message for message in self.types}


def _field(name: str, chinese: str, byte: int, low_bit: int, safe: str, *fixed: str, **codes: int) -> Field:
    width = 8 if max(codes.values()) > 0b11 else 2
    return Field(name, chinese, byte, low_bit, width, codes, safe, fixed)


def _lock(name: str, chinese: str, byte: int, low_bit: int, safe: str = "locked") -> Field:
    return _field(name, chinese, byte, low_bit, safe, unlocked=0b01, locked=0b10)


def _blocking(byte: int, low_bit: int) -> Field:
    return _field("blocking", "封锁", byte, low_bit, "blocked", blocked=0b01, unblocked=0b10)


def _direction(byte: int, low_bit: int) -> Field:
    return _field("direction", "方向", byte, low_bit, "none", none=0b00, up=0b01, down=0b10)


def _occupancy(**codes: int) -> Field:
    return _field("occupancy", "占用", 1, 0, "occupied", "occupied", **codes)


def _relay(name: str, chinese: str, low_bit: int) -> Field:
    return _field(name, chinese, 1, low_bit, "dropped", dropped=0b01, picked=0b10)


def _aspect(**more: int) -> Field:
    codes = {"failed": 0x00, "red": 0x11, "yellow": 0x12, "green": 0x14, "red_yellow": 0x18} | more
    return Field("aspect", "显示", 1, 0, 8, codes, "failed", ("failed", "red"))


def _overlap_command(name: str, byte: int, low_bit: int) -> Field:
    return _field(name, "保护区段命令", byte, low_bit, "none", none=0b00, set=0b01, release=0b10)


_SWITCH = (
    _field("blocking", "封锁", 1, 6, "blocked", unblocked=0b01, blocked=0b10),
    _lock("individual_lock", "单锁", 1, 4),
    _lock("call_on_lock", "引导总锁", 1, 2),
    _field("position", "位置", 1, 0, "undetected", undetected=0b00, normal=0b01, reverse=0b10),
)
_OVERLAP_LOCK = _lock("overlap_lock", "保护区段锁闭", 1, 4, safe="unlocked")
_ROUTE_LOCK = _lock("route_lock", "进路锁闭", 1, 2)
_SECTION_LOCKS = (_lock("fault_lock", "故障锁闭", 1, 6), _OVERLAP_LOCK, _ROUTE_LOCK)
_SIGNAL = (
    _field("approach_lock", "接近锁闭", 2, 4, "locked", locked=0b01, unlocked=0b10),
    _blocking(2, 2),
    _field("lamp", "点灭灯", 2, 0, "lit", lit=0b01, dark=0b10),
)
_DOOR = (
    _field("bypass", "旁路", 1, 2, "not_bypassed", not_bypassed=0b01, bypassed=0b10),
    _field("door", "开关状态", 1, 0, "open", open=0b01, closed_locked=0b10),
)
_BUTTON = (_field("button", "按钮", 1, 0, "pressed", pressed=0b01, released=0b10),)
_POWER_ON = (_field("lock", "上电锁闭", 1, 0, "locked", locked=0x55, unlocked=0xAA),)
_FAULT_RULE = Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK

_CTCS2_SECTION = (*_SECTION_LOCKS, _occupancy(occupied=0b01, clear=0b10), _direction(2, 2), _blocking(2, 0))
_CTCS2_SIGNAL = (
    _aspect(blue=0x91, double_yellow=0x32, flashing_yellow_yellow=0x52, green_yellow=0x36, red_white=0x98),
    _field("overlap", "保护区段有效", 2, 6, "invalid", "invalid", invalid=0b01, valid=0b10),
    *_SIGNAL,
)
_ROUTE = (_field("route", "进路状态", 1, 0, "none", none=0b00, train=0b01, call_on=0b10),)
_SHUNT_SIGNAL = (_field("aspect", "显示", 1, 0, "failed", "failed", "stop", failed=0b00, stop=0b01, proceed=0b10),)
_YARD_LINK = (_relay("jgj", "接近轨道继电器", 4), _relay("zj", "调车终端继电器", 2), _relay("zcj", "照查继电器", 0))
_OBSTACLE = (_field("obstacle", "异物", 1, 0, "present", present=0b01, absent=0b10),)
_LIGHT_REQUEST = (_field("request", "点灯请求", 1, 0, "light", none=0b01, light=0b10),)
_MISC = (_field("value", "逻辑值", 1, 0, "low", low=0b01, high=0b10),)

CTCS2 = Profile(
    name="ctcs2-cbtc",
    interface_type=0x0626,
    reserved_ones=True,
    overlap_kind="sections",
    default_timeout_ms=3000,
    tolerates_illegal=True,
    types=(
        MessageType(0x0201, "switches", "道岔", "7.4.1", 16, (*_SWITCH, _lock("flank_lock", "防护锁", 2, 0))),
        MessageType(0x0202, "sections", "区段", "7.4.2", 16, _CTCS2_SECTION, Rule.FAULT_LOCK_NEEDS_ROUTE_LOCK),
        MessageType(0x0204, "signals", "列车信号机", "7.4.3", 16, _CTCS2_SIGNAL),
        MessageType(0x0205, "platform_doors", "站台门", "7.4.4", 4, _DOOR),
        MessageType(0x0206, "emergency_stops", "紧急关闭按钮", "7.4.5", 2, _BUTTON),
        MessageType(0x0209, "power_on_locks", "上电锁闭", "7.4.6", 8, _POWER_ON, exact_count=1),
        MessageType(0x020B, "city_data", "城市自定义", "7.4.7"),
        MessageType(0x020C, "vendor_data", "厂商自定义", "7.4.8"),
        MessageType(0x0301, "routes", "进路", "7.4.9", 4, _ROUTE),
        MessageType(0x0302, "overlap_commands", "保护区段命令", "7.4.10", 2, (_overlap_command("command", 1, 0),)),
        MessageType(0x0303, "shunt_signals", "调车信号机", "7.4.11", 2, _SHUNT_SIGNAL),
        MessageType(0x0304, "yard_links", "场联", "7.4.12", 8, _YARD_LINK),
        MessageType(0x0305, "obstacles", "异物", "7.4.13", 2, _OBSTACLE),
        MessageType(0x0306, "light_requests", "点灯请求命令", "7.4.14", 2, _LIGHT_REQUEST),
        MessageType(0x0307, "misc", "零散状态", "7.4.15", 2, _MISC),
    ),
)

_CAMET_SECTION = (
    *_SECTION_LOCKS,
    _occupancy(occupied=0b00, clear=0b10),
    _direction(2, 4),
    _blocking(2, 2),
    _field("arb", "ARB 状态", 2, 0, "not_arb", arb=0b01, not_arb=0b10),
)
_LOGICAL_SECTION = (
    _direction(1, 6),
    _OVERLAP_LOCK,
    _ROUTE_LOCK,
    _occupancy(occupied=0b00, cbtc_occupied=0b01, clear=0b10),
    _lock("fault_lock", "故障锁闭", 2, 2),
    _blocking(2, 0),
)
_CAMET_SIGNAL = (
    _aspect(),
    _overlap_command("overlap_command", 2, 6),
    *_SIGNAL,
    _field("overlap", "保护区段有效", 3, 0, "invalid", "invalid", valid=0b01, invalid=0b10),
)
_FLOOD_GATE = (
    _field("close_permission", "关门允许", 1, 4, "refused", granted=0b01, refused=0b10),
    _field("close_request", "关门请求", 1, 2, "requested", requested=0b01, none=0b10),
    _field("gate", "防淹门状态", 1, 0, "closed", closed=0b01, open=0b10),
)
_RESTRICTION = (_field("restriction", "临时限速", 1, 0, "set", set=0b01, none=0b10),)

CAMET = Profile(
    name="camet-04011.5",
    interface_type=0x0606,
    reserved_ones=False,
    overlap_kind="logical_sections",
    default_timeout_ms=5000,
    tolerates_illegal=False,
    types=(
        MessageType(0x0201, "switches", "道岔", "5.4.1", 8, _SWITCH),
        MessageType(0x0202, "sections", "物理区段", "5.4.2", 16, _CAMET_SECTION, _FAULT_RULE),
        MessageType(0x0203, "logical_sections", "逻辑区段", "5.4.3", 16, _LOGICAL_SECTION, _FAULT_RULE),
        MessageType(0x0204, "signals", "信号机", "5.4.4", 24, _CAMET_SIGNAL, Rule.DARK_IS_RED_YELLOW_OR_GREEN),
        MessageType(0x0205, "platform_doors", "站台门", "5.4.5", 4, _DOOR),
        MessageType(0x0206, "emergency_stops", "紧急关闭按钮", "5.4.6", 2, _BUTTON),
        MessageType(0x0207, "cross_checks", "照查", "5.4.7", 2, (_relay("zcj", "照查继电器", 0),)),
        MessageType(0x0208, "flood_gates", "防淹门", "5.4.8", 8, _FLOOD_GATE),
        MessageType(0x0209, "power_on_locks", "上电锁闭", "5.4.9", 8, _POWER_ON),
        MessageType(0x020A, "speed_restrictions", "临时限速", "5.4.10", 2, _RESTRICTION),
        MessageType(0x020B, "city_data", "城市自定义", "5.4.11"),
        MessageType(0x020C, "vendor_data", "厂商自定义", "5.4.12"),
    ),
)

PROFILES = {profile.name: profile for profile in (CTCS2, CAMET)}
