"""Changes the devices in a station file's text, and leaves every other character as it is.

A library that loads and dumps YAML would restyle the whole file, and leave a comment at its place in a list when
its device moves. So the parser's marks say where a direction stands, and only that is written anew.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from cbtc_ci_link.service.config.document import LOADER, blank_lines_cleared, parse_document
from cbtc_ci_link.service.config.raw import mapping_at
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.service.config.validation import Keys
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.station_files.writing import Bare, in_one_line

_WIDTH = 120
_Subject = tuple[str, ...]
"""What a comment is about: nothing for the direction, a kind, or a kind and a device's name."""


@dataclass
class _Node:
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
    """`changes` has the new devices by neighbour and direction. Raises `FileError`."""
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


def _offsets(text: str) -> Any:
    starts = [0, *(found.end() for found in re.finditer("[\n\u2028\u2029]", text)), len(text)]
    return lambda mark: starts[mark.line] + mark.column


def _tree(text: str) -> _Node:
    events, at = yaml.parse(text, LOADER), _offsets(text)

    def node(event: Any, keys: Keys, head: int, in_flow: bool) -> _Node:
        made = _Node(keys, head, at(event.start_mark), at(event.end_mark), in_flow)
        made.anchor, made.alias = (None, event.anchor) if isinstance(event, yaml.AliasEvent) else (event.anchor, None)
        if isinstance(event, yaml.CollectionStartEvent):
            while not isinstance(inner := next(events), yaml.CollectionEndEvent):
                key: str | int = len(made.children)
                start = at(inner.start_mark)
                if isinstance(event, yaml.MappingStartEvent):
                    key, inner = inner.value if isinstance(inner, yaml.ScalarEvent) else "", next(events)
                made.children.append(node(inner, (*keys, key), start, bool(event.flow_style)))
            made.end = at(inner.end_mark) if event.flow_style else made.children[-1].end
        while made.end > made.start and text[made.end - 1].isspace():  # A block of text takes in its line ends.
            made.end -= 1
        return made

    return node(next(event for event in events if isinstance(event, yaml.NodeEvent)), (), 0, False)


def _unshared(path: Path, text: str, keys: Keys) -> str:
    """With each alias written out that would change with the value at `keys`."""
    document, anchors, edits = parse_document(path, text), {}, []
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
    nodes = {node.keys: node for node in _tree(text).walk()}
    new = {kind: new[kind] for kind in (*old, *new) if kind in new}
    new |= {kind: {"max_bytes": Bare(given["max_bytes"])} for kind, given in new.items() if isinstance(given, dict)}
    sibling = nodes[keys[:2]].children[-1]
    node = nodes.get(keys)
    head = (node or sibling).head
    indent = " " * (head - text.rfind("\n", 0, head) - 1)
    start, end = (node.head, node.end) if node else (sibling.end, sibling.end)
    if not sibling.in_flow:
        end = text.index("\n", end)
        start = start if node else end
    comments = _Comments(text, node, end, old)
    if sibling.in_flow:
        lines = [*comments.rest(), f"{keys[2]}: {in_one_line(new)}"]
    else:
        lines = [*comments.line((), f"{keys[2]}:" + " {}" * (not new))]
        lines += (f"  {line}" for kind, given in new.items() for line in _kind(kind, given, comments, len(indent) + 2))
        lines += (f"  {line}" for line in comments.rest())
    before = "" if node else ", " if sibling.in_flow else f"\n{indent}"
    return text[:start] + before + f"\n{indent}".join(lines) + text[end:]


def _kind(kind: str, given: Any, comments: "_Comments", indent: int) -> Iterator[str]:
    one_line = f"{kind}: {in_one_line(given)}"
    if isinstance(given, list) and (
        indent + len(one_line) > _WIDTH or any(isinstance(e, dict) or comments.has((kind, e)) for e in given)
    ):
        yield from comments.line((kind,), f"{kind}:")
        for entry in given:
            yield from (f"  {line}" for line in comments.line((kind, _name(entry)), f"- {in_one_line(entry)}"))
    else:
        yield from comments.line((kind,), one_line)


def _name(entry: Any) -> str:
    return str(entry["name"] if isinstance(entry, dict) else entry)


class _Comments:
    """A direction's. One at a line's end is about what that line starts with, and any other about what follows."""

    def __init__(self, text: str, direction: _Node | None, end: int, old: dict[str, Any]) -> None:
        self._above: defaultdict[_Subject, list[str]] = defaultdict(list)
        self._beside: defaultdict[_Subject, list[str]] = defaultdict(list)
        if direction is None:
            return
        subjects: list[tuple[int, _Subject]] = [(direction.head, ())]
        for node in direction.children:
            subjects.append((node.head, (kind := str(node.keys[-1]),)))
            if isinstance(entries := old.get(kind), list):
                subjects += ((child.head, (kind, _name(e))) for child, e in zip(node.children, entries, strict=False))
        for start, comment in _comments(text, direction.head, end):
            line = text.rfind("\n", 0, start) + 1
            if text[line:start].strip():
                earlier = [(head, subject) for head, subject in subjects if head < start]
                self._beside[next((s for head, s in earlier if head >= line), earlier[-1][1])].append(comment)
            else:
                self._above[next((s for head, s in subjects if head > start), subjects[-1][1])].append(comment)

    def has(self, subject: _Subject) -> bool:
        return subject in self._above or subject in self._beside

    def line(self, subject: _Subject, text: str) -> list[str]:
        return [*self._above.pop(subject, ()), "  ".join([text, *self._beside.pop(subject, ())])]

    def rest(self) -> list[str]:
        """Those that `line` has not given out, such as the comments of a device that is gone."""
        left = [*self._above.items(), *self._beside.items()]
        return [f"{comment} ({subject[-1]})" if subject else comment for subject, each in left for comment in each]


def _comments(text: str, start: int, end: int) -> Iterator[tuple[int, str]]:
    """A # starts one wherever it is not within a value."""
    at, outside = _offsets(text), start
    scalars = (token for token in yaml.scan(text, LOADER) if isinstance(token, yaml.ScalarToken))
    for first, last in (*((at(token.start_mark), at(token.end_mark)) for token in scalars), (end, end)):
        if outside <= first <= end:
            yield from (
                (found.start(), found[0].rstrip()) for found in re.compile("#.*").finditer(text, outside, first)
            )
            if text[first] in "|>":  # The first line of a block of text may have one.
                header = re.compile("#.*").finditer(text, first, text.index("\n", first))
                yield from ((found.start(), found[0].rstrip()) for found in header)
            outside = last
