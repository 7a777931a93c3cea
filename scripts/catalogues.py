"""Holds the Chinese catalogues against the source, and prints what is missing, needless or unequal."""

import ast
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from string import Formatter

import polib

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rejection import Reason
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.notices import DaemonEvent, EventName
from cbtc_ci_link.text.catalogues import LOCALE_DIR

PACKAGE = LOCALE_DIR.parents[1]
_IN_A_PAGE = re.compile(r"""\b(?:tr|mark)\(\s*("(?:[^"\\]|\\.)*")""")
_FIELDS = [field for profile in PROFILES.values() for message in profile.types for field in message.fields]
_TERMS: dict[str, Iterable[str]] = {
    "alarm": AlarmName,
    "direction": ("send", "receive"),
    "event": (*EventName, *DaemonEvent),
    "reason": Reason,
    "role": Role,
    "state": ("up", "down", "safe", "lost"),
    "value": [value for field in _FIELDS for value in field.codes],
}


def templates(package: Path = PACKAGE) -> dict[str, str]:
    """Each literal that is given to `tr` or `mark`, and each term, with a file in which it stands."""
    found = {f"{group}|{code}": "terms.py" for group, codes in _TERMS.items() for code in codes}
    for path in sorted(package.rglob("*")):
        if path.suffix in (".py", ".html", ".js"):
            source = path.read_text(encoding="utf-8")
            texts = _in_python(source) if path.suffix == ".py" else map(ast.literal_eval, _IN_A_PAGE.findall(source))
            found |= dict.fromkeys(texts, str(path.relative_to(package)))
    return found


def _in_python(source: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(ast.Name("tr" | "mark"), [ast.Constant(str(text)), *_]):
                yield text
            case ast.Call(ast.Name("tr" | "mark"), [ast.JoinedStr() | ast.BinOp() | ast.IfExp() as made, *_]):
                yield f"not a literal: {ast.unparse(made)}"


def _placeholders(template: str) -> set[object]:
    named = {(name, spec) for _, name, spec, _ in Formatter().parse(template) if name is not None}
    return {*named, *re.findall(r"%(?:\(\w+\))?[sr]", template)}


def faults(package: Path = PACKAGE) -> Iterator[str]:
    wanted, translations = templates(package), dict[str, str]()
    for path in sorted((package / "text" / "locale" / "zh").glob("*.po")):
        for entry in polib.pofile(path, encoding="utf-8").translated_entries():
            if entry.msgid not in wanted:
                yield f"{path.name}: needless: {entry.msgid!r}"
            if translations.setdefault(entry.msgid, entry.msgstr) != entry.msgstr:
                yield f"{path.name}: translated otherwise before, as {translations[entry.msgid]!r}: {entry.msgid!r}"
            if _placeholders(entry.msgid) != _placeholders(entry.msgstr):
                yield f"{path.name}: other placeholders: {entry.msgid!r}"
    yield from (f"{file}: missing: {text!r}" for text, file in wanted.items() if text not in translations)


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or 0)
