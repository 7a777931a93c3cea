"""The language for people. All that they read is made by `tr`, from English that is the key of a gettext catalogue."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Language(NamedTuple):
    code: str
    translations: Mapping[str, str]


ENGLISH = Language("en", {})

_of_the_process = ENGLISH
_for_now: ContextVar[Language | None] = ContextVar("language", default=None)


class Text(str):
    """Words that remember what they were made from, so that another process can say them in another language."""

    template: str
    facts: Mapping[str, object]


def speak(language: Language) -> None:
    """From now on, on every thread."""
    global _of_the_process
    _of_the_process = language


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    """Within this block, for this task alone."""
    token = _for_now.set(language)
    try:
        yield
    finally:
        _for_now.reset(token)


def current_language() -> Language:
    return _for_now.get() or _of_the_process


def tr(template: str, /, **facts: object) -> Text:
    """Translate a `str.format` template and fill it in. Users' text goes in `facts`, never in the template."""
    text = Text(current_language().translations.get(template, template).format_map(facts))
    text.template, text.facts = template, facts
    return text


def mark(template: str) -> str:
    """Put a template in the catalogue, for a table from which `tr` is given it later."""
    return template


def clauses(parts: Iterable[str]) -> str:
    """One sentence of several parts."""
    first, *rest = parts
    return tr("{first}; {rest}", first=first, rest=clauses(rest)) if rest else first


def listed(items: Iterable[object]) -> str:
    return tr(", ").join(map(str, items))


def wording(text: object) -> Any:
    """Text as JSON data, from which `say` makes it again."""
    if isinstance(text, Text):
        return {"template": text.template, "facts": {name: wording(fact) for name, fact in text.facts.items()}}
    return text if isinstance(text, int | float) else str(text)


def say(data: Any) -> Any:
    """What `wording` took apart, in the current language."""
    if isinstance(data, Mapping):
        return tr(data["template"], **{name: say(fact) for name, fact in data["facts"].items()})
    return data
