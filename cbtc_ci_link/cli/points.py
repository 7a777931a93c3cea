"""`points`: the point-by-point test."""

import os
import signal
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tqdm import tqdm

from cbtc_ci_link.cli.common import Failure, WrongCall, add_daemon_flags, add_neighbour_flag, add_station_file
from cbtc_ci_link.cli.layout import columns
from cbtc_ci_link.cli.output import refuse_to_overwrite
from cbtc_ci_link.cli.stations import named_neighbours, one_of, open_station, require_sheets
from cbtc_ci_link.cli.status import running_systems
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.service.host.saving import has_contents
from cbtc_ci_link.text.formats import printable, quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.tools.points import PointTestError, ProviderReplaced, WrongInput
from cbtc_ci_link.tools.points.connection import ProviderConnection
from cbtc_ci_link.tools.points.descriptions import tally_text
from cbtc_ci_link.tools.points.dialogue import Dialogue
from cbtc_ci_link.tools.points.far import FarEndReader
from cbtc_ci_link.tools.points.guards import status_of
from cbtc_ci_link.tools.points.keyboard import Keyboard
from cbtc_ci_link.tools.points.patterns import Pattern
from cbtc_ci_link.tools.points.plan import points_of
from cbtc_ci_link.tools.points.progress import Progress, identity_of, set_record_aside
from cbtc_ci_link.tools.points.record import SUFFIXES, Record
from cbtc_ci_link.tools.points.results import Doubt, PointTestRun
from cbtc_ci_link.tools.points.unattended import UnattendedTest

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


def add_arguments(parser: ArgumentParser) -> None:
    add_station_file(parser)
    text = tr("required: you confirm that neither end controls trains, since the test sends permissive values")
    parser.add_argument("--out-of-service", action="store_true", help=text)
    text = tr("the record: .xlsx, .html or .json; the same name resumes a test")
    parser.add_argument("--record", type=Path, required=True, metavar="OUT", help=text)
    add_neighbour_flag(parser)
    add_daemon_flags(parser, tr("default: the one that is running, or the main of two"))
    text = tr("the other end's run directory or monitor: test the sending direction alone, unattended")
    parser.add_argument("--far", metavar="RUN_DIR|URL", help=text)
    text = tr("you confirm that progress saved by release 0.2.0 was made against this very neighbour")
    parser.add_argument("--same-neighbour", action="store_true", help=text)


def main(arguments: Namespace) -> int:
    if not arguments.out_of_service:
        raise WrongCall(
            tr("the test sends permissive values: make sure that neither end controls trains, and add --out-of-service")
        )
    _check_record(arguments.record)
    file, name = _chosen_link(arguments)
    earlier_record = None
    try:
        # Before anything else can fail: what is under the record's name must be this run's result, or nothing.
        earlier_record = set_record_aside(arguments.record)
        return _test(arguments, file, name, earlier_record)
    except WrongInput as error:
        raise WrongCall(error) from None
    except PointTestError as error:
        raise Failure(error) from None
    finally:
        if earlier_record and earlier_record.exists():
            with suppress(OSError):
                _tell(tr("The results of an earlier run are kept as {path}.", path=earlier_record))


def _check_record(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        raise WrongCall(tr("--record: give a file whose name ends in {endings}", endings=listed(SUFFIXES)))
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise WrongCall(tr("--record: {folder} is no folder that you can write in", folder=path.parent))
    if path.suffix.lower() == ".xlsx":
        require_sheets()


def _chosen_link(arguments: Namespace) -> tuple[StationFile, str]:
    _, file = open_station(arguments.file)
    refuse_to_overwrite(arguments.file, arguments.record, tr("--record: that is the station file"))
    name = one_of(named_neighbours(file, arguments.neighbour))
    if arguments.system and arguments.system not in file.systems:
        raise WrongCall(tr("--system: this station has no system {system}", system=arguments.system))
    return file, name


def _chosen_system(arguments: Namespace, file: StationFile) -> tuple[Path, SystemSettings]:
    run_dir, running = running_systems(arguments)
    systems = [system for system in file.systems if system in running] or file.systems
    return run_dir, system_settings(file, min(systems, key=lambda system: _rank(run_dir, system)))


def _rank(run_dir: Path, system: SystemId) -> int:
    """Rank the main first, then a standby, then a socket that a killed daemon has left behind."""
    try:
        return 0 if status_of(run_dir, system).is_main else 1
    except PointTestError:
        return 2


def _test(arguments: Namespace, file: StationFile, name: str, earlier_record: Path | None) -> int:
    run_dir, station = _chosen_system(arguments, file)
    link = next(link for link in station.links if link.name == name)
    identity = identity_of([system_settings(file, system) for system in file.systems], name)
    far = None if arguments.far is None else FarEndReader(arguments.far, station, link)
    if not any(point.direction == "send" or not far for point in points_of(link)):
        raise WrongCall(tr("there is no point to test towards {name}", name=quoted(link.name)))
    if far:
        far.read()
    with closing(ProviderConnection(station, link, run_dir)) as connection:
        run = PointTestRun(station.system, connection.version, far=far.location if far else None)
        with closing(Progress(arguments.record, identity, link, run, earlier_record)) as progress:
            if arguments.same_neighbour:
                progress.confirm_far_end()
            return _run_once(connection, far, progress, arguments.record, earlier_record)


def _run_once(
    connection: ProviderConnection,
    far: FarEndReader | None,
    progress: Progress,
    path: Path,
    earlier_record: Path | None,
) -> int:
    """Run the test. However it ends, the safe side is sent first, and then the record is written."""
    cut_off = True
    gave_way = False
    with _catching_stop_signals() as armed_signals:
        try:
            _introduce(connection, progress, resumes=not far)
            if far:
                UnattendedTest(connection, far, progress, _tell).run(_with_progress_bar)
            else:
                Dialogue(connection, progress, Keyboard(sys.stdin.fileno() if sys.stdin else -1), _tell).run()
            cut_off = False
        except ProviderReplaced:
            gave_way = True
            raise
        except KeyboardInterrupt:
            raise PointTestError(tr("the test was interrupted")) from None
        finally:
            armed_signals.clear()
            connection.close()
            record = Record(connection.station, connection.link, progress, cut_off)
            record.write(path)
            if earlier_record and not far and progress.is_draft(earlier_record):
                earlier_record.unlink()  # The new record carries it on.
            if not record.passed and has_contents(path):
                progress.note_draft(path)
            with suppress(OSError):  # The terminal may be gone.
                _summarise(record, path, resumes=not far, gave_way=gave_way)
    return int(not record.passed)


@contextmanager
def _catching_stop_signals() -> Iterator[set[int]]:
    """The first signal ends the test. None that comes after the set is emptied keeps the record from being written."""
    armed: set[int] = set(_STOP_SIGNALS)
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # Under nohup.
        armed.remove(signal.SIGHUP)

    def end(*_: object) -> None:
        if armed:
            armed.clear()
            raise KeyboardInterrupt

    before = {number: signal.signal(number, end) for number in list(armed)}
    try:
        yield armed
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _tell(text: str) -> None:
    tqdm.write(printable(text), file=sys.stdout)
    sys.stdout.flush()


def _with_progress_bar(patterns: Sequence[Pattern]) -> Iterable[Pattern]:
    _tell(tr("Sending {number} patterns, and reading each at the far end.", number=len(patterns)))
    shape = "{percentage:3.0f}% |{bar}| {n}/{total}  {elapsed} < {remaining}"
    return tqdm(patterns, bar_format=shape, disable=None, leave=False)


def _introduce(connection: ProviderConnection, progress: Progress, resumes: bool) -> None:
    station = connection.station
    identity = progress.identity
    _tell(
        tr(
            "Testing {ours} (system {system}) against {theirs}. The table's fingerprint is {fingerprint}.",
            ours=station.name,
            system=station.system,
            theirs=connection.link.name,
            fingerprint=identity.fingerprint,
        )
    )
    if identity.is_rehearsal:
        _tell(tr("The far end is on this same computer, so the record is marked as a rehearsal."))
    if len(station.links) > 1:
        _tell(tr("The station's other neighbours get the safe side meanwhile."))
    if progress.set_aside:
        _tell(
            tr(
                "The saved progress is of another table or another far end, so the test starts afresh. "
                "To go on with that one, give --record {path}.",
                path=progress.set_aside,
            )
        )
    if resumes and progress.outcomes:
        _tell(
            tr(
                "Resuming; to start afresh, choose another --record. {tally}",
                tally=tally_text(progress.tally(progress.points)),
            )
        )
    if any(progress.doubt(point) is Doubt.FAR_END_UNKNOWN for point in progress.inherited):
        _tell(
            tr(
                "Release 0.2.0 did not save which far end it tested, so what agreed then is kept but does not count. "
                "If it was this very neighbour and no rehearsal, add --same-neighbour. Otherwise test it again."
            )
        )


def _summarise(record: Record, path: Path, resumes: bool, gave_way: bool) -> None:
    title, _, rows = record.differences
    lines = [""]
    if rows:
        lines += [title, *columns(rows)]
    lines += [tally_text(record.tally), record.verdict, *record.cautions]
    for line in lines:
        _tell(line)
    if not gave_way:
        _tell(tr("The daemon sends the safe side again."))
    _tell(tr("The record is {path}.", path=path))
    if resumes and not record.passed:
        _tell(tr("The same command goes on with the points that have not agreed."))
