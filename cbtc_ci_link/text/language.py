"""The language for people. All that they read is made by `tr`, from English that is the key of a gettext catalogue."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Language(NamedTuple):
    """A language's code, and its translation of each English template."""

    code: str
    translations: Mapping[str, str]


ENGLISH = Language("en", {})

_process_language = ENGLISH
_task_language: ContextVar[Language | None] = ContextVar("language", default=None)


class Text(str):
    """Words that remember what they were made from, so that another process can say them in another language."""

    template: str
    facts: Mapping[str, object]


class _Joined(Text):
    """A list of parts. Its template is the separator."""

    parts: list[object]


class _InEachLanguage(Text):
    """A text that is already translated, by language code."""

    texts: Mapping[str, str]


def speak(language: Language) -> None:
    """Set the language of the whole process."""
    global _process_language
    _process_language = language


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    """Set the language within a `with` statement, for this task alone."""
    token = _task_language.set(language)
    try:
        yield
    finally:
        _task_language.reset(token)


def current_language() -> Language:
    return _task_language.get() or _process_language


def tr(template: str, /, **facts: object) -> Text:
    """Translate a `str.format` template and fill it in. Users' text goes in `facts`, never in the template."""
    text = Text(current_language().translations.get(template, template).format_map(facts))
    text.template = template
    text.facts = facts
    return text


def mark(template: str) -> str:
    """Put a template in the catalogue, for a table from which `tr` is given it later."""
    return template


def joined(separator: str, parts: Iterable[object]) -> str:
    """Join the parts with a separator from the catalogue."""
    kept = list(parts)
    text = _Joined(tr(separator).join(map(str, kept)))
    text.template = separator
    text.parts = kept
    return text


def clauses(parts: Iterable[str]) -> str:
    """One sentence of several parts."""
    return joined(mark("; "), parts)


def listed(items: Iterable[object]) -> str:
    return joined(mark(", "), items)


def in_each_language(texts: Mapping[str, str]) -> str:
    """Words that another process has already put into each language, by its code."""
    text = _InEachLanguage(texts[current_language().code])
    text.texts = texts
    return text


def cause_of(error: BaseException) -> str:
    """Return an error's message. Unlike `str`, this keeps what the words were made from."""
    return error.args[0] if error.args and isinstance(error.args[0], Text) else str(error)


def labelled(label: object, text: object) -> str:
    return tr("{label}: {text}", label=label, text=text)


def wording(text: object) -> Any:
    """Take a text apart into JSON data, from which `say` makes it again. `alarms.jsonl` stores this form."""
    if isinstance(text, _InEachLanguage):
        return dict(text.texts)
    if isinstance(text, _Joined):
        return {"template": text.template, "parts": list(map(wording, text.parts))}
    if isinstance(text, Text):
        return {"template": text.template, "facts": {name: wording(fact) for name, fact in text.facts.items()}}
    return text if isinstance(text, int | float) else str(text)


def say(data: Any) -> Any:
    """What `wording` took apart, or a text for each language's code, in the current language."""
    if not isinstance(data, Mapping):
        return data
    if "template" not in data:
        return in_each_language(data)
    if "parts" in data:
        return joined(data["template"], map(say, data["parts"]))
    return tr(data["template"], **{name: say(fact) for name, fact in data["facts"].items()})


def reworded(data: Any) -> Any:
    """A daemon's JSON in the current language. Beside each sentence `KEY` it gives `KEY_wording`, which is dropped."""
    if isinstance(data, list):
        return list(map(reworded, data))
    if not isinstance(data, dict):
        return data
    wordings = {f"{key}_wording": key for key, value in data.items() if value is None or isinstance(value, str)}
    plain = {key: reworded(value) for key, value in data.items() if key not in wordings}
    return plain | {key: say(data[beside]) for beside, key in wordings.items() if beside in data}
