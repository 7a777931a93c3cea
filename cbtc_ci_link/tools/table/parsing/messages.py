"""From a sheet's rows, in any order, to the messages of each direction, with their devices in wire order."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.packet import MAX_DEVICES
from cbtc_ci_link.kernel.messages.profiles import MessageType, Profile
from cbtc_ci_link.service.config.device_checks import too_many_text
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import kind_term
from cbtc_ci_link.tools.table.cells import Cell, Findings, StoredAs, spans
from cbtc_ci_link.tools.table.parsing.device_details import Detail, details_of
from cbtc_ci_link.tools.table.parsing.device_rows import DeviceRow
from cbtc_ci_link.tools.table.parsing.directions import (
    ELSEWHERE,
    DirectionResolver,
    Viewpoint,
    has_a_verb,
    names_in,
    our_ends,
)
from cbtc_ci_link.tools.table.parsing.other_columns import check_other_orders
from cbtc_ci_link.tools.table.vocabulary import DETAIL_COLUMNS, Column


class SheetDevice(NamedTuple):
    """One device, as a sheet gives it."""

    name: str
    cells: Mapping[Column, Cell]
    details: dict[str, Detail]
    """The device's other keys in a station file: all for which the sheet has a place, empty or not."""


class SheetMessage(NamedTuple):
    """One kind of one direction, as a sheet gives it. `cell` is the first that names the kind."""

    type: MessageType
    cell: Cell
    directions: Sequence[Cell]
    """What gave its rows their direction."""
    entries: Sequence[SheetDevice] = ()
    max_bytes: int | None = None


Table = dict[str, dict[str, SheetMessage]]
"""What a sheet says of one link: its messages, by direction and kind."""


def directions_of(rows: Sequence[DeviceRow], viewpoint: Viewpoint) -> DirectionResolver:
    return DirectionResolver(viewpoint, (row.direction.text for row in rows))


def build_table(
    rows: Sequence[DeviceRow], profile: Profile, directions: DirectionResolver, findings: Findings
) -> Table:
    """One link's table. Errors stay in `findings`, but a list that is past the limit raises `FileError` at once."""
    groups: dict[tuple[str, str], list[DeviceRow]] = {}
    for direction, row in _directed(rows, directions, findings):
        if row.kind in profile.kinds:
            groups.setdefault((direction, row.kind), []).append(row)
        else:
            kinds = listed(kind_term(message_type) for message_type in profile.types)
            text = tr("{profile} has no such message: use one of {kinds}", profile=profile.name, kinds=kinds)
            findings.error(row.cells[Column.KIND], text)
    devices = {key: devices_in(group) for key, group in groups.items()}

    # A device may have several rows. Its first has its index and its name.
    first_rows = {}
    for key, message_devices in devices.items():
        if message_devices:
            first_rows[key] = [device[0] for device in message_devices]
    _check_indices(first_rows, findings)
    for group in first_rows.values():
        if len(group) > MAX_DEVICES:
            findings.error(group[MAX_DEVICES].cells[Column.INDEX], too_many_text(len(group)))
            findings.stop_at_errors()
    _warn_of_numbers(chain.from_iterable(first_rows.values()), findings)

    table: Table = {}
    for (direction, kind), group in groups.items():
        message = _message(profile.kinds[kind], group, devices[direction, kind], findings)
        table.setdefault(direction, {})[kind] = message
    return table


def _message(
    message: MessageType, group: Sequence[DeviceRow], devices: Sequence[list[DeviceRow]], findings: Findings
) -> SheetMessage:
    check_other_orders([rows[0].others for rows in devices], findings)
    entries = [
        SheetDevice(rows[0].name, rows[0].cells, details_of(message, position, rows, findings))
        for position, rows in enumerate(devices)
    ]
    whole = [row for row in group if row.number is None]
    if whole and devices:
        text = tr(
            "this row says that there is no device, but {cell} lists one", cell=entries[0].cells[Column.NAME].place
        )
        findings.error(whole[0].cells[Column.KIND], text)
    directions = list(dict.fromkeys(row.direction for row in group))
    return SheetMessage(message, group[0].cells[Column.KIND], directions, entries, _size(message, whole, findings))


def _size(message: MessageType, rows: Sequence[DeviceRow], findings: Findings) -> int | None:
    """The size of opaque data, from the rows of a message that have no device."""
    sized = [row for row in rows if row.max_bytes is not None]
    if len(sized) > 1:
        text = tr(
            "{kind} has a size in {count} rows, but is carried as one block: give it one row, with its whole size",
            kind=kind_term(message),
            count=len(sized),
        )
        findings.error(sized[1].cells[Column.KIND], text)
    elif message.opaque and len(rows) > 1:
        text = tr("{kind} is carried as one block, so the items in its rows are not read", kind=kind_term(message))
        findings.warn_unread(rows[1].cells[Column.KIND], text)
    for row in rows:
        for column, cell in row.cells.items():
            if column in DETAIL_COLUMNS and cell.text:
                findings.warn_unread(
                    cell, tr("{text} is not read, since its row has no device", text=quoted(cell.text))
                )
    return sized[0].max_bytes if sized else None


def _directed(
    rows: Sequence[DeviceRow], directions: DirectionResolver, findings: Findings
) -> list[tuple[str, DeviceRow]]:
    """The rows about this link, each with its direction."""
    directed = []
    elsewhere = []
    for row in rows:
        direction = directions.of(row.direction.text)
        if direction is None:
            findings.error(row.direction, _no_direction_text(row.direction.text, directions.viewpoint))
            findings.refused_indices.add(row.number)
        elif direction == ELSEWHERE:
            elsewhere.append(row.direction)
        else:
            directed.append((direction, row))
        if direction and row.context:
            _check_context(row, direction, directions, findings)
    if elsewhere:
        findings.skipped.append(tr("not read: rows about other neighbours, {cells}", cells=spans(elsewhere)))
    # In reverse, so that each text keeps the first cell that has it.
    first_cells = {row.direction.text: row.direction for _, row in reversed(directed)}
    _check_writer(first_cells, directions, findings)
    return directed


def _check_context(row: DeviceRow, direction: str, directions: DirectionResolver, findings: Findings) -> None:
    """Reports a title, a remark or a sheet's name that contradicts a row's direction."""
    source = row.direction
    has_own_cell = any((cell.row, cell.column) == (source.row, source.column) for cell in row.cells.values())
    for cell in row.context:
        other = directions.of(cell.text)
        text = quoted(cell.text)
        is_remark = cell in row.others.values()
        names_the_link = has_own_cell and not is_remark and not has_a_verb(cell.text)  # As 甲站至乙站接口 does.
        if other == direction or names_the_link:
            continue
        if other is None:
            if not has_own_cell and not is_remark and directions.is_half_understood(cell.text):
                findings.warn_unread(cell, tr("{text} seems to give a direction, but is not understood", text=text))
        elif is_remark:
            findings.warn_unread(cell, tr("{text} gives another direction than {cell}", text=text, cell=source.place))
        elif has_own_cell and cell.row != source.row:
            findings.warn_unread(cell, tr("{text} gives another direction than some rows do themselves", text=text))
        elif cell.row:
            findings.error(cell, tr("{text} gives another direction than {cell}", text=text, cell=source.place))
        else:
            findings.error(source, tr("this title and the sheet's name give different directions"))


def _check_writer(cells: Mapping[str, Cell], directions: DirectionResolver, findings: Findings) -> None:
    """Refuses a sheet that is written from both ends, since 发送 then has no one meaning."""
    by_writer: dict[bool | None, list[Cell]] = {}
    for text, cell in cells.items():
        by_writer.setdefault(directions.was_written_here(text), []).append(cell)
        unknown_names = directions.unknown_names(text)
        if unknown_names and not directions.viewpoint.one_name_is_enough:
            warning = tr(
                "{name} is no name in this link, so the rest of the cell gives the direction",
                name=quoted(unknown_names[0]),
            )
            findings.warn(cell, warning)
    ours, theirs = by_writer.get(True, []), by_writer.get(False, [])
    depends = any(directions.needs_the_writer(cell.text) or our_ends(cell.text) for cell in ours + theirs)
    if ours and theirs and depends:
        text = tr(
            "{text} is said from the neighbour's end, but {other} in {cell} from this station's: word both alike",
            text=quoted(theirs[0].text),
            other=quoted(ours[0].text),
            cell=ours[0].place,
        )
        findings.error(theirs[0], text)


def which_party_text(parties: Sequence[str]) -> str:
    return tr(
        "which of {parties} is this station? Say so with --station NAME",
        parties=listed(quoted(party) for party in parties),
    )


def _no_direction_text(text: str, viewpoint: Viewpoint) -> str:
    parties = names_in(text)
    if not parties:
        return tr("{given} is no direction: write 发送 or 接收, send or receive, or CBI→CBTC", given=quoted(text))
    if not (viewpoint.station and viewpoint.neighbour):
        if len(parties) > 1:
            return which_party_text(parties)
        return tr(
            "who is {name} in {text}? Say so with --station NAME or --neighbour NAME",
            name=quoted(parties[0]),
            text=quoted(text),
        )
    return tr(
        "the sheet has {parties}, but the link joins {station} and {neighbour}: "
        "correct it, or say with --station NAME what the sheet calls this station",
        parties=listed(quoted(party) for party in parties),
        station=quoted(viewpoint.station),
        neighbour=quoted(viewpoint.neighbour),
    )


def devices_in(group: Sequence[DeviceRow]) -> list[list[DeviceRow]]:
    """The rows of each device of one message, which may be several: under merged cells, or one for each field."""
    seen: set[object] = set()
    devices: dict[object, list[DeviceRow]] = {}
    for row in group:
        if row.number is None:
            continue
        device = (row.number, row.name)
        field = row.cells.get(Column.FIELD)
        if field and field.text and (device, field.text) not in seen:
            seen.add((device, field.text))
            devices.setdefault(device, []).append(row)
        else:
            devices.setdefault((row.cells[Column.INDEX], row.cells[Column.NAME]), []).append(row)
    return sorted(devices.values(), key=lambda rows: _number(rows[0]))


def _number(row: DeviceRow) -> int:
    return row.number or 0


def _check_indices(groups: Mapping[tuple[str, str], Sequence[DeviceRow]], findings: Findings) -> None:
    """Checks that the indices give each device one place. `groups` has the first row of each, by message."""
    firsts = [rows[0] for rows in groups.values()]
    if firsts and all(row.number == 0 for row in firsts):
        findings.warn(
            firsts[0].cells[Column.INDEX], tr("the index starts at 0 in every kind: 0 is taken as the first device")
        )
    elif any(row.number != 1 for row in firsts) and _runs_on(groups):
        cell = next(row for row in firsts if row.number != 1).cells[Column.INDEX]
        findings.warn(cell, tr("the index runs on from kind to kind: it is taken as the order within each"))
    else:
        for row in firsts:
            if row.number == 0 or _is_gap(0, _number(row), findings):
                text = tr("the index of this kind starts at {index}, not at 1", index=row.number)
                findings.error(row.cells[Column.INDEX], text)
    for rows in groups.values():
        _check_index_steps(rows, findings)


def _check_index_steps(rows: Sequence[DeviceRow], findings: Findings) -> None:
    """Refuses an index that is repeated or left out within one message."""
    for before, row in pairwise(rows):
        if row.number == before.number:
            text = tr(
                "index {index} is repeated, first in {cell}", index=row.number, cell=before.cells[Column.INDEX].place
            )
            findings.error(row.cells[Column.INDEX], text)
        elif _is_gap(_number(before), _number(row), findings):
            text = tr(
                "the index jumps from {before} to {index}: a device is missing, or the index is wrong",
                before=before.number,
                index=row.number,
            )
            findings.error(row.cells[Column.INDEX], text)


def _is_gap(before: int, after: int, findings: Findings) -> bool:
    """Whether an index is missing between these two, and no row that was refused can explain it."""
    refused = findings.refused_indices
    return None not in refused and any(number not in refused for number in range(before + 1, after))


def _runs_on(groups: Mapping[tuple[str, str], Sequence[DeviceRow]]) -> bool:
    """Whether the devices are numbered 1, 2, 3 through the whole table, or through each direction."""
    indices: dict[str, list[int]] = {"send": [], "receive": []}
    for (direction, _), rows in groups.items():
        indices[direction] += [_number(row) for row in rows]
    if _counts_from_one(indices["send"] + indices["receive"]):
        return True
    return _counts_from_one(indices["send"]) and _counts_from_one(indices["receive"])


def _counts_from_one(indices: Sequence[int]) -> bool:
    return sorted(indices) == list(range(1, len(indices) + 1))


def _warn_of_numbers(rows: Iterable[DeviceRow], findings: Findings) -> None:
    """Warns once of the names that are stored as numbers."""
    cells = [row.cells[Column.NAME] for row in rows if row.cells[Column.NAME].stored is StoredAs.WHOLE_NUMBER]
    if cells and not findings.errors:
        text = tr(
            "names stored as numbers: {count}, starting here. "
            "A spreadsheet turns 01 into 1, so check that none lost a zero",
            count=len(cells),
        )
        findings.warn(cells[0], text)
