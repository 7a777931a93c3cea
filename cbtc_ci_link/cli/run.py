"""`run`: the daemon."""

import os
import signal
from argparse import ArgumentParser, Namespace

from cbtc_ci_link.cli.common import (
    Failure,
    add_daemon_flags,
    add_station_file,
)
from cbtc_ci_link.service.config.user_file import FileError, Problem
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.text.language import tr


def add_arguments(parser: ArgumentParser) -> None:
    add_station_file(parser)
    add_daemon_flags(parser, tr("may be left out where the station has one system"))


def main(arguments: Namespace) -> int:
    # Before the slow imports: a stop is clean at any moment, and a reload waits until there is something to reload.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        status = _run(arguments)
    except StartError as error:
        raise Failure(error) from None
    os._exit(status)  # A normal exit would wait for any thread that a provider left hanging.


def _run(arguments: Namespace) -> int:
    from cbtc_ci_link.service.daemon.daemon_config import read_first_config
    from cbtc_ci_link.service.daemon.service import serve
    from cbtc_ci_link.service.host.finished_file import FinishedFile
    from cbtc_ci_link.service.host.process import prepare_process
    from cbtc_ci_link.service.host.run_dir import default_run_dir
    from cbtc_ci_link.service.interlocking.plugin_runner import BUILT_IN_KINDS, load

    prepare_process()
    file = FinishedFile(arguments.file)
    config = read_first_config(file, arguments.system)
    try:
        provider = None if config.provider_kind in BUILT_IN_KINDS else load(config.provider_kind)
    except ValueError as error:
        raise FileError(arguments.file, [Problem(config.provider_kind_line, "provider.kind", str(error))]) from None
    recorder = None
    if config.recorder:
        from cbtc_ci_link.service.daemon.recorder import RotatingRecorder

        directory, max_bytes, compress = config.recorder
        prefix = f"{config.settings.id:08X}-{config.settings.system}"
        recorder = RotatingRecorder(directory, prefix, max_bytes, compress)
    return serve(config, file, arguments.run_dir or default_run_dir(), provider, recorder)
