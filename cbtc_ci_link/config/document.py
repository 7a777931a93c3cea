"""Reads YAML without its surprises: every scalar stays text, every value knows its line, and size is bounded."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from cbtc_ci_link.config.encoding import read_text
from cbtc_ci_link.config.problems import FileError, Problem
from cbtc_ci_link.text import quoted

MAX_DEPTH = 20
MAX_VALUES = 400_000
"""With every alias counted as what it stands for."""

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_LOOKALIKES = {
    "：": "a full-width colon (：): type ': ' instead, or quote the text if it is meant",
    "，": "a full-width comma (，): type ', ' instead, or quote the text if it is meant",
    "、": "a full-width comma (、): type ', ' instead, or quote the text if it is meant",
    "\u3000": "a full-width space: type plain spaces instead, or quote the text if it is meant",
    "\xa0": "a no-break space: type plain spaces instead, or quote the text if it is meant",
    "“": 'curly quotes (“ ”): type " instead',
    "‘": "curly quotes (‘ ’): type ' instead",
}
_LOOKALIKE = re.compile("[：，、\u3000\xa0]|(?<![^ ])[“‘]")
_TAB_INDENT = re.compile(r"^[ -]*+\t", re.MULTILINE)
_TAB_BEFORE_NOTHING = re.compile(r"^ *\t[ \t]*+(?=#|$)", re.MULTILINE)
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_QUOTED_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*'|(?<![^ \t])#.*)""")


class _Map(dict[str, Any]):
    lines: dict[str | int, int]


class _List(list[Any]):
    lines: dict[str | int, int]


@dataclass
class Document:
    path: Path
    data: Any = None
    """Dicts, lists and strings; None where a value was left empty."""
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    """What is doubtful, but does not keep the file from opening."""

    def at(self, keys: Sequence[str | int]) -> tuple[Any, int]:
        """The value at `keys` and its line; if there is none, None and the line of the nearest thing above it."""
        value, line = self.data, 1
        for key in keys:
            if not isinstance(value, _Map | _List) or key not in value.lines:
                return None, line
            value, line = value[key], value.lines[key]  # type: ignore[index]
        return value, line

    def problem(self, keys: Sequence[str | int], message: str) -> Problem:
        return Problem(self.at(keys)[1], key_path(keys), message)


def key_path(keys: Sequence[str | int]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key[:80]}" for key in keys).removeprefix(".")


def read_document(path: Path) -> Document:
    """Raises `FileError` if the file is not YAML. Lesser problems wait in the document for the validation's."""
    return parse_document(path, read_text(path))


def parse_document(path: Path, text: str) -> Document:
    text = _TAB_BEFORE_NOTHING.sub("", text)
    if tabs := [_line_of(text, found) for found, _ in zip(_TAB_INDENT.finditer(text), range(200), strict=False)]:
        raise FileError(path, [Problem(line, "", "a tab in the indentation: indent with spaces") for line in tabs])
    if control := _CONTROL.search(text):
        raise FileError.single(path, f"the control character {quoted(control[0])}: remove it", _line_of(text, control))
    document = Document(path)
    try:
        _Builder(document, yaml.parse(text, _LOADER)).build()
    except yaml.MarkedYAMLError as error:
        raise FileError(path, _syntax_problems(text, error)) from None
    return document


def _line_of(text: str, found: re.Match[str]) -> int:
    return text.count("\n", 0, found.start()) + 1


def _syntax_problems(text: str, error: yaml.MarkedYAMLError) -> list[Problem]:
    """The parser stumbles some way after a character that only looks right, so name that character if there is one."""
    lookalikes = [
        Problem(number, "", _LOOKALIKES[found[0]])
        for number, line in enumerate(text.split("\n"), 1)
        if _LOOKALIKE.search(line) and (found := _LOOKALIKE.search(_QUOTED_OR_COMMENT.sub("", line)))
    ]
    line = error.problem_mark.line + 1 if error.problem_mark else None
    if "nesting depth" in str(error.problem):  # The parser looks ahead, and may meet its own limit before ours.
        return [Problem(line, "", _TOO_DEEP)]
    context = f" {error.context} that starts in line {error.context_mark.line + 1}" if error.context_mark else ""
    return lookalikes or [
        Problem(line, "", f"not valid YAML: {error.problem}{context}; check indents, ': ' and brackets")
    ]


class _Builder:
    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self._document = document
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._keys: list[str | int] = []
        self._count = 0
        self._deepest = 0

    def build(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event)
                if value is not None and self._document.data is not None:
                    raise self._refusal(event, "a second YAML document starts here: keep one to a file")
                if value is not None:
                    self._document.data = value

    def _value(self, event: Any) -> Any:
        depth, before, outer_deepest = len(self._keys), self._count, self._deepest
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refusal(event, f"the alias {quoted(event.anchor)} has no complete anchor before it")
            value, size, height = self._anchors[event.anchor]
            self._grow(event, size, depth + height)
            return value
        self._deepest = 0
        self._grow(event, 1, depth)
        if event.tag:
            self._note(event, f"the YAML tag {quoted(event.tag)} means nothing here: remove it, or quote the text")
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        else:
            value = self._list() if isinstance(event, yaml.SequenceStartEvent) else self._map()
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before, self._deepest - depth
        self._deepest = max(self._deepest, outer_deepest)
        return value

    def _grow(self, event: Any, size: int, depth: int) -> None:
        self._count += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._refusal(event, _TOO_DEEP)
        if self._count > MAX_VALUES:
            raise self._refusal(event, f"more than the limit of {MAX_VALUES:,} values, with aliases expanded")

    def _scalar(self, event: Any) -> str | None:
        text: str = event.value
        if event.style:
            return text
        if not text.isascii() and (found := _LOOKALIKE.search(text)):
            self._note(event, _LOOKALIKES[found[0]], text)
        elif event.end_mark.line > event.start_mark.line:
            self._note(event, f"{quoted(text)} runs on into the next line: check that line's indent and commas")
        return text or None

    def _list(self) -> _List:
        result = _List()
        result.lines = {}
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            result.lines[len(result)] = event.start_mark.line + 1
            result.append(self._child(len(result), event))
        return result

    def _map(self) -> _Map:
        result, merged = _Map(), []
        result.lines = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key := self._value(event), str):
                raise self._refusal(event, "a key must be a word: check the colons and brackets")
            value = self._child(key, next(self._events))
            if key == "<<" and all(isinstance(v, _Map) for v in (value if isinstance(value, list) else [value])):
                merged += value if isinstance(value, list) else [value]
            elif key in result:
                message = f"the key is repeated, first in line {result.lines[key]}: keep one"
                self._document.problems.append(
                    Problem(event.start_mark.line + 1, key_path([*self._keys, key]), message)
                )
            else:
                result[key], result.lines[key] = value, event.start_mark.line + 1
        for other in merged:
            for key in other:
                if key not in result:
                    result[key], result.lines[key] = other[key], other.lines[key]
        return result

    def _child(self, key: str | int, event: Any) -> Any:
        self._keys.append(key)
        value = self._value(event)
        self._keys.pop()
        return value

    def _note(self, event: Any, message: str, text: str | None = None) -> None:
        message = message if text is None else f"{quoted(text)} has {message}"
        self._document.problems.append(Problem(event.start_mark.line + 1, key_path(self._keys), message))

    def _refusal(self, event: Any, message: str) -> FileError:
        return FileError.single(self._document.path, message, event.start_mark.line + 1)
