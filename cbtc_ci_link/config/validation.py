"""Validates a document with pydantic, and words each error for the person who wrote the file."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError, WithJsonSchema
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from cbtc_ci_link.config.document import Document
from cbtc_ci_link.config.problems import FileError, Problem
from cbtc_ci_link.text import choices, quoted

Keys = tuple[str | int, ...]
MAX_NAME = 128

_NUMBER = re.compile("0|[1-9][0-9]*|0[xX][0-9a-fA-F]+")
_SHAPES = {
    "model_type": "keys with values",
    "dict_type": "keys with values",
    "list_type": "a list such as [a, b]",
    "string_type": "one value",
}


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


M = TypeVar("M", bound=Model)


def number(low: int, high: int, *, in_hex: bool = False) -> tuple[PlainValidator, WithJsonSchema]:
    """The annotations of a whole number from `low` to `high`: decimal, or hex with 0x."""
    limits = f"{low:#x} to 0x{high:X}" if in_hex else f"{low} to {high}"

    def parse(text: object) -> int:
        if isinstance(text, str) and re.fullmatch("0[0-9]+", text):
            plain = text.lstrip("0") or "0"
            raise ValueError(
                f"{quoted(text)} has a leading zero, which is ambiguous: write {plain[:20]}, or 0x… for hex"
            )
        if not isinstance(text, str) or not _NUMBER.fullmatch(text):
            raise ValueError(f"expected a number from {limits}, decimal or hex with 0x, not {described(text)}")
        if len(text) > 40 or not low <= (value := int(text, 0)) <= high:
            raise ValueError(f"{quoted(text)} is out of range: use {limits}")
        return value

    as_text = {"type": "string", "pattern": f"^({_NUMBER.pattern})$"}
    return PlainValidator(parse), WithJsonSchema(
        {"anyOf": [{"type": "integer", "minimum": low, "maximum": high}, as_text]}
    )


def _name(text: object) -> str:
    if not isinstance(text, str) or not text.strip():
        raise ValueError(f"expected a name, not {described(text)}")
    if len(text) > MAX_NAME:
        raise ValueError(f"the name {quoted(text)} is longer than {MAX_NAME} characters")
    visible = re.sub("(?<=[^\0-\x7f])[\u200c\u200d](?=[^\0-\x7f])", "", text)  # Joiners belong to some scripts.
    if not visible.isprintable() and any(unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") for c in visible):
        raise ValueError(f"the name {quoted(text)} holds an invisible or control character: remove it")
    return text


Name = Annotated[str, PlainValidator(_name), WithJsonSchema({"type": ["string", "number", "boolean", "null"]})]
OrEmpty = BeforeValidator(lambda value: {} if value is None else value)
"""For a section that may be left with nothing in it."""


def described(value: object) -> str:
    if value is None:
        return "an empty value"
    return "keys with values" if isinstance(value, dict) else "a list" if isinstance(value, list) else quoted(value)


def refuse(errors: Iterable[tuple[Keys, str]]) -> None:
    """From within a validator: raise any errors that there are, each at its own keys below the value in hand."""
    details = [
        InitErrorDetails(type=PydanticCustomError("refused", "{text}", {"text": text}), loc=keys, input=None)
        for keys, text in errors
    ]
    if details:
        raise ValidationError.from_exception_data("file", details)


def validate(model: type[M], document: Document, context: object = None) -> M:
    """Raises `FileError` with all the document's problems."""
    if document.data is None:
        raise FileError.single(document.path, f"is empty: its keys are {', '.join(model.model_fields)}")
    try:
        result = model.model_validate(document.data, context=context)
    except ValidationError as error:
        # A line with a stray character is misread, and what follows from that would only confuse.
        misread = {problem.line for problem in document.problems if "repeated" not in problem.message}
        problems = [p for p in _problems(model, document, error.errors(include_url=False)) if p.line not in misread]
        raise FileError(document.path, document.problems + problems) from None
    if document.problems:
        raise FileError(document.path, document.problems)
    return result


def _problems(model: type[Model], document: Document, errors: Sequence[ErrorDetails]) -> Iterator[Problem]:
    unknown: dict[Keys, str] = {}
    for error in errors[:1000]:
        if error["type"] == "extra_forbidden":
            *parent, key = error["loc"]
            advice = choices(key, _fields_at(model, parent))
            unknown[tuple(parent)] = unknown.get(tuple(parent), "") + advice * advice.startswith("did you mean")
            yield document.problem(error["loc"], f"unknown key: {advice}")
    for error in errors[:1000]:
        keys = tuple(key for key in error["loc"] if key != "[key]")
        if error["type"] == "missing":
            if quoted(keys[-1]) not in unknown.get(keys[:-1], ""):
                description = _fields_at(model, keys[:-1])[str(keys[-1])].description
                yield document.problem(keys, f"is missing{f': add {description}' if description else ''}")
        elif error["type"] != "extra_forbidden":
            yield document.problem(keys, _message(error))


def _message(error: ErrorDetails) -> str:
    kind, given = error["type"], described(error["input"])
    if kind in _SHAPES:
        return f"expected {_SHAPES[kind]}, not {given}"
    if kind in ("enum", "literal_error"):
        return f"{given} is not allowed here: use {error.get('ctx', {})['expected']}"
    return error["msg"].removeprefix("Value error, ")


def _fields_at(model: type[Model], keys: Sequence[str | int]) -> dict[str, Any]:
    """The fields of the model that validates the value at `keys`."""
    entry = 0
    for key in keys:
        if entry:
            entry -= 1
        else:
            model, entry = _model_in(_fields(model)[str(key)].annotation) or (model, 0)
    return _fields(model)


def _fields(model: type[Model]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _model_in(annotation: Any) -> tuple[type[Model], int] | None:
    """The model inside an annotation, and within how many lists and dicts."""
    if isinstance(annotation, type) and issubclass(annotation, Model):
        return annotation, 0
    for argument in getattr(annotation, "__args__", ()):
        if found := _model_in(argument):
            return found[0], found[1] + (getattr(annotation, "__origin__", None) in (list, dict))
    return None
