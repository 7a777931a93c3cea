"""Which way a row's device goes: from a word such as 发送, or from an arrow between two stations."""

import re
from collections.abc import Collection, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from cbtc_ci_link.commissioning.table.vocabulary import tidy

OPPOSITE = {"send": "receive", "receive": "send"}
ELSEWHERE = "elsewhere"
"""In place of a direction: the row is about another neighbour."""

_WORD = "(?:(?P<send>发送|发出|发|sending|sends?|sent|tx)|接收|收|receiving|receive[sd]?|rx)"
_FILLER = re.compile(
    r"(接口|码位|信息|数据|方向|设备|列表|清单|表|的|\b(interface|table|list|data|devices)\b|[ .:_-])+$", re.I
)
_NUMBERING = re.compile(r"(表|table|sheet)? ?[0-9一二三四]+[ .:、_-]+", re.I)
_ARROWS = (
    re.compile(r"(?P<source>.+?)(?:[-—=]*[→⇒⟶➔➜>]+)(?P<target>.+)"),
    re.compile(r"(?P<target>.+?)(?:[←⇐⟵<]+[-—=]*)(?P<source>.+)"),
    re.compile("(?P<source>.+?)向(?P<target>.+)发送"),
    re.compile("(?P<source>.+?)(?:发送[给至到]|发[往给]|至|到| to )(?P<target>.+)", re.I),
    re.compile("(?P<source>.+?)(?P<target>)(?:发送| sends?)", re.I),
    re.compile("(?P<target>.+?)(?P<source>)(?:接收| receives?)", re.I),
)


class Way(NamedTuple):
    """A direction as it is written. What it does not say is empty."""

    word: str = ""
    source: str = ""
    target: str = ""


@lru_cache
def way_of(text: str) -> Way | None:
    """Of a cell, a title or a sheet's name."""
    text = tidy(text[:400])
    if found := _NUMBERING.match(text):
        text = text[found.end() :]
    if word := _word(text):
        return Way(word)
    if (found := re.match(r"([^ :(]+) ?[ :(](.+?)\)?$", text)) and (word := _word(found[1])):
        return (_arrow(found[2]) or Way())._replace(word=word)
    if found := re.fullmatch(r"(.+)[(【](.+)[)】]", text):
        if word := _word(found[2]):
            return (_arrow(found[1]) or Way())._replace(word=word)
        return _arrow(found[2]) or way_of(found[1])
    return _arrow(text)


def _bare(text: str) -> str:
    return _FILLER.sub("", text.strip())


def _word(text: str) -> str:
    # Said twice where a cell has both languages.
    found = [re.fullmatch(_WORD, part, re.I) for part in re.split("[ /]+", _bare(text))]
    words = {"" if not each else "send" if each["send"] else "receive" for each in found}
    return words.pop() if len(words) == 1 else ""


def _arrow(text: str) -> Way | None:
    found = next(filter(None, (arrow.fullmatch(_bare(text)) for arrow in _ARROWS)), None)
    return Way("", found["source"].strip(), found["target"].strip()) if found else None


class _Party(Enum):
    STATION = auto()
    NEIGHBOUR = auto()
    ANOTHER_NEIGHBOUR = auto()
    UNNAMED = auto()
    UNKNOWN = auto()


_PRONOUNS = dict.fromkeys(("本站", "本方", "我方"), "send") | dict.fromkeys(("邻站", "对方", "对端"), "receive")
"""The direction of what each of these sends."""


class Viewpoint(NamedTuple):
    """Who reads the sheet. A name that is not known is empty."""

    station: str = ""
    neighbour: str = ""
    other_neighbours: Sequence[str] = ()
    reverse: bool = False
    """The sheet was written at the other end, so its `send` is our `receive`."""
    one_name_will_do: bool = False
    """Where a sheet has only two parties, the one that is not recognised is the other end."""

    def direction(self, way: Way, parties: Collection[str]) -> str | None:
        """`parties` are all that the sheet's direction cells name."""
        if way.source in _PRONOUNS or way.target in _PRONOUNS:
            way = Way(_PRONOUNS.get(way.source) or OPPOSITE[_PRONOUNS[way.target]])
        ends = [self._party(name, parties) for name in (way.source, way.target)]
        if _Party.ANOTHER_NEIGHBOUR in ends:
            return ELSEWHERE
        open_ends = (
            {_Party.UNNAMED, _Party.UNKNOWN} if self.one_name_will_do and len(parties) <= 2 else {_Party.UNNAMED}
        )
        if not open_ends.issuperset(ends):
            for direction, order in (("send", ends), ("receive", ends[::-1])):
                if order[0] in {_Party.STATION, *open_ends} and order[1] in {_Party.NEIGHBOUR, *open_ends}:
                    return direction
        # Beside an arrow between strangers the word decides, unless the sheet covers several links.
        if way.word and (not (way.source or way.target) or (len(parties) <= 2 and set(ends) == {_Party.UNKNOWN})):
            return OPPOSITE[way.word] if self.reverse else way.word
        return None

    def _party(self, party: str, parties: Collection[str]) -> _Party:
        if not party:
            return _Party.UNNAMED
        named = [(_Party.STATION, self.station), (_Party.NEIGHBOUR, self.neighbour)]
        others = [(_Party.ANOTHER_NEIGHBOUR, name) for name in self.other_neighbours]
        found = {who for who, name in named + others if _folded(name) == _folded(party)}
        if not found:  # CBI for CBI-1, unless the sheet has another party that could be CBI-1 as well.
            rivals = [each for each in parties if _folded(each) != _folded(party)] if party in parties else []
            found = {who for who, name in named if _akin(name, party) and not any(_akin(name, r) for r in rivals)}
        return found.pop() if len(found) == 1 else _Party.UNKNOWN


def _folded(name: str) -> str:
    return tidy(name).casefold()


def _akin(one: str, other: str) -> bool:
    """Whether one name is a whole word of the other."""
    short, long = sorted(map(_folded, (one, other)), key=len)
    return bool(short and re.search(f"(?<![a-z0-9]){re.escape(short)}(?![a-z0-9])", long))
