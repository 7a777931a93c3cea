"""From the station file on disk to a job. A file that somebody is still writing is never read."""

import os
import time
from pathlib import Path

from cbtc_ci_link.service.config.document import parse_document
from cbtc_ci_link.service.config.encoding import MAX_BYTES, decode_text, read_bytes, unreadable
from cbtc_ci_link.service.config.problems import FileError
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import beside, station_from
from cbtc_ci_link.service.daemon.job import Job
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.finished_file import FinishedFile, StillWritten
from cbtc_ci_link.text.language import tr

_WRITER_TIMEOUT_S = 2.0
_RETRY_S = 0.05


def read_first_job(file: FinishedFile, system: str | None) -> Job:
    """At the start, when the file may also be a pipe. Raises `FileError` and `StartError`."""
    data = read_finished(file) if os.path.isfile(file.path) else read_bytes(file.path, MAX_BYTES)
    return parse_job(file.path, data, system)


def read_finished(file: FinishedFile) -> bytes:
    """Waits a moment for whoever is writing it. Raises `FileError`, or `StartError` if they do not finish."""
    for _ in range(round(_WRITER_TIMEOUT_S / _RETRY_S)):
        try:
            return file.read()
        except StillWritten:
            time.sleep(_RETRY_S)
        except OSError as error:
            raise unreadable(file.path, error) from None
    raise StartError(tr("{path} is still open for writing: save and close it", path=file.path))


def parse_job(path: Path, data: bytes, system: str | None) -> Job:
    """Raises `FileError`."""
    document = parse_document(path, decode_text(path, data))
    file = station_from(document)
    if system is None and len(file.systems) > 1:
        raise FileError.single(path, tr("it has two systems: say which this is, with --system I or --system II"))
    chosen = next((known for known in file.systems if system in (None, known)), None)
    if chosen is None:
        raise FileError.single(path, tr("it has no system {system}, only {only}", system=system, only=file.systems[0]))
    recorder = None
    if file.recorder:
        directory = beside(document, file.recorder.directory)
        # Under systemd the station file's folder is read-only, and the unit names one that is not.
        state = os.environ.get("STATE_DIRECTORY")
        if state and not os.access(directory, os.W_OK):
            directory = Path(state.split(":")[0], file.recorder.directory)
        recorder = directory, file.recorder.max_mb * 2**20
    return Job(
        file=path.absolute(),
        settings=system_settings(file, chosen),
        interfaces=file.station.cards_of(chosen),
        dscp=file.station.dscp,
        provider_kind=file.provider.kind,
        provider_kind_line=document.at(("provider", "kind"))[1],
        provider_path=beside(document, file.provider.path) if file.provider.path else None,
        provider_options=file.provider.options,
        recorder=recorder,
        warnings=[warning.text(path) for warning in document.warnings],
    )
