"""A table in Markdown."""

from collections.abc import Sequence


def markdown_table(heading: Sequence[str], body: Sequence[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *body]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
