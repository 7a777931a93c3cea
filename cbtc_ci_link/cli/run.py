"""`run`: the daemon."""

import os
import signal
from argparse import Namespace

from cbtc_ci_link.cli.errors import Failure
from cbtc_ci_link.service.config.problems import FileError, Problem
from cbtc_ci_link.service.host import StartError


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
    from cbtc_ci_link.service.daemon.reading import read_first_job
    from cbtc_ci_link.service.daemon.service import prepare_process, serve
    from cbtc_ci_link.service.host.finished_file import FinishedFile
    from cbtc_ci_link.service.host.run_dir import default_run_dir
    from cbtc_ci_link.service.interlocking.loading import HOSTED, load

    prepare_process()
    file = FinishedFile(arguments.file)
    job = read_first_job(file, arguments.system)
    try:
        provider = None if job.provider_kind in HOSTED else load(job.provider_kind)
    except ValueError as error:
        raise FileError(arguments.file, [Problem(job.provider_kind_line, "provider.kind", str(error))]) from None
    recorder = None
    if job.recorder:
        from cbtc_ci_link.service.daemon.recorder import RotatingRecorder

        directory, most_bytes = job.recorder
        recorder = RotatingRecorder(directory, f"{job.settings.id:08X}-{job.settings.system}", most_bytes)
    return serve(job, file, arguments.run_dir or default_run_dir(), provider, recorder)
