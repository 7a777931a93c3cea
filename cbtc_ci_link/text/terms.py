"""Codes as people read them. English shows the code itself, since that is what files, logs and the manual use."""

from cbtc_ci_link.kernel.messages.profiles import Field, MessageType
from cbtc_ci_link.text.language import current_language


def term(group: str, code: str) -> str:
    """Translate a code. The catalogue's key is `group|code`, and `scripts/catalogues.py` lists the groups."""
    return current_language().translations.get(f"{group}|{code}", str(code))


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
