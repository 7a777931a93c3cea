"""Validates a document with pydantic, and words each error for the person who wrote the file."""

from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from itertools import islice
from typing import Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from cbtc_ci_link.service.config.document import Document
from cbtc_ci_link.service.config.scalars import described
from cbtc_ci_link.service.config.user_file import FileError, Problem
from cbtc_ci_link.text.formats import choices
from cbtc_ci_link.text.language import current_language, mark, tr

Keys = tuple[str | int, ...]
Remark = tuple[Keys, str]
"""An error or a warning, and the keys of the value that it is about."""

_MAX_ERRORS = 1000
_SHAPES = {
    "model_type": mark("keys with values"),
    "dict_type": mark("keys with values"),
    "list_type": mark("a list such as [a, b]"),
    "string_type": mark("one value"),
    "bool_type": mark("true or false"),
    "bool_parsing": mark("true or false"),
}


# The base of every model of a user's file. A docstring here would show in the JSON schemas.
class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


M = TypeVar("M", bound=Model)


OrEmpty = BeforeValidator(lambda value: {} if value is None else value)
"""For a section that may be left with nothing in it."""


def either(words: Iterable[str]) -> str:
    """The words with 'or' between them."""
    return tr(" or ").join(words)


def refuse(errors: Iterable[Remark]) -> None:
    """From within a validator: raise any errors that there are, each at its own keys below the value in hand."""
    details = [
        InitErrorDetails(type=PydanticCustomError("refused", "{text}", {"text": text}), loc=keys, input=None)
        for keys, text in errors
    ]
    if details:
        raise ValidationError.from_exception_data("file", details)


def under(keys: Keys, remarks: Iterable[Remark]) -> Iterator[Remark]:
    """The same remarks, with their keys below `keys`."""
    return (((*keys, *more), text) for more, text in remarks)


def located(document: Document, remarks: Iterable[Remark]) -> list[Problem]:
    """Give each remark its line. Those in a line that was misread are left out."""
    problems = (document.problem(keys, text) for keys, text in islice(remarks, _MAX_ERRORS))
    return [problem for problem in problems if problem.line not in document.misread]


def validate(model: type[M], document: Document, more: Iterable[Remark] = ()) -> M:
    """Raises `FileError` with all the document's problems, and with any `more` that the caller has found."""
    if document.data is None and not document.problems:
        keys = ", ".join(model.model_fields)
        raise FileError.single(document.path, tr("is empty: its keys are {keys}", keys=keys))
    problems = document.problems + located(document, more)
    try:
        result = model.model_validate(document.data)
    except ValidationError as error:
        problems += located(document, _error_remarks(model, document, error.errors(include_url=False)[:_MAX_ERRORS]))
        raise FileError(document.path, problems) from None
    if problems:
        raise FileError(document.path, problems)
    return result


def _error_remarks(model: type[Model], document: Document, errors: Sequence[ErrorDetails]) -> Iterator[Remark]:
    """Word pydantic's errors. A key that is only misspelt is not also reported as missing."""
    misspelt: set[Keys] = set()
    for error in errors:
        if error["type"] == "extra_forbidden":
            *parent, key = error["loc"]
            fields = _fields_at(model, parent)
            misspelt.update((*parent, near) for near in get_close_matches(str(key)[:60], fields, n=1))
            if document.at(error["loc"])[1] not in document.corrected:
                yield error["loc"], tr("unknown key: {advice}", advice=choices(key, fields))
    for error in errors:
        keys = tuple(key for key in error["loc"] if key != "[key]")
        if error["type"] == "missing" and keys not in misspelt:
            yield keys, _missing(_fields_at(model, keys[:-1])[str(keys[-1])].description)
        elif error["type"] not in ("missing", "extra_forbidden"):
            yield keys, _message(error)


def _missing(description: str | None) -> str:
    if not description:
        return tr("is missing")
    # A description is no template: its braces are YAML's.
    return tr("is missing: add {what}", what=current_language().translations.get(description, description))


def _message(error: ErrorDetails) -> str:
    kind = error["type"]
    given = described(error["input"])
    facts = error.get("ctx", {})
    if kind in _SHAPES:
        return tr("expected {shape}, not {given}", shape=tr(_SHAPES[kind]), given=given)
    if kind in ("enum", "literal_error"):
        allowed = either(facts["expected"].split(" or "))
        return tr("{given} is not allowed here: use {allowed}", given=given, allowed=allowed)
    if kind == "too_short":
        return tr("has too few entries: it needs {least}", least=facts["min_length"])
    if kind == "too_long":
        return tr("has too many entries: the limit is {most}", most=facts["max_length"])
    return error["msg"].removeprefix("Value error, ")


def _fields_at(model: type[Model], keys: Sequence[str | int]) -> dict[str, Any]:
    """The fields of the model that validates the value at `keys`."""
    to_skip = 0  # Keys that are a list's index or a dict's name, and so no field.
    for key in keys:
        if to_skip:
            to_skip -= 1
        else:
            model, to_skip = _model_in(_fields(model)[str(key)].annotation) or (model, 0)
    return _fields(model)


def _fields(model: type[Model]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _model_in(annotation: Any) -> tuple[type[Model], int] | None:
    """The model inside an annotation, and within how many lists and dicts."""
    if isinstance(annotation, type) and issubclass(annotation, Model):
        return annotation, 0
    for argument in getattr(annotation, "__args__", ()):
        inner = _model_in(argument)
        if inner:
            model, depth = inner
            is_container = getattr(annotation, "__origin__", None) in (list, dict)
            return model, depth + 1 if is_container else depth
    return None
