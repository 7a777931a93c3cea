"""Chooses a language, and loads its gettext catalogues: `locale/CODE/*.po`, one for each part of the product."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from cbtc_ci_link.text.language import ENGLISH, Language

LANGUAGES = ("en", "zh")
LOCALE_DIR = Path(__file__).parent / "locale"


def language_of_locale(environment: Mapping[str, str], default: str = "C") -> str:
    """Choose by gettext's order of variables. The locale need not be installed, as it seldom is on a server."""
    locale = environment.get("LC_ALL") or environment.get("LC_MESSAGES") or environment.get("LANG") or default
    if locale.partition(".")[0] in ("C", "POSIX"):
        return ENGLISH.code
    for preference in (*environment.get("LANGUAGE", "").split(":"), locale):
        code = preference[:2].lower()
        if code in LANGUAGES:
            return code
    return ENGLISH.code


@cache
def load_language(code: str) -> Language:
    if code == ENGLISH.code:
        return ENGLISH
    import polib

    translations = {}
    for path in sorted((LOCALE_DIR / code).glob("*.po")):
        for entry in polib.pofile(path, encoding="utf-8").translated_entries():
            translations[entry.msgid] = entry.msgstr
    return Language(code, translations)
