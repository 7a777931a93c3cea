"""A file as people save it: its text in whatever encoding, and the report of what is wrong with it."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.text.formats import os_reason, printable
from cbtc_ci_link.text.language import tr


class Problem(NamedTuple):
    """One error or warning, with the line and the key that it is about."""

    line: int | None
    key: str
    message: str

    def text(self, path: Path) -> str:
        place = f"{path}:{self.line}" if self.line else str(path)
        return printable(": ".join(part for part in (place, self.key, self.message) if part))


class FileError(Exception):
    """Every problem found in one file, a line each."""

    def __init__(self, path: Path, problems: Iterable[Problem], max_shown: int = 100) -> None:
        self._max_shown = max_shown
        self.path = path
        self.problems = sorted(dict.fromkeys(problems), key=lambda problem: problem.line or 0)

    @classmethod
    def single(cls, path: Path, message: str, line: int | None = None) -> "FileError":
        return cls(path, [Problem(line, "", message)])

    def __str__(self) -> str:
        lines = [problem.text(self.path) for problem in self.problems[: self._max_shown]]
        if len(self.problems) > self._max_shown:
            lines.append(tr("… and {count} more", count=len(self.problems) - self._max_shown))
        return "\n".join(lines)


MAX_BYTES = 4 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A few hanzi in GB18030 are valid UTF-8 by chance, and then come out as these: neither Latin, Greek nor Cyrillic.
_UNLIKELY = re.compile("[\u0080-\u009f\u0180-\u01cc\u01dd-\u0390\u03ca-\u040f\u0450-\u07ff]")
_WIDE = re.compile("[\u0800-\U0010ffff]")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read up to a limit. One byte more than `max_bytes` shows that the file is too large. Raises `FileError`."""
    try:
        with path.open("rb") as file:
            return file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None


def unreadable(path: Path, error: OSError) -> FileError:
    """The error for a file that the system does not let us read."""
    return FileError.single(path, tr("cannot be read: {reason}", reason=os_reason(error)))


def read_text(path: Path) -> str:
    """Raises `FileError`."""
    return decode_text(path, read_bytes(path, MAX_BYTES))


def decode_text(path: Path, data: bytes, max_bytes: int = MAX_BYTES) -> str:
    """UTF-8, UTF-16, UTF-32 or GB18030, with any line ends. Raises `FileError`."""
    if len(data) > max_bytes:
        raise FileError.single(path, tr("is larger than the limit of {size} MiB", size=max_bytes // 2**20))
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        message = tr("holds bytes that are not text in UTF-8, UTF-16 or GB18030: save the file as UTF-8")
        raise FileError.single(path, message, line) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(data: bytes) -> str:
    """Guess the encoding, by a byte order mark or else by the bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:200]:  # UTF-16 without a mark: an ASCII character's high byte is zero.
        return "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode("utf-8")
    except UnicodeDecodeError:
        return "gb18030" if _is_chinese(data) else "utf-8"
    is_utf8_by_chance = _UNLIKELY.search(text) and not _WIDE.search(text)
    return "gb18030" if is_utf8_by_chance and _is_chinese(data) else "utf-8"


def _is_chinese(data: bytes) -> bool:
    """Nearly any bytes decode as GB18030, damaged UTF-8 and Latin-1 too. Real text is mostly everyday characters."""
    try:
        wide = re.sub("[\0-\x7f]", "", data.decode("gb18030"))
    except UnicodeDecodeError:
        return False
    everyday = len(wide.encode("gb2312", "ignore")) // 2
    four_byte = sum(len(character.encode("gb18030")) == 4 for character in set(wide))
    return everyday + four_byte >= 0.75 * len(wide)
