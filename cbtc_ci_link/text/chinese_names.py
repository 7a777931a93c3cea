"""The Chinese names of values, for reading what people type or write, whatever the current language."""

from cbtc_ci_link.kernel.messages.profiles import Field
from cbtc_ci_link.text.catalogues import load_language

_EVERYDAY_NAMES = {
    "failed": ("灯丝断丝",),
    "red": ("红灯",),
    "yellow": ("黄灯",),
    "green": ("绿灯",),
    "blue": ("蓝灯",),
    "red_yellow": ("红黄灯",),
    "double_yellow": ("双黄灯",),
    "flashing_yellow_yellow": ("黄闪黄灯",),
    "green_yellow": ("绿黄灯",),
    "red_white": ("红白灯",),
    "stop": ("蓝", "蓝灯", "红", "红灯", "关闭"),
    "proceed": ("白", "白灯", "月白", "月白灯"),
    "occupied": ("红光带",),
    "clear": ("出清",),
    "unlocked": ("解锁",),
    "unblocked": ("解封",),
    "normal": ("定表",),
    "reverse": ("反表",),
    "undetected": ("无表示", "失表", "失去表示"),
    "picked": ("励磁",),
    "dropped": ("失磁",),
}
"""By value. Only a shunt signal has `stop` and `proceed`, so its colours cannot be taken for a train signal's."""


def chinese_term(group: str, code: str) -> str:
    """The Chinese for a code, whatever the current language."""
    return load_language("zh").translations[f"{group}|{code}"]


def everyday_names(field: Field) -> dict[str, str]:
    """What people also call a field's values, such as 红灯 for 红, each with the value's code."""
    names: dict[str, str] = {}
    for value in field.codes:
        names |= dict.fromkeys(_EVERYDAY_NAMES.get(value, ()), value)
    return names
