"""Codes as people read them. English shows the code itself, since that is what files, logs and the manual use."""

from cbtc_ci_link.kernel.messages.profiles import Field, MessageType
from cbtc_ci_link.text.language import current_language


def term(group: str, code: str) -> str:
    """The catalogue's key is `group|code`. The groups are those of `tools/catalogues.py`."""
    return current_language().translations.get(f"{group}|{code}", str(code))


def named(group: str, code: str) -> str:
    """With the code beside its translation, for what people look up in the manual or in a log."""
    return word if (word := term(group, code)) == code else f"{word} [{code}]"


def spaced(code: str) -> str:
    """Write a code as words: `route_lock` becomes `route lock`."""
    return code.replace("_", " ")


def kind_term(message: MessageType) -> str:
    return message.chinese if current_language().code == "zh" else message.kind


def field_term(field: Field) -> str:
    return field.chinese if current_language().code == "zh" else field.name
