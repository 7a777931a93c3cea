"""Characters that look right and are not, such as those that a Chinese keyboard gives."""

import re
from collections.abc import Container
from typing import NamedTuple

from cbtc_ci_link.service.config.user_file import Problem
from cbtc_ci_link.text.language import mark, tr


class _Typo(NamedTuple):
    """A wrong character: how to find it, what was probably meant, and what to tell."""

    pattern: str
    meant: str
    advice: str


_TYPOS = (
    _Typo("(?<=[0-9])： ?(?=[0-9])", ":", mark("a full-width colon (：): type ':' instead, with no space after it")),
    _Typo(
        r"(?:(?<=\.[0-9])|(?<=\.[0-9]{2})|(?<=\.[0-9]{3})): (?=[0-9])", ":", mark("a space before the port: remove it")
    ),
    _Typo("：", ": ", mark("a full-width colon (：): type ': ' instead, or quote the text if it is meant")),
    _Typo("，", ", ", mark("a full-width comma (，): type ', ' instead, or quote the text if it is meant")),
    _Typo("、", ", ", mark("a full-width comma (、): type ', ' instead, or quote the text if it is meant")),
    _Typo("\u3000", "  ", mark("a full-width space: type plain spaces instead, or quote the text if it is meant")),
    _Typo("\xa0", " ", mark("a no-break space: type plain spaces instead, or quote the text if it is meant")),
    _Typo("(?<![^ ])“", '"', mark('curly quotes (“ ”): type " instead')),
    _Typo("(?<![^ ])‘", "'", mark("curly quotes (‘ ’): type ' instead")),
)
_ANY = re.compile("|".join(f"({typo.pattern})" for typo in _TYPOS))
_CURLY = str.maketrans("“”‘’", "\"\"''")
_QUOTED_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*'|(?<![^ \t])#.*)""")
_SEPARATOR = re.compile(r"[\s,;；|｜。…]")
_PLAIN_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def _typo(found: re.Match[str]) -> _Typo:
    return _TYPOS[(found.lastindex or 1) - 1]


def advice_on(text: str) -> list[str]:
    """The advice for each kind of typo in an unquoted text."""
    typos = dict.fromkeys(_typo(match) for match in _ANY.finditer(text))
    return [tr(typo.advice) for typo in typos]


def typos_in(text: str) -> list[Problem]:
    """The typos outside quotes and comments, for a text that cannot be parsed."""
    problems = []
    for number, line in enumerate(text.split("\n"), 1):
        if _ANY.search(line):
            unquoted = _QUOTED_OR_COMMENT.sub(" ", line)
            problems += [Problem(number, "", advice) for advice in advice_on(unquoted)]
    return problems


def corrected(text: str, lines: Container[int | None]) -> str:
    """What was probably meant in these lines. It serves to find the file's other errors, and is never used."""

    def correct_line(line: str) -> str:
        parts = _QUOTED_OR_COMMENT.split(line)
        parts[::2] = [_ANY.sub(lambda found: _typo(found).meant, part).translate(_CURLY) for part in parts[::2]]
        return "".join(parts)

    return "\n".join(correct_line(line) if number in lines else line for number, line in enumerate(text.split("\n"), 1))


def half_width(text: str) -> str:
    """Ｓ４ as S4. Unlike NFKC it leaves alone the Roman numeral in a track's name, such as ⅡG."""
    return text.translate(_PLAIN_WIDTH)


def looks_like_several(name: str) -> bool:
    """Whether a name has a separator in it, as a list would."""
    return bool(_SEPARATOR.search(name))


def has_wide_letters(name: str) -> bool:
    return bool(re.search("[０-９Ａ-Ｚａ-ｚ／－]", name))
