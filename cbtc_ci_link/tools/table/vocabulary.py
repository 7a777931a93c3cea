"""How people write headings, kinds and names in a sheet. Every language is read, whichever `--lang` chooses."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import Enum
from functools import cache, lru_cache
from typing import TypeVar

from cbtc_ci_link.kernel.messages.profiles import PROFILES, Field, MessageType
from cbtc_ci_link.service.config.typos import half_width, looks_like_several
from cbtc_ci_link.text.catalogues import LANGUAGES, load_language
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import Language, mark, speaking, tr

T = TypeVar("T")


class Column(Enum):
    """A column of a table of devices. Its value is the heading that our own tables give it."""

    DIRECTION = mark("Direction")
    KIND = mark("Kind of device")
    INDEX = mark("Index")
    NAME = mark("Device name")
    UNUSED = mark("Unused fields")
    OVERLAP_SECTIONS = mark("Overlap sections")
    SAFE = mark("Safe side override")
    REASON = mark("Reason for override")
    EXACT = mark("Name as typed")
    FIELD = mark("field 字段")
    """Where a sheet has it, a device may have a row for each of its fields."""
    BYTE = mark("byte 字节")
    BITS = mark("bits 位")
    CODES = mark("codes 编码")
    SAFE_SIDE = mark("safe side 安全侧")
    SOURCE = mark("Sender")
    TARGET = mark("Receiver")


REQUIRED_COLUMNS = (Column.DIRECTION, Column.KIND, Column.INDEX, Column.NAME)
DETAIL_COLUMNS = (Column.UNUSED, Column.OVERLAP_SECTIONS, Column.SAFE, Column.REASON)
"""Each is a device's key in the station file, by its name in lower case."""

FIELD_COLUMNS = (Column.BYTE, Column.BITS, Column.CODES, Column.SAFE_SIDE)
"""They are read only in our own CSV table, since other sheets mean other things by them."""
OUR_CSV_HEADINGS = (
    mark("direction 方向"),
    mark("type 类型"),
    mark("index 序号"),
    mark("device 设备"),
    Column.FIELD.value,
    *(column.value for column in FIELD_COLUMNS),
)
NO_DEVICES = mark("no devices")

_OTHER_HEADINGS = {
    Column.DIRECTION: "方向 传输方向 发送方向 信息方向 收发方向 数据方向 收发 发送接收 dir",
    Column.KIND: "类型 信息类型 设备类型 kind type messagetype devicetype devicekind",
    Column.INDEX: "序号 索引 索引号 设备序号 no",
    Column.NAME: "名称 设备 设备名称 设备名 name device",
    Column.FIELD: "字段 field",
    Column.SOURCE: "发送端 发方 from",
    Column.TARGET: "接收端 收方 to",
}
_FORMER_CHINESE = {
    Column.SAFE.value: "改用的安全侧",
    Column.REASON.value: "改用的理由",
    mark("Interface standard"): "接口标准",
}
"""Headings as release 0.2.0 wrote them. Signed workbooks have them, so they are read for ever."""
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_PART = re.compile("0x[0-9a-f]+|[a-z][a-z _-]*[a-z]|[0-9][0-9a-f]*h?|[\u4e00-\u9fff][\u4e00-\u9fff ]*|[a-z]")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"([0-9]+年)?[0-9]+月([0-9]+日)?|[0-9]{{1,2}}[- ]{_MONTH}([- ][0-9]+)?|{_MONTH}[- ][0-9]+"
    r"|(19|20)[0-9]{2}([-/.][0-9]{1,2}){2}([ t][0-9:]+)?|([0-9]{1,2}[-/.]){2}(19|20)[0-9]{2}( [0-9:]+)?"
    r"|0[0-9]/[0-9]{2}/[0-9]{2}|[0-9]{2}/0[0-9]/[0-9]{2}|[0-9]{1,2}(:[0-9]{2}){2}( [ap]m)?",
    re.IGNORECASE,
)
_CONVERTED = re.compile(r"[0-9](\.[0-9]+)?E[+-][0-9]{2}|0\.[0-9]{6,}|#[A-Z/0]+[!?]|#N/A|#{3,}")
_PERHAPS_A_DATE = re.compile(r"[0-9]{1,2}([-/.])[0-9]{1,2}\1[0-9]{2}")
_SEVERAL = re.compile(r".[、~〜～].|[0-9](至|到|\.\.)[A-Za-z]*[0-9]")
_NO_NAME = re.compile(
    r"[\W_]+|无|空|没有|暂无|无设备|同上|同前|待定|取消|删除|none|n/?a|nil|null|tbd|ditto", re.IGNORECASE
)


@lru_cache(4096)
def normalise(text: str) -> str:
    """A text without full-width forms, invisible marks and stray spaces."""
    return " ".join(half_width(_INVISIBLE.sub("", text)).split())


def normalise_name(text: str) -> str:
    """A name after `normalise`, without what keeps a spreadsheet from altering it in a CSV file: '01, or ="01"."""
    name = normalise(text)
    formula = re.fullmatch('="([^"]+)"', name)
    return formula[1] if formula else name.removeprefix("'")


def was_a_date(name: str) -> bool:
    """Whether this is how a spreadsheet shows what it took for a date or a time."""
    return bool(_DATE.fullmatch(name))


def was_converted(name: str) -> bool:
    """Whether this is how a spreadsheet shows a number with an exponent, a fraction or an error."""
    return bool(_CONVERTED.fullmatch(name))


def name_warning(name: str) -> str | None:
    """Why a name that can be read may yet not be one device's."""
    if _NO_NAME.fullmatch(name):
        return tr("{name} is read as a device's name: if there is no device, delete the row", name=quoted(name))
    if looks_like_several(name) or _SEVERAL.search(name):
        return tr("{name} is read as one device: if it is several, give each a row", name=quoted(name))
    if _PERHAPS_A_DATE.fullmatch(name):
        return tr(
            "{name} is read as a name, but may be a date that a spreadsheet made of one such as 1/3", name=quoted(name)
        )
    return None


def is_altered(name: str) -> bool:
    """Whether a name would be changed or refused when it is read, unless the sheet says that it is meant."""
    return normalise_name(name) != name or was_a_date(name) or was_converted(name)


@lru_cache(4096)
def match_key(text: str) -> str:
    """A text's letters and digits, in lower case, to compare it by."""
    return re.sub(r"[\W_]", "", normalise(text).lower())


@cache
def _readable_languages() -> list[Language]:
    """Those that are written today, and Chinese with its former headings."""
    former_chinese = Language("zh", {**load_language("zh").translations, **_FORMER_CHINESE})
    return [load_language(code) for code in LANGUAGES] + [former_chinese]


def in_any_language(template: str) -> list[str]:
    """Each way in which this program writes a text, or once wrote it."""
    return list(dict.fromkeys(language.translations.get(template, template) for language in _readable_languages()))


def in_every_language(make_text: Callable[[], T]) -> list[T]:
    """What a function that calls `tr` returns in each language."""
    results = []
    for language in _readable_languages():
        with speaking(language):
            results.append(make_text())
    return results


@lru_cache(4096)
def is_our_text(text: str, template: str) -> bool:
    """Whether a text is one of ours, in any language and however it is spaced."""
    return any(match_key(text) == match_key(ours) for ours in in_any_language(template))


def _parts(text: str) -> list[str]:
    """The parts of a text that says one thing in several ways, such as `0x0204 signals 列车信号机`."""
    return [match_key(part) for part in _PART.findall(normalise(text).lower())]


@cache
def _headings() -> dict[str, Column]:
    """Each heading that is known, after `match_key`."""
    headings = {}
    for column in Column:
        if column not in FIELD_COLUMNS:
            for heading in in_any_language(column.value):
                headings[match_key(heading)] = column
    for column, others in _OTHER_HEADINGS.items():
        for heading in others.split():
            headings[heading] = column
    return headings


def _look_up(known: Mapping[str, T], whole: str, parts: Iterable[str]) -> T | None:
    """What the whole text stands for, or else what every one of its parts stands for."""
    if whole in known:
        return known[whole]
    meant = {known.get(part) for part in parts}
    return meant.pop() if len(meant) == 1 else None


@lru_cache(4096)
def column_named(text: str) -> Column | None:
    """The column that has this heading."""
    if len(text) > 60:
        return None
    return _look_up(_headings(), match_key(text), _parts(text))


def _ways_to_write(message: MessageType) -> Iterator[str]:
    for suffix in ("", "状态", "信息", "信息包", "状态信息", "状态信息包"):
        yield message.chinese.removesuffix("状态") + suffix
    plural = match_key(message.kind)
    yield plural
    yield plural.removesuffix("es" if plural == "switches" else "s")
    yield str(message.code)
    for digits in (f"{message.code:04x}", f"{message.code:x}"):  # A spreadsheet drops the zero of 0204.
        yield from (digits, f"0x{digits}", f"{digits}h")


@cache
def _kinds() -> dict[str, str]:
    """Each kind, by each way to write it. The two profiles give a kind the same code."""
    kinds = {}
    for profile in PROFILES.values():
        for message in profile.types:
            for text in _ways_to_write(message):
                kinds[text] = message.kind
    return kinds | {"站台紧急关闭按钮": "emergency_stops", "站台紧急关闭按钮信息": "emergency_stops"}  # CAMET 5.4.6


@lru_cache(4096)
def kind_named(text: str) -> str | None:
    """The kind that a text names: in Chinese, in English, by its code, or in several of these ways."""
    return _look_up(_kinds(), match_key(text), _parts(text[:200]))


@lru_cache(4096)
def field_named(message: MessageType, text: str) -> Field | None:
    """The field that a text names in either language, or in both."""
    for field in message.fields:
        for name in (field.name, field.chinese, field.name + field.chinese):
            if match_key(text) == match_key(name):
                return field
    return None


def value_named(field: Field, text: str) -> str | None:
    """The value that a text names in either language."""
    for value in field.codes:
        if match_key(text) == match_key(value) or is_our_text(text, f"value|{value}"):
            return value
    return None
