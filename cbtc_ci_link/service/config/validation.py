"""Validates a document with pydantic, and words each error for the person who wrote the file."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from itertools import islice
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError, WithJsonSchema
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from cbtc_ci_link.service.config.document import Document
from cbtc_ci_link.service.config.problems import FileError, Problem
from cbtc_ci_link.service.config.typos import half_width
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import current_language, mark, tr

Keys = tuple[str | int, ...]
Remark = tuple[Keys, str]
"""An error or a warning, and the keys of the value that it is about."""
MAX_NAME = 128

_MOST_ERRORS = 1000
_NUMBER = re.compile("0|[1-9][0-9]*|0[xX][0-9a-fA-F]+")
_SHAPES = {
    "model_type": mark("keys with values"),
    "dict_type": mark("keys with values"),
    "list_type": mark("a list such as [a, b]"),
    "string_type": mark("one value"),
    "bool_type": mark("true or false"),
    "bool_parsing": mark("true or false"),
}


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


M = TypeVar("M", bound=Model)


class Range(NamedTuple):
    """The whole numbers from `low` to `high`, written in decimal, or in hex with 0x."""

    low: int
    high: int
    in_hex: bool = False
    """Whether parameter sheets give this number in hex."""

    def parse(self, text: object) -> int:
        """Raises `ValueError`."""
        if not isinstance(text, str) or not _NUMBER.fullmatch(text):
            raise ValueError(self._advice(text))
        if len(text) > 40 or not self.low <= (value := int(text, 0)) <= self.high:
            if self.in_hex and self.read(f"0x{text}") is not None:
                raise ValueError(self._hex_advice(text, text))
            raise ValueError(tr("{text} is out of range: use {limits}", text=quoted(text), limits=self._limits()))
        return value

    def read(self, text: object) -> int | None:
        """None for what `parse` refuses."""
        if isinstance(text, str) and len(text) <= 40 and _NUMBER.fullmatch(text):
            return value if self.low <= (value := int(text, 0)) <= self.high else None
        return None

    def annotations(self) -> tuple[PlainValidator, WithJsonSchema]:
        as_text = {"type": "string", "pattern": f"^({_NUMBER.pattern})$"}
        schema = {"anyOf": [{"type": "integer", "minimum": self.low, "maximum": self.high}, as_text]}
        return PlainValidator(lambda text: self.parse(text)), WithJsonSchema(schema)

    def _limits(self) -> str:
        low, high = (f"{self.low:#x}", f"0x{self.high:X}") if self.in_hex else (self.low, self.high)
        return tr("{low} to {high}", low=low, high=high)

    def _hex_advice(self, text: str, digits: str) -> str:
        return tr("{text} looks like hex, which needs 0x before it: write 0x{digits}", text=quoted(text), digits=digits)

    def _advice(self, given: object) -> str:
        text = given if isinstance(given, str) and len(given) <= 40 else ""
        if re.fullmatch("0[0-9]+", text):
            facts = {"text": quoted(text), "digits": text, "decimal": int(text)}
            if self.in_hex:
                return tr(
                    "{text} has a leading zero, which is ambiguous: write 0x{digits} if it is hex, "
                    "as parameter sheets give it",
                    **facts,
                )
            return tr("{text} has a leading zero, which is ambiguous: write {decimal}, or 0x… for hex", **facts)
        # A multiplication sign for the x, a letter for the zero, digits in groups, or the unit.
        meant = re.sub("^[0Oo][×xX]", "0x", re.sub(r"[\s,_]|(?i:ms|毫秒)$", "", half_width(text)))
        if self.read(meant) is not None:
            return tr("{text} is not a plain number: write {meant}", text=quoted(text), meant=meant)
        if self.in_hex and self.read(f"0x{(digits := meant.rstrip('Hh'))}") is not None:
            return self._hex_advice(text, digits)
        return tr(
            "expected a number from {limits}, decimal or hex with 0x, not {given}",
            limits=self._limits(),
            given=described(given),
        )


def number(low: int, high: int, *, in_hex: bool = False) -> tuple[PlainValidator, WithJsonSchema]:
    return Range(low, high, in_hex).annotations()


def _name(text: object) -> str:
    if not isinstance(text, str) or not text.strip():
        raise ValueError(tr("expected a name, not {given}", given=described(text)))
    if len(text) > MAX_NAME:
        raise ValueError(tr("the name {name} is longer than {most} characters", name=quoted(text), most=MAX_NAME))
    visible = re.sub("(?<=[^\0-\x7f])[\u200c\u200d](?=[^\0-\x7f])", "", text)  # Joiners belong to some scripts.
    if not visible.isprintable() and any(unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") for c in visible):
        raise ValueError(tr("the name {name} holds an invisible or control character: remove it", name=quoted(text)))
    return text


Name = Annotated[str, PlainValidator(_name), WithJsonSchema({"type": ["string", "number", "boolean", "null"]})]
OrEmpty = BeforeValidator(lambda value: {} if value is None else value)
"""For a section that may be left with nothing in it."""


def described(value: object) -> str:
    if value is None:
        return tr("an empty value")
    if isinstance(value, dict):
        return tr("keys with values")
    return tr("a list") if isinstance(value, list) else quoted(value)


def either(words: Iterable[str]) -> str:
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
    return (((*keys, *more), text) for more, text in remarks)


def located(document: Document, remarks: Iterable[Remark]) -> list[Problem]:
    problems = (document.problem(keys, text) for keys, text in islice(remarks, _MOST_ERRORS))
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
        problems += located(document, _worded(model, document, error.errors(include_url=False)[:_MOST_ERRORS]))
        raise FileError(document.path, problems) from None
    if problems:
        raise FileError(document.path, problems)
    return result


def _worded(model: type[Model], document: Document, errors: Sequence[ErrorDetails]) -> Iterator[Remark]:
    misspelt: set[Keys] = set()
    for error in errors:
        if error["type"] == "extra_forbidden":
            *parent, key = error["loc"]
            fields = _fields_at(model, parent)
            misspelt.update((*parent, near) for near in get_close_matches(str(key)[:60], fields, n=1))
            if document.at(error["loc"])[1] not in document.mended:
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
    kind, given, facts = error["type"], described(error["input"]), error.get("ctx", {})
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
