"""`history`: the changes that a monitor has kept, or the whole state at one moment."""

import csv
import json
import shutil
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from io import TextIOWrapper
from itertools import groupby
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

from cbtc_ci_link.cli.common import Failure, WrongCall
from cbtc_ci_link.cli.times import time_flag
from cbtc_ci_link.service.history import listing
from cbtc_ci_link.service.history.old_alarms import OLD_ALARM_FILE
from cbtc_ci_link.service.history.reader import HistoryError, HistoryReader, Wanted
from cbtc_ci_link.service.history.records import Device, Moment
from cbtc_ci_link.service.history.store import SERVICE_DIRECTORY, Store, user_directories
from cbtc_ci_link.service.history.writer import Limits
from cbtc_ci_link.text.formats import choices, csv_text, folded, printable, quoted
from cbtc_ci_link.text.language import cause_of, listed, tr
from cbtc_ci_link.text.times import time_text

_SAVED_WITHIN_S = 3.5
"""A running monitor has saved a moment so soon after it."""


def add_arguments(parser: ArgumentParser) -> None:
    text = tr("the history's folder; default: that of the monitor on this host")
    parser.add_argument("--history-dir", type=Path, metavar="DIR", help=text)
    parser.add_argument("--neighbour", metavar="NAME", help=tr("only what concerns this neighbour"))
    parser.add_argument("--device", metavar="NAME", help=tr("only this device, in both directions"))
    text = tr("such as 2026-12-22 02:13, in the host's zone unless it has an offset")
    parser.add_argument("--from", dest="start", type=time_flag, metavar="TIME", help=text)
    parser.add_argument("--to", dest="end", type=time_flag, metavar="TIME", help=tr("the last time to list"))
    parser.add_argument(
        "--at", type=time_flag, metavar="TIME", help=tr("give the state at this moment, and no changes")
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help=tr("print a line of JSON for each change"))
    form.add_argument("--csv", action="store_true", help=tr("print CSV for Excel"))


def main(arguments: Namespace) -> int:
    if arguments.at is not None and (arguments.start is not None or arguments.end is not None):
        raise WrongCall(tr("--at cannot be given with --from or --to"))
    with ExitStack() as stack:
        try:
            reader = _open(arguments.history_dir or _find_directory(), stack)
            stack.callback(_tell_of_damage, reader)
            if arguments.at is None:
                _list_changes(reader, arguments)
            else:
                _give_state(reader, arguments)
        except HistoryError as error:
            raise Failure(cause_of(error)) from None
    return 1 if reader.damaged else 0


def _tell_of_damage(reader: HistoryReader) -> None:
    for path in reader.damaged:
        print(printable(tr("{path} is damaged, so some of its entries may be missing", path=path)), file=sys.stderr)


def _find_directory() -> Path:
    """The installed service's history, or else that of the user's own monitor."""
    own = sorted(user_directories().glob("monitor-*"))
    found = [SERVICE_DIRECTORY] if SERVICE_DIRECTORY.is_dir() else own
    if not found:
        raise WrongCall(tr("no monitor has kept a history on this host: give its folder with --history-dir"))
    if len(found) > 1:
        raise WrongCall(
            tr("there are several histories: choose one of {paths} with --history-dir", paths=listed(found))
        )
    return found[0]


def _open(directory: Path, stack: ExitStack) -> HistoryReader:
    if not directory.is_file():
        reader = HistoryReader(directory)
        if reader.volumes:
            return reader
        if (directory / OLD_ALARM_FILE).is_file():
            return _old_alarms_in_a_copy(directory, Path(stack.enter_context(TemporaryDirectory())))
    raise WrongCall(tr("{path} is not a folder with a history", path=directory))


def _old_alarms_in_a_copy(directory: Path, scratch: Path) -> HistoryReader:
    """No monitor of this release has run yet to take them over, and this command changes nothing in their folder."""
    shutil.copyfile(directory / OLD_ALARM_FILE, scratch / OLD_ALARM_FILE)
    with closing(Store(scratch, Limits())) as store:
        store.open(alarm_count=0)
        store.write([])
    reader = HistoryReader(scratch)
    reader.damaged += [directory / path.name for path in store.damaged]
    return reader


def _list_changes(reader: HistoryReader, arguments: Namespace) -> None:
    start = -inf if arguments.start is None else arguments.start
    end = inf if arguments.end is None else arguments.end
    if start > end:
        raise WrongCall(tr("--from is later than --to"))
    has_names = arguments.neighbour is not None or arguments.device is not None
    devices = reader.devices(start, end) if has_names or not arguments.json else {}
    neighbour, wanted = _selection(reader, devices, arguments)
    records = reader.records(start, end, neighbour=neighbour, wanted=wanted)
    if arguments.json:
        for record in records:
            print(json.dumps(listing.record_json(record), ensure_ascii=False))
    elif arguments.csv:
        _print_csv(listing.record_rows(records, devices))
    else:
        is_empty = True
        for line in listing.record_lines(records, devices):
            is_empty = False
            print(printable(line))
        if is_empty:
            print(tr("No change was kept for this choice."))
        print(printable(listing.reach_text(reader.reach())))


def _give_state(reader: HistoryReader, arguments: Namespace) -> None:
    moment = _moment_at(reader, arguments.at)
    devices = reader.devices(arguments.at, arguments.at)
    neighbour, wanted = _selection(reader, devices, arguments)
    view = listing.StateView(moment, neighbour, wanted)
    if arguments.json:
        print(json.dumps(view.as_json(), ensure_ascii=False))
    elif arguments.csv:
        _print_csv(view.rows())
    else:
        from cbtc_ci_link.cli.layout import columns  # It takes longer to load than most questions do.

        gaps = reader.records(moment.time, moment.time, wanted=lambda _: False)
        for line in view.heading(gaps, reader.alarms(moment.time, moment.time)):
            print(printable(line))
        for title, rows in groupby(view.tables(), key=lambda row: row[0]):
            print(printable(title))
            print(*columns([row[1:] for row in rows]), sep="\n")


def _moment_at(reader: HistoryReader, at: float) -> Moment:
    moment = reader.state_at(at)
    while moment is None and 0 <= time.time() - at < _SAVED_WITHIN_S:
        time.sleep(0.2)
        moment = HistoryReader(reader.directory).state_at(at)
    if moment is None:
        reach = listing.reach_text(reader.reach())
        raise Failure(tr("nothing is known of {time}. {reach}", time=time_text(at), reach=reach))
    return moment


def _selection(
    reader: HistoryReader, devices: Iterable[Device], arguments: Namespace
) -> tuple[str | None, Wanted | None]:
    """The neighbour and the devices that are asked for. A name that the history has never had is a wrong call."""
    try:
        return _select(list(devices), arguments.neighbour, arguments.device)
    except WrongCall:
        devices = list(reader.devices())
    try:
        return _select(devices, arguments.neighbour, arguments.device)
    except WrongCall as error:  # The name may be right, and stand only in what cannot be read.
        raise Failure(cause_of(error)) if reader.damaged else error from None


def _select(devices: list[Device], neighbour: str | None, name: str | None) -> tuple[str | None, Wanted | None]:
    if neighbour is not None:
        neighbours = list(dict.fromkeys(device.neighbour for device in devices))
        found = _matching(neighbour, neighbours)
        if len(found) != 1:
            advice = choices(neighbour, neighbours)
            raise WrongCall(
                tr("the history has no neighbour {name}: {choices}", name=quoted(neighbour), choices=advice)
            )
        neighbour = found[0]
    if name is None:
        return neighbour, None
    names = list(dict.fromkeys(each.name or each.kind for each in devices if neighbour in (None, each.neighbour)))
    chosen = _matching(name, names)
    if not chosen:
        raise WrongCall(
            tr("the history has no device {name}: {choices}", name=quoted(name), choices=choices(name, names))
        )
    return neighbour, lambda device: (device.name or device.kind) in chosen


def _matching(typed: str, names: list[str]) -> list[str]:
    """The name as it was typed, or else those that differ from it only in case and width."""
    return [typed] if typed in names else [name for name in names if folded(name) == folded(typed.strip())]


def _print_csv(rows: Iterator[Sequence[str]]) -> None:
    """Excel needs the byte-order mark to read Chinese."""
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(newline="")
    sys.stdout.write("\ufeff")
    writer = csv.writer(sys.stdout)
    for row in rows:
        writer.writerow(csv_text(printable(cell)) for cell in row)
