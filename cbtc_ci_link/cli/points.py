"""`points`: the point-by-point test."""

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
from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.points import PointTestError, ProviderReplaced, WrongInput
from cbtc_ci_link.tools.points.connection import ProviderConnection
from cbtc_ci_link.tools.points.dialogue import Dialogue
from cbtc_ci_link.tools.points.far import FarEndReader
from cbtc_ci_link.tools.points.guards import status_of
from cbtc_ci_link.tools.points.keyboard import Keyboard
from cbtc_ci_link.tools.points.patterns import Pattern
from cbtc_ci_link.tools.points.progress import set_record_aside
from cbtc_ci_link.tools.points.record import Record
from cbtc_ci_link.tools.points.results import PointTestRun
from cbtc_ci_link.tools.points.scope import Scope
from cbtc_ci_link.tools.points.sitting import Sitting, check_has_points, check_record_path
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
    text = tr("full: every value of every device (default); short: each device's place once, each code once per kind")
    parser.add_argument("--scope", choices=("full", "short"), default="full", help=text)
    text = tr("test only these kinds, devices or fields, such as signals, 'S*' or 5DG.occupancy; may be repeated")
    parser.add_argument("--only", action="append", default=[], metavar="PATTERN", help=text)
    text = tr("the other end's run directory or monitor: test the sending direction alone, unattended")
    parser.add_argument("--far", metavar="RUN_DIR|URL", help=text)
    text = tr("you confirm that progress saved by release 0.2.0 was made against this very neighbour")
    parser.add_argument("--same-neighbour", action="store_true", help=text)


def main(arguments: Namespace) -> int:
    if not arguments.out_of_service:
        raise WrongCall(
            tr("the test sends permissive values: make sure that neither end controls trains, and add --out-of-service")
        )
    earlier_record = None
    try:
        check_record_path(arguments.record)
        if arguments.record.suffix.lower() == ".xlsx":
            require_sheets()
        file, name = _chosen_link(arguments)
        scope = Scope(arguments.scope, tuple(arguments.only))
        scope.check(_link_named(system_settings(file, file.systems[0]), name))
        # Before anything else can fail: what is under the record's name must be this run's result, or nothing.
        earlier_record = set_record_aside(arguments.record)
        return _test(arguments, file, name, scope, earlier_record)
    except WrongInput as error:
        raise WrongCall(error) from None
    except PointTestError as error:
        raise Failure(error) from None
    finally:
        if earlier_record and earlier_record.exists():
            with suppress(OSError):
                _tell(tr("The results of an earlier run are kept as {path}.", path=earlier_record))


def _link_named(station: SystemSettings, name: str) -> LinkSettings:
    return next(link for link in station.links if link.name == name)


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


def _test(arguments: Namespace, file: StationFile, name: str, scope: Scope, earlier_record: Path | None) -> int:
    run_dir, station = _chosen_system(arguments, file)
    link = _link_named(station, name)
    systems = [system_settings(file, system) for system in file.systems]
    far = None if arguments.far is None else FarEndReader(arguments.far, station, link)
    check_has_points(link, scope, is_sending_only=far is not None)
    if far:
        far.read()
    with closing(ProviderConnection(station, link, run_dir)) as connection:
        run = PointTestRun(station.system, connection.version, far=far.location if far else None)
        with closing(Sitting(systems, name, arguments.record, run, scope, earlier_record)) as sitting:
            if arguments.same_neighbour:
                sitting.progress.confirm_far_end()
            return _run_once(connection, far, sitting)


def _run_once(connection: ProviderConnection, far: FarEndReader | None, sitting: Sitting) -> int:
    """Run the test. However it ends, the safe side is sent first, and then the record is written."""
    cut_off = True
    gave_way = False
    with _catching_stop_signals() as armed_signals:
        try:
            for line in sitting.introduction():
                _tell(line)
            if far:
                UnattendedTest(connection, far, sitting.progress, _tell).run(_with_progress_bar)
            else:
                Dialogue(connection, sitting.progress, Keyboard(sys.stdin.fileno() if sys.stdin else -1), _tell).run()
            cut_off = False
        except ProviderReplaced:
            gave_way = True
            raise
        except KeyboardInterrupt:
            raise PointTestError(tr("the test was interrupted")) from None
        finally:
            armed_signals.clear()
            connection.close()
            record = sitting.finish(cut_off)
            with suppress(OSError):  # The terminal may be gone.
                _summarise(record, sitting.path, resumes=not far, gave_way=gave_way)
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


def _summarise(record: Record, path: Path, resumes: bool, gave_way: bool) -> None:
    lines = [""]
    for title, _, rows in (record.differences, record.unproved):
        if rows:
            lines += [title, *columns(rows)]
    for line in (*lines, *record.summary):
        _tell(line)
    if not gave_way:
        _tell(tr("The daemon sends the safe side again."))
    _tell(tr("The record is {path}.", path=path))
    if resumes and not record.passed:
        _tell(tr("The same command goes on with the points that have not agreed."))
