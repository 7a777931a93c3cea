"""What is wrong with a user's file."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import tr


class Problem(NamedTuple):
    line: int | None
    key: str
    message: str

    def text(self, path: Path) -> str:
        place = f"{path}:{self.line}" if self.line else str(path)
        return printable(": ".join(filter(None, (place, self.key, self.message))))


class FileError(Exception):
    """Every problem found in one file, a line each."""

    def __init__(self, path: Path, problems: Iterable[Problem], most_shown: int = 100) -> None:
        self._most_shown = most_shown
        self.path = path
        self.problems = sorted(dict.fromkeys(problems), key=lambda problem: problem.line or 0)

    @classmethod
    def single(cls, path: Path, message: str, line: int | None = None) -> "FileError":
        return cls(path, [Problem(line, "", message)])

    def __str__(self) -> str:
        lines = [problem.text(self.path) for problem in self.problems[: self._most_shown]]
        if len(self.problems) > self._most_shown:
            lines.append(tr("… and {count} more", count=len(self.problems) - self._most_shown))
        return "\n".join(lines)
