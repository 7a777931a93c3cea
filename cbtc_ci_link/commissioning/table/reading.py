"""What a spreadsheet says about a station's links: our own workbook, or a plain list of devices."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cbtc_ci_link.commissioning.fingerprint import table_fingerprint
from cbtc_ci_link.commissioning.table.cells import Findings, Grid
from cbtc_ci_link.commissioning.table.directions import Viewpoint, Way
from cbtc_ci_link.commissioning.table.listing import Line, lines_of, no_table_text
from cbtc_ci_link.commissioning.table.making import Places, direction_from, places_in, validated
from cbtc_ci_link.commissioning.table.ordering import Table, arranged
from cbtc_ci_link.commissioning.table.parameters import FINGERPRINT, NAME, Block, block_of, stated
from cbtc_ci_link.commissioning.table.vocabulary import is_word, tidy
from cbtc_ci_link.config.document import key_path
from cbtc_ci_link.config.draft import DIRECTIONS, profile_of
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.config.resolve import system_settings
from cbtc_ci_link.config.station import StationFile
from cbtc_ci_link.config.writing import as_yaml
from cbtc_ci_link.language import mark, tr
from cbtc_ci_link.messages.profiles import CTCS2

CODES_SHEET = mark("Codes and their meanings")


class Signed(NamedTuple):
    """One link of our own workbook."""

    file: StationFile
    """With that one neighbour."""
    table: Table
    block: Block

    @property
    def neighbour(self) -> str:
        return next(iter(self.file.neighbours))


@dataclass
class Contents:
    signed: list[Signed] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    """Of a plain list."""


def contents_of(grids: Sequence[Grid], findings: Findings) -> Contents:
    """Raises `FileError`, but may leave the errors of a plain list in `findings`, for more to be found."""
    plain: list[Line] = []
    ours: list[tuple[Block, list[Line]]] = []
    unread = []
    for grid in (grid for grid in grids if grid.rows):
        if grid.hidden:
            findings.warn(grid.name, tr("this sheet is hidden, and is left out"))
            continue
        if (block := block_of(grid, findings)) is not None:
            ours.append((block, [] if ours else plain))
        if (lines := lines_of(grid, findings)) is not None:
            (ours[-1][1] if ours else plain).extend(lines)
        elif block is not None:
            findings.error(grid.name, no_table_text())
        elif not is_word(grid.name.rstrip("0123456789"), CODES_SHEET):
            unread.append(grid.name)
    if not (ours or plain or findings.errors):
        raise FileError.single(findings.path, no_table_text() if unread else tr("lists no device"))
    for name in unread:
        findings.warn(name, tr("this sheet is left out: {reason}", reason=no_table_text()))
    if not ours:
        return Contents(lines=plain)
    signed = [_signed(block, lines, findings) for block, lines in ours]
    findings.stop_at_errors()
    return Contents(list(filter(None, signed)))


def _signed(block: Block, lines: Sequence[Line], findings: Findings) -> Signed | None:
    station, neighbour = [cell.text for cell in block.get(NAME.key, ())] or ("", "")
    data: dict[str, Any] = {"version": 1, "station": {"name": station}, "neighbours": {neighbour: {}}}
    places: Places = dict(zip(("station.name", "neighbours"), block.get(NAME.key, ()), strict=False))
    for keys, cell, value in stated(block, neighbour, findings):
        places[key_path(keys)] = cell
        if value is not None:
            holder = data
            for key in keys[:-1]:
                holder = holder.setdefault(key, {})
            holder[keys[-1]] = value
    link = data["neighbours"][neighbour]
    # The word in a direction's cell is this station's, whatever the names beside it look like.
    lines = [line._replace(ways=[(Way(w.word) if w.word else w, at) for w, at in line.ways]) for line in lines]
    table = arranged(lines, profile_of(link) or CTCS2, Viewpoint(station, neighbour), findings)
    link |= {key: direction_from(table.get(key, {}), {}, findings) for key in DIRECTIONS}
    file = validated(as_yaml(data), places | places_in(neighbour, table), findings)
    if file and FINGERPRINT in block and not findings.errors:
        settings, cell = system_settings(file, file.systems[0]), block[FINGERPRINT][0]
        if (fingerprint := table_fingerprint(settings, settings.links[0])) != tidy(cell.text):
            text = tr(
                "the sheet was changed after it was made, and its fingerprint is now {fingerprint}: "
                "make and sign it again",
                fingerprint=fingerprint,
            )
            findings.warn(cell, text)
    return Signed(file, table, block) if file else None
