"""Which way a row's device goes: from a word such as 发送, from an arrow, or from a phrase such as 向CBTC发送.

A station's name may itself hold such words, as 到达场 and 开发区 do. So a text is first given every reading that its
grammar allows. A reading counts only if each name in it is known, and the text has a direction only if all the readings
that count agree. Nothing here has a default: a text that is not understood has no direction.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from functools import cache, lru_cache
from typing import NamedTuple

from cbtc_ci_link.tools.table.vocabulary import kind_named, normalise

OPPOSITE = {"send": "receive", "receive": "send"}
ELSEWHERE = "elsewhere"
"""In place of a direction: the row is about another neighbour."""

_MAX_TEXT_LENGTH = 200
_LONE_VERB = "(?:(?P<send>发送|发出|发|sending|sends?|sent|transmit(?:ted)?|tx)|接收|收|receiving|receive[sd]?|rx)"
_FILLER = (
    r"(?:接口|码位|信息|数据|方向|设备|列表|清单|内容|状态|部分|续|表|的|[ .:_-]"
    r"|\b(?:the|interface|table|list|data|devices|information|messages|continued)\b)"
)
_NUMBERING = re.compile(
    r"(附?表|table|sheet) ?([a-z]\.?)?[0-9一二三四]+([.-][0-9]+)*[ .:、_-]*|[0-9一二三四.]+[ .:、_-]+", re.I
)
_PARTS = {
    "RIGHT": "[-—=]*[→⇒⟶➔➜➡>]+",
    "LEFT": "[←⇐⟵⬅<]+[-—=]*",
    "SEND": "(?:发送|发出|传送|传输|输出|送出|提供|发来|发|送|传)",
    "RECEIVE": "(?:接收|接受|收)",
    "SENDS": r"\b(?:sends?|sent|sending|transmits?|transmitted|tx)\b",
    "RECEIVES": r"\b(?:receive[sd]?|receiving|rx)\b",
}
# S is the source and T the target. Where the second entry is true and one of them is missing, it is the writer.
_FORMS = (
    ("{S}? ?{RIGHT} ?{T}?", True),
    ("{T}? ?{LEFT} ?{S}?", True),
    ("(?:[由从自]?{S})?[向往给对]{T}{SEND}", True),
    ("(?:[由从自]?{S})?{SEND}?[给至到往向]{T}", True),
    ("[由从自]{S}{SEND}?[给至到往向]{T}{SEND}?", True),
    ("{T}?[从自]{S}处?{RECEIVE}到?", True),
    ("{T}?{RECEIVE}?到?的?来自于?{S}", True),
    ("{T}?{RECEIVE}(?:到?的)?[自从由]?{S}{SEND}?", True),
    ("{S}{SEND}[ ,、/]*{T}{RECEIVE}", False),
    ("{S}{SEND}", False),
    ("[由从自]{S}{SEND}", False),
    ("由?{T}{RECEIVE}", False),
    ("由{T}{RECEIVE}", False),
    ("(?:{S} )?(?:{SENDS} )?to {T}", True),
    ("(?:{SENDS} )?(?:from|by) {S} to {T}", False),
    ("(?:{SENDS} )?to {T} (?:from|by) {S}", False),
    ("(?:{T} )?(?:{RECEIVES} )?from {S}", True),
    ("{RECEIVES} (?:by|at) {T}(?: from {S})?", False),
    ("{RECEIVES} from {S} (?:by|at) {T}", False),
    ("{SENDS} (?:by|from) {S}", False),
    ("{S} {SENDS}", False),
    ("{T} {RECEIVES}", False),
)
_ARROW = re.compile("[→⇒⟶➔➜➡>←⇐⟵⬅<↔⇄⇔]")
_VERB = re.compile(
    rf"{_ARROW.pattern}|发 ?[送出往给来至]|接 ?[收受]|收[到发]|传[送给]|送[往给]"
    "|输[入出]|来自|采集|驱动|提供|^[发收]|[发收]$"
    rf"|{_PARTS['SENDS']}|{_PARTS['RECEIVES']}|\b(from|in(put|bound|coming)s?|out(put|bound|going)s?)\b",
    re.I,
)
_PREPOSITION = re.compile(r"[向往给至到从自由]|\b(to|by|at)\b", re.I)
_NEGATION = re.compile(r"[不非未无勿]|\b(not?|never)\b", re.I)
_OUR_FORM = re.compile(r"\s*(?:(发送|send)|接收|receive): (.+ → .+)", re.DOTALL)
_NAME_ENDING = re.compile(r"(车站|站|计算机联锁|联锁|系统|侧|端|方| station| interlocking| system| side| )+$")
_WRITER = {"本站", "本方", "我方", "本端", "本侧", "我站", "本联锁", "本站联锁", "this station", "us", "local"}
_FAR_END = {"邻站", "对方", "对端", "对侧", "对方站", "邻站联锁", "neighbour", "neighbor", "remote", "other end"}


class Reading(NamedTuple):
    """One reading of a phrase. An end that it does not name is empty."""

    source: str
    target: str
    by_the_writer: bool = False
    """The end that is not named is the sheet's writer, as in 向CBTC发送 but not in CBTC接收."""

    @property
    def names(self) -> list[str]:
        return [name for name in (self.source, self.target) if name]


class Phrase(NamedTuple):
    """A part of a text that names a sender, a receiver or both, with all its readings."""

    readings: frozenset[Reading]
    plain: Reading | None
    """The one reading that needs no knowledge of the names, if there is one."""


class ParsedText(NamedTuple):
    """A text, taken apart at its brackets and colons."""

    verbs: frozenset[str] = frozenset()
    """`send` for a bare 发送, which is said from the writer's end."""
    phrases: tuple[Phrase, ...] = ()
    rest: tuple[str, ...] = ()

    @property
    def verb(self) -> str:
        return next(iter(self.verbs)) if len(self.verbs) == 1 else ""


def has_a_verb(text: str) -> bool:
    """Whether a text surely speaks of a direction, understood or not."""
    return bool(_VERB.search(_without_fillers(normalise(text[:_MAX_TEXT_LENGTH]))))


def may_tell_a_direction(text: str) -> bool:
    """Whether a text has a verb or a preposition that could give a direction."""
    return has_a_verb(text) or bool(_PREPOSITION.search(text))


def our_ends(text: str) -> list[tuple[str, str]]:
    """The writer and its neighbour, in each reading of `send: A → B` as `table` writes it. Else there are none."""
    found = _OUR_FORM.fullmatch(text[: 2 * _MAX_TEXT_LENGTH])
    if not found:
        return []
    is_send, names = found.groups()
    pairs = []
    for arrow in re.finditer("(?= → )", names):  # A name may hold an arrow itself.
        source = names[: arrow.start()]
        target = names[arrow.start() + len(" → ") :]
        pairs.append((source, target) if is_send else (target, source))
    return pairs


@lru_cache(4096)
def parse_text(text: str) -> ParsedText:
    """Parses a cell, a title or a sheet's name."""
    pairs = our_ends(text)
    if pairs:
        verb = _lone_verb(text.partition(":")[0])
        readings = [
            Reading(writer, far_end) if verb == "send" else Reading(far_end, writer) for writer, far_end in pairs
        ]
        plain = readings[0] if len(readings) == 1 else None
        return ParsedText(frozenset([verb]), (Phrase(frozenset(readings), plain),))
    if len(text) > _MAX_TEXT_LENGTH or not may_tell_a_direction(text):
        return ParsedText()
    verbs = set()
    phrases = []
    rest = []
    for part in _parts(text):
        verb = _lone_verb(part)
        if verb:
            verbs.add(verb)
        elif _phrase(part).readings:
            phrases.append(_phrase(part))
        elif _without_fillers(part):
            rest.append(_without_fillers(part))
    return ParsedText(frozenset(verbs), tuple(phrases), tuple(rest))


def _parts(text: str) -> Iterator[str]:
    """A text, split at its brackets, colons and line ends."""
    text = re.sub(r"(?<=[发接])\s+(?=[送收])", "", text)  # Spaced out, or written downwards.
    one_line = " / ".join(normalise(line) for line in text.split("\n"))
    for part in re.split(r"[():【】\[\]]| / ", one_line):
        part = part.strip()
        first, *rest = re.split("[ _-]+(?!>)", _unnumbered(part), maxsplit=1)
        if rest and _lone_verb(first) and (_ARROW.search(rest[0]) or not may_tell_a_direction(rest[0])):
            yield from (first, rest[0])  # As in 发送 CBI→CBTC.
        else:
            yield part


def _unnumbered(text: str) -> str:
    """A title without its number, such as 表 1."""
    found = _NUMBERING.match(text)
    return text[found.end() :] if found else text


def _without_fillers(text: str) -> str:
    """A text without the fillers at its ends, such as 接口 and 信息."""
    return re.sub(f"^{_FILLER}+|{_FILLER}+$", "", text, flags=re.I)


def _lone_verb(text: str) -> str:
    """`send` or `receive` for a text that is only such a verb, perhaps in both languages. Else empty."""
    verbs = set()
    for part in re.split("[ /]+", _without_fillers(_unnumbered(text.strip()))):
        found = re.fullmatch(_LONE_VERB, part, re.I)
        if not found:
            return ""
        verbs.add("send" if found["send"] else "receive")
    return verbs.pop() if len(verbs) == 1 else ""


@cache
def _patterns() -> list[tuple[re.Pattern[str], bool]]:
    """Each form with the shortest names that fit, with the longest, and without either name."""
    shortest, longest, absent = ".+?", ".+", "(?!)"
    patterns = []
    for form, by_the_writer in _FORMS:
        for source, target in ((shortest, shortest), (longest, longest), (absent, shortest), (shortest, absent)):
            pattern = form.format(S=f"(?P<source>{source})", T=f"(?P<target>{target})", **_PARTS)
            patterns.append((re.compile(f"{pattern}{_FILLER}*", re.I), by_the_writer))
    return patterns


@lru_cache(4096)
def _phrase(text: str) -> Phrase:
    if len(re.findall(f"{_ARROW.pattern}+", text)) > 1:
        return Phrase(frozenset(), None)
    # A name may start as a title does, so the whole text is read too.
    readings = _readings(re.sub(f"^{_FILLER}+", "", _unnumbered(text), flags=re.I))
    trimmed = {
        reading._replace(source=_without_fillers(reading.source), target=_without_fillers(reading.target))
        for reading in readings
    }
    is_no_name = _ARROW.search if _ARROW.search(text) else _is_more_than_a_name  # An arrow shows where names end.
    plain = [reading for reading in trimmed if reading.names and not any(is_no_name(name) for name in reading.names)]
    return Phrase(frozenset(readings | _readings(text)), plain[0] if len(plain) == 1 else None)


def _readings(text: str) -> set[Reading]:
    """Every reading that one of `_FORMS` gives a text."""
    readings = set()
    for pattern, by_the_writer in _patterns():
        found = pattern.fullmatch(text)
        if not found:
            continue
        source = (found.groupdict().get("source") or "").strip()
        target = (found.groupdict().get("target") or "").strip()
        if source or target:
            readings.add(Reading(source, target, by_the_writer and not (source and target)))
    return readings


def _is_more_than_a_name(text: str) -> bool:
    return may_tell_a_direction(text) or bool(_NEGATION.search(text) or re.search("[发送收传]|接$|^对[^方端侧]", text))


def names_in(text: str) -> list[str]:
    """The stations that a text names, as far as that is clear without knowing them."""
    names = []
    for phrase in parse_text(text).phrases:
        if phrase.plain:
            names += phrase.plain.names
    return [name for name in names if _folded(name) not in _WRITER | _FAR_END]


class Viewpoint(NamedTuple):
    """Who reads the sheet. A name that is not known is empty."""

    station: str = ""
    neighbour: str = ""
    other_neighbours: Sequence[str] = ()
    reverse: bool = False
    """The sheet was written at the other end, so its `send` is our `receive`."""
    one_name_is_enough: bool = False
    """Where a sheet has only two parties, the one that is not recognised is the other end."""


class _Party(Enum):
    """Who a name in a sheet stands for."""

    STATION = auto()
    NEIGHBOUR = auto()
    ANOTHER_NEIGHBOUR = auto()
    UNNAMED = auto()
    UNKNOWN = auto()


class DirectionResolver:
    """The directions of one sheet's texts, from one viewpoint. `texts` are all that its rows take theirs from."""

    def __init__(self, viewpoint: Viewpoint, texts: Iterable[str]) -> None:
        self.viewpoint = viewpoint
        self._texts = list(dict.fromkeys(texts))[:100]
        by_stem = {}
        for text in self._texts:
            for name in names_in(text):
                by_stem[_stem(name)] = name
        self._names = list(by_stem.values())
        self._writer = _Party.NEIGHBOUR if viewpoint.reverse else _Party.STATION
        self._far_end = _Party.STATION if viewpoint.reverse else _Party.NEIGHBOUR
        # Inferring the aliases looks parties up, so it must find that there are none yet.
        self._aliases: dict[str, _Party] = {}
        self._aliases = self._inferred_aliases()
        self.of = cache(self._direction)
        """`send`, `receive`, `ELSEWHERE`, or None if the text is not understood."""

    def ends(self) -> tuple[str, str]:
        """What the sheet calls this station and the neighbour. Empty for one that it does not name."""
        names = {self._party(name): name for name in self._names}
        return names.get(_Party.STATION, ""), names.get(_Party.NEIGHBOUR, "")

    def unknown_names(self, text: str) -> list[str]:
        """The names in a text that are not this link's own, however the sheet may use them."""
        return [name for name in names_in(text) if self._known_party(name) is _Party.UNKNOWN]

    def is_half_understood(self, text: str) -> bool:
        """Of a text without a direction: whether it has the form of one, with a verb or with a known name."""
        names = names_in(text)
        return bool(names) and (has_a_verb(text) or len(self.unknown_names(text)) < len(names))

    def _inferred_aliases(self) -> dict[str, _Party]:
        """Who the sheet's unknown names are, where it has no more than two and itself says which is which."""
        parties = {name: self._party(name) for name in self._names}
        unknown = [name for name, party in parties.items() if party is _Party.UNKNOWN]
        known = set(parties.values()) - {_Party.UNKNOWN}
        if not unknown or len(parties) > 2:
            return {}
        if known:
            missing = {_Party.STATION, _Party.NEIGHBOUR} - known
            if self.viewpoint.one_name_is_enough and len(missing) == 1:
                return {_stem(unknown[0]): missing.pop()}
            return {}
        claims = set()
        for text in self._texts:
            for name, party in self._claims(parse_text(text)):
                claims.add((_stem(name), party))
        each_name_has_one_party = len({name for name, _ in claims}) == len(claims)
        each_party_has_one_name = len({party for _, party in claims}) == len(claims)
        return dict(claims) if each_name_has_one_party and each_party_has_one_name else {}

    def _claims(self, parsed: ParsedText) -> Iterator[tuple[str, _Party]]:
        """Who a text says that its names are.

        In 发送: A→B, A is the writer. In 本站→B and in 向B发送, B is the far end.
        """
        for phrase in parsed.phrases:
            reading = phrase.plain
            if not reading:
                continue
            ends = [self._party(reading.source), self._party(reading.target)]
            if parsed.verb and ends == [_Party.UNKNOWN, _Party.UNKNOWN]:
                is_send = parsed.verb == "send"
                yield reading.source, self._writer if is_send else self._far_end
                yield reading.target, self._far_end if is_send else self._writer
            elif self._writer in ends or (reading.by_the_writer and self.viewpoint.one_name_is_enough):
                for name in reading.names:
                    if self._party(name) is _Party.UNKNOWN:
                        yield name, self._far_end

    def needs_the_writer(self, text: str) -> bool:
        """Whether its direction depends on which end wrote it, as that of 发送 and of 本站→邻站 does."""
        other_end = self.viewpoint._replace(reverse=not self.viewpoint.reverse)
        return DirectionResolver(other_end, self._texts).of(text) != self.of(text)

    def was_written_here(self, text: str) -> bool | None:
        """Whether a text is said from this station's end. None for one that either end would write alike."""
        as_written = self._direction_for_the_writer(parse_text(text))
        if as_written:
            return as_written == self.of(text)
        if self.needs_the_writer(text):
            return not self.viewpoint.reverse
        return None

    def _direction_for_the_writer(self, parsed: ParsedText) -> str:
        """`send` for 发送 and for 向CBTC发送, whoever wrote them. Empty if the text does not imply its writer."""
        if parsed.verb:
            return parsed.verb
        for phrase in parsed.phrases:
            for reading in phrase.readings:
                if reading.by_the_writer and self._between(reading):
                    return "receive" if reading.source else "send"
        return ""

    def _direction(self, text: str) -> str | None:
        parsed = parse_text(text)
        if our_ends(text):
            return self._of_our_form(text, parsed)
        if len(text) > _MAX_TEXT_LENGTH or not may_tell_a_direction(text):
            return None
        whole = self._of_phrase(_phrase(normalise(text)))  # A name may hold brackets or a colon.
        if whole:
            return whole
        if len(parsed.verbs) > 1 or any(_may_change_the_direction(rest) for rest in parsed.rest):
            return None
        names_a_station = bool(names_in(text))
        if not names_a_station and not all(self._leaves_the_writer_alone(rest, text) for rest in parsed.rest):
            return None
        if parsed.phrases:
            found = {self._of_phrase(phrase) for phrase in parsed.phrases}
            return found.pop() if len(found) == 1 else None
        return self._of_verb(parsed.verb) if parsed.verb else None

    def _of_our_form(self, text: str, parsed: ParsedText) -> str | None:
        # The verb comes first where the names cannot tell, as for a station that has its neighbour's name.
        if (self.viewpoint.station, self.viewpoint.neighbour) in our_ends(text) and not self.viewpoint.reverse:
            return parsed.verb
        return self._of_phrase(parsed.phrases[0])

    def _of_verb(self, verb: str) -> str:
        return OPPOSITE[verb] if self.viewpoint.reverse else verb

    def _of_phrase(self, phrase: Phrase) -> str | None:
        found = {self._between(reading) for reading in phrase.readings} - {None}
        return found.pop() if len(found) == 1 else None

    def _between(self, reading: Reading) -> str | None:
        """The direction of one reading. None if a name in it is unknown, or both are the same party."""
        source = self._party(reading.source)
        target = self._party(reading.target)
        if _Party.UNKNOWN in (source, target):
            return None
        if _Party.ANOTHER_NEIGHBOUR in (source, target):
            return ELSEWHERE
        if source is target:
            return None
        return "send" if source is _Party.STATION or target is _Party.NEIGHBOUR else "receive"

    def _leaves_the_writer_alone(self, rest: str, text: str) -> bool:
        """Whether what stands beside a lone verb keeps its meaning. In 发送（CBTC）, CBTC may be either end."""
        is_a_number = re.fullmatch("[0-9一二三四]+", rest)
        names_both = re.search(".(与|和| and ).", rest)
        is_the_subject = self._party(rest) is self._writer and normalise(text).startswith(rest)
        return bool(is_a_number or kind_named(rest) or names_both or is_the_subject)

    def _party(self, name: str) -> _Party:
        party = self._known_party(name)
        return self._aliases.get(_stem(name), party) if party is _Party.UNKNOWN else party

    def _known_party(self, name: str) -> _Party:
        """Who has a name according to the viewpoint. The closest spelling decides, and must fit only one party."""
        if not name:
            return _Party.UNNAMED
        known = [(_Party.STATION, self.viewpoint.station), (_Party.NEIGHBOUR, self.viewpoint.neighbour)]
        known += [(_Party.ANOTHER_NEIGHBOUR, other) for other in self.viewpoint.other_neighbours]
        for simplify in (str, _folded, _stem):
            found = {party for party, its_name in known if its_name and simplify(its_name) == simplify(name)}
            if found:
                return found.pop() if len(found) == 1 else _Party.UNKNOWN
        if _folded(name) in _WRITER:
            return self._writer
        if _folded(name) in _FAR_END:
            return self._far_end
        # CBI for CBI-1, unless the sheet has another party that could be CBI-1 as well.
        rivals = [other for other in self._names if _stem(other) != _stem(name)]
        found = set()
        for party, its_name in known:
            if _differ_by_a_number(its_name, name) and not any(
                _differ_by_a_number(its_name, other) for other in rivals
            ):
                found.add(party)
        return found.pop() if len(found) == 1 else _Party.UNKNOWN


def _may_change_the_direction(rest: str) -> bool:
    """Whether the part of a text that was not understood could change its direction."""
    return has_a_verb(rest) or bool(_NEGATION.search(rest))


def _folded(name: str) -> str:
    return normalise(name).casefold()


@lru_cache(4096)
def _stem(name: str) -> str:
    """甲 for 甲站 and for 甲站联锁."""
    return _NAME_ENDING.sub("", _folded(name).removeprefix("the ")) or _folded(name)


def _differ_by_a_number(one: str, other: str) -> bool:
    """Whether one name is the other with a number after it."""
    short, long = sorted((_stem(one), _stem(other)), key=len)
    return bool(short and re.fullmatch(f"{re.escape(short)}[ _-][0-9]+", long))
