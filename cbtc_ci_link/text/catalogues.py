"""Chooses a language, and loads its gettext catalogues: `locale/CODE/*.po`, one for each part of the product."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from cbtc_ci_link.text.language import ENGLISH, Language

LANGUAGES = ("en", "zh")
LOCALE_DIR = Path(__file__).parent / "locale"


def language_of_locale(environment: Mapping[str, str]) -> str:
    """By gettext's order of variables. The locale need not be installed, as it seldom is on a server."""
    locale = next(filter(None, map(environment.get, ("LC_ALL", "LC_MESSAGES", "LANG"))), "C")
    wishes = [] if locale.partition(".")[0] in ("C", "POSIX") else [*environment.get("LANGUAGE", "").split(":"), locale]
    return next((code for wish in wishes if (code := wish[:2].lower()) in LANGUAGES), "en")


@cache
def load_language(code: str) -> Language:
    if code == ENGLISH.code:
        return ENGLISH
    import polib

    catalogues = (polib.pofile(path, encoding="utf-8") for path in sorted((LOCALE_DIR / code).glob("*.po")))
    return Language(code, {entry.msgid: entry.msgstr for each in catalogues for entry in each.translated_entries()})
