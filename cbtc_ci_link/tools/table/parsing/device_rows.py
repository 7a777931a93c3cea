"""Finds the tables of devices in a sheet, and reads each row.

Every row is a header, a device's row, or else goes to `other_rows.py`. Each cell of a device's row is read, or else
goes to `other_columns.py`. So no cell is ignored in silence.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import kind_term
from cbtc_ci_link.tools.table.cells import VALUELESS, Cell, Discrepancy, Findings, Row, StoredAs, spans
from cbtc_ci_link.tools.table.parsing.directions import has_a_verb, may_tell_a_direction
from cbtc_ci_link.tools.table.parsing.other_columns import OtherCells, account_for_column, check_other_names
from cbtc_ci_link.tools.table.parsing.other_rows import (
    OtherRowReader,
    RowsAbove,
    has_an_open_quote,
    is_label,
    is_note,
    warn_of_changes,
)
from cbtc_ci_link.tools.table.vocabulary import (
    FIELD_COLUMNS,
    NO_DEVICES,
    OUR_CSV_HEADINGS,
    REQUIRED_COLUMNS,
    Column,
    column_named,
    in_any_language,
    is_our_text,
    kind_named,
    match_key,
    name_warning,
    normalise,
    normalise_name,
    was_a_date,
    was_converted,
)

_MESSAGES = [message for profile in PROFILES.values() for message in profile.types]
_OPAQUE = {message.kind for message in _MESSAGES if message.opaque}
_INDEX = re.compile(r"([0-9]{1,6})(?:\.0*)?")
_SIZE = re.compile(r"(?<![0-9.第~-])(?<!第 )([0-9]{1,6}) ?个?(?:bytes?|字节)", re.IGNORECASE)
_MAX_TITLES = 20
_RECENT_DAY_NUMBERS = range(36526, 54789)
"""How a spreadsheet counts the days from 2000 to 2049."""


class DeviceRow(NamedTuple):
    """A device's row, parsed. Without an index it is about a whole message: opaque data, or one with no device."""

    direction: Cell
    """What gives it: the row's own cell, or else the title above it, or else the sheet's name."""
    context: Sequence[Cell]
    """Whatever else may speak of its direction, and must not contradict that."""
    kind: str
    cells: Mapping[Column, Cell]
    others: OtherCells
    number: int | None = None
    """Its index, as written."""
    name: str = ""
    max_bytes: int | None = None


class _Header(NamedTuple):
    """The row of headings above a table of devices."""

    columns: dict[Column, int]
    """The number of each column that is read. Empty if the header has an error."""
    headings: dict[int, Cell]


def no_table_text() -> str:
    return tr("no row has the headings {headings}", headings=listed(_heading(column) for column in REQUIRED_COLUMNS))


def _heading(column: Column) -> str:
    return " / ".join(in_any_language(column.value))


def parse_rows(sheet: str, rows: Sequence[Row], findings: Findings) -> list[DeviceRow] | None:
    """The devices' rows of one sheet. None if it has no table of devices, and then nothing in it is accounted for."""
    headers = {}
    for row in rows:
        headings = _headings(row)
        if len(headings.keys() & REQUIRED_COLUMNS) >= 3:
            headers[row.number] = headings
    if not headers:
        return None
    reader = _SheetReader(sheet, findings)
    for row, below in zip_longest(rows, rows[1:]):
        quote = None if sheet else _open_quote(row)
        if quote:
            reader.refuse(quote, tr("a quote opens here and takes in the rows below: close it, or delete it"))
        elif row.number not in headers:
            reader.take_row(row)
        elif below and below.number in headers:
            reader.other_rows.take_upper_header(row, below)
        else:
            reader.take_header(_header(row, headers[row.number], findings))
    return reader.finish()


def _open_quote(row: Row) -> Cell | None:
    """The first cell of a CSV file's row in which a quote is left open."""
    for cell in row.cells.values():
        if "\n" in cell.text and has_an_open_quote(cell):
            return cell
    return None


def _headings(row: Row) -> dict[Column, list[Cell]]:
    """The cells of a row that could be headings, by the column that they name."""
    found: dict[Column, list[Cell]] = {}
    if len(row.cells) < 3:
        return found
    for cell in row.cells.values():
        column = column_named(cell.text) if cell.stored is StoredAs.TEXT else None
        if column:
            found.setdefault(column, []).append(cell)
    return found


def _field_columns(row: Row) -> dict[Column, int]:
    """Where `FIELD_COLUMNS` are, if this is the header of our own CSV table. Else empty."""
    places = {}
    for heading in OUR_CSV_HEADINGS:
        found = [at for at, cell in row.cells.items() if is_our_text(cell.text, heading)]
        if not found:
            return {}
        places[heading] = found[0]
    return {column: places[column.value] for column in FIELD_COLUMNS}


def _header(row: Row, headings: Mapping[Column, list[Cell]], findings: Findings) -> _Header:
    before = len(findings.errors)
    for column in REQUIRED_COLUMNS[1:]:
        if column not in headings:
            findings.error(row.first, tr("this header has no column {heading}", heading=_heading(column)))
    for column, (first, *others) in headings.items():
        if column is Column.FIELD:
            continue
        for other in others:
            text = tr(
                "this column and {other} could both be {heading}: rename the one that is not, "
                "or give each table a sheet of its own",
                other=first.place,
                heading=_heading(column),
            )
            findings.error(other, text)
    if len(findings.errors) > before:
        return _Header({}, {})
    columns = {column: cells[0].column for column, cells in headings.items()}
    columns |= _field_columns(row)
    # A hidden column matters only if it holds something, and then its own cells are named.
    read = (row.cells[at] for at in columns.values())
    findings.mark_as_read(cell for cell in read if cell.discrepancy is not Discrepancy.HIDDEN_COLUMN)
    return _Header(columns, row.cells)


class _CsvMerges:
    """Tells merged cells from cells left empty. A CSV file keeps a merged cell as a value with blanks below it."""

    def __init__(self, findings: Findings) -> None:
        self.filled: list[Cell] = []
        """The empty directions that were read as merged."""
        self._findings = findings
        self._written: dict[Column, list[Cell]] = {}
        self._filled_at_new_kinds: list[Cell] = []

    def fill(self, cells: dict[Column, Cell], starts_a_kind: bool) -> None:
        """Fills a row's empty direction and kind from above, where they can have been merged."""
        if starts_a_kind:
            self.forget_the_kind()
        for column in (Column.DIRECTION, Column.KIND):
            if column not in cells:
                continue
            cell = cells[column]
            written = self._written.setdefault(column, [])
            if cell.text:
                written.append(cell)
            elif written and not self._is_spelt_out(written):
                cells[column] = written[-1]
                if column is Column.DIRECTION:
                    self.filled.append(cell)
                    if starts_a_kind:
                        self._filled_at_new_kinds.append(cell)

    def forget_the_kind(self) -> None:
        self._written.pop(Column.KIND, None)

    def end_table(self) -> None:
        """Refuses the empty directions that may not have been merged.

        Within a kind, the index ties a row to the one above. A new kind has only the column's shape to go by.
        """
        texts = [cell.text for cell in self._written.get(Column.DIRECTION, ())]
        gives_each_direction_once = len(texts) == len(set(texts)) > 1
        if not gives_each_direction_once:
            text = tr("is empty, and a CSV file keeps no merged cells: write the direction here")
            for cell in self._filled_at_new_kinds:
                self._findings.error(cell, text)
        self._written = {}
        self._filled_at_new_kinds = []

    @staticmethod
    def _is_spelt_out(written: Sequence[Cell]) -> bool:
        """Whether the last two rows repeat their value. A blank under those is no merge."""
        return len(written) > 1 and (written[-2].text, written[-2].row + 1) == (written[-1].text, written[-1].row)


class _SheetReader:
    """Takes a sheet's rows from top to bottom."""

    def __init__(self, sheet: str, findings: Findings) -> None:
        self.other_rows = OtherRowReader(findings)
        self._findings = findings
        self._sheet_name = Cell(sheet, 0, 0, sheet)
        self._merges = _CsvMerges(findings)
        self._header: _Header | None = None
        self._device_rows: list[DeviceRow] = []
        self._unread: dict[tuple[int, str], tuple[Cell, list[Cell]]] = {}
        """By a column's number and heading: that heading's cell, and the cells below it."""
        self._titles: list[Cell] = []
        """The titles in force that may tell a direction, the nearest first."""
        self._table_start: Cell | None = None
        self._own_directions: list[Cell] = []
        """The cells of the column of directions, empty or not."""

    def take_header(self, header: _Header) -> None:
        self._header = header
        self.other_rows.take_header()

    def take_row(self, row: Row) -> None:
        if self._header is None:
            self.other_rows.take_top_row(row)
        elif self._header.columns:
            cells = {column: row.at(at) for column, at in self._header.columns.items()}
            if any(cell.discrepancy in VALUELESS for cell in cells.values()):
                self._findings.mark_as_read(cells.values())
                self._findings.refused_indices.add(None)
            elif self._is_device_row(row, cells):
                self._take_device_row(row, cells, self._others(row, cells, self._header))
            else:
                self.other_rows.take_row(row, cells)

    def refuse(self, cell: Cell, text: str) -> None:
        self._findings.error(cell, text)
        self._findings.refused_indices.add(None)

    def finish(self) -> list[DeviceRow]:
        self._merges.end_table()
        if any(cell.text for cell in self._own_directions):  # Then no title speaks for a row that says nothing.
            for cell in self._own_directions:
                if not cell.text:
                    self._findings.error(cell, _blank_text())
        if self._merges.filled:
            text = tr("empty directions, read as merged with the cell above: {cells}", cells=spans(self._merges.filled))
            self._findings.skipped.append(text)
        for heading, cells in self._unread.values():
            account_for_column(heading, cells, self._findings)
        self.other_rows.finish({device_row.direction for device_row in self._device_rows})
        return self._device_rows

    def _is_device_row(self, row: Row, cells: Mapping[Column, Cell]) -> bool:
        index, kind, name = cells[Column.INDEX], cells[Column.KIND], cells[Column.NAME]
        known_kind = kind_named(kind.text)
        if _index(index) is None:
            is_total = is_label(index) or is_label(name)
            return bool(known_kind and not is_total and (name.text or _is_whole_message(known_kind, row, cells)))
        if known_kind:
            return True
        if any(is_label(cell) or is_note(cell) for cell in (kind, cells.get(Column.DIRECTION, kind))):
            return False
        return bool(name.text or (kind.text and not self.other_rows.current.in_notes))

    def _others(self, row: Row, cells: Mapping[Column, Cell], header: _Header) -> OtherCells:
        """A row's cells in the columns that are not read. They are also kept for the account."""
        is_opaque = kind_named(cells[Column.KIND].text) in _OPAQUE
        others = {}
        for at, cell in row.cells.items():
            is_a_size = is_opaque and _SIZE.search(normalise(cell.text))
            if at not in header.columns.values() and not is_a_size:
                heading = header.headings.get(at, Cell(row.sheet, 0, at))
                heading, unread = self._unread.setdefault((at, heading.text), (heading, []))
                unread.append(cell)
                others[heading] = cell
        return others

    def _take_device_row(self, row: Row, cells: dict[Column, Cell], others: OtherCells) -> None:
        index = _index(cells[Column.INDEX])
        self._findings.mark_as_read(cells.values())
        goes_on = self._continues_the_kind(cells[Column.KIND], index)
        self._take_titles(self.other_rows.close(), goes_on, cells[Column.NAME])
        if not row.sheet:
            self._merges.fill(cells, starts_a_kind=bool(cells[Column.KIND].text) and not goes_on)
        direction_cells = self._direction_cells(cells)
        kind = self._kind(cells[Column.KIND])
        if not (direction_cells and kind):
            self._findings.refused_indices.add(index)
            return
        remarks = [cell for cell in others.values() if has_a_verb(cell.text)]
        device_row = DeviceRow(direction_cells[0], [*direction_cells[1:], *remarks], kind, cells, others)
        if _is_whole_message(kind, row, cells):
            self._device_rows.append(self._whole_message(device_row, row))
        elif index is None or cells[Column.INDEX].stored is StoredAs.DATE:
            given = quoted(cells[Column.INDEX].text)
            self.refuse(cells[Column.INDEX], tr("expected an index such as 1, not {given}", given=given))
        else:
            self._device_rows.append(device_row._replace(number=index, name=self._name(cells)))
            check_other_names(cells[Column.NAME], others, self._findings)

    def _take_titles(self, above: RowsAbove, goes_on: bool, first: Cell) -> None:
        """Takes the titles above a row.

        A title holds until the next. It outlasts a header only if a kind `goes_on`, or has a title of its own.
        """
        may_start_a_table = (
            above.titles or above.speaks_of_a_direction or (above.has_header and not above.has_kind_title)
        )
        has_new_title = above.has_new_title or any(has_a_verb(title.text) for title in above.titles)
        if has_new_title or (may_start_a_table and not goes_on):
            self._titles = above.titles[::-1]
            self._table_start = first
            self._merges.end_table()
        elif above.titles:  # A new page repeats a title such as 甲至乙铁路.
            self._titles = [*above.titles[::-1], *self._titles][:_MAX_TITLES]
        if above.has_kind_title:
            self._merges.forget_the_kind()

    def _direction_cells(self, cells: Mapping[Column, Cell]) -> list[Cell]:
        """All that may tell a row's direction, with the one that must tell it first. Empty if there is none."""
        own = _own_directions(cells)
        written = [cell for cell in own if cell.text]
        self._own_directions += (written or own)[:1]
        around = self._titles[:_MAX_TITLES]
        if may_tell_a_direction(self._sheet_name.text):
            around.append(self._sheet_name)
        if written:
            return [*written, *around]
        if around:
            # 至 in a title may be part of a railway's name, so one with a verb comes first.
            around.sort(key=lambda cell: not has_a_verb(cell.text))
            self._findings.mark_as_read(around[:1])
        elif own:
            self._findings.error(own[0], _blank_text())
        elif self._device_rows and self._table_start:
            text = tr("nothing tells the direction from here on: put a title such as 发送 or 接收 above these rows")
            self._findings.error(self._table_start, text)
        else:
            text = tr("nothing tells the direction: add a column for it, or name the sheet 发送 or 接收")
            self._findings.error(self._sheet_name, text)
        return around

    def _kind(self, cell: Cell) -> str | None:
        if not cell.text:
            self._findings.error(cell, _blank_text())
            return None
        kind = kind_named(cell.text)
        if not kind:
            known = dict.fromkeys(kind_term(each) if cell.text.isascii() else each.chinese for each in _MESSAGES)
            text = tr(
                "unknown kind {given}: {advice}", given=quoted(cell.text), advice=choices(normalise(cell.text), known)
            )
            self._findings.error(cell, text)
        return kind

    def _continues_the_kind(self, kind: Cell, index: int | None) -> bool:
        """Whether a row is of the last row's device, or of the next device of that kind."""
        if not self._device_rows:
            return False
        last = self._device_rows[-1]
        if last.number is None or kind_named(kind.text) not in (None, last.kind):
            return False
        return index in (last.number, last.number + 1)

    def _whole_message(self, device_row: DeviceRow, row: Row) -> DeviceRow:
        """Completes a row that has no device with the size that it gives, if any."""
        if device_row.kind not in _OPAQUE:
            self._findings.mark_as_read(cell for cell in row.cells.values() if _says_no_devices(cell))
            return device_row
        sizes = []
        for cell in row.cells.values():
            sizes += [(int(size), cell) for size in _SIZE.findall(normalise(cell.text))]
        self._findings.mark_as_read(cell for _, cell in sizes)
        warn_of_changes((cell for _, cell in sizes), self._findings)
        for size, cell in sizes:
            if size != sizes[0][0]:
                self._findings.error(cell, tr("this message is given two sizes: keep one"))
        return device_row._replace(max_bytes=sizes[0][0] if sizes else None)

    def _name(self, cells: Mapping[Column, Cell]) -> str:
        """A device's name. Reports one that a spreadsheet has altered, or that may not be one device's."""
        cell = cells[Column.NAME]
        is_text = cell.stored is StoredAs.TEXT
        is_our_csv = Column.CODES in cells
        is_ticked = is_text and Column.EXACT in cells and bool(cells[Column.EXACT].text)
        is_guarded = is_text and cell.text.startswith("'")
        if is_ticked:
            return cell.text
        if is_guarded and is_our_csv:
            return cell.text[1:]
        name = normalise_name(cell.text)
        error = _name_error(cell, name, is_guarded)
        row_is_padded = cells[Column.KIND].text != normalise(cells[Column.KIND].text)
        if error:
            self._findings.error(cell, error)
        elif is_our_csv and is_text and not row_is_padded and name != cell.text:
            # The CSV tables of release 0.2.0 have no apostrophe before such a name.
            self._findings.warn(cell, tr("{name} is read exactly as it stands", name=quoted(cell.text)))
            return cell.text
        elif not cell.sheet and not is_guarded and name.startswith("="):
            text = tr("{name} is read as a name, but a spreadsheet shows it as a formula", name=quoted(name))
            self._findings.warn(cell, text)
        elif not is_our_csv and not is_guarded:
            warning = name_warning(name)
            if warning:
                self._findings.warn(cell, warning)
        return name


def _index(cell: Cell) -> int | None:
    found = _INDEX.fullmatch(normalise(cell.text))
    return int(found[1]) if found else None


def _own_directions(cells: Mapping[Column, Cell]) -> list[Cell]:
    """A row's cell for its direction, and its cells for the sender and the receiver as one arrow."""
    own = [cells[Column.DIRECTION]] if Column.DIRECTION in cells else []
    ends = [cells.get(Column.SOURCE), cells.get(Column.TARGET)]
    first = ends[0] or ends[1]
    if first:
        names = [cell.text if cell else "" for cell in ends]
        own.append(first._replace(text="→".join(names) if any(names) else ""))
    return own


def _says_no_devices(cell: Cell) -> bool:
    return any(match_key(cell.text).endswith(match_key(text)) for text in in_any_language(NO_DEVICES))


def _is_whole_message(kind: str, row: Row, cells: Mapping[Column, Cell]) -> bool:
    """Whether a row is about opaque data, or says that its kind has no device."""
    if kind in _OPAQUE:
        return True
    return not cells[Column.NAME].text and any(_says_no_devices(cell) for cell in row.cells.values())


def _blank_text() -> str:
    return tr("is empty: fill it in, or merge it with the cell above")


def _name_error(cell: Cell, name: str, is_guarded: bool) -> str | None:
    """Why a name cannot be used. An apostrophe guards a name that only looks like a date or a number."""
    if not name:
        return tr("the device has no name: a spare place needs one too")
    is_day_number = cell.stored is StoredAs.WHOLE_NUMBER and int(name) in _RECENT_DAY_NUMBERS
    if cell.stored is StoredAs.DATE or is_day_number or (was_a_date(name) and not is_guarded):
        return tr(
            "the spreadsheet has turned this name into a date ({given}), as it does with 1/3: "
            "format the column as text and type the name again",
            given=name.removesuffix(" 00:00:00"),
        )
    if cell.stored is StoredAs.OTHER or (was_converted(name) and not is_guarded):
        return tr(
            "this is no text but a number, a truth value or an error ({given}): "
            "format the column as text and type the name again",
            given=name[:40],
        )
    return None
