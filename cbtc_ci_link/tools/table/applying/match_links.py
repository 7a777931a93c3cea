"""Which of a station file's links a spreadsheet is about, and from which end."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.config.raw import DIRECTIONS
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.station_files.compare import neighbour_for
from cbtc_ci_link.tools.table.cells import Cell, Findings, spans
from cbtc_ci_link.tools.table.parameters import NAME, PARAMETERS, Scope
from cbtc_ci_link.tools.table.parsing.device_rows import DeviceRow
from cbtc_ci_link.tools.table.parsing.directions import OPPOSITE, Viewpoint, our_ends
from cbtc_ci_link.tools.table.parsing.messages import (
    SheetDevice,
    SheetMessage,
    Table,
    build_table,
    directions_of,
    which_party_text,
)
from cbtc_ci_link.tools.table.parsing.spreadsheet import Spreadsheet, WorkbookLink
from cbtc_ci_link.tools.table.parsing.station_data import OWN_DETAIL_KEYS


class AgreedLink(NamedTuple):
    """What a sheet says about one neighbour of a station file, in that file's own directions."""

    neighbour: str
    table: Table
    workbook_link: WorkbookLink | None = None
    from_the_other_end: bool = False


def match_workbook_links(
    spreadsheet: Spreadsheet, file: StationFile, wanted: Sequence[str], station: str | None, findings: Findings
) -> list[AgreedLink]:
    """The links of a workbook that was made at either end. Raises `FileError` if none is with a `wanted` neighbour.

    Its id, else its RSSP-I address, else its name shows which party this station is, unless `station` says so.
    """
    found: dict[str, AgreedLink] = {}
    us = (None, None, station) if station else (file.station.id, file.station.rssp.address, file.station.name)
    is_the_only_link = len(spreadsheet.workbook_links) == 1
    for workbook_link in spreadsheet.workbook_links:
        name_cells = workbook_link.parameters[NAME.key]
        own = workbook_link.file.station
        other = workbook_link.file.neighbours[workbook_link.neighbour]
        writer = (own.id, own.rssp.address, own.name)
        far_end = (other.id, other.rssp.address, workbook_link.neighbour)
        reverse = _likeness(us, far_end) > _likeness(us, writer)
        ours, theirs = (far_end, writer) if reverse else (writer, far_end)
        if not any(_likeness(us, ours)):
            if is_the_only_link:
                findings.error(name_cells[0], which_party_text([own.name, workbook_link.neighbour]))
            _skip_link(name_cells, findings, is_missing=False)
            continue
        name = neighbour_for(file, *theirs, sole=is_the_only_link)
        if not name or name not in wanted:
            _skip_link(name_cells[::-1], findings, is_missing=name is None)
            continue
        if name in found:
            findings.error(name_cells[1], tr("another sheet is about the same link: keep one"))
        table = workbook_link.table
        not_used = _own_parameters_in(workbook_link)
        if reverse:
            not_used += _own_details_in(table)
            table = _from_the_other_end(table)
        _leave_to_each_end(not_used, findings)
        # A workbook says all: a direction with no row has no device.
        found[name] = AgreedLink(name, {key: table.get(key, {}) for key in DIRECTIONS}, workbook_link, reverse)
    if not found and not findings.errors:
        facts = {"station": quoted(file.station.name), "neighbour": quoted(", ".join(wanted))}
        findings.error("", tr("has no link between {station} and {neighbour}", **facts))
    findings.stop_at_errors()
    return list(found.values())


def _likeness(one: Sequence[object], other: Sequence[object]) -> list[bool]:
    """Whether two parties have the same id, address and name. Such lists compare in that order of weight."""
    return [this == that for this, that in zip(one, other, strict=True)]


def _own_parameters_in(workbook_link: WorkbookLink) -> list[Cell]:
    """The cells of the parameters that each end chooses for itself."""
    cells = []
    for parameter in PARAMETERS:
        if parameter.scope is Scope.OWN and parameter.key in workbook_link.parameters:
            cells.append(workbook_link.parameters[parameter.key][0])
    return cells


def _from_the_other_end(table: Table) -> Table:
    return {OPPOSITE[direction]: messages for direction, messages in _without_own_details(table).items()}


def _without_own_details(table: Table) -> Table:
    """The table without the overrides of the safe side, which each end chooses for itself."""

    def shared(entry: SheetDevice) -> SheetDevice:
        return entry._replace(
            details={key: value for key, value in entry.details.items() if key not in OWN_DETAIL_KEYS}
        )

    result: Table = {}
    for direction, messages in table.items():
        result[direction] = {}
        for kind, message in messages.items():
            result[direction][kind] = message._replace(entries=[shared(entry) for entry in message.entries])
    return result


def _messages_in(table: Table) -> Iterator[SheetMessage]:
    for messages in table.values():
        yield from messages.values()


def _own_details_in(table: Table) -> list[Cell]:
    """The cells of the overrides and of their reasons."""
    cells = []
    for message in _messages_in(table):
        for entry in message.entries:
            cells += [detail.cell for key, detail in entry.details.items() if detail.value and key in OWN_DETAIL_KEYS]
    return cells


def _leave_to_each_end(cells: Sequence[Cell], findings: Findings) -> None:
    if cells:
        findings.skipped.append(tr("not used: what each end chooses for itself, {cells}", cells=spans(cells)))


def rows_by_link(rows: Sequence[DeviceRow]) -> dict[tuple[str, str], list[DeviceRow]]:
    """The rows of our own CSV table, by the names of the writer and its neighbour. Empty for any other list."""
    readings = {text: our_ends(text) for text in {row.direction.text for row in rows}}
    if not all(readings.values()):
        return {}
    # A name may hold an arrow itself, but every row has the same writer.
    writers = set.intersection(*({writer for writer, _ in pairs} for pairs in readings.values()))
    if not writers:
        return {}
    writer = min(writers, key=len)
    links: dict[tuple[str, str], list[DeviceRow]] = {}
    for row in rows:
        links.setdefault((writer, dict(readings[row.direction.text])[writer]), []).append(row)
    return links


def match_list(
    rows: Sequence[DeviceRow], file: StationFile, neighbour: str, station: str | None, reverse: bool, findings: Findings
) -> AgreedLink:
    """The link of a plain list, in which this station may have another name. Raises `FileError`."""
    others = [name for name in file.neighbours if name != neighbour]
    viewpoint = Viewpoint(station or file.station.name, neighbour, others, reverse, one_name_is_enough=bool(station))
    directions = directions_of(rows, viewpoint)
    table = build_table(rows, PROFILES[file.neighbours[neighbour].profile], directions, findings)
    if not table and not findings.errors:
        facts = {"station": quoted(file.station.name), "neighbour": quoted(neighbour)}
        findings.error("", tr("has no link between {station} and {neighbour}", **facts))
    findings.stop_at_errors()
    texts = set()
    for message in _messages_in(table):
        texts |= {cell.text for cell in message.directions}
    writers = {directions.was_written_here(text) for text in texts} - {None}
    if reverse or writers == {False}:
        _leave_to_each_end(_own_details_in(table), findings)
        return AgreedLink(neighbour, _without_own_details(table), from_the_other_end=True)
    return AgreedLink(neighbour, table)


def match_csv_links(
    rows: Sequence[DeviceRow], file: StationFile, wanted: Sequence[str], station: str | None, findings: Findings
) -> list[AgreedLink]:
    """The links of our own CSV table, made at either end. Empty if it is none, or has other names than the file."""
    us = station or file.station.name
    found = {}
    elsewhere = []
    for (writer, far_end), own in rows_by_link(rows).items():
        if writer == us and far_end in wanted:
            found[far_end] = own
        elif far_end == us and writer in wanted:
            found[writer] = own
        else:
            is_missing = writer == us and far_end not in file.neighbours
            elsewhere.append((is_missing, own))
    if not found:
        return []
    for is_missing, own in elsewhere:
        _skip_link([row.direction for row in own], findings, is_missing=is_missing)
    return [match_list(own, file, neighbour, station, False, findings) for neighbour, own in found.items()]


def _skip_link(cells: Sequence[Cell], findings: Findings, *, is_missing: bool) -> None:
    """Reports a link that is not asked for. It `is_missing` if it is this station's, but the station file lacks it."""
    if is_missing:
        findings.warn_unread(cells[0], tr("the station file has no such neighbour, so this link is not read"))
    else:
        findings.skipped.append(tr("not read: rows about other neighbours, {cells}", cells=spans(cells)))
