"""What `import` and `check --table` share: reading the spreadsheet."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cbtc_ci_link.cli.stations import named_neighbours, one_of, require_sheets, warn
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.service.config.user_file import Problem, read_bytes
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.table.cells import Findings
from cbtc_ci_link.tools.table.formats import MAX_BYTES, grids_of, is_workbook
from cbtc_ci_link.tools.table.links import Agreed, listed_link, listed_links, signed_links
from cbtc_ci_link.tools.table.reading import Contents, contents_of

_MOST_WARNINGS = 100


@contextmanager
def open_sheet(path: Path) -> Iterator[tuple[Contents, Findings]]:
    """Reads and parses a spreadsheet. Raises `FileError`, also for errors that the caller adds to the findings.

    The warnings are printed at the end, beside any errors too.
    """
    data = read_bytes(path, MAX_BYTES)
    findings = Findings(path)
    if is_workbook(data):
        require_sheets()
    try:
        yield contents_of(grids_of(path, data), findings), findings
        findings.stop_at_errors()
    finally:
        warnings = list(dict.fromkeys(findings.warnings))
        if len(warnings) > _MOST_WARNINGS:
            more = tr("… and {count} more", count=len(warnings) - _MOST_WARNINGS)
            warnings[_MOST_WARNINGS:] = [Problem(None, "", more)]
        warn(path, warnings)


def account_of(findings: Findings) -> list[str]:
    """What was taken from where, and what was passed over."""
    lines = [*findings.taken, *dict.fromkeys(findings.passed_over)]
    return [tr("{sheet} was read as follows:", sheet=findings.path), *(f"  {line}" for line in lines)]


def agreed_links(contents: Contents, file: StationFile, arguments: Namespace, findings: Findings) -> list[Agreed]:
    """What the spreadsheet says about the neighbours that the flags ask for. Raises `FileError`.

    Our own workbook and CSV table may have several links. Any other list has one.
    """
    wanted = named_neighbours(file, arguments.neighbour)
    if contents.signed:
        return signed_links(contents, file, wanted, arguments.station, findings)
    if not arguments.reverse:
        links = listed_links(contents.lines, file, wanted, arguments.station, findings)
        if links:
            return links
    return [listed_link(contents.lines, file, one_of(wanted), arguments.station, arguments.reverse, findings)]
