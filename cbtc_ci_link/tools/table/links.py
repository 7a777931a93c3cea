"""Which of a station file's links a spreadsheet is about, and from which end."""

from collections.abc import Sequence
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
from cbtc_ci_link.tools.table.ordering import Entry, Table, arranged, directions_of, which_party_text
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
    """Those of a workbook that was made at either end. Raises `FileError` if none is with a `wanted` neighbour.

    Its id, else its RSSP-I address, else its name shows which party this station is, unless `station` says so.
    """
    found: dict[str, Agreed] = {}
    us = (None, None, station) if station else (file.station.id, file.station.rssp.address, file.station.name)
    for signed in contents.signed:
        maker, other = signed.file.station, signed.file.neighbours[signed.neighbour]
        ends = [(maker.id, maker.rssp.address, maker.name), (other.id, other.rssp.address, signed.neighbour)]
        likeness = [[ours == its for ours, its in zip(us, end, strict=True)] for end in ends]
        reverse = likeness[1] > likeness[0]
        if not any(likeness[reverse]):
            if len(contents.signed) == 1:
                findings.error(signed.block[NAME.key][0], which_party_text([maker.name, signed.neighbour]))
            _pass_over(signed.block[NAME.key], False, findings)
            continue
        name = neighbour_for(file, *ends[not reverse], sole=len(contents.signed) == 1)
        if name and name in wanted:
            if name in found:
                findings.error(signed.block[NAME.key][1], tr("another sheet is about the same link: keep one"))
            found[name] = Agreed(name, _from_the_other_end(signed.table) if reverse else signed.table, signed, reverse)
            settings = [signed.block[p.key][0] for p in PARAMETERS if p.scope is Scope.OWN and p.key in signed.block]
            _leave_to_each_end([*settings, *(_own_details_in(signed.table) if reverse else ())], findings)
        else:
            _pass_over(signed.block[NAME.key][::-1], name is None, findings)
    if not found and not findings.errors:
        facts = {"station": quoted(file.station.name), "neighbour": quoted(", ".join(wanted))}
        findings.error("", tr("has no link between {station} and {neighbour}", **facts))
    findings.stop_at_errors()
    # A workbook says all: a direction with no row has no device.
    return [agreed._replace(table={key: agreed.table.get(key, {}) for key in DIRECTIONS}) for agreed in found.values()]


def _from_the_other_end(table: Table) -> Table:
    return {OPPOSITE[direction]: messages for direction, messages in _without_own_details(table).items()}


def _without_own_details(table: Table) -> Table:
    def shared(entry: Entry) -> Entry:
        return entry._replace(details={key: value for key, value in entry.details.items() if key not in OWN_DETAILS})

    return {
        direction: {kind: m._replace(entries=list(map(shared, m.entries))) for kind, m in messages.items()}
        for direction, messages in table.items()
    }


def _own_details_in(table: Table) -> list[Cell]:
    entries = (entry for messages in table.values() for message in messages.values() for entry in message.entries)
    return [cell for entry in entries for key, (value, cell) in entry.details.items() if value and key in OWN_DETAILS]


def _leave_to_each_end(cells: Sequence[Cell], findings: Findings) -> None:
    if cells:
        findings.passed_over.append(tr("not used: what each end chooses for itself, {cells}", cells=spans(cells)))


def lines_by_link(lines: Sequence[Line]) -> dict[tuple[str, str], list[Line]]:
    """By the names of the writer and its neighbour, if this is our own CSV table. Else empty."""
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
    """That of a plain list, in which this station may have another name. Raises `FileError`."""
    others = [name for name in file.neighbours if name != neighbour]
    viewpoint = Viewpoint(station or file.station.name, neighbour, others, reverse, one_name_will_do=bool(station))
    directions = directions_of(lines, viewpoint)
    table = arranged(lines, PROFILES[file.neighbours[neighbour].profile], directions, findings)
    if not table and not findings.errors:
        facts = {"station": quoted(file.station.name), "neighbour": quoted(neighbour)}
        findings.error("", tr("has no link between {station} and {neighbour}", **facts))
    findings.stop_at_errors()
    texts = {cell.text for messages in table.values() for message in messages.values() for cell in message.directions}
    writers = {directions.was_written_here(text) for text in texts} - {None}
    if reverse or writers == {False}:
        _leave_to_each_end(_own_details_in(table), findings)
        return Agreed(neighbour, _without_own_details(table), from_the_other_end=True)
    return Agreed(neighbour, table)


def listed_links(
    lines: Sequence[Line], file: StationFile, wanted: Sequence[str], station: str | None, findings: Findings
) -> list[Agreed]:
    """Those of our own CSV table, made at either end. Empty if it is none, or has other names than the file."""
    us, found, elsewhere = station or file.station.name, {}, []
    for (writer, far_end), own in lines_by_link(lines).items():
        neighbour = far_end if writer == us else writer if far_end == us else None
        if neighbour and neighbour in wanted:
            found[neighbour] = own
        else:
            elsewhere.append((writer == us and far_end not in file.neighbours, own))
    for is_missing, own in elsewhere if found else ():
        _pass_over([line.direction for line in own], is_missing, findings)
    return [listed_link(own, file, neighbour, station, False, findings) for neighbour, own in found.items()]


def _pass_over(cells: Sequence[Cell], is_missing: bool, findings: Findings) -> None:
    """A link that is not asked for. It `is_missing` if it is this station's, but the station file lacks it."""
    if is_missing:
        findings.doubt(cells[0], tr("the station file has no such neighbour, so this link is not read"))
    else:
        findings.passed_over.append(tr("not read: rows about other neighbours, {cells}", cells=spans(cells)))
