"""Codes as people read them. English shows the code itself, since that is what files, logs and the manual use."""

from cbtc_ci_link.kernel.messages.profiles import Field, MessageType
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import current_language

_LAMP_COLOURS = ("red", "yellow", "green", "blue", "red_yellow", "double_yellow", "green_yellow", "red_white")


def term(group: str, code: str) -> str:
    """Translate a code. The catalogue's key is `group|code`, and `scripts/catalogues.py` lists the groups."""
    return current_language().translations.get(f"{group}|{code}", str(code))


def chinese_term(group: str, code: str) -> str:
    """The Chinese for a code, whatever the current language."""
    return load_language("zh").translations[f"{group}|{code}"]


def everyday_names(field: Field) -> dict[str, str]:
    """What people also call a field's values, such as 红灯 for 红, each with the value's code."""
    return {f"{chinese_term('value', value)}灯": value for value in field.codes if value in _LAMP_COLOURS}


def named(group: str, code: str) -> str:
    """With the code beside its translation, for what people look up in the manual or in a log."""
    translation = term(group, code)
    return translation if translation == code else f"{translation} [{code}]"


def spaced(code: str) -> str:
    """Write a code as words: `route_lock` becomes `route lock`."""
    return code.replace("_", " ")


def kind_term(message: MessageType) -> str:
    return message.chinese if current_language().code == "zh" else message.kind


def field_term(field: Field) -> str:
    return field.chinese if current_language().code == "zh" else field.name
