"""From a sheet's rows, in any order, to the messages of each direction, with their devices in wire order."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from cbtc_ci_link.commissioning.table.cells import Cell, Findings, Stored
from cbtc_ci_link.commissioning.table.directions import ELSEWHERE, Viewpoint, Way
from cbtc_ci_link.commissioning.table.listing import Line
from cbtc_ci_link.commissioning.table.vocabulary import DETAILS, Column, field_named, tidy, value_named
from cbtc_ci_link.config.device_checks import too_many_text
from cbtc_ci_link.language import listed, tr
from cbtc_ci_link.messages.packet import MAX_DEVICES
from cbtc_ci_link.messages.tables import MessageType, Profile
from cbtc_ci_link.terms import kind_term
from cbtc_ci_link.text import quoted


class Entry(NamedTuple):
    name: str
    cells: Mapping[Column, Cell]
    details: dict[str, Any]
    """The device's other keys, as in a station file: all for which the sheet has a column, empty or not."""


class Message(NamedTuple):
    type: MessageType
    cell: Cell
    entries: Sequence[Entry] = ()
    max_bytes: int | None = None


Table = dict[str, dict[str, Message]]
"""By direction and kind."""


def parties_in(lines: Sequence[Line]) -> list[str]:
    """The stations that the direction cells name."""
    ways = (way for line in lines for way, where in line.ways if where == line.cells.get(Column.DIRECTION))
    return list({name.casefold(): name for way in ways for name in (way.source, way.target) if name}.values())


def arranged(lines: Sequence[Line], profile: Profile, viewpoint: Viewpoint, findings: Findings) -> Table:
    """Leaves its errors in `findings`, but raises `FileError` at once for a list that is past the limit."""
    parties = parties_in(lines)[:100]
    direction_of = cache(lambda way: viewpoint.direction(way, parties))
    groups: dict[tuple[str, str], list[Line]] = {}
    for line in lines:
        direction = _direction(line, {direction_of(way) for way, _ in line.ways} - {None}, viewpoint, findings)
        if direction is None:
            findings.refused_indices.add(line.number)
        if direction in (None, ELSEWHERE):
            continue
        if line.kind in profile.kinds:
            groups.setdefault((str(direction), line.kind), []).append(line)
        else:
            kinds = listed(map(kind_term, profile.types))
            text = tr("{profile} has no such message: use one of {kinds}", profile=profile.name, kinds=kinds)
            findings.error(line.cells[Column.KIND], text)
    devices = {key: _in_order(group) for key, group in groups.items()}
    _check_indices({key: each for key, each in devices.items() if each}, findings)
    if crowded := [each for each in devices.values() if len(each) > MAX_DEVICES]:
        findings.error(crowded[0][MAX_DEVICES].cells[Column.INDEX], too_many_text(len(crowded[0])))
        findings.stop_at_errors()
    _warn_of_numbers([line for each in devices.values() for line in each], findings)
    table: Table = {}
    for (direction, kind), group in groups.items():
        message = profile.kinds[kind]
        entries = [Entry(line.name, line.cells, _details(message, line)) for line in devices[direction, kind]]
        if len(sizes := {line.max_bytes for line in group if line.max_bytes is not None}) > 1:
            findings.error(group[-1].cells[Column.KIND], tr("this message is given two sizes: keep one"))
        table.setdefault(direction, {})[kind] = Message(
            message, group[0].cells[Column.KIND], entries, min(sizes, default=None)
        )
    return table


def _direction(line: Line, found: set[str | None], viewpoint: Viewpoint, findings: Findings) -> str | None:
    if len(found) == 1:
        return found.pop()
    way, where = line.ways[0]
    findings.error(
        where, tr("this title and the sheet's name give different directions") if found else _strangers(way, viewpoint)
    )
    return None


def which_party_text(parties: Sequence[str]) -> str:
    return tr("which of {parties} is this station? Say so with --station NAME", parties=listed(map(quoted, parties)))


def _strangers(way: Way, viewpoint: Viewpoint) -> str:
    parties = [name for name in (way.source, way.target) if name]
    if not (viewpoint.station and viewpoint.neighbour):
        return which_party_text(parties)
    return tr(
        "the sheet has {parties}, but the link joins {station} and {neighbour}: "
        "correct it, or say with --station NAME what the sheet calls this station",
        parties=listed(map(quoted, parties)),
        station=quoted(viewpoint.station),
        neighbour=quoted(viewpoint.neighbour),
    )


def _in_order(group: Sequence[Line]) -> list[Line]:
    """One line for each device, which may have several rows: under merged cells, or one for each of its fields."""
    seen: dict[object, Line] = {}
    devices: dict[object, Line] = {}
    for line in (line for line in group if line.number is not None):
        device, field = (line.number, line.name), line.cells.get(Column.FIELD)
        if field and field.text and seen.setdefault((device, field.text), line) is line:
            devices.setdefault(device, line)
        else:
            devices.setdefault((line.cells[Column.INDEX], line.cells[Column.NAME]), line)
    return sorted(devices.values(), key=_number)


def _number(line: Line) -> int:
    return line.number or 0


def _check_indices(groups: Mapping[tuple[str, str], Sequence[Line]], findings: Findings) -> None:
    firsts = [lines[0] for lines in groups.values()]
    if firsts and all(line.number == 0 for line in firsts):
        findings.warn(
            firsts[0].cells[Column.INDEX], tr("the index starts at 0 in every kind: 0 is taken as the first device")
        )
    elif any(line.number != 1 for line in firsts) and _runs_on(groups):
        cell = next(line for line in firsts if line.number != 1).cells[Column.INDEX]
        findings.warn(cell, tr("the index runs on from kind to kind: it is taken as the order within each"))
    else:
        for line in (line for line in firsts if line.number == 0 or _is_gap(0, _number(line), findings)):
            text = tr("the index of this kind starts at {index}, not at 1", index=line.number)
            findings.error(line.cells[Column.INDEX], text)
    for before, line in (pair for lines in groups.values() for pair in pairwise(lines)):
        if line.number == before.number:
            text = tr(
                "index {index} is repeated, first in {cell}", index=line.number, cell=before.cells[Column.INDEX].place
            )
            findings.error(line.cells[Column.INDEX], text)
        elif _is_gap(_number(before), _number(line), findings):
            text = tr(
                "the index jumps from {before} to {index}: a device is missing, or the index is wrong",
                before=before.number,
                index=line.number,
            )
            findings.error(line.cells[Column.INDEX], text)


def _is_gap(before: int, after: int, findings: Findings) -> bool:
    refused = findings.refused_indices
    return None not in refused and any(number not in refused for number in range(before + 1, after))


def _runs_on(groups: Mapping[tuple[str, str], Sequence[Line]]) -> bool:
    """Whether the devices are numbered 1, 2, 3 through the whole table, or through each direction."""

    def unbroken(directions: set[str]) -> bool:
        numbers = sorted(_number(line) for (way, _), lines in groups.items() if way in directions for line in lines)
        return numbers == list(range(1, len(numbers) + 1))

    return unbroken({"send", "receive"}) or (unbroken({"send"}) and unbroken({"receive"}))


def _warn_of_numbers(lines: Sequence[Line], findings: Findings) -> None:
    cells = [line.cells[Column.NAME] for line in lines if line.cells[Column.NAME].stored is Stored.WHOLE_NUMBER]
    if cells and not findings.errors:
        text = tr(
            "names stored as numbers: {count}, starting here. "
            "A spreadsheet turns 01 into 1, so check that none lost a zero",
            count=len(cells),
        )
        findings.warn(cells[0], text)


def _details(message: MessageType, line: Line) -> dict[str, Any]:
    """A word that is not known is kept as it is, for the station file's checks to name."""
    texts = {column: line.cells[column].text for column in DETAILS if column in line.cells}
    return {column.name.lower(): _detail(message, column, text) for column, text in texts.items()}


def _detail(message: MessageType, column: Column, text: str) -> Any:
    if column is Column.REASON:
        return text
    if column is Column.OVERLAP_SECTIONS:
        return [name for name in text.split("\n") if name.strip()]
    words = [word for part in re.split("[\n,，、;；]", text) if (word := tidy(part))]
    if column is Column.UNUSED:
        return [field.name if (field := field_named(message, word)) else word for word in words]
    return dict(_overrides(message, words))


def _overrides(message: MessageType, words: Sequence[str]) -> Iterator[tuple[str, str]]:
    for name, _, value in (word.replace(":", "=").partition("=") for word in words):
        field = field_named(message, name)
        yield (field.name, value_named(field, value) or value.strip()) if field else (name.strip(), value.strip())
