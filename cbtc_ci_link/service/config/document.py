"""Reads YAML without its surprises: every scalar stays text, every value knows its line, and size is bounded."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from cbtc_ci_link.service.config.typos import advice_on, corrected, typos_in
from cbtc_ci_link.service.config.user_file import FileError, Problem, read_text
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import mark, tr

MAX_DEPTH = 20
MAX_VALUES = 400_000
"""With every alias counted as what it stands for."""

LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)

_TOO_DEEP = mark("nested deeper than the limit of {levels} levels")
_SYNTAX = {
    r"expected ',' or '\]'": mark("a comma or the closing ] is missing"),
    r"expected ',' or '\}'": mark("a comma or the closing brace is missing"),
    "quoted scalar": mark("a quote is not closed, or a backslash within it is wrong"),
    "mapping values": mark("a ': ' is out of place: check the indent, or quote the text"),
    "expected ':'": mark("a key has no ': ' after it"),
    "cannot start any token": mark("a value starts with a character that needs quotes"),
    "": mark("check indents, ': ' and brackets"),
}
"""Advice, by a pattern of the parser's own message."""
_TAB_INDENT = re.compile(r"^[ -]*+\t", re.MULTILINE)
_TAB_BEFORE_NOTHING = re.compile(r"^ *\t[ \t]*+(?=#|$)", re.MULTILINE)
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")


class _Map(dict[str, Any]):
    """A YAML mapping that knows each key's line."""

    lines: dict[str | int, int]


class _List(list[Any]):
    """A YAML list that knows each entry's line."""

    lines: dict[str | int, int]


@dataclass
class Document:
    """A parsed YAML file, with what the parser noticed in it."""

    path: Path
    data: Any = None
    """Dicts, lists and strings; None where a value was left empty."""
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    """What is doubtful, but does not keep the file from opening."""
    unquoted: set[str] = field(default_factory=set)
    """Each text that stands somewhere without quotes."""
    misread: set[int | None] = field(default_factory=set)
    """The lines in which a stray character makes `data` wrong. What follows from that would only confuse."""
    corrected: set[int | None] = field(default_factory=set)
    """The lines in which `data` has what a typo probably stands for. Each has a problem, so the file is refused."""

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
    """Keys as a message gives them: `neighbours.Y.send.signals[0]`."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key[:80]}" for key in keys).removeprefix(".")


def read_document(path: Path) -> Document:
    """Read a YAML file. Raises `FileError` if it is none; lesser problems wait in the document for `validate`."""
    return parse_document(path, read_text(path))


def parse_document(path: Path, text: str) -> Document:
    """As `read_document`, for a text that is already in hand."""
    text = blank_lines_cleared(text)
    typos = _matches(text, _TAB_INDENT, mark("a tab in the indentation: indent with spaces"))
    typos += _matches(text, _CONTROL, mark("the control character {found}: remove it"))
    text = _CONTROL.sub("", text)
    # How wide a tab was meant to be shows only in whether the file then parses.
    *others, last = [_without_tabs(text, width) for width in (2, 4, 8)] if _TAB_INDENT.search(text) else [text]
    for attempt in others:
        with suppress(FileError):
            return _parse_despite_typos(path, attempt, typos)
    return _parse_despite_typos(path, last, typos)


def blank_lines_cleared(text: str) -> str:
    """The text without the tabs before a comment or before nothing, which the parser would refuse."""
    return _TAB_BEFORE_NOTHING.sub("", text)


def _without_tabs(text: str, width: int) -> str:
    return re.sub(r"^[ \t-]+", lambda indent: indent[0].expandtabs(width), text, flags=re.MULTILINE)


def _matches(text: str, pattern: re.Pattern[str], advice: str) -> list[Problem]:
    return [
        Problem(text.count("\n", 0, found.start()) + 1, "", tr(advice, found=quoted(found[0])))
        for found in islice(pattern.finditer(text), 200)
    ]


def _parse_despite_typos(path: Path, text: str, typos: list[Problem]) -> Document:
    """Reads on past a typo, so that it does not hide the file's other errors."""
    document: Document | None
    try:
        document, more = _parse(path, text)
    except yaml.MarkedYAMLError as error:
        # The parser stumbles some way after a character that only looks right, so name that character.
        more = typos_in(text)
        if not more:
            raise FileError(path, typos or [_syntax_problem(error)]) from None
        document = None
    if more:
        with suppress(yaml.MarkedYAMLError, FileError):
            document, _ = _parse(path, corrected(text, {typo.line for typo in more}))
    if document is None:
        raise FileError(path, typos + more)
    document.problems += typos + more
    document.corrected = {typo.line for typo in typos + more}
    return document


def _parse(path: Path, text: str) -> tuple[Document, list[Problem]]:
    """The document, and the typos in its values."""
    document = Document(path)
    builder = _Builder(document, yaml.parse(text, LOADER))
    builder.build()
    return document, builder.typos


def _syntax_problem(error: yaml.MarkedYAMLError) -> Problem:
    line = error.problem_mark.line + 1 if error.problem_mark else None
    if "nesting depth" in str(error.problem):  # The parser looks ahead, and may meet its own limit before ours.
        return Problem(line, "", tr(_TOO_DEEP, levels=MAX_DEPTH))
    advice = next(tr(text) for said, text in _SYNTAX.items() if re.search(said, f"{error.problem} {error.context}"))
    start = error.context_mark.line + 1 if error.context_mark else line
    if start != line:
        return Problem(
            line, "", tr("not valid YAML, in what starts in line {line}: {advice}", line=start, advice=advice)
        )
    return Problem(line, "", tr("not valid YAML: {advice}", advice=advice))


class _Builder:
    """Builds a document's data from the parser's events, within the limits of size and depth."""

    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self._document = document
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        """Each anchor's value, how many values that holds, and how many levels."""
        self._keys: list[str | int] = []
        self._count = 0
        self._deepest = 0
        self.typos: list[Problem] = []

    def build(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event)
                if value is not None and self._document.data is not None:
                    raise self._error(event, tr("a second YAML document starts here: keep one to a file"))
                if value is not None:
                    self._document.data = value

    def _value(self, event: Any) -> Any:
        depth = len(self._keys)
        before = self._count
        outer_deepest = self._deepest
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                message = tr("the alias {name} has no complete anchor before it", name=quoted(event.anchor))
                raise self._error(event, message)
            value, size, height = self._anchors[event.anchor]
            self._count_values(event, size, depth + height)
            return value
        self._deepest = 0
        self._count_values(event, 1, depth)
        if event.tag:
            message = tr("the YAML tag {tag} means nothing here: remove it, or quote the text", tag=quoted(event.tag))
            self._document.problems.append(self._misread(event, message))
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        else:
            value = self._list() if isinstance(event, yaml.SequenceStartEvent) else self._map()
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before, self._deepest - depth
        self._deepest = max(self._deepest, outer_deepest)
        return value

    def _count_values(self, event: Any, size: int, depth: int) -> None:
        self._count += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, tr(_TOO_DEEP, levels=MAX_DEPTH))
        if self._count > MAX_VALUES:
            message = tr("more than the limit of {count:,} values, with aliases expanded", count=MAX_VALUES)
            raise self._error(event, message)

    def _scalar(self, event: Any) -> str | None:
        text: str = event.value
        if event.style:
            return text
        self._document.unquoted.add(text)
        typos = [] if text.isascii() else advice_on(text)
        if typos:
            for typo in typos:
                self.typos.append(self._misread(event, tr("{text} has {typo}", text=quoted(text), typo=typo)))
        elif event.end_mark.line > event.start_mark.line:
            message = tr("{text} runs on into the next line: check that line's indent and commas", text=quoted(text))
            self._document.problems.append(self._misread(event, message))
        return text or None

    def _list(self) -> _List:
        result = _List()
        result.lines = {}
        for event in self._events:
            if isinstance(event, yaml.SequenceEndEvent):
                break
            result.lines[len(result)] = event.start_mark.line + 1
            result.append(self._child(len(result), event))
        return result

    def _map(self) -> _Map:
        merged: list[_Map] = []
        result = _Map()
        result.lines = {}
        for event in self._events:
            if isinstance(event, yaml.MappingEndEvent):
                break
            key = self._value(event)
            if not isinstance(key, str):
                raise self._error(event, tr("a key must be a word: check the colons and brackets"))
            value = self._child(key, next(self._events))
            values = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(each, _Map) for each in values):
                merged += values
            elif key in result:
                message = tr("the key is repeated, first in line {line}: keep one", line=result.lines[key])
                self._document.problems.append(
                    Problem(event.start_mark.line + 1, key_path([*self._keys, key]), message)
                )
            else:
                result[key] = value
                result.lines[key] = event.start_mark.line + 1
        for other in merged:
            for key in other:
                if key not in result:
                    result[key] = other[key]
                    result.lines[key] = other.lines[key]
        return result

    def _child(self, key: str | int, event: Any) -> Any:
        self._keys.append(key)
        value = self._value(event)
        self._keys.pop()
        return value

    def _misread(self, event: Any, message: str) -> Problem:
        line = event.start_mark.line + 1
        self._document.misread.add(line)
        return Problem(line, key_path(self._keys), message)

    def _error(self, event: Any, message: str) -> FileError:
        return FileError.single(self._document.path, message, event.start_mark.line + 1)
