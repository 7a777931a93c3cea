"""The rows of a sheet that hold no device: titles, notes, page numbers and places to sign.

What is known to be harmless goes into the account. Any other row gets a warning, or an error if it looks like a device.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.tools.table.cells import Cell, Findings, Row, and_others, spans
from cbtc_ci_link.tools.table.parsing.directions import has_a_verb, may_tell_a_direction, parse_text
from cbtc_ci_link.tools.table.vocabulary import Column, column_named, kind_named, match_key, normalise

_NOTE = re.compile(r"[(*※ ]*(注意?|附注|备 ?注|说 ?明|(notes?|remarks?|nb)\b) ?[0-9]* ?([:.、) ]|$)", re.I)
_NUMBERED = re.compile(r"\(?[0-9]{1,2}([.、) ]|$)|[①-⑳]")
_SIGNATURE = re.compile(
    "(编制|制表|设计|审核|复核|校核|校对|审定|审批|批准|签字|签名|签认|会签|确认|盖章|日期|单位|图号|版本"
    "|甲方|乙方|监理|建设单位|施工单位|接收单位|接收人|负责|专业负责|项目负责"
    "|(prepared|drawn|designed|checked|reviewed|approved|signed)(by)?|signatures?|date(signed)?"
    "|organi[sz]ation|revision|version)(人|者|单位|日期|代表|签字|盖章|号|栏)*"
)
_PAGE_LABEL = re.compile(
    r"([第共] ?[0-9]* ?[页张][ ,/]*)+|page [0-9]+( ?(of|/) ?[0-9]+)?|- ?[0-9]+ ?-|[0-9]+ ?/ ?[0-9]+ ?页"
    r"|\(?(以下空白|续上?[表页]|continued)\)?|([合小总共]计|total\b).*|[0-9 ]*年[0-9 ]*月[0-9 ]*日|[-=_—*]{3,}",
    re.I,
)
_TITLE = re.compile(r".*(表|码位|信息|table|list)( ?\((续|continued)\))?", re.I)
_CHANGE = re.compile(
    "取消|删除|删去|作废|废止|废弃|停用|撤销|拆除|不再|不使用|不用|未使用|不发送|不接收|不传|改为|改成|应为"
    "|更名|改名|互换|对调|调换|相反|倒序|取反|为准|安全侧|(发送|接收|方向).{0,12}(指|相对|视角|角度|而言)"
    r"|(以下|下列|下表).{0,12}(发送|接收)|\b(below|following)\b.{0,30}\b(sent|received)"
    r"|\b(cancel|delet|remov|void\b|obsolete|withdrawn|not used|unused|no longer|renamed|replaced|swap"
    r"|supersed|reversed|instead|safe side|point of view|seen from)",
    re.I,
)
_SEPARATOR = re.compile("[,，;；\t|、]")
_INDEX_AND_MORE = re.compile(r"\s*[0-9]+\s*[,，;；\t]\s*\S")
_BLANKS_OR_INDEX = re.compile(r"[,;\t][0-9]*[,;\t]")


def is_note(cell: Cell) -> bool:
    """Whether this starts a note, as 注： does."""
    return bool(_NOTE.match(normalise(cell.text)))


def is_label(cell: Cell) -> bool:
    """Whether this starts a place to sign, or is a page number, a total or the like."""
    return _is_signature(cell) or bool(_PAGE_LABEL.fullmatch(normalise(cell.text[:200])))


def _is_signature(cell: Cell) -> bool:
    text = normalise(cell.text[:200])
    return any(_SIGNATURE.fullmatch(match_key(text.partition(end)[0])) for end in ": ")


def _names_a_kind(cell: Cell) -> bool:
    """Whether this is a kind's title, such as 1.2 道岔."""
    text = re.sub(r"^[(表 ]*[0-9一二三四五六七八九十][0-9.-]*[)、 ]*", "", normalise(cell.text[:200]))
    return bool(kind_named(text) or kind_named(cell.text))


def looks_like_a_device(texts: Iterable[str]) -> bool:
    """Whether these are the values of a device's row, however they are divided among cells."""
    values = [normalise(value) for value in _SEPARATOR.split(",".join(texts)[:400])]
    words = [word for value in values for word in value.split()]
    for kind, index in pairwise(words[:-1]):
        if index.isdecimal() and not kind.isdecimal() and kind_named(kind):
            return True
    has_index = any(value.isdecimal() for value in values)
    has_kind = any(not value.isdecimal() and (kind_named(value) or parse_text(value).verb) for value in values)
    return len(values) >= 3 and has_index and has_kind


def has_an_open_quote(cell: Cell) -> bool:
    """Whether a CSV cell has taken in the rows after it, as it does after a quote that is left open."""
    later_lines = cell.text.split("\n")[1:]
    return any(_BLANKS_OR_INDEX.search(line) or looks_like_a_device([line]) for line in later_lines)


def warn_of_changes(cells: Iterable[Cell], findings: Findings) -> None:
    """Warns of unread cells that announce a change. A signer who reads 取消 beside a device takes it to be gone."""
    by_text: dict[str, list[Cell]] = {}
    for cell in dict.fromkeys(cells):
        by_text.setdefault(cell.text, []).append(cell)
    for text, alike in by_text.items():
        if _CHANGE.search(text):
            warning = tr(
                "{text} is not acted on: if it changes a device or a direction, change that", text=quoted(text)
            )
            findings.warn_unread(alike[0], and_others(warning, alike))


def row_text(row: Row) -> str:
    return quoted(listed(cell.text for cell in row.cells.values()))


@dataclass
class RowsAbove:
    """What stands between one device's row and the next."""

    titles: list[Cell] = field(default_factory=list)
    """The titles that may tell a direction, from top to bottom."""
    has_header: bool = False
    has_kind_title: bool = False
    has_new_title: bool = False
    """It has a title that is no kind, and may start another table."""
    speaks_of_a_direction: bool = False
    """Perhaps only in a note."""
    in_notes: bool = False
    in_signatures: bool = False


class OtherRowReader:
    """Takes one sheet's rows that are no devices, from top to bottom."""

    def __init__(self, findings: Findings) -> None:
        self.current = RowsAbove()
        self._findings = findings
        self._harmless: list[Cell] = []
        self._top_texts: set[str] = set()
        """The texts above the first header, which each page may repeat."""

    def take_top_row(self, row: Row) -> None:
        """Takes a row above the first header, where a sheet may say anything about itself."""
        cells = list(row.cells.values())
        if looks_like_a_device(cell.text for cell in cells):
            self._findings.warn_unread(
                row.first, tr("{text} looks like a device's row, and is not read", text=row_text(row))
            )
        self._top_texts.update(normalise(cell.text) for cell in cells)
        self._harmless += cells
        self.current.titles += self._direction_titles(cells)
        self.current.in_notes |= is_note(row.first)

    def take_upper_header(self, row: Row, below: Row) -> None:
        """Takes the upper row of a header that has two."""
        cells = [cell for at, cell in row.cells.items() if cell != below.at(at) and not column_named(cell.text)]
        self._harmless += cells
        self.current.titles += [cell for cell in cells if has_a_verb(cell.text)]

    def take_header(self) -> None:
        self.current.has_header = True
        self.current.in_notes = self.current.in_signatures = False

    def take_row(self, row: Row, columns: Mapping[Column, Cell]) -> None:
        """Takes a row below a header. `columns` are its cells in the columns that are read."""
        cells = [cell for cell in row.cells.values() if cell.row == row.number]  # Not those merged from above.
        if not cells:
            return
        above = self.current
        name = columns[Column.NAME]
        index = columns[Column.INDEX]
        titles = self._direction_titles(cells)
        repeats_the_top = all(normalise(cell.text) in self._top_texts for cell in cells)
        is_a_further_note = above.in_notes and _NUMBERED.match(normalise(cells[0].text))
        is_misshapen = _is_misshapen(row, columns)
        # A device's remark may be a word such as 确认, which does not make its row a place to sign.
        labels = [cells[0], *columns.values()] if is_misshapen or name in cells else cells
        if is_note(cells[0]) or any(is_label(cell) for cell in labels):
            self._harmless += cells
            above.in_notes = is_note(cells[0])
            above.in_signatures = any(_is_signature(cell) for cell in cells)
        elif is_misshapen:
            text = tr(
                "{text} looks like a device's row, but its values are not in their columns: check its commas or cells",
                text=row_text(row),
            )
            self._refuse(cells[0], text)
            return
        elif repeats_the_top or is_a_further_note:
            self._harmless += cells
        elif _is_a_title(cells, name):
            self._harmless += cells
            names_a_kind = any(_names_a_kind(cell) for cell in cells)
            above.has_kind_title |= names_a_kind
            above.has_new_title |= bool(titles) or not names_a_kind
        elif above.in_signatures or (above.in_notes and name not in cells):
            self._harmless += cells
            above.has_new_title = True
        elif name in cells and not index.text and ":" not in normalise(name.text):
            text = tr("{name} has no index: give it one, or take it out of this column", name=quoted(name.text))
            self._refuse(index, text)
        else:
            self._findings.warn_unread(cells[0], tr("{text} is no device's row, and is not read", text=row_text(row)))
            above.has_new_title = True
        above.titles += titles
        above.speaks_of_a_direction |= any(has_a_verb(cell.text) and not is_label(cell) for cell in cells)

    def close(self) -> RowsAbove:
        """Returns what stood above a device's row, and starts afresh."""
        above, self.current = self.current, RowsAbove()
        return above

    def finish(self, used_titles: set[Cell]) -> None:
        """Accounts for all the rows that were taken."""
        for title in self.current.titles:
            if has_a_verb(title.text):
                text = tr("{text} has no device below it, and is not read", text=quoted(title.text))
                self._findings.warn_unread(title, text)
        warn_of_changes(self._harmless, self._findings)
        cells = [cell for cell in self._harmless if cell not in used_titles]
        if cells:
            self._findings.skipped.append(tr("not read: titles, notes and signatures, {cells}", cells=spans(cells)))

    def _direction_titles(self, cells: Sequence[Cell]) -> list[Cell]:
        """The cells that may tell a direction. A note may speak of sending, so among notes the form must fit."""
        if is_note(cells[0]):
            return []
        titles = [cell for cell in cells if may_tell_a_direction(cell.text) and not is_label(cell)]
        if self.current.in_notes:
            return [cell for cell in titles if _has_the_form_of_a_direction(cell.text)]
        return titles

    def _refuse(self, cell: Cell, text: str) -> None:
        self._findings.error(cell, text)
        self._findings.refused_indices.add(None)


def _has_the_form_of_a_direction(text: str) -> bool:
    parsed = parse_text(text)
    is_a_sentence = re.search("[,;。]", normalise(text))
    return not is_a_sentence and bool(parsed.verbs or any(phrase.plain for phrase in parsed.phrases))


def _is_misshapen(row: Row, columns: Mapping[Column, Cell]) -> bool:
    """Whether a row looks like a device's, with its values in the wrong columns."""
    index = columns[Column.INDEX].text
    lacks_a_cell = bool(index and kind_named(columns[Column.KIND].text) and len(row.cells) >= 3)
    if lacks_a_cell or _INDEX_AND_MORE.match(index):
        return True
    return looks_like_a_device(cell.text for cell in row.cells.values())


def _is_a_title(cells: Sequence[Cell], name: Cell) -> bool:
    """Whether a row is a title. It may have a number or a direction beside it, but not in the column of names."""
    if len(cells) > (1 if name in cells else 2):
        return False
    for cell in cells:
        tells_a_direction = has_a_verb(cell.text) or _has_the_form_of_a_direction(cell.text)
        if tells_a_direction and cell != name:
            return True
        if parse_text(cell.text).verb or _names_a_kind(cell) or _TITLE.fullmatch(normalise(cell.text[:200])):
            return True
    return name.column == 1 and has_a_verb(name.text)
