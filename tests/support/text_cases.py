"""Reads the short scenarios of `tests/tools/simulator/from_text`, which are written from the standards' text.

A file has one layout, or the `layout_of` a shipped scenario, and many cases. A case's title begins with its clause, and
each of its lines is one of:

    1 set push; refused move 1 reverse; maybe cancel push      commands at 1 s
    3 驼峰场: raise LJ                                          at another station than the first
    5-8 ? relays.T1.前进 dropped; signals.X.aspect red          what must hold from 5 to 8 s
    9 ! cut                                                     a fault, at all stations unless one is named
    open                                                        the lines of one of the file's `starts`
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "tests/tools/simulator/from_text"
_LINE = re.compile(r"([\d.]+)(?:-([\d.]+))? (?:(\S+): )?(.+)")


def text_cases() -> Iterator[tuple[Path, str, dict[str, Any]]]:
    """Yield each case's file, its title, and the case as a scenario."""
    for path in sorted(FOLDER.glob("*.yaml")):
        file = _read(path)
        if "layout_of" in file:
            shipped = ROOT / "config/scenarios" / f"{file['layout_of']}.yaml"
            file["stations"] = _read(shipped)["stations"]
        for station in file["stations"].values():
            station["file"] = str(ROOT / "config" / Path(station["file"]).name)
        for title, lines in file["cases"].items():
            steps = list(_steps(lines, file))
            yield path, title, {"version": 1, "title": "case", "stations": file["stations"], "steps": steps}


def _read(path: Path) -> Any:
    return yaml.safe_load(re.sub(r": ([,}])", r": {}\1", path.read_text(encoding="utf-8")))


def _steps(lines: str, file: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for line in lines.splitlines():
        if line in file.get("starts", ()):
            yield from _steps(file["starts"][line], file)
            continue
        match = _LINE.fullmatch(line)
        assert match, line
        at, until, named, rest = match.groups()
        step = {"at": at, "station": named or next(iter(file["stations"]))}
        if rest.startswith("? "):
            values = dict(part.split() for part in rest[2:].split("; "))
            yield step | {"until": until or at, "expect": values}
            continue
        for part in rest.split("; "):
            word, _, words = part.partition(" ")
            if word == "!":
                yield (step if named else {"at": at}) | {"fault": words}
            elif word in ("refused", "maybe"):
                yield step | {"do": words, "refused" if word == "refused" else "may_be_refused": True}
            else:
                yield step | {"do": part}
