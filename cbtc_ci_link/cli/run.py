"""`run`: the daemon."""

import os
import signal
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from cbtc_ci_link.cli.errors import Failure, WrongCall
from cbtc_ci_link.config.problems import FileError

if TYPE_CHECKING:
    from cbtc_ci_link.config.document import Document
    from cbtc_ci_link.config.station import StationFile
    from cbtc_ci_link.daemon.engine import Recorder


def main(arguments: Namespace) -> int:
    # Before the slow imports: a stop is clean at any moment, and there is nothing to undo yet.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    from cbtc_ci_link.config.document import read_document
    from cbtc_ci_link.config.resolve import system_settings
    from cbtc_ci_link.config.station import beside, station_from
    from cbtc_ci_link.daemon import StartError
    from cbtc_ci_link.daemon.run_dir import default_run_dir
    from cbtc_ci_link.daemon.service import Job, serve
    from cbtc_ci_link.providers.loading import HOSTED, load

    document = read_document(arguments.file)
    file = station_from(document)
    if arguments.system is None and len(file.systems) > 1:
        raise WrongCall(f"{arguments.file} has two systems: say which this is, with --system I or --system II")
    system = next((system for system in file.systems if arguments.system in (None, system)), None)
    if system is None:
        raise WrongCall(f"{arguments.file} has no system {arguments.system}, only {file.systems[0]}")
    try:
        provider = None if file.provider.kind in HOSTED else load(file.provider.kind)
    except ValueError as error:
        raise FileError(document.path, [document.problem(("provider", "kind"), str(error))]) from None
    job = Job(
        settings=system_settings(file, system),
        run_dir=arguments.run_dir or default_run_dir(),
        provider_kind=file.provider.kind,
        provider=provider,
        provider_path=beside(document, file.provider.path) if file.provider.path else None,
        provider_options=file.provider.options,
        warnings=[warning.text(document.path) for warning in document.warnings],
        recorder=_recorder(document, file, system),
    )
    del document, file
    try:
        status = serve(job)
    except StartError as error:
        raise Failure(error) from None
    os._exit(status)  # A normal exit would wait for any thread that a provider left hanging.


def _recorder(document: "Document", file: "StationFile", system: str) -> "Callable[[], Recorder] | None":
    if file.recorder is None:
        return None
    from cbtc_ci_link.capture.recorder import RotatingRecorder
    from cbtc_ci_link.config.station import beside

    directory, cap = beside(document, file.recorder.directory), file.recorder.max_mb * 2**20
    prefix = f"{file.station.id:08X}-{system}"
    return lambda: RotatingRecorder(directory, prefix, cap)
