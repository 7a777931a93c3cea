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
from cbtc_ci_link.tools.table.directions import OPPOSITE, Viewpoint, our_ends
from cbtc_ci_link.tools.table.listing import Line
from cbtc_ci_link.tools.table.making import OWN_DETAILS
from cbtc_ci_link.tools.table.ordering import Entry, Message, Table, arranged, directions_of, which_party_text
from cbtc_ci_link.tools.table.parameters import NAME, PARAMETERS, Scope
from cbtc_ci_link.tools.table.reading import Contents, Signed


class Agreed(NamedTuple):
    """What a sheet says about one neighbour of a station file, in that file's own directions."""

    neighbour: str
    table: Table
    signed: Signed | None = None
    from_the_other_end: bool = False


def signed_links(
    contents: Contents, file: StationFile, wanted: Sequence[str], station: str | None, findings: Findings
) -> list[Agreed]:
    """The links of a workbook that was made at either end. Raises `FileError` if none is with a `wanted` neighbour.

    Its id, else its RSSP-I address, else its name shows which party this station is, unless `station` says so.
    """
    found: dict[str, Agreed] = {}
    us = (None, None, station) if station else (file.station.id, file.station.rssp.address, file.station.name)
    is_the_only_link = len(contents.signed) == 1
    for signed in contents.signed:
        name_cells = signed.block[NAME.key]
        own = signed.file.station
        other = signed.file.neighbours[signed.neighbour]
        writer = (own.id, own.rssp.address, own.name)
        far_end = (other.id, other.rssp.address, signed.neighbour)
        reverse = _likeness(us, far_end) > _likeness(us, writer)
        ours, theirs = (far_end, writer) if reverse else (writer, far_end)
        if not any(_likeness(us, ours)):
            if is_the_only_link:
                findings.error(name_cells[0], which_party_text([own.name, signed.neighbour]))
            _pass_over(name_cells, findings, is_missing=False)
            continue
        name = neighbour_for(file, *theirs, sole=is_the_only_link)
        if not name or name not in wanted:
            _pass_over(name_cells[::-1], findings, is_missing=name is None)
            continue
        if name in found:
            findings.error(name_cells[1], tr("another sheet is about the same link: keep one"))
        table = signed.table
        not_used = _own_parameters_in(signed)
        if reverse:
            not_used += _own_details_in(table)
            table = _from_the_other_end(table)
        _leave_to_each_end(not_used, findings)
        # A workbook says all: a direction with no row has no device.
        found[name] = Agreed(name, {key: table.get(key, {}) for key in DIRECTIONS}, signed, reverse)
    if not found and not findings.errors:
        facts = {"station": quoted(file.station.name), "neighbour": quoted(", ".join(wanted))}
        findings.error("", tr("has no link between {station} and {neighbour}", **facts))
    findings.stop_at_errors()
    return list(found.values())


def _likeness(one: Sequence[object], other: Sequence[object]) -> list[bool]:
    """Whether two parties have the same id, address and name. Such lists compare in that order of weight."""
    return [this == that for this, that in zip(one, other, strict=True)]


def _own_parameters_in(signed: Signed) -> list[Cell]:
    """The cells of the parameters that each end chooses for itself."""
    cells = []
    for parameter in PARAMETERS:
        if parameter.scope is Scope.OWN and parameter.key in signed.block:
            cells.append(signed.block[parameter.key][0])
    return cells


def _from_the_other_end(table: Table) -> Table:
    return {OPPOSITE[direction]: messages for direction, messages in _without_own_details(table).items()}


def _without_own_details(table: Table) -> Table:
    """The table without the overrides of the safe side, which each end chooses for itself."""

    def shared(entry: Entry) -> Entry:
        return entry._replace(details={key: value for key, value in entry.details.items() if key not in OWN_DETAILS})

    result: Table = {}
    for direction, messages in table.items():
        result[direction] = {}
        for kind, message in messages.items():
            result[direction][kind] = message._replace(entries=[shared(entry) for entry in message.entries])
    return result


def _messages_in(table: Table) -> Iterator[Message]:
    for messages in table.values():
        yield from messages.values()


def _own_details_in(table: Table) -> list[Cell]:
    """The cells of the overrides and of their reasons."""
    cells = []
    for message in _messages_in(table):
        for entry in message.entries:
            cells += [detail.cell for key, detail in entry.details.items() if detail.value and key in OWN_DETAILS]
    return cells


def _leave_to_each_end(cells: Sequence[Cell], findings: Findings) -> None:
    if cells:
        findings.passed_over.append(tr("not used: what each end chooses for itself, {cells}", cells=spans(cells)))


def lines_by_link(lines: Sequence[Line]) -> dict[tuple[str, str], list[Line]]:
    """The rows of our own CSV table, by the names of the writer and its neighbour. Empty for any other list."""
    readings = {text: our_ends(text) for text in {line.direction.text for line in lines}}
    if not all(readings.values()):
        return {}
    # A name may hold an arrow itself, but every row has the same writer.
    writers = set.intersection(*({writer for writer, _ in pairs} for pairs in readings.values()))
    if not writers:
        return {}
    writer = min(writers, key=len)
    links: dict[tuple[str, str], list[Line]] = {}
    for line in lines:
        links.setdefault((writer, dict(readings[line.direction.text])[writer]), []).append(line)
    return links


def listed_link(
    lines: Sequence[Line], file: StationFile, neighbour: str, station: str | None, reverse: bool, findings: Findings
) -> Agreed:
    """The link of a plain list, in which this station may have another name. Raises `FileError`."""
    others = [name for name in file.neighbours if name != neighbour]
    viewpoint = Viewpoint(station or file.station.name, neighbour, others, reverse, one_name_will_do=bool(station))
    directions = directions_of(lines, viewpoint)
    table = arranged(lines, PROFILES[file.neighbours[neighbour].profile], directions, findings)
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
        return Agreed(neighbour, _without_own_details(table), from_the_other_end=True)
    return Agreed(neighbour, table)


def listed_links(
    lines: Sequence[Line], file: StationFile, wanted: Sequence[str], station: str | None, findings: Findings
) -> list[Agreed]:
    """The links of our own CSV table, made at either end. Empty if it is none, or has other names than the file."""
    us = station or file.station.name
    found = {}
    elsewhere = []
    for (writer, far_end), own in lines_by_link(lines).items():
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
        _pass_over([line.direction for line in own], findings, is_missing=is_missing)
    return [listed_link(own, file, neighbour, station, False, findings) for neighbour, own in found.items()]


def _pass_over(cells: Sequence[Cell], findings: Findings, *, is_missing: bool) -> None:
    """Reports a link that is not asked for. It `is_missing` if it is this station's, but the station file lacks it."""
    if is_missing:
        findings.doubt(cells[0], tr("the station file has no such neighbour, so this link is not read"))
    else:
        findings.passed_over.append(tr("not read: rows about other neighbours, {cells}", cells=spans(cells)))
