"""Changes the devices in a station file's text, and leaves every other character as it is.

A library that loads and dumps YAML would restyle the whole file, and leave a comment at its place in a list when
its device moves. So the parser's marks say where a direction stands, and only that is written anew.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from cbtc_ci_link.service.config.document import LOADER, blank_lines_cleared, parse_document
from cbtc_ci_link.service.config.raw import mapping_at
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.service.config.validation import Keys
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.station_files.writing import Unquoted, in_one_line

_WIDTH = 120
_COMMENT = re.compile("#.*")
_Subject = tuple[str, ...]
"""What a comment is about: nothing for the direction, a kind, or a kind and a device's name."""


@dataclass
class _Node:
    """A value of the file, with the offsets at which it stands in the text."""

    keys: Keys
    head: int
    """Where its key starts, if it has one."""
    start: int
    end: int
    in_flow: bool
    """Whether it stands within brackets."""
    anchor: str | None = None
    alias: str | None = None
    children: list["_Node"] = field(default_factory=list)

    def walk(self) -> Iterator["_Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


def with_directions(path: Path, text: str, changes: Mapping[tuple[str, str], dict[str, Any]]) -> str:
    """The text with new devices, which `changes` has by neighbour and direction. Raises `FileError`."""
    text = blank_lines_cleared(text).rstrip("\n") + "\n"
    old = parse_document(path, text).data
    expected = _as_read(old)
    for (neighbour, direction), new in changes.items():
        if _as_read(new) != old["neighbours"][neighbour].get(direction):
            keys = "neighbours", neighbour, direction
            text = _rewritten(_unshared(path, text, keys), keys, mapping_at(old, *keys), new)
            expected["neighbours"][neighbour][direction] = _as_read(new)
    if parse_document(path, text).data != expected:
        raise FileError.single(path, tr("its anchors and aliases keep the devices from being replaced: write them out"))
    return text


def _as_read(data: Any) -> Any:
    """A copy in which nothing is shared, and numbers are text."""
    return json.loads(json.dumps(data), parse_int=str)


def _offsets(text: str) -> Callable[[Any], int]:
    """A function from one of the parser's marks to its offset in the text."""
    line_ends = re.finditer("[\n\u2028\u2029]", text)
    starts = [0, *(found.end() for found in line_ends), len(text)]
    return lambda mark: starts[mark.line] + mark.column


def _tree(text: str) -> _Node:
    """Parses a file into the places of its values."""
    events = yaml.parse(text, LOADER)
    at = _offsets(text)

    def node(event: Any, keys: Keys, head: int, in_flow: bool) -> _Node:
        made = _Node(keys, head, at(event.start_mark), at(event.end_mark), in_flow)
        if isinstance(event, yaml.AliasEvent):
            made.alias = event.anchor
        else:
            made.anchor = event.anchor
        if isinstance(event, yaml.CollectionStartEvent):
            inner = next(events)
            while not isinstance(inner, yaml.CollectionEndEvent):
                key: str | int = len(made.children)
                start = at(inner.start_mark)
                if isinstance(event, yaml.MappingStartEvent):
                    key = inner.value if isinstance(inner, yaml.ScalarEvent) else ""
                    inner = next(events)
                made.children.append(node(inner, (*keys, key), start, bool(event.flow_style)))
                inner = next(events)
            made.end = at(inner.end_mark) if event.flow_style else made.children[-1].end
        while made.end > made.start and text[made.end - 1].isspace():  # A literal text takes in its line ends.
            made.end -= 1
        return made

    root = next(event for event in events if isinstance(event, yaml.NodeEvent))
    return node(root, (), 0, False)


def _unshared(path: Path, text: str, keys: Keys) -> str:
    """The text with each alias written out that would change with the value at `keys`."""
    document = parse_document(path, text)
    anchors = {}
    edits = []
    for node in _tree(text).walk():
        if node.anchor:
            anchors[node.anchor] = node.keys
        elif node.alias and node.keys[: len(keys)] != keys:
            source = anchors[node.alias]
            if source[: len(keys)] == keys[: len(source)]:
                edits.append((node, in_one_line(document.at(source)[0])))
    for node, value in reversed(edits):
        text = text[: node.start] + value + text[node.end :]
    return text


def _rewritten(text: str, keys: tuple[str, str, str], old: dict[str, Any], new: dict[str, Any]) -> str:
    """The text with one direction written anew. One that the neighbour lacks is added after its last key."""
    nodes = {node.keys: node for node in _tree(text).walk()}
    new = {kind: new[kind] for kind in (*old, *new) if kind in new}  # The kinds keep their order.
    for kind, given in new.items():
        if isinstance(given, dict):
            new[kind] = {"max_bytes": Unquoted(given["max_bytes"])}
    last_key = nodes[keys[:2]].children[-1]
    node = nodes.get(keys)
    head = (node or last_key).head
    indent = " " * (head - text.rfind("\n", 0, head) - 1)
    end = (node or last_key).end
    if not last_key.in_flow:
        end = text.index("\n", end)

    comments = _Comments(text, node, end, old)
    if last_key.in_flow:
        lines = [*comments.rest(), f"{keys[2]}: {in_one_line(new)}"]
    else:
        lines = comments.line((), f"{keys[2]}:" if new else f"{keys[2]}: {{}}")
        for kind, given in new.items():
            lines += [f"  {line}" for line in _kind(kind, given, comments, len(indent) + 2)]
        lines += [f"  {line}" for line in comments.rest()]
    written = f"\n{indent}".join(lines)

    if node:
        return text[: node.head] + written + text[end:]
    separator = ", " if last_key.in_flow else f"\n{indent}"
    return text[:end] + separator + written + text[end:]


def _kind(kind: str, given: Any, comments: "_Comments", indent: int) -> Iterator[str]:
    """The lines of one kind: just one, unless that is too long or a device has details or a comment."""
    one_line = f"{kind}: {in_one_line(given)}"
    needs_several_lines = False
    if isinstance(given, list):
        has_more_than_names = any(isinstance(entry, dict) or comments.has((kind, entry)) for entry in given)
        needs_several_lines = has_more_than_names or indent + len(one_line) > _WIDTH
    if not needs_several_lines:
        yield from comments.line((kind,), one_line)
        return
    yield from comments.line((kind,), f"{kind}:")
    for entry in given:
        for line in comments.line((kind, _name(entry)), f"- {in_one_line(entry)}"):
            yield f"  {line}"


def _name(entry: Any) -> str:
    return str(entry["name"] if isinstance(entry, dict) else entry)


def _first_from(offset: int, subjects: list[tuple[int, _Subject]]) -> _Subject:
    """The first subject that starts at this offset or after it, or else the last of all."""
    for head, subject in subjects:
        if head >= offset:
            return subject
    return subjects[-1][1]


class _Comments:
    """The comments in one direction, by what each is about.

    One at a line's end is about what that line starts with, and any other about what follows.
    """

    def __init__(self, text: str, direction: _Node | None, end: int, old: dict[str, Any]) -> None:
        self._above: defaultdict[_Subject, list[str]] = defaultdict(list)
        self._beside: defaultdict[_Subject, list[str]] = defaultdict(list)
        if direction is None:
            return
        subjects: list[tuple[int, _Subject]] = [(direction.head, ())]
        for node in direction.children:
            kind = str(node.keys[-1])
            subjects.append((node.head, (kind,)))
            if isinstance(old.get(kind), list):
                for child, entry in zip(node.children, old[kind], strict=False):
                    subjects.append((child.head, (kind, _name(entry))))
        for start, comment in _comments(text, direction.head, end):
            line = text.rfind("\n", 0, start) + 1
            if text[line:start].strip():
                earlier = [(head, subject) for head, subject in subjects if head < start]
                self._beside[_first_from(line, earlier)].append(comment)
            else:
                self._above[_first_from(start + 1, subjects)].append(comment)

    def has(self, subject: _Subject) -> bool:
        return subject in self._above or subject in self._beside

    def line(self, subject: _Subject, text: str) -> list[str]:
        """A line of text with the comments on its subject, which are given out only once."""
        return [*self._above.pop(subject, ()), "  ".join([text, *self._beside.pop(subject, ())])]

    def rest(self) -> list[str]:
        """The comments that `line` has not given out, such as those of a device that is gone."""
        lines = []
        for subject, comments in (*self._above.items(), *self._beside.items()):
            lines += [f"{comment} ({subject[-1]})" if subject else comment for comment in comments]
        return lines


def _comments(text: str, start: int, end: int) -> Iterator[tuple[int, str]]:
    """The offset and the text of each comment in this range. A # starts one wherever it is not within a value."""
    at = _offsets(text)
    values = []
    for token in yaml.scan(text, LOADER):
        if isinstance(token, yaml.ScalarToken):
            values.append((at(token.start_mark), at(token.end_mark)))
    outside = start
    for first, last in (*values, (end, end)):
        if not outside <= first <= end:
            continue
        comments = list(_COMMENT.finditer(text, outside, first))
        if text[first] in "|>":  # The first line of a literal text may have one.
            comments += _COMMENT.finditer(text, first, text.index("\n", first))
        for found in comments:
            yield found.start(), found[0].rstrip()
        outside = last
