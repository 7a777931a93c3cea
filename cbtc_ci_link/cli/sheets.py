"""What `import` and `check --table` share: reading the spreadsheet."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cbtc_ci_link.cli.stations import named_neighbours, one_of, require_sheets, warn
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.service.config.user_file import Problem, read_bytes
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.table.applying.match_links import AgreedLink, match_csv_links, match_list, match_workbook_links
from cbtc_ci_link.tools.table.cells import Findings
from cbtc_ci_link.tools.table.formats.detect import MAX_BYTES, is_workbook, read_grids
from cbtc_ci_link.tools.table.parsing.spreadsheet import Spreadsheet, parse_spreadsheet

_MAX_WARNINGS = 100


@contextmanager
def open_sheet(path: Path) -> Iterator[tuple[Spreadsheet, Findings]]:
    """Reads and parses a spreadsheet. Raises `FileError`, also for errors that the caller adds to the findings.

    The warnings are printed at the end, beside any errors too.
    """
    data = read_bytes(path, MAX_BYTES)
    findings = Findings(path)
    if is_workbook(data):
        require_sheets()
    try:
        yield parse_spreadsheet(read_grids(path, data), findings), findings
        findings.stop_at_errors()
    finally:
        warnings = list(dict.fromkeys(findings.warnings))
        if len(warnings) > _MAX_WARNINGS:
            more = tr("… and {count} more", count=len(warnings) - _MAX_WARNINGS)
            warnings[_MAX_WARNINGS:] = [Problem(None, "", more)]
        warn(path, warnings)


def account_of(findings: Findings) -> list[str]:
    """What was taken from where, and what was passed over."""
    lines = [*findings.taken, *dict.fromkeys(findings.skipped)]
    return [tr("{sheet} was read as follows:", sheet=findings.path), *(f"  {line}" for line in lines)]


def agreed_links(
    spreadsheet: Spreadsheet, file: StationFile, arguments: Namespace, findings: Findings
) -> list[AgreedLink]:
    """What the spreadsheet says about the neighbours that the flags ask for. Raises `FileError`.

    Our own workbook and CSV table may have several links. Any other list has one.
    """
    wanted = named_neighbours(file, arguments.neighbour)
    if spreadsheet.workbook_links:
        return match_workbook_links(spreadsheet, file, wanted, arguments.station, findings)
    if not arguments.reverse:
        links = match_csv_links(spreadsheet.rows, file, wanted, arguments.station, findings)
        if links:
            return links
    return [match_list(spreadsheet.rows, file, one_of(wanted), arguments.station, arguments.reverse, findings)]
