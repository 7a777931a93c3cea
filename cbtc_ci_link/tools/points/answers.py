"""What the operator can say, and the names by which they may call kinds, devices, fields and values."""

import re
from collections.abc import Iterable, Sequence
from enum import Enum
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.text.chinese_names import chinese_term, everyday_names
from cbtc_ci_link.text.formats import folded
from cbtc_ci_link.tools.points.plan import Place, Point

_FILLER = re.compile(r"[\s_=]")


class AnswerKind(Enum):
    """What the operator can say, with each way to type it."""

    YES = ("y", "yes", "是", "对", "一致")
    NO = ("n", "no", "否", "不对", "不一致")
    TICK = ("t", "tick", "确认")
    SKIP = ("s", "skip", "跳过")
    SKIP_DEVICE = ("d", "device", "跳过设备")
    BACK = ("b", "back", "返回")
    REPEAT = ("r", "repeat", "重试")
    GO = ("g", "go", "转到")
    OTHER = ("o", "other", "换向")
    FOLLOW = ("f", "follow", "跟随")
    QUIT = ("q", "quit", "退出")
    HELP = ("?", "h", "help", "帮助")
    NAME = ()
    """Any other words, which may be a device or a value that the other party has named."""


_KINDS = {word: kind for kind in AnswerKind for word in kind.value}
_TAKE_MORE_WORDS = (AnswerKind.NO, AnswerKind.GO, AnswerKind.TICK)


class Answer(NamedTuple):
    """One line from the operator: its kind, what follows the first word, and the whole line."""

    kind: AnswerKind
    rest: str = ""
    line: str = ""

    @property
    def is_verdict(self) -> bool:
        """Whether it answers a question. Any other answer is a command, which is followed at any time."""
        return self.kind in (AnswerKind.YES, AnswerKind.NO, AnswerKind.TICK, AnswerKind.NAME)

    @property
    def has_name(self) -> bool:
        return self.kind in (AnswerKind.NAME, AnswerKind.TICK) and bool(self.rest)


def parse_answer(line: str) -> Answer:
    """Parse a line that is not blank."""
    first, *rest = line.split(None, 1)
    kind = _KINDS.get(folded(first))
    if kind is None or (rest and kind not in _TAKE_MORE_WORDS):  # "yes but S6 too" is no yes.
        return Answer(AnswerKind.NAME, line, line)
    return Answer(kind, "".join(rest), line)


def device_name(place: Place) -> str:
    """Return what the operator calls a device. Opaque data goes by its kind."""
    return place.device or place.kind


class Names:
    """Finds the points that some words name, in English or in Chinese, whatever the language of the screen."""

    def __init__(self, profile: Profile) -> None:
        self._kinds: dict[str, list[str]] = {}
        self._fields: dict[tuple[str, str], list[str]] = {}
        self._values: dict[tuple[str, str, str], list[str]] = {}
        for message in profile.types:
            self._kinds[message.kind] = [message.kind, message.chinese]
            for field in message.fields:
                self._fields[message.kind, field.name] = [field.name, field.chinese]
                for value in field.codes:
                    self._values[message.kind, field.name, value] = [value, chinese_term("value", value)]
                for name, value in everyday_names(field).items():
                    self._values[message.kind, field.name, value].append(name)

    def of_place(self, place: Place) -> list[str]:
        """Return each name of a place's kind, device and field."""
        return [*self._of_kind(place), *self._of_device(place), *self._of_field(place)]

    def of_value(self, point: Point) -> list[str]:
        return self._values.get((point.place.kind, point.place.field, point.value), [point.value])

    def within_device(self, text: str, points: Iterable[Point]) -> list[Point]:
        """Return those of one device's points that `[FIELD] VALUE` names."""
        words = _squeezed(text)
        return [point for point in points if self._names_value(words, point)]

    def with_device(self, text: str, points: Iterable[Point]) -> list[Point]:
        """Return the points that `[KIND] DEVICE [FIELD] [VALUE]` names."""
        words = _squeezed(text)
        by_value = []
        by_place = []
        for point in points:
            for after_kind in (words, *_after(words, self._of_kind(point.place))):
                for rest in _after(after_kind, self._of_device(point.place)):
                    if self._names_value(rest, point):
                        by_value.append(point)
                    elif not rest or "" in _after(rest, self._of_field(point.place)):
                        by_place.append(point)
        named = list(dict.fromkeys(by_value or by_place))  # 占用 is both a value and its field.
        spelt_exactly = [point for point in named if device_name(point.place) in text]
        return spelt_exactly or named

    def _names_value(self, words: str, point: Point) -> bool:
        rests = (words, *_after(words, self._of_field(point.place)))
        return any("" in _after(rest, self.of_value(point)) for rest in rests)

    def _of_kind(self, place: Place) -> list[str]:
        return self._kinds[place.kind]

    def _of_device(self, place: Place) -> list[str]:
        return [place.device] if place.device else self._of_kind(place)

    def _of_field(self, place: Place) -> list[str]:
        return self._fields.get((place.kind, place.field), [])


def _squeezed(text: str) -> str:
    """Chinese is typed with no spaces, and `route lock` is as good as `route_lock`."""
    return _FILLER.sub("", folded(text))


def _after(words: str, names: Sequence[str]) -> list[str]:
    """Return what is left of the words after each of the names with which they begin."""
    beginnings = [_squeezed(name) for name in names]
    return [words.removeprefix(beginning) for beginning in beginnings if words.startswith(beginning)]
