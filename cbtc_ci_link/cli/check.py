"""`check`: validate one station file, two as neighbours, or one against the agreed sheet."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from cbtc_ci_link.cli.common import WrongCall, add_sheet_flags, add_station_file
from cbtc_ci_link.cli.sheets import account_of, agreed_links, open_sheet
from cbtc_ci_link.cli.stations import validated
from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.service.config.consistency import is_provider_kind
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.service.interlocking.plugin_runner import BUILT_IN_KINDS, locate
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.capture.capacity import describe_capacity
from cbtc_ci_link.tools.station_files.compare import CheckedFile, disagreements
from cbtc_ci_link.tools.table.applying.account import link_account
from cbtc_ci_link.tools.table.applying.differences import agrees_in_reverse, device_differences, parameter_differences
from cbtc_ci_link.tools.table.applying.match_links import AgreedLink
from cbtc_ci_link.tools.table.cells import Findings
from cbtc_ci_link.tools.table.content import table_fingerprint


def add_arguments(parser: ArgumentParser) -> None:
    add_station_file(parser)
    parser.add_argument("other", type=Path, metavar="FILE", nargs="?", help=tr("the neighbour's station file"))
    parser.add_argument("--json", action="store_true", help=tr("print the resolved settings, a line for each file"))
    parser.add_argument(
        "--table", type=Path, metavar="SHEET", help=tr("name each row where this sheet and the file differ")
    )
    add_sheet_flags(parser)


def main(arguments: Namespace) -> int:
    if not arguments.table and (arguments.neighbour or arguments.station or arguments.reverse):
        raise WrongCall(tr("--neighbour, --station and --reverse are about a sheet: add --table SHEET"))
    ends: dict[Path, CheckedFile] = {}
    errors: list[str] = []
    verdicts: list[str] = []
    paths = [arguments.file, arguments.other] if arguments.other else [arguments.file]
    for path in paths:
        try:
            ends[path] = _read(path)
        except FileError as error:
            errors.append(str(error))
    if arguments.other and not errors:
        errors += disagreements(ends[arguments.file], ends[arguments.other])
        verdicts.append(tr("The two files agree as neighbours."))
    if arguments.table:
        try:
            verdicts += _against_the_sheet(ends.get(arguments.file), arguments)
        except FileError as error:
            errors.append(str(error))
    if errors:
        print(*errors, sep="\n", file=sys.stderr)
        return 2
    for path in paths:
        end = ends[path]
        if arguments.json:
            print(json.dumps(end.file.model_dump(mode="json", exclude_none=True), ensure_ascii=False))
        else:
            _describe(end)
    if not arguments.json:
        for verdict in verdicts:
            print(printable(verdict))
    return 0


def _against_the_sheet(end: CheckedFile | None, arguments: Namespace) -> list[str]:
    """The lines to print if the sheet agrees with the file. Else raises `FileError` with each difference.

    If the file has errors there is no `end`, and the sheet is only read.
    """
    with open_sheet(arguments.table) as (spreadsheet, findings):
        if not end:
            return []
        links = agreed_links(spreadsheet, end.file, arguments, findings)
        for agreed in links:
            differences = [*parameter_differences(end, agreed), *device_differences(end, agreed)]
            if differences and agrees_in_reverse(end, agreed):
                findings.error(
                    "", tr("agrees with its directions exchanged: if it was written at the other end, add --reverse")
                )
            findings.errors += differences
        if findings.errors:
            raise FileError(arguments.table, findings.errors, max_shown=len(findings.errors))
    for agreed in links:
        findings.taken += link_account(
            agreed.neighbour, agreed.table, agreed.workbook_link.parameters if agreed.workbook_link else None
        )
    return [*account_of(findings), *(_verdict(agreed, findings) for agreed in links)]


def _verdict(agreed: AgreedLink, findings: Findings) -> str:
    facts = {"sheet": findings.path, "neighbour": agreed.neighbour}
    if findings.unread_warnings:
        return tr(
            "{sheet} was not read whole, so check the places in the warnings by eye ({count}). "
            "What was read does not differ from the file for {neighbour}.",
            count=len(findings.unread_warnings),
            **facts,
        )
    if agreed.workbook_link:
        return tr("{sheet} agrees with the file for {neighbour}, in the parameters and in every row.", **facts)
    return tr("{sheet} agrees with the file for {neighbour}, in every row. It has no parameters.", **facts)


def _read(path: Path) -> CheckedFile:
    """Reads and validates a station file, and checks that its provider is installed. Raises `FileError`."""
    document = read_document(path)
    keys = ("provider", "kind")
    kind, _ = document.at(keys)
    try:
        if isinstance(kind, str) and is_provider_kind(kind) and kind not in BUILT_IN_KINDS:
            locate(kind)
    except ValueError as error:
        document.problems.append(document.problem(keys, str(error)))
    return CheckedFile(document, validated(document))


def _describe(end: CheckedFile) -> None:
    """Prints a summary of a valid file and of each of its links."""
    file = end.file
    facts = {
        "station": file.station.name,
        "systems": tr("I and II") if len(file.systems) > 1 else file.systems[0],
        "period": file.station.period_ms,
    }
    print(printable(tr("{file}: ok. {station}, system {systems}, every {period} ms", file=end.document.path, **facts)))
    station = system_settings(file, file.systems[0])
    for link in station.links:
        summary = tr(
            "{neighbour}: {profile}, {channels} channels, TTimeOut {timeout} ms; sends {sent}, receives {received}",
            neighbour=link.name,
            profile=link.send.profile.name,
            channels=len(link.channels),
            timeout=link.timeout_ms,
            sent=_size(link.send),
            received=_size(link.receive),
        )
        print(f"  {summary}")
        print("    " + tr("the table's fingerprint is {fingerprint}", fingerprint=table_fingerprint(station, link)))
        for line in (*_reasons("send", link.send), *_reasons("receive", link.receive)):
            print(f"    {printable(line)}")
    if file.recorder:
        print(f"  {describe_capacity(file.recorder, station)}")


def _size(layout: Layout) -> str:
    count = sum(len(message.devices) for message in layout.messages)
    return tr("{count} devices in {size} bytes", count=count, size=layout.max_packet_size)


def _reasons(direction: str, layout: Layout) -> Iterator[str]:
    """A line for each device whose safe side is overridden with a reason."""
    for message in layout.messages:
        for device in message.devices:
            if not device.safe or not device.reason:
                continue
            overridden = (field for field in message.type.fields if field.name in device.safe)
            yield tr(
                "{device} has the safe side {safe}: {reason}",
                device=f"{term('direction', direction)}.{kind_term(message.type)}.{device.name}",
                safe=listed(f"{field_term(field)} {term('value', device.safe[field.name])}" for field in overridden),
                reason=device.reason,
            )
